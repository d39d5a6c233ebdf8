"""Impulse responses among several series, beside a linear VAR."""

import time
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit

from skts import GIREstimator, KernelAQL, make_lagged, select_lags

from .harness import Table, covers, percent, replicate, study

HISTORIES, STEPS = np.array([[1.5, 0.0], [-1.5, 0.0]]), 8
_SLOPES = np.array([[[0.3, 0], [0.1, 0.5]], [[0.6, -0.5], [0.2, 0.5]]])
_ROOTS = np.array([[[1, 0], [0.3, 0.95]], [[1.5, 0], [-0.3, 1.1]]])
PROCESSES = ("linear", "smooth transition", "threshold")


def _step(name: str, Y: Any, shocks: Any) -> Any:
    """The second regime holds where the first series is low."""
    w = {"linear": 0.5, "smooth transition": expit(-3 * Y[:, :1]), "threshold": Y[:, :1] < 0}[name]
    v = w if name == "threshold" else 0.0
    mean = (1 - w) * (Y @ _SLOPES[0].T) + w * (Y @ _SLOPES[1].T)
    return mean + (1 - v) * (shocks @ _ROOTS[0].T) + v * (shocks @ _ROOTS[1].T)


def simulate(name: str, n: int, seed: int) -> Any:
    values = [np.zeros((1, 2))]
    for shocks in np.random.default_rng(seed).normal(size=(n + 100, 1, 2)):
        values.append(_step(name, values[-1], shocks))
    return np.vstack(values[-n:])


@cache
def truth(name: str) -> Any:
    """(impulses, histories, steps, series), from 100,000 paths."""
    draws = np.random.default_rng(0).normal(size=(STEPS, 100_000, 2))
    draws -= draws.mean(axis=1, keepdims=True)

    def means(history: Any, impulse: int | None) -> Any:
        Y, shocks, found = history[None], draws.copy(), []
        if impulse is not None:
            shocks[0, :, impulse] = 1.0
        for current in shocks:
            Y = _step(name, Y, current)
            found.append(Y.mean(axis=0))
        return np.array(found)

    return np.array([[means(x, j) - means(x, None) for x in HISTORIES] for j in range(2)])


def _errors(seed: int, name: str, n: int, true: Any) -> list[float]:
    from statsmodels.tsa.api import VAR

    series = simulate(name, n, seed)
    found = [VAR(series).fit(1).irf(STEPS - 1).orth_irfs.transpose(2, 0, 1)[:, None]]
    for method in ("simulation", "direct"):
        model = GIREstimator(horizon=STEPS, method=method, random_state=seed)
        model.fit(*make_lagged(series))
        found.append(np.array([model.impulse_response(HISTORIES, 1.0, j) for j in range(2)]))
    return [1e3 * np.mean((responses - true) ** 2) for responses in found]


@study
def system_error() -> Table:
    yield "process", "n", "linear VAR", "simulation", "ratio", "local projection"
    for name in PROCESSES:
        for n in (300, 1000):
            linear, ours, direct = replicate(_errors, 100, name, n, truth(name)).mean(axis=0)
            yield name, n, linear, ours, ours / linear, direct


def _hits(seed: int, name: str, true: Any) -> list[float]:
    X, Y = make_lagged(simulate(name, 300, seed))
    model, j = (
        GIREstimator(horizon=STEPS, n_paths=64, n_resamples=39, random_state=seed).fit(X, Y),
        seed % 2,
    )
    bounds = model.impulse_response_interval(HISTORIES, impulse=j)
    is_free = np.abs(true[j]) > 1e-12  # Cholesky fixes the others at zero
    return [covers(bounds, true[j])[is_free].mean(), np.diff(bounds).mean()]


@study
def system_coverage() -> Table:
    yield "process", "coverage", "mean width"
    for name in PROCESSES:
        coverage, width = replicate(_hits, 100, name, truth(name)).mean(axis=0)
        yield name, percent(coverage), width


@study
def system_speed() -> Table:
    from statsmodels.tsa.api import VAR

    yield "bands", "seconds"
    series = np.column_stack([simulate("threshold", 250, 0), simulate("linear", 250, 1)[:, 0]])
    X, Y = make_lagged(series, 2)
    model = GIREstimator(horizon=20, n_jobs=2, random_state=0)
    jobs = {
        "skts, after each of 248 histories": lambda: model.fit(X, Y).impulse_response_interval(X),
        "statsmodels' linear VAR": lambda: VAR(series).fit(2).irf(19).errband_mc(True, repl=199),
    }
    for name, job in jobs.items():
        start = time.perf_counter()
        job()
        yield name, time.perf_counter() - start


