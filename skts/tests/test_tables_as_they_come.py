"""Missing cells, codes, columns that move, rows of unlike size, many levels, and dates."""

import pickle
import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression

from skts import (
    AdditiveIVRegressor,
    LocalBootstrap,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
    make_lagged,
)
from skts._local.tuning import cautious
from skts._preparation import Preparation
from skts._preparation.filling import Filling
from skts._smoothing import KERNELS, Sample
from skts.plotting import ComponentDisplay, SmoothDisplay

from .estimators import mean_of, name_of
from .oracles import PublicNamesOnly, covered, rmse
from .table_blemishes import BLEMISHES, blemished, shops, simulated

REGRESSORS = [LocalLinearRegressor(), AdditiveIVRegressor()]
BUILT_ON = [ResidualVarianceEstimator(), LocalBootstrap(n_resamples=39, random_state=0)]
both = pytest.mark.parametrize("model", REGRESSORS, ids=name_of)
all_four = pytest.mark.parametrize("model", REGRESSORS + BUILT_ON, ids=name_of)


def curve(rng, n_rows=300):
    X = pd.DataFrame(rng.uniform(-2, 2, (n_rows, 2)), columns=["a", "b"])
    mean = np.sin(2 * X["a"]) + X["b"]
    return X, mean + 0.2 * rng.normal(size=n_rows), mean


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(list(BLEMISHES)), min_size=1, max_size=2, unique=True),
    st.sampled_from(REGRESSORS),
    st.integers(0, 99),
)
def test_no_blemish_costs_much_more_than_it_costs_boosting(names, model, seed):
    X, y, later, actual = blemished(*simulated(seed, 1400), names, "a", "b", seed)
    usable = X.columns[X.notna().any()]
    boosting = HistGradientBoostingRegressor(max_iter=40, random_state=0).fit(X[usable], y)
    with warnings.catch_warnings(action="ignore"):
        found = clone(model).fit(X, y).predict(later)
    assert rmse(found, actual) < 1.2 * rmse(boosting.predict(later[usable]), actual)


def test_a_missing_cell_is_its_regression_on_the_rest_of_the_row(rng):
    X = rng.normal(size=(4000, 3)) @ rng.normal(size=(3, 3)) + rng.normal(size=(4000, 3)) + 5
    filling = Filling.fit(X, np.arange(3))
    for missing, known in ([0], [1, 2]), ([1, 2], [0]):
        rows = X[:5].copy()
        rows[:, missing] = np.nan
        line = LinearRegression().fit(X[:, known], X[:, missing])
        assert_allclose(filling(rows)[:, missing], line.predict(rows[:, known]), atol=0.02)


@all_four
@pytest.mark.parametrize("code", [np.nan, -999.0])
def test_to_be_missing_may_tell_something(model, code, rng):
    X, y, mean = curve(rng)
    is_missing = X["b"] > 1.2
    X["b"] = X["b"].mask(is_missing, code)
    fitted = PublicNamesOnly.loads(pickle.dumps(clone(model).fit(X, y)))
    errors = mean_of(fitted, X) - mean
    assert rmse(errors[~is_missing], 0) < 0.15 and abs(errors[is_missing].mean()) < 0.1
    assert fitted.bandwidth_.shape == (2,)
    assert ("-999 in b" in fitted.summary()) == (code == -999)
    if hasattr(fitted, "confidence_interval"):
        assert np.isfinite(fitted.confidence_interval(X[:20], 0.9)).all()


@both
def test_intervals_allow_for_a_cell_that_is_first_missing_later(model, rng):
    X, y, _ = curve(rng, 900)
    fitted = clone(model).fit(X[:400], y[:400])
    bounds = fitted.predict_interval(X[400:].assign(b=np.nan), 0.9)
    assert covered(bounds, y[400:]) > 0.85
    assert np.diff(bounds).mean() < 4.6  # y then has a standard deviation of 1.17
    with pytest.warns(UserWarning, match="taken for a code"):
        assert_allclose(
            fitted.predict(X[:3].assign(b=-999)), fitted.predict(X[:3].assign(b=np.nan))
        )


