"""For each kind of estimator: what to resample, its truth there, and the statistic.

`Scheme` is the plain case, a mean that is refitted. Each subclass says what differs for its kind.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._composition import Estimand, Wrapped, checked_prediction, is_off_centre, out_of_fold
from .._local import Smooth
from .._local.bands import serial_inflation
from .._local.intervals import reference_fit
from .._local.neighbors import Neighbors
from .._smoothing import Kernel, Sample, clean_rows
from .._tables import Table
from .._typing import Floats
from .neighbours import Neighbours
from .resamplers import Resampler, ResidualResampler, ResponseResampler, UncentredResampler
from .statistics import Difference, Refit, Replicator, SmootherEstimates, Studentised

# The study behind these constants is `bootstrap_coverage`.
_FEWEST_NEIGHBOURS = 10
# Refitted smoothers are narrowed by this, in place of a fit of higher degree.
_UNDERSMOOTHING = 0.7
_NARROWING = 0.5  # likewise, for windows of the nearest rows; study: `neighbors_bands`
_RESAMPLES_TO_CENTRE = 200
_BATCH_NUMBERS = 2_000_000


class Pivot(NamedTuple):
    """The error to resample, and the centre and the scale to lay it around."""

    statistic: Difference | Studentised
    centre: Floats
    scale: Floats | float = 1.0

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """From the least and the greatest plausible error to an interval."""
        if isinstance(self.statistic, Difference) and self.statistic.is_log:
            return self.centre * np.exp(-high), self.centre * np.exp(-low)
        return self.centre - high * self.scale, self.centre - low * self.scale


@dataclass(frozen=True)
class Scheme:
    """A fitted mean, refitted to its own values plus a neighbour's out-of-fold residual."""

    model: Wrapped
    X: Table
    y: Floats
    function: Any  # of y; what the estimator was fitted to
    method: str
    kernel: Kernel
    bandwidth: Floats  # of the resampling
    pool: Floats | None  # of `residuals`, for the corrected method
    gap: int
    seed: int
    n_resamples: int
    run_batches: Callable[..., Iterator[Floats]]

    is_log = is_log_of_responses = False  # whether errors are ratios: corrected, and the paper's
    is_reflected = False  # whether a blurred response must stay positive
    most_in_batch = 10

    def predict(self, X: Table) -> Floats:
        return checked_prediction(self.model.outer, X.source)

    def residuals(self) -> Floats:
        """What the corrected method redraws: residuals that the fit has not shrunk."""
        return self._responses - self._held_out()

    def replicator(self, X: Table, undersmoothing: float = 1.0) -> Replicator:
        """The estimator's predictions at X, as a function of resampled responses."""
        return Refit(self.model.fixed(undersmoothing), self.X.source, X.source)

    def truth(self, X: Table) -> Floats:
        """What the estimator aims at in the resamples."""
        return self._truth_of_responses(X) if self.pool is None else self.predict(X)

    def pivot(self, X: Table) -> Pivot:
        if self.pool is None:
            statistic = Difference(self.replicator(X), self.truth(X), self.is_log_of_responses)
            return Pivot(statistic, self.predict(X))
        return self._corrected_pivot(X)

    def run(self, statistic: Replicator | None, count: int | None = None) -> Iterator[Floats]:
        """The statistic, or else the responses, for one batch of resamples after another."""
        size = int(np.clip(_BATCH_NUMBERS // len(self.y), 1, self.most_in_batch))
        task = partial(_batch, self._resampler, statistic)
        return self.run_batches(task, count or self.n_resamples, size, seed=self.seed)

    def _residual_resampler(self, neighbours: Neighbours, pool: Floats) -> Resampler:
        return ResidualResampler.around(neighbours, self.predict(self.X), pool)

    def _truth_of_responses(self, X: Table) -> Floats:
        # A restricted model aims at its own fit to the true mean, not at that mean.
        resampler = self._response_resampler
        mean = resampler.neighbours.mean(resampler.expected(1)[None])[0]
        return self._once(self.replicator(X), mean)

    def _corrected_pivot(self, X: Table) -> Pivot:
        replicator = self.replicator(X, _UNDERSMOOTHING)
        statistic = Difference(replicator, self.truth(X), self.is_log)
        return Pivot(statistic, self._once(replicator, self._responses))

    @cached_property
    def _resampler(self) -> Resampler:
        if self.pool is None:
            return self._response_resampler
        neighbours = Neighbours(self.X.values, self.bandwidth, self.kernel, _FEWEST_NEIGHBOURS)
        return self._residual_resampler(neighbours, self.pool)

    @cached_property
    def _response_resampler(self) -> ResponseResampler:
        blur = 0.0
        function = partial(responses_of, self.function)
        if self.method == "smoothed":
            # The paper blurs by b itself, since there X and y are one series.
            shares = self.bandwidth / np.maximum(self.X.values.std(axis=0), 1e-150)
            blur = min(shares.min(), 1 / self.kernel.std) * self.y.std()
            if self.is_reflected:
                function = partial(_reflected, self.function)
        neighbours = Neighbours(self.X.values, self.bandwidth, self.kernel)
        return ResponseResampler(neighbours, self.y, function, blur)

    @cached_property
    def _responses(self) -> Floats:
        return responses_of(self.function, self.y)

    def _held_out(self) -> Floats:
        places = clean_rows(self.X.values, self._responses[None], None, screen=False).places
        return out_of_fold(self.model.outer, self.X, self._responses, places, self.gap)

    def _local_moments(self, X: Table) -> Floats:
        """Equation (2.9): the first two moments of a redrawn response, at the queries."""
        moments = np.stack([self._response_resampler.expected(power) for power in (1, 2)])
        local = Sample.build(self.X.values, moments, None, self.kernel, degree=0)
        return local.predict(X.values, self.bandwidth, 0.0).values

    def _once(self, replicator: Replicator, responses: Floats) -> Floats:
        return replicator(responses[None], np.random.default_rng(self.seed))[0]


class SmootherScheme(Scheme):
    """A linear smoother: a whole batch is one matrix product, and errors are studentised."""

    most_in_batch = 250

    def residuals(self) -> Floats:
        return self._smooth.errors().corrected[0]

    def replicator(self, X: Table, undersmoothing: float = 1.0) -> SmootherEstimates:
        return SmootherEstimates(self._smooth, self._inputs(X))

    def _truth_of_responses(self, X: Table) -> Floats:
        return self._local_moments(X)[0]

    def _corrected_pivot(self, X: Table) -> Pivot:
        assert self.pool is not None
        reference, bandwidth = reference_fit(self._smooth.sample, self._smooth.bandwidth)
        mean = self.predict(self.X)
        noise = self.pool[None]
        student = Studentised(reference, bandwidth, self.replicator(X), mean, self.truth(X))
        # The pilot's bias under the reference fit is mostly its noise, so it is left out.
        of_pilot, _, _ = student.estimate(mean[None], noise)
        centre, error, _ = student.estimate(self._responses[None], noise)
        return Pivot(replace(student, truth=of_pilot[0]), centre[0], self._widening * error[0])

    @property
    def _widening(self) -> float:
        """Residuals are redrawn independently, so their correlation in time is put back here."""
        assert self.pool is not None
        return float(np.sqrt(serial_inflation(self._smooth, self.pool[None], self.gap)[0]))

    @cached_property
    def _smooth(self) -> Smooth:
        smooth = self.model.smoother()
        spaced = replace(smooth, sample=replace(smooth.sample, gap=self.gap))
        return spaced.on_rows(self._inputs(self.X), self._responses[None])

    def _inputs(self, X: Table) -> Floats:
        return self.model.coordinates(X.source)


class NeighborsScheme(SmootherScheme):
    """Windows of the nearest rows. On many columns, narrower ones stand in for a higher degree."""

    def _corrected_pivot(self, X: Table) -> Pivot:
        assert isinstance(self._smooth, Neighbors)
        narrow = SmootherEstimates(self._smooth.scaled(_NARROWING), self._inputs(X))
        statistic = Difference(narrow, self.truth(X), is_log=False)
        return Pivot(statistic, self._once(narrow, self._responses), self._widening)


class PositiveScheme(Scheme):
    """A positive mean: the fit times a neighbour's ratio, so that no response turns negative."""

    is_log = is_reflected = True

    def residuals(self) -> Floats:
        return self._responses / self._held_out()

    def _residual_resampler(self, neighbours: Neighbours, pool: Floats) -> Resampler:
        return ResidualResampler.times(neighbours, self.predict(self.X), pool)


class VarianceScheme(Scheme):
    """A variance: the mean plus σ times a neighbour's standardised residual."""

    is_log = is_log_of_responses = True

    def residuals(self) -> Floats:
        mean, std = self._moments_at_rows()
        return (self._responses - mean) / std

    def _residual_resampler(self, neighbours: Neighbours, pool: Floats) -> Resampler:
        mean, std = self._moments_at_rows()
        return ResidualResampler.around(neighbours, mean, pool, std)

    def _truth_of_responses(self, X: Table) -> Floats:
        first, second = self._local_moments(X)
        return np.maximum(second - first**2, 1e-12 * second + 1e-300)

    def _moments_at_rows(self) -> tuple[Floats, Floats]:
        rows = self.model.inputs(self.X.source)
        return self.model.inner.predict_mean(rows), self.model.inner.predict_std(rows)


class OtherScheme(Scheme):
    """A quantile, or anything else that is no mean.

    Residuals keep their own centre, so the resamples keep that quantile near the fit. No formula
    says what the estimator aims at there, so its average over the resamples stands in.
    """

    def residuals(self) -> Floats:
        return self.model.responses(self._responses) - self.model.responses(self._held_out())

    def truth(self, X: Table) -> Floats:
        count = min(self.n_resamples, _RESAMPLES_TO_CENTRE)
        return np.sum([b.sum(axis=0) for b in self.run(self.replicator(X), count)], axis=0) / count

    def _residual_resampler(self, neighbours: Neighbours, pool: Floats) -> Resampler:
        fitted = self.model.responses(self.predict(self.X))
        return UncentredResampler(neighbours, pool, fitted, self.model.outputs)

    def _corrected_pivot(self, X: Table) -> Pivot:
        return Pivot(Difference(self.replicator(X), self.truth(X), False), self.predict(X))


SCHEMES: dict[str, type[Scheme]] = {
    "smoother": SmootherScheme,
    "neighbors": NeighborsScheme,
    Estimand.MEAN.value: Scheme,
    Estimand.POSITIVE_MEAN.value: PositiveScheme,
    Estimand.VARIANCE.value: VarianceScheme,
    Estimand.OTHER.value: OtherScheme,
}


def scheme_name(model: Wrapped, X: Table, responses: Floats) -> str:
    """Which of `SCHEMES` suits a fitted estimator."""
    estimand = model.estimand(responses)
    if estimand is Estimand.OTHER and (model.role == "variance" or not model.predicts_y):
        raise ValueError(
            f"estimator predicts neither y nor its variance: {model.outer!r}. Put a variance "
            "estimator outside any ensemble or target transform, and give response_function to "
            "the outermost LocalBootstrap."
        )
    if estimand is Estimand.MEAN and model.is_smoother:
        return "neighbors" if isinstance(model.smoother(), Neighbors) else "smoother"
    # A foreign regressor may estimate a quantile without saying so in its settings.
    is_unknown = estimand is Estimand.MEAN and not model.is_native
    if is_unknown and is_off_centre(responses - checked_prediction(model.outer, X.source)):
        return Estimand.OTHER.value
    return estimand.value


def _batch(
    resampler: Resampler, statistic: Replicator | None, rng: np.random.Generator, size: int
) -> Floats:
    responses = np.ascontiguousarray(resampler.draw(rng, size))
    return responses if statistic is None else statistic(responses, rng)


def responses_of(function: Any, y: Floats) -> Floats:
    """The user's ``response_function`` of y, checked."""
    if function is None:
        return y
    values = np.asarray(function(y.copy()), np.float64) if callable(function) else None
    if values is None or values.shape != y.shape or not np.isfinite(values).all():
        raise ValueError("response_function must map an array to as many finite numbers.")
    return values


def _reflected(function: Any, y: Floats) -> Floats:
    """A blurred response can cross zero, which an estimator of a positive mean refuses."""
    return np.abs(responses_of(function, y))
