"""The columns of a table, as a fitted estimator takes them."""

from typing import Any, NamedTuple

import numpy as np

from .._composition import Wrapped
from .._preparation import codes_of
from .._tables import Schema, position_of
from .._typing import Data, Floats

_GRID_SIZE = 200


def schema_for(estimator: Any, X: Data) -> Schema:
    """Categories are those that the estimator was told of, or else those that X's dtypes show."""
    model = Wrapped.of(estimator)
    is_direct = model.is_native and model.inputs(X) is X
    told = model.inner.get_params().get("categorical_features") if is_direct else None
    return Schema.of(X, "from_dtype" if told is None else told)


def rows_of(schema: Schema, X: Data) -> Floats:
    """As numbers, with NaN for missing cells and for codes, which would stretch an axis."""
    rows = np.array(schema.encoded(X), dtype=np.float64)
    if rows.ndim != 2:
        raise ValueError(f"X must be a table of rows; got shape {rows.shape}.")
    for j, column in enumerate(rows.T):
        if j not in schema.levels:
            column[np.isin(column, codes_of(column))] = np.nan
    rows[:, np.isnan(rows).all(axis=0)] = 0.0
    return rows


class Section(NamedTuple):
    """A table cut along one column."""

    schema: Schema
    names: list[Any]
    rows: Floats
    place: int  # of that column
    queries: Floats  # with the others at their medians, or their commonest levels


def along_one_column(estimator: Any, X: Data, feature: int | str | None) -> Section:
    """Along ``feature``, or else the first numeric column that is not nearly empty."""
    schema = schema_for(estimator, X)
    rows = rows_of(schema, X)
    names = list(schema.names if schema.library else [f"x{j}" for j in range(rows.shape[1])])
    numeric = [j for j in range(len(names)) if j not in schema.levels and j != schema.time]
    first = min(numeric, key=lambda j: np.mean(np.abs(rows[:, j]) > 0) < 0.04, default=0)
    place = first if feature is None else position_of(feature, names)
    if place not in numeric:
        raise ValueError(f"feature must be a numeric column; got {names[place]!r}.")
    queries = np.tile(np.nanmedian(rows, axis=0), (_GRID_SIZE, 1))
    queries[:, place] = np.linspace(
        np.nanmin(rows[:, place]), np.nanmax(rows[:, place]), _GRID_SIZE
    )
    for j in schema.levels:
        queries[:, j] = np.bincount(rows[:, j].astype(int).clip(0)).argmax()
    return Section(schema, names, rows, place, queries)
