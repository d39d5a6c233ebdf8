"""Totals, joint paths, short series and tuning, on processes whose answers are known."""

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skts import Forecaster, PanelForecaster, backtest

SEEDED = Forecaster(random_state=0)
MONTHS = pd.date_range("2015", periods=96, freq="MS", name="date")


def correlated(rng, correlation, shape):
    common = rng.normal(size=(shape[0], 1))
    return correlation**0.5 * common + (1 - correlation) ** 0.5 * rng.normal(size=shape)


def shops(rng, peaks, noise=0.03):
    """Each shop's sales peak in its own month. Also returns their means."""
    wave = np.cos(2 * np.pi * (MONTHS.month.to_numpy()[:, None] - peaks) / 12)
    means = pd.DataFrame(rng.uniform(50, 500, len(peaks)) * (1 + 0.4 * wave), MONTHS)
    means = means.add_prefix("shop ")
    return means * (1 + noise * rng.normal(size=means.shape)), means


def as_long(wide):
    return wide.melt(ignore_index=False, var_name="shop", value_name="sales").dropna().reset_index()


@pytest.mark.parametrize("correlation", [0.0, 0.6])
@pytest.mark.parametrize("walks", [False, True])
def test_a_total_has_the_spread_that_theory_gives(rng, correlation, walks):
    errors = correlated(rng, correlation, (400, 8))
    panel = PanelForecaster().fit(errors.cumsum(axis=0) if walks else errors)
    total = panel.forecast_total(4, 0.9)
    variance = (8 + 56 * correlation) * (np.arange(1, 5) if walks else np.ones(4))
    assert_allclose(total[:, 2] - total[:, 1], 2 * stats.norm.ppf(0.95) * variance**0.5, rtol=0.17)
    assert_allclose(total[:, 0], panel.forecast(4).sum(axis=1))


def test_joint_paths_keep_each_series_own_law(rng):
    errors = correlated(rng, 0.7, (300, 2))
    panel = PanelForecaster().fit(np.c_[errors[:, 0].cumsum(), -errors[:, 1], rng.normal(size=300)])
    paths = panel.sample_paths(5)
    own = np.stack([f.sample_paths(5) for f in panel.forecasters_.values()], axis=-1)
    assert_array_equal(np.sort(paths, axis=0), np.sort(own, axis=0))
    assert_allclose(np.corrcoef(paths[:, 0].T)[0], [1, -0.7, 0], atol=0.12)
    assert_allclose(np.corrcoef(paths[:, :, 0].T), np.corrcoef(own[:, :, 0].T), atol=0.08)
    assert_allclose(np.corrcoef(own[:, 0].T), np.eye(3), atol=0.08)


def test_an_error_that_reaches_another_series_a_step_later(rng):
    errors = rng.normal(size=301)
    paths = PanelForecaster().fit(np.c_[errors[1:], errors[:-1]]).sample_paths(2)
    assert np.corrcoef(paths[:, 0, 0], paths[:, 1, 1])[0, 1] > 0.8


def test_a_short_series_moves_with_the_others(rng):
    table = pd.DataFrame(100 + correlated(rng, 0.8, (96, 6)), MONTHS)
    table.iloc[:-1, 0] = np.nan
    paths = PanelForecaster().fit(table).sample_paths()
    assert 0.6 < np.corrcoef(paths[:, 0].T)[0, 1:].mean() < 0.9


def test_totals_by_region_line_up_by_date(rng):
    wide = shops(rng, [12, 12, 6, 6])[0]
    wide.iloc[-3:, 1] = np.nan
    long = as_long(wide).assign(region=lambda t: np.where(t.shop < "shop 2", "north", "south"))
    panel = PanelForecaster(group="shop").fit(long)
    total, regions = panel.forecast_total(2), panel.forecast_total(2, by="region")
    parts = panel.forecast(5).pivot(index="date", columns="shop", values="sales").loc[total.index]
    assert list(total.columns) == ["forecast", "lower", "upper"]
    assert list(total.index) == list(pd.date_range("2023", periods=2, freq="MS"))
    assert_allclose(regions.forecast["north"], parts.iloc[:, :2].sum(axis=1), rtol=1e-3)
    assert_allclose(regions.forecast.groupby("date").sum(), total.forecast)
    bounds = np.quantile(panel.sample_paths(2)[:, :, 2:].sum(axis=2), [0.025, 0.975], axis=0)
    assert_allclose(regions.loc["south", ["lower", "upper"]], bounds.T)

    shuffled = pl.from_pandas(long.sample(frac=1, random_state=0))
    with joblib.parallel_config(backend="threading"):
        other = PanelForecaster(group="shop", n_jobs=2).fit(shuffled).forecast_total(2, by="region")
    assert other.columns == ["region", "date", "forecast", "lower", "upper"]
    assert_array_equal(other["upper"], regions.upper)
    with pytest.raises(ValueError, match=r"constant within each series.*'sales'"):
        panel.forecast_total(by="sales")


