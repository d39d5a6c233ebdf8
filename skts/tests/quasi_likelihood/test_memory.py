"""The covariance that follows past errors, and Wald's test."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

from skts import KernelAQL, make_lagged

from ..oracles import covered
from .test_estimator import bivariate


def dcc(rng, n):
    """Errors with GARCH variances and a moving correlation, and their true covariances."""
    q = target = np.array([[1, 0.3], [0.3, 1]])
    variances = np.ones(2)
    errors, covariances = [], []
    for shock in rng.normal(size=(n, 2)):
        stds = np.sqrt(variances / np.diag(q))
        covariances.append(q * np.outer(stds, stds))
        errors.append(np.linalg.cholesky(covariances[-1]) @ shock)
        z = errors[-1] / np.sqrt(variances)
        variances = 0.02 + 0.12 * errors[-1] ** 2 + 0.86 * variances
        q = 0.01 * target + 0.05 * np.outer(z, z) + 0.94 * q
    return *make_lagged(np.array(errors)), np.array(covariances[1:])


def loss(covariances, errors):
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    return np.mean(np.linalg.slogdet(covariances)[1] + squares)


def correlation(covariances):
    return covariances[:, 0, 1] / np.sqrt(covariances[:, 0, 0] * covariances[:, 1, 1])


def test_it_comes_near_the_true_covariance(rng):
    X, y, truth = dcc(rng, 4000)
    model = KernelAQL().fit(X[:2500], y[:2500])
    X, y, truth = X[2500:], y[2500:], truth[2500:]
    found = model.predict_covariance(X, y)
    assert model.covariance_ == "memory"
    assert loss(found, y) - loss(truth, y) < 0.15 * (
        loss(np.cov(y.T) + 0 * truth, y) - loss(truth, y)
    )
    assert np.corrcoef(correlation(found), correlation(truth))[0, 1] > 0.9
    with_y, without = model.predict_interval(X, 0.9, y), model.predict_interval(X, 0.9)
    assert covered(with_y, y) == pytest.approx(0.9, abs=0.02)
    is_stormy = truth[:, 0, 0] > np.quantile(truth[:, 0, 0], 0.8)
    assert covered(with_y[is_stormy, 0], y[is_stormy, 0]) > 0.86
    assert covered(without[is_stormy, 0], y[is_stormy, 0]) < 0.86


def test_a_row_uses_only_the_errors_before_it(rng):
    X, y, _ = dcc(rng, 500)
    model = KernelAQL(covariance="memory").fit(X[:400], y[:400])
    whole = model.predict_covariance(X, y)
    for start in (250, 400):  # among the fitted rows, and just after them
        assert_allclose(model.predict_covariance(X[start:], y[start:]), whole[start:])
    for value in (9.0, np.nan):
        changed = model.predict_covariance(X, np.where(np.arange(499)[:, None] == 450, value, y))
        assert_allclose(changed[:451], whole[:451], rtol=1e-12)
        assert not np.allclose(changed[451], whole[451], rtol=1e-3)
        assert np.linalg.eigvalsh(changed).min() > 0
    with pytest.raises(ValueError, match=r"shape \(499, 2\)"):
        model.predict_covariance(X, y[1:])


def test_without_y_it_depends_on_the_columns_alone(rng):
    X, y, _ = dcc(rng, 400)
    model, other = (KernelAQL(covariance=kind).fit(X, y) for kind in ("memory", "two_stage"))
    saved = pickle.dumps(model)
    assert_allclose(model.predict_covariance(X[::-1]), model.predict_covariance(X)[::-1])
    assert_allclose(model.predict_covariance(X), other.predict_covariance(X), atol=0.1, rtol=0.1)
    assert pickle.dumps(model) == saved
    assert model.bandwidth_.shape == (2,)
    assert_array_equal(other.predict_covariance(X, y), other.predict_covariance(X))


def test_the_default_keeps_to_the_columns_where_they_drive_the_variance(rng):
    assert KernelAQL().fit(*bivariate(rng)).covariance_ == "two_stage"
    assert KernelAQL(0.5).fit(*dcc(rng, 600)[:2]).covariance_ == "two_stage"


def test_its_weights_make_the_slopes_more_precise(rng):
    ours, plain = [], []
    for _ in range(15):
        X, y, _ = dcc(rng, 800)
        ours.append(KernelAQL().fit(X, y).coef_)
        plain.append(np.linalg.lstsq(sm.add_constant(X), y)[0][1:])
    assert np.mean(np.square(ours)) < 0.75 * np.mean(np.square(plain))


@pytest.mark.parametrize("change", [[1, 0], [1e-9, 1e9], "twice"])
@pytest.mark.filterwarnings("ignore:.*no error of their own")
def test_odd_series_get_positive_definite_covariances(rng, change):
    X, y, _ = dcc(rng, 200)
    y = y[:, [0, 0]] if change == "twice" else y * change
    found = KernelAQL(covariance="memory").fit(X, y).predict_covariance(X, y)
    assert (np.abs(correlation(found)) < 1).all()


def test_wald_is_statsmodels_test_under_least_squares(rng):
    X, y = bivariate(rng, 200)
    model = KernelAQL(1e9).fit(pd.DataFrame(X, columns=["a", "b"]), pd.Series(y[:, 0], name="y"))
    matrix = [[0, 1, -2], [1, 0, 0]]
    peer = sm.OLS(y[:, 0], sm.add_constant(X)).fit(cov_type="HC3")
    expected = peer.wald_test((matrix, [0.1, 0]), use_f=False, scalar=True)
    for restrictions in (matrix, [{"y: a": 1, "y: b": -2}, "y: intercept"]):
        found = model.wald_test(restrictions, [0.1, 0])
        assert_allclose(found, [expected.statistic, expected.pvalue, 2], rtol=1e-5)
    assert_allclose(model.wald_test(["y: b", "y: b"]), model.wald_test("y: b"))
    for arguments, message in [
        (["y: c"], "not among"),
        ([[1, 0]], "each of the 3 parameters"),
        ([[0, 0, 0]], "cannot be tested"),
        ([["y: b", "y: b"], [0, 1]], "contradict"),
        ([matrix, [1, 2, 3]], "one for each of the 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.wald_test(*arguments)


def test_a_storm_that_many_series_share_gets_the_memory(rng):
    """Together their lags predict it well, but the kernel on X could use only two of them."""
    values = rng.standard_t(5, (600, 8)) * np.exp(np.sin(np.arange(600) / 50))[:, None]
    assert KernelAQL(equation_columns="own").fit(*make_lagged(values)).covariance_ == "memory"


def test_a_constant_correlation_is_left_nearly_constant(rng):
    X, y = make_lagged(rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 3000))
    found = KernelAQL(covariance="memory").fit(X, y).predict_covariance(X, y)
    assert np.abs(correlation(found) - 0.5).mean() < 0.03
