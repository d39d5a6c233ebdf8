import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_validate
from statsmodels.tsa.ar_model import AutoReg

from skts import (
    AdditiveIVRegressor,
    Forecaster,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
    make_lagged,
    select_lags,
)
from skts.datasets import load_sunspots, make_arch, make_charn, make_logistic_map, make_sine
from skts.metrics import qlike, qlike_scorer

from ..oracles import covered

STRATEGIES = ["simulation", "recursive", "direct", "multistage"]


def linear(rng, n=300):
    return lfilter([1], [1, -0.6, 0.3], rng.normal(size=n))


def garch(rng, n):
    variances, values = [1.0], []
    for shock in rng.normal(size=n):
        values.append(variances[-1] ** 0.5 * shock)
        variances.append(0.02 + 0.1 * values[-1] ** 2 + 0.88 * variances[-1])
    return np.array(values), np.array(variances[:-1])


@pytest.mark.parametrize("strategy", ["simulation", "recursive"])
def test_a_linear_model_matches_statsmodels(rng, strategy):
    series = 5 + linear(rng, 1000)
    ours = Forecaster(
        LinearRegression(), lags=[1, 2, 5], strategy=strategy, volatility="constant", random_state=0
    )
    peer = AutoReg(series, [1, 2, 5]).fit().get_prediction(1000, 1007)
    assert_allclose(ours.fit(series).forecast(8), peer.predicted_mean, atol=1e-9)
    assert_allclose(ours.forecast_variance(8), peer.var_pred_mean, rtol=0.08)
    assert_allclose(ours.forecast_interval(8, 0.9), peer.conf_int(0.1), atol=0.15)


def test_direct_is_one_regression_per_step(rng):
    series = linear(rng)
    fits = [LinearRegression().fit(*make_lagged(series, 2, horizon=k)) for k in (1, 2, 3)]
    forecaster = Forecaster(LinearRegression(), lags=2, strategy="direct").fit(series)
    assert_allclose(forecaster.forecast(3), [fit.predict([series[:-3:-1]])[0] for fit in fits])
    assert_allclose(forecaster.sample_paths(3).mean(axis=0), forecaster.forecast(3))


def test_additive_multistage_is_kim_and_lintons_predictor(rng):
    series, model = linear(rng), AdditiveIVRegressor(0.8, backfit=0)
    X, y = make_lagged(series, 2)
    smoothed = model.fit(X, y).predict(X)
    expected = model.fit(X[:-2], smoothed[2:]).predict([series[:-3:-1]])
    assert_allclose(
        Forecaster(model, lags=2, strategy="multistage").fit(series).forecast(3)[2], expected
    )


def test_simulation_avoids_the_bias_of_iterating_the_mean():
    data = make_logistic_map(1500, horizon=3, random_state=0)
    errors = []
    for strategy in ("simulation", "recursive"):
        forecaster = Forecaster(lags=1, strategy=strategy, n_paths=300, random_state=0).fit(
            data.series[:1470]
        )
        forecasts = [forecaster.update([value]).forecast(3)[2] for value in data.series[1470:]]
        errors.append(np.mean((forecasts - data.mean(data.series[1470:])) ** 2))
    assert errors[0] < errors[1]


def test_volatility_is_chosen_from_the_data(rng):
    series = {
        "constant": linear(rng, 1000),
        "lags": make_arch(1500, random_state=0).series,
        "memory": garch(rng, 1500)[0],
    }
    assert {
        kind: Forecaster(lags=1).fit(values).volatility_ for kind, values in series.items()
    } == {kind: kind for kind in series}


def test_volatility_may_be_a_variance_estimator():
    series, volatility = make_arch(random_state=0).series, ResidualVarianceEstimator(0.5)
    forecaster = Forecaster(lags=1, volatility=volatility).fit(series)
    assert not hasattr(volatility, "bandwidth_")
    assert_allclose(
        forecaster.forecast_variance(), volatility.fit(*make_lagged(series)).predict([series[-1:]])
    )


def test_memory_comes_close_to_the_true_garch_variance(rng):
    values, variances = garch(rng, 4000)
    forecaster = Forecaster(lags=1, volatility="memory", random_state=0).fit(values[:3000])
    assert (
        qlike(values[3000:], forecaster.predict_variance(values[3000:]))
        < qlike(values[3000:], variances[3000:]) + 0.02
    )
    after_a_storm = forecaster.update([5.0, -5, 5, -5]).forecast_variance(60)
    assert after_a_storm[0] > after_a_storm[-1] > variances.mean()


