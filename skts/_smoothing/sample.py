"""Local polynomials anchored to the global linear fit.

The estimate is the least-squares line plus a local fit to that line's residuals.
Without shrinkage this is exactly the textbook local polynomial, which reproduces
lines. With shrinkage, the local part fades where data are thin and the line is left.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from .._storage import record
from .._typing import Floats, Indices
from .fitting import LocalFit
from .kernels import Kernel
from .levels import Levels, LevelSmoother
from .line import Line
from .rows import outlying_rows
from .smoother import Smoother

# A local linear fit to positive responses can dip below zero; their local average cannot. Such a
# fit is never less than this share of the local average. Study: `fan_yao`.
SMOOTH_FLOOR = 0.5
LEAST_SHRINKAGE = 0.01
_CHUNK_SIZE = 32_768


class HeldOut(NamedTuple):
    """What each row's response looks like to the fit made without it."""

    errors: Floats  # (shrinkages, responses, rows)
    local: LocalFit


class Estimate(NamedTuple):
    values: Floats  # (responses, queries)
    n_undetermined: int  # queries whose local fit the rows left open


class EstimateWithVariance(NamedTuple):
    values: Floats  # (responses, queries)
    variance: Floats  # (columns of the rows' variances, queries)
    local: LocalFit


class Errors(NamedTuple):
    """Both are (responses, rows)."""

    held_out: Floats
    corrected: Floats  # shrunk to the variance of the noise


