"""Which column of a table says when each row is, and which tell its series apart."""

import re
from itertools import combinations
from typing import Any

import numpy as np

from .._tables import DAY, Column, Frame, Times, numbered
from .._typing import Indices
from .._warnings import collecting
from .calendar import grid_of
from .clocks import is_clock
from .dates import LEAST_SHARE, read_times
from .spellings import share_of_dates

_FAULTY = 0.02  # of the rows
_PART_OF_A_DATE = re.compile(r"(?i)(year|quarter|month|week|day|hour|minute|period)s?")
_COUNTER = re.compile(rf"{_PART_OF_A_DATE.pattern}|t|time|step|ds|yr|date")


def find_time(frame: Frame, name: str, time: Any, spared: list[Any]) -> Column | None:
    """The column named ``time``; or dates in the index or in one column; or the index's labels."""
    columns = frame.columns
    levels = frame.levels
    if time is not None:
        return named(frame, name, time)
    dated = [level for level in levels if holds_dates(level, is_label=True)]
    others = [level.name for level in levels if level not in dated[:1]]
    if len(levels) > 1 and all(_PART_OF_A_DATE.fullmatch(str(label)) for label in others):
        return None  # such as (year, month): one series, in the order given
    if not dated and len(columns) > 1 and frame.library:
        dated = [column for column in columns if column.name not in spared and holds_dates(column)]
    if len(dated) > 1:
        raise ValueError(
            f"{name} has dates in {[column.name for column in dated]}. Say which dates the rows "
            "with time=, and drop the others."
        )
    if dated or len(levels) <= 1:
        return next(iter(dated or levels), None)
    counted = [level for level in levels if level.kind == "numbers"]
    if len(counted) > 1:
        counted = [level for level in counted if _PART_OF_A_DATE.fullmatch(str(level.name))]
    if len(counted) != 1:
        raise ValueError(
            f"{name} has a MultiIndex with no level of dates, so it may hold several series. "
            "Name its levels and pass time=, or drop the index if it is one series."
        )
    return counted[0]


def named(frame: Frame, name: str, time: Any) -> Column:
    """By its label, or by its position."""
    every = (*frame.levels, *frame.columns)
    if found := [column for column in every if column.name == time]:
        return found[0]
    if isinstance(time, int) and 0 <= time < len(frame.columns):
        return frame.columns[time]
    labels = [column.name for column in every if column.name is not None]
    raise ValueError(f"time must be one of {labels}, the columns of {name}; got {time!r}.")


def find_clock(
    columns: list[Column], keys: list[Column], times: Times, target: Any
) -> Column | None:
    """The time of day, if the times are bare dates that repeat within a series."""
    clock = next((c for c in columns if c.name != target and is_clock(c)), None)
    if clock is None or not times.form.is_dated or (times.local % DAY).any():
        return None
    others = [column for column in columns if column is not clock and column.kind == "levels"]
    keys = keys or find_keys(others, times.keys, target, len(others))
    # A date that merely stands twice is a duplicate.
    return clock if _n_distinct(keys, times.keys) < 0.8 * len(times.keys) else None


def find_counter(
    frame: Frame, columns: list[Column], keys: list[Column], target: Any, name: str
) -> Column | None:
    """In a long table with no dates, the column that numbers each series' years or periods."""
    if len(frame.levels) > 1 or any(level.name is not None for level in frame.levels):
        return None  # the index was set on purpose
    text = [column for column in columns if column.holds_levels and column.name != target]
    numbers = [c for c in columns if c.kind == "numbers" and c.name != target]
    by_name = [c for c in numbers if _COUNTER.fullmatch(str(c.name).strip())]
    if len(by_name) == 1 and len(numbers) > 1 + (target is None):  # the series may have numbers
        text = text or [c for c in numbers if c is not by_name[0] and _is_whole(c)]
    if not (keys or text) or sum(c.kind == "numbers" for c in columns) < 2:
        return None
    found = [c for c in by_name or numbers if _counts_steps(c, keys, text)]
    if len(found) == 1:
        return found[0]
    if found or (keys and len(by_name) > 1):
        raise ValueError(
            f"{name} has no dates, and any of {[c.name for c in found or by_name]} may order its "
            "series. Say which with time=. If it takes several, make one column of dates of them."
        )
    return None


