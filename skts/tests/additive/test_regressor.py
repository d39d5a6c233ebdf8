import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import GammaRegressor, LinearRegression

from skts import AdditiveIVRegressor, ResidualVarianceEstimator, make_lagged
from skts._additive import backfitting
from skts.datasets import load_stock_returns, make_arch
from skts.metrics import qlike

from ..oracles import PROFILES, covered, equivalent_weights, local_fit, wavy


def dependent(rng, n, correlation=0.8):
    Z = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], n)
    X = 4 * special.ndtr(Z) - 2
    parts = np.column_stack([np.sin(2 * X[:, 0]), 0.5 * X[:, 1] ** 2])
    return X, parts.sum(axis=1) + 0.4 * rng.normal(size=n), parts - parts.mean(axis=0)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_no_backfitting_is_the_papers_formula(rng, link):
    X, y, _ = dependent(rng, 150, 0.4)
    y += 6
    kernels = PROFILES["quartic"]((X[:, None] - X) / 1.1)
    z = y if link == "identity" else np.log(local_fit(X, y, X, 1.5, kernel="quartic"))
    expected = np.column_stack(
        [
            local_fit(
                X[:, [j]],
                z,
                X[:, [j]],
                1.5,
                kernel="quartic",
                weights=kernels[..., 1 - j].sum(1) / kernels.prod(2).sum(1),
            )
            for j in (0, 1)
        ]
    )
    model = AdditiveIVRegressor(1.5, kernel="quartic", link=link, density_bandwidth=1.1, backfit=0)
    assert_allclose(
        model.fit(X, y).predict_components(X), expected - expected.mean(axis=0), atol=1e-8
    )


def test_converged_fit_solves_the_backfitting_equations(rng):
    X, y, _ = dependent(rng, 120)
    line = np.column_stack([np.ones(120), X])
    blocks = []
    for x in np.hsplit(X, 2):
        own = np.column_stack([np.ones(120), x])
        blocks.append([equivalent_weights(x, at, 0.4)[0] for at in x] - own @ np.linalg.pinv(own))
    blocks.append(line @ np.linalg.pinv(line))
    system = np.block(
        [[np.eye(120) if i == j else S for j in range(3)] for i, S in enumerate(blocks)]
    )
    fitted = np.linalg.solve(system, np.concatenate([S @ y for S in blocks])).reshape(3, -1).sum(0)
    assert_allclose(
        AdditiveIVRegressor(0.4, degree=1, shrinkage=0).fit(X, y).predict(X), fitted, atol=1e-3
    )


def test_sweeps_improve_on_the_instrumental_fit(rng):
    X, y, parts = dependent(rng, 500)
    plain, one, converged = (
        np.mean((AdditiveIVRegressor(backfit=k).fit(X, y).predict_components(X) - parts) ** 2)
        for k in (0, 1, "auto")
    )
    assert converged < one < plain
    assert converged < 0.01


def test_many_rows_choose_on_a_subset_and_still_gain(rng):
    X, y, parts = dependent(rng, 20_000)
    assert np.mean((AdditiveIVRegressor().fit(X, y).predict_components(X) - parts) ** 2) < 2e-4


@pytest.mark.parametrize("backfit", [0, 2, "auto"])
@pytest.mark.parametrize(
    ("link", "inverse"),
    [
        ("log", np.exp),
        ("boxcox", lambda eta: (1 + eta / 2) ** 2),
        ((np.sqrt, np.square), np.square),
    ],
)
def test_intercept_and_centring_are_right_under_a_link(rng, link, inverse, backfit):
    X = rng.uniform(-2, 2, (2000, 2))
    parts = 0.5 * np.sin(X)
    y = inverse(2 + parts.sum(axis=1)) * rng.gamma(8, 1 / 8, 2000)
    model = AdditiveIVRegressor(link=link, backfit=backfit).fit(X, y)
    components = model.predict_components(X)
    assert model.intercept_ == pytest.approx(2, abs=0.06)
    assert_allclose(components.mean(axis=0), 0, atol=1e-9)
    assert np.abs(components - parts).mean() < 0.06
    assert_allclose(model.predict(X), inverse(model.intercept_ + components.sum(axis=1)))


def test_a_wide_log_fit_is_a_gamma_regression_on_compressed_columns(rng):
    X = rng.uniform(-1, 1, (400, 2))
    y = np.exp(X[:, 0]) * rng.chisquare(1, 400)
    warped = np.arcsinh((X - np.median(X, axis=0)) / X.std(axis=0))
    peer = GammaRegressor(alpha=0, tol=1e-10).fit(warped, y).predict(warped)
    assert_allclose(AdditiveIVRegressor(1e4, link="log").fit(X, y).predict(X), peer, rtol=2e-3)


