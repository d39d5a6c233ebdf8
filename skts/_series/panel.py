"""A table of several series, long or wide, split into one set of observations for each."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._storage import record
from .._tables import Column, Times, as_table, library_of, pandas_index, time_column
from .._typing import Data, Floats, Indices
from .finding import group_numbers
from .grids import Grid
from .observations import Observations, read_observations
from .reading import Series, placed, with_values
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

    def table(
        self, keys: list[Any], times: list[Times], values: list[Floats], names: list[Any]
    ) -> Data:
        """From each series' key, times, and (steps,) or (steps, columns) results."""
        if self.library is None:
            return np.stack(values, axis=1)
        form, counts = times[0].form, [len(part) for part in values]
        joined = Times(
            np.concatenate([t.keys for t in times]), np.concatenate([t.local for t in times]), form
        )
        stacked, time = np.concatenate(values), "time" if self.time is None else self.time
        groups, labels = (
            self.groups or ["series"],
            [k if len(self.groups) > 1 else (k,) for k in keys],
        )
        columns = {
            name: [label[j] for label, n in zip(labels, counts, strict=True) for _ in range(n)]
            for j, name in enumerate(groups)
        }
        if not self.groups and stacked.ndim == 1:
            _, first, rows = np.unique(joined.keys, return_index=True, return_inverse=True)
            wide = np.full((len(first), len(keys)), np.nan)
            wide[rows, np.repeat(np.arange(len(keys)), counts)] = stacked
            joined, stacked, names, columns = joined.take(first), wide, keys, {}
        table = as_table(stacked.reshape(len(stacked), -1), names, self.library)
        if self.library != "pandas":
            new = [nw.new_series(str(n), v, backend=self.library) for n, v in columns.items()]  # type: ignore[arg-type]
            frame = nw.from_native(table).with_columns(
                *new, time_column(joined, self.library, time)
            )
            return frame.select(*map(str, columns), time, *map(str, names)).to_native()
        for place, (name, column) in enumerate([*columns.items(), (time, pandas_index(joined))]):
            table.insert(place, name, column)
        if self.in_index:
            table = table.set_index([time if name == self.time else name for name in self.in_index])
            table.index.names = self.in_index
        return table[names[0]] if self.is_vector and values[0].ndim == 1 else table


class Part(NamedTuple):
    """One series of a panel."""

    given: Observations
    grid: Grid | None = None  # the panel's, if it is to take that
    n_trailing: int = 0  # rows of a wide table after its last value

    def placed(self) -> Series:
        return placed(self.given, self.grid)


def read_panel(
    data: Data, group: Any, time: Any, target: Any
) -> tuple[PanelLayout, dict[Any, Part]]:
    """Each series by its key, sorted if the table is long, and on the panel's calendar."""
    if library_of(data) is None and not (group is None and time is None and target is None):
        raise ValueError("table is no table with names, so leave group, time and target at None.")
    names = [] if group is None else list(group) if isinstance(group, list | tuple) else [group]
    given = read_observations(data, "table", time, target=target, groups=names)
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
    static: list[Any] = []
    if given.keys:
        target = target if target is None else given.names[given.place_of(target)]
        numbers = group_numbers(given.keys)
        is_alone = len(given.columns) == 1
        static = [
            c.name
            for c in given.columns
            if c.name != target and not is_alone and _is_static(c, numbers)
        ]
        given = with_values(
            replace(given, columns=[c for c in given.columns if c.name not in static]),
            "table",
            target,
        )
        target = given.names[given.place_of(target)]
    for column in given.columns:  # a misread column is the whole table's fault, and no one series'
        if column.name == target or not column.holds_levels:
            column.numbers(f"Column {column.name!r} of table")
    parts = split(given)
    if given.times is not None and (given.is_timed or given.keys):
        timed = [p.given.times for p in parts.values() if p.given.times is not None]
        grids = shared_grids([t.take(np.unique(t.keys, return_index=True)[1]) for t in timed])
        parts = {
            key: part._replace(grid=grid)
            for (key, part), grid in zip(parts.items(), grids, strict=True)
        }
    return _layout(given, target, static), parts


def split(given: Observations) -> dict[Any, Part]:
    """A long table by its keys; a wide one by its columns, each from first value to last."""
    order = np.arange(given.n_rows)
    if given.times is not None and (given.is_timed or given.keys):
        order = np.argsort(given.times.keys, kind="stable")
    if given.keys:
        return _long(given, order)
    parts = {}
    for j, column in enumerate(given.columns):
        seen = np.flatnonzero(~column.missing[order])
        first, last = (seen[0], seen[-1]) if len(seen) else (0, len(order) - 1)
        own = replace(given, columns=[column]).take(order[first : last + 1])
        parts[j if column.name is None else column.name] = Part(
            own, None, int(len(order) - 1 - last)
        )
    return parts


def _long(given: Observations, order: Indices) -> dict[Any, Part]:
    assert given.times is not None
    numbers = group_numbers(given.keys)
    order = order[np.argsort(numbers[order], kind="stable")]
    dates = np.unique(given.times.keys, return_inverse=True)[1]
    # Numbers order the rows of a series even if they stand in the index.
    given = replace(given, is_time_a_column=given.is_time_a_column or not given.is_timed)
    parts = {}
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        labels = tuple(key.coded[0][key.coded[1][rows[0]]] for key in given.keys)
        # The index's frequency describes only a series that skips none of its dates.
        freq = given.freq if (np.diff(dates[rows]) == 1).all() else None
        parts[labels if len(labels) > 1 else labels[0]] = Part(replace(given.take(rows), freq=freq))
    return parts


def _layout(given: Observations, target: Any, static: list[Any]) -> PanelLayout:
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
    order = given.times.form.order if given.times else None
    return PanelLayout(
        given.library, groups, time, target, in_index, given.is_vector, order, static
    )


def _is_static(column: Column, numbers: Indices) -> bool:
    """Whether a column is the same on all the rows of each series, and so tells it nothing."""
    codes = (
        np.where(column.missing, 0, column.values) if column.kind == "numbers" else column.coded[1]
    )
    return bool((codes == codes[np.unique(numbers, return_index=True)[1]][numbers]).all())
