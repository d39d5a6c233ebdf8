"""From a series to a table of its own past."""

from typing import Any, NamedTuple

import numpy as np

from .._tables import Category, as_table, matched, table_of
from .._typing import Data, Floats, Indices, Mask
from .._validation import check_exog_lags, check_integer, check_lags, check_size, check_windows
from .._warnings import warn
from .features import calendar_columns
from .observations import Observations
from .reading import (
    BETWEEN_SERIES,
    Series,
    aligned,
    read_like,
    read_series,
    warn_if_absent_are_zeros,
)
from .rolling import rolling_mean

_MANY_LOST, _SHARE_LOST = 30, 0.25  # of the rows, for a warning

_MOST_TO_COMPARE = 2000  # rows


def make_lagged(
    series: Data,
    lags: Data = 1,
    *,
    horizon: int = 1,
    exog: Data = None,
    exog_lags: Data = None,
    time: Any = None,
    windows: Data = None,
    calendar: bool = False,
) -> tuple[Data, Data]:
    """Build rows of lagged values, and the values that follow them.

    A row whose lags touch a missing value or a missing date is dropped, so values are
    never joined across a gap; a warning says if that costs many rows. Dates may come in
    any order. The series of a long table or a MultiIndex follow each other, and no row
    holds two of them. To forecast beyond the last row, use `LagFeatures`.

    See the guide to :doc:`feature tables </tables>`.

    Parameters
    ----------
    series : array-like of shape (n_times,) or (n_times, n_series)
        An array, a list, or a pandas, polars or Arrow object.
    lags : int or sequence of int, default=1
        p for lags 1 to p, or the lags themselves. Lag 1 is the latest value
        known when the forecast is made.
    horizon : int, default=1
        Steps from lag 1 to the target.
    exog : array-like of shape (n_times,) or (n_times, n_exog), default=None
        Further columns, each value dated when it was observed. They are matched
        to the series by date or index if both have one, and otherwise by position.
        Text becomes a category; in an array, an indicator for each level.
    exog_lags : int, sequence of int or dict, default=None
        Lags of ``exog``, or a dict of them by column; by default those of the series,
        so that nothing from the future reaches a row. Lag 0 is the target's own date,
        for values known in advance, such as holidays.
    time : column label or list of two, default=None
        The column of dates, or of numbers such as years; or a column of dates and one
        for the time of day. By default the index, or the one column that holds dates.
    windows : int or sequence of int, default=None
        Lengths of rolling means of the series. Each ends at lag 1, so it holds
        nothing that is unknown when the forecast is made. It needs values at half
        of its steps.
    calendar : bool, default=False
        Add the target's place in the calendar. Steps under a day get "hour" and
        "weekday" (Monday is 0); days get "weekday", "day_of_month" and "day_of_year";
        weeks get "day_of_year"; months "month"; quarters "quarter"; years nothing.

    Returns
    -------
    X : table of shape (n_rows, n_columns)
        The most recent lag of every series first, then older lags, the rolling means,
        ``exog`` and the calendar. pandas and polars columns are named like
        "rate_lag2", by their distance from the target, and "rate_mean12".
    y : of shape (n_rows,), or (n_rows, n_series) for a table
        Targets. With pandas, X and y are indexed by the target's label.

    Examples
    --------
    >>> from skts import make_lagged
    >>> make_lagged([1, 1, 2, 3], lags=2)
    (array([[1., 1.],
           [2., 1.]]), array([2., 3.]))
    """
    data = read_series(series, time)
    values = data.values
    length = len(values)
    shift = check_integer("horizon", horizon, 1, 10**9) - 1
    target_lags = check_lags("lags", lags, length)
    ticks = data.steps.ticks
    names = _names(data.given, "y")
    lengths = check_windows(windows, max(length - 1, 1))
    n_numbers = values.size * (len(target_lags) + len(lengths))
    check_size(n_numbers, "The table", "Use fewer lags or windows.")
    for column in values.T:
        warn_if_absent_are_zeros(column, ticks)

    columns = _lag_columns(values, ticks, [target_lags + shift] * len(names), names)
    for window in lengths:
        for name, column in zip(names, values.T, strict=True):
            means = rolling_mean(column, ticks, ticks - 1 - shift, window)
            columns.append(_Column(f"{name}_mean{window}", means, window + shift))
    if exog is not None:
        columns += _exog_columns(data, exog, target_lags if exog_lags is None else exog_lags, shift)
    elif exog_lags is not None:
        raise ValueError("exog_lags would be ignored, because there is no exog. Pass both.")
    if not isinstance(calendar, bool | np.bool_):
        raise ValueError(f"calendar must be True or False; got {calendar!r}.")
    if calendar:
        columns += _calendar_columns(data)
    rows = _complete_rows(columns, np.isfinite(values.sum(axis=1)), ticks)
    return _dressed(data, columns, values[rows], rows)


class _Column(NamedTuple):
    name: str
    values: Floats
    reach: int = 0  # how many steps back from the target
    levels: tuple[Any, ...] = ()  # of a category, whose values are codes


def _lag_columns(
    values: Floats,
    ticks: Indices,
    distances: list[Indices],
    names: list[str],
    levels: list[tuple[Any, ...]] | None = None,
) -> list[_Column]:
    """Each of the columns at its own distances, the nearest first."""
    check_size(len(values) * sum(map(len, distances)), "The table of lags", "Use fewer lags.")
    found = []
    for k in np.unique(np.concatenate(distances)).tolist():
        places = [j for j, own in enumerate(distances) if k in own]
        table = lagged(values[:, places], ticks, np.array([k]))
        for j, column in zip(places, table.T, strict=True):
            found.append(_Column(f"{names[j]}_lag{k}", column, k, levels[j] if levels else ()))
    return found


