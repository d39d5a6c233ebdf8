"""A short series borrows its seasons and its noise from the long series that it resembles.

Each long series, a *donor*, gives a seasonal pattern, a rate at which its level moves and a size of
noise, all relative to its own level. The short series weights every donor, at several amplitudes
of the pattern, by how well that would have forecast its few values. An amplitude of zero is among
them, so a series that is like no other takes no season.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._forecasting.adjustments.scale import Scale
from .._forecasting.adjustments.season_search import (
    calendar_lengths,
    candidates,
    fit_seasons,
    given_lengths,
    has_two_cycles,
    steps_in,
)
from .._forecasting.adjustments.seasons import Season, cells, clock_of, interpolated, n_phases_of
from .._forecasting.borrowed import Borrowed, LocalLevels
from .._forecasting.forecaster import FEWEST_VALUES, Forecaster
from .._forecasting.members.weights import normalised
from .._forecasting.reader import Reader
from .._series.calendar import Calendar, Steps
from .._series.sharing import pattern_of
from .._typing import Floats
from .._validation import is_auto

MOST_DONORS = 200  # more would add time, and little else
# The study behind these constants is `pooled_series`.
_MOST_CYCLES = 8  # of a donor's longest season, or else ...
_MOST_VALUES = 100  # ... so many values, are used
_RATES = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 0.95])
_AMPLITUDES = np.array([0.0, 0.33, 0.67, 1.0, 1.4, 2.0])
_AMPLITUDE_PRIOR = np.array([0.05, 0.03, 0.12, 0.7, 0.08, 0.02])
_FREEDOM = 5.0  # a donor's noise counts as so many of the series' own errors
_TEMPER = 0.6  # the power of the likelihood; a donor is never exactly the series' own model
_MOST_COMPARED = 24  # the evidence of a longer series counts as that of so many values


class History(NamedTuple):
    """The target at every step of one series."""

    values: Floats
    calendar: Calendar
    steps: Steps
    end: int  # with no dates: its last row, counted from the panel's last; so 0 or less

    @classmethod
    def of(cls, reader: Reader, n_trailing: int) -> "History":
        observed = reader.history()
        return cls(observed.grid[:, 0], reader.calendar, observed.every, -n_trailing)

    @property
    def n_values(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    @property
    def kind(self) -> Any:
        """Equal for series that have the same steps."""
        return pattern_of(self.calendar.grid) if self.calendar.is_dated else None

    def place(self, other: "History", steps: Steps) -> Steps:
        """Steps of another series of the same kind, as this one would number them."""
        grid = self.calendar.grid
        other_grid = other.calendar.grid
        if grid is not None and other_grid is not None:
            slots = steps.slots + grid.slots(other_grid.times(steps.slots[:1])) - steps.slots[0]
            return Steps(slots - self.calendar.first_slot, slots, None)
        ticks = (
            steps.ticks + (other.end - other.steps.ticks[-1]) - (self.end - self.steps.ticks[-1])
        )
        return Steps(ticks, ticks + self.calendar.first_slot, None)

    def take(self, rows: slice) -> "History":
        stop = rows.indices(len(self.values))[1]
        end = self.end - (len(self.values) - stop)
        return History(self.values[rows], self.calendar, self.steps.take(rows), end)

    def up_to(self, other: "History", window: int | None) -> "History":
        """The values up to the other series' last; with a ``window``, only so many."""
        last = self.place(other, other.steps.take([-1])).slots[0]
        stop = int(np.searchsorted(self.steps.slots, last, "right"))
        return self.take(slice(max(stop - (window or stop), 0), stop))

    def has_two_cycles(self, length: float) -> bool:
        clock = self.calendar.season_clock(self.steps, length)
        return len(clock) > 1 and has_two_cycles(clock, length, self.n_values)


class _Donor(NamedTuple):
    history: History
    size: float  # the mean of its latest absolute values; the rest is relative to that
    seasons: dict[Any, Season]
    rate: int  # its place in `_RATES`
    errors: Floats


