"""The Forecaster beside GARCH, linear autoregression, ETS and gradient boosting."""

from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skts import Forecaster, datasets, make_lagged, select_lags
from skts.metrics import qlike

from . import additive_designs, real_series
from .harness import Table, covers, geometric_mean, peak_megabytes, percent, replicate, study, timed
from .speed import kernel_reg

STEPS, ORIGINS = 12, 10


@study
def forecast_volatility() -> Table:
    from arch import arch_model

    yield "series", "volatility chosen", "Forecaster", "GARCH(1,1)", "GJR"
    table = []
    for name, series in real_series.returns().items():
        k = int(0.7 * len(series))
        returns = series - series[:k].mean()
        forecaster = Forecaster().fit(returns[:k])
        variances = [forecaster.predict_variance(returns[k:])]
        for asymmetry in (0, 1):
            fit = arch_model(returns, mean="Zero", o=asymmetry, rescale=False).fit(
                last_obs=k, disp="off"
            )
            variances.append(fit.forecast(start=k - 1).variance.to_numpy()[:-1, 0])
        table.append([qlike(returns[k:], variance) for variance in variances])
        yield name, forecaster.volatility_, *(f"{loss:.3f}" for loss in table[-1])
    yield "mean", "", *(f"{loss:.3f}" for loss in np.mean(table, axis=0))


def _origin(index: int, series: Any) -> list[float]:
    from skforecast.recursive import ForecasterRecursive
    from sklearn.ensemble import HistGradientBoostingRegressor
    from statsmodels.tsa.ar_model import ar_select_order
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    k = int(np.linspace(0.7 * len(series), len(series) - STEPS, ORIGINS)[index])
    past, future = series[:k], series[k : k + STEPS]
    ours = Forecaster(random_state=0).fit(past)
    boosting = ForecasterRecursive(HistGradientBoostingRegressor(random_state=0), lags=12)
    boosting.fit(pd.Series(past))
    smoothers = (
        ETSModel(past, trend=t, damped_trend=bool(t)).fit(disp=False) for t in (None, "add")
    )
    forecasts = [
        ar_select_order(past, 12, ic="aic").model.fit().forecast(STEPS),
        ours.forecast(STEPS),
        min(smoothers, key=lambda fit: fit.aic).forecast(STEPS),
        boosting.predict(STEPS).to_numpy(),
    ]
    return [
        *(np.mean((f - future) ** 2) for f in forecasts),
        covers(ours.forecast_interval(STEPS, 0.9), future).mean(),
    ]


@study
def forecast_rolling() -> Table:
    yield "series", "AR's RMSE", "Forecaster", "ETS", "boosting", "90% coverage"
    table = []
    for name, (series, _) in real_series.levels().items():
        linear, *others, hits = replicate(_origin, ORIGINS, series).mean(axis=0)
        table.append(np.sqrt(np.array(others) / linear))
        yield name, linear**0.5, *(f"{ratio:.3f}" for ratio in table[-1]), percent(hits)
    yield "geometric mean", "", *(f"{ratio:.3f}" for ratio in geometric_mean(table)), ""


def _hits(seed: int, name: str) -> Any:
    makers = {
        "CHARN1": datasets.make_charn,
        "CHARN2": partial(datasets.make_charn, model=2),
        "ARCH, t(5)": partial(datasets.make_arch, df=5),
    }
    data, rng = makers[name](560, random_state=seed), np.random.default_rng(10_000 + seed)
    forecaster, hits = Forecaster(random_state=seed).fit(data.series[:500]), []
    for origin in range(500, 560, 15):
        states = np.tile(data.series[origin - 2 : origin][::-1], (2000, 1))
        for interval in forecaster.forecast_interval(10, 0.9):
            is_heavy = "t(5)" in name
            shocks = rng.standard_t(5, 2000) * 0.6**0.5 if is_heavy else rng.normal(size=2000)
            values = data.mean(states) + np.sqrt(data.variance(states)) * shocks
            states = np.column_stack([values, states[:, 0]])
            hits.append(covers(interval, values).mean())
        forecaster.update(data.series[origin : origin + 15])
    return np.reshape(hits, (-1, 10)).mean(axis=0)[[0, 4, 9]]


@study
def forecast_coverage() -> Table:
    yield "process", "step 1", "step 5", "step 10"
    for name in ("CHARN1", "CHARN2", "ARCH, t(5)"):
        yield name, *map(percent, replicate(_hits, 50, name).T)


def _threshold(n: int, seed: int) -> Any:
    def step(x: float, shock: float) -> float:
        return (1.5 + 0.7 * x if x < 1.5 else -1.0 - 0.3 * x) + 0.4 * shock

    return np.array(list(accumulate(np.random.default_rng(seed).normal(size=n + 50), step))[50:])


def _nonlinear_errors(seed: int, name: str) -> Any:
    from statsforecast.models import AutoETS
    from statsmodels.tsa.ar_model import ar_select_order

    series = (
        datasets.make_charn(400, random_state=seed).series
        if name == "CHARN1"
        else _threshold(400, seed)
    )
    ours, ets = Forecaster(random_state=0).fit(series[:300]), AutoETS().fit(series[:300])
    linear, errors = ar_select_order(series[:300], 12, ic="aic").model.fit(), []
    for k in range(300, 400, 10):
        past, future = series[:k], series[k : k + 4]
        forecasts = ours.forecast(4), ets.forward(past, 4)["mean"], linear.apply(past).forecast(4)
        errors.append([np.mean((f - future) ** 2) for f in forecasts])
        ours.update(series[k : k + 10])
    return np.mean(errors, axis=0)


@study
def forecast_nonlinear() -> Table:
    yield "process", "Forecaster", "AutoETS", "linear AR"
    for name in ("CHARN1", "threshold"):
        yield name, *np.sqrt(replicate(_nonlinear_errors, 16, name).mean(axis=0))


def _found(seed: int, criterion: str) -> list[bool]:
    linear = lfilter([1], [1, -0.6, 0.3], np.random.default_rng(seed).normal(size=300))
    sine = datasets.make_sine(random_state=seed).series
    return [
        select_lags(sine, criterion=criterion) == [2],
        select_lags(linear, criterion=criterion) == [1, 2],
    ]


@study
def lag_selection() -> Table:
    yield "criterion", "lag 2 alone, sine", "lags 1 and 2, linear AR(2)"
    for criterion in ("cv", "cafpe"):
        yield criterion, *map(percent, replicate(_found, 60, criterion).T)


@study
def forecast_speed() -> Table:
    yield "job", "seconds", "peak MB"
    for n, lags in [(500, "auto"), (100_000, 2), (100_000, "auto")]:
        series = additive_designs.simulate("B", n, 0)[1]

        def job(series: Any = series, lags: Any = lags) -> Any:
            return Forecaster(lags=lags, random_state=0).fit(series).forecast(STEPS)

        yield f"fit and 12 steps, n={n:,}, lags={lags}", timed(job, 1)[0], peak_megabytes(job)
        if n == 500:
            yield (
                "cv_ls fit, two lags, n=500",
                timed(partial(kernel_reg, *make_lagged(series, 2), "cv_ls"), 1)[0],
                "",
            )
