"""Draw for each row one of its neighbours, with chances in proportion to the kernel.

Writing out those chances takes n² time. Rejection sampling does not: propose a
cell along one column by an upper bound on the kernel, then a row within it, and
accept by the true kernel. Rows that keep being refused get the explicit chances.
"""

import numpy as np
from scipy.spatial import KDTree

from .._smoothing import Kernel, Smoother
from .._typing import Floats, Indices

_CELLS_PER_STD = 4
_CHUNK_SIZE = 32_768
# One proposal costs about as much as this many explicit chances.
_PROPOSAL_COST = 5


class Neighbours:
    """The local distribution (2.4). A window lighter than ``fewest`` rows is widened
    to that many nearest rows, with equal chances."""

    def __init__(self, X: Floats, bandwidth: Floats, kernel: Kernel, fewest: int = 0) -> None:
        self.X = X
        self.smoother = Smoother(X, bandwidth, kernel)
        self.mass = self.smoother.mass(X)
        fewest = min(fewest, len(X))
        self.thin = np.flatnonzero(self.mass < fewest)
        self.scaled = (X - np.median(X, axis=0)) / self.smoother.bandwidth
        self.nearest = np.empty((0, 1), np.intp)
        if len(self.thin):
            self.nearest = KDTree(self.scaled).query(self.scaled[self.thin], fewest)[1]
        self._tabulate(kernel)

    def _tabulate(self, kernel: Kernel) -> None:
        """For each cell, the proposal's inverse distribution function, end to end."""
        line = self.scaled[:, np.argmax(self.scaled.std(axis=0))]
        self.order = np.argsort(line, kind="stable")
        self.points = np.ascontiguousarray(self.scaled[self.order].T)
        side = kernel.std / _CELLS_PER_STD
        reach = int(kernel.reach / side) + 1
        steps = np.minimum(np.diff(np.floor(line[self.order] / side)), reach + 1)
        self.cells = np.append(0, np.cumsum(steps)).astype(np.intp)
        self.envelope = kernel(np.maximum(np.arange(reach + 2) - 1, 0)[None] * side)

        occupied, self.tables = np.unique(self.cells, return_inverse=True)
        offsets = np.arange(-reach, reach + 2)
        edges = np.searchsorted(self.cells, occupied[:, None] + offsets)
        chances = np.cumsum(np.diff(edges) * self.envelope[np.abs(offsets[:-1])], axis=1)
        keys = np.pad(chances / chances[:, -1:], ((0, 0), (1, 0))) + np.arange(len(edges))[:, None]
        self.keys = keys.ravel()
        self.edges = edges.ravel().astype(float)

    def mean(self, values: Floats) -> Floats:
        """The expected draw from each of (columns, rows) ``values``, at every row."""
        means = self.smoother.moments(values, self.X)[0] / self.mass
        means[:, self.thin] = values[:, self.nearest].mean(axis=2)
        return means

    def draw(self, rng: np.random.Generator, size: int) -> Indices:
        """Indices of neighbours, of shape (size, rows)."""
        n_rows = len(self.X)
        drawn = np.empty((n_rows, size), np.intp)
        step = max(_CHUNK_SIZE // size, 1)
        for start in range(0, n_rows, step):
            stop = min(start + step, n_rows)
            drawn[self.order[start:stop]] = self._draw_sorted(rng, start, stop, size)
        missing = np.flatnonzero((drawn < 0).any(axis=1))
        self._draw_explicitly(rng, np.setdiff1d(missing, self.thin), drawn)
        picks = rng.integers(self.nearest.shape[1], size=(len(self.thin), size))
        drawn[self.thin] = np.take_along_axis(self.nearest, picks, axis=1)
        return drawn.T

    def _draw_sorted(self, rng: np.random.Generator, start: int, stop: int, size: int) -> Indices:
        """Rejection sampling for a run of rows in sorted order; -1 where it gave up."""
        n_rows = len(self.X)
        width = len(self.keys) // (self.tables[-1] + 1)
        table = slice(self.tables[start] * width, (self.tables[stop - 1] + 1) * width)
        result = np.full((stop - start) * size, -1)
        pending = np.arange(len(result))
        while len(pending):
            rows = start + pending // size
            keys = self.tables[rows] + rng.random(len(rows))
            proposed = np.interp(keys, self.keys[table], self.edges[table]).astype(np.intp)
            np.minimum(proposed, n_rows - 1, out=proposed)
            bound = self.envelope.take(np.abs(self.cells[proposed] - self.cells[rows]), mode="clip")
            weight = self.smoother.kernel(self.points.take(proposed, 1) - self.points.take(rows, 1))
            is_accepted = rng.random(len(rows)) * bound < weight
            result[pending[is_accepted]] = self.order[proposed[is_accepted]]
            pending = pending[~is_accepted]
            n_open = np.count_nonzero(np.diff(pending // size)) + 1
            cost = _PROPOSAL_COST * (len(pending) + 500) * (len(rows) + 1) / (is_accepted.sum() + 1)
            if cost > n_open * n_rows:
                break
        return result.reshape(-1, size)

    def _draw_explicitly(self, rng: np.random.Generator, rows: Indices, drawn: Indices) -> None:
        for window in self.smoother.windows(self.X[rows]):
            neighbours = np.broadcast_to(window.rows, window.weights.shape)
            totals = np.cumsum(window.weights, axis=1)
            owners = rows[window.queries]
            for row, candidates, total in zip(owners, neighbours, totals, strict=True):
                is_open = drawn[row] < 0
                picks = np.searchsorted(total, total[-1] * rng.random(is_open.sum()), "right")
                drawn[row, is_open] = candidates[picks]
