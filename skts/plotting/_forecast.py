"""A fan chart of a forecast, and the parts that it is made of."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._forecasting import decompose, origin_of
from .._typing import Data, Floats, Mask
from .._validation import check_offers
from . import _style as style


@sharing(DISPLAY)
class ForecastDisplay:
    """A fan chart: the recent past, the forecast, and nested prediction intervals.

    Create it with `from_estimator`. See the guide to :doc:`forecasting </forecasting>`.

    Attributes
    ----------
    history, forecast : ndarray
    intervals : dict from level to ndarray of shape (steps, 2)
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        times: Any,
        history: Floats,
        forecast: Floats,
        intervals: dict[float, Floats],
        name: str,
    ) -> None:
        self.times = times
        self.history = history
        self.forecast = forecast
        self.intervals = intervals
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        steps: int = 12,
        *,
        levels: Sequence[float] = (0.5, 0.8, 0.95),
        exog: Data = None,
        ax: Any = None,
    ) -> Self:
        """Plot a fitted `Forecaster`, perhaps inside a search.

        Parameters
        ----------
        estimator : fitted estimator
            The chart starts from its latest observation.
        steps : int, default=12
            How far ahead.
        levels : sequence of float, default=(0.5, 0.8, 0.95)
            Levels of the intervals.
        exog : array-like of shape (steps, n_exog), default=None
            Future values of the exogenous columns.
        ax : Axes, default=None
            Where to draw.
        """
        model = Wrapped.of(estimator).inner
        check_offers(model, "forecast_variance", "Pass a Forecaster.")
        forecast = _numbers(model.forecast(steps, exog=exog), 1)[:, 0]
        intervals = {p: _numbers(model.forecast_interval(steps, p, exog=exog), 2) for p in levels}
        reader = origin_of(model).reader
        times, history = reader.chart_times(max(4 * steps, 40), steps)
        name = str(reader.target_name or "value")
        chart = cls(times=times, history=history, forecast=forecast, intervals=intervals, name=name)
        return chart.plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        self.axes_ = style.panels(ax, 1, size=(7.6, 3.4))
        axes = self.axes_[0]
        count = len(self.history)
        self.figure_ = axes.figure
        # The fan opens from the last value.
        times = self.times[count - 1 :]
        last = self.history[-1]
        for k, level in enumerate(sorted(self.intervals, reverse=True)):
            label = f"{style.percent(level)} interval"
            alpha = min(0.14 + 0.1 * k, 0.6)
            style.band(
                axes, times, np.vstack([[last, last], self.intervals[level]]), label, alpha=alpha
            )
        axes.plot(self.times[:count], self.history, color=style.MUTED, label="observed")
        axes.plot(times, np.append(last, self.forecast), color=style.MAIN, label="forecast")
        style.finish(axes, style.time_axis(axes, self.times), self.name)
        return self


@sharing(DISPLAY)
class DecompositionDisplay:
    """A series as trend, seasons, effects and remainder, on the scale that a `Forecaster` chose.

    Create it with `from_estimator`. See the guide to :doc:`forecasting </forecasting>`.

    Attributes
    ----------
    trend, remainder : ndarray of shape (n_steps,)
    seasons : dict from a label to ndarray of shape (n_steps,)
    set_aside : ndarray of bool, of shape (n_steps,)
        The steps that the forecaster set aside. They are shaded, and have no remainder.
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        times: Any,
        trend: Floats,
        seasons: dict[str, Floats],
        remainder: Floats,
        name: str,
        set_aside: Mask | None = None,
    ) -> None:
        self.times = times
        self.trend = trend
        self.seasons = seasons
        self.remainder = remainder
        self.set_aside = np.zeros(len(trend), bool) if set_aside is None else set_aside
        self.name = name

    @classmethod
    def from_estimator(cls, estimator: Any, *, last: int | None = None, ax: Any = None) -> Self:
        """Plot a fitted `Forecaster`, with a panel for each part.

        Parameters
        ----------
        estimator : Forecaster
            A fitted one, or a search that holds one.
        last : int, default=None
            Draw only so many of the latest steps; by default all.
        """
        model = Wrapped.of(estimator).inner
        check_offers(model, "forecast_variance", "Pass a Forecaster.")
        origin = origin_of(model)
        scale, trend, seasons, remainder, set_aside = decompose(
            origin.model, origin.reader, origin.verdict
        )
        shown = slice(-min(last or len(trend), len(trend)), None)
        times = origin.reader.chart_times(len(trend[shown]), 1)[0]
        name = origin.reader.target_name
        display = cls(
            times=times[:-1],
            trend=trend[shown],
            seasons={label: values[shown] for label, values in seasons.items()},
            remainder=remainder[shown],
            set_aside=set_aside[shown],
            name=f"{name or 'value'} ({scale})",
        )
        return display.plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        parts = {**self.seasons, "remainder": self.remainder}
        self.axes_ = style.panels(ax, 1 + len(parts), columns=1, size=(8.4, 1.9))
        top, *rest = self.axes_
        self.figure_ = top.figure
        top.plot(self.times, self.trend + sum(parts.values()), color=style.MUTED, linewidth=0.8)
        top.plot(self.times, self.trend, color=style.MAIN)
        top.set_title(
            self.name + "; shaded: set aside" * bool(self.set_aside.any()), fontsize="medium"
        )
        # An edge keeps a single step visible.
        shading = {"color": style.SECOND, "alpha": 0.2, "transform": top.get_xaxis_transform()}
        if self.set_aside.any():
            top.fill_between(self.times, 0, 1, where=self.set_aside, linewidth=1, **shading)
        for axes, values in zip(rest, parts.values(), strict=True):
            axes.plot(self.times, values, color=style.MAIN, linewidth=0.8)
            if axes is not rest[0] and ax is None:
                axes.sharey(rest[0])
        for axes, label in zip(self.axes_, ["series and trend", *parts], strict=True):
            xlabel = style.time_axis(axes, self.times)
            style.finish(axes, xlabel * (axes is rest[-1]), label, legend=False)
        return self


def _numbers(result: Data, count: int) -> Floats:
    """The last columns of a result, whose first may be dates."""
    if hasattr(result, "select"):
        names = getattr(result, "column_names", result.columns)[-count:]
        return np.column_stack([result[name] for name in names])
    return np.asarray(result).reshape(-1, count)