@pytest.mark.parametrize(
    ("link", "name"),
    [
        ("log", "link='log'"),
        ("boxcox", "link='boxcox'"),
        ((special.logit, special.expit), "given link"),
    ],
)
def test_responses_outside_the_domain_name_the_link(rng, link, name):
    X, y = wavy(rng)
    with pytest.raises(ValueError, match=f"domain of.*{name}"):
        AdditiveIVRegressor(link=link).fit(X, y)
    assert np.isfinite(AdditiveIVRegressor(link=link).fit(X, y > 0).predict(X)).all()


def test_follows_a_trend_with_collinear_lags(rng):
    X, y = make_lagged(np.cumsum(1 + rng.normal(size=400)), 4)
    errors = [
        np.mean((model.fit(X[:280], y[:280]).predict(X[280:]) - y[280:]) ** 2)
        for model in (AdditiveIVRegressor(), LinearRegression())
    ]
    assert errors[0] < 1.3 * errors[1]


@pytest.mark.parametrize(
    "series", [make_arch(900, df=4, random_state=0).series, load_stock_returns().data]
)
def test_ganarch_beats_a_constant_variance_on_heavy_tails(series):
    X, y = make_lagged(series, 2)
    model = ResidualVarianceEstimator(
        mean_estimator=AdditiveIVRegressor(), variance_estimator=AdditiveIVRegressor(link="log")
    ).fit(X[:600], y[:600])
    loss = qlike(y[600:], model.predict(X[600:]), mean=model.predict_mean(X[600:]))
    assert loss < qlike(y[600:], np.full(len(y) - 600, y[:600].var()), mean=y[:600].mean())


@pytest.mark.parametrize(
    ("options", "correlation"), [({}, 0.8), ({"backfit": 0, "bandwidth": 0.15}, 0.2)]
)
def test_component_intervals_cover(rng, options, correlation):
    rates = []
    for _ in range(12):
        X, y, parts = dependent(rng, 300, correlation)
        rates.append(covered(AdditiveIVRegressor(**options).fit(X, y).component_interval(X), parts))
    assert 0.91 < np.mean(rates) < 0.985


def test_components_by_name(rng):
    X, y = wavy(rng, d=2)
    table = pd.DataFrame(X, columns=["a", "b"])
    model = AdditiveIVRegressor().fit(table, y)
    assert_allclose(model.predict_components(table, "b"), model.predict_components(table)[:, 1])
    assert_allclose(
        model.component_interval(table, feature="b"), model.component_interval(table)[:, 1]
    )


def test_warns_if_backfitting_does_not_converge(rng, monkeypatch):
    monkeypatch.setattr(backfitting, "MOST_SWEEPS", 6)
    with pytest.warns(ConvergenceWarning):
        AdditiveIVRegressor(0.2).fit(*dependent(rng, 200, 0.98)[:2])


@pytest.mark.parametrize(
    "options",
    [
        {"link": "probit"},
        {"link": (np.exp, np.exp)},
        {"link_power": 2},
        {"backfit": -1},
        {"density_bandwidth": 0},
        {"shrinkage": [1, 2]},
    ],
)
def test_bad_arguments_are_named(rng, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        AdditiveIVRegressor(**options).fit(*wavy(rng))


def test_theorem_1_gives_the_spread_of_a_component_under_a_link():
    queries, values, margins = [[-0.5], [0.0], [0.5]], [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-2, 2, (300, 1))
        model = AdditiveIVRegressor(0.2, backfit=0, link="log")
        model.fit(X, np.exp(0.3 * X[:, 0]) * rng.gamma(8, 1 / 8, 300))
        values.append(model.intercept_ + model.predict_components(queries, 0))
        margins.append(np.diff(model.component_interval(queries, feature=0))[:, 0] / 2)
    assert np.mean(margins) == pytest.approx(1.96 * np.std(values, axis=0).mean(), rel=0.1)


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_grids_find_what_backfitting_on_the_rows_does(rng, is_weighted):
    X = rng.uniform(-1, 1, (3000, 3)) + rng.uniform(-1, 1, (3000, 1))
    mean = np.sin(3 * X[:, 0]) + X[:, 1] ** 2 + X[:, 2]
    y = mean + 0.3 * rng.normal(size=3000)
    weights = rng.uniform(0.5, 2, 3000) if is_weighted else None
    model = AdditiveIVRegressor().fit(X, y, weights)
    on_rows = AdditiveIVRegressor(model.bandwidth_, shrinkage=model.shrinkage_).fit(X, y, weights)
    assert model.n_iter_ < on_rows.n_iter_
    assert_allclose(model.predict(X), on_rows.predict(X), atol=0.005)
    assert np.mean((model.predict(X) - mean) ** 2) < 0.002
    assert model.bandwidth_[0] < model.bandwidth_[1] < model.bandwidth_[2]


def test_long_spells_in_two_regimes_are_no_trend(rng):
    x = np.repeat([-2, 2, 2], 150) + 0.7 * rng.normal(size=450)
    X, mean = np.column_stack([x, rng.normal(size=450)]), np.sin(2 * x)
    fitted = AdditiveIVRegressor().fit(X, mean + 0.3 * rng.normal(size=450)).predict(X)
    assert np.mean((fitted - mean) ** 2) < 0.01
