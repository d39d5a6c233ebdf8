"""Columns as features without units: numbers standardised, and levels as indicators."""

from typing import NamedTuple

import numpy as np

from ..._smoothing import Sample
from ..._storage import record
from ..._typing import Floats, Indices

# Rarer levels get no indicator, and are told apart by their mean response alone.
_MOST_INDICATORS = 24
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

    @classmethod
    def of(cls, sample: Sample) -> "Features":
        rows = sample.numeric[sample.trimmed_weights > 0]
        low = rows.min(axis=0)
        high = rows.max(axis=0)
        numeric = np.flatnonzero(high - low > 1e-12 * np.abs(high))
        of_levels = {}
        if sample.levels is not None:
            for j, size in zip(sample.levels.columns.tolist(), sample.levels.sizes, strict=True):
                of_levels[j] = _level_features(sample, j, size)
        line = sample.line
        return cls(
            numeric,
            line.centre[numeric],
            line.spread[numeric],
            low[numeric],
            high[numeric],
            of_levels,
        )

    def __call__(self, X: Floats) -> Floats:
        """Of shape (rows, features)."""
        numbers = X[:, self.numeric] - self.centre
        numbers /= self.spread
        numbers.clip(-_FARTHEST, _FARTHEST, out=numbers)
        levels = [table[X[:, j].astype(np.intp)] for j, table in self.of_levels.items()]
        return np.hstack([numbers, *levels]) if levels else numbers

    def excess(self, X: Floats) -> Floats:
        """How many standard deviations each number lies beyond the range of the rows."""
        numbers = X[:, self.numeric]
        excess = (numbers - numbers.clip(self.low, self.high)) / self.spread
        return excess.clip(-_FARTHEST, _FARTHEST)

    def on_columns(self, metric: Floats, n_columns: int) -> Floats:
        """A metric on the features, as one on the columns of X.

        A categorical column gets the mean squared distance between two different levels.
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


def _level_features(sample: Sample, column: int, n_levels: int) -> Floats:
    codes = sample.X[:, column].astype(np.intp)
    counts = np.bincount(codes, sample.trimmed_weights, n_levels)
    shares = counts / counts.sum()
    # Levels as common as the first that is left out go too, so that their names decide nothing.
    cutoff_count = np.sort(counts)[-_MOST_INDICATORS - 1] if n_levels > _MOST_INDICATORS else 0.0
    frequent = np.flatnonzero((counts > cutoff_count) & (shares < 1))
    # Doubled, so that an even split in two has a standard deviation of one.
    table = 2 * ((np.arange(n_levels)[:, None] == frequent) - shares[frequent])
    if n_levels > _MOST_INDICATORS:
        centred = sample.y[0] - np.average(sample.y[0], weights=sample.trimmed_weights)
        means = np.bincount(codes, sample.trimmed_weights * centred, n_levels) / (counts + 1)
        table = np.column_stack([table, means / (np.sqrt(shares @ means**2) or 1.0)])
    return np.pad(table, ((0, 1), (0, 0)))
