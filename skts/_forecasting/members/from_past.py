"""Members that are a function of the past values, and have no other state."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._storage import record
from ..._typing import Floats, Indices
from ..chain import Continued, Followed, Span
from ..noise.model import PathErrors
from .training import Fitted, Training


@record("past")
class Past(NamedTuple):
    values: Floats = np.empty(0)  # with gaps filled in; NaN for the steps ahead
    effect: Floats = np.empty(0)  # of the exogenous columns
    ticks: Indices = np.empty(0, np.intp)

    def followed_by(self, span: Span, kinds: tuple[str, ...]) -> "Past":
        later = span.without(kinds), span.offset(("effect",)), span.steps.ticks
        return Past._make(map(np.append, self, later))


@dataclass(frozen=True)
class FromPast:
    """A subclass gives its ``names`` and `forecast`, and is fitted by `fitted`."""

    past: Past

    names: ClassVar[list[str]]
    relies_on: ClassVar[tuple[str, ...]] = ("effect", "level")  # the adjustments that stay off

    def forecast(self, past: Past, origins: Indices, steps: Indices) -> Floats:
        """For each origin and step, from the values up to that origin; NaN if they are too few."""
        raise NotImplementedError

    def fitted(self, training: Training, **options: Any) -> Fitted:
        past = self.past.followed_by(training.filled, self.relies_on)

        def errors(steps: Indices, times: Indices) -> Floats:
            origins = np.maximum(times - steps[:, None], 0)
            found = self.forecast(past, origins.ravel(), np.repeat(steps, len(times)))
            return (past.values[times] - found.reshape(origins.shape))[None]

        return Fitted(self, errors, **options)

    def weighted(self, weights: Floats) -> Self:
        return self

    def after(self, span: Span) -> Self:
        return replace(self, past=self.past.followed_by(span, self.relies_on))

    def follow(self, span: Span) -> tuple[Followed, Self]:
        count = len(span.values)
        means = self._means(span, np.arange(count), np.ones(count, np.intp))
        return Followed(means, span.values, span.exog), self.after(span)

    def paths(self, span: Span, errors: PathErrors, edges: Indices, strategy: str) -> Continued:
        """No error carries on to the next step."""
        steps = np.arange(1, len(span.values) + 1)
        means = self._means(span, np.zeros_like(steps), steps)
        return Continued(means, errors.all[edges[0] : edges[1]], np.ones_like(means))

    def _means(self, span: Span, n_known: Indices, steps: Indices) -> Floats:
        means = self.forecast(self.after(span).past, len(self.past.values) - 1 + n_known, steps)
        return (means + span.offset(self.relies_on) - span.offset())[None]
