"""A small photogrammetric block with its own camera model, as a non-linear test problem."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from selenodesy.estimation.batch import Block
from selenodesy.estimation.parameters import Group, ParameterSet, Role
from tests.estimation.problems import XYZ, batch, names

HEIGHT, SIGMA = 3000.0, 1e-4


@dataclass
class Network:
    """Cameras on a grid look down. Each has a place and three small image-plane corrections."""

    parameters: ParameterSet
    truth: np.ndarray
    image: np.ndarray
    point: np.ndarray
    measured: np.ndarray
    sigma: np.ndarray
    source: np.ndarray

    def project(self, values):
        pose = self.parameters.view("pose", values)[self.image]
        ray = self.parameters.view("point", values)[self.point] - pose[:, :3]
        flat = ray[:, :2] / -ray[:, 2:]
        by_ray = np.zeros((len(ray), 2, 3))
        by_ray[:, 0, 0] = by_ray[:, 1, 1] = -1 / ray[:, 2]
        by_ray[:, :, 2] = -flat / ray[:, 2:]
        turn = np.eye(2) + pose[:, 5, None, None] * np.array([[0, -1], [1, 0]])
        by_point = turn @ by_ray
        shift = np.broadcast_to(np.eye(2), (len(ray), 2, 2))
        by_pose = np.concatenate([-by_point, shift, (flat[:, ::-1] * [-1, 1])[:, :, None]], axis=2)
        return (turn @ flat[:, :, None])[:, :, 0] + pose[:, 3:5], by_point, by_pose

    def __call__(self, values, *, partials):
        computed, by_point, by_pose = self.project(values)
        blocks = [
            Block.owned(self.parameters.start("point", self.point), by_point),
            Block.owned(self.parameters.start("pose", self.image), by_pose),
        ]
        residual = self.measured - computed
        return [batch(residual, self.sigma, blocks * partials, "ray", self.source, ("a", "b"))]

    def errors(self, estimate):
        """Of the solved parameters, in their own sigmas."""
        solved = self.parameters.role == Role.SOLVE
        return (estimate.values - self.truth)[solved] / estimate.uncertainty.sigma[solved]


def network(seed=0, side=5, points=200, rays=5, start_error=100.0, pose_priors=True):
    """``rays`` is the number for every point, or one for each."""
    rng = np.random.default_rng(seed)
    grid = 1000.0 * np.stack(np.divmod(np.arange(side**2), side), axis=1)
    poses = np.column_stack([grid, np.full(len(grid), HEIGHT), np.zeros((len(grid), 3))])
    xyz = np.column_stack([rng.uniform(0, grid.max(), (points, 2)), rng.normal(0, 200, points)])
    counts = np.broadcast_to(rays, points)
    nearest = cKDTree(grid).query(xyz[:, :2], max(counts.max(), 2))[1]
    point, rank = np.nonzero(np.arange(nearest.shape[1]) < counts[:, None])
    sigmas = np.repeat([10.0, 1e-3], 3)
    parameters = ParameterSet(
        [
            Group.of("point", names(points), XYZ, rng.normal(xyz, start_error), role=Role.SOLVE),
            Group.of(
                "pose",
                names(len(poses)),
                XYZ | dict.fromkeys("uvw", "rad"),
                rng.normal(poses, sigmas),
                sigmas if pose_priors else np.nan,
                Role.SOLVE,
            ),
        ]
    )
    truth = np.concatenate([xyz.ravel(), poses.ravel()])
    sigma, source = np.full((len(point), 2), SIGMA), rng.integers(0, 2, len(point))
    made = Network(parameters, truth, nearest[point, rank], point, None, sigma, source)
    made.measured = rng.normal(made.project(truth)[0], SIGMA)
    return made
