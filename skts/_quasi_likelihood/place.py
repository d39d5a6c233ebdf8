"""Where some rows stand in time, among the fitted ones or after them."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Data, Floats
from .._warnings import warn

_CHANCE = 1e-4  # at most, that rows repeat a stretch of the fitted ones without being it
_MOST_COMPARED = 50  # rows


class Rows(NamedTuple):
    values: Floats  # of X, and then of y
    labels: Any  # as from `labels_of`


def labels_of(X: Data) -> Any:
    """A pandas index of dates or whole numbers, as an array; else None."""
    index = getattr(X, "index", None)
    if hasattr(index, "to_timestamp"):  # of periods
        index = index.to_timestamp()  # type: ignore[union-attr]
    if getattr(index, "inferred_type", None) == "date":
        return np.array(list(index), "M8[us]")  # type: ignore[arg-type]
    kind = getattr(getattr(index, "dtype", None), "kind", None)
    if kind not in ("M", "i"):
        return None
    return np.asarray(index, "M8[us]" if kind == "M" else np.int64)


def n_rows_before(rows: Rows, fitted: Rows) -> int:
    """How many fitted rows precede these.

    Labels say so. Rows with none follow the fitted ones, unless they plainly are a part of them.
    """
    labels, known = rows.labels, fitted.labels
    if labels is None or known is None or labels.dtype != known.dtype or not _rises(known):
        return _by_position(rows.values, fitted.values)
    is_dated = labels.dtype.kind == "M"
    if is_dated and not _rises(labels):
        raise ValueError("With y, the rows of X must be in time order. Sort them by their dates.")
    count = int(np.searchsorted(known, labels[0]))
    if not is_dated and count < len(known):  # the index may merely count these rows from 0
        return _by_position(rows.values, fitted.values)
    gaps = np.diff(np.append(known[max(count - 1, 0) : count], labels))
    if is_dated and len(gaps) and gaps.max() > 1.5 * np.diff(known).max():
        warn(
            "X skips dates, or starts long after the last fitted row, so its covariances miss the "
            "errors between. Pass those rows too."
        )
    return count


def warn_if_unordered(labels: Any) -> None:
    if labels is not None and labels.dtype.kind == "M" and (labels[1:] < labels[:-1]).any():
        warn(
            "The rows of X are not in the order of their dates, which the memory needs. Sort them."
        )


def _rises(labels: Any) -> bool:
    return bool((labels[1:] > labels[:-1]).all())


def _by_position(rows: Floats, fitted: Floats) -> int:
    """A few equal values are no evidence where they are rounded, and a row with no y is none."""
    tolerance = 1e-9 * np.abs(fitted).max(axis=0)
    tie = min(_chance_of_a_tie(column) for column in fitted.T)
    starts = np.arange(len(fitted))
    chances = np.full(len(fitted), float(len(fitted)))
    for k, row in enumerate(rows[:_MOST_COMPARED]):
        is_inside = starts + k < len(fitted)
        differs = (np.abs(fitted.take(starts + k, 0, mode="clip") - row) > tolerance).any(axis=1)
        chances[is_inside] *= 1.0 if np.isnan(row).any() else tie
        starts, chances = (part[~(is_inside & differs)] for part in (starts, chances))
    if not len(starts) or np.isnan(rows[0]).any():
        return len(fitted)
    if len(starts) == 1 and chances[0] <= _CHANCE:
        return int(starts[0])
    warn(
        "X and y repeat some of the fitted rows, perhaps by chance, so their place in time cannot "
        "be known. They are taken to follow the fitted rows. Give X an index of dates, or pass "
        "more of the rows before them."
    )
    return len(fitted)


def _chance_of_a_tie(column: Floats) -> float:
    counts = np.unique(np.round(column / (np.abs(column).max() or 1.0), 9), return_counts=True)[1]
    return float(counts @ (counts - 1)) / len(column) ** 2
