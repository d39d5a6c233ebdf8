"""Fit the linear members.

Exponential smoothing is kernel regression on time with a one-sided exponential kernel: of degree
zero for a local level, and one for a local trend. No bandwidth is optimised. Each *family* tries a
small grid, whose fits are averaged by likelihood.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.signal import lfilter

from ..._dynamics.paths import largest_root
from ..._local import LocalLinearRegressor
from ..._typing import Floats, Indices, Mask
from ..adjustments.effects import Lags
from ..weights import normalised
from .filters import ON_CHANGES, ON_LEVELS, Filters

# The studies behind these constants are `m3` and `forecast_rolling`.
_LEVEL_RATES = (0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0)  # one less the kernel's decay
_TREND_GRID = list(product((0.1, 0.3, 0.6, 0.95), (0.03, 0.25), (0.9, 0.98)))
PRIOR = np.array([2.0, 1.0, 1.0, 0.6, 1.0])  # of each family; few trends go on in full
_CHANCE_TREND = 4.0  # the squared t-statistic at which a drift is halved
_LONGEST_LAG = 12
_SLOW_RATE = 0.005  # for a series longer than its memory
_RESERVE_RATE = 0.35


class Members(NamedTuple):
    """Fitted, and standing before the first value."""

    filters: Filters
    errors: Floats  # (members, steps), as large as a forecast's would be
    n_parameters: Floats
    order: Indices  # the lags of the best autoregression on levels
    is_reserve: Mask  # a quick local level, kept in case the series leaves its old level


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

    families = np.array([f.family for f in fits])
    errors = np.array([f.errors for f in fits])
    is_scored = is_seen & (
        np.arange(len(values)) >= min(max([longest, *seasonal]) + has_trend, len(values) // 4)
    )
    is_scored = is_scored if is_scored.sum() > 1 else is_seen
    variances = np.mean(errors[:, is_scored] ** 2, axis=1) + least_variance(values)
    logs = -is_scored.sum() / 2 * np.log(variances)  # the Gaussian log-likelihood
    weights = np.zeros(len(fits))
    for family in np.unique(families):
        is_in_family = families == family
        weights[is_in_family] = normalised(logs[is_in_family])
    is_reserve = np.array([f.family == 0 and f.moving[0] == _RESERVE_RATE - 1 for f in fits])
    kept = np.flatnonzero((weights > 0) | is_reserve)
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
        families[kept],
        weights[kept],
    )
    counts = np.array([fit.n_parameters for fit in fits])
    return Members(
        filters,
        np.where(is_scored, errors[kept], np.nan),
        counts,
        order,
        is_reserve[kept],
    )


def least_variance(values: Floats) -> float:
    return float((1e-12 * (np.nanmax(np.abs(values)) or 1.0)) ** 2)


def _smoothers(values: Floats, is_seen: Mask) -> list[_Fit]:
    """Their first errors, which stand for the initial level and trend, are least squares."""
    times = np.arange(len(values)) - (len(values) - 1) / 2
    # The line's slope suits a fixed trend, and the mean change a random walk.
    drift = float(times @ (values - values[0]) / (times @ times) + np.diff(values).mean()) / 2
    # A line that white noise could have given is not carried on.
    explained = (times @ (values - values[0])) ** 2 / (times @ times)
    noise = max(values.var() - explained / len(values), 0.0)
    drift *= explained / (explained + _CHANCE_TREND * noise + 1e-300)
    grid = [
        (k, share * drift, {1: 1.0}, (rate - 1, 0.0), 3.0)
        for k, share in enumerate((0.5, 1.0))
        for rate in (_SLOW_RATE,) * (len(values) > 1 / _SLOW_RATE) + _LEVEL_RATES
    ]
    for rate, ratio, damping in _TREND_GRID:
        # A damped trend is an ARIMA(1, 1, 2) with these moving-average terms.
        moving = rate + damping * rate * ratio - 1 - damping, (1 - rate) * damping
        grid.append((2, 0.0, {1: 1 + damping, 2: -damping}, moving, 4.0))
    changes = np.append([0, 0], np.diff(values))
    _, constants, slopes, moving, counts = zip(*grid, strict=True)
    b1, b2 = np.transpose(moving)
    # For each fit: its errors from a start of zero, and their change with either starting error.
    inputs = np.zeros((len(grid), 3, len(values)))
    inputs[:, 0] = changes[1:] - np.array(constants)[:, None]
    inputs[:, 0] += np.outer([entry.get(2, 0.0) for entry in slopes], changes[:-1])
    inputs[:, 1, 0] = -b1
    inputs[:, 1, 1] = -b2
    inputs[:, 2, 0] = -b2
    for k, entry in enumerate(inputs):
        entry[:] = lfilter([1.0], [1.0, b1[k], b2[k]], entry)
    products = inputs[:, 1:] @ inputs.mT
    starts = np.linalg.solve(products[:, :, 1:] + 1e-9 * np.eye(2), -products[:, :, :1])
    errors = inputs[:, 0] + (starts.mT @ inputs[:, 1:])[:, 0]
    errors *= 1 + np.array(counts)[:, None] / is_seen.sum()
    return [
        _Fit(*row, e, s) for row, e, s in zip(grid, errors, starts[:, :, 0].tolist(), strict=True)
    ]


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
    depth = max(lags, default=0)
    centre = values.mean()
    padded, known = (
        np.append(np.full(depth, fill), x)
        for fill, x in ((values[0] - centre, values - centre), (False, is_seen))
    )
    design = np.array([np.ones(len(values)), *(padded[depth - k : -k] for k in lags)]).T
    rows = np.all([is_seen, *(known[depth - k : len(known) - k] for k in lags)], axis=0)
    if rows.sum() < max(len(values) / 3, 2 * len(lags) + 2):  # too many gaps to do without
        rows = np.arange(len(values)) >= min(depth, len(values) - 1)
    y = values - centre
    basis, triangle = qr(design.T[:, rows].T, mode="economic", check_finite=False)
    sizes = np.abs(np.diag(triangle)) > 1e-9 * np.linalg.norm(triangle, axis=0)[: len(triangle)]
    count = int(np.argmin(np.append(sizes, False)))  # a lag that repeats earlier ones ends the list
    # The first k columns of one QR factorisation solve the regression on the first k lags.
    inverse = np.linalg.inv(triangle[:count, :count])
    projections = y[rows] @ basis[:, :count]
    coefficients = np.cumsum(inverse * projections, axis=1)
    hats = np.cumsum(basis.T[:count] ** 2, axis=0)
    errors = y - coefficients.T @ design.T[:count]
    errors[:, rows] /= np.maximum(1 - hats, 0.2)
    fits = []
    for k in range(fewest, count):
        intercept = coefficients[0, k]
        slopes = coefficients[1 : k + 1, k]
        if (root := largest_root(lags[:k], slopes)) > 1:  # a trend goes on, but no faster
            shrunk = slopes / root ** np.array(lags[:k])
            change = design[:, 1 : k + 1] @ (slopes - shrunk)
            errors[k] += change - change[rows].mean()
            intercept = intercept + change[rows].mean()
            slopes = shrunk
        constant = float(intercept + centre * (1 - slopes.sum()))
        fits.append(
            _Fit(
                ON_LEVELS,
                constant,
                dict(zip(lags, slopes.tolist(), strict=False)),
                (0.0, 0.0),
                k + 1.0,
                errors[k],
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


def _is_predictable(plain: Floats, errors: Floats) -> bool:
    """In a long series of changing volatility, such as returns, a slight gain is chance."""
    gains = plain**2 - errors**2
    is_slight = len(gains) > 200 and gains.sum() < 0.03 * (plain @ plain)
    return not is_slight or bool(gains.mean() > 1.5 * gains.std() / len(gains) ** 0.5)


def linear_autoregression(values: Floats, lags: Indices) -> LocalLinearRegressor:
    """The best autoregression on levels as an estimator, for ``estimator_``."""
    table = Lags(lags, np.ones(1, np.intp)).table(values[:, None])[lags.max(initial=0) :]
    X = table if len(lags) else np.zeros((len(table), 1))
    return LocalLinearRegressor(1e6 * (np.ptp(X, axis=0) + 1e-100), shrinkage=10.0).fit(
        X, values[-len(X) :]
    )
