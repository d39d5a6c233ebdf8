"""Which columns tell most about some responses, each on its own."""

import numpy as np
from scipy.stats import rankdata

from .._typing import Floats, Indices
from .rows import some_rows

_N_BINS = 8
_MOST_ROWS = 4000


def explained_by_bins(X: Floats, y: Floats, weights: Floats) -> Floats:
    """For each column, the sum of squares of (responses, rows) ``y`` that its own bins explain."""
    explained = np.zeros(X.shape[1])
    for j, x in enumerate(X.T):
        # By mid-ranks, so that ties share a bin and the sign of x decides nothing.
        bins = np.rint(_N_BINS * ((rankdata(x) - 0.5) / len(x) - 0.5)).astype(np.intp) + _N_BINS
        counts = np.maximum(np.bincount(bins, weights), 1e-12)
        explained[j] = sum(np.bincount(bins, weights * row) ** 2 @ (1 / counts) for row in y)
    return explained


def most_telling(X: Floats, y: Floats, count: int) -> Indices:
    """At most so many columns, in order. The responses count alike."""
    if X.shape[1] <= count:
        return np.arange(X.shape[1])
    rows = some_rows(len(X), _MOST_ROWS)
    y = y[:, rows] - y[:, rows].mean(axis=1, keepdims=True)
    y /= y.std(axis=1, keepdims=True) + 1e-300
    explained = explained_by_bins(X[rows], y, np.ones(len(rows)))
    return np.sort(np.argsort(explained, kind="stable")[-count:])
