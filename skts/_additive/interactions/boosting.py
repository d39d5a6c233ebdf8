"""Backfitting on grids in short steps, each taken only if it helps rows that are held out.

Several fits, the *bags*, run side by side. Each holds out one fold of time, and the result is their
mean. A term's rows reduce to a table of sums, so a step costs one pass over the rows.
"""

from dataclasses import dataclass
from functools import cache
from itertools import islice
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from ..._bandwidth import folds
from ..._smoothing import Sample
from ..._smoothing.axes import N_WIDTHS, Axis, smoothed
from ..._typing import Floats, Indices
from ..links import Link
from .surfaces import Surface

Columns = tuple[int, ...]

# The study behind these constants is `feature_tables`.
_N_NODES = {1: 64, 2: 32, 3: 14}  # by the number of columns in a term
_STEP = 0.35
_PSEUDO_OBSERVATIONS = 3.0
_LEAST_GAIN = 5e-5  # as a share of the loss; a term that gains less rests
_ROUNDS_PER_SEARCH = 3
_FITTED, _HELD, _SKIPPED = range(3)  # a row's part in a bag


class Step(NamedTuple):
    widths: tuple[int, ...]  # for each axis, which of its kernels
    tables: Floats  # (bags, nodes of each axis)
    gain: float  # in the squared error of the held-out rows


@dataclass
class Term:
    """A function of a few columns, as a table on their nodes."""

    columns: Columns
    axes: list[Axis]
    widths: tuple[int, ...]
    table: Floats  # the mean over the bags
    cells: Indices  # of each row
    counts: Floats  # (fitted or held, bags, nodes of each axis)


