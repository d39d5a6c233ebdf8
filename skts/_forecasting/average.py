"""The weighted average of the members, and the law of its errors."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._storage import record
from .._typing import Floats, Indices
from .chain import Continued, Member, Span
from .noise.model import Noise, PathErrors
from .noise.shocks import Shocks
from .noise.spread import Spread
from .weights import Weights

_FARTHEST = 3.5  # standard deviations; study: `blemished_histories`


@record("average")
@dataclass(frozen=True)
class Average:
    """It forecasts what the adjustments leave."""

    members: list[Member]
    weights: Weights
    noise: Noise
    spread: Spread | None = None  # without one, the members' paths give the spread

    @property
    def names(self) -> list[str]:
        """Of each forecast."""
        return [name for member in self.members for name in member.names]

    @property
    def shocks(self) -> Shocks:
        """The law of a standardised error, one step ahead."""
        return self.spread.shocks[0] if self.spread else self.noise.shocks

    def follow(self, span: Span) -> tuple[Floats, Floats, "Average"]:
        """Each value's mean and variance given the earlier ones, and the average after the last."""
        found, members = [], []
        filled = span._replace(is_filled=np.isnan(span.values))
        for member in self.members:
            followed, member = member.follow(filled)
            filled = filled._replace(values=followed.filled)
            found.append(followed)
            members.append(member)
        means = np.vstack([followed.means for followed in found])
        shares, weights = self.weights.follow(span.values - means)
        # Near the start of a series, some members have no forecast yet.
        shares = shares * ~np.isnan(means) + 1e-300
        means = np.nan_to_num(means)
        mean = np.average(means, axis=0, weights=shares)

        rows = self.noise.describes
        errors = span.values - np.average(means[rows], axis=0, weights=shares[rows])
        last = found[-1]
        size, noise = self.noise.follow(last.rows, np.where(last.is_ordinary, errors, np.nan))
        doubt = size * sum(followed.doubt for followed in found) + span.doubt
        shares, disagreement = self._mixture(means, shares)
        variance = size * (self.noise.scales**2 @ shares) + disagreement + doubt + span.variance

        if spread := self.spread and self.spread.after(filled, filled.is_filled):
            bias, std = spread.at(np.arange(len(mean), 0, -1), np.ones(len(mean), np.intp))
            mean += np.nan_to_num(bias)
            variance = np.where(np.isnan(std), variance, std**2 + spread.added(doubt, variance))
        return mean, variance, Average(members, weights, noise, spread)

    def paths(self, span: Span, ranks: Indices, seed: int, strategy: str) -> tuple[Floats, Floats]:
        """Simulated values, (paths, steps); and the part of their variance due to estimation."""
        errors = self.noise.on_paths(ranks, seed)
        edges = np.append(0, np.round(np.cumsum(self.weights.shares) * ranks.shape[1])).astype(int)
        centres, deviations, drift, doubt = self._continued(span, errors, edges, strategy)
        weights = self.weights.at(np.arange(1, len(ranks) + 1))
        owners = np.repeat(np.arange(len(centres)), np.diff(edges))
        paths: Floats = self.noise.scales[owners, None] * deviations + centres[owners]
        paths -= paths.mean(axis=0)
        mean, damping = _damped(np.sum(weights * centres, axis=0), paths, self.noise.n_values)
        # Missing values and the adjustments' own errors add variance, so the paths are stretched.
        doubt = errors.first_variance * doubt + span.doubt
        added = doubt + span.variance + np.zeros(len(ranks))
        paths *= np.sqrt(1 + added / np.maximum(paths.var(axis=0), 1e-12 * added + 1e-300))

        # The first step has the law that `follow` gives it, so that the two always agree.
        shares, disagreement = self._mixture(centres, weights)
        sizes = errors.first_variance * shares[:, 0] * self.noise.scales**2
        variance = sizes.sum() + disagreement[0] + added[0]
        paths[:, 0] = np.sqrt(variance) * errors.first_shocks
        if self.spread:
            paths = self.spread.reshaped(paths, span, self.spread.added(doubt, variance))
        estimation = (self.noise.drift_variance * sizes @ drift + disagreement) * damping**2
        estimation = np.maximum(estimation - estimation[0], 0) * (self.weights.has_paths @ weights)
        return mean + paths, estimation

    def _mixture(self, means: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The weights among the forecasts that have paths; and the variance of their means."""
        shares = weights * self.weights.has_paths[:, None]
        shares /= shares.sum(axis=0)
        return shares, np.sum(shares * (means - np.sum(shares * means, axis=0)) ** 2, axis=0)

    def _continued(
        self, span: Span, errors: PathErrors, edges: Indices, strategy: str
    ) -> Continued:
        """All the members' forecasts together. Forecast k has the paths from ``edges[k]`` on."""
        places = pairwise(np.cumsum([0, *(len(member.names) for member in self.members)]))
        turns = list(zip(self.members, places, strict=True))
        # The last member goes first, since the errors may depend on its paths.
        found = [m.paths(span, errors, edges[a : b + 1], strategy) for m, (a, b) in turns[::-1]]
        means, deviations, drift, doubt = zip(*found[::-1], strict=True)
        return Continued(np.vstack(means), np.vstack(deviations), np.vstack(drift), sum(doubt))


def _damped(mean: Floats, deviations: Floats, n_values: float) -> tuple[Floats, Floats]:
    """Further ahead than a series is long, its trend and its spread are not taken at face value.

    The mean goes on if it moves by over twice the spread. The ``deviations`` are scaled in place,
    by the factors returned, so that their variance grows with the root of the step at most. A
    few runaway paths would still swamp the mean, so they are cut off.
    """
    factors = np.ones(len(mean))
    if n_values >= len(mean):
        return mean, factors
    last = int(n_values) - 1
    variances = deviations[:, last:].var(axis=0) + 1e-300
    changes = mean[last:] - mean[last]
    ratios = np.minimum(np.abs(changes) / (2 * np.sqrt(variances)), 1e6)
    mean[last:] = mean[last] + changes * ratios**4 / (1 + ratios**4)
    allowed = variances[0] * np.sqrt(np.arange(last + 1, len(mean) + 1) / (last + 1))
    factors[last:] = np.sqrt(np.minimum(allowed / variances, 1))
    far = deviations[:, last + 1 :]
    far *= factors[last + 1 :]
    limits = _FARTHEST * far.std(axis=0)
    np.clip(far, -limits, limits, out=far)
    far -= far.mean(axis=0)
    return mean, factors
