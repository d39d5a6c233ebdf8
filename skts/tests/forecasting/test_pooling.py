"""What the series of a panel learn from each other, by whatever route their rows come."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skts import Forecaster, PanelForecaster, backtest
from skts._forecasting import origin_of

from .test_panels import as_long, correlated, shops

KNOWN = Forecaster(exog_lags=0, random_state=0)
DAYS = pd.date_range("2022", periods=420, name="date")
FORMS = {
    "long": as_long,
    "wide": pd.DataFrame,
    "counted": lambda table: table.reset_index(drop=True),
    "array": np.asarray,
}
quick = settings(max_examples=6, deadline=None, derandomize=True)


def ragged(seed, starts):
    wide = shops(np.random.default_rng(seed), [12, 12, 6, 12, 6])[0][-54:]
    for j, start in enumerate(starts):
        wide.iloc[:start, j] = np.nan
    return wide


@pytest.mark.filterwarnings("ignore:.*could not be")
@pytest.mark.parametrize("form", FORMS)
@quick
@given(
    st.integers(20, 53), st.integers(1, 28), st.sets(st.integers(23, 53), min_size=1, max_size=3)
)
def test_one_update_equals_many(form, new, short, cuts):
    """At the fit no series has two years. One is shorter still, and one may not have begun."""
    wide, read = ragged(new, [new, short]), FORMS[form]
    once = PanelForecaster().fit(read(wide[:22]))
    many = copy.deepcopy(once)
    for start, stop in zip([22, *sorted(cuts)], [*sorted(cuts), 54], strict=True):
        many = pickle.loads(pickle.dumps(many.update(read(wide[start:stop]))))
    once.update(read(wide[22:]))
    assert list(once.forecasters_) == list(many.forecasters_)
    assert once.pooled_ == many.pooled_
    for one, other in zip(once.forecasters_.values(), many.forecasters_.values(), strict=True):
        assert_allclose(one.forecast_interval(6), other.forecast_interval(6), rtol=1e-6)
    assert_allclose(once.forecast_total(2), many.forecast_total(2), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*could not be")
@pytest.mark.parametrize("form", FORMS)
@quick
@given(st.integers(20, 50), st.integers(0, 43), st.booleans())
def test_a_backtest_equals_real_fits_and_updates(form, new, short, refit):
    wide, read = ragged(short, [new, short]), FORMS[form]
    result = backtest(PanelForecaster(), read(wide), steps=4, n_origins=2, stride=6, refit=refit)
    assert len(result.groups) == 5 - (new >= 44)
    panel = PanelForecaster().fit(read(wide[:44]))
    later = (
        clone(panel).fit(read(wide[:50])) if refit else copy.copy(panel).update(read(wide[44:50]))
    )
    for k, fit in enumerate([panel, later]):
        for j, key in enumerate(result.groups):
            assert_allclose(result.forecast[j, k], fit.forecasters_[key].forecast(4))
            assert_allclose(
                result.upper[j, k], np.asarray(fit.forecasters_[key].forecast_interval(4))[:, 1]
            )


@pytest.mark.parametrize("form", ["long", "array"])
def test_a_series_that_ends_early_is_backtested_at_its_own_origins(form):
    wide, read = ragged(0, [35]), FORMS[form]
    wide.iloc[47:, 0] = np.nan
    result = backtest(PanelForecaster(), read(wide), steps=3, n_origins=1)
    expected = PanelForecaster().fit(read(wide[:44])).forecasters_[result.groups[0]].forecast(3)
    assert_allclose(result.forecast[0, 0], expected)


def test_a_backtest_chooses_no_season_from_later_values(rng):
    one = shops(rng, [12] * 4)[0].to_numpy(copy=True)
    one[:40, 0] = np.nan
    other = one.copy()
    other[48:] = 100 + 40 * np.sin(np.c_[:48] * 2 * np.pi / 7) + rng.normal(size=(48, 4))
    a, b = (backtest(PanelForecaster(), x, steps=2, n_origins=2, stride=48) for x in (one, other))
    assert_array_equal(a.forecast[:, 0], b.forecast[:, 0])


def test_rows_that_are_too_few_to_fit_are_kept(rng):
    wide = shops(rng, [12, 12])[0]
    wide.iloc[:58, 0] = np.nan
    with pytest.warns(UserWarning, match="under three values"):
        panel = PanelForecaster(pooling=False).fit(wide[:60])
    panel.update(wide[60:])
    assert not panel.failures_
    expected = Forecaster(random_state=0).fit(wide["shop 0"].dropna()).forecast(3)
    assert_allclose(panel.forecast(3)["shop 0"], expected)


@pytest.mark.parametrize("n_values", [1, 4, 10])
def test_a_station_with_one_summer_borrows_the_frost(rng, n_values):
    months = pd.date_range("2015", periods=80, freq="MS")
    means = 5 - 12 * np.cos(np.arange(80) * np.pi / 6)
    wide = pd.DataFrame(means[:, None] + rng.normal(size=(80, 5)), months)[:68]
    wide.iloc[:-n_values, 0] = np.nan
    assert_allclose(PanelForecaster().fit(wide).forecast(12)[0], means[68:], atol=3.5)


def test_a_few_returns_do_not_keep_a_series_from_lending(rng):
    wide, means = shops(rng, [12] * 4)
    wide.iloc[30, 1:] = -5
    wide.iloc[:80, 0] = np.nan
    found = PanelForecaster().fit(wide[:84]).forecast(12)["shop 0"]
    assert_allclose(found, means.iloc[84:, 0], rtol=0.2)


def test_borrowed_noise_is_as_wide_as_students_law(rng):
    """One value, and a variance known from five errors' worth: t with 5 degrees, times √2."""
    table = 1000 + 10 * rng.normal(size=(100, 30))
    table[:-1, 0] = np.nan
    model = PanelForecaster(Forecaster(season=None, random_state=0)).fit(table)
    variance = model.forecasters_[0].forecast_variance().item()
    assert variance == pytest.approx(100 * 2 * 5 / 3, rel=0.2)


