"""Exogenous columns: kriging, effects that drift, and future values that are missing or far."""

import pickle
from copy import deepcopy
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from skts import Forecaster, PanelForecaster, backtest
from skts._dynamics.volatility import Constant
from skts._forecasting import origin_of
from skts._forecasting.adjustments.effects import Regression
from skts._forecasting.chain import of_kind
from skts._forecasting.members.kriging import Kriging
from skts._forecasting.noise.model import ranks
from skts.plotting import EffectDisplay


def fit(table, exog_lags=0, **options):
    return Forecaster(target="y", exog_lags=exog_lags, random_state=0, **options).fit(table)


def days(**columns):
    table = pd.DataFrame(columns)
    return table.set_axis(pd.date_range("2021", periods=len(table)))


@pytest.fixture(scope="module")
def drifting():
    """The slope in x goes from -10 to 10."""
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 814))
    errors = lfilter([1], [1, -0.8], rng.normal(size=814))
    table = days(y=100 + np.linspace(-10, 10, 814) * x + errors, x=x, noise=noise)
    table.iloc[[700, 701, 790], 0] = np.nan
    return table, fit(table[:800])


def test_an_effect_is_used_and_shown_as_it_is_now(drifting):
    table, model = drifting
    assert np.abs(model.forecast(14, exog=table) - table["y"]).mean() < 2.5  # 8 with a fixed slope
    assert "kriging" in model.summary()
    curves = EffectDisplay.from_estimator(model).curves
    plt.close("all")
    assert np.polyfit(*curves["x"], 1)[0] == pytest.approx(9.5, abs=2)
    assert np.ptp(curves["noise"][1]) < 2


def test_kriging_is_the_conditional_normal_law(drifting):
    table, model = drifting
    origin = origin_of(model)
    average = origin.model.average
    member = of_kind(Kriging, average.members)[0]
    span = origin.ahead(5, table)
    rows = np.vstack([member.past, member.standardised(span)])
    times = np.arange(len(rows))
    matrix = member._covariance(rows, rows)
    seen, ahead = np.flatnonzero(~np.isnan(rows[:, 0])), times[-5:]
    assert len(seen) == len(rows) - 8
    gains = np.linalg.solve(matrix[np.ix_(seen, seen)], matrix[np.ix_(seen, ahead)])
    covariance = matrix[np.ix_(ahead, ahead)] - matrix[np.ix_(ahead, seen)] @ gains

    errors = replace(average.noise, volatility=Constant(1.0)).on_paths(ranks(5, 20_000, 0), 0)
    found = member.paths(span, errors, np.array([0, 20_000]), "simulation")
    expected = member.centres[0] + member.spreads[0] * np.sinh(rows[seen, 0] @ gains)
    assert_allclose(found.means[0], expected, rtol=1e-6)
    shape = np.cov(found.deviations.T)
    assert_allclose(shape / shape[0, 0], covariance / covariance[0, 0], atol=0.1)


def test_a_kernels_weight_moves_by_its_fit_over_chance(drifting):
    member = of_kind(Kriging, origin_of(drifting[1]).model.average.members)[0]
    rows = member.past[-120:].copy()
    rows[[30, 31, 90], 0] = np.nan
    seen = np.flatnonzero(~np.isnan(rows[:, 0]))
    member = replace(member, weights=[np.full(len(own), 0.05) for own in member.weights])
    inverse = np.linalg.inv(member._covariance(rows, rows)[np.ix_(seen, seen)])
    solved = inverse @ rows[seen, 0]
    found = member.learnt(rows, 1).weights
    for factor, lag in [(0, 0), (0, 3), (2, 0), (3, 0), (len(found) - 1, 0)]:
        alone = [0 * own for own in member.weights]
        alone[factor][lag] = 1
        kernel = replace(member, weights=alone)._covariance(rows, rows)[np.ix_(seen, seen)]
        ratio = solved @ kernel @ solved / np.sum(inverse * kernel)
        assert found[factor][lag] == pytest.approx(0.05 * ratio**0.9, rel=0.02)


