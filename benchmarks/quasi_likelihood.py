"""KernelAQL beside least squares and beside its paper."""

from functools import partial
from typing import Any

import numpy as np

from skts import KernelAQL, datasets, make_lagged

from .harness import Table, covers, peak_megabytes, percent, replicate, study, timed
from .speed import statsmodels


def simulate(name: str, n: int, seed: int) -> tuple[Any, Any, Any]:
    """A vector autoregression whose errors have correlation 0.7; returns X, y and the slopes."""
    rng, p = np.random.default_rng(seed), 5 if name.startswith("five") else 2
    slopes = np.array([[0.5, 0.1], [0.2, 0.3]])
    if p == 5:
        slopes = np.hstack([0.3 * np.eye(5) + 0.1 * np.eye(5, k=1), -0.1 * np.eye(5)])
    shocks = rng.standard_normal((n + 200, p)) @ np.linalg.cholesky(0.7 + 0.3 * np.eye(p)).T
    if "t(5)" in name:
        shocks *= np.sqrt(3 / rng.chisquare(5, (n + 200, 1)))
    state, values = np.zeros(slopes.shape[1]), []
    for shock in shocks:
        driver = state[1::-1] if name == "spillover" else state[:p]
        values.append(
            slopes @ state
            + (1 if name == "constant variance" else np.sqrt(0.2 + 0.4 * driver**2)) * shock
        )
        state = np.append(values[-1], state[:-p])
    return *make_lagged(np.array(values[200:]), slopes.shape[1] // p), slopes


def _slopes(seed: int, name: str, covariance: str) -> list[float]:
    X, y, slopes = simulate(name, 500, seed)
    kernel = "epanechnikov" if covariance == "elementwise" else "gaussian"
    model = KernelAQL(covariance=covariance, kernel=kernel).fit(X, y)
    plain = np.linalg.lstsq(np.column_stack([np.ones(len(X)), X]), y)[0][1:].T
    hits = covers(model.params_interval().reshape(len(slopes), -1, 2)[:, 1:], slopes)
    return [np.mean((model.coef_ - slopes) ** 2), np.mean((plain - slopes) ** 2), hits.mean()]


@study
def aql_efficiency() -> Table:
    yield "design", "covariance", "samples", "slope RMSE", "least squares", "95% coverage"
    for name, covariance, count in [
        ("own lag", "two_stage", 400),
        ("own lag", "joint", 200),
        ("own lag", "elementwise", 200),
        ("constant variance", "two_stage", 200),
        ("spillover", "two_stage", 200),
        ("own lag, t(5)", "two_stage", 200),
        ("five series, two lags", "two_stage", 30),
    ]:
        ours, plain, hits = replicate(_slopes, count, name, covariance).mean(axis=0)
        yield name, covariance, count, ours**0.5, plain**0.5, percent(hits)


def _poisson(seed: int, phi: float) -> list[float]:
    data = datasets.make_poisson_state(phi=phi, random_state=seed)
    model = KernelAQL(mean=data.mean, initial_params=[0, 0.5]).fit(data.X, data.y)
    return [model.params_[1] - phi, data.X[:, 0] @ data.y[:, 1] / (data.X**2).sum() - phi]


@study
def alzghool_lin_chen() -> Table:
    yield "φ", "KernelAQL", "published AQL", "least squares", "published least squares"
    for phi, aql, plain in [(0.9, 0.0281, 0.0381), (0.95, 0.0203, 0.0287), (0.98, 0.0148, 0.0219)]:
        ours = np.sqrt(np.mean(replicate(_poisson, 200, phi) ** 2, axis=0))
        yield str(phi), ours[0], aql, ours[1], plain


@study
def aql_speed() -> Table:
    yield "job", "seconds", "peak MB"
    for n in (5000, 50_000):
        X, y, _ = simulate("own lag", n, 0)
        job = partial(KernelAQL().fit, X, y)
        yield f"fit, two series, n={n:,}", timed(job, 1)[0], peak_megabytes(job)
        if n == 5000:
            yield (
                "one KernelReg pass, n=5,000",
                timed(partial(statsmodels, X, y[:, 0], 0.3), 1)[0],
                "",
            )
