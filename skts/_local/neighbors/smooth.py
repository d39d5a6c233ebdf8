"""The fitted planes, and how they are blended into a prediction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from ..._bandwidth import folds
from ..._parallel import Advance, unreported
from ..._smoothing import BELL, Errors, Estimate, Nearby, Nearest, Sample, group_rows, some_rows
from ..._storage import record
from ..._typing import Floats, Indices
from ..sizes import row_weights
from ..smooth import Smooth
from .features import Features
from .windows import Windows, terms

# The studies behind these constants are `feature_tables` and `speed_four_columns`.
_ANCHORS_PER_WINDOW = 30
_FEWEST_ANCHORS = 400
_MOST_ANCHORS = 2500
_CANDIDATES_PER_ANCHOR = 12
_N_DRAWS = 4
_SPREADING = 3.0
_N_BLENDED = 64
_CLOSENESS = 3.0
_FADE = 1.0  # standard deviations beyond the rows, over which the planes cease to be known
_LARGEST = 10.0  # mean absolute residuals
_STEP = 0.2  # of a difference quotient, in standard deviations; a shorter one is noisier


@record("planes")
@dataclass(frozen=True)
class Planes:
    points: Floats  # the anchors, in the metric
    squared_radii: Floats  # of their windows
    coefficients: Floats  # (anchors, terms, responses)

    def blended(self, points: Floats, anchors: Indices, weights: Floats, degree: int) -> Floats:
        """Of shape (queries, responses), from (queries, blended) ``anchors`` and ``weights``."""
        n_anchors, n_terms, n_responses = self.coefficients.shape
        if degree == 1:  # a blend of planes is a plane, which is far quicker to evaluate
            mixing = _sparse(weights, anchors, n_anchors)
            slopes = mixing @ self.coefficients.reshape(n_anchors, -1)
            slopes = slopes.reshape(-1, n_terms, n_responses)[:, 1:]
            return mixing @ self.at_origin + np.einsum("qa,qar->qr", points, slopes)
        design = terms(points[:, None] - self.points[anchors], self.squared_radii[anchors], degree)
        places = anchors[..., None] * n_terms + np.arange(n_terms)
        mixing = _sparse(design * weights[..., None], places, n_anchors * n_terms)
        return mixing @ self.coefficients.reshape(-1, n_responses)

    @cached_property
    def at_origin(self) -> Floats:
        """Each plane's value at the point zero."""
        rises = np.einsum("pa,par->pr", self.points, self.coefficients[:, 1:])
        return self.coefficients[:, 0] - rises


