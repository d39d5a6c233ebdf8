import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skts import DateSplit, Forecaster, LagFeatures, PanelForecaster, make_lagged

HOURS = pd.date_range("2023-01-11", periods=24 * 5, freq="h")
CLOCKS = {
    "text": HOURS.strftime("%H:%M"),
    "dots": HOURS.strftime("%H.%M.%S"),
    "am and pm": HOURS.strftime("%I:%M %p"),
    "objects": HOURS.time,
    "durations": HOURS - HOURS.normalize(),
    "numbers": HOURS.hour,
}


def apart(clock, **columns):
    return pd.DataFrame({"date": HOURS.strftime("%d/%m/%Y"), "hour": clock, **columns})


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_a_date_and_a_clock_are_one_time(clock):
    table = apart(clock, load=np.arange(120.0)).sample(frac=1, random_state=0)
    X, y = make_lagged(table, [1], horizon=24)
    assert y.index.tolist() == HOURS[24:].tolist()
    assert set(y.load - X.load_lag24) == {24}


@pytest.mark.parametrize("clock", [HOURS.hour * 100, HOURS.hour / 24], ids=["1800", "fractions"])
def test_time_names_both_columns_everywhere(clock):
    table = apart(clock, load=np.arange(120.0)).rename(columns={"hour": "at"})
    time = ["date", "at"]
    forecaster = Forecaster(time=time).fit(table[:-3]).update(table[-3:-2])
    assert forecaster.forecast(2).index.tolist() == HOURS[-2:].tolist()
    features = LagFeatures(2, time=time).fit(table[:-2], table.load[:-2])
    assert features.transform(table[-2:]).hour.tolist() == [22, 23]
    assert features.transform(features.make_future()).hour.tolist() == [22, 23]
    assert next(DateSplit(1, test_size=2, time=time).split(table))[1].tolist() == [118, 119]
    with pytest.raises(ValueError, match=r"'at' holds '2575.*no time of day"):
        make_lagged(table.assign(at=2575), time=time)


def test_a_panel_with_a_clock_and_one_without():
    table = pd.concat([apart(CLOCKS["text"], meter=name, load=np.arange(120.0)) for name in "ab"])
    panel = PanelForecaster().fit(table[table.date != "15/01/2023"])
    assert list(panel.forecasters_) == ["a", "b"]
    assert panel.update(table[96:97]).make_future().date.tolist() == HOURS[[97, 96]].tolist()

    shops = pd.DataFrame(
        {"date": np.tile(pd.date_range("2023", periods=9), 2), "y": np.arange(18.0)}
    )
    shops = shops.assign(shop=np.repeat(["a", "b"], 9), opens=np.repeat(["8:00", "9:30"], 9))
    assert set(PanelForecaster().fit(shops).make_future().date) == {pd.Timestamp("2023-01-10")}


@pytest.mark.parametrize("name", ["year", "n"])
@pytest.mark.parametrize("group", ["shop", None])
def test_a_long_tables_periods_order_it(name, group):
    table = pd.DataFrame(
        {"shop": np.repeat(["a", "b"], 20), name: np.tile(np.arange(2000, 2020), 2)}
    )
    table = table.assign(y=table[name] - 2000.0).sample(frac=1, random_state=0)
    total = PanelForecaster(group=group, target="y").fit(table).forecast_total(1)
    assert total.forecast.to_dict() == pytest.approx({2020: 40}, abs=0.5)


def test_years_and_months_apart_are_asked_about():
    table = pd.DataFrame({"year": np.repeat([2020, 2021, 2022], 12), "month": [*range(1, 13)] * 3})
    table = pd.concat([table.assign(shop=name, y=np.arange(36.0)) for name in "ab"])
    with pytest.raises(ValueError, match=r"any of \['year', 'month'\].*time="):
        PanelForecaster(group="shop", target="y").fit(table)


def test_a_spreadsheets_day_numbers_are_named():
    table = pd.DataFrame({"Date": np.arange(45292, 45322), "y": np.arange(30.0)})
    with pytest.raises(ValueError, match=r"writes 2024-01-01 as 45292.*origin='1899-12-30'"):
        Forecaster(target="y").fit(table)
    with pytest.warns(UserWarning, match="spreadsheet's day numbers"):
        assert Forecaster(time="Date").fit(table).forecast().index[0] == 45322


def test_blank_last_lines_are_no_steps_under_polars():
    text = "y\n" + "".join(f"{k}\n" for k in range(20)) + "\n\n"
    assert_allclose(Forecaster().fit(pl.read_csv(io.StringIO(text))).forecast(), 20, atol=0.1)


def test_absent_rows_that_look_like_zeros_are_warned_of(rng):
    sales = pd.Series(rng.poisson(1.5, 200), pd.date_range("2023", periods=200))
    log = sales[sales > 0]
    for use in (make_lagged, Forecaster().fit, lambda y: LagFeatures().fit(y.index, y)):
        with pytest.warns(UserWarning, match="If they mean zero"):
            use(log)
        use(log + 20)
        use(sales)


