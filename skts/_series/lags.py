"""From a series to a table of its own past."""

from typing import Any, NamedTuple

import numpy as np

from .._tables import as_table
from .._typing import Data, Floats, Indices
from .._validation import check_integer, check_lags, check_size
from .features import calendar_columns
from .observations import Observations
from .reading import Series, aligned, read_like, read_series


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

    A row that touches a missing value or a missing date is dropped, so values are
    never joined across a gap. Dates may come in any order. The series of a long
    table or a MultiIndex follow each other, and no row holds two of them.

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
    exog_lags : int or sequence of int, default=None
        Lags of ``exog``; by default those of the series, so that nothing from
        the future reaches a row. A list may hold 0, the target's own date, for
        values known in advance, such as holidays.
    time : column label, default=None
        The column of dates, or of numbers such as years. By default the index, or
        the one column that holds dates.
    windows : int or sequence of int, default=None
        Lengths of rolling means of the series. Each ends at lag 1, so it holds
        nothing that is unknown when the forecast is made.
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
    series_names = _names(data.given, "y")
    blocks = [_lag_block(values, ticks, target_lags + shift, series_names)]
    for window in _check_windows(windows, length):
        means = lagged(rolling_mean(values, ticks, window), ticks, np.array([1 + shift]))
        blocks.append(
            _Block(means, [f"{name}_mean{window}" for name in series_names], window + shift)
        )
    if exog is not None:
        other = read_like(exog, "exog", data.given.time_name, data.calendar)
        theirs = target_lags if exog_lags is None else check_lags("exog_lags", exog_lags, length, 0)
        distances = np.where(theirs > 0, theirs + shift, 0)
        blocks.append(
            _lag_block(aligned(other, data, "exog"), ticks, distances, _names(other, "exog"))
        )
    elif exog_lags is not None:
        raise ValueError("exog_lags would be ignored, because there is no exog. Pass both.")
    if not isinstance(calendar, bool | np.bool_):
        raise ValueError(f"calendar must be True or False; got {calendar!r}.")
    if calendar:
        blocks += [_Block(v[:, None], [name], 0) for name, v in calendar_columns(data).items()]

    check_size(
        sum(block.values.size for block in blocks), "The table", "Use fewer lags or windows."
    )
    X = np.hstack([block.values for block in blocks])
    rows = np.flatnonzero(~(np.isnan(X).any(axis=1) | np.isnan(values).any(axis=1)))
    if not len(rows):
        needed = max(block.reach for block in blocks) + 1
        raise ValueError(
            f"The series, of length {len(X)}, gives no complete row: these lags and this horizon "
            f"span {needed} values. Use fewer lags, or a longer series with fewer gaps."
        )
    names = [name for block in blocks for name in block.names]
    return _dressed(data, X[rows], values[rows], rows, names)


class _Block(NamedTuple):
    """Some columns of the table."""

    values: Floats
    names: list[str]
    reach: int  # how many steps back from the target


def _lag_block(values: Floats, ticks: Indices, distances: Indices, names: list[str]) -> _Block:
    labels = [f"{name}_lag{k}" for k in distances for name in names]
    return _Block(lagged(values, ticks, distances), labels, int(distances.max()))


def _check_windows(windows: Data, length: int) -> list[int]:
    if windows is None:
        return []
    lengths = list(windows) if np.iterable(windows) else [windows]
    lengths = [check_integer("Each of windows", k, 1, max(length - 1, 1)) for k in lengths]
    if len(set(lengths)) < len(lengths):
        raise ValueError(f"windows must be distinct; got {windows!r}.")
    check_size(length * len(lengths), "The table of rolling means", "Use fewer windows.")
    return sorted(lengths)


def rolling_mean(values: Floats, ticks: Indices, window: int) -> Floats:
    """For every time, the mean of the values up to it; NaN if one of them is missing.

    Sums are doubled up by the window's binary digits. Unlike a running total, they carry no
    rounding from a huge value that has left the window.
    """
    total = values
    covered = 1
    for digit in f"{window:b}"[1:]:
        total = total + lagged(total, ticks, np.array([covered]))
        covered *= 2
        if digit == "1":
            total = total + lagged(values, ticks, np.array([covered]))
            covered += 1
    return total / window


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


def _dressed(
    data: Series, X: Floats, y: Floats, rows: Indices, names: list[str]
) -> tuple[Any, Any]:
    """Give the table and the targets the type of the input."""
    given = data.given
    if given.library is not None and len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two columns would be named {twice!r}. Give each series its own name.")
    rows = data.order[rows]
    is_run = bool((np.diff(rows) == 1).all())  # a slice keeps the index's frequency
    index = given.labels(slice(rows[0], rows[-1] + 1) if is_run else rows)
    targets = as_table(y[:, 0] if given.is_vector else y, given.names, given.library, index)
    return as_table(X, names, given.library, index), targets
