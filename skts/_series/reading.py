"""One reader for every kind of series: arrays, lists, pandas, polars and Arrow."""

import re
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._tables.columns import cells_of, holds_levels, numbers_in, numbers_of, take
from .._tables.door import library_of
from .._tables.labels import pandas_index
from .._tables.schema import level_numbers
from .._typing import Data, Floats, Indices
from .._validation import check_feature
from .calendar import Calendar, Steps, check_not_swapped, warn_of_no_grid
from .dates import Times
from .finding import Column, take_apart
from .groups import find_keys, group_numbers

# The series of a long table stand this many steps apart, which no lag can span.
_BETWEEN_SERIES = 2**40


@dataclass(frozen=True)
class Observations:
    """Rows as they were given, with NaN where a value is missing."""

    values: Floats  # (rows, columns)
    names: list[Any]  # None for a column without a name
    is_vector: bool
    library: str | None = None
    index: Any = None  # of a pandas object
    times: Times | None = None
    time_name: Any = None
    is_time_a_column: bool = False
    keys: list[Column] = field(default_factory=list)  # that tell several series apart
    n_given: int = 0  # rows, the wholly empty ones included
    kept: Indices | None = None  # which of those are here, if not all
    levels: dict[Any, tuple[Any, ...]] = field(default_factory=dict)  # their values are numbered

    def take(self, rows: Indices, columns: Indices | None = None) -> "Observations":
        """Some rows of one series, and perhaps some columns, with the levels that they hold."""
        places = np.arange(len(self.names)) if columns is None else columns
        values, names = self.values[np.ix_(rows, places)], [self.names[j] for j in places]
        levels = {}
        for column, name in zip(values.T, names, strict=True):
            if name in self.levels:
                is_known = column >= 0
                present, column[is_known] = np.unique(column[is_known], return_inverse=True)
                levels[name] = tuple(self.levels[name][int(code)] for code in present)
        times = self.times and self.times.take(rows)
        return replace(
            self,
            values=values,
            names=names,
            index=None,
            times=times,
            keys=[],
            kept=None,
            levels=levels,
        )

    def numbered_as(self, levels: dict[Any, tuple[Any, ...]]) -> "Observations":
        """With each category numbered by its place among other ``levels``, or else -1."""
        values = self.values.copy()
        for column, name in zip(values.T, self.names, strict=True):
            if name in self.levels and name in levels:
                places = [
                    levels[name].index(x) if x in levels[name] else -1 for x in self.levels[name]
                ]
                column[column >= 0] = np.array(places)[column[column >= 0].astype(np.intp)]
        return replace(self, values=values, levels=levels)

    def check_is_finite(self, name: str) -> None:
        if np.isinf(self.values).any():
            place = np.argwhere(np.isinf(self.values))[0, 0]
            raise ValueError(
                f"{name} is infinite at position {place}. Use NaN for a missing value."
            )

    def target_first(self, target: Any) -> Indices:
        """The columns' positions, starting with the one named or numbered ``target``."""
        count = len(self.names)
        if target is None and count > 1:
            shown = "" if None in self.names else f", {self.names}"
            raise ValueError(
                f"series has {count} columns{shown}. Say which to forecast with target=, and "
                "which holds the times, if one does, with time=."
            )
        if target is None or target in self.names:
            place = 0 if target is None else self.names.index(target)
        else:
            place = check_feature(target, self.names, "target")
        return np.append(place, np.delete(np.arange(count), place))

    def with_columns(self, names: list[Any], name: str) -> Floats:
        """The given columns, found by name if there are names and otherwise by position."""
        is_named = not self.is_vector and None not in self.names and None not in names
        if is_named and set(names) <= set(self.names):
            return self.values[:, [self.names.index(n) for n in names]]
        if len(self.names) != len(names) or (is_named and all(isinstance(n, str) for n in names)):
            raise ValueError(
                f"{name} must have the {len(names)} column(s) {names}; it has {self.names}."
            )
        return self.values

    def labels(self, rows: Indices | slice) -> Any:
        """A pandas index for some of the rows: their own, or their dates if those were a column."""
        if self.index is None:
            return None
        index = self.index[rows]
        if self.is_time_a_column and self.times is not None:
            index = pandas_index(self.times.take(rows), self.time_name)
        if not self.keys or index.nlevels > 1:
            return index
        import pandas as pd

        return pd.MultiIndex.from_arrays([*(pd.Index(c)[rows] for _, c in self.keys), index])


