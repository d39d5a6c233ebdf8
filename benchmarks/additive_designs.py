"""Processes with an additive mean (A, B, C) or an additive log variance (L2, L4)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from skts import make_lagged


def _saturating(x: Any) -> Any:
    return x**2 / (1 + x**2)


_B = [lambda x: 0.5 * x + 0.8 * np.sin(1.5 * x), lambda x: 0.25 * x + np.exp(-(x**2)) - 0.4]
_L2 = [lambda x: 1.6 * _saturating(x) - 0.5 * np.tanh(x) - 1.2, lambda x: 1.2 * _saturating(x)]
COMPONENTS: dict[str, list[Callable[[Any], Any]]] = {
    "A": [lambda x: 0.3 * x + 0.4 * np.sin(1.5 * x), lambda x: np.exp(-(x**2)) - 0.7],
    "B": _B,
    "C": [*_B, lambda x: -0.5 * np.tanh(2 * x), lambda x: 0.1 * x + 0.4 * np.cos(x)],
    "L2": _L2,
    "L4": [*_L2, lambda x: -0.2 - 0.4 * np.tanh(x), lambda x: 0.6 * _saturating(x)],
}


def components(name: str, X: Any) -> Any:
    return np.column_stack([f(x) for f, x in zip(COMPONENTS[name], X.T, strict=True)])


def simulate(name: str, n: int, seed: int) -> tuple[Any, Any, Any]:
    """Rows, responses, and their true mean or variance."""
    functions, is_variance = COMPONENTS[name], name.startswith("L")
    values = [0.0] * len(functions)
    for shock in np.random.default_rng(seed).standard_normal(n + 200):
        total = sum(f(values[-lag]) for lag, f in enumerate(functions, start=1))
        values.append(np.exp(total / 2) * shock if is_variance else total + 0.7 * shock)
    X, y = make_lagged(values[200:], len(functions))
    total = components(name, X).sum(axis=1)
    return X, y, np.exp(total) if is_variance else total


def copula(n: int, seed: int) -> tuple[Any, Any, Any]:
    """Four dependent uniform columns, with a wave, a parabola, a line and a bump."""
    rng = np.random.default_rng(seed)
    correlation = 0.5 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    X = 4 * ndtr(rng.multivariate_normal(np.zeros(4), correlation, n, method="cholesky")) - 2
    mean = np.sin(2 * X[:, 0]) + 0.5 * X[:, 1] ** 2 + X[:, 2] + 2 * np.exp(-4 * X[:, 3] ** 2)
    return X, mean + 0.5 * rng.standard_normal(n), mean
