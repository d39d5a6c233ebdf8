"""Two ways to solve many small weighted least-squares problems at once.

`orthogonalise` works on the rows themselves and is the oracle: it is accurate
however thin the window. `eliminate` needs only moments, so it serves the fast
paths, at the price of squaring the condition number.
"""

import numpy as np

from .._typing import Floats

# A column this close, relatively, to the span of the earlier ones is redundant.
_RANK_TOLERANCE = 1e-8


def orthogonalise(design: Floats, origin: Floats, n_wanted: int) -> tuple[Floats, Floats, Floats]:
    """Gram-Schmidt on ``design``, (queries, terms, rows), dropping redundant terms.

    Each column comes less a multiple of the first, given in ``origin`` (queries, terms).
    For each of the first ``n_wanted`` coefficients, returns the weights that give
    it from the responses (queries, wanted, rows), its row of the inverse Gram
    matrix, and the part of it that the rows leave undetermined (both of shape
    (queries, wanted, terms)). ``design`` is overwritten.
    """
    n_queries, n_terms, _ = design.shape
    inverse = np.zeros((n_queries, n_terms, n_terms))  # row j builds basis vector j
    undetermined = np.zeros((n_queries, n_wanted, n_terms))
    inverse[..., 0] = -origin
    removed = origin[..., None] ** 2 * (design[:, :1] @ design[:, :1].mT)
    for j in range(n_terms):
        column = design[:, j : j + 1]
        recipe = inverse[:, j : j + 1]
        recipe[..., j] = 1.0
        length = column @ column.mT
        before = length + removed[:, j : j + 1]
        if j:
            for _ in range(2):  # the second pass restores what rounding lost
                overlap = column @ design[:, :j].mT
                column -= overlap * design[:, :1] if j == 1 else overlap @ design[:, :j]
                recipe -= overlap @ inverse[:, :j]
            length = column @ column.mT
        is_kept = length > _RANK_TOLERANCE**2 * before
        undetermined[..., j] = (recipe * ~is_kept)[:, 0, :n_wanted]
        scale = is_kept / np.sqrt(np.where(is_kept, length, 1.0))
        column *= scale
        recipe *= scale
    wanted = inverse[..., :n_wanted].mT
    return wanted @ design, wanted @ inverse, undetermined


def eliminate(system: Floats) -> tuple[Floats, Floats]:
    """Solve symmetric systems ``[gram | right sides]``, (terms, columns, ...), in place.

    Returns the solutions and the smallest pivot. A singular system gives
    non-finite numbers or a tiny pivot, which the caller must check.
    """
    n_terms = len(system)
    for k in range(n_terms - 1):
        factors = system[k, k + 1 : n_terms] / system[k, k]
        for i, factor in enumerate(factors, start=k + 1):
            system[i, i:] -= factor * system[k, i:]
    solutions = system[:, n_terms:]
    smallest = system[0, 0]
    for k in reversed(range(n_terms)):
        solutions[k] /= system[k, k]
        solutions[:k] -= system[:k, k, None] * solutions[k]
        smallest = np.minimum(smallest, system[k, k])
    return solutions, smallest
