"""The contract between the smoother and its fast paths.

A local polynomial fit needs only *moments*: for a query x and a value v,

    Σᵢ K((Xᵢ - x) / h) (Xᵢ - x)^α vᵢ    for each monomial α up to some degree.

A fast path takes a `SumProblem` and yields `Sums` for the queries that it finds
worth its while, with a bound on their error. The smoother decides whether that
error is harmless, and passes the remaining queries on.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Indices
from .kernels import Kernel

EPSILON = float(np.finfo(np.float64).eps)
# The fast paths neglect Gaussian weights beyond this many bandwidths (3e-18).
GAUSSIAN_CUTOFF = 9.0
# Rough costs in nanoseconds. Only their ratios matter, and only for speed.
WEIGHT_COST = 2.0  # one kernel weight
MULTIPLY_ADD_COST = 0.08
ELEMENT_COST = 1.5


class Summand(NamedTuple):
    """Values of shape (columns, rows), and the highest moment wanted of them."""

    values: Floats
    degree: int

    def select(self, rows: Indices) -> "Summand":
        """Some of the rows. Equal weights stay a broadcast, which takes no memory."""
        if self.values.strides[1] == 0:
            shape = len(self.values), len(rows)
            return Summand(np.broadcast_to(self.values[:, :1], shape), self.degree)
        return Summand(self.values.take(rows, axis=1), self.degree)


@dataclass(frozen=True)
class SumProblem:
    """Rows and queries, of shape (axes, count), centred and in units of order one.

    ``widths`` is the bandwidth in those units, at least 1. The first summand has
    the highest degree, and error bounds refer to it.
    """

    rows: Floats
    queries: Floats
    summands: list[Summand]
    kernel: Kernel
    widths: Floats
    n_jobs: int | None
    condensed_from: int = 0  # how many rows these stand for, if they are not the real ones

    @property
    def n_axes(self) -> int:
        return len(self.rows)

    @property
    def is_at_rows(self) -> bool:
        """Whether the queries are the rows, so that what is found for one serves the other."""
        return self.queries is self.rows

    @property
    def degree(self) -> int:
        return self.summands[0].degree

    @cached_property
    def shapes(self) -> list[tuple[int, int]]:
        """Number of terms and of columns of each summand."""
        return [(comb(self.n_axes + k, k), len(values)) for values, k in self.summands]

    @property
    def n_columns(self) -> int:
        return sum(len(summand.values) for summand in self.summands)

    @property
    def n_moments(self) -> int:
        return sum(terms * columns for terms, columns in self.shapes)

    @cached_property
    def mass(self) -> Floats:
        """Each row's share in the error bounds."""
        return np.abs(self.summands[0].values).max(axis=0)

    def split(self, stacked: Floats) -> list[Floats]:
        """Cut (moments, queries) into one (terms, columns, queries) per summand."""
        pieces = []
        start = 0
        for terms, columns in self.shapes:
            stop = start + terms * columns
            pieces.append(stacked[start:stop].reshape(terms, columns, -1))
            start = stop
        return pieces


class Sums(NamedTuple):
    """Moments at some queries: per summand, an array (terms, columns, queries)."""

    queries: Indices
    points: Floats  # (axes, queries); the path has them at hand, which spares a gather
    moments: list[Floats]
    error: Floats


def as_slice(indices: Indices) -> Indices | slice:
    """Going through a slice is far cheaper than through indices."""
    first, last = indices[0], indices[-1]
    if last - first + 1 == len(indices) and (indices[1:] > indices[:-1]).all():
        return slice(first, last + 1)
    return indices
