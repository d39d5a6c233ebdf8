"""What each fast path and tuned rule is worth: the same job with it, and without it."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from skts import Forecaster, LocalLinearRegressor, datasets, linearity_test, make_lagged
from skts._local.linearity import quick_curvature

from .harness import Table, geometric_mean, quietly, rmse, study, timed

_CASCADE = "skts._smoothing.fast.cascade"


def _nothing(*args: Any) -> None:
    return None


def _no_sums(*args: Any) -> Any:
    return iter(())


def _smoothing(
    n: int, d: int, kernel: str = "gaussian", width: float | None = None
) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    y = np.sin(2 * X).sum(axis=1) + 0.5 * rng.normal(size=n)
    model = LocalLinearRegressor(width or n ** (-1 / (d + 4)), kernel=kernel, shrinkage=0)
    return lambda: model.fit(X, y).predict(X)


@study
def fast_path_worth() -> Table:
    yield "path", "job", "time without it, over time with it"
    for name, target, stand_in, job in [
        ("condensing", f"{_CASCADE}.condense", _nothing, (1_000_000, 1)),
        ("interpolation", "skts._smoothing.smoother.interpolate", _nothing, (1_000_000, 1)),
        ("bins", f"{_CASCADE}.binned_sums", _no_sums, (300_000, 1, "gaussian", 1.0)),
        ("sieve", f"{_CASCADE}.rows_near", _nothing, (300_000, 2)),
        ("running", f"{_CASCADE}.running_sums", _no_sums, (100_000, 1, "epanechnikov")),
        ("cells", f"{_CASCADE}.cell_sums", _no_sums, (50_000, 2)),
        ("lattice", f"{_CASCADE}.lattice_sums", _no_sums, (60_000, 3)),
    ]:
        run = _smoothing(*job)
        with_path = timed(run, 1)[0]
        with patch(target, stand_in):
            yield (
                name,
                f"n={job[0]:,}, d={job[1]}" + ", wide" * (len(job) > 3),
                timed(run, 1)[0] / with_path,
            )

    X, y = make_lagged(datasets.make_arch(120, random_state=0).series, 4)
    slow = timed(partial(linearity_test, X, y), 1)[0]
    yield "quick_curvature", "n=120, d=4", slow / timed(partial(quick_curvature, X, y), 1)[0]


def _error_on_cycles() -> float:
    """The geometric mean of the RMSE over three steps."""
    every = [datasets.make_charn(304, model=1, random_state=k).series for k in range(16)]
    every += [datasets.make_logistic_map(303, random_state=k).series for k in range(8)]
    errors = [rmse(Forecaster(random_state=0).fit(y[:-3]).forecast(3), y[-3:]) for y in every]
    return float(geometric_mean(errors))


@study
def rule_worth() -> Table:
    yield "series", "RMSE without the rule, over RMSE with it"
    with_rule = quietly(_error_on_cycles)
    with patch("skts._forecasting.fitting._WITHOUT_SEASONS", 0.0):
        yield "CHARN1 and the logistic map", quietly(_error_on_cycles) / with_rule
