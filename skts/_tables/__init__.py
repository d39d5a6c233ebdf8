"""A user's table as plain columns, and results back in the user's own library.

At the `door`, each column of an array or a pandas, polars or Arrow table becomes a `Column`: a
name, a kind (numbers, dates or levels), values, and which are missing. Nothing later asks where it
came from. Read `door`, `columns` and `times`. Then `matching` (later columns, to fitted ones),
`schema` (the same for regressors' rows), `dated` (their order) and `labels` (the way out).
"""

from .columns import BLANK, TIME_COLUMN, Column, spelled
from .dated import Dated
from .door import Frame, library_of, read_frame
from .labels import Category, as_table, pandas_index, table_of, time_column, with_time_column
from .matching import as_numbers, columns_for, matched, position_of
from .schema import Schema, Table, column_names, dense
from .times import DAY, SECOND, Form, Times, numbered

__all__ = [
    "BLANK",
    "DAY",
    "SECOND",
    "TIME_COLUMN",
    "Category",
    "Column",
    "Dated",
    "Form",
    "Frame",
    "Schema",
    "Table",
    "Times",
    "as_numbers",
    "as_table",
    "column_names",
    "columns_for",
    "dense",
    "library_of",
    "matched",
    "numbered",
    "pandas_index",
    "position_of",
    "read_frame",
    "spelled",
    "table_of",
    "time_column",
    "with_time_column",
]
