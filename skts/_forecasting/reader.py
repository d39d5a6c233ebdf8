"""From the user's series to a grid of steps, and from results back to the user's labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._series.calendar import Calendar, Steps
from .._series.event_names import indicators, joined_names, names_in
from .._series.observations import Observations
from .._series.reading import Series, read_like, time_order, warn_if_absent_are_zeros
from .._storage import record
from .._tables import (
    Column,
    Schema,
    Times,
    as_numbers,
    as_table,
    columns_for,
    matched,
    numbered,
    pandas_index,
    table_of,
    time_column,
    with_time_column,
)
from .._typing import Data, Floats, Indices
from .._validation import check_size
from .._warnings import warn
from .adjustments.effects import Lags
from .chain import Span


class Observed(NamedTuple):
    """Values in time order, and the same with a row for every step."""

    given: Observations
    order: Indices
    steps: Steps
    rows: Indices  # of each value in the grid
    grid: Floats  # the target first; NaN for the steps that were skipped
    every: Steps  # for each row of the grid


class PanelColumns(NamedTuple):
    """What one series' own rows may not show of its columns, and the rest of its panel does."""

    levels: dict[Any, tuple[str, ...]]  # as from `names_in`
    flags: frozenset[Any]  # the names of the columns of ones and blanks

    @classmethod
    def of(cls, tables: list[Observations], readers: list["Reader"]) -> "PanelColumns":
        """From the rows of some series, and from others that have been read."""
        found = [pair for reader in readers for pair in reader.levels.items()]
        flags = {reader.names[j] for reader in readers for j in reader.flags}
        by_name: dict[Any, list[Column]] = {}
        for column in (column for table in tables for column in table.columns):
            by_name.setdefault(column.name, []).append(column)
        for name, columns in by_name.items():
            if columns[0].kind == "levels":
                found += [(name, names_in(c)) for c in columns if c.holds_levels]
            elif all(c.kind == "numbers" and (c.values[~c.missing] == 1).all() for c in columns):
                flags |= {name} if any(c.missing.any() for c in columns) else set()
        names = {name for name, _ in found}
        levels = {name: joined_names([x for k, x in found if k == name]) for name in names}
        return cls(levels, frozenset(flags))


