import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skts import KernelAQL, make_lagged
from skts.datasets import make_poisson_state

from ..oracles import PROFILES, covered

SLOPES = np.array([[0.5, 0.1], [0.2, 0.3]])


def bivariate(rng, n=500, driver=slice(None)):
    values = [np.zeros(2)]
    for shock in rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n):
        values.append(SLOPES @ values[-1] + np.sqrt(0.2 + 0.4 * values[-1][driver] ** 2) * shock)
    return make_lagged(np.array(values))


@pytest.mark.parametrize("covariance", ["two_stage", "joint", "elementwise"])
@pytest.mark.parametrize(
    ("ours", "theirs"), [("HC3", "HC3"), ("HC0", "HC0"), ("model", "nonrobust")]
)
def test_a_huge_bandwidth_is_least_squares(rng, covariance, ours, theirs):
    X, y = bivariate(rng, 200)
    model = KernelAQL(1e9, covariance=covariance, cov_type=ours).fit(X, y)
    for i in (0, 1):
        peer = sm.OLS(y[:, i], sm.add_constant(X)).fit(cov_type=theirs)
        assert_allclose([model.intercept_[i], *model.coef_[i]], peer.params, atol=1e-8)
        assert_allclose(model.coef_stderr_[i], peer.bse[1:], rtol=1e-6)


@pytest.mark.parametrize(
    "driver", [slice(None), slice(None, None, -1)], ids=["own lag", "spillover"]
)
def test_beats_least_squares_and_covers(rng, driver):
    ours, plain, rates = [], [], []
    for _ in range(20):
        X, y = bivariate(rng, driver=driver)
        model = KernelAQL().fit(X, y)
        ours.append(model.coef_ - SLOPES)
        plain.append(np.linalg.lstsq(sm.add_constant(X), y)[0][1:].T - SLOPES)
        rates.append(covered(model.params_interval()[[1, 2, 4, 5]], SLOPES.ravel()))
    assert np.std(ours) < 0.85 * np.std(plain)
    assert np.mean(rates) > 0.88


def test_finds_the_driving_column_among_others(rng):
    X = rng.normal(size=(1500, 4))
    model = KernelAQL().fit(X, X[:, 0] + np.exp(X[:, 2] / 2) * rng.normal(size=1500))
    assert np.argmin(model.bandwidth_) == 2
    assert_allclose(
        model.predict_covariance([[0, 0, -1, 0], [0, 0, 1, 0]]).ravel(), np.exp([-1, 1]), rtol=0.35
    )


def test_elementwise_is_the_papers_formula_where_it_needs_no_repair(rng):
    X, y = bivariate(rng)
    model = KernelAQL("oversmoothed", kernel="epanechnikov", covariance="elementwise").fit(X, y)
    assert_allclose(model.bandwidth_, 2.532 * X.std(axis=0) * 500**-0.2, rtol=1e-3)
    e, K = y - model.predict(X), PROFILES["epanechnikov"](X / model.bandwidth_)
    cross = np.average(e.prod(axis=1), weights=K.prod(axis=1))
    first, second = (K * e**2).sum(axis=0) / K.sum(axis=0)
    assert_allclose(model.predict_covariance([[0, 0]])[0], [[first, cross], [cross, second]])


