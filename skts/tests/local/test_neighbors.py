import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression

from skts import LocalBootstrap, LocalLinearRegressor, ResidualVarianceEstimator
from skts._local.neighbors.backbone.effects import Effects
from skts._local.neighbors.backbone.inputs import Inputs
from skts._local.neighbors.metric import Learner
from skts._local.neighbors.windows import Metric, Windows
from skts._smoothing import BELL, Nearest

from ..oracles import covered, rmse

ROWS, MEAN = make_friedman1(1500, 7, random_state=0)
X, QUERIES, TRUTH = ROWS[:1000], ROWS[1000:], MEAN[1000:]
Y = MEAN[:1000] + np.random.default_rng(0).normal(size=1000)
NEIGHBORS = LocalLinearRegressor("neighbors")


@pytest.fixture(scope="module")
def model():
    return LocalLinearRegressor().fit(X, Y)


def small(rng, n=150):
    X = rng.uniform(-2, 2, (n, 3))
    return X, np.sin(X[:, 0] + X[:, 1]) + 0.2 * rng.normal(size=n)


@given(st.integers(0, 99), st.integers(1, 20), st.integers(0, 9))
def test_the_nearest_rows_are_those_of_a_direct_search(seed, count, gap):
    points = np.random.default_rng(seed).normal(size=(40, 3))
    rows = np.arange(40)
    (found,) = Nearest(points).map(lambda _, nearby: nearby.in_order(), points, count, (rows, gap))
    squares = np.where(np.abs(rows[:, None] - rows) > gap, cdist(points, points) ** 2, np.inf)
    assert_array_equal(found.rows, np.argsort(squares)[:, :count])
    assert_allclose(found.squares, np.sort(squares)[:, :count], atol=1e-6)


def test_a_plane_is_a_weighted_ridge_regression(rng):
    features, y = small(rng)
    weights = rng.uniform(0.5, 2, len(y))
    metric = Metric(rng.normal(size=(3, 3)), np.diag([1.0, 2.0, 30.0]))
    windows = Windows(features, y[None], weights, metric, BELL)
    at = windows.points[:1]
    (found,) = windows.nearest.map(lambda _, near: windows.fit(at, near, np.array([2.0])), at, 40)

    squares = cdist(at, windows.points)[0] ** 2
    kernel = np.maximum(1 - squares / np.sort(squares)[39] / 1.0001, 0) ** 4
    design = np.column_stack([np.ones(len(y)), features - features[0]])
    weighted = design.T * weights * kernel * 40 / kernel.sum()
    expected = np.linalg.solve(weighted @ design + 2 * np.diag([1, 1, 2, 30]), weighted @ y)
    assert_allclose(found[0, 0, 0, 0], expected[0], rtol=1e-5)
    assert_allclose(metric.matrix @ found[0, 0, 1:, 0], expected[1:], rtol=1e-5)


def test_the_metrics_gradient_is_that_of_the_held_out_error(rng):
    features, y = small(rng, 1500)
    learner = Learner(features, y[None], None, 2, None, rng)
    metric = Metric(np.eye(3) + 0.2 * rng.normal(size=(3, 3)), 20 * np.eye(3) + 3)
    rows = np.arange(0, 1500, 3)

    def loss(logs):
        return learner.trials(metric.rescaled(logs), rows, [200], np.ones(1))[0].losses.sum() / 2

    steps = 0.01 * np.eye(6).reshape(6, 2, 3)
    expected = np.reshape([(loss(step) - loss(-step)) / 0.02 for step in steps], (2, 3))
    found = learner._gradient(metric, rows, 200)
    assert_allclose(found[1], expected[1], rtol=1e-3)
    assert_allclose(found[0], expected[0], atol=0.1 * np.abs(expected[0]).max())


def test_the_default_beats_boosting_on_a_table(model):
    boosting = HistGradientBoostingRegressor(max_iter=60).fit(X, Y)
    assert rmse(model.predict(QUERIES), TRUTH) < 0.45 < 0.6 * rmse(boosting.predict(QUERIES), TRUTH)
    assert model.metric_.shape == model.bandwidth_matrix_.shape == (7, 7)
    assert_allclose(model.bandwidth_**2, np.diag(model.bandwidth_matrix_))
    assert np.diag(model.metric_)[:3].min() > 5 * np.diag(model.metric_)[5:].max()
    # A window of radius one holds about as many rows as it says.
    root = np.linalg.cholesky(model.metric_)
    held = np.median((cdist(X[:200] @ root, X @ root) < 1).sum(axis=1))
    assert held == pytest.approx(model.n_neighbors_, rel=0.3)


