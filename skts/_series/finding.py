"""Which part of a table says when each row is, and which series it belongs to."""

import re
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._tables.columns import cells_of, columns_of, has_numeric_dtype, is_missing, take
from .._tables.door import library_of
from .._typing import Data, Indices, Mask
from .dates import Times, read_times
from .spellings import share_of_dates

Column = tuple[Any, Data]

_NO_NAME = re.compile(r"(?i)\s*|unnamed: \d+|_duplicated_\d+|__unnamed__\d+|column_\d+")
_PART_OF_A_DATE = re.compile(r"(?i)(year|quarter|month|week|day|hour|minute|period)s?")


class Layout(NamedTuple):
    """A table taken apart, with its wholly empty rows dropped."""

    columns: list[Column]  # of values
    index: Any  # a pandas index, or None
    times: Times | None
    time_name: Any
    is_time_a_column: bool
    keys: list[Column]  # the other levels of a MultiIndex
    rows: Indices | None  # those that were kept, if any were dropped


def take_apart(
    table: Data, name: str, time: Any, order: str | None, target: Any = None, groups: Any = ()
) -> Layout:
    columns = columns_of(table)
    if len(columns) > 1:  # what a trailing separator leaves
        columns = [(n, c) for n, c in columns if not (_has_no_name(n) and is_missing(c).all())]
    index = table.index if library_of(table) == "pandas" else None
    levels = (
        [] if index is None else [(n, index.get_level_values(k)) for k, n in enumerate(index.names)]
    )
    _check_is_split([*levels, *columns], len(columns), name)
    source = _named(time, columns, levels, name) if time is not None else None
    source = source or _found([c for c in columns if c[0] not in groups], levels, name, target)
    if source is None:
        return Layout(columns, index, None, None, False, [], None)
    label, values = source
    is_column = any(source is column for column in columns)
    columns = [column for column in columns if column is not source]
    keys = (
        [] if is_column or len(levels) == 1 else [level for level in levels if level is not source]
    )
    where = f"Column {label!r} of {name}" if is_column else f"The index of {name}"

    rows, is_blank = None, _is_blank(values)
    if is_blank.any():
        is_empty = np.all([is_blank, *(_is_blank(column) for _, column in columns)], axis=0)
        rows = np.flatnonzero(~is_empty)
        if not len(rows):
            raise ValueError(f"{name} is empty: every row is blank.")
        if (is_blank & ~is_empty).any():
            if not is_column and not _holds_dates(values):
                return Layout(columns, index, None, None, False, [], None)
            place = np.argmax(is_blank & ~is_empty)
            raise ValueError(
                f"{where} has a missing date in row {place}. Drop that row, or date it."
            )
        values, index = take(values, rows), None if index is None else index[rows]
        columns, keys = ([(n, take(c, rows)) for n, c in part] for part in (columns, keys))
    times = read_times(values, where, order)
    if times is None and time is not None:
        raise ValueError(
            f"{where} holds {cells_of(values)[0]!r}, which is neither a date nor a number. "
            "Convert the column to dates, as with pd.to_datetime and its format."
        )
    if not is_column and times is not None and times.form.is_dated:  # set_index(drop=False)
        columns = [c for c in columns if c[0] != label or not _holds_dates(c[1])]
    return Layout(columns, index, times, label, is_column, keys, rows)


def _check_is_split(parts: list[Column], n_columns: int, name: str) -> None:
    """A header such as "month;sales" may be read as one name, and its rows cut at a comma."""
    for label, _ in parts if n_columns <= 1 else ():
        if isinstance(label, str) and re.search(r"\w\"?[;\t]\"?\w", label):
            raise ValueError(
                f"{name} has one column named {label!r}, so its file was not split into columns. "
                "Read it with its separator as sep=, and with decimal= if it has decimal commas."
            )


def _named(time: Any, columns: list[Column], levels: list[Column], name: str) -> Column:
    for column in (*levels, *columns):
        if column[0] == time:
            return column
    if isinstance(time, int) and 0 <= time < len(columns):
        return columns[time]
    labels = [label for label, _ in (*levels, *columns) if label is not None]
    raise ValueError(f"time must be one of {labels}, the columns of {name}; got {time!r}.")


def _found(columns: list[Column], levels: list[Column], name: str, target: Any) -> Column | None:
    """Dates in the index; or else in one column; or else whatever labels the index has."""
    dated = [level for level in levels if _holds_dates(level[1], is_label=True)]
    others = [label for label, column in levels if not dated or column is not dated[0][1]]
    if len(levels) > 1 and all(_PART_OF_A_DATE.fullmatch(str(label)) for label in others):
        return None  # such as (year, month): one series, in the order given
    if not dated and len(columns) > 1:
        dated = [column for column in columns if column[0] != target and _holds_dates(column[1])]
    if len(dated) > 1:
        raise ValueError(
            f"{name} has dates in {[label for label, _ in dated]}. Say which dates the rows "
            "with time=, and drop the others."
        )
    if dated or len(levels) <= 1:
        return next(iter(dated or levels), None)
    numbered = [level for level in levels if level[1].dtype.kind in "iuf"]
    if len(numbered) > 1:
        numbered = [level for level in numbered if _PART_OF_A_DATE.fullmatch(str(level[0]))]
    if len(numbered) != 1:
        raise ValueError(
            f"{name} has a MultiIndex with no level of dates, so it may hold several series. "
            "Name its levels and pass time=, or drop the index if it is one series."
        )
    return numbered[0]


def _holds_dates(column: Data, is_label: bool = False) -> bool:
    """Judged on a sample. Among values, only eight digits such as 20240131 are a date."""
    if not len(column) or type(column).__name__ == "RangeIndex":
        return False
    is_pandas = library_of(column) not in ("polars", "pyarrow")
    if is_pandas and (column.dtype.kind == "M" or str(column.dtype).startswith("period")):
        return True
    sample = take(column, np.unique(np.linspace(0, len(column) - 1, 50).astype(np.intp)))
    if not is_pandas and nw.from_native(sample, series_only=True).dtype in (nw.Date, nw.Datetime):
        return True
    cells = cells_of(sample)[~_is_blank(sample)]
    if not len(cells):
        return False
    if has_numeric_dtype(sample):
        numbers = cells.astype(float)
        if numbers.min() < (1e5 if is_label else 1e7) or (numbers % 1).any():
            return False
        times = read_times(numbers, "")
        return times is not None and times.form.is_dated
    is_numeral = (
        np.mean([bool(re.fullmatch(r"[\d\s]{0,7}([.,]\d*)?", str(c))) for c in cells]) > 0.5
    )
    return (is_label or not is_numeral) and share_of_dates(cells.astype(object)) >= 0.2


def _has_no_name(label: Any) -> bool:
    return isinstance(label, str) and bool(_NO_NAME.fullmatch(label))


def _is_blank(column: Data) -> Mask:
    missing = is_missing(column)
    if has_numeric_dtype(column) or not len(column):
        return missing
    if library_of(column) in ("polars", "pyarrow"):
        series = nw.from_native(column, series_only=True)
        if series.dtype != nw.String:
            return missing
        return missing | (series.str.strip_chars() == "").fill_null(False).to_numpy()
    return missing | np.asarray(column.isin(["", " "])) if column.dtype.kind in "OU" else missing
