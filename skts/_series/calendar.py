"""The one calendar: it places a history, the values and columns that follow it, and the future."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._storage import record
from .._tables import DAY, Times, numbered, pandas_index
from .._tables.door import from_pandas
from .._tables.times import in_zone_of
from .._typing import Indices
from .._warnings import warn
from .grids import Even, Grid, Monthly, find_grid, fits_well
from .offsets import describe_offset, offset_from
from .spellings import days_of

# Among irregular dates, an outage is this many times the median step and the 90th percentile.
_OUTAGE = np.array([5, 3])
_PLAIN_OFFSETS = {"Minute", "Hour", "Day", "Week"} | {
    period + end for period in ("Month", "Quarter", "Year") for end in ("Begin", "End")
}
_LONGEST_OUTAGE = 1000  # in steps; no lag reaches across it, and it takes little memory


@record("steps")
class Steps(NamedTuple):
    """Where some values stand. Ticks count from the first value of the history."""

    ticks: Indices
    slots: Indices  # on the local clock; the ticks again if there is no grid
    times: Times | None

    def take(self, rows: Any) -> "Steps":
        return Steps(self.ticks[rows], self.slots[rows], self.times and self.times.take(rows))


@record("calendar")
@dataclass(frozen=True)
class Calendar:
    """The pattern of a series' times, and where the series ends."""

    last: Steps  # of one value
    count: int  # of values so far
    grid: Grid | None = None
    first_slot: int = 0
    outage: tuple[float, float] | None = None  # with no grid: the least outage, the usual step
    offset: dict[str, Any] | None = None  # the pandas index's own frequency

    @classmethod
    def fit(
        cls,
        times: Times | None,
        count: int,
        *,
        has_gaps: bool = True,
        freq: Any = None,
        grid: Grid | None = None,
    ) -> tuple["Calendar", Steps]:
        """From times in order. Without ``has_gaps``, numbers are labels that may skip some."""
        consecutive = np.arange(count)
        outage = None
        offset = None if freq is None or times is None else describe_offset(freq)
        grid = grid or (times and grid_of(times, has_gaps))
        if grid is not None and offset and offset["name"] in _PLAIN_OFFSETS and count > 10:
            offset = None  # the grid says as much, and faster
        if times is not None and times.form.is_dated and not (grid or offset) and count > 2:
            middle, high = np.quantile(np.diff(times.keys), [0.5, 0.9])
            outage = float(np.max(_OUTAGE * [middle, high])), max(float(middle), 1.0)
        calendar = cls(Steps(consecutive, consecutive, times), count, grid, 0, outage, offset)
        ticks = consecutive if offset or times is None else calendar._ticks(times)
        steps = calendar._steps(ticks, times)
        return replace(calendar, last=steps.take([-1]), first_slot=int(steps.slots[0])), steps

    @property
    def is_regular(self) -> bool:
        """Whether the times to come are known."""
        return self.grid is not None or self.offset is not None

    @property
    def is_dated(self) -> bool:
        return self.last.times is not None and self.last.times.form.is_dated

    @property
    def knows_dates(self) -> bool:
        """Whether it can date the steps to come."""
        return self.is_dated and self.is_regular

    def ahead(self, count: int) -> Steps:
        ticks = self.last.ticks[0] + 1 + np.arange(count)
        last = self.last.times
        if last is None or not self.is_regular:
            return Steps(ticks, ticks, None)
        if self.offset is not None:
            return self._steps(ticks, self._by_offset(periods=count + 1).take(slice(count)))
        assert self.grid is not None
        slot = self.grid.slots(last.keys if self.grid.in_utc else last.local)[0]
        times = self.grid.times(self.grid.following(slot, count))
        if last.form.zone is None:
            return self._steps(ticks, Times(times, times, last.form))
        offsets = last.form.offsets(times, are_local=not self.grid.in_utc)
        keys, local = (times, times + offsets) if self.grid.in_utc else (times - offsets, times)
        return self._steps(ticks, Times(keys, local, last.form))

    def labels_ahead(self, count: int) -> Times:
        """The next times; or positions, if those are unknown."""
        return self.ahead(count).times or numbered(self.count + np.arange(count))

    def place(self, times: Times | None, count: int, name: str) -> tuple[Steps, Indices]:
        """The steps of values that follow the end, and the rows in that order.

        Values with no times take the next steps.
        """
        last = self.last.times
        times = self.comparable(times, name)
        if last is None or times is None:
            return self.ahead(count), np.arange(count)
        order = np.argsort(times.keys, kind="stable")
        times = times.take(order)
        if times.keys[0] <= last.keys[0]:
            raise ValueError(
                f"{name} starts at {times.text(0)}, but must follow the fitted series, which "
                f"ends at {last.text(0)}. Pass only the later values."
            )
        joined = last.followed_by(times)
        if self.grid is not None:
            slots = self.grid.slots(joined.keys if self.grid.in_utc else joined.local)
            if np.count_nonzero(is_shared := np.diff(slots) <= 0) > count // 50:
                place = int(np.argmax(is_shared))
                raise ValueError(
                    f"{name} has {joined.text(place + 1)} less than one step after "
                    f"{joined.text(place)}. Give it the frequency of the fitted series."
                )
        return self._steps(self.last.ticks + self._ticks(joined)[1:], times), order

    def after(self, steps: Steps) -> "Calendar":
        last = steps.take([-1])
        offset = self.offset
        if last.times is None:  # the values took the next steps, whose times are unknown
            last = last._replace(times=self.last.times)
        elif (
            offset and self.grid and last.times.keys[0] not in self._by_offset(end=last.times).keys
        ):
            offset = None  # the new dates have left it
        return replace(self, last=last, count=self.count + len(steps.ticks), offset=offset)

    def rows_ahead(
        self, times: Times | None, n_rows: int, count: int, name: str, is_fresh: bool
    ) -> Indices:
        """For each of the next steps, its row in a table of later values, or -1."""
        last = self.last.times
        times = self.comparable(times, name)
        rows = np.arange(n_rows)
        if last is not None and times is not None:
            # Under 0, 1, 2 a table is the future alone, unless it is as long as the past.
            is_future = is_fresh and (n_rows == count or times.keys[-1] < last.keys[0])
            if not is_future and self.is_regular:
                return self.rows_at(self.ahead(count), times)
            if not is_future:
                rows = np.argsort(times.keys, kind="stable")
                rows = rows[times.keys[rows] > last.keys[0]]
        return np.append(rows, np.full(count, -1))[:count]

    def rows_at(self, steps: Steps, times: Times) -> Indices:
        """For each step, the row of ``times`` that is at its time, or -1."""
        assert steps.times is not None
        is_elapsed = self.grid is None or self.grid.in_utc
        wanted, given = (t.keys if is_elapsed else t.local for t in (steps.times, times))
        slack = 0.0  # a stamp may be late, and a date moved by a holiday
        if isinstance(self.grid, Even):
            slack = self.grid.step * (0.3 if self.grid.step > DAY else 0.1)
        elif self.grid is not None:
            slack = 4.0 * DAY
        order = np.argsort(given, kind="stable")
        given = given[order]
        nearest = np.searchsorted(given[:-1] + np.diff(given) / 2, wanted)
        is_found = np.abs(given[nearest] - wanted) <= slack
        return np.where(is_found, order[nearest], -1)

    def season_clock(self, steps: Steps, length: float) -> Indices:
        """Counts from the first value, such that ``count % length`` is the phase in a season.

        A day or a week may be given in slots (24 hours, 7 days) or in those that are open
        (9 hours, 5 days). Either way it follows the clock, through holidays and summer time.
        """
        grid = self.grid
        slots = steps.slots - self.first_slot
        if not isinstance(grid, Even) or not self.is_dated:
            return steps.ticks
        per_day = grid.per_day
        if grid.is_open is None:
            is_on_clock = length % per_day == 0 or per_day % length == 0 or length > 360 * per_day
            return slots if is_on_clock else steps.ticks
        if length % (7 * per_day) == 0 or length == per_day or length >= 360 * per_day:
            return slots
        hours = np.tile(grid.is_open.reshape(7, -1).any(axis=0), 7)
        for is_open, cycle in ((hours, hours.sum() // 7), (grid.is_open, grid.is_open.sum())):
            if length == cycle or (is_open is grid.is_open and length % cycle == 0):
                counts = replace(grid, is_open=is_open).n_open_before
                return counts(steps.slots) - counts(np.array([self.first_slot]))
        return steps.ticks

    def comparable(self, times: Times | None, name: str) -> Times | None:
        """Later times on this calendar's clock; None unless both have dates, or both numbers."""
        last = self.last.times
        if last is None or times is None or times.form.is_dated != last.form.is_dated:
            return None
        is_period = last.form.kind == "period"
        is_alike = is_period == (times.form.kind == "period")
        is_alike &= (times.form.zone is None) == (last.form.zone is None)
        if not is_alike or (is_period and times.form.unit != last.form.unit):
            raise ValueError(
                f"{name} is labelled with {_described(times)}, but the series with "
                f"{_described(last)}. Give both the same kind of index."
            )
        times = in_zone_of(times, last.form)
        if self.grid is not None and last.form.is_dated and not is_period:
            _check_same_end(self.grid, times, name)
        return times

    def _ticks(self, times: Times) -> Indices:
        """Step numbers of times in order, from 0."""
        grid = self.grid
        if self.offset is not None and (grid is None or grid.is_open is None):
            later = np.append(times.keys[0], self._by_offset(end=times).keys)
            places = np.searchsorted(later, times.keys)
            if np.array_equal(later.take(places, mode="clip"), times.keys):
                return places
        if grid is not None:
            missing = grid.n_missing(grid.slots(times.keys if grid.in_utc else times.local))
        elif self.outage is not None:
            steps = np.diff(times.keys)
            shortest_outage, usual = self.outage
            missing = np.where(
                steps > shortest_outage, np.minimum(steps / usual, _LONGEST_OUTAGE), 0
            )
        else:
            return np.arange(len(times.keys))
        return np.append(0, np.cumsum(missing.astype(np.intp) + 1))

    def _steps(self, ticks: Indices, times: Times | None) -> Steps:
        if self.grid is None or times is None:
            return Steps(ticks, ticks, times)
        return Steps(ticks, self.grid.slots(times.local), times)

    def _by_offset(self, periods: int | None = None, end: Times | None = None) -> Times:
        """The times after the last that the index's own frequency gives."""
        import pandas as pd

        last = self.last.times
        assert last is not None and self.offset is not None
        form = replace(last.form, unit="us", kind="datetime")
        start, stop = (t and pandas_index(t.take([-1])._replace(form=form))[0] for t in (last, end))
        index = pd.date_range(start, stop, periods, freq=offset_from(self.offset), unit="us")
        times = from_pandas(index).values if len(index) else last
        return times.take(times.keys > last.keys[0])._replace(form=last.form)


def grid_of(times: Times, has_gaps: bool = True) -> Grid | None:
    """The pattern of sorted times, if they have one."""
    if times.form.is_dated:
        return find_grid(times.keys, times.local, times.form.zone is not None)
    return _number_grid(times.keys, has_gaps)


def _number_grid(numbers: Any, has_gaps: bool) -> Even | None:
    steps = np.diff(numbers)
    if not len(steps) or steps.min() <= 0:
        return None
    step = steps.min().item()
    if isinstance(step, float):  # such as years in twelfths, rounded
        step = float((numbers[-1] - numbers[0]) / np.round(steps / step).sum())
    ratios = steps / step
    is_even = np.abs(ratios - 1) < 0.02
    is_whole = has_gaps and is_even.mean() > 0.5 and (np.abs(ratios - ratios.round()) < 0.02).all()
    return Even(step, numbers[-1].item()) if is_even.all() or is_whole else None


def _check_same_end(grid: Grid, times: Times, name: str) -> None:
    """One period's last day is nearest to the next one's first, so matching would be a step off."""
    days = times.local // DAY
    if isinstance(grid, Monthly) and len(grid.days) == 1 and grid.days[0].day in (1, 31):
        has_ends = grid.days[0].day == 31
        firsts = (days + (not has_ends)).astype("M8[D]")
        if (firsts == firsts.astype("M8[M]")).all():
            theirs, ours = ("first", "last") if has_ends else ("last", "first")
            raise ValueError(
                f"{name} is dated by the {theirs} day of each month, as in {times.text(0)}, but "
                f"the series by the {ours}. Date both alike, as with to_period()."
            )
    elif grid.per_day == 1 / 7 and len(days) > 1:
        weekdays = np.unique((days - grid.times(np.zeros(1, np.intp)) // DAY) % 7)
        if len(weekdays) == 1 and weekdays[0]:
            warn(
                f"{name} is dated by another weekday than the series, as in {times.text(0)}. Each "
                "date is matched to the nearest, which may be the next week's. Date both alike."
            )


def _described(times: Times) -> str:
    if times.form.kind == "period":
        return f"periods of {times.form.unit!r}"
    return "dates with no time zone" if times.form.zone is None else "dates in a time zone"


def check_not_swapped(times: Times, name: str) -> None:
    """Months whose day was read as the month turn into a few days of one month each year."""
    if not times.form.is_dated or len(times.keys) > 5000:
        return
    days = times.local.astype("M8[us]").astype("M8[D]")
    months = days.astype("M8[M]")
    day = (days - months).astype(int) + 1
    year, month = np.divmod(months.astype(int), 12)
    if day.max() <= 12 and np.ptp(month) == 0 < np.ptp(year) < len(day) / 2.5:
        swapped = days_of(year + 1970, day, month + 1)[0] * DAY
        if fits_well(swapped):
            raise ValueError(
                f"The dates of {name} fall on the first days of one month in every year, such as "
                f"{times.text(1)}, so day and month seem to be swapped. Read the dates again "
                "with dayfirst=True, or with their format."
            )
