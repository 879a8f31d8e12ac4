"""Adjust geodetic control networks on the Moon."""

from selenodesy._version import __version__
from selenodesy.errors import InputError, SelenodesyError, SolveError

__all__ = ["InputError", "SelenodesyError", "SolveError", "__version__"]
