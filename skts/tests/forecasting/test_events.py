"""Holidays, flags, patterns that keep to the calendar, and the direct regression."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from skts import Forecaster, backtest
from skts._forecasting import decompose, origin_of
from skts._forecasting.members.columns import Columns
from skts._forecasting.members.direct import _least_deviations
from skts._forecasting.members.from_past import Past

from ..oracles import covered

DAYS = pd.date_range("2019-01-01", "2023-12-31")
EASTER = pd.to_datetime(["2019-04-21", "2020-04-12", "2021-04-04", "2022-04-17", "2023-04-09"])
CHRISTMAS = DAYS[DAYS.strftime("%m-%d") == "12-25"]


def fit(series, **options):
    return Forecaster(random_state=0, **options).fit(series)


def hours(count):
    return pd.date_range("2023-01-02", periods=count, freq="h")


@pytest.fixture
def shop(rng):
    """Closed at Christmas, busy the day before, and fivefold at Easter."""
    mean = pd.Series(500.0 + 100 * (DAYS.day_of_week > 4), DAYS)
    mean[EASTER] *= 5
    mean[CHRISTMAS] = 0
    mean[CHRISTMAS - pd.Timedelta(days=1)] *= 1.5
    return mean * np.exp(rng.normal(0, 0.03, len(DAYS))), mean


def test_each_named_holiday_and_its_eve_get_their_own_effect(shop):
    sales, mean = shop
    model = fit(sales[:"2022"], holidays={"Easter": EASTER, "Christmas": CHRISTMAS})
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.forecast(365), mean["2023":], rtol=0.08, atol=15)
    bounds = model.forecast_interval(365, 0.9)
    assert bounds.loc["2023-12-25", "upper"] < 100
    assert bounds.loc["2023-04-09", "lower"] > 2400
    assert_allclose(model.predict(sales["2023":]), mean["2023":], rtol=0.08, atol=15)
    assert "Christmas, day -1" in model.summary()
    origin = origin_of(model)
    events = pd.Series(
        decompose(origin.model, origin.reader, origin.verdict).seasons["events"], DAYS[:-365]
    )
    assert (events[EASTER[:-1]] > 0).all()


def test_every_form_of_holidays_gives_one_forecast(shop):
    sales = shop[0][-800:-10]
    forms = CHRISTMAS, [d.date() for d in CHRISTMAS], CHRISTMAS.astype(str).tolist()
    forms += CHRISTMAS.to_numpy(), dict.fromkeys(CHRISTMAS, "Yule"), {"Yule": CHRISTMAS}
    found = [fit(sales, holidays=form, n_paths=200).forecast(10) for form in forms]
    assert found[0]["2023-12-25"] < 100
    assert_allclose(found, [found[0]] * len(forms))


def test_a_country_knows_its_future_holidays(rng):
    pytest.importorskip("holidays")
    is_thanksgiving = (DAYS.month == 11) & (DAYS.day_of_week == 3) & DAYS.day.isin(range(22, 29))
    series = pd.Series(100 - 60 * is_thanksgiving + rng.normal(size=len(DAYS)), DAYS)
    found = fit(series[:"2023-10"], holidays="US").forecast(61)
    assert_allclose(found, 100 - 60 * is_thanksgiving[-61:], atol=4)
    with pytest.raises(ValueError, match="no known country"):
        fit(series, holidays="Narnia")


def test_bad_holidays_are_named(shop, monkeypatch):
    sales = shop[0]
    for holidays, message in [
        (["soon"], "not a date"),
        (3, "country code"),
        (DAYS, "no ordinary days"),
        (["01/02/2020", "03/04/2021", "02/07/2021"], "ambiguous"),
        (pd.DataFrame({"holiday": "x", "ds": EASTER, "lower_window": 1}), "lower_window"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(sales, holidays=holidays)
    with pytest.raises(ValueError, match="regular dates"):
        fit(sales.to_numpy(), holidays=CHRISTMAS)
    with pytest.raises(ValueError, match="holidays"):
        fit(sales, holidays=CHRISTMAS, lags=2)
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises(ImportError, match="pip install holidays"):
        fit(sales, holidays="FR")


@pytest.mark.parametrize("column", ["holiday", "working day"])
def test_a_flag_changes_the_whole_day(rng, column):
    dates = hours(24 * 72)
    is_holiday = np.isin(np.arange(len(dates)) // 24, [10, 31, 52, 71])
    is_working = (dates.day_of_week < 5) & ~is_holiday
    mean = np.where((dates.hour > 7) & (dates.hour < 18) & is_working, 80, 5)
    flag = is_holiday if column == "holiday" else is_working
    table = pd.DataFrame({"y": mean + rng.normal(size=len(dates)), "flag": flag}, dates)
    model = fit(table[:-48], target="y", exog_lags=0)
    assert_allclose(model.forecast(48, exog=table[-48:]), mean[-48:], atol=5)


def test_a_flag_at_the_default_lag_is_pointed_out_only_if_it_acts_at_once(rng):
    flag = rng.random(400) < 0.1
    y = 100 + 50 * flag + rng.normal(0, 3, 400)
    with pytest.warns(UserWarning, match="exog_lags=0"):
        fit(pd.DataFrame({"y": y, "flag": flag}), target="y")
    late = fit(pd.DataFrame({"y": np.roll(y, 1), "flag": flag}), target="y")
    assert float(late.summary().split()[-1]) == pytest.approx(50, rel=0.1)


@pytest.mark.parametrize("form", ["12-25", "03-01", "-25", "last"])
def test_a_peak_keeps_its_date(rng, form):
    dates = pd.date_range("2020-01-01", "2024-12-31")
    is_peak = dates.is_month_end if form == "last" else dates.astype(str).str.endswith(form)
    found = fit(
        pd.Series(500 + 300 * is_peak + rng.normal(0, 10, len(dates)), dates)[:-366]
    ).forecast(366)
    assert_array_equal(found > 620, is_peak[-366:])


def test_a_peak_keeps_its_week_across_years_of_53(rng):
    dates = pd.date_range("2015-01-04", "2023-01-29", freq="W")
    week = dates.isocalendar().week.to_numpy(int)
    series = pd.Series(100 + 200 * (week == 51) + rng.normal(0, 4, len(dates)), dates)
    assert week[-12:][fit(series[:-12]).forecast(12).argmax()] == 51


def test_the_interval_follows_the_hour(rng):
    sun = np.maximum(0, np.sin((np.arange(24 * 90) % 24 - 6) / 12 * np.pi)).round(6)
    series = pd.Series(100 * sun * np.repeat(rng.uniform(0.2, 1, 90), 24), hours(24 * 90))
    bounds = fit(series).forecast_interval(48, 0.9).to_numpy()
    assert bounds[24, 1] < 2
    assert_allclose(bounds[36], [24, 96], atol=18)


def test_heat_may_matter_more_in_the_afternoon(rng):
    dates = hours(24 * 120)
    heat = np.repeat(rng.normal(size=120), 24)
    strength = 5 + 5 * np.sin(2 * np.pi * (dates.hour - 9) / 24)
    y = 100 + 3 * strength + strength * heat + rng.normal(size=len(dates))
    model = fit(pd.DataFrame({"y": y, "heat": heat}, dates), target="y", exog_lags=0)
    hot, mild = (model.forecast(24, exog=np.full((24, 1), v)).to_numpy() for v in (1.0, 0.0))
    assert_allclose(hot - mild, strength[:24], atol=2)


@pytest.fixture
def hourly(rng):
    wave = 10 * np.sin(2 * np.pi * np.arange(2400) / 24)
    return pd.Series(100 + wave + lfilter([1], [1, -0.9], rng.normal(size=2400)), hours(2400))


def test_direct_intervals_cover_and_are_no_wider_than_need_be(hourly):
    found = backtest(
        Forecaster(random_state=0), hourly, steps=24, n_origins=40, refit=False, level=0.8
    )
    assert covered(np.stack([found.lower, found.upper], -1), found.actual) == pytest.approx(
        0.8, abs=0.07
    )
    exact = 2 * 1.2816 * np.sqrt(np.cumsum(0.81 ** np.arange(24)))
    assert_allclose((found.upper - found.lower).mean(axis=0), exact, rtol=0.3)


def test_the_direct_regression_never_looks_ahead(hourly):
    model, new = fit(hourly[:1000]), hourly[1000:1030].copy()
    new.iloc[5] = np.nan
    assert "direct regression" in model.summary()
    predicted = model.predict(new)
    paths = model.sample_paths(40)
    assert_allclose(paths[:, :3], model.sample_paths(3))
    assert 0.5 < np.corrcoef(paths[:, 30], paths[:, 31])[0, 1] < 0.97
    ahead = [model.forecast(1).iloc[0]]
    ahead += [model.update(new[t : t + 1]).forecast(1).iloc[0] for t in range(29)]
    assert_allclose(ahead, predicted)


def test_the_base_is_a_weighted_mean_of_the_same_phase(rng):
    y = rng.normal(size=100)
    columns = Columns(Past(y, 0 * y, np.arange(100)), 7, 14)
    same_phase = y[90 % 7 : 81 : 7]  # step 10 from time 80 is time 90
    expected = np.average(same_phase, weights=0.9 ** np.arange(len(same_phase))[::-1])
    assert columns.rows(np.array([80]), np.array([10]))[0] == pytest.approx(expected)


def test_least_deviations_pass_over_outliers(rng):
    X = rng.normal(size=(1600, 3))
    y = X @ [1, -2, 0] + 0.1 * rng.normal(size=1600) + 30 * (rng.random(1600) < 0.05) * X[:, 0]
    assert_allclose(_least_deviations(X, y)[0], [1, -2, 0], atol=0.06)


def test_a_skewed_seasonal_series_is_forecast_by_its_mean(rng):
    mean = 10 * np.sin(2 * np.pi * np.arange(4824) / 24)
    model = fit(mean[:-24] + rng.exponential(size=4800), season=24)
    assert "direct regression" in model.summary()
    assert np.mean(model.forecast(24) - mean[-24:]) == pytest.approx(
        1, abs=0.12
    )  # the median is 0.69


def test_a_gap_widens_the_direct_interval(hourly):
    before = fit(hourly[:1000]).forecast_variance(1).iloc[0]
    after = fit(hourly[:1000]).update(hourly[1000:1020] * np.nan).forecast_variance(1).iloc[0]
    assert before < 2
    assert after == pytest.approx((1 - 0.81**21) / 0.19, rel=0.3)
