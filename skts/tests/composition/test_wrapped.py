"""What a wrapped estimator is taken for, and what it is given."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, PoissonRegressor, QuantileRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from skts import (
    Forecaster,
    GIREstimator,
    KernelAQL,
    LocalBootstrap,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
    make_lagged,
)
from skts._composition import Estimand, Wrapped
from skts.plotting import SmoothDisplay

from ..oracles import covered, wavy

LOG_TARGET = TransformedTargetRegressor(func=np.log, inverse_func=np.exp)


@pytest.mark.parametrize(
    ("estimator", "estimand"),
    [
        (Ridge(), Estimand.MEAN),
        (HistGradientBoostingRegressor(max_iter=2, quantile=0.9), Estimand.MEAN),
        (TransformedTargetRegressor(transformer=StandardScaler()), Estimand.MEAN),
        (PoissonRegressor(), Estimand.POSITIVE_MEAN),
        (HistGradientBoostingRegressor(loss="gamma", max_iter=2), Estimand.POSITIVE_MEAN),
        (make_pipeline(LocalBootstrap(ResidualVarianceEstimator())), Estimand.VARIANCE),
        (GradientBoostingRegressor(loss="quantile", n_estimators=2), Estimand.OTHER),
        (QuantileRegressor(), Estimand.OTHER),
        (LOG_TARGET, Estimand.OTHER),
        (LocalBootstrap(response_function=np.square), Estimand.OTHER),
    ],
)
def test_what_is_estimated(rng, estimator, estimand):
    X, y = wavy(rng, 50)
    assert Wrapped.of(clone(estimator).fit(X, 5 + y)).estimand(5 + y) is estimand


class UpperLine(RegressorMixin, BaseEstimator):
    """The 0.9 quantile, with no setting that says so."""

    def fit(self, X, y):
        self.line_ = np.polyfit(X[:, 0], y, 1)
        self.line_[1] += np.quantile(y - np.polyval(self.line_, X[:, 0]), 0.9)
        return self

    def predict(self, X):
        return np.polyval(self.line_, X[:, 0])


def test_a_quantile_gets_an_interval_for_that_quantile():
    intervals = []
    for seed in range(40):
        X, noise = np.random.default_rng(seed).normal(size=(2, 300, 1))
        model = LocalBootstrap(UpperLine(), n_resamples=99, random_state=seed)
        intervals.append(model.fit(X, (X + noise)[:, 0]).confidence_interval([[0.0]])[0])
    assert covered(np.array(intervals), stats.norm.ppf(0.9)) >= 0.85
    error = (0.09 / 300) ** 0.5 / stats.norm.pdf(stats.norm.ppf(0.9))
    assert np.diff(intervals).mean() == pytest.approx(2 * 1.96 * error, rel=0.2)


def test_a_log_target_gets_an_interval_for_the_median(rng):
    X = rng.normal(size=(400, 1))
    model = LocalBootstrap(LOG_TARGET, n_resamples=99, random_state=0)
    low, high = model.fit(X, np.exp(X[:, 0] + rng.normal(size=400))).confidence_interval([[0]])[0]
    assert 0.8 < low < 1 < high < 1.25  # the mean is 1.65


def test_a_quantile_is_no_mean(rng):
    X, y = wavy(rng, 100)
    with pytest.raises(ValueError, match=r"gives the 0\.9 quantile"):
        Forecaster(QuantileRegressor(quantile=0.9)).fit(y)
    with pytest.warns(UserWarning, match="mean_estimator misses y by"):
        ResidualVarianceEstimator(mean_estimator=UpperLine()).fit(X, y)


def test_a_frozen_mean_is_judged_on_the_rows_given(rng):
    mean = FrozenEstimator(LocalLinearRegressor().fit(*wavy(rng, 300, noise=0.1)))
    model = ResidualVarianceEstimator(mean_estimator=mean).fit(*wavy(rng, 500, noise=3))
    assert_allclose(model.predict_std([[0.0]]), 3, rtol=0.15)


def test_a_step_that_learns_from_y_is_held_out_too(rng):
    X, y = rng.normal(size=(60, 2000)), rng.normal(size=60)
    mean = make_pipeline(SelectKBest(f_regression, k=4), LocalLinearRegressor(50.0, shrinkage=1.0))
    model = Wrapped.of(mean.fit(X, y))
    assert model.is_smoother
    assert model.formula_residuals(X, y) is None


@pytest.mark.parametrize(
    "wrap", [LocalBootstrap, lambda m: ResidualVarianceEstimator(mean_estimator=m)]
)
def test_dtypes_and_the_index_reach_a_pipeline(rng, wrap):
    days = pd.date_range("2020", periods=140)
    X = pd.DataFrame({"x": rng.normal(size=140), "day": np.arange(140) % 7}, days)
    y = X.x + 5 * (X.day == 3) + (days.month == 2) + 0.1 * rng.normal(size=140)
    pipeline = make_pipeline(
        FunctionTransformer(lambda table: table.assign(february=table.index.month == 2)),
        make_column_transformer(
            (OneHotEncoder(), make_column_selector(dtype_include="int64")), remainder="passthrough"
        ),
        LinearRegression(),
    )
    model = wrap(pipeline).fit(X, y)
    assert_allclose(getattr(model, "predict_mean", model.predict)(X), pipeline.fit(X, y).predict(X))
    if isinstance(model, LocalBootstrap):
        assert np.diff(model.set_params(n_resamples=39).confidence_interval(X)).max() < 0.3


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_every_library_keeps_its_names(rng, make):
    seen = []

    class Probe(LinearRegression):
        def fit(self, X, y):
            seen.append(type(X))
            return super().fit(X, y)

    table, y = make({"a": rng.normal(size=60), "b": np.arange(60)}), rng.normal(size=60)
    LocalBootstrap(Probe(), n_resamples=39).fit(table, y).confidence_interval(table)
    model = ResidualVarianceEstimator(mean_estimator=Probe(), variance_estimator=Probe())
    SmoothDisplay.from_estimator(model.fit(table, y), table, y, feature="b")
    assert set(seen) == {type(table)}


@pytest.mark.parametrize("strategy", ["simulation", "multistage"])
@pytest.mark.parametrize("library", [pd, pl])
def test_a_forecaster_names_its_lags(rng, library, strategy):
    values = rng.choice([-1.0, 1.0], 100)  # so no path strays to where the two lines take over
    values *= rng.uniform(0.9, 1, 100)
    select = make_column_transformer(("passthrough", ["r_lag1"]))
    series = pd.Series(values, name="r") if library is pd else pl.Series("r", values)
    options = {"strategy": strategy, "volatility": "constant", "random_state": 0}
    picked = Forecaster(make_pipeline(select, LinearRegression()), lags=2, **options).fit(series)
    alone = Forecaster(LinearRegression(), lags=1, **options).fit(values[1:])
    assert_allclose(picked.forecast(3), alone.forecast(3))


@pytest.mark.parametrize("cls", [KernelAQL, GIREstimator, LocalLinearRegressor])
def test_refits_keep_the_bandwidth_scale(rng, cls):
    X, y = wavy(rng, 80)
    first, second = (
        LocalBootstrap(model, n_resamples=39, random_state=0).fit(X, y).confidence_interval(X[:3])
        for model in (cls(0.25, bandwidth_scale=4), cls(1.0))
    )
    assert_allclose(first, second)


def test_a_wrapped_estimator_keeps_its_own_workers(rng):
    seen = set()

    class Probe(LinearRegression):
        def predict(self, X):
            seen.add((joblib.effective_n_jobs(2), joblib.effective_n_jobs(None)))
            return super().predict(X)

    with joblib.parallel_config(n_jobs=2):
        ResidualVarianceEstimator(mean_estimator=Probe()).fit(*wavy(rng, 50))
    assert seen == {(2, 1)}


def test_fits_in_threads_leave_the_warning_filters_alone(rng):
    X, y = make_lagged(rng.normal(size=100))
    with warnings.catch_warnings():
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda _: GIREstimator().fit(X, y), range(20)))
        assert not [
            f for f in warnings.filters if f[0] == "ignore" and f[2] is Warning and not f[1]
        ]


def test_a_display_draws_what_was_fitted(rng):
    X, y = wavy(rng, 60)
    model = LocalBootstrap(response_function=lambda y: y > 0, n_resamples=39).fit(X, y)
    assert_allclose(SmoothDisplay.from_estimator(make_pipeline(model), X, y).mean.points, y > 0)