def test_importances_are_sobols_total_indices(model):
    shares = model.feature_importances_
    assert_allclose(shares, [0.25, 0.25, 0.09, 0.33, 0.08, 0, 0], atol=0.035)
    assert shares.sum() == pytest.approx(1)
    assert "Columns that matter: x3 (" in model.summary()
    assert "x5" not in model.summary()
    assert SelectFromModel(model, prefit=True, threshold=0.02).get_support().sum() == 5


def test_other_rules_have_importances_and_no_metric(rng):
    rows = rng.normal(size=(300, 2))
    model = LocalLinearRegressor().fit(rows, rows @ [3, 1])
    assert model.metric_ is model.n_neighbors_ is None
    assert_allclose(model.feature_importances_, [0.9, 0.1], atol=0.03)
    assert_allclose(model.fit(rows, np.ones(300)).feature_importances_, 0.5, atol=0.01)


def test_predictions_are_continuous(model):
    start, end = QUERIES[0] - 1, QUERIES[1] + 1
    coarse, fine = (model.predict(np.linspace(start, end, k)) for k in (1000, 10_000))
    assert np.abs(np.diff(fine)).max() < 0.15 * np.abs(np.diff(coarse)).max()


def test_only_the_line_goes_on_beyond_the_data(model):
    near, far = (model.predict(QUERIES[:50] + step * np.eye(7)[3]) for step in (3, 4))
    assert_allclose(far - near, LinearRegression().fit(X, Y).coef_[3])
    # The other columns keep their curves.
    assert np.std(near - TRUTH[:50]) < 0.8
    assert np.abs(model.predict(1e60 * QUERIES[:7])).max() < 2000


@settings(max_examples=4)
@given(st.integers(0, 99), st.permutations(range(3)))
def test_units_and_the_order_of_columns_do_not_matter(seed, order):
    rng = np.random.default_rng(seed)
    X, y = small(rng)
    X[:, 2] = X[:, 2].round()
    other = (X * 10 ** rng.uniform(-4, 4, 3) * [1, -1, -1] + 7)[:, order]
    expected = clone(NEIGHBORS).fit(X, y).predict(X)
    assert_allclose(
        (clone(NEIGHBORS).fit(other, 50 * y + 3).predict(other) - 3) / 50, expected, atol=1e-5
    )


def test_threads_change_nothing_and_progress_is_shown(model, capsys):
    threaded = LocalLinearRegressor(n_jobs=2, verbose=1).fit(X, Y)
    assert_array_equal(threaded.predict(QUERIES), model.predict(QUERIES))
    assert "100" in capsys.readouterr().err


def test_gradients_and_bands(model):
    at = QUERIES[:100]
    a, b, c = at.T[:3]
    wave = 10 * np.pi * np.cos(np.pi * a * b)
    slopes = np.column_stack([wave * b, wave * a, 40 * (c - 0.5), np.outer(a**0, [10, 5, 0, 0])])
    assert rmse(model.predict_gradient(at), slopes) < 0.25 * slopes.std()
    for band in (
        model.confidence_interval(QUERIES),
        LocalBootstrap(n_resamples=199, random_state=0).fit(X, Y).confidence_interval(QUERIES),
    ):
        assert covered(band, TRUTH) > 0.88
        assert np.diff(band).mean() < 3
    assert covered(model.gradient_interval(at[:20]), slopes[:20]) > 0.85


def test_wider_windows_hold_more_rows_and_end_as_the_line(rng):
    X, y = small(rng)
    fits = [LocalLinearRegressor(n_neighbors=20, bandwidth_scale=s).fit(X, y) for s in (1, 2, 1e4)]
    assert [fit.n_neighbors_ for fit in fits] == [20, 80, 150]
    assert rmse(fits[2].predict(X), LinearRegression().fit(X, y).predict(X)) < 1e-3


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"degree": 0}, 0.2),
        ({"degree": 2}, 0.12),
        ({"degree": 3}, 0.12),
        ({"kernel": "tricube", "shrinkage": 0}, 0.15),
    ],
)
def test_degrees_and_kernels(options, most, rng):
    X, y = small(rng, 300)
    model = clone(NEIGHBORS).set_params(**options).fit(X, y)
    assert rmse(model.predict(X), np.sin(X[:, 0] + X[:, 1])) < most


def test_weights_and_several_outputs(rng):
    X, _ = small(rng, 400)
    truth = np.column_stack([np.sin(X[:, 0] + X[:, 1]), 1000 * np.cos(X[:, 2])])
    Y = truth + [0.1, 100] * rng.normal(size=(400, 2))
    is_wrong = np.arange(400) % 4 == 0
    Y[is_wrong] *= -1
    model = clone(NEIGHBORS).fit(X, Y, sample_weight=np.where(is_wrong, 1e-4, 1))
    assert rmse(model.predict(X) / [1, 1000], truth / [1, 1000]) < 0.12
    assert (
        model.predict_interval(X[:3]).shape == model.confidence_interval(X[:3]).shape == (3, 2, 2)
    )


