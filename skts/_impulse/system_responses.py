"""Responses of several series to a shock in one: by simulation, or by local projection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from sklearn.base import clone

from .._dynamics.paths import even_draws, joint_ranks
from .._dynamics.stages import later_rows
from .._typing import Floats
from .layout import Layout
from .system import Mean, System

_CHUNK_SIZE = 8192  # paths at a time, so that a step's arrays stay in the cache
_ranks = lru_cache(maxsize=2)(joint_ranks)  # every resample asks for the same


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
    impulse: int
    is_ordered: bool  # Cholesky's identification, and not the generalised one
    exog: Floats | None  # (horizon - 1, columns); None holds each history's own

    def responses(self, X: Floats, shocks: Floats) -> Floats:
        """(histories, shocks, horizon, series), for ``shocks`` of shape (histories, shocks)."""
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
        if self.method == "direct":
            plan = self.system.projection_plan(self.kernel)
            means = (Mean.fit(self.X[rows], self.Y[ends], plan) for rows, ends in self._pairs())
            return np.stack([mean(X.T).T for mean in means], axis=1)
        return self._simulated(X, np.zeros((len(X), self.Y.shape[1])), np.empty((len(X), 0)))[:, 0]

    def observed_shocks(self, X: Floats, Y: Floats) -> Floats:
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
        plan = self.system.flexible_plan(self.X, self.kernel, state)
        tables = (np.transpose(table, (2, 0, 1)).copy() for table in (all_rows, all_values))
        for X, Y in zip(*tables, strict=True):
            yield replace(self, system=System.fit(X, Y, plan), X=X, Y=Y)

    def undersmoothed(self, state: int | None) -> "SystemResponder":
        """The rows themselves, fitted as each of the `refits` is."""
        plan = self.system.flexible_plan(self.X, self.kernel, state)
        return replace(self, system=System.fit(self.X, self.Y, plan))

    def _unit(self, roots: Floats, directions: Floats) -> Floats:
        """A shock of one standard deviation after each history, in the units of the shocks."""
        impacts = np.sum(roots[:, self.impulse] * directions, axis=1)
        return np.maximum(impacts, 1e-300) if self.in_values else np.ones(len(roots))

    def _directions(self, roots: Floats) -> Floats:
        """The unit vector among the uncorrelated shocks that is the impulse's own."""
        before = roots[:, : self.impulse + 1] if self.is_ordered else roots[:, [self.impulse]]
        basis, triangle = np.linalg.qr(before.mT)  # Gram-Schmidt on S is Cholesky on S S'
        return basis[:, :, -1] * np.where(triangle[:, -1, -1:] < 0, -1.0, 1.0)

    def _simulated(self, X: Floats, directions: Floats, shocks: Floats) -> Floats:
        """Means, (histories, 1 + shocks, horizon, series): first with no shock fixed."""
        draws = self._draws
        size = max(_CHUNK_SIZE // self.n_paths // (shocks.shape[1] + 1), 1)
        means = []
        for chunk in (slice(start, start + size) for start in range(0, len(X), size)):
            # To fix a shock, move each first draw along its direction until it has that size.
            changes = shocks[chunk, :, None] - (directions[chunk] @ draws[0])[:, None]
            changes = np.concatenate([np.zeros((len(changes), 1, self.n_paths)), changes], axis=1)
            first = draws[0][:, None, None] + directions[chunk].T[:, :, None, None] * changes
            rows = X[chunk].T.repeat(changes[0].size, axis=1)
            steps = []
            for k, later in enumerate(draws):
                current = np.tile(later, changes.size // self.n_paths) if k else first
                values = self._step(rows, current.reshape(len(later), -1))
                steps.append(values.reshape(first.shape).mean(axis=3))
                if k + 1 < self.horizon:
                    exog = None if self.exog is None else self.exog[k]
                    rows = self.layout.after(rows, values, exog)
            means.append(np.transpose(steps, (2, 3, 0, 1)))
        return np.concatenate(means)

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
