"""Bundles: the photographs and plates, each a set of rays from one place at one time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from selenodesy.network.schema import (
    Choice,
    Name,
    OneOf,
    Quantity,
    Schema,
    Sigma,
    Timestamp,
    Together,
    refuse,
    vectors,
)
from selenodesy.network.tables.common import POSITION, WEATHER, XYZ, check_observer_position, fill

QUATERNION = ("qw", "qx", "qy", "qz")


def _finish(frame: pd.DataFrame) -> None:
    check_observer_position(frame, "bundle {bundle!r}")
    quaternion = vectors(frame, *QUATERNION)
    norm = np.linalg.norm(quaternion, axis=1)
    refuse(
        frame,
        np.abs(norm - 1) > 1e-3,
        "the quaternion of bundle {bundle!r} has length {norm:.6g}",
        "Give a unit quaternion, scalar first, that turns camera vectors into the ICRF.",
        norm=norm,
    )
    rounded = np.abs(norm - 1) > 1e-14
    fill(frame, QUATERNION, rounded, quaternion[rounded] / norm[rounded, None])


SCHEMA = Schema(
    "bundles",
    [
        Name("bundle", required=True),
        Timestamp("time", required=True),
        Name("observer", refers_to=("stations", "arcs")),
        *POSITION,
        Sigma("sigma_m"),
        Name("camera", refers_to=("cameras",)),
        *(Quantity(name) for name in QUATERNION),
        Sigma("sigma_arcsec"),
        Sigma("sigma_euler_arcsec"),
        Choice("direction", ("apparent", "astrometric", "geometric"), default="apparent"),
        *WEATHER,
    ],
    key=("bundle",),
    rules=[
        OneOf("observer", XYZ, required=True),
        Together(*QUATERNION),
        OneOf("sigma_arcsec", "sigma_euler_arcsec"),
    ],
    finish=_finish,
)
