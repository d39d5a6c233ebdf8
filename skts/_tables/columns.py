"""One column of a table as numbers, or an error that shows the cell in the way."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Data, Floats, Mask
from .door import library_of

_REMEDIES = {
    r"[-+]?\d{1,3}(,\d{3})+\.\d+": 'Read the file with thousands=",".',
    r"[-+]?\d{1,3}(,\d{3})+": 'Read the file with thousands=",", or else with decimal=",".',
    r"[-+]?\d{1,3}(\.\d{3})+(,\d+|\.\d{3})": 'Read the file with thousands=".", decimal=",".',
    r"[-+]?\d*,\d+": 'Read the file with decimal=",".',
    r"[-+]?\d{1,3}([\s'’]\d{3})+([.,]\d+)?": "Give read_csv that separator as thousands=.",
    r".*[;\t|].*": "Read the file with its separator, as sep=.",
    r"[-(−]?[$€£¥]? ?[-−]?[\d.,]+ ?[-)%$€£¥]?": "Remove the symbols, and convert the column.",
    r"(?i)\W*|#?n[./]?a\.?|null|none|missing|#\w+[!?]": "If it means missing, use na_values=.",
}


def columns_of(table: Data) -> list[tuple[Any, Data]]:
    """The name and the native values of each column of a table, or of a lone column."""
    if library_of(table) == "pandas":
        return [(table.name, table)] if table.ndim == 1 else list(table.items())
    found = nw.from_native(table, eager_only=True, allow_series=True)
    if isinstance(found, nw.Series):
        return [(found.name or None, table)]
    return [(column.name, column.to_native()) for column in found.iter_columns()]


def cells_of(column: Data) -> Any:
    """As an array, with None or NaN where a value is missing."""
    if library_of(column) in ("polars", "pyarrow"):
        series = nw.from_native(column, series_only=True)
        return (
            series.to_numpy() if series.dtype.is_numeric() else np.array(series.to_list(), object)
        )
    return np.asarray(column, dtype=None if isinstance(column.dtype, np.dtype) else object)


def is_missing(column: Data) -> Mask:
    if library_of(column) in ("polars", "pyarrow"):
        series = nw.from_native(column, series_only=True)
        is_float = series.dtype.is_float()
        return np.isnan(series.to_numpy()) if is_float else series.is_null().to_numpy()
    return np.asarray(column.isna())


def take(column: Data, rows: Any) -> Data:
    return column[rows] if library_of(column) == "polars" else column.take(rows)


def has_numeric_dtype(column: Data) -> bool:
    if library_of(column) in ("polars", "pyarrow"):
        dtype = nw.from_native(column, series_only=True).dtype
        return dtype.is_numeric() or dtype == nw.Boolean
    return column.dtype.kind in "biuf"


def numbers_of(column: Data, where: str) -> Floats:
    """A fresh float array, with NaN where a value is missing."""
    if not has_numeric_dtype(column):
        cells = np.array(cells_of(column), object)
        cells[is_missing(column)] = None
        return numbers_in(cells, where, column)
    if library_of(column) == "pandas":
        return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    return np.array(nw.from_native(column, series_only=True).cast(nw.Float64).to_numpy())


def numbers_in(cells: Any, where: str, source: Data = None) -> Floats:
    """From an array of objects: real numbers, Decimals, and None for a missing value."""
    kinds = set(map(type, cells))
    is_time = getattr(getattr(source, "dtype", None), "kind", "O") in "mM"
    if not is_time and all(issubclass(k, Real | Decimal | np.bool_ | None) for k in kinds):
        return cells.astype(np.float64)
    odd = [k for k, v in enumerate(cells) if is_time or not isinstance(v, Real | Decimal | None)]
    # Where one odd cell made a whole column text, that is the cell to show.
    place = next((k for k in odd if not _reads_as_number(cells[k])), odd[0])
    cell = np.asarray(source)[place] if is_time else cells[place]
    remedy = "Drop the column or convert it."
    if _reads_as_number(cell):
        remedy = "It is text: convert the column, as with pd.to_numeric."
    elif isinstance(cell, str):
        matches = (r for pattern, r in _REMEDIES.items() if re.fullmatch(pattern, cell.strip()))
        remedy = next(matches, "Drop that row or the column; skiprows= passes over a title.")
    shown = repr(str(cell)) if isinstance(cell, str) else f"{type(cell).__name__} {cell}"
    raise ValueError(f"{where} holds {shown} at position {place}, not a number. {remedy}")


def _reads_as_number(cell: Any) -> bool:
    return isinstance(cell, str) and bool(
        re.fullmatch(r"\s*[-+]?\d*\.?\d+([eE][-+]?\d+)?\s*", cell)
    )


def holds_levels(column: Data, booleans: bool = True) -> bool:
    """Whether a column is of categories or text or, if asked, of booleans.

    Text that is mostly numbers or that hardly repeats is a misread column or a label instead.
    """
    if library_of(column) == "pandas":
        is_category, is_boolean = str(column.dtype) == "category", column.dtype.kind == "b"
    else:
        dtype = nw.from_native(column, series_only=True).dtype
        is_category, is_boolean = dtype in (nw.Categorical, nw.Enum), dtype == nw.Boolean
    if is_category or has_numeric_dtype(column):
        return is_category or (is_boolean and booleans)
    cells = cells_of(column)[~is_missing(column)]
    if not len(cells) or not isinstance(cells[0], str):
        return False
    levels = set(cells)
    n_numerals = sum(bool(re.fullmatch(r"\W*\d[\d\W]*", str(level))) for level in levels)
    return 1 < len(levels) <= len(cells) / 2 and (
        n_numerals <= len(levels) / 2 or len(levels) <= 12
    )
