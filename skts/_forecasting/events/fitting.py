"""The regression on events, as a partially linear model (Speckman, 1988).

The `Baseline` is taken off the series and off each column, and one is regressed on the others.
The ordinary values and the effects depend on each other, so that is done a few times.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._typing import Floats, Indices, Mask
from ..._warnings import warn
from ..adjustments.seasons import interpolated
from ..chain import Settings, Span
from .baseline import Baseline
from .loans import Loans
from .marks import RARE, Kind, Marks, terms_of
from .model import Events, times_of_day
from .random_effects import Terms

# The studies behind these constants are `holiday_stores`, `holiday_births` and `random_events`.
_MOST_VALUES, _FEWEST_DAYS = 20_000, 800
_LONGEST_CYCLE = 168  # if it is not a week
_ROUNDS = 3
_KNOTS = (0.25, 0.5, 0.75)
_CLEAR = 6.0  # standard deviations
_STEEPEST = 3.0  # a slope, over the ordinary value's squared ratio of signal to noise
_FEWEST_ALIKE = 5
_FEWEST_TO_DRIFT, _DRIFT = 30, 0.6  # occasions; and the correlation of one's error with the next
_LEAST_NOISE = 0.01  # of the series' mean deviation
_PRIOR_EVENTS = 5.0  # a group's noise counts as so many events of each kind
_PAIR = 0.4  # how far one pair's overlap may differ from the others'
HIDDEN = 0.5  # an event's own variance, over the ordinary one, beyond which its value is not used


class _Rows(NamedTuple):
    y: Floats  # 0 where it is missing
    x: Floats  # the events' sizes
    others: Floats  # the other exogenous columns
    is_seen: Mask
    is_plain: Mask  # whether it shows what an ordinary day is, once its effects are known
    is_rare: Mask  # for each kind


class _Round(NamedTuple):
    events: Events
    ordinary: Floats
    stds: Floats  # of an ordinary value about that
    errors: Floats  # over those
    freedom: Floats  # the share of each error's variance that the fit left
    doubts: Floats  # the variance of the profiles' errors, over the ordinary one
    n_alike: float  # so many neighbouring errors count as one
    times: Indices  # of day
    corrections: Floats  # what least squares would add to each effect, and its variance


class Fit(NamedTuple):
    events: Events
    kinds: list[Kind]
    rows: _Rows
    last: _Round


def fit_events(whole: Span, lengths: list[Any], settings: Settings, loans: Loans) -> Fit | None:
    """``lengths`` are those of the seasons that the series may have."""
    if settings.holidays and not whole.per_day:
        raise ValueError("holidays needs a series with regular dates. Give it some, or use a flag.")
    if not (settings.holidays or settings.labels):
        return None
    span = whole.latest(max(_MOST_VALUES, round(_FEWEST_DAYS * whole.per_day)))
    week = round(7 * span.per_day)
    lengths = [week, week // 7] if week >= 7 else [k for k in lengths if k <= _LONGEST_CYCLE]
    cycle = max([1, *(k for k in lengths if k % 1 == 0 and 3 * k <= len(span.values))])
    marks, kinds = Marks.fit(span, settings, cycle, loans)
    if len(marks.names) == 1 and not marks.near:
        warn(
            "The series has met none of the holidays yet, so they are given no effect. Check that "
            "holidays lists the past dates too; or fit again once the series has met one."
        )
        marks, kinds = Marks.fit(span, settings._replace(holidays=None), cycle, loans)
    if not kinds:
        return None
    groups = np.unique([kind.group for kind in kinds], return_inverse=True)[1]
    names = np.unique([f"{kind.group} {kind.name}" for kind in kinds], return_inverse=True)[1]
    rows, closes = _rows(span, marks, settings)
    events = Events(marks, groups, 0.0, 1.0, 0.0 * groups, 0.0 * groups, closes)
    last = _regressed(events, names, rows, span, cycle)
    flags = range(len(marks.names), len(marks.signs))
    if drifting := {kinds[k].title for k in flags if _drifts(last, rows.x[:, k])} - loans.keys():
        # As ordinary columns they reach kriging, whose slopes may drift.
        is_kept = np.array([term.title not in drifting for term in terms_of(settings)])
        return fit_events(
            whole, lengths, settings._replace(exog=settings.exog.keeping(is_kept)), loans
        )
    return Fit(_finished(last, rows, kinds), kinds, rows, last)


def _drifts(last: _Round, sizes: Floats) -> bool:
    """Whether the errors at a flag's occasions wander, by more than an ordinary error."""
    errors = last.errors * np.sign(sizes)
    starts = np.flatnonzero(np.diff(1 * (sizes != 0), prepend=0) == 1)
    if len(starts) < _FEWEST_TO_DRIFT:
        return False
    means = np.add.reduceat(errors, starts) / np.add.reduceat(1.0 * (sizes != 0), starts)
    means -= means.mean()
    shared = means[1:] @ means[:-1] / len(means)
    return bool(shared > max(_DRIFT * means.var(), 1.0))


