"""The criterion that a bandwidth rule minimised."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._composition import Wrapped
from .._docstrings import DISPLAY, sharing
from .._typing import Floats
from . import _style as style


@sharing(DISPLAY)
class BandwidthDisplay:
    """A bandwidth rule's criterion at each candidate, and the bandwidth used.

    With several columns, a candidate stands at the geometric mean of its bandwidths.

    Create it with `from_estimator`. See the guide to :doc:`bandwidths </bandwidths>`.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, *, candidates: Floats, criterion: Floats, bandwidth: Floats) -> None:
        self.candidates = candidates
        self.criterion = criterion
        self.bandwidth = bandwidth

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot the ``bandwidth_curve_`` of a fitted estimator, pipeline or search.

        Parameters
        ----------
        estimator : fitted estimator
            One whose bandwidth was chosen by a search, such as "cv".
        """
        model = Wrapped.of(estimator).inner
        check_is_fitted(model)
        curve = getattr(model, "bandwidth_curve_", None)
        if curve is None:
            raise ValueError(
                "This fit has no criterion curve. Fit a LocalLinearRegressor, "
                "ResidualVarianceEstimator or GIREstimator with bandwidth='auto', 'cv' or "
                "'fan_gijbels', on data that a line does not explain exactly."
            )
        display = cls(
            candidates=curve["bandwidth"], criterion=curve["criterion"], bandwidth=model.bandwidth_
        )
        return display.plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display again, from the values that it holds."""
        self.axes_ = style.panels(ax, 1)
        axes = self.axes_[0]
        is_line = len(self.bandwidth) == 1
        self.figure_ = axes.figure
        places = np.exp(np.log(self.candidates).mean(axis=1))
        form = "o-" if is_line else "o"
        axes.semilogx(places, self.criterion, form, color=style.MAIN, markersize=4, label="tried")
        axes.axvline(np.exp(np.log(self.bandwidth).mean()), color=style.SECOND, label="used")
        xlabel = "bandwidth" if is_line else "geometric mean of the bandwidths"
        style.finish(axes, xlabel, "estimated error of the fit")
        return self
