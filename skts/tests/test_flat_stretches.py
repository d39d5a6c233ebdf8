"""A flat stretch takes local scales to zero, and nothing may then be divided by them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from skts import (
    AdditiveIVRegressor,
    Forecaster,
    GIREstimator,
    KernelAQL,
    LocalBootstrap,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
)
from skts._smoothing import clean_rows


def autoregression(n_rows, seed=0):
    """With a slope of 0.6, a mean of zero and errors of size one."""
    return lfilter([1.0], [1.0, -0.6], np.random.default_rng(seed).normal(size=n_rows))


@pytest.mark.parametrize("jitter", [1e-8, 1e-4])
def test_rule_of_thumb_does_not_measure_jitter(jitter):
    x = autoregression(400)
    x[:320] *= jitter
    model = LocalLinearRegressor("rule_of_thumb").fit(x[:, None], autoregression(400, seed=1))
    np.testing.assert_allclose(model.bandwidth_, 1.06 * x.std() * 400**-0.2, rtol=0.01)


@pytest.mark.parametrize("n_zeros", [20, 320])
def test_log_link_after_a_stretch_of_zeros(n_zeros):
    y = 6 + autoregression(400)
    y[-n_zeros:] = 0
    X = np.column_stack([y[1:-1], y[:-2]])
    model = AdditiveIVRegressor(link="log").fit(X, y[2:])
    live = X[X.min(axis=1) > 0]
    errors = model.predict(live) - (6 + 0.6 * (live[:, 0] - 6))
    assert np.sqrt(np.mean(errors**2)) < 0.7


def test_memory_weights_pass_over_a_flat_start():
    Y = np.column_stack([autoregression(400), autoregression(400, seed=1)])
    Y[:300] = 0
    model = KernelAQL(covariance="memory").fit(Y[:-1], Y[1:])
    # The errors are of one size, so least squares on the rows that move is efficient.
    live = Y[300:-1]
    slopes = np.linalg.lstsq(live, Y[301:])[0].T
    sandwich = (Y[301:] - live @ slopes.T).T ** 2 @ np.linalg.pinv(live).T ** 2
    np.testing.assert_allclose(model.coef_, slopes, atol=0.06)
    np.testing.assert_allclose(model.coef_stderr_, np.sqrt(sandwich), rtol=0.3)


@pytest.mark.parametrize("n_later", [1, 20])
def test_memory_intervals_outlast_a_flat_end(n_later):
    y = autoregression(400 + n_later)
    y[250:400] = 0
    X = y[:-1, None]
    model = KernelAQL(covariance="memory").fit(X[:399], y[1:400])
    widths = np.diff(model.predict_interval(X[399:], y=y[400:]))
    np.testing.assert_allclose(widths, 2 * 1.96, rtol=0.5)


def test_volatility_is_not_extrapolated_to_a_distant_flat_stretch():
    y = 1000 + autoregression(400)
    y[200:] = 0
    model = Forecaster(lags=2, volatility="lags", random_state=0).fit(y)
    assert model.conditional_std_[-1] < np.ptp(y)


def lag_table(y):
    return np.column_stack([y[1:-1], y[:-2]]), y[2:]


@pytest.mark.parametrize("stretch", [slice(200, 400), slice(380, 400), slice(0, 200)])
@pytest.mark.parametrize("estimator", [LocalLinearRegressor, AdditiveIVRegressor, GIREstimator])
def test_distant_flat_stretch_is_predicted_by_its_own_rows(estimator, stretch):
    y = 1000 + autoregression(400, seed=1)
    y[stretch] = 0
    X, y = lag_table(y)
    followers = y[~X.any(axis=1)]
    found = estimator().fit(X, y).predict([[0.0, 0.0]])
    np.testing.assert_allclose(found, followers.mean(), atol=0.2)


def test_copies_beside_a_distant_flat_stretch_are_still_merged():
    y = 1000 + autoregression(400)
    y[200:] = 0
    X, y = lag_table(y)
    places = clean_rows(X.repeat(2, axis=0), y.repeat(2)[None], None).places
    np.testing.assert_array_equal(places[:400], np.arange(200).repeat(2))
    assert len(np.unique(places[400:])) == len(places[400:])


def test_forecast_interval_forgets_a_distant_flat_start():
    y = 1000 + autoregression(400)
    y[:200] = 0
    interval = Forecaster(lags=2, random_state=0).fit(y).predict_interval(2)
    mean = 1000 + 0.6 * (y[-1] - 1000)
    np.testing.assert_allclose(interval.ravel(), [mean - 1.96, mean + 1.96], atol=0.7)


@pytest.mark.parametrize("settings", [{}, {"method": "direct"}, {"shrinkage": 0}])
@pytest.mark.parametrize("slope", [0.0, 0.005])
def test_variance_passes_over_a_flat_stretch(settings, slope):
    y = autoregression(600)
    y[300:] = slope * np.arange(-150, 150)
    model = ResidualVarianceEstimator(**settings).fit(*lag_table(y))
    queries, _ = lag_table(autoregression(200, seed=1))
    alone = ResidualVarianceEstimator(**settings).fit(*lag_table(y[:300]))
    found, expected = (each.confidence_interval(queries) for each in (model, alone))
    assert np.mean((found[:, 0] < 1) & (found[:, 1] > 1)) > 0.85
    np.testing.assert_allclose(np.median(np.diff(found)), np.median(np.diff(expected)), rtol=0.5)


def test_variance_keeps_the_zeros_of_an_intermittent_series():
    y = 1.0 * (np.random.default_rng(0).random(400) < 0.06)
    X, y = lag_table(y)
    found = ResidualVarianceEstimator().fit(X, y).predict([[0.0, 0.0]])
    np.testing.assert_allclose(found, y[~X.any(axis=1)].var(), rtol=0.15)


def test_variance_is_zero_in_a_distant_flat_stretch():
    y = 1000 + autoregression(400)
    y[200:] = 0
    assert ResidualVarianceEstimator().fit(*lag_table(y)).predict([[0.0, 0.0]]) < 0.1


def test_bootstrap_of_a_variance_passes_over_a_flat_stretch():
    y = autoregression(600)
    y[200:] = 0
    model = LocalBootstrap(ResidualVarianceEstimator(), n_resamples=79, random_state=0)
    bounds = model.fit(*lag_table(y)).confidence_interval([[0.0, 0.0]])
    alone = model.fit(*lag_table(y[:200])).confidence_interval([[0.0, 0.0]])
    np.testing.assert_allclose(bounds, alone, rtol=0.2)
