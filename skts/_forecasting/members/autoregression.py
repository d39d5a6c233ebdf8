"""A fitted autoregression, standing at some point of its series.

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
from ..._typing import Floats, Indices, Mask
from ..adjustments.effects import Lags
from ..chain import Settings
from ..noise.model import PathErrors
from .mean import affordable_rows, fit_one_step, is_default

_MOST_CHEAP_NUMBERS, _FEW_PATHS = 6000, 12  # study: `hourly_load`


class Fitted(NamedTuple):
    """Each pair is before the first step, and after the last."""

    models: tuple["Autoregression", "Autoregression"]
    volatilities: tuple[Volatility, Volatility]
    errors: Floats  # held out, for each step; NaN where it was not fitted
    standardised: Floats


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
    typical: Floats  # of each column; stands in where there is no past to forecast from
    outlier_distance: float  # a value this far from typical is kept out of the volatility
    recent: Floats  # the last steps of the grid, with nothing missing

    @classmethod
    def fit(cls, grid: Floats, target_lags: Indices, settings: Settings, is_member: bool) -> Fitted:
        """With its volatility. A member of an average is spared the costliest kind."""
        estimator = settings.estimator
        volatility = settings.volatility
        seed = settings.seed
        lags = settings.exog._replace(own=target_lags)
        schema = settings.schema_of(lags)
        rows = lags.table(grid)
        times = np.flatnonzero(~np.isnan(rows).any(axis=1) & ~np.isnan(grid[:, 0]))
        if len(times) < 2:
            raise ValueError(
                f"The series, of length {len(grid)}, gives under two complete rows with "
                f"lags {lags.own.tolist()}. Use fewer lags, or a longer series with fewer gaps."
            )
        if is_default(estimator):
            times = times[-affordable_rows(rows) :]
            schema = Schema()
        X = rows[times]
        y = grid[times, 0]
        schema = schema if X.size else Schema()
        X = _at_least_one_column(X)
        guard = Guard.fit(X, y, lags.own)
        mean, residuals = fit_one_step(estimator, schema.table(X), y, seed)
        kind = volatility if isinstance(volatility, str) else seeded_clone(volatility, seed)
        is_affordable = _is_cheap(X) if is_member else len(X) <= affordable_rows(X)
        noise = fit_noise(kind, mean, residuals, guard, schema, bool(rows.size) and is_affordable)

        typical = np.nanmedian(grid, axis=0)
        ordinary = np.delete(y, outlying_rows(y[None], OUTLIER_GAP))
        distance = OUTLIER_GAP * float(np.abs(ordinary - typical[0]).max()) or np.inf
        # The state is reached as `follow` reaches it, from as far back as the volatility remembers.
        start = times[-noise.volatility.span :][0]
        past = grid[start - lags.depth : start] if start >= lags.depth else grid[:0]
        past = np.vstack([np.full((lags.depth - len(past), grid.shape[1]), np.nan), past])
        past = np.where(np.isnan(past), typical, past)
        model = cls(mean, schema, lags, guard, X, y, times, typical, distance, past)
        held_out = np.full(len(grid), np.nan)
        held_out[times] = residuals.errors
        rows, is_ordinary, end = model.follow(grid[start:])
        errors = held_out[start:].copy()
        if noise.volatility.span > 1 and (is_open := np.isnan(errors) & is_ordinary).any():
            errors[is_open] = grid[start:, 0][is_open] - model.mean(rows[is_open])
        volatilities = (
            noise.volatility,
            noise.volatility.after(np.where(is_ordinary, errors, np.nan)),
        )
        first = replace(model, recent=np.tile(typical, (lags.depth, 1)))
        return Fitted((first, end), volatilities, held_out, noise.standardised)

    def follow(self, added: Floats) -> tuple[Floats, Mask, "Autoregression"]:
        """Each step's row; whether it is seen and free of outliers; and the model after them."""
        grid, rows = self._continued(added)
        values = np.column_stack([added[:, 0], rows[:, : len(self.lags.own)]])
        is_ordinary = (np.abs(values - self.typical[0]) <= self.outlier_distance).all(axis=1)
        return rows, is_ordinary, replace(self, recent=grid[-self.lags.depth :].copy())

    def mean(self, rows: Floats) -> Floats:
        return checked_prediction(
            self.estimator, self.schema.table(_at_least_one_column(rows)).source
        )

    def future_rows(self, exog: Floats) -> Floats:
        """The exogenous part of the row at each step ahead, from their (steps, columns) values."""
        return self.lags.of_exog(np.vstack([self.recent[:, 1:], exog]))[-len(exog) :]

    def paths(self, future: Floats, errors: PathErrors, is_exact: bool) -> tuple[Floats, float]:
        """Values, (paths, steps), from `future_rows`; and the mean of the first step."""
        guarded = self.guard.mean(self.mean)
        is_costly = not is_exact and not _is_cheap(self.X)
        first: list[float] = []

        def mean(rows: Floats) -> Floats:
            if not first:  # the first row is observed, not simulated: it is the same on every path
                first.append(self.mean(rows[:1]).item())
                return np.repeat(first, len(rows))
            if is_costly:  # the line on every path, and the curvature at a few
                linear = rows @ self.guard.slopes
                return linear + np.mean(guarded(rows[:_FEW_PATHS]) - linear[:_FEW_PATHS])
            return guarded(rows)

        history = np.tile(self.recent[::-1, 0], (errors.shocks.shape[1], 1))
        future = future if len(self.lags.own) else _at_least_one_column(future)
        values = list(simulate(mean, errors, self.lags.own, history, errors.shocks, future))
        return np.array(values).T, first[0]

    def by_stages(self, future: Floats, strategy: str, with_errors: bool) -> tuple[Floats, Floats]:
        """A regression for each step: its forecast and, if asked, its root mean squared error."""
        row = self.schema.table(
            _at_least_one_column(np.append(self.recent[-self.lags.own, 0], future[0])[None])
        )
        X = self.schema.table(self.X)
        following = following_rows(self.times)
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
        grid = np.vstack([self.recent, added])
        depth = self.lags.depth
        mean = self.guard.mean(self.mean)
        for t in np.flatnonzero(np.isnan(grid).any(axis=1)):
            grid[t, 1:] = np.where(np.isnan(grid[t, 1:]), grid[t - 1, 1:], grid[t, 1:])
            if np.isnan(grid[t, 0]):
                grid[t, 0] = mean(
                    _at_least_one_column(self.lags.table(grid[t - depth : t + 1])[-1:])
                ).item()
        return grid, _at_least_one_column(self.lags.table(grid)[depth:])


def _is_cheap(X: Floats) -> bool:
    """Whether every path can afford the smoother: beyond two columns it meets every row."""
    return X.shape[1] <= 2 or X.size <= _MOST_CHEAP_NUMBERS


def _at_least_one_column(rows: Floats) -> Floats:
    """With no lags at all, an estimator is given a constant."""
    return rows if rows.shape[1] else np.zeros((len(rows), 1))
