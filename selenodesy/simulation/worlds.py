"""Makes the simulated worlds known to `load_ephemeris`, without building or importing them."""

from selenodesy.astro.ephemeris import Ephemeris, register_ephemeris

PAPO = "papo1971"


def _papo() -> Ephemeris:
    from selenodesy.simulation.papo_world import papo_world  # noqa: PLC0415 - it needs SciPy and Numba

    return papo_world()


register_ephemeris(PAPO, _papo)
