"""Quantiles and expected shortfall from simulated paths."""

from typing import Any

import numpy as np

from ..._typing import Floats
from ..._validation import check_level, check_quantiles

_USUAL_TAIL, _MOST_FACTOR = 0.025, 32  # study: `value_at_risk`


def check_one_quantile(quantile: Any) -> float:
    if np.ndim(quantile):
        raise ValueError(f"quantile must be one number, such as 0.025; got {quantile!r}.")
    return float(check_quantiles("quantile", quantile)[0])


def paths_needed(n_paths: int, probabilities: Floats, steps: int) -> int:
    """Far in a tail, a quantile of few paths would hang on the seed."""
    tail = float(np.minimum(probabilities, 1 - probabilities).min())
    if tail * n_paths * _MOST_FACTOR < 1:
        raise ValueError(f"n_paths={n_paths} is too few for a quantile of {tail:g}. Raise it.")
    factor = min((_USUAL_TAIL / tail) ** 4, _MOST_FACTOR, 1e7 / steps / n_paths)
    return int(n_paths * factor) if factor > 1.01 else n_paths


def shortfall(paths: Floats, probability: float) -> Floats:
    """At each step, the mean of the paths beyond the quantile, on its own side."""
    ordered = np.sort(paths, axis=0)[:: 1 if probability <= 0.5 else -1]
    count = min(probability, 1 - probability) * len(paths)
    return np.clip(count - np.arange(len(paths)), 0, 1) @ ordered / count


def interval_tails(level: float, n_paths: float = np.inf) -> Floats:
    level = check_level(level)
    if (1 - level) / 2 * n_paths < 1 - 1e-9:
        raise ValueError(f"n_paths={n_paths} is too few for level={level:g}. Raise it.")
    return np.array([1 - level, 1 + level]) / 2
