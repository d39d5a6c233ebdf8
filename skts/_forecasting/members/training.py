"""What every member is fitted to, and what it gives the average in return."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..._typing import Floats, Indices, Mask
from ..._validation import is_auto
from ..adjustments.season_search import steps_in
from ..adjustments.seasons import Found, interpolated
from ..chain import Member, Settings, Span
from ..noise.spread import Sizes
from .filters import ON_LEVELS
from .linear import PRIOR, Members, fit_members, least_variance
from .mean import is_default

_MOST_VALUES = 50_000  # members are fitted to so many of the latest values
_MOST_WITH_COLUMNS = 10_000  # whose effects drift; study: `known_columns`
# Past errors judge a forecast up to a quarter of the series ahead, so a gap's goes no further.
_SHARE_TO_FORECAST, _FEWEST_TO_FORECAST = 0.25, 24


class Fitted(NamedTuple):
    """A member, which holds one forecast or several. Those of one name are weighted as a family."""

    member: Member  # before the first value
    # Given steps and times: (forecasts, steps, times), each from the origin so many steps before.
    errors: Callable[[Indices, Indices], Floats]
    prior: Any = 1.0  # of each forecast's family
    shares: Any = 1.0  # within its family
    n_parameters: float = 1.0
    is_reserve: Any = False  # then it keeps a little weight, in case the series changes
    has_paths: bool = True  # if not, it only moves the others' paths
    is_stacked: bool = False  # weighted by what it adds to the others, and not by its own errors
    reach: int = _MOST_VALUES  # its errors are known for so many of the latest steps
    noise: Any = None  # an autoregression's volatility, which the average then uses


@dataclass
class Training:
    """The latest part of a series, less its adjustments."""

    adjusted: Span  # as the fitted model will see it
    span: Span  # the same; but the seasons taken off a value were estimated without its cycle
    periods: list[int]  # of the seasons, in steps
    drifts: list[tuple[int, Floats]]  # the period and the values of each season that drifts
    settings: Settings
    n_steps: int  # of the whole series
    opening: float  # its first value

    @classmethod
    def of(cls, whole: Span, seasons: list[Found], settings: Settings) -> "Training":
        periods = [steps_in(each.season.length, whole.calendar, whole.steps) for each in seasons]
        count = _MOST_WITH_COLUMNS if settings.exog.uses(whole.exog) else _MOST_VALUES
        span = whole
        drifts = []
        for period, (season, values, _, held_out) in zip(periods, seasons, strict=True):
            span = span.less(season.kind, held_out - values)
            drifts += [(period, held_out[-count:])] * (len(season.table) > 1)
        opening = float(whole.values[np.argmax(~np.isnan(whole.values))])
        latest = whole.latest(count), span.latest(count)
        return cls(*latest, periods, drifts, settings, len(whole.values), opening)

    @property
    def is_open(self) -> bool:
        """Whether the user has left the members to be chosen."""
        settings = self.settings
        return bool(settings.trend) and is_auto(settings.lags) and is_default(settings.estimator)

    @property
    def chooses_volatility(self) -> bool:
        return self.is_open and is_auto(self.settings.volatility)

    @property
    def correlation(self) -> float:
        centred = np.nan_to_num(self.span.values - np.nanmean(self.span.values))
        return float(centred[1:] @ centred[:-1] / (centred @ centred + 1e-300))

    @cached_property
    def filled(self) -> Span:
        return self.span._replace(values=interpolated(self.span.values))

    @cached_property
    def linear(self) -> Members:
        is_seen = ~np.isnan(self.span.values)
        return fit_members(self.filled.values, is_seen, self.periods, bool(self.settings.trend))

    @cached_property
    def sizes(self) -> Sizes | None:
        """The size of recent changes, if the series has cycles enough for a spread to follow it."""
        return Sizes.fit(self.adjusted, self.periods) if self.chooses_volatility else None

    def carried(
        self,
        errors: Floats,
        responses: Callable[[int], Floats],
        has_mean: Mask,
        steps: Indices,
        times: Indices,
    ) -> Floats:
        """Of models for one step: the error k steps ahead is k ``errors``, each carried on."""
        found = np.repeat(errors[:, None, times], len(steps), axis=1)
        if len(steps) == 1:
            return found
        errors = np.nan_to_num(errors)
        count = errors.shape[1]
        # At an origin, the mean that a model returns to was known from the earlier errors alone.
        totals = np.cumsum(errors - errors.mean(axis=1, keepdims=True), axis=1)
        shifts = has_mean[:, None] * totals / (np.arange(count) + 4)
        size = fft.next_fast_len(count + steps[-1], real=True)
        spectra = fft.rfft(errors, size)
        later = responses(steps[-1]) * (np.arange(steps[-1]) > 0)
        for g, step in list(enumerate(steps))[1:]:
            found[:, g] += fft.irfft(spectra * fft.rfft(later[:, :step], size), size)[:, times]
            lasting = 1 + later[:, :step].sum(axis=1, keepdims=True)
            found[:, g] -= lasting * shifts[:, np.maximum(times - step, 0)]
            # And a drifting season was known only as it stood then.
            for period, values in self.drifts:
                then = np.maximum(times - (step - 1) // period * period, times % period)
                found[:, g] += values[times] - values[then]
        return found


def fit_filters(training: Training) -> Fitted:
    linear = training.linear
    recent = np.full_like(linear.filters.recent, training.opening)
    n_forecast = max(_SHARE_TO_FORECAST * training.span.n_values, _FEWEST_TO_FORECAST)
    values = training.span.values
    noise = np.nanmean(linear.errors**2, axis=1).min() + least_variance(values)
    # Two unrelated values of a series differ by twice its variance; no gap leaves more doubt.
    most_doubt = float(2 * np.nanvar(values) / noise)
    filters = replace(
        linear.filters, recent=recent, n_forecast=int(n_forecast), most_doubt=most_doubt
    )
    return Fitted(
        filters,
        partial(training.carried, linear.errors, filters.responses, filters.families == ON_LEVELS),
        PRIOR[filters.families],
        filters.shares,
        float(np.average(linear.n_parameters, weights=filters.shares)),
        linear.is_reserve,
    )
