"""Moments for compact kernels in one dimension, from running sums.

On either side of a query the kernel is a polynomial, so a window's moments are
combinations of plain power sums, and those are differences of cumulative sums.
Such differences cancel badly unless they stay local: the sums restart, about a
new centre, in every block of one bandwidth.
"""

from collections.abc import Iterator
from math import comb

import numpy as np

from .._typing import Floats, Indices
from .monomials import monomials, shift_moments
from .sums import EPSILON, SumProblem, Sums

_CHUNK_SIZE = 131_072


def running_sums(problem: SumProblem) -> Iterator[Sums]:
    """Yield moments for all queries, in time linear after sorting."""
    width, kernel = float(problem.widths[0]), problem.kernel
    assert kernel.inner is not None
    extra = kernel.inner * kernel.outer
    polynomial = {
        kernel.inner * j: comb(kernel.outer, j) * (-1) ** j / width ** (kernel.inner * j)
        for j in range(kernel.outer + 1)
    }

    order = np.argsort(problem.rows[0])
    rows = problem.rows[0, order]
    blocks = np.floor(rows / width + 0.5)
    starts = np.flatnonzero(np.diff(blocks, prepend=-np.inf))
    powers = monomials((rows - blocks * width)[None], problem.degree + extra)
    cumulative = [
        _restarted_sums(powers[: degree + extra + 1, None] * values[:, order], starts)
        for values, degree in problem.summands
    ]
    cumulative_mass = np.concatenate([[0.0], np.cumsum(problem.mass[order])])
    del powers

    query_order = np.argsort(problem.queries[0])
    step = max(_CHUNK_SIZE // sum(len(sums) * sums.shape[1] for sums in cumulative), 256)
    for start in range(0, len(query_order), step):
        chunk = query_order[start : start + step]
        x = problem.queries[0, chunk]
        own = np.floor(x / width + 0.5)
        edges = [np.searchsorted(blocks, own + k) for k in (-1, 0, 1, 2)]
        first = np.clip(np.searchsorted(rows, x - width), edges[0], edges[1])
        middle = np.clip(np.searchsorted(rows, x), edges[1], edges[2])
        last = np.clip(np.searchsorted(rows, x + width, "right"), edges[2], edges[3])
        # The window, cut at block edges and at the query: (side, block, from, to).
        segments = [
            (-1, own - 1, first, edges[1]),
            (-1, own, edges[1], middle),
            (1, own, middle, edges[2]),
            (1, own + 1, edges[2], last),
        ]
        moments: list[Floats] = [np.zeros((*shape, len(x))) for shape in problem.shapes]
        for side, block, begin, end in segments:
            # Block number b is preceded by b resets in the cumulative sums.
            resets = np.searchsorted(starts, begin, "right") - 1
            offset = (block * width - x)[None]
            for total, sums in zip(moments, cumulative, strict=True):
                plain = sums.take(end + resets, axis=2) - sums.take(begin + resets, axis=2)
                shift_moments(plain, offset, len(plain) - 1)
                for power, coefficient in polynomial.items():
                    total += coefficient * side**power * plain[power : power + len(total)]

        nearby = cumulative_mass[edges[3]] - cumulative_mass[edges[0]]
        nearby += EPSILON * cumulative_mass[-1]
        growth = (1 + 1.5**kernel.inner) ** kernel.outer
        lever = 2.0 if width == 1 else 2 + np.abs(x)
        yield Sums(chunk, moments, 8 * EPSILON * growth * lever**problem.degree * nearby)


def _restarted_sums(terms: Floats, starts: Indices) -> Floats:
    """Cumulative sums, with an entry before each block that resets them to about 0."""
    totals = np.add.reduceat(terms, starts, axis=2)
    resets = np.concatenate([np.zeros_like(totals[..., :1]), -totals[..., :-1]], axis=2)
    sums = np.insert(terms, starts, resets, axis=2)
    return np.cumsum(sums, axis=2, out=sums)
