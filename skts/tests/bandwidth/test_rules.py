import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from skts import LocalLinearRegressor, ResidualVarianceEstimator, make_lagged
from skts._bandwidth import RULES
from skts._bandwidth.fan_gijbels import adjustment
from skts._smoothing import KERNELS
from skts.datasets import load_motorcycle

from ..oracles import equivalent_weights, wavy


def chosen(rule, X, y, **options):
    return LocalLinearRegressor(rule, **options).fit(X, y).bandwidth_


def test_cv_minimises_the_leave_one_out_error(rng):
    X, y = wavy(rng, 80)

    def error(h):
        fits = [
            equivalent_weights(X, X[i], h, weights=np.arange(80) != i)[0] @ y for i in range(80)
        ]
        return np.mean((y - fits) ** 2)

    model = LocalLinearRegressor("cv", shrinkage=0).fit(X, y)
    best = minimize_scalar(error, bounds=(0.08, 1), method="bounded")
    assert model.bandwidth_[0] == pytest.approx(best.x, rel=0.02)
    assert model.bandwidth_curve_["criterion"].min() == pytest.approx(best.fun, rel=1e-3)


def test_a_gap_stops_overlapping_targets_from_undersmoothing(rng):
    X, y = make_lagged(np.cumsum(rng.normal(size=400)) + np.arange(400), horizon=8)
    for gap in (7, "auto"):
        assert chosen("auto", X, y, cv_gap=gap) > 3 * chosen("auto", X, y, cv_gap=0)


@pytest.mark.parametrize(
    ("kernel", "derivative", "degree", "published"),
    [
        ("gaussian", 0, 1, 1),
        ("gaussian", 2, 3, 0.8291),
        ("epanechnikov", 0, 1, 0.8941),
        ("epanechnikov", 2, 3, 0.7776),
    ],
)
def test_fan_gijbels_constants(kernel, derivative, degree, published):
    assert adjustment(KERNELS[kernel], derivative, degree) == pytest.approx(published, abs=1e-4)


def test_fan_gijbels_is_near_the_published_motorcycle_bandwidths():
    crash, rule = load_motorcycle(), "fan_gijbels"
    model = ResidualVarianceEstimator(rule, mean_bandwidth=rule, kernel="epanechnikov", shrinkage=0)
    model.fit(crash.data, crash.target)
    assert_allclose([model.mean_bandwidth_[0], model.bandwidth_[0]], [3.230, 6.293], rtol=0.15)


@pytest.mark.parametrize("rule", ["auto", "cv", "plugin", "fan_gijbels"])
@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov", "tricube"])
def test_rules_approach_the_asymptotic_optimum(rng, rule, kernel):
    X, y = wavy(rng, 3000)
    K, curvature = KERNELS[kernel], 16 * np.mean(np.sin(2 * X) ** 2)
    optimum = (K.roughness * 0.09 * 4 / (K.moment(2) ** 2 * curvature * 3000)) ** 0.2
    assert chosen(rule, X, y, kernel=kernel)[0] == pytest.approx(optimum, rel=0.35)


def test_plugin_for_several_columns_is_near_the_optimum(rng):
    X, y = wavy(rng, 3000, 2)
    curvature = 16 * np.mean(np.sin(2 * X).sum(axis=1) ** 2)
    optimum = (2 * 0.09 * 16 / (4 * np.pi) / (3000 * curvature)) ** (1 / 6)
    assert_allclose(chosen("plugin", X, y), optimum, rtol=0.5)


def test_reference_rules_have_their_textbook_constants(rng):
    X, y = wavy(rng)
    unit = X.std() * 200**-0.2
    assert chosen("rule_of_thumb", X, y)[0] == pytest.approx(1.059 * unit, rel=1e-3)
    assert chosen("oversmoothed", X, y)[0] == pytest.approx(1.144 * unit, rel=1e-3)
    assert chosen("oversmoothed", X, y, kernel="epanechnikov")[0] == pytest.approx(
        2.532 * unit, rel=1e-3
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("case", ["gap", "outlier", "line", "noiseless", "constant"])
def test_rules_survive_awkward_data(rng, rule, kernel, case):
    X, y = wavy(rng, 100)
    if case == "gap":
        X[X > 0] += 20
    if case == "outlier":
        X[0] = 1e6
    y = {"line": 2 * X[:, 0], "noiseless": np.sin(X[:, 0]), "constant": 0 * y}.get(case, y)
    model = LocalLinearRegressor(rule, kernel=kernel).fit(X, y)
    assert 0 < model.bandwidth_[0] < np.inf
    if rule not in ("rule_of_thumb", "oversmoothed"):
        assert np.mean((model.predict(X) - y)[1:] ** 2) <= 0.45 * y.var() + 1e-20


@pytest.mark.parametrize("rule", RULES)
def test_rules_follow_the_units_of_the_data(rng, rule):
    X, y = wavy(rng)
    assert_allclose(chosen(rule, 1e-6 * X + 1, 1e6 * y), 1e-6 * chosen(rule, X, y), rtol=1e-5)


@pytest.mark.parametrize(
    ("rule", "d", "degree", "message"),
    [
        ("fan_gijbels", 2, 1, "one column"),
        ("fan_gijbels", 1, 2, "degrees 1 and 3"),
        ("plugin", 1, 0, "degree 1"),
    ],
)
def test_a_rule_that_does_not_apply_says_so(rng, rule, d, degree, message):
    with pytest.raises(ValueError, match=message):
        chosen(rule, *wavy(rng, d=d), degree=degree)


def test_search_on_a_subset_lands_near_the_full_search(rng):
    X, y = wavy(rng, 14_000)
    assert_allclose(chosen("auto", X, y), chosen("cv", X, y), rtol=0.3)
    X, y = wavy(rng, 5000, 3)
    assert_allclose(chosen("auto", X, y), 0.23, rtol=0.35)
