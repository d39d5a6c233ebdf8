"""Accuracy and coverage of the mean and variance estimators."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression

from skts import (
    AdditiveIVRegressor,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
    datasets,
    make_lagged,
)

from . import real_series
from .harness import Table, covers, geometric_mean, percent, replicate, rmse, study

GRID = np.linspace(-1.8, 1.8, 101)[:, None]


@study
def real_one_step() -> Table:
    models = {
        "LocalLinearRegressor": LocalLinearRegressor(),
        "AdditiveIVRegressor": AdditiveIVRegressor(),
        "textbook local linear": LocalLinearRegressor("cv", shrinkage=0),
        "random forest": RandomForestRegressor(random_state=0),
    }
    yield "series", "linear AR's RMSE", *models
    table = []
    for name, (series, lags) in real_series.levels().items():
        X, y = make_lagged(series, lags)
        k = int(0.7 * len(y))
        with warnings.catch_warnings(action="ignore"):
            linear, *errors = (
                rmse(clone(model).fit(X[:k], y[:k]).predict(X[k:]), y[k:])
                for model in (LinearRegression(), *models.values())
            )
        table.append(np.array(errors) / linear)
        yield name, linear, *(f"{ratio:.3f}" for ratio in table[-1])
    yield "geometric mean", "", *(f"{ratio:.3f}" for ratio in geometric_mean(table))


def _variance_errors(X: Any, y: Any, truth: Any, grid: Any) -> list[float]:
    model = ResidualVarianceEstimator().fit(X, y)
    ideal = ResidualVarianceEstimator(
        mean_estimator=DummyRegressor(strategy="constant", constant=0)
    )
    ideal.fit(X, y - truth.mean(X))
    deviations = (np.abs(m.predict_std(grid) - truth.variance(grid) ** 0.5) for m in (model, ideal))
    return [rmse(model.predict_mean(grid), truth.mean(grid)) ** 2, *map(np.mean, deviations)]


def _example_4(seed: int, a: float) -> list[float]:
    data = datasets.make_bump(a=a, random_state=seed)
    return _variance_errors(data.X, data.y, data, GRID)


def _example_5(seed: int, horizon: int) -> list[float]:
    data = datasets.make_logistic_map(horizon=horizon, random_state=seed)
    X, y = make_lagged(data.series, horizon=horizon)
    return _variance_errors(X, y, data, np.linspace(4, 15, 101)[:, None])


@study
def fan_yao() -> Table:
    yield "design", "MISE of the mean", "MADE of σ", "MADE, mean known"
    for a in (0.5, 1, 2, 4):
        yield f"example 4, a={a}", *replicate(_example_4, 200, a).mean(axis=0)
    for horizon in (2, 3):
        yield f"example 5, {horizon} steps", *replicate(_example_5, 100, horizon).mean(axis=0)


def _arch_coverage(seed: int, n: int) -> list[float]:
    data = datasets.make_arch(n + 1500, df=5, random_state=seed)
    X, y = make_lagged(data.series)
    hits = covers(ResidualVarianceEstimator().fit(X[:n], y[:n]).predict_interval(X[n:], 0.9), y[n:])
    return [third.mean() for third in np.array_split(hits[np.argsort(data.variance(X[n:]))], 3)]


@study
def prediction_coverage() -> Table:
    yield "training rows", "calm third", "middle third", "volatile third"
    for n in (200, 500, 2000):
        yield n, *map(percent, replicate(_arch_coverage, 200, n).T)


def _confidence_hits(seed: int, design: str) -> list[Any]:
    if design == "example 4, n=200":
        data = datasets.make_bump(random_state=seed)
        X, y, grid = data.X, data.y, GRID
    elif design.startswith("ARCH"):
        data = datasets.make_arch(df=5 if "t(5)" in design else None, random_state=seed)
        (X, y), grid = make_lagged(data.series), GRID * 0.6
    else:
        data = datasets.make_logistic_map(random_state=seed)
        (X, y), grid = make_lagged(data.series, horizon=2), np.linspace(4, 15, 101)[:, None]
    model = ResidualVarianceEstimator().fit(X, y)
    return [
        covers(model.mean_estimator_.confidence_interval(grid), data.mean(grid)),
        covers(model.confidence_interval(grid), data.variance(grid)),
    ]


@study
def confidence_coverage() -> Table:
    yield "design", "mean", "mean, worst point", "variance", "variance, worst point"
    for design in ("example 4, n=200", "example 5, n=500", "ARCH, n=500", "ARCH, t(5), n=500"):
        rates = replicate(_confidence_hits, 200, design).mean(axis=0)
        yield design, *(percent(rate) for curve in rates for rate in (curve, curve.min()))


def _plugin_ratio(seed: int, design: str, n: int) -> float:
    from r2py_kernsmooth import dpill

    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, n) if design == "uniform" else rng.standard_normal(n)
    y = np.sin(2 * x) + 0.5 * rng.standard_normal(n)
    return LocalLinearRegressor("plugin", shrinkage=0).fit(x[:, None], y).bandwidth_[0] / dpill(
        x, y
    )


@study
def plugin_agreement() -> Table:
    yield "design", "n", "median ratio to `dpill`", "least", "greatest"
    for design in ("uniform", "normal"):
        for n in (200, 10_000):
            ratios = replicate(_plugin_ratio, 50, design, n)
            yield design, n, np.nanmedian(ratios), np.nanmin(ratios), np.nanmax(ratios)


@study
def motorcycle_bandwidths() -> Table:
    yield "", "mean", "variance"
    crash, rule = datasets.load_motorcycle(), "fan_gijbels"
    model = ResidualVarianceEstimator(rule, mean_bandwidth=rule, kernel="epanechnikov", shrinkage=0)
    model.fit(crash.data, crash.target)
    yield "published", "3.230", "6.293"
    yield "skts", f"{model.mean_bandwidth_[0]:.3f}", f"{model.bandwidth_[0]:.3f}"
