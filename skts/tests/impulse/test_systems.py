import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from skts import GIREstimator, make_lagged, select_lags
from skts.plotting import ImpulseResponseDisplay, VarianceDecompositionDisplay

pytestmark = pytest.mark.filterwarnings("ignore:.*too few neighbours")

SLOPES = np.array([[0.5, 0.1, 0.0], [-0.3, 0.4, 0.2], [0.1, 0.0, 0.6]])
ROOT = np.array([[1.0, 0, 0], [0.5, 2.0, 0], [-0.3, 0.4, 0.5]])
LOW, HIGH = [[-1.5, 0.0]], [[1.5, 0.0]]


def linear(n=250, seed=0):
    values = [np.zeros(3)]
    for shock in np.random.default_rng(seed).normal(size=(n, 3)):
        values.append(SLOPES @ values[-1] + ROOT @ shock)
    return pd.DataFrame(values, columns=["a", "b", "c"])


def switching(n, seed=0):
    """Where the first series is negative it is noisier, and the second follows it."""
    values = [np.zeros(2)]
    for shock in np.random.default_rng(seed).normal(size=(n, 2)):
        (a, b), is_low = values[-1], values[-1][0] < 0
        values.append([0.6 * a + (1 + is_low) * shock[0], 0.3 * b + 0.8 * a * is_low + shock[1]])
    return make_lagged(np.array(values))


def fit(series, lags=2, **options):
    X, Y = make_lagged(series, lags)
    return GIREstimator(random_state=0, **{"horizon": 6, **options}).fit(X, Y), X, Y


def test_a_huge_bandwidth_gives_statsmodels_responses():
    series = linear(120)
    model, X, _ = fit(series, bandwidth=1e6, n_paths=16)
    theirs = VAR(series.to_numpy()).fit(2).irf(5)
    for j, name in enumerate(series):
        assert_allclose(
            model.impulse_response(X[:1], 1, name)[0], theirs.orth_irfs[..., j], atol=1e-6
        )
        summed = model.impulse_response(X[:1], -2, j, cumulative=True)[0]
        assert_allclose(summed, -2 * theirs.orth_cum_effects[..., j], atol=1e-6)
    covariance = theirs.model.sigma_u
    found = model.set_params(identification="generalized").impulse_response(X[:1], impulse="c")[0]
    assert_allclose(found, theirs.irfs @ covariance[2] / covariance[2, 2] ** 0.5, atol=1e-6)
    assert_allclose(
        model.predict_path(X[-1:])[0], theirs.model.forecast(series.values[-3:-1], 6), atol=1e-6
    )


@settings(max_examples=4)
@given(order=st.permutations([0, 1]), units=st.tuples(*[st.floats(1e-3, 1e3)] * 2))
def test_generalised_responses_need_no_order_and_no_units(order, units):
    X, Y = switching(400)
    model = GIREstimator(horizon=4, identification="generalized", n_paths=1024, random_state=0)
    expected = model.fit(X, Y).impulse_response(LOW, impulse=1)
    model.fit((X * units)[:, order], (Y * units)[:, order])
    found = model.impulse_response((np.array(LOW) * units)[:, order], impulse=order.index(1))
    assert_allclose(found[..., np.argsort(order)] / units, expected, atol=0.01)


@pytest.mark.parametrize("method", ["simulation", "direct"])
def test_the_mean_and_the_covariance_follow_the_state(method):
    model = GIREstimator(horizon=2, method=method, random_state=0).fit(*switching(4000))
    low, high = model.impulse_response([[-3.0, 0.0], [2.0, 0.0]])
    assert_allclose([low[0, 0], high[0, 0], low[1, 0], high[1, 0]], [2, 1, 1.2, 0.6], atol=0.15)
    # From -3 the shock of 2 moves min(a, 0) from a mean of -2.0 to 0; from 2, from -0.06 to 0.
    expected = [1.6 if method == "simulation" else 1.3, 0.05]
    assert_allclose([low[1, 1], high[1, 1]], expected, atol=0.25)
    assert "vary with x0" in model.summary()
    assert "covariance: varies with x0" in model.summary()


def test_the_default_is_near_the_linear_var_on_linear_series():
    truth, errors = np.array([np.linalg.matrix_power(SLOPES, k) @ ROOT[:, 0] for k in range(6)]), []
    for seed in range(12):
        model, X, _ = fit(series := linear(seed=seed))
        found = model.impulse_response(X[:5]), VAR(series.values).fit(2).irf(5).orth_irfs[..., 0]
        errors.append([np.mean((responses - truth) ** 2) for responses in found])
    assert np.divide(*np.mean(errors, axis=0)) < 1.3


