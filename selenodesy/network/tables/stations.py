"""Stations on the Earth. A canonical row has ITRF ``x_m,y_m,z_m``, and no geodetic coordinates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from selenodesy.astro.stations import geodetic_to_itrf
from selenodesy.network.schema import (
    Name,
    Needs,
    OneOf,
    Quantity,
    Schema,
    Timestamp,
    Together,
    given,
    vectors,
)
from selenodesy.network.tables.common import LON_LAT, POSITION, XYZ, check_distance, fill

VELOCITY = ("vx_m_yr", "vy_m_yr", "vz_m_yr")
_GEODETIC = ("lon_deg", "lat_deg", "height_m")

# The polar and equatorial radii, with room for mountains and for a spherical model Earth.
_RADIUS_M = (6340e3, 6400e3)


def _finish(frame: pd.DataFrame) -> None:
    geodetic = given(frame, "lon_deg")
    lon, lat, height = vectors(frame, *_GEODETIC)[geodetic].T
    fill(frame, XYZ, geodetic, geodetic_to_itrf(np.radians(lon), np.radians(lat), height))
    fill(frame, _GEODETIC, geodetic, np.nan)
    distance = np.linalg.norm(vectors(frame, *XYZ), axis=1)
    check_distance(frame, "station {station!r}", distance, _RADIUS_M, "the Earth")


SCHEMA = Schema(
    "stations",
    [
        Name("station", required=True),
        *POSITION,
        *LON_LAT,
        Quantity("height_m", low=-1000, high=15_000),
        # No plate moves a metre a year: more than that is millimetres.
        *(Quantity(name, low=-1, high=1) for name in VELOCITY),
        Timestamp("epoch", epoch=True),
    ],
    key=("station",),
    rules=[OneOf(XYZ, _GEODETIC, required=True), Together(*VELOCITY), Needs("vx_m_yr", "epoch")],
    finish=_finish,
)
