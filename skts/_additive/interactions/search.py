"""Which interactions to fit, and the outline of their fit."""

from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from ..._bandwidth import N_FOLDS
from ..._parallel import Advance, single_blas_thread
from ..._smoothing import Sample, some_rows
from ..._typing import Floats
from ..._validation import check_size
from ..links import Link
from .boosting import Boosting, Columns
from .surfaces import Surface

# The studies behind these constants are `feature_tables` and `interactions_found`.
_FEWEST_ROWS, _MOST_ROWS = 40, 30_000  # to search on
_MOST_COLUMNS = 16
_MOST_CELLS = 100_000
_N_STAGES = 4
_NEW_PER_STAGE = 12
_PAIRS_TO_EXTEND = 4
_ROUNDS_PER_STAGE = 15
_LAST_ROUNDS = 60
_SIGNIFICANCE = 0.002  # nominal; choosing the widths first makes the true rate higher


class Interactions(NamedTuple):
    surfaces: list[Surface]  # which still hold some main effects
    curves: Floats  # (columns that are not redundant, rows): a start for backfitting
    held_out_shifts: Floats | None  # see `Boosting.held_out_shifts`


@single_blas_thread()
def fit_interactions(
    sample: Sample, link: Link, wanted: list[Columns] | None, n_given: int, advance: Advance
) -> Interactions | None:
    """Those ``wanted``, or for None those that help among the first ``n_given`` columns.

    The result is None if there are none.
    """
    if wanted == [] or (wanted is None and (sample.is_explained or len(sample.X) < _FEWEST_ROWS)):
        return None
    few = sample.subset(some_rows(len(sample.X), _MOST_ROWS))
    fit = Boosting(few, link, N_FOLDS, sample.X)
    numeric = sample.line.columns.tolist()
    columns = sorted(numeric + ([] if sample.levels is None else sample.levels.columns.tolist()))
    fit.include([(j,) for j in columns])
    fit.run(_ROUNDS_PER_STAGE)
    if wanted is None:
        wanted = _search(fit, [j for j in columns if j < n_given], advance)
    else:
        for term in wanted:
            remedy = "Leave it out, or merge some levels."
            check_size(30 * N_FOLDS * _n_cells(fit, term), f"The interaction {term}", remedy)
        fit.include(wanted)
    if not wanted:
        return None
    fit.run(_LAST_ROUNDS)
    if len(few.X) < len(sample.X):  # on so many rows, one bag is as good as several
        fit = fit.carried_to(sample, n_bags=1)
        fit.run(_ROUNDS_PER_STAGE)
    curves = np.array([fit.surface((j,))(sample.X) for j in numeric]).reshape(-1, len(sample.X))
    return Interactions([fit.surface(term) for term in wanted], curves, fit.held_out_shifts())


def _search(fit: Boosting, columns: list[int], advance: Advance) -> list[Columns]:
    """In stages: rank the candidates, let in those that clearly help, and fit them all again."""
    strongest = sorted(sorted(columns, key=fit.strength, reverse=True)[:_MOST_COLUMNS])
    gains: dict[Columns, float] = {}
    for _ in range(_N_STAGES):
        candidates = _candidates(strongest, gains)
        untried = [c for c in candidates if c not in gains and _n_cells(fit, c) <= _MOST_CELLS]
        # A rough ranking at middling widths, and then a fair one of the best at their own.
        untried.sort(
            key=lambda c: fit.best_step(fit.new_term(c), searches=False).gain, reverse=True
        )
        terms = [fit.new_term(c) for c in untried[: 2 * _NEW_PER_STAGE]]
        terms.sort(key=lambda term: fit.best_step(term, searches=True).gain, reverse=True)
        n_before = len(gains)
        for term in terms[:_NEW_PER_STAGE]:
            step = fit.best_step(term, searches=True)
            # Bonferroni's bar for the first term. Each one found makes more of them likelier.
            bar = _SIGNIFICANCE * (len(gains) + 1) ** 2 / len(candidates)
            if step.gain > 0 and fit.pvalue(term, step) < bar:
                gains[term.columns] = step.gain
                fit.take(term, step)
                fit.take(term, fit.best_step(term, searches=False))
        advance(0.5 / _N_STAGES)
        if len(gains) == n_before:
            break
        fit.run(_ROUNDS_PER_STAGE)
    return list(gains)


def _candidates(columns: list[int], gains: dict[Columns, float]) -> list[Columns]:
    """Every pair, and every triple that extends one of the best pairs found."""
    pairs = sorted((term for term in gains if len(term) == 2), key=gains.__getitem__, reverse=True)
    triples = {
        tuple(sorted((*pair, j)))
        for pair in pairs[:_PAIRS_TO_EXTEND]
        for j in columns
        if j not in pair
    }
    return [*combinations(columns, 2), *sorted(triples)]


def _n_cells(fit: Boosting, columns: Columns) -> int:
    return prod(len(fit.axis(j, len(columns)).nodes) for j in columns)
