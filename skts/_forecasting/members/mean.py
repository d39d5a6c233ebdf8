"""The one-step mean of a forecast: the default estimator, and how any estimator is fitted."""

from typing import Any

from ..._base import public
from ..._composition import Residuals, fit_mean, seeded_clone
from ..._local import LocalLinearRegressor
from ..._tables import Table
from ..._typing import Floats

_MOST_QUADRATIC_ROWS = 20_000  # study: `forecast_speed`


@public
class DefaultMean(LocalLinearRegressor):
    """What ``Forecaster(estimator=None)`` fits; setting ``estimator__...`` makes it explicit.

    Unlike an estimator that is passed, it is fitted to the latest 20,000 rows beyond two columns.
    """


def is_default(estimator: Any) -> bool:
    return estimator is None or isinstance(estimator, DefaultMean)


def is_tuned(estimator: Any) -> bool:
    """Whether the user has changed a setting of the default."""
    return isinstance(estimator, DefaultMean) and repr(estimator) != repr(DefaultMean())


def affordable_rows(X: Floats) -> int:
    """How many rows a default may smooth: beyond two columns, more would be slow."""
    return len(X) if X.shape[1] <= 2 else min(len(X), _MOST_QUADRATIC_ROWS)


def fit_one_step(estimator: Any, X: Table, y: Floats, seed: int) -> tuple[Any, Residuals]:
    if is_default(estimator):
        template = LocalLinearRegressor(**({} if estimator is None else estimator.get_params()))
    else:
        template = seeded_clone(estimator, seed)
    return fit_mean(template, X, y, "estimator")
