"""Backfitting and its bandwidth search on a grid for each column.

The rows are summed into each column's nodes and into each pair's cross table. A sweep then costs
the same however many rows there are. The result starts one last sweep on the rows themselves.
"""

from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._bandwidth import SHRINKAGES, widest
from .._bandwidth.cross_validation import CLEAR, SURCHARGE
from .._bandwidth.rules import CURVED
from .._smoothing import Line, Sample, Smoother
from .._typing import Floats, Indices

# The study behind these constants is `speed_beside_r`.
_FEWEST_ROWS, _MANY_ROWS = 800, 20_000
_NODES = 64
_MORE_NODES = 160
_MOST_COLUMNS = 20  # the cross tables grow with its square
_NARROWEST = 1.5  # steps of the grid; a bandwidth below it needs the rows
_TOLERANCE = 2e-4
_MOST_SWEEPS = 50


class Start(NamedTuple):
    curves: Floats  # (columns, rows)
    bandwidths: Floats
    shrinkages: Floats


class _Grid:
    """One column's occupied nodes, each at the mean of its rows."""

    def __init__(self, sample: Sample, x: Floats, weights: Floats, top: float) -> None:
        count = _NODES if len(x) < _MANY_ROWS else _MORE_NODES
        self.sample = sample
        self.step = np.ptp(x) / (count - 1)
        self.top = top
        codes = ((x - x.min()) / self.step + 0.5).astype(np.intp)
        self.codes: Indices = (np.cumsum(np.bincount(codes, weights) > 0) - 1)[codes]
        self.counts: Floats = np.bincount(self.codes, weights).astype(float)
        self.x = np.bincount(self.codes, weights * x) / self.counts
        self.bandwidth = top / 16
        self.shrinkage = 1.0

    def at_rows(self, x: Floats, values: Floats) -> Floats:
        return values[self.codes] + np.gradient(values, self.x)[self.codes] * (
            x - self.x[self.codes]
        )

    def residuals(self, means: Floats) -> Floats:
        X = self.x[:, None]
        return means - Line.fit(X, means[None], self.counts)(X)[0]

    def smoother(self, bandwidth: float) -> Smoother:
        return Smoother(
            self.x[:, None], np.array([bandwidth]), self.sample.kernel, weights=self.counts
        )

    def matrix(self) -> Floats:
        """From the nodes' mean partial residuals to the curve at the nodes."""
        X = self.x[:, None]
        units = np.eye(len(self.x))
        departures = units - Line.fit(X, units, self.counts)(X)
        fit = self.smoother(self.bandwidth).predict(
            departures, X, self.sample.degree, shrinkage=self.shrinkage
        )
        return fit.values.T

    def choose(self, means: Floats, cell_squares: Floats, is_first: bool) -> None:
        """By leave-one-out error; ``within`` is each node's sum of squares about its mean."""
        y = self.residuals(means)
        shrinkages = SHRINKAGES
        squares = cell_squares + self.counts * y**2
        trials: dict[float, tuple[float, int, Floats]] = {}

        def score(level: Any) -> float:
            if level not in trials:
                smoother = self.smoother(self.top * 2**level)
                fit = smoother.fit(
                    y[None], self.x[:, None], self.sample.degree, shrinkages=shrinkages
                )
                curves = fit.coefficients[:, 0, 0]
                hats = np.minimum(fit.leverage, 0.99)
                losses = (cell_squares + self.counts * (y - curves) ** 2) / (1 - hats) ** 2
                totals = np.sum(losses * (1 + SURCHARGE * hats), axis=1)
                best = int(np.argmin(totals))
                if not best:  # as on the rows, the faintest shrinkage must prove itself
                    noise = cell_squares + self.counts * (y - curves[0]) ** 2
                    error = 2 * np.sqrt((curves[0] - curves[1]) ** 2 @ noise)
                    best = int(totals[1] - totals[0] < CLEAR * error)
                trials[level] = totals[best], best, curves[best]
            return trials[level][0]

        lowest = float(np.log2(self.step / self.sample.kernel.std / self.top))
        level: Any = max(float(np.log2(self.bandwidth / self.top)), lowest) if not is_first else 0.0
        if is_first or level == 0:
            level = min([-2.0, *np.arange(-4.0, lowest, -1).tolist()], key=score)
        for step in (0.5,) if is_first else (0.5, 0.25):
            for move in (step, -step):
                while lowest <= level + move <= -2 and score(level + move) < score(level):
                    level += move
        loss = score(level)
        _, best, curve = trials[level]
        is_curved = score(0.0) - loss > CURVED * 2 * np.sqrt(curve**2 @ squares)
        self.bandwidth = self.top * 2 ** (level * is_curved)
        self.shrinkage = float(shrinkages[best if is_curved else -1])


