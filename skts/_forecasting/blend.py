"""Another model's forecasts, averaged with a series' own. The paths move with their mean."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats
from .bounds import Bounds

# The other forecast counts only within so many standard deviations; study: `global_models`.
_FARTHEST = 3.0
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly


class Blend(NamedTuple):
    means: Floats  # at the first steps; NaN where it has none
    weight: float

    def at(self, n_steps: int) -> Floats:
        return np.append(self.means, np.full(n_steps, np.nan))[:n_steps]

    def mean(self, own: Floats, stds: Floats, bounds: Bounds) -> Floats:
        other = self.at(len(own)).clip(bounds.low, bounds.high)
        return own + self.weight * pull(own, stds, other)

    def moved(self, paths: Floats, bounds: Bounds) -> Floats:
        """Of shape (paths, steps). They are scaled about a lower bound, or else shifted."""
        own = paths.mean(axis=0)
        mean = self.mean(own, paths.std(axis=0), bounds)
        if bounds.low == -np.inf or bounds.high < np.inf:
            shifted = (paths + mean - own).T
            return bounds.confine(shifted, shifted).T
        heights = own - bounds.low
        factors = np.divide(mean - bounds.low, heights, np.ones(len(own)), where=heights > 0)
        paths = paths + (factors - 1) * (paths - bounds.low)
        if not bounds.is_count:
            return paths
        # Equal counts must not all be rounded the same way, or the mean would be lost.
        offsets = np.empty(paths.shape)
        even = (np.c_[: len(paths)] * _GOLDEN + 0.5) % 1
        np.put_along_axis(offsets, paths.argsort(axis=0, kind="stable"), even, axis=0)
        return np.floor(paths + offsets)


def pull(own: Floats, stds: Floats, other: Floats) -> Floats:
    """How far a weight of one moves a forecast."""
    return np.nan_to_num(other - own).clip(-_FARTHEST * stds, _FARTHEST * stds)