@record("reader")
@dataclass(frozen=True)
class Reader:
    names: list[Any]
    columns: Indices  # their positions, the target's first
    library: str | None  # of the results; None for arrays
    time_name: Any
    calendar: Calendar
    past: Floats  # the values so far, with the grid's columns
    past_steps: Steps
    levels: dict[Any, tuple[Any, ...]] = field(default_factory=dict)  # of the categorical columns
    flags: tuple[Any, ...] = ()  # the places of the columns in which a blank is 0
    is_open: bool = False  # whether the model was left to be chosen; text then names events
    constants: tuple[tuple[Any, float], ...] = ()  # the columns of numbers that were left out

    @classmethod
    def fit(
        cls,
        data: Series,
        target: Any,
        drops_constants: bool,
        is_open: bool = False,
        panel: PanelColumns | None = None,
    ) -> tuple["Reader", Observed]:
        """With a ``panel``, every column is kept, since its effect may be borrowed."""
        given = data.given
        shared, blank_flags = panel or ({}, ())
        place = given.place_of(target)
        ordered = [column.take(data.order) for column in given.columns]
        # Levels are in order of first appearance, so that their names decide nothing.
        levels = {
            c.name: tuple(c.coded[0])
            for j, c in enumerate(ordered)
            if j != place and c.name is not None and (c.name in shared or c.holds_levels)
        }
        values = matched(given.columns, given.names, list(range(len(ordered))), levels, "series")[
            data.order
        ]
        warn_if_absent_are_zeros(values[:, place], data.steps.ticks)
        seen = values[~np.isnan(values[:, place])].T
        flags = [
            j
            for j, x in enumerate(seen)
            if j != place and (given.names[j] in blank_flags or _has_blank_zeros(x, is_open))
        ]
        values[:, flags] = np.nan_to_num(values[:, flags])
        if is_open:
            levels = {c.name: names_in(c, shared.get(c.name)) for c in ordered if c.name in levels}
        is_used = np.fmax.reduce(values) > np.fmin.reduce(values)
        is_used |= [not drops_constants and name not in levels for name in given.names]
        is_used |= panel is not None
        is_used[place] = False
        columns = np.append(place, np.flatnonzero(is_used))
        constants = [
            (name, float(np.fmax.reduce(values[:, j])))
            for j, name in enumerate(given.names)
            if j not in columns and name is not None and name not in levels
        ]
        library = given.library if given.library == "pandas" or given.is_time_a_column else None
        time_name = given.time_name if isinstance(given.time_name, str | int) else None
        reader = cls(
            given.names,
            columns,
            library,
            time_name,
            data.calendar,
            values,
            data.steps,
            levels,
            tuple(flags),
            is_open,
            tuple(constants),
        )
        past = reader._table([ordered[j] for j in columns], columns, "series")
        return replace(reader, past=past), _on_grid(given, data.order, data.steps, past, None)

    @property
    def exog_sources(self) -> list[Any]:
        """For each exogenous column of the grid, the user's; a category has one for each level."""
        return [name for name, _ in self.exog_levels]

    @property
    def exog_labels(self) -> list[str]:
        """The same, with each category's level."""
        return [f"{name}{f'={level}' * (name in self.levels)}" for name, level in self.exog_levels]

    @property
    def exog_levels(self) -> list[tuple[Any, str]]:
        levels = self.levels
        return [(name, str(x)) for name in self.exog_names for x in levels.get(name, ("", ""))[1:]]

    def schema(self, library: str | None, lags: Lags) -> Schema:
        """The table that `make_lagged` would give an estimator."""
        theirs = np.array([f"{stem}_lag{k}" for k in lags.exog for stem in self.exog_labels])
        target = "y" if self.target_name is None else self.target_name
        names = [f"{target}_lag{k}" for k in lags.own] + theirs[
            slice(None) if lags.is_used is None else lags.is_used
        ].tolist()
        is_named = library is not None and len(set(names)) == len(names)
        return Schema(library, tuple(names), ("float64",) * len(names)) if is_named else Schema()

    @property
    def target_name(self) -> Any:
        return self.names[self.columns[0]]

    @property
    def exog_names(self) -> list[Any]:
        return [j if self.names[j] is None else self.names[j] for j in self.columns[1:].tolist()]

    def read(self, new: Data) -> Observed:
        """Values that follow the past. A `Series` has been placed on this calendar already."""
        if isinstance(new, Series):
            given, order, steps = new.given, new.order, new.steps
        else:
            given = self._read([new] if np.isscalar(new) else new, "new")
            steps, order = self.calendar.place(
                None if given.is_fresh else given.times, given.n_rows, "new"
            )
        columns = columns_for(given.columns, self.names, self.columns.tolist(), "new")
        values = self._table(columns, self.columns, "new")[order]
        return _on_grid(given, order, steps, values, self.calendar.last)

    def span(self, observed: Observed) -> Span:
        return Span(observed.grid[:, 0], observed.grid[:, 1:], self.calendar, observed.every)

    def history(self) -> Observed:
        return _on_grid(
            Observations([]), np.arange(len(self.past)), self.past_steps, self.past, None
        )

    def after(self, new: Observed) -> "Reader":
        old = self.past_steps
        steps = new.steps
        times = None
        if old.times is not None and steps.times is not None:
            times = old.times.followed_by(steps.times)
        joined = Steps(np.append(old.ticks, steps.ticks), np.append(old.slots, steps.slots), times)
        past = np.vstack([self.past, new.grid[new.rows]])
        return replace(self, calendar=self.calendar.after(steps), past=past, past_steps=joined)

    def future_exog(
        self, n_steps: int, exog: Data, lags: Floats, count: int, unused: dict[Any, float]
    ) -> Floats:
        """For a forecast of ``n_steps``: the next ``count`` rows, with NaN where none was given.

        ``lags`` has each column's shortest. One that is known only afterwards may be left out.
        The ``unused`` columns were read, but never left these values.
        """
        given = None if exog is None else self._read(exog, "exog")
        warn_if_moved(given.columns if given else [], dict(self.constants) | unused)
        if given is None or len(self.columns) == 1 < len(self.names):
            return np.full((count, self.past.shape[1] - 1), np.nan)
        if not self.exog_names:
            raise ValueError("exog would be ignored, because the series had no exogenous column.")
        values = self._future_table(given, lags)
        rows = self.calendar.rows_ahead(given.times, len(values), count, "exog", given.is_fresh)
        values = np.where(rows[:, None] >= 0, values[rows], np.nan)
        is_lacking = np.isnan(values) & (np.c_[:count] < n_steps - lags)
        if self.is_open:  # it forecasts a missing cell, and a column that is known only afterwards
            is_lacking &= (rows[:, None] < 0) & (lags == 0)
        steps, columns = np.nonzero(is_lacking)
        if len(steps):
            is_there = rows[steps[0]] >= 0
            times = self.calendar.ahead(count).times
            when = times.text(int(steps[0])) if times else f"step {steps[0] + 1}"
            remedy = (
                f"Fill in its {self.exog_sources[columns[0]]!r}." if is_there else "Add that row."
            )
            raise ValueError(
                f"Forecasting {n_steps} steps needs the future values of {self.exog_names}, and "
                f"exog has {'a blank' if is_there else 'none'} for {when}. {remedy}"
            )
        return values

    def _future_table(self, given: Observations, lags: Floats) -> Floats:
        """A column that is known only afterwards is all NaN, if it was left out."""
        used = self.columns[1:]
        names = [name for j, name in enumerate(self.names) if j != self.columns[0]]
        in_advance = {name for name, lag in zip(self.exog_sources, lags, strict=True) if lag == 0}
        later = set(self.exog_names) - in_advance
        labels = {column.name for column in given.columns}
        absent = later - labels if labels <= set(self.names) - {None} else set()
        if labels <= set(self.names) - {None} and (left_out := in_advance - labels):
            raise ValueError(
                f"exog lacks {sorted(left_out, key=str)}, which enter at lag 0. Add their future "
                "values; or fit with a longer lag, if they are known only afterwards."
            )
        blank = np.full(given.n_rows, np.nan)
        added = [Column(name, "numbers", blank, np.isnan(blank)) for name in absent]
        places = (used - (used > self.columns[0])).tolist()
        values = self._table(
            columns_for([*given.columns, *added], names, places, "exog"), used, "exog"
        )
        values[:, [name in absent for name in self.exog_sources]] = np.nan
        return values

    def labelled(self, values: Floats, new: Observed, names: Sequence[Any] = ()) -> Data:
        """From results for the steps of ``new`` to its rows, in the order that they came in."""
        given = new.given
        values = values[new.rows][np.argsort(new.order)]
        library = given.library if given.library == "pandas" or given.is_time_a_column else None
        return as_table(values, names or [self.target_name], library, given.labels(slice(None)))

    def dated(self, values: Floats, names: Sequence[Any] = ()) -> Data:
        """Results for the next steps, with their times, or positions if those are unknown."""
        if self.library is None:
            return values
        # A week or more lets pandas tell the frequency.
        count = len(values)
        names = names or [self.target_name]
        times = self.calendar.ahead(max(count, 8) if self.library == "pandas" else count).times
        if self.library != "pandas":
            times = times or numbered(self.calendar.count + np.arange(count))
            return with_time_column(values, names, self.library, times, self.time_name)
        return as_table(values, names, "pandas", self._index(times, self.calendar.count, count))

    def future(self, count: int) -> Data:
        """The next times alone."""
        if self.library is None:
            return self.calendar.count + np.arange(count)
        if self.library == "pandas":
            return table_of({}, "pandas", self.dated(np.zeros(count)).index)
        column = time_column(self.calendar.labels_ahead(count), self.library, self.time_name)
        return table_of({self.time_name: column}, self.library)

    def chart_times(self, count: int, n_ahead: int) -> tuple[Any, Floats]:
        """For a chart: the times of the last steps and the next, and the last values."""
        past = self.past_steps.take(slice(-count, None))
        ahead = self.calendar.ahead(n_ahead)
        ticks = np.arange(max(past.ticks[0], past.ticks[-1] + 1 - count), ahead.ticks[-1] + 1)
        values = np.full(len(ticks) - n_ahead, np.nan)
        is_shown = past.ticks >= ticks[0]
        values[past.ticks[is_shown] - ticks[0]] = self.past[-count:, 0][is_shown]
        if past.times is None or ahead.times is None:
            return ticks, values
        known = np.append(past.times.local, ahead.times.local)
        times = np.interp(ticks, np.append(past.ticks, ahead.ticks), known)
        return times.astype(np.int64).astype("M8[us]") if self.calendar.is_dated else times, values

    def at_past(self, values: Any) -> Data:
        """One result for each value so far, oldest first."""
        times = self.past_steps.times
        if self.library != "pandas":
            return values
        return as_table(
            values, [self.target_name], "pandas", times and pandas_index(times, self.time_name)
        )

    def _table(self, columns: list[Column], places: Indices, where: str) -> Floats:
        """With an indicator for each level but a category's first; a new level is the average."""
        parts = []
        for j, column in zip(places.tolist(), columns, strict=True):
            levels = self.levels.get(self.names[j], ())
            if levels and self.is_open:
                parts.append(indicators(column, levels))
                continue
            part = as_numbers([column], [levels], where, j)
            if count := len(levels):
                found = np.where(part < 0, 1 / count, part == np.arange(1, count))
                part = np.where(np.isnan(part), np.nan, found)
            parts.append(np.nan_to_num(part) if j in self.flags else part)
        return np.hstack(parts)

    def _read(self, data: Data, name: str) -> Observations:
        is_read = isinstance(data, Observations)
        given = data if is_read else read_like(data, name, self.time_name, self.calendar)
        if given.is_timed and len(time_order(given, name)[1]) > 1:
            raise ValueError(f"{name} holds several series. Pass the rows of the fitted one.")
        return given

    def _index(self, times: Times | None, first: int, count: int) -> Any:
        import pandas as pd

        if times is None:
            return pd.RangeIndex(first, first + count)
        try:
            index = pandas_index(times, self.time_name)
        except ValueError:  # only the dates that were asked for must fit
            index = pandas_index(times.take(slice(count)), self.time_name)
        is_datetime = isinstance(index, pd.DatetimeIndex)
        return (pd.DatetimeIndex(index, freq="infer") if is_datetime else index)[:count]