def test_derived_columns_are_folded_into_their_sources(rng):
    X, y, _ = curve(rng, 500)
    X = X.assign(a=X["a"].mask(X.index % 9 == 0), b=np.exp(3 * X["b"]))
    additive = AdditiveIVRegressor().fit(X, y)
    parts = additive.predict_components(X)
    assert_allclose(additive.intercept_ + parts.sum(axis=1), additive.predict(X))
    assert np.std(parts[:, 1] - np.log(X["b"]) / 3) < 0.1
    assert additive.component_interval(X[:4]).shape == (4, 2, 2)
    assert np.isfinite(ComponentDisplay.from_estimator(additive, X).components).all()
    local = LocalLinearRegressor().fit(X, y)
    assert_allclose(local.feature_importances_, [0.27, 0.73], atol=0.08)
    for size in 0.1, 1, 10:
        at = pd.DataFrame({"a": np.linspace(-1.5, 1.5, 60), "b": size * np.geomspace(0.4, 2.5, 60)})
        elasticities = local.predict_gradient(at)[:, 1] * at["b"]
        assert elasticities.mean() == pytest.approx(1 / 3, rel=0.25)
    assert np.isfinite(SmoothDisplay.from_estimator(local, X, y).mean.values).all()


def test_a_given_bandwidth_takes_codes_at_face_value(rng):
    X, y, _ = curve(rng)
    X.loc[::10, "b"] = -999
    textbook = LocalLinearRegressor(1e7, shrinkage=0).fit(X, y)
    assert_allclose(textbook.predict(X), LinearRegression().fit(X, y).predict(X), atol=1e-5)


@all_four
def test_sparse_rows_and_arrow_categories(model, rng):
    X, y, _ = curve(rng, 120)
    matrix = sparse.csr_array(X.clip(lower=0))
    assert_allclose(
        clone(model).fit(matrix, y).predict(matrix),
        clone(model).fit(matrix.toarray(), y).predict(matrix.toarray()),
    )
    codes = pa.array(rng.integers(3, size=120)).dictionary_encode()
    tables = (
        X.assign(g=g) for g in (pd.array(codes, pd.ArrowDtype(codes.type)), codes.to_pandas())
    )
    assert_allclose(*(clone(model).fit(table, y).predict(table) for table in tables))


@both
def test_a_blank_is_a_level(model, rng):
    X, y, mean = curve(rng)
    is_blank = X.index % 4 == 0
    X["kind"] = pd.Series(rng.choice(["p", "q"], 300)).mask(is_blank)
    assert rmse(clone(model).fit(X, y + 2 * is_blank).predict(X), mean + 2 * is_blank) < 0.15


@all_four
@pytest.mark.parametrize("n_rows", [300, 1200])
def test_a_setting_that_moves_later_changes_little(model, n_rows, rng):
    X, y, _ = curve(rng, n_rows)
    X = X.assign(
        setting=1e-4 * rng.normal(size=n_rows), copy=X["b"] + 1e-5 * rng.normal(size=n_rows)
    )
    fitted = clone(model).fit(X, y)
    usual = fitted.predict(X)
    for moved in X.assign(setting=1.0), X.assign(copy=X["copy"] + 0.05):
        assert rmse(fitted.predict(moved), usual) < 0.35 * max(usual.std(), usual.mean())


@both
@pytest.mark.parametrize("n_others", [0, 3])
def test_a_clear_trend_goes_on_and_leaves_the_other_curves(model, n_others, rng):
    X = np.column_stack([np.arange(2000.0), rng.uniform(-2, 2, (2000, 1 + n_others))])
    mean = 0.005 * X[:, 0] + np.sin(2 * X[:, 1])
    fitted = clone(model).fit(X[:1000], (mean + 0.2 * rng.normal(size=2000))[:1000])
    assert rmse(fitted.predict(X[1500:]), mean[1500:]) < 0.3


@both
def test_a_growing_series_does_not_fall_back_in_january(model, rng):
    days = pd.date_range("2023-02-10", "2024-02-01")
    y = pd.Series(50 + 0.2 * np.arange(len(days)) + 2 * rng.normal(size=len(days)), days)
    X, y = make_lagged(y, [1, 2])
    X = X.assign(month=X.index.month, day=X.index.day_of_year)
    is_past = X.index.year == 2023
    assert rmse(clone(model).fit(X[is_past], y[is_past]).predict(X[~is_past]), y[~is_past]) < 8


