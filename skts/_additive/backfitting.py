"""Backfitting: smooth each column's partial residuals in turn, until nothing changes.

The predictor is a line in all columns plus one *curve* for each, which is that
component's nonlinear part. The line is fitted
jointly, so nearly collinear lags cannot trade a slope back and forth, and the curves
fade where rows run out. Under a link the residuals are those of local scoring.
"""

from typing import NamedTuple

import numpy as np

from .._bandwidth import choose, refine, unless_linear
from .._bandwidth.caution import drift, is_trending
from .._smoothing import Line, Sample
from .._typing import Floats
from .._validation import is_auto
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

    def __init__(self, sample: Sample, link: Link, curves: Floats) -> None:
        self.sample, self.link, self.curves = sample, link, curves
        self.y, self.n_sweeps = sample.y[0], 0
        self.drifts, self.trends = drift(sample) > 0, is_trending(sample)
        self.stride = link.stride(self.y)
        self.columns = [
            Sample.build(
                sample.X[:, [j]],
                sample.y,
                sample.weights,
                sample.kernel,
                degree=sample.degree,
                gap=sample.gap,
            )
            for j in sample.line.columns
        ]
        self.bandwidths, self.shrinkages = np.ones(len(curves)), np.ones(len(curves))
        places = np.empty(0, np.intp) if sample.levels is None else sample.levels.columns
        self.codes = sample.X[:, places].T.astype(np.intp)
        self.effects, self.level_weights = np.zeros(self.codes.shape), np.ones(len(places))
        intercept = link.intercept(self.y, curves.sum(axis=0), sample.trimmed_weights)
        self.linear: Floats = np.full(len(self.y), intercept)
        self.fit_line()

    @property
    def predictor(self) -> Floats:
        return self.linear + self.curves.sum(axis=0) + self.effects.sum(axis=0)

    def fit_line(self) -> None:
        X, weights = self.sample.numeric, self.sample.weights
        step = Line.fit(X, self.link.residuals(self.y, self.predictor)[None], weights)(X)[0]
        self.linear = self.linear + step / max(np.abs(step).max() / self.stride, 1.0)

    def fit_effects(self, smoothing: Smoothing | None) -> None:
        weights = self.sample.trimmed_weights
        for k, codes in enumerate(self.codes):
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
        return self.columns[k].with_responses((self.curves[k] + residuals)[None])

    def update(self, k: int, partial: Sample) -> None:
        smoother, shrinkage = partial.smoother(self.bandwidths[[k]]), self.shrinkages[k]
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
        self.columns[k], self.curves[k] = partial, curve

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
                rule, shrinkage = smoothing.rules[k], smoothing.shrinkages[k]
                choice = choose(partial, rule, shrinkage, scale=smoothing.scale)
                if is_auto(rule):
                    choice = unless_linear(
                        partial, choice, shrinkage, smoothing.scale, self.drifts, self.trends
                    )
                self.bandwidths[k], self.shrinkages[k] = choice.bandwidth[0], choice.shrinkage
            elif chosen_on is not None and not partial.is_explained:
                refined = refine(partial, self.bandwidths[[k]], self.shrinkages[k], chosen_on)
                self.bandwidths[k] = refined[0]
            self.update(k, partial)
        self.fit_line()
        spread = min(self.link.residuals(self.y, self.predictor).std(), self.stride)
        spread = max(spread, 1e-8 * np.abs(self.linear).max(), 1e-300)
        return float(np.sqrt(((self.state - before) ** 2).mean(axis=1)).max() / spread)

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
