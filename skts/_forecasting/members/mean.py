"""The one-step mean of a forecast: the default estimator, and how any estimator is fitted."""

from typing import Any

import numpy as np

from ..._base import public
from ..._composition import Residuals, fit_mean, seeded_clone
from ..._dynamics.lag_selection import DECISIVE_RATIO
from ..._local import LocalLinearRegressor
from ..._smoothing import outlying_rows
from ..._tables import Table
from ..._typing import Floats
from ..._validation import is_auto

_MANY_LAGS = 4  # study: `forecast_rolling`
_MOST_QUADRATIC_ROWS = 20_000  # study: `forecast_speed`


@public
class DefaultMean(LocalLinearRegressor):
    """What ``Forecaster(estimator=None)`` fits; setting ``estimator__...`` makes it explicit.

    Unlike an estimator that is passed, it is fitted to the latest 20,000 rows beyond two columns,
    and becomes a plain line on more than four chosen lags unless its curvature is decisive.
    """


def is_default(estimator: Any) -> bool:
    return estimator is None or isinstance(estimator, DefaultMean)


def is_tuned(estimator: Any) -> bool:
    """Whether the user has changed a setting of the default."""
    return isinstance(estimator, DefaultMean) and repr(estimator) != repr(DefaultMean())


def affordable_rows(X: Floats) -> int:
    """How many rows a default may smooth: beyond two columns the cost is quadratic."""
    return len(X) if X.shape[1] <= 2 else min(len(X), _MOST_QUADRATIC_ROWS)


def fit_one_step(
    estimator: Any, X: Table, y: Floats, n_chosen_lags: int, seed: int
) -> tuple[Any, Residuals]:
    if not is_default(estimator):
        return fit_mean(seeded_clone(estimator, seed), X, y, "estimator")
    template = LocalLinearRegressor(**({} if estimator is None else estimator.get_params()))
    curved, residuals = fit_mean(template, X, y, "estimator")
    if n_chosen_lags <= _MANY_LAGS or not is_auto(template.bandwidth):
        return curved, residuals
    # On many lags, errors in the curvature build up from step to step.
    wide = LocalLinearRegressor(1e6 * (np.ptp(X.values, axis=0) + 1e-100))
    line, of_line = fit_mean(wide, X, y, "estimator", without=residuals.places < 0)
    rows = np.flatnonzero((residuals.places >= 0) & (of_line.places >= 0))
    rows = np.delete(rows, outlying_rows(X.values[rows].T))
    losses = [np.sum(r.errors[rows] ** 2) for r in (residuals, of_line)]
    return (curved, residuals) if losses[0] < DECISIVE_RATIO * losses[1] else (line, of_line)
