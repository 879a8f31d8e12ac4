"""Spacecraft arcs."""

from __future__ import annotations

import numpy as np

from selenodesy.estimation.parameters import Group, Role
from selenodesy.network.parts import Parts, names_of, numbers_of, times_of
from selenodesy.observations.arcs import ARC_UNITS, Arcs


def contribute(parts: Parts) -> None:
    table = parts.project.table("arcs")
    state = numbers_of(table, "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
    sigma = numbers_of(table, "sigma_m", "sigma_m_s").repeat(3, axis=1)
    parts.add_group(
        Group.of(
            "arc",
            names_of(table, "arc"),
            ARC_UNITS,
            np.column_stack([state, np.zeros(len(table))]),
            np.column_stack([sigma, np.full(len(table), np.nan)]),
            [Role.SOLVE] * 6 + [Role.FIX],
        )
    )


def build_arcs(parts: Parts) -> Arcs:
    """The arcs, once every kind has said which times it needs of them."""
    table = parts.project.table("arcs")
    sunlight = parts.project.settings.model.radiation_pressure
    return Arcs(names_of(table, "arc"), times_of(table), parts.arc_spans, sunlight)
