"""Losses for forecasts, variances and intervals; scorers built on them; and tests of coverage."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sklearn.utils import check_array

from ._composition import Wrapped
from ._typing import Data, Floats
from ._validation import (
    check_integer,
    check_level,
    check_offers,
    check_quantiles,
    check_vector,
    check_weights,
)

__all__ = [
    "christoffersen_test",
    "interval_score",
    "kupiec_test",
    "make_interval_scorer",
    "make_pinball_scorer",
    "mase",
    "pinball_loss",
    "qlike",
    "qlike_scorer",
]


class CoverageResult(NamedTuple):
    """A likelihood ratio, and its chi-squared p-value."""

    statistic: float
    pvalue: float


def qlike(y_true: Data, variance: Data, *, mean: Data = 0.0, sample_weight: Data = None) -> float:
    """Mean of ``log(variance) + (y_true - mean)² / variance``; lower is better.

    Its expectation is least at the true variance, whatever the shape of the noise.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        Observations, not their squares.
    variance : array-like of shape (n_samples,)
        Their forecast variances.
    mean : float or array-like of shape (n_samples,), default=0.0
        Their forecast means.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the mean.

    Examples
    --------
    >>> from skts.metrics import qlike
    >>> qlike([1.0, -1.0], [1.0, 1.0])
    1.0
    """
    y = check_vector("y_true", y_true)
    variance = check_vector("variance", variance, len(y))
    mean = check_vector("mean", np.full(len(y), mean) if np.ndim(mean) == 0 else mean, len(y))
    if (variance <= 0).any():
        raise ValueError(f"variance must be positive; its least value is {variance.min():g}.")
    losses = np.log(variance) + (y - mean) ** 2 / variance
    return float(np.average(losses, weights=check_weights(sample_weight, len(y))))


def interval_score(
    y_true: Data, interval: Data, level: float = 0.95, *, sample_weight: Data = None
) -> float:
    """Mean width, plus ``2 / (1 - level)`` times the distance of each miss; lower is better.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        Observations.
    interval : array-like of shape (n_samples, 2)
        Lower and upper bounds.
    level : float, default=0.95
        The coverage that the intervals claim.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the mean.

    Examples
    --------
    >>> from skts.metrics import interval_score
    >>> interval_score([0.0, 2.0], [[-1, 1], [-1, 1]], level=0.5)
    4.0
    """
    y = check_vector("y_true", y_true)
    level = check_level(level)
    bounds = check_array(interval, dtype=np.float64, input_name="interval")
    if bounds.shape != (len(y), 2) or (bounds[:, 0] > bounds[:, 1]).any():
        raise ValueError(
            f"interval must have shape ({len(y)}, 2), with each lower bound first; "
            f"got shape {bounds.shape}."
        )
    lower, upper = bounds.T
    misses = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    losses = upper - lower + 2 / (1 - level) * misses
    return float(np.average(losses, weights=check_weights(sample_weight, len(y))))


def pinball_loss(
    y_true: Data, y_pred: Data, quantiles: Data, *, sample_weight: Data = None
) -> float:
    """Mean of ``p * shortfall + (1 - p) * excess`` over rows and quantiles; lower is better.

    Its expectation is least at the true quantiles.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        Observations.
    y_pred : array-like of shape (n_samples, n_quantiles)
        Their predicted quantiles, as from ``predict_quantiles``.
    quantiles : float or array-like of shape (n_quantiles,)
        The probabilities p of those quantiles.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights of the mean.

    Examples
    --------
    >>> from skts.metrics import pinball_loss
    >>> pinball_loss([4.0], [[0.0, 8.0]], [0.25, 0.5])
    1.5
    """
    y = check_vector("y_true", y_true)
    probabilities = check_quantiles("quantiles", quantiles)
    predicted = check_array(y_pred, dtype=np.float64, ensure_2d=False, input_name="y_pred")
    predicted = predicted.reshape(len(predicted), -1)
    if predicted.shape != (len(y), len(probabilities)):
        raise ValueError(
            f"y_pred must have shape {len(y), len(probabilities)}, with a column for each of "
            f"quantiles; got shape {predicted.shape}."
        )
    misses = y[:, None] - predicted
    losses = np.mean(misses * (probabilities - (misses < 0)), axis=1)
    return float(np.average(losses, weights=check_weights(sample_weight, len(y))))


def mase(y_true: Data, y_pred: Data, y_train: Data, season: int = 1) -> float:
    """Mean absolute error, over that of the seasonal naive forecast within ``y_train``.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
        Observations, and their forecasts.
    y_train : array-like of shape (n_times,)
        The series that the forecasts were made from, oldest first.
    season : int, default=1
        The naive forecast is the value so many steps earlier.

    Examples
    --------
    >>> from skts.metrics import mase
    >>> mase([7, 8], [6, 6], y_train=[0, 2, 4, 6])
    0.75
    """
    y = check_vector("y_true", y_true)
    past = check_vector("y_train", y_train)
    season = check_integer("season", season, 1, max(len(past) - 1, 1))
    changes = np.abs(past[season:] - past[:-season])
    if not changes.any():
        raise ValueError("The naive forecast makes no error in y_train, so MASE is undefined.")
    return float(np.abs(y - check_vector("y_pred", y_pred, len(y))).mean() / changes.mean())


def kupiec_test(breaches: Data, probability: float) -> CoverageResult:
    """Kupiec's (1995) test that a quantile is breached as often as it should be.

    Parameters
    ----------
    breaches : array-like of bool, of shape (n_samples,)
        Whether each value fell beyond its quantile, such as ``returns < value_at_risk``.
    probability : float
        The chance of a breach that the quantile claims, such as 0.01.

    Examples
    --------
    >>> from skts.metrics import kupiec_test
    >>> round(kupiec_test([True] * 10 + [False] * 240, 0.01).pvalue, 4)
    0.0003
    """
    counts = np.bincount(_check_breaches(breaches, probability), minlength=2)
    statistic = 2 * (_best_likelihood(counts) - counts @ np.log([1 - probability, probability]))
    return _result(float(statistic), 1)


def christoffersen_test(breaches: Data, probability: float) -> CoverageResult:
    """Christoffersen's (1998) test that breaches come at the right rate, and do not cluster.

    To `kupiec_test` it adds a test that a breach does not change the chance of one at the
    next step.

    Parameters
    ----------
    breaches : array-like of bool, of shape (n_samples,)
        Whether each value fell beyond its quantile, in time order.
    probability : float
        The chance of a breach that the quantile claims, such as 0.01.

    Examples
    --------
    >>> from skts.metrics import christoffersen_test
    >>> christoffersen_test([False] * 95 + [True] * 5, 0.05).pvalue < 0.001
    True
    """
    hits = _check_breaches(breaches, probability)
    moves = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    clustering = 2 * (sum(map(_best_likelihood, moves)) - _best_likelihood(moves.sum(axis=0)))
    return _result(kupiec_test(hits, probability).statistic + clustering, 2)


def _check_breaches(breaches: Data, probability: float) -> Any:
    hits = check_vector("breaches", breaches)
    if not np.isin(hits, (0, 1)).all():
        raise ValueError("breaches must be booleans, such as returns < value_at_risk.")
    if not 0 < probability < 1:
        raise ValueError(f"probability must lie between 0 and 1; got {probability!r}.")
    return hits.astype(np.intp)


def _best_likelihood(counts: Any) -> float:
    return float(special.xlogy(counts, counts / max(counts.sum(), 1)).sum())


def _result(statistic: float, freedom: int) -> CoverageResult:
    statistic = max(float(statistic), 0.0)
    return CoverageResult(statistic, float(special.chdtrc(freedom, statistic)))


def qlike_scorer(estimator: Any, X: Data, y: Data = None) -> float:
    """Minus the QLIKE of an estimator of the variance, for ``scoring=``.

    The mean is the estimator's ``predict_mean`` if it has one, and otherwise zero.
    A `Forecaster` takes the series as X, and needs no y.

    Parameters
    ----------
    estimator : fitted estimator
        One that predicts a variance.
    X : array-like of shape (n_queries, n_features)
        The rows to predict, with the columns seen in ``fit``.
    y : array-like of shape (n_queries,), default=None
        The responses of those rows.
    """
    model = Wrapped.of(estimator)
    rows = model.inputs(X)
    if model.role == "forecast":  # its score is -(QLIKE + log 2π)/2
        return float(2 * model.inner.score(rows) + np.log(2 * np.pi))
    y = check_vector("y", y)
    if not hasattr(model.inner, "predict_mean"):
        return -qlike(y, estimator.predict(X))
    seen = model.responses(y)
    if model.predicts_y and not np.allclose(seen, y, rtol=1e-9, atol=0):
        raise ValueError(
            "A TransformedTargetRegressor maps a variance back as if it were a mean. "
            "Transform y yourself, and score the variance estimator on that."
        )
    return -qlike(seen, model.inner.predict(rows), mean=model.inner.predict_mean(rows))


def make_interval_scorer(level: float = 0.95) -> Callable[[Any, Data, Data], float]:
    """Make a scorer, for ``scoring=``: minus the interval score of ``predict_interval``.

    Parameters
    ----------
    level : float, default=0.95
        The probability that an interval holds its value.
    """
    return partial(_interval_scorer, level=check_level(level))


def make_pinball_scorer(quantiles: Data = (0.05, 0.5, 0.95)) -> Callable[[Any, Data, Data], float]:
    """Make a scorer, for ``scoring=``: minus the pinball loss of ``predict_quantiles``.

    Parameters
    ----------
    quantiles : array-like of shape (n_quantiles,), default=(0.05, 0.5, 0.95)
        The probabilities of the quantiles to score.
    """
    return partial(_pinball_scorer, quantiles=check_quantiles("quantiles", quantiles))


def _interval_scorer(estimator: Any, X: Data, y: Data = None, *, level: float) -> float:
    model = Wrapped.of(estimator)
    check_offers(model.inner, "predict_interval", "Score one of this package's estimators.")
    bounds = np.asarray(model.inner.predict_interval(model.inputs(X), level=level)).reshape(-1, 2)
    return -interval_score(model.observed(X, y), np.sort(model.outputs(bounds)), level)


def _pinball_scorer(estimator: Any, X: Data, y: Data = None, *, quantiles: Floats) -> float:
    model = Wrapped.of(estimator)
    return -pinball_loss(model.observed(X, y), model.quantiles(X, quantiles), quantiles)
