import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

from skts import (
    AdditiveIVRegressor,
    LocalBootstrap,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
    linearity_test,
    make_lagged,
    select_lags,
)
from skts._bandwidth import folds, gap_of, is_clear_gain
from skts.datasets import load_electricity

from ..oracles import covered, rmse, slow, wavy

CLASSES = [LocalLinearRegressor, AdditiveIVRegressor, ResidualVarianceEstimator, LocalBootstrap]


def leaky(rng, n=1200, d=2):
    """Slow columns, of which one matters, and slow errors of unit variance."""
    X = slow(rng, (n, d), 0.98)
    return X, X[:, 0] + slow(rng, (n,), 0.9)


def reported_rmse(model):
    return float(re.search(r"Held-out RMSE: ([^,]+)", model.summary())[1])


@pytest.mark.parametrize("cls", CLASSES)
def test_independent_rows_get_no_gap_and_fit_as_without_one(cls, rng):
    X, y = wavy(rng, d=2)
    for order in (np.arange(len(y)), np.argsort(X[:, 0])):
        model = cls().fit(X[order], y[order])
        assert model.cv_gap_ == 0
        assert_array_equal(model.predict(X), cls(cv_gap=0).fit(X[order], y[order]).predict(X))


@pytest.mark.parametrize("cls", CLASSES)
def test_a_gap_is_found_or_given_and_is_checked(cls, rng):
    X, y = leaky(rng, 300)
    assert cls().fit(X, y).cv_gap_ >= 5
    assert cls(cv_gap=3).fit(X, y).cv_gap_ == 3
    for bad in (-1, "long", 200, 2.5):
        with pytest.raises(ValueError, match="cv_gap"):
            cls(cv_gap=bad).fit(X, y)


@pytest.mark.parametrize("length", [4, 12])
def test_the_gap_is_as_long_as_the_errors_overlap(length, rng):
    errors = np.convolve(rng.normal(size=8000), np.ones(length), "same")
    assert 0.7 * length <= gap_of(rng.normal(size=(8000, 1)), errors) <= length - 1


def test_a_curve_in_a_slow_column_is_not_taken_for_correlation(rng):
    X = slow(rng, (1500, 1))
    assert gap_of(X, np.sin(2 * X[:, 0]) + 0.3 * rng.normal(size=1500)) == 0


def test_a_column_of_dates_does_not_hide_the_correlation(rng):
    X, y = leaky(rng)
    assert gap_of(np.column_stack([np.arange(len(y)), X]), y) >= 5


def test_false_gaps_are_rare_when_the_variance_changes(rng):
    errors = rng.standard_t(4, (200, 300)) * np.exp(slow(rng, (300, 200)).T)
    assert sum(gap_of(rng.normal(size=(300, 1)), e) > 0 for e in errors) <= 2


