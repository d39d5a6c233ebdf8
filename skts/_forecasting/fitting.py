"""From a series and the user's settings to a `Model`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._dynamics.lag_selection import Candidates
from .._dynamics.volatility import Constant
from .._local.predictive.quantiles import zero_share
from .._typing import Floats, Indices
from .._validation import is_auto
from .._warnings import warn
from .adjustments.breaks import Breaks
from .adjustments.event_days import EventDays
from .adjustments.fitting import fit_adjustments, fit_seasonal_means
from .adjustments.scale import Scale
from .adjustments.season_search import candidates, check_season, fit_seasons, steps_in
from .adjustments.seasons import Season, interpolated
from .bounds import Bounds
from .chain import Member, Settings, Span, adjust, of_kind
from .members.autoregression import Autoregression, Fitted
from .members.kernel import KernelMember
from .members.kernel_search import fit_kernel, given_lags
from .members.linear import Members, fit_members, least_variance
from .members.mean import is_default
from .members.weights import KERNEL, Weights, family_weights
from .model import Model
from .noise.model import Noise, fit_volatility
from .noise.running_mean import RunningMean
from .noise.shocks import Shocks
from .revisions.direct import Direct, is_long_enough
from .revisions.events import Events

# The studies behind these constants are `m3`, `forecast_rolling` and `forecast_coverage`.
_HORIZON = 12  # members are judged on their errors up to so many steps ahead
_KERNEL_PARAMETERS = 10  # what a kernel fit's error is worth
_SELECTION = 0.35  # over the root of n: errors look smaller than they are to those chosen on them
_WITHOUT_SEASONS = 0.8  # of the loss with them
_ABSURD = 1000.0  # times the limit of a jump
_MOST_VALUES = 50_000  # the members of an average are fitted to so many of the latest values
_RESERVE = 0.003  # the most weight that a reserve is given
_MEMORY = 30, 60  # what `update` learns rests on about so many values: at least, and at most


class Fit(NamedTuple):
    start: Model  # before the first value
    end: Model
    lags: Indices
    adjusted: Floats  # the values that the members were fitted to
    loss: float = np.nan  # of an average: its mean squared error at one step
    ordinary: Any = None  # and its latest values, with the hidden ones forecast


def fit_model(span: Span, settings: Settings) -> Fit:
    y, _, calendar, steps = span[:4]
    lengths = check_season(settings.season, int(np.sum(~np.isnan(y))), calendar, steps)
    if is_auto(settings.season):
        lengths = candidates(y, calendar, steps)
    bounds = Bounds.fit(y, settings.bounds)
    scale = Scale.fit(y, settings.power, steps_in(lengths[0], calendar, steps) if lengths else 1)
    span = span._replace(values=scale.forward(y))
    days = EventDays.fit(span, settings) if settings.trend is not None else None
    given, span = span, (days.follow(span)[0] if days else span)
    fit = (_plain if settings.trend is None else _averaged)(span, lengths, settings)
    if is_auto(settings.season) and not span.exog.size and _may_be_limit_cycle(fit.end):
        without = _averaged(span, [], settings)
        fit = without if without.loss < _WITHOUT_SEASONS * fit.loss else fit
    if days is not None:
        fit = _with_events(fit, days, given._replace(events=span.events))
    start, end = (replace(model, scale=scale, bounds=bounds) for model in fit[:2])
    return fit._replace(start=start, end=end)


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
    weights, errors, kernel = _weigh_members(span, linear, periods, settings)
    jumps = _variance_of_jumps(whole, adjusted, of_kind(Breaks, adjustments)[0].limit)
    is_direct = _is_open(settings) and is_long_enough(int(np.sum(~np.isnan(span.values))), periods)
    if is_direct:  # it sets the spread, so the members' volatility would go unused
        settings = settings._replace(volatility="constant")
    noises, loss = _fit_noise(span, linear, weights, _scored(errors), kernel, jumps, settings)
    first, last, filled = _place_members(adjusted, span, linear, weights, kernel)

    kept = weights > 0
    losses = RunningMean(np.full(kept.sum(), loss), 1 / _MEMORY[1])
    ranks = Weights(weights[kept], losses)
    end = Model(Scale(), adjustments_after, last, ranks, noises[1], Bounds())
    # The start must not learn again from the values of the fit.
    delay = len(whole.values)
    ranks = replace(ranks, losses=replace(losses, delay=delay))
    noise = replace(noises[0], growth=replace(noises[0].growth, delay=delay))
    start = Model(Scale(), adjustments, first, ranks, noise, Bounds())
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
    direct = replace(direct, moments=direct.moments * [1, factors["dates"]])
    start, end = (
        replace(model, revisions=[own], noise=replace(model.noise, shocks=direct.shocks[0]))
        for model, own in zip(
            fit[:2], (replace(direct, past=direct.past[:, :0]), direct), strict=True
        )
    )
    return fit._replace(start=start, end=end)


Kernel = tuple[KernelMember, Fitted] | None


def _weigh_members(
    span: Span, linear: Members, periods: list[int], settings: Settings
) -> tuple[Floats, Floats, Kernel]:
    """Each forecast's weight and its errors; the kernel member's come last, if it is needed."""
    horizon = int(np.clip(max(periods[:1], default=0), _HORIZON, 4 * _HORIZON))
    horizon = max(min(horizon, int(np.sum(~np.isnan(span.values))) // 5), 1)
    least = least_variance(span.values)
    errors = linear.errors
    responses = linear.filters.responses(horizon)
    families = linear.filters.families
    weights = family_weights(errors, responses, families, linear.weights, least)
    kernel = fit_kernel(span, linear, weights, periods, settings)
    if kernel is not None:
        errors = np.vstack([errors, np.where(np.isnan(errors[0]), np.nan, kernel[1].errors)])
        responses = np.vstack([responses, kernel[0].responses(horizon)])
        within = np.append(linear.weights, 1.0)
        weights = family_weights(errors, responses, np.append(families, KERNEL), within, least)
        if np.isnan(weights).any() or (not settings.trend and not is_auto(settings.lags)):
            weights = np.append(0 * linear.weights, 1.0)
        weights[-1] += 1e-300  # the noise follows it, so it stays

    losses = np.mean(_scored(errors) ** 2, axis=1) + least
    own = slice(len(families))
    # A faint weight keeps one linear member, which fills in missing values.
    weights[np.argmin(losses[own])] += 1e-12
    weights[own] += linear.is_reserve * (_RESERVE * (losses.min() / losses[own]) ** 6 + 1e-100)
    return weights / weights.sum(), errors, kernel


def _scored(errors: Floats) -> Floats:
    """At the steps where every forecast has one."""
    errors = errors[:, ~np.isnan(errors).any(axis=0)]
    return errors if errors.size else np.zeros((len(errors), 1))


def _fit_noise(
    span: Span,
    linear: Members,
    weights: Floats,
    errors: Floats,
    kernel: Kernel,
    jumps: float,
    settings: Settings,
) -> tuple[list[Noise], float]:
    """The noise before the first value and after the last; and the average's squared error."""
    least = least_variance(span.values)
    count = errors.shape[1]
    sizes = np.sqrt(np.mean(errors**2, axis=1) + least)
    average = weights @ errors
    loss = float(np.mean(average**2)) + least
    freedom = max(count - float(np.average(linear.n_parameters, weights=linear.weights)), 4.0)
    inflation = np.sqrt((1 + min(jumps / sizes.min() ** 2, 1.0)) * freedom / (freedom - 2))
    inflation *= 1 + _SELECTION / count**0.5
    if kernel is None:
        volatility, standardised = fit_volatility(average, settings.volatility, least)
        volatilities = volatility, volatility.after(average)
        scales = inflation * sizes / np.sqrt(loss)
    else:
        _, volatilities, _, standardised = kernel[1]
        scales = inflation * np.append(sizes[:-1] / sizes[-1], 1 + _KERNEL_PARAMETERS / count)
    is_intermittent = zero_share(np.round(span.values + span.offset(), 10)) > 0
    shocks = Shocks.fit(standardised, np.inf if is_intermittent else freedom)
    is_learnt = is_auto(settings.volatility) and isinstance(volatilities[0], Constant)
    growth = RunningMean(np.ones(1), is_learnt / float(np.clip(count, *_MEMORY)))
    drift = (_KERNEL_PARAMETERS if kernel else 1) / count
    scales = scales[weights > 0]
    return [Noise(v, shocks, scales, growth, drift, freedom) for v in volatilities], loss


