"""Bundles, their cameras and their rays."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from selenodesy._arrays import Bools, Floats, Ints
from selenodesy.astro.constants import ARCSEC
from selenodesy.estimation.parameters import Group, Role
from selenodesy.network.parts import (
    ObservationSet,
    Parts,
    error_at,
    names_of,
    numbers_of,
    times_of,
)
from selenodesy.observations.camera import Cameras
from selenodesy.observations.pose_priors import EulerPrior, euler_angles, turn_per_euler_angle
from selenodesy.observations.poses import POSE_UNITS, TURN_UNITS, Bundles, Observer
from selenodesy.observations.rays import DirectionRays, FocalPlaneRays, Sightings
from selenodesy.observations.vectors import small_turns, transposed

_ORBIT_AXES = ("radial", "along", "cross")
_GIMBAL_LOCK = 1e-6  # sine of the tilt under which node and twist are one angle


def contribute(parts: Parts) -> None:
    cameras = Cameras.from_table(parts.project.table("cameras"))
    parts.add_group(cameras.group())
    table = parts.project.table("bundles")
    arc = parts.rows_of("arcs", table["observer"])
    station = parts.rows_of("stations", table["observer"])
    free = (arc < 0) & (station < 0)
    time, attitude = times_of(table), _attitudes(table)
    parts.need_earth(table[station >= 0])
    parts.need_arcs(arc[arc >= 0], time[arc >= 0])

    _add_poses(parts, "bundle:pose", free, attitude)
    _add_poses(parts, "bundle:attitude", ~free, attitude)
    if parts.rules.mentions("per_bundle"):
        _add_errors_drawn_per_bundle(parts, table, arc >= 0, station >= 0)

    row_in_group = np.where(free, np.cumsum(free), np.cumsum(~free)) - 1
    direction = table["direction"].astype(str).to_numpy()
    observers: dict[Observer, Bools] = {"free": free, "arc": arc >= 0, "station": station >= 0}
    bundle_of_ray = parts.rows_of("bundles", parts.project.table("rays")["bundle"])
    for observer, chosen in observers.items():
        platform = Bundles(
            observer,
            row_in_group[chosen],
            np.maximum(arc, station)[chosen],
            time[chosen],
            attitude[chosen],
            has_light_time=direction[chosen] != "geometric",
            has_aberration=np.isin(direction[chosen], ("apparent", "")),
        )
        _add_rays(parts, cameras, platform, chosen, bundle_of_ray)


def _attitudes(table: pd.DataFrame) -> Floats:
    """Matrices from each bundle's frame to the ICRF, whose axes it has if it has no quaternion."""
    quaternion = numbers_of(table, "qw", "qx", "qy", "qz")
    quaternion[np.isnan(quaternion[:, 0])] = (1, 0, 0, 0)
    if not len(table):
        return np.empty((0, 3, 3))
    return Rotation.from_quat(quaternion, scalar_first=True).as_matrix()


