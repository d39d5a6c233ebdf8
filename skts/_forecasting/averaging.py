"""Fit the members, and turn their errors at past origins into weights and a spread by step."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._dynamics.volatility import Constant, Volatility
from .._local.predictive.quantiles import zero_share
from .._typing import Floats, Indices
from .._validation import is_auto
from .average import Average
from .members import MEMBERS
from .members.linear import least_variance
from .members.training import Fitted, Training
from .noise.model import Noise, fit_volatility
from .noise.running_mean import RunningMean
from .noise.shocks import Shocks
from .noise.spread import Spread
from .steps import middle_steps, past_times
from .weights import Weights, family_weights, share_beside

# The studies behind these constants are `m3`, `forecast_rolling` and `forecast_coverage`.
_HORIZON = 12  # members are judged on their errors up to so many steps ahead
_SELECTION = 0.35  # over the root of n: errors look smaller than they are to those chosen on them
_FAILING = 2.0  # times the average's squared error
_RESERVE = 0.003  # the most weight that a reserve is given
_MEMORY = 30, 60  # what `update` learns rests on about so many values: at least, and at most


class Averaged(NamedTuple):
    start: Average  # before the first value
    end: Average
    loss: float = np.nan  # the mean squared error at one step


class PastErrors(NamedTuple):
    steps: Indices  # the middle of each group
    times: Indices
    errors: Floats  # (forecasts, groups, times), over ...
    divisors: Any  # ... these
    counts: Indices  # (groups, times): how often each time counts; never, if a forecast lacks it


def fit_average(training: Training, jumps: float) -> Averaged:
    """``jumps`` is the variance of the spikes that were held back."""
    fits = [fitted for fit in MEMBERS if (fitted := fit(training))]
    past = _past_errors(fits, training)
    weights = _weights(fits, past, training)
    noise, volatility, loss = _noise(fits, weights, training, jumps)
    spread = None
    if training.sizes:
        errors = np.einsum("gf,fgt->gt", weights, past.errors) * past.divisors
        groups = [
            (step, np.repeat(past.times, counts), np.repeat(row, counts))
            for step, row, counts in zip(past.steps, errors, past.counts, strict=True)
        ]
        spread = Spread.fit(training.sizes, groups)

    edges = np.cumsum([len(fit.member.names) for fit in fits])
    parts = np.split(weights.mean(axis=0), edges[:-1])
    first = [fit.member.weighted(part) for fit, part in zip(fits, parts, strict=True)]
    followed, filler = first[0].follow(training.adjusted)
    span = training.adjusted._replace(
        values=followed.filled, is_filled=np.isnan(training.adjusted.values)
    )
    last = [filler, *(member.after(span) for member in first[1:])]

    kept = weights.any(axis=0)
    losses = RunningMean(np.full(kept.sum(), loss), 1 / _MEMORY[1])
    weighting = Weights(weights[:, kept], losses, _each(fits, "has_paths")[kept])
    after = spread and spread.after(training.adjusted)
    end = Average(last, weighting, replace(noise, volatility=volatility), after)
    # The start must not learn again from the values of the fit.
    weighting = replace(weighting, losses=replace(losses, delay=training.n_steps))
    noise = replace(noise, growth=replace(noise.growth, delay=training.n_steps))
    return Averaged(Average(first, weighting, noise, spread), end, loss)


def _each(fits: list[Fitted], field: str) -> Any:
    """A field of the fits, for each of their forecasts."""
    return np.concatenate([np.full(len(f.member.names), getattr(f, field)) for f in fits])


def _past_errors(fits: list[Fitted], training: Training) -> PastErrors:
    values = training.span.values
    sizes = training.sizes
    first = sizes.warm_up if sizes else 0
    earliest = max(first, len(values) - min(fit.reach for fit in fits))
    steps = middle_steps(values[earliest - first :], first)
    steps = steps if sizes else steps[steps <= 4 * _HORIZON]  # only a spread needs the far ones
    times, counts = np.unique(past_times(values, earliest), return_counts=True)
    origins = times - steps[:, None]
    errors = np.vstack([fit.errors(steps, times) for fit in fits])
    is_known = (origins >= first) & ~np.isnan(errors).any(axis=0)
    # An origin in a gap saw no value, so it counts only if nearly all of them are in one.
    is_seen = is_known & ~np.isnan(values[np.maximum(origins, 0)])
    is_known = np.where(is_seen.mean(axis=1, keepdims=True) > 0.1, is_seen, is_known)
    errors = np.where(is_known, errors, 0.0)
    if not sizes:  # a short series cannot spare its early errors
        return PastErrors(steps, times, errors, 1.0, 1 * is_known)
    # Otherwise the errors of a stormy stretch would decide everything.
    divisors = sizes.divisor(np.maximum(origins, 0), steps[:, None], errors[0])
    return PastErrors(steps, times, errors / divisors, divisors, counts * is_known)


def _weights(fits: list[Fitted], past: PastErrors, training: Training) -> Floats:
    """Of shape (groups, forecasts)."""
    steps, _, errors, _, counts = past
    period = min(training.periods, default=1)
    is_stacked = _each(fits, "is_stacked")
    names = np.concatenate([fit.member.names for fit in fits])
    # A family is the forecasts of one name. A stacked one is weighted last, beside the rest.
    places = np.flatnonzero(~is_stacked)[np.unique(names[~is_stacked], return_index=True)[1]]
    mixing = (names == names[places, None]) * _each(fits, "shares")
    squares = np.sum(counts * np.tensordot(mixing, errors, 1) ** 2, axis=2).T
    losses = squares / (counts.sum(axis=1, keepdims=True) + 1e-300) + least_variance(errors[0])
    n_judged = int(np.sum(steps <= np.clip(period, _HORIZON, 4 * _HORIZON)))
    prior = _each(fits, "prior")[places]
    count = int(np.count_nonzero(counts[0]))
    # Errors from origins less than a step's length or a cycle apart repeat each other.
    n_stretches = training.span.n_values / np.maximum(steps * 2 / 3, period) * counts.any(axis=1)
    weights = family_weights(losses, n_judged, prior, count, n_stretches, training.correlation)
    weights = weights @ mixing

    # Each member keeps its best forecast and its reserves, so that `update` can turn to them.
    losses = np.sum(counts[0] * errors[:, 0] ** 2, axis=1) + least_variance(errors[0])
    faint = (losses.min() / losses) ** 6 + 1e-100
    weights += _RESERVE * faint * _each(fits, "is_reserve")
    owners = np.repeat(np.arange(len(fits)), [len(fit.member.names) for fit in fits])
    for owner in range(len(fits)):
        best = np.argmax(faint * (owners == owner))
        weights[:, best] += 1e-12 * faint[best]
    weights /= weights.sum(axis=1, keepdims=True)

    for k in np.flatnonzero(is_stacked):
        others = np.einsum("gf,fgt->gt", weights, errors)
        share = share_beside(errors[k], others, counts, n_stretches)
        weights *= 1 - share[:, None]
        weights[:, k] = share
    return weights


def _noise(
    fits: list[Fitted], weights: Floats, training: Training, jumps: float
) -> tuple[Noise, Volatility, float]:
    """The noise before the first value; its volatility after the last; and the squared error."""
    span = training.span
    variance_floor = least_variance(span.values)
    times = np.flatnonzero(~np.isnan(span.values))
    describes = _each(fits, "has_paths")
    errors = np.vstack(
        [fit.errors(np.ones(1, np.intp), times)[:, 0] for fit in fits if fit.has_paths]
    )
    shares = weights[0, describes] + 1e-300
    is_known = ~np.isnan(errors[shares > 0.01 * shares.sum()]).any(axis=0)
    errors = errors[:, is_known] if is_known.any() else np.zeros((len(errors), 1))
    count = errors.shape[1]
    errors, n_known = np.nan_to_num(errors), np.sum(~np.isnan(errors), axis=1).clip(1)
    sizes = np.sqrt(np.sum(errors**2, axis=1) / n_known + variance_floor)
    average = np.average(errors, axis=0, weights=shares)
    loss = float(np.mean(average**2)) + variance_floor
    freedom = max(count - fits[0].n_parameters, 4.0)
    # The errors are widened for jumps that were held back, and to the variance of Student's law.
    inflation = np.sqrt((1 + min(jumps / sizes.min() ** 2, 1.0)) * freedom / (freedom - 2))
    inflation *= 1 + _SELECTION / count**0.5
    scales = np.ones(len(describes))
    scales[describes] = inflation * sizes
    # The volatility of a member that fails says little of the others' errors.
    fails = training.chooses_volatility and sizes[-1] ** 2 > _FAILING * loss
    if (own := fits[-1].noise) and not fails:
        volatilities, standardised = own.volatilities, own.standardised
        describes = np.arange(len(scales)) == len(scales) - 1
        scales /= sizes[-1]
    else:
        kind = "constant" if training.sizes else training.settings.volatility
        volatility, standardised = fit_volatility(average, kind, variance_floor)
        volatilities = volatility, volatility.after(average)
        scales /= np.sqrt(loss)
    is_intermittent = zero_share(np.round(span.without(()), 10)) > 0
    shocks = Shocks.fit(standardised, np.inf if is_intermittent else freedom)
    is_learnt = is_auto(training.settings.volatility) and isinstance(volatilities[0], Constant)
    growth = RunningMean(np.ones(1), is_learnt / float(np.clip(count, *_MEMORY)))
    kept = weights.any(axis=0)
    noise = Noise(
        volatilities[0],
        shocks,
        scales[kept],
        describes[kept],
        growth,
        1 / count,
        freedom,
        span.n_values,
    )
    return noise, volatilities[1], loss
