"""A fitted forecast, as a chain of small parts, standing at some point of its series."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._dynamics.paths import even_draws, joint_ranks
from .._dynamics.volatility import Volatility
from .._series.calendar import Calendar, Steps
from .._storage import record
from .._typing import Floats, Indices
from .adjustments.breaks import Breaks
from .adjustments.effects import Regression
from .adjustments.scale import Scale
from .adjustments.seasons import Season
from .members.filters import Filters
from .members.kernel import KernelMember
from .noise.shocks import Shocks


@record("average")
@dataclass(frozen=True)
class Average:
    """The linear members, and how they share the forecast with the kernel autoregression."""

    filters: Filters
    families: Indices
    weights: Floats  # they leave the rest to the kernel autoregression
    scales: Floats  # each one's noise, over the noise that the volatility describes
    kernel_scale: float
    drift_variance: float  # of an estimated constant, per unit of noise
    freedom: float  # behind the estimate of the noise

    def drift_error(self, steps: int) -> Floats:
        """The variance that the constants' error adds at each step, per unit of noise."""
        carried = np.cumsum(self.filters.responses(steps), axis=1)
        return self.drift_variance * (self.weights * self.scales**2) @ carried**2


class Parts(NamedTuple):
    """For each step, on the model's scale: the one-step forecast, and what it is made of."""

    mean: Floats
    variance: Floats
    low: Any  # the lower bound in force
    season: Floats


