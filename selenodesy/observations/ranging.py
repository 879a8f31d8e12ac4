"""Two-way range, and range rate counted as a change of range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from selenodesy._arrays import Floats, Ints
from selenodesy.astro.constants import SPEED_OF_LIGHT
from selenodesy.astro.frames import norm
from selenodesy.astro.stations import clock_term
from selenodesy.astro.time import Time
from selenodesy.estimation.batch import Block
from selenodesy.observations.light_time import RECEIVED, Leg, round_trip_blocks, solve_leg
from selenodesy.observations.place import Place, chain, merge
from selenodesy.observations.points import locate_points
from selenodesy.observations.scene import Scene

# A count this short is within a micrometre a second of the instantaneous rate in any lunar orbit.
INSTANT_COUNT_S = 0.125


@dataclass(frozen=True)
class Link:
    """Round trips from stations to arcs, or to points."""

    station: Ints
    target: Ints
    to_points: bool

    def half_round_trip(self, scene: Scene, tag: Time) -> tuple[Floats, tuple[Block, ...]]:
        """Half the round trip (m) on the station's clock, received when that reads ``tag``."""

        def station(time: Time) -> Place:
            return scene.world.stations.locate(scene, self.station, time)

        def target(time: Time) -> Place:
            if self.to_points:
                return locate_points(scene, self.target, time, barycentric=True)
            return scene.world.arcs.locate(scene, self.target, time)

        def clock_lead(place: Place, time: Time) -> Floats:
            return clock_term(place.position, scene.centre_velocity("earth", time))

        reception = tag + clock_lead(station(tag), tag)
        down = solve_leg(scene, station(reception), reception, target, RECEIVED)
        up = solve_leg(
            scene, down.far, down.far_time, station, RECEIVED, down.length / SPEED_OF_LIGHT
        )
        lead = clock_lead(down.near, reception) - clock_lead(up.far, up.far_time)
        lead += _tdb_minus_tt_change(up.far_time, reception)
        path = down.length + up.length + _shapiro(scene, down) + _shapiro(scene, up)
        return 0.5 * (path - SPEED_OF_LIGHT * lead), round_trip_blocks(down, up)


def _tdb_minus_tt_change(start: Time, end: Time) -> Floats:
    import erfa  # noqa: PLC0415

    return np.asarray(
        erfa.dtdb(*end.jd("TDB"), 0, 0, 0, 0) - erfa.dtdb(*start.jd("TDB"), 0, 0, 0, 0)
    )


def _shapiro(scene: Scene, leg: Leg) -> Floats:
    """The path (m) that the fields of the Sun and the Earth add to a leg."""
    ephemeris = scene.world.ephemeris
    delay = np.zeros(len(leg.length))
    for body in ("sun", "earth"):
        near = leg.near.position - ephemeris.state(body, leg.near_time, leg.near.centre)[0]
        far = leg.far.position - ephemeris.state(body, leg.far_time, leg.far.centre)[0]
        ends, chord = norm(near) + norm(far), norm(far - near)
        delay += (
            2 * ephemeris.gm(body) / SPEED_OF_LIGHT**2 * np.log((ends + chord) / (ends - chord))
        )
    return delay


@dataclass(frozen=True)
class Ranges:
    link: Link
    time: Time
    measured_m: Floats

    def residuals(self, scene: Scene) -> tuple[Floats, tuple[Block, ...]]:
        computed, blocks = self._computed(scene)
        return (self.measured_m - computed)[:, None], blocks

    def predict(self, scene: Scene) -> dict[str, Floats]:
        return {"range_m": self._computed(scene)[0]}

    def _computed(self, scene: Scene) -> tuple[Floats, tuple[Block, ...]]:
        computed, blocks = self.link.half_round_trip(scene, self.time)
        if scene.wants("station"):
            start = scene.parameters.start("station", self.link.station)
            blocks += (Block(start, np.array([3]), np.ones((len(start), 1, 1))),)
        return computed + scene.view("station")[self.link.station, 3], blocks


@dataclass(frozen=True)
class RangeRates:
    link: Link
    time: Time
    count_s: Floats
    measured_m_s: Floats

    def residuals(self, scene: Scene) -> tuple[Floats, tuple[Block, ...]]:
        computed, blocks = self._computed(scene)
        return (self.measured_m_s - computed)[:, None], blocks

    def predict(self, scene: Scene) -> dict[str, Floats]:
        return {"range_rate_m_s": self._computed(scene)[0]}

    def _computed(self, scene: Scene) -> tuple[Floats, tuple[Block, ...]]:
        first, first_blocks = self.link.half_round_trip(scene, self.time - self.count_s / 2)
        last, last_blocks = self.link.half_round_trip(scene, self.time + self.count_s / 2)
        per_second = 1 / self.count_s[:, None, None]
        blocks = merge([*chain(per_second, last_blocks), *chain(-per_second, first_blocks)])
        return (last - first) / self.count_s, blocks
