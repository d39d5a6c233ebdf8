"""Impulse responses."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._impulse import linear_response, responses_and_bands, series_names
from .._typing import Data, Floats
from .._validation import check_offers, listed
from . import _style as style


@sharing(DISPLAY)
class ImpulseResponseDisplay:
    """Responses after each history or regime, beside a linear model's.

    One series gets a panel for each history or regime, with a shock of either sign. Several get
    a grid, with a column for each impulse, a row for each response, and a curve for each regime.

    Create it with `from_estimator`. See the guide to :doc:`impulse responses
    </impulse-responses>`.

    Attributes
    ----------
    responses : ndarray of shape (n_histories, 2, horizon)
        To the positive shock, then the negative one. For several series it is
        (n_histories, n_impulses, horizon, n_series).
    intervals : ndarray or None
        Likewise, with a last axis of two bounds.
    linear : ndarray of shape (horizon,) or (n_impulses, horizon, n_series)
        The linear model's response to the positive shock.
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        histories: Floats,
        responses: Floats,
        intervals: Floats | None,
        linear: Floats,
        shock: float,
        level: float | None,
        regimes: list[str] | None = None,
        series: list[str] | None = None,
        impulses: list[str] | None = None,
    ) -> None:
        self.histories = histories
        self.responses = responses
        self.intervals = intervals
        self.linear = linear
        self.shock = shock
        self.level = level
        self.regimes = regimes
        self.series = series
        self.impulses = impulses

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Data,
        *,
        shock: float = 1.0,
        impulse: Any = None,
        level: float | None = 0.95,
        cumulative: bool = False,
        exog: Data = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted `GIREstimator`, perhaps inside a search.

        Parameters
        ----------
        estimator : fitted estimator
            Its ``interval`` and ``n_jobs`` govern the bands.
        X : array-like of shape (n_histories, n_features), or dict of them
            Histories; or the histories of each named regime, whose responses are averaged.
        shock : float, default=1.0
            Its size, in the estimator's ``shock_units``.
        impulse : label, position or list of them, default=None
            The series or exogenous columns that are shocked, as a grid. By default, every series.
        level : float or None, default=0.95
            Level of the bands; None draws none.
        cumulative : bool, default=False
            Sum over the steps, to turn a growth rate's response into a level's.
        ax : sequence of Axes, default=None
            One for each panel.
        """
        wrapped = Wrapped.of(estimator)
        model = wrapped.inner
        check_offers(model, "impulse_response", "Pass a GIREstimator.")
        is_named = isinstance(X, Mapping)
        series = series_names(model)
        tables = [wrapped.inputs(rows) for rows in (X.values() if is_named else [X])]
        impulses = series if impulse is None else listed(impulse)
        is_grid = len(series) > 1 or impulse is not None
        shock = shock if is_grid else abs(shock)
        cases = [(shock, name) for name in impulses] if is_grid else [(shock, 0), (-shock, 0)]

        responses, intervals = responses_and_bands(
            model,
            [(rows, size, impulse) for size, impulse in cases for rows in tables],
            level,
            cumulative=cumulative,
            exog=exog,
            is_averaged=is_named,
        )

        def arranged(found: list[Floats]) -> Floats:
            """By regime or history, and then by case."""
            table = np.reshape(found, (len(cases), len(tables), *found[0].shape))
            table = (table if is_named else table[:, 0, :, 0]).swapaxes(0, 1)
            return np.expand_dims(table, 3) if is_grid and len(series) == 1 else table

        linear = shock * np.array([linear_response(model, name, cumulative) for name in impulses])
        arrays = [np.asarray(rows, float) for rows in tables]
        display = cls(
            histories=np.array([rows.mean(axis=0) for rows in arrays]) if is_named else arrays[0],
            responses=arranged(responses),
            intervals=None if intervals is None else arranged(intervals),
            linear=linear if is_grid else linear[0, :, 0],
            shock=shock,
            level=level,
            regimes=list(map(str, X)) if is_named else None,
            series=list(map(_title, series)),
            impulses=list(map(_title, impulses)),
        )
        return display.plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        names = self.regimes or [
            f"after {', '.join(f'{value:.2g}' for value in row)} (latest first)"
            for row in self.histories
        ]
        (self._plot_one if self.linear.ndim == 1 else self._plot_grid)(ax, names)
        self.figure_ = self.axes_[0].figure
        for axes in self.axes_:
            axes.locator_params(axis="x", integer=True)
        return self

    def _plot_one(self, ax: Any, names: list[str]) -> None:
        self.axes_ = style.panels(ax, len(names))
        steps = np.arange(1, len(self.linear) + 1)
        for i, axes in enumerate(self.axes_):
            for k, sign in enumerate([1, -1]):
                self._curve(axes, (i, k), f"shock {sign * self.shock:+g}", style.color(k))
            linear = np.outer(self.linear, [1, -1])
            axes.plot(steps, linear, "--", color=style.MUTED, linewidth=1)[0].set_label("linear AR")
            axes.set_title(names[i], fontsize="medium")
            style.finish(axes, "step", "response", legend=i == 0)
            if i and ax is None:
                axes.sharey(self.axes_[0])
        self.axes_[0].autoscale_view()

    def _plot_grid(self, ax: Any, names: list[str]) -> None:
        count, _, n_series = self.linear.shape
        steps = np.arange(1, self.linear.shape[1] + 1)
        series = self.series or [f"series {k}" for k in range(n_series)]
        impulses = self.impulses or series
        self.axes_ = style.panels(
            ax, count * n_series, columns=count, size=(max(3.2, 7 / count), max(2.4, 4 / n_series))
        )
        for place, axes in enumerate(self.axes_):
            row, column = divmod(place, count)
            axes.axhline(0, color="0.8", linewidth=0.8)
            for i, name in enumerate(names):
                self._curve(axes, (i, column, slice(None), row), name, style.color(i))
            linear = self.linear[column, :, row]
            axes.plot(steps, linear, "--", color=style.MUTED, linewidth=1, label="linear VAR")
            if not row:
                axes.set_title(f"shock to {impulses[column]}", fontsize="medium")
            style.finish(
                axes, "step" * (row == n_series - 1), series[row] * (not column), legend=False
            )
            if column and ax is None:
                axes.sharey(self.axes_[place - column])
                axes.autoscale_view()
        style.figure_legend(self.axes_[0], is_own_figure=ax is None)

    def _curve(self, axes: Any, index: tuple[Any, ...], label: str, color: str) -> None:
        steps = np.arange(1, len(self.responses[index]) + 1)
        if self.intervals is not None and self.level is not None:
            style.band(axes, steps, self.intervals[index], None, color, alpha=0.2)
            label += f", {style.percent(self.level)} band"
        axes.plot(steps, self.responses[index], color=color, label=label)


def _title(name: Any) -> str:
    return name if isinstance(name, str) else f"series {name}"
