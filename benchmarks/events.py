"""Forecasts with holidays and weather, beside regressions that are given the same."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from skts import Forecaster
from skts.metrics import interval_score
from skts.tests.forecasting.random_events import N_AHEAD, forecast_by, random_sales

from . import real_series
from .feature_tables import read_file
from .harness import Table, covers, percent, replicate, study
from .published import daily_births


def _dummies(series: Any, cut: int) -> Any:
    """Least squares on the last three years: a trend, weekdays, the season and each holiday."""
    import holidays

    dates = series.index
    angles = 2 * np.pi * np.outer(dates.day_of_year, [1, 2, 3, 4]) / 365.25
    calendar = holidays.country_holidays("US", years=set(dates.year))
    labels = pd.DataFrame({"day": dates.day_name(), "name": [calendar.get(d) for d in dates]})
    X = np.column_stack(
        [np.arange(len(dates)), np.sin(angles), np.cos(angles), pd.get_dummies(labels)]
    )
    rows = slice(cut - 1096, cut)
    return X[cut:] @ np.linalg.lstsq(X[rows].astype(float), series.to_numpy()[rows])[0]


def _prophet(past: Any, dates: Any) -> Any:
    from prophet import Prophet

    model = Prophet(uncertainty_samples=0).add_country_holidays("US")
    model.fit(pd.DataFrame({"ds": past.index, "y": past.to_numpy()}))
    return model.predict(pd.DataFrame({"ds": dates}))["yhat"]


def _quarter(k: int, births: Any) -> list[float]:
    cut = len(births) - 90 * (k + 1)
    past, future = births[:cut], births[cut : cut + 90]
    forecasts = [
        Forecaster(holidays=h, random_state=0).fit(past).forecast(90) for h in ("US", None)
    ]
    forecasts += [_dummies(births[: cut + 90], cut), _prophet(past, future.index)]
    return [np.abs(np.asarray(f) - future.to_numpy()).mean() for f in forecasts]


@study
def holiday_births() -> Table:
    yield "forecast", "MAE"
    names = '`holidays="US"`', "no holidays", "a regression on dummies", "Prophet, with holidays"
    yield from zip(names, replicate(_quarter, 8, daily_births()).mean(axis=0), strict=True)


def _bikes() -> Any:
    table = read_file("bikeshare")
    dates = pd.Timestamp("2011") + pd.to_timedelta(24 * (table.day - 1) + table.hr, unit="h")
    table = table.set_axis(pd.DatetimeIndex(dates))
    table["rain"] = 1.0 * table.weathersit.astype(str).str.contains("rain|3|4")
    table = table[["bikers", "temp", "hum", "rain", "workingday"]].asfreq("h")
    return table.fillna({"bikers": 0}).ffill()


def _day(k: int, table: Any, stride: int) -> list[float]:
    """Both are fitted at each origin."""
    cut = len(table) - 24 * (stride * k + 1)
    y, future = table.iloc[:, 0], table[cut : cut + 24]
    model = Forecaster(target=y.name, exog_lags=0, random_state=0).fit(table[:cut])
    bounds = np.asarray(model.forecast_interval(24, 0.9, exog=future))
    X = table.iloc[:, 1:].assign(hour=table.index.hour, weekday=table.index.day_of_week)
    X = X.assign(**{f"lag{lag}": y.shift(lag) for lag in (24, 48, 168)})
    X = X.assign(**{f"mean{w}": y.shift(24).rolling(w).mean() for w in (24, 168)})
    boosting = HistGradientBoostingRegressor(random_state=0).fit(X[:cut], y[:cut])
    actual = future[y.name].to_numpy()
    forecasts = model.forecast(24, exog=future), boosting.predict(X[cut : cut + 24])
    errors = [np.abs(np.asarray(f) - actual).mean() for f in forecasts]
    return [*errors, covers(bounds, actual).mean(), np.diff(bounds).mean()]


@study
def hourly_load() -> Table:
    yield "series", "MAE", "boosting's", "90% coverage", "width"
    for name, table, stride in (
        ("bike rentals", _bikes(), 3),
        ("demand, GW", real_series.hourly_load(), 9),
    ):
        ours, theirs, coverage, width = replicate(_day, 19, table, stride).T
        yield name, ours.mean(), theirs.mean(), percent(coverage), width.mean()


def _stores(first: int = 0) -> Iterator[Any]:
    """Every fifth store, with the names of its nation's, state's and city's holidays."""
    table = read_file("store_transactions", parse_dates=["date"])
    wide = table.pivot(index="date", columns="store_nbr", values="transactions").asfreq("D")
    days = read_file("store_holidays", parse_dates=["date"]).query("~transferred")
    for store in read_file("stores").iloc[first::5].itertuples():
        own = days[days.locale_name.isin(["Ecuador", store.state, store.city])]
        sales = wide[store.store_nbr]
        if sales[:-280].count() > 100:
            yield sales[sales.first_valid_index() :], own.groupby("date").description.agg("; ".join)


