"""Results in the user's own library, with their names and dates."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Data, Floats
from .columns import BLANK
from .times import Times


def pandas_index(times: Times, name: Any = None) -> Any:
    import pandas as pd

    form = times.form
    if not form.is_dated:
        return pd.Index(times.keys, name=name)
    index = pd.DatetimeIndex(times.keys.astype("M8[us]"), name=name)
    if form.kind == "period":
        return index.to_period(form.unit)
    if form.zone is not None:
        is_named = isinstance(form.zone, str)
        offset = datetime.timedelta(microseconds=0 if is_named else int(form.zone))
        index = index.tz_localize("UTC").tz_convert(
            form.zone if is_named else datetime.timezone(offset)
        )
    try:
        return index.as_unit(form.unit)
    except pd.errors.OutOfBoundsDatetime:
        raise ValueError(
            f"{times.text(-1)} lies beyond the dates that pandas can hold. Ask for fewer steps, "
            "or give the series a PeriodIndex."
        ) from None


def time_column(times: Times, library: Any, name: str) -> Any:
    """As a narwhals series. polars knows no bare offset, so such times are given in UTC."""
    form = times.form
    if not form.is_dated:
        return nw.new_series(name, times.keys, backend=library)
    column = nw.new_series(name, times.keys.astype("M8[us]"), backend=library)
    if form.kind == "date":
        return column.cast(nw.Date)
    unit: Any = form.unit
    column = column.cast(nw.Datetime(unit))
    if form.zone is None:
        return column
    zone = form.zone if isinstance(form.zone, str) else "UTC"
    return column.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)


def as_table(values: Floats, names: Sequence[Any], library: Any, index: Any = None) -> Data:
    """A vector or a matrix as a column or a table; with no library, the array itself."""
    if library is None:
        return values
    if library == "pandas":
        import pandas as pd

        if values.ndim == 1:
            return pd.Series(values, index=index, name=names[0])
        return pd.DataFrame(values, index=index, columns=list(names))
    if values.ndim == 1:
        return nw.new_series(str(names[0] or ""), values, backend=library).to_native()
    columns = dict(zip(map(str, names), np.ascontiguousarray(values.T), strict=True))
    return nw.from_dict(columns, backend=library).to_native()


class Category(NamedTuple):
    codes: Floats  # places among the levels; NaN or -1 for none
    levels: tuple[Any, ...]


def table_of(columns: dict[Any, Any], library: Any, index: Any = None) -> Data:
    """A table that owns these columns. A blank level becomes a missing cell."""
    parts = {
        name: _categories(column, library) if isinstance(column, Category) else column
        for name, column in columns.items()
    }
    if library != "pandas":
        return nw.from_dict({str(n): v for n, v in parts.items()}, backend=library).to_native()
    import pandas as pd

    return pd.DataFrame(parts, index, copy=False)


def _categories(column: Category, library: Any) -> Any:
    levels = [level for level in column.levels if level != BLANK]
    is_kept = np.array([level != BLANK for level in (*column.levels, BLANK)])
    places = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
    codes = places[np.nan_to_num(column.codes, nan=-1).astype(int)]
    if library == "pandas":
        import pandas as pd

        return pd.Categorical.from_codes(codes, levels)
    names = list(map(str, levels))
    labels = nw.new_series("", [*names, None], nw.String, backend=library)
    dtype = nw.Enum(names) if library == "polars" else nw.Categorical()
    return labels[codes % len(labels)].cast(dtype).to_native()


def with_time_column(
    values: Floats, names: Sequence[Any], library: Any, times: Times, time_name: str
) -> Data:
    """For a library without an index: a table that starts with the dates."""
    table = nw.from_native(as_table(values.reshape(len(values), -1), names, library))
    dated = table.with_columns(time_column(times, library, time_name))
    return dated.select(time_name, *table.columns).to_native()
