"""The steps in fitting an average: its weights, its noise, and where its members stand."""

from dataclasses import replace

import numpy as np

from .._dynamics.volatility import Constant
from .._local.predictive.quantiles import zero_share
from .._typing import Floats
from .._validation import is_auto
from .._warnings import warn
from .chain import Member, Settings, Span
from .members.autoregression import Fitted
from .members.kernel import KernelMember
from .members.kernel_search import fit_kernel
from .members.linear import Members, least_variance
from .noise.model import Noise, fit_volatility
from .noise.running_mean import RunningMean
from .noise.shocks import Shocks
from .weights import KERNEL, family_weights

# The studies behind these constants are `m3`, `forecast_rolling` and `forecast_coverage`.
_HORIZON = 12  # members are judged on their errors up to so many steps ahead
_KERNEL_PARAMETERS = 10  # what a kernel fit's error is worth
_SELECTION = 0.35  # over the root of n: errors look smaller than they are to those chosen on them
_ABSURD = 1000.0  # times the limit of a jump
_RESERVE = 0.003  # the most weight that a reserve is given
MEMORY = 30, 60  # what `update` learns rests on about so many values: at least, and at most

Kernel = tuple[KernelMember, Fitted] | None


def weigh_members(
    span: Span, linear: Members, periods: list[int], settings: Settings
) -> tuple[Floats, Floats, Kernel]:
    """Each forecast's weight and its errors; the kernel member's come last, if it is needed."""
    horizon = int(np.clip(max(periods[:1], default=0), _HORIZON, 4 * _HORIZON))
    horizon = max(min(horizon, int(np.sum(~np.isnan(span.values))) // 5), 1)
    variance_floor = least_variance(span.values)
    errors = linear.errors
    responses = linear.filters.responses(horizon)
    families = linear.filters.families
    weights = family_weights(errors, responses, families, linear.weights, variance_floor)
    kernel = fit_kernel(span, linear, weights, periods, settings)
    if kernel is not None:
        errors = np.vstack([errors, np.where(np.isnan(errors[0]), np.nan, kernel[1].errors)])
        responses = np.vstack([responses, kernel[0].responses(horizon)])
        family_shares = np.append(linear.weights, 1.0)
        weights = family_weights(
            errors, responses, np.append(families, KERNEL), family_shares, variance_floor
        )
        if np.isnan(weights).any() or (not settings.trend and not is_auto(settings.lags)):
            weights = np.append(0 * linear.weights, 1.0)
        weights[-1] += 1e-300  # the noise follows it, so it stays

    losses = np.mean(_scored(errors) ** 2, axis=1) + variance_floor
    linear_places = slice(len(families))
    # A faint weight keeps one linear member, which fills in missing values.
    weights[np.argmin(losses[linear_places])] += 1e-12
    weights[linear_places] += linear.is_reserve * (
        _RESERVE * (losses.min() / losses[linear_places]) ** 6 + 1e-100
    )
    return weights / weights.sum(), errors, kernel


def _scored(errors: Floats) -> Floats:
    """At the steps where every forecast has one."""
    errors = errors[:, ~np.isnan(errors).any(axis=0)]
    return errors if errors.size else np.zeros((len(errors), 1))


def fit_noise(
    span: Span,
    linear: Members,
    weights: Floats,
    errors: Floats,
    kernel: Kernel,
    jumps: float,
    settings: Settings,
) -> tuple[list[Noise], float]:
    """The noise before the first value and after the last; and the average's squared error."""
    variance_floor = least_variance(span.values)
    errors = _scored(errors)
    count = errors.shape[1]
    sizes = np.sqrt(np.mean(errors**2, axis=1) + variance_floor)
    average = weights @ errors
    loss = float(np.mean(average**2)) + variance_floor
    freedom = max(count - float(np.average(linear.n_parameters, weights=linear.weights)), 4.0)
    # The errors are widened for jumps that were set aside, and to the variance of Student's law.
    inflation = np.sqrt((1 + min(jumps / sizes.min() ** 2, 1.0)) * freedom / (freedom - 2))
    inflation *= 1 + _SELECTION / count**0.5
    if kernel is None:
        volatility, standardised = fit_volatility(average, settings.volatility, variance_floor)
        volatilities = volatility, volatility.after(average)
        scales = inflation * sizes / np.sqrt(loss)
    else:
        _, volatilities, _, standardised = kernel[1]
        scales = inflation * np.append(sizes[:-1] / sizes[-1], 1 + _KERNEL_PARAMETERS / count)
    is_intermittent = zero_share(np.round(span.values + span.offset(), 10)) > 0
    shocks = Shocks.fit(standardised, np.inf if is_intermittent else freedom)
    is_learnt = is_auto(settings.volatility) and isinstance(volatilities[0], Constant)
    growth = RunningMean(np.ones(1), is_learnt / float(np.clip(count, *MEMORY)))
    drift = (_KERNEL_PARAMETERS if kernel else 1) / count
    scales = scales[weights > 0]
    return [Noise(v, shocks, scales, growth, drift, freedom) for v in volatilities], loss


def place_members(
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


def variance_of_jumps(whole: Span, adjusted: Span, limit: float) -> float:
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