class Series(NamedTuple):
    """Observations placed in time. Several series follow each other, far apart."""

    given: Observations
    order: Indices  # the rows, oldest first
    values: Floats  # in that order
    steps: Steps
    calendar: Calendar  # of the last series
    n_series: int

    def check_is_one(self, remedy: str) -> None:
        if self.n_series > 1:
            labels = [label for label, _ in self.given.keys]
            source = "index levels" if getattr(self.given.index, "nlevels", 1) > 1 else "columns"
            raise ValueError(
                f"series holds {self.n_series} series, told apart by the {source} {labels}. "
                f"{remedy}"
            )


def read_observations(
    data: Data,
    name: str,
    time: Any = None,
    *,
    order: str | None = None,
    target: Any = None,
    only: list[Any] | None = None,
    levels: dict[Any, tuple[Any, ...]] | None = None,
) -> Observations:
    """``order`` is of day and month in earlier dates; ``only`` lists the columns of interest.

    Given a ``target``, other columns may hold categories: those of ``levels``, if that is given.
    """
    library = library_of(data)
    if library is None:
        if time is not None:
            raise ValueError(f"time={time!r} names a column, but {name} is no table with names.")
        values = _read_array(data, name)
        found = Observations(values, [None] * values.shape[1], np.ndim(data) == 1)
    elif not len(data):
        found = Observations(np.empty((0, 1)), [None], True)
    else:
        found = _read_table(data, library, name, time, order, target, only, levels)
    if len(found.values) and not found.names:
        raise ValueError(f"{name} has no column of values, only labels. Check how it was read.")
    if found.values.size == 0:
        raise ValueError(f"{name} is empty: it has length {len(found.values)}.")
    found.check_is_finite(name)
    return replace(found, n_given=len(data))


def read_series(data: Data, time: Any = None, *, target: Any = None) -> Series:
    return placed(read_observations(data, "series", time, target=target), "series")


def read_like(
    data: Data,
    name: str,
    time_name: Any,
    calendar: Calendar,
    only: list[Any] | None = None,
    levels: Any = None,
) -> Observations:
    """A table that goes with a series, so that its times are found and spelled alike."""
    labels = getattr(data, "column_names", getattr(data, "columns", ()))
    is_there = time_name is not None and library_of(data) and time_name in list(labels)
    order = calendar.last.times and calendar.last.times.form.order
    return read_observations(
        data, name, time_name if is_there else None, order=order, only=only, levels=levels
    )


def placed(given: Observations, name: str) -> Series:
    """Put each series in order, and on a calendar of its own."""
    times, n_rows = given.times, len(given.values)
    if (is_empty := np.isnan(given.values).all(axis=0)).any():
        label = given.names[np.argmax(is_empty)] or int(np.argmax(is_empty))
        raise ValueError(f"Column {label!r} of {name}, of length {n_rows}, has no value in it.")
    is_sorted = times is not None and (times.form.is_dated or given.is_time_a_column)
    if times is None or not (is_sorted or given.keys):
        _warn_if_falling(given, name)
        is_rising = times is not None and bool((np.diff(times.keys) > 0).all())
        calendar, steps = Calendar.fit(times if is_rising else None, n_rows, has_gaps=False)
        return Series(given, np.arange(n_rows), given.values, steps, calendar, 1)

    order, starts = time_order(given, name)
    freq = (
        None
        if given.is_time_a_column or times.form.kind == "period"
        else getattr(given.index, "freq", None)
    )
    parts = []
    for rows in np.split(order, starts[1:]):
        own = times.take(rows)
        check_not_swapped(own, name)
        parts.append(Calendar.fit(own, len(rows), freq=freq if getattr(freq, "n", 0) > 0 else None))
    if any(calendar.outage for calendar, _ in parts):
        warn_of_no_grid(name)
    calendar, steps = parts[-1]
    if len(parts) > 1:
        ticks = np.concatenate([s.ticks + k * _BETWEEN_SERIES for k, (_, s) in enumerate(parts)])
        steps = Steps(ticks, ticks, times.take(order))
    return Series(given, order, given.values[order], steps, calendar, len(parts))


def time_order(given: Observations, name: str) -> tuple[Indices, Indices]:
    """The rows by series and then by time, and where each series starts."""
    times = given.times
    assert times is not None
    order, is_start = np.arange(len(times.keys)), np.arange(len(times.keys)) == 0
    if given.keys:
        numbers = group_numbers(given.keys)
        order = np.lexsort([times.keys, numbers])
        is_start[1:] = np.diff(numbers[order]) > 0
    elif not (times.keys[1:] > times.keys[:-1]).all():
        order = np.argsort(times.keys)
    is_twice = (np.diff(times.keys[order]) == 0) & ~is_start[1:]
    if is_twice.any():
        where = f"Column {given.time_name!r} of {name}" if given.is_time_a_column else name
        raise ValueError(
            f"{where} has a duplicate date, {times.text(order[np.argmax(is_twice)])}. Keep one "
            "value per date, or average them. If the clocks went back, give the dates their zone."
        )
    return order, np.flatnonzero(is_start)


