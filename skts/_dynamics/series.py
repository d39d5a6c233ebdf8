"""One reader for every kind of series: arrays, lists, pandas and polars."""

from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._typing import Data, Floats, Indices
from .._validation import check_numeric_columns, table_kind
from .calendar import as_dates, grid_of


class Series(NamedTuple):
    """Values in time order, with NaN where one is missing."""

    values: Floats  # (times, columns)
    ticks: Indices  # step numbers, increasing
    names: list[Any]  # None for a series without a name
    is_vector: bool
    library: str | None  # "pandas", "polars" or None
    index: Any  # pandas labels, in time order
    order: Indices  # where each time stood in the input
    frequency: str | None


def read_series(data: Data, name: str = "series") -> Series:
    library = table_kind(data)
    is_vector, index, frequency = (
        np.ndim(data) == 1 if library is None else len(data.shape) == 1,
        None,
        None,
    )
    if library is None:
        values = _read_array(data, name)
        names = [None] * values.shape[1]
    else:
        table = data.to_frame() if is_vector else data
        check_numeric_columns(table, name)
        names = [data.name if data.name != "" else None] if is_vector else list(table.columns)
        if library == "pandas":
            values = table.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        else:
            values = table.cast(float).to_numpy().astype(np.float64)
    if values.size == 0:
        raise ValueError(f"{name} is empty: it has length {len(values)}.")
    if np.isinf(values).any():
        place = np.argwhere(np.isinf(values))[0, 0]
        raise ValueError(f"{name} is infinite at position {place}. Use NaN for a missing value.")

    order = ticks = np.arange(len(values))
    if library == "pandas":
        index = data.index
        dates = as_dates(index)
        if dates is not None:
            _check_dates(dates, name)
            order = dates.argsort()
            values, index = values[order], index if dates.is_monotonic_increasing else index[order]
            ticks, frequency = grid_of(dates if dates.is_monotonic_increasing else dates[order])
    return Series(values, ticks, names, is_vector, library, index, order, frequency)


def _read_array(data: Data, name: str) -> Floats:
    array = (
        np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else np.asarray(data)
    )
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must be one series, or a table of them; got shape {array.shape}.")
    table = array[:, None] if array.ndim == 1 else array
    if table.dtype.kind not in "biuf":
        cells = (
            np.asarray(data, dtype=object).reshape(table.shape)
            if table.dtype.kind in "OU"
            else table
        )
        for (row, column), value in np.ndenumerate(cells):
            if table.dtype.kind in "mM" or not isinstance(value, Real | Decimal | None):
                raise ValueError(
                    f"Column {column} of {name} holds {value!r} at position {row}, not a number. "
                    "Drop the column or convert it."
                )
    return table.astype(np.float64)


def _check_dates(dates: Any, name: str) -> None:
    if dates.hasnans:
        raise ValueError(f"The index of {name} has a missing date. Drop that row, or date it.")
    if not dates.is_unique:
        raise ValueError(
            f"{name} has a duplicate date, {dates[dates.duplicated()][0]}. "
            "Keep one value per date, or average them."
        )


def aligned(other: Series, series: Series, name: str) -> Floats:
    """The values of ``other`` at the times of ``series``: by date if both have them."""
    if (
        other.index is not None
        and series.index is not None
        and not other.index.equals(series.index)
    ):
        places = other.index.get_indexer(series.index) if other.index.is_unique else np.array([-1])
        if (places < 0).all():
            raise ValueError(
                f"The index of {name} does not match the series'. Give both the same labels, "
                f"or pass {name} as an array to match by position."
            )
        return np.where(places[:, None] >= 0, other.values[places], np.nan)
    if len(other.values) != len(series.values):
        raise ValueError(
            f"{name} has length {len(other.values)} but the series has length "
            f"{len(series.values)}. Give one row per observation."
        )
    if other.index is not None and series.index is not None:
        return other.values
    return other.values[np.argsort(other.order)][series.order]
