"""Which column of a table says when each row is, and which tell its series apart."""

import re
from itertools import combinations
from typing import Any

import numpy as np

from .._tables import Column, Frame
from .._typing import Indices
from .._warnings import collecting
from .dates import LEAST_SHARE, read_times
from .spellings import share_of_dates

_PART_OF_A_DATE = re.compile(r"(?i)(year|quarter|month|week|day|hour|minute|period)s?")


def find_time(frame: Frame, name: str, time: Any, spared: list[Any]) -> Column | None:
    """The column named ``time``; or dates in the index or in one column; or the index's labels."""
    columns = frame.columns
    levels = frame.levels
    if time is not None:
        if named := [column for column in (*levels, *columns) if column.name == time]:
            return named[0]
        if isinstance(time, int) and 0 <= time < len(columns):
            return columns[time]
        labels = [column.name for column in (*levels, *columns) if column.name is not None]
        raise ValueError(f"time must be one of {labels}, the columns of {name}; got {time!r}.")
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
    numbered = [level for level in levels if level.kind == "numbers"]
    if len(numbered) > 1:
        numbered = [level for level in numbered if _PART_OF_A_DATE.fullmatch(str(level.name))]
    if len(numbered) != 1:
        raise ValueError(
            f"{name} has a MultiIndex with no level of dates, so it may hold several series. "
            "Name its levels and pass time=, or drop the index if it is one series."
        )
    return numbered[0]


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


def find_keys(columns: list[Column], times: Any, target: Any) -> list[Column]:
    """The fewest columns that explain why dates repeat; none if a date merely stands twice."""
    if (times[1:] > times[:-1]).all():
        return []
    dates, counts = np.unique(times, return_inverse=True, return_counts=True)[1:]
    if counts.mean() < 1.2 or len(counts) < 2:
        return []
    complete = [
        c for c in columns if c.name != target and not c.missing.any() and c.kind != "dates"
    ]
    text = [column for column in complete if column.kind == "levels"]
    whole = [column for column in complete if column.values.dtype.kind in "iu"]
    options = [*combinations(text, 1), *combinations(text, 2), text, *combinations(whole, 1)]
    for keys in options + [pair for pair in combinations(text + whole, 2) if pair[1] in whole]:
        if 0 < len(keys) < len(columns):
            numbers = group_numbers(list(keys))
            is_unique = len(np.unique(numbers * len(counts) + dates)) == len(dates)
            if is_unique and numbers.max() < min(2 * counts.max(), len(dates) / 2):
                return list(keys)
    return []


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
        numbers = np.unique(numbers, return_inverse=True)[1]
    return numbers
