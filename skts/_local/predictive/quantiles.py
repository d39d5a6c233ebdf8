"""Quantiles for a new draw, from standardised residuals."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from ..._typing import Floats

_INTERMITTENT = 0.1  # the least share of zeros
_TAIL_FREEDOM = 5  # study: `prediction_coverage`


def residual_quantiles(standardised: Floats, probabilities: Floats) -> Floats:
    """Quantiles for a new draw, with Student tails beyond the most extreme residual."""
    edge = 1 / (len(standardised) + 1)
    inside = np.quantile(standardised, probabilities, method="weibull")
    tail = np.minimum(probabilities, 1 - probabilities)
    student = partial(stats.t.ppf, df=_TAIL_FREEDOM)
    growth = student(np.minimum(tail, edge)) / student(min(edge, 0.4))
    median = np.median(standardised)
    return median + (inside - median) * np.maximum(growth, 1.0)


def zero_share(y: Floats) -> float:
    """The share of zeros in an intermittent series, which is never negative; else 0."""
    seen = y[~np.isnan(y)]
    share = float(np.mean(seen == 0))
    return share if share >= _INTERMITTENT and seen.min() == 0 else 0.0


def holding_zero(quantiles: Floats, probabilities: Any, std: Floats, share: float) -> Floats:
    """An intermittent series is exactly zero, which a mean plus a residual only comes near."""
    if not share:
        return quantiles
    is_zero = (probabilities < min(share, 0.5)) & (quantiles <= std)
    return np.where(is_zero, 0.0, np.maximum(quantiles, 0.0))
