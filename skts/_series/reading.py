"""Observations put in order, and placed on a calendar."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._tables import Column, spelled
from .._typing import Data, Floats, Indices
from .._warnings import warn
from .calendar import Calendar, Steps, check_not_swapped
from .finding import group_numbers
from .grids import Grid
from .observations import Like, Observations, read_observations
from .sharing import shared_grids

# The series of a long table stand this many steps apart, which no lag can span.
BETWEEN_SERIES = 2**40
_FEWEST_ABSENT, _SHARE_ABSENT = 5, 0.03


class Series(NamedTuple):
    """Observations placed in time. Several series follow each other, far apart."""

    given: Observations
    order: Indices  # the rows, oldest first
    steps: Steps
    calendar: Calendar  # of the last series
    n_series: int = 1

    @property
    def values(self) -> Floats:
        """Every column as numbers, oldest first."""
        return self.given.numbers("series")[self.order]

    def part(self, start: int, stop: int) -> "Series":
        """Some of one series' values, on the calendar of them all."""
        steps = self.steps.take(slice(start, stop))
        calendar = replace(self.calendar, last=steps.take([-1]), count=stop)
        return Series(
            self.given.take(self.order[start:stop]), np.arange(stop - start), steps, calendar
        )

    def since(self, start: int) -> "Series":
        """Without its first values, and with its ticks counted from the new first one."""
        rest = self.part(start, len(self.order)).shifted(-self.steps.ticks[start])
        first_slot = int(rest.steps.slots[0])
        calendar = replace(rest.calendar, first_slot=first_slot, count=len(rest.order))
        return rest._replace(calendar=calendar)

    def shifted(self, shift: int) -> "Series":
        """With so much added to its ticks."""
        ticks = self.steps.ticks + shift
        steps = Steps(ticks, self.steps.slots if self.calendar.grid else ticks, self.steps.times)
        return self._replace(steps=steps, calendar=replace(self.calendar, last=steps.take([-1])))

    def check_is_one(self, remedy: str) -> None:
        if self.n_series > 1:
            labels = [key.name for key in self.given.keys]
            source = "index levels" if getattr(self.given.index, "nlevels", 1) > 1 else "columns"
            raise ValueError(
                f"series holds {self.n_series} series, told apart by the {source} {labels}. "
                f"{remedy}"
            )


def read_series(data: Data, time: Any = None, *, target: Any = None) -> Series:
    given = with_values(read_observations(data, "series", time, target=target), "series", target)
    check_has_values(given.columns)
    return placed(given)


def check_has_values(columns: list[Column]) -> None:
    for j, column in enumerate(columns):
        if column.missing.all():
            raise ValueError(
                f"Column {column.name or j!r} of series, of length {len(column.missing)}, has no "
                "value in it."
            )


def read_like(data: Data, name: str, time_name: Any, calendar: Calendar) -> Observations:
    """A table that goes with a series, so that its times are found and spelled alike."""
    given = read_observations(data, name, like=Like.of(time_name, calendar.last.times))
    return with_values(given, name, passes_names=False)


def with_values(
    given: Observations, name: str, target: Any = None, passes_names: bool = True
) -> Observations:
    """Refuse a table of labels alone. A column that only repeats one name is passed over."""
    is_name = [
        c.holds_levels and len(c.coded[0]) == 1 and c.name != target
        for c in given.columns
        if passes_names
    ]
    if any(is_name) and not all(is_name):
        given = replace(
            given, columns=[c for c, drop in zip(given.columns, is_name, strict=True) if not drop]
        )
    if not given.columns:
        raise ValueError(f"{name} has no column of values, only labels. Check how it was read.")
    return given


def placed(given: Observations, grid: Grid | None = None) -> Series:
    """Put each series in order, and on a calendar. One series may be given its panel's ``grid``."""
    times = given.times
    n_rows = given.n_rows
    if times is None or not (given.is_timed or given.keys):
        _warn_if_falling(given)
        is_rising = times is not None and bool((np.diff(times.keys) > 0).all())
        calendar, steps = Calendar.fit(
            times if is_rising else None, n_rows, has_gaps=False, grid=grid
        )
        return Series(given, np.arange(n_rows), steps, calendar)

    order, starts = time_order(given, "series")
    each = [times.take(rows) for rows in np.split(order, starts[1:])]
    grids = shared_grids(each) if len(each) > 1 else [grid]
    parts = []
    for series_times, shared in zip(each, grids, strict=True):
        check_not_swapped(series_times, "series")
        freq = given.freq if len(each) == 1 else None
        parts.append(Calendar.fit(series_times, len(series_times.keys), freq=freq, grid=shared))
    if any(calendar.outage for calendar, _ in parts):
        warn(
            "The dates of series fit no regular grid, so its rows are taken as consecutive, except "
            "across long outages, and forecasts are labelled by position. Resample it to one "
            "frequency if the spacing matters, with zeros if that is what an absent date means."
        )
    calendar, steps = parts[-1]
    if len(parts) > 1:
        ticks = np.concatenate([s.ticks + k * BETWEEN_SERIES for k, (_, s) in enumerate(parts)])
        steps = Steps(ticks, ticks, times.take(order))
    return Series(given, order, steps, calendar, len(parts))