def _four_weeks(k: int, stores: list[Any]) -> list[list[float]]:
    """For each route: MASE, coverage, interval score, the peak over the past's, and seconds."""
    sales, names = stores[k // 10]
    cut = len(sales) - 28 * (k % 10 + 1)
    past, actual = sales[:cut], sales[cut : cut + 28].dropna()
    table = pd.DataFrame({"y": sales, "holiday": names.reindex(sales.index)})
    routes = (
        (Forecaster(), past, None),
        (Forecaster(holidays=names.to_dict()), past, None),
        (Forecaster(target="y", exog_lags=0), table[:cut], table[["holiday"]]),
    )
    scale = past.diff(7).abs().mean()
    found = []
    for model, data, exog in routes:
        start = time.perf_counter()
        model.set_params(random_state=0).fit(data)
        seconds = time.perf_counter() - start
        forecast = model.forecast(28, exog=exog)
        bounds = model.forecast_interval(28, 0.9, exog=exog).loc[actual.index].to_numpy()
        error = (forecast - actual).abs().mean() / scale
        score = interval_score(actual, bounds, level=0.9) / scale
        hits = covers(bounds, actual.to_numpy()).mean()
        found.append([error, hits, score, forecast.max() / past.max(), seconds])
    return found


@study
def holiday_stores() -> Table:
    yield "holidays", "MASE", "90% coverage", "interval score", "peak over the past's", "s a fit"
    stores = list(_stores())
    found = replicate(_four_weeks, 10 * len(stores), stores)
    for name, rows in zip(
        ("none", "`holidays=`", "a text column"), found.swapaxes(0, 1), strict=True
    ):
        error, hits, score, peak, seconds = rows.T
        yield name, error.mean(), percent(hits), score.mean(), peak.max(), seconds.mean()


def _random(seed: int, route: str) -> list[float]:
    """Over the days ahead that have an event."""
    sales, mean, std, flags = random_sales(seed)
    forecast, stds, bounds = forecast_by(route, sales, flags)
    is_on = flags[-N_AHEAD:].any(axis=1).to_numpy()
    errors = (forecast - mean[-N_AHEAD:])[is_on]
    hits = covers(bounds, sales[-N_AHEAD:].to_numpy())[is_on]
    worst = np.max(np.abs(errors / stds[is_on]).to_numpy(), initial=0)
    sums = np.abs(errors).sum() / std, hits.sum(), np.diff(bounds)[is_on].sum() / (3.29 * std)
    return [is_on.sum(), *sums, worst]


@study
def random_events() -> Table:
    yield "given as", "error", "90% coverage", "width", "largest error, in standard deviations"
    for route in ("holidays", "flags", "text"):
        found = replicate(_random, 150, route)
        error, hits, width = found[:, 1:4].sum(axis=0) / found[:, 0].sum()
        yield route, error, percent(hits), width, found[:, 4].max()
