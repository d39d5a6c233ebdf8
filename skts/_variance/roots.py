"""The variance on a table of many columns, from windows of the nearest rows.

A metric learnt from squared residuals would follow the few largest. So their roots are smoothed,
and the result is squared and scaled to the squares' mean.
"""

from typing import NamedTuple

import numpy as np

from .._local.bands import mean_band
from .._local.neighbors import Effort, Neighbors, tune_neighbors
from .._smoothing import Sample
from .._storage import record
from .._typing import Floats

# The study behind these constants is `table_intervals`.
_EFFORT = Effort(n_rounds=1, n_steps=15, n_rows=5000)
_FLOOR = 0.3  # of the roots' mean


@record("roots")
class Roots(NamedTuple):
    """The ratio of the variance to its baseline."""

    smooth: Neighbors  # of the roots, which average one
    factor: float
    held_out: Floats  # the ratio at each row, fitted without it

    @classmethod
    def fit(
        cls, ratios: Sample, shrinkage: float | None, scale: float
    ) -> tuple["Roots", dict[str, Floats] | None]:
        roots = np.sqrt(ratios.y)
        roots /= np.average(roots[0], weights=ratios.weights)
        smooth, curve = tune_neighbors(
            ratios.with_responses(roots), None, shrinkage, scale, effort=_EFFORT
        )
        held_out = np.maximum(roots - smooth.errors().held_out, _FLOOR)[0] ** 2
        factor = float(np.average(ratios.y[0] / held_out, weights=ratios.weights))
        return cls(smooth, factor, factor * held_out), curve

    def __call__(self, X: Floats) -> Floats:
        return self.factor * np.maximum(self.smooth.predict(X)[0], _FLOOR) ** 2

    def log_band(self, X: Floats) -> tuple[Floats, Floats]:
        """The centre and the standard error of the ratio's logarithm."""
        band = mean_band(self.smooth, X, self.smooth.sample.gap)
        root = np.maximum(band.centre[0], _FLOOR)
        return np.log(self.factor * root**2), 2 * band.error[0] / root
