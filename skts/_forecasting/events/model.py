"""From what an ordinary day would have been to what an event's day is.

    value = ordinary + a + b × ordinary + c(time of day)

So an event may add, multiply, or close the day (b = -1). Each kind's a and b are shrunk toward
those common to its group, by as much as predicts held-out days best.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..._storage import record
from ..._typing import Floats, Indices
from ..chain import Span
from .marks import EventDays, days_of

# The study behind these constants is `holiday_births`. Penalties count as so many days.
_PENALTIES = (100.0, 5.0, 1.0, 0.1, 1e-4)
_FOLDS = 5
_MOST_PHASES = 48


@record("events")
@dataclass(frozen=True)
class Events:
    groups: Indices  # for each kind: 0 for a holiday, 1 for a day near one, 2 on for the flags
    n_phases: int  # of a day
    centre: float  # of the ordinary values
    spread: float
    slopes: Floats
    variances: Floats  # of each kind's held-out errors
    effects: Floats  # each kind's mean effect in the fit; NaN if it was not seen

    @classmethod
    def fit(cls, days: EventDays, span: Span, ordinary: Floats, noise: float) -> "Events":
        """``span`` has its events marked, but not hidden; ``noise`` is an ordinary variance."""
        assert span.calendar.grid is not None
        groups = np.array([int(k != 0) for _, k in days.kinds] + [*range(2, 2 + len(days.flags))])
        n_phases = min(round(span.calendar.grid.per_day), _MOST_PHASES)
        none = np.zeros(len(groups))
        model = cls(
            groups, n_phases, float(ordinary.mean()), float(ordinary.std()) or 1.0, none, none, none
        )
        rows = np.flatnonzero((span.events >= 0) & ~np.isnan(span.values))
        X, blocks = model._design(span, rows, ordinary[rows])
        y = span.values[rows] - ordinary[rows]
        codes = span.events[rows]
        dates = days_of(span)[rows]
        # Each kind's days are dealt out in turn, so that no fold holds them all.
        folds = np.unique(codes * 10**7 + dates, return_inverse=True)[1] % _FOLDS
        products = np.array([X[folds == k].T @ X[folds == k] for k in range(_FOLDS)])
        totals = np.array([y[folds == k] @ X[folds == k] for k in range(_FOLDS)])[:, :, None]
        per_day = max(len(rows), 1) / max(len(np.unique(dates)), 1)

        @cache
        def fitted(*penalties: float) -> tuple[Floats, Floats]:
            sizes = per_day * np.array([_PENALTIES[-1], *penalties]) / [1, 1, 1, 1, n_phases]
            whole = products.sum(axis=0) + np.diag(sizes[blocks])
            held_out = np.linalg.solve(whole - products, totals.sum(axis=0) - totals)[:, :, 0]
            errors = y - np.sum(X * held_out[folds], axis=1)
            return np.linalg.solve(whole, totals.sum(axis=0))[:, 0], errors

        # One block's penalty at a time. The most cautious comes first, and wins a tie.
        best = [1.0] * 4
        for k in (1, 0, 3, 2) * 2:
            options = ([*best[:k], penalty, *best[k + 1 :]] for penalty in _PENALTIES)
            best = min(options, key=lambda option: np.sum(fitted(*option)[1] ** 2))
        slopes, errors = fitted(*best)
        counts = np.bincount(codes, minlength=len(groups)) / per_day
        squares = np.bincount(codes, errors**2, len(groups)) / per_day
        pooled = (np.bincount(groups, squares) + noise) / (np.bincount(groups, counts) + 1)
        # A kind that was never seen differs from its group as much as the others do.
        shared_slopes = np.where(np.isin(blocks, (2, 3)), 0.0, slopes)
        unseen = np.sum((y - X @ shared_slopes) ** 2) / max(len(y), 1)
        prior = np.where(counts > 0, pooled[groups], np.maximum(pooled[groups], unseen))
        effects = np.bincount(codes, X @ slopes, len(groups)) / np.where(
            counts, counts * per_day, np.nan
        )
        return replace(
            model, slopes=slopes, variances=(squares + prior) / (counts + 1), effects=effects
        )

    def follow(self, span: Span, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        rows = np.flatnonzero(span.events >= 0)
        mean = mean.copy()
        variance = variance.copy()
        mean[rows] += self._effect(span, rows, mean[rows])
        variance[rows] = self.variances[span.events[rows]]
        return mean, variance

    def paths(self, span: Span, paths: Floats) -> Floats:
        rows = np.flatnonzero(span.events >= 0)
        mean = paths[:, rows].mean(axis=0)
        std = paths[:, rows].std(axis=0)
        effect = self._effect(span, rows, mean)
        # Further ahead, doubt about the ordinary value carries over as far as the value does.
        carried = 1 + (self._effect(span, rows, mean + self.spread) - effect) / self.spread
        added = carried**2 * np.maximum(std**2 - paths[:, 0].var(), 0)
        factors = np.sqrt(self.variances[span.events[rows]] + added) / np.maximum(std, 1e-300)
        paths[:, rows] = mean + effect + factors * (paths[:, rows] - mean)
        return paths

    def _effect(self, span: Span, rows: Indices, ordinary: Floats) -> Floats:
        return self._design(span, rows, ordinary)[0] @ self.slopes

    def _design(self, span: Span, rows: Indices, ordinary: Floats) -> tuple[Floats, Indices]:
        """The columns, in blocks: each group's a and b, each kind's a and b, the time of day."""
        assert span.calendar.grid is not None
        codes = span.events[rows]
        kinds = np.eye(len(self.groups))[codes]
        groups = np.eye(self.groups.max() + 1)[self.groups[codes]]
        level = (ordinary[:, None] - self.centre) / self.spread
        per_day = span.calendar.grid.per_day
        phases = (span.steps.slots[rows] % per_day * self.n_phases / per_day).astype(np.intp)
        times = groups[:, :, None] * np.eye(self.n_phases)[phases, None]
        parts = (
            groups,
            groups * level,
            kinds,
            kinds * level,
            times.reshape(len(rows), groups.shape[1] * self.n_phases),
        )
        return np.hstack(parts), np.repeat(np.arange(5), [part.shape[1] for part in parts])
