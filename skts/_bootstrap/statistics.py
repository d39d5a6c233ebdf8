"""What is computed from each resample, and how it becomes an interval.

A statistic maps resampled responses, (resamples, rows), to errors against the
bootstrap truth, (resamples, queries). The same error is then laid around the real
estimate, in the opposite direction.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._composition import checked_prediction, seeded_clone
from .._local import Smooth
from .._local.intervals import REFERENCE_SHRINKAGE
from .._smoothing import Sample
from .._typing import Data, Floats

Replicator = Callable[[Floats, np.random.Generator], Floats]

_MOST_ROWS_TO_REFIT = 1500  # study: `bootstrap_coverage`


@dataclass(frozen=True)
class SmootherEstimates:
    """A kernel smoother's estimates, for a whole batch of responses at once."""

    smooth: Smooth
    queries: Floats

    def __call__(self, y: Floats, rng: np.random.Generator) -> Floats:
        return self.smooth.with_responses(y).predict(self.queries)


@dataclass(frozen=True)
class Refit:
    """Any other estimator's estimates, by fitting it to each resample."""

    template: Any
    rows: Data
    queries: Data

    def __call__(self, y: Floats, rng: np.random.Generator) -> Floats:
        fits = (
            seeded_clone(self.template, int(rng.integers(2**31))).fit(self.rows, responses)
            for responses in y
        )
        return np.array([checked_prediction(fit, self.queries) for fit in fits])


@dataclass(frozen=True)
class Difference:
    """Estimates less the truth; for a variance, on the log scale."""

    replicator: Replicator
    truth: Floats
    is_log: bool

    def __call__(self, y: Floats, rng: np.random.Generator) -> Floats:
        estimates = self.replicator(y, rng)
        return np.log(estimates / self.truth) if self.is_log else estimates - self.truth


@dataclass(frozen=True)
class Studentised:
    """The error of a less biased fit of higher degree, over its own standard error."""

    reference: Sample
    bandwidth: Floats
    pilot: SmootherEstimates
    mean_at_rows: Floats
    truth: Floats

    def estimate(self, y: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
        """Values, standard errors, and the part of those that stands for missing data."""
        sample = self.reference.with_responses(y)
        queries = self.pilot.queries
        local = sample.smoother(self.bandwidth).fit(
            sample.residuals,
            sample.points(queries),
            sample.degree,
            shrinkages=REFERENCE_SHRINKAGE,
            variances=noise**2,
        )
        pooled = noise**2 @ sample.trimmed_weights / sample.trimmed_weights.sum()
        unknown = np.sqrt(pooled)[:, None] * local.prior_weight[0, 0]
        error = np.sqrt(np.maximum(local.variance[0], 0.0) + unknown**2)
        floor = 1e-12 * np.abs(self.mean_at_rows).max() + 1e-150
        values = sample.prior(queries) + local.coefficients[0, 0]
        return values, np.maximum(error, floor), unknown

    def __call__(self, y: Floats, rng: np.random.Generator) -> Floats:
        noise: Floats = y - self.mean_at_rows
        # Residuals give a less steady standard error than the true noise would, and
        # the resamples must show that. With many rows the difference is gone.
        if y.shape[1] <= _MOST_ROWS_TO_REFIT:
            resampled = self.pilot.smooth.with_responses(y)
            noise = resampled.errors().corrected
        values, error, unknown = self.estimate(y, noise)
        # Where the line stands in for data, the real truth need not follow it.
        return (values - self.truth + unknown * rng.standard_normal((len(y), 1))) / error


def tail_rank(n_resamples: int, level: float, n_tails: int = 2) -> int:
    """Which order statistic, counted from the end, bounds an interval."""
    share = (1 - level) / n_tails
    rank = math.floor(share * (n_resamples + 1) + 1e-9)
    if rank < 1:
        raise ValueError(
            f"n_resamples={n_resamples} is too few for level={level:g}. Use at least "
            f"{math.ceil(1 / share - 1e-9) - 1} resamples, or a lower level."
        )
    return rank


def tails(batches: Iterable[Floats], rank: int) -> tuple[Floats, Floats]:
    """The ``rank``-th least and greatest of each column, holding only the extremes."""
    kept = None
    for batch in batches:
        kept = batch if kept is None else np.vstack([kept, batch])
        if len(kept) > 4 * rank:
            kept.sort(axis=0)
            kept = np.vstack([kept[:rank], kept[-rank:]])
    assert kept is not None
    kept = np.sort(kept, axis=0)
    return kept[rank - 1], kept[-rank]


def band(errors: Floats, rank: int, *, is_studentised: bool) -> tuple[Floats, Floats]:
    """Bounds that hold all of a resample's errors at once, in all but ``rank`` resamples."""
    centre = 0.0
    spread = np.ones(errors.shape[1])
    if not is_studentised:
        centre = errors.mean(axis=0)
        spread = np.maximum(errors.std(axis=0), 1e-300)
    reach = np.sort(np.abs((errors - centre) / spread).max(axis=1))[-rank] * spread
    return centre - reach, centre + reach
