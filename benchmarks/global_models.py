"""Panels that learn across their series: a global model, and effects that are shared."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skts import Forecaster, LagFeatures, LocalLinearRegressor, PanelForecaster
from skts.metrics import interval_score

from .feature_tables import read_file
from .harness import Table, covers, percent, quietly, replicate, study
from .long_tables import PANELS, Task, boosting, mase_of, recursive, scaled, stores, tasks


def _panel(task: Task, origins: Any, regressor: Any = None) -> Iterator[Any]:
    past = task.long(0, origins[0]).dropna(subset="y")
    future = task.long(origins[0], origins[0] + task.horizon)
    model = PanelForecaster(
        Forecaster(exog_lags=1 if task.known is None else 0, random_state=0),
        group="unique_id",
        target="y",
        global_model=regressor and make_pipeline(LagFeatures(task.horizon), regressor),
    ).fit(past)
    # A series may have missed the last dates, and is then further from those that are judged.
    n_behind = origins[0] - task.wide.index.get_loc(past.groupby("unique_id").ds.max().min()) - 1
    rows = task.long(origins[0] - n_behind, origins[0] + task.horizon).drop(columns="y")
    known = None if task.known is None else task.known.rename_axis("ds").asfreq("D")
    steps = task.horizon + n_behind
    if known is not None:
        known = known.reindex(pd.date_range(rows.ds.min(), periods=2 * steps, name="ds")).fillna(0)
    mean = model.forecast(steps, exog=known).rename(columns={"y": "mean"})
    bounds = model.forecast_interval(steps, 0.9, exog=known)
    yield future.merge(mean).merge(bounds).assign(weight=model.global_weight_)


@study
def global_models(first: int = 0) -> Table:
    yield "data", "forecast", "MASE", "weight", "90% coverage", "interval score", "s a fit"
    for name, task in tasks({name: lambda b=build: b(first) for name, build in PANELS.items()}):
        methods = {
            "each series alone": (_panel,),
            "with a global `LocalLinearRegressor`": (_panel, LocalLinearRegressor()),
            "with a global LightGBM": (_panel, boosting()),
            "mlforecast, LightGBM": (recursive,),
        }
        for k, (label, method) in enumerate(methods.items()):
            rows, seconds = quietly(scaled, task, *method)
            figures: list[Any] = ["", "", ""]
            if "lower" in rows:
                bounds = rows[["lower", "upper"]].div(rows.scale, axis=0).to_numpy()
                actual = (rows.y / rows.scale).to_numpy()
                weight = f"{rows.weight.mean():.2f}" if k else ""
                figures = [
                    weight,
                    percent(covers(bounds, actual)),
                    interval_score(actual, bounds, 0.9),
                ]
            yield name * (k == 0), label, f"{mase_of(rows):.3f}", *figures, seconds / task.n_fits


def _young_stores(run: int, n_days: int, pooling: Any) -> Any:
    """A quarter of the stores are cut short. Their errors on the next 120 days' holidays."""
    wide = stores().wide
    days = read_file("store_holidays", parse_dates=["date"]).query("locale == 'National'")
    days = days[~days.transferred]
    cut = len(wide) - 120 - 130 * (run // 4)
    past = wide[:cut].copy()
    young = past.columns[past[-30:].notna().all()][run % 4 :: 4]
    past.loc[past.index[:-n_days], young] = np.nan
    template = Forecaster(
        holidays=dict(zip(days.date, days.description, strict=True)), random_state=0
    )
    fits = PanelForecaster(template, pooling=pooling).fit(past).forecasters_
    found = []
    for key in young:
        rows = fits[key].forecast_interval(120, 0.9).assign(mean=fits[key].forecast(120))
        rows = rows.assign(y=wide[key]).dropna() / wide[key][:cut].diff(7).abs().mean()
        found.append(rows[rows.index.isin(days.date)])
    rows = pd.concat(found)
    bounds, actual = rows[["lower", "upper"]].to_numpy(), rows.y.to_numpy()
    error = np.abs(actual - rows["mean"]).mean()
    return error, covers(bounds, actual).mean(), interval_score(actual, bounds, 0.9)


@study
def shared_effects() -> Table:
    yield "days of history", "pooling", "MASE on holidays", "90% coverage", "interval score"
    for n_days in (10, 90, 400):
        for pooling in (False, "auto"):
            error, coverage, score = replicate(_young_stores, 8, n_days, pooling).mean(axis=0)
            yield n_days if not pooling else "", f"`{pooling!r}`", error, percent(coverage), score