def _read_table(
    data: Data, library: str, name: str, time: Any, order: Any, target: Any, only: Any, levels: Any
) -> Observations:
    columns, index, times, time_name, is_column, keys, kept = take_apart(
        data, name, time, order, target
    )
    if times is not None and not keys and len(columns) > 1 and (is_column or times.form.is_dated):
        keys = find_keys(columns, times.keys, target)
        columns = [column for column in columns if not any(column is key for key in keys)]
    if only and set(only) <= {label for label, _ in columns}:
        columns = [column for column in columns if column[0] in only]
    is_vector = not hasattr(data, "columns")
    names = [label if label != "" or not is_vector else None for label, _ in columns]
    values = np.empty((len(data) if kept is None else len(kept), len(columns)))
    found: dict[Any, tuple[Any, ...]] = {}
    for j, (label, column) in enumerate(columns):
        is_new = (
            levels is None
            and target not in (None, label, j)
            and holds_levels(column, booleans=False)
        )
        if is_new or label in (levels or ()):
            values[:, j], found[label] = level_numbers(label, column, (levels or {}).get(label))
        else:
            values[:, j] = numbers_of(column, f"Column {label or j!r} of {name}")
    return Observations(
        values, names, is_vector, library, index, times, time_name, is_column, keys, 0, kept, found
    )


def _read_array(data: Data, name: str) -> Floats:
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    array = np.asarray(data)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must be one series, or a table of them; got shape {array.shape}.")
    table = array[:, None] if array.ndim == 1 else array
    if table.dtype.kind in "biuf" or not table.size:
        return table.astype(np.float64)
    # NumPy turns a list of numbers and text into text alone, so look at the original.
    cells = np.asarray(data, dtype=object).reshape(table.shape)
    pairs = enumerate(zip(cells.T, table.T, strict=True))
    return np.column_stack([numbers_in(c, f"Column {j} of {name}", t) for j, (c, t) in pairs])


def _warn_if_falling(given: Observations, name: str) -> None:
    """Years may stand newest first, but sorting a table leaves a falling index too."""
    numbers = None if given.times is None else given.times.keys
    if numbers is None and given.index is not None:  # such as "FY2024"
        years = [re.search(r"(?<!\d)(1[89]|20)\d\d(?!\d)", str(x)) for x in given.index[:50]]
        numbers = np.array([int(year[0]) for year in years if year]) if all(years) else None
    if numbers is not None and numbers[-1] < numbers[0] and np.mean(np.diff(numbers) <= 0) > 0.9:
        warnings.warn(
            f"The index of {name} falls, from {numbers[0]} to {numbers[-1]}, and the rows "
            "are taken in the order given, oldest first. If the newest is first, use sort_index(); "
            "if the order is right, use reset_index(drop=True).",
            stacklevel=5,
        )


def aligned(other: Observations, series: Series, name: str) -> Floats:
    """The values of ``other`` at the rows of ``series``: by label if both have labels."""
    given = series.given
    times = series.calendar.comparable(other.times, name)
    are_columns = given.is_time_a_column and other.is_time_a_column
    if times is not None and (times.form.is_dated or are_columns):
        order = time_order(other, name)[0]
        if other.keys:
            rows = _rows_by_series(other, series, order, name)
        else:
            rows = series.calendar.rows_at(series.steps, times)
    elif (
        other.index is not None and given.index is not None and not other.index.equals(given.index)
    ):
        rows = (
            other.index.get_indexer(given.index)[series.order]
            if other.index.is_unique
            else -series.order - 1
        )
    elif len(other.values) == len(given.values):
        return other.values[series.order]
    elif given.kept is not None and len(other.values) == given.n_given:
        return other.values[given.kept[series.order]]
    else:
        raise ValueError(
            f"{name} has length {len(other.values)} but the series has length "
            f"{len(series.values)}. Give one row per observation."
        )
    if (rows < 0).all():
        raise ValueError(
            f"The index of {name} does not match the series'. Give both the same labels, "
            f"or pass {name} as an array to match by position."
        )
    return np.where(rows[:, None] >= 0, other.values[rows], np.nan)


def _rows_by_series(other: Observations, series: Series, order: Indices, name: str) -> Indices:
    if len(other.keys) != len(series.given.keys):
        raise ValueError(f"{name} holds several series, but not under the keys of the series.")

    def labels(part: Observations, rows: Indices) -> Any:
        assert part.times is not None
        return zip(
            *(cells_of(take(c, rows)) for _, c in part.keys), part.times.keys[rows], strict=True
        )

    places = dict(zip(labels(other, order), order, strict=True))
    return np.array([places.get(label, -1) for label in labels(series.given, series.order)])
