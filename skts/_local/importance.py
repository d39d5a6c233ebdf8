"""How much a fitted function depends on each of its columns."""

from collections.abc import Callable

import numpy as np

from .._smoothing import some_rows
from .._typing import Floats, Indices
from .smooth import Smooth

_N_ROWS = 1000  # a share then has a standard error of about 0.01


def importances(predict: Callable[[Floats], Floats], X: Floats, sources: Indices) -> Floats:
    """Each column's share in how much predictions change when it is taken from another row.

    For independent columns these are Sobol's total indices, scaled to sum to one. ``predict``
    gives (responses, rows), and the responses count alike. Columns with the same ``sources``
    move together, and have one share.
    """
    rows = X[np.resize(some_rows(len(X), _N_ROWS), _N_ROWS)]
    others = np.random.default_rng(0).permutation(rows)
    fitted = predict(rows)
    changes = np.array(
        [
            np.mean((predict(np.where(is_own, others, rows)) - fitted) ** 2, axis=1)
            for is_own in sources == np.unique(sources)[:, None]
        ]
    )
    # Rounding is all that moves a constant fit, and then every column gets the same share.
    changes += 1e-20 * np.mean(fitted**2, axis=1) + 1e-300
    return (changes / changes.sum(axis=0)).mean(axis=1)


def importances_of(smooth: Smooth, sources: Indices) -> Floats:
    rows = smooth.rows[smooth.sample.trimmed_weights > 0]
    return importances(lambda X: smooth.predict(smooth.coordinates(X)), rows, sources)
