"""Seasonal means: the seasonal shift model of Tschernig and Yang's section 7."""

from typing import Any

import numpy as np

from .._tables import as_table, with_time_column
from .._typing import Data, Floats, Indices, Mask
from .._validation import check_integer
from .calendar import Calendar, Steps
from .grids import Grid
from .reading import read_series

MONTH = 30.44  # in days


def remove_seasonal_means(series: Data, season: int, *, time: Any = None) -> tuple[Data, Floats]:
    """Subtract from each value the mean of its season.

    Parameters
    ----------
    series : array-like of shape (n_times,)
        Missing values, missing dates and holidays keep their place in the cycle.
    season : int
        Length of the cycle, such as 4 for quarters. A week of five working days is
        5 or 7.
    time : column label or list of two, default=None
        The column of dates; see `make_lagged`.

    Returns
    -------
    adjusted : of the type and shape of ``series``, oldest first
    means : ndarray of shape (season,)
        The first is that of the first value's season. A closed day's is 0.

    Examples
    --------
    >>> from skts import remove_seasonal_means
    >>> remove_seasonal_means([1, 10, 3, 12], season=2)
    (array([-1., -1.,  1.,  1.]), array([ 2., 11.]))
    """
    data = read_series(series, time)
    data.check_is_one("Adjust one at a time.")
    values = data.values
    if values.shape[1] != 1:
        raise ValueError("series must be a single series. Adjust one column at a time.")
    season = check_integer("season", season, 2)
    given = data.given
    phases = data.calendar.season_clock(data.steps, season) % season
    means = seasonal_means(values[:, 0], phases, open_phases(data.calendar, season))
    adjusted = values[:, 0] - means[phases]
    if given.is_time_a_column and given.library != "pandas" and data.steps.times is not None:
        dated = given.names, given.library, data.steps.times, given.time_name
        return with_time_column(adjusted, *dated), means
    is_in_order = bool((np.diff(data.order) == 1).all())
    index = given.labels(slice(None) if is_in_order else data.order)
    return as_table(adjusted, given.names, given.library, index), means


def calendar_lengths(grid: Grid) -> list[Any]:
    """In slots: a day and a week if they are whole numbers, a month of days, and a year."""
    day, week, year = (round(days * grid.per_day, 2) for days in (1, 7, 365.25))
    lengths = [length for length in (day, week) if length % 1 == 0]
    lengths += [MONTH, year] if day == 1 else [year]
    return [int(length) if length % 1 == 0 else length for length in lengths if length >= 2]


def open_phases(calendar: Calendar, season: int) -> Mask:
    """Which phases of a season ever come up: on a shop's calendar, Sunday's may not."""
    grid = calendar.grid
    if grid is None or grid.is_open is None:
        return np.ones(season, bool)
    slots = grid.following(int(calendar.last.slots[0]), season + len(grid.is_open))
    clock = calendar.season_clock(Steps(np.arange(len(slots)), slots, None), season)
    return np.bincount(clock % season, minlength=season) > 0


def seasonal_means(values: Floats, phases: Indices, is_open: Mask) -> Floats:
    is_seen = ~np.isnan(values)
    season = len(is_open)
    counts = np.bincount(phases[is_seen], minlength=season)
    if counts[is_open].min() < 2:
        raise ValueError(
            f"season={season} needs at least two values in every season, and the series has "
            f"length {is_seen.sum()}. Use a longer series, or no season."
        )
    return np.bincount(phases[is_seen], values[is_seen], season) / np.maximum(counts, 1)


def seasonal_shifts(values: Floats, phases: Indices, is_open: Mask) -> Floats:
    """Seasonal means that sum to zero, of one value per step, with any trend taken out."""
    seasonal_means(values, phases, is_open)
    length = int(is_open.sum())
    window = np.convolve(np.ones(length), [0.5, 0.5] if length % 2 == 0 else [1.0]) / length
    trend = np.pad(np.convolve(values, window, "valid"), len(window) // 2, constant_values=np.nan)
    counts = np.bincount(phases[~np.isnan(trend)], minlength=len(is_open))
    detrended = values - trend if counts[is_open].min() >= 2 else values
    means = seasonal_means(detrended, phases, is_open)
    is_seen = np.bincount(phases[~np.isnan(detrended)], minlength=len(is_open)) > 0
    return (means - means[is_open].mean()) * is_seen
