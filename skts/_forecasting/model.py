"""A fitted forecast, standing at some point of its series."""

from dataclasses import dataclass, replace

import numpy as np

from .._storage import record
from .._typing import Floats, Indices
from .adjustments.scale import Scale
from .average import Average
from .bounds import Bounds
from .chain import Adjustment, Span, adjust
from .events.model import Events
from .one_step import OneStep
from .screening.ongoing import Ongoing


@record("model")
@dataclass(frozen=True)
class Model:
    scale: Scale
    adjustments: list[Adjustment]
    average: Average
    bounds: Bounds
    events: Events | None = None
    ongoing: Ongoing | None = None

    @property
    def is_linear(self) -> bool:
        """Whether a mean on the model's scale is the mean on the series' own."""
        return self.scale.power == 1 and self.bounds.is_open

    def follow(self, span: Span) -> tuple[OneStep, "Model"]:
        """The law of each value given the earlier ones, and the model after the last."""
        in_force, bounds = self.bounds.follow(span.values)
        span = span._replace(values=self.scale.forward(span.values))
        span, adjustments = adjust(self.adjustments, span)
        mean, variance, average = self.average.follow(span)
        mean += span.offset()
        if self.events:
            mean, variance = self.events.follow(span, mean, variance)
        if self.ongoing:
            mean = self.scale.forward(np.full(len(mean), self.ongoing.value))
            variance = np.full(len(mean), self.ongoing.variance(self._usual_variance))
        law = OneStep(mean, variance, self.scale, self.average.shocks, in_force)
        return law, replace(self, adjustments=adjustments, average=average, bounds=bounds)

    def paths(self, span: Span, ranks: Indices, seed: int, strategy: str) -> Floats:
        """Simulated values, (paths, steps), on the series' own scale.

        ``ranks``, (steps, paths), says which of the evenly spread shocks each path takes; ranks
        that are correlated between series give correlated paths.
        """
        span = adjust(self.adjustments, span)[0]
        paths, estimation = self.average.paths(span, ranks, seed, strategy)
        mean = paths.mean(axis=0)
        paths += self.scale.unbiased(mean + span.offset(), estimation) - mean
        if self.events:
            paths = self.events.paths(span, paths)
        if ongoing := self.ongoing:
            held = paths[:, : int(min(len(ranks), ongoing.n_left))]
            shocks = self.average.shocks.even(len(paths))[ranks[: held.shape[1]]].T
            held[:] = ongoing.deviations(held, shocks, self._usual_variance, seed)
            held += self.scale.forward(np.array([ongoing.value]))
        values = self.scale.inverse(paths).T
        return self.bounds.confine(values, values).T

    @property
    def _usual_variance(self) -> float:
        return float(self.average.weights.losses.means.min())