def test_krigings_past_forecasts_are_those_of_each_window_alone(drifting, rng):
    member = of_kind(Kriging, origin_of(drifting[1]).model.average.members)[0]
    rows = rng.normal(size=(900, member.past.shape[1]))
    rows[[400, 898], 0] = np.nan
    windows = replace(member, past=rows[:0], place=0).forecasts(rows)
    window = rows[240:]  # the fourth stride's
    matrix = member._covariance(window, window)
    seen = np.flatnonzero(~np.isnan(window[:-2, 0]))
    expected = matrix[-2, seen] @ np.linalg.solve(matrix[np.ix_(seen, seen)], window[seen, 0])
    assert windows[-1].at(np.ones(1, int))[0, -2] == pytest.approx(expected, rel=1e-4)


def test_kriging_follows_updates_however_they_are_cut(drifting):
    table, model = drifting
    one, many = pickle.loads(pickle.dumps(model)), deepcopy(model)
    new = table[800:804].copy()
    new.iloc[1, 0] = np.nan
    predicted = one.predict(new)
    for t in range(4):
        assert many.forecast(1, exog=table).iloc[0] == pytest.approx(predicted.iloc[t])
        many.update(new[t : t + 1])
    assert_allclose(one.update(new).forecast(5, exog=table), many.forecast(5, exog=table))


def test_a_column_that_is_known_only_afterwards_is_forecast_too(rng):
    x = lfilter([1], [1, -0.8], rng.normal(size=504))
    x[499] = 4
    table = days(y=100 + 10 * np.roll(x, 2) + rng.normal(size=504), x=x)
    model = fit(table[:500], [2])
    assert "Forecast too, where their future values are needed and not given: x" in model.summary()
    assert_allclose(model.forecast(2), model.forecast(2, exog=table))
    assert_allclose(model.forecast(4)[1:], 100 + 40 * 0.8 ** np.arange(3), atol=6)
    assert_allclose(model.forecast_variance(4) ** 0.5, [1, 1, 10, 12.8], rtol=0.3)


def test_only_a_column_known_in_advance_must_be_given(rng):
    visits, price = rng.normal(size=(2, 305))
    table = days(
        y=100 + 10 * np.roll(visits, 5) - 5 * price + rng.normal(size=305),
        price=price,
        visits=visits,
    )
    for options in ({}, {"lags": 1}):
        model = fit(table[:300], {"price": 0, "visits": [5]}, **options)
        assert_allclose(model.forecast(5, exog=table[["price"]]), table["y"][300:], atol=4)
        with pytest.raises(ValueError, match="price"):
            model.forecast(5, exog=table[["visits"]])
        with pytest.raises(ValueError, match="future values"):
            model.forecast(5)


def test_a_missing_future_cell_is_forecast_and_widens_its_interval(rng):
    price = rng.normal(size=303)
    model = fit(days(y=100 - 5 * price + rng.normal(size=303), price=price)[:300])
    exog = np.array([[1.0], [np.nan], [-1.0]])
    assert_allclose(model.forecast(3, exog=exog), [95, 100, 105], atol=1.5)
    assert_allclose(model.forecast_variance(3, exog=exog) ** 0.5, [1, 26**0.5, 1], rtol=0.3)
    with pytest.raises(ValueError, match="Add that row"):
        model.forecast(4, exog=exog)


@pytest.mark.parametrize("seed", range(3))
def test_a_column_that_barely_moved_gives_no_wild_forecast(seed):
    rng = np.random.default_rng(seed)
    price = np.where(np.isin(np.arange(300), rng.choice(300, 3)), 49.8, 49.9)
    model = fit(days(y=rng.normal(100, 10, 300), price=price))
    with pytest.warns(UserWarning, match="far outside"):
        assert_allclose(model.forecast(3, exog=np.full((3, 1), 65.9)), 100, atol=30)


def test_a_slope_that_is_clearly_known_is_extended(rng):
    price = rng.uniform(9, 10, 300)
    model = fit(days(y=rng.normal(500 - 20 * price, 0.3), price=price))
    with pytest.warns(UserWarning, match="far outside"):
        assert model.forecast(1, exog=[[14.0]]).iloc[0] == pytest.approx(220, abs=8)


def _priced(rng, n=230):
    x = rng.normal(20, 4, n)
    return pd.DataFrame(
        {"y": 50 + 3 * x + rng.normal(size=n), "x": x}, pd.date_range("2024", periods=n)
    )