@record("forecast")
@dataclass(frozen=True)
class Model:
    """With no ``average``, it is a plain autoregression; with no ``kernel``, a ``volatility``."""

    scale: Scale
    seasons: list[Season]
    shocks: Shocks
    kernel: KernelMember | None = None
    average: Average | None = None
    volatility: Volatility | None = None
    breaks: Breaks | None = None
    regression: Regression | None = None
    zero_share: float = 0.0  # of an intermittent series

    def season_at(self, calendar: Calendar, steps: Steps) -> Floats:
        return sum((s.at(calendar, steps) for s in self.seasons), np.zeros(len(steps.ticks)))

    def first_shocks(self, n_paths: int) -> Floats:
        """The values among which every step's shocks are drawn."""
        if self.average is None and self.kernel is not None:
            return even_draws(self.kernel.model.standardised, n_paths)
        return self.shocks.even(n_paths)

    def follow(
        self, grid: Floats, season: Floats, *, forecasts: bool = True
    ) -> tuple[Parts, "Model"]:
        """Pass through a grid of steps, for the ``forecasts`` or else for the model after them."""
        z, scale, low = self.scale.forward(grid[:, 0]), self.scale, np.array(self.scale.low)
        if scale.is_low_learnt and (is_below := grid[:, 0] < scale.low).any():
            low = np.where(np.cumsum(is_below) > is_below, -np.inf, low)
            scale = replace(scale, low=-np.inf)
        if self.average is not None:
            mean, variance, model = self._follow_average(
                self.average, z, grid[:, 1:], season, forecasts
            )
        else:
            assert self.kernel is not None
            inputs = np.column_stack([z - season, grid[:, 1:]])
            mean, variance = self.kernel.follow(inputs) if forecasts else (0 * z, 0 * z)
            model = self if forecasts else replace(self, kernel=self.kernel.after(inputs))
        variance = variance + sum(s.noise for s in self.seasons)
        return Parts(mean + season, variance, low, season), replace(model, scale=scale)

    def _follow_average(
        self, average: Average, z: Floats, exog: Floats, season: Floats, forecasts: bool
    ) -> tuple[Floats, Floats, "Model"]:
        assert self.breaks is not None
        effect, regression = self.regression.follow(exog) if self.regression else (0.0, None)
        cleaned, breaks = self.breaks.clean(z - season - effect)
        weights, share = average.weights, 1 - average.weights.sum()
        filtered, filters = average.filters.follow(cleaned.values, _shares(weights))
        members, kernel, volatility = filtered.forecasts, self.kernel, self.volatility
        if kernel is None:
            assert volatility is not None
            errors = cleaned.values - weights @ members
            noise = volatility.variances(exog, errors) if forecasts else 0 * z
            volatility = volatility.after(errors)
        else:
            kept = effect + season * (not kernel.is_adjusted)
            inputs = np.column_stack([filtered.values + kept, exog])
            own, noise = kernel.follow(inputs) if forecasts else (0 * z, 0 * z)
            members, weights = np.vstack([members, own - kept]), np.append(weights, share)
            kernel = kernel if forecasts else kernel.after(inputs)
        mean = weights @ members
        within = average.weights @ average.scales**2 + share * average.kernel_scale**2
        variance = (
            noise * (within + filtered.doubt) + weights @ (members - mean) ** 2 + cleaned.doubt
        )
        model = replace(self, average=replace(average, filters=filters), breaks=breaks)
        model = replace(model, kernel=kernel, volatility=volatility, regression=regression)
        return mean + effect + cleaned.level, variance, model

    def paths(
        self,
        exog: Floats,
        season: Floats,
        n_paths: int,
        seed: int,
        strategy: str,
        tails: bool = False,
    ) -> Floats:
        """Simulated values, (paths, steps), on the series' own scale.

        A plain autoregression draws its residuals as they are, unless asked for fitted ``tails``.
        """
        rng, steps = np.random.default_rng(seed), len(season)
        if tails:
            shocks = self.shocks.even(n_paths)[joint_ranks(steps, 1, n_paths, seed)[:, 0]]
        else:
            shocks = rng.permuted(np.tile(self.first_shocks(n_paths), (steps, 1)), axis=1)
        if self.average is None:
            assert self.kernel is not None
            paths: Floats = self._kernel_paths(self.kernel, exog, shocks, strategy)[0] + season
            if noise := sum(s.noise for s in self.seasons):
                paths = _widened(paths, noise)
        else:
            paths = self._average_paths(self.average, exog, season, shocks, rng, strategy)
        return paths if self.scale.is_identity else self.scale.inverse(paths)

    def _average_paths(
        self,
        average: Average,
        exog: Floats,
        season: Floats,
        shocks: Floats,
        rng: Any,
        strategy: str,
    ) -> Floats:
        """Each path follows one member, drawn by weight, with its own drift and size of noise."""
        assert self.breaks is not None
        steps, n_paths = shocks.shape
        first = np.append(np.nan, exog[0])[None]
        effect = self.regression.follow(exog)[0] if self.regression else np.zeros(steps)
        weights, centres = average.weights, average.filters.ahead(steps)
        # What is not known about a constant stays wrong by the same amount at every step.
        sizes = np.sqrt((average.freedom - 2) / rng.chisquare(average.freedom, n_paths))
        drifts = np.sqrt(average.drift_variance) * rng.standard_normal(n_paths)
        opening, shocks = shocks[0], sizes * (shocks + drifts - drifts.mean())
        if self.kernel is None:
            assert self.volatility is not None
            errors = _errors(self.volatility, shocks)
            paths: Floats = np.empty_like(errors)
        else:
            paths, errors = self._kernel_paths(self.kernel, exog, shocks, strategy)
            paths -= effect + season * (not self.kernel.is_adjusted)
            weights = np.append(weights, max(1 - weights.sum(), 0.0))
            centres = np.vstack([centres, paths.mean(axis=0)])
            paths = average.kernel_scale * (paths - centres[-1])

        edges = np.append(0, np.round(np.cumsum(weights) * n_paths)).astype(np.intp)
        n_linear = edges[len(average.weights)]
        scales = np.repeat(average.scales, np.diff(edges)[: len(average.scales)])
        paths[:n_linear] = scales[:, None] * average.filters.carried(errors[:n_linear], edges)
        paths += np.repeat(centres, np.diff(edges), axis=0)
        paths += weights @ centres - paths.mean(axis=0)

        noise = np.mean(errors[:, 0] ** 2)
        doubt = noise * average.filters.doubt(_shares(average.weights))
        paths = _widened(paths, doubt + self.breaks.doubt + sum(s.noise for s in self.seasons))
        paths += effect + season + self.breaks.level
        mean = paths.mean(axis=0)
        estimation = (
            noise * average.drift_error(steps) + weights @ (centres - weights @ centres) ** 2
        )
        paths += self.scale.unbiased(mean, np.maximum(estimation - estimation[0], 0)) - mean
        # The first step has the law that `follow` gives it, so that the two always agree.
        parts = self.follow(first, season[:1])[0]
        paths[:, 0] = parts.mean[0] + np.sqrt(parts.variance[0]) * opening
        return paths[rng.permutation(n_paths)]

    def _kernel_paths(
        self, kernel: KernelMember, exog: Floats, shocks: Floats, strategy: str
    ) -> tuple[Floats, Floats]:
        """Around the strategy's forecast; and their errors."""
        future = kernel.model.future_rows(exog)
        is_open = np.isnan(future)
        paths, errors = kernel.model.paths(
            np.where(is_open, future[0], future), shocks, self.average is not None
        )
        if strategy != "simulation":
            centre, sizes = point_forecast(kernel, exog, strategy, bool(is_open.any()))
            paths = paths - paths.mean(axis=0)
            # Unknown exog adds to the spread, as the stages show.
            if is_open.any() and sizes[0] > 0:
                stds = np.maximum(paths.std(axis=0), 1e-300)
                paths *= np.maximum(sizes / sizes[0] * stds[0] / stds, 1.0)
            paths += centre
        return kernel.as_values(paths), errors


def point_forecast(
    kernel: KernelMember, exog: Floats, strategy: str, with_errors: bool = False
) -> tuple[Floats, Floats]:
    """By a strategy other than simulation; and, if asked, each stage's root mean squared error."""
    future = kernel.model.future_rows(exog)
    if strategy == "recursive":
        return kernel.model.paths(future, np.zeros((len(future), 1)))[0][0], np.empty(0)
    return kernel.model.by_stages(future, strategy, with_errors)


def _errors(volatility: Volatility, shocks: Floats) -> Floats:
    on_paths, rows, errors = (
        volatility.on_paths(shocks.shape[1]),
        np.empty((shocks.shape[1], 0)),
        [],
    )
    for shock in shocks:
        errors.append(on_paths.std(rows) * shock)
        on_paths.observe(errors[-1])
    return np.array(errors).T


def _widened(paths: Floats, variance: float) -> Floats:
    """With so much more variance at every step."""
    if not variance:
        return paths
    mean = paths.mean(axis=0)
    return mean + (paths - mean) * np.sqrt(
        1 + variance / np.maximum(paths.var(axis=0), 1e-12 * variance)
    )


def _shares(weights: Floats) -> Floats:
    return weights / weights.sum()
