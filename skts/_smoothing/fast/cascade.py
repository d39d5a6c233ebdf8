"""Offer queries to one fast path after another, until few or none are left.

Each path takes the queries that it can serve cheaply, and its answers stand only
where the consumer finds their error bound negligible.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Floats, Indices, Mask
from ..kernels import Kernel
from ..monomials import monomials
from ..sieve import rows_near
from ..sums import EPSILON, Summand, SumProblem, Sums
from .bins import binned_sums
from .cells import cell_sums
from .condensing import condense
from .lattice import lattice_sums
from .running import running_sums
from .tiles import tile_sums

# Takes queries, their moments and the error bound; says which answers stand.
Consumer = Callable[[Indices, list[Floats], Floats], Mask]
Path = Callable[[SumProblem], Iterator[Sums]]

FEW_QUERIES = 4
_PAIRS_TO_SORT = 100_000
_PAIRS_AT_ONCE = 16_384  # of a row and a neighbour in time; their monomials stay in the cache
_CHUNK_SIZE = 32_768
_FARTHEST = 1e30  # in bandwidths; keeps powers of a distance from overflowing


@dataclass(frozen=True)
class Cascade:
    """Moments of some summands over the rows; ``units`` and ``widths`` are the smoother's."""

    points: Floats  # (axes, rows)
    summands: list[Summand]
    kernel: Kernel
    units: Floats
    widths: Floats
    n_jobs: int | None

    def run(
        self, queries: Floats, pending: Indices, consume: Consumer, gap: int | None = None
    ) -> Indices:
        """Serve what can be served of the pending queries (in order), and return the rest.

        With a ``gap``, the queries are the rows, and each is left out of its own
        moments, along with so many rows on either side.
        """
        problem = None
        for path in self._paths(len(pending)):
            if len(pending) <= FEW_QUERIES:
                break
            if problem is None or problem.condensed_from or problem.queries.shape[1] > len(pending):
                # Only the cells' error bound allows for condensed rows.
                problem = self._problem(queries.take(pending, axis=1), path is cell_sums)
            is_done = np.zeros(len(pending), bool)
            for served, points, moments, error in path(problem):
                at = served if len(pending) == queries.shape[1] else pending[served]
                # Centring rounds each position by a share of its distance from the centre.
                distance = np.abs(points).max(axis=0)
                error = error + EPSILON * distance * np.abs(moments[0][0]).max(axis=0)
                error[distance >= _FARTHEST / 2] = np.inf
                if gap is not None:
                    self._remove_neighbours(at, moments, gap)
                is_done[served] = consume(at, moments, error)
            pending = pending[~is_done]
        return pending

    def _paths(self, n_queries: int) -> list[Path]:
        n_axes, n_rows = self.points.shape
        if self.kernel.is_gaussian:
            return [lattice_sums if n_axes == 3 else cell_sums, binned_sums, tile_sums]
        if n_axes == 1 and n_rows * n_queries > _PAIRS_TO_SORT:
            return [running_sums, tile_sums]
        return [tile_sums]

    def _problem(self, queries: Floats, may_condense: bool) -> SumProblem:
        rows = self.points
        summands = self.summands
        if 2 * queries.shape[1] < rows.shape[1]:
            near = rows_near(rows, queries, self.kernel.reach * self.units * self.widths)
            if near is not None:
                rows = rows.take(near, axis=1)
                summands = [s.select(near) for s in summands]
        settings = self.kernel, self.widths, self.n_jobs
        is_line = may_condense and len(rows) == 1
        if is_line and (fewer := condense(rows[0], summands, self.units[0], self._scaled)):
            return SumProblem(fewer[0], self._scaled(queries), fewer[1], *settings, rows.shape[1])
        scaled = self._scaled(rows)
        at = scaled if np.array_equal(rows, queries) else self._scaled(queries)
        return SumProblem(scaled, at, summands, *settings)

    @cached_property
    def _centre(self) -> Floats:
        sample = np.sort(self.points[:, :: max(self.points.shape[1] // 64, 1)])
        return sample[:, sample.shape[1] // 2, None]

    def _scaled(self, points: Floats) -> Floats:
        result = np.empty_like(points)
        for start in range(0, points.shape[1], _CHUNK_SIZE):
            chunk = result[:, start : start + _CHUNK_SIZE]
            np.subtract(points[:, start : start + _CHUNK_SIZE], self._centre, out=chunk)
            chunk *= 1 / self.units[:, None]
            chunk.clip(-_FARTHEST, _FARTHEST, out=chunk)
        return result

    def _remove_neighbours(self, at: Indices, moments: list[Floats], gap: int) -> None:
        """Subtract from the moments at rows ``at`` those rows and their neighbours in time."""
        for moment, summand in zip(moments, self.summands, strict=True):
            moment[0] -= summand.select(at).values
        steps = np.delete(np.arange(-gap, gap + 1), gap)[:, None]
        size = max(_PAIRS_AT_ONCE // len(at), 1)
        for start in range(0, len(steps), size):
            wanted = at + steps[start : start + size]
            rows = wanted.clip(0, self.points.shape[1] - 1)
            offsets = self.points.take(rows, axis=1) - self.points[:, None, at]
            offsets /= self.units[:, None, None]
            weights = self.kernel(offsets / self.widths[:, None, None]) * (rows == wanted)
            basis = monomials(offsets * (weights > 0), self.summands[0].degree)
            for moment, (values, _) in zip(moments, self.summands, strict=True):
                weighted = weights * values.take(rows, axis=1)
                moment -= np.einsum("tsq,csq->tcq", basis[: len(moment)], weighted)