def _add_poses(parts: Parts, key: str, chosen: Bools, attitude: Floats) -> None:
    table = parts.project.table("bundles")[chosen]
    turn_sigma, euler_sigma = numbers_of(table, "sigma_arcsec", "sigma_euler_arcsec").T
    has_no_turn = table["qw"].isna().to_numpy() & np.isnan(turn_sigma) & np.isnan(euler_sigma)
    turn_sigma = np.where(euler_sigma == 0, 0, turn_sigma)
    units = POSE_UNITS if key == "bundle:pose" else TURN_UNITS
    values = np.column_stack([np.zeros((len(table), 3)), numbers_of(table, "x_m", "y_m", "z_m")])
    sigma = np.column_stack([turn_sigma, numbers_of(table, "sigma_m")]).repeat(3, axis=1)
    role = np.full(sigma.shape, Role.SOLVE)
    role[has_no_turn, :3] = Role.FIX
    own = np.s_[:, : len(units)]
    group = parts.add_group(
        Group.of(key, names_of(table, "bundle"), units, values[own], sigma[own], role[own])
    )

    rows = np.flatnonzero(
        (euler_sigma > 0) & np.isnan(group.sigma[:, :3]).all(axis=1) & group.role[:, :3].any(axis=1)
    )
    attitude = attitude[chosen][rows]
    a_priori = attitude @ small_turns(group.a_priori[rows, :3] * ARCSEC)[0]
    angles = euler_angles(a_priori)
    if (locked := np.sin(angles[:, 1]) < _GIMBAL_LOCK).any():
        raise error_at(
            table,
            rows[locked.argmax()],
            "the camera looks along the ICRF's pole, where its Euler angles are not defined",
            "Give sigma_arcsec in place of sigma_euler_arcsec.",
        )
    considered = (group.role[rows, :3] == Role.CONSIDER).any(axis=1)
    if considered.any():
        by_angle = turn_per_euler_angle(a_priori[considered])
        variance = np.einsum("nii->ni", by_angle @ transposed(by_angle))
        group.sigma[rows[considered], :3] = euler_sigma[rows[considered], None] * np.sqrt(variance)
    rows, attitude, angles = rows[~considered], attitude[~considered], angles[~considered]
    parts.observe(
        ObservationSet(
            "euler_arcsec",
            EulerPrior(key, rows, attitude, angles),
            euler_sigma[rows, None].repeat(3, axis=1),
            "bundles",
            np.flatnonzero(chosen)[rows],
            observer="bundle",
            is_prior=True,
        )
    )


def _add_errors_drawn_per_bundle(
    parts: Parts, table: pd.DataFrame, on_arc: Bools, at_station: Bools
) -> None:
    for error, axes, chosen in (
        ("orbit", _ORBIT_AXES, on_arc),
        ("station", ("x", "y", "z"), at_station),
        ("ephemeris", _ORBIT_AXES, at_station),
    ):
        units = {f"{error}_{axis}": "m" for axis in axes}
        parts.add_group(Group.of(f"per_bundle:{error}", names_of(table[chosen], "bundle"), units))


def _add_rays(
    parts: Parts, cameras: Cameras, platform: Bundles, chosen: Bools, bundle: Ints
) -> None:
    """Add the rays of the chosen bundles, which the platform exposes."""
    table, bundles = parts.project.table("rays"), parts.project.table("bundles")
    mine = chosen[bundle]
    if not mine.any():
        return
    exposure = (np.cumsum(chosen) - 1)[bundle]
    point = parts.rows_of("points", table["point"])
    time = bundles["time_tdb"].to_numpy()[bundle]
    sigma_mm, sigma_arcsec = numbers_of(table, "sigma_mm", "sigma_arcsec").T
    has_angles = table["ra_deg"].notna().to_numpy() | table["nu_deg"].notna().to_numpy()
    in_plane = np.isfinite(sigma_mm) & ~has_angles

    rows = np.flatnonzero(mine & in_plane)
    camera = parts.rows_of("cameras", bundles["camera"])[bundle[rows]]
    measured = numbers_of(table, "x_mm", "y_mm")[rows]
    plane = FocalPlaneRays(
        Sightings(platform, exposure[rows], point[rows]), cameras, camera, measured
    )
    sigma = sigma_mm[rows, None].repeat(2, axis=1)
    parts.observe(
        ObservationSet("ray_mm", plane, sigma, "rays", rows, "bundle", "point", time[rows])
    )

    rows = np.flatnonzero(mine & ~in_plane)
    ra, dec, kappa, nu = np.radians(
        numbers_of(table.iloc[rows], "ra_deg", "dec_deg", "kappa_deg", "nu_deg").T
    )
    equatorial = np.isnan(nu)
    sky = DirectionRays(
        Sightings(platform, exposure[rows], point[rows]),
        platform.attitude[exposure[rows]],
        equatorial,
        np.where(equatorial, ra, kappa),
        np.where(equatorial, dec, np.pi / 2 - nu),
    )
    sigma = sigma_arcsec[rows, None].repeat(2, axis=1)
    parts.observe(
        ObservationSet("ray_arcsec", sky, sigma, "rays", rows, "bundle", "point", time[rows])
    )
