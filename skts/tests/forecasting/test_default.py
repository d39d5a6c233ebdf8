"""The Forecaster with no settings: its scale, seasons, members, breaks and bounds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression
from statsmodels.tsa.holtwinters import Holt

from skts import Forecaster, KernelAQL, ResidualVarianceEstimator, make_lagged
from skts._dynamics.paths import joint_ranks
from skts._forecasting.adjustments.scale import Scale
from skts._forecasting.adjustments.seasons import fit_season
from skts._forecasting.chain import Span
from skts._forecasting.members.filters import Filters
from skts._forecasting.members.linear import _smoothers
from skts._forecasting.weights import Weights
from skts.datasets import load_stock_returns, load_sunspots, make_charn
from skts.plotting import DecompositionDisplay, ForecastDisplay, ResidualDisplay

from ..oracles import covered


def fit(series, **options):
    return Forecaster(random_state=0, **options).fit(series)


def monthly(values):
    return pd.Series(values, pd.date_range("2010", periods=len(values), freq="MS"))


def wave(rng, n=72, noise=3):
    return 200 + 30 * np.sin(np.arange(n) * np.pi / 6) + noise * rng.normal(size=n)


def test_the_damped_trend_is_holts(rng):
    values = np.cumsum(np.cumsum(rng.normal(size=400)) / 10) + rng.normal(size=400)
    ours = _smoothers(values, np.ones(400, bool))[-2]
    peer = Holt(values, damped_trend=True, initialization_method="heuristic")
    peer = peer.fit(smoothing_level=0.95, smoothing_trend=0.25, damping_trend=0.9, optimized=False)
    assert_allclose(ours.errors[-50:] / 1.01, peer.resid[-50:], atol=1e-9)


@pytest.mark.parametrize("power", [-0.5, 0, 0.5, 2])
def test_the_scale_is_box_cox_and_never_leaves_its_domain(rng, power):
    y = rng.lognormal(size=50)
    scale, wild = Scale.fit(y, power, 1), np.array([-5, 0, 1e-9, 1e7])
    assert np.corrcoef(scale.forward(y), special.boxcox(y, power))[0, 1] == pytest.approx(1)
    assert_allclose(scale.inverse(scale.forward(wild)), wild, atol=1e-9)


def test_the_forecast_is_the_mean_on_the_series_own_scale(rng):
    model = fit(rng.lognormal(size=4000), power=0, lags=0, volatility="constant")
    assert_allclose(model.forecast(2), np.exp(0.5), rtol=0.05)
    assert_allclose(model.forecast_quantiles(1, 0.5), 1, rtol=0.05)


def test_steady_growth_and_the_sign_of_a_series(rng):
    values = 100 * 1.05 ** np.arange(72) * np.exp(0.01 * rng.normal(size=72))
    assert covered(fit(values[:60]).forecast_interval(12), values[60:]) == 1
    assert fit(load_sunspots().data).sample_paths(12).min() >= 0
    falling = np.arange(40.0, 0, -1) + rng.uniform(size=40)
    assert fit(falling).sample_paths(20).min() == 0
    assert fit(falling, bounds=None).forecast(20).min() < 0
    assert fit(falling[::-1], bounds=(0, 45)).sample_paths(20).max() == 45
    assert fit(falling).update([-3.0, -4.0]).forecast() < 0


@pytest.mark.parametrize("hold", [monthly, np.asarray])
@pytest.mark.parametrize("n", [24, 48])
def test_a_few_cycles_show_a_season(rng, hold, n):
    model = fit(hold(100 + 100 * (np.arange(n) % 12 == 11) + rng.normal(0, 3, n)))
    assert model.seasons_ == [12]
    assert_allclose(model.forecast(12), [100] * 11 + [200], atol=12)


def test_no_season_is_seen_in_noise_or_in_a_wandering_cycle():
    walks = np.random.default_rng(0).normal(size=(30, 100)).cumsum(axis=1)
    assert np.mean([bool(fit(monthly(walk)).seasons_) for walk in walks]) < 0.15
    assert fit(load_sunspots().data).seasons_ == []


def test_several_seasons_and_a_year_of_weeks(rng):
    hours = pd.date_range("2024", periods=24 * 35, freq="h")
    truth = pd.Series(10 + np.sin(hours.hour * np.pi / 12) + 2.0 * (hours.day_of_week > 4), hours)
    model = fit(truth[:-168] + 0.2 * rng.normal(size=672))
    assert model.seasons_ == [24, 168]
    assert np.abs(model.forecast(168) - truth[-168:]).mean() < 0.15
    weeks = pd.date_range("2000", periods=1100, freq="W")
    truth = pd.Series(np.sin(2 * np.pi * weeks.day_of_year / 365.25), weeks)
    model = fit(truth[:-52] + 0.1 * rng.normal(size=1048))
    assert model.seasons_ == [52.18]
    assert np.abs(model.forecast(52) - truth[-52:]).max() < 0.1


def test_a_pattern_may_drift(rng):
    t = np.arange(252)
    truth = 50 + 10 * np.sin(t * np.pi / 6 + t / 150)
    assert (
        np.abs(fit(truth[:240] + rng.normal(size=240), season=12).forecast(12) - truth[240:]).mean()
        < 1.5
    )


@pytest.mark.parametrize("place", [0, 36, 70, 71])
@pytest.mark.parametrize("spike", [2000, 5])
def test_a_spike_neither_returns_nor_launches_the_forecast(rng, place, spike):
    values, truth = wave(rng), wave(rng, 84, 0)[72:]
    values[place] = spike
    model = fit(values, season=12)
    assert_allclose(model.forecast(12), truth, rtol=0.3 if place == 71 else 0.05)
    assert covered(model.forecast_interval(12), truth) == 1


def test_a_shift_is_doubted_at_first_and_then_followed(rng):
    values = 100 + 3 * rng.normal(size=60)
    model, before = fit(values), np.diff(fit(values).forecast_interval())
    assert np.diff(model.update([200.0]).forecast_interval()) > 3 * before
    assert_allclose(model.update([201.0]).forecast(3), 200, atol=8)
    assert_allclose(fit(np.r_[values, 200, 201, 199]).forecast(3), 200, atol=8)


def test_missing_values_at_the_end_widen_the_interval(rng):
    walk = rng.normal(size=200).cumsum()
    later = fit(np.append(walk, [np.nan] * 8)).forecast_variance()
    assert_allclose(later, fit(walk).forecast_variance(9)[-1], rtol=0.25)


def test_intervals_cover_on_short_series():
    found, futures = [], np.random.default_rng(0).normal(0.2, 1, (150, 26)).cumsum(axis=1)
    for series in futures:
        found.append(fit(series[:20], n_paths=300).forecast_interval(6, 0.9))
    assert covered(np.array(found), futures[:, 20:]) == pytest.approx(0.9, abs=0.05)
    steps = np.arange(1, 7)  # the exact interval of a random walk whose drift is estimated
    exact = 2 * stats.t.ppf(0.95, 18) * np.sqrt(steps * (1 + steps / 19)).mean()
    assert np.diff(found).mean() < 1.2 * exact


def test_a_nonlinear_series_gets_the_kernel_autoregression():
    series = make_charn(600, random_state=0).series
    model, linear = fit(series[:400]), fit(series[:400], estimator=LinearRegression(), lags=2)
    assert "kernel autoregression" in model.summary().split("weight")[1].splitlines()[1]
    ours, theirs = (np.mean((m.predict(series[400:]) - series[400:]) ** 2) for m in (model, linear))
    assert ours < 0.9 * theirs


def test_returns_need_no_lags():
    assert fit(load_stock_returns().data).lags_ == []
    assert fit(load_stock_returns().data, lags=0).volatility_ == "memory"


SERIES = {
    "seasonal": lambda rng: wave(rng, 110),
    "nonlinear": lambda rng: make_charn(330, random_state=0).series,
    "returns": lambda rng: load_stock_returns().data[:400],
}


@pytest.mark.parametrize("make", SERIES.values(), ids=SERIES)
def test_rolling_and_ahead_agree_and_never_look_ahead(rng, make):
    series = make(rng)
    model, new = fit(series[:-30]), series[-30:].copy()
    new[[4, 5]], new[10], new[15:] = (
        np.nan,
        9 * np.ptp(series) + series.max(),
        new[15:] + 3 * np.ptp(series),
    )
    mean, variance, bounds = (
        model.predict(new),
        model.predict_variance(new),
        model.predict_interval(new, 0.8),
    )
    assert_allclose(model.predict(np.append(new[:16], np.zeros(14)))[:17], mean[:17])
    for start, stop in [(0, 0), (0, 5), (5, 11), (11, 16), (16, 17), (17, 25)]:
        if stop:
            model.update(new[start:stop])
        assert_allclose(model.forecast(), mean[stop], rtol=1e-6, atol=1e-6)
        assert_allclose(
            model.forecast_interval(1, 0.8)[0], bounds[stop], atol=0.02 * variance[stop] ** 0.5
        )
    assert_allclose(model.forecast_variance(), variance[25], rtol=1e-6)
    paths = model.sample_paths(4)
    assert_allclose(
        [paths.mean(axis=0), paths.var(axis=0)], [model.forecast(4), model.forecast_variance(4)]
    )
    assert_allclose(model.fitted_values_[-25:], mean[:25], rtol=1e-3, atol=1e-3)


def test_what_was_fitted_has_its_dates(rng):
    series = monthly(wave(rng))
    model = fit(series)
    pd.testing.assert_series_equal(
        model.fitted_values_ + model.residuals_, series, check_freq=False
    )
    assert model.residuals_.std() == pytest.approx(3, rel=0.3)
    assert model.conditional_std_.mean() == pytest.approx(3.3, rel=0.3)
    assert "Seasons: 12 steps" in model.summary()
    parts = DecompositionDisplay.from_estimator(fit(series, power=None))
    assert_allclose(parts.seasons["season of 12"], wave(rng, 72, 0) - 200, atol=4)
    assert_allclose(parts.trend + parts.seasons["season of 12"] + parts.remainder, series)
    assert np.nanstd(ResidualDisplay.from_estimator(model).standardized) == pytest.approx(
        0.9, abs=0.25
    )
    assert ForecastDisplay.from_estimator(model).times[-12] == np.datetime64("2016-01-01")


def test_given_lags_switch_the_other_parts_off_unless_asked(rng):
    series = monthly(wave(rng))
    off = {"season": None, "power": None, "trend": False, "bounds": None}
    assert_array_equal(fit(series, lags=2).forecast(5), fit(series, lags=2, **off).forecast(5))
    assert "local level" in fit(np.arange(60) + rng.normal(size=60), lags=1, trend=True).summary()
    tuned = Forecaster().set_params(estimator__bandwidth_scale=2).fit(series)
    assert tuned.seasons_ == [12]
    assert tuned.estimator_.bandwidth_scale == 2 or len(tuned.lags_) > 4


def test_exogenous_categories_and_lags_by_column(rng):
    table = pd.DataFrame(
        {"kind": rng.choice(["none", "flyer", "tv"], 212), "price": rng.normal(size=212)}
    )
    truth = (
        wave(rng, 212, 0)
        + table.kind.map({"none": 0, "flyer": 10, "tv": 40})
        - 8 * table.price.shift(2, fill_value=0)
    )
    table["sales"] = truth + rng.normal(size=212)
    model = fit(table[:200], target="sales", exog_lags={"kind": 0, "price": [2]})
    assert_allclose(model.forecast(12, exog=table[["price", "kind"]]), truth[200:], atol=3)
    assert_allclose(model.predict(table[200:]), truth[200:], atol=3)
    with pytest.raises(ValueError, match="lags of each of"):
        fit(table, target="sales", exog_lags={"kind": 0})


@pytest.mark.parametrize("share", [0.02, 0.3])
def test_intermittent_demand_gets_intervals_that_hold_zero(rng, share):
    series = (rng.random(300) < share) * rng.gamma(2, 3, 300)
    X, y = make_lagged(series)
    for model in (KernelAQL(), ResidualVarianceEstimator()):
        assert covered(model.fit(X, y).predict_interval(X), y) > 0.93
    for model in (fit(series), fit(series, lags=1)):
        assert_array_equal(model.forecast_interval(5)[:, 0], 0)
    assert_allclose(model.forecast(5)[1:], series.mean(), rtol=0.1)


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_intermittent_demand_is_forecast_without_bias(rng, share):
    panel = (rng.random((60, 300)) < share) * rng.gamma(2, 3, (60, 300))
    found = [fit(series, n_paths=300).forecast(12)[-1] for series in panel]
    assert np.mean(found) == pytest.approx(panel.mean(), rel=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {"power": 0},
        {"power": "log"},
        {"trend": "yes"},
        {"bounds": (0, 9)},
        {"bounds": 0},
        {"season": [12, 1]},
    ],
    ids=str,
)
def test_bad_settings_are_named(rng, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit(rng.normal(size=40), **options)


def test_quantiles_and_shortfall_match_a_gaussian_autoregression(rng):
    series = lfilter([1], [1, -0.5], rng.normal(size=20_000))
    model = fit(series, estimator=LinearRegression(), lags=1, volatility="constant")
    mean, std = series[-1] * (1 - 0.5**5), np.linalg.norm(np.cumsum(0.5 ** np.arange(5)))
    z, beyond = stats.norm.ppf(0.01), -stats.norm.pdf(stats.norm.ppf(0.01)) / 0.01
    assert_allclose(
        model.forecast_quantiles(5, [0.01], cumulative=True)[-1], mean + z * std, rtol=0.03
    )
    assert_allclose(
        model.forecast_shortfall(5, 0.01, cumulative=True)[-1], mean + beyond * std, rtol=0.04
    )
    new = rng.normal(size=3)
    assert_allclose(model.predict_quantiles(new, [0.01])[:, 0] - model.predict(new), z, rtol=0.03)
    assert_allclose(model.predict_shortfall(new, 0.99) - model.predict(new), -beyond, rtol=0.04)
    assert_allclose(model.forecast_quantiles(3, [0.05, 0.95]), model.forecast_interval(3, 0.9))


def test_a_tail_goes_on_beyond_the_residuals_whatever_the_seed(rng):
    series = rng.standard_t(4, 300)
    found = [
        Forecaster(lags=0, random_state=k)
        .fit(series)
        .forecast_quantiles(10, 0.01, cumulative=True)[-1]
        for k in range(4)
    ]
    assert np.ptp(found) < 0.03 * np.abs(found).mean()
    assert fit(series).predict_quantiles([0.0], 1e-5) < series.min()


@pytest.mark.parametrize("power", [0.0, 0.5])
def test_an_estimates_error_adds_no_bias_on_the_way_back(power):
    scale, std = Scale(power, least=1e-9), 0.2
    nodes, weights = special.roots_hermitenorm(30)
    estimates = scale.unbiased(3 + std * nodes, np.full(30, std**2))
    means = scale.inverse(estimates[:, None] + std * nodes) @ weights / weights.sum()
    truth = np.exp(3) if power == 0 else 1.5**2
    assert np.average(means, weights=weights) == pytest.approx(truth, rel=2e-3)


def test_a_short_random_walk_in_logarithms_is_forecast_without_bias():
    ratios = []
    for seed in range(100):
        changes = 0.12 * np.random.default_rng(seed).normal(size=25)
        for sign in (1, -1):
            series = np.exp(np.cumsum(sign * changes))
            ratios.append(fit(series, power=0).forecast(12)[-1] / series[-1])
    assert np.mean(ratios) == pytest.approx(np.exp(12 * 0.12**2 / 2), rel=0.05)


def test_a_limit_cycle_is_no_season():
    forecaster = fit(make_charn(500, random_state=13).series)
    assert (forecaster.seasons_, forecaster.lags_) == ([], [1, 2])


def test_joint_draws_steady_the_tail_of_a_sum(rng):
    ranks = np.array([joint_ranks(4, 1, 4000, seed)[:, 0] for seed in range(40)])
    assert (np.sort(ranks) == np.arange(4000)).all()
    draws = special.ndtri((ranks + 0.5) / 4000)
    found = np.quantile(draws.sum(axis=1), 0.05, axis=1)
    assert found.mean() == pytest.approx(2 * stats.norm.ppf(0.05), rel=0.01)
    shuffled = np.quantile(rng.permuted(draws, axis=2).sum(axis=1), 0.05, axis=1)
    assert found.std() < 0.75 * shuffled.std()


def test_a_shortfall_is_the_mean_of_the_quantiles_beyond(rng):
    model, new = fit(rng.standard_t(5, 600)), [0.0]
    quantiles = model.predict_quantiles(new, 0.05 * (np.arange(20_000) + 0.5) / 20_000)
    assert_allclose(model.predict_shortfall(new, 0.05), quantiles.mean(), rtol=2e-3)


def test_members_that_disagree_widen_the_law(rng):
    """Two constant forecasts of 0 and 2d, weighted alike, add d² to every variance."""
    model = fit(rng.normal(size=400), volatility="constant", season=None)._model.average

    def variances(d):
        zeros = np.zeros((2, 2))
        two = np.arange(2), np.full(2, 0.5)
        filters = Filters(
            np.array([1]), np.array([0, 2 * d]), zeros[:, :1], zeros, zeros[0], zeros, *two
        )
        noise = replace(model.noise, scales=np.ones(2), describes=np.ones(2, bool))
        both = replace(model, members=[filters], weights=Weights.fixed(two[1]), noise=noise)
        span = Span(np.full(3, np.nan), np.empty((3, 0)), None, None)
        return both.paths(span, joint_ranks(3, 1, 20_000, 0)[:, 0], 0, "simulation")[0].var(axis=0)

    assert_allclose(variances(3.0) - variances(0.0), 9, rtol=0.02)


def test_a_faint_season_is_shrunk(rng):
    clock, errors = np.arange(72), []
    for _ in range(100):
        pattern = 0.3 * rng.normal(size=12)
        values = np.tile(pattern := pattern - pattern.mean(), 6) + rng.normal(size=72)
        means = values.reshape(6, 12).mean(axis=0) - values.mean()
        errors.append([fit_season(values, clock, 12).values[-12:] - pattern, means - pattern])
    shrunk, plain = np.mean(np.square(errors), axis=(0, 2))
    assert shrunk < 0.7 * plain


@pytest.mark.parametrize("power", [0, 0.5])
def test_a_spike_at_the_very_end_widens_the_forecast_but_does_not_raise_it(power, rng):
    y = 200 + rng.normal(size=200)
    y[-1] *= 4
    model = Forecaster(power=power, random_state=0).fit(y)
    assert_allclose(model.forecast(5), 200, rtol=0.01)
    assert_allclose(model.predict([200.0]), 200, rtol=0.01)
    assert np.diff(model.forecast_interval(1)) > 50
