"""What each exogenous column does to a forecast."""

from typing import Any, Self

from .._docstrings import DISPLAY, sharing
from .._forecasting import Forecaster, origin_of
from .._typing import Floats
from . import _style as style

_N_POINTS = 15


@sharing(DISPLAY)
class EffectDisplay:
    """A `Forecaster`'s forecast against each exogenous column, as the effect is now.

    Each curve is the mean forecast over the next day or week, with that column held at one value,
    and the others as they were in the last. Events are not drawn; ``summary()`` lists them.

    Create it with `from_estimator`. See the guide to :doc:`forecasting </forecasting>`.

    Attributes
    ----------
    curves : dict
        For each column, an array of shape (2, n_points): its values, and the forecasts.
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, *, curves: dict[str, Floats], name: str = "forecast") -> None:
        self.curves = curves
        self.name = name

    @classmethod
    def from_estimator(cls, estimator: Forecaster, *, ax: Any = None) -> Self:
        """Plot the effects at the end of the series.

        Parameters
        ----------
        estimator : Forecaster
            Fitted with exogenous columns, and with no ``estimator`` or ``lags`` of your own.
        """
        if not isinstance(estimator, Forecaster):
            raise ValueError("estimator must be a Forecaster; a panel's are in forecasters_.")
        origin = origin_of(estimator)
        if not (curves := origin.column_effects(_N_POINTS)):
            raise ValueError(
                "This forecaster has no effects to draw. Fit it with an exogenous column that is "
                "no flag, and with no estimator, lags or strategy."
            )
        target = origin.reader.target_name
        return cls(curves=curves, name="forecast" + f" of {target}" * (target is not None)).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        self.axes_ = style.panels(ax, len(self.curves))
        self.figure_ = self.axes_[0].figure
        for axes, (label, curve) in zip(self.axes_, self.curves.items(), strict=True):
            axes.plot(*curve, ".-", color=style.MAIN)
            style.finish(axes, label, self.name, legend=False)
            if ax is None and axes is not self.axes_[0]:  # so that the effects can be compared
                axes.sharey(self.axes_[0])
        self.axes_[0].autoscale()
        return self
