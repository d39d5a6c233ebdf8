"""Pre-asymptotic substitution (Fan and Gijbels, 1995) for one column.

A pilot polynomial, two degrees higher, estimates the next Taylor coefficients and
the noise. They are put into the exact finite-sample bias and variance of the fit,
whose sum is then minimised. The pilot's own bandwidth minimises the residual
squares criterion.
"""

from typing import Any, NamedTuple

import numpy as np

from .._smoothing import Kernel, Smoother
from .._typing import Floats

_GRID_SIZE = 100
_STEP = 1.1


class _Local(NamedTuple):
    """Moments of a polynomial fit at each grid point, in powers of (X - x)/h."""

    moments: Floats  # (grid, powers)
    inverse: Floats  # S⁻¹
    sandwich: Floats  # S⁻¹S*S⁻¹
    coefficients: Floats
    noise: Floats
    is_sound: bool


def adjustment(kernel: Kernel, derivative: int, degree: int) -> float:
    """From the minimiser of the residual squares criterion to the best bandwidth."""
    # The paper's S and S*: entry (i, j) is the moment of order i + j, under K and under K².
    hankel = np.add.outer(np.arange(degree + 1), np.arange(degree + 1))
    moments = np.array([kernel.moment(j) for j in range(2 * degree + 3)])
    squared = np.array([kernel.squared.integral(j) for j in range(2 * degree + 1)])
    inverse = np.linalg.inv(moments[hankel])
    higher = moments[degree + 1 : 2 * degree + 2]
    Q = inverse @ squared[hankel] @ inverse
    C = moments[-1] - higher @ inverse @ higher
    numerator = (2 * derivative + 1) * C * Q[derivative, derivative]
    denominator = (degree + 1 - derivative) * (inverse @ higher)[derivative] ** 2 * Q[0, 0]
    return float((numerator / denominator) ** (1 / (2 * degree + 3)))


def fan_gijbels(
    x: Floats, y: Floats, weights: Floats, kernel: Kernel, degree: int
) -> tuple[Floats, Floats]:
    """Candidate bandwidths and their estimated mean squared errors; ``degree`` is odd."""
    ordered = np.sort(x)
    # An even grid over the range, drawn in from any gap to the nearest row.
    even = np.linspace(ordered[0], ordered[-1], _GRID_SIZE)
    above = np.clip(np.searchsorted(ordered, even), 1, len(x) - 1)
    left = ordered[above - 1]
    right = ordered[above]
    nearest = np.where(even - left < right - even, left, right)
    span = ordered[-1] - ordered[0]
    grid = np.where(np.abs(nearest - even) < span / _GRID_SIZE, even, nearest)[:, None]

    def local(h: float, p: int, extra: int = 0) -> _Local:
        return _local(x, y, weights, kernel, h, p, extra, grid)

    # From wide to narrow, for as long as nearly all windows determine their fit.
    candidates = span / kernel.std / _STEP ** np.arange(np.log(max(len(x), 10)) / np.log(_STEP))
    pilot_degree = degree + 2
    criteria: list[Any] = []
    for h in candidates:
        fit = local(h, pilot_degree)
        if not fit.is_sound or _is_past_minimum(criteria):
            break
        criteria.append(np.nanmean(fit.noise * (1 + (pilot_degree + 1) * fit.sandwich[:, 0, 0])))
    if not criteria:
        raise ValueError(
            f"bandwidth='fan_gijbels' needs a pilot polynomial of degree {pilot_degree}, and X "
            "has too few distinct values for one. Use bandwidth='auto'."
        )
    pilot_h = candidates[np.argmin(criteria)] * adjustment(kernel, degree + 1, pilot_degree)
    pilot = local(pilot_h, pilot_degree)
    orders = np.arange(degree + 1, degree + 3)
    taylor = pilot.coefficients[:, orders] / pilot_h**orders

    errors: list[float] = []
    for h in candidates:
        fit = local(h, degree, extra=2)
        if errors and (not fit.is_sound or _is_past_minimum(errors)):
            break
        omitted = fit.moments[:, np.add.outer(np.arange(degree + 1), orders)]
        bias = np.einsum("gi,gij,gj->g", fit.inverse[:, 0], omitted, taylor * h**orders)
        errors.append(np.nanmean(bias**2 + fit.sandwich[:, 0, 0] * pilot.noise))
    return candidates[: len(errors)][::-1], np.array(errors)[::-1]


def _is_past_minimum(values: list[float]) -> bool:
    return len(values) > 1 and values[-1] > 3 * min(values) and int(np.argmin(values)) > 15


def _local(
    x: Floats,
    y: Floats,
    weights: Floats,
    kernel: Kernel,
    h: float,
    degree: int,
    extra: int,
    grid: Floats,
) -> _Local:
    X = x[:, None]
    bandwidth = np.array([h])
    values = np.stack([np.ones_like(y), y, y**2])
    sums = Smoother(X, bandwidth, kernel, weights=weights).moments(values, grid, 2 * degree + extra)
    squared = Smoother(X, bandwidth, kernel.squared, weights=weights)
    hankel = np.add.outer(np.arange(degree + 1), np.arange(degree + 1))
    moments = sums[:, 0].T
    right = sums[: degree + 1, 1].T
    S = moments[:, hankel]
    S_star = squared.moments(values[:1], grid, 2 * degree)[:, 0].T[:, hankel]

    scale = 1 / np.sqrt(np.maximum(np.diagonal(S, axis1=1, axis2=2), 1e-300))
    scale = scale[:, :, None] * scale[:, None]
    is_regular = np.linalg.eigvalsh(S * scale)[:, 0] > 1e-7
    inverse = np.linalg.inv(np.where(is_regular[:, None, None], S * scale, np.eye(degree + 1)))
    inverse = np.where(is_regular[:, None, None], inverse * scale, np.nan)
    coefficients = np.einsum("gij,gj->gi", inverse, right)
    # The local residual sum of squares is divided by tr(W) - tr(S⁻¹S*).
    freedom = moments[:, 0] - np.einsum("gij,gji->g", inverse, S_star)
    is_regular &= freedom > 1e-3
    squares = np.maximum(sums[0, 2] - (coefficients * right).sum(axis=1), 1e-12 * moments[:, 0])
    noise = squares / np.where(is_regular, freedom, np.nan)
    sandwich = inverse @ S_star @ inverse
    return _Local(moments, inverse, sandwich, coefficients, noise, bool(is_regular.mean() > 0.9))
