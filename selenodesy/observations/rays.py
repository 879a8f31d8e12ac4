"""Rays to points on the Moon: measured in a focal plane, or as directions."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from selenodesy._arrays import Bools, Floats, Ints
from selenodesy.astro.constants import ARCSEC
from selenodesy.astro.frames import axes_at, rotate, to_spherical
from selenodesy.astro.tides import moon_tide
from selenodesy.estimation.batch import Block
from selenodesy.observations.camera import Cameras
from selenodesy.observations.poses import Exposures, Platform, lines_of_sight
from selenodesy.observations.ray_kernels import chain_rows, project
from selenodesy.observations.scene import Scene
from selenodesy.observations.vectors import unit


@dataclass(frozen=True)
class Sightings:
    """Which point each ray is to, and in which exposure of a platform."""

    platform: Platform
    exposure: Ints
    point: Ints
    _tide: list[Floats] = field(default_factory=list, repr=False, compare=False)

    def image(
        self, scene: Scene, axes: Floats | None, scale: Floats | float
    ) -> tuple[Floats, tuple[Block, ...]]:
        """``scale`` times the image that `project` defines, with its partials."""
        exposures = self.platform.expose(scene)
        points = self._points(scene, exposures)
        image, by_pose, by_point = project(
            exposures, self.exposure, points, axes, partials=scene.partials
        )
        factor = np.reshape(scale, (-1, 1))
        image *= factor
        if not scene.partials:
            return image, ()
        by_pose *= factor[:, None]
        by_point *= factor[:, None]
        blocks = [chain_rows(by_pose, block, self.exposure) for block in exposures.pose_blocks]
        for block in exposures.body_blocks:
            blocks.append(chain_rows(np.cross(points[:, None], by_point), block, self.exposure))
        if scene.wants("point"):
            blocks.append(scene.owned("point", self.point, by_point))
        return image, tuple(blocks)

    def directions(self, scene: Scene) -> Floats:
        """Unit vectors to the points, in the camera's frame."""
        boresight = np.broadcast_to(np.eye(3), (len(self.point), 3, 3))
        half = self.image(scene, boresight, 0.5)[0]
        return unit(np.column_stack([2 * half, 1 - (half**2).sum(axis=1)]))

    def lines(self, scene: Scene, directions: Floats) -> tuple[Floats, Floats]:
        """Origins and directions, in the points' frame, of these camera-frame directions."""
        return lines_of_sight(self.platform.expose(scene), self.exposure, directions)

    def _points(self, scene: Scene, exposures: Exposures) -> Floats:
        points = scene.view("point")[self.point]
        if not scene.world.tides:
            return points
        if not self._tide:
            # Once is enough: a kilometre's error in a point moves its tide by under a millimetre.
            ephemeris, to_pa = scene.world.ephemeris, scene.world.points_to_pa
            a_priori = scene.parameters.groups["point"].a_priori[self.point] @ to_pa.T
            to_icrf = ephemeris.moon_orientation(exposures.time)
            tide = moon_tide(a_priori, exposures.time, ephemeris, to_icrf, self.exposure)
            self._tide.append(tide @ to_pa)
        return points + self._tide[0]


@dataclass(frozen=True)
class FocalPlaneRays:
    """Image coordinates, whose residuals (mm) are taken in the undistorted focal plane."""

    sightings: Sightings
    cameras: Cameras
    camera: Ints
    measured_mm: Floats  # (n, 2)

    def residuals(self, scene: Scene) -> tuple[Floats, tuple[Block, ...]]:
        ideal, focal, by_camera, focal_by_camera = self.cameras.ideal(
            scene.view("camera"), self.camera, self.measured_mm, scene.wants("camera")
        )
        computed, blocks = self.sightings.image(scene, None, focal)
        if by_camera is not None:
            values = (computed / focal[:, None])[:, :, None] * focal_by_camera - by_camera
            blocks += (scene.owned("camera", self.camera, values),)
        return ideal - computed, blocks

    def predict(self, scene: Scene) -> dict[str, Floats]:
        values = scene.view("camera")
        ideal, _ = self.sightings.image(scene, None, values[self.camera, 0])
        x, y = self.cameras.distorted(values, self.camera, ideal).T
        return {"x_mm": x, "y_mm": y}

    def measured_directions(self, scene: Scene) -> Floats:
        """Unit vectors along the measured rays, in the camera's frame."""
        ideal, focal, _, _ = self.cameras.ideal(
            scene.view("camera"), self.camera, self.measured_mm, False
        )
        return unit(np.column_stack([ideal, focal]))


@dataclass(frozen=True)
class DirectionRays:
    """Directions, whose residuals (arcsec) are arcs on the sky along and across a parallel.

    A ray is either a right ascension and declination, or Papo's angles in the camera's frame:
    nu from +z, and kappa from +x towards +y.
    """

    sightings: Sightings
    attitude: Floats  # (n, 3, 3) a priori, from the camera's frame to the ICRF
    is_equatorial: Bools
    longitude: Floats  # right ascension or kappa, rad
    latitude: Floats  # declination, or a right angle less nu

    def residuals(self, scene: Scene) -> tuple[Floats, tuple[Block, ...]]:
        offset, blocks = self.sightings.image(scene, self._axes(), 1 / ARCSEC)
        return -offset, blocks

    def predict(self, scene: Scene) -> dict[str, Floats]:
        directions = rotate(self._to_angle_frame(), self.sightings.directions(scene))
        longitude, latitude, _ = np.degrees(to_spherical(directions))
        equatorial = np.where(self.is_equatorial, 1.0, np.nan)
        polar = np.where(self.is_equatorial, np.nan, 1.0)
        return {
            "ra_deg": equatorial * (longitude % 360),
            "dec_deg": equatorial * latitude,
            "kappa_deg": polar * (longitude % 360),
            "nu_deg": polar * (90 - latitude),
        }

    def measured_directions(self, scene: Scene) -> Floats:
        """Unit vectors along the measured rays, in the camera's frame."""
        return self._axes()[:, 2]

    def _to_angle_frame(self) -> Floats:
        return np.where(self.is_equatorial[:, None, None], self.attitude, np.eye(3))

    def _axes(self) -> Floats:
        return axes_at(self.longitude, self.latitude) @ self._to_angle_frame()


Rays = FocalPlaneRays | DirectionRays
