"""From a series and the user's settings to a `Model`."""

from typing import Any, NamedTuple

import numpy as np

from .._dynamics.lag_selection import Candidates
from .._series.event_names import OTHER
from .._typing import Floats, Indices, Mask
from .._validation import is_auto
from .._warnings import warn
from .adjustments.effects import Regression
from .adjustments.fitting import fit_adjustments, fit_seasonal_means, variance_of_jumps
from .adjustments.scale import Scale
from .adjustments.season_search import (
    candidates,
    check_two_cycles,
    fit_seasons,
    given_lengths,
    has_two_cycles,
    steps_in,
)
from .adjustments.seasons import Season, interpolated
from .average import Average
from .averaging import Averaged, fit_average
from .borrowed import Borrowed, LocalLevels, local_levels
from .bounds import Bounds
from .chain import Adjustment, Settings, Span, adjust, of_kind
from .events import fit_events, with_loans
from .events.loans import Loans
from .events.marks import terms_of
from .members.autoregression import Autoregression
from .members.kernel import KernelMember
from .members.kernel_search import given_lags
from .members.training import Training
from .model import Model
from .noise.model import Noise
from .noise.running_mean import RunningMean
from .noise.shocks import Shocks
from .screening.screen import FEWEST_VALUES, Verdict
from .weights import Weights

# The studies behind these constants are `m3`, `forecast_rolling` and `forecast_coverage`.
_WITHOUT_SEASONS = 0.8  # of the loss with them


class Fit(NamedTuple):
    start: Model  # before the first value
    end: Model
    lags: Indices  # of the best linear autoregression
    adjusted: Floats  # the values that the members were fitted to


class _Parts(NamedTuple):
    adjustments: list[Adjustment]
    after: list[Adjustment]  # the same, after the last value
    averaged: Averaged
    adjusted: Floats
    lags: Indices = np.empty(0, np.intp)


def fit_model(
    whole: Span, verdict: Verdict, settings: Settings, borrowed: Borrowed | None = None
) -> Fit:
    """``borrowed`` is what a short series takes from the others of its panel."""
    span = verdict.hide(whole).take(slice(verdict.first, None))
    lengths = _season_lengths(span, settings.season, borrowed, whole.n_values - span.n_values)
    is_unbounded = borrowed and borrowed.is_signed and is_auto(settings.bounds)
    bounds = Bounds.fit(span.values, None if is_unbounded else settings.bounds)
    loans = (borrowed and borrowed.effects) or {}
    settings = _without_constants(settings, span.varies, loans)
    has_events = loans or (settings.trend is not None and not (borrowed and borrowed.levels))
    regression = fit_events(span, lengths, settings, loans) if has_events else None
    events = later_events = with_loans(regression, loans) if regression else None
    least = np.nanmin(span.values)
    if loans and events and events.follow(span)[0].n_values < min(span.n_values, FEWEST_VALUES):
        assert borrowed is not None  # the lent events would hide its few values
        return fit_model(whole, verdict, settings, borrowed._replace(effects=None))
    if events:
        span, _, later_events = events.follow(span)
        settings = settings._replace(exog=settings.exog.without(events.marks.lags))
    if is_auto(settings.season) and span.per_day > 1 and settings.exog.uses(span.exog):
        # A year of hours is mostly past weather, which the columns tell better.
        lengths = [length for length in lengths if length <= 7 * span.per_day]
    shortest = steps_in(lengths[0], span.calendar, span.steps) if lengths else 1
    # Taking off an event may leave a value that no power accepts.
    possible = np.where(
        (span.values <= 0) & (span.values < least) & (least >= 0), np.nan, span.values
    )
    is_explained = settings.is_open and settings.exog.uses(span.exog)
    columns = settings.exog.of_exog(span.exog) if is_explained else None
    scale = (borrowed and borrowed.scale) or Scale.fit(possible, settings.power, shortest, columns)
    span = span._replace(values=scale.forward(span.values))
    span, adjustments = adjust(borrowed.seasons if borrowed else [], span)
    if borrowed and borrowed.levels:
        parts = _borrowed(span, borrowed.levels, settings)
    elif settings.trend is None:
        parts = _autoregression(span, lengths, settings)
    else:
        parts = _averaged(span, lengths, settings)
        has_exog = settings.exog.uses(span.exog)
        if is_auto(settings.season) and not has_exog and _may_be_limit_cycle(parts):
            without = _averaged(span, [], settings)
            if without.averaged.loss < _WITHOUT_SEASONS * parts.averaged.loss:
                parts = without
    start = Model(scale, adjustments + parts.adjustments, parts.averaged.start, bounds, events)
    end = Model(scale, adjustments + parts.after, parts.averaged.end, bounds, later_events)
    return Fit(start, verdict.applied(end), parts.lags, parts.adjusted)


