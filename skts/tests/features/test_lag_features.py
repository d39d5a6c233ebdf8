import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from skts import (
    AdditiveIVRegressor,
    DateSplit,
    Forecaster,
    LagFeatures,
    LocalLinearRegressor,
    PanelForecaster,
)

WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.2, 1.5, 0.5])


def shops(rng, n_days=120, sizes=(10.0, 100.0, 40.0), freq="D"):
    days = pd.date_range("2024-01-01", periods=n_days, freq=freq)
    parts = []
    for name, size in zip("abcdefghij", sizes, strict=False):
        price = rng.uniform(0.8, 1.2, n_days)
        mean = size * WEEK[days.day_of_week] / price
        sales = mean * (1 + 0.05 * rng.normal(size=n_days))
        parts.append(pd.DataFrame({"shop": name, "date": days, "price": price, "sales": sales}))
    return pd.concat(parts, ignore_index=True)


def fitted(table, *args, **kwargs):
    return LagFeatures(*args, **kwargs).fit(table.drop(columns="sales"), table["sales"])


def ahead(features, steps=None):
    return features.transform(features.make_future(steps).assign(price=1.0))


def test_lags_and_means_match_a_direct_lookup(rng):
    table = shops(rng).sample(frac=0.9, random_state=0)
    found = fitted(table, 5, lags=[2, 7], windows=[6]).transform(table)
    assert found.index.equals(table.index)
    by_shop = {
        shop: rows.set_index("date").sales.sort_index() for shop, rows in table.groupby("shop")
    }
    day = pd.Timedelta("1D")
    for row, features in zip(table.itertuples(), found.itertuples(), strict=True):
        known = by_shop[row.shop][: row.date - features.step * day]
        expected = [np.nan, *(known.get(row.date - k * day, np.nan) for k in (2, 7)), np.nan]
        if len(known):
            window = known.asfreq("D")[-6:]
            expected[0] = known.iloc[-1]
            expected[3] = window.mean() if 2 * window.count() >= len(window) else np.nan
        assert_allclose(features[2:6], expected)


def test_a_mean_needs_half_its_window(rng):
    table = shops(rng, 40, sizes=(10.0,))
    enough, too_few = (table.drop(index=range(32, stop)) for stop in (36, 37))
    found = ahead(fitted(enough, windows=[8]))["sales_mean8"]
    assert found.item() == pytest.approx(table.sales[36:].mean())
    assert ahead(fitted(too_few, windows=[8]))["sales_mean8"].isna().all()


def test_the_simple_forecasts_match_their_recursions(rng):
    y = pd.Series(50 + 20 * WEEK[np.arange(600) % 7] + rng.normal(size=600).cumsum())
    X = pd.DataFrame({"date": pd.date_range("2024", periods=600)})
    features = LagFeatures(3).fit(X, y)
    found = features.transform(features.make_future())

    means = y.rolling(7, min_periods=1).mean()

    def seasons(rate):
        """For every day, and three more."""
        by_phase = (y - means).groupby(y.index % 7), means.groupby(y.index % 7)
        departure, size = (g.transform(lambda v: v.ewm(alpha=rate).mean()) for g in by_phase)
        index = departure / size * (y.index // 7 + 1) / (y.index // 7 + 2)
        days = range(603)
        return (index.reindex(days).shift(7) * means.reindex(days).ffill()).fillna(0).to_numpy()

    adjusted, later = y - seasons(0.1)[:600], seasons(0.1)[600:]
    slow = adjusted.ewm(alpha=0.25 / 7).mean()
    assert_allclose(found.y_naive7, adjusted.iloc[-1] + later)
    assert_allclose(found.y_fast7, adjusted.ewm(alpha=3 / 7).mean().iloc[-1] + later)
    assert_allclose(found.y_slow7, slow.iloc[-1] + later)
    assert_allclose(found.y_recent7, (y - seasons(0.3)[:600])[-7:].mean() + seasons(0.3)[600:])
    assert_allclose(found.y_yearly7 - found.y_slow7, adjusted[236:239] - slow[235])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.integers(1, 20),
    st.sampled_from(["D", "B", "h", "MS", "W", "YS"]),
    st.sampled_from(["auto", [1, 3, 7]]),
)
def test_a_value_after_a_rows_origin_never_changes_it(seed, horizon, freq, lags):
    rng = np.random.default_rng(seed)
    table = shops(rng, 60, freq=freq).assign(place=np.tile(np.arange(60), 3))
    if freq != "B":  # where a skipped day is a holiday, and no step
        table = table.sample(frac=0.95, random_state=seed)
    places = table.pop("place")
    options = {"group": "shop", "lags": lags, "windows": [2, 9], "past": "price"}
    before = fitted(table, horizon, **options).transform(table)
    cut = rng.integers(60)
    changed = table.copy()
    changed.loc[places >= cut, ["sales", "price"]] = rng.choice([-1e12, np.nan, 0.0]), -5.0
    after = fitted(changed, horizon, **options).transform(changed)
    is_earlier = places - before.step < cut
    assert_frame_equal(after[is_earlier], before[is_earlier], check_exact=True)
    assert not after[~is_earlier].equals(before[~is_earlier]) or is_earlier.all()


