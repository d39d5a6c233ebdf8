"""Confidence intervals at a given bandwidth, for the bootstrap and the textbook fit.

At a well-chosen bandwidth the bias is as large as the standard error. A fit of
higher degree at the same bandwidth has a bias of smaller order, so the interval
is centred on that fit and uses that fit's own, larger, standard error.
"""

from dataclasses import replace
from math import comb

import numpy as np
from scipy import stats

from .._smoothing import Sample
from .._typing import Floats

REFERENCE_SHRINKAGE = 0.1
_MOST_TERMS = 100
# The bandwidth of the reference fit is at most this many standard deviations, times n's rate.
# Study: `confidence_coverage`.
_WIDEST = 0.7


def reference_fit(sample: Sample, bandwidth: Floats) -> tuple[Sample, Floats]:
    """The less biased fit, and its bandwidth."""
    n_rows = len(sample.X)
    n_columns = max(len(sample.line.columns), 1)
    degree = (sample.degree | 1) + 1
    if comb(n_columns + degree, degree) > min(_MOST_TERMS, n_rows / 2):
        degree = sample.degree
    # A very wide bandwidth may mean only that curvature was too faint to detect.
    widest = _WIDEST * n_rows ** (-1 / (n_columns + 2 * degree + 2)) / sample.kernel.std
    return replace(sample, degree=degree), np.minimum(bandwidth, widest * sample.line.spread)


def bias_aware_interval(
    sample: Sample, X: Floats, bandwidth: Floats, variances: Floats, level: float
) -> tuple[Floats, Floats]:
    """Centre and half-width, (responses, queries), given each row's noise variance."""
    reference, bandwidth = reference_fit(sample, bandwidth)
    pooled = variances @ sample.trimmed_weights / sample.trimmed_weights.sum()
    variances = np.vstack([variances, np.ones(len(sample.X))])
    centre, variance, local = reference.predict_with_variance(
        X, bandwidth, REFERENCE_SHRINKAGE, variances
    )
    # Where the line stands in for data, the truth may depart from it by about the noise.
    variance = variance[:-1] + pooled[:, None] * local.prior_weight[0, 0] ** 2
    # Few residuals carry a variance where the window is thin or lopsided.
    n_effective = np.minimum(1 / np.maximum(local.variance[0, -1], 1e-12), len(sample.X))
    return centre, stats.t.ppf((1 + level) / 2, 2 + n_effective) * np.sqrt(variance)
