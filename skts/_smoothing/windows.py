"""The rows around each query, written out with their kernel weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .._typing import Floats, Indices
from .kernels import Kernel
from .sieve import rows_near

_BATCH_SIZE = 131_072
_FEW_PAIRS = 50_000


class Window(NamedTuple):
    """A batch of queries with their neighbours, padded with zero weights."""

    queries: Indices
    rows: Indices  # (neighbours,) if shared by the batch, else (queries, neighbours)
    offsets: Floats  # (axes, queries, neighbours): row minus query
    weights: Floats  # (queries, neighbours)

    def total(self, weights: Floats, values: Floats) -> Floats:
        """Sum ``values``, (columns, all rows), under weights: (columns, queries)."""
        if self.rows.ndim == 1:
            is_all = len(self.rows) == values.shape[1]
            return (values if is_all else values.take(self.rows, axis=1)) @ weights.T
        if len(values) < 8:
            return np.einsum("cqk,qk->cq", values.take(self.rows, axis=1), weights)
        starts = np.arange(len(weights) + 1) * weights.shape[1]
        parts = weights.ravel(), self.rows.ravel(), starts
        return (csr_array(parts, shape=(len(weights), values.shape[1])) @ values.T).T


def windows(
    points: Floats, queries: Floats, bandwidth: Floats, kernel: Kernel, *, prune: bool, depth: int
) -> Iterator[Window]:
    """Yield batches small enough to hold ``depth`` numbers per pair in the cache."""
    n_rows = points.shape[1]
    n_queries = queries.shape[1]
    batch_size = max(_BATCH_SIZE // max(depth, len(points)), 1)  # the offsets need that many
    reach = kernel.reach * bandwidth
    near = rows_near(points, queries, reach) if prune and n_queries else None
    rows = np.arange(n_rows) if near is None else near
    if prune and n_queries > 4 and len(rows) * n_queries > _FEW_PAIRS:
        batches = _pruned_batches(points.take(rows, axis=1), rows, queries, reach, batch_size)
    else:
        batches = _shared_batches(np.arange(n_queries), rows, batch_size)
    for batch, rows in batches:
        neighbours = points if rows.shape == (n_rows,) else points.take(rows, axis=1)
        offsets = neighbours.reshape(len(points), -1, rows.shape[-1]) - queries[:, batch, None]
        weights = kernel(offsets / bandwidth[:, None, None])
        offsets *= weights > 0  # powers of a far row's offset could overflow
        yield Window(batch, rows, offsets, weights)


def _shared_batches(
    queries: Indices, rows: Indices, batch_size: int
) -> Iterator[tuple[Indices, Indices]]:
    step = max(batch_size // len(rows), 4 if len(rows) < _BATCH_SIZE else 1)
    for start in range(0, len(queries), step):
        yield queries[start : start + step], rows


def _pruned_batches(
    points: Floats, rows: Indices, queries: Floats, reach: Floats, batch_size: int
) -> Iterator[tuple[Indices, Indices]]:
    """Batch queries with like numbers of neighbours; farther rows serve as padding."""
    reach = reach * (1 + 1e-6)
    is_line = len(points) == 1
    if is_line:
        order = np.argsort(points[0])
        line = points[0, order]
        first = np.searchsorted(line, queries[0] - reach)
        counts = np.searchsorted(line, queries[0] + reach, "right") - first
    else:
        origin = np.median(points, axis=1)
        tree = KDTree((points.T - origin) / reach)
        scaled = (queries.T - origin) / reach
        counts = tree.query_ball_point(scaled, 1.0, p=np.inf, return_length=True)

    # For a query that reaches so many rows, listing its neighbours costs more than it saves.
    is_crowded = counts > len(rows) / (2 if is_line else 8)
    yield from _shared_batches(np.flatnonzero(is_crowded), rows, batch_size)
    # Counts within a factor of two share a batch, so padding at most doubles the work.
    sizes = np.where(is_crowded, 0, np.ceil(np.log2(np.maximum(counts, 2))))
    for size in np.unique(sizes[sizes > 0]):
        members = np.flatnonzero(sizes == size)
        k = max(int(counts[members].max()), 1)
        for batch in np.array_split(members, min(len(members) * k // batch_size + 1, len(members))):
            if is_line:
                nearest = order[np.minimum(first[batch], len(rows) - k)[:, None] + np.arange(k)]
            else:
                nearest = tree.query(scaled[batch], k, p=np.inf)[1].reshape(-1, k)
            yield batch, rows[nearest]
