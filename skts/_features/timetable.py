"""Where the dates of many series fall: on one frequency, each with its own closures.

A date is known by its *slot* on the full grid of times, so that seven days back is always the same
weekday. Steps count only the slots that are open.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._series.calendar import Calendar, check_not_swapped, grid_of
from .._series.grids import Grid
from .._series.sharing import fits_grid, pattern_of, shared_grids
from .._storage import record
from .._tables import Times
from .._typing import Indices, Mask


@record("timetable")
@dataclass(frozen=True)
class Timetable:
    calendars: list[Calendar]  # one for each pattern of dates, the commonest first
    patterns: Indices  # each series' place among them

    @classmethod
    def fit(cls, each: list[Times], names: list[Any], freq: Any) -> "Timetable":
        """From each series' sorted times."""
        check_not_swapped(each[0], "X")
        grids = shared_grids(each) if len(each) > 1 else [grid_of(each[0])]
        votes = Counter(pattern_of(grid) for grid in grids if grid)
        if not votes:
            raise ValueError(
                "The dates of X fit no regular grid, so steps cannot be counted. Resample it to "
                "one frequency, with zeros if that is what an absent date means."
            )
        commonest = votes.most_common(1)[0][0]
        first = next(k for k, grid in enumerate(grids) if grid and pattern_of(grid) == commonest)
        freq = freq if len(each) == 1 else None
        calendar = Calendar.fit(each[first], len(each[first].keys), freq=freq, grid=grids[first])[0]
        return cls([calendar], np.empty(0, np.intp)).with_series(each, names, grids)

    def with_series(
        self, each: list[Times], names: list[Any], grids: list[Grid | None]
    ) -> "Timetable":
        """A series keeps its own grid if that has the same step, and else takes the commonest."""
        calendars = list(self.calendars)
        places = {pattern_of(calendar.grid): k for k, calendar in enumerate(calendars)}
        patterns = []
        for times, name, grid in zip(each, names, grids, strict=True):
            if grid is None or not np.isclose(grid.per_day, self.grid.per_day, rtol=0.01):
                if not fits_grid(self.grid, times):
                    raise ValueError(
                        f"The dates of series {name!r}, from {times.text(0)}, are not at the "
                        "frequency of the others. Resample them all to one frequency."
                    )
                grid = self.grid
            if (pattern := pattern_of(grid)) not in places:
                places[pattern] = len(calendars)
                calendars.append(Calendar.fit(times, len(times.keys), grid=grid)[0])
            patterns.append(places[pattern])
        return Timetable(calendars, np.append(self.patterns, patterns).astype(np.intp))

    @property
    def grid(self) -> Grid:
        grid = self.calendars[0].grid
        assert grid is not None
        return grid

    def slots(self, series: Indices, times: Times) -> tuple[Indices, Indices]:
        """The slots of some times, and how many more the local clock shows."""
        slots = np.empty(len(series), np.intp)
        shifts = np.zeros(len(series), np.intp)
        for grid, rows in self._by_grid(series):
            slots[rows] = grid.slots((times.keys if grid.in_utc else times.local)[rows])
            if grid.in_utc:
                shifts[rows] = grid.slots(times.local[rows]) - slots[rows]
        return slots, shifts

    def check_frequency(self, series: Indices, times: Times) -> None:
        """Later dates would otherwise pass for the nearest ones of the grid."""
        for grid, rows in self._by_grid(series):
            dates = times.take(rows).distinct()
            if not fits_grid(grid, dates):
                expected = self.ahead(series[rows][0], dates.take([0]), 2)
                raise ValueError(
                    f"The dates of X, from {dates.text(0)}, are not at the frequency that was "
                    f"fitted, which has {expected.text(0)} and then {expected.text(1)}. "
                    "make_future gives the right ones."
                )

    def n_open(self, series: Indices, after: Indices, until: Indices) -> Indices:
        """How many steps it is from one slot to a later one."""
        return self._n_open_before(series, until + 1) - self._n_open_before(series, after + 1)

    def steps_before(self, series: Indices, slots: Indices, count: Any) -> Indices:
        if self._is_open is None:
            return slots - count
        patterns = self.patterns[series]
        numbers = self._n_open_before(series, slots) - count
        weeks, place = np.divmod(numbers, self._is_open.sum(axis=1)[patterns])
        open_first = np.argsort(~self._is_open, axis=1, kind="stable")
        return weeks * self._is_open.shape[1] + open_first[patterns, place]

    def before(self, series: Indices, slots: Indices, lag: int) -> Indices:
        """Whole weeks follow the clock, as do whole days of hours. Other lags count steps."""
        if self._is_open is None:
            return slots - lag
        per_day = self._is_open.shape[1] // 7
        is_on_clock = lag % (per_day if per_day > 1 else 7) == 0
        return slots - lag if is_on_clock else self.steps_before(series, slots, lag)

    def ahead(self, series: int, end: Times, count: int) -> Times:
        """The dates that follow a series' ``end``."""
        calendar = self.calendars[self.patterns[series]]
        times = replace(calendar, last=calendar.last._replace(times=end)).ahead(count).times
        assert times is not None
        return times

    def _by_grid(self, series: Indices) -> Iterator[tuple[Grid, Mask]]:
        patterns = self.patterns[series]
        for k in np.flatnonzero(np.bincount(patterns)):
            grid = self.calendars[k].grid
            assert grid is not None
            yield grid, patterns == k

    def _n_open_before(self, series: Indices, slots: Indices) -> Indices:
        if self._is_open is None:
            return slots
        patterns = self.patterns[series]
        totals = np.cumsum(self._is_open, axis=1)
        weeks, place = np.divmod(slots, totals.shape[1])
        return weeks * totals[patterns, -1] + (totals - self._is_open)[patterns, place]

    @cached_property
    def _is_open(self) -> Any:
        """Of shape (patterns, slots of a week); None if no series ever closes."""
        masks = [calendar.grid and calendar.grid.is_open for calendar in self.calendars]
        always = next((np.ones_like(mask) for mask in masks if mask is not None), None)
        return None if always is None else np.array([always if m is None else m for m in masks])
