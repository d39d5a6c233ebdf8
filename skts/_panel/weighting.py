"""The global model's weight, from forecasts of dates that neither it nor the series' own saw."""

from typing import Any

import numpy as np

from .._forecasting.blend import pull
from .._series.reading import Series
from .._typing import Floats
from .._warnings import collecting, warn
from .batches import EachSeries
from .pooling import stream_of
from .rolling import Plan, Rolling
from .setup import Setup

# The study behind these constants is `global_models`.
_MOST_WINDOWS = 3
_HELD_OUT = 0.25  # the most of a typical series that the windows take
_MOST_JUDGED, _MOST_LEARNT = 100, 1000  # series
_WEIGHTS = np.linspace(0, 1, 21)
# A few windows tell little of the best weight, and equal ones are hard to beat (Smith and Wallis,
# 2009). So a weight far from a half must lower the error by 2%.
_PENALTIES = 0.02 * (1 - np.exp(-(((_WEIGHTS - 0.5) / 0.25) ** 2)))


def held_out_weight(
    setup: Setup, series: dict[Any, Series], n_trailing: dict[Any, int], each: EachSeries
) -> float:
    """The weight with the least scaled absolute error, in a backtest of the latest windows."""
    length = np.median([data.steps.ticks[-1] + 1 for data in series.values()])
    n_held_out = max(int(_HELD_OUT * length), 1)
    steps = min(setup.global_model[0].horizon, n_held_out)
    plan = Plan(steps, min(_MOST_WINDOWS, n_held_out // steps), steps, level=0.8)
    some = {key: series[key] for key in sorted(series, key=stream_of)[:_MOST_LEARNT]}
    rolling = Rolling(setup, plan, some, n_trailing, lambda *_: 0.0)
    keys = max(rolling.groups(), key=len, default=[])[:_MOST_JUDGED]
    try:
        with collecting():  # they are about a shorter panel than the user's
            quiet = EachSeries(each.verb, each.n_jobs)
            found = rolling.forecasts(keys, quiet) if keys else {}
            losses = [_losses(setup, plan, series[key], values) for key, values in found.items()]
        cause = "No series has enough values."
    except ValueError as error:
        losses = []
        cause = str(error)
    if not np.any(losses):
        warn(f"global_model could not be tried on held-out dates, so its weight is 0. {cause}")
        return 0.0
    return float(_WEIGHTS[np.argmin(np.mean(losses, axis=0) + _PENALTIES)])


def _losses(setup: Setup, plan: Plan, data: Series, found: Floats) -> Floats:
    """At each weight, over their mean, so that large series count no more than small."""
    past = setup.arguments.read(data)
    ahead = plan.cuts(data)[:, None] + np.arange(plan.steps)
    own, _, _, stds, other = found.swapaxes(0, 1)
    errors = past.screened.values[ahead] - own
    sizes = np.nansum(np.abs(errors - _WEIGHTS[:, None, None] * pull(own, stds, other)), (1, 2))
    return sizes / (sizes.mean() or 1.0)
