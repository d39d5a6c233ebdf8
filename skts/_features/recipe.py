"""The columns that are made from a series' past.

Besides any lags and windows, the default gives a few simple forecasts for each cycle, such as a
week. Each is a level of the seasonally adjusted values, plus the season at the row's date. Raw lags
and means differ mostly by noise, and a regression gives them large weights that cancel.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._series.grids import Grid
from .._series.seasons import calendar_lengths
from .._storage import record
from .._typing import Floats, Indices, Mask
from .history import Runs
from .timetable import Timetable

Named = Iterator[tuple[str, Floats]]

# The study behind these constants is `long_tables`.
_STEADY_SEASON, _RECENT_SEASON = 0.1, 0.3  # the weight of the latest cycle
_FAST_LEVEL, _SLOW_LEVEL = 3.0, 0.25  # the weight of the latest value, times the cycle
_FASTEST = 0.6
_CYCLES_TO_SETTLE = 3
_MOST_GROWTH = 3.0  # of a season with its series
_SHORT_HORIZON = 3  # up to which the values before the last one still tell
_WINDOW_WITHOUT_SEASON = 4


class Origins(NamedTuple):
    """For each row: its series, its own slot, and the last slot that it may see."""

    series: Indices
    slots: Indices
    origins: Indices
    shifts: Indices  # of the local clock from the slots, as in summer

    def take(self, rows: Indices | Mask) -> "Origins":
        return Origins._make(part[rows] for part in self)


@record("recipe")
class Recipe(NamedTuple):
    lags: tuple[int, ...] = ()
    windows: tuple[int, ...] = ()
    cycles: tuple[int, ...] = ()  # to forecast by; 1 for no season
    year: int = 0  # 52 weeks in slots, if the departures of a year ago are used

    @classmethod
    def auto(cls, grid: Grid, is_dated: bool, horizon: int, n_slots: int) -> "Recipe":
        """For series that span up to ``n_slots``."""
        per_day = grid.per_day if is_dated else 0
        lengths = calendar_lengths(grid) if is_dated else []
        seasons = [round(length) for length in lengths if per_day < 1 or length <= 7 * per_day]
        windows = [cycle for cycle in seasons if n_slots > cycle]
        # With fewer, hardly any past row has a season, so a regressor cannot learn its worth.
        cycles = [cycle for cycle in seasons if n_slots >= 2 * cycle]
        year = 52 * seasons[-1] if per_day >= 1 and seasons and n_slots > 78 * seasons[-1] else 0
        lags = (horizon + 1, horizon + 2) if horizon <= _SHORT_HORIZON else ()
        return cls(lags, tuple(windows or [_WINDOW_WITHOUT_SEASON]), tuple(cycles or [1]), year)

    def of_target(self, past: Runs, at: Origins, timetable: Timetable) -> Named:
        latest = past.latest(at.series, at.origins)
        yield "last", past.take(latest)
        for lag in self.lags:
            earlier = timetable.before(at.series, at.slots, lag)
            yield f"lag{lag}", np.where(earlier <= at.origins, past.at(at.series, earlier), np.nan)
        yield from _means(past, at, latest, timetable, self.windows)
        if self.cycles:  # a young series' forecasts are worse, which its intervals must allow for
            n_seen = np.append(past.ages + 1.0, 0.0)[latest]
            yield "count", np.minimum(n_seen, _CYCLES_TO_SETTLE * max(self.cycles[-1], 2))
        for cycle in self.cycles:
            year = self.year if cycle == self.cycles[-1] else 0
            for name, values in _forecasts(past, at, latest, cycle, year):
                yield f"{name}{cycle}" if cycle > 1 else name, values

    def of_other(self, past: Runs, at: Origins, timetable: Timetable, is_number: bool) -> Named:
        """Of a column that is known only afterwards."""
        latest = past.latest(at.series, at.origins)
        yield "last", past.take(latest)
        yield from _means(past, at, latest, timetable, self.windows[:1] if is_number else ())


def _means(
    past: Runs, at: Origins, latest: Indices, timetable: Timetable, windows: tuple[int, ...]
) -> Named:
    """Each ends at the latest value, and needs half the steps that its series had begun for."""
    ends = past.slots_at(latest)
    starts = past.first_slots(latest)
    for window in windows:
        after = np.maximum(timetable.before(at.series, ends, window), starts - 1)
        means, counts = past.means(at.series, after, latest)
        is_enough = 2 * counts >= timetable.n_open(at.series, after, ends)
        yield f"mean{window}", np.where(is_enough, means, np.nan)


def _forecasts(past: Runs, at: Origins, latest: Indices, cycle: int, year: int) -> Named:
    adjusted = past
    season: Floats | float = 0.0
    if cycle > 1:
        seasons = _Seasons(past, at, latest, cycle)
        adjusted, season = seasons.taken_off(_RECENT_SEASON)
        means = adjusted.means(at.series, past.slots_at(latest) - cycle, latest)[0]
        yield "recent", means + season
        adjusted, season = seasons.taken_off(_STEADY_SEASON)
        yield "naive", adjusted.take(latest) + season
    yield "fast", adjusted.smoothed(min(_FAST_LEVEL / cycle, _FASTEST)).take(latest) + season
    slow = adjusted.smoothed(_SLOW_LEVEL / cycle)
    forecasts = slow.take(latest) + season
    yield "slow", forecasts
    if year:  # with the error that the slow forecast made 52 weeks ago
        expected = slow.take(past.latest(at.series, at.origins - year))
        errors = np.nan_to_num(adjusted.at(at.series, at.slots - year) - expected)
        yield "yearly", forecasts + np.where(at.slots - year <= at.origins, errors, 0.0)


class _Seasons:
    """Each phase's departures from the mean over the cycle before it."""

    def __init__(self, past: Runs, at: Origins, latest: Indices, cycle: int) -> None:
        self.past = past
        window = past.runs, past.slots - cycle, np.arange(len(past.keys))
        means = past.means(*window)[0]
        is_signed = past.values.min(initial=0) < 0
        sizes = past._replace(values=np.abs(past.values)).means(*window)[0] if is_signed else means
        self.order, self.departures = past._replace(values=past.values - means).by_phase(cycle)
        self.sizes = self.departures._replace(values=sizes[self.order])
        self.latest_sizes = past._replace(values=sizes).take(latest)
        phases = at.series * cycle + (at.slots + at.shifts) % cycle
        self.places = self.departures.latest(phases, at.origins)

    def taken_off(self, rate: float) -> tuple[Runs, Floats]:
        """The values less their season as it was known before each; and the season at the rows."""
        ages = self.departures.ages
        means = self.departures.smoothed(rate)
        means = means._replace(values=means.values * (ages + 1) / (ages + 2))  # few are doubtful
        usual = self.sizes.smoothed(rate)

        def season(places: Indices, sizes: Floats) -> Floats:
            then = usual.take(places)
            growth = np.minimum(sizes, _MOST_GROWTH * then) / np.where(then > 0, then, 1.0)
            return np.nan_to_num(means.take(places) * growth)

        values = self.past.values.copy()
        previous = np.where(ages > 0, np.arange(len(ages)) - 1, -1)
        values[self.order] -= season(previous, self.sizes.values)
        return self.past._replace(values=values), season(self.places, self.latest_sizes)
