"""Moments in any dimension and for any kernel, a cache-sized tile at a time.

Nearby queries form a group, and skip the blocks of rows that lie out of reach.
Within a tile one matrix product of weights with monomials gives all moments
about the group's centre, and the binomial theorem moves them to each query.

Threads queue for the interpreter at every small array operation. So they are
given the tiles alone, and what remains is done for many groups at once.
"""

import threading
from collections.abc import Iterator
from itertools import islice
from math import prod
from typing import NamedTuple

import numpy as np

from ..._parallel import thread_map
from ..._typing import Floats, Indices
from ..monomials import monomials, shift_moments
from ..sums import EPSILON, GAUSSIAN_CUTOFF, SumProblem, Sums
from .blocks import Blocks

_GROUP_SIZE = 320
_BLOCK_SIZE = 128
_TILE_SIZE = 131_072
_FEATURES_SIZE = 262_144
_BATCH_SIZE = 65_536
# A group whose shift would cancel more digits than this is left to the next path.
_MOST_CANCELLATION = 1e7


def tile_sums(problem: SumProblem) -> Iterator[Sums]:
    """Yield moments for the groups of queries that are compact enough."""
    tiles = _Tiles(problem)
    members = Blocks(problem.queries / problem.widths[:, None], _GROUP_SIZE)
    groups = [group for group in map(tiles.group, members) if tiles.is_compact(group)]
    sums = thread_map(tiles.about_centre, groups, problem.n_jobs)
    results = zip(groups, sums, strict=True)
    while batch := list(islice(results, _BATCH_SIZE // (problem.n_moments * _GROUP_SIZE) + 1)):
        yield tiles.about_queries(*zip(*batch, strict=True))


def fewest_rows_met(problem: SumProblem) -> int:
    """About how many rows a query meets in the tiles, however narrow its window."""
    return _GROUP_SIZE + 2 * _BLOCK_SIZE if _is_worth_pruning(problem) else problem.rows.shape[1]


def _is_worth_pruning(problem: SumProblem) -> bool:
    """Sorting rows into blocks pays only if many groups will consult them."""
    return min(problem.rows.shape[1], problem.queries.shape[1]) > 4 * _GROUP_SIZE


class _Group(NamedTuple):
    members: Indices
    centre: Floats  # (axes, 1)
    offsets: Floats  # (axes, members), from the centre


class _Scratch(threading.local):
    """An array that each thread reuses: fresh pages are slow, and threads queue for them."""

    memory = np.empty(0)

    def __call__(self, *shape: int) -> Floats:
        if len(self.memory) < prod(shape):
            self.memory = np.empty(prod(shape))
        return self.memory[: prod(shape)].reshape(shape)


class _Tiles:
    def __init__(self, problem: SumProblem) -> None:
        self.problem = problem
        self.widths = problem.widths[:, None]
        self.reach = GAUSSIAN_CUTOFF if problem.kernel.is_gaussian else 1.0
        self.norm = 2 if problem.kernel.is_gaussian else np.inf
        self.mass = problem.mass
        self.power = max(problem.degree, 2)
        block_size = _BLOCK_SIZE if _is_worth_pruning(problem) else problem.rows.shape[1]
        self.blocks = Blocks(problem.rows / self.widths, block_size)
        self.scratch_features, self.scratch_weights = _Scratch(), _Scratch()

    def group(self, members: Indices) -> _Group:
        queries = self.problem.queries.take(members, axis=1)
        half = len(members) // 2
        centre = np.partition(queries, half, axis=1)[:, half, None]
        return _Group(members, centre, queries - centre)

    def is_compact(self, group: _Group) -> bool:
        is_close = np.abs(group.offsets).max(axis=0) < _MOST_CANCELLATION ** (1 / self.power)
        return bool(2 * is_close.sum() > len(is_close))

    def about_centre(self, group: _Group) -> Floats:
        """Each member's kernel sums of the features: (members, features)."""
        problem = self.problem
        queries = problem.queries.take(group.members, axis=1) / self.widths
        near = self.blocks.near(queries, self.reach, self.norm)
        stacked = np.zeros((len(group.members), problem.n_moments + 1))
        step = max(_FEATURES_SIZE // problem.n_moments, 256)
        for start in range(0, len(near), step):
            chunk = near[start : start + step]
            rows = problem.rows.take(chunk, axis=1)
            rows -= group.centre
            features = self._features(rows, chunk)
            for columns, weights in self._weights(group.offsets, rows):
                stacked += weights @ features[:, columns].T
        return stacked

    def about_queries(self, groups: tuple[_Group, ...], sums: tuple[Floats, ...]) -> Sums:
        """Move each group's sums from its centre to its members, and bound their error."""
        problem = self.problem
        offsets = np.hstack([group.offsets for group in groups])
        stacked = np.ascontiguousarray(np.vstack(sums).T)
        moments = [
            shift_moments(piece, -offsets, summand.degree)
            for piece, summand in zip(problem.split(stacked), problem.summands, strict=True)
        ]
        cancellation = (2 + np.abs(offsets).max(axis=0)) ** self.power
        error = 4 * EPSILON * cancellation * stacked[-1]
        if problem.kernel.is_gaussian:
            error += self.mass.sum() * np.exp(-(self.reach**2) / 2) * self.reach**problem.degree
        members = np.concatenate([group.members for group in groups])
        return Sums(members, problem.queries.take(members, axis=1), moments, error)

    def _features(self, rows: Floats, chunk: Indices) -> Floats:
        """Every monomial times every value, and last the mass for the error bound."""
        problem = self.problem
        powers = monomials(rows, problem.degree)
        features = self.scratch_features(problem.n_moments + 1, len(chunk))
        for piece, summand in zip(problem.split(features), problem.summands, strict=True):
            np.multiply(powers[: len(piece), None], summand.values.take(chunk, axis=1), out=piece)
        features[-1] = self.mass[chunk]
        return features

    def _weights(self, queries: Floats, rows: Floats) -> Iterator[tuple[slice, Floats]]:
        """Kernel weights (queries, rows), for one slice of the rows after another."""
        kernel = self.problem.kernel
        queries = queries / self.widths
        rows = rows / self.widths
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
            tile = right[:, columns]
            exponent = np.matmul(
                left.T, tile, out=self.scratch_weights(left.shape[1], tile.shape[1])
            )
            if extent**2 > 700:  # underflow is slow
                np.clip(exponent, -700, 1, out=exponent)
            yield columns, np.exp2(exponent, out=exponent)
