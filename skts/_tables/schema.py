"""Between a user's table and plain numbers: its library, names, dtypes and categories."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._storage import record
from .._typing import Data, Floats
from .._validation import check_feature, check_queries
from .columns import cells_of, columns_of, has_numeric_dtype, holds_levels, is_missing, take
from .door import Table, library_of


@record("schema")
@dataclass(frozen=True)
class Schema:
    """With no library, rows stay an array. A category's number is its place among ``levels``."""

    library: str | None = None
    names: tuple[Any, ...] = ()
    dtypes: tuple[str, ...] = ()  # pandas' own names, or else narwhals'
    levels: dict[int, tuple[Any, ...]] = field(default_factory=dict)  # by the column's position

    @classmethod
    def of(cls, table: Data, categorical: Any = None, booleans: bool = True) -> "Schema":
        """``categorical`` is the user's ``categorical_features``."""
        library, is_by_dtype = library_of(table), _is_by_dtype(categorical)
        if library is None and (categorical is None or is_by_dtype):
            return cls()
        if np.ndim(table) != 2 if library is None else not hasattr(table, "columns"):
            return cls()  # validation will say what is wrong
        columns = _columns(table)
        names = tuple(name for name, _ in columns)
        if is_by_dtype:
            places = [j for j, (_, c) in enumerate(columns) if holds_levels(c, booleans)]
        else:
            places = _places(categorical, list(names))
        levels = {j: tuple(sorted(set(_keys(*columns[j])), key=_sortable)) for j in places}
        if library is None:
            return cls(None, names, (), levels)
        if library == "pandas":
            return cls(library, names, tuple(map(str, table.dtypes)), levels)
        dtypes = nw.from_native(table, eager_only=True).schema.values()
        return cls(library, names, tuple(type(dtype).__name__ for dtype in dtypes), levels)

    def encoded(self, table: Data) -> Data:
        """The table with each category as its number, or -1 and a warning if it is new."""
        if not self.levels:
            return table
        library = library_of(table)
        is_table = np.ndim(table) == 2 if library is None else hasattr(table, "columns")
        if not is_table or len(columns := _columns(table)) != len(self.names):
            return table
        if library and self.library and tuple(name for name, _ in columns) != self.names:
            raise ValueError(
                f"The feature names should match those seen in fit, {list(self.names)}, in order."
            )
        codes = {j: self._codes(j, *columns[j]) for j in self.levels}
        if library is None:
            return np.column_stack([codes.get(j, c) for j, (_, c) in enumerate(columns)])
        if library == "pandas":
            table = table.copy(deep=False)
            for j, values in codes.items():
                table.isetitem(j, values)
            return table
        new = [nw.new_series(columns[j][0], v, backend=library) for j, v in codes.items()]  # type: ignore[arg-type]
        return nw.from_native(table, eager_only=True).with_columns(*new).to_native()

    def queries(self, estimator: Any, X: Data) -> Table:
        """Checked rows for a fitted estimator."""
        values = check_queries(estimator, self.encoded(X))
        return Table(values, X) if self.levels else self.table(values, X)

    def table(self, values: Floats, given: Data = None) -> Table:
        """The ``given`` table itself if it is of this library, and otherwise a new one."""
        if self.library is None and not self.levels:
            return Table(values, values)
        if given is not None and library_of(given) == self.library:
            return Table(values, given if self.library else np.asarray(given, object))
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

    def _decoded(self, j: int, column: Floats) -> Any:
        if j not in self.levels:
            return column
        return [self.levels[j][code] if code >= 0 else "(unseen)" for code in column.astype(int)]

    def _codes(self, j: int, name: Any, column: Data) -> Floats:
        places, keys = {level: k for k, level in enumerate(self.levels[j])}, _keys(name, column)
        codes = np.array([places.get(key, -1) for key in keys], np.float64)
        if (codes < 0).any():
            new = sorted({key for key in keys if key not in places}, key=_sortable)
            warnings.warn(
                f"Column {name!r} has levels that were not seen in fit, {new[:5]}. Their rows get "
                "the estimate pooled over all levels.",
                stacklevel=5,
            )
        return codes


def level_numbers(name: Any, column: Data, levels: Any = None) -> tuple[Floats, tuple[Any, ...]]:
    """A column's levels as numbers, NaN where one is missing; and the levels, unless given."""
    rows, numbers = np.flatnonzero(~is_missing(column)), np.full(len(column), np.nan)
    known = take(column, rows)
    levels = levels or tuple(sorted(set(_keys(name, known)), key=_sortable))
    numbers[rows] = Schema(levels={0: levels})._codes(0, name, known)
    return numbers, levels


def _is_by_dtype(categorical: Any) -> bool:
    return isinstance(categorical, str) and categorical == "from_dtype"


def _columns(table: Data) -> list[tuple[Any, Any]]:
    return columns_of(table) if library_of(table) else list(enumerate(np.asarray(table, object).T))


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
    return sorted({check_feature(f, names, "Each of categorical_features") for f in categorical})


def _keys(name: Any, column: Data) -> list[Any]:
    """Plain values that name the levels, so that a saved model holds no pandas object."""
    is_array = isinstance(column, np.ndarray)
    cells = (column if is_array else cells_of(column)).tolist()
    if any(c is None or c != c for c in cells) if is_array else is_missing(column).any():
        raise ValueError(f"Column {name!r} has a missing category. Drop those rows, or name it.")
    if not is_array and has_numeric_dtype(column):
        return cells
    plain = {c: c.item() if isinstance(c, np.generic) else c for c in set(cells)}
    plain = {c: v if isinstance(v, str | int | float) else str(v) for c, v in plain.items()}
    return [plain[cell] for cell in cells]


def _sortable(level: Any) -> tuple[bool, Any]:
    return isinstance(level, str), level


def _holds(dtype: str, column: Floats) -> bool:
    """Whether to cast: a grid or a simulated lag can fall between the integers."""
    dtype = dtype.lower()
    if dtype.startswith("bool"):
        return bool(np.isin(column, (0, 1)).all())
    if dtype.startswith(("int", "uint")):
        return bool((column == column.round()).all())
    return dtype.startswith(("float32", "categor"))
