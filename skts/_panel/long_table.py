"""The series of a panel as one long table, whatever form they came in."""

from importlib.util import find_spec
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._forecasting.past import Past
from .._series.calendar import Calendar, Steps
from .._series.observations import Observations
from .._series.panel import PanelLayout
from .._storage import record
from .._tables import BLANK, Category, Column, Times, as_table, numbered
from .._typing import Data, Floats, Indices, Mask


class Piece(NamedTuple):
    """Some rows of one series."""

    times: Times
    y: Floats
    given: Observations | None  # holds the other columns
    rows: Indices  # of ``given``; -1 where it has none

    @classmethod
    def latest(cls, past: Past, given: Observations) -> "Piece":
        """The rows that a series has just taken, with NaN for the values that it sets aside."""
        reader = past.reader
        latest = slice(-given.n_rows, None)
        times = _times(reader.calendar, reader.past_steps.take(latest))
        y = past.screened.values[reader.history().rows[latest]]
        return cls(times, y, given, np.arange(given.n_rows))

    @classmethod
    def ahead(cls, calendar: Calendar, count: int, exog: Observations | None) -> "Piece":
        rows = np.full(count, -1)
        if exog is not None:
            rows = calendar.rows_ahead(exog.times, exog.n_rows, count, "exog", exog.is_fresh)
        return cls(_times(calendar, calendar.ahead(count)), np.full(count, np.nan), exog, rows)

    def holds(self, names: list[Any]) -> Mask:
        """The rows at which all these columns are given."""
        return (self.rows >= 0) & all(map(self.column, names)) | (not names)

    def take(self, is_kept: Mask) -> "Piece":
        rows = np.flatnonzero(is_kept)
        return Piece(self.times.take(rows), self.y[rows], self.given, self.rows[rows])

    def column(self, name: Any) -> Column | None:
        columns = self.given.columns if self.given else []
        return next((column for column in columns if column.name == name), None)


@record("long table")
class LongTable(NamedTuple):
    layout: PanelLayout
    is_text: dict[Any, bool]  # for each exogenous column
    labels: dict[Any, dict[Any, Any]]  # by series, its constant columns' values

    @classmethod
    def of(
        cls, layout: PanelLayout, pieces: dict[Any, Piece], labels: dict[Any, Any]
    ) -> "LongTable":
        is_text: dict[Any, bool] = {}
        for piece in pieces.values() if layout.groups else ():
            for column in piece.given.columns if piece.given else ():
                is_text[column.name] = is_text.get(column.name, False) or column.holds_levels
        is_text.pop(layout.target, None)
        long = PanelLayout(
            _library(),
            layout.groups or ["series"],
            "time" if layout.time is None else layout.time,
            "y" if layout.target is None else layout.target,
            in_index=[],
            is_vector=False,
            static=layout.static,
        )
        return cls(long, is_text, labels)

    def X(self, pieces: dict[Any, Piece]) -> Data:
        owners = np.repeat(np.arange(len(pieces)), [len(piece.y) for piece in pieces.values()])
        columns: dict[Any, Any] = self.layout.labels(list(pieces), owners, self.layout.groups)
        for name in self.layout.static:
            cells = [self.labels.get(key, {}).get(name, BLANK) for key in pieces]
            is_text = any(isinstance(cell, str) and cell != BLANK for cell in cells)
            columns[name] = _typed([cells[k] for k in owners.tolist()], is_text)
        for name, is_text in self.is_text.items():
            parts = (_cells(key, piece, name, is_text) for key, piece in pieces.items())
            columns[name] = _typed(list(chain.from_iterable(parts)), is_text)
        times = Times.joined([piece.times for piece in pieces.values()])
        return self.layout.dated(np.empty((len(owners), 0)), [], times, columns)

    def y(self, pieces: dict[Any, Piece]) -> Data:
        values = np.concatenate([piece.y for piece in pieces.values()])
        return as_table(values, [self.layout.target], self.layout.library)


def _times(calendar: Calendar, steps: Steps) -> Times:
    return steps.times if steps.times and calendar.is_regular else numbered(steps.ticks)


def _cells(key: Any, piece: Piece, name: Any, is_text: bool) -> list[Any]:
    if (column := piece.column(name)) is None:
        return [BLANK] * len(piece.rows)
    if is_text:
        labels, codes = column.coded
        cells = [labels[code] for code in codes.tolist()]
    else:
        cells = column.numbers(f"Column {name!r} of series {key!r}").tolist()
    return [cells[row] if row >= 0 else BLANK for row in piece.rows.tolist()]


def _typed(cells: list[Any], is_text: bool) -> Any:
    if not is_text:
        return np.array([np.nan if cell == BLANK else cell for cell in cells], float)
    places = {cell: k for k, cell in enumerate(sorted(set(cells), key=str))}
    return Category(np.array([places[cell] for cell in cells], float), tuple(places))


def _library() -> str:
    """pandas if it is there, whatever the user's was: LightGBM aborts on polars' categories."""
    for library in ("pandas", "polars", "pyarrow"):
        if find_spec(library):
            return library
    raise ValueError("global_model needs a library of tables. Install pandas or polars.")