def _rows(span: Span, marks: Marks, settings: Settings) -> tuple[_Rows, Mask]:
    """And the kinds that may close the day, since the series was always zero at them."""
    is_seen = ~np.isnan(span.values)
    y = np.nan_to_num(span.values)
    x = marks.follow(span)[0] * is_seen[:, None]
    closes = (x > 0).any(axis=0) & ~(x > 0)[y != 0].any(axis=0)
    is_closed = (x[:, closes] > 0).any(axis=1)
    x[np.ix_(is_closed, ~closes)] = 0  # the other events have no effect to show there
    is_rare = np.mean(x[is_seen] != 0, axis=0) <= RARE
    is_rare &= x[is_seen][:, is_rare].any(axis=1).mean() <= 3 * RARE
    is_plain = is_seen & ~is_closed & ~x[:, is_rare].any(axis=1)
    # The other columns are in the regression so that no event takes the credit for them.
    table = settings.exog.without(marks.lags).of_exog(span.exog)
    columns = [interpolated(z) for z in table.T if not np.isnan(z).all()]
    columns += [np.maximum(z, knot) for z in columns for knot in np.quantile(z, _KNOTS)]
    others = np.reshape([(z - z.mean()) / (z.std() or 1.0) for z in columns], (-1, len(y))).T
    return _Rows(y, x, others, is_seen, is_plain if is_plain.any() else is_seen, is_rare), closes