def test_a_column_that_the_others_add_up_to_has_its_curve_wherever_it_stands(rng):
    X, _, _ = curve(rng, 600)
    X["total"] = X["a"] + X["b"]
    mean = np.sin(2 * X["total"])
    y = mean + 0.2 * rng.normal(size=600)
    for table in X, X[X.columns[::-1]]:
        assert rmse(AdditiveIVRegressor().fit(table, y).predict(table), mean) < 0.1


@both
def test_a_mass_at_zero_keeps_predictions_from_going_below(model, rng):
    X, _, _ = curve(rng)
    y = rng.poisson(4 * X["a"].clip(0) * X["b"].clip(0))
    assert clone(model).fit(X, y).predict(1.5 * X).min() == 0
    assert clone(model).fit(X, y + 0.001).predict(1.5 * X).min() < 0


@pytest.mark.parametrize(
    "model", [LocalLinearRegressor(), ResidualVarianceEstimator()], ids=name_of
)
def test_small_shops_are_predicted_as_well_as_large_ones(model, rng):
    X, y, mean = shops(rng)
    is_past = X.index < X.index.max() - pd.Timedelta(days=28)
    fitted = clone(model).fit(X[is_past], y[is_past])
    bounds = fitted.predict_interval(X[~is_past], 0.9)
    later = mean[~is_past]
    assert np.mean(np.abs(mean_of(fitted, X[~is_past]) / later - 1)) < 0.15
    for rows in later < np.median(later), later > np.median(later):
        assert covered(bounds[rows], y[~is_past][rows]) > 0.8
    assert np.median(np.diff(bounds)[:, 0] / later) < 0.6  # the truth is 0.37


def test_each_of_many_levels_has_its_mean_and_slope(rng):
    codes = rng.integers(600, size=9000)
    X = pd.DataFrame(rng.normal(size=(9000, 3)), columns=["price", "b", "c"])
    mean = rng.normal(size=600)[codes] + rng.normal(size=600)[codes] * X["price"]
    y = mean + 0.3 * rng.normal(size=9000)
    X["product"] = pd.Categorical(codes)
    model = LocalLinearRegressor().fit(X[:8000], y[:8000])
    assert rmse(model.predict(X[8000:]), mean[8000:]) < 0.25


@both
def test_an_identifier_neither_matters_nor_narrows_the_intervals(model, rng):
    X = pd.DataFrame(rng.normal(size=(2400, 3)), columns=list("abc"))
    y = X["a"] + rng.normal(size=2400)
    X["id"] = pd.Categorical(np.tile(rng.integers(700, size=1200), 2))
    fitted = clone(model).fit(X[:1200], y[:1200])
    assert fitted.feature_importances_[-1] < 0.03
    assert covered(fitted.predict_interval(X[1200:], 0.9), y[1200:]) > 0.87


@all_four
def test_dates_order_the_rows_and_are_no_feature(model, rng):
    days = pd.date_range("2022", periods=60).repeat(5)
    X, y, _ = curve(rng)
    y = (y + rng.normal(size=60).repeat(5)).to_numpy()
    by_index = clone(model).fit(X.set_axis(days), y)
    assert by_index.cv_gap_ >= 5
    order = rng.permutation(300)
    for table in X.assign(day=days), pl.from_pandas(X.assign(day=days)):
        shuffled = clone(model).fit(
            table.take(order) if hasattr(table, "iloc") else table[order], y[order]
        )
        assert shuffled.cv_gap_ == by_index.cv_gap_
        assert_allclose(shuffled.predict(table), by_index.predict(X), atol=0.02)
    if hasattr(model, "method") and model.method == "residual":
        expected = by_index.standardized_residuals_[order]
        assert_allclose(shuffled.standardized_residuals_, expected, atol=0.05)
    if hasattr(model, "resample"):
        assert np.corrcoef(shuffled.resample().mean(axis=0), y[order])[0, 1] > 0.6
    with pytest.raises(ValueError, match=r"should match .*'day'"):
        shuffled.predict(X)
    with pytest.raises(ValueError, match="no date in row 7"):
        clone(model).fit(X.assign(day=days.where(np.arange(300) != 7)), y)


