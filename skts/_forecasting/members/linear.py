"""Fit the linear members, and weight all members by their past errors.

Exponential smoothing is kernel regression on time with a one-sided exponential kernel: of degree
zero for a local level, and one for a local trend. No bandwidth is optimised. Each *family* tries a
small grid, whose fits are averaged by likelihood.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter

from ..._typing import Floats, Indices, Mask
from .filters import Filters

FAMILIES = (
    "local level, half the drift",
    "local level with drift",
    "damped local trend",
    "linear autoregression on changes",
    "linear autoregression",
    "kernel autoregression",
)
ON_CHANGES, ON_LEVELS, KERNEL = 3, 4, 5

# The studies behind these constants are `m3` and `forecast_rolling`.
_LEVEL_RATES = (0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0)  # one less the kernel's decay
_TREND_GRID = list(product((0.1, 0.3, 0.6, 0.95), (0.03, 0.25), (0.9, 0.98)))
_LONGEST_LAG = 12
_MOST_SCORED = 3000
_NEGLIGIBLE = 0.003
# A family's weight falls with its log squared error: by the first times the number of values,
# less so under the second's number of values, and by the square of any excess over the third.
_SHARPNESS, _SHORT, _HOPELESS = 0.15, 200, 2.0
_PRIOR = np.array([2.0, 1.0, 1.0, 0.6, 1.0, 1.0])  # few trends go on in full
_SHARPEST = 20.0  # members that are close are always averaged


class Members(NamedTuple):
    """Fitted, and standing before the first value."""

    filters: Filters
    families: Indices
    weights: Floats  # within each family
    errors: Floats  # (members, steps), as large as a forecast's would be
    n_parameters: Floats
    order: Indices  # the lags of the best autoregression on levels


class _Fit(NamedTuple):
    family: int
    constant: float
    slopes: dict[int, float]
    moving: tuple[float, float]
    n_parameters: float
    errors: Floats
    start: tuple[float, float] = (0.0, 0.0)


def fit_members(values: Floats, is_seen: Mask, seasons: list[int], has_trend: bool) -> Members:
    """``values`` has its gaps filled in, and ``seasons`` are in steps."""
    n_values = int(is_seen.sum())
    longest = min(_LONGEST_LAG, n_values // 6)
    seasonal = [lag for s in seasons if 6 * s <= n_values for lag in (s, s + 1)]
    seasonal += [2 * s for s in seasons[:1] if 12 * s <= n_values]
    fits = _autoregressions(values, is_seen, longest, seasonal)
    if has_trend and n_values >= 4:
        changes = np.append(0, np.diff(values))
        is_known = np.append(False, is_seen[1:] & is_seen[:-1])
        fits += map(
            _integrated, _autoregressions(changes, is_known, min(longest, n_values // 10), seasonal)
        )
        fits += _smoothers(values, is_seen)

    families, errors = np.array([f.family for f in fits]), np.array([f.errors for f in fits])
    is_scored = is_seen & (
        np.arange(len(values)) >= min(max([longest, *seasonal]) + has_trend, len(values) // 4)
    )
    is_scored = is_scored if is_scored.sum() > 1 else is_seen
    logs = (
        -is_scored.sum()
        / 2
        * np.log(np.mean(errors[:, is_scored] ** 2, axis=1) + least_variance(values))
    )
    weights = np.zeros(len(fits))
    for family in np.unique(families):
        own = families == family
        weights[own] = _normalised(logs[own])
    kept = np.flatnonzero(weights)
    order = np.array(
        sorted(fits[int(np.argmax(weights * (families == ON_LEVELS)))].slopes), np.intp
    )
    fits = [fits[k] for k in kept]
    lags = np.array(sorted({1, *(lag for fit in fits for lag in fit.slopes)}))
    filters = Filters(
        lags,
        np.array([fit.constant for fit in fits]),
        np.array([[fit.slopes.get(lag, 0.0) for lag in lags.tolist()] for fit in fits]),
        np.array([fit.moving for fit in fits]),
        np.full(lags[-1], values[0]),
        np.array([fit.start for fit in fits]),
    )
    counts = np.array([fit.n_parameters for fit in fits])
    return Members(
        filters,
        families[kept],
        weights[kept],
        np.where(is_scored, errors[kept], np.nan),
        counts,
        order,
    )


def family_weights(
    errors: Floats, responses: Floats, families: Indices, within: Floats, least: float
) -> Floats:
    """Each member's weight. Short series leave the families about equal; long ones decide.

    A member's errors h steps ahead are its one-step errors, summed with its ``responses``.
    """
    errors = errors[:, -_MOST_SCORED:]
    is_scored = ~np.isnan(errors).any(axis=0)
    errors, horizon = np.where(is_scored, errors, 0.0), responses.shape[1]
    present, places = np.unique(families, return_inverse=True)
    mixing = (places == np.arange(len(present))[:, None]) * within
    scores = []
    for h in sorted({1, max(horizon // 4, 1), max(horizon // 2, 1), horizon}):
        ahead = (
            errors
            if h == 1
            else fftconvolve(errors, responses[:, :h], axes=1)[:, : errors.shape[1]]
        )
        scores.append(np.log(np.mean((mixing @ ahead[:, is_scored]) ** 2, axis=1) + least))
    count = int(is_scored.sum())
    sharpness = min(_SHARPNESS * count * min(count / _SHORT, 1), _SHARPEST)
    score = np.mean(scores, axis=0)
    # In its own sample an autoregression on levels knows the mean to which the series returns.
    score += (
        np.isin(present, (ON_LEVELS, KERNEL))
        * 2
        * horizon
        / max(count, 1)
        * np.minimum(mixing @ np.abs(responses[:, -1]), 1)
    )
    excess = score - score.min()
    logs = np.log(_PRIOR[present]) - sharpness * excess - np.maximum(excess - _HOPELESS, 0) ** 2
    return _normalised(logs)[places] * within


def least_variance(values: Floats) -> float:
    return float((1e-12 * (np.abs(values).max() or 1.0)) ** 2)


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    weights[weights < _NEGLIGIBLE * weights.sum()] = 0.0
    return weights / weights.sum()


def _smoothers(values: Floats, is_seen: Mask) -> list[_Fit]:
    """Their first errors, which stand for the initial level and trend, are least squares."""
    times = np.arange(len(values)) - (len(values) - 1) / 2
    # The line's slope suits a fixed trend, and the mean change a random walk.
    drift = float(times @ (values - values[0]) / (times @ times) + np.diff(values).mean()) / 2
    grid = [
        (k, share * drift, {1: 1.0}, (rate - 1, 0.0), 3.0)
        for k, share in enumerate((0.5, 1.0))
        for rate in _LEVEL_RATES
    ]
    for rate, ratio, damping in _TREND_GRID:
        moving = rate + damping * rate * ratio - 1 - damping, (1 - rate) * damping
        grid.append((2, 0.0, {1: 1 + damping, 2: -damping}, moving, 4.0))
    changes = np.append([0, 0], np.diff(values))
    inputs, fits = np.zeros((3, len(values))), []
    for family, constant, slopes, (b1, b2), count in grid:
        inputs[0] = changes[1:] + slopes.get(2, 0.0) * changes[:-1] - constant
        inputs[1, :2], inputs[2, 0] = (-b1, -b2), -b2
        free, first, second = lfilter([1.0], [1.0, b1, b2], inputs)
        a, b, c = first @ first + 1e-9, first @ second, second @ second + 1e-9
        u, v = -first @ free, -second @ free
        start = (c * u - b * v) / (a * c - b * b), (a * v - b * u) / (a * c - b * b)
        errors = (free + start[0] * first + start[1] * second) * (1 + count / is_seen.sum())
        fits.append(_Fit(family, constant, slopes, (b1, b2), count, errors, start))
    return fits


def _autoregressions(
    values: Floats, is_seen: Mask, longest: int, seasonal: list[int]
) -> list[_Fit]:
    """Of each order up to ``longest``, and the best of those with each seasonal lag in turn."""
    recent = list(range(1, longest + 1))
    fits = _nested(values, is_seen, recent, 0)
    best = int(np.argmin([np.mean(fit.errors[longest:] ** 2) for fit in fits]))
    base = sorted(fits[best].slopes)
    if extra := [lag for lag in dict.fromkeys(seasonal) if lag not in base]:
        fits += _nested(values, is_seen, base + extra, len(base) + 1)
    return (
        fits
        if _is_predictable(fits[0].errors[longest:], fits[best].errors[longest:]) or extra
        else fits[:1]
    )


def _nested(values: Floats, is_seen: Mask, lags: list[int], fewest: int) -> list[_Fit]:
    """Least squares on the first k of ``lags`` for each k, with leave-one-out errors."""
    depth, centre = max(lags, default=0), values.mean()
    padded, known = (
        np.append(np.full(depth, fill), x)
        for fill, x in ((values[0] - centre, values - centre), (False, is_seen))
    )
    design = np.column_stack(
        [np.ones(len(values)), *(padded[depth - k : len(padded) - k] for k in lags)]
    )
    rows = np.all([is_seen, *(known[depth - k : len(known) - k] for k in lags)], axis=0)
    if rows.sum() < max(len(values) / 3, 2 * len(lags) + 2):  # too many gaps to do without
        rows = np.arange(len(values)) >= min(depth, len(values) - 1)
    y = values - centre
    basis, triangle = np.linalg.qr(design[rows])
    sizes = np.abs(np.diag(triangle)) > 1e-9 * np.linalg.norm(design[rows], axis=0)[: len(triangle)]
    count = int(np.argmin(np.append(sizes, False)))  # a lag that repeats earlier ones ends the list
    inverse, projections = np.linalg.inv(triangle[:count, :count]), y[rows] @ basis[:, :count]
    coefficients, hats = (
        np.cumsum(inverse * projections, axis=1),
        np.cumsum(basis[:, :count] ** 2, axis=1),
    )
    errors = y[:, None] - design[:, :count] @ coefficients
    errors[rows] /= np.maximum(1 - hats, 0.2)
    fits = []
    for k in range(fewest, count):
        intercept, slopes = coefficients[0, k], coefficients[1 : k + 1, k]
        if (root := _largest_root(lags[:k], slopes)) > 1:  # a trend goes on, but no faster
            shrunk = slopes / root ** np.array(lags[:k])
            change = design[:, 1 : k + 1] @ (slopes - shrunk)
            errors[:, k] += change - change[rows].mean()
            intercept, slopes = intercept + change[rows].mean(), shrunk
        constant = float(intercept + centre * (1 - slopes.sum()))
        fits.append(
            _Fit(
                ON_LEVELS,
                constant,
                dict(zip(lags, slopes.tolist(), strict=False)),
                (0.0, 0.0),
                k + 1.0,
                errors[:, k],
            )
        )
    return fits


def _integrated(fit: _Fit) -> _Fit:
    """From an autoregression on changes to the same model of the values."""
    slopes = {1: 1.0}
    for lag, slope in fit.slopes.items():
        slopes[lag] = slopes.get(lag, 0.0) + slope
        slopes[lag + 1] = slopes.get(lag + 1, 0.0) - slope
    return fit._replace(family=ON_CHANGES, slopes=slopes)


def _largest_root(lags: list[int], slopes: Floats) -> float:
    """Or 1, if it is no more. With long lags, by how fast a response grows."""
    if np.abs(slopes).sum() <= 1:
        return 1.0
    polynomial = np.zeros(max(lags) + 1)
    polynomial[0], polynomial[lags] = 1.0, -slopes
    if len(polynomial) < 30:
        return float(np.abs(np.roots(polynomial)).max())
    length = 10 * len(polynomial)
    with np.errstate(all="ignore"):
        halves = (
            np.abs(lfilter([1.0], polynomial, np.eye(1, 2 * length)[0])).reshape(2, -1).max(axis=1)
        )
        return float(np.nan_to_num(halves[1] / halves[0], nan=1e300) ** (1 / length))


def _is_predictable(plain: Floats, errors: Floats) -> bool:
    """In a long series of changing volatility, such as returns, a slight gain is chance."""
    gains = plain**2 - errors**2
    is_slight = len(gains) > 200 and gains.sum() < 0.03 * (plain @ plain)
    return not is_slight or bool(gains.mean() > 1.5 * gains.std() / len(gains) ** 0.5)