@pytest.mark.filterwarnings("ignore:X holds")
def test_a_first_code_in_a_column_counts_as_a_blank(rng):
    table = _priced(rng)
    model = Forecaster(target="y", exog_lags=0, random_state=0).fit(table[:200])
    blank, coded = (
        table[200:].assign(x=table.x.mask(table.index == table.index[205], v))
        for v in (np.nan, -999)
    )
    with pytest.warns(UserWarning, match="has -999 for 'x'"):
        assert_allclose(model.predict(coded), model.predict(blank))
    with pytest.warns(UserWarning, match="has -999 for 'x'"):
        assert_allclose(model.forecast(9, exog=coded), model.forecast(9, exog=blank))
    assert model.score(blank) > -2.5


@pytest.mark.filterwarnings("ignore:new has", "ignore:Column .x. holds")
@pytest.mark.parametrize("value", [np.nan, 200, 2000])
def test_a_faulty_cell_in_the_last_row_is_no_jump(rng, value):
    table = _priced(rng)
    table.iloc[219] = 50 + 3 * 32, value
    model = (
        Forecaster(target="y", exog_lags=0, random_state=0).fit(table[:200]).update(table[200:220])
    )
    assert_allclose(model.forecast(10, exog=table[220:]), table.y[220:], atol=5)
    assert np.diff(model.forecast_interval(10, 0.9, exog=table[220:])).mean() < 6


@pytest.mark.parametrize("lag", [0, 1])
def test_a_wild_cell_is_missing_unless_the_series_follows_it(rng, lag):
    table = _priced(rng)
    table["y"] = table.y.shift(lag)
    past, future = table[:220].copy(), table[220:]
    model = Forecaster(target="y", exog_lags=lag, random_state=0)
    past.iloc[[100, 219], 1] = np.nan
    expected = model.fit(past).forecast(5, exog=future)
    with pytest.warns(UserWarning, match="holds 2000, far from its other values"):
        model.fit(past.fillna({"x": 2000}))
    assert_allclose(model.forecast(5, exog=future), expected)

    past.iloc[[20, 100], 1] = 2000  # one must not make the other's move look usual
    past.iloc[[20 + lag, 100 + lag], 0] = 50 + 3 * 2000 + rng.normal(size=2)
    again = model.fit(past).forecast(2, exog=[[2000], [2000]])
    assert again.iloc[1] > 3000


def test_an_extended_effect_is_less_sure_and_blanks_are_named(rng):
    table = _priced(rng)
    model = Forecaster(target="y", exog_lags=0, random_state=0).fit(table)
    lower, upper = model.forecast_interval(1, 0.9, exog=[[42]]).iloc[0]
    assert 160 < lower < 50 + 3 * 42 < upper < 195
    with pytest.warns(UserWarning, match="blank in 9.% of its rows"):
        model.fit(table.assign(x=table.x[::11]))


def _rainy(rng, count=1200):
    """Spells of rain, whose effect builds up to -20 for each unit."""
    rain = (lfilter([1], [1, -0.9], rng.normal(size=count)) > 1) * rng.integers(1, 4, count)
    soaked = lfilter([0.25], [1, -0.75], rain)
    return days(y=-20 * soaked + rng.normal(size=count), rain=rain)


def test_an_effect_may_build_up_over_several_steps(rng):
    table = _rainy(rng)
    model = fit(table[:1100])
    regression = of_kind(Regression, origin_of(model).model.adjustments)[0]
    assert_allclose([regression.slopes, regression.late_slopes], -20, atol=1)
    later = table[1100:]
    assert np.abs(model.forecast(100, exog=later) - later["y"]).mean() < 1
    one = deepcopy(model).update(later[:40]).forecast(9, exog=later)
    assert_allclose(model.update(later[:17]).update(later[17:40]).forecast(9, exog=later), one)


def test_an_effect_that_acts_at_once_gets_no_late_slope(rng):
    table = _rainy(rng).assign(y=lambda t: -20 * t["rain"] + rng.normal(size=len(t)))
    assert of_kind(Regression, origin_of(fit(table)).model.adjustments)[0].late_slopes is None


