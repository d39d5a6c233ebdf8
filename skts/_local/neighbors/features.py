"""Columns as features without units: numbers by their rank and size, and levels as indicators."""

from typing import NamedTuple

import numpy as np

from ..._smoothing import Sample, some_rows
from ..._storage import record
from ..._typing import Floats, Indices

# The study behind these constants is `feature_tables`.
_MOST_INDICATORS = 24  # of all categories together; those with the fewest levels come first
_RANK_SHARE = 0.5
_QUANTILES = np.linspace(0, 1, 41)
_MOST_ROWS = 4000
_MARGIN = 0.3  # a feature is held at so many standard deviations beyond its range
_FARTHEST = 1e4  # standard deviations; powers of a larger distance could overflow


@record("features")
class Features(NamedTuple):
    numeric: Indices  # the columns of X that vary
    centre: Floats
    spread: Floats
    low: Floats  # the range of the rows, in the units of X
    high: Floats
    # For each categorical column, each level's features; last, zeros for a level never seen.
    of_levels: dict[int, Floats]
    # For each numeric column, some values and their features. Without them it is standardised.
    knots: list[Floats] | None = None

    @classmethod
    def of(cls, sample: Sample) -> "Features":
        rows = sample.numeric[sample.trimmed_weights > 0]
        low = rows.min(axis=0)
        high = rows.max(axis=0)
        numeric = np.flatnonzero(high - low > 1e-12 * np.abs(high))
        centre = sample.line.centre[numeric]
        spread = sample.line.spread[numeric]
        return cls(numeric, centre, spread, low[numeric], high[numeric], _indicators(sample))

    def by_rank(self, X: Floats) -> "Features":
        """Partly by rank among these rows, so that a long tail does not crowd the rest together."""
        rows = X[some_rows(len(X), _MOST_ROWS)][:, self.numeric].clip(self.low, self.high)
        parts = zip(rows.T, self.low, self.high, self.spread, strict=True)
        return self._replace(knots=[_knots(*part) for part in parts])

    def of_first(self, n_columns: int) -> "Features":
        """Without the numbers of later columns."""
        count = int(np.sum(self.numeric < n_columns))
        names = "numeric", "centre", "spread", "low", "high", "knots"
        return self._replace(**{name: getattr(self, name)[:count] for name in names})

    def __call__(self, X: Floats) -> Floats:
        """Of shape (rows, features)."""
        if self.knots is None:
            numbers = self.standardised(X)
        else:
            pairs = zip(self.numeric, self.knots, strict=True)
            numbers = np.reshape([np.interp(X[:, j], *knots) for j, knots in pairs], (-1, len(X))).T
        levels = [table[X[:, j].astype(np.intp)] for j, table in self.of_levels.items()]
        return np.hstack([numbers, *levels])

    def steps(self, column: int, x: Floats, rise: float) -> Floats:
        """How far a column moves while its feature rises by so much; short where rows crowd."""
        if self.knots is None or column not in self.numeric:
            return np.full(len(x), np.inf)
        values, scores = self.knots[int(np.searchsorted(self.numeric, column))]
        at = np.interp(x, values, scores)
        return np.interp(at + rise / 2, scores, values) - np.interp(at - rise / 2, scores, values)

    def standardised(self, X: Floats) -> Floats:
        return ((X[:, self.numeric] - self.centre) / self.spread).clip(-_FARTHEST, _FARTHEST)

    def held(self, X: Floats) -> Floats:
        """The standardised numbers, which stop a little beyond their range."""
        margin = _MARGIN * self.spread
        numbers = X[:, self.numeric].clip(self.low - margin, self.high + margin)
        return (numbers - self.centre) / self.spread

    def excess(self, X: Floats) -> Floats:
        """How many standard deviations each number lies beyond the range of the rows."""
        numbers = X[:, self.numeric]
        excess = (numbers - numbers.clip(self.low, self.high)) / self.spread
        return excess.clip(-_FARTHEST, _FARTHEST)

    def on_columns(self, metric: Floats, n_columns: int) -> Floats:
        """A metric on the features, as one on the columns of X.

        A number's feature is taken to rise by one for each standard deviation. A categorical
        column gets the mean squared distance between two different levels.
        """
        result = np.zeros((n_columns, n_columns))
        start = len(self.numeric)
        units = np.outer(self.spread, self.spread)
        result[np.ix_(self.numeric, self.numeric)] = metric[:start, :start] / units
        for j, table in self.of_levels.items():
            places = slice(start, start + table.shape[1])
            centred = table[:-1] - table[:-1].mean(axis=0)
            squares = np.sum(centred @ metric[places, places] * centred)
            result[j, j] = 2 * squares / max(len(centred) - 1, 1)
            start = places.stop
        return result


def _knots(x: Floats, low: float, high: float, spread: float) -> Floats:
    """Of shape (2, knots): values of a column, and its feature there."""
    x = np.sort(x)
    quantiles = np.interp(_QUANTILES * (len(x) - 1), np.arange(len(x)), x)
    quantiles[[0, -1]] = low, high
    values, places = np.unique(quantiles, return_inverse=True)
    ranks = np.bincount(places, _QUANTILES) / np.bincount(places)  # tied values share theirs
    by_rank = np.interp(x, values, ranks)
    scores = _RANK_SHARE * ranks / (by_rank.std() or 1.0)
    scores += (1 - _RANK_SHARE) * (values - low) / spread
    at_rows = np.interp(x, values, scores)
    scores = (scores - at_rows.mean()) / (at_rows.std() or np.ptp(scores))
    margins = _MARGIN * np.array([[spread], [1 - _RANK_SHARE]])
    knots = np.array([values, scores])
    return np.hstack([knots[:, :1] - margins, knots, knots[:, -1:] + margins])


def _indicators(sample: Sample) -> dict[int, Floats]:
    if (levels := sample.levels) is None:
        return {}
    found = {}
    for j, size in zip(levels.columns.tolist(), levels.sizes, strict=True):
        if levels.sizes[levels.sizes <= size].sum() > _MOST_INDICATORS:
            continue
        counts = np.bincount(sample.X[:, j].astype(np.intp), sample.trimmed_weights, size)
        shares = counts / counts.sum()
        seen = np.flatnonzero((shares > 0) & (shares < 1))
        # Doubled, so that an even split in two has a standard deviation of one.
        table = 2 * ((np.arange(size)[:, None] == seen) - shares[seen])
        found[j] = np.pad(table, ((0, 1), (0, 0)))
    return found
