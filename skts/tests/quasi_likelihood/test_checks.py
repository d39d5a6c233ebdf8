"""What a referee would check in a model of several series."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR

from skts import GIREstimator, KernelAQL, make_lagged
from skts._dynamics.diagnostics import serial_correlation
from skts._quasi_likelihood import memory
from skts.datasets import load_macro

from ..impulse.test_systems import linear
from .test_memory import dcc

DEGENERATE = {
    "constant": lambda t: 2.0,
    "counter": lambda t: 1990 + np.arange(len(t)) / 4,
    "sum": lambda t: t.a + 2 * t.b,
}


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("kind", DEGENERATE)
@pytest.mark.parametrize("covariance", ["auto", "memory"])
def test_a_degenerate_series_leaves_the_others_estimates(kind, place, covariance):
    table = linear()[["a", "b"]]
    plain_rows = make_lagged(table, 2)
    plain = KernelAQL(covariance=covariance).fit(*plain_rows)
    table.insert(place, "odd", DEGENERATE[kind](table))
    X, y = make_lagged(table, 2)
    with pytest.warns(UserWarning, match="Series 'odd' have no error of their own"):
        model = KernelAQL(covariance=covariance).fit(X, y)
    rows = [model.param_names_.index(name) for name in plain.param_names_]
    assert_allclose(model.params_interval()[rows], plain.params_interval(), atol=1e-8)
    found = model.predict_interval(X, y=y)
    expected = plain.predict_interval(plain_rows[0], y=plain_rows[1])
    assert_allclose(np.delete(found, place, axis=1), expected, atol=1e-8)
    means = pd.DataFrame(model.predict(X), y.index, y.columns)
    assert_allclose(means.odd, DEGENERATE[kind](means) if kind == "sum" else y.odd, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*too few neighbours")
@pytest.mark.parametrize("kind", DEGENERATE)
def test_a_degenerate_series_leaves_the_others_responses(kind):
    table = linear()[["a", "b"]]
    model = GIREstimator(horizon=3, n_paths=16, n_resamples=9, random_state=0)
    X, y = make_lagged(table)
    expected = model.fit(X, y).impulse_response_interval(X[:2], level=0.8, impulse="a")
    table.insert(0, "odd", DEGENERATE[kind](table))
    X, y = make_lagged(table)
    with pytest.warns(UserWarning, match="Series 'odd'"):
        found = model.fit(X, y).impulse_response_interval(X[:2], level=0.8, impulse="a")
    assert_allclose(found[:, :, 1:], expected)
    assert_allclose(found.mean(axis=-1) @ [-1, kind == "sum", 2 * (kind == "sum")], 0, atol=1e-8)
    path = pd.DataFrame(model.predict_path(X[:1])[0], columns=y.columns)
    assert_allclose(path.odd, DEGENERATE[kind](path) if kind == "sum" else y.odd[:3], atol=1e-8)
    assert_allclose(model.variance_decomposition(X[:2]).sum(axis=-1), 1)


def test_rows_are_placed_by_their_dates_and_not_by_a_rounded_value(rng):
    returns = pd.Series(dcc(rng, 700)[1][:, 0].round(1), pd.bdate_range("2020", periods=699))
    X, y = make_lagged(returns)
    model = KernelAQL(covariance="memory").fit(X[:600], y[:600])
    whole = model.predict_covariance(X, y)
    for row in (100, 599, 600):
        assert_allclose(model.predict_covariance(X[row : row + 1], [np.nan])[0], whole[row])
    with pytest.warns(UserWarning, match="miss the errors between"):
        model.predict_covariance(X[650:], y[650:])
    with pytest.raises(ValueError, match="in time order"):
        model.predict_covariance(X[::-1], y[::-1])

    X, y = X.to_numpy(), y.to_numpy()
    model.fit(X[:600], y[:600])
    assert_allclose(model.predict_covariance(X[600:601], [np.nan])[0], whole[600])
    assert_allclose(model.predict_covariance(X[570:], y[570:]), whole[570:])
    with pytest.warns(UserWarning, match="place in time cannot be known"):
        model.predict_covariance(X[100:101], y[100:101])


def test_the_columns_pay_akaikes_penalty(rng, monkeypatch):
    """Where ARCH terms fit exactly as well as the memory, their slopes count against them."""
    X, y, _ = dcc(rng, 300)
    candidate = memory.Reweighting(y[:, :1], np.zeros((len(y), 1), bool))
    variances = candidate.covariances[:, 0, 0]
    monkeypatch.setattr(memory, "_arch_on_best", lambda X, squares: (variances, 2))
    assert candidate.beats_columns(X)


def test_wald_is_statsmodels_granger_test_on_a_homoskedastic_var():
    table = linear(600)
    model = KernelAQL(cov_type="model").fit(*make_lagged(table, 2))
    for caused, causing in ("ab", "ac", "cb"):
        peer = VAR(table).fit(2).test_causality(caused, causing, kind="wald")
        found = model.wald_test([f"{caused}: {causing}_lag{k}" for k in (1, 2)])
        assert_allclose([found.statistic, found.df], [peer.test_statistic, peer.df], rtol=0.03)


def test_labelled_restrictions_and_values_are_matched_by_label():
    model = KernelAQL().fit(*make_lagged(linear()))
    names = ["b: a_lag1", "a: b_lag1"]
    expected = model.wald_test(names, [-0.3, 0.1])
    values = pd.Series([0.1, -0.3], names[::-1])
    table = pd.DataFrame([{name: 1.0} for name in names], names)
    for restrictions in (names, table, table.iloc[::-1, ::-1]):
        assert_allclose(model.wald_test(restrictions, values), expected)
    assert_allclose(model.wald_test(pl.from_pandas(table), [-0.3, 0.1]), expected)
    assert_allclose(model.wald_test([row for _, row in table.iterrows()], [-0.3, 0.1]), expected)
    one = pd.Series(1.0 * (np.array(model.param_names_) == names[0]), model.param_names_)
    assert_allclose(model.wald_test(one[::-1]), model.wald_test(names[0]))
    with pytest.raises(ValueError, match="not among"):
        model.wald_test(one.rename(str.upper))


def test_the_test_of_correlation_is_wooldridges_regression(rng):
    design = sm.add_constant(rng.normal(size=50))
    errors = sm.OLS(rng.normal(size=50), design).fit().resid
    lags = np.column_stack([errors[3 - k : -k] for k in (1, 2, 3)])
    moments = (lags - design[3:] @ np.linalg.lstsq(design[3:], lags)[0]) * errors[3:, None]
    statistic = 47 - sm.OLS(np.ones(47), moments).fit().ssr
    found = serial_correlation(errors[:, None], np.ones((50, 1)), design[:, None])
    assert_allclose(found, [3, stats.chi2.sf(statistic, 3)])


@pytest.mark.parametrize("model", [KernelAQL(), GIREstimator()])
def test_one_lag_leaves_the_macro_datas_errors_correlated(model):
    macro = load_macro(as_frame=True).data
    series = macro.assign(**{macro.columns[0]: 100 * np.log(macro.iloc[:, 0]).diff()})
    assert "Errors: still correlated" in model.fit(*make_lagged(series)).summary()


def test_the_diagnostics_are_quiet_on_a_correct_model_and_find_a_curve(rng):
    summaries = [KernelAQL().fit(*dcc(rng, 300)[:2]).summary() for _ in range(20)]
    assert sum("still correlated" in text for text in summaries) <= 3
    assert sum("differs by more" in text for text in summaries) <= 3
    X = rng.uniform(0, 3, (500, 1))
    y = X[:, 0] ** 2 + (0.2 + X[:, 0]) * rng.normal(size=500)
    assert "differs by more than chance" in KernelAQL().fit(X, y).summary()


@pytest.mark.filterwarnings("ignore:.*no error of their own")
def test_a_rounded_total_is_a_sum_and_its_lag_may_be_asked_for():
    table = linear()[["a", "b"]]
    plain = KernelAQL().fit(*make_lagged(table))
    X, y = make_lagged(table.assign(total=table.a + table.b).round(3))
    assert_allclose(
        KernelAQL().fit(X, y).params_interval()[:3], plain.params_interval()[:3], atol=1e-3
    )
    named = KernelAQL(equation_columns=[["a_lag1"], ["total_lag1"], ["total_lag1"]]).fit(X, y)
    alone = KernelAQL(equation_columns=[["a_lag1"], ["total_lag1"]]).fit(X, y[["a", "b"]])
    assert_allclose(named.coef_[:2], alone.coef_)
