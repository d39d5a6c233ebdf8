"""From a series and the user's settings to a `Model`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._bandwidth import is_clear_gain
from .._dynamics.lag_selection import Candidates
from .._dynamics.memory import Memory
from .._dynamics.volatility import Constant, Volatility
from .._local import LocalLinearRegressor
from .._local.predictive.quantiles import zero_share
from .._series.calendar import Calendar, Steps
from .._series.seasons import open_phases, seasonal_shifts
from .._tables import Schema
from .._typing import Floats, Indices
from .._validation import check_lags, is_auto
from .._warnings import warn
from .adjustments.breaks import Breaks
from .adjustments.effects import Lags, Regression
from .adjustments.scale import Scale
from .adjustments.season_search import candidates, check_season, fit_seasons, steps_in
from .adjustments.seasons import Season, cells, interpolated
from .members.autoregression import Autoregression, Fitted
from .members.filters import Filters
from .members.kernel import KernelMember, is_nonlinear
from .members.linear import (
    KERNEL,
    ON_CHANGES,
    ON_LEVELS,
    Members,
    family_weights,
    fit_members,
    least_variance,
)
from .members.mean import is_default, is_tuned
from .model import Average, Model
from .noise.shocks import Shocks

# The studies behind these constants are `m3`, `forecast_rolling` and `forecast_volatility`.
_HORIZON = 12  # members are judged on their errors up to so many steps ahead
_FEWEST_FOR_MEMORY = 150
_FEWEST_CYCLES = 20  # with so many, an autoregression on seasonal lags can do without a pattern
_KERNEL_PARAMETERS = 10  # what a kernel fit's error is worth; study: `forecast_coverage`
_SELECTION = 0.35  # over the root of n: errors look smaller than they are to those chosen on them
_WITHOUT_SEASONS = 0.8  # of the loss with them; study: `forecast_coverage`
_ABSURD = 1000.0  # times the limit of a jump
_HEAVY_TAILED = 4.0  # where volatility clusters, a jump must be this much larger to be held back


class Settings(NamedTuple):
    """The user's arguments, with every "auto" that stands for "off" replaced."""

    estimator: Any
    lags: Any
    volatility: Any
    season: Any
    power: Any
    trend: Any  # None if no member is averaged in
    bounds: Any
    exog: Lags
    schema_of: Callable[[Lags], Schema]
    seed: int


class Fit(NamedTuple):
    start: Model  # before the first value
    end: Model
    estimator: Any
    lags: Indices
    loss: float = np.nan  # of an average: its mean squared error at one step


def fit_model(grid: Floats, calendar: Calendar, steps: Steps, settings: Settings) -> Fit:
    y = grid[:, 0]
    n_values = int(np.count_nonzero(~np.isnan(y)))
    lengths = check_season(settings.season, n_values, calendar, steps)
    if is_auto(settings.season):
        lengths = candidates(y, calendar, steps)
    shortest = steps_in(lengths[0], calendar, steps) if lengths else 1
    scale = Scale.fit(y, settings.power, settings.bounds, shortest)
    z = np.column_stack([scale.forward(y), grid[:, 1:]])
    fit = (_plain if settings.trend is None else _averaged)(z, calendar, steps, lengths, settings)
    if is_auto(settings.season) and _may_be_limit_cycle(fit.end):
        without = _averaged(z, calendar, steps, [], settings)
        fit = without if without.loss < _WITHOUT_SEASONS * fit.loss else fit
    common = {"scale": scale, "zero_share": zero_share(y)}
    return fit._replace(start=replace(fit.start, **common), end=replace(fit.end, **common))  # type: ignore[arg-type]


def _may_be_limit_cycle(model: Model) -> bool:
    """A nonlinear cycle can keep its phase long enough to pass for a season."""
    if not model.seasons or model.average is None or model.regression is not None:
        return False
    return bool(model.average.weights.sum() < 0.7)


