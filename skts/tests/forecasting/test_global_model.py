"""A regressor over all the series of a panel, beside their own forecasts."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skts import DateSplit, Forecaster, LagFeatures, PanelForecaster, backtest
from skts._forecasting.blend import Blend
from skts._forecasting.bounds import Bounds

from .test_panels import as_long, shops

DAYS = pd.date_range("2024", periods=100, name="date")


@pytest.fixture
def table(rng):
    """Sales follow the day of the month, which no series' own forecast knows."""
    wide = pd.DataFrame(100 + np.c_[DAYS.day] + rng.normal(size=(100, 4)), DAYS, list("abcd"))
    return as_long(wide)


def by_day(horizon=5, columns=("day_of_month",), **options):
    select = make_column_transformer(("passthrough", list(columns)))
    return make_pipeline(
        LagFeatures(horizon, **options), select, SimpleImputer(), LinearRegression()
    )


def panel(pipeline, **options):
    forecaster = Forecaster(season=None, n_paths=500, random_state=0)
    return PanelForecaster(forecaster, global_model=pipeline, **options)


def test_the_forecast_is_the_weighted_mean_up_to_the_horizon(table):
    model, alone = (panel(pipeline).fit(table) for pipeline in (by_day(), None))
    assert model.global_weight_ > 0.8
    assert alone.global_weight_ == 0
    assert "Global model: weight" in model.summary()
    pipeline = by_day().fit(table[["shop", "date"]], table.sales)
    other = pipeline.predict(model.make_future(5)).reshape(4, 5)
    found, own = (fit.forecast(8).sales.to_numpy().reshape(4, 8) for fit in (model, alone))
    assert_allclose(found[:, :5], own[:, :5] + model.global_weight_ * (other - own[:, :5]))
    assert_array_equal(found[:, 5:], own[:, 5:])

    paths = model.sample_paths(8)
    assert_allclose(paths.mean(axis=0), found.T)
    assert_allclose(model.forecast_total(8).forecast, found.sum(axis=0))
    assert_allclose(
        model.forecast_interval(8, 0.8).upper, np.quantile(paths, 0.9, axis=0).T.ravel()
    )


def test_a_useless_model_gets_no_weight(rng):
    model = panel(make_pipeline(LagFeatures(5), DummyRegressor()))
    assert model.fit(rng.normal([10, 100, 1000], size=(80, 3))).global_weight_ <= 0.05


@pytest.mark.parametrize("refit", [False, True])
def test_updates_and_backtests_agree(table, refit):
    table = table[(table.shop != "d") | (table.date > DAYS[86])]
    pipeline = by_day(columns=["day_of_month", "sales_last"])
    first, second, third = (
        table[table.date.isin(d)] for d in (DAYS[:90], DAYS[90:92], DAYS[92:95])
    )
    model = panel(pipeline).fit(first)
    once = copy.copy(model).update(pd.concat([second, third]))
    twice = pickle.loads(pickle.dumps(model)).update(second).update(third)
    assert_allclose(once.forecast(5).sales, twice.forecast(5).sales)

    result = backtest(model, table, steps=5, n_origins=2, refit=refit)
    later = clone(model).fit(table[table.date < DAYS[95]]) if refit else once
    for k, fit in enumerate([model, later]):
        assert_allclose(result.forecast[:, k].ravel(), fit.forecast(5).sales)
        assert_allclose(result.lower[:, k].ravel(), fit.forecast_interval(5).lower)


def test_a_search_tunes_the_global_model(table):
    grid = {
        "global_model__columntransformer": [
            by_day(columns=[c])[1] for c in ("step", "day_of_month")
        ]
    }
    search = GridSearchCV(panel(by_day()), grid, cv=DateSplit(2, test_size=10)).fit(table)
    assert search.best_index_ == 1
    new = table[table.date >= DAYS[85]]
    past = table.drop(new.index)
    errors = [
        np.abs(panel(pipeline).fit(past).predict(new).to_numpy() - new.sales).mean()
        for pipeline in (by_day(), None)
    ]
    assert errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize(
    "as_table", [np.asarray, pd.DataFrame, lambda t: pl.from_pandas(as_long(t))]
)
def test_every_form_of_table_and_a_code(rng, as_table):
    wide, means = shops(rng, [12] * 4)
    wide.iloc[[20, 50], 1] = -999
    model = panel(make_pipeline(LagFeatures(6), HistGradientBoostingRegressor(max_iter=30)))
    model.set_params(forecaster__season="auto")
    with pytest.warns(UserWarning, match="looks like a code"):
        model.fit(as_table(wide[:84]))
    total = np.asarray(model.update(as_table(wide[84:90])).forecast_total(6))[:, -3]
    assert_allclose(total.astype(float), means[90:].sum(axis=1), rtol=0.06)
    features = model.global_model_[0]
    assert np.nanmin(np.asarray(features.transform(features.make_future()))[:, 1].astype(float)) > 0


def test_known_columns_reach_the_global_model(table, rng):
    table = table.assign(price=rng.normal(size=400), region=np.where(table.shop < "c", "n", "s"))
    table["sales"] += 10 * table.price
    past, future = table[table.date < DAYS[97]], table[table.date >= DAYS[97]]
    model = panel(by_day(3, ["day_of_month", "price"], group="shop"), target="sales").fit(past)
    assert "region" in model.global_model_[0].get_feature_names_out()
    found = model.forecast(3, exog=future.drop(columns="sales").iloc[::-1])
    assert np.abs(found.sales.to_numpy() - future.sales).mean() < 3
    with pytest.warns(UserWarning, match=r"global_model needs the future values of \['price'\]"):
        assert model.forecast().sales[0] == model.forecasters_["a"].forecast().item()


def test_moved_counts_stay_whole_and_have_the_new_mean(rng):
    paths = 1.0 * rng.poisson([0.3, 5.0, 0.0], (2000, 3))
    moved = Blend(np.array([0.5, -2.0, 4.0]), 0.5).moved(paths, Bounds(0.0, is_count=True))
    assert not (moved % 1).any()
    assert_allclose(
        moved.mean(axis=0), (paths.mean(axis=0) + np.array([0.5, 0, 0])) / 2, atol=0.005
    )


def test_arguments_that_cannot_work(table):
    with pytest.raises(ValueError, match="must be a Pipeline that starts with LagFeatures"):
        panel(LinearRegression()).fit(table)
    with pytest.raises(ValueError, match="group='shop' conflicts with global_model's"):
        panel(by_day(group="city"), group="shop").fit(table)
    with pytest.warns(UserWarning, match="could not be tried on held-out dates"):
        assert panel(by_day()).fit(table[table.date < DAYS[3]]).global_weight_ == 0
