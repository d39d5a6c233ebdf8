import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import make_friedman1
from sklearn.linear_model import LinearRegression, PoissonRegressor

from skts import AdditiveIVRegressor, Forecaster, LocalBootstrap, ResidualVarianceEstimator
from skts._additive.blocked import _local_fits
from skts._additive.interactions import search
from skts._smoothing import KERNELS, Sample, Smoother
from skts.datasets import load_bikes

from ..oracles import covered, rmse, slow, wavy


def product(rng, n=600, d=3):
    X = rng.uniform(-1, 1, (n, d))
    mean = 2 * X[:, 0] * X[:, 1] + X[:, 0] ** 2 + X[:, 1]
    return X, mean + 0.2 * rng.normal(size=n), mean


def test_the_one_true_pair_is_found():
    X, y = make_friedman1(2000, 8, noise=1, random_state=1)
    model = AdditiveIVRegressor(interactions="auto").fit(X, y)
    assert model.interactions_ == [(0, 1)]
    queries, truth = make_friedman1(500, 8, random_state=2)
    assert rmse(model.predict(queries), truth) < 0.35
    assert_allclose(model.feature_importances_, [0.25, 0.25, 0.09, 0.33, 0.08, 0, 0, 0], atol=0.035)
    ranking = model.summary().split("share of variance\n")[1].splitlines()
    assert [line.split("  ")[0] for line in ranking[:1] + ranking[5:6]] == ["x3", "x0 x x1"]


def test_an_additive_mean_gets_no_term_and_the_default_fit(rng):
    for _ in range(5):
        X, y = wavy(rng, 400, 3)
        model = AdditiveIVRegressor(interactions="auto").fit(X, y)
        assert model.interactions_ == []
    assert model.predict_interactions(X).shape == (400, 0)
    assert_allclose(model.predict(X), AdditiveIVRegressor().fit(X, y).predict(X))


def test_slow_errors_do_not_pass_for_an_interaction(rng):
    for _ in range(4):
        X = slow(rng, (1200, 3))
        assert (
            not AdditiveIVRegressor(interactions="auto")
            .fit(X, X[:, 0] + slow(rng, (1200,), 0.9))
            .interactions_
        )


def test_main_effects_stay_in_the_components(rng):
    X = rng.uniform(0, 2, (2000, 2))
    model = AdditiveIVRegressor(interactions=[(1, 0)]).fit(
        X, X.prod(axis=1) + 0.1 * rng.normal(size=2000)
    )
    # With independent columns, ab = (a - 1)(b - 1) + (a - 1) + (b - 1) + 1.
    assert model.interactions_ == [(1, 0)]
    assert rmse(model.predict_interactions(X)[:, 0], (X - 1).prod(axis=1)) < 0.06
    assert rmse(model.predict_components(X), X - 1) < 0.06
    assert model.predict_interactions(X).mean() == pytest.approx(0, abs=1e-9)
    band = model.component_interval(X[:50])
    assert covered(band, model.predict_components(X[:50])) == 1
    assert np.diff(band).mean() < 0.1


@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_terms_add_up_and_are_centred_by_level(link, rng):
    table = pd.DataFrame(
        {"a": rng.choice(list("pqr"), 900, p=[0.6, 0.3, 0.1]), "b": rng.integers(4, size=900)}
    )
    y = rng.poisson(3 + 4 * table.b * (table.a == "q")) + rng.random(900) * (link == "identity")
    model = AdditiveIVRegressor(link=link, interactions=[("a", "b")]).fit(table, y)
    terms = model.predict_interactions(table)
    total = model.intercept_ + model.predict_components(table).sum(axis=1) + terms.sum(axis=1)
    assert_allclose(np.exp(total) if link == "log" else total, model.predict(table))
    for name in table:
        assert_allclose(pd.Series(terms[:, 0]).groupby(table[name]).mean(), 0, atol=1e-4)
    assert (
        rmse(model.predict(table), pd.Series(y).groupby([table.a, table.b]).transform("mean")) < 0.5
    )
    with pytest.warns(UserWarning, match="not seen"):
        assert model.predict_interactions(pd.DataFrame({"a": ["new"], "b": [3]})) == 0


def test_terms_are_continuous_and_fade_into_the_line(rng):
    X, y, _ = product(rng, d=2)
    model = AdditiveIVRegressor(interactions=[(0, 1)]).fit(X, y)
    path = np.linspace([-3, -2], [3, 2], 6000)
    assert np.abs(np.diff(model.predict_interactions(path)[:, 0])).max() < 0.01
    y += 3 * X[:, 0]  # a slope that is clear enough to be extended
    model.fit(X, y)
    assert_allclose(
        np.diff(model.predict([[20, 0], [30, 0]])), 10 * LinearRegression().fit(X, y).coef_[0]
    )
    assert_allclose(model.predict_interactions([[9, 0.5]]), 0, atol=1e-9)


def test_a_triple_is_found_behind_its_pair(rng):
    X = rng.uniform(-1, 1, (2500, 4))
    y = 2 * X[:, 0] * X[:, 1] * (1 + 1.5 * X[:, 3]) + 0.3 * rng.normal(size=2500)
    assert AdditiveIVRegressor(interactions="auto").fit(X, y).interactions_ == [(0, 1), (0, 1, 3)]


