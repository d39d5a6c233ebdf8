"""Cells in three dimensions, which pass their sums through one shared lattice.

As in `cells`, rows and queries are grouped by cell. But carrying every moment from cell to cell
costs too much here. So each cell spreads its rows over the nearby nodes of a lattice, the lattice
is convolved with the kernel once, and each query reads all its moments from the nodes around it.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._typing import Floats, Indices
from ..monomials import exponents
from ..rows import run_starts
from ..sums import EPSILON, MULTIPLY_ADD_COST, WEIGHT_COST, SumProblem, Sums
from .piecewise import chebyshev_basis
from .tiles import fewest_rows_met

# A cell is `_STRIDE` nodes long, `_SPACING` standard deviations apart, and uses `_ORDER` nodes.
_SPACING = 0.22
_STRIDE = 10
_ORDER = 24
_REACH = 7
_SIDE = _SPACING * _STRIDE
# Each power above the square meets only the curvature terms of a fit, which are this much
# smaller. `test_cells_in_three_dimensions` holds the fits to "brute".
_HIGHER_POWER = 8.0
_MOST_NODES = 60_000_000
_CELL_COST = 1.5e5
_NODE_COST = 40.0
_POINTS_AT_ONCE = 32
_QUERIES_AT_ONCE = 16_384


class _Weights(NamedTuple):
    """Along one axis, as Chebyshev series in a point's position within its cell."""

    spread: Floats  # (series, nodes)
    read: Floats  # (series, powers, nodes)
    size: Floats  # by a row's cell less a query's, a bound on its moments
    error: Floats  # and on their error


def _moments(rows: Floats, queries: Floats, width: float, degree: int) -> Floats:
    gaps = (rows[:, None] - queries)[:, None]
    return np.exp(-0.5 * (gaps / width) ** 2) * gaps ** np.arange(degree + 1)[:, None]


@lru_cache(maxsize=8)
def _narrow(degree: int) -> _Weights:
    """Least squares finds the mix of the nodes' kernels that gives each moment."""
    positions, to_series, _ = chebyshev_basis(_ORDER)
    nodes = _SPACING * (np.arange(_ORDER) - (_ORDER - 1) / 2)
    others = np.linspace(-14, 14, 500)
    wanted = _moments(others, positions * _SIDE / 2, 1.0, degree).reshape(len(others), -1)
    mixes = np.linalg.lstsq(_moments(others, nodes, 1.0, 0)[:, 0], wanted, rcond=1e-14)[0]
    read = np.einsum("sp,nkp->skn", to_series, mixes.reshape(_ORDER, degree + 1, -1))
    offsets = _SIDE * np.arange(-_REACH, _REACH + 1)
    middles = [_moments(nodes + offset, nodes, 1.0, 0)[:, 0] for offset in offsets]
    return _measured(read[:, 0], read, middles, offsets, _SIDE, 1.0)


@lru_cache(maxsize=32)
def _wide(side: float, width: float, degree: int) -> _Weights:
    """One cell holds the whole axis, and its nodes are Chebyshev coefficients."""
    for order in range(degree + 2, 32, 2):
        positions, to_series, _ = chebyshev_basis(order)
        values = _moments(positions * side / 2, positions * side / 2, width, degree)
        read = np.einsum("nr,rkq,sq->skn", to_series, values, to_series)
        weights = _measured(np.eye(order), read, [np.eye(order)], np.zeros(1), side, width)
        if weights.error[0] < 1e-12 * weights.size[0]:
            break
    return weights


def _measured(
    spread: Floats, read: Floats, middles: list[Floats], offsets: Floats, side: float, width: float
) -> _Weights:
    probes = np.cos(np.linspace(0, np.pi, 41))
    degree = read.shape[1] - 1
    basis = chebvander(probes, len(spread) - 1)
    sizes = []
    errors = []
    discount = _HIGHER_POWER ** np.maximum(np.arange(degree + 1.0) - 2, 0)[:, None]
    for middle, offset in zip(middles, offsets, strict=True):
        truth = _moments(offset + probes * side / 2, probes * side / 2, width, degree)
        found = np.einsum("rn,qkn->rkq", basis @ spread @ middle, np.tensordot(basis, read, 1))
        sizes.append(np.abs(truth / discount).max())
        errors.append(np.abs((found - truth) / discount).max() + 1e3 * EPSILON * sizes[-1])
    return _Weights(spread, read, np.array(sizes), np.array(errors))


