"""Refraction of the rays that reach a telescope."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from selenodesy._arrays import Floats, Ints
from selenodesy.astro.stations import horizon_axes
from selenodesy.astro.time import Time
from selenodesy.astro.troposphere import Weather, refraction
from selenodesy.astro.vectors import dot, norm, rotate
from selenodesy.observations.scene import Scene

_STEP = 1e-4  # rad, of elevation, for the law's slope


@dataclass(frozen=True)
class Air:
    """The air over ``m`` exposures. The methods take ``n`` rays, with the exposure of each."""

    station: Floats  # (m, 3) ITRF, m
    weather: Floats  # (m, 4) wavelength (nm), pressure (hPa), temperature (K), humidity (%)

    def __getitem__(self, rows: Ints) -> Air:
        return Air(self.station[rows], self.weather[rows])

    def zenith(self, scene: Scene, time: Time) -> Floats:
        """Of each exposure, along the ICRF's axes."""
        return rotate(scene.world.earth.at(time)[0], horizon_axes(self.station)[:, 2])

    def bending(self, vacuum: Floats, zenith: Floats, rows: Ints) -> Floats:
        """Matrices that lift these unit vectors, and that are also the Jacobians of doing so."""
        elevation, upward = _elevation(vacuum, zenith)
        lift = self._lift(elevation, rows)
        # Past the zenith the lift changes sign, which the law in the sine does not know.
        below = np.minimum(elevation, np.pi / 2 - _STEP) - _STEP
        slope = (self._lift(below + 2 * _STEP, rows) - self._lift(below, rows)) / (2 * _STEP)
        narrowing = np.cos(lift) - np.tan(np.minimum(elevation, np.pi / 2 - 1e-6)) * np.sin(lift)
        cos, sin = np.cos(lift)[:, None], np.sin(lift)[:, None]
        level = np.eye(3) - _outer(vacuum, vacuum) - _outer(upward, upward)
        return np.asarray(
            _outer(cos * vacuum + sin * upward, vacuum)
            + _outer((1 + slope[:, None]) * (cos * upward - sin * vacuum), upward)
            + narrowing[:, None, None] * level
        )

    def unbend(self, seen: Floats, zenith: Floats, rows: Ints) -> Floats:
        """The directions in vacuum of these observed unit vectors."""
        elevation, upward = _elevation(seen, zenith)
        lift = np.zeros(len(seen))
        for _ in range(4):
            lift = self._lift(elevation - lift, rows)
        return np.asarray(np.cos(lift)[:, None] * seen - np.sin(lift)[:, None] * upward)

    def _lift(self, elevation: Floats, rows: Ints) -> Floats:
        wavelength, *weather = self.weather[rows].T
        return refraction(np.sin(elevation), Weather(*weather), wavelength)


def _elevation(direction: Floats, zenith: Floats) -> tuple[Floats, Floats]:
    """Elevations, and the unit vectors along which they grow."""
    sine = dot(direction, zenith)
    upward = zenith - sine[:, None] * direction
    cosine = norm(upward)
    return np.arctan2(sine, cosine), upward / np.maximum(cosine, 1e-12)[:, None]


def _outer(a: Floats, b: Floats) -> Floats:
    return a[:, :, None] * b[:, None, :]
