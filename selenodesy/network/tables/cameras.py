"""Cameras."""

from selenodesy.network.schema import Name, Quantity, Schema

SCHEMA = Schema(
    "cameras",
    [Name("camera", required=True), Quantity("focal_mm", required=True, positive=True)],
    key=("camera",),
)