@pytest.mark.parametrize("n_levels", [3, 40])
def test_categories(n_levels, rng):
    codes = rng.integers(n_levels, size=600)
    x = rng.uniform(-2, 2, 600)
    mean = rng.permutation(np.linspace(0.2, 3, n_levels))[codes] * (2 + np.sin(2 * x))
    table = pd.DataFrame({"x": x, "shop": pd.Categorical(codes)})
    model = clone(NEIGHBORS).fit(table, mean + 0.2 * rng.normal(size=600))
    assert rmse(model.predict(table), mean) < 0.2
    with pytest.warns(UserWarning, match="not seen"):
        pooled = model.predict(pd.DataFrame({"x": [0.8], "shop": pd.Categorical([99])}))
    assert 0.6 < pooled[0] < 9


def test_rows_that_all_tie(rng):
    X = rng.integers(2, size=(1200, 4)).astype(float)
    mean = (X[:, 0] != X[:, 1]) * 2.0
    assert rmse(LocalLinearRegressor().fit(X, mean + rng.normal(size=1200)).predict(X), mean) < 0.2


def test_on_few_rows_neighbors_must_earn_their_place(rng):
    X = rng.normal(size=(400, 5))
    noise = 0.3 * rng.normal(size=400)
    assert LocalLinearRegressor().fit(X, X.sum(axis=1) + noise).metric_ is None
    assert LocalLinearRegressor().fit(X, np.sin(X.sum(axis=1)) + noise).metric_ is not None


def test_the_variance_follows_an_index_of_many_columns(rng):
    X = rng.uniform(-1, 1, (2500, 5))
    std = np.exp(np.tanh(X[:, 0] + X[:, 1]))
    model = ResidualVarianceEstimator().fit(X[:2000], (std * rng.normal(size=2500))[:2000])
    assert rmse(np.log(model.predict_std(X[2000:])), np.log(std[2000:])) < 0.17
    band = model.confidence_interval(X[2000:2100])
    assert covered(band, std[2000:2100] ** 2) > 0.85
    assert np.median(band[:, 1] / band[:, 0]) < 4
    assert np.std(model.standardized_residuals_) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"n_neighbors": 1},
        {"n_neighbors": 151},
        {"n_neighbors": 2.5},
        {"n_neighbors": 20, "bandwidth": 1.0},
    ],
)
def test_bad_numbers_of_neighbors(options, rng):
    with pytest.raises(ValueError, match="n_neighbors"):
        LocalLinearRegressor(**options).fit(*small(rng))


@given(st.integers(0, 99), st.integers(1, 60), st.booleans())
def test_ruling_rows_out_leaves_the_same_nearest_rows(seed, count, has_ties):
    points = np.random.default_rng(seed).normal(size=(700, 3))
    points = points.round() if has_ties else points
    found = Nearest(points).map(lambda _, nearby: nearby.in_order().squares, points[:30], count)
    expected = np.sort(cdist(points[:30], points) ** 2)[:, :count]
    assert_allclose(np.vstack(found), expected, atol=1e-6)


def test_a_levels_effects_are_a_ridge_regression_on_its_rows(rng):
    codes = rng.integers(3, size=90)
    terms = rng.normal(size=(90, 2))
    inputs = Inputs(1.0 * codes[:, None], terms[:, 0], terms[:, 1:], terms[:, 1:])
    y, weights = rng.normal(size=(90, 1)), rng.uniform(0.5, 2, 90)
    effects = Effects(0, True, np.arange(3.0), np.arange(3), np.array([1.0, 5, 9]))
    found = effects.refitted(inputs, y, weights, 2.0)(inputs)
    design = np.column_stack([np.ones(90), terms])[codes == 1]
    weighted = design.T * weights[codes == 1]
    slopes = np.linalg.solve(weighted @ design + np.diag([2, 10, 18]), weighted @ y[codes == 1])
    assert_allclose(found[codes == 1], design @ slopes)


def test_a_refit_to_the_same_rows_gives_the_same_fit(model):
    """Bands and the bootstrap rely on that."""
    smooth = model.__skts_smoother__()
    again = smooth.with_responses(np.array([Y, 3 * Y + 1])).predict(QUERIES)
    assert_allclose(again, [model.predict(QUERIES), 3 * model.predict(QUERIES) + 1], rtol=1e-6)


def test_one_spike_does_not_raise_the_planes_around_it(model):
    spiked = LocalLinearRegressor().fit(X, Y + 150 * (np.arange(1000) == 500))
    assert rmse(spiked.predict(QUERIES), TRUTH) < 1.3
