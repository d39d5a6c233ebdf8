"""A curve in each column that adds to the line, and a slope in its rank that multiplies it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from ...._smoothing import most_telling
from ...._storage import record
from ...._typing import Floats, Indices
from .inputs import Cells, Inputs, Sums

# The study behind these constants is `feature_tables`.
_MOST_COLUMNS = 14
_RAMPS_IN_ALL, _FEWEST_RAMPS, _MOST_RAMPS = 120, 10, 30
_SMOOTHNESS = 0.2  # of a column's range, over which its slopes are taken to be alike
_FACTORS = (1e6, 1000.0, 100.0, 20.0, 4.0, 1.0)
_N_ROUNDS = 3
_LEAST_SHARE = 0.01  # of the curves' mean variance
_CHUNK_SIZE = 2048


@record("curves")
class Curves(NamedTuple):
    columns: Indices = np.empty(0, np.intp)  # among the numbers
    penalties: Floats = np.empty(0)
    coefficients: Floats = np.empty(0)  # (terms, responses)

    def tuned(self, inputs: Inputs, y: Floats, weights: Floats, cells: Cells) -> "Curves":
        """``y`` is (rows, responses), each with a mean square of about one."""
        columns = most_telling(inputs.ranks, np.vstack([y.T, y.T * inputs.fitted]), _MOST_COLUMNS)
        curves = Curves(columns)
        parts = (np.flatnonzero(cells.of_rows == k) for k in range(cells.n_cells))
        found = [curves._sums(inputs.take(rows), y[rows], weights[rows]) for rows in parts]
        sums = Sums._make(map(np.array, zip(*found, strict=True)))
        whole = sums.combined(np.ones(cells.n_cells))
        count = len(curves.columns)
        groups = np.arange(2 * count).repeat(np.repeat([curves.n_ramps, 1], count))
        penalties = _penalties(whole, groups, float(weights @ np.mean(y**2, axis=1)), len(y))

        # That estimate takes the rows for independent, so held-out blocks of time rescale it.
        fitted = sums.combined(cells.is_fitted)
        held = sums.combined(cells.is_held)
        best = min(_FACTORS, key=lambda factor: held.loss(fitted.solved(factor * penalties)))
        return Curves(curves.columns, best * penalties, whole.solved(best * penalties))

    @property
    def n_ramps(self) -> int:
        """Of each curve."""
        return min(max(_RAMPS_IN_ALL // max(len(self.columns), 1), _FEWEST_RAMPS), _MOST_RAMPS)

    def refitted(self, inputs: Inputs, y: Floats, weights: Floats, stiffness: float) -> "Curves":
        penalties = stiffness * self.penalties
        return self._replace(coefficients=self._sums(inputs, y, weights).solved(penalties))

    def __call__(self, inputs: Inputs) -> Floats:
        coefficients = self._mixing(inputs) @ self.coefficients
        chunks = (inputs.take(rows) for rows in _chunks(len(inputs.X)))
        return np.vstack([self._design(chunk).T @ coefficients for chunk in chunks])

    def _design(self, inputs: Inputs) -> Floats:
        """Of shape (terms, rows): the line's terms, ramps, and ranks times the fit so far."""
        ranks = inputs.ranks.T[self.columns]
        products = (ranks - 0.5) * inputs.fitted
        ones = np.ones(len(inputs.fitted))
        return np.vstack([ones, inputs.linear.T, _ramps(ranks, self.n_ramps), products])

    def _mixing(self, inputs: Inputs) -> Floats:
        """From independent coefficients to the ramps' correlated slopes."""
        first = 1 + inputs.linear.shape[1]
        count = len(self.columns)
        places = np.arange(self.n_ramps) / self.n_ramps
        root = np.linalg.cholesky(np.exp(-np.abs(places[:, None] - places) / _SMOOTHNESS))
        mixing = np.eye(first + count * (self.n_ramps + 1))
        ramps = slice(first, first + count * self.n_ramps)
        mixing[ramps, ramps] = np.kron(np.eye(count), root)
        return mixing

    def _sums(self, inputs: Inputs, y: Floats, weights: Floats) -> Sums:
        gram = right = np.zeros(())
        roots = np.sqrt(weights)
        for rows in _chunks(len(y)):
            design = self._design(inputs.take(rows))
            design *= roots[rows]
            gram = gram + design @ design.T
            right = right + design @ (roots[rows, None] * y[rows])
        mixing = self._mixing(inputs)
        return Sums(mixing.T @ gram @ mixing, mixing.T @ right)


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK_SIZE) for start in range(0, count, _CHUNK_SIZE)]


def _ramps(ranks: Floats, count: int) -> Floats:
    """For each column, so many rises from -1/2 to 1/2, one after another."""
    ramps = count * ranks[:, None] - (np.arange(count)[:, None] + 0.5)
    return ramps.clip(-0.5, 0.5, out=ramps).reshape(-1, ranks.shape[1])


def _penalties(whole: Sums, groups: Indices, total: float, n_rows: int) -> Floats:
    """The noise over the variance of each group's coefficients, by MacKay's (1992) iteration."""
    n_linear = len(whole.gram) - len(groups)
    penalties = np.append(np.full(n_linear, 1e-2), np.full(len(groups), 30.0))
    for _ in range(_N_ROUNDS if len(groups) else 0):
        factor = cho_factor(whole.gram + np.diag(penalties), check_finite=False)
        coefficients = cho_solve(factor, whole.right, check_finite=False)
        used = 1 - penalties * np.diag(lapack.dpotri(factor[0])[0])  # degrees of freedom
        left = total + whole.loss(coefficients) / coefficients.shape[1]
        noise = max(left, 1e-6 * total, 1e-100) / max(n_rows - used.sum(), 1)
        squares = np.bincount(groups, np.mean(coefficients[n_linear:] ** 2, axis=1))
        variances = squares / (np.bincount(groups, used[n_linear:]) + 1e-3)
        variances += _LEAST_SHARE * variances.mean() + 1e-6 * noise
        penalties[n_linear:] = np.maximum(noise / variances, 1e-3)[groups]
    return penalties
