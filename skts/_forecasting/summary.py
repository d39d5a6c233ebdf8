"""What a forecast is made of: in words, and as components through time."""

from typing import NamedTuple

import numpy as np

from .._local.summary import aligned
from .._typing import Floats
from .adjustments.breaks import Breaks
from .adjustments.seasons import Season, moving_average
from .chain import of_kind
from .members.kernel import KernelMember
from .members.weights import FAMILIES, KERNEL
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
    limits = model.bounds
    seasons = [
        f"{s.length:g} steps, {'drifting' if len(s.table) > 1 else 'fixed'}"
        for s in of_kind(Season, model.adjustments)
        if s.table.any()
    ]
    bounds = "none" if limits.is_open else f"{limits.low:g} to {limits.high:g}"
    bounds += ", whole numbers" * limits.is_count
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
    for breaks in of_kind(Breaks, model.adjustments):
        if breaks.level:
            lines.append("The level has shifted, and the forecast follows the new one.")
        if breaks.pending:
            lines.append(
                "The last value is a jump. It is held back until the next shows if it lasts."
            )
    families = np.concatenate([member.families for member in model.members])
    weights = np.bincount(families, model.weights.current, len(FAMILIES))
    names = list(FAMILIES)
    for kernel in of_kind(KernelMember, model.members):
        name = names[KERNEL] if len(model.members) > 1 else "autoregression"
        names[KERNEL] = name + " on changes" * kernel.on_changes
    rows = [(names[k], f"{weights[k]:.0%}") for k in np.argsort(-weights) if weights[k] >= 0.005]
    return "\n".join([*lines, *aligned([("member", "weight"), *rows])])


def decompose(model: Model, reader: Reader) -> Decomposition:
    """The trend is a centred moving average of what the seasons leave."""
    history = reader.history()
    found = of_kind(Season, model.adjustments)
    seasons = {f"season of {s.length:g}": s.at(reader.calendar, history.every) for s in found}
    left = model.scale.forward(history.grid[:, 0]) - sum(seasons.values())
    width = max([len(left) ** 0.5, *(min(s.length, len(left) / 2) for s in found)])
    trend = moving_average(moving_average(left, width), width / 2)
    return Decomposition(_scale_name(model), trend, seasons, left - trend)


def _scale_name(model: Model) -> str:
    return _POWERS.get(model.scale.power, f"Box-Cox, power {model.scale.power:g}")
