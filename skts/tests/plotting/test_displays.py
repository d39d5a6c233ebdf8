from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skts import (
    AdditiveIVRegressor,
    Forecaster,
    GIREstimator,
    LocalBootstrap,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
    make_lagged,
    plotting,
)

from ..estimators import ESTIMATORS, mean_of, name_of
from ..oracles import wavy


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_smooth_display_draws_mean_and_volatility_through_a_pipeline(rng):
    X, y = wavy(rng, d=2)
    table = pd.DataFrame(X, columns=["a", "b"])
    pipeline = make_pipeline(StandardScaler(), ResidualVarianceEstimator()).fit(table, y)
    display = plotting.SmoothDisplay.from_estimator(pipeline, table, y, feature="b", level=0.9)
    mean, volatility = display.axes_
    assert legend(mean) == ["90% prediction", "90% confidence", "observed", "mean"]
    assert volatility.get_xlabel() == "b"
    queries = pd.DataFrame({"a": np.median(X[:, 0]), "b": display.grid})
    assert_allclose(volatility.lines[-1].get_ydata() ** 2, pipeline.predict(queries))


def test_smooth_display_uses_the_given_axes(rng):
    X, y = wavy(rng)
    model, ax = LocalLinearRegressor().fit(X, y), plt.subplots()[1]
    assert plotting.SmoothDisplay.from_estimator(model, X, ax=ax).axes_[0] is ax
    with pytest.raises(ValueError, match="feature"):
        plotting.SmoothDisplay.from_estimator(model, X, feature=3)


def test_bandwidth_display_marks_the_choice(rng):
    X, y = wavy(rng)
    model = LocalLinearRegressor("cv").fit(X, y)
    curve, mark = plotting.BandwidthDisplay.from_estimator(model).axes_[0].lines
    assert_allclose(curve.get_xdata()[np.argmin(curve.get_ydata())], mark.get_xdata()[0])
    with pytest.raises(ValueError, match="no criterion curve"):
        plotting.BandwidthDisplay.from_estimator(LocalLinearRegressor(1.0).fit(X, y))


def test_component_display_has_a_named_panel_per_lag(rng):
    X, y = wavy(rng, d=4)
    table = pd.DataFrame(X, columns=list("abcd"))
    model = AdditiveIVRegressor().fit(table, y)
    display = plotting.ComponentDisplay.from_estimator(model, table)
    assert [ax.get_xlabel() for ax in display.figure_.axes] == list("abcd")
    assert_allclose(display.axes_[2].lines[0].get_ydata(), np.sin(2 * display.grid[:, 2]), atol=0.4)


@pytest.mark.parametrize("estimator", [None, ResidualVarianceEstimator()])
def test_smooth_display_draws_bootstrap_bands(rng, estimator):
    X, y = wavy(rng, 80)
    model = LocalBootstrap(estimator, n_resamples=39, random_state=0).fit(X, y)
    display = plotting.SmoothDisplay.from_estimator(model, X, y)
    assert legend(display.axes_[-1])[:2] == ["95% simultaneous", "95% confidence"]


def test_impulse_response_display_compares_with_a_linear_model(rng):
    X, y = make_lagged(lfilter([1], [1, -0.5], rng.normal(size=500)))
    model = GIREstimator(horizon=4, n_resamples=39, random_state=0).fit(X, y)
    display = plotting.ImpulseResponseDisplay.from_estimator(model, [[0.0], [1.0]])
    assert len(display.axes_) == len(display.axes_[0].collections) == 2
    assert_allclose(display.linear, 0.5 ** np.arange(4), atol=0.1)


@pytest.mark.parametrize(
    "index",
    [None, pd.period_range("2000", periods=80, freq="Q"), pd.bdate_range("2000", periods=80)],
)
def test_fan_chart(rng, index):
    series = rng.normal(size=80)
    forecaster = Forecaster(lags=1).fit(series if index is None else pd.Series(series, index))
    ax = plotting.ForecastDisplay.from_estimator(forecaster, 5, levels=[0.5, 0.9]).axes_[0]
    assert legend(ax) == ["90% interval", "50% interval", "observed", "forecast"]
    assert_allclose(ax.lines[0].get_ydata(), series[-40:])
    assert_allclose(ax.lines[1].get_ydata(), [series[-1], *forecaster.forecast(5)])


