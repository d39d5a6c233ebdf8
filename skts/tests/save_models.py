"""Write the saved models of the current format: python -m skts.tests.save_models

It writes only the files that are missing. Those of a released format must never change.
"""

import pickle
import warnings
from copy import deepcopy
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import skts
from skts._base import FORMAT_VERSION
from skts.datasets import load_house_sales, load_lynx

FOLDER = Path(__file__).parent / "saved"
QUERIES = np.array([[2.5, 2.4], [3.0, 3.1], [3.4, 3.2]])


def results(model):
    """What a saved model must still compute. An older file may hold only the first of these."""
    if isinstance(model, skts.DateSplit):
        return [*chain(*model.split(pd.DataFrame({"year": range(2000, 2012)})))]
    if isinstance(model, skts.LagFeatures):
        return [model.transform(model.make_future(3)).select_dtypes("number").fillna(-1.0)]
    if isinstance(model, skts.Forecaster) and model.target and model.strategy == "simulation":
        return [model.predict(QUERIES), model.predict_interval(QUERIES)]
    if isinstance(model, skts.PanelForecaster):
        return [model.forecast(1)]
    if isinstance(model, skts.Forecaster) and model.strategy == "simulation":
        return [model.predict(QUERIES[:, 0]), model.predict_interval(QUERIES[:, 0])]
    if isinstance(model, skts.Forecaster):
        return _forecasts(model)
    methods = (
        "predict",
        "predict_interval",
        "predict_components",
        "predict_gradient",
        "predict_covariance",
        "bootstrap_truth",
    )
    if isinstance(model, skts.LocalLinearRegressor | skts.AdditiveIVRegressor):
        # Their intervals are learnt on first use, so a saved model holds none.
        methods = tuple(name for name in methods if name != "predict_interval")
    found = [getattr(model, name)(QUERIES) for name in methods if hasattr(model, name)]
    if isinstance(model, skts.KernelAQL):
        found.append(model.predict_covariance(QUERIES, QUERIES[:, 0]))
    return found


def _forecasts(model):
    has_exog = model.target is not None
    new, exog = (QUERIES, QUERIES[:, 1:]) if has_exog else (QUERIES[:, 0], None)
    found = [model.predict(new), model.predict_variance(new)]
    for origin in (model, deepcopy(model).update(new)):
        forecast = origin.forecast(3, exog=exog)
        labels = [str(label) for label in getattr(forecast, "index", [])]
        found += [np.array(forecast), np.array(labels), origin.predict_variance(new)]
    return found[:4] + found[5:]


def fitted_models():
    series = np.log10(load_lynx().data)
    X, y = skts.make_lagged(series, 2)
    additive = skts.AdditiveIVRegressor
    models = {
        "local_linear": skts.LocalLinearRegressor(),
        "variance": skts.ResidualVarianceEstimator(),
        "ganarch": skts.ResidualVarianceEstimator(
            mean_estimator=additive(), variance_estimator=additive(link="log")
        ),
        "additive": additive(),
        "additive_plain": additive(backfit=0, link="log"),
        "bootstrap": skts.LocalBootstrap(n_resamples=39, random_state=0),
        "impulse_response": skts.GIREstimator(random_state=0),
        "quasi_likelihood": skts.KernelAQL(),
        "variance_direct": skts.ResidualVarianceEstimator(method="direct"),
        "bootstrap_paper": skts.LocalBootstrap(method="smoothed", n_resamples=39, random_state=0),
        "quasi_likelihood_elementwise": skts.KernelAQL(covariance="elementwise"),
    }
    yield from ((name, model.fit(X, y)) for name, model in models.items())
    indexes = {
        "constant": pd.period_range("1821", periods=len(series), freq="Y"),
        "lags": pd.date_range("2000", periods=len(series), freq="QE", tz="Europe/Paris"),
        "memory": None,
    }
    for kind, index in indexes.items():
        # Iterating the mean draws no random numbers, whose streams NumPy may change.
        forecaster = skts.Forecaster(lags=2, strategy="recursive", volatility=kind, random_state=0)
        data = series if index is None else pd.Series(series, index, name="lynx")
        yield f"forecaster_{kind}", forecaster.fit(data)
    yield from _more_models(series)
    yield from _models_of_format_2(series, X, y)
    yield from _models_of_format_3(X, y)
    gappy = np.column_stack([np.where(np.arange(len(X)) % 8, X[:, 0], np.nan), 1e3 ** X[:, 1]])
    yield "local_prepared", skts.LocalLinearRegressor("neighbors").fit(gappy, y)
    yield "additive_prepared", additive().fit(gappy, y)
    history = np.concatenate([np.zeros(30), series, np.full(12, 3.0)])
    history[[50, 70]] = -999
    with warnings.catch_warnings(action="ignore"):
        yield "forecaster_screened", skts.Forecaster(random_state=0).fit(history)
    yield "forecaster_named_events", _named_events(series)
    table = pd.DataFrame({"lynx": series, "other": np.roll(series, 5)})
    yield "forecaster_kriging", skts.Forecaster(target="lynx", random_state=0).fit(table)
    yield "lag_features", _lag_features(series)
    yield "panel_global", _panel_with_loans(series)
    yield "date_split", skts.DateSplit(2, test_size=3, gap=1, time="year")
    yield "variance_prepared", skts.ResidualVarianceEstimator().fit(gappy, y)
    yield "bootstrap_prepared", skts.LocalBootstrap(n_resamples=39, random_state=0).fit(gappy, y)
    yield "local_weighted", _weighted_rows()
    yield "forecaster_unscreened", skts.Forecaster(screen=False, random_state=0).fit(series)
    yield "forecaster_clock", _date_and_clock(series)
    yield "forecaster_late_effect", _late_effect()
    yield "lag_features_past", _past_column(series)
    shocks = np.random.default_rng(0).normal(3, 0.5, len(y))
    rows = np.column_stack([X[:, 0], shocks])
    yield "impulse_exogenous", skts.GIREstimator(random_state=0).fit(rows, y)


