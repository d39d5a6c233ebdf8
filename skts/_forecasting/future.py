"""The exogenous values ahead: forecasts of those that are missing, and a check of the rest."""

import numpy as np

from .._tables import Schema
from .._typing import Floats, Mask
from .._warnings import collecting, warn
from .adjustments.effects import Lags
from .chain import Settings, Span, adjust
from .events.marks import RARE
from .fitting import fit_model
from .model import Model
from .reader import Reader
from .screening.screen import FEWEST_VALUES, Verdict

_MOST_VALUES = 2000  # that a column's own forecast rests on
_FEWEST_ROWS = 20  # that show a range
_FAR = 1.0  # times the past range, beyond it
_NO_LAGS = Lags(np.empty(0, np.intp), np.ones(1, np.intp))
_DEFAULTS = Settings(
    estimator=None,
    lags="auto",
    volatility="auto",
    season="auto",
    power=None,
    trend=True,
    bounds=None,
    holidays=None,
    exog=_NO_LAGS,
    labels=[],
    is_open=True,
    schema_of=Schema,
    seed=0,
)


def completed(model: Model, past: Span, ahead: Span, is_needed: Mask) -> Span:
    """With a forecast in each needed cell that is missing, and the doubt that this adds."""
    exog = ahead.exog.copy()
    stds = np.zeros_like(exog)
    is_lacking = np.isnan(exog) & is_needed
    for j in np.flatnonzero(is_lacking.any(axis=0)):
        of_past, later = (
            s._replace(values=s.exog[:, j], exog=s.exog[:, :0]) for s in (past, ahead)
        )
        found = _forecast(of_past.latest(_MOST_VALUES), later)
        exog[is_lacking[:, j], j], stds[is_lacking[:, j], j] = found[:, is_lacking[:, j]]
    doubt = np.zeros(len(exog))
    median = float(np.nanmedian(past.values))
    for j in np.flatnonzero(stds.any(axis=0)):
        moved = stds * (np.arange(exog.shape[1]) == j)
        high, low = (_effect(model, ahead._replace(exog=exog + k * moved), median) for k in (1, -1))
        doubt += (high - low) ** 2 / 4
    return ahead._replace(exog=exog, doubt=doubt, is_forecast=is_lacking.any(axis=0))


def warn_if_far(ranges: Floats, future: Floats, reader: Reader, where: str) -> None:
    """``ranges`` are those of the past, (2, columns). A flag has a warning of its own."""
    low, high = ranges
    names = reader.exog_sources
    is_far = np.fmax(low - future, future - high) > _FAR * (high - low)
    is_flag = (low == 0) & (high == 1)
    steps, columns = np.nonzero(is_far & (high > low) & ~is_flag)
    if len(steps) and len(reader.past) >= _FEWEST_ROWS:
        j = columns[0]
        warn(
            f"{where} has {future[steps[0], j]:g} for {names[j]!r}, far outside its past values of "
            f"{low[j]:g} to {high[j]:g}. Its effect is extended only as far as it is known, and a "
            "code such as -999 counts as missing. Check that value and its units."
        )


def warn_if_mostly_blank(reader: Reader) -> None:
    """A column that only began late is no such case."""
    for name, column in zip(reader.exog_sources, reader.past[:, 1:].T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        if reader.is_open and len(rows) > 2 and (share := 1 - len(rows) / (np.ptp(rows) + 1)) > 0.6:
            warn(
                f"Column {name!r} is blank in {share:.0%} of its rows. A blank counts as unknown, "
                "and takes the value before it. If it means none, fill it with 0."
            )


def _forecast(past: Span, ahead: Span) -> Floats:
    """A column's means and standard deviations, each given its earlier values."""
    seen = past.values[~np.isnan(past.values)]
    is_rare = np.isin(seen, (0, 1)).all() and seen.sum() <= RARE * len(seen)
    if len(seen) < FEWEST_VALUES or is_rare:
        return np.outer(
            [seen.mean(), seen.std()] if len(seen) else [0, 0], np.ones(len(ahead.values))
        )
    with collecting():  # its doubts about the column are not about the user's series
        law = fit_model(past, Verdict(), _DEFAULTS).end.follow(ahead)[0]
    return np.array([law.mean, np.sqrt(law.variance)])


def _effect(model: Model, span: Span, median: float) -> Floats:
    """Of the columns and the events, on the model's scale."""
    span, change, _ = model.ordinary(span)
    effect = adjust(model.adjustments, span)[0].offset(("effect",))
    return effect + (model.scale.forward(change.shift + change.factor * median) if change else 0.0)
