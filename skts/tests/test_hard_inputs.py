"""Inputs that break other libraries, against every public class.

Tests that take ``model`` give rows and responses to the six estimators. Those that take
``any_class`` give a series to the Forecaster too, and to the others through `make_lagged`.
"""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from skts import Forecaster, LocalLinearRegressor, make_lagged

from .estimators import ESTIMATORS, mean_of, name_of
from .oracles import wavy


@pytest.fixture(params=ESTIMATORS, ids=name_of)
def model(request):
    return clone(request.param)


@pytest.fixture(params=[*ESTIMATORS, Forecaster(lags=2, n_paths=200, random_state=0)], ids=name_of)
def any_class(request):
    return clone(request.param)


@pytest.fixture
def series(rng):
    return np.sin(np.arange(80)) + 0.3 * rng.normal(size=80)


def next_means(model, series, new):
    """Fit to a series, and predict the third and later values of ``new`` from the two before."""
    if isinstance(model, Forecaster):
        return model.fit(series).predict(np.array(new, float))[2:]
    X, y = make_lagged(series, 2)
    return mean_of(model.fit(np.asarray(X), y), make_lagged(new, 2)[0])


def intervals(model, X):
    """Every kind of interval that a fitted estimator offers."""
    if isinstance(model, Forecaster):
        return [model.forecast_interval(3, 0.8)]
    kinds = ("confidence", "predict", "component", "impulse_response")
    methods = [getattr(model, f"{kind}_interval", None) for kind in kinds]
    return [method(X, level=0.8) for method in methods if method]


def fitted_mean(model, X, y, queries=None, **options):
    model = clone(model).fit(X, y, **options)
    queries = X if queries is None else queries
    assert np.isfinite(model.predict(queries)).all()
    return mean_of(model, queries)


def test_a_line_is_extrapolated(model):
    X = np.linspace(0, 1, 50)[:, None]
    assert_allclose(fitted_mean(model, X, 2 * X[:, 0] + 1, [[10.0]]), 21)


@pytest.mark.parametrize(
    ("x_scale", "x_shift", "y_scale"),
    [(1e9, 0, 1), (1e-9, 0, 1), (1, 1.7e9, 1), (1, 0, 1e9), (1, 0, 1e-9), ([1e6, 1e-6], 0, 1)],
)
def test_units_do_not_matter(model, rng, x_scale, x_shift, y_scale):
    X, y = wavy(rng, 120, 2)
    y += np.abs(X[:, 0]) * rng.normal(size=120) / 3
    plain, moved = clone(model).fit(X, y), model.fit(X * x_scale + x_shift, y * y_scale)
    power = 2 if hasattr(model, "predict_std") else 1
    assert_allclose(
        moved.predict(X * x_scale + x_shift) / y_scale**power, plain.predict(X), atol=1e-4
    )
    assert_allclose(moved.bandwidth_ / x_scale, plain.bandwidth_, rtol=1e-4)


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
def test_gaps_and_far_queries_get_sensible_values(model, rng, kernel):
    X, y = wavy(rng)
    X[X > 0] += 10
    values = fitted_mean(model.set_params(kernel=kernel), X, y, [[5.0], [-8.0], [20.0], [1e12]])
    assert np.abs(values[:3]).max() < 4


@pytest.mark.parametrize("case", ["few values", "duplicates", "mostly zero"])
def test_ties_do_not_collapse_the_bandwidth(model, rng, case):
    X, y = wavy(rng, 100)
    if case == "few values":
        X = X.round()
    elif case == "duplicates":
        X, y = X.repeat(3, axis=0), y.repeat(3)
    else:
        y = np.where(np.arange(100) % 30, 0.0, 5.0)
    assert np.abs(fitted_mean(model, X, y, X + 0.25)).max() < 3
    assert 0.08 < model.fit(X, y).bandwidth_[0] < np.inf