@pytest.mark.parametrize("volatility", ["constant", "lags", "memory"])
def test_no_look_ahead_and_updates_agree(volatility):
    series = make_arch(340, random_state=1).series
    forecaster = Forecaster(lags=2, volatility=volatility, season=3).fit(series[:300])
    new, changed = series[300:].copy(), series[300:].copy()
    new[5] = changed[5] = np.nan
    changed[20:] += 7
    for method in (forecaster.predict, forecaster.predict_variance):
        assert_allclose(method(changed)[:21], method(new)[:21], rtol=1e-9)
    mean, variance = forecaster.predict(new)[10], forecaster.predict_variance(new)[10]
    forecaster.update(new[:4]).update(new[4:10])
    assert_allclose(
        [forecaster.forecast()[0], forecaster.forecast_variance()[0]], [mean, variance], rtol=1e-7
    )


def test_intervals_cover_at_every_step():
    intervals, futures = [], []
    for seed in range(4):
        series = make_charn(800, model=2, random_state=seed).series
        forecaster = Forecaster(lags=2, n_paths=200, random_state=seed).fit(series[:500])
        for future in series[500:].reshape(-1, 10):
            intervals.append(forecaster.forecast_interval(10, 0.9))
            futures.append(future)
            forecaster.update(future)
    assert covered(np.array(intervals), np.array(futures)) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("criterion", ["cv", "cafpe"])
def test_select_lags(rng, criterion):
    found = [
        select_lags(make_sine(random_state=seed).series, 5, criterion=criterion)
        for seed in range(10)
    ]
    assert found.count([2]) >= 8
    assert select_lags(linear(rng, 1000), 5, criterion=criterion) == [1, 2]
    assert select_lags(np.ones(50), criterion=criterion) == [1]


def test_seasons_and_trends(rng):
    pattern = 3 * rng.normal(size=12)
    truth = np.tile(pattern, 16) + 0.2 * np.arange(192)
    forecast = Forecaster(season=12).fit(truth[:175] + 0.3 * rng.normal(size=175)).forecast(17)
    assert_allclose(forecast, truth[175:], atol=0.7)
    assert 20 in select_lags(
        lfilter([1], np.r_[1, np.zeros(19), -0.8], rng.normal(size=400)), season=20
    )


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("lag", [0, 1])
def test_exogenous_columns(rng, library, lag):
    price = rng.normal(size=304)
    sales = lfilter([0] * lag + [2], [1, -0.5], price) + 0.01 * rng.normal(size=304)
    table = library.DataFrame({"price": price, "sales": sales})
    forecaster = Forecaster(lags=1, target="sales", exog_lags=[lag]).fit(table[:300])
    assert_allclose(forecaster.forecast(4, exog=table[300:][["price"]]), sales[300:], atol=0.06)
    assert_allclose(forecaster.predict(table[300:][["sales", "price"]]), sales[300:], atol=0.06)
    with pytest.raises(ValueError, match=r"future values of \['price'\]"):
        forecaster.forecast(4)
    with pytest.raises(ValueError, match="target="):
        Forecaster().fit(table)


def test_grid_search_tunes_lags_and_the_inner_bandwidth():
    series = make_sine(500, random_state=0).series
    series[400] = np.nan
    grid = {"lags": [[1], [2]], "estimator__bandwidth_scale": [1, 30]}
    search = GridSearchCV(Forecaster(LocalLinearRegressor()), grid, cv=TimeSeriesSplit(3)).fit(
        series
    )
    assert search.best_params_ == {"lags": [2], "estimator__bandwidth_scale": 1}


def test_a_seed_reaches_a_nested_estimator(rng):
    series = linear(rng, 100)
    first, second = (
        Forecaster(RandomForestRegressor(3), lags=2, random_state=1).fit(series).sample_paths(3, 50)
        for _ in range(2)
    )
    assert_array_equal(first, second)
    assert len(np.unique(first, axis=0)) == 50


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("series", "expected"),
    [(np.full(40, 3.0), [3, 3]), (np.arange(40), [40, 41]), ([1, 2] * 30, [1, 2])],
)
def test_exact_series(strategy, series, expected):
    forecaster = Forecaster(strategy=strategy).fit(series)
    assert_allclose(forecaster.forecast(2), expected, atol=1e-6)
    assert (forecaster.forecast_variance(2) > 0).all()


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1.7e9)])
@pytest.mark.parametrize("volatility", ["auto", "memory"])
def test_units_do_not_matter(scale, shift, volatility):
    series, forecaster = (
        make_charn(model=2, random_state=0).series,
        Forecaster(volatility=volatility, random_state=0),
    )
    expected = forecaster.fit(series).forecast_interval(4)
    assert_allclose(
        (forecaster.fit(series * scale + shift).forecast_interval(4) - shift) / scale,
        expected,
        atol=1e-4,
    )