def _place_members(
    whole: Span, span: Span, linear: Members, weights: Floats, kernel: Kernel
) -> tuple[list[Member], list[Member], Floats]:
    """The members before the first value of the ``whole``, after the last; and filled values."""
    filters = linear.filters.weighted(weights[: len(linear.weights)])
    followed, after = filters.follow(span)
    opening = float(whole.values[np.argmax(~np.isnan(whole.values))])
    first: list[Member] = [replace(filters, recent=np.full_like(filters.recent, opening))]
    last: list[Member] = [after]
    if kernel is not None:  # it has passed through the series already
        member, fitted = kernel
        kept = whole.offset(member.keeps)
        first.append(replace(member, model=fitted.models[0], last=opening + kept[0]))
        last.append(replace(member, last=float(followed.filled[-1] + kept[-1])))
    return first, last, followed.filled


def _variance_of_jumps(whole: Span, adjusted: Span, limit: float) -> float:
    """Jumps that were set aside may come again. A far larger one is more likely a data error."""
    left = whole.values - adjusted.offset(("season", "dates", "effect"))
    is_jump = np.isnan(adjusted.values) & ~np.isnan(left)
    if not is_jump.any():
        return 0.0
    sizes = np.abs(left[is_jump] - np.nanmedian(left))
    if n_absurd := np.count_nonzero(sizes > _ABSURD * limit):
        warn(
            f"{n_absurd} value(s) lie so far from the rest that they are left out. "
            "Check the series for errors, such as a code for missing values."
        )
    return float((len(sizes) - n_absurd) * limit**2 / len(left))
