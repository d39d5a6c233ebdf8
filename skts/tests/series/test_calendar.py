"""The same observations give the same rows, forecasts and dates, however they are held."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.metrics import get_scorer

from skts import Forecaster, LocalLinearRegressor, make_lagged, remove_seasonal_means

KNOWN, AHEAD = 150, 30


def every(freq, start="2021-03-01", weekdays=range(7), hours=range(24)):
    dates = pd.date_range(start, periods=1600 if freq in ("D", "h", "30min") else 200, freq=freq)
    return dates[dates.day_of_week.isin(weekdays) & dates.hour.isin(hours)][: KNOWN + AHEAD]


SHOP = pd.date_range("2021-03-01", periods=900, freq="h")
SHOP = SHOP[(SHOP.day_of_week < 6) & SHOP.hour.isin(range(9, 17))]
CALENDARS = {
    "days": every("D"),
    "weekdays": every("D", weekdays=range(5)),
    "six days": every("D", weekdays=range(6)),
    "three days": every("D", weekdays=[0, 2, 4]),
    "weekends": every("D", weekdays=[5, 6]),
    "every other day": every("2D"),
    "weeks": every("W-FRI"),
    "fortnights": every("2W"),
    "four weeks": every("4W"),
    "month starts": every("MS"),
    "month ends": every("ME"),
    "business month ends": every("BME"),
    "business month starts": every("BMS"),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("2018-01-30") + pd.DateOffset(months=k) for k in range(180)]
    ),
    "third Fridays": every("WOM-3FRI"),
    "1st and 15th": every("SMS"),
    "15th and last": every("SME"),
    "quarter ends": every("QE", "1980"),
    "years": every("YS", "1850"),
    "hours": every("h", "2021-01-04"),
    "half hours by day": every("30min", hours=range(8, 18)),
    "office hours": every("h", "2021-03-10", range(5), range(9, 17)),
    "short Saturdays": SHOP[(SHOP.day_of_week < 5) | (SHOP.hour < 13)][: KNOWN + AHEAD],
}
SPELLINGS = [None, "%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%a, %B %d, %Y", "int"]
HOLDERS = ["index", "column", "polars", "arrow"]


def fit(series, **options):
    settings = {
        "lags": 2,
        "volatility": "constant",
        "strategy": "recursive",
        "random_state": 0,
        **options,
    }
    return Forecaster(LocalLinearRegressor(5.0, shrinkage=1.0), **settings).fit(series)


def held(dates, values, holder):
    table = pd.DataFrame({"when": dates, "sales": values})
    makers = {
        "index": lambda: table.set_index("when")["sales"],
        "column": lambda: table,
        "polars": lambda: pl.from_pandas(table),
        "arrow": lambda: pa.Table.from_pandas(table, preserve_index=False),
    }
    return makers[holder]()


def dates_and_values(result):
    if isinstance(result, pd.Series):
        return result.index, result.to_numpy()
    table = result.to_pandas()
    return pd.DatetimeIndex(table["when"]), table["sales"].to_numpy()


@pytest.mark.parametrize("name", CALENDARS)
def test_the_next_dates_are_learnt(rng, name):
    dates = pd.DatetimeIndex(list(CALENDARS[name]))
    series = pd.Series(rng.normal(size=KNOWN), dates[:KNOWN])
    assert len(make_lagged(series, 2)[0]) == KNOWN - 2
    assert list(fit(series).forecast(AHEAD).index) == list(dates[KNOWN:])


@settings(max_examples=14, phases=[Phase.generate])
@given(
    st.sampled_from(list(CALENDARS)),
    st.sampled_from([None, "UTC", "Europe/Berlin", "America/New_York", "Asia/Kolkata"]),
    st.sampled_from(SPELLINGS),
    st.sampled_from(HOLDERS),
    st.sampled_from([1, -1, 0]),
    st.integers(0, 99),
)
def test_the_form_does_not_matter(name, zone, spelling, holder, direction, seed):
    rng, dates = np.random.default_rng(seed), CALENDARS[name]
    has_clock = bool(dates.hour.any())
    assume(not (zone and name in ("years", "quarter ends")))  # before the zones' present rules
    assume(not (spelling == "int" and (zone or has_clock)))
    dates = dates.tz_localize(zone)
    kept = np.delete(np.arange(KNOWN), rng.integers(20, 130))
    values, labels = rng.normal(size=KNOWN), dates[:KNOWN]
    expected = (
        fit(pd.Series(values, labels).iloc[kept]),
        make_lagged(pd.Series(values, labels).iloc[kept], 2),
    )
    if spelling == "int":
        labels = labels.strftime("%Y%m%d").astype(int)
    elif spelling:
        labels = labels.strftime(spelling + " %H:%M" * bool(has_clock or zone) + "%z")
    rows = kept[::direction] if direction else rng.permutation(kept)
    table = held(labels[rows], values[rows], holder)

    X = make_lagged(table, 2)[0]
    assert_array_equal(np.asarray(X), expected[1][0])
    found, forecast = dates_and_values(fit(table).forecast(AHEAD))
    assert_allclose(forecast, expected[0].forecast(AHEAD))
    if spelling and zone:  # an offset does not say when the clocks will next change
        found = found.tz_convert(datetime.timezone(dates[KNOWN - 1].utcoffset()))
        found, dates = found.tz_localize(None), dates.tz_localize(None)
    assert list(found) == list(dates[KNOWN:])


@pytest.mark.parametrize(
    ("labels", "following"),
    [
        ([f"{2000 + k // 4}Q{k % 4 + 1}" for k in range(24)], "2006-01-01"),
        ([f"Q{k % 4 + 1} {2000 + k // 4}" for k in range(24)], "2006-01-01"),
        ([f"{2000 + k // 12}M{k % 12 + 1:02}" for k in range(24)], "2002-01-01"),
        ([str(year) for year in range(2000, 2024)], "2024-01-01"),
        ([f"2020-W{k}" for k in range(30, 54)], "2021-01-04"),
        (every("MS", "1967")[:48].strftime("%b-%y"), "1971-01-01"),
        (every("MS", "1998")[:48].strftime("%B %Y"), "2002-01-01"),
        (every("MS", "1998")[:48].strftime("%d/%m/%Y"), "2002-01-01"),
        (every("MS", "1998")[:48].strftime("%m/%d/%y"), "2002-01-01"),
        (every("MS", "1998")[:48].strftime("%Y%m").astype(int), "2002-01-01"),
        ([f"{d.month}/{d.day}/{d.year}" for d in every("D")[:40]], "2021-04-10"),
        (
            every("h")[:30].strftime(" %m/%d/%Y %I:%M:%S %p ").str.replace("03/0", "03/2"),
            "2021-03-22 06:00",
        ),
        (every("250ms")[:30].strftime("%Y-%m-%dT%H:%M:%S.%f"), "2021-03-01 00:00:07.5"),
        (every("D")[:30].date, "2021-03-31"),
    ],
)
def test_spellings(rng, labels, following):
    series = pd.Series(np.arange(len(labels)) + 0.0, labels)[::-1]
    forecast = fit(series, lags=1).forecast()
    assert forecast.index[0] == pd.Timestamp(following)
    assert_allclose(forecast, len(labels), atol=1e-6)


def test_day_and_month_are_never_guessed(rng):
    year = pd.Series(rng.normal(size=12), every("MS", "2024")[:12].strftime("%d/%m/%Y"))
    with pytest.raises(ValueError, match=r"'01/02/2024' could have the day first.*dayfirst=True"):
        make_lagged(year)
    text = every("MS", "2019")[:60].strftime("%d/%m/%Y")
    with pytest.raises(ValueError, match="day and month seem to be swapped"):
        make_lagged(pd.Series(rng.normal(size=60), pd.to_datetime(text, format="%m/%d/%Y")))
    model = fit(pd.Series(rng.normal(size=60), text)).update(pd.Series([0.0], ["01/02/2024"]))
    assert model.forecast().index[0] == pd.Timestamp("2024-03-01")


def test_a_late_stamp_a_moved_day_and_an_outage(rng):
    hours = every("h").delete(range(60, 120)).to_numpy().copy()
    hours[[10, -1]] += np.timedelta64(40, "s")
    series = pd.Series(rng.normal(size=120), hours)
    assert len(make_lagged(series, 3)[0]) == 114
    assert fit(series).forecast().index[0] == every("h")[-1] + pd.Timedelta(hours=1)
    fridays = list(every("W-FRI"))
    fridays[KNOWN - 1] -= pd.Timedelta(days=1)
    assert (
        fit(pd.Series(rng.normal(size=KNOWN), fridays[:KNOWN])).forecast().index[0]
        == fridays[KNOWN]
    )


def test_irregular_dates_warn_once_and_keep_their_outages(rng):
    steps = rng.integers(2, 20, 80)
    steps[40] = 400
    series = pd.Series(
        rng.normal(size=80), pd.Timestamp("2000") + pd.to_timedelta(steps.cumsum(), "D")
    )
    with pytest.warns(UserWarning, match="rows are taken as consecutive") as caught:
        assert len(make_lagged(series, 2)[0]) == 76
    assert len(caught) == 1


@pytest.mark.parametrize("freq", ["D", "h"])
def test_values_missing_at_random_are_no_closure(freq):
    for seed in range(30):
        is_kept = np.random.default_rng(seed).random(400) > 0.15
        series = pd.Series(np.arange(400.0), pd.date_range("2020", periods=400, freq=freq))
        X, y = make_lagged(series[is_kept])
        assert (y - X.iloc[:, 0] == 1).all()


@pytest.mark.parametrize("season", [6, 7])
def test_a_week_with_closed_days_and_holidays_keeps_its_pattern(rng, season):
    days, pattern = CALENDARS["six days"], np.array([50, 52, 55, 60, 80, 100])
    series = pd.Series(pattern[days.day_of_week] + rng.normal(size=180), days)
    past = series[:KNOWN].drop(days[[20, 63, 100]])
    assert_allclose(remove_seasonal_means(past, season)[1], np.append(pattern, 0)[:season], atol=1)
    model = fit(past, season=season)
    assert_allclose(model.forecast(12), pattern[days.day_of_week[KNOWN : KNOWN + 12]], atol=1.5)
    new = series[KNOWN:].drop(days[KNOWN + 3])
    assert_allclose(model.predict(new), pattern[new.index.day_of_week], atol=2)


@pytest.mark.parametrize("start", ["2024-03-10", "2024-03-20", "2024-10-06"])
def test_summer_time_does_not_shift_the_day(rng, start):
    hours = pd.date_range(start, periods=540, freq="h", tz="Europe/Berlin")
    truth = pd.Series(100 + 50.0 * ((hours.hour >= 8) & (hours.hour < 17)), hours)
    forecast = fit(truth[:480] + rng.normal(size=480), season=24).forecast(60)
    pd.testing.assert_series_equal(forecast, truth[480:], atol=1.5)


@pytest.mark.parametrize("holder", HOLDERS)
def test_future_exog_is_matched_by_date(rng, holder):
    table = pd.DataFrame({"when": every("D"), "promotion": rng.normal(size=180)})
    table["sales"] = 2 * table.promotion
    convert = {
        "index": lambda t: t.set_index("when"),
        "column": lambda t: t,
        "polars": pl.from_pandas,
        "arrow": pa.Table.from_pandas,
    }[holder]
    model = Forecaster(LinearRegression(), lags=1, target="sales", exog_lags=[0])
    model.fit(convert(table[:KNOWN]))
    whole = convert(table[["when", "promotion"]][::-1])
    assert_allclose(dates_and_values(model.forecast(3, exog=whole))[1], table.sales[KNOWN:][:3])
    with pytest.raises(ValueError, match="has none for 2021-07-30"):
        model.forecast(3, exog=convert(table.drop(KNOWN + 1).reset_index(drop=True)))


@pytest.mark.parametrize("first", [0, 1900])
def test_numbered_rows_are_matched_by_label_unless_they_start_afresh(rng, first):
    table = pd.DataFrame({"x": rng.normal(size=60)}, range(first, first + 60))
    table["y"] = 2 * table.x
    model = Forecaster(LinearRegression(), lags=1, target="y", exog_lags=[0]).fit(table.iloc[:50])
    for exog in (table[["x"]], table.iloc[50:].reset_index(drop=True)):
        assert_allclose(model.forecast(3, exog=exog), table.y.iloc[50:53])
    with pytest.raises(ValueError, match="must follow"):
        model.update(table.iloc[45:])
    model.update(table.iloc[50:55].reset_index(drop=True))
    assert model.forecast(exog=table).index[0] == first + 55


@pytest.mark.parametrize("holder", HOLDERS)
def test_results_follow_the_rows_given(rng, holder):
    dates, values = every("D"), rng.normal(size=180).cumsum()
    model, rows = fit(held(dates[:KNOWN], values[:KNOWN], holder)), KNOWN + rng.permutation(AHEAD)
    scorer = get_scorer("neg_mean_squared_error")
    expected = -np.mean((model.predict(values[KNOWN:]) - values[KNOWN:]) ** 2)
    assert_allclose(scorer(model, held(dates[rows], values[rows], holder), values[rows]), expected)


def test_new_values_must_have_the_frequency_of_the_old(rng):
    model = fit(pd.Series(rng.normal(size=KNOWN), every("D")[:KNOWN]))
    with pytest.raises(ValueError, match="less than one step after"):
        model.update(pd.Series(np.zeros(9), every("h", "2021-08-01")[:9]))


def test_a_named_offset_and_a_column_of_years(rng):
    zone = datetime.timezone(datetime.timedelta(hours=2), "CEST")
    hours = pd.date_range("2020-07", periods=31, freq="h", tz=zone)
    assert fit(pd.Series(rng.normal(size=30), hours[:30])).forecast().index[0] == hours[30]
    table = pl.DataFrame({"year": np.arange(2023, 1993, -1), "y": np.arange(30.0, 0, -1)})
    assert fit(table, time="year", lags=1).forecast().row(0) == (2024, pytest.approx(31))


def n_gaps(dates):
    """How many values have no value one step before them, apart from the first."""
    return len(dates) - 1 - len(make_lagged(pd.Series(np.arange(len(dates)), dates))[1])


@pytest.mark.parametrize(("days_off", "gaps"), [(4, 0), (5, 1)])
def test_a_break_of_under_a_week_is_a_holiday(days_off, gaps):
    """With the weekend, four days off leave six whole days between two values."""
    dates = pd.bdate_range("2024-01-01", periods=100)
    assert n_gaps(dates.delete(range(52, 52 + days_off))) == gaps


def test_missing_hours_of_an_open_day_are_a_gap():
    hours = pd.date_range("2024-01-01 09:00", periods=240, freq="bh")
    assert n_gaps(hours.delete([100, 101])) == 1
    assert n_gaps(hours.delete(range(96, 104))) == 0


def test_a_day_is_closed_only_if_it_is_nearly_always_skipped():
    days = pd.date_range("2024-01-01", periods=280)
    for every_nth, gaps in [(2, 19), (20, 0)]:
        is_open = (days.day_of_week != 2) | (np.arange(280) // 7 % every_nth == 1)
        assert abs(n_gaps(days[is_open]) - gaps) <= 1 * bool(gaps)
    assert n_gaps(days[:14].delete(9)) == 1  # once is no pattern
    assert n_gaps(days[:12].delete([5, 6])) == 0  # but one weekend is


def test_a_series_may_start_in_the_hour_that_repeats(rng):
    dates = pd.date_range("2022-11-06 05:30", periods=480, freq="30min", tz="UTC").tz_convert(
        "America/New_York"
    )
    y = pd.Series(dates.hour + 0.1 * rng.normal(size=480), dates)
    found = Forecaster(random_state=0).fit(y).forecast(4)
    assert_allclose(found, found.index.hour, atol=1)


def test_a_tenth_of_the_stamps_may_be_well_off_the_hour():
    dates = every("h")[:KNOWN]
    late = dates + pd.to_timedelta(20 * (np.arange(KNOWN) % 10 == 3), unit="min")
    found = Forecaster(lags=1).fit(pd.Series(np.sin(np.arange(KNOWN)), late)).forecast(2)
    assert_array_equal(found.index, every("h")[KNOWN : KNOWN + 2])


def test_monthly_exog_is_matched_when_a_holiday_moves_its_date(rng):
    table = pd.DataFrame(rng.normal(size=(42, 2)), every("MS")[:42], columns=["y", "x"])
    model = Forecaster(lags=1, target="y", exog_lags=0, random_state=0).fit(table[:40])
    moved = table[40:].set_axis(table.index[40:] + pd.Timedelta(days=2))
    assert_array_equal(model.forecast(2, exog=moved), model.forecast(2, exog=table[40:]))


def test_no_lag_reaches_across_an_outage_in_irregular_times(rng):
    seconds = np.cumsum(rng.uniform(20, 100, 100)) + 86_400 * (np.arange(100) >= 50)
    series = pd.Series(np.arange(100.0), pd.Timestamp("2021") + pd.to_timedelta(seconds, unit="s"))
    with pytest.warns(UserWarning, match="no regular grid"):
        y = make_lagged(series, [5])[1]
    assert_array_equal(y, [*range(5, 50), *range(55, 100)])