def test_few_rows_of_many_columns_have_honest_intervals():
    found = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(1220, 35))
        y = X[:, 0] - X[:, 1] + rng.normal(size=1220)
        model = LocalLinearRegressor().fit(X[:220], y[:220])
        line = LinearRegression().fit(X[:220], y[:220])
        assert rmse(model.predict(X[220:]), y[220:]) < 1.03 * rmse(line.predict(X[220:]), y[220:])
        found.append(covered(model.predict_interval(X[220:], 0.9), y[220:]))
    assert 0.87 < np.mean(found) < 0.94


def test_quantiles_of_many_rows_come_in_batches(rng):
    X = rng.random((2000, 1))
    model = LocalLinearRegressor().fit(X, np.sign(X[:, 0] - 0.5) * rng.exponential(size=2000))
    queries = rng.random((60_000, 1))
    first = model.predict_interval(queries[-3:])
    tracemalloc.start()
    try:
        assert_allclose(model.predict_interval(queries)[-3:], first, atol=1e-5)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_the_users_table_is_not_changed(rng):
    X = curve(rng)[0].to_numpy().copy()
    X[::7, 0] = -999
    X[::5, 1] = np.nan
    before = X.copy()
    LocalLinearRegressor().fit(X, rng.normal(size=300)).predict(X + np.array([0, 50]))
    assert_array_equal(X, before)


def test_a_metric_that_was_learnt_from_noise_does_not_flatter_the_errors(rng):
    X = rng.normal(size=(1120, 30))
    y = rng.normal(size=1120)
    model = LocalLinearRegressor(n_neighbors=15, shrinkage=0.2).fit(X[:120], y[:120])
    reported = float(re.search(r"Held-out RMSE: ([\d.]+)", model.summary())[1])
    assert reported > 0.95 * rmse(model.predict(X[120:]), y[120:])


@both
def test_a_column_that_has_only_just_begun_is_left_out(model, rng):
    X, y, mean = curve(rng, 500)
    X["new"] = np.where(X.index >= 297, rng.normal(size=500), np.nan)
    assert rmse(clone(model).fit(X[:300], y[:300]).predict(X[300:]), mean[300:]) < 0.15


@both
def test_wild_cells_count_as_missing_unless_the_response_follows_them(model, rng):
    X, y, mean = curve(rng, 500)
    is_wild = X.index % 45 == 5
    X["b"] = (X["b"] + 20) * np.where(is_wild, rng.uniform(50, 100, 500), 1)
    assert rmse(clone(model).fit(X[:300], y[:300]).predict(X[300:]), mean[300:]) < 0.3
    assert "not trusted" not in clone(model).fit(X, y + X["b"]).summary()


@both
def test_a_long_tail_does_not_ruin_a_short_table(model, rng):
    X, y, mean = curve(rng, 360)
    X["b"] = 10 ** (3 * X["b"])
    assert rmse(clone(model).fit(X[:60], y[:60]).predict(X[60:]), mean[60:]) < 0.5


@pytest.mark.parametrize("n_rows", [30, 100])
def test_a_level_for_each_row_does_not_close_the_intervals(n_rows, rng):
    X = pd.DataFrame({"x": rng.normal(size=600), "id": pd.Categorical(range(600))})
    y = 2 * X["x"] + rng.normal(size=600)
    model = LocalLinearRegressor().fit(X[:n_rows], y[:n_rows])
    with pytest.warns(UserWarning, match="not seen"):
        assert covered(model.predict_interval(X[n_rows:], 0.9), y[n_rows:]) > 0.75


def test_a_category_alone_tells_small_rows_from_large(rng):
    codes = np.tile(np.arange(6), 110)
    X = pd.DataFrame({"shop": pd.Categorical(codes), "heat": rng.normal(size=660)})
    mean = np.geomspace(3, 5000, 6)[codes] * np.exp(0.2 * X["heat"])
    y = rng.poisson(mean * rng.gamma(50, 1 / 50, 660))
    found = LocalLinearRegressor().fit(X[:300], y[:300]).predict(X[300:])
    assert np.abs(found - mean[300:])[codes[300:] == 0].mean() < 5


def test_an_additive_model_of_nearly_as_many_columns_as_rows_knows_its_errors(rng):
    X = rng.normal(size=(330, 20))
    y = 2 * X[:, 0] + rng.normal(size=330)
    with warnings.catch_warnings(action="ignore"):
        model = AdditiveIVRegressor().fit(X[:30], y[:30])
    assert covered(model.predict_interval(X[30:], 0.9), y[30:]) > 0.75