def _exog_columns(data: Series, exog: Data, lags: Data, shift: int) -> list[_Column]:
    other = read_like(exog, "exog", data.given.time_name, data.calendar)
    labels = [j if name is None else name for j, name in enumerate(other.names)]
    levels = [c.sorted_labels if c.holds_levels else () for c in other.columns]
    parts = [
        c.codes(own) if own else matched([c], [None], [0], {}, "exog")[:, 0]
        for c, own in zip(other.columns, levels, strict=True)
    ]
    values = aligned(other, np.column_stack(parts), data, "exog")
    distances = [np.where(k > 0, k + shift, 0) for k in check_exog_lags(lags, labels, len(values))]
    return _lag_columns(values, data.steps.ticks, distances, _names(other, "exog"), levels)


def _calendar_columns(data: Series) -> list[_Column]:
    times = data.steps.times
    if times is None or not times.form.is_dated:
        raise ValueError(
            "calendar=True needs dates, and the series has none. Give it an index or a column of "
            "dates, or leave calendar at False."
        )
    return [_Column(*pair) for pair in calendar_columns(times, data.calendar.grid).items()]


def _complete_rows(columns: list[_Column], has_target: Mask, ticks: Indices) -> Indices:
    reach = max(column.reach for column in columns)
    since_start = ticks - ticks[np.searchsorted(ticks, ticks - BETWEEN_SERIES // 2)]
    possible = np.flatnonzero(has_target & (since_start >= reach))
    is_missing = np.array([np.isnan(column.values[possible]) for column in columns])
    rows = possible[~is_missing.any(axis=0)]
    counts = is_missing.sum(axis=1)
    cause = f"Column {columns[np.argmax(counts)].name!r} is missing most, in {counts.max()} rows."
    if not len(rows):
        raise ValueError(
            f"The series, of length {len(ticks)}, gives no complete row: these lags and this "
            f"horizon span {reach + 1} values. {f'{cause} ' * bool(len(possible))}Use fewer lags, "
            "or a longer series with fewer gaps."
        )
    if (n_lost := len(possible) - len(rows)) > max(_MANY_LOST, _SHARE_LOST * len(possible)):
        warn(
            f"Gaps and missing values cost {n_lost} of {len(possible)} rows. {cause} Use fewer "
            "lags or columns; or use LagFeatures, which keeps such rows with missing cells."
        )
    return rows


def lagged(values: Floats, ticks: Indices, distances: Indices) -> Floats:
    """For every time, the values so many steps before it; NaN if there are none."""
    check_size(values.size * len(distances), "The table of lags", "Use fewer lags.")
    table = np.empty((len(values), len(distances), values.shape[1]))
    is_whole = ticks[-1] - ticks[0] == len(ticks) - 1
    for column, distance in enumerate(distances):
        if is_whole:
            table[:distance, column] = np.nan
            table[distance:, column] = values[: max(len(values) - distance, 0)]
        else:
            places = np.searchsorted(ticks, ticks - distance)
            is_found = ticks[places] == ticks - distance
            table[:, column] = np.where(is_found[:, None], values[places], np.nan)
    return table.reshape(len(values), -1)


def _names(data: Observations, default: str) -> list[str]:
    numbered = [default] if data.is_vector else [f"{default}{j}" for j in range(len(data.names))]
    return [d if name is None else str(name) for name, d in zip(data.names, numbered, strict=True)]


def _dressed(data: Series, columns: list[_Column], y: Floats, rows: Indices) -> tuple[Any, Any]:
    """Give the table and the targets the type of the input."""
    given = data.given
    y = y[:, 0] if given.is_vector else y
    if given.library is None:
        parts = (
            c.values[:, None] == range(len(c.levels)) if c.levels else c.values for c in columns
        )
        return np.column_stack([part[rows] for part in parts]).astype(float, copy=False), y
    names = [column.name for column in columns]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two columns would be named {twice!r}. Give each series its own name.")
    places = data.order[rows]
    is_run = bool((np.diff(places) == 1).all())  # a slice keeps the index's frequency
    index = given.labels(slice(places[0], places[-1] + 1) if is_run else places)
    cells = {
        c.name: Category(c.values[rows], c.levels) if c.levels else c.values[rows] for c in columns
    }
    return table_of(cells, given.library, index), as_table(y, given.names, given.library, index)


def lag_agreements(series: Floats, X: Floats, longest: int) -> Floats:
    """The share of rows in which each column of X is the series so many rows before.

    Of shape (lags, columns); the first row, for lag 0, is all zeros.
    """
    series = series[-_MOST_TO_COMPARE:]
    X = X[-_MOST_TO_COMPARE:]
    tolerance = 1e-6 * series.std()
    # A rare shock agrees with any column of zeros, so its own occasions must agree too.
    is_unusual = (series != np.median(series)) | (np.ptp(series) == 0)
    shares = np.zeros((min(longest, len(X) // 2) + 1, X.shape[1]))
    for k in range(1, len(shares)):
        agrees = np.abs(X[k:] - series[:-k, None]) <= tolerance
        if is_unusual[:-k].any():
            shares[k] = np.minimum(agrees.mean(axis=0), agrees[is_unusual[:-k]].mean(axis=0))
    return shares
