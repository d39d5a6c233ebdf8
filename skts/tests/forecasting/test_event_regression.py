"""One regression for holidays, flags and named events."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar

from skts import Forecaster, PanelForecaster, backtest
from skts._forecasting.events.baseline import _means
from skts._forecasting.events.random_effects import Terms
from skts._series.event_names import base_of, parts_of

from .random_events import N_AHEAD, forecast_by, random_sales

DAYS = pd.date_range("2020-01-06", periods=1099)  # Monday to Sunday
WEEK = pd.date_range(DAYS[-1], periods=8)[1:]
FAIRS = pd.to_datetime(["2020-05-14", "2021-05-20", "2022-05-17", "2023-01-12"])


@pytest.fixture
def sales(rng):
    return pd.Series(500 + 200 * (DAYS.day_of_week > 4) + rng.normal(0, 10, len(DAYS)), DAYS)


def fit(series, **options):
    return Forecaster(random_state=0, **options).fit(series)


def with_columns(y, **columns):
    return fit(pd.DataFrame({"y": y, **columns}), target="y", exog_lags=0)


def ahead(model, **columns):
    return model.forecast(7, exog=pd.DataFrame(columns, WEEK)).to_numpy()


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["holidays", "flags", "text"]))
def test_random_events_are_forecast_within_a_few_standard_errors(seed, route):
    sales, mean, std, flags = random_sales(seed)
    forecast, stds, _ = forecast_by(route, sales, flags)
    assert np.max(np.abs(forecast - mean[-N_AHEAD:]) / stds) < 3.5
    assert stds.median() < 1.6 * std


def test_the_three_routes_agree_and_the_order_of_columns_decides_nothing():
    sales, _, std, flags = next(
        found for seed in range(99) if (found := random_sales(seed))[3].shape[1] == 3
    )
    by_flags = forecast_by("flags", sales, flags)[0]
    assert_allclose(forecast_by("flags", sales, flags.iloc[:, ::-1])[0], by_flags, rtol=1e-6)
    by_text = forecast_by("text", sales, flags)[0]
    assert_allclose(forecast_by("holidays", sales, flags)[0], by_text, rtol=1e-3)
    assert np.abs(by_text - by_flags).median() < 0.2 * std


@pytest.mark.parametrize("share", [0.03, 0.4])
def test_an_effect_is_that_of_least_squares(rng, sales, share):
    promotion = rng.random(len(DAYS)) < share
    price = 10 - 2 * promotion + rng.normal(size=len(DAYS))
    y = sales + 80 * promotion - 20 * price
    X = np.column_stack([promotion, price, np.eye(7)[DAYS.day_of_week]])
    expected = np.linalg.lstsq(X, y)[0]
    model = with_columns(y, promotion=promotion, price=price)
    on, off, dear = (ahead(model, promotion=k, price=p) for k, p in [(1, 9), (0, 9), (0, 10)])
    assert_allclose([np.mean(on - off), np.mean(dear - off)], expected[:2], atol=3)


def test_events_that_multiply_do_so_in_turn_and_a_closure_overrules_them(rng, sales):
    a, b, closed = rng.random((3, len(DAYS))) < 0.04
    b &= ~a
    model = with_columns(sales * 1.5**a * 2.0**b * ~closed, a=a, b=b, closed=closed)
    assert_allclose(ahead(model, a=1, b=1, closed=0), [1500] * 5 + [2100] * 2, rtol=0.05)
    assert_allclose(ahead(model, a=1, b=1, closed=1), 0, atol=1e-6)


@pytest.mark.parametrize("factor", [0.5, 3.0])
def test_an_event_carries_the_ordinary_variance_as_far_as_the_value(rng, factor):
    walk = pd.Series(1000 + np.cumsum(rng.normal(0, 10, len(DAYS))), DAYS)
    is_on = rng.random(len(DAYS)) < 0.08
    model = with_columns(walk * factor**is_on, on=is_on)
    on, off = (model.forecast_variance(60, exog=np.full((60, 1), k)).iloc[-1] for k in (1, 0))
    assert np.sqrt(on / off) == pytest.approx(factor, rel=0.15)


def test_an_event_has_its_own_noise(rng, sales):
    is_on = rng.random(len(DAYS)) < 0.08
    model = with_columns(sales + is_on * rng.normal(100, 40, len(DAYS)), on=is_on)
    variances = model.forecast_variance(2, exog=np.array([[1.0], [0.0]]))
    assert_allclose(variances**0.5, [np.hypot(10, 40), 10], rtol=0.2)


def test_an_effect_that_was_seen_once_is_in_doubt(sales):
    model = with_columns(sales + 100 * (FAIRS[1] == DAYS), on=FAIRS[1] == DAYS)
    stds = model.forecast_variance(7, exog=np.ones((7, 1))) ** 0.5
    assert stds.iloc[0] == pytest.approx(10 * 2**0.5, rel=0.2)
    assert stds.iloc[6] > 40  # it may add 100 on a Sunday, or 140


@pytest.mark.parametrize("on, off", [(1, np.nan), (True, None), ("x", None), ("yes", "no")])
def test_flags_as_people_keep_them(rng, sales, on, off):
    is_on = rng.random(len(DAYS)) < 0.1
    model = with_columns(sales + 50 * is_on, flag=[on if x else off for x in is_on])
    assert_allclose(ahead(model, flag=[on] + [off] * 6)[:2], [550, 500], atol=6)
    assert ahead(model, flag=[None] * 7)[0] == pytest.approx(500, abs=6)


def test_a_flag_has_a_size_and_a_sign(rng, sales):
    is_on = (DAYS.day_of_week == 5) | (rng.random(len(DAYS)) < 0.05)
    model = with_columns(sales + 100 * is_on, flag=is_on)
    expected = [550, 590, 700, 500, 500, 700, 700]
    assert_allclose(ahead(model, flag=[0.5, 0.9, 2, 0, 0, 0, 0]), expected, atol=15)
    with pytest.warns(UserWarning, match="far beyond"):
        assert ahead(model, flag=[100, 0, 0, 0, 0, 0, 0])[0] == pytest.approx(800, abs=15)
    with pytest.raises(ValueError, match="future values"):
        model.forecast(7)


def test_a_flag_for_a_lasting_state_follows_the_new_level(sales):
    model = with_columns(sales + 100 * (DAYS >= "2021-06"), law=DAYS >= "2021-06")
    assert_allclose(ahead(model, law=1)[:5], 600, atol=5)
    assert model.forecast_variance(1, exog=[[1]]).iloc[0] < 130


def test_names_as_calendars_give_them():
    assert parts_of("Eid (estimated); May Day") == ["Eid", "May Day"]
    assert parts_of("Eid (observed, estimated)") == ["Eid (observed)"]
    assert {*map(base_of, ["Yule (observed)", "Yule observed", "Observed Yule"])} == {"Yule"}


def test_a_text_column_keeps_the_effects_of_a_names_parts(rng, sales):
    names = rng.choice(["", "Fair", "Strike"], len(DAYS), p=[0.94, 0.03, 0.03])
    names[0] = "Fair"
    model = with_columns(sales + 90 * (names == "Fair") - 40 * (names == "Strike"), event=names)
    later = ["Strike; Fair", "Fair (observed)", "Strike (estimated)", None, "", "", ""]
    assert_allclose(ahead(model, event=later)[:4], [550, 590, 460, 500], atol=12)
    with pytest.warns(UserWarning, match="not seen in fit"):
        bounds = model.forecast_interval(1, 0.9, exog=pd.DataFrame({"event": ["Flood"]}, WEEK[:1]))
    assert bounds.iloc[0, 0] < 470 < 580 < bounds.iloc[0, 1]


def test_the_eve_of_a_flag_is_found_and_one_update_equals_many(rng, sales):
    is_on = np.arange(len(DAYS)) % 45 == 10
    table = pd.DataFrame({"y": sales + 80 * is_on + 50 * np.roll(is_on, -1), "on": is_on})
    for screen in ("auto", False):
        model = fit(table[:1080], target="y", exog_lags=0, screen=screen)
        assert model.forecast(10, exog=table).iloc[9] == pytest.approx(550, abs=10)
        many = deepcopy(model)
        for t in range(1080, 1092):
            many.update(table[t : t + 1])
        model.update(table[1080:1092])
        assert_allclose(many.forecast(3, exog=table), model.forecast(3, exog=table))


def test_predict_agrees_with_the_first_step_of_a_forecast(rng, sales):
    is_on = rng.random(len(DAYS)) < 0.1
    is_on[-3:] = True, True, False
    table = pd.DataFrame({"y": sales * 1.4**is_on, "on": is_on})
    model = fit(table[:-3], target="y", exog_lags=[0, 1])
    means, variances = model.predict(table[-3:]), model.predict_variance(table[-3:])
    for t in range(3):
        assert model.forecast(1, exog=table).iloc[0] == pytest.approx(means.iloc[t])
        assert model.forecast_variance(1, exog=table).iloc[0] == pytest.approx(variances.iloc[t])
        model.update(table[-3:][t : t + 1])


FORMS = {
    "Prophet's": pd.DataFrame({"holiday": "fair", "ds": FAIRS}),
    "polars": pl.DataFrame({"when": [day.date() for day in FAIRS], "what": ["fair"] * 4}),
    "names by date": pd.Series("fair", FAIRS),
    "dates by name": pd.Series(FAIRS, ["fair"] * 4),
    "a column": pd.Series(FAIRS.astype(str)),
    "a mark for each day": pd.Series(DAYS.union(WEEK).isin(FAIRS), DAYS.union(WEEK)),
    "a column of marks": pd.DataFrame(
        {"day": DAYS.union(WEEK), "is": DAYS.union(WEEK).isin(FAIRS)}
    ),
    "several texts": pd.DataFrame({"day": FAIRS, "type": list("abcd"), "description": "fair"}),
    "day first": FAIRS.strftime("%d.%m.%Y").tolist(),
    "digits": {"fair": FAIRS.strftime("%Y%m%d").astype(int)},
    "English": dict.fromkeys(FAIRS.strftime("%B %d, %Y"), "fair"),
    "pairs": [("fair", day) for day in FAIRS],
    "mixed": {FAIRS[0], FAIRS[1].date(), "2022-05-17", FAIRS[3].tz_localize("Asia/Tokyo")},
}


@pytest.mark.parametrize("form", FORMS)
def test_holidays_as_people_keep_them(sales, form):
    found = fit(sales[-700:] + 100 * DAYS[-700:].isin(FAIRS), holidays=FORMS[form]).forecast(5)
    assert_allclose(found, [500, 500, 500, 600, 500], atol=20)


def test_prophets_windows_count_even_after_one_holiday(sales):
    table = pd.DataFrame(
        {"holiday": "fair", "ds": FAIRS[2:], "lower_window": -1, "upper_window": 1}
    )
    sales["2022-05-16":"2022-05-18"] += [60, 200, -80]
    assert_allclose(fit(sales, holidays=table).forecast(5), [500, 500, 560, 700, 420], atol=30)


def test_a_calendar_is_asked_for_the_years_needed(sales):
    holidays = pytest.importorskip("holidays")
    for calendar, closed in [
        (holidays.DE(subdiv="BY"), "2023-01-06"),
        (holidays.US(years=2020) + holidays.UK(years=2020), "2022-12-27"),
        (holidays.NYSE(), "2022-04-15"),
        ("NYSE", "2022-04-15"),
    ]:
        known = holidays.NYSE() if calendar == "NYSE" else deepcopy(calendar)
        before = len(calendar)
        past = sales.mask([day in known for day in DAYS], 0)[:closed][:-1]
        model = pickle.loads(pickle.dumps(fit(past, holidays=calendar)))
        assert model.forecast(1).iloc[0] < 30
        assert len(calendar) == before
    calendar = USFederalHolidayCalendar()
    past = sales.mask(DAYS.isin(calendar.holidays()), 0)[:"2022-11-23"]
    assert_allclose(fit(past, holidays=calendar).forecast(2), [0, 500], atol=10)


def test_a_series_that_has_met_no_holiday_is_fitted(sales):
    with pytest.warns(UserWarning, match="none of the holidays"):
        assert_allclose(fit(sales, holidays=FAIRS[3:]).forecast(5), fit(sales).forecast(5))
    model = Forecaster(holidays=FAIRS, random_state=0)
    wide = pd.DataFrame({"old": sales, "new": sales["2022-06":]})
    with pytest.warns(UserWarning, match="none of the holidays"):
        total = PanelForecaster(model, pooling=False).fit(wide).forecast_total(1)
    assert total["forecast"].iloc[0] == pytest.approx(1000, abs=20)
    with pytest.warns(UserWarning, match="none of the holidays"):
        assert np.isfinite(backtest(model, sales, steps=7, n_origins=2, window=90).forecast).all()


@pytest.mark.parametrize("frequency", ["MS", "ME", "QS", "W-SUN", "W-MON", "W-SAT"])
def test_easter_moves_between_periods(rng, frequency):
    days = pd.date_range("2004-01-05", "2024-06-30")
    easters = pd.date_range("2004", "2025", freq=pd.offsets.Easter())
    daily = pd.Series(100 + 3000 * days.isin(easters) + rng.normal(0, 10, len(days)), days)
    options = {"closed": "left", "label": "left"} if frequency == "W-MON" else {}
    sums = daily.resample(frequency, **options).sum()[1:-1]
    past = sums[:"2023"]
    found = fit(past, holidays=easters).forecast(len(sums) - len(past))  # Easter was on 31 March
    assert_allclose(found, sums[len(past) :], atol=350)


def test_a_profile_grows_with_its_series(rng):
    hours = pd.date_range("2023-01-02", periods=24 * 120, freq="h")
    is_off = np.isin(np.arange(len(hours)) // 24, [8, 23, 37, 52, 119])
    is_peak = hours.hour.isin([8, 17]) & ~is_off
    mean = np.linspace(50, 150, len(hours)) * (1 + 3 * is_peak)
    table = pd.DataFrame({"y": mean * rng.normal(1, 0.03, len(hours)), "off": is_off}, hours)
    found = fit(table[:-24], target="y", exog_lags=0).forecast(24, exog=table)
    assert_allclose(found, mean[-24:], rtol=0.25)


def test_the_kernel_means_hold_out_their_neighbours(rng):
    sums = np.column_stack([rng.normal(size=30), np.ones(30)])
    distances = np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    weights = np.exp(-distances / 4) * (distances > 2)
    assert_allclose(_means(sums, 4, 2)[:, 0], weights @ sums[:, 0] / weights.sum(axis=1))


def test_names_that_were_seen_once_are_shrunk_toward_their_group(rng):
    truth = 10 + 0.5 * rng.normal(size=60)
    y = truth + rng.normal(size=60)
    terms = Terms.of(np.zeros(60, int), np.arange(60), np.zeros(60), 0, 0)
    found = terms.solved(np.eye(60, 121), y, 1.0)[0][:60]
    assert np.mean((found - truth) ** 2) < 0.5 * np.mean((y - truth) ** 2)


@pytest.mark.parametrize("seed", range(4))
def test_rare_demand_is_not_blown_up_by_holidays(seed):
    y = pd.Series(np.random.default_rng(seed).poisson(0.04, len(DAYS)), DAYS)
    assert fit(y, holidays=USFederalHolidayCalendar()).forecast(365).max() < 1


@pytest.mark.parametrize("ordinary", [0.0, 0.02])
def test_a_series_that_sells_only_on_events_has_their_noise(rng, ordinary):
    is_on = rng.random(len(DAYS)) < 0.08
    y = pd.Series(rng.poisson(ordinary + 20 * is_on), DAYS)
    model = with_columns(y, on=is_on)
    found = model.forecast(1, exog=[[1]]), model.forecast_variance(1, exog=[[1]])
    assert_allclose(np.ravel(found), [y[is_on].mean(), y[is_on].var()], rtol=0.1)
    assert model.forecast(1, exog=[[0]]).iloc[0] < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_frequent_flag_on_a_skewed_series(seed):
    rng = np.random.default_rng(seed)
    is_on = rng.random(len(DAYS)) < 0.4
    model = with_columns(
        pd.Series(10 * rng.lognormal(size=len(DAYS)) * (1 + is_on), DAYS), on=is_on
    )
    assert_allclose(ahead(model, on=[0, 1] * 3 + [0])[:2], [16.5, 33], rtol=0.35)


def test_a_price_that_moves_only_in_promotions_keeps_its_effect(rng, sales):
    is_on = rng.random(len(DAYS)) < 0.05
    price = 10 - is_on * rng.uniform(1, 4, len(DAYS))
    model = with_columns(sales + 50 * is_on + 60 * (10 - price), on=is_on, price=price)
    found = ahead(model, on=[1, 1] + [0] * 5, price=[9, 6] + [10] * 5)
    assert_allclose(found[:3], [610, 790, 500], atol=20)


def test_a_typing_error_on_an_event_does_not_move_its_effect(rng, sales):
    is_on = rng.random(len(DAYS)) < 0.04
    y = sales + 50 * is_on
    y.iloc[np.flatnonzero(is_on)[20]] *= 100
    assert ahead(with_columns(y, on=is_on), on=1)[0] == pytest.approx(550, abs=10)


def test_a_promotion_of_three_weeks_still_multiplies(rng):
    is_on = np.arange(len(DAYS)) % 84 >= 63
    y = pd.Series(np.linspace(100, 400, len(DAYS)) * 1.5**is_on + rng.normal(0, 5, len(DAYS)), DAYS)
    assert ahead(with_columns(y, on=is_on), on=1)[0] == pytest.approx(600, abs=20)


def test_a_common_name_that_is_joined_to_others_is_an_event(rng, sales):
    a, b = rng.random((2, len(DAYS))) < [[0.6], [0.3]]
    names = np.array(["none", "a", "b", "a; b"])[a + 2 * b]
    model = with_columns(sales + 50 * a + 30 * b, event=names)
    assert_allclose(ahead(model, event=["b", "a; b"] + ["none"] * 5)[:3], [530, 580, 500], atol=8)


def test_two_years_of_negative_quarters(rng):
    y = pd.Series(rng.normal(-50, 10, 8), pd.date_range("2020", periods=8, freq="QS"))
    for sign in (1, -1):
        assert (
            -80
            < sign * fit(sign * y, holidays=USFederalHolidayCalendar()).forecast(1).iloc[0]
            < -20
        )


def test_a_list_of_holidays_that_ends_too_early_gets_a_warning(rng):
    dates = pd.date_range("2021", "2023-12-10")
    y = pd.Series(100 + rng.normal(size=len(dates)), dates)
    listed = ["2021-12-25", "2022-12-25"]
    y[listed] -= 50
    model = Forecaster(holidays=listed, random_state=0).fit(y)
    model.forecast(10)  # which ends before Christmas
    with pytest.warns(UserWarning, match="no date after 2022-12-25.*around 2023-12-25"):
        model.forecast(20)
    whole = model.set_params(holidays=[*listed, "2023-12-25"]).fit(y)
    assert whole.forecast(20)["2023-12-25"] == pytest.approx(50, abs=5)