@pytest.mark.parametrize("as_table", [np.asarray, pd.DataFrame])
def test_rows_line_up_series_that_have_no_dates(as_table):
    table = np.arange(43.0)[:, None] * [1, 10, 100]
    table[37:, 1] = np.nan
    panel = PanelForecaster().fit(as_table(table[:40]))
    assert_allclose(np.asarray(panel.forecast_total(2))[:, 0], [40 * 111, 41 * 111], rtol=1e-3)
    panel.update(as_table(table[40:]))
    assert_allclose(np.asarray(panel.forecast_total(1))[:, 0], 43 * 111, rtol=1e-3)


def test_a_closed_day_adds_nothing_and_other_frequencies_are_refused(rng):
    days = pd.date_range("2024-01-01", periods=138, name="date")  # it ends on a Friday
    wide = pd.DataFrame({"a": 10.0, "b": np.where(days.day_of_week < 5, 100.0, np.nan)}, days)
    total = PanelForecaster().fit(as_long(wide)).forecast_total(3)
    assert_allclose(total.forecast, [10, 10, 110])
    wide["b"] = wide.b.where(days.day_of_week == 4)
    with pytest.raises(ValueError, match="one frequency"):
        PanelForecaster(group="shop").fit(as_long(wide)).forecast_total()


def test_a_series_that_ended_long_ago_is_named_and_blocks_nothing(rng):
    wide = shops(rng, [12, 12, 12])[0]
    wide.iloc[60:, 0] = np.nan
    panel = PanelForecaster().fit(wide[:90]).update(wide[90:])
    with pytest.warns(UserWarning, match="'shop 0' ended long before"):
        assert panel.forecast_total().index[0] == pd.Timestamp("2023")


@pytest.mark.parametrize(("n_values", "most"), [(1, 0.08), (5, 0.05), (18, 0.04)])
@pytest.mark.parametrize("as_table", [np.asarray, pd.DataFrame, as_long])
def test_a_short_series_borrows_its_season_and_noise(rng, n_values, most, as_table):
    wide, means = shops(rng, [12] * 5 + [6] * 4 * (n_values > 1))
    wide.iloc[: 84 - n_values, 0] = np.nan
    panel = PanelForecaster().fit(as_table(wide[:84]))
    short = next(iter(panel.forecasters_.values()))
    assert panel.pooled_ == list(panel.forecasters_)[:1]
    assert short.seasons_ == [12]
    assert np.abs(short.forecast(12) / means.iloc[84:, 0].to_numpy() - 1).mean() < most
    width = np.diff(short.forecast_interval(12, 0.9))[:, 0] / means.iloc[84:, 0]
    # One value cannot show whether the series has a season, and its intervals allow for that.
    assert 1 < width.mean() / (2 * 1.645 * 0.03) < (3.5 if n_values > 1 else 6)
    assert "borrowed" in short.summary()
    assert np.isfinite(short.fitted_values_).all()


def test_a_series_like_no_other_takes_no_season(rng):
    wide = shops(rng, [12] * 5)[0].assign(flat=100 + rng.normal(size=96))
    wide.iloc[:-9, -1] = np.nan
    assert_allclose(PanelForecaster().fit(wide).forecast(12).flat, 100, rtol=0.03)
    alone = clone(SEEDED).fit(wide.flat.dropna()).forecast(3)
    assert_array_equal(PanelForecaster(pooling=False).fit(wide).forecast(3).flat, alone)


