"""Dates as whole steps on a regular grid, so that missing dates show as gaps.

pandas is imported only once a pandas object has been passed in.
"""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Indices

# Dates form a grid if at least this share of their steps is the shortest step.
_REGULAR_SHARE = 0.6
# Trading days run on across weekends and holidays, but not across a longer break.
_LONGEST_HOLIDAY = 7


class Grid(NamedTuple):
    ticks: Indices  # each date's step number; a jump of more than one is a gap
    frequency: str | None  # a pandas alias for one step


def as_dates(index: Any) -> Any:
    """A pandas index as dates or periods, or None if it holds something else."""
    import pandas as pd

    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    kind = index.inferred_type
    if kind in ("date", "datetime") or (kind == "string" and "-" in str(index[0])):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except ValueError:
            return None
    return None


def grid_of(dates: Any) -> Grid:
    """Place sorted, distinct dates on their grid; irregular ones simply follow each other."""
    import pandas as pd

    consecutive = np.arange(len(dates))
    if isinstance(dates, pd.PeriodIndex):
        ordinals = (dates.asi8 - dates.asi8[0]) // dates.freq.n
        is_trading = dates.freqstr == "D" and _is_trading(dates)
        return Grid(trading_ticks(ordinals) if is_trading else ordinals, dates.freqstr)
    if dates.freq is not None or len(dates) < 2:
        return Grid(consecutive, dates.freqstr if isinstance(dates.freqstr, str) else None)
    if len(dates) > 2 and (frequency := pd.infer_freq(dates)):
        return Grid(consecutive, frequency)

    local = dates.tz_localize(None)
    months = np.asarray(12 * local.year + local.month)
    days = np.asarray((local.normalize() - local.normalize()[0]).days)
    if np.diff(months).all() and np.diff(days).min() >= 25:
        ticks, step = _ticks(months)
        alias = "MS" if local.is_month_start.all() else "ME" if local.is_month_end.all() else None
        return Grid(ticks, f"{step}{alias}" if step and alias else None)
    if np.diff(days).all():
        if np.diff(days).min() == 1 and _is_trading(local):
            return Grid(trading_ticks(days), "B")
        ticks, step = _ticks(days)
        return Grid(ticks, f"{step}D" if step else None)
    ticks, step = _ticks(dates.asi8)
    offset = pd.tseries.frequencies.to_offset(pd.Timedelta(step, dates.unit)) if step else None
    return Grid(ticks, None if offset is None else offset.freqstr)


def _ticks(times: Indices) -> tuple[Indices, int]:
    """Step numbers and the step, which is 0 if the times are not on a grid."""
    steps = np.diff(times)
    step = int(steps.min())
    if (steps % step).any() or (steps == step).mean() < _REGULAR_SHARE:
        return np.arange(len(times)), 0
    return ((times - times[0]) // step).astype(np.intp), step


def _is_trading(dates: Any) -> bool:
    return len(dates) > 5 and bool((dates.dayofweek < 5).all())


def trading_ticks(days: Indices) -> Indices:
    steps = np.diff(days)
    return np.append(0, np.cumsum(np.where(steps > _LONGEST_HOLIDAY, steps * 5 // 7, 1)))
