"""From an array or a pandas, polars or Arrow table to plain columns."""

from datetime import date
from numbers import Real
from typing import Any, Literal, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Data
from .columns import Column, is_number
from .times import SECOND, Form, Times, from_stamps


class Frame(NamedTuple):
    columns: list[Column]
    levels: list[Column]  # of a pandas index
    index: Any  # that index itself, to label results with
    library: str | None
    is_vector: bool


def library_of(data: Data) -> Literal["pandas", "polars", "pyarrow"] | None:
    """Of a table or a column; None for anything else."""
    if isinstance(data, np.ndarray | list | tuple):
        return None
    checks = nw.dependencies
    if checks.is_polars_lazyframe(data):
        raise ValueError("A polars LazyFrame holds no rows yet. Pass its collect().")
    if checks.is_pandas_dataframe(data) or checks.is_pandas_series(data):
        return "pandas"
    if checks.is_polars_dataframe(data) or checks.is_polars_series(data):
        return "polars"
    is_arrow = checks.is_pyarrow_table(data) or checks.is_pyarrow_chunked_array(data)
    return "pyarrow" if is_arrow else None


def read_frame(data: Data, name: str, with_index: bool = True) -> Frame:
    library = library_of(data)
    if library is None:
        return _from_array(data, name)
    is_vector = not hasattr(data, "columns")
    if library != "pandas":
        found = nw.from_native(data, eager_only=True, allow_series=True)
        parts = [found] if isinstance(found, nw.Series) else found.iter_columns()
        columns = [
            _from_narwhals(part, (part.name or None) if is_vector else part.name) for part in parts
        ]
        return Frame(columns, [], None, library, is_vector)
    columns = [
        from_pandas(part, label)
        for label, part in ([(data.name, data)] if is_vector else data.items())
    ]
    index = data.index
    levels = [
        from_pandas(index.get_level_values(k), label, getattr(index, "levels", [index])[k])
        for k, label in enumerate(index.names if with_index else ())
    ]
    return Frame(columns, levels, index, library, is_vector)


def from_pandas(part: Any, name: Any = None, distinct: Any = None) -> Column:
    """A series or an index. The ``distinct`` values of an index may know their frequency."""
    import pandas as pd

    if str(part.dtype).startswith("dictionary"):  # Arrow's form of a category
        part = part.astype(object).astype("category")
    dtype = part.dtype
    missing = np.asarray(part.isna())
    if isinstance(dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(part)
        starts = periods.asfreq("s", how="start").asi8 * SECOND
        return Column(
            name,
            "dates",
            Times(starts, starts, Form("period", unit=periods.freqstr)),
            missing,
            str(dtype),
        )
    if dtype.kind == "M":
        stamps = pd.DatetimeIndex(part)
        local = stamps.tz_localize(None).to_numpy()
        utc = stamps.tz_convert(None).to_numpy() if stamps.tz else local
        times = from_stamps(utc, local, stamps.tz, stamps.unit)
        return Column(name, "dates", times, missing, str(dtype), getattr(distinct, "freq", None))
    if dtype.kind in "biuf":
        has_holes = missing.any() and not isinstance(dtype, np.dtype)
        values = (
            part.to_numpy(float, na_value=np.nan)
            if has_holes
            else part.to_numpy(getattr(dtype, "numpy_dtype", None))
        )
        return Column(name, "numbers", values, missing, str(dtype))
    if str(dtype) == "category" and not any(
        isinstance(x, str | Real) for x in dtype.categories[:1]
    ):
        labels = from_pandas(pd.Index(np.asarray(part)), name)
        if labels.kind == "dates":
            return labels
    return _from_cells(name, part.to_numpy(object), missing, str(dtype))


def _from_narwhals(part: Any, name: Any) -> Column:
    dtype = part.dtype
    label = type(dtype).__name__
    missing = part.is_null().to_numpy()
    if dtype == nw.Date:
        days = part.cast(nw.Datetime("us")).to_numpy().view(np.int64)
        return Column(name, "dates", Times(days, days, Form("date")), missing, label)
    if dtype == nw.Datetime:
        local = part.dt.replace_time_zone(None).to_numpy()
        utc = (
            part.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
            if dtype.time_zone
            else local
        )
        return Column(
            name, "dates", from_stamps(utc, local, dtype.time_zone, dtype.time_unit), missing, label
        )
    if dtype.is_numeric() or dtype == nw.Boolean:
        is_exact = not missing.any() and dtype != nw.Decimal
        values = (part if is_exact else part.cast(nw.Float64)).to_numpy()
        return Column(name, "numbers", values, np.isnan(values), label)
    cells = (
        part.to_numpy() if dtype == nw.String else np.fromiter(part.to_list(), object, len(part))
    )
    return _from_cells(name, cells.astype(object, copy=False), missing, label)


def _from_array(data: Data, name: str) -> Frame:
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    array = np.asarray(data)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must be one series, or a table of them; got shape {array.shape}.")
    table = array[:, None] if array.ndim == 1 else array
    if table.dtype.kind in "biuf":
        columns = [Column(None, "numbers", values, np.isnan(values)) for values in table.T]
    else:
        # NumPy turns a list of numbers and text into text alone, so look at the original.
        cells = table if table.dtype.kind in "mM" else np.asarray(data, object).reshape(table.shape)
        parts = (np.fromiter(part, object, len(part)) for part in cells.T)
        columns = [
            _from_cells(None, part, np.array([x is None or x != x for x in part], bool), "object")
            for part in parts
        ]
    return Frame(columns, [], None, None, array.ndim == 1)


def _from_cells(name: Any, cells: Any, missing: Any, dtype: str) -> Column:
    """Objects are numbers if they all are. Blank text counts as missing."""
    if missing.any():
        cells = np.where(missing, None, cells)
    column = Column(name, "levels", cells, missing, dtype)
    if not column.is_category and all(map(is_number, cells)):
        return Column(name, "numbers", cells.astype(float), missing, dtype)
    # Such as pandas' `.dt.date` gives.
    if not column.is_category and all(cell is None or type(cell) is date for cell in cells):
        days = cells.astype("M8[us]").view(np.int64)
        return Column(name, "dates", Times(days, days, Form("date")), missing, dtype)
    is_blank = (cells == "") | (cells == " ")
    return (
        Column(name, "levels", np.where(is_blank, None, cells), missing | is_blank, dtype)
        if is_blank.any()
        else column
    )
