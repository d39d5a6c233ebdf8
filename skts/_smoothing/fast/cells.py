"""Gaussian moments in one or two dimensions, in linear time.

Between two cells of a grid, the kernel times a monomial is a polynomial to about
ten digits, in the row's position and in the query's. So each cell's rows reduce
to a few power sums; small *transfer* matrices carry those to the cells in reach,
one axis at a time; and each query evaluates its own cell's polynomial. Only
occupied cells exist, so an outlier costs one cell.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil, factorial
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Indices, Mask
from ..monomials import exponents
from ..sums import (
    ELEMENT_COST,
    EPSILON,
    GAUSSIAN_CUTOFF,
    MULTIPLY_ADD_COST,
    WEIGHT_COST,
    SumProblem,
    Sums,
)
from .condensing import BIN_WIDTH, condensed_order
from .piecewise import chebyshev_basis, evaluate, power_sums
from .tiles import fewest_rows_met

# By dimension: a cell's side in bandwidths, and the powers kept along each axis.
_LAYOUTS = {1: (1.0, 12), 2: (2.0, 17)}
_LEFTOVER_PENALTY = {1: 1e4, 2: 30}
_FIXED_COST = 3e5
_CHUNK_SIZE = 131_072
_TABLE_SIZE = 4_000_000
_MOST_POWER_SUMS = 30_000_000
_MANY_CELLS = 2000


def cell_sums(problem: SumProblem) -> Iterator[Sums]:
    """Yield moments for the queries in cells that are busy enough to repay them."""
    n_rows = problem.condensed_from or problem.rows.shape[1]
    n_queries = problem.queries.shape[1]
    pair_cost = WEIGHT_COST + problem.n_moments * MULTIPLY_ADD_COST
    if problem.n_axes not in _LAYOUTS or n_rows * n_queries * pair_cost < 2 * _FIXED_COST:
        return
    grid = _Grid(problem)
    sources, source_of_row = grid.locate(problem.rows)
    targets, target_of_query = (
        (sources, source_of_row) if problem.is_at_rows else grid.locate(problem.queries)
    )
    n_columns = problem.n_columns
    routes = grid.routes(sources, targets)
    masses = np.bincount(source_of_row, problem.mass).astype(float)
    in_reach, errors = grid.survey(routes, masses)
    counts = np.bincount(target_of_query) * grid.is_inside(targets)
    pairs = counts * in_reach * (n_rows / max(masses.sum(), EPSILON))
    by_tiles = np.maximum(pairs, counts * fewest_rows_met(problem)) * pair_cost
    # Scattered leftovers prune badly in the next path, so a cell need not quite repay.
    chosen = np.flatnonzero(pairs * pair_cost * _LEFTOVER_PENALTY[problem.n_axes] > grid.cell_cost)
    setup = _FIXED_COST + len(source_of_row) * n_columns * grid.point_cost
    if by_tiles[chosen].sum() < setup + len(chosen) * grid.cell_cost:
        return

    # Heavy tails occupy very many cells. Keep those that feed the busiest, as far as they fit.
    is_used = np.ones(len(sources), bool)
    most_sources = _MOST_POWER_SUMS // (n_columns * grid.order**problem.n_axes)
    if len(sources) > min(_MANY_CELLS, most_sources):
        while (is_used := grid.feeds(sources, targets[chosen])).sum() > most_sources:
            chosen = chosen[pairs[chosen] > np.median(pairs[chosen])]
        if not len(chosen):
            return

    slab_size = max(_TABLE_SIZE // (problem.n_moments * grid.order**problem.n_axes), 1)
    n_slabs = ceil(len(chosen) / slab_size)
    slabs = np.array_split(chosen, n_slabs) if n_slabs > 1 else [chosen]
    is_whole = len(slabs[0]) == len(targets) and is_used.all()
    plans = [routes] if is_whole else [grid.routes(sources[is_used], targets[s]) for s in slabs]
    # On their way to a slab, the sums pass through the cells around it too.
    n_visited = sum(len(route) for plan in plans for route in plan) / problem.n_axes
    if by_tiles[chosen].sum() < setup + n_visited * grid.cell_cost:
        return

    sums = _power_sums(grid, source_of_row, is_used)
    for slab, routes in zip(slabs, plans, strict=True):
        table = grid.transfer(routes, sums)
        place = np.full(len(targets), -1)
        place[slab] = np.arange(len(slab))
        served = np.flatnonzero(place[target_of_query] >= 0)
        step = max(4 * _CHUNK_SIZE // problem.n_moments, 16 * len(slab))
        for start in range(0, len(served), step):
            queries = served[start : start + step]
            cells = target_of_query[queries]
            points = problem.queries.take(queries, axis=1)
            stacked = evaluate(place[cells], grid.positions(points), table)
            yield Sums(queries, points, problem.split(stacked), errors[cells])


def _power_sums(grid: "_Grid", source_of_row: Indices, is_used: Mask) -> Floats:
    """For the cells that are used: (cells, columns, *orders)."""
    problem = grid.problem
    places = np.cumsum(is_used) - 1
    n_columns = problem.n_columns
    sums = np.zeros((places[-1] + 1, n_columns, *[grid.order] * problem.n_axes))
    step = max(_CHUNK_SIZE // max(n_columns // 8, 1), 16 * len(sums))
    for start in range(0, len(source_of_row), step):
        chunk = slice(start, start + step)
        cells = source_of_row[chunk]
        rows = problem.rows[:, chunk]
        values = np.concatenate([values[:, chunk] for values, _ in problem.summands])
        if len(sums) < len(is_used):
            kept = np.flatnonzero(is_used[cells])
            cells = places[cells[kept]]
            rows = rows.take(kept, 1)
            values = values.take(kept, 1)
        if len(cells):
            power_sums(cells, grid.positions(rows), values, sums)
    return sums


class _Transfer(NamedTuple):
    matrix: Floats  # (offset × row's power, moment × query's power)
    size: Floats  # per offset, a bound on the moments of one row
    error: Floats  # per offset, a bound on their error
    beyond: float  # a bound on the moments of a row out of reach


@lru_cache(maxsize=128)
def _transfer(
    side: float, width: float, order: int, degree: int, reach: int, is_condensed: bool
) -> _Transfer:
    """Interpolate kernel times monomial between two cells, and measure the error."""

    def moments(positions: Floats) -> Floats:
        offsets = np.arange(-reach, reach + 1)[:, None, None]
        gap = side * (offsets + (positions[:, None] - positions) / 2)
        return np.exp(-0.5 * (gap / width) ** 2) * gap ** np.arange(degree + 1)[:, None, None, None]

    nodes, to_series, to_powers = chebyshev_basis(order)
    coefficients = to_powers @ (to_series @ moments(nodes) @ to_series.T) @ to_powers.T
    probes = np.cos(np.linspace(0, np.pi, order + 1))  # where the error peaks
    powers = np.vander(probes, order, increasing=True)
    truth = moments(probes)
    size = np.abs(truth).max(axis=(0, 2, 3))
    error = np.abs(powers @ coefficients @ powers.T - truth).max(axis=(0, 2, 3))
    if is_condensed:  # the remainder of Chebyshev interpolation on a bin
        k = condensed_order(degree)
        differences = np.diff(moments(np.linspace(-1, 1, 17)), k, axis=2)
        error += (
            4 * np.abs(differences).max(axis=(0, 2, 3)) * (4 * BIN_WIDTH / side) ** k / factorial(k)
        )
    matrix = coefficients.transpose(1, 2, 0, 3).reshape(-1, (degree + 1) * order)
    edge = side * reach
    beyond = np.exp(-0.5 * (edge / width) ** 2) * max(edge, width * degree**0.5) ** degree
    return _Transfer(matrix, size, error + 16 * EPSILON * size, float(beyond))


class _Grid:
    """Cells named by one integer, into which their coordinates are packed."""

    def __init__(self, problem: SumProblem) -> None:
        self.problem = problem
        is_condensed = problem.condensed_from > 0
        side, order = _LAYOUTS[problem.n_axes]
        self.side = side / problem.kernel.outer**0.5
        self.order = order + max(problem.degree - 2, 0)
        self.reach = ceil(GAUSSIAN_CUTOFF / side)
        self.transfers = [
            _transfer(self.side, width, self.order, problem.degree, self.reach, is_condensed)
            for width in problem.widths / problem.kernel.outer**0.5
        ]
        bits = min(60 // problem.n_axes, 40)
        self.strides = 2 ** (bits * np.arange(problem.n_axes)[::-1])
        self.origin = 2 ** (bits - 1)
        self.limit = self.origin / 2

        size = self.order**problem.n_axes
        products = problem.n_moments * size * self.order * problem.n_axes * MULTIPLY_ADD_COST
        copies = problem.n_moments * size * ELEMENT_COST / 2
        self.cell_cost = (2 * self.reach + 1) * (products + copies)
        self.point_cost = size * MULTIPLY_ADD_COST + size / self.order * ELEMENT_COST

    def _scaled(self, points: Floats) -> Floats:
        # Points too far out to name land in the outermost cells, which serve no query.
        scaled = points / self.side
        return scaled.clip(-self.limit, self.limit, out=scaled)

    def positions(self, points: Floats) -> Floats:
        scaled = self._scaled(points)
        scaled -= np.rint(scaled)
        return np.multiply(scaled, 2, out=scaled)

    def locate(self, points: Floats) -> tuple[Indices, Indices]:
        """The sorted names of the occupied cells, and each point's place among them."""
        corners = np.rint(self._scaled(np.stack([points.min(axis=1), points.max(axis=1)], 1)))
        low = corners[:, :1]
        shape = (corners[:, 1] - corners[:, 0] + 1).astype(np.intp)
        is_dense = np.prod(shape, dtype=float) <= 8 * points.shape[1] + 4096
        strides = np.cumprod([1, *shape[:0:-1]])[::-1] if is_dense else self.strides
        codes = np.empty(points.shape[1], np.intp)
        for start in range(0, len(codes), _CHUNK_SIZE):
            chunk = slice(start, start + _CHUNK_SIZE)
            coordinates = (np.rint(self._scaled(points[:, chunk])) - low).astype(np.intp)
            codes[chunk] = coordinates[-1]
            for stride, coordinate in zip(strides[:-1], coordinates, strict=False):
                codes[chunk] += stride * coordinate
        base = self.strides @ (low[:, 0].astype(np.intp) + self.origin)
        if not is_dense:
            names, places = np.unique(codes, return_inverse=True)
            return names + base, places
        is_occupied = np.bincount(codes) > 0
        names = self.strides @ np.array(np.unravel_index(np.flatnonzero(is_occupied), shape))
        return names + base, (np.cumsum(is_occupied) - 1).take(codes, out=codes, mode="clip")

    def is_inside(self, cells: Indices) -> Mask:
        coordinates = cells // self.strides[:, None] % (2 * self.origin) - self.origin
        return (np.abs(coordinates) < self.limit - self.reach).all(axis=0)

    def routes(self, sources: Indices, targets: Indices) -> list[Indices]:
        """Per axis, which cells of the stage before feed each cell; -1 for none."""
        offsets = np.arange(-self.reach, self.reach + 1)
        stages = [targets]
        for stride in self.strides[:0:-1]:
            stages.insert(0, np.unique(stages[0][:, None] + stride * offsets))
        routes = []
        for stride, stage in zip(self.strides, stages, strict=True):
            wanted = stage[:, None] + stride * offsets
            route = np.searchsorted(sources, wanted)
            route[np.append(sources, -1)[route] != wanted] = -1
            is_fed = (route >= 0).any(axis=1) | (stage is targets)
            routes.append(route[is_fed])
            sources = stage[is_fed]
        return routes

    def feeds(self, sources: Indices, targets: Indices) -> Mask:
        """Which sources lie in reach of any target."""
        first_route = self.routes(sources, targets)[0]
        return np.bincount(first_route[first_route >= 0], minlength=len(sources)) > 0

    def survey(self, routes: list[Indices], masses: Floats) -> tuple[Floats, Floats]:
        """For each target cell, the mass in reach and a bound on the error."""
        in_reach = masses
        size = masses
        error = np.zeros_like(masses)
        for route, transfer in zip(routes, self.transfers, strict=True):
            in_reach, size, error = (np.append(a, 0.0)[route] for a in (in_reach, size, error))
            in_reach = in_reach.sum(axis=1)
            size, error = size @ transfer.size, error @ transfer.size + size @ transfer.error
        missed = masses.sum() - in_reach
        missed[missed < 64 * EPSILON * in_reach] = 0.0
        return in_reach, error + missed * max(transfer.beyond for transfer in self.transfers)

    def transfer(self, routes: list[Indices], sums: Floats) -> Floats:
        """From the sources' power sums to the targets' polynomial for every moment."""
        tables = []
        start = 0
        for values, degree in self.problem.summands:
            stage: dict[tuple[int, ...], Floats] = {(): sums[:, start : start + len(values)]}
            start += len(values)
            for axis, route in enumerate(routes):
                stage = {
                    (*powers, k): moved
                    for powers, table in stage.items()
                    for k, moved in enumerate(self._along(axis, route, table, degree - sum(powers)))
                }
            tables += [stage[tuple(term)] for term in exponents(self.problem.n_axes, degree)]
        return np.concatenate(tables, axis=1)

    def _along(self, axis: int, route: Indices, table: Floats, degree: int) -> Floats:
        """Carry a table along one axis, once for each power up to ``degree``."""
        # Gather only the cells that the route uses; -1, for none, comes out first.
        is_used = np.bincount(route.ravel() + 1) > 0
        used = np.flatnonzero(is_used) - 1
        route = (np.cumsum(is_used) - 1)[route + 1]
        moved = np.moveaxis(table, (0, 2 + axis), (-2, -1)).take(used, axis=-2)
        moved[..., used < 0, :] = 0.0
        others = moved.shape[:-2]
        moved = moved.reshape(-1, len(used), self.order)
        matrix = self.transfers[axis].matrix[:, : (degree + 1) * self.order]
        result = np.empty((len(moved), len(route), degree + 1, self.order))
        step = max(_CHUNK_SIZE // (len(moved) * len(matrix)), 1)
        for start in range(0, len(route), step):
            gathered = moved.take(route[start : start + step], axis=1)
            product = gathered.reshape(-1, len(matrix)) @ matrix
            result[:, start : start + step] = product.reshape(len(moved), -1, *result.shape[2:])
        result = result.reshape(*others, *result.shape[1:])
        return np.moveaxis(result, (-2, -3, -1), (0, 1, 3 + axis))
