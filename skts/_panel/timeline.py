"""The dates that follow a panel, and where each falls in every series' own forecast."""

from typing import Any, NamedTuple

import numpy as np

from .._series.calendar import Calendar
from .._tables import Times, numbered
from .._typing import Indices
from .._warnings import warn

_FEWEST_COMPARED = 3  # dates; one alone cannot show that two frequencies differ


class Timeline(NamedTuple):
    times: Times
    rows: dict[Any, Indices]  # by series, each date's step from 0; -1 where it is closed


def line_up(calendars: dict[Any, Calendar], n_trailing: dict[Any, int], steps: int) -> Timeline:
    """The ``steps`` dates after the latest value of any series."""
    if not all(calendar.is_regular for calendar in calendars.values()):
        return _by_position(calendars, n_trailing, steps)
    ends = {key: _last_time(calendar) for key, calendar in calendars.items()}
    end = max(ends.values())
    latest = [calendar for key, calendar in calendars.items() if ends[key] == end]
    start = min(_ahead(calendar, 1).keys[0] for calendar in latest)
    count = steps + _FEWEST_COMPARED
    futures = {key: _reaching(calendar, start, count) for key, calendar in calendars.items()}

    # Where some are closed on some days, a date counts if any series is open.
    has_closures = {
        key: c.grid is not None and c.grid.is_open is not None for key, c in calendars.items()
    }
    sources = list(futures.values()) if any(has_closures.values()) else [_ahead(latest[0], count)]
    times = Times.joined(sources).distinct()
    times = times.take(np.flatnonzero(times.keys >= start)[:count])

    rows = {}
    for key, future in futures.items():
        found = _rows_at(times.keys, future.keys)
        is_open = found >= 0
        if not (is_open.all() or has_closures[key]) or (np.diff(found[is_open]) != 1).any():
            raise ValueError(
                f"Series {key!r} does not fall on the same dates as the others, which go on with "
                f"{times.text(0)} and {times.text(1)}, so they cannot be added up. Resample them "
                "to one frequency."
            )
        rows[key] = found[:steps]
    return Timeline(times.take(slice(steps)), rows)


def _by_position(
    calendars: dict[Any, Calendar], n_trailing: dict[Any, int], steps: int
) -> Timeline:
    """With no regular dates, only the rows of a wide table say how far a series is behind."""
    ends = {_last_time(c) for c in calendars.values() if c.is_dated}
    if len(ends) > 1 and not any(n_trailing.values()):
        raise ValueError(
            "The series end at different dates, which fit no regular grid, so their forecasts "
            "cannot be lined up. Resample them to one frequency."
        )
    lengths = {int(calendar.last.ticks[0]) for calendar in calendars.values()}
    if not (ends or n_trailing) and len(lengths) > 1:
        warn(
            "A panel saved by skts 0.2 does not hold the rows at which its series end, so the "
            "shorter ones are taken to have begun late. If one ended early, fit the panel again."
        )
    behind = {key: n_trailing.get(key, 0) for key in calendars}
    fewest_behind = min(behind.values())
    count = max(
        int(c.last.ticks[0]) + 1 + behind[key] - fewest_behind for key, c in calendars.items()
    )
    rows = {key: lag - fewest_behind + np.arange(steps) for key, lag in behind.items()}
    return Timeline(numbered(count + np.arange(steps)), rows)


def _last_time(calendar: Calendar) -> Any:
    assert calendar.last.times is not None
    return calendar.last.times.keys[0]


def _ahead(calendar: Calendar, count: int) -> Times:
    times = calendar.ahead(count).times
    assert times is not None
    return times


def _reaching(calendar: Calendar, start: Any, count: int) -> Times:
    """The next times of a series, with at least ``count`` of them from ``start`` on."""
    times = _ahead(calendar, count + 1)
    while times.keys[-count - 1] < start:
        times = _ahead(calendar, 2 * len(times.keys))
    return times


def _rows_at(wanted: Any, given: Any) -> Indices:
    """Each wanted time's place among the given ones, or -1. Fractions may have been rounded."""
    slack = 0.1 * np.diff(given).min() if given.dtype.kind == "f" else 0
    rows = np.minimum(np.searchsorted(given, wanted - slack), len(given) - 1)
    return np.where(np.abs(given[rows] - wanted) <= slack, rows, -1)
