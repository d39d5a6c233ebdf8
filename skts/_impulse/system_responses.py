"""Responses of several series to a shock in one: by simulation, or by local projection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from sklearn.base import clone

from .._dynamics.degenerate import Degenerate
from .._dynamics.paths import even_draws, joint_ranks
from .._dynamics.stages import later_rows
from .._typing import Floats
from .exogenous import Exogenous
from .layout import Layout
from .system import Mean, Plan, System

_CHUNK_SIZE = 8192  # paths at a time, so that a step's arrays stay in the cache
_N_SEEDS = 64
_ranks = lru_cache(maxsize=_N_SEEDS + 1)(joint_ranks)  # the resamples ask for the same ones


@dataclass(frozen=True)
class SystemResponder:
    system: System
    X: Floats
    Y: Floats
    layout: Layout
    kernel: str
    method: str
    horizon: int
    n_paths: int
    seed: int
    in_values: bool  # shocks are in the units of their series, and not in standard deviations
    impulse: int | Exogenous | None  # None for a series that has no shock of its own
    is_ordered: bool  # Cholesky's identification, and not the generalised one
    exog: Floats | None  # (horizon - 1, columns); None holds each history's own
    degenerate: Degenerate  # the system is that of the regular series and the informative columns

    def responses(self, X: Floats, shocks: Floats) -> Floats:
        """(histories, shocks, horizon, series), for ``shocks`` of shape (histories, shocks)."""
        X = X[:, self.degenerate.is_informative]
        if self.impulse is None:
            found: Floats = np.zeros((*shocks.shape, self.horizon, self.Y.shape[1]))
        elif isinstance(self.impulse, Exogenous):
            found = self._to_column(X, shocks, self.impulse)
        else:
            found = self._to_series(X, shocks)
        return found @ self.degenerate.mixing.T

    def _to_column(self, X: Floats, shocks: Floats, impulse: Exogenous) -> Floats:
        sizes = np.pad(shocks, ((0, 0), (1, 0))) * (1.0 if self.in_values else impulse.std)
        rows = X.repeat(sizes.shape[1], axis=0)
        rows[:, impulse.column] = (impulse.usual(X)[:, None] + sizes).ravel()
        paths = self._forecasts(rows, impulse).reshape(*sizes.shape, self.horizon, -1)
        return paths[:, 1:] - paths[:, :1]

    def _to_series(self, X: Floats, shocks: Floats) -> Floats:
        roots = self.system.roots(X)
        directions = self._directions(roots)
        shocks = shocks / self._unit(roots, directions)[:, None]
        sized = shocks[:, :, None] * directions[:, None]
        if self.method == "direct":
            later = self._projected(X, sized)
        else:
            paths = self._simulated(X, directions, shocks)
            later = (paths[:, 1:] - paths[:, :1])[:, :, 1:]
        return np.concatenate([(sized @ roots.mT)[:, :, None], later], axis=2)

    def path(self, X: Floats) -> Floats:
        """Forecasts: (histories, horizon, series)."""
        degenerate = self.degenerate
        paths = self._forecasts(X[:, degenerate.is_informative]) @ degenerate.mixing.T
        first = degenerate.values(np.zeros((len(X), self.Y.shape[1])), X)
        return paths + first[:, None] + np.outer(np.arange(self.horizon), degenerate.steps)

    def _forecasts(self, X: Floats, impulse: Exogenous | None = None) -> Floats:
        if self.method == "direct":
            plan = self.system.projection_plan(self.kernel)
            means = (Mean.fit(self.X[rows], self.Y[ends], plan) for rows, ends in self._pairs())
            return np.stack([mean(X.T).T for mean in means], axis=1)
        no_shocks = np.zeros((len(X), self.Y.shape[1])), np.empty((len(X), 0))
        return self._simulated(X, *no_shocks, impulse)[:, 0]

    def observed_shocks(self, X: Floats, Y: Floats) -> Floats:
        X = X[:, self.degenerate.is_informative]
        Y = Y[:, self.degenerate.regular]
        if self.impulse is None:
            return np.zeros(len(X))
        if isinstance(impulse := self.impulse, Exogenous):
            return (X[:, impulse.column] - impulse.usual(X)) / (
                1 if self.in_values else impulse.std
            )
        roots = self.system.roots(X)
        directions = self._directions(roots)
        errors = Y - self.system.mean(X.T).T
        shocks = np.linalg.solve(roots, errors[..., None])[..., 0]
        return np.sum(shocks * directions, axis=1) * self._unit(roots, directions)

    def refits(
        self, rng: np.random.Generator, size: int, state: int | None
    ) -> Iterator["SystemResponder"]:
        """Regenerate whole series, with the exogenous columns as they were, and refit each."""
        rows = np.tile(self.X[:1].T, size)
        all_rows, all_values = [], []
        for exog in np.roll(self.X[:, self.layout.exogenous], -1, axis=0):
            values = self._step(rows, rng.choice(self.system.shocks, size).T)
            all_rows.append(rows)
            all_values.append(values)
            rows = self.layout.after(rows, values, exog)
        plan = self._plan(state)
        tables = (np.transpose(table, (2, 0, 1)).copy() for table in (all_rows, all_values))
        # Each has paths of its own, so that their spread includes the error of simulation.
        for X, Y, seed in zip(*tables, rng.integers(_N_SEEDS, size=size), strict=True):
            yield replace(self, system=System.fit(X, Y, plan), X=X, Y=Y, seed=int(seed))

    def undersmoothed(self, state: int | None) -> "SystemResponder":
        """The rows themselves, fitted as each of the `refits` is."""
        return replace(self, system=System.fit(self.X, self.Y, self._plan(state)))

    @property
    def _series(self) -> int:
        assert isinstance(self.impulse, int)
        return self.impulse

    def _plan(self, state: int | None) -> Plan:
        """``state`` counts all of X's columns."""
        kept = np.flatnonzero(self.degenerate.is_informative).tolist()
        column = kept.index(state) if state in kept else None
        return self.system.flexible_plan(self.X, self.kernel, column)

    def _unit(self, roots: Floats, directions: Floats) -> Floats:
        """A shock of one standard deviation after each history, in the units of the shocks."""
        impacts = np.sum(roots[:, self._series] * directions, axis=1)
        return np.maximum(impacts, 1e-300) if self.in_values else np.ones(len(roots))

    def _directions(self, roots: Floats) -> Floats:
        """The unit vector among the uncorrelated shocks that is the impulse's own."""
        before = roots[:, : self._series + 1] if self.is_ordered else roots[:, [self._series]]
        basis, triangle = np.linalg.qr(before.mT)  # Gram-Schmidt on S is Cholesky on S S'
        return basis[:, :, -1] * np.where(triangle[:, -1, -1:] < 0, -1.0, 1.0)

    def _simulated(
        self, X: Floats, directions: Floats, shocks: Floats, impulse: Exogenous | None = None
    ) -> Floats:
        """Means, (histories, 1 + shocks, horizon, series): first with no shock fixed.

        The value of an ``impulse`` in X lasts for one step, and passes on to its longer lags.
        """
        draws = self._draws
        size = max(_CHUNK_SIZE // self.n_paths // (shocks.shape[1] + 1), 1)
        means = []
        for chunk in (slice(start, start + size) for start in range(0, len(X), size)):
            # To fix a shock, move each first draw along its direction until it has that size.
            changes = shocks[chunk, :, None] - (directions[chunk] @ draws[0])[:, None]
            changes = np.concatenate([np.zeros((len(changes), 1, self.n_paths)), changes], axis=1)
            first = draws[0][:, None, None] + directions[chunk].T[:, :, None, None] * changes
            rows = X[chunk].T.repeat(changes[0].size, axis=1)
            start = rows
            steps = []
            for k, later in enumerate(draws):
                current = np.tile(later, changes.size // self.n_paths) if k else first
                values = self._step(rows, current.reshape(len(later), -1))
                steps.append(values.reshape(first.shape).mean(axis=3))
                if k + 1 < self.horizon:
                    exog = None if self.exog is None else self.exog[k]
                    rows = self.layout.after(rows, values, exog)
                    if impulse:
                        self._carry(impulse, start, rows, k + 1)
            means.append(np.transpose(steps, (2, 3, 0, 1)))
        return np.concatenate(means)

    def _carry(self, impulse: Exogenous, start: Floats, rows: Floats, step: int) -> None:
        """Set the shocked column and its lags. Unless a path is given, it goes on as expected."""
        by_delay = {delay: column for column, delay in impulse.delays.items()}
        for column, delay in impulse.delays.items():
            if delay - step in by_delay:
                rows[column] = start[by_delay[delay - step]]
            elif self.exog is None:
                rows[column] = impulse.usual(start.T)

    def _step(self, rows: Floats, shocks: Floats) -> Floats:
        """Well beyond the fitted rows, linear dynamics that cannot explode take over."""
        inside = np.clip(rows, *self.system.box[:, :, None])
        values = self.system.mean(inside) + self.system.errors(inside, shocks)
        return values + self._slopes @ (rows - inside)

    @cached_property
    def _slopes(self) -> Floats:
        return self.layout.without_explosion(self.system.mean.line.slopes)

    @cached_property
    def _draws(self) -> Floats:
        """(horizon, series, paths): the same even quantiles, in a new order at each step."""
        ranks = _ranks(self.horizon, self.Y.shape[1], self.n_paths, self.seed)
        values = np.array([even_draws(shocks, self.n_paths) for shocks in self.system.shocks.T])
        return np.take_along_axis(values[None], ranks, axis=2)

    def _pairs(self) -> Iterator[Any]:
        return later_rows(self.layout.successors(self.X, self.Y), self.horizon)

    def _projected(self, X: Floats, sized: Floats) -> Floats:
        """Regress each later value on the history and the first step's shocks (Jordà, 2005)."""
        plan = self.system.projection_plan(self.kernel)
        table = np.hstack([self.X, self.system.shocks])
        if plan.regressor is not None:
            widths = np.append(plan.regressor.bandwidth_, np.full(self.Y.shape[1], 1e6))
            regressor = clone(plan.regressor).set_params(bandwidth=widths, bandwidth_scale=1.0)
            plan = plan._replace(regressor=regressor)
        histories = X.repeat(sized.shape[1], axis=0)
        flat = sized.reshape(-1, sized.shape[2])
        shocked, plain = (np.hstack([histories, shocks]).T for shocks in (flat, 0 * flat))
        later = np.empty((len(flat), self.horizon, flat.shape[1]))
        for k, (rows, ends) in enumerate(self._pairs()):
            mean = Mean.fit(table[rows], self.Y[ends], plan)
            later[:, k] = (mean(shocked) - mean(plain)).T
        return later.reshape(*sized.shape[:2], *later.shape[1:])[:, :, 1:]
