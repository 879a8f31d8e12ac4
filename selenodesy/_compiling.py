"""Telling the user why a first run is slow."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_log = logging.getLogger(__name__)
_listening = ContextVar("listening", default=False)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Log once if Numba has to compile, which it does only for a kernel not in its cache."""
    if _listening.get():
        yield
        return
    from numba.core import event  # noqa: PLC0415 - slow to import

    class Announcer(event.Listener):  # type: ignore[misc]
        silent = False

        def on_start(self, _: object) -> None:
            if not self.silent:
                self.silent = True
                _log.info("Compiling the numerical kernels. This takes about a minute, once.")

        def on_end(self, _: object) -> None:
            pass

    token = _listening.set(True)
    try:
        with event.install_listener("numba:compile", Announcer()):
            yield
    finally:
        _listening.reset(token)