def test_steps_are_spread_evenly_and_keep_to_no_weekday(rng):
    table = shops(rng, 1000)
    found = fitted(table, 7).transform(table)
    shares = pd.crosstab(found.step, found.weekday, normalize=True)
    assert shares.shape == (7, 7)
    assert_allclose(shares, 1 / 49, rtol=0.2)


def test_closed_days_do_not_shift_the_weekday_lags(rng):
    table = shops(rng)
    table["sales"] = table.date.dt.day_of_year.astype(float)
    is_closed = (table.shop == "a") & (table.date.dt.day_of_week == 6)
    table = table[~is_closed & (table.date != "2024-03-29") & (table.date != "2024-04-01")]
    features = fitted(table, 6, lags=[7, 14])
    found = features.transform(table)
    for lag in (7, 14):
        assert set((table.sales - found[f"sales_lag{lag}"]).dropna()) == {lag}
        assert found[f"sales_lag{lag}"].notna().mean() > 0.8
    future = features.make_future(6)
    assert future.groupby("shop").date.last().dt.day.tolist() == [6, 5, 5]
    assert ahead(features).step.tolist() == [1, 2, 3, 4, 5, 6] * 3


def test_on_working_days_a_week_is_five_or_seven(rng):
    table = shops(rng, freq="B").drop(index=[50, 170, 290])
    found = fitted(table, lags=[1, 5, 7]).transform(table)
    assert_array_equal(found.sales_lag5, found.sales_lag7)
    assert found.sales_lag1.isna().sum() == 6


def test_the_hours_season_follows_the_local_clock():
    hours = pd.date_range("2024-02-01", "2024-04-02", freq="h", tz="Europe/Paris")
    features = LagFeatures(24).fit(pd.DataFrame(index=hours), 100.0 * (hours.hour == 9))
    found = features.transform(features.make_future())
    assert found.index[found.y_slow24.argmax()].hour == 9


def test_lag_168_is_named_and_typed_as_168():
    X = pd.DataFrame({"at": pd.date_range("2024", periods=400, freq="h")})
    features = LagFeatures(24, lags=[168], windows=None, calendar=False)
    features.fit(X, pd.Series(np.arange(400), name="load"))
    assert list(features.get_feature_names_out()) == [
        "step",
        "load_last",
        "load_lag168",
        "skts_time",
    ]
    assert_array_equal(features.transform(features.make_future()).load_lag168, np.arange(232, 256))


@pytest.mark.parametrize(
    ("freq", "seasons"), [("30min", [48, 336]), ("W", [52]), ("ME", [12]), ("QS", [4]), ("YS", [])]
)
def test_auto_follows_the_frequency(freq, seasons):
    dates = pd.date_range("1900", periods=700 if freq == "30min" else 350, freq=freq)
    features = LagFeatures(3).fit(dates[:-3], np.arange(len(dates) - 3.0))
    assert features.seasons_ == seasons
    assert features.make_future().iloc[:, 0].tolist() == dates[-3:].tolist()


def test_a_date_beyond_the_horizon_is_refused(rng):
    features = fitted(shops(rng), 7)
    future = features.make_future(8).assign(price=1.0)
    for rows in (future, future[-1:]):
        with pytest.raises(ValueError, match=r"2024-05-07, which is 8 steps .* horizon=7.*update"):
            features.transform(rows)
    # Seven dates around a day that nobody has.
    assert features.transform(future[future.date != "2024-05-01"]).step.max() == 7