def test_a_rolling_mean_needs_half_its_window(rng):
    y = pd.Series(rng.normal(size=300), pd.date_range("2023", periods=300), name="y")
    y[100:115] = np.nan
    for series in (y, y.dropna()):
        X, _ = make_lagged(series, 1, windows=[20])
        expected = y.rolling(20, min_periods=10).mean().where(y.notna()).shift()[20:]
        expected = expected[y[20:].notna()].dropna()
        assert X.index.tolist() == expected.index.tolist()
        assert_allclose(X.y_mean20, expected)


def test_gaps_that_cost_many_rows_are_warned_of(rng):
    y = pd.Series(rng.normal(size=300), name="y")
    with pytest.warns(UserWarning, match="cost 149 of 299 rows. Column 'x_lag0'.*LagFeatures"):
        make_lagged(y, exog=y.rename("x")[::-1].where(y.index % 2 == 0), exog_lags=0)


def test_categories_and_lags_by_column():
    y = pd.Series(np.arange(6.0), name="y")
    exog = pd.DataFrame({"sky": ["sun", "fog", None, "sun", "fog", "sun"], "x": 10 * y})
    X, _ = make_lagged(y, exog=exog, exog_lags={"sky": 0, "x": [1, 2]})
    assert list(X) == ["y_lag1", "sky_lag0", "x_lag1", "x_lag2"]
    assert X.sky_lag0.cat.codes.tolist() == [-1, 1, 0, 1]
    assert X.x_lag2.tolist() == [0, 10, 20, 30]
    X, _ = make_lagged(y.to_numpy(), exog=exog[["sky"]], exog_lags=0)
    assert_array_equal(X[:2], [[0, 0, 1, 0], [1, 1, 0, 0]])
    with pytest.raises(ValueError, match=r"lags of each of \['sky', 'x'\]"):
        make_lagged(y, exog=exog, exog_lags={"x": 0})


@pytest.mark.parametrize("ours, theirs", [("ME", "MS"), ("MS", "ME"), ("QE", "QS")])
def test_first_and_last_days_of_months_are_not_matched(rng, ours, theirs):
    y = pd.Series(rng.normal(size=40), pd.date_range("2010", periods=40, freq=ours))
    other = y.set_axis(pd.date_range("2010", periods=40, freq=theirs))
    with pytest.raises(ValueError, match="Date both alike"):
        make_lagged(y, 1, exog=other)
    with pytest.raises(ValueError, match="Date both alike"):
        Forecaster().fit(y[:30]).update(other[31:32])


def test_weeks_that_are_dated_by_another_weekday_get_a_warning(rng):
    y = pd.Series(rng.normal(size=40), pd.date_range("2010", periods=40, freq="W-SUN"))
    with pytest.warns(UserWarning, match="another weekday"):
        make_lagged(y, 1, exog=y.shift(1, "D"))


def test_weeks_stay_weeks_when_their_weekday_changes(rng):
    sundays = pd.date_range("2020-01-05", periods=120, freq="7D")
    switched = sundays[:60].append(sundays[60:] + pd.Timedelta(days=1))
    restarted = pd.DatetimeIndex(
        [day for year in "567" for day in pd.date_range(f"201{year}", periods=52, freq="7D")]
    )[:-20]
    for dates in switched, restarted:
        found = Forecaster().fit(pd.Series(rng.normal(size=len(dates)), dates)).forecast(2)
        assert (found.index - dates[-1]).days.tolist() == [7, 14]


def test_series_that_have_numbers_for_names_are_kept_apart(rng):
    table = pd.DataFrame(
        {"firm": np.repeat([101, 102, 103], 30), "year": np.tile(range(1990, 2020), 3)}
    )
    table["sales"] = table["firm"] * 10 + rng.normal(size=90)
    for firms in table["firm"], 1.0 * table["firm"]:
        X, y = make_lagged(table.assign(firm=firms), 1)
        assert len(y) == 87
        assert np.abs(X.to_numpy() - y.to_numpy()).max() < 8


def test_a_fault_in_a_long_table_is_named_where_it_is(rng):
    days = pd.date_range("2023", periods=100)
    table = pd.DataFrame({"shop": np.repeat(list("abc"), 100), "date": np.tile(days, 3)})
    table = table.assign(y=rng.normal(size=300), note="plain")
    with pytest.raises(ValueError, match="2023-02-20, for shop b"):
        LagFeatures().fit(pd.concat([table, table[150:151].assign(note="fixed")]), range(301))
    with pytest.raises(ValueError, match="missing in row 150"):
        LagFeatures().fit(table.assign(shop=table["shop"].mask(table.index == 150)), range(300))