@pytest.mark.parametrize("extra", [lambda x: 0 * x + 3, lambda x: x, lambda x: 1 - 2 * x])
def test_a_redundant_column_is_ignored(model, rng, extra):
    X, y = wavy(rng)
    assert_allclose(
        fitted_mean(model, np.hstack([X, extra(X)]), y), fitted_mean(model, X, y), atol=1e-6
    )


def test_more_columns_than_rows(model, rng):
    X, y = wavy(rng, 8, 20)
    assert (
        np.abs(fitted_mean(model, X, y, rng.uniform(-2, 2, (30, 20)))).max() < 5 * np.abs(y).max()
    )


def test_a_line_through_every_row_claims_no_certainty(model, rng):
    X, y = wavy(rng, 8, 20)
    try:
        bounds = intervals(model.fit(X, y), X)
    except ValueError as error:
        assert "more rows than columns" in str(error) or "make_lagged" in str(error)
    else:
        assert all(np.diff(pair).min() > 0.1 * y.std() for pair in bounds)


@pytest.mark.parametrize("value", [0.0, 3.7, 1e12])
def test_a_constant_series(model, value):
    X, y = make_lagged(np.full(40, value), 2)
    assert_allclose(fitted_mean(model, X, y), value, atol=1e-9)
    if hasattr(model, "predict_std"):
        assert (model.fit(X, y).predict_std(X) > 0).all()
        assert model.predict_std(X).max() < 1e-9 * max(value, 1)
        assert np.isfinite(model.score(X, y + 1))


@pytest.mark.parametrize("where", ["X", "both"])
def test_a_far_row_barely_moves_the_fit(model, rng, where):
    X, y = wavy(rng, 300)
    y += 2 * X[:, 0]
    clean = clone(model).fit(X[1:], y[1:]).predict(X[1:])
    X[0], y[0] = 1e6, -1e6 if where == "both" else y[0]
    assert_allclose(model.fit(X, y).predict(X[1:]), clean, atol=0.05 * np.abs(clean).max())


def test_a_spike_in_a_series_is_set_aside_with_a_warning(model, rng):
    series = np.sin(np.arange(300)) + 0.3 * rng.normal(size=300)
    X, y = make_lagged(series)
    clean = fitted_mean(model, X, y)
    series[150] = 1e6
    with pytest.warns(UserWarning, match="first row 149"):
        assert_allclose(fitted_mean(model, *make_lagged(series), X), clean, atol=0.15)


def test_a_tiny_bandwidth_over_a_huge_range(model, rng):
    X, y = wavy(rng, 500)
    assert np.abs(fitted_mean(model.set_params(bandwidth=1e-6), 1e6 * X, y)).max() < 3


@pytest.mark.parametrize(
    "bandwidth", [0, -1.0, np.nan, np.inf, [1, 2, 3], [[1, 2]], "wide", None, True]
)
def test_a_bad_bandwidth_is_named(model, rng, bandwidth):
    with pytest.raises(ValueError, match=r"bandwidth must be a positive.*one per column.*'auto'"):
        model.set_params(bandwidth=bandwidth).fit(*wavy(rng, 40, 2))


@pytest.mark.parametrize("bandwidth", [1, np.array(1.0), [1, 1], (1.0, 1.0), np.ones(2)], ids=repr)
def test_a_bandwidth_in_any_form_is_left_untouched(model, rng, bandwidth):
    before = repr(bandwidth)
    model.set_params(bandwidth=bandwidth, bandwidth_scale=2).fit(*wavy(rng, 40, 2))
    assert_array_equal(model.bandwidth_, [2, 2])
    assert model.bandwidth is bandwidth
    assert repr(clone(model).bandwidth) == before


def test_short_wiggly_samples_always_get_a_bandwidth(model):
    for seed in range(30):
        X, y = wavy(np.random.default_rng(seed), 50)
        assert 0 < model.fit(X, y + np.sin(9 * X[:, 0])).bandwidth_[0] < np.inf


