"""Plug-in rules: estimate the terms of the asymptotically optimal bandwidth.

Both take standardised columns and one standardised response, and return the
Gaussian bandwidth of a local linear fit. No curvature gives infinity.
"""

import numpy as np
from numpy.polynomial import polynomial

from .._smoothing import KERNELS, Smoother, exponents, gram_index
from .._typing import Floats
from .reference import rule_of_thumb

_GAUSSIAN = KERNELS["gaussian"]
_ROOT_PI = np.sqrt(np.pi)
# Keeps a pilot fit finite in a gap, and is negligible anywhere else.
_PILOT_RIDGE = 1e-3
_GRID_SIZE = 200
_MOST_QUERIES = 2000


def ruppert_sheather_wand(x: Floats, y: Floats, weights: Floats) -> float:
    """The direct plug-in of Ruppert, Sheather and Wand (1995) for one column."""
    order = np.argsort(x)
    order = order[len(x) // 100 : len(x) - len(x) // 100]
    x, y, weights = x[order], y[order], weights[order] / weights[order].mean()
    n = len(x)
    # Empty stretches hold no variance to integrate, so they do not count as range.
    steps = np.diff(x)
    span = np.minimum(steps, max(0.1 * (x[-1] - x[0]), 2 * np.median(steps))).sum()
    if span == 0:
        return np.inf

    variance, theta24 = _blocked_quartics(x, y, weights)
    constant = 3 / (8 * _ROOT_PI) if theta24 < 0 else 15 / (16 * _ROOT_PI)
    pilot = (constant * variance * span / max(abs(theta24) * n, 1e-300)) ** (1 / 7)
    least = max(3 * span / n, 0.5 * np.median(steps[steps > 0]))

    margin = 0.05 * (x[-1] - x[0])
    inner = (x >= x[0] + margin) & (x <= x[-1] - margin)
    inner = inner if inner.mean() > 0.5 else np.ones(n, bool)
    grid, shares = _thinned(x[inner], weights[inner])
    fit = _smoother(x, np.clip(pilot, least, span), weights).fit(
        y[None], grid, 3, ridges=_PILOT_RIDGE / 100, derivatives=2
    )
    theta22 = shares @ (2 * fit.coefficients[0, 2, 0]) ** 2 / n
    if theta22 < 1e-20:
        return np.inf

    constant = 4 * (0.5 + 2 * np.sqrt(2) - 4 * np.sqrt(3) / 3) / np.sqrt(2 * np.pi)
    pilot = (constant * variance**2 * span / (theta22 * n) ** 2) ** (1 / 9)
    smoother = _smoother(x, np.clip(pilot, least, span), weights)
    residuals = y - smoother.predict(y[None], x[:, None], 1)[0][0, 0]
    grid, shares = _thinned(x, weights)
    fit = smoother.fit(y[None], grid, 1, variances=1 / weights[None])
    freedom = n - shares @ (2 * fit.leverage[0] - fit.variance[0, 0])
    variance = weights @ residuals**2 / max(freedom, 1.0)
    return float((variance * span / (2 * _ROOT_PI * theta22 * n)) ** 0.2)


def _smoother(x: Floats, bandwidth: float, weights: Floats) -> Smoother:
    return Smoother(x[:, None], np.array([bandwidth]), _GAUSSIAN, weights=weights)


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
    n, counts = len(x), np.arange(1, max(min(len(x) // 20, 5), 1) + 1)
    squares, products = np.zeros(len(counts)), np.zeros(len(counts))
    hankel = np.add.outer(np.arange(5), np.arange(5))
    for count in counts:
        edges = np.append(np.arange(count) * (n // count), n)
        for block in map(slice, edges[:-1], edges[1:]):
            half = (x[block][-1] - x[block][0]) / 2 or 1.0
            powers = polynomial.polyvander((x[block] - x[block][0]) / half - 1, 4).T
            weighted = powers * weights[block]
            moments = np.append(weighted @ powers[0], weighted[1:] @ powers[4])
            b = np.linalg.lstsq(moments[hankel], weighted @ y[block], rcond=1e-10)[0]
            squares[count - 1] += weights[block] @ (y[block] - b @ powers) ** 2
            products[count - 1] += 24 * b[4] * (b[2:] * [2, 6, 12] @ moments[:3]) / half**6
    variances = np.maximum(squares / np.maximum(n - 5 * counts, 1), 1e-20)
    best = np.argmin(squares / variances[-1] - (n - 10 * counts))
    return float(variances[best]), float(products[best] / n)


def tschernig_yang(X: Floats, y: Floats, weights: Floats) -> float:
    """The plug-in of Tschernig and Yang (2000) for any number of columns."""
    return tschernig_yang_terms(X, y, weights)[0]


def tschernig_yang_terms(X: Floats, y: Floats, weights: Floats) -> tuple[float, float]:
    """The bandwidth, and its variance term B. Both leave out the thinnest 5% of rows."""
    n, m = X.shape
    pilot = rule_of_thumb(np.ones(m), n, m, _GAUSSIAN)
    fit = Smoother(X, pilot, _GAUSSIAN, weights=weights).leave_out(y[None], 1, ridges=_PILOT_RIDGE)
    density = fit.mass / ((n - 1) * np.prod(pilot * _GAUSSIAN.integral()))
    kept = weights * (density >= max(np.quantile(density, 0.05), 1e-12 * density.max(), 1e-300))
    if not kept.any():
        return np.inf, 0.0
    errors = y - fit.coefficients[0, 0, 0]
    B = kept @ (errors**2 / np.maximum(density, 1e-300)) / n

    rows = np.flatnonzero(kept)
    rows = rows[:: -(-len(rows) // _MOST_QUERIES)]
    C = (
        np.average(laplacian(X, y[None], X[rows], weights)[0] ** 2, weights=kept[rows])
        * kept.mean()
    )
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
    gram = np.moveaxis(gram, -1, 0) + _PILOT_RIDGE * np.eye(len(terms))
    right = np.moveaxis(smoother.moments(y, queries, 2)[terms], -1, 0)
    return 2 * np.linalg.solve(gram, right)[:, m + 1 :].sum(axis=1).T / h**2