def test_a_cell_far_beyond_its_range_has_no_say_in_filling_the_others(rng):
    X = rng.normal(size=(300, 3))
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    filled = Filling.fit(X, np.arange(3))(np.array([[1.0, np.nan, 0.0], [1.0, np.nan, 1e4]]))
    assert_allclose(filled[:, 1], 1.0, atol=0.05)
    assert filled[1, 2] == 1e4


@both
def test_a_long_tail_is_extended_only_if_the_response_follows_it(model, rng):
    z = rng.normal(size=(1500, 2))
    X = np.column_stack([np.exp(2.5 * z[:, 0]), z[:, 1]])
    noise = 0.3 * rng.normal(size=len(X))
    far = np.array([[1.0, 0.0], [3.0, 0.0]]) * X.max(axis=0)
    bounded = clone(model).fit(X, 2 * np.sin(1.5 * z[:, 0]) + noise).predict(far)
    assert bounded[1] == pytest.approx(bounded[0])
    assert_allclose(clone(model).fit(X, X[:, 0] + noise).predict(far), far[:, 0], rtol=0.02)


@both
def test_dates_may_be_the_standard_librarys(model, rng):
    days = pd.Series(pd.date_range("2020", periods=150)[rng.permutation(150)])
    X = pd.DataFrame({"x": rng.normal(size=150), "day": days})
    y = X["x"] + np.sin(days.dt.day_of_year / 5)
    plain = X.assign(day=days.dt.date)
    fitted = clone(model).fit(plain, y)
    assert fitted.cv_gap_ > 0
    assert_allclose(fitted.predict(plain), clone(model).fit(X, y).predict(X))


@both
def test_an_infinite_cell_is_refused_with_a_remedy(model, rng):
    X = rng.normal(size=(40, 2))
    X[3, 0] = np.inf
    with pytest.raises(ValueError, match=r"infinity.*replace it by NaN"):
        clone(model).fit(X, X[:, 1])


@both
def test_to_round_a_sum_changes_little_where_a_part_leaves_its_range(model, rng):
    X = rng.uniform(-2, 2, (1200, 4))
    y = 2 * np.sin(1.5 * X[:, 0]) + X[:, 1] * (1 + X[:, 2] / 2) + 0.3 * rng.normal(size=1200)
    X = np.column_stack([X, X[:, 0] + X[:, 1]])
    exact = clone(model).fit(X, y)
    X[:, -1] = X[:, -1].round(4)
    later = [[1, -3, 0, 0, -2], [-1, 3, 0, 0, 2]]
    assert_allclose(clone(model).fit(X, y).predict(later), exact.predict(later), atol=0.3)


@both
def test_a_near_copy_whose_slope_looks_clear_by_chance_may_still_part(model, rng):
    X, y, mean = curve(rng, 1000)
    rough = y - LinearRegression().fit(X, y).predict(X)
    noise = rng.normal(size=1000)
    noise -= rough * (noise @ rough) / (rough @ rough)
    lucky = noise + 3.5 / 1000**0.5 * rough / rough.std()  # a slope of 3.5 standard errors
    fitted = clone(model).fit(X.assign(copy=X["b"] + 1e-4 * lucky), y)
    assert rmse(fitted.predict(X.assign(copy=X["b"] + 0.2)), mean) < 0.3


def test_indicators_of_every_level_beside_a_rounded_sum():
    for seed in range(4):
        X, y = simulated(seed, 750)
        kinds = pd.get_dummies(np.random.default_rng(seed).integers(4, size=750), prefix="kind")
        X = kinds.astype(float).assign(total=(X["a"] + X["b"]).round(2)).join(X)
        sample = Sample.build(X.to_numpy(), y[None], None, KERNELS["gaussian"])
        assert_array_equal(cautious(sample).smooth.sample.line.columns, sample.line.columns)


@both
def test_a_missing_cell_of_a_long_tail_is_filled_by_its_rank(model, rng):
    z = rng.normal(size=(600, 2)) @ np.array([[1, 0.95], [0, 0.3]])
    X = np.column_stack([np.exp(2.5 * z[:, 0]), z[:, 1]])
    fitted = clone(model).fit(X, z[:, 0] + 0.1 * rng.normal(size=600))
    assert_allclose(fitted.predict([[np.nan, -1], [np.nan, 0]]), [-0.95, 0], atol=0.15)


