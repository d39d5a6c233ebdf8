"""A series has the same dates and numbers alone, in any form of panel, and in a backtest."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar

from skts import Forecaster, PanelForecaster, backtest

QUICK = Forecaster(lags=1, volatility="constant", n_paths=50, random_state=0)
FEDERAL = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
SUNDAY_FIRST = pd.offsets.CustomBusinessDay(calendar=np.busdaycalendar("1111001", ["2024-01-02"]))
FORMS = {
    "wide": lambda wide: wide,
    "stacked": lambda wide: pd.concat(
        {name: wide[name] for name in wide}, names=["shop", "day"]
    ).rename("y"),
    "long": lambda wide: long_of(wide).sample(frac=1, random_state=0),
    "polars": lambda wide: pl.from_pandas(long_of(wide)),
}


def long_of(wide):
    return wide.reset_index(names="day").melt("day", var_name="shop", value_name="y").dropna()


def wide_on(freq, n=60, seed=0):
    days = pd.date_range(end="2023-12-22", periods=n, freq=freq)
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, 3)), days, list("abc"))


def ahead(panel, shop, steps=3):
    found = panel.forecast(steps)
    found = found.to_pandas() if isinstance(found, pl.DataFrame) else found
    if isinstance(found, pd.Series):
        return found[shop]
    return found[shop].dropna() if shop in found else found[found.shop == shop].set_index("day").y


@settings(max_examples=20)
@given(
    st.sampled_from(["D", "B", "h", "W-TUE", "BME", "SMS"]),
    st.sampled_from(list(FORMS)),
    st.integers(0, 30),
)
def test_alone_in_a_panel_and_in_a_backtest(freq, form, start):
    wide = wide_on(freq, seed=start)
    wide.iloc[:start, 1] = np.nan
    series = wide.b.dropna()
    alone = QUICK.fit(series[:-3]).forecast(3)
    found = ahead(PanelForecaster(QUICK).fit(FORMS[form](wide[:-3])), "b")
    assert list(found.index) == list(alone.index) == list(series.index[-3:])
    assert_allclose(found, alone)
    tested = backtest(PanelForecaster(QUICK), FORMS[form](wide), steps=3, n_origins=1)
    assert_allclose(tested.forecast[1, 0], alone)
    assert list(tested.times[1, 0]) == list(alone.index)


@pytest.mark.parametrize("freq", [FEDERAL, SUNDAY_FIRST], ids=["federal", "numpy"])
def test_the_index_knows_the_holidays_to_come(freq):
    wide = wide_on(freq)
    wide.iloc[:-5, 2] = np.nan
    expected = list(pd.date_range(wide.index[-1], periods=10, freq=freq)[1:])
    assert list(QUICK.fit(wide.a).forecast(9).index) == expected
    for table in (wide, wide.stack().dropna().swaplevel().rename("y")):
        assert list(ahead(PanelForecaster(QUICK).fit(table), "c", 9).index) == expected


def test_short_and_sparse_series_take_the_panels_calendar_and_others_keep_theirs(rng):
    days = wide_on("B", 200).index
    dates = {
        "a": days,
        "b": days,
        "new": days[-5:],
        "sparse": days[(rng.random(200) < 0.25) | (np.arange(200) > 195)],
        "every day": wide_on("D").index,
        "weekly": wide_on("W-FRI", 6).index,
        "monthly": wide_on("MS", 8).index,
    }
    parts = (
        pd.DataFrame({"shop": k, "day": d, "y": rng.normal(size=len(d))}) for k, d in dates.items()
    )
    panel = PanelForecaster(QUICK).fit(pd.concat(parts))
    following = {shop: f"{ahead(panel, shop).index[0]:%m-%d}" for shop in dates}
    assert list(following.values()) == ["12-25"] * 4 + ["12-23", "12-29", "01-01"]


def test_one_bad_series_stops_no_method(rng):
    table = long_of(wide_on("D")).assign(x=rng.normal(size=180))
    past, later = table[table.day < "2023-12-21"], table[table.day >= "2023-12-21"]
    panel = PanelForecaster(Forecaster(lags=1, exog_lags=0, random_state=0), target="y").fit(past)
    with pytest.warns(UserWarning, match="1 of 3 series could not be forecast.*'b'.*future values"):
        assert set(panel.forecast_interval(2, exog=later[later.shop != "b"]).shop) == {"a", "c"}
    before = panel.forecasters_["b"]
    with pytest.warns(UserWarning, match="1 of 3 series could not be updated.*'b'.*must follow"):
        panel.update(pd.concat([later, past[past.shop == "b"][-1:]]))
    assert panel.forecasters_["b"] is before
    assert len(panel.forecasters_["a"].residuals_) == 60


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_workers_warning_comes_once_with_its_series(n_jobs, rng):
    table = long_of(wide_on("D")).assign(event=rng.choice(["none", "sale"], 180), region="north")
    past, later = table[table.day < "2023-12-22"], table[table.day == "2023-12-22"]
    panel = PanelForecaster(
        Forecaster(lags=1, exog_lags=0, random_state=0), target="y", n_jobs=n_jobs
    )
    with pytest.warns(UserWarning, match="^Series 'a', 'c': Column 'event'.*'fair'") as caught:
        panel.fit(past).forecast(exog=later.assign(event=["fair", "sale", "fair"]))
    assert len(caught) == 1


def test_columns_that_were_passed_over_may_come_again():
    table = long_of(wide_on("D"))
    table["floor"] = table.shop.map({"a": 1.5, "b": 2.5, "c": 4.0})
    panel = PanelForecaster(QUICK, target="y").fit(table)
    assert panel.forecast(exog=table.drop(columns="y")).equals(panel.forecast())


@pytest.mark.parametrize("form", [np.array, pd.DataFrame])
def test_rows_with_no_labels_keep_their_empty_steps(form):
    values = np.resize([9.0, 1, 1, 1, 1], (2, 45)).T + 0.01 * wide_on("D", 45).to_numpy()[:, :2]
    values[38:42, 0] = values[44, 1] = np.nan
    panel = PanelForecaster(Forecaster(season=5, random_state=0)).fit(form(values[:40]))
    for row in values[40:]:
        panel.update(row if form is np.array else form([row]))
    assert_allclose(np.asarray(panel.forecast(2)), [[9, 9], [1, 1]], atol=0.3)


def test_the_messages_name_the_real_cause():
    table = long_of(wide_on("D"))
    with pytest.raises(ValueError, match="length 0"):
        PanelForecaster().fit(table[:0])
    with pytest.raises(ValueError, match="under three values"):
        Forecaster().fit([5.0])
    with pytest.raises(ValueError, match="2 columns, one for each series"):
        PanelForecaster(QUICK).fit(wide_on("D").to_numpy()[:, :2]).update([1.0, 2, 3])
    items = pd.concat([table.assign(item=k) for k in (7, 8)])
    assert len(PanelForecaster(QUICK).fit(items).forecasters_) == 6
    assert list(PanelForecaster(QUICK).fit(table[table.shop == "a"]).forecasters_) == ["a"]


def test_the_seasonal_naive_forecast_keeps_the_weekday_across_holidays():
    days = pd.bdate_range("2024-01-01", periods=80).delete([12, 41, 68, 76])
    y = pd.Series(10.0 * days.day_of_week + (days - days[0]).days // 7, days)
    result = backtest(QUICK, y, steps=4, n_origins=2)
    assert set((result.actual - result.seasonal_naive).ravel()) <= {1, 2}
    assert_allclose(result.scale, 1)


def test_holes_in_an_integer_index_are_no_gaps_in_a_backtest():
    y = wide_on("D").a.set_axis([*range(55), *range(60, 65)])
    found, expected = (backtest(QUICK, s, steps=4, n_origins=2).forecast for s in (y, y.to_numpy()))
    assert_allclose(found, expected)
