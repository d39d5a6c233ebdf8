"""A fitted forecast, standing at some point of its series."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from .._storage import record
from .._typing import Floats, Indices
from .adjustments.scale import Scale
from .bounds import Bounds
from .chain import Adjustment, Continued, Member, Revision, Span, adjust
from .noise.model import Noise, PathErrors
from .one_step import OneStep
from .weights import Weights


@record("chain")
@dataclass(frozen=True)
class Model:
    scale: Scale
    adjustments: list[Adjustment]
    members: list[Member]
    weights: Weights
    noise: Noise
    bounds: Bounds
    revisions: list[Revision] = field(default_factory=list)

    @property
    def is_linear(self) -> bool:
        """Whether a mean on the model's scale is the mean on the series' own."""
        return self.scale.power == 1 and self.bounds.is_open

    def follow(self, span: Span) -> tuple[OneStep, "Model"]:
        """The law of each value given the earlier ones, and the model after the last."""
        in_force, bounds = self.bounds.follow(span.values)
        span = span._replace(values=self.scale.forward(span.values))
        span, adjustments = adjust(self.adjustments, span)

        values = span.values
        found, members = [], []
        for member in self.members:
            seen = span.values
            followed, member = member.follow(span)
            span = span._replace(values=followed.filled)
            found.append(followed)
            members.append(member)
        means = np.vstack([followed.means for followed in found])
        shares, weights = self.weights.follow(values - means)
        mean = np.sum(shares * means, axis=0)

        # The noise follows the last member's errors, and is scaled to each of the others'.
        last = found[-1]
        errors = seen - np.average(last.means, axis=0, weights=shares[-len(last.means) :])
        size, noise = self.noise.follow(last.rows, np.where(last.is_ordinary, errors, np.nan))
        doubt = sum(followed.doubt for followed in found)
        variance = size * (self.noise.scales**2 @ shares + doubt) + span.variance
        # The members' disagreement is part of a mixture's variance.
        variance += np.sum(shares * (means - mean) ** 2, axis=0)

        span = span._replace(values=values)
        mean += span.offset()
        revisions = []
        for revision in self.revisions:
            mean, variance, revision = revision.follow(span, mean, variance)
            revisions.append(revision)
        law = OneStep(mean, variance, self.scale, self.noise.shocks, in_force)
        return law, Model(self.scale, adjustments, members, weights, noise, bounds, revisions)

    def paths(self, span: Span, ranks: Indices, seed: int, strategy: str) -> Floats:
        """Simulated values, (paths, steps), on the series' own scale.

        ``ranks``, (steps, paths), says which of the evenly spread shocks each path takes; ranks
        that are correlated between series give correlated paths. Each path follows one forecast.
        """
        span = adjust(self.adjustments, span)[0]
        errors = self.noise.on_paths(ranks, seed)
        shares = self.weights.current
        edges = np.append(0, np.round(np.cumsum(shares) * ranks.shape[1])).astype(np.intp)
        centres, deviations, drift, doubt = self._continued(span, errors, edges, strategy)

        mean = shares @ centres
        owners = np.repeat(np.arange(len(shares)), np.diff(edges))
        paths: Floats = self.noise.scales[owners, None] * deviations + centres[owners]
        paths -= paths.mean(axis=0)
        # Missing values and the adjustments' own errors add variance, so the paths are stretched.
        added = errors.first_variance * doubt + span.variance + np.zeros(len(mean))
        paths *= np.sqrt(1 + added / np.maximum(paths.var(axis=0), 1e-12 * added + 1e-300))

        # The first step has the law that `follow` gives it, so that the two always agree.
        sizes = errors.first_variance * shares * self.noise.scales**2
        disagreement = shares @ (centres - mean) ** 2
        paths[:, 0] = np.sqrt(sizes.sum() + disagreement[0] + added[0]) * errors.first_shocks

        estimation = self.noise.drift_variance * sizes @ drift + disagreement
        paths += self.scale.unbiased(
            mean + span.offset(), np.maximum(estimation - estimation[0], 0)
        )
        for revision in self.revisions:
            paths = revision.paths(span, paths)
        values = self.scale.inverse(paths).T
        return self.bounds.confine(values, values).T

    def _continued(
        self, span: Span, errors: PathErrors, edges: Indices, strategy: str
    ) -> Continued:
        """All the members' forecasts together. Forecast k has the paths from ``edges[k]`` on."""
        places = pairwise(np.cumsum([0, *(len(member.families) for member in self.members)]))
        turns = list(zip(self.members, places, strict=True))
        # The last member goes first, since the errors may depend on its paths.
        found = [m.paths(span, errors, edges[a : b + 1], strategy) for m, (a, b) in turns[::-1]]
        means, deviations, drift, doubt = zip(*found[::-1], strict=True)
        return Continued(np.vstack(means), np.vstack(deviations), np.vstack(drift), sum(doubt))
