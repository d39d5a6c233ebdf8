"""How far the line's slopes are shrunk."""

import numpy as np

from ...._smoothing import Sample, some_rows
from ...._typing import Floats
from .inputs import Cells, Sums

# The studies behind these constants are `tables_as_they_come` and `long_tables`.
_RIDGES = (0.0, 1e-4, 1e-3, 1e-2, 0.03)  # added to the variances of standardised columns
_AS_GOOD = 1.01
_MOST_ROWS = 20_000


def held_out_ridge(sample: Sample, weights: Floats) -> float:
    """The largest that later rows do not speak against.

    Lags and means of one series are nearly alike, and least squares gives them large slopes that
    cancel. Those fit a few past shifts of level, and fail when the columns part in another way.
    """
    if not sample.gap:
        return 0.0
    kept = np.flatnonzero(weights)
    rows = kept[some_rows(len(kept), _MOST_ROWS)]
    weights = weights[rows]
    cells = Cells.of(len(rows), -(-sample.gap * len(rows) // len(sample.X)))
    line = sample.line
    X = np.column_stack([np.ones(len(rows)), (sample.numeric[rows] - line.centre) / line.spread])
    y = sample.y[:, rows].T - line.intercept
    y /= np.abs(y).max(axis=0) + 1e-300
    losses = np.zeros(len(_RIDGES))
    for is_fitted, is_held in zip(cells.is_fitted, cells.is_held, strict=True):
        weighted = X.T * (weights * is_fitted[cells.of_rows])
        sums = Sums(weighted @ X, weighted @ y)
        held = np.flatnonzero(is_held[cells.of_rows])
        for k, ridge in enumerate(_RIDGES):
            penalties = sums.gram[0, 0] * (ridge * (np.arange(X.shape[1]) > 0) + 1e-12)
            losses[k] += np.sum(weights[held] @ np.abs(y[held] - X[held] @ sums.solved(penalties)))
    return _RIDGES[np.flatnonzero(losses <= _AS_GOOD * losses.min())[-1]]