class _Axis(NamedTuple):
    low: float
    side: float
    n_cells: int
    weights: _Weights
    is_wide: bool

    @classmethod
    def of(cls, low: float, high: float, width: float, degree: int) -> "_Axis":
        """``width`` is the kernel's standard deviation; above 1, the rows span under 8."""
        if width > 1:
            side = float(np.floor(high - low) + 1)
            return cls((low + high - side) / 2, side, 1, _wide(side, width, degree), True)
        return cls(low, _SIDE, int(min((high - low) / _SIDE, 1e6)) + 1, _narrow(degree), False)

    @property
    def order(self) -> int:
        return len(self.weights.spread)

    @property
    def n_nodes(self) -> int:
        return (self.n_cells - 1) * _STRIDE + self.order

    def cells(self, x: Floats) -> Indices:
        """-1 and ``n_cells`` stand for all that lies outside."""
        return np.clip(np.floor((x - self.low) / self.side), -1, self.n_cells).astype(np.intp)

    def series(self, x: Floats, cells: Indices) -> Floats:
        return chebvander(2 * ((x - self.low) / self.side - cells) - 1, self.order - 1)

    def between_cells(self, profile: Floats) -> Floats:
        """(queries' cells, rows' cells and the two outside); the last value holds beyond reach."""
        offsets = np.arange(-1, self.n_cells + 1) - np.arange(self.n_cells)[:, None]
        return profile[np.clip(offsets + len(profile) // 2, 0, len(profile) - 1)]


def lattice_sums(problem: SumProblem) -> Iterator[Sums]:
    """Yield moments for the queries among the bulk of the rows, if that repays the lattice."""
    root = problem.kernel.outer**0.5
    pair_cost = WEIGHT_COST + problem.n_moments * MULTIPLY_ADD_COST
    rows = root * problem.rows
    queries = root * problem.queries
    if rows.shape[1] * queries.shape[1] * pair_cost < 500 * _CELL_COST:
        return
    for share in (0, 1e-4, 1e-3, 1e-2, 0.05):  # heavy tails are left outside
        ends = np.quantile(rows, [share, 1 - share], axis=1).T
        axes = [
            _Axis.of(end[0], end[1], w, problem.degree)
            for end, w in zip(ends, problem.widths, strict=True)
        ]
        n_nodes = problem.n_columns * prod(axis.n_nodes for axis in axes)
        if n_nodes <= min(_MOST_NODES, 500 * rows.shape[1]):
            break
    else:
        return
    shape = tuple(axis.n_cells for axis in axes)
    sources, targets = (
        np.array([axis.cells(x) for axis, x in zip(axes, points, strict=True)])
        for points in (rows, queries)
    )
    kept, served = (
        np.flatnonzero(((cells >= 0) & (shape > cells.T).T).all(axis=0))
        for cells in (sources, targets)
    )
    masses = np.zeros(np.add(shape, 2))
    np.add.at(masses, tuple(sources + 1), problem.mass)
    errors, in_reach = _survey(axes, masses)
    met = in_reach[tuple(targets[:, served])] * rows.shape[1] / max(masses.sum(), EPSILON)
    per_point = MULTIPLY_ADD_COST * problem.n_columns * prod(axis.order for axis in axes)
    cost = per_point * (len(kept) + (problem.degree + 1) * len(served))
    cost += _CELL_COST * np.count_nonzero(masses) + _NODE_COST * n_nodes
    if cost > np.maximum(met, fewest_rows_met(problem)).sum() * pair_cost:
        return

    values = np.concatenate([values for values, _ in problem.summands])
    field = _convolved(axes, _spread(axes, rows, values, _by_cell(sources, kept, shape), sources))
    served = _by_cell(targets, served, shape)
    for chunk in np.split(served, range(_QUERIES_AT_ONCE, len(served), _QUERIES_AT_ONCE)):
        moments = _read(axes, field, queries[:, chunk], targets[:, chunk], problem)
        yield Sums(chunk, problem.queries[:, chunk], moments, errors[tuple(targets[:, chunk])])


def _by_cell(cells: Indices, points: Indices, shape: tuple[int, ...]) -> Indices:
    return points[np.argsort(np.ravel_multi_index(tuple(cells[:, points]), shape), kind="stable")]


def _runs(axes: list[_Axis], cells: Indices) -> Iterator[tuple[int, int, tuple[slice, ...]]]:
    """Each run of points in one cell, and that cell's nodes."""
    starts = run_starts(np.ravel_multi_index(tuple(cells), [axis.n_cells for axis in axes]))
    stops = [*starts[1:].tolist(), cells.shape[1]]
    corners = (_STRIDE * cells[:, starts]).T.tolist()
    for start, stop, corner in zip(starts.tolist(), stops, corners, strict=True):
        yield start, stop, tuple(slice(k, k + a.order) for k, a in zip(corner, axes, strict=True))


def _survey(axes: list[_Axis], masses: Floats) -> tuple[Floats, Floats]:
    """For each cell, a bound on the error, and the mass within a tile's reach."""

    def carried(table: Floats, profiles: list[Floats]) -> Floats:
        for axis, profile in zip(axes, profiles, strict=True):
            table = np.tensordot(table, axis.between_cells(profile), (0, 1))
        return table

    inside = np.pad(masses[1:-1, 1:-1, 1:-1], 1)
    sizes = [axis.weights.size for axis in axes]
    errors = carried(masses - inside, sizes)  # rows outside are missed altogether
    for k, axis in enumerate(axes):
        errors += carried(inside, [*sizes[:k], axis.weights.error, *sizes[k + 1 :]])
    return errors, carried(masses, [1.0 * (size > 1e-9) for size in sizes])


def _spread(
    axes: list[_Axis], rows: Floats, values: Floats, order: Indices, cells: Indices
) -> Floats:
    field = np.zeros((len(values), *(axis.n_nodes for axis in axes)))
    for chunk in np.split(order, range(_QUERIES_AT_ONCE, len(order), _QUERIES_AT_ONCE)):
        x, y, z = (
            axis.series(*where) @ axis.weights.spread
            for axis, *where in zip(axes, rows[:, chunk], cells[:, chunk], strict=True)
        )
        weighted = (values[:, chunk].T[:, :, None] * x[:, None]).reshape(len(chunk), -1)
        for start, stop, nodes in _runs(axes, cells[:, chunk]):
            plane = (y[start:stop, :, None] * z[start:stop, None]).reshape(stop - start, -1)
            block = field[:, *nodes]
            block += (weighted[start:stop].T @ plane).reshape(block.shape)
    return field


def _convolved(axes: list[_Axis], field: Floats) -> Floats:
    for k, axis in enumerate(axes):
        nodes = _SPACING * np.arange(axis.n_nodes)
        kernel = _moments(nodes, nodes, 1.0, 0)[:, 0]
        kernel[kernel < 1e-30] = 0.0  # subnormal numbers are slow
        for column in field if not axis.is_wide else ():
            for plane in column.swapaxes(0, 1) if k == 0 else column:
                plane[:] = plane @ kernel if k == 2 else kernel @ plane
    return field


def _read(
    axes: list[_Axis], field: Floats, queries: Floats, cells: Indices, problem: SumProblem
) -> list[Floats]:
    weights = [
        np.tensordot(axis.series(x, cell), axis.weights.read, 1)
        for axis, x, cell in zip(axes, queries, cells, strict=True)
    ]
    results = []
    columns = iter(field)
    for values, degree in problem.summands:
        x, y, z = (np.ascontiguousarray(w[:, : degree + 1]) for w in weights)
        found: Any = np.empty((len(values), len(x), degree + 1, degree + 1, degree + 1))
        for result, column in zip(found, columns, strict=False):
            for first, last, nodes in _runs(axes, cells):
                block = column[nodes].reshape(x.shape[2], -1)
                for start in range(first, last, _POINTS_AT_ONCE):
                    at = slice(start, min(start + _POINTS_AT_ONCE, last))
                    count = at.stop - start
                    lines = (x[at].reshape(-1, len(block)) @ block).reshape(count, -1, z.shape[2])
                    planes = (z[at] @ lines.mT).reshape(count, -1, y.shape[2])
                    result[at] = (y[at] @ planes.mT).reshape(result[at].shape)
        powers = exponents(3, degree)
        scale = problem.kernel.outer ** (-powers.sum(axis=1) / 2)
        moments = found[:, :, powers[:, 1], powers[:, 2], powers[:, 0]] * scale
        results.append(np.ascontiguousarray(moments.transpose(2, 0, 1)))
    return results
