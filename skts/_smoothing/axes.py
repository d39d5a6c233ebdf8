"""A column as a few nodes, and the kernels that smooth along them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Floats, Indices
from .levels import Levels

# The study behind these constants is `feature_tables`.
_WIDTHS = np.array([0.012, 0.03, 0.06, 0.12, 0.3])  # as shares of the nodes
_LEVEL_WEIGHTS = np.array([0.0, 0.003, 0.02, 0.1, 0.4])  # which the other levels share
N_WIDTHS = len(_WIDTHS)
_MOST_OWN_VALUES = 53  # the half hours of a day and the weeks of a year keep a node each
# Beyond the rows, a term fades over this many standard deviations. Study: `real_one_step`.
_FADE = 0.5


@dataclass(frozen=True)
class Axis:
    nodes: Floats  # in the units of X; for a category, its codes
    is_level: bool = False

    @classmethod
    def of(
        cls, X: Floats, j: int, levels: Levels | None, count: int, most_own: int = _MOST_OWN_VALUES
    ) -> "Axis":
        """Three quarters of the nodes follow the rows. The rest keep the tails from thinning."""
        if levels is not None and j in levels.columns:
            return cls(np.arange(float(levels.sizes[levels.columns == j][0])), is_level=True)
        values, counts = np.unique(X[:, j], return_counts=True)
        if len(values) <= max(count, most_own):
            return cls(values)
        ranks = np.cumsum(counts) - counts / 2
        places = 0.75 * ranks / np.ptp(ranks) + 0.25 * (values - values[0]) / np.ptp(values)
        wanted = np.linspace(places[0], places[-1], count)
        positions = np.rint(np.interp(wanted, places, np.arange(len(values))) + 1e-6)
        return cls(values[np.unique(positions).astype(np.intp)])

    def nearest(self, x: Floats) -> Indices:
        # Not quite midway, so that rounding does not decide for a whole number between two nodes.
        return np.searchsorted(self.nodes[:-1] + 0.500001 * np.diff(self.nodes), x)

    @cached_property
    def _gaussians(self) -> Floats:
        places = np.arange(len(self.nodes)) / len(self.nodes)
        distances = (places[:, None] - places) / _WIDTHS[:, None, None]
        return np.exp(-0.5 * np.minimum(distances**2, 200))

    def sums(self, tables: Floats, width: int) -> Floats:
        """Kernel sums along the middle of three axes. A node counts in full toward itself."""
        if self.is_level:  # by Racine and Li's kernel
            other = _LEVEL_WEIGHTS[width] / max(len(self.nodes) - 1, 1)
            return (1 - other) * tables + other * tables.sum(axis=1, keepdims=True)
        if tables.shape[2] == 1:  # one product, and not one for each row
            return tables[..., 0] @ self._gaussians[width]
        return self._gaussians[width] @ tables


def smoothed(tables: Floats, axes: list[Axis], widths: tuple[int, ...]) -> Floats:
    """Sums of a product kernel, over the last axes of ``tables``."""
    shape = tables.shape
    after = 1
    for axis, width in zip(axes[::-1], widths[::-1], strict=True):
        tables = axis.sums(tables.reshape(-1, len(axis.nodes), after), width)
        after *= len(axis.nodes)
    return tables.reshape(shape)


def fading(excess: Floats, spread: Floats | float) -> Floats:
    """What is left of a term at a distance beyond its rows, given its column's deviation."""
    return np.exp(-0.5 * np.minimum(np.abs(excess) / (_FADE * spread), 40) ** 2)