def _plain(
    grid: Floats, calendar: Calendar, steps: Steps, lengths: list[Any], settings: Settings
) -> Fit:
    """One autoregression. A whole-numbered season is a fixed mean for each phase."""
    values, ticks = grid[:, 0], np.arange(len(grid))
    own = None if is_auto(settings.lags) else _given_lags(settings.lags, len(grid))
    seasons: list[Season] = []
    season: Floats = np.zeros(len(grid))
    if isinstance(settings.season, int | np.integer):
        length, is_open = lengths[0], open_phases(calendar, lengths[0])
        phases = calendar.season_clock(steps, length) % length
        shifts, n_open = seasonal_shifts(values, phases, is_open), max(int(is_open.sum()), 2)
        if own is None:  # the means compete with seasonal lags
            plain, adjusted = (
                Candidates(v, ticks, None, n_open) for v in (values, values - shifts[phases])
            )
            penalty = 2 * (n_open - 1) / len(adjusted.y)
            is_better = adjusted.aic(adjusted.linear()) + penalty <= plain.aic(plain.linear())
            own, shifts = (adjusted if is_better else plain).best(), shifts * is_better
        seasons, season = [Season(length, shifts[None])], shifts[phases]
    elif lengths:
        seasons, season = fit_seasons(values, calendar, steps, lengths, are_given=True)
    if own is None:
        own = Candidates(values - season, ticks, None, None).best()
    fitted = _autoregression(np.column_stack([values - season, grid[:, 1:]]), own, settings, False)
    shocks = Shocks.fit(fitted.end.standardised)
    start, end = (Model(Scale(), seasons, shocks, KernelMember(model)) for model in fitted[:2])
    return Fit(start, end, fitted.end.estimator, own)