def test_a_series_that_ended_early_keeps_its_last_values(rng):
    table = shops(rng)
    future = fitted(table, 7).make_future().assign(price=1.0)
    found = fitted(table.drop(index=119), 7).transform(future)
    assert found.step[:7].tolist() == [2, 3, 4, 5, 6, 7, 7]
    assert set(found.sales_last[:7]) == {table.sales[118]}
    with pytest.warns(UserWarning, match="Series 'a' ended over"):
        fitted(table.drop(index=range(90, 120)), 7).transform(future)


def test_a_new_series_gets_the_average_of_the_others(rng):
    table = shops(rng)
    features = fitted(table, 3)
    with pytest.warns(UserWarning, match="'z' had no rows in fit"):
        found = features.transform(features.make_future()[:3].assign(shop="z", price=1.0))
    assert_allclose(found.sales_last, table.groupby("date").sales.mean().iloc[-1])
    assert found.shop.isna().all()


def test_updates_equal_a_fit_to_everything(rng):
    table = shops(rng, sizes=(10, 20, 30, 40))
    table = table[(table.shop != "d") | (table.date > "2024-04-20")].assign(
        area=table.shop.map(ord)
    )
    options = {"group": "shop", "past": "price"}
    features = fitted(table[table.date < "2024-04-01"], 5, **options)
    for _, rows in table[table.date >= "2024-04-01"].groupby(table.date.dt.day // 8):
        features.update(rows.drop(columns="sales")[::-1], rows.sales[::-1])
    whole = fitted(table, 5, **options)
    found, expected = (f.transform(f.make_future()).drop(columns="shop") for f in (features, whole))
    assert_frame_equal(found, expected)

    with pytest.raises(ValueError, match=r"2024-04-29 for series 'd', .* ends at 2024-04-29"):
        features.update(table[-1:], table.sales[-1:])
    assert features.make_future().equals(whole.make_future())


def test_the_target_in_x_cannot_leak(rng):
    table = shops(rng).assign(copy=lambda rows: rows.sales)
    for y in (table.sales, np.log(table.sales)):
        names = LagFeatures().fit(table.drop(columns="copy"), y).get_feature_names_out()
        assert "sales" not in names
    assert "copy" not in LagFeatures().fit_transform(table, table.sales.to_numpy())


def test_text_constant_columns_and_past_columns(rng):
    table = shops(rng).assign(sky=rng.choice(["sun", "rain"], 360), deal=["x", None, None] * 120)
    table["town"] = np.where(table.shop == "a", "Ayr", "Ely")
    features = fitted(table, 2, past=["sky", "price"])
    found = features.transform(features.make_future().assign(deal=["x", None] * 3, sky="snow"))
    assert found.town.tolist() == ["Ayr"] * 2 + ["Ely"] * 4
    assert found.deal.cat.codes.tolist() == [0, -1] * 3
    assert found.sky_last.tolist() == table.sky[[119, 119, 239, 239, 359, 359]].tolist()
    assert found.price_mean7[0] == pytest.approx(table.price[113:120].mean())
    with pytest.raises(ValueError, match=r"lacks the column 'deal'.*past="):
        features.transform(features.make_future())


def test_the_users_columns_keep_their_names(rng):
    table = shops(rng).assign(weekday=7.0, step=-1.0)
    found = fitted(table).transform(table)
    assert (found.weekday[0], found.weekday_[0], found.step[0], found.step_[0]) == (7, 0, -1, 1)


def test_holidays(rng):
    days = {"2024-01-10": "fair", "2024-05-01": "fair", "2024-05-03": "strike"}
    found = ahead(fitted(shops(rng), 5, holidays=days))[:5]
    assert found.holiday.cat.codes.tolist() == [0, 1, 0, -1, 0]
    assert found.days_to_holiday.tolist() == [1, 0, 1, 0, 4]
    assert found.days_since_holiday.tolist() == [4, 0, 1, 0, 1]
    for freq in ("MS", "ME"):
        table = shops(rng, 20, freq=freq)
        counts = fitted(table, holidays=days).transform(table).holidays
        assert counts[:6].tolist() == [1, 0, 0, 0, 2, 0]


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table], ids=["polars", "arrow"])
def test_other_libraries_give_the_same_table(convert, rng):
    table = shops(rng)
    X = convert(table.drop(columns="sales"))
    features = LagFeatures(4).fit(X, table.sales)
    found = features.transform(X)
    assert type(found) is type(features.make_future()) is type(X)
    expected = fitted(table, 4).transform(table)
    assert_frame_equal(found.to_pandas(), expected, check_categorical=False, check_dtype=False)
    assert_frame_equal(
        clone(features).set_output(transform="pandas").fit_transform(X, table.sales), expected
    )


