"""Heliometer and micrometer angles, the sphere of the limb, and each station's scale."""

from __future__ import annotations

import numpy as np
import pandas as pd

from selenodesy._arrays import Floats
from selenodesy.astro.constants import MAP_RADIUS
from selenodesy.astro.stations import itrf_to_geodetic
from selenodesy.astro.troposphere import Weather
from selenodesy.estimation.parameters import Group
from selenodesy.network.parts import ObservationSet, Parts
from selenodesy.network.schema import given, names_of, times_of, vectors
from selenodesy.network.tables.common import XYZ
from selenodesy.observations.air import Air
from selenodesy.observations.separations import FIGURE_UNITS, Separations

_EYE_NM = 550.0  # where no wavelength is stated


def contribute(parts: Parts) -> None:
    table = parts.project.table("separations")
    if not len(table):
        return
    parts.need_earth(table)
    station = parts.rows_of("stations", table["station"])
    stations = parts.project.table("stations")
    used, instrument = np.unique(station, return_inverse=True)
    parts.add_group(Group.of("separation", names_of(stations.iloc[used], "station"), {"scale": ""}))
    to_limb = ~given(table, "other")
    if to_limb.any():
        parts.add_group(Group.of("figure", None, FIGURE_UNITS, [0, 0, 0, MAP_RADIUS]))

    air = _air(parts, table, vectors(stations, *XYZ)[station])
    for kind, chosen in (("separation_arcsec", ~to_limb), ("limb_arcsec", to_limb)):
        rows = np.flatnonzero(chosen)
        part = table.iloc[rows]
        model = Separations(
            station[rows],
            instrument[rows],
            times_of(part),
            air[rows],
            parts.rows_of("points", part["point"]),
            None if kind == "limb_arcsec" else parts.rows_of("points", part["other"]),
            np.radians(part["position_angle_deg"].to_numpy()),
            part["angle_arcsec"].to_numpy(),
        )
        sigma, tags = vectors(part, "sigma_arcsec"), part["time_tdb"].to_numpy()
        parts.observe(
            ObservationSet(kind, model, sigma, "separations", rows, "station", "point", tags)
        )


def _air(parts: Parts, table: pd.DataFrame, itrf: Floats) -> Air:
    recorded = vectors(table, "pressure_hpa", "temperature_k", "humidity_percent")
    weather = Weather(*recorded.T).filled(itrf_to_geodetic(itrf)[2])
    model = parts.project.settings.model
    bent = given(table, "pressure_hpa") & model.refraction & model.troposphere
    columns = [
        table["wavelength_nm"].fillna(_EYE_NM),
        weather.pressure_hpa * bent,
        weather.temperature_k,
        weather.humidity_percent,
    ]
    return Air(itrf, np.column_stack(columns))
