"""What each fast path and tuned rule is worth: the same job with it, and without it."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from skts import Forecaster, LocalLinearRegressor, datasets, linearity_test, make_lagged
from skts._local.linearity import quick_curvature

from .harness import Table, quietly, rmse, study, timed

_CASCADE = "skts._smoothing.fast.cascade"
_FORECASTING = "skts._forecasting"


def _nothing(*args: Any) -> None:
    return None


def _no_sums(*args: Any) -> Any:
    return iter(())


def _smoothing(n: int, d: int, kernel: str = "gaussian") -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    y = np.sin(2 * X).sum(axis=1) + 0.5 * rng.normal(size=n)
    model = LocalLinearRegressor(n ** (-1 / (d + 4)), kernel=kernel, shrinkage=0)
    return lambda: model.fit(X, y).predict(X)


@study
def fast_path_worth() -> Table:
    yield "path", "job", "time without it, over time with it"
    for name, target, stand_in, job in [
        ("condensing", f"{_CASCADE}.condense", _nothing, (1_000_000, 1)),
        ("interpolation", "skts._smoothing.smoother.interpolate", _nothing, (1_000_000, 1)),
        ("bins", f"{_CASCADE}.binned_sums", _no_sums, (4_000_000, 1)),
        ("sieve", f"{_CASCADE}.rows_near", _nothing, (300_000, 2)),
        ("running", f"{_CASCADE}.running_sums", _no_sums, (100_000, 1, "epanechnikov")),
        ("cells", f"{_CASCADE}.cell_sums", _no_sums, (50_000, 2)),
        ("lattice", f"{_CASCADE}.lattice_sums", _no_sums, (60_000, 3)),
    ]:
        run = _smoothing(*job)
        with_path = timed(run, 1)[0]
        with patch(target, stand_in):
            yield name, f"n={job[0]:,}, d={job[1]}", timed(run, 1)[0] / with_path

    X, y = make_lagged(datasets.make_arch(120, random_state=0).series, 4)
    slow = timed(partial(linearity_test, X, y), 1)[0]
    yield "quick_curvature", "n=120, d=4", slow / timed(partial(quick_curvature, X, y), 1)[0]


def _errors(cases: list[tuple[Any, Any, dict[str, Any]]]) -> float:
    """The geometric mean of the RMSE, over pairs of a past and a future."""
    errors = []
    for past, future, options in cases:
        exog = future.drop(columns=options["target"]) if options else None
        forecast = Forecaster(random_state=0, **options).fit(past).forecast(len(future), exog=exog)
        errors.append(rmse(forecast, future[options["target"]] if options else future))
    return float(np.exp(np.mean(np.log(errors))))


def _origins(series: Any, steps: int, count: int, **options: Any) -> list[Any]:
    cuts = len(series) - steps * np.arange(1, count + 1)
    return [(series[:cut], series[cut : cut + steps], options) for cut in cuts]


@study
def rule_worth() -> Table:
    yield "rule", "series", "RMSE without it, over RMSE with it"
    cycles = [datasets.make_charn(304, model=1, random_state=k).series for k in range(16)]
    chaos = [datasets.make_logistic_map(303, random_state=k).series for k in range(8)]
    classic = _origins(datasets.load_sunspots().data, 6, 10) + _origins(
        datasets.load_lynx().data, 5, 6
    )
    load = datasets.load_electricity(as_frame=True).data
    bikes = datasets.load_bikes(as_frame=True).data[-2500:]
    hourly = _origins(load, 24, 10, target="demand", exog_lags=0) + _origins(
        bikes.asfreq("h").fillna({"rentals": 0}).ffill(), 24, 10, target="rentals", exog_lags=0
    )
    for name, target, stand_in, label, cases in [
        (
            "a nonlinear cycle is tried without seasons",
            "fitting._WITHOUT_SEASONS",
            0.0,
            "CHARN1, the logistic map",
            [case for series in cycles + chaos for case in _origins(series, 3, 1)],
        ),
        (
            "on over four lags, a curve must be decisive",
            "members.mean._MANY_LAGS",
            99,
            "sunspots, lynx",
            classic,
        ),
        (
            "the kernel member gets seasonal lags",
            "members.kernel_search._FEWEST_CYCLES",
            10**9,
            "load, bikes",
            hourly,
        ),
    ]:
        with_rule = quietly(_errors, cases)
        with patch(f"{_FORECASTING}.{target}", stand_in):
            yield name, label, f"{quietly(_errors, cases) / with_rule:.3f}"