@pytest.mark.parametrize(
    "model", [m for m in ESTIMATORS if has_fit_parameter(m, "sample_weight")], ids=name_of
)
@pytest.mark.parametrize("factor", [1 / 200, 100])
def test_only_the_proportions_of_weights_matter(model, rng, factor):
    X, y = wavy(rng)
    for weights in (np.ones(200), rng.uniform(size=200)):
        assert_allclose(
            fitted_mean(model, X, y, sample_weight=factor * weights),
            fitted_mean(model, X, y, sample_weight=weights if np.ptp(weights) else None),
            atol=1e-7,
        )


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


@pytest.mark.parametrize(
    "form",
    [
        lambda X: X.astype(int),
        lambda X: X.astype(np.float32),
        lambda X: X > 0,
        read_only,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda X: pd.DataFrame(X).astype("Int64"),
        lambda X: pl.DataFrame(X, schema=["a", "b"], orient="row"),
    ],
)
def test_any_container_gives_the_float64_result(model, rng, form):
    X, y = wavy(rng, 60, 2)
    X, y = form((10 * X).round()), y.astype(np.float32)
    expected = clone(model).fit(np.array(X, float), y.astype(float)).predict(np.array(X, float))
    result = model.fit(X, y).predict(X)
    assert result.dtype == np.float64
    assert_allclose(result, expected, atol=1e-10)


def test_the_callers_data_is_neither_changed_nor_kept(model, rng):
    X, y = wavy(rng)
    original = X.copy(), y.copy()
    before = model.fit(X, y).predict(X)
    assert_array_equal(X, original[0])
    assert_array_equal(y, original[1])
    X[:], y[:] = 0, 0
    assert_array_equal(model.predict(original[0]), before)


def test_missing_values_and_text_are_named(model, rng):
    X, y = wavy(rng, 40)
    with pytest.raises(ValueError, match="y contains NaN"):
        model.fit(X, np.append(y[1:], np.nan))
    with pytest.raises(ValueError, match="'note'"):
        model.fit(pd.DataFrame({"x": X[:, 0], "note": [f"remark {k}" for k in range(40)]}), y)
    with pytest.raises(ValueError, match=r"'[ab]'"):
        model.fit(pd.DataFrame({"x": X[:, 0], "a": pd.Timestamp("2020"), "b": pd.Timestamp(0)}), y)
    if not get_tags(model).input_tags.allow_nan:
        with pytest.raises(ValueError, match=r"X contains NaN.*make_lagged"):
            model.fit(np.vstack([X[1:], [np.nan]]), y)
        with pytest.raises(ValueError, match="NaN"):
            model.fit(X, y).predict(np.array([[np.nan]]))


def test_masked_entries_and_dates_are_not_taken_for_numbers(model, rng):
    X, y = wavy(rng, 40)
    with pytest.raises(ValueError, match="y has masked entries"):
        model.fit(X, np.ma.masked_less(y, 0))
    with pytest.raises(ValueError, match="X holds datetime64"):
        model.fit(np.arange(40).astype("datetime64[D]")[:, None], y)


def test_a_failed_fit_leaves_the_model_as_it_was(model, rng):
    X, y = wavy(rng, 60)
    with pytest.raises(ValueError):
        model.set_params(kernel="none").fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)
    before = model.set_params(kernel="gaussian").fit(X, y).predict(X)
    with pytest.raises(ValueError):
        model.set_params(kernel="none").fit(*wavy(rng, 60, 3))
    assert_array_equal(model.predict(X), before)


def test_predicting_leaves_no_cache(model, rng):
    X, y = wavy(rng, 60)
    before = pickle.dumps(model.fit(X, y))
    model.predict(X)
    assert pickle.dumps(model) == before
    assert b"skts._" not in before


def test_a_trend_is_continued(any_class):
    assert_allclose(next_means(any_class, 2 * np.arange(50) + 1, [501, 503, 0]), 505)


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1.7e9)])
def test_the_units_of_a_series_do_not_matter(any_class, series, scale, shift):
    moved = next_means(any_class, scale * series + shift, scale * series + shift)
    assert_allclose((moved - shift) / scale, next_means(any_class, series, series), atol=1e-4)


