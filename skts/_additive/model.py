"""A fitted additive model: its terms, its predictor, and its errors on rows that are held out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from .._bandwidth import folds
from .._smoothing import Sample
from .._typing import Floats, Indices
from .components import Components
from .effects import level_means
from .interactions import Surface
from .links import Link

_N_FOLDS = 8  # a saved model learns its intervals on first use, so this must not change
_ROWS_PER_COLUMN = 6


@dataclass(frozen=True)
class Model:
    """Its rows and queries are compressed already, if the link asks for that."""

    link: Link
    intercept: float
    components: Components
    centre: Floats  # of the components' lines
    offsets: Floats  # which make each component average zero
    surfaces: list[Surface]
    held_out_shifts: Floats | None  # how the predictor moves without each row's fold, if known

    def main_effects(self, Z: Floats) -> Floats:
        return self.components(Z, self.centre) - self.offsets

    def interactions(self, Z: Floats) -> Floats:
        return np.reshape([surface(Z) for surface in self.surfaces], (-1, len(Z))).T

    def predictor(self, Z: Floats) -> Floats:
        return self.intercept + self.main_effects(Z).sum(axis=1) + self.interactions(Z).sum(axis=1)

    def mean(self, Z: Floats) -> Floats:
        return self.link.mean(self.predictor(Z))

    def errors(self, sample: Sample) -> Floats:
        """Of each row that was fitted, without its fold."""
        if sample.is_saturated:
            return sample.line_errors()[0]
        predictor = self.predictor(sample.X)
        shifts = (
            self._shifts(sample, predictor)
            if self.held_out_shifts is None
            else self.held_out_shifts
        )
        stride = self.link.stride(sample.y[0])
        errors = sample.y[0] - self.link.mean(predictor + shifts.clip(-stride, stride))
        if len(errors) < _ROWS_PER_COLUMN * len(sample.line.columns):
            # The curves can then follow every row together, which no refit of one alone shows.
            errors *= max(sample.line_errors().std() / (errors.std() + 1e-300), 1.0)
        return errors

    def _shifts(self, sample: Sample, predictor: Floats) -> Floats:
        """To first order: the line and each curve are refitted alone, and the changes added up."""
        X = sample.X
        weights = sample.trimmed_weights * self.link.weights(predictor)
        residuals = self.link.residuals(sample.y[0], predictor)[None]
        linear = replace(sample, weights=weights / weights.mean()).with_responses(residuals)
        curves = self.components.curves
        shifts = -linear.prior(X)[0] - sum(curve.local(X[:, j]) for j, curve in curves.items())
        for rest, held in folds(np.arange(len(X)), sample.gap, _N_FOLDS):
            shifts[held] += linear.subset(rest).with_responses(residuals[:, rest]).prior(X[held])[0]
            for j, curve in curves.items():
                # Less its own line, or every curve would repeat the line's shift.
                part = curve.sample.subset(rest).with_responses(curve.sample.y[:, rest])
                shifts[held] += replace(curve, sample=part).local(X[held, j])
            shifts[held] += self._effect_shifts(X, residuals[0], weights, rest)[held]
        return shifts

    def _effect_shifts(
        self, X: Floats, residuals: Floats, weights: Floats, rows: Indices
    ) -> Floats:
        """How the categories' effects move if they are fitted to some rows alone."""
        fit = self.components
        shifts = np.zeros(len(X))
        for k, (j, effects) in enumerate(fit.effects.items()):
            assert fit.level_weights is not None
            codes = X[:, j].astype(np.intp)
            used = weights * np.bincount(rows, minlength=len(X))
            refitted = level_means(codes, effects[codes] + residuals, used, fit.level_weights[k])
            shifts += refitted[codes] - effects[codes] + np.average(effects[codes], weights=weights)
        return shifts

    def effect_margins(self, sample: Sample, j: int, level: float) -> Floats:
        """For each level of a column, and last for a new one, which could be like any other."""
        X = sample.X
        residuals = self.link.residuals(sample.y[0], self.predictor(X))
        codes = X[:, j].astype(np.intp)
        effects = self.components.effects[j]
        counts = np.bincount(codes, minlength=len(effects))
        pooled = np.mean(residuals**2)
        noise = (np.bincount(codes, residuals**2, len(effects)) + 2 * pooled) / (counts + 1)
        variances = noise / np.maximum(counts, 1) * (1 - counts / len(codes))
        variances[counts == 0] = effects[:-1].var() + pooled / len(codes)
        return stats.t.ppf((1 + level) / 2, counts + 3) * np.sqrt(variances)
