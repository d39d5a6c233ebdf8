"""Move a model through new values.

A closure is known only some steps after it began. The model then passes through the series again,
with that stretch hidden. If most of what it was fitted to is hidden, it is fitted again.
"""

from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ..._storage import record
from ..._warnings import collecting
from ..chain import Span
from ..fitting import Fit
from ..model import Model
from ..one_step import OneStep
from .screen import Screen, Verdict

_MOST_TIES = 300  # each costs a pass over the series


@record("basis")
class Basis(NamedTuple):
    """What a model was fitted to."""

    n_steps: int
    n_values: int  # that were kept

    def is_void(self, screened: Span) -> bool:
        """Whether most of those values have been set aside since."""
        return screened.take(slice(self.n_steps)).n_values < self.n_values / 2


VOID = Basis(0, 1)


class Follower(NamedTuple):
    screen: Screen
    start: Model  # before the series' first value that the fit kept ...
    first: int  # ... which is this step
    verdict: Verdict
    model: Model  # after the last step of the verdict
    basis: Basis
    refit: Callable[[Span, Verdict], Fit]

    def through(self, whole: Span, verdict: Verdict) -> "Follower":
        """After the last value of the ``whole`` series, on which this is the verdict."""
        count = len(self.verdict.reasons)
        model = self.model
        is_same = np.array_equal(verdict.reasons[:count] == 0, self.verdict.reasons == 0)
        # The last value may also turn out to have been the eve of an event.
        if not is_same or model.n_leading or verdict.column_codes != self.verdict.column_codes:
            if self.basis.is_void(verdict.hide(whole)):
                with collecting():
                    fit = self.refit(whole, verdict)
                return Follower(
                    self.screen, fit.start, verdict.first, verdict, fit.end, VOID, self.refit
                )
            count = self.first
            model = self.start
        model = model.follow(verdict.hide(whole).take(slice(count, None)))[1]
        return self._replace(verdict=verdict, model=verdict.applied(model))

    def laws(self, whole: Span) -> list[OneStep]:
        """Of each later value, under the verdict on the values before it."""
        # A verdict that is reached and then withdrawn would escape bisection. Those arise at ties.
        count = len(self.verdict.reasons)
        ties = count + 1 + np.flatnonzero(np.diff(whole.values[count - 1 : -1]) == 0)
        stops = [*ties[:_MOST_TIES].tolist(), len(whole.values) - 1]
        verdicts = chain([self.verdict], (self.screen.judge(whole.take(slice(k))) for k in stops))
        changes = (found for pair in pairwise(verdicts) for found in self._changes(whole, *pair))
        state = self
        laws = []
        for verdict in chain(changes, [None]):
            part = whole.take(slice(verdict and len(verdict.reasons)))
            later = state.verdict.hide(part).take(slice(len(state.verdict.reasons), None))
            laws.append(state.model.follow(later)[0])
            state = state.through(part, verdict) if verdict else state
        return laws

    def _changes(self, whole: Span, before: Verdict, after: Verdict) -> Iterator[Verdict]:
        """By bisection, each verdict up to ``after`` that the one before it did not foresee."""
        start = len(before.reasons)
        stop = len(after.reasons)
        part = whole.take(slice(stop))
        is_same = np.array_equal(before.hide(part).values, after.hide(part).values, equal_nan=True)
        is_same &= (before.known, before.column_codes) == (after.known, after.column_codes)
        if start == stop or is_same:
            return
        if stop == start + 1:
            yield after
            return
        middle = self.screen.judge(whole.take(slice((start + stop) // 2)))
        yield from self._changes(whole, before, middle)
        yield from self._changes(whole, middle, after)
