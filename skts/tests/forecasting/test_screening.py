"""What is set aside, what is spared, and what a blemish costs."""

import pickle
import warnings
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from skts import Forecaster, PanelForecaster, backtest
from skts._forecasting.adjustments.breaks import Breaks
from skts._forecasting.adjustments.scale import Scale
from skts._forecasting.chain import Span
from skts._forecasting.screening.blemishes import zero_runs
from skts.plotting import DecompositionDisplay, ResidualDisplay

from ..blemishes import BLEMISHES, DECILES, SHAPES, blemished, pinball, simulated, spared

WEEK = np.array([0, 1, 2, 3, 8, 15, -10.0])


def fit(series, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The value|.* so far from the rest")
        return Forecaster(random_state=0, n_paths=400, **options).fit(series)


def sales(rng, count=500):
    days = pd.date_range("2021-01-04", periods=count)
    return pd.Series(100 + WEEK[days.day_of_week] + 3 * rng.normal(size=count), days)


def error(model, steps=14):
    """The RMSE from the true mean of `sales`."""
    forecast = model.forecast(steps)
    return np.sqrt(np.mean((forecast - 100 - WEEK[forecast.index.day_of_week]) ** 2))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(list(BLEMISHES)), min_size=1, max_size=2, unique=True),
    st.sampled_from(list(SHAPES)),
    st.integers(0, 1000),
)
def test_no_blemish_makes_a_forecast_absurd(names, freq, seed):
    """Beside the deciles of the latest values by phase, which no blemish touches."""
    _, season, steps, n_untouched = SHAPES[freq]
    series = simulated(freq, seed)
    past = blemished(series[:-steps], names, n_untouched, seed)
    table = past.to_numpy()[-(n_untouched // season) * season :].reshape(-1, season)
    means = table.mean(axis=0)
    plain = np.resize(means, steps)[:, None] + 1.2 * np.quantile(table - means, DECILES)
    ours = fit(past).forecast_quantiles(steps, DECILES)
    assert pinball(ours, series[-steps:]) < 3 * pinball(plain, series[-steps:])


CASES = {
    "zeros before a launch": (slice(0, 60), lambda y: 0),
    "a closure": (slice(100, 420), lambda y: 0),
    "a stuck value": (slice(200, 230), lambda y: 101.5),
    "a straight line": (slice(200, 260), lambda y: np.linspace(90, 110, 60)),
    "a likely code": (slice(5, 480, 23), lambda y: -999),
    "stray zeros": (slice(5, 480, 23), lambda y: 0),
    "a very different level": (slice(0, 300), lambda y: 1000 * y),
    "a passing change of level": (slice(300, 400), lambda y: 0.3 * y),
}


@pytest.mark.parametrize("reason", CASES)
def test_a_blemish_is_named_and_counts_as_missing(rng, reason):
    rows, change = CASES[reason]
    y = sales(rng)
    y.iloc[rows] = change(y.iloc[rows])
    is_bad = np.isin(np.arange(len(y)), np.arange(len(y))[rows])
    model = fit(y)
    pd.testing.assert_series_equal(model.set_aside_, pd.Series(is_bad, y.index), check_freq=False)
    first, last = y.index[is_bad][[0, -1]].date
    assert f"Set aside: {reason}" in model.summary()
    assert f"{is_bad.sum()} value(s) from {first} to {last}" in model.summary()
    assert error(model) < 1.5
    by_hand = fit(y.mask(is_bad)[np.argmin(is_bad) :], screen=False)
    assert_allclose(model.forecast_interval(14), by_hand.forecast_interval(14), rtol=0.01)
    assert_array_equal(model.residuals_.isna(), is_bad)
    assert np.abs(model.fitted_values_ - 100).max() < 30


@pytest.mark.parametrize("name", spared(np.random.default_rng(0)))
def test_what_is_no_blemish_is_spared(name):
    for seed in range(2):
        assert not np.any(fit(spared(np.random.default_rng(seed))[name]).set_aside_)


@pytest.mark.parametrize("closed", [slice(20, 100), slice(0, 245)])
def test_a_closure_and_a_change_of_units_are_both_found(rng, closed):
    y = sales(rng)
    y.iloc[:250] *= 1000
    y.iloc[closed] = 0
    assert_array_equal(fit(y).set_aside_, np.arange(500) < 250)


def test_the_chance_of_a_run_of_zeros_is_combinatorial(rng):
    """Three zeros fall together among n values with a chance of 6 / (n (n - 1))."""
    for count, is_found in [(77, False), (78, True)]:
        y = rng.uniform(1, 2, count)
        y[40:43] = 0
        assert bool(zero_runs(y)) == is_found


@pytest.mark.parametrize("code", [-999, -1, 9999, 99999.9, -200, 12345.0])
def test_a_code_gets_a_warning_and_leaves_the_bounds(rng, code):
    y = sales(rng, 120)
    y.iloc[[7, 50, 51, 119]] = code
    with pytest.warns(UserWarning, match=f"{code:.7g} looks like a code"):
        model = Forecaster(bounds=(0, 200)).fit(y)
    assert np.flatnonzero(model.set_aside_).tolist() == [7, 50, 51, 119]
    assert error(model) < 2.5


@pytest.mark.parametrize("options", [{"screen": False}, {"lags": 2}])
def test_the_screen_can_be_off(rng, options):
    y = sales(rng)
    y.iloc[:60] = 0
    model = fit(y, **options)
    assert not model.set_aside_.any()
    assert error(model) < 10
    with pytest.raises(ValueError, match="screen must be"):
        fit(y, screen="yes")


@pytest.mark.parametrize("value", [0.0, 93.5])
def test_a_flat_stretch_is_forecast_to_last_until_it_ends(rng, value):
    y = sales(rng, 520)
    y.iloc[440:490] = value
    model = pickle.loads(pickle.dumps(fit(y[:480])))
    assert not model.set_aside_.any()
    assert f"has been {value:g} since {y.index[440].date()}" in model.summary()
    assert_allclose(model.forecast(28), value, atol=0.1)
    assert error(model.update(y[480:492])) < 2.5
    assert model.set_aside_.sum() == 50


def test_a_closure_is_expected_to_last_as_long_as_an_earlier_one(rng):
    y = sales(rng, 310)
    y.iloc[100:130] = y.iloc[300:] = 0
    found = fit(y).forecast(28)
    assert found[:20].max() < 0.1 and found[20:].min() > 80


@pytest.mark.parametrize("last", [1.0, -1.0])
def test_a_tiny_sale_or_a_refund_does_not_end_a_closure(rng, last):
    y = sales(rng, 200)
    y.iloc[150:] = 0
    y.iloc[-1] = last
    assert fit(y).forecast(14).max() < 1


@pytest.mark.parametrize("n_back", [1, 6])
def test_a_stretch_near_zero_is_set_aside_as_soon_as_it_ends(rng, n_back):
    y = sales(rng, 200)
    y.iloc[-30 - n_back : -n_back] = rng.uniform(0, 0.01, 30)
    model = fit(y)
    assert model.set_aside_.sum() == 30
    assert error(model) < 3


@pytest.mark.parametrize("n_since", [7, 10, 14])
def test_a_fresh_launch_is_not_extrapolated_for_months(rng, n_since):
    y = sales(rng, 200)
    y.iloc[:-n_since] = 0
    model = fit(y)
    assert model.forecast(180).between(50, 200).all()
    assert (model.forecast_interval(180)["upper"] > 100).all()


def test_a_clear_trend_goes_on_beyond_the_length_of_the_series():
    assert_allclose(fit(np.arange(20.0) + 5).forecast(60), np.arange(25, 85), rtol=0.02)


def test_a_reopening_does_not_decide_the_score(rng):
    y = sales(rng, 360)
    model = fit(y[:300])
    closed = y[300:].copy()
    closed.iloc[20:30] = 0
    assert model.score(closed) == pytest.approx(model.score(y[300:]), abs=0.2)


def test_a_prediction_does_not_depend_on_later_values(rng):
    y = 100 + 3 * rng.normal(size=80)
    y[[55, 68, 69, 70, 71]] = 0
    model = fit(y[:50])
    whole = model.predict(y[50:])
    for stop in range(69, 75):
        assert_allclose(model.predict(y[50:stop]), whole[: stop - 50])


def test_a_peak_every_fortnight_is_learnt(rng):
    y = sales(rng, 196)
    y.iloc[3::14] = rng.normal(1000, 10, 14)
    assert_allclose(fit(y[:-14]).forecast(14), y[-14:], rtol=0.2)


def test_a_price_of_zero_does_not_explain_a_launch(rng):
    table = pd.DataFrame({"y": sales(rng, 200), "price": rng.uniform(4, 6, 200)})
    table.iloc[:60] = 0
    assert fit(table, target="y", exog_lags=0).set_aside_.sum() == 60


def test_a_closure_with_a_flag_or_a_holiday_is_learnt(rng):
    y = sales(rng, 330)
    is_closed = np.isin(np.arange(330) // 10, [5, 20, 32])
    y[is_closed] = 0
    table = pd.DataFrame({"y": y, "closed": is_closed})
    flagged = fit(table[:310], target="y", exog_lags=0)
    dated = fit(y[:310], holidays=y.index[is_closed])
    assert fit(y[:310]).set_aside_.sum() == 20
    for model, exog in [(flagged, table[310:]), (dated, None)]:
        assert not model.set_aside_.any()
        assert_allclose(model.forecast(20, exog=exog), y[310:], atol=12)


@pytest.mark.filterwarnings("ignore:The value")
@pytest.mark.parametrize("count", [150, 400])
def test_update_and_predict_screen_without_looking_ahead(rng, count):
    y = sales(rng, count + 70)
    new = y[count:].copy()
    new.iloc[[3, 9, 60]] = -999
    new.iloc[15:27] = 0
    new.iloc[35:50] = 97.0
    whole = fit(y[:count])
    stepwise = deepcopy(whole)
    ahead = []
    for t in range(len(new)):
        ahead.append(stepwise.forecast(1).iloc[0])
        stepwise.update(new[t : t + 1])
    assert_allclose(whole.predict(new), ahead, rtol=1e-6, atol=1e-6)
    assert ahead[15] > 80 and ahead[26] < 1 and ahead[28] > 80
    whole.update(new)
    assert_allclose(whole.forecast_interval(7), stepwise.forecast_interval(7), rtol=1e-6)
    assert_array_equal(whole.set_aside_, fit(pd.concat([y[:count], new])).set_aside_)
    assert whole.set_aside_.sum() == 30
    assert error(whole) < 2


def test_a_launch_after_the_fit_is_followed(rng):
    y = sales(rng, 200)
    y.iloc[:120] = 0
    model = fit(y[:100]).update(y[100:])
    assert model.set_aside_.sum() == 120
    assert error(model) < 2


@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_screens_what_each_origin_knew(rng, refit):
    y = sales(rng, 200)
    y.iloc[140:165] = 0
    found = backtest(Forecaster(random_state=0), y, steps=10, n_origins=7, refit=refit)
    assert_allclose(found.forecast.mean(axis=1), [102, 102, 0, 0, 102, 102, 102], atol=4)


def panel(rng):
    months = pd.date_range("2018", periods=72, freq="MS")
    season = 100 + 20 * np.sin(2 * np.pi * months.month.to_numpy() / 12)
    return pd.DataFrame(season[:, None] + 3 * rng.normal(size=(72, 5)), months, list("abcde"))


def test_a_panel_lends_to_a_launch_and_totals_a_stuck_meter(rng):
    table = panel(rng)
    past = table[:60].copy()
    past.iloc[:50, 0] = 0
    past.iloc[10:35, 1] = 88.0
    model = PanelForecaster().fit(past)
    assert model.pooled_ == ["a"]
    assert_allclose(model.forecast(12), table[60:], atol=13)
    assert_allclose(model.forecast_total(12), np.c_[table[60:].sum(axis=1)] * [1, 1, 1], rtol=0.12)
    assert [line.split()[-1] for line in model.summary().splitlines()[2:5]] == ["50", "25", "0"]


@pytest.mark.filterwarnings("ignore:.*looks like a code")
def test_a_backtest_screens_the_donors_as_they_were(rng):
    """Four equal values are ordinary; that they went on to be stuck is not known yet."""
    table = panel(rng)
    table.iloc[:50, 0] = 0
    table.iloc[[5, 17, 30], 1:] = -999
    table.iloc[56:60, 1:] = 90.0
    stuck = table.copy()
    stuck.iloc[60:, 1:] = 90.0
    first, second = (backtest(PanelForecaster(), t, steps=12, n_origins=1) for t in (table, stuck))
    assert_array_equal(first.forecast, second.forecast)
    assert_allclose(
        first.forecast[0, 0], PanelForecaster().fit(table[:60]).forecast(12)["a"], rtol=0.01
    )


def test_the_displays_show_what_was_set_aside(rng):
    y = sales(rng, 200)
    y.iloc[50:80] = 0
    model = fit(y, power=None)
    parts = DecompositionDisplay.from_estimator(model)
    assert_array_equal(parts.set_aside, model.set_aside_)
    assert_array_equal(np.isnan(parts.remainder), model.set_aside_)
    assert np.abs(parts.trend - 102.7).max() < 5
    assert len(parts.axes_[0].collections) == 1
    assert np.isnan(ResidualDisplay.from_estimator(model).standardized[50:80]).all()


def test_a_coarse_sensor_may_still_stick(rng):
    y = np.round(20 + 3 * lfilter([1], [1, -0.9], rng.normal(size=2000)))
    y[700:1000] = 21.0
    assert 300 <= fit(y).set_aside_.sum() < 305


def test_many_closures_of_a_shop_that_is_mostly_open_are_set_aside(rng):
    y = sales(rng, 400)
    for start in 50, 120, 200, 251, 290, 393:
        y.iloc[start : start + 6] = 0
    model = fit(y)
    assert_array_equal(model.set_aside_, y == 0)
    assert error(model) < 1.5


def test_nights_stay_at_zero_after_a_closure(rng):
    hours = pd.date_range("2023-01-02", periods=912, freq="h")
    y = pd.Series(rng.normal(100, 5, 912), hours).where(hours.hour.isin(range(7, 20)), 0)
    y.iloc[-72:-24] = 0
    found = fit(y).forecast(48)
    assert found[found.index.hour < 7].max() < 0.6


@pytest.mark.parametrize("stored", [lambda y: y.round(2), lambda y: y.astype("float32")])
def test_a_filled_gap_is_found_after_rounding(rng, stored):
    y = sales(rng, 400)
    y.iloc[350:398] = np.nan
    model = fit(stored(y.interpolate()))
    assert_array_equal(np.flatnonzero(model.set_aside_), np.arange(349, 399))
    assert error(model) < 1.5


def test_a_stuck_value_may_come_loose(rng):
    y = sales(rng, 400)
    y.iloc[-20:] = 93.5
    stuck, free = (fit(v, power=None).sample_paths(61, 4000) for v in (y, y.mask(y == 93.5)))
    shares = stuck.var(axis=0) / free.var(axis=0)
    assert_allclose(shares[[0, 20, 60]], [0, 20 / 40, 60 / 80], atol=0.06)


@pytest.mark.parametrize("n_fitted", [100, 300])
def test_a_code_in_an_exogenous_column_counts_as_missing(rng, n_fitted):
    table = sales(rng, 300).to_frame("y").assign(x=rng.normal(size=300))
    table["y"] += 10 * table["x"].shift(fill_value=0)
    table.iloc[[120, 200, 299], 1] = -999
    found = []
    for each in table, table.replace(-999, np.nan):
        model = fit(each[:n_fitted], target="y")
        if n_fitted < 300:
            with warnings.catch_warnings(action="ignore"):
                model.update(each[n_fitted:])
        found.append(model.forecast_interval(1))
    assert_allclose(*found, rtol=1e-3)
    model = fit(table, target="y")
    assert_allclose(*(model.forecast(2, exog=[[x], [0.0]]) for x in (-999.0, np.nan)))
    with pytest.warns(UserWarning, match="-999 looks like a code"):
        assert "(-999) in x" in Forecaster(target="y").fit(table).summary()


def test_a_few_runaway_paths_do_not_move_the_mean_of_a_short_series():
    y = [111, 72, 73, 105, 102, 150, 108, 117, 88, 89, 84, 92, 103, 165]
    found = Forecaster(random_state=0).fit(y).forecast(180)
    assert_allclose(found[27:], found[13], rtol=0.1)


def test_the_logarithm_ends_soon_above_the_values_of_a_long_level_series(rng):
    """The floor of the values doubles, but their peaks do not grow."""
    y = np.maximum(np.exp(rng.normal(size=5000)), np.repeat([1.0, 2.0], 2500))
    scale = Scale.fit(y, 0, 1)
    assert y.max() < scale.most * scale.unit < 1.5 * y.max()


def test_shifts_that_wear_off_do_not_add_up(rng):
    """After the fit, the series drops every day and creeps back; then it is missing for a day."""
    y = pd.Series(
        np.cumsum(rng.normal(0, 0.1, 2000)), pd.date_range("2023", periods=2000, freq="h")
    )
    y -= y.rolling(48, min_periods=1).mean()
    y.iloc[1000:] -= 8 * np.maximum(1 - np.arange(1000) % 24 / 20, 0)
    y.iloc[-24:] = np.nan
    assert fit(y[:1000]).update(y[1000:]).forecast(24).between(-20, 20).all()


@pytest.mark.parametrize("end", ["2022-08-20", "2022-09-10"])
def test_a_yearly_closure_is_set_aside_until_its_season_can_be_learnt(rng, end):
    y = sales(rng, 700)
    y[y.index.month == 8] = 0
    assert fit(y[:end]).forecast(60)[-30:].between(80, 125).all()


def test_a_negative_code_near_a_wide_range_is_found(rng):
    y = pd.Series(rng.gamma(2, 150, 3000).round(), pd.date_range("2023", periods=3000, freq="h"))
    is_code = (y.index.hour == 4) | (np.arange(3000) // 100 % 10 == 9)
    assert_array_equal(fit(y.mask(is_code, -200)).set_aside_, is_code)


def test_a_price_of_nines_is_no_code(rng):
    is_offer = rng.random(400) < 0.05
    price = np.where(is_offer, 9.99, rng.normal(15, 0.2, 400).round(2))
    table = (sales(rng, 400) + 60 * is_offer).to_frame("y").assign(price=price)
    assert "aside" not in fit(table, target="y", exog_lags=0).summary() + fit(price).summary()


def test_two_zeros_at_the_end_are_stray(rng):
    y = sales(rng)
    y.iloc[-2:] = 0
    assert error(fit(y)) < 1.5


def test_a_window_with_nothing_to_score_is_refused(rng):
    y = sales(rng, 311)
    y.iloc[300:310] = 0
    with pytest.raises(ValueError, match="nothing to score"):
        fit(y[:300]).score(y[300:])


def test_a_given_season_waits_for_two_cycles_after_a_launch(rng):
    y = sales(rng, 200)
    y.iloc[:-9] = 0
    with pytest.warns(UserWarning, match="after screening for season=7"):
        assert fit(y, season=7).forecast(7).between(60, 140).all()


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_change_of_units_after_the_fit_brings_a_refit(rng, factor):
    y = sales(rng, 360)
    y.iloc[300:] *= factor
    model = fit(y[:250]).update(y[250:330]).update(y[330:])
    assert_allclose(model.forecast_interval(14), fit(y).forecast_interval(14))
    assert_allclose(fit(y[:250]).predict(y[250:])[-30:], y[-30:], rtol=0.3)


def test_a_fit_inside_a_filled_gap_does_not_outlive_it():
    y = pd.Series(np.random.default_rng(11).normal(100, 4, 258), pd.date_range("2019", periods=258))
    y.iloc[30:230] = np.nan
    y = y.interpolate()
    assert fit(y[:-50]).predict(y[-50:]).between(80, 120).all()
    assert fit(y[:-50]).update(y[-50:]).forecast(14).between(90, 110).all()


def test_a_very_long_gap_at_the_end_does_not_inflate_the_mean(rng):
    y = np.exp(4 + lfilter([0.4], [1, -0.9], rng.normal(size=900)))
    assert (fit(np.append(y, np.full(8000, np.nan))).forecast(14) < 3 * y.mean()).all()


def test_a_gap_leaves_no_more_doubt_than_two_unrelated_values_would(rng):
    """A level that wanders quickly, but between two walls."""
    y = np.abs(np.cumsum(rng.normal(size=3000)) % 20 - 10)
    model = fit(np.append(y, np.full(2000, np.nan)), power=None, bounds=None, trend=True)
    filters = model._model.average.members[0]
    walk = replace(filters, slopes=np.eye(1, len(filters.lags)).repeat(len(filters.shares), 0))
    assert walk.doubt == pytest.approx(2 * y.var() / np.diff(y).var(), rel=0.1)


def test_in_the_fit_every_shift_counts(rng):
    """The members are fitted to what is left, however far that has drifted from the values."""
    y = rng.normal(0, 0.1, 3000) - 8 * np.maximum(1 - (np.arange(3000) + 200) % 250 / 40, 0)
    span = Span(y, np.empty((3000, 0)), None, None)
    breaks = Breaks(limit=2.0, slope=1.0).within(span)
    assert breaks.follow(span)[1].level == pytest.approx(-8 * 12, rel=0.1)