def warn_if_moved(columns: list[Column], constants: dict[Any, float]) -> None:
    for column in columns:
        value = constants.get(column.name, np.nan)
        if column.kind == "numbers" and (np.abs(column.values - value) > 0).any():
            warn(
                f"Column {column.name!r} was always {value:g} in fit, so its effect is unknown, "
                "and its other values in exog are ignored. A PanelForecaster borrows the effect "
                "if other series have met it."
            )


def _has_blank_zeros(column: Floats, is_open: bool) -> bool:
    """A flag of ones and blanks; or, unless the user chose the model, one that is mostly zeros."""
    seen = column[~np.isnan(column)]
    if not len(seen) or not np.isin(seen, (0, 1)).all():
        return False
    return bool((seen.all() and len(seen) < len(column)) or (is_open and seen.mean() < 0.5))


def _on_grid(
    given: Observations, order: Indices, steps: Steps, values: Floats, last: Steps | None
) -> Observed:
    """``last`` is the step that these follow, if they do."""
    first = steps.ticks[0] if last is None else last.ticks[0] + 1
    rows = steps.ticks - first
    if rows[-1] + 1 == len(rows):
        return Observed(given, order, steps, rows, values, steps)
    n_numbers = (rows[-1] + 1.0) * values.shape[1]
    check_size(n_numbers, "The gaps in the dates", "Keep the latest stretch only.")
    grid = np.full((rows[-1] + 1, values.shape[1]), np.nan)
    grid[rows] = values
    known = (
        steps
        if last is None
        else Steps(np.append(last.ticks, steps.ticks), np.append(last.slots, steps.slots), None)
    )
    ticks = first + np.arange(len(grid))
    slots = np.rint(np.interp(ticks, known.ticks, known.slots)).astype(np.intp)
    return Observed(given, order, steps, rows, grid, Steps(ticks, slots, None))