@given(st.integers(12, 400), st.integers(0, 30), st.integers(2, 10))
def test_folds_hold_each_row_out_once_and_keep_their_distance(n, gap, n_folds):
    gap = min(gap, n // 12)
    splits = list(folds(np.arange(n), gap, n_folds))
    assert_array_equal(np.sort(np.concatenate([held for _, held in splits])), np.arange(n))
    for fitted, held in splits:
        assert len(fitted)
        assert np.abs(fitted[:, None] - held).min() == gap + 1


def test_gains_in_one_spell_count_as_one():
    gains = np.repeat([1.0, 0, 0, 0, 0, 0], 20)
    assert is_clear_gain(gains, z=2)
    assert not is_clear_gain(gains, z=2, gap=19)


@pytest.mark.parametrize("cls", [LocalLinearRegressor, AdditiveIVRegressor])
def test_the_reported_error_is_honest(cls, rng):
    ratios = []
    for X, y in (leaky(rng, 4000, 3) for _ in range(3)):  # one sample's own errors vary by 15%
        model = cls().fit(X[:1000], y[:1000])
        ratios.append(reported_rmse(model) / rmse(model.predict(X[1000:]), y[1000:]))
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


def test_without_the_gap_it_is_not(rng):
    X, y = leaky(rng, 4000, 4)
    model = LocalLinearRegressor(cv_gap=0).fit(X[:1000], y[:1000])
    assert reported_rmse(model) < 0.75 * rmse(model.predict(X[1000:]), y[1000:])


def test_a_foreign_means_folds_keep_the_gap(rng):
    X, y = leaky(rng, 4000, 3)
    template = ResidualVarianceEstimator(mean_estimator=KNeighborsRegressor(2))
    found = [
        covered(
            template.set_params(cv_gap=gap).fit(X[:1000], y[:1000]).predict_interval(X[1000:], 0.9),
            y[1000:],
        )
        for gap in ("auto", 0)
    ]
    assert found[0] > 0.83 > 0.75 > found[1]


def test_intervals_hold_on_a_day_ahead_table():
    table = load_electricity(as_frame=True).data
    y = table.pop("demand")
    options = {"horizon": 24, "windows": [24, 168], "calendar": True, "exog_lags": [0]}
    X, y = make_lagged(y, [1, 145], exog=table, **options)
    for cls in (ResidualVarianceEstimator, LocalLinearRegressor):
        bounds = cls().fit(X[:-360], y[:-360]).predict_interval(X[-360:], 0.9)
        assert covered(bounds, y[-360:].to_numpy()) > 0.75
        assert np.diff(bounds).mean() < 1.5 * y.std()


def test_bands_widen_with_the_correlation(rng):
    """AR(1) errors multiply the variance of a mean by (1 + φ) / (1 - φ), here 9."""
    X = slow(rng, (1500, 1), 0.9)
    y = X[:, 0] + slow(rng, (1500,), 0.8)
    at = np.linspace(-1, 1, 5)[:, None]
    for cls, method in [
        (LocalLinearRegressor, "confidence_interval"),
        (AdditiveIVRegressor, "component_interval"),
        (
            lambda cv_gap: LocalBootstrap(cv_gap=cv_gap, n_resamples=99, random_state=0),
            "confidence_interval",
        ),
    ]:
        widths = [
            np.diff(getattr(cls(cv_gap=gap).fit(X, y), method)(at)).mean() for gap in ("auto", 0)
        ]
        assert 1.2 < widths[0] / widths[1] < 4


def test_a_refitted_bootstrap_says_that_it_ignores_the_correlation(rng):
    assert "do not allow" in LocalBootstrap(LinearRegression()).fit(*leaky(rng, 300)).summary()


def test_the_linearity_test_keeps_its_size(rng):
    samples = (leaky(rng, 400, 1) for _ in range(20))
    assert (
        sum(linearity_test(*s, n_resamples=99, random_state=0).pvalue <= 0.05 for s in samples) <= 4
    )


def test_select_lags_takes_a_gap(rng):
    series = slow(rng, (200,), 0.7)
    assert select_lags(series, 3, cv_gap=5) == [1]
    with pytest.raises(ValueError, match="cv_gap would be ignored"):
        select_lags(series, 3, criterion="cafpe", cv_gap=5)


def test_a_search_on_a_short_series_must_win_outright(rng):
    """Ten years of quarters with a changing season are linear, whatever a search finds in them."""
    ratios = []
    for _ in range(25):
        series = (np.cumsum(rng.standard_t(3, (16, 4)), axis=0) + np.array([9, 0, -9, 0])).ravel()
        X, y = make_lagged(series, [1, 4, 5])
        fits = (model.fit(X[:38], y[:38]) for model in (LocalLinearRegressor(), LinearRegression()))
        ratios.append(np.divide(*(rmse(fit.predict(X[38:]), y[38:]) for fit in fits)))
    assert_allclose(np.mean(ratios), 1, atol=0.02)
    assert max(ratios) < 1.15