@dataclass
class Pool:
    """The long series of a panel, which are fitted when a short one first asks for them."""

    forecaster: Forecaster
    histories: list[History]
    _lengths: dict[Any, list[Any]] = field(default_factory=dict)
    _fitted: dict[Any, list[_Donor]] = field(default_factory=dict)

    def lend(
        self, short: History, sees_later_values: bool = True, window: int | None = None
    ) -> Borrowed | None:
        """None if the series needs nothing, or the panel has nothing for it.

        A backtest hides the donors' values after the series' last, and before its ``window``.
        """
        lengths = self.lengths(short.kind)
        if not short.n_values or (
            short.n_values >= FEWEST_VALUES and all(map(short.has_two_cycles, lengths))
        ):
            return None
        scale = _scale_for(short.values, self.forecaster.power)
        times = short.calendar.last.times
        until = None if sees_later_values else (short.end, times and times.keys[0])
        key = short.kind, scale.power, until
        if key not in self._fitted:
            alike = [history for history in self.histories if history.kind == short.kind]
            alike = (
                alike if sees_later_values else [history.up_to(short, window) for history in alike]
            )
            self._fitted[key] = _fit_donors(alike, lengths, scale.power)
        donors = self._fitted[key]
        return _borrow(short, scale, donors, lengths) if donors else None

    def lengths(self, kind: Any) -> list[Any]:
        """The seasons that the longest series of a kind could have; the shortest first."""
        if kind not in self._lengths:
            alike = [history for history in self.histories if history.kind == kind]
            self._lengths[kind] = _season_lengths(alike, self.forecaster.season)
        return self._lengths[kind]

    @cached_property
    def enough_values(self) -> int:
        """A series with so many values needs nothing."""
        cycles = [
            steps_in(length, history.calendar, history.steps)
            for history in {history.kind: history for history in self.histories[::-1]}.values()
            for length in self.lengths(history.kind)
        ]
        return max(2 * max(cycles, default=0) + 7, FEWEST_VALUES)  # and a week for closed days


