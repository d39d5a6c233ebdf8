"""A shortcut for very many queries on a line: interpolate the finished fit.

A Gaussian fit is smooth on the scale of its bandwidth. It is computed exactly at
Chebyshev nodes of short cells, and a cell is trusted only if its series has died
out by the last term.
"""

from collections.abc import Callable

import numpy as np

from .._typing import Floats
from .piecewise import chebyshev_basis

_ORDER = 7
_CELLS_PER_UNIT = 6
_CHUNK_SIZE = 16_384
_QUERIES_PER_NODE = 4


def interpolate(
    function: Callable[[Floats], Floats], x: Floats, unit: float, tolerance: Floats
) -> Floats | None:
    """Approximate ``function``, (points,) to (outputs, points), at ``x``.

    The result is NaN wherever it cannot be trusted to ``tolerance`` (one per
    output), and None if interpolation would save nothing.
    """
    side = unit / _CELLS_PER_UNIT
    sample = np.sort(x[:: max(len(x) // 8192, 1)])
    for share in (0.0, 0.01, 0.1):  # leave out ever more of the tails
        cut = int(share * len(sample))
        low, high = sample[cut], sample[-1 - cut]
        if ((high - low) / side + 1) * _ORDER * _QUERIES_PER_NODE < len(x):
            break
    else:
        return None
    n_cells = int((high - low) / side) + 2
    visited = np.unique(np.rint((sample[cut : len(sample) - cut] - low) / side))
    busy = np.unique(np.clip(visited[:, None] + np.arange(-4, 5), 0, n_cells - 1)).astype(np.intp)

    nodes, to_series, to_powers = chebyshev_basis(_ORDER)
    values = function((low + side * (busy[:, None] + nodes / 2)).ravel())
    series = values.reshape(len(values), len(busy), _ORDER) @ to_series.T
    tail = np.abs(series[..., -1]) + 0.01 * np.abs(series[..., -2])
    series[:, ~(tail <= tolerance[:, None]).all(axis=0)] = np.nan
    # One cell of NaN on either side takes the queries beyond the table.
    table = np.full((_ORDER, len(values), n_cells + 2), np.nan)
    table[..., busy + 1] = (series @ (to_powers.T * 2.0 ** np.arange(_ORDER))).transpose(2, 0, 1)

    result = np.empty((len(values), len(x)))
    step = max(_CHUNK_SIZE // len(values), 256)
    for start in range(0, len(x), step):
        position = x[start : start + step] - low
        position *= 1 / side
        np.clip(position, -1, n_cells, out=position)
        nearest = np.rint(position)
        position -= nearest
        cells = nearest.astype(np.intp) + 1
        horner = table[-1].take(cells, axis=1, mode="wrap")
        for coefficients in table[-2::-1]:
            horner *= position
            horner += coefficients.take(cells, axis=1, mode="wrap")
        result[:, start : start + step] = horner
    return result
