"""The autoregression as one member of a forecast, and whether a series needs it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._storage import record
from ..._typing import Floats
from .autoregression import Autoregression, Followed

# The studies behind these constants are `forecast_nonlinear` and `m3`.
_FEWEST_VALUES, _MOST_VALUES = 60, 3000
_CHANCE = 1e-3  # of so much curvature at one lag of a linear process


@record("kernel member")
@dataclass(frozen=True)
class KernelMember:
    """It works on a grid whose first column is the series or, ``on_changes``, its differences."""

    model: Autoregression
    is_adjusted: bool = True  # whether the seasons are taken off first
    on_changes: bool = False
    last: float = 0.0

    def follow(self, grid: Floats) -> Followed:
        mean, variance = self.model.follow(self._inputs(grid))
        return Followed(
            mean + np.append(self.last, grid[:-1, 0]) if self.on_changes else mean, variance
        )

    def after(self, grid: Floats) -> "KernelMember":
        last = float(grid[-1, 0]) if self.on_changes else 0.0
        return replace(self, model=self.model.after(self._inputs(grid)), last=last)

    def as_values(self, paths: Floats) -> Floats:
        return self.last + np.cumsum(paths, axis=-1) if self.on_changes else paths

    def _inputs(self, grid: Floats) -> Floats:
        if not self.on_changes:
            return grid
        return np.column_stack([np.diff(grid[:, 0], prepend=self.last), grid[:, 1:]])


def is_nonlinear(values: Floats, errors: Floats) -> bool:
    """A quick score test of a linear model's errors against a few curves in each lag.

    It is robust to changing volatility. The kernel autoregression is far slower than all the
    other members together, so it is fitted only where this finds something.
    """
    values, errors = values[-_MOST_VALUES:], errors[-_MOST_VALUES:]
    longest = min(12, len(values) // 30)
    if np.count_nonzero(~np.isnan(errors)) < _FEWEST_VALUES or not values.std() or not longest:
        return False
    z = (values - np.median(values)) / values.std()
    past = np.array([z[longest - k : len(z) - k] for k in range(1, longest + 1)])
    rows = ~np.isnan(errors[longest:])
    past, errors = past[:, rows], errors[longest:][rows]
    curves = np.stack(
        [
            np.tanh(2 * past),
            np.exp(-(past**2)),
            np.abs(past).clip(0, 3),
            np.tanh(past) * np.tanh(np.roll(past, -1, axis=0)),
        ],
        axis=1,
    )
    basis = np.linalg.qr(np.vstack([np.ones(len(errors)), past]).T)[0]
    scores = (curves - curves @ basis @ basis.T) * (errors - errors @ basis @ basis.T)
    totals, products = scores.sum(axis=2), scores @ scores.mT
    statistics = np.einsum(
        "la,lab,lb->l", totals, np.linalg.pinv(products, 1e-10, hermitian=True), totals
    )
    return bool(special.chdtrc(4, statistics.max()) < _CHANCE * (1 if len(errors) < 150 else 3))
