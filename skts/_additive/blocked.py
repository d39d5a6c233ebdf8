"""One component's bandwidth, from folds of time on a grid.

Holding out a long gap around every row would cost the gap's length in time. Here each fold's rows
are summed into nodes once, and a trial costs the same however many rows there are.
"""

from functools import cache

import numpy as np

from .._bandwidth import SHRINKAGES, Choice, folds, is_clear_gain, widest
from .._bandwidth.caution import is_trending, wide_choice
from .._bandwidth.cross_validation import lowest_levels
from .._bandwidth.rules import CURVED
from .._smoothing import SLOPE_STIFFNESS, Sample
from .._smoothing.axes import Axis
from .._typing import Floats

# The study behind these constants is `feature_tables`.
FEWEST_ROWS = 500
_N_NODES = 80
_MOST_OWN_VALUES = 366  # each day of a year keeps its node
_SHRINKAGES = SHRINKAGES[1::2]


def choose_on_blocks(partial: Sample, shrinkage: float | None, scale: float) -> Choice:
    """For one column's partial residuals. As on the rows, a curve must clearly beat the line."""
    if is_trending(partial):
        safe = wide_choice(partial, shrinkage)
        return safe._replace(bandwidth=scale * safe.bandwidth)
    axis = Axis.of(partial.X, 0, None, _N_NODES, _MOST_OWN_VALUES)
    codes = axis.nearest(partial.X[:, 0])
    residuals = partial.residuals[0]
    weights = partial.trimmed_weights
    splits = list(folds(np.arange(len(codes)), partial.gap))
    # Each is (folds, fitted or held, nodes).
    counts, totals = (
        np.array(
            [[np.bincount(codes[r], v[r], len(axis.nodes)) for r in split] for split in splits]
        )
        for v in (weights, weights * residuals)
    )
    shrinkages = _SHRINKAGES if shrinkage is None else np.array([shrinkage])
    unit = partial.line.spread / partial.kernel.std

    @cache
    def trial(level: float) -> tuple[float, float, Floats]:
        """The least loss, its shrinkage, and each fold's curve."""
        offsets = (axis.nodes[:, None] - axis.nodes) / (partial.line.spread * 2**level)
        curves = _local_fits(partial, offsets, counts[:, 0], totals[:, 0], shrinkages)
        losses = np.sum(curves * (curves * counts[:, 1] - 2 * totals[:, 1]), axis=(1, 2))
        best = int(np.argmin(losses))
        return float(losses[best]), float(shrinkages[best]), curves[best]

    lowest = max(
        lowest_levels(partial)[0],
        np.log2(np.median(np.diff(axis.nodes)) / 2 / partial.line.spread[0]),
    )
    level = min(np.arange(1.0, min(lowest, 0) - 0.5, -1).tolist(), key=lambda k: trial(k)[0])
    level = min((level + 0.5, level, level - 0.5), key=lambda k: trial(k)[0])
    _, chosen, curves = trial(level)
    fitted = np.empty(len(codes))
    for curve, (_, held) in zip(curves, splits, strict=True):
        fitted[held] = curve[codes[held]]
    if is_clear_gain(fitted * (2 * residuals - fitted), weights, CURVED, partial.gap):
        return Choice(scale * unit * 2**level, chosen)
    return Choice(scale * widest(partial), float(shrinkages[-1]))


def _local_fits(
    partial: Sample, offsets: Floats, counts: Floats, totals: Floats, shrinkages: Floats
) -> Floats:
    """What a `Smoother` gives at the nodes, (shrinkages, folds, nodes), but for all folds at once.

    ``offsets`` run between the nodes, in standard deviations of the kernel.
    """
    orders = np.arange(partial.degree + 1)
    powers = [partial.kernel(offsets[None] * partial.kernel.std)]
    for _ in range(2 * partial.degree):
        powers.append(powers[-1] * offsets)
    moments = np.stack([counts @ power for power in powers], axis=-1)
    right = np.stack([totals @ powers[order] for order in orders], axis=-1)
    ridge = np.diag(np.where(orders, SLOPE_STIFFNESS, 1.0))
    penalties = np.clip(shrinkages, 1e-6, 1e100)[:, None, None, None, None] * ridge
    return np.linalg.solve(moments[..., orders[:, None] + orders] + penalties, right[..., None])[
        ..., 0, 0
    ]
