"""Rows as the curves and the effects take them, and folds of those rows."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...._bandwidth import N_FOLDS, folds
from ...._typing import Floats, Indices

_FIRST_SHARE = 0.4


class Inputs(NamedTuple):
    X: Floats
    fitted: Floats  # the fit so far, in standard deviations of y
    linear: Floats  # (rows, terms): the standardised numbers, and the categories' indicators
    ranks: Floats  # (rows, numbers), from 0 to 1

    def take(self, rows: Indices | slice) -> "Inputs":
        return Inputs._make(part[rows] for part in self)


class Cells(NamedTuple):
    """Groups of rows that every fold treats alike, so that each row is summed only once."""

    of_rows: Indices
    is_fitted: Floats  # (folds, cells)
    is_held: Floats

    @classmethod
    def of(cls, n_rows: int, gap: int) -> "Cells":
        """Errors that persist tell of drift. Each fold then predicts later rows from earlier."""
        rows = np.arange(n_rows)
        if gap:
            edges = (n_rows * np.linspace(_FIRST_SHARE, 1, N_FOLDS + 1)).astype(np.intp)
            gap = min(gap, edges[0] // 2)
            splits = [(rows[: start - gap], rows[start:stop]) for start, stop in pairwise(edges)]
        else:
            splits = list(folds(rows, 0))
        roles = np.zeros((len(splits), n_rows), np.intp)
        for role, (fitted, held) in zip(roles, splits, strict=True):
            role[fitted] = 1
            role[held] = 2
        keys = 3 ** np.arange(len(splits)) @ roles
        _, first, of_rows = np.unique(keys, return_index=True, return_inverse=True)
        return cls(of_rows, 1.0 * (roles[:, first] == 1), 1.0 * (roles[:, first] == 2))

    @property
    def n_cells(self) -> int:
        return self.is_held.shape[1]


class Sums(NamedTuple):
    """Normal equations, each (..., terms, terms) and (..., terms, responses)."""

    gram: Floats
    right: Floats

    def combined(self, shares: Floats) -> "Sums":
        """Over the first axis."""
        return Sums(np.tensordot(shares, self.gram, 1), np.tensordot(shares, self.right, 1))

    def solved(self, penalties: Floats) -> Floats:
        return np.linalg.solve(self.gram + np.diag(penalties), self.right)

    def loss(self, coefficients: Floats) -> float:
        """The squared error, less that of zero."""
        return float(np.sum(coefficients * (self.gram @ coefficients - 2 * self.right)))
