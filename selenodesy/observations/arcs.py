"""Spacecraft arcs: orbits that follow from the parameters."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from selenodesy._arrays import Ints
from selenodesy._threads import core_count
from selenodesy.astro.time import Time
from selenodesy.dynamics.orbit import Forces, Trajectory, propagate
from selenodesy.estimation.batch import Block
from selenodesy.observations.moon import varying
from selenodesy.observations.place import Place
from selenodesy.observations.scene import Scene

ARC_UNITS = dict.fromkeys(("x", "y", "z"), "m") | dict.fromkeys(("vx", "vy", "vz"), "m/s")
ARC_UNITS["sunlight"] = "m/s^2"


@dataclass(frozen=True)
class Arcs:
    """The arcs of a project, whose parameters are the group "arc"."""

    names: tuple[str, ...]
    epochs: Time
    spans: dict[int, Time]  # what the observations need of each arc that has any
    sunlight: bool

    def propagate(self, scene: Scene) -> dict[int, Trajectory]:
        k2 = float(scene.values[scene.parameters.find("moon.k2")]) if scene.world.tides else 0.0
        forces = Forces(scene.world.ephemeris, scene.rotation, scene.field, k2=k2)
        partials = (*self._own_names(), *self._shared_names(scene)) if scene.partials else ()
        states = scene.view("arc")

        def one(arc: int) -> Trajectory:
            return propagate(
                forces,
                self.epochs[arc],
                states[arc, :6],
                self.spans[arc],
                sunlight=float(states[arc, 6]) if self.sunlight else 0.0,
                partials=partials,
                name=self.names[arc],
            )

        with ThreadPoolExecutor(core_count()) as pool:
            return dict(zip(self.spans, pool.map(one, self.spans), strict=True))

    def locate(self, scene: Scene, arc: Ints, time: Time) -> Place:
        """Where each of these arcs is at its time."""
        own = len(self._own_names())
        shared = self._shared_names(scene) if scene.partials else ()
        state = np.empty((len(arc), 6))
        partials = np.empty((len(arc), 3, own + len(shared)))
        order = np.argsort(arc, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(arc[order])) + 1):
            trajectory = scene.trajectories[int(arc[rows[0]])]
            state[rows] = trajectory.state(time[rows])
            if scene.partials:
                partials[rows] = trajectory.partials(time[rows])[:, :3]
        blocks: list[Block] = []
        if scene.wants("arc"):
            blocks.append(scene.owned("arc", arc, partials[:, :, :own]))
        if shared:
            blocks.append(scene.shared(shared, partials[:, :, own:]))
        return Place("moon", state[:, :3], state[:, 3:], tuple(blocks))

    def _own_names(self) -> tuple[str, ...]:
        return tuple(ARC_UNITS)[: 7 if self.sunlight else 6]

    def _shared_names(self, scene: Scene) -> tuple[str, ...]:
        of_field = [
            name
            for name in varying(scene.parameters, "moon", "gravity")
            if name != "moon.beta" and (name != "moon.k2" or scene.world.tides)
        ]
        return tuple(dict.fromkeys([*of_field, *scene.rotation.names]))
