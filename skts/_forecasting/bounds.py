"""The values that a series can take: between two bounds and, for small counts, whole."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._local.predictive.quantiles import holding_zero, zero_share
from .._smoothing import path_quantiles
from .._storage import record
from .._typing import Floats
from .._validation import check_size, is_auto

_SMALL_COUNT = 20.0  # the largest mean; beyond it, rounding is small beside a count's noise
# A mean at or beyond a bound cannot be kept. It is then this share of the way from the bound to
# the mean of the clipped values. Study: `car_parts`.
_LEAST_SHARE = 0.3
_MOST_ITERATIONS = 40
_FEW_NEGATIVE = 0.05


@record("bounds")
@dataclass(frozen=True)
class Bounds:
    low: float = -np.inf
    high: float = np.inf
    is_low_learnt: bool = False  # then a value below it lifts it
    zero_share: float = 0.0  # of an intermittent series
    is_count: bool = False
    keeps_mean: bool = False

    @classmethod
    def fit(cls, y: Floats, bounds: Any) -> "Bounds":
        seen = y[~np.isnan(y)]
        low, high = _check_bounds(bounds, seen)
        is_learnt = is_auto(bounds) and low == 0
        is_count = is_learnt and seen.mean() <= _SMALL_COUNT and not (seen % 1).any()
        keeps_mean = np.isfinite([low, high]).any()
        return cls(low, high, is_learnt, zero_share(y), bool(is_count), bool(keeps_mean))

    @property
    def is_open(self) -> bool:
        return self.low == -np.inf and self.high == np.inf

    def follow(self, y: Floats) -> tuple[list[tuple[int, "Bounds"]], "Bounds"]:
        """The bounds in force, each with the step that it lasts up to; and those after ``y``.

        What was learnt from the series is dropped once a value contradicts it.
        """
        in_force = []
        bounds = self
        for step in sorted({_first(y % 1 > 0), _first(y < 0)} - {len(y)}):
            in_force.append((step + 1, bounds))
            bounds = replace(bounds, is_count=False)
            if y[step] < 0:
                low = -np.inf if bounds.is_low_learnt else bounds.low
                bounds = replace(bounds, low=low, zero_share=0.0)
        return [*in_force, (len(y), bounds)], bounds

    def confine(self, values: Floats, law: Floats) -> Floats:
        """Make each row of ``values`` possible, so that the same row of ``law`` keeps its mean."""
        if self.is_open:
            return values
        shifts = self._shifts(law) if self.keeps_mean else 0.0
        values = np.clip(values + shifts, self.low, self.high)
        if not self.is_count:
            return values
        # Round up those with the largest fractions, as many as the fractions add up to.
        fractions = np.sort(np.clip(law + shifts, self.low, self.high) % 1, axis=1)
        n_down = law.shape[1] - np.rint(fractions.sum(axis=1, keepdims=True)).astype(np.intp)
        padded = np.pad(fractions, ((0, 0), (1, 1)), constant_values=(0, 1))
        cuts = np.take_along_axis(padded, n_down + np.arange(2), axis=1).mean(axis=1)
        return np.floor(values) + (values % 1 > cuts[:, None])

    def quantiles(self, paths: Floats, probabilities: Floats) -> Floats:
        """Of confined paths: (steps, probabilities)."""
        check_size(1.0 * paths.shape[1] * len(probabilities), "These quantiles", "Ask for fewer.")
        values = path_quantiles(paths.T, probabilities, self.is_count)
        if not self.zero_share:
            return values
        return holding_zero(values, probabilities, paths.std(axis=0)[:, None], self.zero_share)

    def _shifts(self, law: Floats) -> Floats:
        """What to add to each row so that clipping leaves its mean, by Newton's method."""
        shifts = np.zeros((len(law), 1))
        rows = np.flatnonzero((law.min(axis=1) < self.low) | (law.max(axis=1) > self.high))
        if not len(rows):
            return shifts
        law = law[rows]
        clipped = np.clip(law, self.low, self.high).mean(axis=1)
        limits = [_LEAST_SHARE * clipped + (1 - _LEAST_SHARE) * b for b in (self.low, self.high)]
        target = np.clip(law.mean(axis=1), *limits)
        tolerance = 1e-12 * np.abs(law).max(axis=1)
        for _ in range(_MOST_ITERATIONS):
            moved = law + shifts[rows]
            inside = np.clip(moved, self.low, self.high)
            excess = inside.mean(axis=1) - target
            if (np.abs(excess) <= tolerance).all():
                break
            slopes = np.maximum(np.mean(inside == moved, axis=1), 1 / law.shape[1])
            shifts[rows, 0] -= excess / slopes
        return shifts


def is_signed(y: Floats) -> bool:
    """Whether it is often negative, as a temperature is; and not seldom, as net sales are."""
    return bool(np.sum(y < 0) > _FEW_NEGATIVE * np.sum(~np.isnan(y)))


def _first(is_found: Any) -> int:
    return int(np.argmax(np.append(is_found, True)))


def _check_bounds(bounds: Any, seen: Floats) -> tuple[float, float]:
    if bounds is None or is_auto(bounds):
        return 0.0 if bounds is not None and seen.min() >= 0 else -np.inf, np.inf
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
    if not is_pair or not all(b is None or isinstance(b, Real) for b in bounds):
        raise ValueError(f"bounds must be 'auto', None or a pair (low, high); got {bounds!r}.")
    low, high = (
        float(d if b is None else b) for b, d in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if not low <= seen.min() <= seen.max() <= high:
        raise ValueError(
            f"The series runs from {seen.min():g} to {seen.max():g}, beyond bounds={bounds!r}. "
            "Widen the bounds, or correct the values."
        )
    return low, high
