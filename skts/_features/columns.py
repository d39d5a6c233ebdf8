"""The target, and the user's other columns: known in advance, or only afterwards."""

from typing import Any, NamedTuple

import numpy as np

from .._storage import record
from .._tables import Category, Column, library_of, matched, read_frame
from .._typing import Data, Floats, Indices
from .._warnings import collecting, warn
from .rows import Rows

_MOST_LEVELS = 255  # that scikit-learn's boosting takes


@record("columns of lag features")
class Columns(NamedTuple):
    target: str
    groups: list[Any]
    known: list[Any]  # in advance
    past: list[Any]
    levels: dict[Any, tuple[Any, ...]]  # of the categories
    static: dict[Any, Floats]  # each series' value, in a column that never changed within one

    @classmethod
    def fit(cls, rows: Rows, y: Data, series: Indices, past: list[Any]) -> "Columns":
        target = _target(y, len(series))
        groups = [key.name for key in rows.given.keys]
        others = [name for name in rows.columns if name not in groups]
        if wrong := [name for name in past if name not in others]:
            raise ValueError(
                f"past must be among {others}, the columns of X besides its dates and series; "
                f"got {wrong[0]!r}."
            )
        # A copy of the target would give it away, and its past is in the table anyway.
        kept = {n: c for n, c in rows.columns.items() if n in groups or not _repeats(c, target)}
        if copies := [name for name in kept if name not in past and _follows(kept[name], target)]:
            warn(
                f"Column {copies[0]!r} rises with y in every row. If it is the target in other "
                "units, it gives the answer away: drop it from X."
            )
        levels = {n: c.sorted_labels for n, c in kept.items() if n in groups or c.holds_levels}
        # Among so many series, each one's past says more than its name.
        left_out = [name for name in groups if len(levels[name]) > _MOST_LEVELS]
        known = [name for name in kept if name not in past + left_out]
        name = "y" if target.name is None else str(target.name)
        columns = cls(name, groups, known, [name for name in past if name in kept], levels, {})
        static = {}
        for name in [name for name in known if name not in groups]:
            values = columns._numbers(rows, name)
            of_series = np.empty(series.max() + 1)
            of_series[series] = values
            is_label = name in levels or len(of_series) > 1
            if is_label and np.array_equal(of_series[series], values, equal_nan=True):
                static[name] = of_series
        return columns._replace(static=static)

    def after(self, rows: Rows, series: Indices, n_series: int) -> "Columns":
        """With the constant values of new series."""
        static = {}
        for name, old in self.static.items():
            static[name] = np.append(old, np.full(n_series - len(old), np.nan))
            if name in rows.columns:
                static[name][series] = self._numbers(rows, name)
        return self._replace(static=static)

    def afterwards(self, rows: Rows, y: Data) -> Floats:
        """The target and the ``past`` columns, (columns, rows)."""
        target = _target(y, len(rows.times.keys))
        values = matched([target], [None], [0], {}, "y")[:, 0]
        return np.array([values, *(self._numbers(rows, name) for name in self.past)])

    def in_advance(self, rows: Rows, series: Indices) -> dict[Any, Floats | Category]:
        found = {}
        for name in self.known:
            if name in self.groups:
                with collecting():  # a new series has a warning of its own
                    values = self._numbers(rows, name)
            elif name in rows.columns or name not in self.static:
                values = self._numbers(rows, name)
            else:
                values = np.append(self.static[name], np.nan).take(series, mode="clip")
            found[name] = self.typed(name, values)
        return found

    def typed(self, name: Any, values: Floats) -> Floats | Category:
        return Category(values, self.levels[name]) if name in self.levels else values

    def _numbers(self, rows: Rows, name: Any) -> Floats:
        if name not in rows.columns:
            remedy = ", or name it in past= if it is known only afterwards" * (name in self.known)
            raise ValueError(f"X lacks the column {name!r}, which it had in fit. Add it{remedy}.")
        return matched([rows.columns[name]], [name], [0], self.levels, "X")[:, 0]


def _target(y: Data, n_rows: int) -> Column:
    if y is None:
        raise ValueError("LagFeatures requires y to be passed, but the target y is None.")
    columns = read_frame(y, "y", with_index=False).columns
    if len(columns) != 1:
        raise ValueError(
            f"y must be one column; got {len(columns)}. Stack several series in a long table, "
            "and name them in a column of X."
        )
    if len(columns[0].missing) != n_rows:
        raise ValueError(f"y has {len(columns[0].missing)} rows, but X has {n_rows}.")
    return columns[0]


def _repeats(column: Column, target: Column) -> bool:
    if column.kind != "numbers" or target.kind != "numbers":
        return False
    is_equal = np.array_equal(column.values, target.values, equal_nan=True)
    return is_equal or column.name == target.name


def _follows(column: Column, target: Column) -> bool:
    """Whether it is in the target's order on a sample of rows, and not only by a common trend."""
    if column.kind != "numbers" or target.kind != "numbers":
        return False
    x, y = (c.values[:: len(c.values) // 1000 + 1].astype(float) for c in (column, target))
    x, y = (part[np.isfinite(x) & np.isfinite(y)] for part in (x, y))
    signs = np.sign(np.diff(y))
    is_varied = min(np.sum(signs > 0), np.sum(signs < 0)) > 10
    return bool(is_varied and np.array_equal(np.sign(np.diff(x)), signs))


def check_same_rows(X: Data, y: Data) -> None:
    """They are paired by position, as everywhere in scikit-learn."""
    if library_of(X) == library_of(y) == "pandas" and hasattr(X, "index") and hasattr(y, "index"):
        is_alike = len(X) == len(y) and X.index.nlevels == y.index.nlevels
        if is_alike and not X.index.equals(y.index) and X.index.isin(y.index).all():
            warn(
                "X and y have the same labels in another order, and are paired by position. "
                "Sort both alike."
            )