def test_a_long_tailed_part_is_filled_from_its_sum(rng):
    parts = np.exp(1.5 * rng.normal(size=(3000, 2)))
    X = np.column_stack([parts, parts.sum(axis=1)])
    preparation = Preparation.fit(X, np.log(X[:, 0]), None, (), True)
    assert preparation.scored
    assert preparation(np.array([[np.nan, 20.0, 23.0]]))[0, 0] == pytest.approx(3, abs=0.5)


def test_plain_dates_as_a_category_keep_the_levels_that_release_0_3_saved(rng):
    codes = rng.integers(2, size=60)
    X = pd.DataFrame(
        {"x": rng.normal(size=60), "day": pd.date_range("2020", periods=2).date[codes]}
    )
    model = LocalLinearRegressor(categorical_features=["day"]).fit(X, 5 * codes + X["x"])
    assert model._schema.levels[1] == ("2020-01-01", "2020-01-02")


def growing(rng, rate=0.004):
    days = pd.date_range("2023-02-01", periods=900)
    y = pd.Series(100 * np.exp(rate * np.arange(900)) * rng.normal(1, 0.02, 900), days)
    X, y = make_lagged(y, [1, 2, 7])
    return X.assign(month=X.index.month), y


@both
def test_a_missing_lag_follows_the_others_beyond_their_range(model, rng):
    X, y = growing(rng)
    later = X[300:].assign(**{X.columns[0]: np.nan})
    assert_allclose(clone(model).fit(X[:300], y[:300]).predict(later), y[300:], rtol=0.12)


def test_a_month_is_continued_all_through_later_years(rng):
    X, y = growing(rng, 0.002)
    shares = LocalLinearRegressor().fit(X[:300], y[:300]).predict(X[300:]) / y[300:]
    assert np.abs(shares - 1).mean() < 0.03


@both
def test_a_sum_that_holds_a_code_is_missing_too(model, rng):
    X, y, _ = curve(rng, 600)
    X["b"] = X["b"].mask(rng.random(600) < 0.2, -999)
    X["total"] = X["a"] + X["b"]
    fit = clone(model).fit(X, y)
    blank = X.mask(X < -900)
    assert_allclose(fit.predict(X), clone(model).fit(blank, y).predict(blank), atol=1e-6)


@both
def test_powers_of_a_long_tail_stop_with_it(model, rng):
    scores = np.append(rng.normal(size=700).clip(-2.7, 2.7), 3.3)
    later = np.array([2.8, 3.0, 3.2])
    X, X_later = (np.exp(2 * z[:, None] * [1, 2, 3]) for z in (scores, later))
    fit = clone(model).fit(X, np.tanh(2 * scores) + 0.3 * rng.normal(size=701))
    assert_allclose(fit.predict(X_later), 1, atol=0.7)


@both
@pytest.mark.parametrize("other", ["counter", "year"])
def test_a_counter_or_the_year_says_that_time_has_gone_on(model, other, rng):
    days = pd.date_range("2021", periods=400)
    X = pd.DataFrame({"counter": range(400), "year": days.year, "day": days.day_of_year})
    X = X[[other, "day"]].assign(a=rng.normal(size=400))
    y = 0.05 * np.arange(400) + X["a"] + 0.3 * rng.normal(size=400)
    assert rmse(clone(model).fit(X[:365], y[:365]).predict(X[365:]), y[365:]) < 1.5


@both
def test_a_column_that_is_seldom_filled_in_may_be_decisive(model, rng):
    X, y, mean = curve(rng, 1000)
    is_on = np.arange(1000) % 40 == 0
    X["discount"] = np.where(is_on, rng.uniform(10, 50, 1000), np.nan)
    found = clone(model).fit(X, y + 8 * is_on).predict(X[is_on])
    assert rmse(found, mean[is_on] + 8) < 0.5


def _coverage(fit, X, y):
    lower, upper = fit.predict_interval(X, 0.9).T
    return np.mean((lower <= y) & (y <= upper)), np.mean(upper - lower)


