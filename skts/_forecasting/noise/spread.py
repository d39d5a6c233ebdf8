"""A spread that follows the size of recent changes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._smoothing import ordered_like
from ..._storage import record
from ..._typing import Floats, Indices, Mask
from ..chain import Span
from ..steps import PLACES, at_steps, earlier, past_times, phase_means, same_phase, warm_up
from .shocks import Shocks

KNOWN = ("effect", "dates")  # the adjustments that no change over a cycle can stand in for
# The study behind these constants is `published_scores`.
_FEWEST_CYCLES, _FEWEST_VALUES = 14, 300
_PHASE_SHARES = np.array([0.0, 0.45, 0.8, 0.95])
_LASTING, _LASTING_SHARES = 0.005, np.array([0.0, 0.2, 0.4, 0.7])  # a rate for each cycle
_SYMMETRY, _STRONG_SKEW = 0.4, 0.25
_LARGEST = 20.0  # no error counts as more than so many sizes; study: `blemished_histories`
# The studies behind these shares are `known_columns` and `hourly_load`.
_EFFECT_SHARES = np.array([0.0, 0.15, 0.3, 0.5, 0.8, 1.3, 2.0])


@record("sizes")
@dataclass(frozen=True)
class Sizes:
    """The size of recent changes over a cycle."""

    short: int  # the lengths of two seasons, in steps
    long: int
    phase_share: Any  # so much of a size is that of the step's own phase
    values: Floats  # less the `KNOWN` adjustments
    effects: Floats = field(default_factory=lambda: np.empty(0))  # of the columns, if there are any

    @classmethod
    def fit(cls, span: Span, periods: list[int]) -> "Sizes | None":
        """Among hours, a day and a week go together; among days, a week and 52 of them."""
        count = span.n_values
        first = min(periods, default=count)
        short = first // 7 if first % 168 == 0 else first
        n_changes = np.count_nonzero(~np.isnan(span.values - earlier(span.values, short)))
        if count < max(_FEWEST_CYCLES * short, _FEWEST_VALUES) or n_changes < count / 10:
            return None
        usual = [7 * short] if short % 24 == 0 else [364] * (short == 7)
        longer = [p for p in [*usual, *periods] if p % short == 0 and short < p <= count / 4]
        sizes = cls(short, min(longer, default=short), 0.0, span.without(KNOWN), _effects(span))
        times = past_times(sizes.values, sizes.warm_up + short)
        errors = sizes.values[times] - phase_means(sizes.values, 0.1, short)[times - short]

        each = replace(sizes, phase_share=_PHASE_SHARES[:, None])
        best = _likeliest(errors, each.divisor(times - short, short, errors))
        return replace(sizes, phase_share=_PHASE_SHARES[best])

    @property
    def warm_up(self) -> int:
        return warm_up(self.short, self.long)

    @cached_property
    def _means(self) -> tuple[Floats, Floats]:
        """By phase, and over all phases. Each has a row of recent means, and one of lasting."""
        changes = np.abs(self.values - earlier(self.values, self.short))
        by_phase = [phase_means(changes, rate, self.short) for rate in (0.1, _LASTING)]
        quick, slow, lasting = (phase_means(changes, r / self.short) for r in (1, 0.1, _LASTING))
        return np.array(by_phase), np.array([0.45 * quick + 0.55 * slow, lasting])

    @cached_property
    def ranges(self) -> Floats:
        """Of the values up to each."""
        return np.fmax.accumulate(self.values) - np.fmin.accumulate(self.values)

    def at(self, origins: Indices, steps: Any, lasting_share: Any = 0.0) -> Floats:
        by_phase, overall = self._means
        rows = np.maximum(same_phase(origins, steps, self.short), 0)
        recent, lasting = (
            self.phase_share * at_phase[rows] + (1 - self.phase_share) * mean[origins]
            for at_phase, mean in zip(by_phase, overall, strict=True)
        )
        return recent + lasting_share * (lasting - recent)

    def unusual(self, ahead: Floats) -> Floats:
        """How far the columns' effect is from its phase's mean, in the past and then ``ahead``."""
        effects = np.append(self.effects, ahead)
        usual = earlier(phase_means(effects, 0.1, self.short), self.short)
        return np.abs(effects - usual)

    def divisor(self, origins: Indices, steps: Any, errors: Floats, lasting: Any = 0.0) -> Floats:
        """A flat stretch takes a size to zero, so the errors that it divides set a floor."""
        least = 1e-12 * (self.ranges[-1] or 1.0)
        return np.fmax(self.at(origins, steps, lasting), np.abs(errors) / _LARGEST) + least


@record("spread")
@dataclass(frozen=True)
class Spread:
    """The law of the average's errors at past origins, over their `Sizes`."""

    sizes: Sizes
    lasting_shares: Floats  # for each group: how far a size returns to its lasting mean, ...
    moments: Floats  # ... the errors' mean and standard deviation, ...
    shocks: list[Shocks]  # ... and their shape
    effect_shares: Any = None  # for each group: how far an unusual effect adds to a size
    widest: float = 0.3  # the largest standard deviation, as a share of the values' range

    @classmethod
    def fit(cls, sizes: Sizes, groups: list[tuple[int, Indices, Floats]]) -> "Spread":
        """Before the first value. Each group has its middle step, some times and their errors."""
        unusual = sizes.unusual(np.empty(0)) if len(sizes.effects) else np.zeros(len(sizes.values))
        found = (_fit_group(sizes, unusual, *group) for group in groups)
        shares, of_effects, laws = zip(*found, strict=True)
        moments = np.array([(law.mean(), law.std()) for law in laws])
        empty = replace(sizes, values=np.empty(0), effects=np.empty(0))
        shocks = list(map(Shocks.fit, laws))
        effect_shares = np.array(of_effects) if any(of_effects) else None
        return cls(empty, np.array(shares), moments, shocks, effect_shares)

    def after(self, span: Span, is_filled: Mask | bool = False) -> "Spread":
        values = np.append(self.sizes.values, np.where(is_filled, np.nan, span.without(KNOWN)))
        effects = np.append(self.sizes.effects, _effects(span))
        return replace(self, sizes=replace(self.sizes, values=values, effects=effects))

    def added(self, doubt: Floats, variance: Floats) -> Floats:
        """Of the members' ``variance``, the part that past errors do not show."""
        return doubt

    def at(self, n_later: Indices, steps: Indices, ahead: Any = ()) -> tuple[Floats, Floats]:
        """The errors' mean and standard deviation, from origins so far before the last value.

        They are NaN where the past is too short. ``ahead`` is the columns' effect at later steps.
        """
        origins = len(self.sizes.values) - 1 - n_later
        sizes = self.sizes.at(origins, steps, at_steps(self.lasting_shares, steps))
        if self.effect_shares is not None:
            unusual = self.sizes.unusual(ahead)[origins + steps]
            sizes = np.hypot(sizes, at_steps(self.effect_shares, steps) * unusual)
        sizes[origins < self.sizes.warm_up] = np.nan
        bias, std = at_steps(self.moments, steps).T
        # A large size times a heavy tail could go far beyond anything that the series has done.
        sizes = np.minimum(sizes, self.widest * self.sizes.ranges[origins] / (std + 1e-100))
        return bias * sizes, std * sizes

    def reshaped(self, deviations: Floats, span: Span, added: Floats) -> Floats:
        """Each path keeps its rank at each step, and so the dependence between steps."""
        steps = np.arange(1, deviations.shape[1] + 1)
        bias, std = self.at(np.zeros_like(steps), steps, _effects(span))
        if len(steps) > (last := 2 ** len(self.shocks) - 1):  # then it grows as the members' does
            spreads = deviations[:, last - 1 :].std(axis=0) + 1e-300
            std[last - 1 :] *= np.maximum(spreads / spreads[0], 1)
        groups = np.minimum(np.log2(steps).astype(np.intp), len(self.shocks) - 1)
        shocks = np.array([law.even(len(deviations)) for law in self.shocks[: groups[-1] + 1]])
        ranked = ordered_like(deviations.T, shocks[groups])
        return bias + np.sqrt(std**2 + added) * ranked.T