def _weighted_rows():
    """Of unlike size, with many levels, and several to a date."""
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [np.exp(rng.normal(size=400)), rng.choice([*QUERIES[:, 1], *range(20)], 400)]
    )
    y = X[:, 0] * rng.normal(1 + X[:, 1] / 20, 0.1)
    return skts.LocalLinearRegressor(categorical_features=[1]).fit(X, y)


def _date_and_clock(series):
    hours = pd.date_range("2020", periods=len(series), freq="h")
    table = pd.DataFrame({"date": hours.normalize(), "hour": hours.hour, "y": series})
    return skts.Forecaster(time=["date", "hour"], random_state=0).fit(table)


def _late_effect():
    rng = np.random.default_rng(0)
    x = rng.normal(3, 0.5, 300)
    y = pd.Series(x).ewm(alpha=0.25).mean() + 0.02 * rng.normal(size=300)
    model = skts.Forecaster(target="y", exog_lags=0, random_state=0)
    return model.fit(pd.DataFrame({"y": y, "x": x}))


def _past_column(series):
    table = pd.DataFrame({"date": pd.date_range("2020", periods=len(series)), "x": series[::-1]})
    return skts.LagFeatures(3, lags=[3, 4], windows=[5], past=["x"]).fit(table, series)


def _panel_with_loans(series):
    days = pd.date_range("2020", periods=len(series))
    wide = pd.DataFrame({"a": series, "b": series[::-1] + (days.day == 23), "c": series}, days)
    wide.iloc[:-20, 2] = np.nan
    holidays = [f"2020-0{month}-23" for month in range(1, 7)]
    return skts.PanelForecaster(
        skts.Forecaster(holidays=holidays, random_state=0),
        global_model=make_pipeline(skts.LagFeatures(3), skts.LocalLinearRegressor()),
    ).fit(wide[:-1])


def _named_events(series):
    days = pd.date_range("2020", periods=200)
    table = pd.DataFrame({"holiday": ["fair", "strike"], "ds": days[[40, 90]]})
    table = pd.concat([table, table.assign(ds=days[-1] + pd.to_timedelta([1, 2], "D"))])
    y = pd.Series(np.resize(series, 200) + 3 * days.isin(table["ds"]), days)
    return skts.Forecaster(
        holidays=table.groupby("holiday")["ds"].agg(lambda days: list(map(str, days))).to_dict(),
        random_state=0,
    ).fit(y)


