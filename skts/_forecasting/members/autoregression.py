"""A fitted autoregression with its volatility, standing at the end of the series.

It works on a *grid*: one row per step, the target first and any exogenous columns after it, with
NaN where a value is missing.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._composition import checked_prediction, seeded_clone
from ..._dynamics.paths import Guard, simulate
from ..._dynamics.stages import following_rows, forecast_stages, later_rows
from ..._dynamics.volatility import Volatility, fit_noise
from ..._smoothing import OUTLIER_GAP, outlying_rows
from ..._storage import record
from ..._tables import Schema
from ..._typing import Floats, Indices
from ..adjustments.effects import Lags
from .mean import affordable_rows, fit_one_step, is_default

_MOST_CHEAP_NUMBERS, _FEW_PATHS = 6000, 12  # study: `hourly_load`


class Fitted(NamedTuple):
    start: "Autoregression"  # before the first step
    end: "Autoregression"
    errors: Floats  # held out, for each step; NaN where it was not fitted


class Followed(NamedTuple):
    """What a model makes of the steps that follow it, each given the earlier ones."""

    mean: Floats
    variance: Floats


@record("autoregression")
@dataclass(frozen=True)
class Autoregression:
    estimator: Any
    schema: Schema  # of the table that the estimator is given
    lags: Lags
    guard: Guard
    X: Floats
    y: Floats
    times: Indices  # of those rows
    volatility: Volatility
    standardised: Floats  # residuals, from which paths draw their shocks
    typical: Floats  # of each column; stands in where there is no past to forecast from
    outlier_distance: float  # a value this far from typical is kept out of the volatility
    recent: Floats  # the last steps of the grid, with nothing missing

    @classmethod
    def fit(
        cls,
        grid: Floats,
        lags: Lags,
        *,
        estimator: Any,
        volatility: Any,
        schema: Schema,
        are_lags_chosen: bool,
        seed: int,
        is_member: bool = False,
    ) -> "Fitted":
        rows = lags.table(grid)
        times = np.flatnonzero(~np.isnan(rows).any(axis=1) & ~np.isnan(grid[:, 0]))
        if len(times) < 2:
            raise ValueError(
                f"The series, of length {len(grid)}, gives under two complete rows with "
                f"lags {lags.own.tolist()}. Use fewer lags, or a longer series with fewer gaps."
            )
        if is_default(estimator):
            times, schema = times[-affordable_rows(rows) :], Schema()
        X, y = rows[times], grid[times, 0]
        X, schema = _at_least_one_column(X), schema if X.size else Schema()
        guard, n_chosen = Guard.fit(X, y, lags.own), len(lags.own) * are_lags_chosen
        mean, residuals = fit_one_step(estimator, schema.table(X), y, n_chosen, seed)
        kind = volatility if isinstance(volatility, str) else seeded_clone(volatility, seed)
        noise = fit_noise(
            kind,
            mean,
            residuals,
            guard,
            schema,
            bool(rows.size) and len(X) <= affordable_rows(X) and (not is_member or _is_cheap(X)),
        )

        typical = np.nanmedian(grid, axis=0)
        ordinary = np.delete(y, outlying_rows(y[None], OUTLIER_GAP))
        distance = OUTLIER_GAP * float(np.abs(ordinary - typical[0]).max()) or np.inf
        # The state is reached as `after` reaches it, from as far back as the volatility remembers.
        start = times[-noise.volatility.span :][0]
        past = grid[start - lags.depth : start] if start >= lags.depth else grid[:0]
        past = np.vstack([np.full((lags.depth - len(past), grid.shape[1]), np.nan), past])
        past = np.where(np.isnan(past), typical, past)
        model = cls(mean, schema, lags, guard, X, y, times, *noise, typical, distance, past)
        held_out = np.full(len(grid), np.nan)
        held_out[times] = residuals.errors
        first = replace(model, recent=np.tile(typical, (lags.depth, 1)))
        return Fitted(first, model.after(grid[start:], held_out[start:]), held_out)

    def after(self, added: Floats, held_out: Floats | None = None) -> "Autoregression":
        """The model once these steps have passed. Rows that it was fitted to bring their errors."""
        grid, rows = self._continued(added)
        errors = np.full(len(added), np.nan) if held_out is None else held_out.copy()
        if (
            self.volatility.span > 1
            and (is_open := np.isnan(errors) & ~np.isnan(added[:, 0])).any()
        ):
            errors[is_open] = added[is_open, 0] - self.mean(rows[is_open])
        volatility = self.volatility.after(self._screened(errors, added, rows))
        return replace(self, volatility=volatility, recent=grid[-self.lags.depth :].copy())

    def follow(self, added: Floats) -> Followed:
        rows = self._continued(added)[1]
        mean = self.mean(rows)
        errors = self._screened(added[:, 0] - mean, added, rows)
        return Followed(mean, self.volatility.variances(rows, errors))

    def mean(self, rows: Floats) -> Floats:
        return checked_prediction(
            self.estimator, self.schema.table(_at_least_one_column(rows)).source
        )

    def future_rows(self, exog: Floats) -> Floats:
        """The exogenous part of the row at each step ahead, from their (steps, columns) values."""
        return self.lags.of_exog(np.vstack([self.recent[:, 1:], exog]))[-len(exog) :]

    def paths(
        self, future: Floats, shocks: Floats, is_member: bool = False
    ) -> tuple[Floats, Floats]:
        """Values and errors, each (paths, steps), from `future_rows` and (steps, paths) shocks."""
        guarded, means = self.guard.mean(self.mean), list[Floats]()
        is_costly = is_member and not _is_cheap(self.X)

        def mean(rows: Floats) -> Floats:
            if not means:  # the first row is observed, not simulated: it is the same on every path
                means.append(np.repeat(self.mean(rows[:1]), len(rows)))
            elif is_costly:  # the line on every path, and the curvature at a few
                linear, few = rows @ self.guard.slopes, slice(_FEW_PATHS)
                means.append(linear + np.mean(guarded(rows[few]) - linear[few]))
            else:
                means.append(guarded(rows))
            return means[-1]

        history = np.tile(self.recent[::-1, 0], (shocks.shape[1], 1))
        volatility = self.volatility.on_paths(shocks.shape[1])
        future = future if len(self.lags.own) else _at_least_one_column(future)
        values = np.array(list(simulate(mean, volatility, self.lags.own, history, shocks, future)))
        return values.T, (values - means).T

    def by_stages(self, future: Floats, strategy: str, with_errors: bool) -> tuple[Floats, Floats]:
        """A regression for each step: its forecast and, if asked, its root mean squared error."""
        row = self.schema.table(
            _at_least_one_column(np.append(self.recent[-self.lags.own, 0], future[0])[None])
        )
        X, following = self.schema.table(self.X), following_rows(self.times)
        stages = forecast_stages(self.estimator, X, self.y, following, len(future), strategy)
        values, errors = [], []
        for stage, (starts, ends) in zip(stages, later_rows(following, len(future)), strict=True):
            values.append(checked_prediction(stage, row.source).item())
            if with_errors:
                fitted = checked_prediction(stage, X.take(starts).source)
                errors.append(np.sqrt(np.mean((self.y[ends] - fitted) ** 2)))
        return np.array(values), np.array(errors)

    def _continued(self, added: Floats) -> tuple[Floats, Floats]:
        """The grid from `recent` on, and a row for each added step.

        A missing target is replaced by its forecast, and a missing exog by its last value.
        """
        grid, depth = np.vstack([self.recent, added]), self.lags.depth
        mean = self.guard.mean(self.mean)
        for t in np.flatnonzero(np.isnan(grid).any(axis=1)):
            grid[t, 1:] = np.where(np.isnan(grid[t, 1:]), grid[t - 1, 1:], grid[t, 1:])
            if np.isnan(grid[t, 0]):
                grid[t, 0] = mean(
                    _at_least_one_column(self.lags.table(grid[t - depth : t + 1])[-1:])
                ).item()
        return grid, _at_least_one_column(self.lags.table(grid)[depth:])

    def _screened(self, errors: Floats, added: Floats, rows: Floats) -> Floats:
        values = np.column_stack([added[:, 0], rows[:, : len(self.lags.own)]])
        is_outlier = (np.abs(values - self.typical[0]) > self.outlier_distance).any(axis=1)
        return np.where(is_outlier, np.nan, errors)


def _is_cheap(X: Floats) -> bool:
    """Whether every path can afford the smoother: beyond two columns it meets every row."""
    return X.shape[1] <= 2 or X.size <= _MOST_CHEAP_NUMBERS


def _at_least_one_column(rows: Floats) -> Floats:
    """With no lags at all, an estimator is given a constant."""
    return rows if rows.shape[1] else np.zeros((len(rows), 1))
