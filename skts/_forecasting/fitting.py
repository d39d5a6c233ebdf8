"""From a series and the user's settings to a `Model`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._dynamics.lag_selection import Candidates
from .._typing import Floats, Indices
from .._validation import is_auto
from .adjustments.breaks import Breaks
from .adjustments.event_days import EventDays
from .adjustments.events import Events
from .adjustments.fitting import fit_adjustments, fit_seasonal_means
from .adjustments.scale import Scale
from .adjustments.season_search import (
    candidates,
    check_two_cycles,
    fit_seasons,
    given_lengths,
    steps_in,
)
from .adjustments.seasons import Season, interpolated
from .averaging import MEMORY, fit_noise, place_members, variance_of_jumps, weigh_members
from .borrowed import Borrowed, LocalLevels, local_level_model
from .bounds import Bounds
from .chain import Settings, Span, adjust, of_kind
from .members.autoregression import Autoregression
from .members.direct import Direct, is_long_enough
from .members.kernel import KernelMember
from .members.kernel_search import given_lags
from .members.linear import fit_members
from .members.mean import is_default
from .model import Model
from .noise.model import Noise
from .noise.running_mean import RunningMean
from .noise.shocks import Shocks
from .weights import Weights

# The studies behind these constants are `m3`, `forecast_rolling` and `forecast_coverage`.
_WITHOUT_SEASONS = 0.8  # of the loss with them
_MOST_VALUES = 50_000  # the members of an average are fitted to so many of the latest values


class Fit(NamedTuple):
    start: Model  # before the first value
    end: Model
    lags: Indices
    adjusted: Floats  # the values that the members were fitted to
    loss: float = np.nan  # of an average: its mean squared error at one step
    ordinary: Any = None  # and its latest values, with the hidden ones forecast


def fit_model(span: Span, settings: Settings, borrowed: Borrowed | None = None) -> Fit:
    """``borrowed`` is what a short series takes from the others of its panel."""
    y, _, calendar, steps = span[:4]
    lengths = _season_lengths(span, settings.season, borrowed)
    bounds = Bounds.fit(y, settings.bounds)
    shortest = steps_in(lengths[0], calendar, steps) if lengths else 1
    scale = borrowed.scale if borrowed else Scale.fit(y, settings.power, shortest)
    span = span._replace(values=scale.forward(y))
    span, lent = adjust(borrowed.seasons if borrowed else [], span)
    if borrowed and borrowed.levels:
        fit = _local_levels(span, borrowed.levels, settings)
    else:
        fit = _own_members(span, lengths, settings)
    start, end = (
        replace(model, scale=scale, bounds=bounds, adjustments=[*lent, *model.adjustments])
        for model in fit[:2]
    )
    return fit._replace(start=start, end=end)


def _season_lengths(span: Span, season: Any, borrowed: Borrowed | None) -> list[Any]:
    """Of the seasons that the series is to fit for itself."""
    y, _, calendar, steps = span[:4]
    if borrowed and borrowed.levels:
        return []
    if is_auto(season):
        return candidates(y, calendar, steps)
    lent = [season.length for season in borrowed.seasons] if borrowed else []
    lengths = [length for length in given_lengths(season) if length not in lent]
    check_two_cycles(lengths, int(np.sum(~np.isnan(y))), calendar, steps)
    return lengths


def _local_levels(span: Span, levels: LocalLevels, settings: Settings) -> Fit:
    start = local_level_model(span, levels, settings)
    end = start.follow(span)[1]
    return Fit(start, end, np.empty(0, np.intp), interpolated(span.values))


def _own_members(span: Span, lengths: list[Any], settings: Settings) -> Fit:
    days = EventDays.fit(span, settings) if settings.trend is not None else None
    ordinary = days.follow(span)[0] if days else span
    fit = (_plain if settings.trend is None else _averaged)(ordinary, lengths, settings)
    if is_auto(settings.season) and not span.exog.size and _may_be_limit_cycle(fit.end):
        without = _averaged(ordinary, [], settings)
        fit = without if without.loss < _WITHOUT_SEASONS * fit.loss else fit
    return _with_events(fit, days, span._replace(events=ordinary.events)) if days else fit


def _with_events(fit: Fit, days: EventDays, span: Span) -> Fit:
    events = Events.fit(days, span.latest(len(fit.ordinary)), fit.ordinary, fit.loss)
    start, end = (
        replace(model, adjustments=[days, *model.adjustments], revisions=[*model.revisions, events])
        for model in fit[:2]
    )
    return fit._replace(start=start, end=end)


def _may_be_limit_cycle(model: Model) -> bool:
    """A nonlinear cycle can keep its phase long enough to pass for a season."""
    has_season = bool(of_kind(Season, model.adjustments))
    return has_season and len(model.members) > 1 and model.weights.fitted[-1] > 0.3


def _plain(span: Span, lengths: list[Any], settings: Settings) -> Fit:
    """One autoregression. A whole-numbered season is a fixed mean for each phase."""
    count = len(span.values)
    lags = None if is_auto(settings.lags) else given_lags(settings.lags, count)
    if isinstance(settings.season, int | np.integer):
        season, chosen = fit_seasonal_means(span, lengths[0], lags is None)
        seasons = [season]
        lags = chosen if lags is None else lags
    else:
        seasons = fit_seasons(span.values, span.calendar, span.steps, lengths, are_given=True)
    span, adjustments = adjust(seasons, span)
    if lags is None:
        lags = Candidates(span.values, np.arange(count), None, None).best()
    fitted = Autoregression.fit(np.column_stack([span.values, span.exog]), lags, settings, False)
    one = np.ones(1)
    shocks = Shocks.fit(fitted.standardised)
    start, end = (
        Model(
            Scale(),
            adjustments,
            [KernelMember(model)],
            Weights.fixed(one),
            Noise(volatility, shocks, one, RunningMean(one)),
            Bounds(),
        )
        for model, volatility in zip(fitted.models, fitted.volatilities, strict=True)
    )
    return Fit(start, end, lags, span.values)


def _averaged(whole: Span, lengths: list[Any], settings: Settings) -> Fit:
    """Adjust the series, fit the members to what is left, weight them, and size their errors."""
    adjustments = fit_adjustments(whole, lengths, settings)
    adjusted, adjustments_after = adjust(adjustments, whole)
    span = adjusted.latest(_MOST_VALUES)
    seasons = of_kind(Season, adjustments)
    periods = [steps_in(season.length, whole.calendar, whole.steps) for season in seasons]

    values = interpolated(span.values)
    linear = fit_members(values, ~np.isnan(span.values), periods, bool(settings.trend))
    weights, errors, kernel = weigh_members(span, linear, periods, settings)
    jumps = variance_of_jumps(whole, adjusted, of_kind(Breaks, adjustments)[0].limit)
    is_direct = _is_open(settings) and is_long_enough(int(np.sum(~np.isnan(span.values))), periods)
    if is_direct:  # it sets the spread, so the members' volatility would go unused
        settings = settings._replace(volatility="constant")
    noises, loss = fit_noise(span, linear, weights, errors, kernel, jumps, settings)
    first, last, filled = place_members(adjusted, span, linear, weights, kernel)

    kept = weights > 0
    losses = RunningMean(np.full(kept.sum(), loss), 1 / MEMORY[1])
    weighting = Weights(weights[kept], losses)
    end = Model(Scale(), adjustments_after, last, weighting, noises[1], Bounds())
    # The start must not learn again from the values of the fit.
    delay = len(whole.values)
    weighting = replace(weighting, losses=replace(losses, delay=delay))
    noise = replace(noises[0], growth=replace(noises[0].growth, delay=delay))
    start = Model(Scale(), adjustments, first, weighting, noise, Bounds())
    lags = kernel[0].model.lags.own if kernel else linear.order
    fit = Fit(start, end, lags, values, loss, filled + span.offset())
    return _with_direct(fit, span, periods, np.nan_to_num(errors[kept])) if is_direct else fit


def _is_open(settings: Settings) -> bool:
    """Whether the user has left the members and the volatility to be chosen."""
    is_chosen = is_auto(settings.volatility) and is_auto(settings.lags)
    return bool(settings.trend) and is_chosen and is_default(settings.estimator)


def _with_direct(fit: Fit, span: Span, periods: list[int], errors: Floats) -> Fit:
    """The members' error k steps ahead is the sum of k one-step errors, each carried on."""
    count = min(len(span.values) // 2, 1024)
    responses = np.vstack([member.responses(count) for member in fit.end.members])
    size = fft.next_fast_len(errors.shape[1] + count, real=True)
    # Errors about a mean of c cycles that includes them are too small, and later ones larger.
    factors = {"season": 1.0, "dates": 1.0}
    for season in of_kind(Season, fit.end.adjustments):
        factors[season.kind] *= np.sqrt(1 + 2 / max(season.n_cycles - 1, 1))
    errors = errors * factors["season"]
    spectra = fft.rfft(fit.end.weights.fitted[:, None] * errors, size)

    def errors_at(step: int) -> Floats:
        return fft.irfft(np.sum(spectra * fft.rfft(responses[:, :step], size), axis=0), size)

    direct = Direct.fit(span, fit.ordinary, periods, errors_at)
    # Twice the loss leaves room for the members' disagreement, which is no sign of a gap.
    usual = 2 * fit.loss + sum(season.noise for season in of_kind(Season, fit.end.adjustments))
    direct = replace(direct, moments=direct.moments * [1, factors["dates"]], usual=usual)
    at_start = replace(direct, past=direct.past.emptied())
    start, end = (
        replace(model, revisions=[revision], noise=replace(model.noise, shocks=direct.shocks[0]))
        for model, revision in [(fit.start, at_start), (fit.end, direct)]
    )
    return fit._replace(start=start, end=end)
