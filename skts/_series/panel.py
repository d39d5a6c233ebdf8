"""A table of several series, long or wide, split into one set of observations for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._storage import record
from .._tables import Column, Times, as_table, library_of, pandas_index, table_of, time_column
from .._typing import Data, Floats, Indices
from .._validation import listed
from .calendar import grid_of
from .finding import group_numbers
from .grids import Grid
from .observations import Like, Observations, read_observations
from .odd_cells import odd_cell, warn_if_misspelt, whose
from .reading import Series, check_has_values, placed, with_values
from .sharing import shared_grids


@record("panel layout")
@dataclass(frozen=True)
class PanelLayout:
    """How the table was held, so that results can be held alike."""

    library: str | None
    groups: list[Any]  # the names of the columns or levels; none if the table is wide
    time: Any
    target: Any
    in_index: list[Any]  # which of the groups and the time stood in a pandas index
    is_vector: bool
    order: str | None = None  # of day and month in text
    static: list[Any] = field(default_factory=list)  # columns that were passed over
    clock: Any = None  # the column that held the time of day apart
    odd_cells: dict[Any, str] = field(default_factory=dict)  # why a column is not in ``static``

    def table(
        self, keys: list[Any], times: list[Times], values: list[Floats], names: list[Any]
    ) -> Data:
        """From each series' key, times, and (steps,) or (steps, columns) results."""
        if self.library is None:
            return np.stack(values, axis=1)
        joined = Times.joined(times)
        stacked = np.concatenate(values)
        owners = np.repeat(np.arange(len(keys)), [len(part) for part in values])
        if not self.groups and stacked.ndim == 1:
            _, first, rows = np.unique(joined.keys, return_index=True, return_inverse=True)
            wide = np.full((len(first), len(keys)), np.nan)
            wide[rows, owners] = stacked
            table = self.dated(wide, keys, joined.take(first), {})
            return table[keys[0]] if self.is_vector and self.library == "pandas" else table
        groups = self.labels(keys, owners, self.groups or ["series"])
        table = self.dated(stacked.reshape(len(stacked), -1), names, joined, groups)
        is_vector = self.is_vector and self.library == "pandas" and stacked.ndim == 1
        return table[names[0]] if is_vector else table

    def future(self, keys: list[Any], times: list[Times]) -> Data:
        """A table of each series' ``times``; or, with no groups, of the dates that any has."""
        joined = Times.joined(times) if self.groups else Times.joined(times).distinct()
        owners = np.repeat(np.arange(len(keys)), [len(part.keys) for part in times])
        groups = self.labels(keys, owners, self.groups)
        return self.dated(np.empty((len(joined.keys), 0)), [], joined, groups)

    def dated(self, values: Floats, names: list[Any], times: Times, groups: dict[Any, Any]) -> Data:
        """A table with the columns of ``groups``, then the times, then the values."""
        time = "time" if self.time is None else self.time
        is_pandas = self.library == "pandas"
        dates = pandas_index(times) if is_pandas else time_column(times, self.library, time)
        labels = groups | {time: dates}
        if not is_pandas:
            return table_of(labels | dict(zip(names, values.T.copy(), strict=True)), self.library)
        table = as_table(values, names, self.library)
        for place, (name, column) in enumerate(table_of(labels, self.library).items()):
            table.insert(place, name, column)
        if self.in_index:
            table = table.set_index([time if name == self.time else name for name in self.in_index])
            table.index.names = self.in_index
        return table

    def labels(self, keys: list[Any], owners: Indices, names: list[Any]) -> dict[Any, list[Any]]:
        labels = [key if len(names) > 1 else (key,) for key in keys]
        return {name: [labels[k][j] for k in owners.tolist()] for j, name in enumerate(names)}


class Part(NamedTuple):
    """One series of a panel."""

    given: Observations
    grid: Grid | None = None  # the panel's, if it is to take that
    n_trailing: int = 0  # rows of a wide table after its last value
    rows: Any = None  # of the table, in the order of ``given``
    labels: Any = None  # a dict of its value in each column that is constant within a series

    def placed(self) -> Series:
        """One of its columns may be blank, as a flag is in a series that never had the event."""
        if all(column.missing.all() for column in self.given.columns):
            check_has_values(self.given.columns)
        return placed(self.given, self.grid)


