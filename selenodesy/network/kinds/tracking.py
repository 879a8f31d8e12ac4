"""Ranges and range rates from stations to arcs and points."""

from __future__ import annotations

import numpy as np

from selenodesy.network.parts import ObservationSet, Parts, numbers_of, times_of
from selenodesy.observations.ranging import INSTANT_COUNT_S, Link, RangeRates, Ranges
from selenodesy.observations.scene import ObservationModel


def contribute(parts: Parts) -> None:
    table = parts.project.table("tracking")
    parts.need_earth(table)
    time = times_of(table)
    station = parts.rows_of("stations", table["station"])
    arc, point = parts.rows_of("arcs", table["target"]), parts.rows_of("points", table["target"])
    count = np.nan_to_num(table["count_s"].to_numpy(dtype=float))
    count = np.where(count > 0, count, INSTANT_COUNT_S)
    parts.need_arcs(arc[arc >= 0], time[arc >= 0], count[arc >= 0] / 2)

    for to_points, target in ((False, arc), (True, point)):
        for kind, sigma_column in (("range_m", "sigma_m"), ("range_rate_m_s", "sigma_m_s")):
            value, sigma = numbers_of(table, kind, sigma_column).T
            planned = table[["range_m", "range_rate_m_s"]].isna().all(axis=1).to_numpy()
            given = np.isfinite(sigma) & (np.isfinite(value) | planned)
            rows = np.flatnonzero(given & (target >= 0))
            link = Link(station[rows], target[rows], to_points)
            model: ObservationModel = Ranges(link, time[rows], value[rows])
            if kind == "range_rate_m_s":
                model = RangeRates(link, time[rows], count[rows], value[rows])
            tags = table["time_tdb"].to_numpy()[rows]
            parts.observe(
                ObservationSet(
                    kind, model, sigma[rows, None], "tracking", rows, "station", "target", tags
                )
            )
