"""A shape that changes with x: kernel-weighted quantiles (Yu and Jones, 1998).

The rows near x are weighted as the local bootstrap would draw them. They are first counted into a
table, by node and by the rank of their value, so that a quantile costs the same for any number of
rows. A local shape is used only if it clearly lowers the held-out pinball loss.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ..._bandwidth import folds, is_clear_gain
from ..._smoothing import Sample, most_telling
from ..._smoothing.axes import N_WIDTHS, Axis, fading, smoothed
from ..._typing import Floats, Indices
from .quantiles import holding_zero, residual_quantiles, zero_share

# The study behind these constants is `quantile_losses`.
_SCORED = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_N_RANKS = 80
_N_FOLDS = 6  # a saved model learns its intervals on first use, so this must not change
_FEWEST_ROWS = 60
_MOST_COLUMNS = 12
_N_NODES = {1: 40, 2: 12}  # by the number of columns
_PSEUDO_OBSERVATIONS = 0.5
_RANKING_WIDTH = 3
# A local quantile has so many rows beyond it. From there on, the tail is the pooled one.
_ROWS_IN_TAIL = 2.0
_CLEAR = 1.0  # standard errors, for one candidate; many must pass a higher bar
_TEMPERATURE = 2.0
BATCH_SIZE = 4096  # of queries, each of which needs a row of counts


class Outcomes(NamedTuple):
    """What happened at some rows, beside what was expected without them. Rows may repeat."""

    sample: Sample  # of all rows; see `with_mean`
    rows: Indices
    mean: Floats  # at those rows
    std: Floats

    @property
    def y(self) -> Floats:
        return self.sample.y[0, self.rows]

    @property
    def standardised(self) -> Floats:
        return (self.y - self.mean) / self.std


@dataclass(frozen=True)
class _Local:
    """The distribution along one or two columns, of the standardised errors or of y itself."""

    columns: tuple[int, ...]
    axes: list[Axis]
    is_of_y: bool
    values: Floats  # sorted
    pooled: Floats  # the standardised errors, sorted
    counts: Floats  # smoothed: (ranks, nodes of each axis)

    def parts(self, counts: Floats, probabilities: Floats) -> Floats:
        """From (windows, ranks) counts: each local quantile, and the pooled tail beyond it."""
        counts = counts + _PSEUDO_OBSERVATIONS / _N_RANKS
        totals = counts.cumsum(axis=1)
        mass = totals[:, -1:]
        edge = np.clip(_ROWS_IN_TAIL / mass, 1 / _N_RANKS, 0.5)
        inside = np.clip(probabilities, edge, 1 - edge)
        wanted = inside * mass
        ranks = np.column_stack([(totals < target[:, None]).sum(axis=1) for target in wanted.T])
        short = np.take_along_axis(totals, ranks, 1) - wanted
        shares = (ranks + 1 - short / np.take_along_axis(counts, ranks, 1)) / _N_RANKS
        tails = residual_quantiles(self.pooled, probabilities) - _quantiles(self.pooled, inside)
        return np.array([_quantiles(self.values, shares), tails * (inside != probabilities)])

    def in_units(self, parts: Floats, mean: Floats, std: Floats) -> Floats:
        local, tails = parts
        return (local if self.is_of_y else mean[:, None] + std[:, None] * local) + std[
            :, None
        ] * tails

    def at(self, X: Floats) -> tuple[Floats, Floats]:
        """The counts at each query, and a weight that fades beyond the rows or at a new level."""
        columns = list(self.columns)
        nodes = [axis.nodes for axis in self.axes]
        inside = X[:, columns].clip(
            [column_nodes[0] for column_nodes in nodes],
            [column_nodes[-1] for column_nodes in nodes],
        )
        units = np.array([1e-9 if axis.is_level else axis.nodes.std() for axis in self.axes])
        counts = RegularGridInterpolator(nodes, np.moveaxis(self.counts, 0, -1))(inside)
        return counts, fading(X[:, columns] - inside, units).prod(axis=1)


class _Candidate(NamedTuple):
    local: _Local
    losses: Floats  # of each row, held out


class Shape(NamedTuple):
    pooled: Floats
    zero_share: float
    least: float = -np.inf  # zero if no response was negative
    locals: Sequence[tuple[float, _Local]] = ()  # with their weights; the pooled shape has the rest

    @classmethod
    def fit(cls, outcomes: Outcomes) -> "Shape":
        y = outcomes.sample.y[0]
        lowest = 0.0 if y.min() >= 0 else -np.inf
        shape = cls(np.sort(outcomes.standardised), zero_share(y), lowest)
        if len(np.unique(outcomes.rows)) < _FEWEST_ROWS:
            return shape
        search = _Search(outcomes, shape)
        pooled = search.losses(shape._pooled(outcomes.mean, outcomes.std, _SCORED))
        found = [search.best(is_of_y, pooled) for is_of_y in (False, True)]
        chosen = [candidate for candidate in found if candidate is not None]
        totals = np.array([losses.sum() for losses in (pooled, *(c.losses for c in chosen))])
        weights = np.exp((totals.min() - totals) / (_TEMPERATURE * pooled.mean() + 1e-300))
        weights /= weights.sum()
        return shape._replace(
            locals=[(w, c.local) for w, c in zip(weights[1:], chosen, strict=True)]
        )

    def quantiles(self, X: Floats, std: Floats, probabilities: Floats) -> Floats:
        """Of shape (queries, probabilities). The last column of X is the mean."""
        batches = (slice(start, start + BATCH_SIZE) for start in range(0, len(X), BATCH_SIZE))
        return np.vstack([self._of_batch(X[rows], std[rows], probabilities) for rows in batches])

    def _of_batch(self, X: Floats, std: Floats, probabilities: Floats) -> Floats:
        # Far beyond the rows the mean may be negative, which would leave an interval no width.
        mean = X[:, -1] if self.zero_share else np.maximum(X[:, -1], self.least)
        pooled: Floats = self._pooled(mean, std, probabilities)
        result: Floats = pooled.copy()
        for weight, local in self.locals:
            counts, applies = local.at(X)
            local_quantiles = local.in_units(local.parts(counts, probabilities), mean, std)
            # An average of quantiles that do not cross cannot cross.
            result += weight * applies[:, None] * (np.maximum(local_quantiles, self.least) - pooled)
        return np.maximum(result, self.least)

    def _pooled(self, mean: Floats, std: Floats, probabilities: Floats) -> Floats:
        found: Floats = mean[:, None] + std[:, None] * residual_quantiles(
            self.pooled, probabilities
        )
        found = holding_zero(found, probabilities, std[:, None], self.zero_share)
        return np.maximum(found, self.least)


class _Search:
    """Held-out losses of local shapes. All the folds are counted and smoothed at once."""

    def __init__(self, outcomes: Outcomes, shape: Shape) -> None:
        self.outcomes = outcomes
        self.shape = shape
        self.X = outcomes.sample.X[outcomes.rows]
        splits = list(folds(outcomes.rows, outcomes.sample.gap, _N_FOLDS))
        self.fitted = [fitted for fitted, _ in splits] + [np.arange(len(self.X))]
        self.fold = np.empty(len(self.X), np.intp)
        for k, (_, held) in enumerate(splits):
            self.fold[held] = k

    def losses(self, quantiles: Floats) -> Floats:
        """Pinball losses, in units of each row's scale so that calm rows count too."""
        misses = self.outcomes.y[:, None] - np.maximum(quantiles, self.shape.least)
        return (misses * (_SCORED - (misses < 0))).sum(axis=1) / self.outcomes.std

    def best(self, is_of_y: bool, to_beat: Floats) -> _Candidate | None:
        """The best column, or the best two, if that is clearly better than the pooled shape."""
        values = self.outcomes.y if is_of_y else self.outcomes.standardised
        # Ties are spread over their ranks at random, so that each window sees all of an atom.
        order = np.lexsort([np.random.default_rng(0).random(len(values)), values])
        ranks = np.argsort(order) * _N_RANKS // len(values)
        columns = np.flatnonzero(np.ptp(self.X, axis=0) > 0).tolist()
        if is_of_y and len(columns) > 3:  # no one column of many can locate y, but the mean can
            columns = [j for j in columns if j == self.X.shape[1] - 1]
        if len(columns) > _MOST_COLUMNS:
            errors = self.outcomes.standardised
            signs = np.array([errors > q for q in np.quantile(errors, _SCORED)], float)
            columns = [columns[k] for k in most_telling(self.X[:, columns], signs, _MOST_COLUMNS)]
        if not columns:
            return None
        along = partial(self._along, is_of_y=is_of_y, values=values[order], ranks=ranks)
        if len(columns) > 2:  # one width is enough to rank them
            columns.sort(key=lambda j: along((j,), [_RANKING_WIDTH]).losses.sum())
        options = [(j,) for j in columns[:2]] + [tuple(columns[:2])] * (len(columns) > 2)
        found = (along(option, reversed(range(N_WIDTHS))) for option in options)
        best = min(found, key=lambda candidate: candidate.losses.sum())
        bar = _CLEAR + np.log(max(len(columns) - 1, 1)) / 2
        return (
            best
            if is_clear_gain(to_beat - best.losses, None, bar, self.outcomes.sample.gap)
            else None
        )

    def _along(
        self,
        columns: tuple[int, ...],
        widths: Iterable[int],
        is_of_y: bool,
        values: Floats,
        ranks: Indices,
    ) -> _Candidate:
        """Along these columns, at the last of ``widths`` before the loss stops falling."""
        levels = self.outcomes.sample.levels
        axes = [Axis.of(self.X, j, levels, _N_NODES[len(columns)], 0) for j in columns]
        shape = tuple(len(axis.nodes) for axis in axes)
        size = int(np.prod(shape))
        codes = [axis.nearest(self.X[:, j]) for axis, j in zip(axes, columns, strict=True)]
        cells = np.ravel_multi_index(codes, shape)
        places = ranks * size + cells
        counts = np.array(
            [np.bincount(places[rows], minlength=_N_RANKS * size) for rows in self.fitted]
        )
        # Only the nodes that hold a fold's own rows need that fold's quantiles.
        needed, of_row = np.unique(self.fold * size + cells, return_inverse=True)
        best = None
        for width in widths:
            tables = smoothed(
                counts.reshape(-1, _N_RANKS, *shape).astype(float), axes, (width,) * len(axes)
            )
            local = _Local(columns, axes, is_of_y, values, self.shape.pooled, tables[-1])
            windows = tables.reshape(-1, _N_RANKS, size)[needed // size, :, needed % size]
            parts = local.parts(windows, _SCORED)[:, of_row]
            losses = self.losses(local.in_units(parts, self.outcomes.mean, self.outcomes.std))
            if best is not None and losses.sum() >= best.losses.sum():
                break
            best = _Candidate(local, losses)
        assert best is not None
        return best


def _quantiles(values: Floats, probabilities: Floats) -> Floats:
    """Of sorted values, as `residual_quantiles` finds them among the data."""
    return np.interp(probabilities * (len(values) + 1) - 1, np.arange(len(values)), values)
