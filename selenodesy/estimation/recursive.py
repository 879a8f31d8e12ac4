"""A square-root information filter for constant parameters, which also knows its real errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from selenodesy._arrays import Floats, Ints


@dataclass(frozen=True)
class InformationFilter:
    """The equations ``root @ x = sides[:, 0]``, each of unit variance as far as the filter knows.

    Every other column of ``sides`` is what one independent error, of one sigma, has added to the
    first. They go through the same steps, and so tell the errors that the filter really makes,
    even after it has forgotten a correlation. Only orthogonal transformations touch the equations.
    """

    root: Floats  # (n, n) upper triangular
    sides: Floats  # (n, 1 + errors)

    @classmethod
    def of(cls, rows: Floats, sides: Floats) -> InformationFilter:
        """The filter that holds these whitened equations, which must determine every parameter."""
        size = rows.shape[1]
        orthogonal, root = np.linalg.qr(rows)
        return cls(root[:size], orthogonal.T[:size] @ sides)

    def updated(self, rows: Floats, sides: Floats) -> InformationFilter:
        """With these whitened equations too, at a cost that is linear in their number."""
        root, reflectors, factors, _ = lapack.dtpqrt(0, 1, self.root, rows)
        merged, _, _ = lapack.dtpmqrt(0, reflectors, factors, self.sides, sides, trans="T")
        return InformationFilter(root, merged)

    def decorrelated(self, columns: Ints) -> InformationFilter:
        """With the same estimates and variances, but these parameters independent of the rest."""
        others = np.setdiff1d(np.arange(len(self.root)), columns)
        root, sides = np.zeros_like(self.root), np.empty_like(self.sides)
        for kept, eliminated in ((columns, others), (others, columns)):
            last = InformationFilter.of(self.root[:, np.append(eliminated, kept)], self.sides)
            root[np.ix_(kept, kept)] = last.root[len(eliminated) :, len(eliminated) :]
            sides[kept] = last.sides[len(eliminated) :]
        return InformationFilter(root, sides)

    @property
    def estimate(self) -> Floats:
        return np.asarray(solve_triangular(self.root, self.sides[:, 0]), dtype=float)

    def spread(self, functions: Floats) -> Floats:
        """A root, (k, n), of the covariance that the filter claims for ``functions @ x``.

        Times ``sides``, it gives their estimates and then a root of their real covariance.
        """
        return np.asarray(solve_triangular(self.root, functions.T, trans="T").T, dtype=float)
