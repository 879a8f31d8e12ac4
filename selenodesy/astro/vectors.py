"""Row-wise vector and rotation algebra on (n, 3) arrays."""

from __future__ import annotations

import numpy as np

from selenodesy._arrays import Floats


def rotate(matrix: Floats, vector: Floats) -> Floats:
    """Each matrix times its vector."""
    return np.asarray(np.einsum("...ij,...j->...i", matrix, vector))


def unrotate(matrix: Floats, vector: Floats) -> Floats:
    """Each matrix's transpose times its vector."""
    return np.asarray(np.einsum("...ji,...j->...i", matrix, vector))


def dot(a: Floats, b: Floats) -> Floats:
    """Row-wise scalar products."""
    return np.asarray(np.einsum("...i,...i->...", a, b))


def norm(vector: Floats) -> Floats:
    """Row-wise lengths."""
    return np.sqrt(dot(vector, vector))


def unit(a: Floats) -> Floats:
    return a / norm(a)[:, None]


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def cross_matrix(a: Floats) -> Floats:
    """The matrices that turn ``b`` into ``a x b``."""
    matrices = np.zeros((len(a), 3, 3))
    matrices[:, 2, 1], matrices[:, 0, 2], matrices[:, 1, 0] = a.T
    return matrices - transposed(matrices)


def small_turns(vectors: Floats) -> tuple[Floats, Floats]:
    """Rotation matrices of rotation vectors (rad), and their right Jacobians.

    The Jacobian takes a change of the vector to the small turn about the rotated axes.
    """
    angle = norm(vectors)[:, None, None]
    skew = cross_matrix(vectors)
    square = skew @ skew
    sine = np.sinc(angle / np.pi)
    versine = 0.5 * np.sinc(angle / (2 * np.pi)) ** 2
    small = angle < 1e-3
    excess = np.where(small, 1 / 6 - angle**2 / 120, (1 - sine) / np.where(small, 1, angle) ** 2)
    return np.eye(3) + sine * skew + versine * square, np.eye(3) - versine * skew + excess * square


def orbit_axes(position: Floats, velocity: Floats) -> Floats:
    """Matrices whose columns are the radial, along-track and cross-track directions."""
    radial = unit(position)
    cross = unit(np.cross(position, velocity))
    return np.stack([radial, np.cross(cross, radial), cross], axis=2)