def _without_constants(settings: Settings, varies: Mask, loans: Loans) -> Settings:
    """The default leaves out a column that has not varied, unless its effect is lent."""
    if not settings.labels:
        return settings
    sources = {source for (source, _), x in zip(settings.labels, varies, strict=True) if x}
    # The place for a category's new levels is empty until one comes.
    varies |= [level == OTHER and source in sources for source, level in settings.labels]
    lags = settings.exog
    is_kept = lags.of_exog(np.tile(1.0 * varies, (lags.depth + 1, 1)))[-1] > 0
    is_kept |= [term.title in loans for term in terms_of(settings)]
    return settings if is_kept.all() else settings._replace(exog=lags.keeping(is_kept))


def _season_lengths(
    span: Span, season: Any, borrowed: Borrowed | None, n_set_aside: int
) -> list[Any]:
    """Of the seasons that the series is to fit for itself."""
    calendar = span.calendar
    steps = span.steps
    if borrowed and borrowed.levels:
        return []
    if is_auto(season):
        return candidates(span.values, calendar, steps)
    lent = [season.length for season in borrowed.seasons] if borrowed else []
    lengths = [length for length in given_lengths(season) if length not in lent]
    check_two_cycles(lengths, span.n_values + n_set_aside, calendar, steps)
    n_values = span.n_values
    kept = [k for k in lengths if has_two_cycles(calendar.season_clock(steps, k), k, n_values)]
    if kept != lengths:
        warn(f"Too few values are left after screening for season={season}, so it is not used.")
    return kept


def _borrowed(span: Span, levels: LocalLevels, settings: Settings) -> _Parts:
    has_exog = settings.exog.uses(span.exog)
    effects = [Regression.fit(span.values, span.exog, settings.exog)] if has_exog else []
    adjusted, after = adjust(effects, span)
    start = local_levels(adjusted.values, levels)
    return _Parts(
        [*effects], after, Averaged(start, start.follow(adjusted)[2]), interpolated(span.values)
    )


def _may_be_limit_cycle(parts: _Parts) -> bool:
    """A nonlinear cycle can keep its phase long enough to pass for a season."""
    average = parts.averaged.end
    is_curved = of_kind(KernelMember, average.members) and average.weights.shares[-1] > 0.3
    return bool(is_curved and of_kind(Season, parts.adjustments))


def _autoregression(span: Span, lengths: list[Any], settings: Settings) -> _Parts:
    """One autoregression. A whole-numbered season is a fixed mean for each phase."""
    count = len(span.values)
    lags = None if is_auto(settings.lags) else given_lags(settings.lags, count)
    if isinstance(settings.season, int | np.integer):
        season, chosen = fit_seasonal_means(span, lengths[0], lags is None)
        seasons = [season]
        lags = chosen if lags is None else lags
    else:
        found = fit_seasons(span.values, span.calendar, span.steps, lengths, are_given=True)
        seasons = [each.season for each in found]
    span, adjustments = adjust(seasons, span)
    if lags is None:
        lags = Candidates(span.values, np.arange(count), None, None).best()
    fitted = Autoregression.fit(np.column_stack([span.values, span.exog]), lags, settings, False)
    one = np.ones(1)
    shocks = Shocks.fit(fitted.standardised)
    noises = (Noise(v, shocks, one, one > 0, RunningMean(one)) for v in fitted.volatilities)
    start, end = (
        Average([KernelMember(model)], Weights.fixed(one), noise)
        for model, noise in zip(fitted.models, noises, strict=True)
    )
    return _Parts(adjustments, adjustments, Averaged(start, end), span.values)


def _averaged(whole: Span, lengths: list[Any], settings: Settings) -> _Parts:
    """Adjust the series, and average the members' forecasts of what is left."""
    found, effects, breaks = fit_adjustments(whole, lengths, settings)
    adjustments: list[Adjustment] = [*(each.season for each in found), *effects, breaks]
    adjusted, after = adjust(adjustments, whole)
    training = Training.of(adjusted, found, settings)
    averaged = fit_average(training, variance_of_jumps(whole, adjusted, breaks.limit))
    return _Parts(adjustments, after, averaged, training.filled.values, training.linear.order)
