"""The variance of the next error: constant, a function of the lags, or with a memory."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .._bandwidth import is_clear_gain
from .._composition import Residuals
from .._smoothing import group_rows, outlying_rows
from .._storage import record
from .._tables import Schema
from .._typing import Floats, Mask
from .._variance import ResidualVarianceEstimator, fit_around
from .memory import Memory
from .paths import Guard, Memoryless, PathVolatility

# The study behind these constants is `forecast_volatility`.
_FEWEST_ROWS = 50
_MOST_GAIN = 10.0


class Volatility(Protocol):
    """Errors come in time order, with NaN where there is none."""

    kind: str
    span: int  # how many of the latest errors the state depends on

    def variances(self, rows: Floats, errors: Floats) -> Floats:
        """Of each error, given its row and the errors before it."""
        ...

    def after(self, errors: Floats) -> "Volatility": ...

    def on_paths(self, n_paths: int) -> PathVolatility: ...


@record("constant volatility")
@dataclass(frozen=True)
class Constant:
    variance: float

    kind = "constant"
    span = 1

    def variances(self, rows: Floats, errors: Floats) -> Floats:
        return np.full(len(errors), self.variance)

    def after(self, errors: Floats) -> Self:
        return self

    def on_paths(self, n_paths: int) -> PathVolatility:
        return Memoryless(lambda rows: np.full(len(rows), self.variance**0.5))


@record("volatility by lags")
@dataclass(frozen=True)
class ByLags:
    estimator: ResidualVarianceEstimator
    guard: Guard

    kind = "lags"
    span = 1

    def variances(self, rows: Floats, errors: Floats) -> Floats:
        return self.on_paths(1).std(rows) ** 2

    def after(self, errors: Floats) -> Self:
        return self

    def on_paths(self, n_paths: int) -> PathVolatility:
        return Memoryless(self.guard.std(self.estimator.predict_std))


class Noise(NamedTuple):
    volatility: Any  # a `Volatility`, before any error
    standardised: Floats


def _is_distant_start(residuals: Residuals) -> Mask:
    """Whether a row is of a flat start far from the rest. Its errors would outvote the noise."""
    X = residuals.X.values
    if np.ptp(residuals.y[:2]):
        return np.zeros(len(X), bool)
    first, groups = group_rows(np.column_stack([X, residuals.y]))
    return np.logical_and.accumulate(np.isin(groups, outlying_rows(X[first].T)))


def fit_noise(
    kind: Any, mean: Any, residuals: Residuals, guard: Guard, schema: Schema, may_use_lags: bool
) -> Noise:
    """Fit the volatility; for "auto", keep a richer kind only if it clearly scores better."""
    template = ResidualVarianceEstimator()
    if not isinstance(kind, str):
        template = kind
        kind = "lags"
    # An error at a leverage point says nothing about the noise.
    distinct = np.arange(len(residuals.distinct))
    kept = np.delete(distinct, outlying_rows(residuals.X.values[residuals.distinct].T))
    is_kept = np.isin(residuals.places, kept) & ~_is_distant_start(residuals)
    errors = residuals.errors[is_kept]
    variance_floor = (1e-12 * (np.abs(residuals.y[residuals.distinct]).max() or 1.0)) ** 2
    variance = max(float(np.mean(errors**2)), float(variance_floor))
    best = Noise(Constant(variance), errors / variance**0.5)
    is_exact = variance <= 1e4 * variance_floor
    if kind == "constant" or is_exact or (kind == "auto" and len(errors) < _FEWEST_ROWS):
        return best

    def losses(noise: Noise) -> Floats:
        """QLIKE, up to a term that is the same for every kind."""
        squares = np.maximum(noise.standardised**2, 1e-300)
        return np.where(errors == 0, 0.0, squares - np.log(squares))

    def gains(old: Noise, new: Noise) -> Floats:
        """Bounded, so that one crash cannot hide what all the other days show."""
        return np.clip(losses(old) - losses(new), -_MOST_GAIN, _MOST_GAIN)

    if kind in ("auto", "memory"):
        model, variances = Memory.fit(errors)
        memory = Noise(model, errors / np.sqrt(variances))
        if kind == "memory" or is_clear_gain(gains(best, memory), z=1.0):
            best = memory
    if kind == "lags" or (kind == "auto" and may_use_lags):
        estimator = fit_around(template, mean, residuals, schema)
        places = np.searchsorted(kept, residuals.places[is_kept])
        # The guard's range may hold leverage points, which the variance has not seen.
        seen = residuals.X.values[is_kept]
        low, high = np.clip([guard.low, guard.high], seen.min(axis=0), seen.max(axis=0))
        guard = replace(guard, low=low, high=high)
        by_lags = Noise(ByLags(estimator, guard), estimator.standardized_residuals_[places])
        if kind == "lags" or is_clear_gain(gains(best, by_lags)):
            best = by_lags
    return best
