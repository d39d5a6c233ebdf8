"""The regular pattern that dates follow: equal steps, perhaps with closures, or days of months.

A grid numbers its times, the *slots*. A date belongs to the nearest one, so that a late stamp or
a date moved by a holiday keeps its place. Times are microseconds since 1970.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._storage import record
from .._tables import DAY, SECOND
from .._typing import Indices, Mask
from .closures import open_slots

_MONDAY = 4 * DAY  # 5 January 1970
_HOUR = 3600 * SECOND
_ROUND_STEPS = np.concatenate(
    [
        np.outer([1000, 10_000, 100_000], [1, 2, 5]).ravel(),
        np.outer([SECOND, 60 * SECOND], [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30]).ravel(),
        _HOUR * np.array([1, 2, 3, 4, 6, 8, 12, 24]),
    ]
)
# Dates fit a grid if this share of them is within a tenth of a step of it, ...
_WEEKLY = 0.9
_ON_GRID = 0.8
# ... and this share follows the date before with nothing missing between.
_CONSECUTIVE = 0.55
# Where there are closures, whole days missing from a break of up to so many are holidays.
_LONGEST_HOLIDAY = 7


@record("even grid")
@dataclass(frozen=True)
class Even:
    step: Any
    origin: Any  # the time of slot 0, which is on a Monday
    is_open: Mask | None = None  # for each slot of a week; None if always
    in_utc: bool = False  # steps are in elapsed time, and not on the local clock

    @property
    def per_day(self) -> float:
        return float(DAY / self.step)

    def slots(self, times: Any) -> Indices:
        half = self.step / 2 if isinstance(self.step, float) else self.step // 2
        return np.asarray((times - (self.origin - half)) // self.step, np.intp)

    def times(self, slots: Indices) -> Any:
        return self.origin + slots * self.step

    def n_open_before(self, slots: Indices) -> Indices:
        if self.is_open is None:
            return slots
        weeks, slot_of_week = np.divmod(slots, len(self.is_open))
        return weeks * self.is_open.sum() + (np.cumsum(self.is_open) - self.is_open)[slot_of_week]

    def n_missing(self, slots: Indices) -> Indices:
        """Between each slot and the next."""
        missing = np.maximum(np.diff(slots) - 1, 0)
        if self.is_open is None:
            return missing
        breaks = np.flatnonzero(missing)
        per_day = len(self.is_open) // 7
        start, end = slots[breaks] + 1, slots[breaks + 1]
        first, last = -(-start // per_day), end // per_day  # of the whole days between
        holidays = self.n_open_before(last * per_day) - self.n_open_before(first * per_day)
        holidays *= (last > first) & (last - first < _LONGEST_HOLIDAY)
        missing[breaks] = self.n_open_before(end) - self.n_open_before(start) - holidays
        return missing

    def following(self, slot: int, count: int) -> Indices:
        numbers = self.n_open_before(np.array([slot + 1])) + np.arange(count)
        if self.is_open is None:
            return numbers
        weeks, open_slot = np.divmod(numbers, self.is_open.sum())
        return weeks * len(self.is_open) + np.flatnonzero(self.is_open)[open_slot]


@record("day of the month")
class MonthDay(NamedTuple):
    """So many days into a month, or its last day; then rolled to one of some weekdays."""

    day: int
    roll: Any = "forward"
    weekdays: str = "1111111"

    def days(self, months: Indices) -> Indices:
        starts, ends = ((months + k).astype("M8[M]").astype("M8[D]") for k in (0, 1))
        days = np.minimum(starts + (self.day - 1), ends - 1)
        if self.weekdays != "1111111":
            days = np.busday_offset(days, 0, self.roll, self.weekdays)
        return days.astype(np.int64)


@record("monthly grid")
@dataclass(frozen=True)
class Monthly:
    days: tuple[MonthDay, ...]  # one, or two for twice a month
    n_months: int  # in a step
    origin: int  # the month of slot 0
    clock: int  # the time of day

    is_open = None
    in_utc = False

    @property
    def per_day(self) -> float:
        return 12 * len(self.days) / self.n_months / 365.25

    def slots(self, times: Indices) -> Indices:
        ends = (_months(np.array([times.min(), times.max()])) - self.origin) // self.n_months
        slots = np.arange((ends[0] - 1) * len(self.days), (ends[1] + 2) * len(self.days))
        table = self.times(slots)
        return slots[np.searchsorted((table[1:] + table[:-1]) // 2, times)]

    def times(self, slots: Indices) -> Indices:
        steps, which = np.divmod(slots, len(self.days))
        months = self.origin + self.n_months * steps
        return np.choose(which, [day.days(months) for day in self.days]) * DAY + self.clock

    def n_missing(self, slots: Indices) -> Indices:
        return np.maximum(np.diff(slots) - 1, 0)

    def following(self, slot: int, count: int) -> Indices:
        return slot + 1 + np.arange(count)


Grid = Even | Monthly


def find_grid(keys: Indices, local: Indices, has_zone: bool) -> Grid | None:
    """The first grid that sorted, distinct dates fit."""
    for grid, slack in _candidates(keys, local, has_zone) if len(keys) > 1 else ():
        times = keys if grid.in_utc else local
        slots = grid.slots(times)
        few = slice(None, None, max(len(times) // 5000, 1))
        if np.mean(np.abs(times[few] - grid.times(slots[few])) <= slack) < _ON_GRID:
            continue
        steps = np.diff(slots)
        if isinstance(grid, Even) and steps.max() > 1 and DAY % grid.step == 0:
            on_clock = replace(grid, origin=_origin(local, grid.step), in_utc=False)
            at = on_clock.slots(local) if grid.in_utc else slots
            is_open = open_slots(at, DAY // grid.step) if grid.step >= SECOND else None
            if is_open is not None:
                grid = replace(on_clock if grid.in_utc else grid, is_open=is_open)
                slots = at
        n_shared = np.count_nonzero(steps <= 0)
        if n_shared <= len(steps) // 50 and np.mean(grid.n_missing(slots) == 0) >= _CONSECUTIVE:
            return grid
    return None


def fits_well(times: Indices) -> bool:
    """Whether dates in any order, perhaps repeated, fill most of a grid."""
    times = np.unique(times)
    grid = find_grid(times, times, False)
    return grid is not None and bool(grid.n_missing(grid.slots(times)).sum() < len(times) / 2)


def _candidates(keys: Indices, local: Indices, has_zone: bool) -> Iterator[tuple[Grid, int]]:
    """Grids to try, each with how far from it a date may be."""
    steps = np.diff(keys[-5000:])
    typical = int(np.sort(steps)[(len(steps) - 1) // 2])
    monthly = _monthly(local) if typical >= 12 * DAY else None
    if monthly is not None:
        yield monthly, DAY - 1
    if typical >= 0.9 * DAY:
        days = np.diff(local[-5000:] // DAY)
        for step in dict.fromkeys([max(_commonest(days), 1) * DAY, DAY]):
            if monthly is None or step > DAY:
                yield Even(step, _origin(local, step)), max(step // 10, DAY // 2 * bool(days.all()))
            if step == 7 * DAY and np.mean(days == 7) > _WEEKLY:  # the weekday has changed
                yield Even(step, _origin(local, step)), step
                return
    if monthly is not None:
        yield monthly, (5 if len(monthly.days) == 2 else 16) * DAY
        return
    rounded = _ROUND_STEPS[np.argmin(np.abs(_ROUND_STEPS - typical))]
    divisor = np.gcd.reduce(np.diff(local[-5000:]))
    options = [rounded] * bool(abs(rounded - typical) < 0.03 * typical) + [
        _commonest(steps),
        divisor,
    ]
    for step in dict.fromkeys(int(option) for option in options if option > 0):
        # Hours run on through a change of the clocks, unless the dates show otherwise.
        on_clock = step > _HOUR and divisor % step == 0 and (steps % step).any()
        in_utc = has_zone and not on_clock
        yield Even(step, _origin(keys if in_utc else local, step), None, in_utc), step // 10


def _origin(times: Indices, step: int) -> int:
    """Where in a step the latest times usually fall."""
    phases = (times[-15:] - _MONDAY) % step
    distances = np.abs((phases - phases[:, None] + step // 2) % step - step // 2)
    return _MONDAY + int(phases[np.argmin(distances.sum(axis=1))])


def _monthly(local: Indices) -> Monthly | None:
    recent = local[-240:]
    days = recent // DAY
    clock = _origin(recent, DAY) - _MONDAY
    first = _month_day(days)
    spacing = float(np.median(np.diff(days)))
    grid = Monthly((first,), 1, 0, clock)
    if spacing < 20:
        rest = days[np.abs(grid.times(grid.slots(recent)) // DAY - days) > 5]
        is_twice = len(rest) > 2 and 13 <= spacing <= 17 and (np.diff(days) % 7).any()
        return replace(grid, days=tuple(sorted([first, _month_day(rest)]))) if is_twice else None
    months = grid.slots(recent)
    n_months = max(_commonest(np.diff(months)), 1)
    return replace(grid, n_months=n_months, origin=_commonest(months % n_months))


def _month_day(days: Indices) -> MonthDay:
    """The rule that gives most of these days."""
    months = _months(days * DAY)
    of_month = days - months.astype("M8[M]").astype("M8[D]").astype(np.int64) + 1
    usual = _commonest(of_month)
    best = MonthDay(int(np.median(of_month)))
    most = max(len(days) // 5, 1)
    for rule in _month_days(usual, _commonest((days + 3) % 7), _commonest((of_month - 1) // 7)):
        count = int(np.count_nonzero(rule.days(months) == days))
        if count == len(days):
            return rule
        if count > most:
            best = rule
            most = count
    return best


def _month_days(usual: int, weekday: int, week: int) -> Iterator[MonthDay]:
    days = list(dict.fromkeys([31, usual, 1, 15] if usual >= 28 else [usual, 1, 15, 31]))
    yield from map(MonthDay, days)
    for day in days + [usual + k for k in (-2, -1, 1, 2) if 1 <= usual + k <= 31]:
        yield from (MonthDay(day, roll, "1111100") for roll in ("forward", "backward"))
    only = "".join("01"[k == weekday] for k in range(7))
    yield MonthDay(7 * week + 1, "forward", only)  # such as the third Friday
    yield MonthDay(31, "backward", only)


def _months(times: Indices) -> Indices:
    return times.astype("M8[us]").astype("M8[M]").astype(np.int64)


def _commonest(values: Indices) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[np.argmax(counts)])