class Boosting:
    """The state of a fit. Its nodes are placed on ``all_rows``, of which the sample may be some."""

    def __init__(self, sample: Sample, link: Link, n_bags: int, all_rows: Floats) -> None:
        n_rows = len(sample.X)
        self.sample = sample
        self.link = link
        self.all_rows = all_rows
        self.stride = link.stride(sample.y[0])
        self.parts = np.full((n_bags, n_rows), _SKIPPED)
        splits = folds(np.arange(n_rows), sample.gap)
        for bag, (fitted, held) in enumerate(islice(splits, n_bags)):
            self.parts[bag, fitted] = _FITTED
            self.parts[bag, held] = _HELD
        self.slots = self.parts * n_bags + np.arange(n_bags)[:, None]
        self.design = sample.design.T
        self.line = np.zeros(self.design.shape[1])  # the mean over the bags
        self.predictors = np.full((n_bags, n_rows), link.forward(np.array([link.average]))[0])
        self.terms: dict[Columns, Term] = {}
        self._axes: dict[tuple[int, int], Axis] = {}
        self._codes: dict[tuple[int, int], Indices] = {}
        self._reweight()
        self._fit_line()

    def axis(self, j: int, order: int) -> Axis:
        """Column j's nodes in a term of so many columns."""
        if (j, order) not in self._axes:
            self._axes[j, order] = Axis.of(self.all_rows, j, self.sample.levels, _N_NODES[order])
        return self._axes[j, order]

    def new_term(self, columns: Columns) -> Term:
        """At zero, and not yet in the fit."""
        order = len(columns)
        axes = [self.axis(j, order) for j in columns]
        for j, axis in zip(columns, axes, strict=True):
            if (j, order) not in self._codes:
                self._codes[j, order] = axis.nearest(self.sample.X[:, j])
        shape = tuple(len(axis.nodes) for axis in axes)
        cells = np.ravel_multi_index([self._codes[j, order] for j in columns], shape)
        counts = self._sums(cells, shape, self.weights)
        return Term(columns, axes, (N_WIDTHS // 2,) * order, np.zeros(shape), cells, counts)

    def include(self, terms: list[Columns]) -> None:
        self.terms.update({columns: self.new_term(columns) for columns in terms})

    def run(self, n_rounds: int) -> None:
        """In each round, every term that still gains takes a step, and the line is refitted."""
        squares = self.scores**2 / np.maximum(self.weights, 1e-300)
        gain_needed = _LEAST_GAIN * squares[self.parts == _HELD].sum()
        moving = list(self.terms.values())
        for round_ in range(n_rounds):
            still_moving = []
            for term in moving:
                step = self.best_step(term, searches=round_ % _ROUNDS_PER_SEARCH == 0)
                if step.gain > 0:
                    self.take(term, step)
                if step.gain > gain_needed:
                    still_moving.append(term)
            self._fit_line()
            if not (moving := still_moving):
                break

    def best_step(self, term: Term, searches: bool) -> Step:
        """At the term's widths or, if it ``searches``, at the best that single changes reach."""
        sums = self._sums(term.cells, term.table.shape, self.scores)
        fitted = np.array([sums[_FITTED], term.counts[_FITTED]])

        @cache
        def step(widths: tuple[int, ...]) -> Step:
            totals, counts = smoothed(fitted, term.axes, widths)
            means = totals / (counts + _PSEUDO_OBSERVATIONS)
            tables = _STEP * means.clip(-self.stride, self.stride)
            gain = np.vdot(tables, 2 * sums[_HELD] - tables * term.counts[_HELD])
            return Step(widths, tables, float(gain))

        best = step(term.widths)
        for axis in range(len(term.axes) if searches else 0):
            for move in (1, -1):
                while 0 <= best.widths[axis] + move < N_WIDTHS:
                    trial = step(tuple(k + move * (a == axis) for a, k in enumerate(best.widths)))
                    if trial.gain <= best.gain + 1e-9 * abs(best.gain):
                        break
                    best = trial
        return best

    def take(self, term: Term, step: Step) -> None:
        self.terms[term.columns] = term
        term.widths = step.widths
        term.table += step.tables.mean(axis=0)
        self._move(_at_rows(term, step.tables))

    def pvalue(self, term: Term, step: Step) -> float:
        """The chance that a step would agree so well with the held-out residuals by luck.

        What fewer columns could do is first taken off, or an unfinished term would vouch for
        every larger one that holds it.
        """
        tables = step.tables
        counts = term.counts[_FITTED] + 1e-9
        for axis in range(1, tables.ndim):
            tables = tables - np.average(tables, axis, counts, keepdims=True)
        agreement = (_at_rows(term, tables) * self.scores * (self.parts == _HELD)).sum(axis=0)
        starts = np.arange(0, len(agreement), 2 * self.sample.gap + 1)
        runs = np.add.reduceat(agreement - agreement.mean(), starts)
        # Each pair of rows counts twice, once from either one's fold.
        statistic = agreement.sum() / max(np.sqrt(2 * runs @ runs), 1e-300)
        return float(stdtr(max(len(runs) - 1, 1), -statistic))

    def strength(self, j: int) -> float:
        """The standard deviation of a column's main effect."""
        term = self.terms[j,]
        slopes = (
            self.line[1:] * (self.sample.line.columns == j)
            if len(self.sample.line.columns)
            else 0.0
        )
        return float(np.std(term.table[term.cells] + (self.design[:, 1:] * slopes).sum(axis=1)))

    def surface(self, columns: Columns) -> Surface:
        term = self.terms[columns]
        is_level = np.array([axis.is_level for axis in term.axes])
        spreads = np.where(is_level, 0.0, self.sample.line.spread[list(columns)])
        return Surface(columns, [axis.nodes for axis in term.axes], spreads, term.table)

    def held_out_shifts(self) -> Floats | None:
        """Each row's predictor in the bag that held it out, less the mean; None if one has none."""
        is_held = self.parts == _HELD
        if not is_held.any(axis=0).all():
            return None
        return (self.predictors * is_held).sum(axis=0) - self.predictors.mean(axis=0)

    def carried_to(self, sample: Sample, n_bags: int) -> "Boosting":
        """This fit, as the start of one to more rows."""
        larger = Boosting(sample, self.link, n_bags, self.all_rows)
        larger._axes = self._axes
        larger.predictors[:] = (
            self.link.forward(np.array([self.link.average])) + larger.design @ self.line
        )
        for term in self.terms.values():
            larger.take(larger.new_term(term.columns), Step(term.widths, term.table[None], 0.0))
        larger._reweight()
        return larger

    def _sums(self, cells: Indices, shape: tuple[int, ...], values: Floats) -> Floats:
        """Of shape (fitted or held, bags, nodes of each axis)."""
        size = prod(shape)
        places = self.slots * size + cells
        values = np.broadcast_to(values, places.shape)
        sums = np.bincount(places.ravel(), values.ravel(), 3 * len(places) * size)
        return sums.reshape(3, len(places), *shape)[:_SKIPPED].astype(float, copy=False)

    def _move(self, changes: Floats) -> None:
        self.predictors += changes
        self.scores -= changes * self.weights

    def _fit_line(self) -> None:
        products = (self.scores * (self.parts == _FITTED)) @ self.design
        steps = np.einsum("bst,bt->bs", self.inverses, products)
        changes = steps @ self.design.T
        damping = max(np.abs(changes).max() / self.stride, 1.0)
        self.line += steps.mean(axis=0) / damping
        self._move(changes / damping)
        if not self.link.is_identity:  # the scores have only been kept up to first order
            self._reweight()

    def _reweight(self) -> None:
        """Compute the rows' weights on the link's scale, and all that is summed from them."""
        link = self.link
        given = self.sample.trimmed_weights
        self.weights = given * link.weights(self.predictors.mean(axis=0))
        # The residuals times their weights, which is what a table sums.
        self.scores = given * link.weights(self.predictors)
        self.scores = self.scores * link.residuals(self.sample.y[0], self.predictors)
        grams = [
            (self.design.T * (self.weights * (part == _FITTED))) @ self.design
            for part in self.parts
        ]
        self.inverses = np.linalg.pinv(np.array(grams), 1e-10, hermitian=True)
        for term in self.terms.values():
            term.counts = self._sums(term.cells, term.table.shape, self.weights)


def _at_rows(term: Term, tables: Floats) -> Floats:
    return tables.reshape(len(tables), -1).take(term.cells, axis=1)
