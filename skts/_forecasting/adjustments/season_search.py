"""Which seasons a series has: candidates from its dates, or else from its values."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import signal, special

from ..._series.calendar import Calendar, Steps
from ..._series.seasons import MONTH, calendar_lengths
from ..._typing import Floats, Indices
from ..._validation import is_auto
from .seasons import Found, clock_of, fit_season, interpolated

# Standard errors of evidence that a season needs. Study: `m3`.
_IF_GIVEN = 1.0
_IF_DATED = 1.8
_IF_MONTH = 4.0
# The chance of such a pattern in an autoregression, below which a length is a candidate.
_IF_USUAL, _IF_UNUSUAL = 2e-3, 1e-7
USUAL_LENGTHS = (4, 7, 12, 24, 52, 168)
_MOST_VALUES = 20_000


def given_lengths(season: Any) -> list[Any]:
    """The lengths that the user gave, in increasing order."""
    if season is None or is_auto(season):
        return []
    lengths = list(season) if isinstance(season, list | tuple | np.ndarray) else [season]
    for length in lengths:
        if (
            not isinstance(length, Real)
            or isinstance(length, bool)
            or not 2 <= float(length) < np.inf
        ):
            raise ValueError(
                f"season must be 'auto', None, a length of at least 2, or a list; got {season!r}."
            )
    return sorted({int(k) if k % 1 == 0 else float(k) for k in lengths})


def check_two_cycles(lengths: list[Any], n_values: int, calendar: Calendar, steps: Steps) -> None:
    for length in lengths:
        if not has_two_cycles(calendar.season_clock(steps, float(length)), length, n_values):
            raise ValueError(
                f"season={length} needs at least two values in every season, and the series has "
                f"length {n_values} without what is missing. Use a longer series, or no season."
            )


def candidates(values: Floats, calendar: Calendar, steps: Steps) -> list[Any]:
    """A day, a week, a month and a year of the calendar; with no dates, what the values suggest."""
    if calendar.grid is None or not calendar.is_dated:
        return _from_values(values[-_MOST_VALUES:])
    n_values = int(np.count_nonzero(~np.isnan(values)))
    lengths = calendar_lengths(calendar.grid)
    return [k for k in lengths if has_two_cycles(calendar.season_clock(steps, k), k, n_values)]


def fit_seasons(
    values: Floats, calendar: Calendar, steps: Steps, lengths: list[Any], are_given: bool
) -> list[Found]:
    """The seasons that help, shortest first."""
    seasons = []
    total = np.zeros(len(values))
    for length in lengths:
        found = fit_season(values - total, clock_of(calendar, steps, length), length)
        if found.evidence > (
            _IF_GIVEN if are_given else _IF_MONTH if length == MONTH else _IF_DATED
        ):
            seasons.append(found)
            total += found.values
    return seasons


def steps_in(length: float, calendar: Calendar, steps: Steps) -> int:
    """How many steps a season takes, which closures make fewer than its length."""
    clock = calendar.season_clock(steps, length)
    return max(round(length * (len(clock) - 1) / max(clock[-1] - clock[0], 1)), 2)


def has_two_cycles(clock: Indices, length: float, n_values: int) -> bool:
    per_step = (clock[-1] - clock[0]) / max(len(clock) - 1, 1)
    # Two years of weeks are 104, and closed days at either end are not counted.
    slack = 0.0 if per_step == 1 and length % 1 == 0 else 0.3 * min(length, 7 * per_step)
    return bool(n_values * per_step + slack >= 2 * length)


def _from_values(values: Floats) -> list[Any]:
    """A cycle that wanders, as sunspots do, is an autoregression's; a season keeps its phase."""
    if len(values) < 8:
        return []
    changes = np.diff(interpolated(values))
    found: list[Any] = []
    for _ in range(2 if len(values) > 200 else 1):
        changes = changes - changes.mean()
        if not changes.any():
            break
        correlations = signal.fftconvolve(changes, changes[::-1])[len(changes) - 1 :][
            : len(values) // 2 + 2
        ]
        peaks = signal.find_peaks(correlations)[0]
        peaks = peaks[np.argsort(-correlations[peaks])[:3]].tolist()
        options = [
            k for k in sorted({*USUAL_LENGTHS, *peaks}) if 2 * k <= len(values) and k not in found
        ]
        surprises = [
            _log_chance(changes, k) - np.log(_IF_USUAL if k in USUAL_LENGTHS else _IF_UNUSUAL)
            for k in options
        ]
        if not options or min(surprises) > 0:
            break
        found.append(options[int(np.argmin(surprises))])
        phases = np.arange(len(changes)) % found[-1]
        changes = changes - (np.bincount(phases, changes) / np.bincount(phases))[phases]
    return sorted(found)


def _log_chance(changes: Floats, length: int) -> float:
    """An F-test of one mean for each phase, beside three lags of the changes."""
    order = min(3, max((len(changes) - length - 4) // 4, 0))
    count = len(changes) - order
    table = np.array([changes[k : count + k] for k in range(order + 1)])
    phases = np.arange(count) % length
    means = np.array([np.bincount(phases, row) for row in table]) / np.bincount(phases)
    squares = []
    for part in (table - table.mean(axis=1, keepdims=True), table - means.take(phases, axis=1)):
        products = part[:-1] @ part.T
        errors = part[-1] - np.linalg.lstsq(products[:, :-1], products[:, -1])[0] @ part[:-1]
        squares.append(errors @ errors + 1e-24 * (changes @ changes))
    freedom = count - length - order
    if freedom < 2:
        return 0.0
    ratio = (squares[0] - squares[1]) / (length - 1) / (squares[1] / freedom)
    chance = special.fdtrc(length - 1, freedom, max(ratio, 0))
    return float(np.log(chance) if chance > 1e-300 else -700 - np.log(ratio))