def test_a_series_with_no_past_errors_takes_the_usual_correlation(rng):
    table = 100 + correlated(rng, 0.4, (600, 25))
    table[:-1, :2] = np.nan
    paths = PanelForecaster(Forecaster(season=None, random_state=0)).fit(table).sample_paths()
    assert np.corrcoef(paths[:, 0, :2].T)[0, 1] == pytest.approx(0.4, abs=0.08)


def promoted(rng, gains, sizes=(100, 30, 300, 1000, 100)):
    """Shop 'a' never has a promotion, until the last day, when all have one."""
    table = pd.DataFrame({"shop": np.repeat(list("abcde"), len(DAYS)), "date": np.tile(DAYS, 5)})
    is_on = ((rng.random(len(table)) < 0.08) & (table.shop != "a")) | (table.date == DAYS[-1])
    means = np.repeat(sizes, len(DAYS)) * (1 + np.repeat(gains, len(DAYS)) * is_on)
    return table.assign(deal=1 * is_on, sales=means * (1 + 0.03 * rng.normal(size=len(table))))


def last_day(table, forecaster=KNOWN, **options):
    is_last = table.date == DAYS[-1]
    model = PanelForecaster(forecaster, group="shop", target="sales", **options).fit(
        table[~is_last]
    )
    exog = table[is_last].drop(columns="sales")
    found = model.forecast(exog=exog).merge(model.forecast_interval(1, 0.9, exog=exog))
    return model, found.set_index("shop")