def test_intervals_widen_where_a_column_moves_the_forecast_far(rng):
    x = rng.normal(size=3500)
    season = 20 * np.sin(np.arange(3500) * np.pi / 12)
    y = season + x * rng.normal(10, 3, 3500) + rng.normal(size=3500)
    table = pd.DataFrame({"y": y, "x": x}, pd.date_range("2024", periods=3500, freq="h"))
    model = fit(table[:-6])
    calm, far = (model.forecast_variance(6, exog=table.assign(x=k)).iloc[-1] for k in (0.0, 2.0))
    assert far > 3 * calm
    assert far**0.5 == pytest.approx(np.hypot(1, 6), rel=0.3)


@pytest.mark.parametrize("power", [1.0, 0.5])
def test_the_scale_is_the_one_on_which_the_effect_is_straight(rng, power):
    x = rng.normal(size=400)
    table = days(y=(100 + 10 * x + rng.normal(size=400)) ** (1 / power), x=x)
    assert origin_of(fit(table)).model.scale.power == power


@pytest.mark.parametrize("is_explained", [False, True])
def test_a_slump_is_set_aside_unless_a_column_moved_with_it(rng, is_explained):
    is_slump = np.arange(400) // 80 == 2
    x = rng.normal(size=400) + 4 * is_slump * is_explained
    model = fit(days(y=100 - 70 * is_slump + x + rng.normal(size=400), x=x))
    assert_array_equal(model.set_aside_, is_slump & (not is_explained))


def _weekly(rng, count):
    x = 15 + 3 * rng.normal(size=count)
    return days(
        y=10 * np.sin(np.arange(count) * 2 * np.pi / 7) + 2 * x + rng.normal(size=count), x=x
    )


@pytest.mark.filterwarnings("ignore:exog has 50")
def test_a_blank_or_a_far_cell_widens_a_long_seasonal_series_intervals_too(rng):
    table = _weekly(rng, 402)
    model = fit(table[:400])
    blank = table[400:].assign(x=[15, np.nan])
    usual, unsure = model.predict_variance(blank) ** 0.5
    assert usual < 1.5
    assert unsure == pytest.approx(2 * 3 * 2**0.5, rel=0.25)  # the last value stands in
    assert model.forecast_variance(2, exog=blank.assign(x=[15, 50])).iloc[1] ** 0.5 > 5


def test_a_backtest_forecasts_a_blank_as_the_forecast_does(rng):
    table = _weekly(rng, 403)
    table.iloc[401, 1] = np.nan
    model = fit(table[:400])
    found = backtest(model, table, steps=3, n_origins=1, level=0.9)
    assert_allclose(
        np.vstack([found.lower, found.upper]).T, model.forecast_interval(3, 0.9, exog=table)
    )


def test_a_flag_that_has_never_been_set_is_named_when_it_is(rng):
    table = _weekly(rng, 101).assign(promotion=0)
    model = fit(table[:100])
    usual = model.forecast(1, exog=table)
    with pytest.warns(UserWarning, match="'promotion' was always 0 in fit"):
        assert_allclose(model.forecast(1, exog=table.assign(promotion=1)), usual)


def test_a_panel_warns_of_a_flag_that_no_series_has_met(rng):
    shops = [_weekly(rng, 101).assign(promotion=0, shop=k) for k in "ab"]
    model = PanelForecaster(Forecaster(exog_lags=0), group="shop", target="y")
    model.fit(pd.concat([shop[:100] for shop in shops]))
    future = pd.concat([shop[100:] for shop in shops]).drop(columns="y")
    model.forecast(1, exog=future)
    with pytest.warns(UserWarning, match="'promotion' was always 0 in fit"):
        model.forecast(1, exog=future.assign(promotion=1))


def _wandering(rng, count):
    return 100 + np.cumsum(rng.normal(size=count)) + 5 * rng.normal(size=count)


def _ahead(table, steps, **options):
    """The forecast of the last rows, and its mean width."""
    model = Forecaster(target="y", random_state=0, **{"exog_lags": 0} | options).fit(table[:-steps])
    future = table[-steps:].drop(columns="y")
    width = np.diff(model.forecast_interval(steps, 0.9, exog=future)).mean()
    return model.forecast(steps, exog=future), width