ODD_SERIES = {
    "constant": lambda noise: np.full(80, 3.7),
    "binary": lambda noise: noise > 0,
    "mostly zero": lambda noise: 5 * (np.abs(noise) > np.quantile(np.abs(noise), 0.95)),
    "jump": lambda noise: noise + 1e4 * (np.arange(80) > 40),
    "heavy tails": lambda noise: noise**7,
    "explosive": lambda noise: lfilter([1], [1, -1.1], 1 + 0.1 * noise),
}


@pytest.mark.filterwarnings("ignore:.*too few neighbours")
@pytest.mark.parametrize("make", ODD_SERIES.values(), ids=ODD_SERIES)
def test_odd_series_get_sensible_means_and_intervals(any_class, rng, make):
    series = make(rng.normal(size=80)).astype(float)
    if "horizon" in any_class.get_params():
        any_class.set_params(horizon=3, n_resamples=9)
    means = next_means(any_class, series, series)
    assert np.abs(means - series.mean()).max() <= 1.5 * np.ptp(series) + 1e-9
    for bounds in intervals(any_class, make_lagged(series, 2)[0][-3:]):
        assert np.isfinite(bounds).all()
        assert (np.diff(bounds) >= 0).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda values: values.astype(int),
        lambda values: values.astype(np.float32),
        read_only,
        list,
        lambda values: pd.Series(values).astype("Int64"),
        pl.Series,
        lambda values: pd.Series(values, pd.date_range("2000", periods=80, freq="MS"))[::-1],
    ],
    ids=["int", "float32", "read-only", "list", "nullable", "polars", "newest first"],
)
def test_a_series_in_any_form_gives_the_float64_result(any_class, series, form):
    values = (10 * series).round()
    expected = next_means(any_class, values, values)
    assert_allclose(next_means(any_class, form(values), values), expected, atol=1e-10)


def test_the_callers_series_is_neither_changed_nor_kept(any_class, series):
    original = series.copy()
    next_means(any_class, series, original)
    before = pickle.dumps(any_class)
    assert_array_equal(series, original)
    series[:] = 0
    assert pickle.dumps(any_class) == before


def test_values_are_never_joined_across_a_gap(any_class):
    runs = np.r_[np.arange(30.0), np.nan, np.arange(30.0) - 100]
    dated = pd.Series(runs, pd.date_range("2000", periods=61)).dropna()
    for series in (runs, dated):
        assert_allclose(next_means(any_class, series, [7, 8, 0]), 9)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (pd.Series(range(4), pd.to_datetime(["2020", "2021", "2021", "2022"])), "date, 2021"),
        (pd.DataFrame({"v": range(9), "note": list("abcdefghi")}), "'note'"),
        (pd.DataFrame({"v": range(9), "when": pd.Timestamp("2020")}), "'when'"),
        ([1.0, 2.0], "length 2"),
    ],
)
def test_a_bad_series_is_named(any_class, bad, message):
    with pytest.raises(ValueError, match=message):
        next_means(any_class, bad, [1, 2, 3])


@pytest.mark.parametrize("bandwidth", [0, np.nan, [1, 2, 3], "wide"])
def test_a_bad_inner_bandwidth_is_named(series, bandwidth):
    with pytest.raises(ValueError, match="bandwidth must be a positive"):
        Forecaster(LocalLinearRegressor(bandwidth), lags=2).fit(series)


@pytest.mark.filterwarnings("ignore:.*too few neighbours")
def test_a_seed_fixes_the_intervals_whatever_the_workers(any_class, series):
    results, settings = [], any_class.get_params()
    if "n_resamples" in settings:
        any_class.set_params(n_resamples=29)
    for n_jobs in (1, 2):
        any_class.set_params(**({"n_jobs": n_jobs} if "n_jobs" in settings else {}))
        next_means(any_class, series, series)
        results.append(intervals(any_class, make_lagged(series, 2)[0][:3]))
    assert results[0]
    for first, second in zip(*results, strict=True):
        assert_array_equal(first, second)
