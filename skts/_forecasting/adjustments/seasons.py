"""Seasonal patterns that may drift, as kernel means over cycles and neighbouring phases.

The detrended values are laid out by cycle and phase. Each cell's estimate weights other cycles by
exp(-cycles apart / b), and other phases by a Gaussian. Both bandwidths, and a factor that shrinks
the pattern toward zero, come from predicting each cycle without it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._series.calendar import Calendar, Steps
from ..._series.grids import Even
from ..._series.seasons import MONTH
from ..._smoothing import decayed_sums
from ..._storage import record
from ..._tables import DAY
from ..._typing import Floats, Indices
from ..chain import Span

# The study behind these constants is `m3`.
_DRIFT_FACTORS = (8.0, 4.0, 2.0, 1.0)
_PHASE_BANDWIDTHS = (1 / 200, 1 / 60, 1 / 20)  # as shares of a cycle
_FEWEST_EARLIER = 6  # cycles, from which on a drifting pattern is held out from all later ones too
_MOST_PHASES = 1440


@record("season")
@dataclass(frozen=True)
class Season:
    length: Any  # in counts of the calendar's clock
    table: Floats  # (cycles, phases); the last cycle holds from then on
    noise: float = 0.0  # the variance that a borrowed pattern's error adds
    follows_calendar: bool = True  # in format 1, a phase was a count of steps
    follows_dates: bool = False  # in format 2, a year was 365.25 days and drifted over the dates

    @property
    def kind(self) -> str:
        """No fixed lag can follow a month or a year of days."""
        return "dates" if self.length % 1 or self.length % 365.25 == 0 else "season"

    def at(self, calendar: Calendar, steps: Steps) -> Floats:
        clock = calendar.season_clock(steps, self.length) if self.follows_calendar else steps.ticks
        clock = clock_of(calendar, steps, self.length) if self.follows_dates else clock
        cycles, phases = cells(clock, self.length, self.table.shape[1])
        return self.table[np.minimum(cycles, len(self.table) - 1), phases]

    def latest(self) -> "Season":
        """The latest pattern, at all times."""
        return replace(self, table=self.table[-1:])

    def cycle(self) -> Floats:
        """The latest pattern at each count of a whole-numbered season."""
        return self.table[-1, cells(np.arange(self.length), self.length, self.table.shape[1])[1]]

    def follow(self, span: Span) -> tuple[Span, "Season"]:
        return span.less(self.kind, self.at(span.calendar, span.steps), self.noise), self


class Found(NamedTuple):
    season: Season
    values: Floats  # at the steps that it was fitted to
    evidence: float  # in standard errors
    held_out: Floats  # the same values, each estimated without its own cycle


def clock_of(calendar: Calendar, steps: Steps, length: float) -> Any:
    """`Calendar.season_clock`; but a year or a month keeps to the dates, in fractional counts."""
    grid = calendar.grid
    days = length / grid.per_day if isinstance(grid, Even) and calendar.is_dated else 0.0
    is_year = abs(days - 365.25) < 0.2
    if grid is None or not (is_year or days == MONTH):
        return calendar.season_clock(steps, length)
    times = grid.times(np.append(calendar.first_slot, steps.slots)) / DAY
    cycles = _years(times, grid.per_day == 1 / 7) if is_year else _months(times)
    return length * (cycles[1:] - cycles[0])


def _years(times: Floats, are_weeks: bool) -> Floats:
    """Years since 1970. A leap day is 28 February again, and week 53 is week 52."""
    if are_weeks:  # a week belongs to the year of its Thursday
        times = (times + 3) // 7 * 7
    years = np.floor(times).astype(np.int64).astype("M8[D]").astype("M8[Y]")
    start, end = ((years + k).astype("M8[D]").astype(np.int64) for k in (0, 1))
    days = times - start
    if are_weeks:
        return years.astype(np.int64) + np.minimum(days // 7, 51) / 52
    return years.astype(np.int64) + (days - ((end - start == 366) & (days >= 59))) / 365


def _months(times: Floats) -> Floats:
    """Months since 1970, each of 30 phases: days 1 to 29, and the last day."""
    dates = np.floor(times).astype(np.int64).astype("M8[D]")
    months = dates.astype("M8[M]")
    days = np.minimum((dates - months).astype(np.int64), 28)
    return months.astype(np.int64) + np.where((dates + 1).astype("M8[M]") > months, 29, days) / 30


def cells(clock: Indices, length: float, n_phases: int) -> tuple[Indices, Indices]:
    """Each count's cycle and phase. A year of 52.18 weeks has 52 phases."""
    cycles, phases = np.divmod(np.rint(clock * (n_phases / length)).astype(np.intp), n_phases)
    return np.maximum(cycles, 0), phases  # the clocks may go back just after the first value