def test_bands_cover():
    truth = np.array([np.linalg.matrix_power(SLOPES, k) @ ROOT[:, 0] for k in range(3)])
    hits, widths = [], []
    for seed in range(10):
        model, X, _ = fit(linear(seed=seed), 1, horizon=3, n_resamples=39, n_paths=16)
        bounds = model.average_impulse_response_interval(X[:10])
        hits.append((bounds[..., 0] <= truth) & (truth <= bounds[..., 1]))
        widths.append(np.diff(bounds))
    assert np.mean(hits) > 0.88
    assert np.mean(widths) < 0.5


def test_linear_regimes_have_uniform_pvalues():
    pvalues = []
    for seed in range(30):
        model, X, _ = fit(linear(150, seed)[["a", "b"]], 1, horizon=2, n_resamples=19, n_paths=8)
        regimes = X[X.a_lag1 > 0][:5], X[X.a_lag1 < 0][:5]
        pvalues.append(model.regime_difference(*regimes, level=0.9).pvalue)
    assert np.mean(pvalues) == pytest.approx(0.525, abs=0.13)  # 2.5 standard errors
    assert model.regime_difference(X[:5], X[:5], level=0.9).pvalue == 1


def test_the_bands_of_a_line_widen_with_their_level_as_normal_quantiles_do():
    """Were the 95% band one of 90%, and the other one of 60%, the ratio would be 1.95."""
    model, X, _ = fit(linear(), 1, horizon=2, n_resamples=199, n_paths=2)
    wide, narrow = (np.diff(model.impulse_response_interval(X[:9], level=p)) for p in (0.95, 0.8))
    assert np.mean(wide / narrow) == pytest.approx(1.96 / 1.282, rel=0.06)


def test_a_difference_that_is_too_faint_for_the_fit_can_be_found():
    pvalues = []
    for seed in range(8):
        values = [np.zeros(2)]
        for shock in np.random.default_rng(seed).normal(size=(300, 2)):
            values.append([0.5, 0.9 if values[-1][0] > 0 else 0.1] * values[-1] + shock)
        model, X, _ = fit(np.array(values), 1, horizon=3, n_resamples=19, n_paths=16)
        regimes = X[X[:, 0] > 0.5][:10], X[X[:, 0] < -0.5][:10]
        pvalues.append(model.regime_difference(*regimes, level=0.9, impulse=1).pvalue)
    assert np.mean(np.array(pvalues) == 1 / 20) > 0.7


@pytest.mark.filterwarnings("error")
def test_untypical_histories_are_named_but_not_in_the_sample_as_a_whole():
    series = linear().set_axis(pd.date_range("2020", periods=251))
    series.iloc[100] *= 40
    model, X, _ = fit(series, 2, horizon=2, n_paths=2)
    model.average_impulse_response(X)
    with pytest.warns(UserWarning, match="1 of 2 histories.*'2020-04-11'"):
        model.impulse_response(X.loc[["2020-01-09", "2020-04-11"]])


def test_regimes_that_differ_are_found_on_any_number_of_workers():
    model = GIREstimator(horizon=3, n_resamples=39, random_state=0).fit(*switching(500))
    test = model.regime_difference(LOW, HIGH, cumulative=True)
    low, high = (model.average_impulse_response(X, cumulative=True) for X in (LOW, HIGH))
    assert_allclose(test.difference, low - high)
    assert test.pvalue == 1 / 40
    assert (test.interval[0, 0] > 0).all()
    again = model.set_params(n_jobs=2).regime_difference(LOW, HIGH, cumulative=True)
    assert_array_equal(again.interval, test.interval)


def test_one_series_has_sums_and_regimes_too(rng):
    model, X, _ = fit(lfilter([1], [1, -0.6], rng.normal(size=150)), 1, n_resamples=39, horizon=3)
    responses = model.impulse_response(X[:4])
    assert_allclose(model.impulse_response(X[:4], cumulative=True), responses.cumsum(axis=1))
    test = model.regime_difference(X[:2], X[2:4])
    assert_allclose(test.difference, responses[:2].mean(axis=0) - responses[2:].mean(axis=0))
    assert test.interval.shape == (3, 2)
    assert test.pvalue > 0.05


def test_observed_shocks_give_back_the_errors():
    model, X, Y = fit(linear())
    impact = model.average_impulse_response(X[:1], y=Y[:1][["c", "b", "a"]], impulse="a")[0, 0]
    assert impact == pytest.approx(Y.iloc[0, 0] - model.predict(X[:1])[0, 0])


