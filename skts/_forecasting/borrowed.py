"""What a short series borrows from the others of its panel, and the model that is made of it."""

from typing import NamedTuple

import numpy as np

from .._dynamics.volatility import Constant
from .._typing import Floats
from .adjustments.scale import Scale
from .adjustments.seasons import Season
from .average import Average
from .events.loans import Loans
from .members.filters import LEVEL_ALONE, Filters
from .noise.model import Noise
from .noise.running_mean import RunningMean
from .noise.shocks import Shocks
from .weights import Weights


class LocalLevels(NamedTuple):
    """Exponentially weighted means of a series, and the law of their errors."""

    rates: Floats  # the weight of the latest value in each mean
    weights: Floats
    variance: float
    freedom: float  # behind that variance
    standardised: Floats


class Borrowed(NamedTuple):
    """Seasons and levels are on ``scale``. A series that takes neither chooses its own."""

    scale: Scale | None
    seasons: list[Season]  # those of which the series has under two cycles
    levels: LocalLevels | None  # None if the series is long enough to fit its own members
    is_signed: bool = False  # whether the series that it resembles go negative
    effects: Loans | None = None


def local_levels(values: Floats, levels: LocalLevels) -> Average:
    """Before the first of the values, from which the adjustments have been taken."""
    values = values[~np.isnan(values)]
    rates = levels.rates
    # Each level starts at the weighted mean of all the values, and so also ends there.
    kernels = (1 - rates[:, None]) ** np.arange(len(values))[::-1]
    starts = kernels @ values / kernels.sum(axis=1)
    zeros = np.zeros(len(rates))
    filters = Filters(
        lags=np.array([1]),
        constants=zeros,
        slopes=np.ones((len(rates), 1)),
        moving=np.column_stack([rates - 1, zeros]),
        recent=values[:1],
        errors=np.column_stack([(values[0] - starts) / (1 - rates), zeros]),
        families=np.full(len(rates), LEVEL_ALONE),
        shares=levels.weights,
    )
    # A mean of n values has a variance of 1 / n, which fades as the level forgets its start.
    scales = np.sqrt(1 + (1 - rates) ** len(values) / len(values))
    shocks = Shocks.fit(levels.standardised, levels.freedom)
    growth = RunningMean(np.ones(1))
    noise = Noise(
        Constant(levels.variance), shocks, scales, zeros == 0, growth, 0.0, levels.freedom
    )
    return Average([filters], Weights.fixed(levels.weights, levels.variance), noise)