@pytest.mark.parametrize("covariance", ["two_stage", "joint", "elementwise"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_covariances_are_always_positive_definite(rng, covariance):
    X, y = make_lagged(rng.standard_t(3, (150, 4)) @ rng.normal(size=(4, 4)))
    model = KernelAQL(0.3, kernel="epanechnikov", covariance=covariance, max_iter=3).fit(X, y)
    assert np.linalg.eigvalsh(model.predict_covariance(np.vstack([X, 50 * X]))).min() > 0


def test_own_columns_names_and_intervals(rng):
    X, y = bivariate(rng, 1500)
    X, y = pd.DataFrame(X, columns=["a_lag1", "b_lag1"]), pd.DataFrame(y, columns=["a", "b"])
    own = KernelAQL(equation_columns="own").fit(X, y)
    assert own.param_names_ == ["a: intercept", "a: a_lag1", "b: intercept", "b: b_lag1"]
    assert own.coef_[0, 1] == own.coef_stderr_[1, 0] == 0
    assert_allclose(KernelAQL(equation_columns=[["a_lag1"], [1]]).fit(X, y).params_, own.params_)
    assert f"{own.params_[3]:.4g}" in own.summary().splitlines()[-1]
    assert covered(own.predict_interval(X, 0.8), y.to_numpy()) == pytest.approx(0.8, abs=0.02)
    assert_allclose(own.standardized_residuals_.std(axis=0), 1, atol=0.08)


def test_a_user_mean_matches_the_linear_one(rng):
    X, y = bivariate(rng, 200)
    y = y[:, 0]
    linear = KernelAQL().fit(X, y)
    for jacobian in (None, lambda X, _: sm.add_constant(X)):
        model = KernelAQL(
            mean=lambda X, b: b[0] + X @ b[1:], initial_params=[0, 0, 0], jacobian=jacobian
        ).fit(X, y)
        assert_allclose(model.params_, linear.params_, atol=1e-6)
        assert_allclose(model.params_cov_, linear.params_cov_, rtol=1e-4)


def test_the_poisson_model_beats_least_squares():
    errors = []
    for seed in range(20):
        data = make_poisson_state(random_state=seed)
        model = KernelAQL(mean=data.mean, initial_params=[0, 0.5]).fit(data.X, data.y)
        errors.append(
            [*(model.params_ - data.params), np.linalg.lstsq(data.X, data.y[:, 1])[0][0] - 0.9]
        )
    beta, phi, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    assert beta < 0.15 and phi < plain


@pytest.mark.filterwarnings("ignore:.*no error of their own")
def test_identical_series_get_identical_estimates(rng):
    X, y = bivariate(rng)
    model = KernelAQL().fit(X[:, [0, 0]], y[:, [0, 0]])
    assert_allclose(model.coef_[0], model.coef_[1], atol=1e-6)
    assert model.coef_[0].sum() == pytest.approx(0.57, abs=0.1)
    assert np.isfinite(model.params_cov_).all()


def test_warns_when_it_stops_early(rng):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        assert KernelAQL(max_iter=1).fit(*bivariate(rng)).n_iter_ == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"mean": lambda X, b: b * X[:, 0], "initial_params": [1]},
            r"must return shape \(100, 2\)",
        ),
        ({"mean": lambda X, b: np.log(b * X), "initial_params": [1]}, "NaN"),
        (
            {"mean": lambda X, b: (b[0] + b[2]) * X + b[1], "initial_params": [1, 1, 1]},
            r"\[0, 2\] are not identified",
        ),
        ({"mean": lambda X, b: b * X}, "initial_params"),
        ({"initial_params": [1]}, "ignored"),
        ({"equation_columns": [[0]]}, "equation_columns"),
        ({"covariance": "full"}, "covariance"),
    ],
)
def test_bad_models_are_named(rng, options, message):
    with pytest.raises(ValueError, match=message):
        KernelAQL(**options).fit(*bivariate(rng, 100))


@pytest.mark.parametrize("unit", [3e8, 1e15, 1e-12])
def test_standard_errors_do_not_depend_on_units(rng, unit):
    x = rng.uniform(0, 2, (200, 1))
    y, results = np.exp(0.5 * x[:, 0]) + 0.1 * rng.normal(size=200), []
    for u in (unit, 1):
        model = KernelAQL(mean=lambda X, p: p[0] * np.exp(p[1] * X[:, 0]), initial_params=[1, 0])
        results.append(model.fit(x * u, y).params_interval() * [[1], [u]])
    assert_allclose(*results, rtol=1e-4)


def test_each_row_twice_changes_no_estimate(rng):
    X = rng.normal(size=(150, 2))
    y = X[:, 0] + np.exp(X[:, 1]) * rng.normal(size=150)
    once, twice = KernelAQL().fit(X, y), KernelAQL().fit(np.vstack([X, X]), np.r_[y, y])
    assert_allclose(twice.bandwidth_, once.bandwidth_)
    assert_allclose(twice.predict_covariance(X), once.predict_covariance(X), rtol=0.01)


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
@pytest.mark.parametrize("exog_lags", [1, 2])
def test_own_lags_leave_exogenous_columns_to_every_series(rng, form, exog_lags):
    series, exog = form(rng.normal(size=(100, 2))), rng.normal(size=100)
    X, y = make_lagged(series, 2, exog=exog, exog_lags=exog_lags)
    is_used = KernelAQL(equation_columns="own").fit(X, y).coef_ != 0
    assert is_used.tolist() == [[1, 0, 1, 0] + [1] * exog_lags, [0, 1, 0, 1] + [1] * exog_lags]