@pytest.mark.filterwarnings("ignore:X holds")
@pytest.mark.parametrize("model", [*REGRESSORS, ResidualVarianceEstimator()], ids=name_of)
@pytest.mark.parametrize(("n_missing", "later"), [(4, np.nan), (0, -999), (0, 65535), (0, -3.4e38)])
def test_intervals_allow_for_a_cell_that_was_seldom_missing(model, n_missing, later, rng):
    X, y, _ = curve(rng, 900)
    X.loc[: n_missing - 1, "b"] = np.nan
    fit = clone(model).fit(X[:500], y[:500])
    coverage, width = _coverage(fit, X[500:].assign(b=later), y[500:])
    assert coverage > 0.8
    assert width < 2 * 4  # b is uniform over a range of 4


@both
def test_intervals_allow_for_a_new_level(model, rng):
    shop = rng.integers(40, size=1200)
    X = pd.DataFrame({"a": rng.normal(size=1200), "shop": shop.astype(str)})
    X["shop"] = "shop " + X["shop"]
    y = X["a"] + 5 * stats.norm.ppf((shop * 7 % 40 + 0.5) / 40) + rng.normal(size=1200)
    fit = clone(model).fit(X[shop < 25], y[shop < 25])
    with pytest.warns(UserWarning, match="shop"):
        coverage, width = _coverage(fit, X[shop >= 25], y[shop >= 25])
    assert coverage > 0.8
    assert width == pytest.approx(2 * 1.645 * 5.1, rel=0.3)


@both
def test_a_code_is_known_in_either_precision_and_a_counter_is_none(model, rng):
    X = pd.DataFrame({"t": np.arange(250.0), "a": rng.normal(size=250)})
    y = 0.1 * X["t"] + X["a"] + 0.1 * rng.normal(size=250)
    X.loc[::20, "a"] = -888.8
    fit = clone(model).fit(X.astype("float32"), y)
    later = pd.DataFrame({"t": [100, 998, 999], "a": [-888.8, 0, 0]})
    assert_allclose(fit.predict(later), [10, 99.8, 99.9], atol=3)


def test_a_long_tails_component_has_a_band_of_its_own_size(rng):
    X, y, _ = curve(rng, 500)
    X["size"] = np.exp(rng.normal(0, 3, 500))
    fit = AdditiveIVRegressor().fit(X, y + np.log(X["size"]))
    assert np.median(np.diff(fit.component_interval(X, feature="size"))) < 0.3


def test_dates_get_no_panel(rng):
    X, y, _ = curve(rng)
    X = X.assign(date=pd.date_range("2020", periods=len(X))).iloc[:, ::-1]
    assert ComponentDisplay.from_estimator(AdditiveIVRegressor().fit(X, y), X).names == ["b", "a"]


def test_labels_may_mix_numbers_and_text_and_a_lazy_frame_has_a_remedy(rng):
    X = pd.DataFrame({"size": [1, "S", "M", "L"] * 25})
    y = np.tile([0, 1, 2, 3], 25) + 0.1 * rng.normal(size=100)
    assert_allclose(AdditiveIVRegressor().fit(X, y).predict(X[:4]), [0, 1, 2, 3], atol=0.1)
    with pytest.raises(ValueError, match="collect"):
        LocalLinearRegressor().fit(pl.LazyFrame({"x": y}), y)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_a_small_tables_columns_decides_nothing(seed):
    X, y = simulated(seed, 180)
    X = X[list("abc")].mask(np.random.default_rng(seed).random((180, 3)) < 0.06)
    first, second = (LocalLinearRegressor().fit(t, y).predict(t) for t in (X, X.iloc[:, ::-1]))
    assert_allclose(first, second, atol=1e-4)


def test_a_column_that_moved_once_has_a_sane_effect(rng):
    walk = np.cumsum(rng.normal(size=202)) + 5 * rng.normal(size=202)
    X, y = make_lagged(walk, 2)
    X = np.column_stack([X, np.where(np.arange(200) == 100, 8.99, 9.99)])
    fit = LocalLinearRegressor().fit(X, y)
    moved = fit.predict(X * [1, 1, 0] + [0, 0, 9.5])
    assert np.abs(moved - fit.predict(X)).max() < np.ptp(y)


def test_backfitting_converges_beside_a_long_tails_scores(rng):
    X, y, _ = curve(rng, 800)
    X["size"] = np.exp(rng.normal(0, 2, 800))
    fit = AdditiveIVRegressor(link="log").fit(X, (y + 20) * X["size"])
    assert fit.n_iter_ < 50
