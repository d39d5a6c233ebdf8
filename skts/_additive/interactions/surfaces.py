"""A fitted term: values on a grid, interpolated between its nodes and fading beyond them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from ..._smoothing.axes import Axis, fading
from ..._storage import record
from ..._typing import Floats

_FEW_NODES, _BLUR = 12, 0.04  # more nodes than these are blurred, by this share of them
_MOST_SWEEPS = 500
_TOLERANCE = 1e-6


@record("surface")
@dataclass(frozen=True)
class Surface:
    columns: tuple[int, ...]
    nodes: list[Floats]  # for each column; a category's are its codes
    spreads: Floats  # of each column; a category has zero, so that a new level gets no effect
    table: Floats

    def __call__(self, X: Floats) -> Floats:
        places = []
        kept = np.ones(len(X))
        for j, nodes, spread in zip(self.columns, self.nodes, self.spreads, strict=True):
            x = X[:, j]
            places.append(np.interp(x, nodes, np.arange(len(nodes))))
            kept *= fading(x - x.clip(nodes[0], nodes[-1]), spread) if spread else x >= 0
        return kept * map_coordinates(self.table, places, order=1, mode="nearest")


def split_off_margins(
    surface: Surface, X: Floats, weights: Floats
) -> tuple[Surface, list[Surface]]:
    """The pure interaction, and for each column the main effect that the surface held.

    Each column's conditional means are taken off in turn, until none is left (Lengerich and
    others, 2020).
    """
    counts = _counts(surface, X, weights)
    table = surface.table.copy()
    margins = [np.zeros(size) for size in table.shape]
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for axis, margin in enumerate(margins):
            others = tuple(k for k in range(table.ndim) if k != axis)
            means = (table * counts).sum(others, keepdims=True) / counts.sum(others, keepdims=True)
            table -= means
            margin += means.ravel()
            largest = max(largest, np.abs(means).max())
        if largest <= _TOLERANCE * np.abs(surface.table).max():
            break
    # Interpolation leaves the mean over the rows a little off zero.
    rest = np.average(replace(surface, table=table)(X), weights=weights)
    margins[0] += rest
    parts = zip(surface.columns, surface.nodes, surface.spreads, margins, strict=True)
    main_effects = [Surface((j,), [nodes], np.array([s]), margin) for j, nodes, s, margin in parts]
    return replace(surface, table=table - rest), main_effects


def _counts(surface: Surface, X: Floats, weights: Floats) -> Floats:
    """The rows at each node, blurred where a node holds too few to give a smooth margin."""
    shape = surface.table.shape
    axes = [
        Axis(nodes, not spread)
        for nodes, spread in zip(surface.nodes, surface.spreads, strict=True)
    ]
    codes = [axis.nearest(X[:, j]) for axis, j in zip(axes, surface.columns, strict=True)]
    cells = np.ravel_multi_index(codes, shape)
    counts = np.bincount(cells, weights, surface.table.size).reshape(shape)
    for k, axis in enumerate(axes):
        if not axis.is_level and len(axis.nodes) > _FEW_NODES:
            counts = gaussian_filter1d(counts, _BLUR * len(axis.nodes), axis=k)
    return counts + 1e-9 * counts.mean()