def _regressed(events: Events, names: Indices, rows: _Rows, span: Span, cycle: int) -> _Round:
    y, x, others, is_seen, is_plain, _ = rows
    is_event = np.abs(x).sum(axis=1) > 0
    run = _typical_run(is_event, len(y) // 20)
    clock = span.calendar.season_clock(span.steps, cycle)
    baseline = Baseline(1.0 * is_plain, clock - clock.min(), cycle, run // 2)
    times, n_times = times_of_day(span)
    by_group = x @ np.eye(events.groups.max() + 1)[events.groups]
    profiles = (by_group[:, :, None] * np.eye(n_times)[times, None]).reshape(len(y), -1)
    profiles *= n_times > 1
    least = _LEAST_NOISE * (
        np.abs(y[is_seen] - np.median(y[is_seen])).mean() or np.abs(y).max() or 1.0
    )
    is_used = is_seen
    explained = effect = np.zeros(len(y))  # by the other columns, and by the events
    for _ in range(_ROUNDS):
        left = y - effect - explained
        baseline = baseline.fitted(left)
        ordinary = explained + baseline(left[:, None])[:, 0]
        stds, noise_line = _sizes(y - effect - ordinary, ordinary, baseline.weights > 0, least)
        z = (y - effect - ordinary) / stds
        is_used = is_used & ~_is_wild(z, x)
        z *= baseline.weights
        persistence = float(np.clip(z[1:] @ z[:-1] / (z @ z + 1e-300), 0, 0.95))
        centre = float(ordinary[is_event if is_event.any() else is_seen].mean())
        size = max(abs(centre), ordinary[is_seen].std(), stds.mean())
        events = events._replace(centre=centre, size=size, noise_line=noise_line)

        columns = events.columns(x, ordinary)
        by_time = profiles, profiles * ordinary[:, None] / size
        table = np.column_stack([columns, *by_time, others, y - events.compounding(x) * ordinary])
        carried = (1 + x @ events.slopes).clip(1)
        roots = ((is_used & (is_event | (baseline.weights > 0))) / (stds * carried))[:, None]
        table = roots * (table - baseline(table))
        # The hours of a day have alike errors, so each row counts by what is new in it.
        new = (table - persistence * np.roll(table, 1, axis=0)) * (roots > 0)
        new /= np.sqrt(1 - persistence**2)
        # Multiplying a value that is mostly noise, as rare demand is, would multiply that noise.
        steepest = _STEEPEST * (max(abs(centre), ordinary[is_seen].std()) / stds.mean()) ** 2
        shares = np.clip(events.effects / size, -steepest, steepest)
        terms = Terms.of(events.groups, names, shares, n_times, others.shape[1])
        found, covariance = terms.solved(new[:, :-1], new[:, -1], float(stds.mean()))

        count = columns.shape[1]
        edges = np.cumsum([x.shape[1], x.shape[1], 1, 2 * profiles.shape[1]])
        effects, slopes, overlap, of_times, of_others = np.split(found, edges)
        events = events._replace(
            effects=effects,
            slopes=_limited(slopes, effects, ordinary[is_seen] - centre, size).clip(-1, steepest),
            overlap=float(overlap[0]),
            profiles=of_times.reshape(2, -1, n_times),
            covariance=covariance[:count, :count],
        )
        shift, factor = events.line(x, times)
        effect = shift + (factor - 1) * ordinary
        explained = others @ of_others
        far = _CLEAR * max(np.quantile(np.abs(z), 0.99), 1.0)  # rare demand is no outlier
        baseline = baseline._replace(
            weights=baseline.weights * is_used * (is_event | (np.abs(z) < far))
        )
    design = table[:, :-1]
    freedom = (1 - np.sum(design @ covariance * design, axis=1)).clip(0)
    errors = (table[:, -1] - design @ found) * carried
    n_alike = min((1 + persistence) / (1 - persistence), run)
    own = slice(count, edges[-1])
    doubts = np.sum(design[:, own] @ covariance[own, own] * design[:, own], axis=1)
    of_kinds = design[:, : x.shape[1]]
    totals = np.array([(errors / carried) @ of_kinds, np.full(x.shape[1], n_alike)])
    corrections = totals / (np.sum(of_kinds**2, axis=0) + 1e-9 / size**2)
    return _Round(events, ordinary, stds, errors, freedom, doubts, n_alike, times, corrections)


def _finished(last: _Round, rows: _Rows, kinds: list[Kind]) -> Events:
    """With each kind's own noise, and whether it closes the day or hides the ordinary value."""
    events = last.events
    x = rows.x
    excess = last.errors**2 - (1 + x @ events.slopes).clip(0) ** 2 * last.freedom
    sums, counts = np.array([excess, last.freedom]) @ (x != 0) / last.n_alike
    # Each is shrunk toward its group's, and less what chance could give.
    n_pooled = np.bincount(events.groups, counts) + 1
    pooled = (np.bincount(events.groups, sums) / n_pooled - n_pooled**-0.5).clip(0)
    n_known = counts + _PRIOR_EVENTS
    noises = (sums + _PRIOR_EVENTS * pooled[events.groups]) / n_known - 0.5 * n_known**-0.5
    noises = noises.clip(0) * (1 + 1 / (counts + 1))  # it has also blurred the effect itself
    totals = np.abs(x).sum(axis=0)
    noises += last.doubts @ np.abs(x) / totals.clip(1)
    covariance = events.covariance.copy()
    covariance[-1, -1] += _PAIR**2

    doubts = noises + np.diag(events.covariance)[: len(kinds)] / last.stds.mean() ** 2
    sizes = np.zeros(len(kinds))
    for k in np.flatnonzero(totals):
        at = np.flatnonzero(x[:, k])
        shift, factor = events.line(np.eye(len(kinds))[[k] * len(at)], last.times[at])
        sizes[k] = np.mean(shift + (factor - 1) * last.ordinary[at])
    # A price that moves only in a promotion could not be learnt if those values were hidden.
    squares = (rows.others - np.median(rows.others, axis=0)) ** 2
    is_tied = ((x != 0).T @ squares > 0.5 * squares.sum(axis=0) + 1e-9).any(axis=1)
    seen = rows.y[rows.is_seen]
    sizes[: len(events.marks.signs)] *= events.marks.signs
    return events._replace(
        closes=events.closes & ((last.ordinary / last.stds).clip(0) ** 2 @ (x > 0) > _CLEAR**2),
        covariance=covariance,
        noises=noises,
        is_positive=bool(seen.min() >= 0 and np.mean(rows.y[rows.is_plain] == 0) <= 0.2),
        hides=rows.is_rare & ~is_tied & (doubts * last.n_alike > HIDDEN * (1 + events.slopes) ** 2),
        sizes=tuple((kinds[k].title, float(sizes[k])) for k in np.flatnonzero(totals)),
    )


def _typical_run(is_event: Mask, longest: int) -> int:
    """The length of the run of events that a typical event's step is in."""
    lengths = np.diff(np.flatnonzero(np.diff(1 * is_event, prepend=0, append=0)))[::2]
    return int(np.clip(np.median(lengths.repeat(lengths)) if len(lengths) else 1, 1, longest or 1))


def _sizes(errors: Floats, ordinary: Floats, is_used: Mask, least: float) -> tuple[Floats, Floats]:
    """The errors' standard deviations, as a line in the ordinary value's size; and that line."""
    sizes = np.abs(errors[is_used])
    sizes = np.minimum(sizes, _CLEAR * np.quantile(sizes, 0.99))
    # Where most values are zero, the mean error says little of the standard deviation.
    std = max(np.sqrt(np.mean(sizes**2)), least)
    unit = max(np.abs(ordinary[is_used]).mean(), std)
    design = np.column_stack([np.ones(len(errors)), np.abs(ordinary) / unit])
    line = nnls(design[is_used], sizes / (sizes.mean() or 1.0))[0]
    # It must not reach zero, nor follow a value that is itself mostly noise.
    share = 0.8 * (np.abs(ordinary[is_used]).mean() / unit) ** 2
    line = std * (share * line + [1 - share, 0])
    return design @ line, line / [1, unit]


def _is_wild(errors: Floats, x: Floats) -> Mask:
    """Whether an event's error is far beyond the others of its kind, as a typing error is."""
    found = np.zeros(len(errors), bool)
    for rows in map(np.flatnonzero, x.T[np.count_nonzero(x, axis=0) >= _FEWEST_ALIKE]):
        sizes = np.abs(errors[rows] - np.median(errors[rows]))
        found[rows] |= sizes > 2 * _CLEAR * max(np.sort(sizes)[-2 - len(rows) // 20], 1.0)
    return found


def _limited(slopes: Floats, effects: Floats, levels: Floats, size: float) -> Floats:
    """So that no effect changes its sign within the usual values."""
    below, above = np.maximum(np.abs(np.quantile(levels, [0.05, 0.95])), size / 4)
    return slopes.clip(*np.sort([effects / below, -effects / above], axis=0))
