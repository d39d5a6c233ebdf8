"""A fitted mean and volatility along one column."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._additive import AdditiveIVRegressor
from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._local import LocalLinearRegressor
from .._typing import Data, Floats, Mask
from .._validation import check_level, check_vector
from . import _style as style
from ._columns import along_one_column


class _Curve(NamedTuple):
    values: Floats
    bands: dict[str, Floats]
    points: Floats | None


class _Level(NamedTuple):
    mean: _Curve
    volatility: _Curve | None
    rows: Mask


@sharing(DISPLAY)
class SmoothDisplay:
    """The fitted mean, and the volatility if there is one, with their bands.

    Create it with `from_estimator`. See the guide to :doc:`curves and bands </intervals>`.

    Attributes
    ----------
    grid : ndarray of shape (n_points,)
        Where the curves were evaluated.
    mean, volatility : named tuple or None
        Each curve's ``values``, its ``bands`` by label, and the ``points`` around it.
    by_level : dict
        For each level, if a column is categorical, its ``mean`` and ``volatility``.
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        grid: Floats,
        x: Floats,
        mean: _Curve,
        volatility: _Curve | None,
        xlabel: str,
        ylabel: str,
        by_level: dict[str, _Level] | None = None,
    ) -> None:
        self.grid = grid
        self.x = x
        self.mean = mean
        self.volatility = volatility
        self.xlabel = xlabel
        self.ylabel = ylabel
        self.by_level = by_level or {}

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data = None,
        *,
        feature: int | str | None = None,
        level: float = 0.95,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted estimator along one column, with the others at their medians.

        The first categorical column gets a curve for each level; any other is at its commonest.

        Parameters
        ----------
        estimator : fitted estimator
            A regressor, a `ResidualVarianceEstimator` or a `LocalBootstrap`,
            perhaps inside a pipeline or a search.
        X : array-like of shape (n_samples, n_features)
            Rows, which set the range.
        y : array-like of shape (n_samples,), default=None
            Responses to draw as points.
        ax : Axes or sequence of Axes, default=None
            One for each panel.
        """
        schema, names, values, place, table = along_one_column(estimator, X, feature)
        grid = table[:, place]
        x = values[:, place]
        level = check_level(level)
        observed = None if y is None else check_vector("y", y, len(x))
        mean, volatility = _curves(estimator, schema.table(table).source, X, observed, level)
        by_level = {}
        for j, levels in list(schema.levels.items())[:1]:
            for code, name in enumerate(levels):
                table[:, j] = code
                pair = _curves(estimator, schema.table(table).source, X, observed, level)
                by_level[f"{names[j]} = {name}"] = _Level(*pair, values[:, j] == code)
        display = cls(
            grid=grid,
            x=x,
            mean=mean,
            volatility=volatility,
            xlabel=str(names[place]),
            ylabel=str(getattr(y, "name", None) or "y"),
            by_level=by_level,
        )
        return display.plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        panels = [
            (self.mean, "mean", "observed", self.ylabel),
            (self.volatility, "volatility", "|residual|", f"standard deviation of {self.ylabel}"),
        ]
        drawn = [panel for panel in panels if panel[0] is not None]
        self.axes_ = style.panels(ax, len(drawn))
        self.figure_ = self.axes_[0].figure
        for k, (axes, (curve, name, points, ylabel)) in enumerate(
            zip(self.axes_, drawn, strict=True)
        ):
            assert curve is not None
            if self.by_level:
                self._draw_levels(axes, k)
            else:
                self._draw(axes, curve, name, points)
            if curve is self.volatility:
                axes.set_ylim(bottom=0)
            style.finish(axes, self.xlabel, ylabel)
        return self

    def _draw(self, axes: Any, curve: _Curve, name: str, points: str) -> None:
        for k, (label, bounds) in enumerate(
            curve.bands.items(), start=max(3 - len(curve.bands), 1)
        ):
            style.band(axes, self.grid, bounds, label, alpha=0.13 * k)
        if curve.points is not None:
            style.scatter(axes, self.x, curve.points, points)
        axes.plot(self.grid, curve.values, color=style.MAIN, label=name)

    def _draw_levels(self, axes: Any, panel: int) -> None:
        """Each level's curve and its narrowest band."""
        for k, (label, part) in enumerate(self.by_level.items()):
            curve = part.volatility if panel else part.mean
            color = style.color(k)
            assert curve is not None
            for bounds in list(curve.bands.values())[-1:]:
                style.band(axes, self.grid, bounds, None, color, alpha=0.15)
            if curve.points is not None:
                style.scatter(axes, self.x[part.rows], curve.points[part.rows], None, color)
            axes.plot(self.grid, curve.values, color=color, label=label)


def _curves(
    estimator: Any, queries: Data, rows: Data, y: Floats | None, level: float
) -> tuple[_Curve, _Curve | None]:
    """The mean at the queries and, for a variance estimator, the volatility."""
    model = Wrapped.of(estimator)
    inner = model.inner
    inputs = model.inputs(queries)
    values = np.squeeze(estimator.predict(queries))
    if values.ndim != 1:
        raise ValueError("SmoothDisplay draws one response. Fit the estimator to one column of y.")
    if y is not None and (model.role == "variance" or not model.predicts_y):
        y = model.responses(y)
    bands = _confidence_bands(model, queries, level)
    outer = {}
    # A regressor's interval for a new value is drawn by `QuantileDisplay`.
    if hasattr(inner, "predict_interval") and not isinstance(
        inner, LocalLinearRegressor | AdditiveIVRegressor
    ):
        bounds = inner.predict_interval(inputs, level).reshape(-1, 2)
        outer[f"{style.percent(level)} prediction"] = np.sort(model.outputs(bounds))
    if model.role != "variance" or not model.is_native:
        return _Curve(values, outer | bands, y), None
    if not np.allclose(values, inner.predict(inputs), rtol=1e-6, atol=0):
        raise ValueError(
            "A TransformedTargetRegressor maps a variance back as if it were a mean. "
            "Transform y yourself, and draw the variance estimator on that."
        )
    mean_bands = outer | _confidence_bands(Wrapped.of(inner.mean_estimator_), inputs, level)
    errors = None if y is None else np.abs(y - inner.predict_mean(model.inputs(rows)))
    roots = {name: np.sqrt(bounds) for name, bounds in bands.items()}
    return _Curve(inner.predict_mean(inputs), mean_bands, y), _Curve(np.sqrt(values), roots, errors)


def _confidence_bands(model: Wrapped, queries: Data, level: float) -> dict[str, Floats]:
    """Whichever the model offers, the widest first."""
    source = model.with_intervals()
    label = style.percent(level)
    # A variance estimator has intervals only if its second stage has.
    last = getattr(getattr(source, "inner", None), "variance_estimator_", None)
    if source is None or (last is not None and Wrapped.of(last).with_intervals() is None):
        return {}
    bands = {}
    if source.inner is not model.inner:  # a bootstrap around it
        bands[f"{label} simultaneous"] = source.confidence_interval(queries, level, True)
    bands[f"{label} confidence"] = source.confidence_interval(queries, level).reshape(-1, 2)
    return bands