def test_a_year_of_days_keeps_its_own_week_and_borrows_the_year(rng):
    days = pd.date_range("2020", periods=1200)
    year = 1 + 0.4 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365)
    means = (
        100 * year[:, None] * np.where(days.day_of_week.to_numpy()[:, None] == [0, 0, 3], 1.3, 1)
    )
    wide = pd.DataFrame(means + rng.normal(size=means.shape), days)[:1100]
    wide.iloc[:950, 2] = np.nan
    short = PanelForecaster().fit(wide).forecasters_[2]
    assert sorted(short.seasons_) == [7, 365.25]
    assert np.abs(short.forecast(100) / means[1100:, 2] - 1).mean() < 0.05


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 23), st.sampled_from([0.0, -300.0]), st.sampled_from([1e-6, 1e6]))
def test_pooling_follows_the_units(n_values, shift, factor):
    wide = shops(np.random.default_rng(n_values), [12, 12, 3])[0][-48:] + shift
    wide.iloc[:-n_values, 0] = np.nan
    first, second = (PanelForecaster().fit(t).forecasters_["shop 0"] for t in (wide, factor * wide))
    assert_allclose(second.forecast_interval(3), factor * first.forecast_interval(3), rtol=1e-6)


@pytest.mark.parametrize("form", ["long", "wide", "counted"])
def test_update_takes_a_new_series_until_it_stands_alone(rng, form):
    wide, means = shops(rng, [12] * 4)
    wide.iloc[:60, 3] = np.nan
    read = {"long": as_long, "wide": pd.DataFrame, "counted": lambda t: t.reset_index(drop=True)}[
        form
    ]
    panel = PanelForecaster().fit(read(wide.iloc[:59, :3])).update(read(wide[59:61]))
    assert panel.pooled_ == ["shop 3"]
    assert_allclose(panel.forecast_total(6).forecast, means[61:67].sum(axis=1), rtol=0.06)
    panel.update(read(wide[61:66]))
    assert_allclose(panel.forecasters_["shop 3"].forecast(6), means.iloc[66:72, 3], rtol=0.08)
    assert panel.update(read(wide[66:])).pooled_ == []


def test_a_new_series_with_exog_and_a_region(rng):
    long = as_long(shops(rng, [12] * 3)[0]).assign(price=rng.normal(size=288))
    long["region"] = np.where(long.shop == "shop 1", "north", "south")
    model = PanelForecaster(Forecaster(exog_lags=0, random_state=0), group="shop", target="sales")
    model.fit(long[(long.date < "2022-07") & (long.shop != "shop 2")])
    model.update(long[long.date.between("2022-07", "2022-08")])
    total = model.forecast_total(4, by="region", exog=long.drop(columns="sales"))
    actual = long[long.date > "2022-08"].groupby(["region", "date"]).sales.sum()
    assert_allclose(total.forecast, actual, rtol=0.12)


def test_predictions_and_scores_are_the_series_own(rng):
    wide = shops(rng, [12, 6])[0]
    alone = [clone(SEEDED).fit(wide[name][:80]) for name in wide]
    expected = pd.concat(
        [f.predict(wide[n][80:]) for f, n in zip(alone, wide, strict=True)], axis=1
    )
    panel = PanelForecaster().fit(wide[:80])
    pd.testing.assert_frame_equal(panel.predict(wide[80:]), expected)
    scores = [f.score(wide[name][80:]) for f, name in zip(alone, wide, strict=True)]
    assert_allclose(panel.score(wide[80:]), np.mean(scores))

    new = as_long(wide[80:]).sample(frac=1, random_state=0)
    panel.fit(as_long(wide[:80]))
    assert_allclose(panel.predict(new), as_long(expected).sales[new.index])
    with pytest.warns(UserWarning, match="'other': It was not fitted"):
        assert panel.predict(new.replace("shop 1", "other")).isna().sum() == 16
    array = PanelForecaster().fit(wide[:80].to_numpy())
    assert_allclose(array.predict(wide[80:].to_numpy()), expected, rtol=0.05)


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_a_search_tunes_a_panel(rng, scoring):
    wide = shops(rng, [12, 6], noise=0.1)[0]
    grid = {"forecaster__season": [None, "auto"]}
    search = GridSearchCV(
        PanelForecaster(), grid, cv=TimeSeriesSplit(2, test_size=24), scoring=scoring
    )
    assert search.fit(wide, wide).best_params_ == {"forecaster__season": "auto"}
    with pytest.raises(ValueError, match="can only repeat"):
        PanelForecaster().fit(wide, wide + 1)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize(("gap", "window"), [(2, None), (0, 30), (3, 41)])