def _share_gap(seed: int, n: int) -> float:
    from statsmodels.tsa.api import VAR

    series = simulate("linear", n, seed)
    X, Y = make_lagged(series)
    ours = GIREstimator(horizon=STEPS, random_state=0).fit(X, Y).variance_decomposition(X[::10])
    return np.abs(ours - VAR(series).fit(1).fevd(STEPS).decomp.swapaxes(0, 1)).max()


@study
def variance_shares() -> Table:
    yield "n", "median", "largest", "series within 0.02"
    for n in (300, 1000):
        gaps = replicate(_share_gap, 100, n)
        yield n, f"{np.median(gaps):.4f}", f"{gaps.max():.4f}", percent(gaps <= 0.02)


_LAG_DESIGNS = {
    "linear in lag 1": ([1], lambda a, b, c: 0.5 * a),
    "linear in lags 1 and 2": ([1, 2], lambda a, b, c: 0.4 * a - 0.3 * b[::-1]),
    "a curve in lag 2": ([1, 2], lambda a, b, c: 0.5 * a + [0, 1.5 * np.cos(b[0])]),
    "slopes that switch with lag 3": ([1, 3], lambda a, b, c: (0.7 if c[0] > 0 else -0.1) * a),
}


def _lags_found(seed: int, name: str) -> list[bool]:
    from statsmodels.tsa.api import VAR

    lags, mean = _LAG_DESIGNS[name]
    values = [np.zeros(2)] * 3
    for shock in np.random.default_rng(seed).normal(size=(400, 2)) @ _ROOTS[0].T:
        values.append(mean(*values[:-4:-1]) + shock)
    series = np.array(values[-300:])
    orders = VAR(series).select_order(12)
    return [order == max(lags) for order in (max(select_lags(series)), orders.aic, orders.bic)]


@study
def system_lags() -> Table:
    yield "process", "select_lags", "AIC", "BIC"
    for name in _LAG_DESIGNS:
        yield name, *map(percent, replicate(_lags_found, 100, name).T)


def _regimes_differ(seed: int, name: str) -> bool:
    X, Y = make_lagged(simulate(name, 300, seed))
    model = GIREstimator(horizon=STEPS, n_paths=64, random_state=seed).fit(X, Y)
    regimes = X[X[:, 0] > 0.5][:20], X[X[:, 0] < -0.5][:20]
    return model.regime_difference(*regimes, impulse=seed % 2).pvalue <= 0.05


@study
def regime_test() -> Table:
    yield "process", "series", "regimes found to differ"
    for name, count in zip(PROCESSES, (200, 100, 100), strict=True):
        yield name, count, percent(replicate(_regimes_differ, count, name))


def _diagnosed(seed: int, n: int, memory: float, fault: str) -> list[bool]:
    """Two series with GARCH errors, or ARCH ones if they have no memory."""
    values = [np.zeros(2)] * 2
    variances = np.ones(2)
    for shock in np.random.default_rng(seed).normal(size=(n + 50, 2)) @ _ROOTS[0].T:
        error = np.sqrt(variances) * shock
        variances = (
            1 - max(memory + 0.12, 0.4) + (0.12 if memory else 0.4) * error**2 + memory * variances
        )
        extra = {"none": 0, "a lag": 0.25 * values[-2], "a curve": 0.3 * np.abs(values[-1])}[fault]
        values.append(_SLOPES[0] @ values[-1] + extra + error)
    rows = make_lagged(np.array(values[-n:]))
    ours, responses = (model.fit(*rows).summary() for model in (KernelAQL(), GIREstimator()))
    return ["still correlated" in ours, "differs by more" in ours, "still correlated" in responses]


@study
def system_diagnostics() -> Table:
    yield (
        "errors",
        "left out of the mean",
        "n",
        "correlated",
        "least squares differs",
        "correlated, in `GIREstimator`",
    )
    for name, memory, fault, n in [
        ("ARCH", 0.0, "none", 200),
        ("ARCH", 0.0, "none", 1000),
        ("GARCH", 0.85, "none", 500),
        ("ARCH", 0.0, "a lag", 500),
        ("ARCH", 0.0, "a curve", 500),
    ]:
        count = 400 if fault == "none" else 100
        yield name, fault, n, *map(percent, replicate(_diagnosed, count, n, memory, fault).T)
