"""The interactions of an additive model."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.ndimage import maximum_filter

from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._smoothing import midpoints
from .._smoothing.axes import Axis
from .._typing import Data, Floats, Mask
from .._validation import check_interactions, check_offers
from . import _style as style
from ._columns import rows_of, schema_for

_GRID_SIZE = 48
_MOST_TERMS = 6
_MOST_CURVES = 7
_MOST_SLICES = 3
_EMPTY = "#d9d9d9"


class _Column(NamedTuple):
    place: int
    name: str
    grid: Floats
    labels: list[str] | None  # of the grid, if the column has levels or only a few values


class _Panel(NamedTuple):
    term: int  # which of the model's
    title: str
    across: _Column
    other: _Column
    values: Floats  # (across, other)
    has_data: Mask


@sharing(DISPLAY)
class InteractionDisplay:
    """A panel for each pair of columns, and a few for each triple. Grey marks a lack of data.

    Two numeric columns make a heat map. A category, or a column of a few values, gets a curve for
    each level. A triple is sliced along its column with the fewest values.

    Create it with `from_estimator`. See the guide to :doc:`feature tables </tables>`.

    Attributes
    ----------
    panels : list of named tuples
        Each one's ``title``, its ``values`` on a grid, and where that ``has_data``.
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, *, panels: list[_Panel], label: str = "interaction") -> None:
        self.panels = panels
        self.label = label

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        *,
        interactions: Any = None,
        main_effects: bool = False,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted `AdditiveIVRegressor`, perhaps inside a pipeline or a search.

        Parameters
        ----------
        estimator : fitted estimator
            In a pipeline, the panels show the transformed columns.
        X : array-like of shape (n_samples, n_features)
            Rows, which set the ranges and show where there are data.
        interactions : list of tuples, default=None
            Some of the model's ``interactions_``; by default its first six.
        main_effects : bool, default=False
            Add the columns' components, and any pairs within a triple, to show their whole effect.
        ax : sequence of Axes, default=None
            One for each panel.
        """
        wrapped = Wrapped.of(estimator)
        model = wrapped.inner
        X = wrapped.inputs(X)
        check_offers(model, "predict_interactions", "Pass an AdditiveIVRegressor.")
        if not model.interactions_:
            raise ValueError(
                "The model has no interactions to draw. See its interactions argument."
            )
        drawing = _Drawing(model, X, main_effects)
        fitted = [set(term) for term in drawing.terms]
        wanted = fitted[:_MOST_TERMS]
        if interactions is not None:
            wanted = [
                set(term) for term in check_interactions(interactions, model.component_names_)
            ]
        if not wanted or any(term not in fitted for term in wanted):
            raise ValueError(
                f"interactions must be some of {model.interactions_}; got {interactions!r}."
            )
        panels = [panel for term in wanted for panel in drawing.panels(fitted.index(term))]
        return cls(panels=panels, label="joint effect" if main_effects else "interaction").plot(
            ax=ax
        )

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        self.axes_ = style.panels(ax, len(self.panels), size=(4.6, 3.8))
        self.figure_ = self.axes_[0].figure
        for axes, panel in zip(self.axes_, self.panels, strict=True):
            # The slices of a triple share one scale.
            shown = np.concatenate(
                [p.values[p.has_data] for p in self.panels if p.term == panel.term]
            )
            if panel.other.labels is None:
                self._heat_map(axes, panel, np.abs(shown).max() or 1.0)
            else:
                self._curves(axes, panel, shown)
            axes.set_title(panel.title, fontsize="medium")
        return self

    def _heat_map(self, axes: Any, panel: _Panel, reach: float) -> None:
        values = np.ma.array(panel.values, mask=~panel.has_data).T
        mesh = axes.pcolormesh(
            panel.across.grid, panel.other.grid, values, cmap="RdBu_r", vmin=-reach, vmax=reach
        )
        axes.set_facecolor(_EMPTY)
        axes.figure.colorbar(mesh, ax=axes, label=self.label)
        style.finish(axes, panel.across.name, panel.other.name, legend=False)

    def _curves(self, axes: Any, panel: _Panel, shown: Floats) -> None:
        across = panel.across
        marker = "" if across.labels is None else "o"
        x = across.grid if across.labels is None else np.arange(len(across.grid))
        for k, label in enumerate(panel.other.labels or ()):
            axes.plot(x, panel.values[:, k], color=_EMPTY, zorder=1)
            known = np.where(panel.has_data[:, k], panel.values[:, k], np.nan)
            axes.plot(
                x, known, marker=marker, color=style.color(k), label=f"{panel.other.name} = {label}"
            )
        if across.labels is not None:
            axes.set_xticks(x, across.labels)
        margin = 0.05 * np.ptp(shown) or 1.0
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
        style.finish(axes, across.name, self.label)


class _Drawing:
    """Evaluates a model's terms on grids."""

    def __init__(self, model: Any, X: Data, main_effects: bool) -> None:
        self.model = model
        self.main_effects = main_effects
        self.schema = schema_for(model, X)
        rows = rows_of(self.schema, X)
        self.rows = np.where(np.isnan(rows), np.nanmedian(rows, axis=0), rows)
        self.terms = check_interactions(model.interactions_, model.component_names_)

    def panels(self, term: int) -> list[_Panel]:
        columns = sorted(
            map(self._column, self.terms[term]), key=lambda c: (c.labels is not None, -len(c.grid))
        )
        title = " x ".join(column.name for column in columns[:2])
        if len(columns) == 2:
            return [self._panel(term, title, columns, np.ones(len(self.rows), bool), {})]
        sliced = columns[2]
        x = self.rows[:, sliced.place]
        if sliced.labels is None:  # the middle of each third
            values = np.unique(np.quantile(x, midpoints(_MOST_SLICES), method="nearest"))
            labels = [f"{value:.3g}" for value in values]
            groups = Axis(values).nearest(x)
            members = [groups == k for k in range(len(values))]
        else:
            values = sliced.grid
            labels = sliced.labels
            members = [x == value for value in values]
        return [
            self._panel(
                term, f"{title}, at {sliced.name} = {label}", columns, rows, {sliced.place: value}
            )
            for value, label, rows in zip(values, labels, members, strict=True)
        ]

    def _column(self, j: int) -> _Column:
        name = self.model.component_names_[j]
        values, counts = np.unique(self.rows[:, j], return_counts=True)
        if j in self.schema.levels:
            counts[values < 0] = 0  # a level that was not fitted
            codes = np.sort(
                values[np.argsort(-counts)[: min(_MOST_CURVES, np.count_nonzero(counts))]]
            )
            return _Column(
                j, name, codes, [str(self.schema.levels[j][int(code)]) for code in codes]
            )
        if len(values) <= _MOST_CURVES:
            return _Column(j, name, values, [f"{value:g}" for value in values])
        grid = (
            values if len(values) <= _GRID_SIZE else np.linspace(values[0], values[-1], _GRID_SIZE)
        )
        return _Column(j, name, grid, None)

    def _panel(
        self, term: int, title: str, columns: list[_Column], rows: Mask, fixed: dict[int, float]
    ) -> _Panel:
        across, other = columns[:2]
        shape = len(across.grid), len(other.grid)
        table = np.tile(self.rows[0], (*shape, 1))
        table[..., across.place] = across.grid[:, None]
        table[..., other.place] = other.grid
        table[..., list(fixed)] = list(fixed.values())
        queries = self.schema.table(table.reshape(-1, table.shape[2])).source
        interactions = self.model.predict_interactions(queries)
        values = interactions[:, term]
        if self.main_effects:
            term_columns = self.terms[term]
            is_contained = [set(part) <= set(term_columns) for part in self.terms]
            values = interactions[:, is_contained].sum(axis=1)
            values += self.model.predict_components(queries)[:, term_columns].sum(axis=1)

        for column in (across, other):
            if column.labels is not None:
                rows = rows & np.isin(self.rows[:, column.place], column.grid)
        has_data = np.zeros(shape, bool)
        has_data[tuple(Axis(c.grid).nearest(self.rows[rows, c.place]) for c in (across, other))] = (
            True
        )
        # A cell next to a row counts as having data, but not a level next to one.
        reach = [3 if column.labels is None else 1 for column in (across, other)]
        return _Panel(
            term, title, across, other, values.reshape(shape), maximum_filter(has_data, reach)
        )
