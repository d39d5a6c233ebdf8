"""Least squares with autocorrelated errors (Cochrane and Orcutt)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh

from ..._typing import Floats, Indices, Mask

# The study behind these constants is `known_columns`.
_N_ROUNDS = 3
_ROWS_PER_TERM = 4  # with fewer, the terms are selected
_THIN, _CLEAR = 1e-3, 4.0  # an axis' variance, over the mean; and standard errors
_FEWEST_FOR_TREND = 12  # values
_TRENDING = 0.97  # a correlation with time
_LEAST_LEFT = 0.01  # of a column's standard deviation
_LEAST_PENALTY = 10.0


class Slopes(NamedTuple):
    values: Floats  # shrunk, if the evidence is weak
    criterion: float  # Schwarz's
    standardised: Floats  # not shrunk
    covariance: Floats  # of those
    n_rows: int
    scores: Floats  # squared t-statistics among the changes, which a wandering level cannot inflate

    @classmethod
    def fit(cls, table: Floats, values: Floats, first: int) -> "Slopes":
        """The rows before the ``first`` lack their lags."""
        spread = table.std(axis=0)
        spread = np.where(spread > 1e-12 * np.abs(table.mean(axis=0)), spread, np.inf)
        both = _detrended(np.column_stack([table / spread, values]))
        n_terms = len(spread)
        persistence = 1.0
        zeros = np.zeros(n_terms)
        found = cls(zeros, 0.0, zeros, np.eye(n_terms), 1, zeros)
        for round_ in range(_N_ROUNDS):
            rows = (both[1:] - persistence * both[:-1])[first:]
            rows = rows[~np.isnan(rows[:, -1])]
            count = len(rows)
            if count < 4:
                break
            rows -= rows.mean(axis=0)
            X = rows[:, :-1]
            y = rows[:, -1]
            if count < _ROWS_PER_TERM * n_terms:
                X = X * _selected(X, y)
            inverse, rank = _inverse(X, y)
            slopes = inverse @ (y @ X)
            explained = float(np.sum((X @ slopes) ** 2))
            noise = float(np.sum((y - X @ slopes) ** 2)) / (count - rank - 1) + 1e-20 * explained
            criterion = count * np.log(noise + 1e-300) + rank * np.log(count)
            # Shrink by one over the F statistic, which drops effects that chance could give.
            shrunk = slopes * max(1 - rank * noise / max(explained, 1e-300), 0)
            scores = found.scores if round_ else slopes**2 / (noise * np.diag(inverse) + 1e-100)
            found = cls(shrunk / spread, float(criterion), slopes, noise * inverse, count, scores)
            errors = both[:, -1] - both[:, :-1] @ shrunk
            errors = np.nan_to_num(errors - np.nanmean(errors))
            correlation = errors[1:] @ errors[:-1] / (np.sum(errors**2) + 1e-300)
            persistence = float(np.clip(correlation, 0, 1))
        return found

    def are_needed(self, places: Indices) -> bool:
        """Whether Wald's statistic for these slopes passes Schwarz's penalty."""
        inverse, rank = pinvh(self.covariance[np.ix_(places, places)], rtol=1e-13, return_rank=True)
        slopes = self.standardised[places]
        return bool(slopes @ inverse @ slopes > max(rank * np.log(self.n_rows), _LEAST_PENALTY))


def _detrended(table: Floats) -> Floats:
    """Less each column's line in time, if one is so near that line that it could take the trend.

    The columns have a variance of one, but for the last, which is the series.
    """
    is_seen = ~np.isnan(table[:, -1])
    if is_seen.sum() < _FEWEST_FOR_TREND:
        return table
    times = np.arange(len(table)) - np.flatnonzero(is_seen).mean()
    times /= times[is_seen].std()
    table = table - table[is_seen].mean(axis=0)
    slopes = times[is_seen] @ table[is_seen] / is_seen.sum()
    if np.abs(slopes[:-1]).max(initial=0) < _TRENDING:
        return table
    table -= np.outer(times, slopes)
    table[:, :-1] *= table[:, :-1].std(axis=0) > _LEAST_LEFT  # of a counter, only rounding is left
    return table


def _inverse(X: Floats, y: Floats) -> tuple[Floats, int]:
    """Of X'X, and its rank; without the axes where nearly equal columns cancel by chance."""
    variances, axes = np.linalg.eigh(X.T @ X)
    is_kept = variances > 1e-13 * variances[-1]
    explained = np.where(is_kept, (y @ X @ axes) ** 2, 0.0) / np.where(is_kept, variances, 1.0)
    noise = (y @ y - explained.sum()) / max(len(y) - is_kept.sum() - 1, 1)
    is_kept &= (variances > _THIN * variances.mean()) | (explained > _CLEAR**2 * noise)
    return axes[:, is_kept] / variances[is_kept] @ axes[:, is_kept].T, int(is_kept.sum())


def _selected(X: Floats, y: Floats) -> Mask:
    """Forward, while a term gains more than the best of so many would by chance."""
    count, n_terms = X.shape
    is_selected = np.zeros(n_terms, bool)
    for n_selected in range(1, (count - 1) // 2):
        squares = np.sum(X**2, axis=0) + 1e-9
        gains = (y @ X) ** 2 / squares * ~is_selected
        best = int(np.argmax(gains))
        noise = (y @ y - gains[best]) / (count - n_selected - 1)
        if gains[best] <= (2 + 2 * np.log(n_terms)) * noise:
            break
        is_selected[best] = True
        axis = X[:, best] / np.sqrt(squares[best])
        X = X - np.outer(axis, axis @ X)
        y = y - axis * (axis @ y)
    return is_selected