def test_a_spike_barely_matters_and_growth_does_not_explode(rng):
    series = linear(rng)
    clean = Forecaster(random_state=0).fit(series).forecast_interval(3)
    series[100] = 1e6
    with pytest.warns(UserWarning, match="left out"):
        assert_allclose(
            Forecaster(random_state=0).fit(series).forecast_interval(3), clean, atol=0.3
        )
    growth = lfilter([1], [1, -1.1], 1 + 0.1 * rng.normal(size=50))
    assert np.abs(Forecaster(lags=1).fit(growth).sample_paths(50)).max() < 15 * growth.max()
    # The default finds the logarithm, and follows the true path.
    truth = (growth[-1] + 10) * 1.1**50 - 10
    assert 0.5 < Forecaster(random_state=0).fit(growth).forecast(50)[-1] / truth < 1.2


@pytest.mark.parametrize("length", [3, 5, 8, 20])
def test_short_series(rng, length):
    assert np.isfinite(Forecaster().fit(rng.normal(size=length)).forecast_interval(3)).all()


@pytest.mark.parametrize(
    ("options", "series", "message"),
    [
        ({"lags": 5}, [1.0, 2, 3], "length 3"),
        ({}, [1.0], "length 1"),
        ({}, [np.nan] * 9, "length 9"),
        ({"lags": "all"}, np.arange(30), "lags"),
        ({"season": 12}, np.arange(15), "season=12"),
        ({"strategy": "naive"}, np.arange(30), "strategy"),
        ({"volatility": "garch"}, np.arange(30), "volatility"),
        ({"target": "price"}, np.ones((30, 2)), "target"),
        ({}, pd.Series([1, 2, 3], pd.to_datetime(["2020", "2021", "2021"])), "duplicate date"),
        ({"target": "v"}, pd.DataFrame({"v": [1, 2], "note": ["a", "b"]}), "'note'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(rng, options, series, message):
    forecaster = Forecaster(lags=1).fit(linear(rng, 40))
    before = forecaster.predict([1.0, 2.0])
    with pytest.raises(ValueError, match=message):
        forecaster.set_params(**{"lags": "auto", **options}).fit(series)
    assert_array_equal(forecaster.predict([1.0, 2.0]), before)


@pytest.mark.parametrize(
    ("lags", "estimator", "n_rows"), [(3, None, 100), (2, None, 298), (3, LinearRegression(), 297)]
)
def test_only_the_quadratic_default_keeps_to_the_latest_rows(
    rng, monkeypatch, lags, estimator, n_rows
):
    monkeypatch.setattr("skts._forecasting.members.mean._MOST_QUADRATIC_ROWS", 100)
    series = linear(rng)
    X, y = make_lagged(series, lags)
    expected = clone(estimator or LocalLinearRegressor()).fit(X[-n_rows:], y[-n_rows:])
    forecaster = Forecaster(estimator, lags=lags).fit(series)
    assert_allclose(forecaster.estimator_.predict(X), expected.predict(X))


def test_scorers_other_than_the_likelihood(rng):
    series, forecaster = linear(rng, 150), Forecaster(lags=2, volatility="lags")
    scoring = {"error": "neg_mean_squared_error", "qlike": qlike_scorer}
    split = [(np.arange(100), np.arange(100, 150))]
    scores = cross_validate(forecaster, series, series, cv=split, scoring=scoring)
    past, new = np.split(series, [100])
    mean, variance = forecaster.fit(past).predict(new), forecaster.predict_variance(new)
    assert_allclose(-scores["test_error"], np.mean((new - mean) ** 2))
    assert_allclose(-scores["test_qlike"], qlike(new, variance, mean=mean))
    with pytest.raises(ValueError, match="use a regressor"):
        forecaster.fit(*make_lagged(series))


def test_a_variance_estimator_is_no_mean(rng):
    variance, series = ResidualVarianceEstimator(), linear(rng, 40)
    with pytest.raises(ValueError, match="estimator must predict a mean"):
        Forecaster(variance).fit(series)
    with pytest.raises(ValueError, match="mean_estimator must predict a mean"):
        ResidualVarianceEstimator(mean_estimator=variance).fit(*make_lagged(series))


def test_spelling_out_the_default_changes_nothing():
    series, model = load_sunspots().data, Forecaster(random_state=0)
    nested = clone(clone(model).set_params(estimator__bandwidth_scale=1.0))
    assert_array_equal(nested.fit(series).forecast(3), model.fit(series).forecast(3))


@pytest.mark.parametrize("tail", [[np.nan, 6, -6, 6, -6, 6], [0, 0, 0, 0, 0, 0, 0, 0], [150, 0.1]])
def test_fit_and_update_leave_the_memory_alike(rng, tail):
    """After a gap, among copies of a row, and at a leverage point."""
    values = garch(rng, 1500)[0]
    model = Forecaster(lags=5, volatility="memory", random_state=0)
    updated = model.fit(values).update(tail)._model.average.noise.volatility.squares
    assert_allclose(
        model.fit(np.append(values, tail))._model.average.noise.volatility.squares,
        updated,
        rtol=0.3,
        atol=0.01,
    )


def test_an_absurd_value_stays_out_of_the_memory(rng):
    model = Forecaster(lags=1, volatility="memory", random_state=0).fit(garch(rng, 500)[0])
    assert model.update([1e8, 0.1, 0.2, 0.1]).forecast_variance() < 5


@pytest.mark.parametrize("volatility", ["constant", "lags"])
def test_equal_rows_all_count(rng, volatility):
    series = np.r_[rng.normal(size=200), np.zeros(200)]
    model = Forecaster(LinearRegression(), lags=1, volatility=volatility, random_state=0)
    jittered = clone(model).fit(series + 1e-9 * rng.normal(size=400))
    widths = [np.diff(fit.forecast_interval(1, 0.4)) for fit in (model.fit(series), jittered)]
    assert max(widths) < 0.1  # half of the errors are zero
    if volatility == "constant":
        assert_allclose(model.forecast_variance(), jittered.forecast_variance(), rtol=0.02)


def test_direct_needs_no_future_of_a_lagged_column(rng):
    price = rng.normal(size=600)
    table = np.column_stack([np.roll(2 * price, 1) + 0.5 * rng.normal(size=600), price])
    model = Forecaster(LinearRegression(), lags=1, target=0, strategy="direct").fit(table)
    X, y = make_lagged(table[:, 0], horizon=2, exog=price)
    assert_allclose(model.forecast(2)[1], LinearRegression().fit(X, y).predict(table[-1:]))
    assert_allclose(model.forecast_variance(2), [0.25, 4.25], rtol=0.2)
    with pytest.raises(ValueError, match="would ignore the future values"):
        model.forecast(2, exog=[0.0, 0.0])


def test_direct_leaves_out_the_targets_that_share_a_shock():
    series = lfilter([1], [1, -0.97], np.random.default_rng(3).normal(size=150))
    X, y = make_lagged(series, 2, horizon=8)
    with_gap, without = (
        LocalLinearRegressor(cv_gap=gap).fit(X, y).predict([series[:-3:-1]]) for gap in (7, 0)
    )
    model = Forecaster(LocalLinearRegressor(), lags=2, strategy="direct").fit(series)
    assert abs(with_gap - without) > 0.01
    assert_allclose(model.forecast(8)[-1], with_gap)


def test_a_volatility_with_its_own_mean_is_refused_by_its_method(rng):
    with pytest.raises(ValueError, match=r"^method='direct' fits a mean of its own"):
        Forecaster(lags=1, volatility=ResidualVarianceEstimator(method="direct")).fit(linear(rng))


def test_no_seed_means_numpys_global_state(rng):
    series, paths = linear(rng, 50), []
    for _ in range(2):
        np.random.seed(0)  # noqa: NPY002
        paths.append(Forecaster(lags=1).fit(series).sample_paths(2, 5))
    assert_array_equal(*paths)


@pytest.mark.parametrize("seed", range(3))
def test_select_lags_adds_none_to_mend_a_smoothers_bias(seed):
    assert select_lags(make_charn(500, random_state=seed).series, 4) == [1, 2]
