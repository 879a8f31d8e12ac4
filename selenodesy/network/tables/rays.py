"""Rays: where a point was seen in a bundle.

A canonical row has exactly one sigma. A row with a sigma and no value is a planned observation.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from selenodesy.network.schema import (
    Name,
    Needs,
    OneOf,
    Quantity,
    Schema,
    Sigma,
    given,
    positions,
    refuse,
)
from selenodesy.network.tables.common import fill


def _finish(frame: pd.DataFrame) -> None:
    # A sigma that was set for a whole file applies only to the rows of its own form.
    fill(frame, ("sigma_arcsec",), given(frame, "x_mm"), np.nan)
    fill(frame, ("sigma_mm",), given(frame, "ra_deg") | given(frame, "nu_deg"), np.nan)
    OneOf("sigma_mm", "sigma_arcsec", required=True).check(frame)


def _cross_check(frame: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> None:
    bundles = tables["bundles"]
    has_camera = given(bundles, "camera")[positions(frame["bundle"], bundles["bundle"])]
    refuse(
        frame,
        given(frame, "sigma_mm") & ~has_camera,
        "the ray is in millimetres, but bundle {bundle!r} has no camera",
        "Name its camera in the bundles table.",
    )


SCHEMA = Schema(
    "rays",
    [
        Name("bundle", required=True, refers_to=("bundles",)),
        Name("point", required=True, refers_to=("points",)),
        Quantity("x_mm"),
        Quantity("y_mm"),
        Sigma("sigma_mm", positive=True),
        Quantity("ra_deg", low=-360, high=360),
        Quantity("dec_deg", low=-90, high=90),
        Quantity("nu_deg", low=0, high=180),
        Quantity("kappa_deg", low=-360, high=360),
        Sigma("sigma_arcsec", positive=True),
    ],
    key=("bundle", "point"),
    rules=[
        OneOf(("x_mm", "y_mm"), ("ra_deg", "dec_deg"), ("nu_deg", "kappa_deg")),
        Needs("x_mm", "sigma_mm"),
        Needs("ra_deg", "sigma_arcsec"),
        Needs("nu_deg", "sigma_arcsec"),
    ],
    finish=_finish,
    cross_check=_cross_check,
)