@record("sample")
@dataclass(frozen=True)
class Sample:
    """Rows to smooth, their global line, and every setting but bandwidth and shrinkage.

    Bandwidths and queries have one entry for each column of X, redundant or not.
    """

    X: Floats
    y: Floats  # (responses, rows)
    weights: Floats | None
    line: Line
    residuals: Floats  # of y from the line
    leverage_points: Indices  # rows outlying in X: smoothed, but with no say in the line
    kernel: Kernel
    degree: int = 1
    flat: bool = False  # the line is a constant
    algorithm: str = "auto"
    n_jobs: int | None = None
    levels: Levels | None = None
    gap: int = 0  # rows on either side in time that are held out with each row

    @classmethod
    def build(
        cls,
        X: Floats,
        y: Floats,
        weights: Floats | None,
        kernel: Kernel,
        *,
        degree: int = 1,
        flat: bool = False,
        algorithm: str = "auto",
        n_jobs: int | None = None,
        levels: Levels | None = None,
        gap: int = 0,
    ) -> "Sample":
        numeric = X if levels is None else levels.blanked(X)
        outlying = outlying_rows(numeric.T)
        flat = flat or degree == 0
        trimmed = _without(weights, outlying, len(X)) if len(outlying) else weights
        line = Line.fit(numeric, y, trimmed, flat)
        if len(outlying) and len(line.columns) < X.shape[1]:
            # Rows that alone vary along some axis are needed, or its slope would be arbitrary.
            whole = Line.fit(numeric, y, weights, flat)
            if len(whole.columns) > len(line.columns):
                line = whole
                outlying = outlying[:0]
        residuals = np.empty(y.shape)
        for chunk in _chunks(len(X)):
            np.subtract(y[:, chunk], line(X[chunk]), out=residuals[:, chunk])
        settings = kernel, degree, flat, algorithm, n_jobs, levels, gap
        return cls(X, y, weights, line, residuals, outlying, *settings).with_shifts()

    def with_responses(self, y: Floats) -> "Sample":
        line = Line.fit(self.numeric, y, self.trimmed_weights, self.flat)
        return replace(self, y=y, line=line, residuals=y - line(self.X)).with_shifts()

    def with_level_weights(self, weights: Floats) -> "Sample":
        assert self.levels is not None
        return replace(self, levels=replace(self.levels, weights=weights))

    def with_shifts(self) -> "Sample":
        """Give each level its own intercept, if it has shifts and the global model is a line."""
        if self.levels is None or self.levels.shifts is None:
            return self
        if self.flat:
            return replace(self, levels=replace(self.levels, shifts=None))
        weights = self.trimmed_weights
        shifts = self.levels.fit_shifts(
            self.X, self.y - self.line.intercept[:, None], weights, self.design
        )
        y = self.y - shifts @ self.levels.indicators(self.X).T
        line = Line.fit(self.numeric, y, weights)
        levels = replace(self.levels, shifts=shifts)
        return replace(self, line=line, residuals=y - line(self.X), levels=levels)

    @property
    def numeric(self) -> Floats:
        """The rows, with any categorical column constant."""
        return self.X if self.levels is None else self.levels.blanked(self.X)

    def prior(self, X: Floats) -> Floats:
        """The global model, (responses, queries): the line, and each level's shift."""
        if self.levels is None or self.levels.shifts is None:
            return self.line(X)
        return self.line(X) + self.levels.shifts @ self.levels.indicators(X).T

    def points(self, X: Floats) -> Floats:
        """Queries as the `smoother` takes them."""
        active = self.line.active(X)
        return active if self.levels is None else np.hstack([active, X[:, self.levels.columns]])

    def subset(self, rows: Indices) -> "Sample":
        """Some of the rows, with the whole sample's line, and a gap that spans as much time."""
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        return replace(
            self,
            X=self.X[rows],
            y=self.y[:, rows],
            weights=weights,
            residuals=self.residuals[:, rows],
            leverage_points=np.flatnonzero(np.isin(rows, self.leverage_points)),
            gap=math.ceil(self.gap * len(rows) / (rows[-1] - rows[0] + 1)),
        )

    @cached_property
    def trimmed_weights(self) -> Floats:
        """The weights, with none for the leverage points."""
        return _without(self.weights, self.leverage_points, len(self.X))

    @property
    def is_saturated(self) -> bool:
        """Whether the line has as many coefficients as there are rows to fit it to."""
        return len(self.line.columns) * (not self.flat) + 1 >= len(self.X)

    @cached_property
    def is_explained(self) -> bool:
        """Whether the line leaves nothing but rounding to smooth."""
        left = self.residuals**2 @ self.trimmed_weights
        whole = self.y**2 @ self.trimmed_weights
        is_exact = bool((left <= 1e-26 * whole).all())
        return is_exact or self.is_saturated or not len(self.line.columns)

    def smoother(self, bandwidth: Floats) -> Any:
        """A `Smoother`; with categories, a `LevelSmoother`."""

        def make(weights: Floats | None) -> Smoother:
            return Smoother(
                self.line.active(self.X),
                self.line.active_scale(bandwidth),
                self.kernel,
                weights=weights,
                algorithm=self.algorithm,
                n_jobs=self.n_jobs,
            )

        if self.levels is None:
            return make(self.weights)
        row_weights = 1.0 if self.weights is None else self.weights
        codes = self.X[:, self.levels.columns]
        return LevelSmoother(lambda shares: make(shares * row_weights), codes, self.levels.weights)

    def predict(self, X: Floats, bandwidth: Floats, shrinkage: float) -> Estimate:
        local = self.smoother(bandwidth).predict(
            self.residuals, self.points(X), self.degree, shrinkage=shrinkage
        )
        values = local.values
        for chunk in _chunks(len(X)):
            values[:, chunk] += self.prior(X[chunk])
        return Estimate(values, int(np.count_nonzero(local.is_undetermined)))

    def gradient(self, X: Floats, bandwidth: Floats, shrinkage: float) -> Estimate:
        """The slopes of the local fit, (responses, queries, columns); of degree 1 at least."""
        gradient = np.repeat(self.line.slopes[:, None], len(X), axis=1)
        if not len(self.line.columns):
            return Estimate(gradient, 0)
        local, is_undetermined = self.smoother(bandwidth).predict(
            self.residuals, self.points(X), max(self.degree, 1), shrinkage=shrinkage, derivatives=1
        )
        gradient[..., self.line.columns] += local[1:].transpose(1, 2, 0)
        return Estimate(gradient, int(is_undetermined.sum()))

    def local_average(self, X: Floats, bandwidth: Floats, shrinkage: float) -> Floats:
        """Nadaraya-Watson with pseudo-observations at the overall mean, so it keeps the sign."""
        shrinkage = max(shrinkage, LEAST_SHRINKAGE)
        return replace(self, degree=0).predict(X, bandwidth, shrinkage).values[0]

    def held_out(
        self, bandwidth: Floats, shrinkages: ArrayLike, variances: Floats | None = None
    ) -> HeldOut:
        """Leave each row out of both the line and the local fit.

        Exact without a gap. With one, the rows' effects on the line are added up.
        """
        local = self.smoother(bandwidth).leave_out(
            self.residuals, self.degree, shrinkages=shrinkages, gap=self.gap, variances=variances
        )
        # The local fit undoes a change in the line, except for the weight left to the prior.
        shifts = self._line_shifts
        errors = np.einsum("lti,tri->lri", local.prior_weight[:, : len(shifts)], shifts)
        errors += self.residuals
        errors -= local.coefficients[:, 0]
        if self.levels is not None and self.levels.shifts is not None:  # to first order
            errors += self.residuals * self.levels.shift_leverage(self.X, self.X)
        return HeldOut(errors, local)

    def errors(self, bandwidth: Floats, shrinkage: float) -> Errors:
        """Held-out errors, and the same shrunk to the variance of the noise.

        An error carries the noise and the fit's own variance. Dividing the latter
        out is the same as dividing a residual by the norm of its row of I - S.
        """
        if self.is_saturated:  # the line passes through every row, which proves nothing
            n_rows = len(self.X)
            of_mean = (self.y - self.line.intercept[:, None]) * n_rows / max(n_rows - 1, 1)
            return Errors(of_mean, of_mean * np.sqrt(1 - 1 / n_rows))
        errors, local = self.held_out(bandwidth, shrinkage, variances=np.ones((1, len(self.X))))
        prior_weight = self._line_weights(local, self.design)[0]
        via_line = np.einsum(
            "si,st,ti->i", prior_weight, self._influence @ self._influence.T, prior_weight
        )
        via_line /= np.maximum(1 - self._leverage, 1e-8)
        inflation = 1 + np.maximum(local.variance[0, 0], 0) + via_line
        return Errors(errors[0], errors[0] / np.sqrt(inflation))

    def line_errors(self) -> Floats:
        """The held-out errors of the global model alone, as `held_out` would give them."""
        if self.is_saturated:
            return self.errors(self.line.spread, 1.0).held_out
        errors = self.residuals + self._line_shifts[0]
        if self.levels is not None and self.levels.shifts is not None:  # to first order
            pooled = replace(self.levels, weights=np.ones(len(self.levels.columns)))
            errors += self.residuals * pooled.shift_leverage(self.X, self.X)
        return errors

    def predict_with_variance(
        self, X: Floats, bandwidth: Floats, shrinkage: float, variances: Floats
    ) -> EstimateWithVariance:
        """Values, and their variance under each of (columns, rows) ``variances``."""
        # The line's covariance with the local fit is a smooth of the line's influence.
        crossed = (self._influence[:, None] * variances).reshape(-1, len(self.X))
        local = self.smoother(bandwidth).fit(
            np.vstack([self.residuals, crossed]),
            self.points(X),
            self.degree,
            shrinkages=shrinkage,
            variances=variances,
        )
        values, covariance = np.split(local.coefficients[0, 0], [len(self.y)])
        prior_weight = self._line_weights(local, self._standardised(X))[0]
        line_covariance = (crossed @ self._influence.T).reshape(
            len(prior_weight), -1, len(prior_weight)
        )
        variance = (
            local.variance[0]
            + 2
            * np.einsum(
                "tq,tcq->cq", prior_weight, covariance.reshape(len(prior_weight), -1, len(X))
            )
            + np.einsum("sq,sct,tq->cq", prior_weight, line_covariance, prior_weight)
        )
        if self.levels is not None and self.levels.shifts is not None:
            variance += np.outer(variances.mean(axis=1), self.levels.shift_leverage(self.X, X))
        return EstimateWithVariance(self.prior(X) + values, np.maximum(variance, 0.0), local)

    def _standardised(self, X: Floats) -> Floats:
        """The line's design matrix, (terms, rows)."""
        ones = np.ones((1, len(X)))
        if self.flat:
            return ones
        return np.vstack([ones, self.line.active((X - self.line.centre) / self.line.spread).T])

    def _line_weights(self, local: LocalFit, design: Floats) -> Floats:
        """How the estimate moves with the line's coefficients: (shrinkages, terms, queries)."""
        prior_weight = local.prior_weight[:, :1] * design
        if not self.flat:
            prior_weight[:, 1:] += (
                local.prior_weight[:, 1:] / self.line.active_scale(self.line.spread)[:, None]
            )
        return prior_weight

    @cached_property
    def design(self) -> Floats:
        """The line's standardised design, (terms, rows)."""
        return self._standardised(self.X)

    @cached_property
    def _influence(self) -> Floats:
        """The line's coefficients as weights on the responses."""
        weighted = self.design * self.trimmed_weights
        return np.linalg.pinv(weighted @ self.design.T, 1e-14, hermitian=True) @ weighted

    @cached_property
    def _leverage(self) -> Floats:
        return np.einsum("ti,ti->i", self.design, self._influence)

    @cached_property
    def _line_shifts(self) -> Floats:
        """What each row and its neighbours add to the line's value there, and to its slopes.

        The shape is (terms, responses, rows).
        """
        # A row that alone decides a slope has no residual, and rounding must not be blown up.
        left = np.where(self._leverage < 1 - 1e-6, 1 - self._leverage, np.inf)
        shifts = self._influence[:, None] * self.residuals / left
        if self.gap:
            span = 2 * self.gap + 1
            shifts = uniform_filter1d(shifts, span, mode="constant") * span
        shifts[0] = np.einsum("ti,tri->ri", self.design, shifts)
        if not self.flat:
            shifts[1:] /= self.line.active_scale(self.line.spread)[:, None, None]
        return shifts


def _chunks(count: int) -> list[slice]:
    """Runs short enough that the line's temporaries stay in the cache."""
    return [slice(start, start + _CHUNK_SIZE) for start in range(0, count, _CHUNK_SIZE)]


def _without(weights: Floats | None, rows: Indices, n_rows: int) -> Floats:
    result = np.ones(n_rows) if weights is None else weights.copy()
    result[rows] = 0.0
    return result
