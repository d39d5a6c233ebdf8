"""A short series borrows its seasons and its noise from the long series that it resembles.

Each long series, a *donor*, gives a seasonal pattern, a rate at which its level moves and a size of
noise, all relative to its own level. The short series weights every donor, at several amplitudes
of the pattern, by how well that would have forecast its few values. An amplitude of zero is among
them, so a series that is like no other takes no season.
"""

from typing import Any, NamedTuple

import numpy as np

from .._forecasting.adjustments.scale import Scale
from .._forecasting.adjustments.season_search import (
    fit_seasons,
    steps_in,
)
from .._forecasting.adjustments.seasons import Season, cells, clock_of, interpolated, n_phases_of
from .._forecasting.borrowed import Borrowed, LocalLevels
from .._forecasting.bounds import is_signed
from .._forecasting.screening.screen import FEWEST_VALUES
from .._forecasting.weights import normalised
from .._series.calendar import Calendar, Steps
from .._smoothing import running_means
from .._typing import Floats
from .history import History

# The study behind these constants is `pooled_series`.
_MOST_CYCLES = 8  # of a donor's longest season, or else ...
_MOST_VALUES = 100  # ... so many values, are used
_RATES = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 0.95])
_AMPLITUDES = np.array([0.0, 0.33, 0.67, 1.0, 1.4, 2.0])
_AMPLITUDE_PRIOR = np.array([0.05, 0.03, 0.12, 0.7, 0.08, 0.02])
_FREEDOM = 5.0  # a donor's noise counts as so many of the series' own errors
_TEMPER = 0.6  # the power of the likelihood; a donor is never exactly the series' own model
_MOST_COMPARED = 24  # the evidence of a longer series counts as that of so many values


class Donor(NamedTuple):
    history: History
    size: float  # the mean of its latest absolute values; the rest is relative to that
    seasons: dict[Any, Season]
    rate: int  # its place in `_RATES`
    errors: Floats


def _size(values: Floats) -> float:
    return float(np.nanmean(np.abs(values)))


def fit_donors(histories: list[History], lengths: list[Any], power: float) -> list[Donor]:
    donors = []
    for history in histories:
        donor_lengths = [length for length in lengths if history.has_two_cycles(length)]
        if donor_lengths[:1] != lengths[:1] or history.n_values < 2 * FEWEST_VALUES:
            continue
        cycle = steps_in(donor_lengths[-1], history.calendar, history.steps) if donor_lengths else 1
        latest = history.take(slice(-max(_MOST_CYCLES * cycle, _MOST_VALUES), None))
        values = latest.values
        calendar = latest.calendar
        steps = latest.steps
        if np.isnan(values).all():  # it has long been closed
            continue
        size = _size(values[~np.isnan(values)][-max(2 * cycle, 8) :])
        if not size or (power != 1 and is_signed(values)):
            continue
        # Returns may make a day's sales negative, which no power accepts.
        values = np.where(
            (power != 1) & (values < 0) | (power <= 0) & (values == 0), np.nan, values
        )
        relative = Scale(power).forward(values / size)
        found = fit_seasons(relative, calendar, steps, donor_lengths, are_given=True)
        seasons = [each.season for each in found]
        left = relative - sum(season.at(calendar, steps) for season in seasons)
        errors = _level_errors(left[~np.isnan(left)][-1000:])
        rate = int(np.argmin(np.abs(errors).sum(axis=1)))
        # Errors about a pattern that was fitted to them are too small.
        inflation = np.sqrt(1 + 2 / max(len(values) / cycle - 1, 1)) if seasons else 1.0
        by_length = {season.length: season for season in seasons}
        donors.append(Donor(history, size, by_length, rate, inflation * errors[rate]))
    return donors


def _level_errors(values: Floats) -> Floats:
    """For each rate, the errors of the weighted mean of the earlier values: (rates, ..., n - 1).

    They are scaled down at first, where that mean rests on few values.
    """
    counts = np.arange(1, values.shape[-1])
    errors = []
    for rate in _RATES:
        means = running_means(values[..., :-1], rate, axis=-1)
        errors.append((values[..., 1:] - means) / np.sqrt(1 + (1 - rate) ** counts / counts))
    return np.array(errors)