def n_phases_of(length: float) -> int:
    """Neighbouring steps of a very long season share a phase."""
    if length % 365.25 == 0:  # a year of 365 days, in up to four parts each
        return 365 * min(int(length / 365.25), 4)
    return (
        int(length)
        if length % 1 == 0 and length <= 10 * _MOST_PHASES
        else min(round(length), _MOST_PHASES)
    )


def interpolated(values: Floats) -> Floats:
    """With each NaN on the line between its neighbours; at either end, the nearest value."""
    is_seen = ~np.isnan(values)
    if is_seen.all():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(is_seen), values[is_seen])


def moving_average(values: Floats, width: float) -> Floats:
    """Centred, over one cycle; at each end it goes on along its slope. NaN is interpolated."""
    values = interpolated(values)
    count = len(values)
    centre = values.mean()
    totals = np.append(0, np.cumsum(values - centre))
    half = min(width, count - 1) / 2
    places = np.arange(int(np.ceil(half - 0.5)), count - int(np.ceil(half - 0.5)))
    edges = np.arange(count + 1) - 0.5
    # Interpolated running totals allow a window that is no whole number of steps.
    sums = np.interp(places + half, edges, totals) - np.interp(places - half, edges, totals)
    inner = sums / (2 * half)
    reach = max(min(int(width), len(inner) - 1), 1)
    first = (inner[min(reach, len(inner) - 1)] - inner[0]) / reach
    last = (inner[-1] - inner[max(len(inner) - 1 - reach, 0)]) / reach
    steps = np.arange(1, places[0] + 1)
    return centre + np.concatenate(
        [inner[0] - first * steps[::-1], inner, inner[-1] + last * steps]
    )


def fit_season(values: Floats, clock: Indices, length: float) -> Found:
    """``values`` has one per step, NaN where missing, and ``clock`` their counts."""
    width = length * (len(clock) - 1) / max(clock[-1] - clock[0], 1)
    is_seen = ~np.isnan(values)
    all_cycles, all_phases = cells(clock, length, n_phases_of(length))
    deviations = (values - moving_average(_bridged(values, all_phases, width), width))[is_seen]
    shape = all_cycles.max() + 1, n_phases_of(length)
    places = (all_cycles * shape[1] + all_phases)[is_seen]
    sums = np.array(
        [np.bincount(places, w, shape[0] * shape[1]) for w in (deviations, None)], float
    )
    sums = sums.reshape(2, *shape)

    def held_out(bandwidths: tuple[float, float]) -> Floats:
        others = _across_phases(_across_cycles(sums, bandwidths[0]) - sums, bandwidths[1])
        return _ratio(others).ravel()[places]

    def loss(bandwidths: tuple[float, float]) -> float:
        fitted = held_out(bandwidths)
        return float(np.sum((deviations - _slope(deviations, fitted) * fitted) ** 2))

    # With many cycles, seasonal lags follow quick changes, and without hindsight.
    n_spanned = shape[0] - all_cycles[0]
    shortest_drift = np.clip(n_spanned / 12, 1, 16) if n_spanned > 2 else np.inf
    drifts = [
        np.inf,
        *(shortest_drift * factor for factor in _DRIFT_FACTORS if shortest_drift < np.inf),
    ]
    blurs = [0.0, *(share * shape[1] for share in _PHASE_BANDWIDTHS if share * shape[1] > 0.45)]
    blur = min(blurs, key=lambda b: loss((np.inf, b))) if len(blurs) > 1 else 0.0
    drift = min(drifts, key=lambda b: loss((b, blur)))

    fitted = held_out((drift, blur))
    # With every cycle in, the pattern is less noisy than it was with one held out.
    n_cycles = min(is_seen.sum() / width, 2 * drift + 1)
    slope = _slope(deviations, fitted)
    slope = slope * n_cycles / max(n_cycles - 1 + slope, 1e-9)
    weighted = _across_cycles(sums, drift)
    others = weighted - sums
    if drift < np.inf:  # a forecast cannot see where the pattern drifts next
        earlier = decayed_sums(sums, np.exp(-1 / drift), axis=1) - sums
        others = np.where(np.cumsum(sums[1], axis=0) > _FEWEST_EARLIER, earlier, others)
    table, unseen = (slope * _centred(_across_phases(part, blur)) for part in (weighted, others))
    season = Season(length, table[-1:] if drift == np.inf else table, follows_dates=True)
    steps = all_cycles, all_phases
    return Found(season, table[steps], _evidence(deviations, fitted), unseen[steps])


