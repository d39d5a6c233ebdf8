"""Spikes and shifts of level, told apart one value later.

A value far from what the one before implies is held back as missing. If the next returns, it was
a spike. If the next is as far on the same side, the level has shifted, and later values are
measured from the new level. No decision uses a value that comes after the forecast it affects.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._storage import record
from ..._typing import Floats, Indices
from ..chain import Span

# A jump must exceed both so many robust standard deviations and so many times nearly all the
# other changes, so that heavy tails are left alone. Study: `m3`.
_DEVIATIONS, _OVER_OTHERS = 7.0, 2.5
_GAP = 5.0  # a ratio; study: `blemished_histories`
_FEW = 15  # a short series shows little of its own tails
# While a jump is undecided, this share of it is added to the forecast's standard deviation.
_DOUBT = 0.2
_EXPLAINED = 5.0  # standard deviations


def is_regular(times: Indices) -> bool:
    """Whether they come again and again at one interval, which makes them a pattern."""
    gaps = np.diff(times)
    counts = np.unique(gaps[gaps > 1], return_counts=True)[1]
    return bool(counts.max(initial=0) > max(0.6 * counts.sum(), 2))


@record("breaks")
@dataclass(frozen=True)
class Breaks:
    limit: float = np.inf
    slope: float = 0.0  # with the next two, a robust autoregression of order one
    intercept: float = 0.0
    expected: float = 0.0  # for the next value
    level: float = 0.0
    pending: float = 0.0  # the jump just seen, if there was one
    usual: tuple[float, float] = (-np.inf, np.inf)  # of the fitted values, less their shifts

    @classmethod
    def fit(cls, values: Floats, strictness: float = 1.0) -> "Breaks":
        seen = values[~np.isnan(values)]
        if len(seen) < 12:
            return cls()
        changes = np.diff(seen)
        spreads = [np.median(np.abs(x - np.median(x))) for x in (changes, seen)]
        if min(spreads) <= 1e-9 * np.abs(seen - seen[0]).max():  # mostly ties, as in rare demand
            return cls()
        slope = float(np.clip(1 - (spreads[0] / spreads[1]) ** 2 / 2, 0, 1))
        slope = 1.0 if slope > 0.7 else slope
        errors = seen[1:] - slope * seen[:-1]
        intercept = float(np.median(errors))
        sizes = np.abs(errors - intercept)
        typical = max(np.median(sizes), np.median(sizes[-max(len(sizes) // 4, 8) :])) / 0.6745
        ordered = np.sort(sizes)
        others = ordered[-max(len(sizes) // 25, 2) - 1]
        # More jumps than that are still no tail, if a wide gap parts them from the rest.
        largest = ordered[-len(sizes) // 6 :]
        below = largest[:-1][largest[1:] > _GAP * largest[:-1]].min(initial=others)
        if below < others and not is_regular(np.flatnonzero(sizes > below)):
            others = below
        limit = (
            strictness * (1 + _FEW / len(seen)) * max(_DEVIATIONS * typical, _OVER_OTHERS * others)
        )
        return cls(float(limit), slope, intercept, float(np.median(seen[:3])))

    def within(self, span: Span) -> "Breaks":
        """With the range of what it leaves of this span, whose own shifts therefore all count."""
        left = self.follow(span)[0].values
        return replace(self, usual=(float(np.fmin.reduce(left)), float(np.fmax.reduce(left))))

    @property
    def doubt(self) -> float:
        return (_DOUBT * self.pending) ** 2

    def follow(self, span: Span) -> tuple[Span, "Breaks"]:
        """The offset is the sum of the shifts known before each value. A jump is left as NaN."""
        values = span.values
        cleaned = values.copy()
        levels, doubts = np.zeros((2, len(values)))
        stds = np.sqrt(span.variance + span.doubt + np.zeros(len(values)))
        state = self
        start = 0
        end = len(values) - int(np.argmax(np.append(~np.isnan(values[::-1]), True)))
        while start < end:
            stop = start + (0 if state.pending else state.ordinary_run(values[start:]))
            levels[start : stop + 1] = state.level
            doubts[stop : stop + 1] = state.doubt
            cleaned[start:stop] -= state.level
            if stop > start:
                state = replace(state, expected=state.after(cleaned[stop - 1]))
            if stop < len(values):
                cleaned[stop], state = state.step(float(values[stop]), stds[stop])
            start = stop + 1
        # Nothing is decided in the missing steps at the end, such as those of a forecast.
        levels[start:] = state.level
        doubts[start:] = state.doubt
        expected = reduce(lambda value, _: state.after(value), values[start:], state.expected)
        state = replace(state, expected=expected)
        return span.less("level", levels)._replace(values=cleaned, doubt=span.doubt + doubts), state

    def after(self, value: float) -> float:
        return float(self.intercept + self.slope * value)

    def ordinary_run(self, values: Floats) -> int:
        """How many of the next values are neither missing nor jumps; a few thousand at most."""
        run = values[:4096] - self.level
        expected = np.append(self.expected, self.intercept + self.slope * run[:-1])
        return int(np.argmin(np.append(np.abs(run - expected) <= self.limit, False)))

    def step(self, value: float, std: float) -> tuple[float, "Breaks"]:
        """``std`` is that of the error in what the earlier adjustments took off."""
        jump = value - self.level - self.expected
        skipped = self.after(self.expected)
        # A column that is missing or mistyped is no news about the series.
        if np.isnan(jump) or self.limit < abs(jump) < _EXPLAINED * std:
            return np.nan, replace(self, expected=skipped)
        if self.pending and jump / self.pending > 0.5 and abs(jump) > self.limit / 2:
            level = self.level + (jump + self.pending) / 2
            return value - level, replace(
                self, level=level, expected=self.after(value - level), pending=0.0
            )
        # After a shift that wore off slowly, another would take the series ever further away.
        low, high = self.usual
        excess = self.expected - np.clip(self.expected, low - self.limit, high + self.limit)
        is_return = excess * jump < 0 < self.level * jump
        if abs(jump) > self.limit and not is_return:
            return np.nan, replace(self, expected=skipped, pending=jump)
        return value - self.level, replace(
            self, expected=self.after(value - self.level), pending=0.0
        )