def test_set_output_pickling_and_names(rng):
    table = shops(rng)
    features = pickle.loads(pickle.dumps(fitted(table, 4)))
    assert list(features.transform(table)) == list(features.get_feature_names_out())
    assert list(features.feature_names_in_) == ["shop", "date", "price"]
    with config_context(transform_output="polars"):
        assert features.transform(table)["shop"].dtype == pl.Enum(["a", "b", "c"])
    with pytest.raises(NotFittedError):
        clone(features).transform(table)


def test_a_multiindex_and_numbered_periods(rng):
    table = shops(rng)
    expected = ahead(fitted(table, 3))
    indexed = fitted(table.set_index(["shop", "date"]), 3)
    assert indexed.make_future().index.names == ["shop", "date"]
    assert_array_equal(ahead(indexed).sales_slow7, expected.sales_slow7)
    numbered = fitted(table.drop(columns="date").assign(period=np.tile(np.arange(120), 3)), 3)
    assert numbered.make_future().period.tolist() == [120, 121, 122] * 3
    assert_array_equal(ahead(numbered).sales_last, expected.sales_last)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[t.shop == "a"][["price", "sales"]], {}, "X has no dates"),
        (lambda t: t.drop(columns="date"), {"group": "shop"}, "X has no dates"),
        (lambda t: pd.concat([t, t[:1]]), {"group": "shop"}, "duplicate date, 2024-01-01"),
        (lambda t: t.assign(sales=np.inf), {}, "y is infinite"),
        (lambda t: t, {"past": "cost"}, r"past must be among \['price'\]"),
        (lambda t: t, {"horizon": 0}, "horizon must be"),
        (lambda t: t, {"lags": [0]}, "lags must be"),
        (lambda t: t, {"windows": "wide"}, "windows must be"),
    ],
)
def test_bad_input_is_named(change, options, message, rng):
    with pytest.raises(ValueError, match=message):
        fitted(change(shops(rng)), **options)


def test_later_dates_at_another_frequency_are_refused(rng):
    features = fitted(shops(rng, 30, freq="MS"), 3)
    days = pd.DataFrame({"shop": "a", "date": pd.date_range("2026-07", periods=9), "price": 1.0})
    with pytest.raises(ValueError, match="not at the frequency that was fitted"):
        features.transform(days)


@pytest.mark.parametrize("regressor", [LocalLinearRegressor(), HistGradientBoostingRegressor()])
def test_a_search_forecasts_past_the_end(regressor, rng):
    table = shops(rng, 214).sample(frac=1, random_state=0)
    past, future = table[table.date < "2024-07-19"], table[table.date >= "2024-07-19"]
    model = make_pipeline(LagFeatures(horizon=14, group="shop"), regressor)
    grid = {"lagfeatures__windows": ["auto", [28]]}
    search = GridSearchCV(model, grid, cv=DateSplit(1, test_size=14), error_score="raise")
    search.fit(past[["shop", "date", "price"]], past.sales)
    found = search.predict(future[["shop", "date", "price"]])
    assert np.mean(np.abs(found / future.sales - 1)) < 0.08  # the noise alone gives 0.04


def test_the_regressors_get_the_dates_and_intervals_widen(rng):
    table = shops(rng, 300, sizes=[1] * 5).drop(columns="price")
    table["sales"] = rng.normal(size=(5, 300)).cumsum(axis=1).ravel()
    found = []
    for rows in (table, pl.from_pandas(table.sample(frac=1, random_state=0))):
        model = make_pipeline(LagFeatures(9), LocalLinearRegressor()).fit(rows, rows["sales"])
        bounds = model[-1].predict_interval(model[0].transform(model[0].make_future()), 0.9)
        assert model[-1].feature_importances_[-1] < 1e-9
        found.append(bounds)
    assert_allclose(*found, atol=0.05)
    settled = model[0].transform(table[table.date > "2024-02-01"])
    widths = np.diff(model[-1].predict_interval(settled, 0.9)).ravel()
    by_step = pd.Series(widths).groupby(settled.step.to_numpy()).mean()
    assert model[-1].cv_gap_ >= 5 * 9  # forecasts of nine steps overlap
    assert_allclose(by_step[[2, 4, 9]], 3.29 * np.sqrt([2, 4, 9]), rtol=0.25)