def test_a_backtest_with_a_gap_or_a_window_is_a_plain_loop(rng, gap, window, dated):
    series = shops(rng, [12])[0].iloc[:, 0]
    values = series.to_numpy()
    data = series if dated else values
    result = backtest(SEEDED, data, steps=4, n_origins=2, gap=gap, window=window)
    for k, cut in enumerate([88 - gap, 92 - gap]):
        model = clone(SEEDED).fit(data[cut - (window or cut) : cut])
        assert result.origins[k] == (MONTHS[cut - 1] if dated else cut)
        assert_allclose(result.forecast[k], model.forecast(gap + 4)[gap:])
        assert_array_equal(result.actual[k], values[cut + gap :][:4])
        assert_array_equal(result.naive[k], values[cut - 1])
    assert result.summary().splitlines()[3].startswith(str(gap + 1))


@pytest.mark.parametrize("as_table", [np.asarray, pd.DataFrame])
def test_a_panels_backtest_borrows_only_from_the_past(rng, as_table):
    wide = shops(rng, [12] * 4)[0]
    wide.iloc[:85, 0] = np.nan
    result = backtest(PanelForecaster(), as_table(wide), steps=5, n_origins=2)
    for k, cut in enumerate([86, 91]):
        expected = PanelForecaster().fit(as_table(wide[:cut])).forecast(5)
        assert_allclose(result.forecast[:, k], np.transpose(expected))


def test_arguments_that_conflict_or_ask_too_much():
    panel = PanelForecaster().fit(np.ones((9, 2)))
    for method in (panel.sample_paths, panel.forecast_total):
        with pytest.raises(ValueError, match="These paths would need"):
            method(99_999)
    with pytest.raises(ValueError, match="window needs refit=True"):
        backtest(SEEDED, np.arange(50.0), steps=1, n_origins=2, window=20, refit=False)
    with pytest.raises(ValueError, match="pooling must be"):
        PanelForecaster(pooling="yes").fit(np.ones((9, 2)))


def test_a_total_names_the_series_that_it_lacks_and_settings_stop_pooling(rng):
    wide = shops(rng, [12] * 3)[0]
    wide.iloc[:-2, 0] = np.nan
    with pytest.warns(UserWarning, match="could not be fitted"):
        panel = PanelForecaster(Forecaster(trend=False)).fit(wide)
    with pytest.warns(UserWarning, match="total leaves out series 'shop 0'"):
        panel.forecast_total()


def test_a_new_series_learns_a_column_that_was_constant_at_first(rng):
    long = as_long(shops(rng, [12] * 3)[0]).assign(deal=rng.integers(2, size=288))
    long.loc[long.date == "2020-01-01", "deal"] = 0
    long["sales"] *= 1 + long.deal
    panel = PanelForecaster(Forecaster(exog_lags=0, random_state=0), group="shop", target="sales")
    panel.fit(long[(long.date < "2020") & (long.shop != "shop 2")])
    panel.update(long[long.date == "2020-01-01"]).update(long[long.date > "2020-01-01"])
    new = panel.forecasters_["shop 2"]
    assert new.forecast(exog=[[1]]).item() > 1.7 * new.forecast(exog=[[0]]).item()


def test_unrelated_series_share_no_error_in_their_drifts(rng):
    paths = PanelForecaster().fit(rng.normal(size=(50, 40)).cumsum(axis=0)).sample_paths(12)[:, -1]
    assert 0.4 < paths.sum(axis=1).var() / paths.var(axis=0).sum() < 2


def test_a_short_series_that_cannot_be_scaled_fails_alone(rng):
    wide = shops(rng, [12] * 3)[0]
    wide.iloc[:, 0] = [np.nan] * 92 + [0, 1, 2, 3]
    with pytest.warns(UserWarning, match="1 of 3 series.*needs positive values"):
        PanelForecaster(Forecaster(power=0)).fit(wide)
