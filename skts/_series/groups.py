"""Several series in one long table: which columns tell them apart."""

from typing import Any

import numpy as np

from .._tables.columns import cells_of, has_numeric_dtype, is_missing
from .._typing import Indices
from .finding import Column


def group_numbers(keys: list[Column]) -> Indices:
    """Each row's series, numbered in the sorted order of the keys."""
    numbers = np.zeros(len(keys[0][1]), np.intp)
    for label, column in keys:
        if (missing := is_missing(column)).any():
            raise ValueError(
                f"{label!r} names the series, but is missing in row {np.argmax(missing)}. "
                "Drop that row, or name its series."
            )
        cells = cells_of(column)
        if cells.dtype.kind == "O":  # sorting a few distinct objects is far faster
            places = {cell: k for k, cell in enumerate(sorted(set(cells), key=_sortable))}
            cells = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
        levels, codes = np.unique(cells, return_inverse=True)
        numbers = np.unique(numbers * len(levels) + codes, return_inverse=True)[1]
    return numbers


def find_keys(columns: list[Column], times: Any, target: Any) -> list[Column]:
    """The columns that explain why dates repeat; none if a date merely stands twice."""
    if (times[1:] > times[:-1]).all():
        return []
    dates, counts = np.unique(times, return_inverse=True, return_counts=True)[1:]
    if counts.mean() < 1.2 or len(counts) < 2:
        return []
    complete = [c for c in columns if c[0] != target and not is_missing(c[1]).any()]
    text = [column for column in complete if not has_numeric_dtype(column[1])]
    whole = [c for c in complete if has_numeric_dtype(c[1]) and cells_of(c[1]).dtype.kind in "iu"]
    for keys in [*([column] for column in text), text, *([column] for column in whole)]:
        if 0 < len(keys) < len(columns):
            numbers = group_numbers(keys)
            is_unique = len(np.unique(numbers * len(counts) + dates)) == len(dates)
            if is_unique and numbers.max() < min(2 * counts.max(), len(dates) / 2):
                return keys
    return []


def _sortable(cell: Any) -> tuple[bool, Any]:
    return isinstance(cell, str), cell