def _counts_steps(column: Column, keys: list[Column], text: list[Column]) -> bool:
    """Whether its values are evenly spaced, shared by the series, and never repeat in one."""
    values = column.values[~column.missing]
    distinct = np.unique(values)
    if not 2 < len(distinct) < len(values) or grid_of(numbered(distinct * 1.0)) is None:
        return False
    rows = np.flatnonzero(~column.missing)
    keys = [key.take(rows) for key in keys]
    keys = keys or find_keys([c.take(rows) for c in text], values, None, len(text))
    return bool(keys) and _n_distinct(keys, values) == len(values)


def _n_distinct(keys: list[Column], times: Any) -> int:
    """Of the pairs of a series and a time."""
    distinct, places = np.unique(times, return_inverse=True)
    return len(np.unique(group_numbers(keys) * len(distinct) + places) if keys else distinct)


def holds_dates(column: Column, is_label: bool = False) -> bool:
    """Judged on a sample. Among values, only eight digits such as 20240131 are a date."""
    rows = np.unique(np.linspace(0, len(column.missing) - 1, 50).astype(np.intp))
    sample = column.take(rows[~column.missing[rows]])
    if column.kind == "dates" or not len(sample.missing):
        return column.kind == "dates"
    if column.kind == "numbers":
        if sample.values.min() < (1e5 if is_label else 1e7) or not np.isfinite(sample.values).all():
            return False
        with collecting():  # a sample's doubts are not the column's
            times = read_times(sample, "")
        return times is not None and times.form.is_dated
    numerals = [bool(re.fullmatch(r"[\d\s]{0,7}([.,]\d*)?", str(cell))) for cell in sample.values]
    return (is_label or 2 * sum(numerals) <= len(numerals)) and share_of_dates(
        sample.values
    ) >= LEAST_SHARE


def find_keys(columns: list[Column], times: Any, target: Any, most: int) -> list[Column]:
    """The fewest columns that explain why dates repeat; none if a date merely stands twice."""
    if (times[1:] > times[:-1]).all():
        return []
    dates, counts = np.unique(times, return_inverse=True, return_counts=True)[1:]
    if counts.mean() < 1.2 or len(counts) < 2:
        return []
    others = [c for c in columns if c.name != target and c.kind != "dates"]
    text = [c for c in others if c.kind == "levels" and c.missing.mean() < _FAULTY]
    whole = [c for c in others if _is_whole(c) and c.missing.mean() < _FAULTY]
    options = [*combinations(text, 1), *combinations(text, 2), text, *combinations(whole, 1)]
    for keys in options + [pair for pair in combinations(text + whole, 2) if pair[1] in whole]:
        if 0 < len(keys) <= most:
            # A few blank names or repeated rows are faults in these keys, and are reported as such.
            rows = np.flatnonzero(~np.any([key.missing for key in keys], axis=0))
            numbers = group_numbers(
                [key.take(rows) for key in keys] if len(rows) < len(dates) else list(keys)
            )
            n_repeated = len(rows) - len(np.unique(numbers * len(counts) + dates[rows]))
            is_unique = n_repeated <= min(_FAULTY * len(rows), 0.1 * len(counts))
            if is_unique and numbers.max() < min(2 * counts.max(), len(dates) / 2):
                return list(keys)
    return []


def _is_whole(column: Column) -> bool:
    """One blank cell makes floats of a column of integers."""
    is_number = column.kind == "numbers" and column.values.dtype.kind in "iuf"
    return is_number and not (column.values[~column.missing] % 1).any()


def group_numbers(keys: list[Column]) -> Indices:
    """Each row's series, numbered in the sorted order of the keys."""
    numbers = np.zeros(len(keys[0].missing), np.intp)
    for key in keys:
        if key.missing.any():
            raise ValueError(
                f"{key.name!r} names the series, but is missing in row {np.argmax(key.missing)}. "
                "Drop that row, or name its series."
            )
        labels, codes = key.coded
        ranks = {label: k for k, label in enumerate(key.sorted_labels)}
        numbers = numbers * len(labels) + np.array([ranks[label] for label in labels])[codes]
        if key is not keys[0]:  # not every pair occurs
            numbers = np.unique(numbers, return_inverse=True)[1]
    return numbers