def read_panel(
    data: Data, group: Any, time: Any, target: Any
) -> tuple[PanelLayout, dict[Any, Part]]:
    """Each series by its key, sorted if the table is long, and on the panel's calendar."""
    if library_of(data) is None and not (group is None and time is None and target is None):
        raise ValueError("table is no table with names, so leave group, time and target at None.")
    given = read_observations(data, "table", time, target=target, groups=listed(group))
    if not given.keys:  # a long table of one series still names it
        keys = [
            c for c in given.columns if c.name != target and c.holds_levels and len(c.coded[0]) == 1
        ]
        given = replace(given, keys=keys, columns=[c for c in given.columns if c not in keys])
    if given.keys and given.times is None:
        raise ValueError("table has no dates. Say which column orders each series with time=.")
    if not given.keys and (target is not None or any(c.holds_levels for c in given.columns)):
        raise ValueError("table has no column that tells its series apart. Name it with group=.")
    given = with_values(given, "table", passes_names=False)
    static: list[Column] = []
    odd_cells = {}
    if given.keys:
        target = target if target is None else given.names[given.place_of(target)]
        numbers = group_numbers(given.keys)
        is_alone = len(given.columns) == 1
        static = [
            c
            for c in given.columns
            if c.name != target and not (is_alone or _n_varying(c, numbers))
        ]
        for column in given.columns:
            if 0 < 2 * _n_varying(column, numbers) <= numbers.max() + 1:
                odd_cells[column.name] = odd_cell(given, column, numbers)
        for column in (*given.keys, *given.columns):
            if column.holds_levels:
                warn_if_misspelt(given, column)
        given = with_values(
            replace(given, columns=[c for c in given.columns if c not in static]),
            "table",
            target,
        )
        target = given.names[given.place_of(target)]
    for column in given.columns:  # a misread column is the whole table's fault, and no one series'
        if column.name == target or not column.holds_levels:
            column.numbers(f"Column {column.name!r} of table", partial(whose, given))
    parts = on_shared_grids(split(given, static))
    layout = layout_of(given, target, [column.name for column in static])
    return replace(layout, odd_cells=odd_cells), parts


def on_shared_grids(parts: dict[Any, Part], earlier: Times | None = None) -> dict[Any, Part]:
    """The parts with the panel's grid. ``earlier`` has the times of a series read before."""
    each = [part.given.times for part in parts.values()]
    distinct = [t.distinct() for t in [*each, earlier] if t]
    if not all(each):
        return parts
    if next(iter(parts.values())).given.is_timed:
        grids = shared_grids(distinct)
    else:  # numbers in an index are mere labels, but a single one cannot show their step
        grid = grid_of(max(distinct, key=lambda times: len(times.keys)), has_gaps=False)
        grids = [grid if len(times.keys) == 1 else None for times in distinct]
    return {key: part._replace(grid=grids[k]) for k, (key, part) in enumerate(parts.items())}


def split(given: Observations, static: Sequence[Column] = ()) -> dict[Any, Part]:
    """A long table by its keys; a wide one by its columns, each from first value to last."""
    order = np.arange(given.n_rows)
    if given.times is not None and (given.is_timed or given.keys):
        order = np.argsort(given.times.keys, kind="stable")
    if given.keys:
        return _long(given, order, static)
    parts = {}
    for j, column in enumerate(given.columns):
        seen = np.flatnonzero(~column.missing[order])
        first, last = (seen[0], seen[-1]) if len(seen) else (0, len(order) - 1)
        rows = order[first : last + 1]
        series = replace(given, columns=[column]).take(rows)
        key = j if column.name is None else column.name
        parts[key] = Part(series, n_trailing=int(len(order) - 1 - last), rows=rows, labels={})
    return parts


def _long(given: Observations, order: Indices, static: Sequence[Column]) -> dict[Any, Part]:
    assert given.times is not None
    numbers = group_numbers(given.keys)
    order = order[np.argsort(numbers[order], kind="stable")]
    dates = np.unique(given.times.keys, return_inverse=True)[1]
    # Numbers order the rows of a series even if they stand in the index.
    given = replace(given, is_time_a_column=given.is_time_a_column or not given.is_timed)
    parts = {}
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        key = tuple(_label(column, rows[0]) for column in given.keys)
        labels = {column.name: _label(column, rows[0]) for column in static}
        # The index's frequency describes only a series that skips none of its dates.
        freq = given.freq if (np.diff(dates[rows]) == 1).all() else None
        series = replace(given.take(rows), freq=freq)
        parts[key if len(key) > 1 else key[0]] = Part(series, rows=rows, labels=labels)
    return parts


def _label(column: Column, row: int) -> Any:
    labels, codes = column.coded
    return labels[codes[row]]


def layout_of(given: Observations, target: Any, static: list[Any]) -> PanelLayout:
    groups = [f"level_{k}" if key.name is None else key.name for k, key in enumerate(given.keys)]
    in_index = [
        g
        for g, key in zip(groups, given.keys, strict=True)
        if key.name not in given.header or key.name is None
    ]
    time = given.time_name
    if given.index is not None and not given.is_time_a_column:
        in_index.insert(
            len(in_index) if time is None else list(given.index.names).index(time), time
        )
    _, order, clock = Like.of(time, given.times)
    return PanelLayout(
        given.library, groups, time, target, in_index, given.is_vector, order, static, clock
    )


def _n_varying(column: Column, numbers: Indices) -> int:
    """In how many series a column changes. If it does in none, it tells them nothing."""
    codes = (
        np.where(column.missing, 0, column.values) if column.kind == "numbers" else column.coded[1]
    )
    firsts = codes[np.unique(numbers, return_index=True)[1]]
    return len(np.unique(numbers[codes != firsts[numbers]]))
