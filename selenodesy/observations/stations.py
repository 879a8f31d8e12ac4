"""Stations on the Earth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from selenodesy._arrays import Floats, Ints
from selenodesy.astro.constants import YEAR
from selenodesy.astro.frames import rotate
from selenodesy.astro.stations import to_barycentric_scale
from selenodesy.astro.tides import earth_tide
from selenodesy.astro.time import Time
from selenodesy.observations.place import Place
from selenodesy.observations.scene import Scene

STATION_UNITS = dict.fromkeys(("x", "y", "z", "range_bias"), "m")


@dataclass(frozen=True)
class Stations:
    """The stations of a project, whose parameters are the group "station"."""

    names: tuple[str, ...]
    velocity_m_yr: Floats  # (stations, 3) ITRF
    epoch_s: Floats  # (stations,) of the coordinates, TDB from J2000

    def locate(self, scene: Scene, station: Ints, time: Time) -> Place:
        """Where each of these stations is at its time, as the barycentric frame measures it."""
        ephemeris = scene.world.ephemeris
        to_gcrs, spin = scene.world.earth.at(time)
        years = (time.seconds - self.epoch_s[station]) / YEAR
        itrf = scene.view("station")[station, :3] + years[:, None] * self.velocity_m_yr[station]
        if scene.world.tides:
            itrf = itrf + earth_tide(itrf, time, ephemeris, to_gcrs)
        geocentric = rotate(to_gcrs, itrf)
        blocks = (scene.owned("station", station, to_gcrs),) if scene.wants("station") else ()
        position = to_barycentric_scale(geocentric, time, ephemeris)
        return Place("earth", position, np.cross(spin, geocentric), blocks)
