"""Windows that hold a fixed number of the nearest rows, and ridge regressions on them."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .._parallel import single_blas_thread, thread_map
from .._typing import Floats, Indices
from .kernels import Kernel

Result = TypeVar("Result")

# A window must end at its last row, so this stands in for the Gaussian, cut at three deviations.
BELL = Kernel(2, 4)
# Distances, and numbers in windows, that are held at once. Both then stay in the cache.
_MOST_DISTANCES, _MOST_NUMBERS = 120_000, 160_000
_FEWEST_QUERIES = 8  # a matrix product on fewer waits for memory
_FEWEST_GROUPS = 64  # a minimum over fewer is not vectorised


class Nearby(NamedTuple):
    """Each query's nearest rows, with the farthest of them last."""

    rows: Indices  # (queries, rows)
    squares: Floats  # of their distances, and never zero
    stretch: float = 1.0  # of the squared radius, if more rows were asked for than there are

    def in_order(self) -> "Nearby":
        """The nearest first. Keys sort faster than `argsort` would, as in `_least_keys`."""
        last_bits = (1 << int(self.rows.max()).bit_length()) - 1
        keys = np.sort(self.squares.view(np.int64) & ~last_bits | self.rows)
        return Nearby(keys & last_bits, (keys & ~last_bits).view(np.float64), self.stretch)

    def first(self, count: int) -> "Nearby":
        """Of rows that are `in_order`."""
        return Nearby(self.rows[:, :count], self.squares[:, :count])

    @property
    def squared_radius(self) -> Floats:
        """Just past the last row, so that rows which all tie keep some weight."""
        return self.squares[:, -1:] * (self.stretch + 1e-4)

    def weights(self, kernel: Kernel) -> Floats:
        shares = self.squares / self.squared_radius
        if kernel.is_gaussian:
            return np.square(np.square(1 - shares))
        return kernel(np.sqrt(shares)[None])


class Nearest:
    """Finds nearest rows by measuring them all. Beyond a few axes a tree is slower."""

    def __init__(self, points: Floats, n_jobs: int | None = None) -> None:
        self.n_jobs = n_jobs
        lengths = np.einsum("ia,ia->i", points, points)
        # Rounding blurs distances under this, so adding it makes them tie.
        self.least = 1e-8 * lengths.mean() + 1e-300
        self.table = np.vstack([-2 * points.T, lengths + self.least, np.ones(len(points))])
        self.numbers = np.arange(len(points))

    def map(
        self,
        function: Callable[[slice, Nearby], Result],
        queries: Floats,
        count: int,
        without: tuple[Indices, int] | None = None,
    ) -> list[Result]:
        """Apply ``function`` to the windows of one batch of queries after another.

        ``without`` gives each query's own row, and the gap around it that its window skips.
        """
        stretch = max(count / len(self.numbers), 1.0)
        count = min(count, len(self.numbers))
        size = max(_MOST_NUMBERS // (count * len(self.table)), _FEWEST_QUERIES)
        batches = [slice(start, start + size) for start in range(0, len(queries), size)]

        def run(batch: slice) -> Result:
            skipped = None if without is None else (without[0][batch], without[1])
            return function(batch, Nearby(*self._find(queries[batch], count, skipped), stretch))

        with single_blas_thread():
            return list(thread_map(run, batches, self.n_jobs if len(batches) > 1 else 1))

    def least_squares(self, queries: Floats) -> Floats:
        """Each query's squared distance from its nearest row."""
        parts = np.array_split(queries, 1 + len(queries) * len(self.numbers) // _MOST_DISTANCES)
        found = [np.min(self._factors(part) @ self.table, axis=1) for part in parts]
        return np.maximum(np.concatenate(found), self.least)

    def _factors(self, queries: Floats) -> Floats:
        """These times `table` are squared distances."""
        lengths = np.einsum("qa,qa->q", queries, queries)
        return np.column_stack([queries, np.ones(len(queries)), lengths])

    def _find(
        self, queries: Floats, count: int, without: tuple[Indices, int] | None
    ) -> tuple[Indices, Floats]:
        factors = self._factors(queries)
        last_bits = (1 << len(self.numbers).bit_length()) - 1
        found = np.empty((len(queries), count), np.int64)
        size = max(_MOST_DISTANCES // len(self.numbers), _FEWEST_QUERIES)
        for start in range(0, len(queries), size):
            part = slice(start, start + size)
            squares = factors[part] @ self.table
            if without is not None:
                own_rows, gap = without
                for distances, row in zip(squares, own_rows[part].tolist(), strict=True):
                    distances[max(row - gap, 0) : row + gap + 1] = 1e300
            found[part] = _least_keys(squares, count, last_bits)
        squares = (found & ~last_bits).view(np.float64)
        return found & last_bits, np.maximum(squares, self.least)


def _least_keys(squares: Floats, count: int, last_bits: int) -> Indices:
    """Each query's ``count`` least distances, the largest last, with the row in the last bits.

    Positive floats sort as integers, so a plain partition does the work of `argpartition`.
    """
    n_queries, n_rows = squares.shape
    n_groups = max(2 * count, _FEWEST_GROUPS)
    if n_rows < 3 * n_groups:
        keys = squares.view(np.int64) & ~last_bits | np.arange(n_rows)
    else:
        # A partition costs twenty times a comparison, so most rows are first ruled out. The
        # minima of groups of rows are distances too, so their k-th least bounds the k-th of all.
        groups = squares[:, : n_rows - n_rows % n_groups].reshape(n_queries, -1, n_groups)
        minima = groups.min(axis=1)
        minima.partition(count - 1)
        limits = (minima[:, count - 1 : count].view(np.int64) | last_bits).view(np.float64)
        places = np.flatnonzero(squares <= np.maximum(limits, 0))
        firsts = np.arange(n_queries + 1) * n_rows
        counts = np.diff(np.searchsorted(places, firsts))
        near = squares.take(places).view(np.int64) & ~last_bits
        keys = np.full((n_queries, counts.max()), np.iinfo(np.int64).max)
        keys[np.arange(counts.max()) < counts[:, None]] = near | places - firsts[:-1].repeat(counts)
    keys.partition(count - 1)
    return keys[:, :count]
