"""What a forecast is made of: in words, and as components through time."""

from typing import NamedTuple

import numpy as np

from .._local.summary import aligned
from .._typing import Floats, Mask
from .._warnings import named
from .adjustments.breaks import Breaks
from .adjustments.effects import Regression
from .adjustments.seasons import Season, interpolated, moving_average
from .average import Average
from .chain import adjust, of_kind
from .model import Model
from .origin import Origin
from .reader import Reader
from .screening.screen import CODE, ONGOING, REASONS, Verdict

_MOST_EFFECTS = 20
_N_POINTS = 5
_POWERS = {1.0: "as given", 0.5: "square root", 0.0: "logarithm"}
_VOLATILITIES = {
    "constant": "constant",
    "lags": "a function of the lags",
    "memory": "follows past squared errors",
    "direct": "follows recent changes, and the season",
}


class Decomposition(NamedTuple):
    """On the model's scale, for each value."""

    scale: str
    trend: Floats
    seasons: dict[str, Floats]  # and the effects
    remainder: Floats
    set_aside: Mask


def describe(origin: Origin, lags: list[int], volatility: str) -> str:
    model, reader, verdict = origin.model, origin.reader, origin.verdict
    limits = model.bounds
    volatility = "direct" if model.average.spread else volatility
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
    later = [
        name
        for name, lag in zip(reader.exog_sources, origin.first_lags, strict=True)
        if 0 < lag < np.inf
    ]
    if later and reader.is_open:
        names = ", ".join(map(str, dict.fromkeys(later)))
        lines.append(f"Forecast too, where their future values are needed and not given: {names}")
    if model.events and model.events.lent:
        lines.append(f"Effects borrowed from the panel: {named(list(model.events.lent))}")
    lines += _set_aside(reader, verdict)
    for breaks in of_kind(Breaks, model.adjustments):
        if breaks.level:
            lines.append("The level has shifted, and the forecast follows the new one.")
        if breaks.pending:
            lines.append(
                "The last value is a jump. It is held back until the next shows if it lasts."
            )
    return "\n".join([*lines, *_members(model.average), *_effects(origin)])


def _set_aside(reader: Reader, verdict: Verdict) -> list[str]:
    history = reader.history()
    reasons = verdict.over(len(history.grid))[history.rows]
    times = history.steps.times
    lines = []
    for reason in dict.fromkeys(reasons[reasons != 0].tolist()):
        rows = np.flatnonzero(reasons == reason)
        first, last = (times.text(row) if times else f"row {row}" for row in rows[[0, -1]].tolist())
        if reason == ONGOING and (ongoing := verdict.ongoing):
            until = f" for {ongoing.n_left:g} more step(s)" * (ongoing.n_left < np.inf)
            state = f"The series has been {ongoing.value:g} since {first}"
            lines.append(f"{state}, and is taken to stay so{until}.")
            continue
        codes = f" ({', '.join(f'{code:.7g}' for code in verdict.codes)})" * (reason == CODE)
        lines.append(
            f"Set aside: {REASONS[reason]}{codes}, {len(rows)} value(s) from {first} to {last}"
        )
    for column, code in verdict.column_codes:
        lines.append(f"Set aside: {REASONS[CODE]} ({code:.7g}) in {reader.exog_sources[column]}")
    return lines


def _members(average: Average) -> list[str]:
    """Each family's weight at the first step, and at the last that past origins could judge."""
    last = 3 * 2 ** len(average.weights.fitted) // 4
    steps = np.unique([1, last])
    names, families = np.unique(average.names, return_inverse=True)
    weights = np.eye(len(names))[families].T @ average.weights.at(steps)
    rows = [
        (names[k], *(f"{weight:.0%}" for weight in weights[k]))
        for k in np.argsort(-weights.sum(axis=1))
        if weights[k].max() >= 0.005
    ]
    return aligned([("member", "weight at step 1", f"from step {last}")[: 1 + len(steps)], *rows])


def _effects(origin: Origin) -> list[str]:
    """In the series' own units. A column's is the range of its effect now; negative if it falls."""
    model = origin.model
    curves = origin.column_effects(_N_POINTS)
    sizes = {
        f"{name}, low to high": float(np.copysign(np.ptp(means), means[-1] - means[0]))
        for name, (_, means) in curves.items()
    }
    median = model.scale.forward(np.nanmedian(origin.reader.past[:, 0], keepdims=True))
    sizes |= model.event_sizes(origin.reader.exog_labels, median)
    rows = sorted(
        ((name, size) for name, size in sizes.items() if size), key=lambda row: -abs(row[1])
    )
    return aligned([("effect", "size"), *rows[:_MOST_EFFECTS]]) if rows else []


def decompose(model: Model, reader: Reader, verdict: Verdict) -> Decomposition:
    """The trend is a centred moving average of what the seasons leave."""
    history = reader.history()
    found = of_kind(Season, model.adjustments)
    seasons = {f"season of {s.length:g}": s.at(reader.calendar, history.every) for s in found}
    span = verdict.hide(reader.span(history))
    values = model.scale.forward(span.values)
    span, change, _ = model.ordinary(span)
    span = adjust(model.adjustments, span)[0]
    if of_kind(Regression, model.adjustments):
        seasons["exogenous"] = span.offset(("effect",))
    if change:
        known = sum(seasons.values(), np.zeros(len(values)))
        ordinary = model.scale.inverse(interpolated(span.without(()) - known) + known)
        moved = change.shift + change.factor * ordinary
        seasons["events"] = model.scale.forward(moved) - model.scale.forward(ordinary)
    left = values - sum(seasons.values())
    width = max([len(left) ** 0.5, *(min(s.length, len(left) / 2) for s in found)])
    trend = moving_average(moving_average(left, width), width / 2)
    return Decomposition(
        _scale_name(model), trend, seasons, left - trend, verdict.over(len(left)) > 0
    )


def _scale_name(model: Model) -> str:
    return _POWERS.get(model.scale.power, f"Box-Cox, power {model.scale.power:g}")
