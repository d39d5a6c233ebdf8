"""Categorical columns, by the kernel of Racine and Li (2004).

A row counts in full toward a query of its own level, and with a weight λ between 0 and 1 toward
any other. So 0 fits each level apart and 1 pools them. The global line also gets a shift for each
level, so that pooling shares a curve's shape without forcing its height.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, cg

from .._storage import record
from .._typing import Floats, Indices
from .fitting import LocalFit
from .line import sigmoid_design
from .smoother import Prediction, Smoother

_MOST_DENSE = 500  # levels; a direct solve costs their cube


@record("levels")
@dataclass(frozen=True)
class Levels:
    columns: Indices  # of X, which hold each row's level as a number; -1 is a level never seen
    sizes: Indices  # how many levels each has
    weights: Floats  # λ for each
    shifts: Floats | None = None  # (responses, levels of all columns); None if there are none

    @classmethod
    def of(cls, levels: dict[int, Any], shifted: bool = True) -> "Levels | None":
        sizes = np.array([len(names) for names in levels.values()], np.intp)
        unshifted = cls(np.array(list(levels)), sizes, np.full(len(sizes), 0.3))
        return (unshifted.shifted() if shifted else unshifted) if levels else None

    def shifted(self) -> "Levels":
        """With shifts, which are yet to be fitted."""
        return replace(self, shifts=np.zeros((1, self.sizes.sum())))

    def blanked(self, X: Floats) -> Floats:
        """With these columns constant, so that a line leaves them out."""
        X = X.copy()
        X[:, self.columns] = 0.0
        return X

    def indicators(self, X: Floats) -> Any:
        """Sparse, (rows, levels of all columns)."""
        codes = X[:, self.columns].astype(np.intp)
        rows, which = np.nonzero(codes >= 0)
        places = codes[rows, which] + (np.cumsum(self.sizes) - self.sizes)[which]
        return csr_array((np.ones(len(rows)), (rows, places)), shape=(len(X), self.sizes.sum()))

    def fit_shifts(self, X: Floats, y: Floats, weights: Floats, design: Floats) -> Floats:
        """Least squares, with the ridge of a random-effects model.

        They are fitted beside the line's ``design`` and a few sigmoids in each of its columns,
        or curvature would count as noise in them.
        """
        design = sigmoid_design(design)
        influence = np.linalg.pinv((design * weights) @ design.T, 1e-10, hermitian=True) @ (
            design * weights
        )
        residuals = y - y @ influence.T @ design
        indicators = self.indicators(X)
        weighted = indicators * weights[:, None]
        solve = _solver(weighted.T @ indicators, design @ weighted, influence @ indicators)
        totals = residuals @ weighted
        counts = np.maximum(weights @ indicators, 1e-12)
        shifts = np.empty(totals.shape)
        for k, (total, residual) in enumerate(zip(totals, residuals, strict=True)):
            free = solve(1e-8, total)
            left = max(weights @ residual**2 - free @ total, 0.0)
            freedom = weights.sum() - len(counts)
            # With a level for each row, nothing tells the shifts from the noise.
            noise = left / freedom if freedom >= 1 else 4 * float(np.mean(residual**2))
            spread = max(free.var() - noise * np.mean(1 / np.maximum(counts, 1)) / 2, 0.01 * noise)
            shifts[k] = solve(noise / (spread or 1.0) + 1e-8, total)
        return shifts - (shifts @ counts / counts.sum())[:, None]

    def shift_leverage(self, rows: Floats, X: Floats) -> Floats:
        """The variance that the shifts pass on to an estimate at X, per unit of noise."""
        counts = np.maximum(self.indicators(rows).sum(axis=0), 1)
        others = np.repeat(self.weights, self.sizes) * (len(rows) - counts)
        return self.indicators(X) @ (others / (counts + others) / counts * (1 - counts / len(rows)))


def _solver(counts: Any, left: Floats, right: Floats) -> Callable[[float, Floats], Floats]:
    """Given a ridge, it solves with the sparse ``counts`` less the product of two thin matrices."""
    if (size := counts.shape[0]) <= _MOST_DENSE:
        gram = counts.toarray() - left.T @ right
        return lambda ridge, total: np.linalg.solve(gram + ridge * np.eye(size), total)

    def solve(ridge: float, total: Floats) -> Floats:
        ridge = max(ridge, 1e-3)
        product = LinearOperator(
            counts.shape, lambda x: counts @ x - (right @ x) @ left + ridge * x
        )
        return cg(product, total, M=diags_array(1 / (counts.diagonal() + ridge)), maxiter=200)[0]

    return solve


class LevelSmoother:
    """The fits of a `Smoother`, made for one combination of levels at a time.

    Queries carry their levels in their last columns.
    """

    def __init__(self, make: Callable[[Floats], Smoother], codes: Floats, weights: Floats) -> None:
        self.make = make
        self.codes = codes
        self.weights = weights

    def fit(self, y: Floats, queries: Floats, degree: int, **options: Any) -> LocalFit:
        parts = ((r, s.fit(y, at, degree, **options)) for r, s, at in self._cells(queries))
        return LocalFit._make(_joined(parts, len(queries)))

    def predict(self, y: Floats, queries: Floats, degree: int, **options: Any) -> Prediction:
        parts = ((r, s.predict(y, at, degree, **options)) for r, s, at in self._cells(queries))
        return Prediction._make(_joined(parts, len(queries)))

    def leave_out(self, y: Floats, degree: int, **options: Any) -> LocalFit:
        parts = (
            (rows, [array[..., rows] for array in s.leave_out(y, degree, rows=rows, **options)])
            for rows, s, _ in self._cells(self.codes)
        )
        return LocalFit._make(_joined(parts, len(self.codes)))

    def _cells(self, queries: Floats) -> Iterator[tuple[Indices, Smoother, Floats]]:
        points, codes = np.split(queries, [queries.shape[1] - len(self.weights)], axis=1)
        cells, places = np.unique(codes, axis=0, return_inverse=True)
        for k, cell in enumerate(cells):
            rows = np.flatnonzero(places.ravel() == k)
            weights = np.where((self.codes == cell) | (cell < 0), 1.0, self.weights).prod(axis=1)
            yield rows, self.make(weights), points[rows]


def _joined(parts: Iterator[tuple[Indices, Any]], count: int) -> list[Any]:
    joined: list[Any] = []
    for rows, arrays in parts:
        joined = joined or [np.empty((*a.shape[:-1], count), a.dtype) for a in arrays]
        for whole, array in zip(joined, arrays, strict=True):
            whole[..., rows] = array
    return joined