@record("neighbors")
@dataclass(frozen=True)
class Neighbors(Smooth):
    """Its ``bandwidth`` only describes a typical window."""

    features: Any = None
    metric: Any = None
    count: int = 0  # of rows in a window; more than there are stretches it
    planes: Any = None
    backbone: Any = None
    sizes: Any = None  # of the errors, if rows are weighted by them
    stiffness: float = 1.0  # multiplies the backbone's penalties
    share: float = 1.0  # of the departure from the line that is kept; see `Unseen`, also for ...
    optimism: float = 1.0  # ... how much larger errors are than the tuning lets them look

    def with_planes(self, residuals: Floats, advance: Advance = unreported) -> "Neighbors":
        """Choose the anchors, and fit planes to the backbone's ``residuals``."""
        sample = self.sample
        kept = sample.X[sample.trimmed_weights > 0]
        n_anchors = np.clip(
            _ANCHORS_PER_WINDOW * len(kept) // self.count, _FEWEST_ANCHORS, _MOST_ANCHORS
        )
        points = self.features(kept) @ self.metric.matrix
        rows = _spread_out(points, int(n_anchors))
        anchors = points[rows[group_rows(kept[rows])[0]]]
        residuals = _tamed(residuals, row_weights(sample, self.sizes))
        fit = replace(self, planes=self.fit_planes(sample, residuals, anchors, advance))
        if sample.levels is not None:
            distances = np.sqrt(np.diag(fit.metric_on_columns)[sample.levels.columns])
            sample = sample.with_level_weights(np.maximum(BELL(distances[None]), 1e-3))
        return replace(fit, sample=sample, bandwidth=np.sqrt(np.diag(fit.window)))

    @property
    def metric_on_columns(self) -> Floats:
        """In the units of X, and scaled so that the median window has a radius of one."""
        form = self.metric.matrix @ self.metric.matrix.T / np.median(self.planes.squared_radii)
        return self.features.on_columns(form, self.sample.X.shape[1])

    @property
    def window(self) -> Floats:
        """The bandwidth matrix of a kernel like the median window."""
        units = np.outer(self.sample.line.spread, self.sample.line.spread)
        # The bell has the variance of a Gaussian that is a third as wide.
        form = self.metric_on_columns * units * (9 if self.sample.kernel.is_gaussian else 1)
        return np.linalg.inv(form + np.eye(len(form)) * 1e-8 * max(np.trace(form), 1)) * units

    def estimate(self, Z: Floats) -> Estimate:
        departures = self.backbone.departures(Z) + self.blend(Z)
        return Estimate(self.backbone.line(Z) + self.share * departures, 0)

    def blend(self, Z: Floats) -> Floats:
        points = self.features(Z) @ self.metric.matrix
        planes = self.planes

        def of_batch(batch: slice, nearby: Nearby) -> Floats:
            # The first factor is zero where an anchor joins or leaves, which keeps the blend
            # continuous. The second favours the anchors whose own window holds the query.
            remoteness = 1 + _CLOSENESS * nearby.squares / planes.squared_radii[nearby.rows]
            weights = ((1 - nearby.squares / nearby.squared_radius) / remoteness) ** 2 / remoteness
            weights /= weights.sum(axis=1, keepdims=True)
            return planes.blended(points[batch], nearby.rows, weights, self.sample.degree)

        nearest = Nearest(planes.points, self.sample.n_jobs)
        return np.vstack(nearest.map(of_batch, points, _N_BLENDED)).T

    def familiarity(self, Z: Floats) -> Floats:
        """One among the rows, and zero far beyond them."""
        return np.exp(-0.5 * (self.features.excess(Z) ** 2).sum(axis=1) / _FADE**2)

    def gradient(self, Z: Floats) -> Estimate:
        """Central differences of the prediction, since the planes' own slopes are shrunk."""
        slopes = np.zeros((len(self.sample.y), *Z.shape))
        features = Features.of(self.sample)  # also of the columns that distances leave out
        for j, spread in zip(features.numeric, features.spread, strict=True):
            steps = np.minimum(_STEP * spread, self.features.steps(j, Z[:, j], 2 * _STEP))
            move = steps[:, None] * (np.arange(Z.shape[1]) == j)
            slopes[..., j] = (self.predict(Z + move) - self.predict(Z - move)) / (2 * steps)
        return Estimate(slopes, 0)

    def errors(self) -> Errors:
        """Out of fold, with the metric kept. Half the anchors are nearly as accurate."""
        sample = self.sample
        if sample.is_saturated:
            return super().errors()
        errors = np.empty(sample.y.shape)
        anchors = self.planes.points[:: 2 if len(self.planes.points) > _FEWEST_ANCHORS / 2 else 1]
        for rest, held in folds(np.arange(len(sample.X)), sample.gap):
            part = sample.subset(rest).with_responses(sample.y[:, rest])
            fewer = replace(self, count=max(round(self.count * len(rest) / len(sample.X)), 2))
            fit = fewer.refitted(part, anchors)
            errors[:, held] = sample.y[:, held] - fit.predict(sample.X[held])
        errors *= self.optimism
        return Errors(errors, errors)

    def with_responses(self, y: Floats) -> Self:
        return self.refitted(self.sample.with_responses(y), self.planes.points)

    def on_rows(self, Z: Floats, y: Floats) -> Self:
        return self.refitted(super().on_rows(Z, y).sample, self.planes.points)

    def scaled(self, factor: float) -> Self:
        """With windows so many times as wide, and a ridge in step with their Gram matrices."""
        count = widened_count(self.count, factor)
        return replace(
            self,
            count=count,
            shrinkage=self.shrinkage * factor**4,
            stiffness=self.stiffness * factor**4,
        ).refitted(self.sample, self.planes.points)

    def degrees_of_freedom(self) -> float:
        """The trace of the map, from how it treats noise (Hutchinson, 1990)."""
        n_rows = len(self.sample.X)
        noise = np.random.default_rng(0).choice([-1.0, 1.0], (8, n_rows))
        rows = some_rows(n_rows, 20_000)
        fitted = self.with_responses(noise).predict(self.sample.X[rows])
        return float(np.clip(np.mean(fitted * noise[:, rows]), 1 / n_rows, 1) * n_rows)

    def refitted(self, sample: Sample, anchors: Floats) -> Self:
        """With a backbone for this sample, and planes at these points."""
        weights = row_weights(sample, self.sizes)
        backbone, residuals = self.backbone.refitted(sample, weights, self.stiffness)
        planes = self.fit_planes(sample, _tamed(residuals, weights), anchors)
        return replace(self, sample=sample, backbone=backbone, planes=planes)

    def fit_planes(
        self, sample: Sample, residuals: Floats, anchors: Floats, advance: Advance = unreported
    ) -> Planes:
        weights = row_weights(sample, self.sizes)
        kept = np.flatnonzero(weights)
        windows = Windows(
            self.features(sample.X[kept]),
            residuals[:, kept],
            weights[kept] if np.ptp(weights[kept]) else None,
            self.metric,
            sample.kernel,
            sample.degree,
            sample.n_jobs,
        )

        def fit(batch: slice, nearby: Nearby) -> tuple[Floats, Floats]:
            # A window that is wider than all the rows tends to the backbone.
            shrinkages = np.array([self.shrinkage * nearby.stretch])
            coefficients = windows.fit(anchors[batch], nearby, shrinkages)[0]
            advance(len(coefficients) / len(anchors))
            return nearby.squared_radius[:, 0], coefficients

        radii, coefficients = zip(*windows.nearest.map(fit, anchors, self.count), strict=True)
        return Planes(anchors, np.concatenate(radii), np.concatenate(coefficients))


