"""The columns of a table, as a fitted estimator takes them."""

from typing import Any, NamedTuple

import numpy as np

from .._composition import Wrapped
from .._tables import Schema, position_of
from .._typing import Data, Floats

_GRID_SIZE = 200


def schema_for(estimator: Any, X: Data) -> Schema:
    """Categories are those that the estimator was told of, or else those that X's dtypes show."""
    model = Wrapped.of(estimator)
    is_direct = model.is_native and model.inputs(X) is X
    told = model.inner.get_params().get("categorical_features") if is_direct else None
    return Schema.of(X, "from_dtype" if told is None else told)


class Section(NamedTuple):
    """A table cut along one column."""

    schema: Schema
    names: list[Any]
    rows: Floats
    place: int  # of that column
    queries: Floats  # with the others at their medians, or their commonest levels


def along_one_column(estimator: Any, X: Data, feature: int | str | None) -> Section:
    """Along ``feature``, or else the first numeric column."""
    schema = schema_for(estimator, X)
    rows = np.asarray(schema.encoded(X), dtype=np.float64)
    if rows.ndim != 2:
        raise ValueError(f"X must be a table of rows; got shape {rows.shape}.")
    names = list(schema.names if schema.library else [f"x{j}" for j in range(rows.shape[1])])
    numeric = [j for j in range(len(names)) if j not in schema.levels]
    place = next(iter(numeric), 0) if feature is None else position_of(feature, names)
    if place not in numeric:
        raise ValueError(f"feature must be a numeric column; {names[place]!r} holds levels.")
    queries = np.tile(np.median(rows, axis=0), (_GRID_SIZE, 1))
    queries[:, place] = np.linspace(rows[:, place].min(), rows[:, place].max(), _GRID_SIZE)
    for j in schema.levels:
        queries[:, j] = np.bincount(rows[:, j].astype(int)).argmax()
    return Section(schema, names, rows, place, queries)
