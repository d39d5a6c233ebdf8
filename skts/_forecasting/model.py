"""A fitted forecast, standing at some point of its series."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._storage import record
from .._typing import Floats, Indices
from .adjustments.scale import Scale
from .adjustments.seasons import Season
from .average import Average
from .bounds import Bounds
from .chain import Adjustment, Span, adjust, of_kind
from .events import Change, Events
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

    @property
    def is_timed(self) -> bool:
        """Whether it needs the dates of the steps ahead."""
        return bool(self.events or of_kind(Season, self.adjustments))

    @property
    def n_leading(self) -> int:
        """How many steps before its flag an event may act."""
        return self.events.marks.n_leading if self.events else 0

    def ordinary(self, span: Span) -> tuple[Span, Change | None, Events | None]:
        """The span on the model's scale and without its events; their effect; and them after it."""
        span, change, events = self.events.follow(span) if self.events else (span, None, None)
        return span._replace(values=self.scale.forward(span.values)), change, events

    def event_sizes(self, labels: list[str], median: Floats) -> dict[str, float]:
        """By title. Only a model saved by 0.3 needs the columns' labels and the series' median."""
        return dict(self.events.sizes) if self.events else {}

    def follow(self, span: Span) -> tuple[OneStep, "Model"]:
        """The law of each value given the earlier ones, and the model after the last."""
        in_force, bounds = self.bounds.follow(span.values)
        span, change, events = self.ordinary(span)
        span, adjustments = adjust(self.adjustments, span)
        mean, variance, average = self.average.follow(span)
        mean = self._centred(mean + span.offset(), span)
        if self.ongoing:
            change = None
            mean = self.scale.forward(np.full(len(mean), self.ongoing.value))
            variance = np.full(len(mean), self.ongoing.variance(self._usual_variance))
        law = OneStep(mean, variance, self.scale, self.average.shocks, in_force, change)
        return law, replace(
            self, adjustments=adjustments, average=average, bounds=bounds, events=events
        )

    def paths(self, span: Span, ranks: Indices, seed: int, strategy: str) -> Floats:
        """Simulated values, (paths, steps), on the series' own scale.

        ``ranks``, (steps, paths), says which of the evenly spread shocks each path takes; ranks
        that are correlated between series give correlated paths.
        """
        span, change, _ = self.ordinary(span)
        span = adjust(self.adjustments, span)[0]
        paths, estimation = self.average.paths(span, ranks, seed, strategy)
        mean = paths.mean(axis=0)
        paths += self._centred(mean + span.offset(), span, estimation) - mean
        n_held = int(min(len(ranks), self.ongoing.n_left)) if self.ongoing else 0
        if ongoing := self.ongoing:
            held = paths[:, :n_held]
            shocks = self.average.shocks.even(len(paths))[ranks[:n_held]].T
            held[:] = ongoing.deviations(held, shocks, self._usual_variance, seed)
            held += self.scale.forward(np.array([ongoing.value]))
        values = self.scale.inverse(paths).T
        if change:
            later = slice(n_held, None)
            values[later] = change.applied(later, values[later])
        return self.bounds.confine(values, values).T

    def _centred(self, mean: Floats, span: Span, estimation: Any = 0.0) -> Floats:
        """A doubt, as of an undecided jump, widens the law but must not raise its mean."""
        variance = estimation + self.scale.of_doubt * span.doubt
        return self.scale.unbiased(mean, variance) if np.any(variance) else mean

    @property
    def _usual_variance(self) -> float:
        return float(self.average.weights.losses.means.min())