def choose_donors(counts: dict[Any, int], kinds: dict[Any, Any]) -> list[Any]:
    """The keys of the longest series of each kind, longest first, and a spread of the others."""
    by_kind = defaultdict(list)
    for key in sorted(counts, key=lambda key: -counts[key]):
        by_kind[kinds[key]].append(key)
    chosen = []
    for keys in by_kind.values():
        n_long = sum(2 * counts[key] >= counts[keys[0]] for key in keys)
        keys = keys[: max(n_long, MOST_DONORS)]
        chosen += keys[:: -(-len(keys) // MOST_DONORS)]
    return chosen


def _season_lengths(histories: list[History], season: Any) -> list[Any]:
    if season is None or not histories:
        return []
    longest = max(histories, key=lambda history: history.n_values)
    if not is_auto(season):
        lengths = given_lengths(season)
    elif longest.calendar.grid is not None and longest.calendar.is_dated:
        lengths = calendar_lengths(longest.calendar)
    else:  # with no dates, those that the values of many series suggest
        voters = [h for h in histories if 2 * h.n_values >= longest.n_values][:20]
        found = [length for history in voters for length in candidates(*history[:3])]
        lengths = sorted(k for k in set(found) if 4 * found.count(k) >= len(voters))
    return [length for length in lengths if longest.has_two_cycles(length)]


def _scale_for(values: Floats, power: Any) -> Scale:
    """Too few values cannot choose a scale, and most long series choose the square root."""
    seen = values[~np.isnan(values)]
    is_positive = seen.min() >= 0 and np.mean(seen == 0) <= 0.2
    return Scale.fit(values, (0.5 if is_positive else 1.0) if is_auto(power) else power, 1)


def _size(values: Floats) -> float:
    return float(np.nanmean(np.abs(values)))


def _fit_donors(histories: list[History], lengths: list[Any], power: float) -> list[_Donor]:
    donors = []
    for history in histories:
        donor_lengths = [length for length in lengths if history.has_two_cycles(length)]
        if donor_lengths[:1] != lengths[:1] or history.n_values < 2 * FEWEST_VALUES:
            continue
        cycle = steps_in(donor_lengths[-1], history.calendar, history.steps) if donor_lengths else 1
        values, calendar, steps, _ = history.take(
            slice(-max(_MOST_CYCLES * cycle, _MOST_VALUES), None)
        )
        size = _size(values[~np.isnan(values)][-max(2 * cycle, 8) :])
        lowest = np.nanmin(values)
        if not size or (power != 1 and lowest < 0) or (power <= 0 and lowest == 0):
            continue
        relative = Scale(power).forward(values / size)
        seasons = fit_seasons(relative, calendar, steps, donor_lengths, are_given=True)
        left = relative - sum(season.at(calendar, steps) for season in seasons)
        errors = _level_errors(left[~np.isnan(left)][-1000:])
        rate = int(np.argmin(np.abs(errors).sum(axis=1)))
        # Errors about a pattern that was fitted to them are too small.
        inflation = np.sqrt(1 + 2 / max(len(values) / cycle - 1, 1)) if seasons else 1.0
        by_length = {season.length: season for season in seasons}
        donors.append(_Donor(history, size, by_length, rate, inflation * errors[rate]))
    return donors


def _level_errors(values: Floats) -> Floats:
    """For each rate, the errors of the weighted mean of the earlier values: (rates, ..., n - 1).

    They are scaled down at first, where that mean rests on few values.
    """
    counts = np.arange(1, values.shape[-1])
    errors = []
    for rate in _RATES:
        sums = lfilter([rate], [1, rate - 1], values[..., :-1]) if len(counts) else 0.0
        means = sums / (1 - (1 - rate) ** counts)
        errors.append((values[..., 1:] - means) / np.sqrt(1 + (1 - rate) ** counts / counts))
    return np.array(errors)


def _borrow(
    short: History, scale: Scale, donors: list[_Donor], lengths: list[Any]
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
    size = _size(short.values)
    if not size or (np.nanmin(short.values) < 0 and short.n_values < FEWEST_VALUES):
        size = float(donor_sizes.min())  # such values say nothing of how large the next will be
    # A change of one in a relative value is this much on the model's scale.
    unit = size if scale.power == 1 else 1.0
    relative = scale.forward(short.values) / unit
    # The mean of a few values is above the level in a high season, and below it in a low one.
    lift = scale.power * in_past.mean(axis=1) * (np.nanmin(short.values) >= 0)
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
    if own_lengths:
        return Borrowed(scale, seasons, None)
    variance = unit**2 * float(np.exp(np.sum(weights * np.log(variances))))
    return Borrowed(scale, seasons, _levels(donors, weights.sum(axis=0), variance, short.n_values))


def _with_cycle_ahead(short: History, length: float) -> Steps:
    """The steps of the series, and enough more to pass through every phase."""
    ahead = short.calendar.ahead(int(length) + 2)
    ticks = np.append(short.steps.ticks, ahead.ticks)
    return Steps(ticks, np.append(short.steps.slots, ahead.slots), None)


def _patterns(short: History, steps: Steps, donors: list[_Donor], lengths: list[Any]) -> Floats:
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
    donors: list[_Donor],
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


def _levels(donors: list[_Donor], weights: Floats, variance: float, count: int) -> LocalLevels:
    by_rate = np.bincount([donor.rate for donor in donors], weights, len(_RATES))
    shares = normalised(np.log(by_rate + 1e-300))
    nearest = [donors[j].errors for j in np.argsort(-weights, kind="stable")[:10]]
    standardised = np.concatenate([errors[-100:] / (errors.std() or 1.0) for errors in nearest])
    freedom = _FREEDOM + count - 1
    variance *= freedom / (freedom - 2)
    return LocalLevels(_RATES[shares > 0], shares[shares > 0], variance, freedom, standardised)
