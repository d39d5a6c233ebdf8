"""The component of a categorical column: each level's mean, with a weight on the other levels."""

import numpy as np

from .._typing import Floats, Indices

_WEIGHTS = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-6)


def level_means(codes: Indices, y: Floats, weights: Floats, between: float) -> Floats:
    """Racine and Li's estimate for each level, less the overall mean."""
    centred = y - np.average(y, weights=weights)
    counts = np.bincount(codes, weights)
    totals = np.bincount(codes, weights * centred)
    return (1 - between) * totals / (counts + between * (counts.sum() - counts) + 1e-300)


def best_weight(codes: Indices, y: Floats, weights: Floats) -> float:
    """The weight between levels with the least leave-one-out error."""
    counts = np.bincount(codes, weights)
    centred = y - np.average(y, weights=weights)

    def loss(between: float) -> float:
        hats = weights / (counts + between * (counts.sum() - counts) + 1e-300)[codes]
        errors = (centred - level_means(codes, y, weights, between)[codes]) / np.maximum(
            1 - hats, 1e-9
        )
        return float(weights @ errors**2)

    return min(_WEIGHTS, key=loss)
