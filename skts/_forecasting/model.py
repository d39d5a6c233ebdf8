"""A fitted forecast, standing at some point of its series."""

from dataclasses import dataclass, replace

import numpy as np

from .._storage import record
from .._typing import Floats, Indices
from .adjustments.events import Events
from .adjustments.scale import Scale
from .average import Average
from .bounds import Bounds
from .chain import Adjustment, Span, adjust
from .one_step import OneStep

_HELD_NOISE = 0.1


@record("model")
@dataclass(frozen=True)
class Model:
    scale: Scale
    adjustments: list[Adjustment]
    average: Average
    bounds: Bounds
    events: Events | None = None
    held: float | None = None  # a closure or a stuck value that is still going on lasts ...
    n_held: float = np.inf  # ... for so many steps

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
        if self.held is not None:
            mean, variance = self._while_held(len(mean))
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
        if self.held is not None:
            count = int(min(len(ranks), self.n_held))
            mean, variance = self._while_held(count)
            shocks = self.average.shocks.even(len(paths))[ranks[:count]].T
            paths[:, :count] = mean + np.sqrt(variance) * shocks
        values = self.scale.inverse(paths).T
        return self.bounds.confine(values, values).T

    def _while_held(self, count: int) -> tuple[Floats, Floats]:
        """A little of the usual noise keeps the likelihood of the stretch's end finite."""
        variance = _HELD_NOISE**2 * self.average.weights.losses.means.min()
        return self.scale.forward(np.full(count, self.held)), np.full(count, variance)
