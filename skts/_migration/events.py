"""The events of release 0.3: one kind a step, regressed on the model's scale."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._forecasting.bounds import Bounds
from .._forecasting.chain import Span, of_kind
from .._forecasting.model import Model
from .._forecasting.one_step import OneStep
from .._series.event_names import near
from .._series.holidays import Holidays
from .._storage import record
from .._typing import Floats, Indices

WITH_OLD_EVENTS = "model with the events of 0.3"


@record("event days")
@dataclass(frozen=True)
class _EventDays:
    """An adjustment that hides the events."""

    holidays: Holidays
    kinds: list[tuple[str, int]]  # a holiday's name, and the days after it; "" for any other
    flags: Indices  # exogenous columns; their events are numbered after the kinds
    usual: Floats  # (phases of the week, flags)

    def follow(self, span: Span) -> tuple[Span, "_EventDays"]:
        exog = span.exog.copy()
        exog[:, self.flags] = np.where(np.isnan(exog[:, self.flags]), np.nan, self._usual(span))
        values = np.where(self.codes(span) < 0, span.values, np.nan)
        return span._replace(values=values, exog=exog), self

    def codes(self, span: Span) -> Indices:
        """For each step, the number of its kind of event, or -1."""
        codes = np.full(len(span.values), -1)
        for k, column in enumerate(np.abs(span.exog[:, self.flags] - self._usual(span)).T):
            codes[column == 1] = len(self.kinds) + k
        if not self.kinds:
            return codes
        days = span.days
        dates = self.holidays.around(days)
        places = {kind: k for k, kind in enumerate(self.kinds)}
        # The nearest holiday has the last word.
        by_day = {
            day + k: places[name, k]
            for k in (3, -3, 2, -2, 1, -1)
            for day, name in dates
            if (name, k) in places
        }
        by_day |= {day: places.get((name, 0), 0) for day, name in dates}
        found = np.array([by_day.get(day, -1) for day in days.tolist()])
        return np.where(found < 0, codes, found)

    def _usual(self, span: Span) -> Floats:
        return self.usual[span.steps.slots % len(self.usual)]


@record("events")
class _Events(NamedTuple):
    groups: Indices
    n_phases: int  # of a day
    centre: float  # of the ordinary values
    spread: float
    slopes: Floats  # each group's a and b, each kind's a and b, and each group's times of day
    variances: Floats
    effects: Floats  # each kind's mean in the fit; NaN if it was not seen

    def line(self, span: Span, rows: Indices, codes: Indices) -> tuple[Floats, Floats]:
        """The effect at the centre, and its slope in the ordinary value."""
        assert span.calendar.grid is not None
        n_groups = self.groups.max() + 1
        edges = np.cumsum([n_groups, n_groups, len(self.groups), len(self.groups)])
        group_a, group_b, a, b, profiles = np.split(self.slopes, edges)
        per_day = span.calendar.grid.per_day
        phases = (span.steps.slots[rows] % per_day * self.n_phases / per_day).astype(np.intp)
        groups = self.groups[codes]
        effects = group_a[groups] + a[codes] + profiles[groups * self.n_phases + phases]
        return effects, (group_b[groups] + b[codes]) / self.spread


@record(WITH_OLD_EVENTS)
@dataclass(frozen=True)
class _Model(Model):
    old: Any = None  # its `_Events`

    @property
    def is_timed(self) -> bool:
        return True

    def follow(self, span: Span) -> tuple[OneStep, Model]:
        law, after = super().follow(span)
        rows, codes, effects, slopes = self._at(span)
        law.mean[rows] += effects + slopes * (law.mean[rows] - self.old.centre)
        law.variance[rows] = self.old.variances[codes]
        return law, after

    def paths(self, span: Span, ranks: Indices, seed: int, strategy: str) -> Floats:
        unbounded = Model.paths(replace(self, bounds=Bounds()), span, ranks, seed, strategy)
        paths = self.scale.forward(unbounded)
        rows, codes, effects, slopes = self._at(span)
        mean = paths[:, rows].mean(axis=0)
        std = paths[:, rows].std(axis=0)
        added = (1 + slopes) ** 2 * np.maximum(std**2 - paths[:, 0].var(), 0)
        factors = np.sqrt(self.old.variances[codes] + added) / np.maximum(std, 1e-300)
        effects += slopes * (mean - self.old.centre)
        paths[:, rows] = mean + effects + factors * (paths[:, rows] - mean)
        values = self.scale.inverse(paths).T
        return self.bounds.confine(values, values).T

    def event_sizes(self, labels: list[str], median: Floats) -> dict[str, float]:
        days = of_kind(_EventDays, self.adjustments)[0]
        names = [near(name, k) for name, k in days.kinds]
        names += [f"{labels[j]}, when unusual" for j in days.flags]
        sizes = self.scale.inverse(median + self.old.effects) - self.scale.inverse(median)
        return {name: size for name, size in zip(names, sizes, strict=True) if not np.isnan(size)}

    def _at(self, span: Span) -> tuple[Indices, Indices, Floats, Floats]:
        codes = of_kind(_EventDays, self.adjustments)[0].codes(span)
        rows = np.flatnonzero(codes >= 0)
        effects, slopes = self.old.line(span, rows, codes[rows])
        return rows, codes[rows], effects, slopes