@pytest.mark.parametrize("n_days", [1, 5, 40, 419])
@pytest.mark.parametrize("spelling", [[0, 1], [np.nan, 1], [None, "half price"], ["no", "yes"]])
def test_a_first_promotion_gains_what_the_others_do(rng, n_days, spelling):
    table = promoted(rng, [0.5] * 5)
    table["deal"] = [spelling[k] for k in table.deal]
    model, found = last_day(table[(table.shop != "a") | (table.date >= DAYS[-1 - n_days])])
    assert model.pooled_ == ["a"]
    assert_allclose(found.sales, [150, 45, 450, 1500, 150], rtol=0.08)
    assert "borrowed from the panel: 'deal" in model.forecasters_["a"].summary()


def test_series_with_their_own_evidence_keep_their_forecasts(rng):
    table = promoted(rng, [0.5, 0.1, 0.5, 0.9, 0.5])
    model, found = last_day(table)
    with pytest.warns(UserWarning, match="'deal' was always 0"):
        alone = last_day(table, pooling=False)[1]
    pd.testing.assert_frame_equal(found[1:], alone[1:])
    # The doubt is that of one more shop: the others' gains have a deviation of a third.
    assert found.upper.a - found.lower.a == pytest.approx(2 * 1.645 * 36, rel=0.2)
    assert model.forecasters_["a"].forecast().item() == pytest.approx(100, rel=0.02)


def test_a_little_evidence_counts_as_far_as_the_others_differ(rng):
    for gains, expected in ([0.0, 0.1, 0.5, 0.9, 0.5], 100), ([0.45, 0.5, 0.5, 0.5, 0.5], 150):
        table = promoted(rng, gains)
        table.loc[200, ["deal", "sales"]] = 1, 100 * (1 + gains[0])
        assert last_day(table)[1].sales.a == pytest.approx(expected, abs=4)


