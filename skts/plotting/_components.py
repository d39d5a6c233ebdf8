"""The components of an additive model."""

from typing import Any, Self

import numpy as np

from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._typing import Data, Floats
from .._validation import check_level, check_offers
from . import _style as style
from ._columns import rows_of, schema_for

_GRID_SIZE = 200


@sharing(DISPLAY)
class ComponentDisplay:
    """One panel per column: its component, a confidence band and a rug of the rows.

    Create it with `from_estimator`. See the guide to :doc:`curves and bands </intervals>`.

    Attributes
    ----------
    grid, components : ndarray of shape (n_points, n_features)
    intervals : ndarray of shape (n_points, n_features, 2)
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        grid: Floats,
        components: Floats,
        intervals: Floats,
        rows: Floats,
        names: list[str],
        level: float,
        levels: dict[int, tuple[Any, ...]] | None = None,
    ) -> None:
        self.grid = grid
        self.components = components
        self.intervals = intervals
        self.rows = rows
        self.names = names
        self.level = level
        self.levels = levels or {}

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Data, *, level: float = 0.95, ax: Any = None
    ) -> Self:
        """Plot a fitted `AdditiveIVRegressor`, perhaps inside a pipeline or a search.

        Parameters
        ----------
        estimator : fitted estimator
            In a pipeline, the panels show the transformed columns.
        X : array-like of shape (n_samples, n_features)
            Rows, which set the ranges and make the rugs.
        ax : sequence of Axes, default=None
            One for each column, apart from dates.
        """
        wrapped = Wrapped.of(estimator)
        model = wrapped.inner
        X = wrapped.inputs(X)
        remedy = "Pass an AdditiveIVRegressor, such as a variance model's variance_estimator_."
        check_offers(model, "predict_components", remedy)
        schema = schema_for(model, X)
        rows = rows_of(schema, X)
        grid = np.linspace(np.fmin.reduce(rows), np.fmax.reduce(rows), _GRID_SIZE)
        grid[:, list(schema.levels)] = grid[:, list(schema.levels)].round()
        queries = schema.table(grid).source
        shown = [j for j in range(rows.shape[1]) if j != schema.time]
        display = cls(
            grid=grid[:, shown],
            components=model.predict_components(queries)[:, shown],
            intervals=model.component_interval(queries, check_level(level))[:, shown],
            rows=rows[:, shown],
            names=[model.component_names_[j] for j in shown],
            level=level,
            levels={k: schema.levels[j] for k, j in enumerate(shown) if j in schema.levels},
        )
        return display.plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        self.axes_ = style.panels(ax, len(self.names))
        self.figure_ = self.axes_[0].figure
        rug = self.rows[:: max(len(self.rows) // 1000, 1)]
        label = f"{style.percent(self.level)} confidence"
        for j, axes in enumerate(self.axes_):
            if j and ax is None:  # one scale, so that the components' sizes compare
                axes.sharey(self.axes_[0])
            if j in self.levels:
                codes, first = np.unique(self.grid[:, j], return_index=True)
                axes.vlines(codes, *self.intervals[first, j].T, color=style.MAIN, label=label)
                axes.plot(codes, self.components[first, j], "o", color=style.MAIN)
                axes.set_xticks(codes, [str(self.levels[j][int(code)]) for code in codes])
                style.finish(axes, self.names[j], "component", legend=j == 0)
                continue
            style.band(axes, self.grid[:, j], self.intervals[:, j], label)
            axes.plot(self.grid[:, j], self.components[:, j], color=style.MAIN, label="component")
            axes.axhline(0, color=style.MUTED, linewidth=0.5)
            bottom = axes.get_xaxis_transform()
            axes.vlines(rug[:, j], 0, 0.03, transform=bottom, color=style.MUTED, linewidth=0.4)
            style.finish(axes, self.names[j], "component", legend=j == 0)
        return self