@pytest.mark.parametrize("seed", range(3))
def test_a_column_that_moved_once_leaves_the_intervals_as_they_are(seed):
    table = days(y=_wandering(np.random.default_rng(seed), 203), price=np.full(203, 9.99))
    table.iloc[100, 1] = 8.99
    assert _ahead(table, 3)[1] == pytest.approx(2 * 1.645 * 5.7, rel=0.25)


def test_nearly_equal_columns_may_part(rng):
    listed = (10 + rng.normal(size=293)).round(2)
    shelf = listed + 0.01 * (np.arange(293) == 100) - (np.arange(293) >= 290)
    table = days(y=130 - 3 * listed + rng.normal(0, 3, 293), listed=listed, shelf=shelf)
    assert_allclose(_ahead(table, 3)[0], 130 - 3 * listed[-3:], atol=6)


def test_the_day_of_the_year_does_not_take_the_trend_for_its_own(rng):
    y = 100 + 0.3 * np.arange(385) + 3 * rng.normal(size=385)
    table = pd.DataFrame({"y": y}, pd.date_range("2021", periods=385))
    table["day"] = table.index.day_of_year
    assert _ahead(table, 30)[0].iloc[-1] == pytest.approx(100 + 0.3 * 384, abs=15)


def test_among_many_terms_and_few_values_the_useful_one_is_found(rng):
    table = pd.DataFrame(rng.normal(size=(30, 5))).add_prefix("x")
    table["y"] = 100 + 10 * table.x0 + rng.normal(size=30)
    assert_allclose(_ahead(table, 6, exog_lags=[0, 1, 2])[0], table.y[-6:], atol=4)


@pytest.mark.filterwarnings("ignore:.* far outside its past values")
def test_updates_settle_after_a_column_has_left_its_range(rng):
    price = 10 + rng.normal(0, 0.2, 452) + 10 * (np.arange(452) >= 300)
    table = days(y=5000 / price + rng.normal(0, 5, 452), price=price)
    model = Forecaster(target="y", exog_lags=0, random_state=0).fit(table[:290])
    lower, upper = model.update(table[290:450]).forecast_interval(1, 0.9, exog=table[450:]).iloc[0]
    assert 200 < lower < 250 < upper < 300


def test_opening_hours_of_zero_explain_a_closure(rng):
    hours = rng.choice([6.0, 8, 10], 210)
    hours[100:120] = hours[-2] = 0
    table = days(y=hours * rng.normal(10, 0.5, 210), hours=hours)
    assert_allclose(_ahead(table, 3)[0], 10 * hours[-3:], atol=8)


def test_a_frequent_flags_effect_may_drift(rng):
    is_on = np.append(rng.random(728) < 0.15, [False, True])
    lift = np.where(np.arange(730) < 500, 60, 10)
    table = days(y=100 + 3 * rng.normal(size=730) + is_on * lift, promotion=1 * is_on)
    assert_allclose(_ahead(table, 2)[0], [100, 110], atol=6)


def test_a_total_allows_for_a_shared_column_that_must_be_forecast(rng):
    heat = rng.normal(15, 5, 151)
    sales = (200 + 5 * heat[:-1] + rng.normal(0, 2, 150) for _ in range(6))
    table = pd.concat([days(y=y, heat=heat[1:]).assign(shop=k) for k, y in enumerate(sales)])
    total = PanelForecaster(group="shop", target="y").fit(table).forecast_total(3, 0.9)
    assert (total.upper - total.lower).iloc[-1] == pytest.approx(2 * 1.645 * 6 * 25, rel=0.2)


def test_an_effect_is_extended_by_four_ranges_at_most(rng):
    table = _priced(rng)
    model = Forecaster(target="y", exog_lags=0, power=None, random_state=0).fit(table)
    with pytest.warns(UserWarning, match="far outside"):
        found = model.forecast(1, exog=[[2150]]).item()
    assert found == pytest.approx(50 + 3 * (table.x.max() + 4 * np.ptp(table.x)), rel=0.05)


def test_blanks_may_leave_no_row_complete(rng):
    table = pd.DataFrame(rng.normal(size=(63, 4))).add_prefix("x")
    table["y"] = 100 + 5 * table.x0 + rng.normal(size=63)
    for row in range(60):
        table.iloc[row, 1 + row % 3] = np.nan
    assert_allclose(_ahead(table, 3)[0], table.y[-3:], atol=4)
