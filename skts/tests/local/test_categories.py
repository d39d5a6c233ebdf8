import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skts import (
    AdditiveIVRegressor,
    LocalBootstrap,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
)
from skts._composition import Wrapped
from skts.plotting import ComponentDisplay, SmoothDisplay

from ..estimators import mean_of, name_of
from ..oracles import PublicNamesOnly, covered, local_fit

MODELS = [LocalLinearRegressor(), AdditiveIVRegressor(), ResidualVarianceEstimator()]
every_model = pytest.mark.parametrize("model", MODELS, ids=name_of)


@pytest.fixture
def data(rng):
    x, codes = rng.uniform(-2, 2, 300), rng.integers(3, size=300)
    table = pd.DataFrame({"day": np.array(["fri", "mon", "sun"])[codes], "x": x})
    mean = np.sin(2 * x) + np.array([0, 2, -1])[codes]
    return table, mean + np.array([0.2, 0.2, 0.6])[codes] * rng.normal(size=300), mean, codes


def test_the_kernel_is_racine_and_lis(data):
    table, y, _, codes = data
    model = LocalLinearRegressor([0.2, 0.4], degree=0, shrinkage=0).fit(table, y)
    x, weights = table[["x"]].to_numpy(), np.where(codes == codes[0], 1, 0.2)
    assert_allclose(
        model.predict(table[:1]), local_fit(x, y, x[:1], 0.4, degree=0, weights=weights)
    )


@every_model
def test_levels_in_any_form(model, data):
    table, y, mean, codes = data
    fitted = PublicNamesOnly.loads(pickle.dumps(clone(model).fit(table, y)))
    expected = fitted.predict(table)
    assert np.mean((mean_of(fitted, table) - mean) ** 2) < 0.015
    for X in (table.astype({"day": "category"}), pl.from_pandas(table)):
        assert_allclose(clone(model).fit(X, y).predict(X), expected)
    X = np.column_stack([10 * codes, table.x])
    assert_allclose(
        clone(model).set_params(categorical_features=[0]).fit(X, y).predict(X), expected
    )
    assert_allclose(Wrapped.of(fitted).fixed().fit(table, y).predict(table), expected, atol=0.01)


@every_model
def test_a_new_level_gets_the_pooled_estimate(model, data):
    table, y, _, codes = data
    fitted = clone(model).fit(table, y)
    with pytest.warns(UserWarning, match=r"'day' has levels that were not seen in fit, \['tue'\]"):
        found = mean_of(fitted, table.assign(day="tue"))
    assert_allclose(found, np.sin(2 * table.x) + np.array([0, 2, -1])[codes].mean(), atol=0.35)
    assert_allclose(mean_of(fitted, table.assign(day=None)), found)


def test_the_weight_follows_how_alike_the_curves_are(data, rng):
    table, y, _, codes = data
    assert LocalLinearRegressor().fit(table, y).bandwidth_[0] >= 0.3
    opposed = np.sin(2 * table.x) * (codes - 1) + 0.2 * rng.normal(size=300)
    assert LocalLinearRegressor().fit(table, opposed).bandwidth_[0] <= 0.03


def test_each_level_has_its_variance_and_its_bands(data):
    table, y, mean, codes = data
    model = ResidualVarianceEstimator().fit(table, y)
    stds = np.bincount(codes, model.predict_std(table)) / np.bincount(codes)
    assert_allclose(stds, [0.2, 0.2, 0.6], rtol=0.25)
    assert covered(model.confidence_interval(table), np.array([0.04, 0.04, 0.36])[codes]) > 0.85
    for fit in (LocalLinearRegressor(), LocalBootstrap(n_resamples=99, random_state=0)):
        bounds = fit.fit(table, y).confidence_interval(table[:60])
        assert covered(bounds, mean[:60]) > 0.85
        assert np.diff(bounds).mean() < 0.6


def test_booleans_stay_numbers_under_a_given_bandwidth(data):
    table, y, _, _ = data
    table = table.assign(day=table.day == "mon")
    model = LocalLinearRegressor(0.5)
    assert_allclose(
        model.fit(table, y).predict(table), clone(model).fit(table * 1.0, y).predict(table * 1.0)
    )
    assert "levels" in LocalLinearRegressor().fit(table, y).summary()


def test_displays_draw_each_level(data):
    table, y, _, _ = data
    display = SmoothDisplay.from_estimator(LocalLinearRegressor().fit(table, y), table, y)
    curves = {label: part.mean.values for label, part in display.by_level.items()}
    assert np.mean(curves["day = mon"] - curves["day = sun"]) == pytest.approx(3, abs=0.2)
    display = ComponentDisplay.from_estimator(AdditiveIVRegressor().fit(table, y), table)
    assert [label.get_text() for label in display.axes_[0].get_xticklabels()] == [
        "fri",
        "mon",
        "sun",
    ]
