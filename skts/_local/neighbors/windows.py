"""Ridge regressions on the rows nearest to each query."""

from typing import NamedTuple

import numpy as np

from ..._smoothing import Kernel, Nearby, Nearest, monomials
from ..._storage import record
from ..._typing import Floats

# Squares and cubes are taken along so many of the metric's leading axes, by degree.
_CURVED_AXES = {2: 6, 3: 4}
_CURVE_RIDGE = 0.03  # on offsets in radii of the window; study: `speed_four_columns`
_LEAST_SHRINKAGE = 1e-7  # keeps a window with a constant column solvable


@record("metric")
class Metric(NamedTuple):
    """How far apart rows are, and how freely a local slope departs from the line's."""

    matrix: Floats  # features times this are *points*, whose distance is Euclid's
    ridge: Floats  # the penalty on the features' slopes, as a quadratic form

    def rescaled(self, logs: Floats) -> "Metric":
        """With each feature's scale changed, given (2, features) logarithms: matrix, then ridge."""
        of_matrix, of_ridge = np.exp(logs)
        return Metric(of_matrix[:, None] * self.matrix, np.outer(of_ridge, of_ridge) * self.ridge)


class Windows:
    """Rows placed in a metric, and polynomials fitted to the nearest of them."""

    def __init__(
        self,
        features: Floats,
        y: Floats,
        weights: Floats | None,
        metric: Metric,
        kernel: Kernel,
        degree: int = 1,
        n_jobs: int | None = None,
    ) -> None:
        self.points = features @ metric.matrix
        self.y = np.ascontiguousarray(y.T)
        self.weights = weights
        self.kernel = kernel
        self.degree = degree
        self.nearest = Nearest(self.points, n_jobs)
        self.ridge = _CURVE_RIDGE * np.eye(terms(self.points[:1, None], 1.0, degree).shape[-1])
        self.ridge[0, 0] = 1.0
        if degree:
            slopes = slice(1, 1 + len(metric.ridge))
            self.ridge[slopes, slopes] = metric.matrix.T @ metric.ridge @ metric.matrix
        self._padded = np.column_stack([np.ones(len(features)), self.points])

    def design(self, centres: Floats, nearby: Nearby) -> Floats:
        """Around some points, of shape (queries, rows, terms)."""
        if self.degree != 1:
            offsets = self.points.take(nearby.rows, axis=0) - centres[:, None]
            return terms(offsets, nearby.squared_radius, self.degree)
        # The same for a plane, without the copy that adds the column of ones.
        design = self._padded.take(nearby.rows, axis=0)
        design -= np.column_stack([np.zeros(len(centres)), centres])[:, None]
        return design

    def row_weights(self, nearby: Nearby) -> Floats:
        """The kernel averages one over a window, so that a shrinkage counts rows."""
        weights = nearby.weights(self.kernel)
        weights /= weights.mean(axis=1, keepdims=True)
        return weights if self.weights is None else weights * self.weights[nearby.rows]

    def equations(self, design: Floats, weights: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Each window's Gram matrix and right-hand sides."""
        weighted = (design * weights[..., None]).mT
        return weighted @ design, weighted @ y

    def solve(self, gram: Floats, right: Floats, shrinkage: float) -> Floats:
        """Coefficients, of shape (queries, terms, responses)."""
        return np.linalg.solve(
            gram + np.clip(shrinkage, _LEAST_SHRINKAGE, 1e100) * self.ridge, right
        )

    def fit(self, centres: Floats, nearby: Nearby, shrinkages: Floats) -> Floats:
        """Coefficients, of shape (shrinkages, queries, terms, responses)."""
        design = self.design(centres, nearby)
        y = self.y.take(nearby.rows, axis=0)
        gram, right = self.equations(design, self.row_weights(nearby), y)
        return np.array([self.solve(gram, right, shrinkage) for shrinkage in shrinkages])


def terms(offsets: Floats, squared_radius: Floats | float, degree: int) -> Floats:
    """A polynomial's terms at offsets from a window's centre, on the last axis."""
    parts = [np.ones_like(offsets[..., :1])]
    if degree:
        parts.append(offsets)
    if degree > 1:
        leading = np.moveaxis(offsets[..., : _CURVED_AXES[degree]], -1, 0)
        curves = monomials(leading / np.sqrt(squared_radius), degree)[1 + len(leading) :]
        parts.append(np.moveaxis(curves, 0, -1))
    return np.concatenate(parts, axis=-1)
