"""Plug-in rules: estimate the terms of the asymptotically optimal bandwidth.

Both take standardised columns and one standardised response, and return the
Gaussian bandwidth of a local linear fit. No curvature gives infinity.
"""

import numpy as np
from scipy.linalg import hankel

from .._smoothing import KERNELS, Smoother, exponents, gram_index, run_starts, sort_with_order
from .._typing import Floats
from .reference import rule_of_thumb

_GAUSSIAN = KERNELS["gaussian"]
_ROOT_PI = np.sqrt(np.pi)
# Keeps a pilot fit finite in a gap, and is negligible anywhere else.
_PILOT_SHRINKAGE = 1e-3
_GRID_SIZE = 200
_FULL_WINDOW = 100
_BINS_PER_PILOT = 16
_MOST_QUERIES = 2000


def ruppert_sheather_wand(x: Floats, y: Floats, weights: Floats) -> float:
    """The direct plug-in of Ruppert, Sheather and Wand (1995) for one column."""
    order = sort_with_order(x)[0]
    order = order[len(x) // 100 : len(x) - len(x) // 100]
    x = x[order]
    y = y[order]
    weights = weights[order] / weights[order].mean()
    n = len(x)
    # Empty stretches hold no variance to integrate, so they do not count as range.
    steps = np.diff(x)
    span = np.minimum(steps, max(0.1 * (x[-1] - x[0]), 2 * np.median(steps))).sum()
    if span == 0:
        return np.inf

    variance, theta24 = _blocked_quartics(x, y, weights)
    constant = 3 / (8 * _ROOT_PI) if theta24 < 0 else 15 / (16 * _ROOT_PI)
    pilot = (constant * variance * span / max(abs(theta24) * n, 1e-300)) ** (1 / 7)
    narrowest = max(3 * span / n, 0.5 * np.median(steps[steps > 0]))

    margin = 0.05 * (x[-1] - x[0])
    inner = (x >= x[0] + margin) & (x <= x[-1] - margin)
    inner = inner if inner.mean() > 0.5 else np.ones(n, bool)
    grid, shares = _thinned(x[inner], weights[inner])
    smoother, means = _pooled(x, y, weights, np.clip(pilot, narrowest, span))
    fit = smoother.fit(means, grid, 3, shrinkages=_PILOT_SHRINKAGE / 100, derivatives=2)
    theta22 = shares @ (2 * fit.coefficients[0, 2, 0]) ** 2 / n
    if theta22 < 1e-20:
        return np.inf

    constant = 4 * (0.5 + 2 * np.sqrt(2) - 4 * np.sqrt(3) / 3) / np.sqrt(2 * np.pi)
    pilot = (constant * variance**2 * span / (theta22 * n) ** 2) ** (1 / 9)
    pilot = np.clip(pilot, narrowest, span)
    smoother, means = _pooled(x, y, weights, pilot)
    knots = np.unique(np.r_[x[0], smoother.points[0], x[-1]])
    residuals = y - np.interp(x, knots, smoother.predict(means, knots[:, None], 1).values[0])
    freedom = n - _degrees_of_freedom(x, pilot, weights, span)
    variance = weights @ residuals**2 / max(freedom, 1.0)
    return float((variance * span / (2 * _ROOT_PI * theta22 * n)) ** 0.2)


def _degrees_of_freedom(x: Floats, bandwidth: float, weights: Floats, span: float) -> float:
    """2 tr(S) - tr(S'S) for the local linear smoother matrix S."""
    if len(x) * bandwidth / span > _FULL_WINDOW:  # then it is a tiny share of n, and near its limit
        return (2 / _GAUSSIAN.integral() - _GAUSSIAN.roughness) * span / bandwidth + 1
    grid, shares = _thinned(x, weights)
    smoother = Smoother(x[:, None], np.array([bandwidth]), _GAUSSIAN, weights=weights)
    fit = smoother.fit(x[None], grid, 1, variances=1 / weights[None])
    return float(shares @ (2 * fit.leverage[0] - fit.variance[0, 0]))


def _pooled(x: Floats, y: Floats, weights: Floats, pilot: float) -> tuple[Smoother, Floats]:
    """A pilot smoother and its responses. Many sorted rows are pooled in narrow bins."""
    if len(x) > 5 * _GRID_SIZE:
        starts = run_starts(np.floor(x * (_BINS_PER_PILOT / pilot)))
        totals = np.add.reduceat(weights, starts)
        x, y = (np.add.reduceat(weights * values, starts) / totals for values in (x, y))
        weights = totals
    return Smoother(x[:, None], np.array([pilot]), _GAUSSIAN, weights=weights), y[None]


def _thinned(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Stand-ins for sorted rows in a sum: the middle row and weight of each run."""
    if len(x) <= 5 * _GRID_SIZE:
        return x[:, None], weights
    even = np.searchsorted(x, np.linspace(x[0], x[-1], _GRID_SIZE, endpoint=False))
    starts = np.union1d(even, np.arange(_GRID_SIZE) * len(x) // _GRID_SIZE)
    middles = (starts + np.append(starts[1:], len(x))) // 2
    return x[middles, None], np.add.reduceat(weights, starts)


def _blocked_quartics(x: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
    """Noise variance and mean of m''m'''' from quartics in blocks, counted by Mallows' Cp."""
    n = len(x)
    counts = np.arange(1, max(min(len(x) // 20, 5), 1) + 1)
    squares, products = np.zeros(len(counts)), np.zeros(len(counts))
    for count in counts:
        edges = np.append(np.arange(count) * (n // count), n)
        fits = [_quartic(x[b], y[b], weights[b]) for b in map(slice, edges[:-1], edges[1:])]
        squares[count - 1], products[count - 1] = np.sum(fits, axis=0)
    variances = np.maximum(squares / np.maximum(n - 5 * counts, 1), 1e-20)
    best = np.argmin(squares / variances[-1] - (n - 10 * counts))
    return float(variances[best]), float(products[best] / n)


def _quartic(x: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
    """Sums of squared residuals and of m''m'''' for a quartic on sorted rows."""
    half = (x[-1] - x[0]) / 2 or 1.0
    u = (x - (x[0] + half)) / half
    term = weights.copy()
    moments = np.empty(9)
    right = np.empty(5)
    for power in range(9):
        moments[power] = term.sum()
        if power < 5:
            right[power] = np.einsum("i,i", term, y)
        term *= u
    b = np.linalg.lstsq(hankel(moments[:5], moments[4:]), right, rcond=1e-10)[0]
    fitted = np.full(len(u), b[4])
    for coefficient in b[3::-1]:
        fitted *= u
        fitted += coefficient
    fitted -= y
    squares = np.einsum("i,i,i", weights, fitted, fitted)
    return squares, 24 * b[4] * (b[2:] * [2, 6, 12] @ moments[:3]) / half**6


def tschernig_yang(X: Floats, y: Floats, weights: Floats) -> float:
    """The plug-in of Tschernig and Yang (2000) for any number of columns."""
    return tschernig_yang_terms(X, y, weights)[0]


def tschernig_yang_terms(X: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
    """The bandwidth, and its variance term B. Both leave out the thinnest 5% of rows."""
    n, m = X.shape
    pilot = rule_of_thumb(np.ones(m), n, m, _GAUSSIAN)
    fit = Smoother(X, pilot, _GAUSSIAN, weights=weights).leave_out(
        y[None], 1, shrinkages=_PILOT_SHRINKAGE
    )
    density = fit.mass / ((n - 1) * np.prod(pilot * _GAUSSIAN.integral()))
    kept = weights * (density >= max(np.quantile(density, 0.05), 1e-12 * density.max(), 1e-300))
    if not kept.any():
        return np.inf, 0.0
    errors = y - fit.coefficients[0, 0, 0]
    B = kept @ (errors**2 / np.maximum(density, 1e-300)) / n

    rows = np.flatnonzero(kept)
    rows = rows[:: -(-len(rows) // _MOST_QUERIES)]
    curvature = laplacian(X, y[None], X[rows], weights)[0]
    C = np.average(curvature**2, weights=kept[rows]) * kept.mean()
    if C < 1e-20:
        return np.inf, B
    return float((m * _GAUSSIAN.roughness**m * B / (n * C)) ** (1 / (m + 4))), B


def laplacian(X: Floats, y: Floats, queries: Floats, weights: Floats | None = None) -> Floats:
    """Trace of the Hessian, (responses, queries), by a local quadratic without cross terms."""
    n, m = X.shape
    h = 2 * (4 / (m + 4) / n) ** (1 / (m + 6))
    smoother = Smoother(X, np.full(m, h), _GAUSSIAN, weights=weights)
    powers = exponents(m, 2)
    terms = np.flatnonzero((powers > 0).sum(axis=1) <= 1)
    gram = smoother.moments(np.ones((1, n)), queries, 4)[gram_index(m, 2)[np.ix_(terms, terms)], 0]
    gram = np.moveaxis(gram, -1, 0) + _PILOT_SHRINKAGE * np.eye(len(terms))
    right = np.moveaxis(smoother.moments(y, queries, 2)[terms], -1, 0)
    return 2 * np.linalg.solve(gram, right)[:, m + 1 :].sum(axis=1).T / h**2
