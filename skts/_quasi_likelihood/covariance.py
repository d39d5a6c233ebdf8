"""Kernel estimates of a conditional covariance matrix, always positive definite.

The two-stage estimate is D C D. Each variance in D is smoothed on the one column
that drives it, and C, the covariance of the standardised residuals, on the few
columns that still matter. A *window* is such a set of columns with its bandwidth.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._bandwidth import is_clear_gain
from .._smoothing import Kernel, Smoother, some_rows
from .._typing import Floats, Indices

Window = tuple[Indices, Floats]

# The study behind these constants is `aql_efficiency`.
# Pseudo-observations at the pooled matrix.
_SHRINKAGE = 2.0
JITTER = 1e-8
_CUSHION = 0.25
# Candidate bandwidths, in standard deviations of the ranks, before the rate in n.
_FACTORS = (0.25, 0.4, 0.6, 0.9, 1.4, 2.2)
_ROWS_TO_CHOOSE = 2500
_MOST_COLUMNS = 2
# No single row may decide for or against a window, whose gain must be this clear.
MOST_GAIN, _CLEAR = 10.0, 1.0
_LARGEST_CORRELATION = 0.9
_LEAST_VARIANCE = 0.05
_NO_WINDOW: Window = np.empty(0, np.intp), np.empty(0)


def ranked(X: Floats, rows: Floats) -> Floats:
    """Mid-ranks of X among ``rows``, with a standard deviation of one."""
    ranks = np.empty_like(X)
    for j, column in enumerate(rows.T):
        values, counts = np.unique(column, return_counts=True)
        ranks[:, j] = np.interp(X[:, j], values, np.cumsum(counts) - counts / 2)
    return ranks * (12**0.5 / len(rows))


def outer(residuals: Floats) -> Floats:
    return residuals[:, :, None] * residuals[:, None]


@dataclass(frozen=True)
class CovarianceSmoother:
    """Local averages of outer products; ``queries=None`` means at the rows, held out."""

    X: Floats
    kernel: Kernel
    weights: Floats  # one on average
    places: Indices | None = None  # of each row given, among these distinct ones

    @classmethod
    def of(cls, X: Floats, kernel: Kernel, places: Indices | None) -> "CovarianceSmoother":
        """Copies of a row are merged, or each would stand in for the other when held out."""
        if places is None:
            return cls(X, kernel, np.ones(len(X)))
        _, first, counts = np.unique(places, return_index=True, return_counts=True)
        return cls(X[first], kernel, counts / counts.mean(), places)

    def _distinct(self, residuals: Floats) -> Floats:
        if self.places is None:
            return residuals
        return residuals[np.unique(self.places, return_index=True)[1]]

    def _pooled(self, products: Floats) -> Floats:
        return np.tensordot(self.weights, products, 1) / len(products)

    def _sums(
        self, products: Floats, window: Window, queries: Floats | None
    ) -> tuple[Floats, Floats]:
        columns, bandwidth = window
        values = np.vstack([np.ones(len(products)), products.reshape(len(products), -1).T])
        at = self.X if queries is None else queries
        smoother = Smoother(self.X[:, columns], bandwidth, self.kernel, weights=self.weights)
        sums = smoother.moments(values, at[:, columns])[0]
        return sums[0, :, None, None], sums[1:].T.reshape(len(at), *products.shape[1:])

    def average(
        self, products: Floats, window: Window, queries: Floats | None, strict: bool = False
    ) -> Floats:
        """A row's weight must not depend on its own error, or intervals undercover.

        Unless ``strict``, the row keeps the weight of an average other row, so that
        a huge bandwidth gives exactly the pooled matrix.
        """
        pooled = self._pooled(products)
        n_rows = len(products)
        if len(window[0]):
            mass, total = self._sums(products, window, queries)
        else:
            n_queries = n_rows if queries is None else len(queries)
            mass = np.full((n_queries, 1, 1), n_rows)
            total = n_rows * pooled
        if queries is None:
            row_weights = self.weights[:, None, None]
            mass = np.maximum(mass - row_weights, 0)
            total = total - row_weights * products
            # Put back the share of its own product that an average other row would have.
            share = mass * row_weights / np.maximum(n_rows - row_weights, 1e-12)
            total = total + (not strict) * share * (products - pooled)
        return (total + _SHRINKAGE * pooled) / (mass + _SHRINKAGE) + JITTER * np.eye(len(pooled))

    def losses(self, residuals: Floats, window: Window) -> Floats:
        """Each row's Gaussian loss, held out.

        Rows of next to no variance would favour a wide window only because it dilutes
        the shrinkage, so every product gets a share of the pooled matrix first.
        """
        products = outer(residuals)
        products += _CUSHION * self._pooled(products)
        covariances = self.average(products, window, None, strict=True)
        if residuals.shape[1] == 1:
            return (np.log(covariances) + products / covariances).ravel()
        ratios = np.linalg.solve(covariances, products)
        return np.linalg.slogdet(covariances)[1] + np.trace(ratios, axis1=1, axis2=2)

    def choose(
        self, residuals: Floats, columns: Indices, most: int, bandwidth: Floats | None
    ) -> Window:
        """Add columns while the loss clearly falls; ``bandwidth`` None is to be chosen too."""
        rows = some_rows(len(self.X), _ROWS_TO_CHOOSE)
        weights = self.weights[rows] / self.weights[rows].mean()
        few = CovarianceSmoother(self.X[rows], self.kernel, weights)
        residuals = residuals[rows]
        best = _NO_WINDOW
        current = few.losses(residuals, best)
        for count in range(1, min(most, len(columns)) + 1):
            sets = [np.append(best[0], j) for j in np.setdiff1d(columns, best[0])]
            if bandwidth is None:
                unit = np.full(count, len(rows) ** (-1 / (count + 4)) / self.kernel.std)
                options = [(subset, factor * unit) for subset in sets for factor in _FACTORS]
            else:
                options = [(subset, bandwidth[subset]) for subset in sets]
            losses = np.array([few.losses(residuals, window) for window in options])
            gains = np.clip(current - losses, -MOST_GAIN, MOST_GAIN)
            winner = int(np.argmax(gains @ weights))
            if bandwidth is None and not is_clear_gain(gains[winner], weights, z=_CLEAR):
                break
            best = options[winner]
            current = losses[winner]
        if bandwidth is not None:
            return best
        # From the rows that chose it to all of them, at the optimal rate n^(-1/(d + 4)).
        return best[0], best[1] * (len(rows) / len(self.X)) ** (1 / (len(best[0]) + 4))

    def plan(
        self, residuals: Floats, columns: Indices, method: str, bandwidth: Floats | None
    ) -> dict[str, Any]:
        """A window for each variance, and one for their joint correction."""
        residuals = self._distinct(residuals)
        n_series = residuals.shape[1]
        windows = [_NO_WINDOW] * n_series
        if method == "two_stage":
            windows = [
                self.choose(residuals[:, [i]], columns, 1, bandwidth) for i in range(n_series)
            ]
        if bandwidth is not None:
            return {"own": windows, "joint": (columns, bandwidth[columns])}
        standardised = residuals / self._stds(residuals, windows, None)
        return {"own": windows, "joint": self.choose(standardised, columns, _MOST_COLUMNS, None)}

    def _stds(self, residuals: Floats, windows: list[Window], queries: Floats | None) -> Floats:
        variances = [
            self.average(outer(residuals[:, [i]]), w, queries) for i, w in enumerate(windows)
        ]
        return np.sqrt(np.hstack(variances)[..., 0])

    def estimate(self, residuals: Floats, plan: dict[str, Any], queries: Floats | None) -> Floats:
        """Covariances, (queries, series, series), of residuals scaled to about one."""
        found = self._estimate(self._distinct(residuals), plan, queries)
        return found if queries is not None or self.places is None else found[self.places]

    def _estimate(self, residuals: Floats, plan: dict[str, Any], queries: Floats | None) -> Floats:
        if "joint" not in plan:
            return self._elementwise(residuals, plan["own"], self.X if queries is None else queries)
        at_rows = self._stds(residuals, plan["own"], None)
        stds = at_rows if queries is None else self._stds(residuals, plan["own"], queries)
        return outer(stds) * self.average(outer(residuals / at_rows), plan["joint"], queries)

    def _elementwise(self, residuals: Floats, windows: list[Window], queries: Floats) -> Floats:
        """The paper's (5) and (6), then repaired: they are seldom positive definite."""
        n_series = residuals.shape[1]
        pooled = self._pooled(outer(residuals))
        raw = np.empty((len(queries), n_series, n_series))
        for i, j in combinations_with_replacement(range(n_series), 2):
            parts = [windows[i]] if i == j else [windows[i], windows[j]]
            window = np.concatenate([w[0] for w in parts]), np.concatenate([w[1] for w in parts])
            products = residuals[:, i] * residuals[:, j]
            mass, total = self._sums(products[:, None, None], window, queries)
            raw[:, i, j] = raw[:, j, i] = ((total + 1e-10 * pooled[i, j]) / (mass + 1e-10)).ravel()
        floor = _LEAST_VARIANCE * np.diag(pooled) + JITTER
        stds = np.sqrt(np.maximum(np.diagonal(raw, 0, 1, 2), floor))
        correlations = np.clip(raw / outer(stds), -_LARGEST_CORRELATION, _LARGEST_CORRELATION)
        correlations[:, range(n_series), range(n_series)] = 1.0
        # Three series or more can still be indefinite: move towards no correlation.
        lowest_eigenvalue = np.linalg.eigvalsh(correlations)[:, :1, None]
        share = _LARGEST_CORRELATION / np.maximum(1 - lowest_eigenvalue, _LARGEST_CORRELATION)
        return outer(stds) * (share * correlations + (1 - share) * np.eye(n_series))