@pytest.mark.parametrize("prices", [[10] * 5, [2, 10, 50, 300, 20]])
def test_a_first_change_of_price(rng, prices):
    table = promoted(rng, [0] * 5).drop(columns="deal")
    change = np.repeat(rng.normal(0, 0.08, len(table) // 7), 7) * (table.shop != "a")
    change[table.date == DAYS[-1]] = -0.1
    table["price"] = np.repeat(prices, len(DAYS)) * (1 + change)
    table["sales"] *= 1 - 2 * change
    assert last_day(table)[1].sales.a == pytest.approx(120, abs=3)


def test_a_new_shop_closes_on_the_holiday_and_sells_more_on_its_eve(rng):
    days = pd.date_range("2020", "2023-12-20", name="date")
    factors = np.select([(days.month == 12) & (days.day == k) for k in (24, 25)], [1.6, 0], 1)
    wide = pd.DataFrame(
        np.c_[factors] * rng.normal([50, 200, 500], [2, 8, 20], (len(days), 3)), days
    )
    wide.iloc[:-100, 0] = np.nan
    holidays = {f"{year}-12-25": "Christmas" for year in range(2020, 2025)}
    model = PanelForecaster(Forecaster(holidays=holidays, random_state=0)).fit(wide)
    assert_allclose(model.forecast(6)[0][-4:], [50, 80, 0, 50], atol=4)


def test_a_warning_from_many_series_comes_once(rng):
    table = rng.normal(100, size=(60, 8))
    table[[10, 20, 30]] = [-999] * 4 + [-9999] * 4
    with pytest.warns(UserWarning, match="8 in all, such as 0: The value -999 looks") as caught:
        PanelForecaster().fit(table)
    assert len(caught) == 1


@pytest.mark.parametrize("as_table", [pd.DataFrame, pl.from_pandas])
def test_a_misspelt_cell_is_named_with_its_series(rng, as_table):
    long = as_long(shops(rng, [12] * 3)[0]).assign(region="North")
    cell = "'north' in series 'shop 1' on 2015-05-01"
    misspelt = long.assign(region=np.where(long.index == 100, "north", "North"))
    with pytest.warns(UserWarning, match=f"{cell}, among 'North'"):
        model = PanelForecaster(group="shop", target="sales").fit(as_table(misspelt))
    with pytest.raises(ValueError, match=f"{cell}, and 'North' elsewhere"):
        model.forecast_total(by="region")
    with pytest.warns(UserWarning, match="'Shop 1' on 2015-05-01, among 'shop 1'"):
        model.fit(as_table(long.assign(shop=long.shop.mask(long.index == 100, "Shop 1"))))
    text = long.sales.round().astype(str).mask(long.index == 100, "n/a")
    with pytest.raises(ValueError, match=r"'n/a'.* in series 'shop 1' on 2015-05-01"):
        model.fit(as_table(long.assign(sales=text)))


def test_a_lent_season_does_not_hold_the_holiday_again(rng):
    days = pd.date_range(end="2024-12-20", periods=1100)
    factors = np.where((days.month == 12) & (days.day == 25), 3, 1)
    wide = pd.DataFrame(np.c_[factors] * rng.normal(50, 2, (1100, 4)), days)
    wide.iloc[:-400, 0] = wide.iloc[:-60, 1] = np.nan
    holidays = [f"{year}-12-25" for year in range(2021, 2026)]
    model = PanelForecaster(Forecaster(holidays=holidays, random_state=0)).fit(wide)
    assert_allclose(model.forecast(5)[-2:], [[50] * 4, [150] * 4], rtol=0.15)


@pytest.mark.parametrize("n_days", [3, 30, 419])
def test_a_product_that_was_always_on_promotion(rng, n_days):
    table = promoted(rng, [0.5] * 5)
    is_new = table.shop == "a"
    table.loc[is_new, "deal"] = 1 * (table.date[is_new] < DAYS[-1])
    found = last_day(table[~is_new | (table.date >= DAYS[-1 - n_days])])[1]
    assert found.sales.a == pytest.approx(100 / 1.5, rel=0.08)


def test_a_lent_price_never_takes_sales_to_zero(rng):
    table = promoted(rng, [0.5] * 5)
    table["price"] = (
        10 - 2 * table.pop("deal") + rng.normal(0, 0.2, len(table)) * (table.shop != "a")
    )
    table.loc[len(DAYS) - 1, "price"] = 16
    with pytest.warns(UserWarning, match="far outside what the panel has seen"):
        assert 15 < last_day(table)[1].sales.a < 50


def test_noise_about_a_pattern_of_three_years_is_not_lent_too_small(rng):
    """A pattern that is fitted to three cycles takes in a third of their noise."""
    wave = 1000 + 300 * np.cos(np.arange(36) * np.pi / 6)
    wide = pd.DataFrame(wave[:, None] + 10 * rng.normal(size=(36, 30)))
    wide.index = pd.date_range("2020", periods=36, freq="MS")
    wide.iloc[:-3, :10] = np.nan
    model = PanelForecaster(Forecaster(power=None, random_state=0)).fit(wide)
    levels = [origin_of(model.forecasters_[k]).model.average.noise for k in range(10)]
    assert 120 < np.mean([noise.volatility.variance for noise in levels]) < 300


def test_a_series_whose_prices_were_all_blank_borrows_no_effect_of_price(rng):
    dates = pd.date_range("2024", periods=150)
    price = rng.normal(10, 0.7, (3, 150))
    sales = 100 * (price / 10) ** -1.5 * rng.normal(1, 0.03, price.shape)
    price[2] = np.nan
    table = pd.DataFrame({"shop": np.repeat(list("abc"), 150), "date": np.tile(dates, 3)})
    table = table.assign(price=price.ravel(), y=sales.ravel()).drop(index=range(300, 425))
    panel = PanelForecaster(Forecaster(exog_lags=0, random_state=0), group="shop", target="y")
    future = panel.fit(table).make_future(3).assign(price=10.0)
    assert_allclose(panel.forecast(3, exog=future)["y"], 100, rtol=0.12)
