"""Impulse responses against the truth: error, coverage and cost."""

from functools import cache, partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KernelDensity

from skts import GIREstimator, datasets, make_lagged

from .harness import Table, covers, peak_megabytes, percent, replicate, study, timed
from .speed import kernel_reg

SHOCKS = [-1.0, 1.0]


@cache
def _truth(model: int, which: int) -> tuple[Any, Any]:
    """Fifty of 53 consecutive histories, without the rarest, and their responses."""
    data = datasets.make_charn(3000, model=model, random_state=10_000 + which)
    X = make_lagged(data.series, 2)[0]
    X = X[
        np.sort(
            np.argsort(KernelDensity(bandwidth=0.25 * X.std()).fit(X).score_samples(X[:53]))[3:]
        )
    ]
    return X, np.stack([data.impulse_response(X, shock) for shock in SHOCKS], axis=1)


def _table(model: int, seed: int, n: int = 302) -> tuple[Any, Any]:
    return make_lagged(datasets.make_charn(n, model=model, random_state=seed).series, 2)


def _mise(seed: int, model: int, options: dict[str, Any], truths: Any) -> float:
    X, truth = truths[seed % len(truths)]
    fitted = GIREstimator(random_state=seed, **options).fit(*_table(model, seed))
    return 1e3 * np.mean((fitted.impulse_response(X, SHOCKS) - truth)[..., [3, 6, 9]] ** 2)


@study
def tschernig_yang() -> Table:
    yield "method", "CHARN1", "published", "CHARN2", "published"
    for label, options, published in [
        ("simulation", {}, ("", "")),
        ("multistage", {"method": "multistage"}, ("5.65", "1.62")),
        ("direct", {"method": "direct"}, ("8.02", "3.37")),
        ("multistage, plug-in (17)", {"method": "multistage", "bandwidth": "plugin_set"}, ("", "")),
    ]:
        count = 20 if "bandwidth" in options else 100
        ours = [
            replicate(_mise, count, m, options, [_truth(m, k) for k in range(5)]).mean()
            for m in (1, 2)
        ]
        yield label, ours[0], published[0], ours[1], published[1]


def _linear_errors(seed: int, n: int) -> list[float]:
    X, y = make_lagged(
        lfilter([1], [1, -0.6, 0.3], np.random.default_rng(seed).normal(size=n + 100))[100:], 2
    )
    impulse, linear = np.eye(10)[0], LinearRegression().fit(X, y)
    responses = [lfilter([(y - linear.predict(X)).std()], [1, *-linear.coef_], impulse)]
    for method in ("simulation", "multistage", "direct"):
        responses.append(
            GIREstimator(method=method, random_state=seed).fit(X, y).impulse_response(X[:20])
        )
    return [
        1e3 * np.mean((response - lfilter([1], [1, -0.6, 0.3], impulse)) ** 2)
        for response in responses
    ]


@study
def response_linear() -> Table:
    yield "n", "linear fit", "simulation", "multistage", "direct"
    for n, count in [(300, 80), (3000, 10)]:
        yield n, *replicate(_linear_errors, count, n).mean(axis=0)


def _hits(seed: int, model: int, options: dict[str, Any], truths: Any) -> Any:
    X, truth = (part[seed % 12 :: 12] for part in truths[seed % len(truths)])
    fitted = GIREstimator(n_resamples=39, random_state=seed, **options).fit(*_table(model, seed))
    return covers(fitted.impulse_response_interval(X, SHOCKS), truth).mean(axis=(0, 1))


def _linear_hits(seed: int) -> Any:
    shocks = np.random.default_rng(seed).normal(size=400)
    X, y = make_lagged(lfilter([1], [1, -0.6, 0.3], shocks)[100:], 2)
    bounds = (
        GIREstimator(n_resamples=39, random_state=seed).fit(X, y).impulse_response_interval(X[:4])
    )
    return covers(bounds, lfilter([1], [1, -0.6, 0.3], np.eye(10)[0])).mean(axis=0)


@study
def response_coverage() -> Table:
    yield "interval", "process", "steps 1 to 10", "step 1"
    rates = replicate(_linear_hits, 30).mean(axis=0)
    yield "bootstrap", "linear AR(2)", percent(rates), percent(rates[0])
    for label, options in [
        ("bootstrap", {}),
        ("asymptotic, multistage", {"method": "multistage", "interval": "asymptotic"}),
    ]:
        for model in (1, 2):
            rates = replicate(_hits, 30, model, options, [_truth(model, k) for k in range(5)]).mean(
                axis=0
            )
            yield label, f"CHARN{model}", percent(rates), percent(rates[0])


@study
def response_speed() -> Table:
    yield "job", "seconds", "peak MB"
    histories = _truth(1, 0)[0]

    def respond(X: Any, y: Any) -> Any:
        return GIREstimator(random_state=0).fit(X, y).impulse_response(histories)

    yield "cv_ls fit, n=300", timed(partial(kernel_reg, *_table(1, 0), "cv_ls"), 1)[0], ""
    for n in (300, 3000, 30_000):
        job = partial(respond, *_table(1, 0, n + 2))
        yield f"fit and 50 responses, n={n:,}", timed(job, 1)[0], peak_megabytes(job)
