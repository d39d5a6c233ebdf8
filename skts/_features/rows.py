"""A table of dates, series and other columns, taken apart."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._series.finding import group_numbers
from .._series.observations import NO_VALUES, Like, Observations, read_observations
from .._tables import Column, Times, library_of, read_frame
from .._typing import Data, Indices


class Rows(NamedTuple):
    given: Observations
    times: Times
    columns: dict[Any, Column]  # all but the times, by name
    header: list[Any]  # the names of the table's columns

    def take(self, rows: Any) -> "Rows":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return self._replace(times=self.times.take(rows), columns=columns)

    def series(self, groups: list[Any]) -> tuple[list[tuple[Any, ...]], Indices]:
        """The names of the series that are here, in order, and each row's place among them."""
        if not groups:
            return [()], np.zeros(len(self.times.keys), np.intp)
        keys = [self.columns[name] for name in groups]
        numbers = group_numbers(keys)
        some = np.empty(numbers.max() + 1, np.intp)
        some[numbers] = np.arange(len(numbers))
        parts = ([key.coded[0][code] for code in key.coded[1][some].tolist()] for key in keys)
        return list(zip(*parts, strict=True)), numbers


def read_rows(X: Data, time: Any, groups: list[Any], like: Like | None = None) -> Rows:
    """X may hold nothing but dates. Every row is kept, so a blank one is an error."""
    if hasattr(X, "to_frame") and not hasattr(X, "columns"):  # one column, or an index
        X = X.to_frame(index=False) if hasattr(X, "nlevels") else X.to_frame()
    if library_of(X) is None:
        raise ValueError(
            "X must be a pandas, polars or Arrow table that holds the dates; got "
            f"{type(X).__name__}. In a Pipeline, put this step first."
        )
    frame = read_frame(X, "X")
    frame = frame._replace(levels=[_named(level, k) for k, level in enumerate(frame.levels)])
    # Reading expects a column of values beside the labels.
    nothing = Column(NO_VALUES, "numbers", np.zeros(len(X)), np.zeros(len(X), bool))
    frame = frame._replace(columns=[*frame.columns, nothing])
    given = read_observations(frame, "X", time, target=NO_VALUES, groups=groups, like=like)
    named_time = time if like is None else like.time
    is_asked = named_time is not None and given.time_name == named_time
    if given.times is None or not (given.is_timed or is_asked or len(frame.levels) > 1):
        expected = "" if like is None else f" In fit, they were in {like.time!r}."
        raise ValueError(
            f"X has no dates.{expected} Give it a column or an index of dates, or name a column "
            "of numbers, such as years, with time=."
        )
    columns = {c.name: c for c in (*given.keys, *given.columns) if c is not nothing}
    return Rows(given, given.times, columns, [c.name for c in frame.columns[:-1]])


def _named(level: Column, place: int) -> Column:
    """An index's level of labels, under the name that ``reset_index`` would give it."""
    is_unnamed = level.name is None and level.kind == "levels"
    return replace(level, name=f"level_{place}") if is_unnamed else level
