"""A regressor's rows: between a user's table and plain numbers, in both directions."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._storage import record
from .._typing import Data, Floats, Indices
from .columns import Column
from .door import library_of, read_frame
from .labels import as_table
from .matching import position_of


class Table(NamedTuple):
    """Rows as numbers for the smoother, and as the table that a wrapped estimator expects."""

    values: Floats
    source: Data

    def take(self, rows: Indices) -> "Table":
        library = library_of(self.source)
        values = self.values[rows]
        if self.source is self.values:
            return Table(values, values)
        is_indexed = library in (None, "polars")
        return Table(values, self.source[rows] if is_indexed else self.source.take(rows))


@record("schema")
@dataclass(frozen=True)
class Schema:
    """With no library, rows stay an array. A category's number is its place among ``levels``."""

    library: str | None = None
    names: tuple[Any, ...] = ()
    dtypes: tuple[str, ...] = ()  # pandas' own names, or else narwhals'
    levels: dict[int, tuple[Any, ...]] = field(default_factory=dict)  # by the column's position
    time: int | None = None  # the place of a column of dates, which is no feature

    @classmethod
    def of(cls, table: Data, categorical: Any = None, booleans: bool = True) -> "Schema":
        """``categorical`` is the user's ``categorical_features``."""
        library = library_of(table)
        is_by_dtype = isinstance(categorical, str) and categorical == "from_dtype"
        if (library is None and (categorical is None or is_by_dtype)) or not (
            columns := _columns(table)
        ):
            return cls()
        names = [column.name if library else j for j, column in enumerate(columns)]
        if is_by_dtype:
            is_level = [
                c.holds_levels or (booleans and c.dtype.lower().startswith("bool")) for c in columns
            ]
            places = np.flatnonzero(is_level).tolist()
        else:
            places = _places(categorical, names)
        levels = {j: columns[j].sorted_labels for j in places}
        dates = [j for j, c in enumerate(columns) if c.is_time and j not in levels]
        if len(dates) > 1:
            raise ValueError(
                f"X has several columns of dates, {[names[j] for j in dates]}. Keep the one that "
                "places a row in time, and drop or convert the others."
            )
        dtypes = tuple(column.dtype for column in columns if library)
        return cls(library, tuple(names), dtypes, levels, dates[0] if len(dates) == 1 else None)

    def encoded(self, table: Data) -> Data:
        """The table with each category as its number, and with zeros for its dates.

        A new level gets -1 and a warning. A blank is a level, or else counts as a new one.
        """
        table = dense(table)
        if not self.levels and self.time is None:
            return table
        columns = _columns(table)
        library = library_of(table)
        if library and self.library and tuple(column.name for column in columns) != self.names:
            raise ValueError(
                f"The feature names should match those seen in fit, {list(self.names)}, in order."
            )
        if len(columns) != len(self.names):
            return table  # validation will say what is wrong
        values = [self._encoded(j, column) for j, column in enumerate(columns)]
        return as_table(np.column_stack(values), [column.name for column in columns], library)

    def table(self, values: Floats, given: Data = None) -> Table:
        """The ``given`` table itself if it is of this library, and otherwise a new one."""
        if self.library is None and not self.levels:
            return Table(values, values)
        if given is not None and library_of(given) == self.library:
            return Table(values, given if self.library else np.asarray(dense(given), object))
        columns = [self._decoded(j, column) for j, column in enumerate(values.T)]
        if self.library is None:
            return Table(values, np.array(columns, object).T)
        frame = nw.from_dict(dict(zip(self.names, columns, strict=True)), backend=self.library)  # type: ignore[arg-type]
        kinds = zip(self.names, self.dtypes, values.T, strict=True)
        casts = {name: dtype for name, dtype, column in kinds if _holds(dtype, column)}
        if self.library == "pandas":
            return Table(values, frame.to_native().astype(casts) if casts else frame.to_native())
        changed = [nw.col(name).cast(getattr(nw, dtype)) for name, dtype in casts.items()]
        return Table(values, frame.with_columns(*changed).to_native())

    def _encoded(self, j: int, column: Column) -> Floats:
        if j in self.levels:
            return np.nan_to_num(column.codes(self.levels[j]), nan=-1)
        if j == self.time:
            return np.zeros(len(column.missing))
        return column.numbers(f"Column {self.names[j]!r} of X")

    def _decoded(self, j: int, column: Floats) -> Any:
        if j not in self.levels:
            return column
        return [self.levels[j][code] if code >= 0 else "(unseen)" for code in column.astype(int)]


def column_names(estimator: Any) -> list[str]:
    """The names seen in ``fit``, or x0, x1 and so on."""
    default = [f"x{j}" for j in range(estimator.n_features_in_)]
    return list(getattr(estimator, "feature_names_in_", default))


def dense(table: Data) -> Data:
    """A sparse matrix as an array, since windows and lines fill it anyway."""
    if not sparse.issparse(table):
        return table
    if (gigabytes := 8.0 * np.prod(table.shape, dtype=float) / 2**30) > 2:
        raise ValueError(
            f"X is sparse, and would need {gigabytes:.3g} GiB as an array. Pass categories as "
            "they are, without one-hot encoding."
        )
    return table.toarray()


def _columns(table: Data) -> list[Column]:
    """None, unless it has two dimensions."""
    table = dense(table)
    is_table = hasattr(table, "columns") if library_of(table) else np.ndim(table) == 2
    return read_frame(table, "X", with_index=False).columns if is_table else []


def _places(categorical: Any, names: list[Any]) -> list[int]:
    if categorical is None:
        return []
    if isinstance(categorical, str) or not np.iterable(categorical):
        raise ValueError(
            "categorical_features must be 'from_dtype', None, or a list of column names, "
            f"positions or booleans; got {categorical!r}."
        )
    if (mask := np.asarray(categorical)).dtype == bool:
        if len(mask) != len(names):
            raise ValueError(f"categorical_features needs one boolean for each of {names}.")
        return np.flatnonzero(mask).tolist()
    return sorted({position_of(f, names, "Each of categorical_features") for f in categorical})


def _holds(dtype: str, column: Floats) -> bool:
    """Whether to cast: a grid or a simulated lag can fall between the integers."""
    dtype = dtype.lower()
    if dtype.startswith("bool"):
        return bool(np.isin(column, (0, 1)).all())
    if dtype.startswith(("int", "uint")):
        return bool((column == column.round()).all())
    return dtype.startswith(("float32", "categor"))
