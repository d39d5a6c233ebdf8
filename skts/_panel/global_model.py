"""One regressor over all the series of a panel, whose forecasts are averaged with their own."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._features.transformer import LagFeatures, one_step_ahead
from .._forecasting.blend import Blend
from .._series.calendar import Calendar
from .._series.observations import Observations
from .._series.panel import PanelLayout
from .._typing import Floats
from .._validation import listed
from .._warnings import collecting, named, warn
from .long_table import LongTable, Piece


def features_of(pipeline: Any) -> LagFeatures:
    is_pipeline = isinstance(pipeline, Pipeline) and len(pipeline.steps) > 1
    if not (is_pipeline and isinstance(pipeline[0], LagFeatures) and hasattr(pipeline, "predict")):
        raise ValueError(
            "global_model must be a Pipeline that starts with LagFeatures and ends with a "
            f"regressor, such as make_pipeline(LagFeatures(7), LocalLinearRegressor()); got "
            f"{pipeline!r}."
        )
    return pipeline[0]


class GlobalModel(NamedTuple):
    pipeline: Pipeline
    table: LongTable
    weight: float = 0.0

    @classmethod
    def fit(
        cls, given: Pipeline, layout: PanelLayout, pieces: dict[Any, Piece], labels: dict[Any, Any]
    ) -> "GlobalModel":
        pipeline = clone(given)
        features = pipeline[0]
        table = LongTable.of(layout, pieces, labels)
        features.set_params(group=table.layout.groups, time=table.layout.time)
        # A missing value is a part of the history, but no row to learn from.
        seen = {key: piece.take(~np.isnan(piece.y)) for key, piece in pieces.items()}
        with collecting():  # each series has given its own warnings about its rows
            features.fit(table.X(pieces), table.y(pieces))
        rest = pipeline[1:].fit(features.transform(table.X(seen)), table.y(seen))
        pipeline.steps[1:] = rest.steps
        return cls(pipeline, table)

    def after(self, pieces: dict[Any, Piece], labels: dict[Any, Any]) -> "GlobalModel":
        """With later rows in its history. The regressor stays as it is."""
        table = self.table._replace(labels=labels)
        pipeline = copy(self.pipeline)
        name, features = pipeline.steps[0]
        if pieces:
            features = copy(features).update(table.X(pieces), table.y(pieces))
        pipeline.steps = [(name, features), *pipeline.steps[1:]]
        return self._replace(pipeline=pipeline, table=table)

    def ahead(
        self, calendars: dict[Any, Calendar], steps: int, exog: dict[Any, Observations | None]
    ) -> dict[Any, Blend]:
        """For each series, at the steps within the horizon whose columns are given."""
        features = self.pipeline[0]
        count = min(steps, features.horizon)
        pieces = {key: Piece.ahead(c, count, exog[key]) for key, c in calendars.items()}
        needed = [name for name in self.table.is_text if name not in listed(features.past)]
        is_given = {key: piece.holds(needed) for key, piece in pieces.items()}
        pieces = {key: pieces[key].take(mask) for key, mask in is_given.items() if mask.any()}
        blends = {}
        for key, values in self._predicted(features, pieces).items():
            blends[key] = Blend(np.full(count, np.nan), self.weight)
            blends[key].means[is_given[key]] = values
        if lacking := [key for key, mask in is_given.items() if not mask.all()]:
            warn(
                f"Series {named(lacking)}: global_model needs the future values of {needed}, and "
                "is not used at the steps that lack them. Pass them as exog; or, if they are "
                "known only afterwards, name them in LagFeatures(past=...)."
            )
        return blends

    def one_step(self, pieces: dict[Any, Piece]) -> dict[Any, Floats]:
        """Each later row's forecast from the rows before it."""
        features = one_step_ahead(self.after(pieces, self.table.labels).pipeline[0])
        return self._predicted(features, pieces)

    def _predicted(self, features: Any, pieces: dict[Any, Piece]) -> dict[Any, Floats]:
        if not pieces:
            return {}
        X = features.transform(self.table.X(pieces))
        means = np.array(self.pipeline[1:].predict(X), float).ravel()
        ends = np.cumsum([len(piece.y) for piece in pieces.values()])
        return dict(zip(pieces, np.split(means, ends[:-1]), strict=True))
