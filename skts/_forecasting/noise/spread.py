"""A spread that follows the size of recent changes, and the past origins that errors come from.

Steps ahead are grouped as 1, 2-3, 4-7 and so on. A group's figures belong to its middle step.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from ..._storage import record
from ..._typing import Floats, Indices, Mask
from ..chain import Span
from .shocks import Shocks

KNOWN = ("effect", "dates")  # the adjustments that no change over a cycle can stand in for
# The study behind these constants is `published_scores`.
_LONGEST_STEP = 1023
_N_TIMES = 1600
_RECENCY = 0.6
_FEWEST_CYCLES, _FEWEST_VALUES = 14, 300
_PHASE_SHARES = (0.0, 0.45, 0.8, 0.95)
_SYMMETRY, _STRONG_SKEW = 0.4, 0.25
_LARGEST = 20.0  # no error counts as more than so many sizes; study: `blemished_histories`


def middle_steps(values: Floats, n_unused: int) -> Indices:
    """Of as many groups as the values can judge."""
    longest = np.clip((np.count_nonzero(~np.isnan(values)) - n_unused) // 4, 1, _LONGEST_STEP)
    return (3 * 2 ** np.arange(int(longest).bit_length()) - 1) // 2


def at_steps(by_group: Floats, steps: Indices) -> Floats:
    """Interpolate along the first axis, from groups to steps."""
    middles = np.log(1.5 * 2.0 ** np.arange(len(by_group)) - 0.5)
    mixing = [np.interp(np.log(steps), middles, row) for row in np.eye(len(middles))]
    return np.transpose(mixing) @ by_group


def past_times(values: Floats, first: int) -> Indices:
    """A fixed number of the times that have a value, denser toward the end. They may repeat."""
    seen = np.flatnonzero(~np.isnan(values))
    seen = seen[min(np.searchsorted(seen, first), len(seen) - 1) :]
    places = (np.arange(_N_TIMES) + 0.5) / _N_TIMES
    return seen[(places**_RECENCY * len(seen)).astype(np.intp)]


def same_phase(origins: Indices, steps: Indices, period: int) -> Indices:
    """The latest time, up to each origin, in the phase of the step; negative if there is none."""
    return origins + (steps - 1) % period + 1 - period


def phase_means(values: Floats, rate: float, period: int = 1) -> Floats:
    """The exponentially weighted mean of each value and the earlier ones of its phase.

    Missing values are passed over, and the mean of none is zero.
    """
    table = np.append(values, np.zeros(-len(values) % period)).reshape(-1, period)
    counts = np.arange(1, len(table) + 1)[:, None]
    if has_gaps := (is_missing := np.isnan(table)).any():
        table = np.take_along_axis(table, np.argsort(is_missing, axis=0, kind="stable"), axis=0)
    means = lfilter([rate], [1, rate - 1], table, axis=0) / (1 - (1 - rate) ** counts)
    if has_gaps:
        means = np.take_along_axis(np.pad(means, [(1, 0), (0, 0)]), np.cumsum(~is_missing, 0), 0)
    return means.ravel()[: len(values)]


def earlier(values: Floats, lag: int) -> Floats:
    """Where there is no earlier value, the value itself."""
    return np.append(values[:lag], values[: max(len(values) - lag, 0)])


@record("sizes")
@dataclass(frozen=True)
class Sizes:
    """The size of recent changes over a cycle."""

    short: int  # the lengths of two seasons, in steps
    long: int
    phase_share: float  # so much of a size is that of the step's own phase
    values: Floats  # less the `KNOWN` adjustments

    @classmethod
    def fit(cls, span: Span, periods: list[int]) -> "Sizes | None":
        """Among hours, a day and a week go together; among days, a week and 52 of them."""
        count = span.n_values
        first = min(periods, default=count)
        short = first // 7 if first % 168 == 0 else first
        if count < max(_FEWEST_CYCLES * short, _FEWEST_VALUES):
            return None
        usual = [7 * short] if short % 24 == 0 else [364] * (short == 7)
        longer = [p for p in [*usual, *periods] if p % short == 0 and short < p <= count / 4]
        sizes = cls(short, min(longer, default=short), 0.0, span.without(KNOWN))
        times = past_times(sizes.values, sizes.warm_up + short)
        errors = np.abs(sizes.values[times] - phase_means(sizes.values, 0.1, short)[times - short])

        def laplace_loss(option: Sizes) -> float:
            scale = option.divisor(times - short, np.array(short), errors)
            return float(np.mean(np.log(scale)) + np.log(np.mean(errors / scale) + 1e-300))

        return min((replace(sizes, phase_share=s) for s in _PHASE_SHARES), key=laplace_loss)

    @property
    def warm_up(self) -> int:
        return max(2 * self.short, self.long)

    @cached_property
    def _means(self) -> tuple[Floats, Floats]:
        changes = np.abs(self.values - earlier(self.values, self.short))
        quick, slow = (phase_means(changes, rate / self.short) for rate in (1, 0.1))
        return phase_means(changes, 0.1, self.short), 0.45 * quick + 0.55 * slow

    def at(self, origins: Indices, steps: Indices) -> Floats:
        by_phase, overall = self._means
        at_phase = by_phase[np.maximum(same_phase(origins, steps, self.short), 0)]
        return self.phase_share * at_phase + (1 - self.phase_share) * overall[origins]

    def divisor(self, origins: Indices, steps: Indices, errors: Floats) -> Floats:
        """A flat stretch takes a size to zero, so the errors that it divides set a floor."""
        least = 1e-12 * (np.nanmax(np.abs(self.values)) or 1.0)
        return np.fmax(self.at(origins, steps), np.abs(errors) / _LARGEST) + least


@record("spread")
@dataclass(frozen=True)
class Spread:
    """The law of the average's errors at past origins, over their `Sizes`."""

    sizes: Sizes
    moments: Floats  # for each group, the mean and the standard deviation ...
    shocks: list[Shocks]  # ... and the shape

    @classmethod
    def fit(cls, sizes: Sizes, groups: list[Floats]) -> "Spread":
        """Before the first value."""
        # A mean and a spread from n stretches of a step's length leave Student's excess variance.
        n_stretches = len(sizes.values) / middle_steps(sizes.values, sizes.warm_up)
        groups = [
            _without_chance(np.sort(errors).clip(-_LARGEST, _LARGEST)) * np.sqrt(1 + 3 / n)
            for errors, n in zip(groups, n_stretches, strict=True)
        ]
        moments = np.array([(errors.mean(), errors.std()) for errors in groups])
        return cls(replace(sizes, values=np.empty(0)), moments, list(map(Shocks.fit, groups)))

    def after(self, span: Span, is_filled: Mask | bool = False) -> "Spread":
        values = np.append(self.sizes.values, np.where(is_filled, np.nan, span.without(KNOWN)))
        return replace(self, sizes=replace(self.sizes, values=values))

    def added(self, doubt: Floats, variance: Floats) -> Floats:
        """Of the members' ``variance``, the part that past errors do not show."""
        return doubt

    def at(self, n_later: Indices, steps: Indices) -> tuple[Floats, Floats]:
        """The errors' mean and standard deviation, from origins so far before the last value.

        They are NaN where the past is too short.
        """
        origins = len(self.sizes.values) - 1 - n_later
        sizes = np.where(origins >= self.sizes.warm_up, self.sizes.at(origins, steps), np.nan)
        bias, std = at_steps(self.moments, steps).T * sizes
        return bias, std

    def reshaped(self, deviations: Floats, added: Floats) -> Floats:
        """Each path keeps its rank at each step, and so the dependence between steps."""
        steps = np.arange(1, deviations.shape[1] + 1)
        bias, std = self.at(np.zeros_like(steps), steps)
        if len(steps) > (last := 2 ** len(self.shocks) - 1):  # then it grows as the members' does
            spreads = deviations[:, last - 1 :].std(axis=0) + 1e-300
            std[last - 1 :] *= np.maximum(spreads / spreads[0], 1)
        groups = np.minimum(np.log2(steps).astype(np.intp), len(self.shocks) - 1)
        shocks = np.array([law.even(len(deviations)) for law in self.shocks[: groups[-1] + 1]])
        ranked = np.empty(deviations.T.shape)
        np.put_along_axis(ranked, np.argsort(deviations.T, axis=1), shocks[groups], axis=1)
        return bias + np.sqrt(std**2 + added) * ranked.T


def _without_chance(ordered: Floats) -> Floats:
    """A slight bias or skew is more likely chance than not, but a strong skew holds up the mean."""
    median = ordered[len(ordered) // 2]
    centred = ordered - median
    skew = centred.mean() / (np.abs(centred).mean() + 1e-300)
    chance = median + _SYMMETRY * (centred + centred[::-1]) / 2
    shaped = ordered - chance / (1 + (skew / _STRONG_SKEW) ** 4)
    # It may come again on either side, so the errors keep their size.
    return shaped * np.abs(ordered).mean() / (np.abs(shaped).mean() + 1e-300)
