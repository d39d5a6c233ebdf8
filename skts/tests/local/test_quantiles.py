import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skts import AdditiveIVRegressor, LocalLinearRegressor, ResidualVarianceEstimator
from skts.metrics import interval_score, make_interval_scorer, make_pinball_scorer, pinball_loss

from ..oracles import covered, wavy

P = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
CLASSES = [LocalLinearRegressor, AdditiveIVRegressor, ResidualVarianceEstimator]
each_class = pytest.mark.parametrize("cls", CLASSES)


@each_class
def test_the_width_follows_the_columns(cls, rng):
    X = rng.uniform(-1, 1, (4000, 2))
    std = np.exp(X[:, 1])
    y = X[:, 0] + std * rng.normal(size=4000)
    bounds = cls().fit(X[:1000], y[:1000]).predict_interval(X[1000:], 0.9)
    true = (X[:, :1] + np.outer(std, stats.norm.ppf([0.05, 0.95])))[1000:]
    for half in (X[1000:, 1] < 0, X[1000:, 1] > 0):
        assert covered(bounds[half], y[1000:][half]) == pytest.approx(0.9, abs=0.035)
    assert interval_score(y[1000:], bounds, 0.9) < 1.04 * interval_score(y[1000:], true, 0.9)


@each_class
def test_a_skew_that_changes_sign(cls, rng):
    X = rng.uniform(-2, 2, (5000, 1))

    def quantile(p):
        return np.sin(X) + np.expm1(0.5 * X * stats.norm.ppf(p)) / X

    y = quantile(rng.random(X.shape))[:, 0]
    model = cls().fit(X[:1500], y[:1500])
    loss = pinball_loss(y[1500:], model.predict_quantiles(X[1500:], P), P)
    assert loss < 1.025 * pinball_loss(y[1500:], quantile(P)[1500:], P)
    left, right = np.diff(model.predict_quantiles([[-1.5], [1.5]], [0.05, 0.5, 0.95]))
    assert left[0] > 2 * left[1]
    assert right[1] > 2 * right[0]


@each_class
def test_two_modes_keep_the_gap_between_them(cls, rng):
    x = rng.uniform(0, 1, 800)
    y = 2 + 2 * (rng.random(800) < x) + 0.2 * rng.normal(size=800)
    found = cls().fit(x[:, None], y).predict_quantiles(x[:, None], np.linspace(0.01, 0.99, 50))
    assert np.mean((found > 2.6) & (found < 3.4)) < 0.05


@each_class
def test_a_mass_at_zero_follows_x(cls, rng):
    x = rng.uniform(0, 1, 1200)
    y = (rng.random(1200) < x) * rng.gamma(8, size=1200)
    found = cls().fit(x[:, None], y).predict_quantiles([[0.1], [0.9]], [0.01, 0.3, 0.7])
    assert_allclose(found[0], 0, atol=0.05)
    assert found[1, 0] < 0.05 < 4 < found[1, 1]
    assert found.min() >= 0


def test_the_shape_can_differ_by_level(rng):
    sign = rng.choice([-1, 1], 1500)
    table = pd.DataFrame({"x": rng.normal(size=1500), "side": np.where(sign > 0, "up", "down")})
    errors = sign * (rng.exponential(size=1500) - 1)
    model = AdditiveIVRegressor().fit(table, table.x + errors)
    found = model.predict_quantiles(pd.DataFrame({"x": 0.0, "side": ["up", "down"]}), P)
    assert_allclose(found, [np.quantile(errors[sign == s], P) for s in (1, -1)], atol=0.15)


def test_one_shape_is_kept_where_it_is_the_truth(rng):
    X, y = wavy(rng, 400)
    model = ResidualVarianceEstimator().fit(X, y)
    shape = np.quantile(model.standardized_residuals_, P, method="weibull")
    assert_allclose(
        model.predict_quantiles(X, P),
        model.predict_mean(X)[:, None] + np.outer(model.predict_std(X), shape),
    )


def test_far_tails_come_from_the_pooled_shape(rng):
    x = rng.uniform(0, 1, 300)
    y = 2 * (rng.random(300) < x) + 0.3 * rng.normal(size=300)
    found = (
        LocalLinearRegressor()
        .fit(x[:, None], y)
        .predict_quantiles(x[:, None], [0.98, 0.99, 0.999, 0.9999])
    )
    assert (np.diff(found) > 0).all()
    assert found[:, -1].min() > y.max()


@settings(max_examples=15)
@given(st.sampled_from(CLASSES), st.integers(0, 999), st.integers(3, 150))
def test_quantiles_never_cross_nor_turn_negative(cls, seed, n):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    y = rng.poisson(np.exp(X[:, 0])) * rng.random(n)
    p = rng.uniform(0.001, 0.999, 30)
    model = cls().fit(X, y)
    found = model.predict_quantiles(3 * X, p)
    assert found.min() >= 0
    assert (np.diff(found[:, np.argsort(p)]) >= 0).all()
    assert_allclose(model.predict_quantiles(3 * X, p[0]), found[:, 0], atol=1e-9)


@each_class
def test_asking_changes_nothing_and_a_refit_is_seen(cls, rng):
    X, y = wavy(rng)
    model = cls().fit(X, y)
    before = pickle.dumps(model)
    bounds = model.predict_interval(X)
    assert pickle.dumps(model) == before
    assert_array_equal(pickle.loads(before).predict_interval(X), bounds)
    assert_allclose(model.fit(X, 100 * y).predict_interval(X), 100 * bounds, rtol=1e-5)


def test_rows_of_little_weight_have_little_say(rng):
    X, y = wavy(rng, 600, noise=0.1)
    y[::3] += 3 * rng.normal(size=200)
    model = LocalLinearRegressor().fit(X, y, sample_weight=np.resize([1e-4, 1, 1], 600))
    assert np.diff(model.predict_interval(X)).mean() == pytest.approx(0.4, abs=0.1)


def test_intervals_widen_beyond_the_data(rng):
    inside, beyond = np.diff(
        LocalLinearRegressor().fit(*wavy(rng)).predict_interval([[1.9], [6.0]])
    )
    assert beyond > 3 * inside


def test_pinball_loss_is_scikit_learns(rng):
    y, found = rng.normal(size=50), rng.normal(size=(50, 5))
    theirs = [mean_pinball_loss(y, own, alpha=p) for own, p in zip(found.T, P, strict=True)]
    assert pinball_loss(y, found, P) == pytest.approx(np.mean(theirs))
    with pytest.raises(ValueError, match="a column for each"):
        pinball_loss(y, found, 0.5)


@pytest.mark.parametrize("scorer", [make_interval_scorer(0.9), make_pinball_scorer(P)])
@pytest.mark.parametrize("cls", CLASSES[:2])
def test_scorers_tune_a_pipeline(cls, scorer, rng):
    name = f"{cls.__name__.lower()}__bandwidth_scale"
    search = GridSearchCV(
        make_pipeline(StandardScaler(), cls()),
        {name: [30, 1]},
        cv=TimeSeriesSplit(2),
        scoring=scorer,
    )
    assert search.fit(*wavy(rng)).best_params_ == {name: 1}


def test_a_decreasing_target_transform_swaps_the_tails(rng):
    X, y = wavy(rng)
    flipped = TransformedTargetRegressor(
        LocalLinearRegressor(), func=np.negative, inverse_func=np.negative
    )
    scorer = make_pinball_scorer(0.9)
    assert scorer(flipped.fit(X, y), X, y) == pytest.approx(
        scorer(LocalLinearRegressor().fit(X, y), X, y), rel=0.02
    )
