"""A table of several series, long or wide, split into one set of observations for each."""

from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._storage import record
from .._tables.columns import cells_of, holds_levels, is_missing, numbers_of
from .._tables.door import library_of
from .._tables.labels import as_table, pandas_index, time_column
from .._tables.schema import level_numbers
from .._typing import Data, Floats, Indices
from .dates import Times
from .finding import Column, take_apart
from .groups import find_keys, group_numbers
from .reading import Observations, read_observations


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


def split_panel(
    data: Data, name: str, group: Any, time: Any, target: Any, like: PanelLayout | None = None
) -> tuple[PanelLayout, dict[Any, Observations]]:
    """Each series by its key, sorted if the table is long. ``like`` is an earlier one's."""
    library = library_of(data)
    if library is None:
        if group is not None or time is not None or target is not None:
            raise ValueError(
                f"{name} is no table with names, so leave group, time and target at None."
            )
        given = read_observations(data, name)
        return PanelLayout(None, [], None, None, [], False), _wide(given, range(len(given.names)))
    names = [] if group is None else list(group) if isinstance(group, list | tuple) else [group]
    columns, index, times, time, is_column, levels, _ = take_apart(
        data, name, time, like.order if like else None, target, names
    )
    if is_column and index is not None:
        levels = [
            (n, index.get_level_values(k))
            for k, n in enumerate(index.names)
            if n is not None and n in names
        ]
    keys = _keys(names, levels, columns, times, target, name)
    columns = [c for c in columns if not any(c is key for key in keys)]
    groups = [f"level_{k}" if label is None else label for k, (label, _) in enumerate(keys)]
    in_index = [
        g for g, key in zip(groups, keys, strict=True) if any(key is level for level in levels)
    ]
    if index is not None and not is_column:
        in_index.insert(list(index.names).index(time) if time is not None else len(in_index), time)
    order = times.form.order if times else None
    layout = PanelLayout(
        library, groups, time, target, in_index, not hasattr(data, "columns"), order
    )

    numbers = group_numbers(keys) if keys else np.zeros(len(data), np.intp)
    if keys and like is None:
        columns = [
            c
            for c in columns
            if c[0] == target or len(columns) == 1 or not _is_static(c[1], numbers)
        ]
    values, found = np.empty((len(columns[0][1]) if columns else len(data), len(columns))), {}
    for j, (label, column) in enumerate(columns):
        # A few later rows cannot show that their text is a category.
        is_text = like is not None and any(isinstance(cell, str) for cell in cells_of(column)[:20])
        if (
            keys
            and target not in (None, label)
            and (is_text or holds_levels(column, booleans=False))
        ):
            values[:, j], found[label] = level_numbers(label, column)
        else:
            values[:, j] = numbers_of(column, f"Column {label!r} of {name}")
    # With its time as a column, each series is sorted by it, whatever the order of the rows.
    is_sorted = is_column or bool(keys)
    given = Observations(
        values, [c[0] for c in columns], False, library, None, times, time, is_sorted, levels=found
    )
    if not keys:
        if target is not None:
            raise ValueError(
                f"{name} has no column that tells its series apart. Name it with group=."
            )
        return layout, _wide(given, given.names)
    rows = np.argsort(numbers, kind="stable")
    starts = np.flatnonzero(np.diff(numbers[rows], prepend=-1))
    labels = zip(*(map(_plain, cells_of(column)[rows[starts]]) for _, column in keys), strict=True)
    parts = zip(labels, np.split(rows, starts[1:]), strict=True)
    return layout, {key if len(key) > 1 else key[0]: given.take(own) for key, own in parts}


def _keys(
    names: list[Any],
    levels: list[Column],
    columns: list[Column],
    times: Times | None,
    target: Any,
    name: str,
) -> list[Column]:
    if not names:
        return levels or (
            find_keys(columns, times.keys, target) if times and len(columns) > 1 else []
        )
    known = {part[0]: part for part in (*columns, *levels)}
    if missing := [label for label in names if label not in known]:
        raise ValueError(
            f"group must be among {list(known)}, the columns of {name}; got {missing[0]!r}."
        )
    if times is None:
        raise ValueError(f"{name} has no dates. Say which column orders each series with time=.")
    return [known[label] for label in names]


def _wide(given: Observations, keys: Any) -> dict[Any, Observations]:
    """Each column from its first value to its last."""
    is_timed = given.times is not None and (given.times.form.is_dated or given.is_time_a_column)
    order = (
        np.argsort(given.times.keys) if given.times and is_timed else np.arange(len(given.values))
    )
    found = {}
    for j, key in enumerate(keys):
        seen = np.flatnonzero(~np.isnan(given.values[order, j]))
        found[key] = given.take(
            order[seen[0] : seen[-1] + 1] if len(seen) else order, np.array([j])
        )
    return found


def _is_static(column: Data, numbers: Indices) -> bool:
    """Whether a column is the same on all the rows of each series, and so tells it nothing."""
    cells, missing = cells_of(column), is_missing(column)
    cells = np.where(missing, 0, cells)
    return bool((cells == cells[np.unique(numbers, return_index=True)[1]][numbers]).all())


def _plain(cell: Any) -> Any:
    return cell.item() if isinstance(cell, np.generic) else cell
