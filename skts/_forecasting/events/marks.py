"""Which steps are events: holidays, the days around them, and rare values of a flag.

They are hidden from the rest of the chain, which forecasts what an ordinary day would have been.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._series.holidays import Holidays
from ..._storage import record
from ..._tables import DAY
from ..._typing import Floats, Indices, Mask
from ..chain import Settings, Span

# The study behind these constants is `holiday_births`.
_RARE = 0.12  # the largest share of the steps on which flags may be unusual
_NEAR_DAYS = (-1, 1, -2, 2, -3, 3)
_CLEAR = 4.4  # 3.5 standard errors of a median, for a day near a holiday to count


@record("event days")
@dataclass(frozen=True)
class EventDays:
    holidays: Holidays
    kinds: list[tuple[str, int]]  # a holiday's name, and the days after it; "" for any other
    flags: Indices  # exogenous columns; their events are numbered after the kinds
    usual: Floats  # (phases of the week, flags)

    @classmethod
    def fit(cls, span: Span, settings: Settings) -> "EventDays | None":
        grid = span.calendar.grid
        is_daily = span.calendar.is_dated and grid is not None and grid.per_day >= 1
        if settings.holidays is not None and not is_daily:
            raise ValueError(
                "holidays needs a series with regular dates, daily or finer. For weeks or "
                "months, pass the number of holidays as an exogenous column with exog_lags=0."
            )
        if grid is None or not is_daily:
            return None
        week = round(7 * grid.per_day)
        flags, usual = _rare_flags(span, settings.exog.at_lag_zero(span.exog.shape[1]), week)
        if settings.holidays is None:
            return cls(Holidays(), [], flags, usual) if len(flags) else None
        holidays = Holidays.read(settings.holidays)
        names = dict.fromkeys(["", *(name for _, name in holidays.around(days_of(span)))])
        found = cls(holidays, [(name, 0) for name in names], flags, usual)
        is_event = found.codes(span) >= 0
        if not (is_event & ~np.isnan(span.values)).any() or is_event.mean() > 0.5:
            raise ValueError(
                f"holidays covers {is_event.mean():.0%} of the series, so their effect cannot be "
                "learnt. List the past holidays as well as those to come, and no ordinary days."
            )
        return replace(found, kinds=found.kinds + _near_days(span, holidays, is_event, week))

    def follow(self, span: Span) -> tuple[Span, "EventDays"]:
        codes = self.codes(span)
        exog = span.exog.copy()
        exog[:, self.flags] = np.where(np.isnan(exog[:, self.flags]), np.nan, self._usual(span))
        return span._replace(
            values=np.where(codes < 0, span.values, np.nan), exog=exog, events=codes
        ), self

    def codes(self, span: Span) -> Indices:
        """For each step, the number of its kind of event, or -1."""
        codes = np.full(len(span.values), -1)
        for k, is_unusual in enumerate(
            (np.abs(span.exog[:, self.flags] - self._usual(span)) == 1).T
        ):
            codes[is_unusual] = len(self.kinds) + k
        if not self.kinds:
            return codes
        days = days_of(span)
        dates = self.holidays.around(days)
        places = {kind: k for k, kind in enumerate(self.kinds)}
        # The nearest holiday has the last word.
        by_day = {
            day + k: places[name, k]
            for k in _NEAR_DAYS[::-1]
            for day, name in dates
            if (name, k) in places
        }
        by_day |= {day: places.get((name, 0), 0) for day, name in dates}
        distinct, inverse = np.unique(days, return_inverse=True)
        found = np.array([by_day.get(day, -1) for day in distinct.tolist()])[inverse]
        return np.where(found < 0, codes, found)

    def _usual(self, span: Span) -> Floats:
        return self.usual[span.steps.slots % len(self.usual)]


def days_of(span: Span) -> Indices:
    """The local date of each step, in days since 1970."""
    assert span.calendar.grid is not None
    return np.asarray(span.calendar.grid.times(span.steps.slots) // DAY, np.intp)


def _rare_flags(span: Span, columns: Indices, week: int) -> tuple[Indices, Floats]:
    """A working-day flag is unusual on a holiday alone, since weekends come every week."""
    phases = span.steps.slots % week
    flags, usual = [], []
    is_event = np.zeros(len(phases), bool)
    for j in columns if len(phases) >= 4 * week else ():
        values = span.exog[:, j]
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            continue
        majority = 1.0 * (np.bincount(phases, np.nan_to_num(2 * values - 1), week) > 0)
        is_unusual = np.abs(values - majority[phases]) == 1
        n_runs = np.count_nonzero(np.diff(1 * is_unusual, prepend=0) == 1)
        # A flag for odd hours, such as rain, is left to the regression.
        fills_days = is_unusual.sum() >= max(n_runs * week / 21, 2)
        if fills_days and np.mean(is_event | is_unusual) <= _RARE:
            flags.append(j)
            usual.append(majority)
            is_event |= is_unusual
    return np.array(flags, np.intp), np.transpose(usual) if flags else np.empty((1, 0))


def _near_days(span: Span, holidays: Holidays, is_event: Mask, week: int) -> list[tuple[str, int]]:
    """Those that clearly differ from the same weekday in the weeks before and after."""
    padded = np.pad(np.where(is_event, np.nan, span.values), 2 * week, constant_values=np.nan)
    weeks = np.ma.masked_invalid([padded[k * week :][: len(is_event)] for k in (0, 1, 3, 4)])
    deviations = padded[2 * week : -2 * week] - np.ma.median(weeks, axis=0).filled(np.nan)
    is_known = ~np.isnan(deviations)
    if not is_known.any():
        return []
    days, inverse = np.unique(days_of(span)[is_known], return_inverse=True)
    means = np.bincount(inverse, deviations[is_known]) / np.bincount(inverse)
    noise = np.median(np.abs(means)) / 0.6745
    by_day = dict(zip(days.tolist(), means, strict=True))
    found: dict[tuple[str, int], list[float]] = {}
    for day, name in holidays.around(days):
        for k in _NEAR_DAYS:
            if day + k in by_day:
                found.setdefault((name, k), []).append(by_day[day + k])
    return [
        kind
        for kind, departures in found.items()
        if len(departures) > 1
        and abs(np.median(departures)) * len(departures) ** 0.5 > _CLEAR * noise
    ]
