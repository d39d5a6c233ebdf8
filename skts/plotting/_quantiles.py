"""Quantiles of a new value: their curves, and whether their intervals cover what they claim."""

from typing import Any, Self

import numpy as np
from scipy import stats

from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._typing import Data, Floats
from .._validation import check_quantiles, check_vector
from . import _style as style
from ._columns import along_one_column

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


@sharing(DISPLAY)
class QuantileDisplay:
    """Quantile curves along one column, over the data.

    Create it with `from_estimator`. See the guide to :doc:`curves and bands </intervals>`.

    Attributes
    ----------
    grid : ndarray of shape (n_points,)
    quantiles : ndarray of shape (n_quantiles,)
    curves : ndarray of shape (n_points, n_quantiles)
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        grid: Floats,
        quantiles: Floats,
        curves: Floats,
        x: Floats,
        y: Floats | None,
        xlabel: str,
        ylabel: str,
    ) -> None:
        self.grid = grid
        self.quantiles = quantiles
        self.curves = curves
        self.x = x
        self.y = y
        self.xlabel = xlabel
        self.ylabel = ylabel

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        y: Data = None,
        *,
        quantiles: Data = (0.05, 0.25, 0.5, 0.75, 0.95),
        feature: int | str | None = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted estimator, with the other columns at their medians or commonest levels.

        Parameters
        ----------
        estimator : fitted estimator
            One with ``predict_quantiles``, perhaps inside a pipeline or a search.
        X : array-like of shape (n_samples, n_features)
            Rows, which set the range.
        y : array-like of shape (n_samples,), default=None
            Responses to draw as points.
        quantiles : array-like of shape (n_quantiles,), default=(0.05, 0.25, 0.5, 0.75, 0.95)
            Probabilities between 0 and 1.
        ax : Axes, default=None
            Where to draw.
        """
        model = Wrapped.of(estimator)
        probabilities = np.sort(check_quantiles("quantiles", quantiles))
        schema, names, rows, place, table = along_one_column(estimator, X, feature)
        curves = model.quantiles(schema.table(table).source, probabilities)
        if len(curves) != len(table):
            raise ValueError(
                "QuantileDisplay draws one response. Fit the estimator to one column of y."
            )
        display = cls(
            grid=table[:, place],
            quantiles=probabilities,
            curves=curves,
            x=rows[:, place],
            y=None if y is None else model.observed(X, check_vector("y", y, len(rows))),
            xlabel=str(names[place]),
            ylabel=str(getattr(y, "name", None) or "y"),
        )
        return display.plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        self.axes_ = style.panels(ax, 1, size=(6.0, 4.2))
        axes = self.axes_[0]
        self.figure_ = axes.figure
        if self.y is not None:
            style.scatter(axes, self.x, self.y, None)
        for k, (probability, curve) in enumerate(zip(self.quantiles, self.curves.T, strict=True)):
            axes.plot(self.grid, curve, color=style.color(k), label=style.percent(probability))
        style.finish(axes, self.xlabel, self.ylabel)
        return self


@sharing(DISPLAY)
class CalibrationDisplay:
    """The coverage that intervals claim, against the share of new values that they hold.

    Create it with `from_estimator`. See the guide to :doc:`feature tables </tables>`.

    Attributes
    ----------
    levels, coverage : ndarray of shape (n_levels,)
        Claimed and observed.
    widths : ndarray of shape (n_levels,)
        The intervals' mean widths.
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, *, levels: Floats, coverage: Floats, widths: Floats, n_values: int) -> None:
        self.levels = levels
        self.coverage = coverage
        self.widths = widths
        self.n_values = n_values

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Data, y: Data, *, levels: Data = _LEVELS, ax: Any = None
    ) -> Self:
        """Plot a fitted estimator's coverage on rows that it has not seen.

        Parameters
        ----------
        estimator : fitted estimator
            One with ``predict_quantiles``, perhaps inside a pipeline or a search.
        X : array-like of shape (n_samples, n_features)
            Rows later than those that were fitted. On its own rows any fit looks too good.
        y : array-like of shape (n_samples,)
            Their responses.
        levels : array-like of shape (n_levels,), default=0.1 to 0.99
            The coverages to claim.
        ax : Axes, default=None
            Where to draw.
        """
        model = Wrapped.of(estimator)
        claimed = np.sort(check_quantiles("levels", levels))
        lower, upper = np.hsplit(model.quantiles(X, np.append(1 - claimed, 1 + claimed) / 2), 2)
        observed = check_vector("y", model.observed(X, y), len(lower))[:, None]
        coverage = np.mean((lower <= observed) & (observed <= upper), axis=0)
        widths = np.mean(upper - lower, axis=0)
        return cls(levels=claimed, coverage=coverage, widths=widths, n_values=len(lower)).plot(
            ax=ax
        )

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        self.axes_ = style.panels(ax, 1, size=(4.2, 4.4))
        axes = self.axes_[0]
        self.figure_ = axes.figure
        claimed = np.linspace(0, 1, 101)
        by_chance = stats.binom.ppf([0.025, 0.975], self.n_values, claimed[:, None]) / self.n_values
        style.band(axes, 100 * claimed, 100 * by_chance, "95% range, if independent", style.MUTED)
        axes.plot([0, 100], [0, 100], color=style.MUTED, linewidth=0.8)
        axes.plot(100 * self.levels, 100 * self.coverage, ".-", color=style.MAIN, label="observed")
        style.finish(axes, "claimed coverage (%)", "observed coverage (%)")
        return self