def _lag_features(series):
    days = pd.date_range("2020", periods=len(series) // 2)
    table = pd.DataFrame({"shop": np.repeat(["a", "b"], len(days)), "date": np.tile(days, 2)})
    return skts.LagFeatures(3, group="shop", holidays=["2020-01-06"]).fit(table, series)


def _models_of_format_3(X, y):
    sales = load_house_sales().data[:60, :3].copy()
    sales[:-5, 2] = np.nan
    yield "panel_pooled", skts.PanelForecaster().fit(sales)
    yield "quasi_likelihood_memory", skts.KernelAQL(covariance="memory").fit(X, y)
    yield "impulse_values", skts.GIREstimator(shock_units="values", random_state=0).fit(X, y)
    days = pd.date_range("2020", periods=200)
    daily = pd.Series(np.resize(y, 200) + (days.day == 1) + (days.day_of_week == 5), days)
    firsts = pd.date_range("2020", periods=12, freq="MS")
    yield (
        "forecaster_events",
        skts.Forecaster(holidays=firsts.strftime("%Y-%m-%d").tolist(), random_state=0).fit(daily),
    )
    hours = 3 + np.sin(np.arange(480) * np.pi / 12) + 0.1 * np.resize(y, 480)
    yield "forecaster_hourly", skts.Forecaster(season=24, random_state=0).fit(hours)
    tuned = skts.Forecaster(season=12, random_state=0).set_params(estimator__bandwidth_scale=2)
    noise = np.random.default_rng(0).normal(0, 0.2, 320)
    yield "forecaster_every_member", tuned.fit(3 + 0.3 * np.sin(np.arange(320) * np.pi / 6) + noise)
    yield "local_neighbors", skts.LocalLinearRegressor("neighbors").fit(X, y)
    yield "variance_neighbors", skts.ResidualVarianceEstimator("neighbors").fit(X, y)
    yield "additive_interactions", skts.AdditiveIVRegressor(interactions=[(0, 1)]).fit(X, y)
    yield "additive_counts", skts.AdditiveIVRegressor(link="log").fit(X, np.round(10 ** (y - 2)))


def _models_of_format_2(series, X, y):
    yield "forecaster_default", skts.Forecaster(random_state=0).fit(series)
    yield (
        "forecaster_seasonal",
        skts.Forecaster(random_state=0).fit(load_house_sales().data[:, 0] / 800),
    )
    yield "panel", skts.PanelForecaster().fit(load_house_sales().data[:60, :2])
    yield (
        "impulse_system",
        skts.GIREstimator(random_state=0).fit(
            *skts.make_lagged(np.column_stack([series, series[::-1]]))
        ),
    )
    yield "local_adaptive", skts.LocalLinearRegressor("adaptive").fit(X * [1, 0], y)
    coded = np.column_stack([X[:, 0], np.resize(QUERIES[:, 1], len(X))])
    for cls in (
        skts.LocalLinearRegressor,
        skts.AdditiveIVRegressor,
        skts.ResidualVarianceEstimator,
    ):
        yield f"categories_{cls.__name__.lower()}", cls(categorical_features=[1]).fit(coded, y)


def _more_models(series):
    spiked = np.where(np.arange(len(series)) == 50, 1e7, series)
    with warnings.catch_warnings(action="ignore"):
        bootstrap = skts.LocalBootstrap(n_resamples=39, random_state=0)
        yield "bootstrap_outlier", bootstrap.fit(*skts.make_lagged(spiked, 2))
    count, holidays = len(series), pd.offsets.CustomBusinessDay(holidays=["2020-06-09"])
    indexes = {
        "years": pd.RangeIndex(1821, 1821 + count),
        "labels": [f"row {k}" for k in range(count)],
        "weekdays": pd.bdate_range("2020", periods=count + 1).delete(30),
        "holidays": pd.date_range("2020", periods=count, freq=holidays),
        "hours": pd.date_range(end="2024-03-31", periods=count, freq="h", tz="Europe/Berlin"),
    }
    options = {"strategy": "recursive", "random_state": 0}
    for name, index in indexes.items():
        forecaster = skts.Forecaster(lags=2, season=5, volatility="memory", **options)
        yield f"forecaster_{name}", forecaster.fit(pd.Series(series, index))
    table = pd.DataFrame({"lynx": series, "other": np.roll(series, 5)})
    yield "forecaster_exog", skts.Forecaster(lags=2, target="lynx", **options).fit(table)
    yield "forecaster_direct", skts.Forecaster(strategy="direct", random_state=0).fit(series)


if __name__ == "__main__":
    for name, model in fitted_models():
        path = FOLDER / f"{name}.v{FORMAT_VERSION}.pickle"
        if not path.exists():
            path.write_bytes(pickle.dumps((model, [*map(np.asarray, results(model))]), protocol=5))
