"""The line, the curves and the effects, each fitted to what the earlier ones leave."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._smoothing import Line, Sample, some_rows
from ...._storage import record
from ...._typing import Floats
from ..features import Features
from .curves import Curves
from .effects import Effects
from .inputs import Cells, Inputs
from .ridge import held_out_ridge

# The study behind these constants is `feature_tables`.
_MOST_ROWS = 50_000  # to choose the penalties on
_LARGE = 0.2  # of the line's squared error
_MOST_VALUES, _ROWS_PER_VALUE = 366, 8  # of a discrete column
# The planes can do part of what the curves and a discrete column's effects do. To leave them some
# of it averages two fits. The less a part leaves unexplained, the nearer its share comes to one.
_CURVES_SHARE, _DISCRETE_SHARE = 0.9, 0.85
# `inputs` holds each column at its own range, where large slopes would no longer cancel.
_COMBINED_RIDGE = 1e-3


@record("stage")
class Stage(NamedTuple):
    part: Curves | Effects
    share: float  # that is kept

    @property
    def is_smooth(self) -> bool:
        """Then a wider window stiffens it."""
        return not (isinstance(self.part, Effects) and self.part.is_category)


@record("backbone")
class Backbone(NamedTuple):
    features: Features  # of all columns, by rank
    line: Line
    combined: Line  # gives `Inputs.fitted` ...
    bends: Curves | None = None  # ... and the stages after the curves add this to it
    stages: tuple[Stage, ...] = ()
    ridge: float = 0.0  # of the line

    @classmethod
    def tuned(
        cls, sample: Sample, weights: Floats, is_curved: bool, stiffness: float
    ) -> tuple["Backbone", Floats]:
        """As `refitted`, with penalties that are chosen here."""
        kept = np.flatnonzero(weights)
        rows = kept[some_rows(len(kept), _MOST_ROWS)]
        X = sample.X[rows]
        features = Features.of(sample).by_rank(X)
        cells = Cells.of(len(rows), -(-sample.gap * len(rows) // len(sample.X)))
        ridge = held_out_ridge(sample, weights)
        line = Line.fit(sample.numeric, sample.y, weights, sample.flat, ridge)
        direction = _direction(line, sample.y[:, rows])
        combined = Line.fit(
            sample.numeric[rows], direction[None] @ line(X), weights[rows], ridge=_COMBINED_RIDGE
        )
        backbone = cls(features, line, combined._replace(intercept=np.zeros(1)), ridge=ridge)
        fit = _Stagewise(backbone.inputs(X), (sample.y[:, rows] - line(X)).T, weights[rows], cells)

        # Large differences between levels would hide the curves, so such categories come first too.
        categories = _categories(sample)
        for effects in categories:
            if not is_curved or fit.share_between(X[:, effects.column]) > _LARGE:
                fit.add(effects, 1.0)
        bends = None
        if is_curved:
            curves = fit.add(Curves(), _CURVES_SHARE)
            bends = curves._replace(coefficients=curves.coefficients @ direction[:, None])
            fit.inputs = _bent(fit.inputs, bends)
            for effects in _discrete_columns(X, features):
                fit.add(effects, _DISCRETE_SHARE)
            for effects in categories:
                fit.add(effects, 1.0)

        backbone = backbone._replace(bends=bends, stages=tuple(fit.stages))
        if stiffness == 1 and len(rows) == len(sample.X):
            return backbone, (fit.y * fit.sizes).T
        return backbone.refitted(sample, weights, stiffness)

    def refitted(
        self, sample: Sample, weights: Floats, stiffness: float
    ) -> tuple["Backbone", Floats]:
        """With the same penalties, times ``stiffness``; and its residuals, (responses, rows)."""
        line = Line.fit(sample.numeric, sample.y, weights, sample.flat, self.ridge)
        y = (sample.y - line(sample.X)).T
        stages = []
        for stage, inputs in self._turns(sample.X):
            part = stage.part.refitted(inputs, y, weights, stiffness if stage.is_smooth else 1.0)
            y = y - stage.share * part(inputs)
            stages.append(stage._replace(part=part))
        return self._replace(line=line, stages=tuple(stages)), y.T

    def departures(self, X: Floats) -> Floats:
        """From the line, (responses, rows). They are held beyond the range of a column."""
        parts = (stage.share * stage.part(inputs).T for stage, inputs in self._turns(X))
        return sum(parts, np.zeros((len(self.line.intercept), len(X))))

    def inputs(self, X: Floats) -> Inputs:
        features = self.features
        assert features.knots is not None
        scores, indicators = np.split(features(X), [len(features.numeric)], axis=1)
        low, high = np.reshape([knots[1, [1, -2]] for knots in features.knots], (-1, 2)).T
        ranks = ((scores - low) / (high - low)).clip(0, 1)
        numbers = features.held(X)
        held = X.copy()
        held[:, features.numeric] = features.centre + features.spread * numbers
        return Inputs(X, self.combined(held)[0], np.hstack([numbers, indicators]), ranks)

    def _turns(self, X: Floats) -> Iterator[tuple[Stage, Inputs]]:
        inputs = self.inputs(X)
        for stage in self.stages:
            yield stage, inputs
            if self.bends and isinstance(stage.part, Curves) and stage is not self.stages[-1]:
                inputs = _bent(inputs, self.bends)


class _Stagewise:
    """The stages so far, and what they leave of the line's residuals, without units."""

    def __init__(self, inputs: Inputs, residuals: Floats, weights: Floats, cells: Cells) -> None:
        self.inputs = inputs
        self.weights = weights
        self.cells = cells
        self.sizes = np.sqrt(weights @ residuals**2 / weights.sum()) + 1e-300
        self.y = residuals / self.sizes
        self.stages: list[Stage] = []

    def add(self, untuned: Curves | Effects, least_share: float) -> Any:
        """Returns the part in the units of y; or None, if it does not help."""
        part = untuned.tuned(self.inputs, self.y, self.weights, self.cells)
        if part is None:
            return None
        fitted = part(self.inputs)
        left = self._squares(self.y - fitted) / self._squares(self.y)
        share = 1 - (1 - least_share) * min(left, 1.0)
        self.y = self.y - share * fitted
        part = part._replace(coefficients=part.coefficients * self.sizes)
        self.stages.append(Stage(part, share))
        return part

    def share_between(self, codes: Floats) -> float:
        """Of the sum of squares that is left, what the levels' means explain beyond chance."""
        places = codes.astype(np.intp)
        weighted = self.weights * self.y.T
        products = sum(np.bincount(places, v) ** 2 - np.bincount(places, v**2) for v in weighted)
        explained = np.sum(products / (np.bincount(places, self.weights) + 1))
        return float(explained) / self._squares(self.y)

    def _squares(self, values: Floats) -> float:
        return float(np.sum(self.weights @ values**2)) + 1e-300


