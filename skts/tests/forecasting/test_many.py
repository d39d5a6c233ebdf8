"""Many origins and many series: each result is what a plain loop gives."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.utils import estimator_checks

from skts import Forecaster, PanelForecaster, backtest
from skts.datasets import load_house_sales
from skts.metrics import christoffersen_test, interval_score, kupiec_test, mase
from skts.plotting import BacktestDisplay

from ..oracles import PublicNamesOnly

WIDE = load_house_sales(as_frame=True).data.iloc[-70:, :3]
AUSTIN, SEEDED = WIDE.iloc[:, 0], Forecaster(random_state=0)
ALONE = {"a": WIDE.iloc[:, 0], "b": WIDE.iloc[20:, 1], "c": WIDE.iloc[:-5, 2]}
LONG = pd.concat(ALONE, names=["city", "date"]).rename("sales").reset_index()


@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_is_a_plain_loop(refit):
    result = backtest(SEEDED, AUSTIN, steps=4, n_origins=3, stride=2, refit=refit, level=0.8)
    model, errors = clone(SEEDED), []
    for k, cut in enumerate([62, 64, 66]):
        model.fit(AUSTIN[:cut]) if refit or not k else model.update(AUSTIN[cut - 2 : cut])
        assert result.origins[k] == AUSTIN.index[cut - 1]
        assert_array_equal(result.actual[k], AUSTIN[cut : cut + 4])
        assert_allclose(result.forecast[k], model.forecast(4))
        assert_allclose(np.c_[result.lower[k], result.upper[k]], model.forecast_interval(4, 0.8))
        assert_array_equal(result.seasonal_naive[k], AUSTIN[cut - 12 : cut - 8])
        errors.append(mase(result.actual[k], result.forecast[k], AUSTIN[:cut], 12))
    overall, bounds = (
        result.scores(by_step=False),
        np.c_[result.lower.ravel(), result.upper.ravel()],
    )
    assert_allclose(overall.mase, np.mean(errors))
    assert_allclose(overall.interval_score, interval_score(result.actual.ravel(), bounds, 0.8))
    assert f"{np.mean(errors):.3f}" in result.summary().splitlines()[-1]
    assert len(BacktestDisplay.from_result(result).axes_) == 3


@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_with_exog_and_gaps_never_looks_ahead(rng, refit):
    table = (
        AUSTIN.to_frame("sales").assign(rate=rng.normal(size=70)).drop(AUSTIN.index[[30, 61, 65]])
    )
    model = Forecaster(target="sales", exog_lags=0, random_state=0)
    changed = table.assign(sales=table.sales.mask(table.index >= AUSTIN.index[62], 1.0))
    first, second = (
        backtest(model, t, steps=4, n_origins=3, refit=refit, n_jobs=n)
        for t, n in ((table, 1), (changed, 2))
    )
    assert_array_equal(first.forecast[:2], second.forecast[:2])
    assert np.isnan(first.actual[:2, -1]).all()
    assert np.isfinite(first.scores().mase).all()
    assert (first.forecast[2] != second.forecast[2]).all()


FORMS = {
    "long": lambda: LONG.sample(frac=1, random_state=0),
    "static": lambda: LONG.assign(region=LONG.city.map({"a": "x", "b": "x", "c": "y"}), size=3),
    "text dates": lambda: LONG.assign(date=LONG.date.dt.strftime("%d.%m.%Y")),
    "MultiIndex": lambda: LONG.set_index(["city", "date"]).sales,
    "polars": lambda: pl.from_pandas(LONG),
    "wide": lambda: LONG.pivot(index="date", columns="city", values="sales"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_series_gets_what_it_would_alone(form):
    panel = PanelForecaster(group="city" if form == "static" else None).fit(FORMS[form]())
    panel = PublicNamesOnly.loads(pickle.dumps(panel))
    found, bounds = panel.forecast(3), panel.forecast_interval(3, 0.8)
    assert type(found) is type(FORMS[form]())
    found = found.to_pandas() if form == "polars" else found
    if form == "wide":
        found = found.melt(ignore_index=False, var_name="city", value_name="sales").dropna()
    found = found.reset_index() if form in ("wide", "MultiIndex") else found
    for k, (city, series) in enumerate(ALONE.items()):
        alone, own = clone(SEEDED).fit(series), found[found.city == city]
        assert list(own.date) == list(alone.forecast(3).index)
        assert_allclose(own.sales, alone.forecast(3))
        assert_allclose(
            bounds["upper"].to_numpy()[3 * k :][:3], alone.forecast_interval(3, 0.8).upper
        )


def test_a_series_that_fails_is_named_and_the_others_are_kept():
    bad = pd.concat(
        [LONG, LONG[:2].assign(city="short"), LONG.iloc[[*range(20), 3]].assign(city="twice")]
    )
    with pytest.warns(
        UserWarning, match=r"2 of 5 series.*'short'.*length 2.*'twice'.*duplicate date"
    ):
        panel = PanelForecaster(group="city", pooling=False).fit(bad)
    assert list(panel.forecasters_) == ["a", "b", "c"]
    assert list(panel.forecast_quantiles(1, [0.1, 0.9]).columns) == ["city", "date", 0.1, 0.9]
    assert "2 failed" in panel.summary()


def test_future_exog_and_updates(rng):
    table = LONG.assign(deal=rng.choice(["no", "yes"], len(LONG)))
    table["sales"] += 500 * (table.deal == "yes")
    is_past, model = table.date < "2014-10", Forecaster(exog_lags=0, random_state=0)
    panel = PanelForecaster(model, group="city", target="sales").fit(table[is_past])
    panel.update(table[table.date == "2014-10-01"])
    own = table[table.city == "b"].drop(columns="city")
    alone = clone(model).set_params(target="sales").fit(own[own.date < "2014-10"])
    expected = alone.update(own[own.date == "2014-10-01"]).forecast(2, exog=own)
    found = panel.forecast(2, exog=table.drop(columns="sales"))
    assert_allclose(found.sales[found.city == "b"], expected)
    with pytest.raises(ValueError, match=r"Series 'a'.*must follow"):
        panel.update(table)
    pd.testing.assert_frame_equal(panel.forecast(2, exog=table), found)


def test_a_panels_backtest_and_every_backend(capsys):
    result = backtest(PanelForecaster(), LONG, steps=3, n_origins=2, verbose=1)
    assert "3/3" in capsys.readouterr().err
    assert_allclose(result.forecast[2], backtest(SEEDED, ALONE["c"], steps=3, n_origins=2).forecast)
    expected = PanelForecaster().fit(LONG).forecast_total(3, by="city")
    pd.testing.assert_frame_equal(
        PanelForecaster(n_jobs=2).fit(LONG).forecast_total(3, by="city"), expected
    )
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(
            PanelForecaster(n_jobs=2).fit(LONG).forecast_total(3, by="city"), expected
        )


def test_coverage_tests_are_likelihood_ratios(rng):
    hits = rng.random(500) < 0.08
    observed = np.bincount(hits)
    rate = stats.power_divergence(observed, [475, 25], lambda_="log-likelihood")
    assert_allclose(kupiec_test(hits, 0.05), [rate.statistic, rate.pvalue])
    moves = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    clustering = stats.chi2_contingency(moves, correction=False, lambda_="log-likelihood").statistic
    total = rate.statistic + clustering
    assert_allclose(christoffersen_test(hits, 0.05), [total, stats.chi2.sf(total, 2)])
    assert kupiec_test(np.zeros(50, bool), 0.01).pvalue > 0.3


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_estimator_repr,
    ],
)
def test_a_panel_keeps_scikit_learns_conventions(check):
    check("PanelForecaster", PanelForecaster())
