"""One pass over the rows that drops most of those that no query can reach.

A large fit leaves a few awkward queries, in its sparse tails, to the slower paths.
Those stay cheap only if they meet the rows around them and not all the others.
Cells of a grid are hashed into a small table, so nothing is sorted, and a
collision only lets a few more rows through.
"""

import numpy as np

from .._typing import Floats, Indices

_FEWEST_ROWS = 4096
_CHUNK_SIZE = 65_536
_TABLE_SIZE = 2**16
_STRIDES = (1, 251)
_CELLS_PER_REACH = 6


def rows_near(points: Floats, queries: Floats, reach: Floats) -> Indices | None:
    """A superset of the rows within ``reach`` of any query, or None if it is most rows."""
    n_rows = points.shape[1]
    if n_rows < _FEWEST_ROWS:
        return None
    sample = points[:, :: n_rows // 256]
    axes = np.argsort(-np.ptp(sample, axis=1) / reach)[: len(_STRIDES)]
    origin = np.sort(sample)[:, sample.shape[1] // 2]

    def slots(some: Floats) -> Indices:
        total = np.zeros(some.shape[1], np.intp)
        for axis, stride in zip(axes, _STRIDES, strict=False):
            cells = (some[axis] - origin[axis]) * (_CELLS_PER_REACH / reach[axis])
            # So far out, rounding could move a point by more than a cell.
            total += stride * np.floor(np.clip(cells, -1e9, 1e9)).astype(np.intp)
        return total & (_TABLE_SIZE - 1)

    marked = slots(queries)
    steps = np.arange(-_CELLS_PER_REACH - 1, _CELLS_PER_REACH + 2)
    for stride in _STRIDES[: len(axes)]:
        marked = (np.unique(marked)[:, None] + stride * steps) & (_TABLE_SIZE - 1)
    is_marked = np.zeros(_TABLE_SIZE, bool)
    is_marked[marked] = True
    if is_marked[slots(sample)].mean() > 0.5:
        return None

    # Queries in the tails leave a hollow in the middle, which two comparisons rule out.
    first = axes[0]
    line = queries[axes[0]]
    low = line.max(where=line < origin[first], initial=-np.inf) + 1.01 * reach[first]
    high = line.min(where=line >= origin[first], initial=np.inf) - 1.01 * reach[first]
    found = [np.zeros(1, np.intp)]  # never empty
    for start in range(1, n_rows, _CHUNK_SIZE):
        chunk = points[first, start : start + _CHUNK_SIZE]
        rows = start + np.flatnonzero((chunk <= low) | (chunk >= high))
        found.append(rows[is_marked[slots(points.take(rows, axis=1))]])
    return np.concatenate(found)
