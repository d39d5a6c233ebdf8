"""Cells as their regression on the rest of the row."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._smoothing import group_rows, midpoints, some_rows
from .._storage import record
from .._typing import Floats, Indices, Mask

Scored = tuple[tuple[int, Floats], ...]  # a column; and (2, knots), values and their scores

_N_ROUNDS = 3
_N_DRAWS = 6
_ROWS_TO_CHOOSE = 300
_RIDGE = 1e-3
_MOST_NUMBERS = 2_000_000
_YEARS = 1900, 2100
# The study behind these two is `blemished_tables`.
_SURPRISE = 5.0  # standard deviations
_ALIKE = 0.85  # a correlation


@record("filling")
class Filling(NamedTuple):
    """The mean and the covariance of the numeric columns; of a long-tailed one, of its scores."""

    columns: Indices
    mean: Floats
    std: Floats
    correlation: Floats
    low: Floats
    high: Floats
    scored: Scored = ()  # by place among these columns

    @classmethod
    def fit(cls, X: Floats, columns: Indices, scored: Scored = ()) -> "Filling":
        """Long tails go by their scores, unless their values do better, as in a sum's parts."""
        plain = cls._of(X, columns, ())
        if not scored:
            return plain
        scored = tuple((int(np.searchsorted(columns, j)), knots) for j, knots in scored)
        rows = X[some_rows(len(X), _ROWS_TO_CHOOSE)]
        return min(
            plain, cls._of(X, columns, scored), key=lambda fit: fit.error_in_scores(rows, scored)
        )

    @classmethod
    def _of(cls, X: Floats, columns: Indices, scored: Scored) -> "Filling":
        """With missing cells, by a few rounds of filling them and estimating again."""
        values = _mapped(X[:, columns], scored)
        is_missing = np.isnan(values)
        counts = np.maximum(len(X) - is_missing.sum(axis=0), 1)
        mean = np.where(is_missing, 0.0, values).sum(axis=0) / counts
        values = np.where(is_missing, mean, values)
        std = np.sqrt(np.sum((values - mean) ** 2, axis=0) / counts)
        std = np.where(std > 1e-12 * np.abs(mean), std, np.maximum(np.abs(mean), 1.0))
        given = np.where(is_missing, _mapped(values, scored, back=True), X[:, columns])
        limits = given.min(axis=0), given.max(axis=0)
        filling = cls(columns, mean, std, _correlation((values - mean) / std), *limits, scored)
        for _ in range(_N_ROUNDS if is_missing.any() else 0):
            values = _mapped(filling(X)[:, columns], scored)
            filling = filling._replace(correlation=_correlation((values - mean) / std))
        return filling

    def __call__(self, X: Floats) -> Floats:
        """A filled cell leaves the range of its column only with a column that is much like it."""
        is_missing = np.isnan(X[:, self.columns])
        rows = np.flatnonzero(is_missing.any(axis=1))
        if not len(rows):
            return X
        places = np.ix_(rows, self.columns)
        implied = self._cells(self._implied(X[places], is_missing[rows])[0])
        implied += self._excess(X[places], is_missing[rows])
        X = X.copy()
        X[places] = np.where(is_missing[rows], implied, X[places])
        return X

    def draws(self, X: Floats, is_unknown: Mask) -> Iterator[Floats]:
        """A few versions of the rows, with evenly spread values in their unknown cells."""
        values = X[:, self.columns]
        is_unknown = is_unknown[:, self.columns]
        mean, std = self._implied(values, is_unknown)
        excess = self._excess(values, is_unknown)
        normals = special.ndtri(midpoints(_N_DRAWS))
        for normal in normals / normals.std():
            # Neighbouring columns move apart, or their effects would all add up.
            drawn = mean + normal * std * (-1) ** np.cumsum(is_unknown, axis=1)
            version = X.copy()
            version[:, self.columns] = np.where(is_unknown, self._cells(drawn) + excess, values)
            yield version

    def continued(self, X: Floats, clocks: Indices) -> Floats:
        """With calendar columns that have started again put back where the others say they are.

        ``clocks`` only rose in the fit, so their slopes stand for time. In January, that would
        take a growing series back a year, although its lags or its year have gone on.
        """
        values = X[:, self.columns]
        spans = self.high - self.low
        is_clock = np.isin(self.columns, clocks)
        later = values.copy()
        has_restarted = np.zeros(len(X), bool)
        for j in np.flatnonzero(is_clock):
            # A clock beyond its range has gone on, as a counter does, and tells the time.
            is_unknown = is_clock & (values < self.high)
            is_unknown[:, j] = True
            implied, std = self._implied(values, is_unknown)
            implied = (implied + self._excess(values, is_unknown))[:, j]
            is_behind = implied - values[:, j] > np.maximum(_SURPRISE * std[:, j], spans[j] / 4)
            has_restarted |= is_behind & (implied > self.high[j] - spans[j] / 4)
            later[:, j] = np.maximum(implied, np.maximum(values[:, j], self.high[j]))
        is_year = (spans == 0) & (self.low >= _YEARS[0]) & (self.low <= _YEARS[1])
        has_restarted |= (values > self.high)[:, is_year].any(axis=1)
        X = X.copy()
        X[:, self.columns] = np.where(has_restarted[:, None], later, values)
        return X

    def error_in_scores(self, X: Floats, scored: Scored) -> float:
        """In the scores of these columns, if each in turn were missing."""
        total = 0.0
        for place, knots in scored:
            j = self.columns[place]
            filled = self(np.where(np.arange(X.shape[1]) == j, np.nan, X))
            errors = np.interp(filled[:, j], *knots) - np.interp(X[:, j], *knots)
            total += float(np.nansum(np.abs(errors)))
        return total

    def _cells(self, implied: Floats) -> Floats:
        return _mapped(implied, self.scored, back=True).clip(self.low, self.high)

    def _excess(self, values: Floats, is_unknown: Mask) -> Floats:
        """How far each unknown cell lies beyond its range: as far as the likest known one does."""
        spans = self.high - self.low
        beyond = (values - values.clip(self.low, self.high)) / (spans + (spans == 0))
        beyond[is_unknown] = 0.0
        excess = np.zeros(values.shape)
        for j in np.flatnonzero(is_unknown[beyond.any(axis=1)].any(axis=0)):
            rows = np.flatnonzero(is_unknown[:, j])
            likeness = np.where(is_unknown[rows], 0.0, np.abs(self.correlation[j]))
            likest = likeness.argmax(axis=1)
            signs = np.sign(self.correlation[j, likest]) * (likeness.max(axis=1) > _ALIKE)
            excess[rows, j] = signs * beyond[rows, likest] * spans[j]
        return excess

    def _implied(self, values: Floats, is_unknown: Mask) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the unknown cells or scores, given the others."""
        # A chance correlation with a cell far beyond its range would decide the whole row.
        values = _mapped(values.clip(self.low, self.high), self.scored)
        precision = np.linalg.inv(self.correlation)
        known = np.where(is_unknown, 0.0, (values - self.mean) / self.std)
        pulls = known @ precision
        means, variances = np.zeros((2, *values.shape))
        counts = is_unknown.sum(axis=1)
        # Rows with as many unknown cells are solved together, whichever cells those are.
        for count in np.unique(counts[counts > 0]).tolist():
            alike = np.flatnonzero(counts == count)
            for rows in np.array_split(alike, 1 + len(alike) * count**2 // _MOST_NUMBERS):
                cells = np.nonzero(is_unknown[rows])[1].reshape(-1, count)
                first, patterns = group_rows(cells.astype(float))
                inverses = np.linalg.inv(precision[cells[first, :, None], cells[first, None]])
                places = rows[:, None], cells
                means[places] = -np.einsum("rab,rb->ra", inverses[patterns], pulls[places])
                variances[places] = np.einsum("paa->pa", inverses)[patterns]
        return self.mean + self.std * means, self.std * np.sqrt(variances)


def _mapped(values: Floats, scored: Scored, back: bool = False) -> Floats:
    """To the scores of the long-tailed columns, or from them."""
    values = values.copy()
    for j, knots in scored:
        values[:, j] = np.interp(values[:, j], *(knots[::-1] if back else knots))
    return values


def _correlation(standardised: Floats) -> Floats:
    """Shrunk, so that it can be inverted and few rows do not overfit it."""
    n_rows, n_columns = standardised.shape
    share = min(_RIDGE + n_columns / n_rows, 1.0)
    products = standardised.T @ standardised / n_rows
    return (1 - share) * products + share * np.eye(n_columns)
