"""Responses to a shock in an exogenous column."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

from skts import GIREstimator, make_lagged
from skts.plotting import ImpulseResponseDisplay

from .test_systems import SLOPES

pytestmark = pytest.mark.filterwarnings("ignore:.*too few neighbours")

NOW, LATER = np.array([1.0, -0.5, 0.0]), np.array([0.0, 0.4, 0.3])


def driven(rng, n=400, effect=lambda surprise, history: surprise):
    surprises = 2 * rng.normal(size=n)
    values = np.zeros((n, 3))
    for t in range(1, n):
        values[t] = SLOPES @ values[t - 1] + rng.normal(size=3) + LATER * surprises[t - 1]
        values[t] += NOW * effect(surprises[t], values[t - 1])
    series = pd.DataFrame(values, columns=["a", "b", "c"])
    return make_lagged(series, exog=pd.Series(surprises, name="surprise"), exog_lags=[0, 1])


def model(**options):
    options = {"horizon": 5, "n_paths": 16, "n_resamples": 39, "shock_units": "values"} | options
    return GIREstimator(random_state=0, **options)


def test_a_huge_bandwidth_gives_the_multipliers_of_a_varx(rng):
    X, Y = driven(rng)
    rows = np.vstack([X.iloc[:1, :3], Y])
    peer = VAR(rows, np.vstack([[0, 0], X.iloc[:, 3:]])).fit(1)
    now, later = peer.coefs_exog[:, 1:].T
    expected = np.array([ma @ now for ma in peer.ma_rep(4)])
    expected[1:] += peer.ma_rep(3) @ later
    fit = model(bandwidth=1e6).fit(X, Y)
    assert_allclose(fit.impulse_response(X[:2], 1.0, "surprise"), [expected] * 2, atol=1e-5)
    in_stds = fit.set_params(shock_units="std").impulse_response(X[:1], 1.0, "surprise_lag0")
    assert_allclose(in_stds[0], X.surprise_lag0.std() * expected, rtol=0.02, atol=1e-5)


@pytest.mark.parametrize("method", ["simulation", "direct"])
def test_the_bands_hold_the_true_multipliers(rng, method):
    X, Y = driven(rng)
    truth = np.array([np.linalg.matrix_power(SLOPES, k) @ NOW for k in range(5)])
    truth[1:] += [np.linalg.matrix_power(SLOPES, k) @ LATER for k in range(4)]
    fit = model(method=method).fit(X, Y)
    bounds = fit.average_impulse_response_interval(X[:10], impulse="surprise")
    assert np.mean((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])) > 0.85
    assert np.diff(bounds).mean() < (0.2 if method == "simulation" else 0.4)


@pytest.mark.parametrize("series", ["a", ["a", "b", "c"]])
def test_only_a_rise_has_an_effect(rng, series):
    X, Y = driven(rng, 800, lambda surprise, history: max(surprise, 0))
    X = X if series != "a" else X.drop(columns=["b_lag1", "c_lag1"])
    fit = model(horizon=2).fit(X, Y[series])
    up, down = (fit.average_impulse_response(X[:10], u, "surprise").flat[0] for u in (3, -3))
    # The truth is 3 and 0. Smoothing rounds the corner at zero, from which both are measured.
    assert up - down == pytest.approx(3, abs=0.4)
    assert up > 4 * abs(down)


def test_regimes_and_their_chart(rng):
    X, Y = driven(rng, 500, lambda surprise, history: surprise * (history[2] > 0))
    regimes = {"high": X[X.c_lag1 > 1][:10], "low": X[X.c_lag1 < -1][:10]}
    fit = model().fit(X, Y)
    test = fit.regime_difference(*regimes.values(), impulse="surprise")
    assert_allclose(test.difference[0], NOW, atol=0.25)
    assert test.pvalue == 1 / 40
    display = ImpulseResponseDisplay.from_estimator(fit, regimes, impulse="surprise", level=None)
    assert [axes.get_title() for axes in display.axes_] == ["shock to surprise", "", ""]
    assert_allclose(display.responses[0, 0] - display.responses[1, 0], test.difference, atol=1e-12)


def test_other_columns_need_their_path_and_a_wrong_name_is_refused(rng):
    X, Y = driven(rng, 100)
    fit = model().fit(X := X.assign(oil=rng.normal(size=len(X)), fixed=1.0), Y)
    with pytest.raises(ValueError, match="their future is unknown"):
        fit.impulse_response(X[:1], impulse="surprise")
    with pytest.raises(ValueError, match=r"or an exogenous column.*'oil'"):
        fit.impulse_response(X[:1], impulse="a_lag1", exog="hold")
    with pytest.raises(ValueError, match="is constant"):
        fit.impulse_response(X[:1], impulse="fixed", exog="hold")
