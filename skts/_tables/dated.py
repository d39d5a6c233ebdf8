"""The order of a regressor's rows in time, from a column or an index of dates."""

import re
from typing import Any, NamedTuple

import numpy as np

from .._storage import record
from .._typing import Data, Floats, Indices
from .columns import TIME_COLUMN, Column
from .door import library_of, read_frame

_STEP = re.compile(r"(^|__)step_?$")


@record("dated")
class Dated(NamedTuple):
    rows: Indices | None = None  # in time order; None if they came so
    per_date: int = 1  # how many rows share one; times the steps, if forecasts overlap

    @property
    def order(self) -> Indices | slice:
        return slice(None) if self.rows is None else self.rows

    @classmethod
    def of(cls, table: Data, y: Floats) -> "Dated":
        """Without dates, the rows are taken to be in time order."""
        found = _dates_and_labels(table)
        if found is None:
            return cls()
        dates, labels, n_steps = found
        keys = dates.values.keys if dates.kind == "dates" else dates.values
        if (np.diff(keys) > 0).all():
            return cls(None, n_steps)
        counts = np.unique(keys, return_counts=True)[1]
        # Within a date, rows go by their labels, so that each series keeps its place. The rest is
        # shuffled by the rank of y, so that the order in which they came decides nothing.
        ranks = np.unique(y.reshape(len(y), -1)[:, 0], return_inverse=True)[1]
        order = np.lexsort([ranks * 0.618034 % 1, *map(_places, labels), keys])
        return cls(order, n_steps * int(np.quantile(counts.repeat(counts), 0.9)))

    def in_order(
        self, X: Floats, y: Floats, weights: Floats | None
    ) -> tuple[Floats, Floats, Floats | None]:
        return X[self.order], y[self.order], None if weights is None else weights[self.order]

    def places(self, rows: Indices) -> Indices:
        """Where rows that are numbered in time order came in the table."""
        return rows if self.rows is None else np.sort(self.rows[rows])

    def back(self, values: Any) -> Any:
        """From time order, on the last axis, to the order in which the rows came."""
        return values if self.rows is None else values[..., np.argsort(self.rows)]


def _dates_and_labels(table: Data) -> tuple[Column, list[Column], int] | None:
    """And the number of steps ahead, if the table is from `LagFeatures`."""
    library = library_of(table)
    if library is None or not hasattr(table, "columns"):
        return None
    if library == "pandas":  # most tables are settled without reading them
        index = table.index
        dtypes = [*table.dtypes, *getattr(index, "dtypes", [index.dtype])]
        is_named = any(str(name).endswith(TIME_COLUMN) for name in table.columns)
        if all(dtype.kind in "biuf" for dtype in dtypes) and not is_named:
            return None
    frame = read_frame(table, "X")
    # An index with blanks was not meant to order the rows, and is passed over.
    columns = frame.columns + [level for level in frame.levels if not level.missing.any()]
    dates = next((column for column in columns if column.is_time), None)
    if dates is None:
        return None
    if dates.missing.any():
        raise ValueError(
            f"X has no date in row {np.argmax(dates.missing)}, so its place in time is unknown. "
            "Fill it in, drop the row, or leave the dates out."
        )
    steps = [c for c in columns if dates.kind == "numbers" and _STEP.search(str(c.name))]
    n_steps = len(np.unique(steps[0].values)) if steps else 1
    return dates, [column for column in columns if column.kind == "levels"], n_steps


def _places(column: Column) -> Indices:
    labels, codes = column.coded
    places = {label: k for k, label in enumerate(column.sorted_labels)}
    return np.array([places[label] for label in labels])[codes]
