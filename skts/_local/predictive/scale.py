"""The size of the errors, as a product of one factor for each column and one for the mean.

It is a gamma regression of the absolute errors, with a log link, on a few ramps in each column.
Absolute errors are steadier than squares, and a ramp ends with the data, so no factor runs away.
"""

from typing import NamedTuple

import numpy as np

from ..._bandwidth import folds
from ..._smoothing import Sample, most_telling
from ..._typing import Floats, Indices
from ..neighbors.features import Features

# The studies behind these constants are `table_intervals` and `quantile_losses`.
_KNOTS = np.array([0.0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.0])  # as quantiles
_FEWEST_BEYOND = 20  # rows between a knot and the end; fewer let a tail wag
_RIDGES = np.array([3.0, 25.0, 200.0, 1e5])
_MOST_FEATURES = 20
_N_STEPS = 7
_FIRST_STEPS = 3  # under one ridge for all, to learn which features matter
_LEAST_RELEVANCE = 0.1
_STEP = 0.8
_LARGEST_RATIO = 10.0  # of an error to its scale, as far as a step heeds it
_TEMPERATURE = 2.0


class Scale(NamedTuple):
    features: Features
    knots: list[Floats]  # for each feature
    coefficients: Floats
    unit: float  # the mean absolute error

    @classmethod
    def fit(cls, sample: Sample, errors: Floats, rows: Indices) -> tuple["Scale", Floats]:
        """The scale, and its held-out value at ``rows``, which may repeat."""
        features = Features.of(sample)
        columns = features(sample.X[rows]).T
        beyond = len(rows) * np.minimum(_KNOTS, 1 - _KNOTS)
        shares = _KNOTS[(beyond == 0) | (beyond >= _FEWEST_BEYOND)]
        unit = max(np.abs(errors[rows]).mean(), 1e-12 * np.abs(sample.y).max(), 1e-150)
        sizes = np.abs(errors[rows]) / unit
        telling = most_telling(columns.T, np.sqrt(sizes)[None], _MOST_FEATURES)
        # One knot gives a feature no ramp.
        knots = [
            np.unique(np.quantile(x, shares, method="nearest")) if j in telling else x[:1]
            for j, x in enumerate(columns)
        ]
        design = _ramps(columns, knots)

        # Every fold and ridge is fitted at once; the last "fold" is all the rows.
        splits = list(folds(rows, sample.gap))
        is_fitted = np.ones((len(splits) + 1, 1, len(rows)))
        for in_fold, (fitted, _) in zip(is_fitted, splits, strict=False):
            in_fold[0] = np.bincount(fitted, minlength=len(rows))
        ridges = np.outer(_RIDGES, np.arange(len(design)) > 0) * np.ones((len(is_fitted), 1, 1))
        grams = np.array([(design * in_fold) @ design.T for in_fold in is_fitted])
        owners = np.repeat(np.arange(len(knots) + 1), [1, *(len(each) - 1 for each in knots)])
        penalties = ridges + 1e-6
        coefficients = np.zeros(ridges.shape)
        for step in range(_N_STEPS):  # Fisher's scoring, whose matrix depends on the ridge alone
            if step == _FIRST_STEPS:
                penalties = ridges / _relevance(coefficients, design, owners) + 1e-6
            if step in (0, _FIRST_STEPS):
                inverses = np.linalg.inv(
                    grams[:, None] + penalties[..., None] * np.eye(len(design))
                )
            ratios = np.minimum(sizes * np.exp(-_times(coefficients, design)), _LARGEST_RATIO)
            scores = _times((ratios - 1) * is_fitted, design.T) - penalties * coefficients
            coefficients += _STEP * (inverses @ scores[..., None])[..., 0]

        logs = np.zeros((len(_RIDGES), len(rows)))
        for in_fold, (fitted, held) in zip(coefficients, splits, strict=False):
            # A ramp that rises only among the held rows, as at a series' start, is known to the
            # final scale. Their errors would otherwise widen the intervals of all other rows.
            unseen = np.flatnonzero(np.ptp(design[:, fitted], axis=1) == 0)
            rises = design[unseen][:, held] - design[unseen, fitted[0], None]
            logs[:, held] = in_fold @ design[:, held] + coefficients[-1][:, unseen] @ rises
        # The ridges are averaged by their held-out likelihood.
        deviances = np.sum(logs + sizes * np.exp(-logs), axis=1)
        shares = np.exp((deviances.min() - deviances) / _TEMPERATURE)
        shares /= shares.sum()
        return cls(features, knots, shares @ coefficients[-1], unit), unit * np.exp(shares @ logs)

    def __call__(self, X: Floats) -> Floats:
        logs = self.coefficients @ _ramps(self.features(X).T, self.knots)
        # Beyond the rows nothing is known of the errors, so they are taken to grow with distance.
        distances = np.abs(self.features.excess(X)).max(axis=1, initial=0.0)
        return self.unit * np.exp(logs) * np.hypot(1.0, distances)


def _relevance(coefficients: Floats, design: Floats, owners: Indices) -> Floats:
    """For each ramp, the variance of its feature's log factor, over the mean of all features'.

    Under one ridge for all, the many features that do not matter would flatten the few that do.
    """
    covariance = np.atleast_2d(np.cov(design)) * (owners[:, None] == owners)
    variances = (coefficients * (coefficients @ covariance)) @ (owners[:, None] == owners)
    return variances / (variances.mean(axis=-1, keepdims=True) + 1e-300) + _LEAST_RELEVANCE


def _ramps(columns: Floats, knots: list[Floats]) -> Floats:
    """A constant, and a rise from 0 to 1 between each pair of knots: (terms, rows)."""
    ramps = [
        ((x - column_knots[:-1, None]) / np.diff(column_knots)[:, None]).clip(0, 1)
        for x, column_knots in zip(columns, knots, strict=True)
    ]
    return np.vstack([np.ones(columns.shape[1]), *ramps])


def _times(stack: Floats, matrix: Floats) -> Floats:
    """One matrix product, where NumPy would make one for each fold."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)
