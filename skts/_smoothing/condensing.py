"""A first step for very many rows on a line: replace them by far fewer.

Within a sliver of a bandwidth, any smooth function is a low-degree polynomial. Its
sum over the sliver's rows therefore equals a weighted sum over a few fixed nodes,
and the weights come from a handful of `bincount` passes.
"""

from dataclasses import replace

import numpy as np

from .piecewise import chebyshev_basis
from .sums import Summand, SumProblem

SLIVER = 1 / 64
_CHUNK_SIZE = 32_768
_ROWS_PER_SLIVER = 24
_MOST_COLUMNS = 4


def condensed_order(degree: int) -> int:
    """Nodes per sliver that keep moments up to ``degree`` to about ten digits."""
    return 4 if degree <= 2 else 5


def condense(problem: SumProblem) -> SumProblem | None:
    """The same problem on fewer rows, or None if that would save nothing."""
    columns = [column for values, _ in problem.summands for column in values]
    if problem.n_axes > 1 or len(columns) > _MOST_COLUMNS:
        return None
    x = problem.rows[0]
    low = np.floor(x.min())
    n_slivers = int((x.max() - low) / SLIVER) + 2
    if n_slivers * _ROWS_PER_SLIVER > len(x):
        return None

    order = condensed_order(problem.degree)
    sums = np.zeros((len(columns), order, n_slivers))
    step = max(_CHUNK_SIZE, 2 * n_slivers)
    for start in range(0, len(x), step):
        position = x[start : start + step] - low
        position /= SLIVER
        nearest = np.rint(position)
        position -= nearest
        slivers = nearest.astype(np.intp)
        for column, totals in zip(columns, sums, strict=True):
            term = column[start : start + step].copy()
            for power, total in enumerate(totals):
                if power:
                    term *= position
                np.add.at(total, slivers, term)

    nodes, to_series, to_powers = chebyshev_basis(order)
    occupied = np.flatnonzero(sums.any(axis=(0, 1)))
    if not len(occupied):
        return None
    to_weights = (to_powers @ to_series) * 2.0 ** np.arange(order)[:, None]
    weights = (sums[..., occupied].swapaxes(1, 2) @ to_weights).reshape(len(columns), -1)
    rows = low + SLIVER * (occupied[:, None] + nodes / 2).reshape(1, -1)
    pieces = np.split(weights, np.cumsum([len(values) for values, _ in problem.summands]))
    summands = [Summand(p, s.degree) for p, s in zip(pieces, problem.summands, strict=False)]
    return replace(problem, rows=rows, summands=summands)
