"""The global least-squares line, which also finds the columns that are redundant."""

from typing import NamedTuple

import numpy as np

from .._storage import record
from .._typing import Floats, Indices
from .sums import EPSILON

# A column is redundant if the earlier ones leave less than this share of its variance.
_REDUNDANT = 1e-12
_CHUNK_SIZE = 32_768
_MOST_KNOTS = 8  # study: `category_errors`


@record("line")
class Line(NamedTuple):
    """A linear function for each response, and the columns that it could tell apart."""

    centre: Floats  # (axes,)
    intercept: Floats  # (responses,)
    slopes: Floats  # (responses, axes)
    spread: Floats  # (axes,) standard deviations; 1 for a constant column
    columns: Indices  # neither constant nor a combination of earlier columns

    @classmethod
    def fit(
        cls, X: Floats, y: Floats, weights: Floats | None, flat: bool = False, ridge: float = 0.0
    ) -> "Line":
        """Weighted least squares, of least norm in standardised columns.

        ``ridge`` is added to their variances.
        """
        table = np.empty((X.shape[1] + len(y), min(len(X), _CHUNK_SIZE)))
        n_axes = X.shape[1]
        total = len(X) if weights is None else weights.sum()
        # Sums are taken about a typical row, so that a large offset cancels nothing.
        step = max(len(X) // 32, 1)
        origin = np.sort(np.vstack([X[::step].T, y[:, ::step]]))[:, len(X[::step]) // 2]
        means = np.zeros(len(table))
        products = np.zeros((n_axes, len(table)))
        for start in range(0, len(X), _CHUNK_SIZE):
            rows = slice(start, start + _CHUNK_SIZE)
            chunk = table[:, : len(X[rows])]
            np.subtract(X[rows].T, origin[:n_axes, None], out=chunk[:n_axes])
            np.subtract(y[:, rows], origin[n_axes:, None], out=chunk[n_axes:])
            weighted = chunk if weights is None else chunk * weights[rows]
            means += weighted.sum(axis=1) / total
            products += np.einsum("ai,bi->ab", weighted[:n_axes], chunk) / total
        products -= np.outer(means[:n_axes], means)
        means += origin

        spread = np.sqrt(np.maximum(np.diag(products), 0.0))
        varies = spread > 4 * EPSILON * np.abs(means[:n_axes])
        spread = np.where(varies, spread, 1.0)
        scale = varies / spread
        correlation = products[:, :n_axes] * np.outer(scale, scale)
        inverse = np.linalg.pinv(
            correlation + ridge * np.eye(n_axes), _REDUNDANT / n_axes, hermitian=True
        )
        slopes = (products[:, n_axes:].T * scale) @ inverse * (scale * (not flat))
        return cls(means[:n_axes], means[n_axes:], slopes, spread, _independent(correlation))

    def __call__(self, X: Floats) -> Floats:
        centred = (X - self.centre).T
        is_single = self.slopes.size == 1  # in place, since a product with one term is slow
        values = (
            np.multiply(centred, self.slopes, out=centred) if is_single else self.slopes @ centred
        )
        values += self.intercept[:, None]
        return values

    def active(self, X: Floats) -> Floats:
        """The columns that are smoothed over; one column of zeros if there are none."""
        if len(self.columns) == X.shape[-1]:
            return X
        return X[..., self.columns] if len(self.columns) else np.zeros((*X.shape[:-1], 1))

    def active_scale(self, per_column: Floats) -> Floats:
        return per_column[self.columns if len(self.columns) else [0]]


def sigmoid_design(design: Floats) -> Floats:
    """A line's standardised (terms, rows) design, and a few sigmoids in each of its columns."""
    n_knots = min(design.shape[1] // (20 * len(design)), _MOST_KNOTS)
    knots = np.quantile(design[1:], (np.arange(n_knots) + 0.5) / max(n_knots, 1), axis=1)
    offsets = (
        x - np.unique(column_knots)[:, None]
        for x, column_knots in zip(design[1:], knots.T, strict=True)
    )
    return np.vstack([design, *(np.tanh(n_knots / 3 * offset) for offset in offsets)])


def _independent(correlation: Floats) -> Indices:
    remaining = correlation.copy()
    kept = []
    for j in range(len(remaining)):
        if remaining[j, j] > _REDUNDANT:
            kept.append(j)
            remaining -= np.outer(remaining[j], remaining[j] / remaining[j, j])
    return np.array(kept, np.intp)