def _tamed(residuals: Floats, weights: Floats) -> Floats:
    """With spikes cut down, or one would raise every plane near it. Their mean is kept."""
    shares = weights / weights.sum()
    limits = _LARGEST * (np.abs(residuals) @ shares)[:, None]
    excess = residuals - residuals.clip(-limits, limits)
    return residuals - excess + (excess @ shares)[:, None]


def _sparse(values: Floats, places: Indices, n_columns: int) -> Any:
    """A row for each query. A bootstrap's many responses would be too large to gather."""
    starts = np.arange(len(values) + 1) * values[0].size
    return csr_array((values.ravel(), places.ravel(), starts), (len(values), n_columns))


def _spread_out(points: Floats, count: int) -> Indices:
    """Rows to anchor at. As in k-means++, one far from those taken so far is likelier.

    Anchors drawn evenly would leave the tails, where planes differ most, with too few.
    """
    if len(points) <= count:
        return np.arange(len(points))
    rng = np.random.default_rng(0)
    candidates = some_rows(len(points), _CANDIDATES_PER_ANCHOR * count)
    points = points[candidates]
    taken = [rng.permutation(len(points))[: count // _N_DRAWS]]
    squares = np.full(len(points), np.inf)
    while len(taken) < _N_DRAWS:
        squares = np.minimum(squares, Nearest(points[taken[-1]]).least_squares(points))
        waits = np.log(rng.exponential(size=len(points))) - _SPREADING * np.log(squares)
        taken.append(np.argsort(waits)[: count // _N_DRAWS])
    return candidates[np.unique(taken)]


def widened_count(count: float, factor: float) -> int:
    """The rows in a window so many times as wide. A learnt metric has about two narrow axes."""
    return max(round(count * min(factor, 1e6) ** 2), 2)
