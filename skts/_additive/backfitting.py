"""Backfitting: smooth each column's partial residuals in turn, until nothing changes.

The predictor is a line in all columns plus one *curve* for each, which is that
component's nonlinear part. The line is fitted
jointly, so nearly collinear lags cannot trade a slope back and forth, and the curves
fade where rows run out. Under a link the residuals are those of local scoring.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._bandwidth import Choice, choose, refine, unless_linear
from .._bandwidth.caution import drift, is_trending
from .._smoothing import Line, Sample
from .._typing import Floats
from .._validation import is_auto
from .blocked import FEWEST_ROWS, choose_on_blocks
from .effects import best_weight, level_means
from .links import Link

MOST_SWEEPS = 100
# Converged: a sweep moves no part by more than this share of the residuals' spread.
TOLERANCE = 1e-4
_MEMORY = 6
_MOST_RETREATS = 20


class Smoothing(NamedTuple):
    """How to smooth each column that is not redundant; a shrinkage of None is to be chosen."""

    rules: list[str | Floats]
    shrinkages: list[float | None]
    scale: float
    level_weights: Floats | None = None  # of the categorical columns


class Backfit:
    """The state of a backfit. Lists and first axes run over the columns that are not redundant."""

    def __init__(
        self,
        sample: Sample,
        link: Link,
        curves: Floats,
        offset: Floats | None = None,
        ridge: float = 0.0,
    ) -> None:
        """An ``offset`` is a part of the predictor that is fitted already: the interactions."""
        self.sample = sample
        self.link = link
        self.ridge = ridge  # of the line
        self.curves = curves
        self.offset = 0.0 if offset is None else offset
        self.y = sample.y[0]
        self.n_sweeps = 0
        self.drifts = drift(sample) > 0
        self.trends = is_trending(sample)
        self.stride = link.stride(self.y)
        is_table = bool(sample.gap) or offset is not None
        self.holds_out_blocks = is_table and len(self.y) >= FEWEST_ROWS
        self.weights = sample.weights
        self.columns = [self._column(j) for j in sample.line.columns]
        self.bandwidths = np.ones(len(curves))
        self.shrinkages = np.ones(len(curves))
        places = np.empty(0, np.intp) if sample.levels is None else sample.levels.columns
        self.codes = sample.X[:, places].T.astype(np.intp)
        self.effects = np.zeros(self.codes.shape)
        self.level_weights = np.ones(len(places))
        start = curves.sum(axis=0) + self.offset
        self.linear: Floats = np.full(
            len(self.y), link.intercept(self.y, start, sample.trimmed_weights)
        )
        self.fit_line()

    def _column(self, j: int) -> Sample:
        sample = self.sample
        return Sample.build(
            sample.X[:, [j]],
            sample.y,
            self.weights,
            sample.kernel,
            degree=sample.degree,
            gap=sample.gap,
        )

    @property
    def predictor(self) -> Floats:
        return self.linear + self.curves.sum(axis=0) + self.effects.sum(axis=0) + self.offset

    def reweight(self) -> None:
        """Under Poisson's weights, follow the fitted mean."""
        if self.link.is_poisson:
            self.weights = self.sample.trimmed_weights * self.link.weights(self.predictor)
            self.weights /= self.weights.mean()

    def fit_line(self) -> None:
        self.reweight()
        X = self.sample.numeric
        target = self.linear + self.link.residuals(self.y, self.predictor)
        step = Line.fit(X, target[None], self.weights, ridge=self.ridge)(X)[0] - self.linear
        self.linear = self.linear + step / max(np.abs(step).max() / self.stride, 1.0)

    def fit_effects(self, smoothing: Smoothing | None) -> None:
        for k, codes in enumerate(self.codes):
            self.reweight()
            weights = self.sample.trimmed_weights if self.weights is None else self.weights
            partial = self.effects[k] + self.link.residuals(self.y, self.predictor)
            if smoothing is not None:
                given = smoothing.level_weights
                self.level_weights[k] = (
                    best_weight(codes, partial, weights) if given is None else given[k]
                )
            step = (
                level_means(codes, partial, weights, self.level_weights[k])[codes] - self.effects[k]
            )
            self.effects[k] += step / max(np.abs(step).max() / self.stride, 1.0)
        if len(self.codes):
            self.fit_line()

    def partial(self, k: int) -> Sample:
        residuals = self.link.residuals(self.y, self.predictor)
        column = self.columns[k]
        if self.link.is_poisson:
            self.reweight()
            column = replace(column, weights=self.weights)
        return column.with_responses((self.curves[k] + residuals)[None])

    def update(self, k: int, partial: Sample) -> None:
        smoother = partial.smoother(self.bandwidths[[k]])
        shrinkage = self.shrinkages[k]
        for _ in range(_MOST_RETREATS):
            fit = smoother.predict(
                partial.residuals, partial.X, partial.degree, shrinkage=shrinkage
            )
            curve = fit.values[0]
            excess = np.abs(curve - self.curves[k]).max() / self.stride
            if excess <= 1:
                break
            # Too long a step for first order: go only part of the way.
            step = (partial.y - self.curves[k]) / (1.5 * excess)
            partial = partial.with_responses(self.curves[k] + step)
        self.columns[k] = partial
        self.curves[k] = curve

    def sweep(self, smoothing: Smoothing | None = None, chosen_on: int | None = None) -> float:
        """Update every part, and return the largest change, relative to the residuals.

        Each column first chooses its ``smoothing``, if that is given, or else refines
        a bandwidth ``chosen_on`` fewer rows, if that is.
        """
        before = self.state
        self.n_sweeps += 1
        self.fit_effects(smoothing)
        for k in range(len(self.columns)):
            partial = self.partial(k)
            if smoothing is not None:
                choice = self._choose(
                    partial, smoothing.rules[k], smoothing.shrinkages[k], smoothing.scale
                )
                self.bandwidths[k] = choice.bandwidth[0]
                self.shrinkages[k] = choice.shrinkage
            elif chosen_on is not None and not partial.is_explained:
                refined = refine(partial, self.bandwidths[[k]], self.shrinkages[k], chosen_on)
                self.bandwidths[k] = refined[0]
            self.update(k, partial)
        self.fit_line()
        spread = min(self.link.residuals(self.y, self.predictor).std(), self.stride)
        spread = max(spread, 1e-8 * np.abs(self.linear).max(), 1e-300)
        return float(np.sqrt(((self.state - before) ** 2).mean(axis=1)).max() / spread)

    def _choose(
        self, partial: Sample, rule: str | Floats, shrinkage: float | None, scale: float
    ) -> Choice:
        if is_auto(rule) and self.holds_out_blocks and not partial.is_explained:
            return choose_on_blocks(partial, shrinkage, scale)
        choice = choose(partial, rule, shrinkage, scale=scale)
        if is_auto(rule):
            return unless_linear(partial, choice, shrinkage, scale, self.drifts, self.trends)
        return choice

    @property
    def state(self) -> Floats:
        return np.vstack([self.linear, self.curves, self.effects])

    def converge(self, tolerance: float) -> bool:
        """Sweep to a fixed point, with Anderson's extrapolation from the last few sweeps."""
        results: list[Floats] = []
        changes: list[Floats] = []
        while self.n_sweeps < MOST_SWEEPS:
            before = self.state
            if self.sweep() < tolerance:
                return True
            if self.n_sweeps == MOST_SWEEPS:
                break
            results = [*results[-_MEMORY:], self.state]
            changes = [*changes[-_MEMORY:], (results[-1] - before).ravel()]
            products = np.array([[a @ b for a in changes] for b in changes])
            products += 1e-10 * products[-1, -1] * np.eye(len(products))
            shares = np.linalg.solve(products, np.ones(len(products)))
            state = np.tensordot(shares / shares.sum(), results, axes=1)
            if np.abs(state - results[-1]).max() < self.stride:
                self.linear = state[0]
                self.curves, self.effects = np.split(state[1:], [len(self.curves)])
        return False