def time_order(given: Observations, name: str) -> tuple[Indices, Indices]:
    """The rows by series and then by time, and where each series starts."""
    times = given.times
    assert times is not None
    order = np.arange(len(times.keys))
    is_start = order == 0
    if given.keys:
        numbers = group_numbers(given.keys)
        order = np.lexsort([times.keys, numbers])
        is_start[1:] = np.diff(numbers[order]) > 0
    elif not (times.keys[1:] > times.keys[:-1]).all():
        order = np.argsort(times.keys)
    is_twice = (np.diff(times.keys[order]) == 0) & ~is_start[1:]
    if is_twice.any():
        where = f"Column {given.time_name!r} of {name}" if given.is_time_a_column else name
        row = order[np.argmax(is_twice)]
        series = "".join(f", for {key.name} {spelled(key.values[row])}" for key in given.keys)
        raise ValueError(
            f"{where} has a duplicate date, {times.text(row)}{series}. Keep one "
            "value per date, or average them. If the clocks went back, give the dates their zone. "
            "If these are several series, name their columns as group, in PanelForecaster or "
            "LagFeatures."
        )
    return order, np.flatnonzero(is_start)


def _warn_if_falling(given: Observations) -> None:
    """Years may stand newest first, but sorting a table leaves a falling index too."""
    numbers = None if given.times is None else given.times.keys
    if numbers is None and given.index is not None:  # such as "FY2024"
        years = [re.search(r"(?<!\d)(1[89]|20)\d\d(?!\d)", str(x)) for x in given.index[:50]]
        numbers = np.array([int(year[0]) for year in years if year]) if all(years) else None
    if numbers is not None and numbers[-1] < numbers[0] and np.mean(np.diff(numbers) <= 0) > 0.9:
        warn(
            f"The index of series falls, from {numbers[0]} to {numbers[-1]}, and the rows "
            "are taken in the order given, oldest first. If the newest is first, use sort_index(); "
            "if the order is right, use reset_index(drop=True)."
        )


def warn_if_absent_are_zeros(values: Floats, ticks: Indices) -> None:
    """A log of sales has no row for a day with none. Ones are then common, and zeros unknown."""
    steps = np.diff(ticks)
    n_absent = int(np.sum(steps[steps < BETWEEN_SERIES // 2] - 1))
    seen = values[~np.isnan(values)]
    if n_absent < max(_FEWEST_ABSENT, _SHARE_ABSENT * len(values)) or not len(seen):
        return
    if seen.min() == 1 and not (seen % 1).any() and np.mean(seen == 1) > _SHARE_ABSENT:
        warn(
            "The values are small counts with no zero, and many dates have no row. Those dates "
            "count as missing. If they mean zero, results will be too high: add them as zeros, "
            "as with asfreq('D', fill_value=0) on each series."
        )


def aligned(other: Observations, values: Floats, series: Series, name: str) -> Floats:
    """The ``values`` of ``other`` at the rows of ``series``: by label if both have labels."""
    given = series.given
    times = series.calendar.comparable(other.times, name)
    if times is not None and other.is_timed and given.is_timed:
        order = time_order(other, name)[0]
        if other.keys:
            rows = _rows_by_series(other, series, order, name)
        else:
            rows = series.calendar.rows_at(series.steps, times)
    elif (
        other.index is not None and given.index is not None and not other.index.equals(given.index)
    ):
        found = (
            other.index.get_indexer(given.index)
            if other.index.is_unique
            else np.full(given.n_rows, -1)
        )
        rows = found[series.order]
    elif len(values) == given.n_rows:
        return values[series.order]
    elif given.kept is not None and len(values) > given.kept[-1]:
        return values[given.kept[series.order]]
    else:
        raise ValueError(
            f"{name} has length {len(values)} but the series has length {given.n_rows}. "
            "Give one row per observation."
        )
    if (rows < 0).all():
        raise ValueError(
            f"The index of {name} does not match the series'. Give both the same labels, "
            f"or pass {name} as an array to match by position."
        )
    return np.where(rows[:, None] >= 0, values[rows], np.nan)


def _rows_by_series(other: Observations, series: Series, order: Indices, name: str) -> Indices:
    if len(other.keys) != len(series.given.keys):
        raise ValueError(f"{name} holds several series, but not under the keys of the series.")

    def labels(part: Observations, rows: Indices) -> Any:
        assert part.times is not None
        return zip(*(key.values[rows] for key in part.keys), part.times.keys[rows], strict=True)

    places = dict(zip(labels(other, order), order, strict=True))
    return np.array([places.get(label, -1) for label in labels(series.given, series.order)])
