"""Each class that wraps, by each wrapper: the unwrapped result, or a clear refusal."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skts import (
    AdditiveIVRegressor,
    Forecaster,
    LocalBootstrap,
    LocalLinearRegressor,
    ResidualVarianceEstimator,
    make_lagged,
)
from skts.datasets import make_charn
from skts.metrics import make_interval_scorer, qlike_scorer
from skts.plotting import SmoothDisplay

SERIES = pd.Series(5 + make_charn(90, random_state=0).series, name="r")
X, y = make_lagged(SERIES, 2)
QUICK = {"n_resamples": 9, "random_state": 0}


def frozen(model):
    return FrozenEstimator(clone(model).fit(X, y))


WRAPPERS = {
    "pipeline": lambda model: make_pipeline(FunctionTransformer(), "passthrough", model),
    "grid search": lambda model: GridSearchCV(model, {}, cv=2),
    "random search": lambda model: RandomizedSearchCV(model, {}, n_iter=1, cv=2),
    "scaled target": lambda model: TransformedTargetRegressor(model, transformer=StandardScaler()),
    "bootstrap": lambda model: LocalBootstrap(model, **QUICK),
    "nested": lambda model: GridSearchCV(make_pipeline(LocalBootstrap(model, **QUICK)), {}, cv=2),
    "frozen": frozen,
    "frozen pipeline": lambda model: frozen(make_pipeline(FunctionTransformer(), model)),
}
MEANS = {
    "smoother": LocalLinearRegressor(),
    "additive": AdditiveIVRegressor(1.0, shrinkage=1.0, backfit=1),
    "foreign": LinearRegression(),
}
OF_A_MEAN = {
    "variance": lambda m: ResidualVarianceEstimator(mean_estimator=m).fit(X, y).predict_interval(X),
    "bootstrap": lambda m: LocalBootstrap(m, **QUICK).fit(X, y).confidence_interval(X[:4], 0.8),
    "forecast": lambda m: Forecaster(m, lags=2, random_state=0).fit(SERIES).forecast_interval(2),
    "direct": lambda m: Forecaster(m, lags=2, strategy="direct").fit(SERIES).forecast(3),
}
OF_A_VARIANCE = {
    "bootstrap": OF_A_MEAN["bootstrap"],
    "qlike": lambda m: qlike_scorer(m.fit(X, y), X, y),
    "display": lambda m: (
        SmoothDisplay.from_estimator(m.fit(X, y), X, y, level=0.8).volatility.points
    ),
}


# The additive model is slow to refit, and "nested" holds a search, a pipeline and a bootstrap.
CASES = [
    (use, inner, wrapper)
    for use, inner, wrapper in product(OF_A_MEAN, MEANS, WRAPPERS)
    if inner != "additive" or wrapper in ("nested", "scaled target", "frozen")
]


@cache
def unwrapped(use, inner):
    return np.asarray(OF_A_MEAN[use](MEANS[inner]))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize(("use", "inner", "wrapper"), CASES)
def test_a_wrapped_mean(use, inner, wrapper):
    result, wrapped = OF_A_MEAN[use], WRAPPERS[wrapper](MEANS[inner])
    if "frozen" in wrapper and use in ("bootstrap", "direct"):
        with pytest.raises(ValueError, match=r"is frozen.*Take off the FrozenEstimator"):
            result(wrapped)
        return
    found = np.asarray(result(wrapped))
    expected = unwrapped(use, inner)
    if "frozen" in wrapper and inner != "smoother":
        # Nothing tells that it was fitted to these very rows, so its errors are taken as they are.
        assert np.diff(found).mean() == pytest.approx(np.diff(expected).mean(), rel=0.2)
    else:
        assert_allclose(found, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:More than 20 figures")
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("use", OF_A_VARIANCE)
def test_a_wrapped_variance(use, wrapper):
    inner = ResidualVarianceEstimator(1.0, mean_bandwidth=1.0, shrinkage=1.0)
    result, wrapped = OF_A_VARIANCE[use], WRAPPERS[wrapper](inner)
    if wrapper == "scaled target" or ("frozen" in wrapper and use == "bootstrap"):
        with pytest.raises(ValueError, match=r"frozen|(?i:target ?transform|TransformedTarget)"):
            result(wrapped)
    else:
        assert_allclose(result(wrapped), result(clone(inner)), rtol=1e-6)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_interval_scores_see_through_wrappers(wrapper):
    scorer = make_interval_scorer(0.9)
    inner = ResidualVarianceEstimator(1.0, mean_bandwidth=1.0, shrinkage=1.0)
    wrapped = WRAPPERS[wrapper](inner).fit(X, y)
    assert_allclose(scorer(wrapped, X, y), scorer(clone(inner).fit(X, y), X, y), rtol=1e-6)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_variance_never_passes_for_a_mean(wrapper):
    wrapped = WRAPPERS[wrapper](ResidualVarianceEstimator())
    for use in ("variance", "forecast"):
        with pytest.raises(ValueError, match=r"(?s)must predict a mean.*gives a variance"):
            OF_A_MEAN[use](wrapped)


@pytest.mark.parametrize("wrapper", [name for name in WRAPPERS if "frozen" not in name])
def test_a_wrapped_second_stage(wrapper):
    first, second = (
        ResidualVarianceEstimator(variance_estimator=stage).fit(X, y).predict_interval(X)
        for stage in (LinearRegression(), WRAPPERS[wrapper](LinearRegression()))
    )
    assert np.allclose(first, second, atol=1e-6)
