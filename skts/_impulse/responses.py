"""Generalised impulse responses from a fitted mean and volatility."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from .._composition import Wrapped
from .._dynamics.paths import Function, Guard, Memoryless, balanced_shocks, simulate, tabulated
from .._dynamics.stages import stage_fits, successors
from .._series.lags import make_lagged
from .._smoothing import KERNELS, Sample
from .._tables import Table
from .._typing import Floats, Indices
from .._variance import ResidualVarianceEstimator

_CHUNK_SIZE = 50_000
# A response compounds the mean's slopes, so it suffers more from oversmoothing than a
# one-step forecast does. Studies: `tschernig_yang`, `response_linear`.
SHRINKAGE, QUADRATIC_WIDENING = 0.01, 1.4
# A refit for the bands has a share of the bandwidth, and at most a share of the usual one. The
# cautious fit is taken only where no curve shows, so it has less bias to cover.
# Study: `response_coverage`.
_REFIT_SHARE, _WIDEST_REFIT = 0.5, 0.75
_CAUTIOUS_SHRINKAGE, _CAUTIOUS_REFIT_SHARE = 3.0, 0.75


@dataclass(frozen=True)
class Responder:
    """One fit of the rows, and the responses that it implies."""

    model: ResidualVarianceEstimator
    X: Floats
    y: Floats
    method: str
    horizon: int
    n_paths: int
    seed: int
    in_values: bool = False  # shocks are in the units of the series, not in standard deviations

    @property
    def lags(self) -> Indices:
        return np.arange(1, self.X.shape[1] + 1)

    @cached_property
    def guard(self) -> Guard:
        return Guard.fit(self.X, self.y, self.lags)

    @cached_property
    def dynamics(self) -> tuple[Function, Memoryless]:
        model = self.model
        guard = self.guard
        unit = KERNELS[model.mean_estimator_.kernel].std
        mean_scale = unit * model.mean_bandwidth_
        std_scale = unit * model.bandwidth_ / 2
        mean = tabulated(model.predict_mean, *guard.box, mean_scale, order=3)
        std = tabulated(model.predict_std, guard.low, guard.high, std_scale, order=1)
        return guard.mean(mean), Memoryless(guard.std(std))

    def stages(self, bandwidth: Floats | None = None) -> list[Any]:
        """The prediction functions f₁, f₂, …, by (10) or (24), all at one bandwidth."""
        first = self.model.mean_estimator_
        template = Wrapped.of(first).fixed()
        if bandwidth is not None:
            first = clone(template.set_params(bandwidth=bandwidth)).fit(self.X, self.y)

        def fit(rows: Indices, targets: Floats, step: int) -> Any:
            return clone(template).fit(self.X[rows], targets)

        following = successors(self.X, self.y)
        return list(
            stage_fits(
                first, fit, Table(self.X, self.X), self.y, following, self.horizon, self.method
            )
        )

    def shocked(self, X: Floats, shocks: Floats) -> Floats:
        """The next histories, (histories, shocks, lags), after ``shocks``, (histories, shocks)."""
        values = self.model.predict_mean(X)[:, None] + self.model.predict_std(X)[:, None] * shocks
        return np.dstack([values, np.repeat(X[:, None, :-1], shocks.shape[1], axis=1)])

    def path(self, X: Floats, stages: list[Any] | None = None) -> Floats:
        if self.method != "simulation":
            return np.column_stack([stage.predict(X) for stage in stages or self.stages()])
        first = self._shocks[0]
        step = max(_CHUNK_SIZE // len(first), 1)
        later = []
        for chunk in np.split(X, range(step, len(X), step)):
            starts = self.shocked(chunk, np.tile(first, (len(chunk), 1)))
            later.append(self._continued(starts.reshape(-1, X.shape[1])))
        return np.column_stack([self.model.predict_mean(X), np.vstack(later)])

    def responses(self, X: Floats, shocks: Floats, bandwidth: Floats | None = None) -> Floats:
        """Equation (8), (histories, shocks, horizon): the shocked forecast less the plain one."""
        shocks = shocks / self._unit(X)[:, None]
        states = self.shocked(X, shocks).reshape(-1, X.shape[1])
        if self.method == "simulation":
            stages = None
            step = max(_CHUNK_SIZE // self.n_paths, 1)
            chunks = np.split(states, range(step, len(states), step))
            later = np.vstack([self._continued(chunk.repeat(self.n_paths, 0)) for chunk in chunks])
        else:
            stages = self.stages(bandwidth)
            later = np.reshape([f.predict(states) for f in stages[:-1]], (-1, len(states))).T
        later = later.reshape(*shocks.shape, self.horizon - 1) - self.path(X, stages)[:, None, 1:]
        return np.dstack([self.model.predict_std(X)[:, None] * shocks, later])

    @cached_property
    def _shocks(self) -> Floats:
        """Common to all histories, and to the shocked and the plain paths."""
        residuals = self.model.standardized_residuals_
        return balanced_shocks(residuals, self.horizon, self.n_paths, self.seed)

    def _continued(self, states: Floats) -> Floats:
        """Mean of steps 2 on, over each run of ``n_paths`` states."""
        steps = simulate(*self.dynamics, self.lags, states, self._shocks[1:])
        means = [values.reshape(-1, self.n_paths).mean(axis=1) for values in steps]
        return np.reshape(means, (-1, len(states) // self.n_paths)).T

    def observed_shocks(self, X: Floats, Y: Floats) -> Floats:
        return (Y[:, 0] - self.model.predict_mean(X)) / self.model.predict_std(X) * self._unit(X)

    def _unit(self, X: Floats) -> Floats:
        """A shock of one standard deviation after each history, in the units of the shocks."""
        return self.model.predict_std(X) if self.in_values else np.ones(len(X))

    def refits(
        self, rng: np.random.Generator, size: int, state: int | None
    ) -> Iterator["Responder"]:
        """Regenerate whole series from this fit, and refit each with less smoothing."""
        residuals = self.model.standardized_residuals_
        residuals = (residuals - residuals.mean()) / (residuals.std() or 1.0)
        starts = np.tile(self.X[0], (size, 1))
        shocks = rng.choice(residuals, (len(self.X), size))
        steps = simulate(*self.dynamics, self.lags, starts, shocks)
        template = self._template()
        for series in np.hstack([starts[:, ::-1], np.array(list(steps)).T]):
            X, y = make_lagged(series, len(self.lags))
            yield replace(self, model=clone(template).fit(X, y), X=X, y=y)

    def undersmoothed(self, state: int | None) -> "Responder":
        """The rows themselves, fitted as each of the `refits` is."""
        return replace(self, model=self._template().fit(self.X, self.y))

    def _template(self) -> ResidualVarianceEstimator:
        fitted = self.model
        template = Wrapped.of(fitted).fixed()
        if fitted.mean_estimator_.shrinkage_ >= _CAUTIOUS_SHRINKAGE:
            return template.set_params(mean_estimator__bandwidth_scale=_CAUTIOUS_REFIT_SHARE)
        sample = Wrapped.of(fitted.mean_estimator_).smoother().sample
        usual = usual_bandwidth(self.y.std() or 1.0, len(self.X), sample)
        width = fitted.mean_bandwidth_ / (QUADRATIC_WIDENING if sample.degree == 2 else 1)
        return template.set_params(
            mean_estimator__bandwidth=np.minimum(_REFIT_SHARE * width, _WIDEST_REFIT * usual),
            mean_estimator__degree=1,
            mean_estimator__shrinkage=SHRINKAGE / 2,
            bandwidth=np.minimum(fitted.bandwidth_, 2 * usual),
            shrinkage=1.0,
        )


def usual_bandwidth(spread: Any, n_rows: int, sample: Sample) -> Any:
    """The spread times n^(-1/(m + 4)), for the m columns that are smoothed over."""
    return spread * n_rows ** (-1 / (max(len(sample.line.columns), 1) + 4)) / sample.kernel.std