@pytest.mark.parametrize("n_series", [1, 2])
def test_an_exogenous_column_is_held_or_named(rng, n_series):
    state, values = (np.arange(600) // 10 % 2).astype(float), [rng.normal(size=n_series)]
    for on in state[1:]:
        values.append((0.8 if on else -0.4) * values[-1] + rng.normal(size=n_series))
    series = pd.DataFrame(values).add_prefix("y").squeeze()
    X, Y = make_lagged(series, 1, exog=pd.Series(state, name="state"), exog_lags=[0])
    model, history = GIREstimator(horizon=3, n_paths=32, random_state=0).fit(X, Y), X[10:11]
    with pytest.raises(ValueError, match=r"state_lag0.*exog='hold'"):
        model.impulse_response(history)
    for exog, expected in [
        ("hold", [1, 0.8, 0.64]),
        ([0], [1, -0.4, 0.16]),
        ([[1], [0]], [1, 0.8, -0.32]),
    ]:
        found = model.impulse_response(history, exog=exog).reshape(3, -1)[:, 0]
        assert_allclose(found, expected, atol=0.2)
    test = model.set_params(n_resamples=9).regime_difference(history, X[:1], level=0.8, exog="hold")
    assert test.difference.shape == test.interval.shape[:-1] == (3, *Y.shape[1:])
    display = ImpulseResponseDisplay.from_estimator(model, history, level=None, exog="hold")
    assert display.responses.shape == (1, 2, 3, *Y.shape[1:])
    with pytest.raises(ValueError, match="steps 2 to 3"):
        model.impulse_response(history, exog=[0, 1, 0])


def test_explosive_series_stay_guarded(rng):
    model, X, Y = fit(lfilter([1], [1, -1.1], 1 + rng.normal(size=(50, 2)), axis=0), 1, horizon=200)
    assert np.abs(model.predict_path(X[-1:])).max() < 100 * np.abs(Y).max()


def test_what_does_not_apply_says_so():
    with pytest.raises(ValueError, match="for one series"):
        fit(linear(), method="multistage")
    model, X, _ = fit(linear())
    with pytest.raises(ValueError, match=r"one of \['a', 'b', 'c'\]"):
        model.impulse_response(X[:1], impulse="d")
    with pytest.raises(ValueError, match="would be ignored"):
        model.impulse_response(X[:1], exog="hold")
    model, X, _ = fit(linear(), [1, 3])
    with pytest.raises(ValueError, match=r"a_lag3.*skip"):
        model.impulse_response(X[:1], exog="hold")


def test_the_display_is_a_grid_of_named_regimes():
    model, X, _ = fit(linear(), n_resamples=19, horizon=3, n_paths=16)
    display = ImpulseResponseDisplay.from_estimator(
        model, {"calm": X[:3], "wild": X[3:6]}, level=0.9
    )
    axes = display.axes_.reshape(3, 3)
    assert (axes[0, 1].get_title(), axes[2, 0].get_ylabel()) == ("shock to b", "c")
    expected = model.average_impulse_response(X[3:6], impulse="b")[:, 2]
    assert_allclose(axes[2, 1].lines[2].get_ydata(), expected)
    assert axes[1, 0].get_ylim() == axes[1, 2].get_ylim()
    labels = [text.get_text() for text in display.figure_.legends[0].texts]
    assert labels == ["calm, 90% band", "wild, 90% band", "linear VAR"]


def test_variance_shares_are_statsmodels_on_a_linear_fit():
    series = linear(150)
    model, X, _ = fit(series, bandwidth=1e6, n_paths=16, shock_units="values")
    theirs = VAR(series.to_numpy()).fit(2).fevd(6).decomp.swapaxes(0, 1)
    assert_allclose(model.variance_decomposition(X[:3]), theirs, atol=1e-6)
    shares = model.set_params(identification="generalized").variance_decomposition(X[:3])
    assert_allclose(shares.sum(axis=2), 1)
    display = VarianceDecompositionDisplay.from_estimator(model, {"early": X[:3], "late": X[-3:]})
    bars = display.axes_[1].containers[2]
    assert_allclose([bar.get_height() for bar in bars], shares[:, 1, 2])
    assert (bars.get_label(), display.axes_[3].get_ylabel()) == ("shock to c", "share: late")


def test_variance_shares_follow_the_regime():
    model = GIREstimator(horizon=2, random_state=0).fit(*switching(4000))
    low, high = (model.variance_decomposition([[a, 0.0]])[1, 1, 0] for a in (-4, 3))
    # Where a is low, its shock of 2 reaches b times nearly 0.8. b's own adds 1 + 0.3².
    assert low == pytest.approx(1.5**2 / (1.5**2 + 1.09), abs=0.1)
    assert high < 0.05


@pytest.mark.parametrize("method", ["simulation", "direct"])
@pytest.mark.parametrize("n_series", [1, 2])
def test_shocks_in_values_remove_a_difference_that_is_only_one_of_size(rng, n_series, method):
    values = [np.zeros(n_series)]
    for shock in rng.normal(size=(700, n_series)):
        values.append(0.5 * values[-1] + (1 + (values[-1][0] < 0)) * shock)
    model, X, Y = fit(np.squeeze(values), 1, horizon=2, n_resamples=19, n_paths=16, method=method)
    low, high = np.array(LOW)[:, :n_series], np.array(HIGH)[:, :n_series]
    assert model.regime_difference(low, high, level=0.9).pvalue == 1 / 20
    expected = model.impulse_response(low, 0.7 / model.impulse_response(low).ravel()[0])
    test = model.set_params(shock_units="values").regime_difference(low, high, 0.7, 0.9)
    assert test.difference.ravel()[0] == pytest.approx(0, abs=1e-12)
    assert_allclose(model.impulse_response(low, 0.7), expected)
    assert "shock_units='values'" in repr(pickle.loads(pickle.dumps(test)))
    assert len(test) == 3
    impact = model.average_impulse_response(X[:1], y=Y[:1]).ravel()[0]
    assert impact == pytest.approx((Y[:1] - model.predict(X[:1])).ravel()[0])


@pytest.mark.parametrize("rows", [make_lagged(linear().iloc[:, :2].to_numpy()), switching(400)])
def test_an_estimate_its_band_and_its_test_agree(rows):
    model = GIREstimator(horizon=3, n_resamples=39, n_paths=16, random_state=0).fit(*rows)
    difference, bounds, pvalue = model.regime_difference(LOW, HIGH)
    assert_allclose(bounds.mean(axis=-1), difference, atol=1e-12)
    assert (np.diff(bounds) > 0).all()
    assert (
        (pvalue < 0.05)
        == (bounds.prod(axis=-1) > 0).any()
        == ("mean: linear" not in model.summary())
    )


def test_lags_of_several_series(rng):
    assert select_lags(linear()) == [1]
    shocks = rng.normal(size=(500, 2))
    follower = 1e6 * (2 * np.cos(np.roll(shocks[:, 0], 3)) + shocks[:, 1])
    assert select_lags(np.c_[shocks[:, 0], follower]) == [3]
    assert select_lags(np.c_[shocks, np.ones(500)]) == [1]
    with pytest.raises(ValueError, match="several series"):
        select_lags(linear(), criterion="cafpe")


ODD = {
    "a constant series": lambda v: v * [1, 1, 0] + 3,
    "a repeated series": lambda v: v[:, [0, 1, 1]],
    "all constant": lambda v: 0 * v + 2,
    "a straight line": lambda v: np.column_stack([v[:, :2], np.arange(len(v))]),
    "zeros and ones": lambda v: np.column_stack([v[:, :2], v[:, 2] > 0.8]),
    "a gap": lambda v: np.where(np.arange(len(v))[:, None] == 40, np.nan, v),
    "short": lambda v: v[:16],
    "wild units": lambda v: v * [1e-12, 1, 1e12] + [0, 1e8, 0],
}


@pytest.mark.parametrize("method", ["simulation", "direct"])
@pytest.mark.parametrize("change", ODD.values(), ids=ODD)
@pytest.mark.filterwarnings("ignore:.*no error of their own")
def test_odd_series_get_responses_of_a_sensible_size(change, method):
    series = change(linear(100).to_numpy())
    model, X, _ = fit(series, 1, horizon=3, n_paths=16, n_resamples=9, method=method)
    sizes = np.nanstd(series, axis=0) + 1e-6 * np.abs(series[0])
    for impulse in (0, 2):
        bounds = model.impulse_response_interval(X[5:7], level=0.8, impulse=impulse)
        assert (np.abs(bounds) <= 10 * sizes[:, None]).all()


def test_a_shock_far_beyond_the_data_follows_the_linear_dynamics():
    model, X, _ = fit(linear(), bandwidth=1e6, n_paths=16)
    small, huge = model.impulse_response(X[:1], [1.0, 1000.0])[0]
    assert_allclose(huge / 1000, small, atol=1e-6)
