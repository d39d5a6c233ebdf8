"""Tables as the user gave them: their library, names and dtypes, beside their numbers."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Data, Floats, Indices


def library_of(data: Data) -> str | None:
    """ "pandas", "polars" or "pyarrow" for a table or a column of theirs, and otherwise None."""
    if isinstance(data, np.ndarray | list | tuple):
        return None
    checks = nw.dependencies
    if checks.is_pandas_dataframe(data) or checks.is_pandas_series(data):
        return "pandas"
    if checks.is_polars_dataframe(data) or checks.is_polars_series(data):
        return "polars"
    is_arrow = checks.is_pyarrow_table(data) or checks.is_pyarrow_chunked_array(data)
    return "pyarrow" if is_arrow else None


def column_names(estimator: Any) -> list[str]:
    """The names seen in ``fit``, or x0, x1 and so on."""
    default = [f"x{j}" for j in range(estimator.n_features_in_)]
    return list(getattr(estimator, "feature_names_in_", default))


class Table(NamedTuple):
    """Rows as numbers for the smoother, and as the table that a wrapped estimator expects."""

    values: Floats
    source: Data

    def take(self, rows: Indices) -> "Table":
        library, values = library_of(self.source), self.values[rows]
        if library is None:
            return Table(values, values)
        return Table(values, self.source[rows] if library == "polars" else self.source.take(rows))
