"""Confidence bands for a variance, on the log scale, where they stay positive and in proportion.

By Fan and Yao's Theorem 1, a local fit to squared residuals has relative variance λ² Σ lᵢ², for its
weights l and the kurtosis term λ² = E(ε² - 1)². Fits are averaged as for the mean's band.
"""

import numpy as np
from scipy import stats

from .._composition import Wrapped
from .._local import Smooth
from .._local.bands import averaged, mean_band, weighted_fits
from .._smoothing import SMOOTH_FLOOR, HeldOut, Sample
from .._typing import Data, Floats
from .volatility import held_out_ratios

# The study behind these constants is `variance_bands`.
_LADDERS = {1: (1.0, 1.0, 0.5), 2: (1.0, 0.5, 0.1)}
_UNSEEN = 0.4  # the variance of the log, where the global model stands in for data
_GLOBAL_SHARE = 0.1
_NARROWEST = 0.12  # a narrower fit follows single squares, and makes the band jagged
_LEAST_FREEDOM = 4.5
_MISFIT = 2.0  # the bias is itself underestimated; study: `confidence_coverage`


def log_band(
    smooth: Smooth, X: Floats, kurtosis: float, of_baseline: Floats
) -> tuple[Floats, Floats]:
    """The centre and standard error of the log ratio to a baseline, given that one's variance."""

    def deviance(few: Sample, held_out: HeldOut, shrinkage: float) -> Floats:
        fitted = held_out_ratios(few, held_out, np.array([shrinkage]), SMOOTH_FLOOR)
        return (np.log(fitted) + few.y / fitted) * 2 / kurtosis

    # A variance that spans orders of magnitude bears little shrinkage, as its fit will have found.
    ladders = {p: (a, b, min(most, smooth.shrinkage)) for p, (a, b, most) in _LADDERS.items()}
    members = weighted_fits(smooth, deviance, ladders, X, _GLOBAL_SHARE, _NARROWEST)
    values = []
    variances = []
    noise = np.full((1, len(smooth.sample.X)), kurtosis)
    for fit, _ in members:
        found = fit.sample.predict_with_variance(X, fit.bandwidth, fit.shrinkage, noise)
        floor = SMOOTH_FLOOR * fit.sample.local_average(X, fit.bandwidth, fit.shrinkage)
        values.append(np.log(np.maximum(found.values, np.maximum(floor, 1e-300))))
        local = found.variance + _UNSEEN * found.local.prior_weight[0, 0] ** 2
        variances.append(np.maximum(local, np.minimum(kurtosis * of_baseline, _UNSEEN)))
    centre, error = averaged([weights for _, weights in members], values, variances)
    return centre[0], error[0]


def chi_squared_bounds(
    centre: Floats, error: Floats, level: float, fewest_degrees: float = _LEAST_FREEDOM
) -> Floats:
    """A mean of squares is nearly chi-squared, with 2 / freedom as its relative variance."""
    freedom = np.maximum(2 / np.maximum(error, 1e-6) ** 2, fewest_degrees)
    return centre * freedom / stats.chi2.ppf([[(1 + level) / 2], [(1 - level) / 2]], freedom)


def baseline_leverage(
    terms: Floats, at_rows: Floats, queries: Floats, at_queries: Floats
) -> Floats:
    """The variance of the log of a sum of terms fitted by quasi-likelihood, per unit of λ²."""
    relative = terms / at_rows[:, None]
    scales = np.maximum(np.linalg.norm(relative, axis=0), 1e-300)
    inverse = np.linalg.pinv((relative / scales).T @ (relative / scales), 1e-10, hermitian=True)
    directions = queries / at_queries[:, None] / scales
    return np.einsum("qa,ab,qb->q", directions, inverse * (scales > 1e-300), directions)


def less_misfit(lower: Floats, upper: Floats, level: float, mean: Wrapped, X: Data) -> Floats:
    """Where the mean is biased, its residuals' squares exceed the variance by the bias squared."""
    smooth = mean.smoother()
    Z = mean.coordinates(X)
    bias = mean.outputs(mean_band(smooth, Z).centre[0]) - mean.outputs(smooth.predict(Z)[0])
    widest = chi_squared_bounds(np.ones(1), np.ones(1), level, _LEAST_FREEDOM - 1)
    return np.maximum(
        lower / (1 + np.minimum(_MISFIT * bias**2 / lower, 2.0)), upper * widest[0] / widest[1]
    )