def start_on_grids(sample: Sample) -> Start | None:
    """None if the rows are too few to need it, or hold detail that the grids would blur."""
    columns = sample.line.columns
    if len(sample.X) < _FEWEST_ROWS or not 0 < len(columns) <= _MOST_COLUMNS or sample.is_explained:
        return None
    X = np.ascontiguousarray(sample.X[:, columns].T)
    y = sample.residuals[0]
    weights = np.ones(len(y)) if sample.weights is None else sample.weights
    grids = [
        _Grid(sample, x, weights, top) for x, top in zip(X, widest(sample)[columns], strict=True)
    ]
    if any(grid.step * _NARROWEST > grid.top * sample.kernel.std / 40 for grid in grids):
        return None  # heavy tails leave few nodes for the bulk
    edges = np.cumsum([0, *(len(grid.x) for grid in grids)])
    blocks = [slice(a, b) for a, b in pairwise(edges)]
    cross = _cross_table(grids, blocks, weights)
    counts = np.concatenate([g.counts for g in grids])
    sums = np.concatenate([np.bincount(grid.codes, weights * y) for grid in grids])
    lines = np.zeros((edges[-1], len(grids) + 1))
    for k, (grid, block) in enumerate(zip(grids, blocks, strict=True)):
        lines[block, k] = (grid.x - grid.x.mean()) / grid.x.std()
    lines[blocks[0], -1] = 1.0
    to_line = lines @ np.linalg.pinv(lines.T @ cross @ lines, 1e-10) @ lines.T

    curves, linear = np.zeros((2, edges[-1]))
    for is_first in (True, False):
        # The noise at each node needs the rows once more, when the other curves are known.
        errors = y - sum((curves + linear)[b][g.codes] for g, b in zip(grids, blocks, strict=True))
        matrices = []
        for sweep in range(_MOST_SWEEPS):
            before = curves.copy()
            for k, (grid, block) in enumerate(zip(grids, blocks, strict=True)):
                means = (
                    curves[block] + (sums[block] - cross[block] @ (curves + linear)) / counts[block]
                )
                if not sweep:
                    first, second = (np.bincount(grid.codes, weights * errors**p) for p in (1, 2))
                    grid.choose(means, np.maximum(second - first**2 / grid.counts, 0), is_first)
                    matrices.append(grid.matrix())
                curves[block] = matrices[k] @ means
            linear = to_line @ (sums - cross @ curves)
            if np.abs(curves - before).max() < _TOLERANCE * errors.std():
                break
    if any(grid.bandwidth * sample.kernel.std < _NARROWEST * grid.step for grid in grids):
        return None
    return Start(
        np.array([g.at_rows(x, curves[b]) for x, g, b in zip(X, grids, blocks, strict=True)]),
        np.array([grid.bandwidth for grid in grids]),
        np.array([grid.shrinkage for grid in grids]),
    )


def _cross_table(grids: list[_Grid], blocks: list[slice], weights: Floats) -> Floats:
    """The weight of the rows that each pair of nodes shares."""
    table = np.diag(np.concatenate([grid.counts for grid in grids]))
    for (one, rows), (other, columns) in combinations(zip(grids, blocks, strict=True), 2):
        shape = len(one.x), len(other.x)
        shared = np.bincount(one.codes * shape[1] + other.codes, weights, shape[0] * shape[1])
        table[rows, columns] = shared.reshape(shape)
        table[columns, rows] = shared.reshape(shape).T
    return table
