"""Moments in any dimension and for any kernel, a cache-sized tile at a time.

Nearby queries form a group, and skip the blocks of rows that lie out of reach.
Within a tile one matrix product of weights with monomials gives all moments
about the group's centre, and the binomial theorem moves them to each query.
"""

from collections.abc import Iterator

import numpy as np

from .._typing import Floats, Indices
from .monomials import monomials, shift_moments
from .sums import EPSILON, GAUSSIAN_CUTOFF, SumProblem, Sums
from .threads import thread_map

_GROUP_SIZE = 320
_BLOCK_SIZE = 128
_TILE_SIZE = 65_536
_FEATURES_SIZE = 131_072
# A group whose shift would cancel more digits than this is left to the next path.
_MOST_CANCELLATION = 1e7


def tile_sums(problem: SumProblem) -> Iterator[Sums]:
    """Yield moments for each group of queries that is compact enough."""
    tiles = _Tiles(problem)
    groups = _spatial_groups(problem.queries / problem.widths[:, None], _GROUP_SIZE)
    groups = [group for group in groups if tiles.is_compact(group)]
    yield from thread_map(tiles.sum_group, groups, problem.n_jobs)


def _spatial_groups(points: Floats, size: int) -> list[Indices]:
    """Halve the points along their widest axis until each group is small enough."""
    groups, pending = [], [np.arange(points.shape[1])]
    while pending:
        members = pending.pop()
        if len(members) <= size:
            groups.append(members)
            continue
        coordinates = points.take(members, axis=1)
        half = len(members) // 2
        order = np.argpartition(coordinates[np.ptp(coordinates, axis=1).argmax()], half)
        pending += [members[order[half:]], members[order[:half]]]
    return groups


class _Tiles:
    def __init__(self, problem: SumProblem) -> None:
        self.problem = problem
        self.reach = GAUSSIAN_CUTOFF if problem.kernel.is_gaussian else 1.0
        self.mass = problem.mass
        self.power = max(problem.degree, 2)
        scaled = problem.rows / problem.widths[:, None]
        # Sorting rows into blocks pays only if many groups will consult them.
        worth_pruning = min(scaled.shape[1], problem.queries.shape[1]) > 4 * _GROUP_SIZE
        blocks = _spatial_groups(scaled, _BLOCK_SIZE if worth_pruning else scaled.shape[1])
        self.blocks = blocks
        self.lows = np.array([scaled.take(block, axis=1).min(axis=1) for block in blocks])
        self.highs = np.array([scaled.take(block, axis=1).max(axis=1) for block in blocks])

    def _centred(self, group: Indices) -> tuple[Floats, Floats]:
        queries = self.problem.queries.take(group, axis=1)
        half = len(group) // 2
        centre = np.partition(queries, half, axis=1)[:, half, None]
        return centre, queries - centre

    def is_compact(self, group: Indices) -> bool:
        distance = np.abs(self._centred(group)[1]).max(axis=0)
        return bool(2 * (distance < _MOST_CANCELLATION ** (1 / self.power)).sum() > len(group))

    def _rows_in_reach(self, group: Indices) -> Indices:
        scaled = self.problem.queries.take(group, axis=1) / self.problem.widths[:, None]
        gaps = np.maximum(self.lows - scaled.max(axis=1), scaled.min(axis=1) - self.highs)
        order = 2 if self.problem.kernel.is_gaussian else np.inf
        near = np.linalg.norm(np.maximum(gaps, 0), order, axis=1) <= self.reach
        return np.concatenate([group[:0], *(self.blocks[b] for b in np.flatnonzero(near))])

    def sum_group(self, group: Indices) -> Sums:
        problem = self.problem
        centre, queries = self._centred(group)
        near = self._rows_in_reach(group)
        stacked = np.zeros((len(group), problem.n_moments + 1))
        step = max(_FEATURES_SIZE // problem.n_moments, 256)
        for start in range(0, len(near), step):
            chunk = near[start : start + step]
            rows = problem.rows.take(chunk, axis=1) - centre
            features = self._features(rows, chunk)
            for columns, weights in self._weights(queries, rows):
                stacked += weights @ features[:, columns].T

        stacked = np.ascontiguousarray(stacked.T)
        moments = [
            shift_moments(piece, -queries, summand.degree)
            for piece, summand in zip(problem.split(stacked), problem.summands, strict=True)
        ]
        cancellation = (2 + np.abs(queries).max(axis=0)) ** self.power
        error = 4 * EPSILON * cancellation * stacked[-1]
        if problem.kernel.is_gaussian:
            error += self.mass.sum() * np.exp(-(self.reach**2) / 2) * self.reach**problem.degree
        return Sums(group, moments, error)

    def _features(self, rows: Floats, chunk: Indices) -> Floats:
        """Every monomial times every value, and last the mass for the error bound."""
        problem = self.problem
        powers = monomials(rows, problem.degree)
        features = np.empty((problem.n_moments + 1, len(chunk)))
        for piece, summand in zip(problem.split(features), problem.summands, strict=True):
            np.multiply(powers[: len(piece), None], summand.values.take(chunk, axis=1), out=piece)
        features[-1] = self.mass[chunk]
        return features

    def _weights(self, queries: Floats, rows: Floats) -> Iterator[tuple[slice, Floats]]:
        """Kernel weights (queries, rows), for one slice of the rows after another."""
        kernel, widths = self.problem.kernel, self.problem.widths[:, None]
        queries, rows = queries / widths, rows / widths
        step = _TILE_SIZE // queries.shape[1]
        if not kernel.is_gaussian:
            step = max(step // (2 * len(rows)), 16)
            for start in range(0, rows.shape[1], step):
                columns = slice(start, start + step)
                yield columns, kernel(rows[:, None, columns] - queries[:, :, None])
            return
        # -|q - r|²/2 = q·r - |q|²/2 - |r|²/2 is one product, with two extra axes.
        left = np.vstack([queries, -0.5 * (queries**2).sum(axis=0), np.ones(queries.shape[1])])
        right = np.vstack([rows, np.ones(rows.shape[1]), -0.5 * (rows**2).sum(axis=0)])
        left *= kernel.outer / np.log(2)
        extent = np.sqrt(-left[-2].min()) + np.sqrt(-right[-1].min() * kernel.outer / np.log(2))
        for start in range(0, rows.shape[1], step):
            columns = slice(start, start + step)
            exponent = left.T @ right[:, columns]
            if extent**2 > 700:  # underflow is slow
                np.clip(exponent, -700, 1, out=exponent)
            yield columns, np.exp2(exponent, out=exponent)