def _averaged(
    grid: Floats, calendar: Calendar, steps: Steps, lengths: list[Any], settings: Settings
) -> Fit:
    """Seasons, regression and breaks come off; what is left is forecast by several members."""
    z, exog = grid[:, 0], grid[:, 1:]
    seasons, season, regression, effect = _seasons_and_effects(
        z, exog, calendar, steps, lengths, settings
    )
    adjusted = z - season - effect
    breaks = Breaks.fit(adjusted, _HEAVY_TAILED if _volatility_clusters(np.diff(adjusted)) else 1.0)
    cleaned = breaks.clean(adjusted)[0].values
    values, is_seen = interpolated(cleaned), ~np.isnan(cleaned)
    periods = [steps_in(s.length, calendar, steps) for s in seasons]
    members = fit_members(values, is_seen, periods, has_trend=bool(settings.trend))

    horizon = max(
        min(np.clip(max(periods[:1], default=0), _HORIZON, 4 * _HORIZON), int(is_seen.sum()) // 5),
        1,
    )
    errors, responses = members.errors, members.filters.responses(horizon)
    families, within, least = members.families, members.weights, least_variance(values)
    weights = family_weights(errors, responses, families, within, least)
    kernel = _kernel_member(cleaned, season, effect, exog, members, weights, periods, settings)
    if kernel is not None:
        member, fitted = kernel
        errors = np.vstack([errors, np.where(np.isnan(errors[0]), np.nan, fitted.errors)])
        responses = np.vstack([responses, _linearised(member, horizon)])
        weights = family_weights(
            errors, responses, np.append(families, KERNEL), np.append(within, 1.0), least
        )
        if np.isnan(weights).any() or (not settings.trend and not is_auto(settings.lags)):
            weights = np.append(0 * within, 1.0)

    is_scored = ~np.isnan(errors).any(axis=0)
    errors = errors[:, is_scored] if is_scored.any() else np.zeros((len(errors), 1))
    sizes, count = np.sqrt(np.mean(errors**2, axis=1) + least), errors.shape[1]
    freedom = max(count - float(members.n_parameters @ within / within.sum()), 4.0)
    volatility, loss = None, float(np.mean((weights @ errors) ** 2)) + least
    if kernel is None:
        volatility, standardised = _volatility(weights @ errors, settings.volatility, least)
        scales = sizes / np.sqrt(loss)
    else:
        standardised, scales = fitted.end.standardised, sizes / sizes[-1]
    # A faint weight keeps one linear member, which fills in missing values.
    linear = weights[: len(within)] + 1e-12 * (
        np.arange(len(within)) == np.argmin(sizes[: len(within)])
    )
    kept = np.flatnonzero(linear)
    # Jumps that were set aside may come again, so they add to the noise, up to a point.
    n_jumps = _count_jumps(np.abs(adjusted - np.nanmedian(adjusted))[~is_seen], breaks.limit)
    jumps = min(n_jumps * breaks.limit**2 / len(z) / sizes.min() ** 2, 1.0) if n_jumps else 0.0
    inflation = np.sqrt((1 + jumps) * freedom / (freedom - 2)) * (1 + _SELECTION / count**0.5)
    average = Average(
        members.filters.take(kept),
        families[kept],
        linear[kept],
        inflation * scales[kept],
        float(inflation * (1 + _KERNEL_PARAMETERS / count)),
        (1 if kernel is None else _KERNEL_PARAMETERS) / count,
        freedom,
    )
    is_intermittent = zero_share(z) > 0
    shocks = Shocks.fit(standardised, np.inf if is_intermittent else freedom)
    start = Model(Scale(), seasons, shocks, None, average, volatility, breaks, regression)
    if kernel is None:
        end = start.follow(grid, season, forecasts=False)[1]
        return Fit(start, end, _line(values, members.order), members.order, loss)
    # The autoregression has passed through the series already, with its held-out errors.
    end = replace(start, volatility=Constant(1.0)).follow(grid, season, forecasts=False)[1]
    last = (
        float(end.average.filters.recent[-1] + effect[-1])
        if end.average and member.on_changes
        else 0.0
    )
    end = replace(end, volatility=None, kernel=replace(member, last=last))
    first = replace(member, model=fitted.start, last=float(values[0] + effect[0]))
    return Fit(replace(start, kernel=first), end, fitted.end.estimator, fitted.end.lags.own, loss)


def _count_jumps(sizes: Floats, limit: float) -> int:
    """Those that may come again. A far larger one is more likely an error in the data."""
    if n_absurd := np.count_nonzero(sizes > _ABSURD * limit):
        warn(
            f"{n_absurd} value(s) lie so far from the rest that they are left out. "
            "Check the series for errors, such as a code for missing values."
        )
    return int(np.count_nonzero(sizes <= _ABSURD * limit))


def _seasons_and_effects(
    z: Floats,
    exog: Floats,
    calendar: Calendar,
    steps: Steps,
    lengths: list[Any],
    settings: Settings,
) -> tuple[list[Season], Floats, Regression | None, Floats]:
    seasons: list[Season] = []
    season, effect, regression = np.zeros_like(z), np.zeros_like(z), None
    for _ in range(2 if exog.size and lengths else 1):
        if exog.size:
            regression = Regression.fit(z - season, exog, settings.exog)
            effect = regression.follow(exog)[0]
        if lengths:
            values = _without_breaks(z - effect, calendar, steps, lengths)
            seasons, season = fit_seasons(
                values, calendar, steps, lengths, not is_auto(settings.season)
            )
    return seasons, season, regression, effect


def _without_breaks(values: Floats, calendar: Calendar, steps: Steps, lengths: list[Any]) -> Floats:
    """Spikes and shifts would enter a seasonal pattern. Medians by phase will find them."""
    is_seen, rough = ~np.isnan(values), np.zeros(len(values))
    filled = interpolated(values)
    for length in lengths:
        cycles, phases = cells(calendar.season_clock(steps, length), length)
        width = min(steps_in(length, calendar, steps), 201) | 1
        deviations = filled - rough - median_filter(filled - rough, width, mode="mirror")
        table = np.full((cycles.max() + 1, phases.max() + 1), np.inf)
        table[cycles, phases] = deviations
        table.sort(axis=0)
        counts, columns = np.isfinite(table).sum(axis=0), np.arange(table.shape[1])
        middle = (
            table[np.maximum(counts - 1, 0) // 2, columns][phases],
            table[counts // 2, columns][phases],
        )
        rough += np.where(np.abs(middle[0]) < np.abs(middle[1]), *middle)
    cleaned = Breaks.fit(values - rough).clean(values - rough)[0].values + rough
    return cleaned if np.count_nonzero(~np.isnan(cleaned)) > 0.8 * is_seen.sum() else values


def _kernel_member(
    values: Floats,
    season: Floats,
    effect: Floats,
    exog: Floats,
    members: Members,
    weights: Floats,
    periods: list[int],
    settings: Settings,
) -> tuple[KernelMember, Fitted] | None:
    """The autoregression, if it is asked for, or there is exog, or the series is not linear."""
    is_asked = not is_auto(settings.lags) or not is_default(settings.estimator)
    has_own_volatility = not isinstance(settings.volatility, str) or settings.volatility == "lags"
    is_needed = is_asked or is_tuned(settings.estimator) or has_own_volatility or bool(exog.size)
    filled = interpolated(values)
    deviations = filled - filled.mean()
    is_persistent = (
        deviations[1:] @ deviations[:-1] > (1 - 8 / len(filled)) * (deviations @ deviations) > 0
    )
    on_changes = bool(
        settings.trend
        and is_persistent
        and not is_asked
        and weights @ (members.families == ON_LEVELS) < 0.5
    )
    series = np.append(0, np.diff(filled)) if on_changes else filled
    own = members.families == (ON_CHANGES if on_changes else ON_LEVELS)
    if not is_needed and not is_nonlinear(series, (members.weights * own) @ members.errors):
        return None

    reached = [s for s in periods if _FEWEST_CYCLES * s <= len(values)]
    is_adjusted = is_asked or on_changes or not exog.size or reached != periods
    target = values + effect + season * (not is_adjusted)
    if on_changes:
        target = np.append(np.nan, np.diff(target))
    if not is_auto(settings.lags):
        lags = _given_lags(settings.lags, len(values))
    elif exog.size and reached:
        lags = np.unique([1, 2, *(lag for s in reached for lag in (s, s + 1))])
    elif exog.size:  # the target's own past is judged on what the other columns leave
        lags = np.union1d([1], members.order[:3])
    else:
        lags = Candidates(
            target, np.arange(len(target)), None, reached[0] if reached else None
        ).best()
    chosen = settings._replace(lags=lags if exog.size else settings.lags)
    fitted = _autoregression(np.column_stack([target, exog]), lags, chosen, True)
    return KernelMember(fitted.end, is_adjusted, on_changes), fitted


def _autoregression(grid: Floats, own: Indices, settings: Settings, is_member: bool) -> Fitted:
    lags = settings.exog._replace(own=own)
    return Autoregression.fit(
        grid,
        lags,
        estimator=settings.estimator,
        volatility=settings.volatility,
        schema=settings.schema_of(lags),
        are_lags_chosen=is_auto(settings.lags),
        seed=settings.seed,
        is_member=is_member,
    )


def _given_lags(lags: Any, length: int) -> Indices:
    is_none = np.size(lags) == 0 or (
        np.ndim(lags) == 0 and not isinstance(lags, bool | str) and lags == 0
    )
    return np.empty(0, np.intp) if is_none else check_lags("lags", lags, length)


def _linearised(member: KernelMember, horizon: int) -> Floats:
    """How an error carries on under the autoregression's line."""
    lags = member.model.lags.own
    slopes, zeros = member.model.guard.slopes[None, : len(lags)], np.zeros((1, 2))
    responses = Filters(
        lags, np.zeros(1), slopes, zeros, np.zeros(lags.max(initial=1)), zeros
    ).responses(horizon)
    return np.cumsum(responses, axis=1) if member.on_changes else responses


def _volatility(errors: Floats, kind: str, least: float) -> tuple[Volatility, Floats]:
    """Of the members' average error, and the standardised errors."""
    squares = errors**2
    variance = float(squares.mean()) + least
    is_exact = variance <= 1e4 * least
    if not is_exact and (kind == "memory" or (kind == "auto" and _volatility_clusters(errors))):
        memory, variances = Memory.fit(errors)
        gains = np.log(variance / variances) + squares / variance - squares / variances
        if kind == "memory" or is_clear_gain(np.clip(gains, -10, 10), z=1.0):
            return memory, errors / np.sqrt(variances)
    if kind == "auto":  # in a short series, the later errors count for more
        recency = np.exp(np.linspace(-min(100 / len(errors), 1), 0, len(errors)))
        variance = float(np.average(squares, weights=recency)) + least
    return Constant(variance), errors / variance**0.5


def _volatility_clusters(errors: Floats) -> bool:
    """Whether large errors follow large ones; by ranks, so that a spike has no say."""
    errors = errors[~np.isnan(errors)]
    if len(errors) < _FEWEST_FOR_MEMORY:
        return False
    ranks = (
        np.argsort(np.argsort(np.abs(errors - np.median(errors)), kind="stable")) / len(errors)
        - 0.5
    )
    correlations = np.array([ranks[k:] @ ranks[:-k] for k in range(1, 11)]) / (ranks @ ranks)
    return bool(max(correlations[0], correlations[1:].sum() / 3) * len(errors) ** 0.5 > 2.5)


def _line(values: Floats, lags: Indices) -> LocalLinearRegressor:
    """The best autoregression on levels as an estimator, for ``estimator_``."""
    table = Lags(lags, np.ones(1, np.intp)).table(values[:, None])[lags.max(initial=0) :]
    X = table if len(lags) else np.zeros((len(table), 1))
    return LocalLinearRegressor(1e6 * (np.ptp(X, axis=0) + 1e-100), shrinkage=10.0).fit(
        X, values[-len(X) :]
    )