def test_all_rows_are_used_after_a_search_on_some(rng, monkeypatch):
    X, y, mean = product(rng, 6000)
    monkeypatch.setattr(search, "_MOST_ROWS", 300)
    model = AdditiveIVRegressor(interactions="auto").fit(X, y)
    assert rmse(model.predict(X), mean) < 0.055
    assert covered(model.predict_interval(X, 0.9), y) == pytest.approx(0.9, abs=0.02)


def test_units_do_not_matter(rng):
    X, y, _ = product(rng)
    model = AdditiveIVRegressor(interactions="auto")
    expected = model.fit(X, y).predict(X)
    other = X * [1e5, 1e-4, 1] + 3
    assert_allclose(model.fit(other, 1e3 * y).predict(other) / 1e3, expected, atol=1e-4)


def test_the_log_link_weighs_counts_as_poisson_does(rng):
    X = rng.uniform(-1, 1, (1500, 2))
    y = rng.poisson(np.exp(2.5 * X[:, 0] + X[:, 1]))
    model = AdditiveIVRegressor(1e4, link="log", shrinkage=1e9).fit(X, y)
    # Under a link the columns are compressed about their medians.
    spread = np.minimum(X.std(axis=0), np.subtract(*np.quantile(X, [0.75, 0.25], axis=0)) / 1.349)
    Z = np.arcsinh((X - np.median(X, axis=0)) / spread)
    assert_allclose(
        model.predict(X), PoissonRegressor(alpha=0, tol=1e-8).fit(Z, y).predict(Z), rtol=2e-3
    )


def test_bike_rentals_under_the_log_link():
    X = load_bikes(as_frame=True).data["2011-04":"2011-06"]
    y = X.pop("rentals").to_numpy()
    X = X[["workday", "temperature", "humidity"]].assign(hour=X.index.hour)
    model = AdditiveIVRegressor(link="log", interactions="auto").fit(X[:-300], y[:-300])
    assert model.interactions_[0] == ("workday", "hour")
    found = model.predict(X[-300:])
    assert 0 < found.min() < found.max() < 1.1 * y.max()
    additive = AdditiveIVRegressor().fit(X[:-300], y[:-300]).predict(X[-300:])
    assert rmse(found, y[-300:]) < 0.65 * rmse(additive, y[-300:])


def test_fits_on_the_grid_are_the_smoothers(rng):
    nodes = np.sort(rng.normal(size=30))
    counts, means = rng.uniform(0, 9, (2, 30))
    kernel = KERNELS["quartic"]
    partial = Sample.build(nodes[:, None], means[None], None, kernel, degree=2)
    found = _local_fits(
        partial, (nodes[:, None] - nodes) / 0.3, counts[None], (counts * means)[None], np.ones(1)
    )
    smoother = Smoother(nodes[:, None], np.array([0.3 / kernel.std]), kernel, weights=counts)
    assert_allclose(
        found[0], smoother.predict(means[None], nodes[:, None], 2, shrinkage=1.0).values, rtol=1e-6
    )


def test_held_out_errors_are_those_of_refits(rng):
    X, y = wavy(rng, 240, 2)
    model = AdditiveIVRegressor(0.08, shrinkage=0.3, cv_gap=0).fit(X, y)
    reported = float(model.summary().split("RMSE: ")[1].split(",")[0])
    assert rmse(model.predict(X), y) < 0.9 * reported
    folds = np.arange(240) % 8
    errors = [
        y[folds == k] - model.fit(X[folds != k], y[folds != k]).predict(X[folds == k])
        for k in range(8)
    ]
    assert reported == pytest.approx(rmse(np.array(errors), 0), rel=0.06)


def test_it_serves_inside_the_other_estimators(rng):
    X, y, mean = product(rng, 400, 2)
    inner = AdditiveIVRegressor(interactions="auto")
    band = (
        LocalBootstrap(inner, n_resamples=9, random_state=0)
        .fit(X, y)
        .confidence_interval(X[:40], 0.8)
    )
    assert covered(band, mean[:40]) > 0.6
    assert np.diff(band).mean() < 0.4
    assert ResidualVarianceEstimator(mean_estimator=inner).fit(X, y).predict_std(X).mean() < 0.26

    std = np.exp(X.prod(axis=1))
    stage = AdditiveIVRegressor(link="log", interactions=[(0, 1)])
    model = ResidualVarianceEstimator(variance_estimator=stage).fit(X, std * rng.normal(size=400))
    assert np.corrcoef(np.log(model.predict_std(X)), np.log(std))[0, 1] > 0.7

    series = [0.0, 0.0]
    for shock in 0.5 * rng.normal(size=600):
        series.append(np.tanh(2 * series[-1]) * np.tanh(2 * series[-2]) + shock)
    forecaster = Forecaster(inner, lags=2, volatility="constant", random_state=0).fit(series[:500])
    assert rmse(forecaster.predict(series[500:]), series[500:]) < 0.6


@pytest.mark.parametrize(
    "bad",
    ["all", (0, 1), [(0,)], [(0, 0)], [(0, 5)], [(0, "a")], [(0, 1), (1, 0)], [(0, 1, 2, 1)], True],
)
def test_bad_interactions(bad, rng):
    with pytest.raises(ValueError, match="interactions"):
        AdditiveIVRegressor(interactions=bad).fit(*product(rng, 50)[:2])


def test_the_papers_estimator_has_none(rng):
    with pytest.raises(ValueError, match="interactions='auto' would be ignored"):
        AdditiveIVRegressor(backfit=0, interactions="auto").fit(*product(rng, 50)[:2])
