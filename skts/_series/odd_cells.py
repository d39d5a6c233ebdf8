"""Cells of a long table that differ from the rest of their series, and may be misspelt."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._tables import BLANK, Column
from .._typing import Indices
from .._warnings import warn
from .observations import Observations

_RARE = 0.1  # of the rows that have the usual spelling


def whose(given: Observations, row: int) -> str:
    """The series and the time of a row, for a message."""
    key = tuple(column.coded[0][column.coded[1][row]] for column in given.keys)
    series = f" in series {key[0] if len(key) == 1 else key!r}" if key else ""
    return series + (f" on {given.times.text(row)}" if given.times and given.is_timed else "")


def odd_cell(given: Observations, column: Column, series: Indices) -> str:
    """Why a column is not constant within each series, by the rarest cell of any series."""
    codes = column.coded[1]
    pairs, rows, counts = np.unique(
        series * (codes.max() + 1) + codes, return_index=True, return_counts=True
    )
    owners = pairs // (codes.max() + 1)
    odd = np.argmin(np.where(np.bincount(owners)[owners] > 1, counts, np.inf))
    is_other = (owners == owners[odd]) & (pairs != pairs[odd])
    cell, usual = (_shown(column, row) for row in rows[[odd, np.argmax(counts * is_other)]])
    return f"It has {cell}{whose(given, rows[odd])}, and {usual} elsewhere in that series."


def warn_if_misspelt(given: Observations, column: Column) -> None:
    """Of a rare label that differs from a common one by its capitals alone."""
    labels, codes = column.coded
    counts = np.bincount(codes)
    alike = defaultdict(list)
    for code in np.argsort(-counts, kind="stable").tolist():
        if isinstance(labels[code], str):
            alike[labels[code].casefold()].append(code)
    for usual, *others in alike.values():
        if others and counts[others[-1]] <= _RARE * counts[usual]:
            row = int(np.argmax(codes == others[-1]))
            warn(
                f"Column {column.name!r} has {_shown(column, row)}{whose(given, row)}, among "
                f"{labels[usual]!r}. They are kept apart. If they are one label, correct that cell."
            )
            return


def _shown(column: Column, row: Any) -> str:
    label = column.coded[0][column.coded[1][row]]
    return "a blank" if label == BLANK else repr(label)
