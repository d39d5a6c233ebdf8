import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.neighbors import KernelDensity

from skts import GIREstimator, make_lagged, remove_seasonal_means
from skts.datasets import make_charn

from ..oracles import covered, local_fit

METHODS = ["simulation", "multistage", "direct"]
LINEAR_RESPONSE = lfilter([1], [1, -0.6, 0.3], np.eye(10)[0])
HISTORIES = np.array([[0.0, 0.0], [0.2, 0.1], [-0.2, 0.0]])
thin_histories = pytest.mark.filterwarnings("ignore:.*too few neighbours")


def linear(rng, n):
    return lfilter([1], [1, -0.6, 0.3], rng.normal(size=n))


def charn(seed=0, model=2, n=300):
    return make_lagged(make_charn(n, model=model, random_state=seed).series, 2)


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_process_gets_its_known_response_and_path(rng, method):
    series = linear(rng, 60_000 if method == "direct" else 6000)  # direct is the noisiest
    series[::500] = np.nan
    model = GIREstimator(method=method, random_state=0).fit(*make_lagged(series, 2))
    assert_allclose(
        model.impulse_response(HISTORIES, -2), np.tile(-2 * LINEAR_RESPONSE, (3, 1)), atol=0.12
    )
    assert_allclose(model.predict_path([[1.0, 0.0]])[0, :9], LINEAR_RESPONSE[1:], atol=0.08)


@pytest.mark.parametrize("method", METHODS)
def test_step_one_is_the_shock_in_standard_deviations(method):
    model = GIREstimator(method=method, horizon=1).fit(*charn())
    expected = np.outer(model.estimator_.predict_std(HISTORIES), [-1, 2])
    assert_allclose(model.impulse_response(HISTORIES, [-1, 2])[..., 0], expected)
    assert_allclose(model.predict_path(HISTORIES)[:, 0], model.predict(HISTORIES))


@pytest.mark.parametrize("method", ["direct", "multistage"])
def test_the_papers_methods_match_their_formulas_and_respect_gaps(method):
    series = make_charn(120, model=2, random_state=0).series
    series[60] = np.nan
    X, y = make_lagged(pd.Series(series), 2)
    has_next = np.isin(X.index + 1, X.index)
    rows, following = X[has_next].to_numpy(), X.index[has_next] + 1
    X_next, X, y_next, y = (
        X.loc[following].to_numpy(),
        X.to_numpy(),
        series[following],
        y.to_numpy(),
    )
    targets = y_next if method == "direct" else local_fit(X, y, X_next, 0.4)
    model = GIREstimator(0.4, shrinkage=0, method=method, horizon=2).fit(X, y)
    shocked = np.column_stack(
        [model.predict(HISTORIES) + model.estimator_.predict_std(HISTORIES), HISTORIES[:, 0]]
    )
    expected = local_fit(X, y, shocked, 0.4) - local_fit(rows, targets, HISTORIES, 0.4)
    assert_allclose(model.impulse_response(HISTORIES)[:, 1], expected, atol=1e-9)


@thin_histories
def test_simulation_tracks_the_true_nonlinear_response():
    rows = charn(99, model=1, n=2000)[0]  # as in the paper, without the rarest 5%
    density = KernelDensity(bandwidth=0.25).fit(rows).score_samples(rows[:53])
    histories = rows[np.argsort(density)[3:]]
    truth = make_charn(model=1).impulse_response(histories)
    errors = [
        GIREstimator(random_state=0).fit(*charn(seed, model=1)).impulse_response(histories) - truth
        for seed in range(8)
    ]
    assert np.mean(np.array(errors)[..., [3, 6, 9]] ** 2) < 2.5e-3


def test_a_history_gets_the_same_response_alone_or_in_company():
    model = GIREstimator().fit(*charn())
    assert_allclose(
        model.impulse_response(HISTORIES[1:2]), model.impulse_response(HISTORIES)[1:2], atol=1e-9
    )


def test_averages_over_histories_and_shocks():
    X, y = charn()
    model, calm = GIREstimator().fit(X, y), np.abs(X).max(axis=1) < 0.1
    X, y = X[calm], y[calm]
    assert_allclose(
        model.average_impulse_response(X, [1, 2]),
        model.impulse_response(X, [1, 2]).mean(axis=(0, 1)),
    )
    shocks = (y - model.predict(X)) / model.estimator_.predict_std(X)
    observed = [model.impulse_response([x], u)[0] for x, u in zip(X, shocks, strict=True) if u < 0]
    assert_allclose(
        model.average_impulse_response(X, y=y, shock_range=(-np.inf, 0)),
        np.mean(observed, axis=0),
        atol=1e-9,
    )