def _effects(span: Span) -> Floats:
    """Empty, if the series has no columns."""
    return span.offset(("effect",)) if "effect" in dict(span.offsets) else np.empty(0)


def _fit_group(
    sizes: Sizes, unusual: Floats, step: int, times: Indices, errors: Floats
) -> tuple[float, float, Floats]:
    """The lasting share, the effects' share, and quantiles of the errors over their sizes."""
    options = sizes.divisor(times - step, step, errors, _LASTING_SHARES[:, None])
    best = _likeliest(errors, options)
    # Where the columns move the forecast far, their effect's own error counts too.
    options = np.hypot(options[best], _EFFECT_SHARES[:, None] * unusual[times])
    of_effects = _likeliest(errors, options)
    # Where the series hardly moved, an error over its size says little about today's.
    found = sizes.at(times - step, step, _LASTING_SHARES[best]) + 1e-300
    weights = np.minimum(found / found[-len(found) // 4 :].mean(), 1)
    ordered = np.quantile(
        errors / options[of_effects], PLACES, weights=weights, method="inverted_cdf"
    )
    # A mean and a spread from n stretches of a step's length leave Student's excess, 3 / n.
    excess = 3 * step / len(sizes.values)
    return (
        _LASTING_SHARES[best],
        _EFFECT_SHARES[of_effects],
        _without_chance(ordered) * np.sqrt(1 + excess),
    )


def _likeliest(errors: Floats, scales: Floats) -> int:
    """Under Laplace's law."""
    means = np.mean(np.abs(errors) / scales, axis=1) + 1e-300
    return int(np.argmin(np.mean(np.log(scales), axis=1) + np.log(means)))


def _without_chance(ordered: Floats) -> Floats:
    """A slight bias or skew is more likely chance than not, but a strong skew holds up the mean."""
    median = ordered[len(ordered) // 2]
    centred = ordered - median
    skew = centred.mean() / (np.abs(centred).mean() + 1e-300)
    chance = median + _SYMMETRY * (centred + centred[::-1]) / 2
    shaped = ordered - chance / (1 + (skew / _STRONG_SKEW) ** 4)
    # It may come again on either side, so the errors keep their size.
    return shaped * np.abs(ordered).mean() / (np.abs(shaped).mean() + 1e-300)
