"""Rules that need no smoothing: they refer to a normal density."""

import math

import numpy as np

from .._smoothing import KERNELS, Kernel
from .._typing import Floats

_LEAST_SHARE = 0.01  # of the range without its tails; a Cauchy's quartiles span three times that


def robust_spread(X: Floats) -> Floats:
    """Per column, the standard deviation or the scaled interquartile range if smaller."""
    std = X.std(axis=0)
    quartile_range = np.subtract(*np.quantile(X, [0.75, 0.25], axis=0)) / 1.349
    # Quartiles that fall in a flat stretch measure its jitter, and not the column.
    low = np.quantile(X, 0.02, axis=0, method="higher")
    high = np.quantile(X, 0.98, axis=0, method="lower")
    least = np.maximum(_LEAST_SHARE * (high - low) / 1.349, 1e-9 * std)
    spread = np.where(quartile_range > least, np.minimum(std, quartile_range), std)
    return np.where(spread > 0, spread, 1.0)


def from_gaussian(kernel: Kernel, n_columns: int = 1) -> float:
    """The factor that turns an optimal Gaussian bandwidth into this kernel's."""
    roughness = (kernel.roughness / KERNELS["gaussian"].roughness) ** n_columns
    return float((roughness / kernel.moment(2) ** 2) ** (1 / (n_columns + 4)))


def rule_of_thumb(spread: Floats, n_rows: float, n_columns: int, kernel: Kernel) -> Floats:
    """Silverman's normal reference rule: 1.06 s n^(-1/5) for one Gaussian column."""
    factor = (4 / (n_columns + 2) / n_rows) ** (1 / (n_columns + 4))
    return spread * factor * from_gaussian(kernel, n_columns)


def oversmoothed(spread: Floats, n_rows: float, n_columns: int, kernel: Kernel) -> Floats:
    """Terrell's upper bound: 1.144 s n^(-1/5) for one Gaussian column."""
    d = n_columns
    log_constant = (
        (d + 6) / 2 * np.log(d + 8)
        - d * np.log(2)  # π^(d/2) times the Gaussian kernel's roughness
        - np.log(16 * (d + 2))
        - math.lgamma((d + 8) / 2)
    )
    return spread * np.exp((log_constant - np.log(n_rows)) / (d + 4)) * from_gaussian(kernel, d)
