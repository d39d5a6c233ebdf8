"""Is a forecaster any good? Its residuals, and its backtest."""

from typing import Any, Self

import numpy as np
from scipy import special

from .._backtest import Backtest
from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._forecasting import origin_of
from .._smoothing import midpoints
from .._typing import Floats
from .._validation import check_offers
from . import _style as style


@sharing(DISPLAY)
class ResidualDisplay:
    """Standardised residuals through time, their autocorrelation, and their normal quantiles.

    Create it with `from_estimator`. See the guide to :doc:`forecasting </forecasting>`.

    Attributes
    ----------
    standardized : ndarray of shape (n_steps,)
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, *, times: Any, standardized: Floats) -> None:
        self.times = times
        self.standardized = standardized

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot the residuals of a fitted `Forecaster`, in three panels.

        Parameters
        ----------
        estimator : Forecaster
            A fitted one, or a search that holds one.
        """
        model = Wrapped.of(estimator).inner
        check_offers(model, "forecast_variance", "Pass a Forecaster.")
        ratios = np.asarray(model.residuals_) / np.asarray(model.conditional_std_)
        reader = origin_of(model).reader
        times, values = reader.chart_times(2**40, 1)
        standardized = np.full(len(values), np.nan)
        standardized[reader.history().rows] = ratios
        standardized[: min(max(model.lags_, default=1), len(values) // 4)] = np.nan  # little past
        return cls(times=times[:-1], standardized=standardized).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        self.axes_ = through_time, by_lag, by_quantile = style.panels(ax, 3, size=(4.0, 3.4))
        self.figure_ = through_time.figure
        z = self.standardized
        seen = np.sort(z[~np.isnan(z)])
        through_time.plot(self.times, z, color=style.MAIN, linewidth=0.6)
        style.finish(
            through_time,
            style.time_axis(through_time, self.times),
            "standardised residual",
            legend=False,
        )

        lags = np.arange(1, min(24, len(seen) // 3) + 1)
        by_lag.axhspan(
            *np.array([-1.96, 1.96]) / len(seen) ** 0.5,
            color=style.MUTED,
            alpha=0.15,
            linewidth=0,
            label="95% if none",
        )
        for values, color, label, shift in [
            (z, style.MAIN, "residuals", -0.15),
            (z**2, style.SECOND, "squares", 0.15),
        ]:
            centred = np.nan_to_num(values - np.nanmean(values))
            correlations = [centred[k:] @ centred[:-k] / (centred @ centred + 1e-300) for k in lags]
            by_lag.vlines(lags + shift, 0, correlations, color=color, label=label)
        style.finish(by_lag, "lag", "autocorrelation")

        normal = special.ndtri(midpoints(len(seen)))
        by_quantile.axline((0, 0), slope=1, color=style.MUTED, linewidth=0.8)
        by_quantile.plot(normal, seen, ".", color=style.MAIN, markersize=3)
        style.finish(by_quantile, "normal quantile", "standardised residual", legend=False)
        return self


@sharing(DISPLAY)
class BacktestDisplay:
    """A backtest's forecasts beside what happened, and its error and coverage by step.

    Create it with `from_result`. See the guide to :doc:`backtests </many-series>`.

    Attributes
    ----------
    result : Backtest
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, *, result: Backtest, group: Any = None) -> None:
        self.result = result
        self.group = group

    @classmethod
    def from_result(cls, result: Backtest, *, group: Any = None, ax: Any = None) -> Self:
        """Plot what `backtest` returned, in three panels.

        Parameters
        ----------
        result : Backtest
            The result to plot.
        group : label, default=None
            For a panel, the series whose forecasts are drawn; by default the first. The
            errors and the coverage are those of the whole panel.
        """
        if group is not None and group not in (result.groups or ()):
            raise ValueError(f"group must be one of the panel's series; got {group!r}.")
        return cls(result=result, group=group).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        result = self.result
        scores = self.result.scores()
        self.axes_ = forecasts, errors, coverage = style.panels(ax, 3, size=(4.2, 3.6))
        self.figure_ = forecasts.figure
        shown: Any = slice(None)
        if result.groups is not None:
            shown = 0 if self.group is None else result.groups.index(self.group)
            forecasts.set_title(str(result.groups[shown]), fontsize="medium")
        for k, times in enumerate(result.times[shown]):
            labels = (
                [f"{style.percent(result.level)} interval", "forecast"] if k == 0 else [None] * 2
            )
            marker = "." * (len(times) == 1)
            style.band(
                forecasts,
                times,
                np.column_stack([result.lower[shown][k], result.upper[shown][k]]),
                labels[0],
            )
            forecasts.plot(
                times, result.forecast[shown][k], f"{marker}-", color=style.MAIN, label=labels[1]
            )
        times, places = np.unique(result.times[shown], return_index=True)
        actual = result.actual[shown].ravel()[places]
        form = "-" if len(times) > 1 else "."
        forecasts.plot(times, actual, form, color=style.MUTED, label="actual", zorder=1.5)
        style.finish(forecasts, style.time_axis(forecasts, result.times), result.target or "value")

        steps = self.result.gap + np.arange(1, len(scores.mase) + 1)
        errors.plot(steps, scores.mase, ".-", color=style.MAIN, label="forecast")
        errors.plot(steps, scores.naive_mase, ".--", color=style.MUTED, label="naive")
        if not np.array_equal(result.naive, result.seasonal_naive, equal_nan=True):
            errors.plot(
                steps, scores.seasonal_naive_mase, ".--", color=style.SECOND, label="seasonal naive"
            )
        errors.set_ylim(bottom=0)
        coverage.plot(steps, 100 * scores.coverage, ".-", color=style.MAIN, label="covered")
        coverage.axhline(100 * result.level, color=style.MUTED, linestyle="--", label="claimed")
        coverage.set_ylim(0, 103)
        for axes, label in [(errors, "MASE"), (coverage, "coverage (%)")]:
            axes.locator_params(axis="x", integer=True)
            style.finish(axes, "step", label)
        return self