@pytest.mark.parametrize("case", ["shuffled", "rescaled", "skipped lag"])
def test_rows_that_are_not_lags_predict_but_do_not_respond(rng, case):
    X, y = make_lagged(linear(rng, 200), [1, 3] if case == "skipped lag" else 2)
    order = rng.permutation(len(y)) if case == "shuffled" else slice(None)
    model = GIREstimator().fit(X[order] * (2 if case == "rescaled" else 1), y[order])
    assert model.predict(X).shape == y.shape
    with pytest.raises(ValueError, match="make_lagged"):
        model.impulse_response(HISTORIES)


@thin_histories
def test_paths_do_not_explode_and_trends_go_on(rng):
    growth = lfilter([1], [1, -1.1], 1 + 0.1 * rng.normal(size=50))
    X, y = make_lagged(growth)
    assert GIREstimator(horizon=50).fit(X, y).predict_path(y[-1:, None]).max() < 10 * y.max()
    X, y = make_lagged(np.cumsum(1 + 0.3 * rng.normal(size=200)), 2)
    assert GIREstimator(horizon=100).fit(X, y).predict_path(X[-1:])[0, -1] == pytest.approx(
        300, rel=0.1
    )
    responses = GIREstimator(horizon=50).fit(*charn()).impulse_response(HISTORIES, [-8, 8])
    assert np.abs(responses[..., -1]).max() < 0.1


def test_one_warning_counts_the_thin_histories():
    with pytest.warns(UserWarning, match="2 of 3 histories") as caught:
        GIREstimator().fit(*charn()).impulse_response([[0, 0], [5, 5], [-5, 5]])
    assert len(caught) == 1


def test_bootstrap_covers_and_ignores_n_jobs():
    truth = make_charn(model=2).impulse_response(HISTORIES)
    models = [
        GIREstimator(n_paths=32, n_resamples=39, random_state=0).fit(*charn(seed))
        for seed in range(3)
    ]
    intervals = np.array([model.impulse_response_interval(HISTORIES) for model in models])
    assert covered(intervals, truth) > 0.8
    assert_array_equal(
        models[0].set_params(n_jobs=2).impulse_response_interval(HISTORIES), intervals[0]
    )


def test_asymptotic_variance_matches_theory_on_a_linear_process(rng):
    X, y = make_lagged(lfilter([1], [1, -0.5], rng.normal(size=20_000)))
    model = GIREstimator(0.2, method="direct", interval="asymptotic", horizon=2).fit(X, y)
    stds = np.diff(model.impulse_response_interval([[0.0]])[0])[:, 0] / (2 * 1.96)
    density = np.exp(-np.array([0, 1]) * 0.75 / 2) / np.sqrt(2 * np.pi / 0.75)
    theory = np.array([0.5 / density[0], 1 / density[1] + (1 + 0.25 * 0.5) / density[0]])
    assert_allclose(stds, np.sqrt(theory / (2 * np.sqrt(np.pi) * 20_000 * 0.2)), rtol=0.12)


@pytest.mark.parametrize("rule", ["plugin_pointwise", "plugin_set"])
def test_plugin_bandwidths(rule):
    X, y = charn(n=1000)
    responses = (
        GIREstimator(rule, method="multistage", horizon=4).fit(X, y).impulse_response(HISTORIES)
    )
    assert_allclose(
        responses, make_charn(model=2).impulse_response(HISTORIES, horizon=4), atol=0.08
    )
    with pytest.raises(ValueError, match="multistage"):
        GIREstimator(rule).fit(X, y)


def test_seasonal_means_keep_their_place_across_missing_dates():
    series = pd.Series(np.tile([1.0, 5, 2, 8], 5), pd.period_range("2000Q1", periods=20, freq="Q"))
    adjusted, means = remove_seasonal_means(series.drop(series.index[6]), 4)
    assert_array_equal(means, [1, 5, 2, 8])
    assert not adjusted.any() and len(adjusted.index) == 19
