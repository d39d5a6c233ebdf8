"""Moments for compact kernels in one dimension, from running sums.

On either side of a query the kernel is a polynomial, so a window's moments are
combinations of plain power sums, and those are differences of cumulative sums.
Such differences cancel badly unless they stay local. So the sorted queries are cut
into *runs* one bandwidth long, and each run sums its own rows about its own centre.
"""

from collections.abc import Iterator
from math import comb
from typing import Literal

import numpy as np

from ..._typing import Floats, Indices
from ..monomials import shift_moments
from ..rows import run_starts, sort_with_order
from ..sums import EPSILON, SumProblem, Sums

_BATCH_SIZE = 262_144
_CHUNK_SIZE = 65_536


def running_sums(problem: SumProblem) -> Iterator[Sums]:
    """Yield moments for all queries, in time linear after sorting."""
    line = _Line(problem)
    order, x = (
        (line.order, line.rows) if problem.is_at_rows else sort_with_order(problem.queries[0])
    )
    blocks = x / line.width
    np.rint(blocks, out=blocks)
    edges = np.append(run_starts(blocks), len(x))
    lows = np.searchsorted(line.rows, x[edges[:-1]] - line.width)
    highs = np.searchsorted(line.rows, x[edges[1:] - 1] + line.width, "right")

    batch_of_run = np.cumsum(highs - lows + 1) * line.depth // _BATCH_SIZE
    for runs in np.split(np.arange(len(lows)), run_starts(batch_of_run)[1:]):
        centres = (x[edges[runs]] + x[edges[runs + 1] - 1]) / 2
        cumulative, origins, masses = line.accumulate(lows[runs], highs[runs], centres)
        begin = edges[runs[0]]
        end = edges[runs[-1] + 1]
        run_of_query = np.repeat(np.arange(len(runs)), edges[runs + 1] - edges[runs])
        step = max(_CHUNK_SIZE // line.depth, 256)
        for start in range(begin, end, step):
            chunk = slice(start, min(start + step, end))
            run = run_of_query[start - begin : start - begin + step]
            moments = line.moments(cumulative, x[chunk], origins[run], centres[run])
            yield Sums(order[chunk], x[None, chunk], moments, line.error(x[chunk], masses[run]))


class _Line:
    """The rows in order, and the kernel as a polynomial in the distance."""

    def __init__(self, problem: SumProblem) -> None:
        inner = problem.kernel.inner
        outer = problem.kernel.outer
        assert inner is not None
        self.width = float(problem.widths[0])
        self.degree = problem.degree
        self.polynomial = {
            inner * j: comb(outer, j) * (-1) ** j / self.width ** (inner * j)
            for j in range(outer + 1)
        }
        self.extra = inner * outer
        self.growth = (1 + 1.5**inner) ** outer
        self.depth = sum((terms + self.extra) * columns for terms, columns in problem.shapes)
        self.order, self.rows = sort_with_order(problem.rows[0])
        self.summands = [summand.select(self.order) for summand in problem.summands]

    def accumulate(
        self, lows: Indices, highs: Indices, centres: Floats
    ) -> tuple[list[Floats], Indices, Floats]:
        """Cumulative power sums of each run's rows, one run after another.

        For a run, the sum before row i stands at its origin plus i. Also returns the
        mass that its rounding errors are proportional to.
        """
        sizes = highs - lows + 1
        resets = np.cumsum(sizes) - sizes  # a spare entry cancels the run before
        origins = resets - lows
        rows = np.arange(sizes.sum()) - np.repeat(origins + 1, sizes)
        offsets = self.rows[rows] - np.repeat(centres, sizes)
        offsets[resets] = 0.0
        values = [np.array(summand.select(rows).values) for summand in self.summands]
        for terms in values:
            terms[:, resets] = 0.0
        masses = np.add.reduceat(np.abs(values[0]).max(axis=0), resets)
        cumulative: list[Floats] = []
        for terms, (_, degree) in zip(values, self.summands, strict=True):
            cumulative.append(np.empty((degree + self.extra + 1, *terms.shape)))
            for sums in cumulative[-1]:
                if len(resets) > 1:
                    terms[:, resets[1:]] = -np.add.reduceat(terms, resets, axis=1)[:, :-1]
                np.cumsum(terms, axis=1, out=sums)
                terms *= offsets
        return cumulative, origins, masses + EPSILON * masses.sum()

    def moments(
        self, cumulative: list[Floats], x: Floats, origins: Indices, centres: Floats
    ) -> list[Floats]:
        """Moments at sorted queries, each given with its run's origin and centre."""
        first = origins + self._place(x - self.width, "left")
        last = origins + self._place(x + self.width, "right")
        sides = [(1, first, last)]
        if any(power % 2 for power in self.polynomial):  # the kernel has a kink at zero
            middle = origins + self._place(x, "left")
            sides = [(-1, first, middle), (1, middle, last)]
        moments: list[Floats] = []
        for sums in cumulative:
            total = np.zeros((len(sums) - self.extra, sums.shape[1], len(x)))
            for sign, begin, end in sides:
                plain = sums.take(end, axis=2) - sums.take(begin, axis=2)
                shift_moments(plain, (centres - x)[None], len(plain) - 1)
                for power, coefficient in self.polynomial.items():
                    total += coefficient * sign**power * plain[power : power + len(total)]
            moments.append(total)
        return moments

    def error(self, x: Floats, masses: Floats) -> Floats:
        lever = 2.0 if self.width == 1 else 2 + np.abs(x)
        return 8 * EPSILON * self.growth * lever**self.degree * masses

    def _place(self, keys: Floats, side: Literal["left", "right"]) -> Indices:
        """`searchsorted` for sorted keys, within the stretch of rows that they span."""
        low, high = np.searchsorted(self.rows, keys[[0, -1]], side)
        return low + np.searchsorted(self.rows[low:high], keys, side)
