"""Variance decompositions."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._impulse import series_names
from .._typing import Data, Floats
from .._validation import check_offers
from . import _style as style


@sharing(DISPLAY)
class VarianceDecompositionDisplay:
    """The share of each series' forecast error that is due to each shock, step by step.

    There is a row of panels for each regime, and a column for each series.

    Create it with `from_estimator`. See the guide to :doc:`impulse responses
    </impulse-responses>`.

    Parameters
    ----------
    shares : ndarray of shape (n_regimes, horizon, n_series, n_series)
        For each regime, the result of `GIREstimator.variance_decomposition`.
    series : list of str
        The names of the series.
    regimes : list of str, default=None
        The names of the regimes.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self, *, shares: Floats, series: list[str], regimes: list[str] | None = None
    ) -> None:
        self.shares = shares
        self.series = series
        self.regimes = regimes

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Data, *, cumulative: bool = False, exog: Data = None, ax: Any = None
    ) -> Self:
        """Plot the decomposition of a fitted `GIREstimator`.

        Parameters
        ----------
        estimator : fitted estimator
            A `GIREstimator`, or a search that holds one.
        X : array-like of shape (n_histories, n_features), or dict of them
            The histories to average over; or those of each named regime.
        cumulative : bool, default=False
            Decompose the error of each series' sum over the steps.
        ax : sequence of Axes, default=None
            One for each panel, row by row.
        """
        wrapped = Wrapped.of(estimator)
        model = wrapped.inner
        check_offers(model, "variance_decomposition", "Pass a GIREstimator.")
        is_named = isinstance(X, Mapping)
        shares = [
            model.variance_decomposition(wrapped.inputs(rows), cumulative=cumulative, exog=exog)
            for rows in (X.values() if is_named else [X])
        ]
        series = [k if isinstance(k, str) else f"series {k}" for k in series_names(model)]
        regimes = list(map(str, X)) if is_named else None
        return cls(shares=np.array(shares), series=series, regimes=regimes).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the stored shares.

        Parameters
        ----------
        ax : sequence of Axes, default=None
            One for each panel, row by row. By default a new figure is made.
        """
        n_regimes, horizon, count, _ = self.shares.shape
        self.axes_ = style.panels(ax, n_regimes * count, columns=count, size=(3.2, 2.6))
        self.figure_ = self.axes_[0].figure
        steps = np.arange(1, horizon + 1)
        for place, axes in enumerate(self.axes_):
            row, column = divmod(place, count)
            shares = self.shares[row, :, column]
            below = shares.cumsum(axis=1) - shares
            for k, name in enumerate(self.series):
                label = f"shock to {name}"
                axes.bar(steps, shares[:, k], bottom=below[:, k], color=style.color(k), label=label)
            axes.set(ylim=(0, 1))
            axes.locator_params(axis="x", integer=True)
            axes.set_title(self.series[column] * (row == 0), fontsize="medium")
            ylabel = f"share: {self.regimes[row]}" if self.regimes else "share of the variance"
            style.finish(
                axes, "step" * (row == n_regimes - 1), ylabel * (column == 0), legend=False
            )
        style.figure_legend(self.axes_[0], is_own_figure=ax is None)
        return self