def _direction(line: Line, y: Floats) -> Floats:
    """Weights that make one standardised response of all: their first principal component."""
    centred = y - line.intercept[:, None]
    products = centred @ centred.T / y.shape[1]
    scales = 1 / np.sqrt(np.maximum(np.diag(products), 1e-24 * line.intercept**2) + 1e-300)
    variances, axes = np.linalg.eigh(products * np.outer(scales, scales))
    return axes[:, -1] * scales / np.sqrt(max(variances[-1], 1.0))


def _bent(inputs: Inputs, bends: Curves) -> Inputs:
    return inputs._replace(fitted=inputs.fitted + bends(inputs)[:, 0])


def _categories(sample: Sample) -> list[Effects]:
    """The coarsest comes first, as a city does before its shops."""
    if (levels := sample.levels) is None:
        return []
    order = np.argsort(levels.sizes, kind="stable")
    pairs = zip(levels.columns[order].tolist(), levels.sizes[order], strict=True)
    return [Effects(column, True, np.arange(float(size))) for column, size in pairs if size > 1]


def _discrete_columns(X: Floats, features: Features) -> list[Effects]:
    """Such as the hour or the day of the year; the coarsest first."""
    most = min(_MOST_VALUES, len(X) // _ROWS_PER_VALUE)
    found = {}
    for column in features.numeric.tolist():
        if len(np.unique(X[: 2 * most, column])) > most:  # settles most columns at little cost
            continue
        values, counts = np.unique(X[:, column], return_counts=True)
        if 1 < len(values) <= most:
            found[len(values), counts.max(), column] = Effects(column, False, values)
    return [found[key] for key in sorted(found)]
