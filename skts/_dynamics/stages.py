"""Regressions for several steps ahead, on rows that really follow each other."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.base import clone

from .._additive import AdditiveIVRegressor
from .._composition import Wrapped, checked_prediction
from .._tables import Table
from .._typing import Floats, Indices
from .._validation import is_auto

_FEWEST_ROWS = 5


def successors(X: Floats, y: Floats) -> Indices:
    """For each row of lags 1 to m, the next row if it continues the series, else -1."""
    shifted = np.column_stack([y, X[:, :-1]])[:-1]
    follows = (np.abs(X[1:] - shifted) <= 1e-6 * y.std()).all(axis=1)
    return np.append(np.where(follows, np.arange(1, len(X)), -1), -1)


def later_rows(following: Indices, steps: int) -> Iterator[tuple[Indices, Indices]]:
    """For each step k from 1, the rows that reach k - 1 rows on without a gap, and those rows."""
    starts = ends = np.arange(len(following))
    for step in range(1, steps + 1):
        if step > 1 and len(starts) < _FEWEST_ROWS:
            raise ValueError(
                f"Only {len(starts)} rows have a value {step} steps ahead, too few to regress on. "
                "Ask for fewer steps, or use 'simulation'."
            )
        yield starts, ends
        starts = starts[following[ends] >= 0]
        ends = following[ends][following[ends] >= 0]


def stage_fits(
    first: Any,
    fit: Callable[[Indices, Floats, int], Any],
    X: Table,
    y: Floats,
    following: Indices,
    steps: int,
    method: str,
) -> Iterator[Any]:
    """Yield a fitted regressor for each step; ``fit`` takes rows, targets and the step.

    "direct" regresses the value itself. "multistage" regresses the previous step's
    forecast from the next row, which has less noise, and "two_stage" the last
    one-step forecast of that value.
    """
    previous = first
    one_step = checked_prediction(first, X.source) if method == "two_stage" else y
    for step, (starts, ends) in enumerate(later_rows(following, steps), start=1):
        if step > 1 and method == "multistage":
            targets = checked_prediction(previous, X.take(following[starts]).source)
            previous = fit(starts, targets, step)
        elif step > 1:
            previous = fit(starts, one_step[ends], step)
        yield previous


def following_rows(times: Indices) -> Indices:
    """For rows at the given times, the next row if it is one step later, else -1."""
    return np.where(np.append(np.diff(times) == 1, False), np.arange(1, len(times) + 1), -1)


def forecast_stages(
    first: Any, X: Table, y: Floats, following: Indices, steps: int, strategy: str
) -> Iterator[Any]:
    """`stage_fits` with each stage tuned anew."""
    model = Wrapped.of(first)
    if steps > 1:
        model.check_refittable("estimator", f"strategy={strategy!r}")
    # Kim and Linton's (5.5.2) has two stages at any horizon.
    is_additive = isinstance(model.inner, AdditiveIVRegressor)
    method = "two_stage" if is_additive and strategy == "multistage" else strategy
    is_searched = model.is_smoother and is_auto(model.inner.bandwidth)

    def fit(rows: Indices, targets: Floats, step: int) -> Any:
        template = first
        if is_searched and method == "direct":  # neighbouring targets share their shocks
            gap = min(step - 1, (len(rows) - 2) // 4)
            template = model.around(clone(model.inner).set_params(cv_gap=gap))
        return clone(template).fit(X.take(rows).source, targets)

    return stage_fits(first, fit, X, y, following, steps, method)