def borrow(
    short: History, scale: Scale, donors: list[Donor], lengths: list[Any]
) -> Borrowed | None:
    own_lengths = [length for length in lengths if short.has_two_cycles(length)]
    needed = [
        length
        for length in lengths
        if length not in own_lengths and any(length in donor.seasons for donor in donors)
    ]
    if own_lengths:
        if not needed:
            return None
        donors = [d for d in donors if d.history.has_two_cycles(needed[0])]

    steps = _with_cycle_ahead(short, max(needed, default=0))
    patterns = _patterns(short, steps, donors, needed)  # (seasons, donors, steps)
    in_past = patterns[:, :, : len(short.values)].sum(axis=0)
    donor_sizes = np.array([donor.size for donor in donors])
    are_signed = np.array([is_signed(donor.history.values) for donor in donors])
    size = _size(short.values) or float(donor_sizes.min())
    may_be_negative = np.nanmin(short.values) < 0 or 2 * are_signed.sum() >= len(donors)
    if may_be_negative:
        size = _shrunk_size(size, donor_sizes)
    # A change of one in a relative value is this much on the model's scale.
    unit = size if scale.power == 1 else 1.0
    relative = scale.forward(short.values) / unit
    # The mean of a few values is above the level in a high season, and below it in a low one.
    lift = scale.power * in_past.mean(axis=1) * (not may_be_negative)
    gains = _AMPLITUDES[:, None] / np.maximum(1 + _AMPLITUDES[:, None] * lift, 0.25)

    width = steps_in(own_lengths[-1], short.calendar, short.steps) if own_lengths else 1
    weights, variances = _resemblance(relative, in_past, gains, donors, width, size / donor_sizes)
    mixing = np.sum(weights * gains, axis=0)
    # How far the likely patterns disagree, about the level of the values seen.
    centred = patterns.sum(axis=0) - in_past.mean(axis=1)[:, None]
    disagreement = np.sum(weights * gains**2, axis=0) @ centred**2 - (mixing @ centred) ** 2
    noise = unit**2 * max(float(disagreement.mean()), 0.0) / max(len(needed), 1)
    seasons = [
        _season(unit * mixing @ pattern, short.calendar, steps, length, noise)
        for length, pattern in zip(needed, patterns, strict=True)
    ]
    goes_negative = bool(weights.sum(axis=0) @ are_signed > 0.5)
    if own_lengths:
        return Borrowed(scale, seasons, None, goes_negative)
    variance = unit**2 * float(np.exp(np.sum(weights * np.log(variances))))
    levels = _levels(donors, weights.sum(axis=0), variance, short.n_values)
    return Borrowed(scale, seasons, levels, goes_negative)


def _shrunk_size(size: float, donor_sizes: Floats) -> float:
    """A few values of a signed series say little of its size, unless they are far larger."""
    logs = np.log(donor_sizes)
    excess = np.log(size) - np.median(logs)
    variance = logs.var() + max(excess - 1, 0) ** 2
    return float(np.exp(np.median(logs) + excess * variance / (variance + 0.5)))


def _with_cycle_ahead(short: History, length: float) -> Steps:
    """The steps of the series, and enough more to pass through every phase."""
    ahead = short.calendar.ahead(int(length) + 2)
    ticks = np.append(short.steps.ticks, ahead.ticks)
    return Steps(ticks, np.append(short.steps.slots, ahead.slots), None)


def _patterns(short: History, steps: Steps, donors: list[Donor], lengths: list[Any]) -> Floats:
    patterns = np.zeros((len(lengths), len(donors), len(steps.ticks)))
    for j, donor in enumerate(donors):
        placed = donor.history.place(short, steps)
        for k, length in enumerate(lengths):
            if season := donor.seasons.get(length):
                patterns[k, j] = season.latest().at(donor.history.calendar, placed)
    return patterns


def _resemblance(
    values: Floats,
    patterns: Floats,
    gains: Floats,
    donors: list[Donor],
    width: int,
    ratios: Floats,
) -> tuple[Floats, Floats]:
    """For each amplitude and donor: its posterior weight, and the variance of the noise.

    The values are compared in means over ``width`` steps, which hides the series' own seasons.
    ``ratios`` has the series' size over each donor's.
    """
    table = np.vstack([values, patterns])
    if width == 1:
        table = table[:, ~np.isnan(values)]
    else:
        table[0] = interpolated(values)
        table = table[:, len(values) % width :].reshape(len(table), -1, width).mean(axis=2)
    errors = _level_errors(table)
    rates = np.array([donor.rate for donor in donors])
    of_patterns = errors[rates, 1 + np.arange(len(donors))]
    squares = np.sum((errors[rates, 0] - gains[:, :, None] * of_patterns) ** 2, axis=2)

    # The variance has a scaled inverse χ² prior about the donor's, so errors follow Student's law.
    count = errors.shape[2]
    prior = np.array([np.mean(donor.errors**2) for donor in donors]) / width + 1e-20
    variances = (_FREEDOM * prior + squares) / (_FREEDOM + count)
    logs = _FREEDOM / 2 * np.log(prior) - (_FREEDOM + count) / 2 * np.log(variances)
    logs *= _TEMPER * min(_MOST_COMPARED / max(count, 1), 1)
    # Series of one size tend to be alike, above all in their noise.
    logs += np.log(_AMPLITUDE_PRIOR)[:, None] - np.log1p(np.log(ratios) ** 2)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), variances


def _season(pattern: Floats, calendar: Calendar, steps: Steps, length: Any, noise: float) -> Season:
    n_phases = n_phases_of(length)
    phases = cells(clock_of(calendar, steps, length), length, n_phases)[1]
    counts = np.maximum(np.bincount(phases, minlength=n_phases), 1)
    table = np.bincount(phases, pattern, n_phases) / counts
    return Season(length, table[None], noise, follows_dates=True)


def _levels(donors: list[Donor], weights: Floats, variance: float, count: int) -> LocalLevels:
    by_rate = np.bincount([donor.rate for donor in donors], weights, len(_RATES))
    shares = normalised(np.log(by_rate + 1e-300))
    nearest = [donors[j].errors for j in np.argsort(-weights, kind="stable")[:10]]
    standardised = np.concatenate([errors[-100:] / (errors.std() or 1.0) for errors in nearest])
    freedom = _FREEDOM + count - 1
    variance *= freedom / (freedom - 2)
    return LocalLevels(_RATES[shares > 0], shares[shares > 0], variance, freedom, standardised)
