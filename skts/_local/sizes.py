"""Weights for rows of unlike size: one over the size of their errors, as Fan and Yao smooth it.

The size is a function of a rough fit: the line, and each level's mean. One over the variance would
be efficient if the model were exact, but it neglects the large rows, which decide the RMSE.
"""

from typing import NamedTuple

import numpy as np

from .._bandwidth import folds
from .._smoothing import Line, Sample, some_rows
from .._storage import record
from .._typing import Floats, Indices

# The study behind these constants is `feature_tables`.
_N_BINS, _FEWEST_IN_BIN = 12, 30
_MOST_ROWS = 5000
_ROWS_PER_LEVEL = 15
_N_ROUNDS = 2
# A line shows less of the weights' gain than a flexible fit does, and none of their cost.
_POWERS, _HANDICAPS = (0.0, 0.6, 1.0), np.array([1.02, 1.0, 1.05])
_MOST_COST = 1.03  # times the RMSE without weights
UNLIKE = 10.0  # such a ratio of sizes calls for weights in any model
_LEAST_RATIO = 2.0  # of the largest size to the least, for weights to be worth a try
_LEAST_SHARE = 0.01  # of the mean size; rows that are fitted exactly must not take all the weight


@record("rough fit")
class _Rough(NamedTuple):
    means: dict[int, Floats]  # of a category's levels; last, zero for a new one
    line: Line

    @classmethod
    def fit(cls, sample: Sample, rows: Indices | slice, weights: Floats) -> "_Rough":
        X = sample.numeric[rows]
        y = sample.y[0, rows]
        line = Line.fit(X, y[None], weights)
        means = {}
        left = y - line(X)[0]
        levels = sample.levels
        for j, size in zip(levels.columns.tolist(), levels.sizes, strict=True) if levels else ():
            if size * _ROWS_PER_LEVEL <= len(sample.X):
                codes = sample.X[rows, j].astype(np.intp)
                counts = np.bincount(codes, weights, size + 1)
                means[j] = np.bincount(codes, weights * left, size + 1) / (counts + 1e-300)
                left = left - means[j][codes]
        return cls(means, line)

    def __call__(self, X: Floats) -> Floats:
        of_levels = (means[X[:, j].astype(np.intp)] for j, means in self.means.items())
        return sum(of_levels, self.line(X)[0])


@record("error sizes")
class Sizes(NamedTuple):
    rough: _Rough
    knots: Floats  # (2, bins): values of that fit, and the mean absolute error there
    power: float = 1.0  # a row's weight is one over its size to this power

    @classmethod
    def fit(cls, sample: Sample, least_ratio: float = _LEAST_RATIO) -> "Sizes | None":
        """None if the errors are of one size, or if held-out rows do better without weights."""
        kept = np.flatnonzero(sample.trimmed_weights)
        n_bins = min(len(kept) // _FEWEST_IN_BIN, _N_BINS)
        if len(sample.y) > 1 or n_bins < 3 or sample.is_explained:
            return None
        few = sample.subset(kept[some_rows(len(kept), _MOST_ROWS)])
        sizes = None
        for _ in range(_N_ROUNDS):  # the first line is poor among the small rows
            rough = _Rough.fit(few, slice(None), row_weights(few, sizes))
            sizes = cls(rough, _knots(rough(few.X), few.y[0], n_bins))
        assert sizes is not None
        if sizes.knots[1].max() < least_ratio * sizes.knots[1].min():
            return None
        # The weights that gain most in the small rows' error, for what they cost in squared error.
        options = [sizes._replace(power=power) for power in _POWERS]
        errors = np.array([_held_out_errors(few, option) for option in options])
        relative = np.abs(errors) @ (few.trimmed_weights / sizes(few.X))
        plain = np.sqrt(errors**2 @ few.trimmed_weights)
        losses = np.where(plain > _MOST_COST * plain[0], np.inf, relative * plain * _HANDICAPS)
        best = options[np.argmin(losses)]
        return best if best.power else None

    def __call__(self, X: Floats) -> Floats:
        return np.interp(self.rough(X), *self.knots)


def row_weights(sample: Sample, sizes: Sizes | None) -> Floats:
    """The sample's own over the sizes, with the same sum."""
    if sizes is None:
        return sample.trimmed_weights
    weights = sample.trimmed_weights / sizes(sample.X) ** sizes.power
    return weights * sample.trimmed_weights.sum() / weights.sum()


def _held_out_errors(sample: Sample, sizes: Sizes | None) -> Floats:
    weights = row_weights(sample, sizes)
    errors = sample.y[0].copy()
    for rest, held in folds(np.arange(len(errors)), sample.gap):
        errors[held] -= _Rough.fit(sample, rest, weights[rest])(sample.X[held])
    return errors


def _knots(fitted: Floats, y: Floats, n_bins: int) -> Floats:
    order = np.argsort(fitted, kind="stable")
    pairs = np.array([fitted, y - fitted])[:, order]
    # Bins of one size that mirror each other, so that the sign of y decides nothing.
    size = len(y) // n_bins
    places = np.linspace(0, len(y) - size, n_bins)
    starts = np.where(places < places[-1] / 2, np.floor(places), np.ceil(places)).astype(np.intp)
    values, errors = pairs[:, starts[:, None] + np.arange(size)]
    values = values.mean(axis=1)
    errors = np.abs(errors - np.median(errors, axis=1, keepdims=True))
    # A few spikes are no reason to discount the rows beside them.
    sizes = np.minimum(errors, np.quantile(errors, 0.9, axis=1, keepdims=True)).mean(axis=1)
    return np.array([values, np.maximum(sizes, _LEAST_SHARE * sizes.mean())])