def _bridged(values: Floats, phases: Indices, width: float) -> Floats:
    """With each gap on a line, plus a rough pattern.

    The line alone would take a gap between two peaks for a high level.
    """
    is_seen = ~np.isnan(values)
    if is_seen.all():
        return values
    deviations = np.nan_to_num(values - moving_average(values, width))
    # One more in each count shrinks the means of few cycles, which are mostly noise.
    pattern = (np.bincount(phases, deviations) / (np.bincount(phases, is_seen) + 1))[phases]
    return interpolated(values - pattern) + pattern


def _centred(sums: Floats) -> Floats:
    """The means, less each cycle's own over the phases that have values."""
    table = _ratio(sums)
    is_open = sums[1] > 1e-9
    return table - (table.sum(axis=1) / np.maximum(is_open.sum(axis=1), 1))[:, None] * is_open


def _across_cycles(sums: Floats, bandwidth: float) -> Floats:
    if bandwidth == np.inf:
        return np.broadcast_to(sums.sum(axis=1, keepdims=True), sums.shape)
    decay = np.exp(-1 / bandwidth)
    later = decayed_sums(sums[:, ::-1], decay, axis=1)[:, ::-1]
    return decayed_sums(sums, decay, axis=1) + later - sums


def _across_phases(sums: Floats, bandwidth: float) -> Floats:
    return gaussian_filter1d(sums, bandwidth, axis=2, mode="wrap") if bandwidth else sums


def _ratio(sums: Floats) -> Floats:
    return np.divide(sums[0], sums[1], out=np.zeros(sums[0].shape), where=sums[1] > 1e-9)


def _slope(deviations: Floats, fitted: Floats) -> float:
    return float(np.clip(deviations @ fitted / max(float(fitted @ fitted), 1e-300), 0, 1))


def _evidence(deviations: Floats, fitted: Floats) -> float:
    """The t-statistic of the held-out pattern, allowing for correlation from step to step."""
    sizes = float(deviations @ deviations), float(fitted @ fitted)
    if min(sizes) <= 0:
        return 0.0
    correlation = deviations @ fitted / np.sqrt(sizes[0]) / np.sqrt(sizes[1])
    errors = deviations - deviations @ fitted / sizes[1] * fitted
    persistence = (errors[1:] @ errors[:-1] / max(float(errors @ errors), 1e-300)) * (
        fitted[1:] @ fitted[:-1] / sizes[1]
    )
    # Each pair counts twice.
    count = len(fitted) * min(float((1 - persistence) / (1 + persistence)), 1.0) / 2
    return float(correlation * np.sqrt(count / max(float(1 - correlation**2), 1e-12)))