@pytest.mark.parametrize("options", [{}, {"test_size": 7, "gap": 3}])
def test_date_split_is_time_series_split_by_date(options, rng):
    table = shops(rng).sample(frac=0.9, random_state=0)
    days = np.unique(table.date)
    pairs = DateSplit(3, **options).split(table), TimeSeriesSplit(3, **options).split(days)
    for ours, theirs in zip(*pairs, strict=True):
        for rows, places in zip(ours, theirs, strict=True):
            assert_array_equal(rows, np.flatnonzero(table.date.isin(days[places])))


def test_date_split_takes_the_features_and_names_too_few_dates(rng):
    table = shops(rng)
    features = fitted(table).transform(table)
    assert_array_equal(next(DateSplit().split(features))[1], next(DateSplit().split(table))[1])
    with pytest.raises(ValueError, match="120 distinct dates, too few for 5 tests of 24"):
        next(DateSplit(test_size=24).split(table))


@pytest.mark.parametrize("convert", [lambda t: t, pl.from_pandas], ids=["pandas", "polars"])
def test_the_forecasters_future_takes_the_known_columns(convert, rng):
    table = shops(rng, 60)
    table = table[(table.shop != "a") | (table.date.dt.day_of_week < 5)]
    one = Forecaster(target="sales", exog_lags=0, random_state=0)
    panel = PanelForecaster(one).fit(convert(table))
    one.fit(convert(table[table.shop == "a"].drop(columns="shop")))
    for model in (one, panel):
        future = model.make_future(3)
        is_pandas = isinstance(future, pd.DataFrame)
        exog = future.assign(price=1.0) if is_pandas else future.with_columns(price=pl.lit(1.0))
        forecast = model.forecast(3, exog=exog)
        dates = [t.index if np.ndim(forecast) == 1 else t["date"] for t in (future, forecast)]
        assert list(dates[0]) == list(dates[1])
        assert [date.day for date in dates[0]][:3] == [1, 4, 5]
    assert Forecaster().fit(np.arange(9.0)).make_future(2).tolist() == [9, 10]


def _daily_panel(rng):
    days = pd.date_range("2023", periods=100)
    X = pd.DataFrame({"shop": np.repeat(list("ab"), 100), "date": np.tile(days, 2)})
    return X, pd.Series(rng.lognormal(4, 0.3, 200), name="sales")


def test_the_target_in_other_units_or_another_order_gets_a_warning(rng):
    X, y = _daily_panel(rng)
    with pytest.warns(UserWarning, match="gives the answer away"):
        LagFeatures().fit(X.assign(sales=y), np.log(y).to_numpy())
    with pytest.warns(UserWarning, match="another order"):
        LagFeatures().fit(X.sort_values("date"), y)
    features = LagFeatures().fit(X, np.log(y))
    with pytest.warns(UserWarning, match="transform y too"):
        features.update(features.make_future(1), [60.0, 70.0])


@pytest.mark.parametrize("regressor", [LocalLinearRegressor(), AdditiveIVRegressor()])
@pytest.mark.parametrize("n_months", [14, 26])
def test_a_short_panel_is_forecast_about_as_well_as_by_its_means(regressor, n_months):
    """The largest series falls by a third, which nearly alike columns could fit by cancelling."""
    rng = np.random.default_rng(1)
    months = pd.date_range("2020", periods=n_months + 12, freq="MS")
    levels = np.outer(np.ones(len(months)), np.append(rng.lognormal(4, 1, 39), 9000))
    levels[n_months - 5 :, -1] = 6000
    wide = pd.DataFrame(levels * rng.normal(1, 0.08, levels.shape), months.rename("date"))
    past, future = (
        part.melt(var_name="id", ignore_index=False).reset_index().astype({"id": str})
        for part in (wide[:n_months], wide[n_months:])
    )
    model = make_pipeline(LagFeatures(12, group="id"), regressor)
    errors = model.fit(past[["id", "date"]], past["value"]).predict(future) - future["value"]
    assert (
        errors.abs().mean() < 1.5 * (wide[n_months:] - wide[:n_months].mean()).abs().mean().mean()
    )


@pytest.mark.parametrize("n_days", [365, 600])
def test_a_place_in_the_year_needs_a_year_that_has_repeated(n_days, rng):
    X = pd.DataFrame({"date": pd.date_range("2022", periods=n_days)})
    table = LagFeatures(7).fit_transform(X, rng.normal(size=n_days))
    assert "weekday" in table
    assert ("day_of_year" in table) == (n_days > 365)
