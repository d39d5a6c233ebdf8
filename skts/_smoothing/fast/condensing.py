"""A first step for very many rows on a line: replace them by far fewer.

Within a *bin*, a small fraction of a bandwidth, any smooth function is a low-degree polynomial.
Its sum over the bin's rows therefore equals a weighted sum over a few fixed nodes,
and the weights come from a handful of scattered sums. Rows in sparse tails stay as they are.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Floats, Indices
from ..sums import Summand
from .piecewise import chebyshev_basis

BIN_WIDTH = 1 / 64
_CHUNK_SIZE = 32_768
# A bin costs the next step about as much as this many rows.
_BIN_COST = 5
_MOST_COLUMNS = 4
_FEWEST_ROWS = 4096


def condensed_order(degree: int) -> int:
    """Nodes per bin that keep moments up to ``degree`` to about ten digits."""
    return 4 if degree <= 2 else 5


def condense(
    x: Floats,
    summands: list[Summand],
    unit: float,
    scaled: Callable[[Floats], Floats],
    order: int | None = None,
) -> tuple[Floats, list[Summand]] | None:
    """Fewer rows and their summands, or None if that would save too little.

    ``x`` is as the user gave it, and the rows returned are ``scaled`` to ``unit``.
    ``order`` is the number of nodes per bin, by default `condensed_order`.
    """
    columns = [column for values, _ in summands for column in values]
    if len(columns) > _MOST_COLUMNS or len(x) < _FEWEST_ROWS:
        return None
    width = BIN_WIDTH * unit
    low, high = _dense_stretch(x, width)
    if not 2 * _BIN_COST * (high - low) < len(x) * width:
        return None

    order = order or condensed_order(summands[0].degree)
    sums, tails = _power_sums(x, columns, low, width, round((high - low) / width) + 1, order)
    nodes, to_series, to_powers = chebyshev_basis(order)
    occupied = np.flatnonzero(sums.any(axis=(0, 1)))
    if not len(occupied):
        return None
    to_weights = (to_powers @ to_series) * 2.0 ** np.arange(order)[:, None]
    weights = (sums[..., occupied].swapaxes(1, 2) @ to_weights).reshape(len(columns), -1)
    weights = np.hstack([weights, [column[tails] for column in columns]])
    pieces = np.split(weights, np.cumsum([len(values) for values, _ in summands]))
    rows = scaled(np.array([[low]])) + BIN_WIDTH * (occupied[:, None] + nodes / 2).ravel()
    rows = np.hstack([rows, scaled(x[None, tails])])
    return rows, [Summand(p, s.degree) for p, s in zip(pieces, summands, strict=False)]


def _dense_stretch(x: Floats, width: float) -> tuple[float, float]:
    """The ends of the stretch that is cheapest to condense, judging by a sample."""
    sample = np.sort(x[:: max(len(x) // 4096, 1)])
    cuts = np.array([0, 2, 8, 32, 128]) * len(sample) // 4096
    lows = sample[cuts]
    highs = sample[-1 - cuts]
    n_beyond = 2 * len(x) * cuts / len(sample)
    best = np.argmin(_BIN_COST * (highs - lows) + n_beyond * width)
    return lows[best], highs[best]


def _power_sums(
    x: Floats, columns: list[Floats], low: float, width: float, n_bins: int, order: int
) -> tuple[Floats, Indices]:
    """Power sums about each bin's centre, (columns, order, bins), and the rows beyond."""
    # Two columns ride in one complex number, which saves a scattered pass.
    pairs = [columns[k : k + 2] for k in range(0, len(columns), 2)]
    paired = np.zeros((len(pairs), order, n_bins + 1), complex)  # the last is for the tails
    tails = []
    for start in range(0, len(x), _CHUNK_SIZE):
        chunk = slice(start, start + _CHUNK_SIZE)
        position = x[chunk] - low
        beyond = np.flatnonzero((position < 0) | (position > (n_bins - 1) * width))
        position[beyond] = n_bins * width
        tails.append(start + beyond)
        position *= 1 / width
        nearest = np.rint(position)
        position -= nearest
        bins = nearest.astype(np.intp)
        factor = position.astype(complex)
        term = np.empty(len(position), complex)
        for pair, totals in zip(pairs, paired, strict=True):
            term.real = pair[0][chunk]
            term.imag = pair[-1][chunk]
            for power, total in enumerate(totals):
                if power:
                    term *= factor
                np.add.at(total, bins, term)
    sums = np.stack([paired.real, paired.imag], 1).reshape(-1, order, n_bins + 1)
    return sums[: len(columns), :, :-1], np.concatenate(tails)
