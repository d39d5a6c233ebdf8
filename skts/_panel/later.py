"""Tables that follow a fitted panel: rows to predict, to score or to update it with."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._forecasting.forecaster import calendar_of, past_of
from .._forecasting.reader import warn_if_moved
from .._series.observations import Like, Observations, read_observations
from .._series.panel import PanelLayout, Part, on_shared_grids, split
from .._tables import Column
from .._typing import Data, Floats
from .fitting import Fits, Rows


class Later(NamedTuple):
    given: Observations
    parts: dict[Any, Part]
    target: Any

    @property
    def is_counted(self) -> bool:
        """Whether it has no labels, so that a step is known only by its row."""
        given = self.given
        return not given.keys and (given.times is None or given.is_fresh)

    def with_values(self) -> list[Any]:
        """The series that have a value of the target here."""
        return [
            key for key, part in self.parts.items() if not self._target(part.given).missing.all()
        ]

    def following(self, key: Any, n_trailing: dict[Any, int]) -> Observations:
        """The rows of one series. Without labels, empty rows count too."""
        part = self.parts[key]
        if not self.is_counted:
            return part.given
        values = part.given.columns[0].numbers(f"Column {key!r} of new")
        empty = n_trailing.get(key, 0) + part.rows[0], part.n_trailing
        values = np.pad(values, empty, constant_values=np.nan)
        return Observations([Column(None, "numbers", values, np.isnan(values))])

    def gathered(self, found: dict[Any, Floats]) -> Floats:
        """From results for the rows that were `following`, to the shape of the table's target."""
        is_long = bool(self.given.keys)
        table = np.full((self.given.n_rows, 1 if is_long else len(self.parts)), np.nan)
        for j, (key, part) in enumerate(self.parts.items()):
            if key in found:
                rows = np.arange(len(table)) if self.is_counted else part.rows
                table[rows, 0 if is_long else j] = found[key][-len(rows) :]
        return table[:, 0] if is_long or self.given.is_vector else table

    def targets(self) -> Floats:
        if not self.given.keys:
            return self.given.numbers("table")
        return self._target(self.given).numbers("table")

    def _target(self, given: Observations) -> Column:
        return given.columns[given.place_of(self.target if len(given.columns) > 1 else None)]


def read_later(table: Data, name: str, layout: PanelLayout, n_series: int = 0) -> Later:
    """An array must have a column for each of ``n_series``."""
    if layout.library is None and n_series > 1:
        table = np.atleast_2d(table)  # one value for each series
        if table.shape[1] != n_series:
            raise ValueError(
                f"{name} must have {n_series} columns, one for each series; "
                f"got shape {table.shape}."
            )
    given, static = _read(table, name, layout)
    if not given.columns:
        raise ValueError(f"{name} has no column of values, only labels. Check how it was read.")
    if layout.groups and not given.keys:
        raise ValueError(f"{name} must say which series each row belongs to, in {layout.groups}.")
    return Later(given, split(given, static), layout.target)


def read_exog(
    table: Data, layout: PanelLayout, labels: dict[Any, dict[Any, Any]]
) -> Observations | None:
    """None if it holds only columns that the fit passed over."""
    given, static = _read(table, "exog", layout)
    warn_if_moved(static, _constants(labels))
    return given if given.columns else None


def _constants(labels: dict[Any, dict[Any, Any]]) -> dict[Any, float]:
    """The columns that hold one number all through the panel, such as a flag that is never set."""
    return {
        name: float(value)
        for name, value in next(iter(labels.values()), {}).items()
        if isinstance(value, Real) and all(own.get(name) == value for own in labels.values())
    }


def _read(table: Data, name: str, layout: PanelLayout) -> tuple[Observations, list[Column]]:
    """The table without the columns that are constant within a series, and those columns."""
    like = Like(layout.time, layout.order, layout.clock)
    given = read_observations(
        table, name, target=layout.target, groups=layout.groups, like=like, needs_groups=False
    )
    static = [column for column in given.columns if column.name in layout.static]
    return replace(given, columns=[c for c in given.columns if c not in static]), static


def update_rows(
    later: Later, fits: Fits, n_trailing: dict[Any, int]
) -> tuple[dict[Any, Rows], dict[Any, int]]:
    """The new rows of each series that has any, and how many rows behind each will then be."""
    known = [*fits.forecasters, *fits.waiting]
    data: dict[Any, Rows] = {}
    for key in filter(later.parts.__contains__, known):
        is_empty = all(column.missing.all() for column in later.parts[key].given.columns)
        if later.is_counted or not is_empty:
            data[key] = later.following(key, n_trailing)
    behind = {key: n_trailing.get(key, 0) + later.given.n_rows for key in known}
    behind |= {key: 0 if later.is_counted else later.parts[key].n_trailing for key in data}

    if parts := {key: later.parts[key] for key in later.with_values() if key not in behind}:
        longest = max(fits.forecasters, key=lambda key: calendar_of(fits.forecasters[key]).count)
        reader = past_of(fits.forecasters[longest]).reader
        if later.is_counted:  # its rows take the labels that follow the panel's
            first = n_trailing.get(longest, 0)
            times = reader.calendar.ahead(first + later.given.n_rows).times
            for key, part in parts.items():
                given = replace(part.given, times=times and times.take(first + part.rows))
                parts[key] = part._replace(given=given)
        data |= on_shared_grids(parts, reader.past_steps.times)
        behind |= {key: part.n_trailing for key, part in parts.items()}
    return data, {} if later.given.keys else behind
