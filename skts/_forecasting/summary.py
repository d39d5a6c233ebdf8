"""What a forecast is made of: in words, and as components through time."""

from typing import NamedTuple

import numpy as np

from .._local.summary import aligned
from .._typing import Floats
from .adjustments.seasons import moving_average
from .members.linear import FAMILIES, KERNEL
from .model import Model
from .reader import Reader

_POWERS = {1.0: "as given", 0.5: "square root", 0.0: "logarithm"}
_VOLATILITIES = {
    "constant": "constant",
    "lags": "a function of the lags",
    "memory": "follows past squared errors",
}


class Decomposition(NamedTuple):
    """On the model's scale, for each value."""

    scale: str
    trend: Floats
    seasons: dict[str, Floats]
    remainder: Floats


def describe(model: Model, reader: Reader, lags: list[int], volatility: str) -> str:
    scale = model.scale
    seasons = [
        f"{s.length:g} steps, {'drifting' if len(s.table) > 1 else 'fixed'}"
        for s in model.seasons
        if s.table.any()
    ]
    is_bounded = np.isfinite([scale.low, scale.high]).any()
    bounds = f"{scale.low:g} to {scale.high:g}" if is_bounded else "none"
    lines = [
        f"Forecaster: {np.count_nonzero(~np.isnan(reader.past[:, 0]))} values",
        f"Scale: {_scale_name(model)}",
        f"Bounds: {bounds}",
        f"Seasons: {'; '.join(seasons) or 'none'}",
        f"Lags: {', '.join(map(str, lags)) or 'none'}",
        f"Volatility: {_VOLATILITIES[volatility]}",
    ]
    if reader.exog_names:
        lines.append(f"Exogenous columns: {', '.join(map(str, reader.exog_names))}")
    if model.breaks is not None and model.breaks.level:
        lines.append("The level has shifted, and the forecast follows the new one.")
    if model.breaks is not None and model.breaks.pending:
        lines.append("The last value is a jump. It is held back until the next shows if it lasts.")
    weights = np.zeros(len(FAMILIES))
    if model.average is not None:
        weights += np.bincount(model.average.families, model.average.weights, len(FAMILIES))
    names = list(FAMILIES)
    if model.kernel is not None:
        weights[KERNEL] = 1 - weights.sum()
        names[KERNEL] = (
            "autoregression"
            if model.average is None
            else names[KERNEL] + " on changes" * model.kernel.on_changes
        )
    rows = [(names[k], f"{weights[k]:.0%}") for k in np.argsort(-weights) if weights[k] >= 0.005]
    return "\n".join([*lines, *aligned([("member", "weight"), *rows])])


def decompose(model: Model, reader: Reader) -> Decomposition:
    """The trend is a centred moving average of what the seasons leave."""
    history = reader.history()
    seasons = {
        f"season of {s.length:g}": s.at(reader.calendar, history.every) for s in model.seasons
    }
    left = model.scale.forward(history.grid[:, 0]) - sum(seasons.values())
    width = max([len(left) ** 0.5, *(min(s.length, len(left) / 2) for s in model.seasons)])
    trend = moving_average(moving_average(left, width), width / 2)
    return Decomposition(_scale_name(model), trend, seasons, left - trend)


def _scale_name(model: Model) -> str:
    return _POWERS.get(model.scale.power, f"Box-Cox, power {model.scale.power:g}")
