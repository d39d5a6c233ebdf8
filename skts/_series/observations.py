"""A table taken apart: its values, their times, and the keys of its series."""

import re
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._tables import Column, Frame, Times, matched, pandas_index, position_of, read_frame
from .._typing import Data, Floats, Indices
from .._warnings import warn
from .clocks import with_clock
from .dates import about_day_numbers, holds_day_numbers, read_times
from .finding import find_clock, find_counter, find_keys, find_time, holds_dates, named

NO_VALUES = "(no column)"  # stands in for the values, in a table of labels alone
_NO_NAME = re.compile(r"(?i)\s*|unnamed: \d+|_duplicated_\d+|__unnamed__\d+|column_\d+")


class Like(NamedTuple):
    """How an earlier table held its times."""

    time: Any
    order: str | None
    clock: Any

    @classmethod
    def of(cls, time: Any, times: Times | None) -> "Like":
        return cls(time, times.form.order, times.form.clock) if times else cls(time, None, None)


@dataclass(frozen=True)
class Observations:
    """Rows in the order that they were given."""

    columns: list[Column]  # of values
    is_vector: bool = False
    library: str | None = None
    index: Any = None  # of a pandas object
    times: Times | None = None
    time_name: Any = None
    is_time_a_column: bool = False
    freq: Any = None  # of the index
    keys: list[Column] = field(default_factory=list)  # that tell several series apart
    header: list[Any] = field(default_factory=list)  # the names of all the table's columns
    kept: Indices | None = None  # the rows that are here, if wholly empty ones were dropped

    @property
    def names(self) -> list[Any]:
        return [column.name for column in self.columns]

    @property
    def n_rows(self) -> int:
        return len(self.columns[0].missing)

    @property
    def is_timed(self) -> bool:
        """Whether the labels order the rows, and show their gaps."""
        return self.times is not None and (self.times.form.is_dated or self.is_time_a_column)

    @property
    def is_fresh(self) -> bool:
        """Whether the index merely counts the rows from 0, and so says nothing of their time."""
        keys = None if self.times is None or self.is_timed else self.times.keys
        return keys is not None and keys[0] == 0 and bool((np.diff(keys) > 0).all())

    def take(self, rows: Any) -> "Observations":
        """Some rows of one series."""
        columns = [column.take(rows) for column in self.columns]
        times = self.times and self.times.take(rows)
        return replace(self, columns=columns, index=None, times=times, keys=[], kept=None)

    def numbers(self, name: str) -> Floats:
        """Every column, with NaN where a value is missing."""
        count = len(self.columns)
        return matched(self.columns, [None] * count, list(range(count)), {}, name)

    def place_of(self, target: Any) -> int:
        """Of the target among the values. A position counts all the table's columns."""
        names = self.names
        if target is None and len(names) > 1:
            shown = "" if None in names else f", {names}"
            raise ValueError(
                f"series has {len(names)} columns{shown}. Say which to forecast with target=, and "
                "which holds the times, if one does, with time=."
            )
        if target is None or (target not in names and target == 0):  # even after a column of dates
            return 0
        if target not in names and isinstance(target, Integral) and None not in names:
            target = self.header[position_of(target, self.header, "target")]
            if target not in names:
                raise ValueError(
                    f"target is the column {target!r}, which holds no values. Choose among {names}."
                )
        return names.index(target) if target in names else position_of(target, names, "target")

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

        keys = (pd.Index(key.values[rows], name=key.name) for key in self.keys)
        return pd.MultiIndex.from_arrays([*keys, index])


def read_observations(
    data: Data,
    name: str,
    time: Any = None,
    *,
    target: Any = None,
    groups: list[Any] | None = None,
    like: Like | None = None,
    needs_groups: bool = True,
) -> Observations:
    """Every table comes in here. ``groups`` names the keys, which are otherwise looked for."""
    frame = _tidied(data if isinstance(data, Frame) else read_frame(data, name), name)
    parts = {column.name: column for column in (*frame.columns, *frame.levels)}
    if time is not None and frame.library is None:
        raise ValueError(f"time={time!r} names a column, but {name} is no table with names.")
    if not needs_groups and not set(groups or ()) <= set(parts):
        groups = None
    if missing := [label for label in groups or () if label not in parts]:
        raise ValueError(
            f"group must be among {[k for k in parts if k not in (None, NO_VALUES)]}, the columns "
            f"of {name}; got {missing[0]!r}."
        )
    keys = [parts[label] for label in groups or ()]
    time, clock = _time_and_clock(frame, name, time, like)
    source = find_time(frame, name, time, [target, *(groups or ())])
    if time is None and not (source and holds_dates(source, is_label=True)):
        others = [column for column in frame.columns if column not in keys]
        source = (like is None and find_counter(frame, others, keys, target, name)) or source
        if like is None and len(frame.columns) > 1:
            for column in others:
                if column.name != target and holds_day_numbers(column):
                    raise ValueError(about_day_numbers(column, name))
    is_column = source in frame.columns
    if not keys and source is not None and not is_column:
        keys = [level for level in frame.levels if level not in (source, clock)]
    columns = [column for column in frame.columns if column not in (source, clock, *keys)]
    header = [column.name for column in frame.columns]
    found = Observations(
        columns, frame.is_vector, frame.library, frame.index, keys=keys, header=header
    )
    if source is None:
        return _without_blank_end(found) if like is None else found
    where = f"Column {source.name!r} of {name}" if is_column else f"The index of {name}"
    found = _with_times(found, source, is_column, name, like and like.order, time is not None)
    if not found.is_timed:
        return found
    assert found.times is not None
    if like is None and not found.times.form.is_dated and holds_day_numbers(source):
        warn(about_day_numbers(source, name))
    if clock is not None:
        clock = clock if found.kept is None else clock.take(found.kept)
    else:
        clock = find_clock(found.columns, found.keys, found.times, target)
    if clock is not None:
        times = with_clock(found.times, clock, where)
        columns = [column for column in found.columns if column is not clock]
        header = [label for label in header if label != clock.name]
        found = replace(found, columns=columns, times=times, header=header, freq=None)
        found = replace(found, is_time_a_column=True)
    if not keys and len(found.columns) > 1:
        assert found.times is not None
        keys = find_keys(found.columns, found.times.keys, target, len(found.columns) - 1)
        found = replace(found, keys=keys, columns=[c for c in found.columns if c not in keys])
    return found


