"""The chain of a forecast: its draws, its bounds, and what it learns after the fit."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

from skts import Forecaster, backtest
from skts._dynamics.paths import largest_root
from skts._forecasting import origin_of
from skts._forecasting.bounds import Bounds
from skts._forecasting.noise.model import ranks
from skts._forecasting.noise.running_mean import RunningMean
from skts.datasets import load_lynx, load_stock_returns

seeds = st.integers(0, 10**6)
quick = settings(max_examples=30, deadline=None, derandomize=True)


def fit(series, **options):
    return Forecaster(random_state=0, **options).fit(series)


def noise(rng, n):
    return lfilter([1], [1, -0.6], rng.normal(size=n))


@pytest.mark.parametrize("options", [{}, {"lags": 2}])
@pytest.mark.parametrize("load", [load_lynx, load_stock_returns])
def test_more_steps_change_no_earlier_path(load, options):
    model = fit(load().data[-400:], n_paths=400, **options)
    assert_allclose(model.sample_paths(25)[:, :3], model.sample_paths(3), rtol=1e-8, atol=1e-10)
    assert_allclose(model.forecast_interval(3, 0.99), model.forecast_quantiles(3, [0.005, 0.995]))


def test_the_same_ranks_give_two_series_the_same_luck(rng):
    def last_step(series, seed):
        origin = origin_of(fit(series))
        span = origin.ahead(4, None)
        return origin.model.paths(span, ranks(4, 2000, seed), 0, "simulation")[:, -1]

    first, second = noise(rng, 300), noise(rng, 300)
    assert np.corrcoef(last_step(first, 0), last_step(second, 0))[0, 1] > 0.8


def test_kept_paths_never_outlive_their_model(rng):
    model = fit(noise(rng, 100))
    size = len(pickle.dumps(model))
    before = model.forecast(3)
    assert len(pickle.dumps(model)) == size
    model.sample_paths(3)[:] = 0
    assert_array_equal(model.forecast(3), before)
    assert model.update([3.0]).forecast(3)[0] > before[0] + 0.3


@quick
@given(seeds, st.floats(0.5, 4.5), st.booleans())
def test_bounds_keep_the_mean(seed, mean, is_count):
    law = np.random.default_rng(seed).normal(size=(2, 500))
    law += mean - law.mean(axis=1, keepdims=True)
    found = Bounds(0.0, 5.0, is_count=is_count, keeps_mean=True).confine(law, law)
    assert 0 <= found.min() <= found.max() <= 5
    assert_allclose(found.mean(axis=1), mean, atol=1e-3 if is_count else 1e-9)
    assert (found % 1 == 0).all() == is_count
    assert (np.diff(np.take_along_axis(found, law.argsort(), axis=1)) >= 0).all()


def test_steady_noisy_demand_does_not_climb(rng):
    panel = (rng.random((40, 36)) < 0.25) * rng.integers(1, 50, (40, 36))
    found = [fit(series, n_paths=300).forecast(24)[12:].mean() for series in panel]
    assert np.mean(found) / panel.mean() < 1.4


def test_small_counts_have_about_poissons_quantiles(rng):
    model = fit(rng.poisson(2.0, 2000))
    levels = [0.1, 0.25, 0.55, 0.8, 0.92]
    assert_array_equal(model.sample_paths(3) % 1, 0)
    assert_array_equal(model.forecast_quantiles(1, levels)[0], stats.poisson.ppf(levels, 2))
    assert_array_equal(model.predict_quantiles([0], levels), model.forecast_quantiles(1, levels))
    assert model.update([2.5]).sample_paths(1).std() > 1
    assert (model.sample_paths(1) % 1).any()


def test_a_floor_at_zero_goes_with_the_first_negative_value(rng):
    model, new = fit(rng.poisson(1.5, 200)), noise(rng, 60) - 20
    bounds = model.predict_interval(new)
    assert bounds[0, 0] == 0
    assert bounds[-1, 0] < -20 < bounds[-1, 1] < 0
    assert_allclose(model.update(new[:-1]).forecast_interval(1), bounds[-1:], rtol=0.02)


@pytest.mark.parametrize("level", [200, 115, 85, 20])
def test_update_follows_a_lasting_shift(rng, level):
    model = fit(rng.normal(100, 3, 200)).update(rng.normal(level, 3, 60))
    assert_allclose(model.forecast(7), level, atol=5)


@pytest.mark.parametrize("factor", [0.25, 4.0])
def test_update_learns_the_size_of_the_noise(rng, factor):
    model = fit(rng.normal(size=200)).update(factor * rng.normal(size=300))
    assert model.forecast_variance(1)[0] ** 0.5 == pytest.approx(factor, rel=0.3)


def test_a_flat_series_gets_an_interval_once_it_moves(rng):
    low, high = fit(np.zeros(30)).update(rng.poisson(40, 30)).forecast_interval(1, 0.9)[0]
    assert 10 < low < 38 < 42 < high < 70


def test_learning_in_one_update_equals_many(rng):
    past, new = rng.normal(100, 3, 120), rng.normal(112, 6, 40)
    whole, stepwise, ahead = fit(past), fit(past), []
    predicted = whole.predict(new)
    for value in new:
        ahead.append(stepwise.forecast(1)[0])
        stepwise.update([value])
    assert_allclose(ahead, predicted)
    assert_allclose(whole.update(new).forecast_interval(5), stepwise.forecast_interval(5))
    assert_allclose(whole.fitted_values_[120:], predicted)


@quick
@given(seeds, st.integers(0, 12))
def test_a_running_mean_is_its_recursion(seed, delay):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(10) < 0.3, np.nan, rng.normal(size=10))
    expected = [2.0]
    for t, value in enumerate(values):
        is_used = t >= delay and not np.isnan(value)
        expected.append(0.8 * expected[-1] + 0.2 * value if is_used else expected[-1])
    before, after = RunningMean(np.array([2.0]), 0.2, delay).follow(values[None])
    assert_allclose([*before[0], *after.means], expected)


@pytest.mark.parametrize("seed", range(3))
def test_variance_settles_after_a_crash(seed):
    variance, returns = 1.0, []
    for shock in np.random.default_rng(seed).standard_t(6, 1500) / 1.5**0.5:
        returns.append(variance**0.5 * shock)
        variance = 0.03 + 0.09 * returns[-1] ** 2 + 0.88 * variance
    found = fit([*returns, -15.0]).forecast_variance(250)
    assert found[0] > 5
    assert 0.5 < found[-20:].mean() < 5  # the process returns to 1


@quick
@given(seeds)
def test_the_largest_root_agrees_with_numpys(seed):
    rng = np.random.default_rng(seed)
    lags = np.unique([1, *rng.integers(2, rng.choice([12, 150]), 4)])
    slopes = rng.normal(0, 0.5, len(lags))
    polynomial = np.eye(1, lags[-1] + 1)[0]
    polynomial[lags] = -slopes
    expected = max(np.abs(np.roots(polynomial)).max(), 1)
    assert lags[-1] * np.log(largest_root(lags, slopes) / expected) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"lags": 1, "volatility": "constant"}])
def test_a_very_long_whole_season(rng, options):
    pattern = 50 + 10 * np.sin(2 * np.pi * np.arange(33_000) / 14_500)
    model = fit(pattern[:-50] + 0.1 * rng.normal(size=32_950), season=14_500, **options)
    assert model.seasonal_means_.shape == (14_500,)
    assert_allclose(model.forecast(50), pattern[-50:], atol=1)


def test_every_request_that_the_user_sizes_is_checked(rng):
    series = 10 + rng.normal(size=100)
    with pytest.raises(ValueError, match="n_paths"):
        backtest(Forecaster(n_paths=10**9), series, steps=2, n_origins=1)
    with pytest.raises(ValueError, match="n_paths"):
        fit(series, n_paths=10**9).predict(series)
    with pytest.raises(ValueError, match="too few for level"):
        backtest(Forecaster(n_paths=10), series, steps=2, n_origins=2, level=0.99)