GANARCH = ResidualVarianceEstimator(variance_estimator=AdditiveIVRegressor(link="log"))


@pytest.mark.parametrize("estimator", [*ESTIMATORS, GANARCH], ids=name_of)
def test_smooth_display_draws_the_mean_of_every_estimator(rng, estimator):
    X, y = wavy(rng, 80)
    model = clone(estimator).fit(X, y)
    display = plotting.SmoothDisplay.from_estimator(model, X, y)
    assert len(display.axes_) == 1 + hasattr(model, "predict_std")
    assert_allclose(display.axes_[0].lines[-1].get_ydata(), mean_of(model, display.grid[:, None]))


def test_the_wrong_estimator_is_named(rng):
    X, y = wavy(rng, 40)
    model = LocalLinearRegressor().fit(X, np.column_stack([y, -y]))
    for draw, message in [
        (partial(plotting.SmoothDisplay.from_estimator, X=X), "one response"),
        (partial(plotting.ComponentDisplay.from_estimator, X=X), "AdditiveIVRegressor"),
        (partial(plotting.ImpulseResponseDisplay.from_estimator, X=X), "GIREstimator"),
        (plotting.ForecastDisplay.from_estimator, "Forecaster"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw(model)


def test_interaction_display_draws_each_kind_of_term(rng):
    a, b = rng.uniform(-1, 1, (2, 900))
    table = pd.DataFrame({"a": a, "b": b, "kind": rng.choice(["p", "q"], 900)})[a + b < 1]
    y = table.a * (table.b + 2 * (table.kind == "q"))
    terms = [("a", "b"), ("kind", "a"), ("a", "kind", "b")]
    model = AdditiveIVRegressor(interactions=terms).fit(table, y)
    display = plotting.InteractionDisplay.from_estimator(model, table)
    assert [ax.get_title() for ax in display.axes_] == [
        "a x b",
        "a x kind",
        "a x b, at kind = p",
        "a x b, at kind = q",
    ]
    assert legend(display.axes_[1]) == ["kind = p", "kind = q"]
    heat = display.panels[0]
    assert heat.has_data[24, 24] and not heat.has_data[-1, -1]
    assert display.axes_[0].collections[0].get_array().mask[-1, -1]
    at = pd.DataFrame({"a": heat.across.grid[[5]], "b": heat.other.grid[[30]], "kind": "p"})
    assert_allclose(heat.values[5, 30], model.predict_interactions(at)[0, 0])

    whole = plotting.InteractionDisplay.from_estimator(
        model, table, interactions=[("a", "kind")], main_effects=True
    )
    slopes = np.polyfit(whole.panels[0].across.grid, whole.panels[0].values, 1)[0]
    assert slopes[1] - slopes[0] > 1.2
    with pytest.raises(ValueError, match="must be some of"):
        plotting.InteractionDisplay.from_estimator(model, table, interactions=[("b", "kind")])
    with pytest.raises(ValueError, match="no interactions"):
        plotting.InteractionDisplay.from_estimator(AdditiveIVRegressor().fit(table, y), table)


def test_quantile_and_calibration_displays_through_a_pipeline(rng):
    X, y = wavy(rng, 600)
    model = make_pipeline(StandardScaler(), LocalLinearRegressor()).fit(X[:300], y[:300])
    display = plotting.QuantileDisplay.from_estimator(model, X, y, quantiles=[0.9, 0.1])
    assert legend(display.axes_[0]) == ["10%", "90%"]
    assert_allclose(
        display.curves, model[-1].predict_interval(model[0].transform(display.grid[:, None]), 0.8)
    )
    display = plotting.CalibrationDisplay.from_estimator(model, X[300:], y[300:], levels=[0.5, 0.9])
    bounds = model[-1].predict_interval(model[0].transform(X[300:]), 0.9)
    assert display.coverage[1] == np.mean((bounds[:, 0] <= y[300:]) & (y[300:] <= bounds[:, 1]))
    assert_allclose(display.coverage, [0.5, 0.9], atol=0.08)