def _time_and_clock(
    frame: Frame, name: str, time: Any, like: Like | None
) -> tuple[Any, Column | None]:
    """The name of the column of times, and the column for the time of day, where they are known."""
    labels = [column.name for column in (*frame.columns, *frame.levels)]
    if time is None and like is not None and like.time is not None and like.time in labels:
        has_clock = like.clock is not None and like.clock in labels
        time = [like.time, like.clock] if has_clock else like.time
    if not isinstance(time, list | tuple) or time in labels:
        return time, None
    if len(time) not in (1, 2):
        raise ValueError(f"time must be a column, or a date and a clock column; got {time!r}.")
    return time[0], named(frame, name, time[1]) if len(time) == 2 else None


def _without_blank_end(found: Observations) -> Observations:
    """polars reads a file's blank last lines as rows, where pandas passes over them."""
    if found.library != "polars" or found.is_vector or found.keys:
        return found
    filled = np.flatnonzero(~np.all([column.missing for column in found.columns], axis=0))
    if not len(filled) or filled[-1] == found.n_rows - 1:
        return found
    rows = np.arange(filled[-1] + 1)
    return replace(found.take(rows), kept=rows)


def _tidied(frame: Frame, name: str) -> Frame:
    """Without what a trailing separator leaves. A table that holds nothing is refused."""
    columns = frame.columns
    if not columns or not len(columns[0].missing):
        raise ValueError(f"{name} is empty: it has {'length 0' if columns else 'no columns'}.")
    if len(columns) > 1:
        is_left = [
            isinstance(c.name, str) and _NO_NAME.fullmatch(c.name) and c.missing.all()
            for c in columns
        ]
        columns = [column for column, drop in zip(columns, is_left, strict=True) if not drop]
    # A header such as "month;sales" may be read as one name, and its rows cut at a comma.
    for column in (*frame.levels, *columns) if len(columns) <= 1 else ():
        if isinstance(column.name, str) and re.search(r"\w\"?[;\t]\"?\w", column.name):
            raise ValueError(
                f"{name} has one column named {column.name!r}, "
                "so its file was not split into columns. "
                "Read it with its separator as sep=, and with decimal= if it has decimal commas."
            )
    return frame._replace(columns=columns)


def _with_times(
    found: Observations,
    source: Column,
    is_column: bool,
    name: str,
    order: str | None,
    is_asked: bool,
) -> Observations:
    where = f"Column {source.name!r} of {name}" if is_column else f"The index of {name}"
    if source.missing.any():
        is_empty = np.all([column.missing for column in (source, *found.columns)], axis=0)
        if is_empty.all():
            raise ValueError(f"{name} is empty: every row is blank.")
        if (is_undated := source.missing & ~is_empty).any():
            if not is_column and not holds_dates(source):
                return replace(found, keys=[])
            raise ValueError(
                f"{where} has a missing date in row {np.argmax(is_undated)}. Drop that row, "
                "or date it."
            )
        rows = np.flatnonzero(~is_empty)
        source = source.take(rows)
        index = None if found.index is None else found.index[rows]
        found = replace(
            found.take(rows), index=index, keys=[key.take(rows) for key in found.keys], kept=rows
        )
    times = read_times(source, where, order)
    if times is None and is_asked:
        raise ValueError(
            f"{where} holds {source.values[0]!r}, which is neither a date nor a number. "
            "Convert the column to dates, as with pd.to_datetime and its format."
        )
    # set_index(drop=False) leaves the dates among the columns too.
    columns = [c for c in found.columns if is_column or c.name != source.name or not holds_dates(c)]
    freq = source.freq if getattr(source.freq, "n", 0) > 0 else None
    return replace(
        found,
        columns=columns,
        times=times,
        time_name=source.name,
        is_time_a_column=is_column,
        freq=freq,
    )
