"""Learn which directions matter, from planes fitted at rows that are held out in time.

The metric starts from how much each feature explains alone. It then becomes the mean outer product
of the planes' slopes (Xia, Tong, Li and Zhu, 2002), so that windows are narrow where the mean
bends. Last, each feature's scale, in the metric and in the ridge, moves down the gradient of the
held-out error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._parallel import Advance
from ..._smoothing import BELL, Kernel, Nearby, explained_by_bins
from ..._typing import Floats, Indices
from .windows import Metric, Windows

# The study behind these constants is `feature_tables`.
_ROWS_PER_ROUND, _ROWS_PER_STEP = 250, 150
_ROUND_SHRINKAGES = np.array([1.0, 6.0, 40.0])
_LEAST_EIGENVALUE = 3e-4
_STEP_LENGTH = 0.28
_MOMENTUM = 0.7
_LARGEST_ERROR = 1.5  # in the line's root mean squared errors; one spike must not steer a step
_AVERAGED, _DECAY = 0.5, 0.3  # shares of the steps, and of their length by the last one
_LEAST_SHARE = 0.03
_START_SHARE = 0.3


class Trial(NamedTuple):
    """Fits at some held-out rows, with one size of window and one shrinkage."""

    size: int
    shrinkage: float
    coefficients: Floats  # (queries, terms, responses)
    losses: Floats  # (queries,), weighted


@dataclass(frozen=True)
class Learner:
    """The rows to learn from. Every use of them draws fresh queries."""

    features: Floats
    y: Floats  # (responses, rows), each with a mean square of one
    weights: Floats | None
    gap: int
    n_jobs: int | None
    rng: np.random.Generator

    def possible(self, count: int) -> int:
        return max(min(count, len(self.features) - 2 * self.gap - 1), 1)

    def queries(self, count: int) -> Indices:
        n_rows = len(self.features)
        return np.sort(self.rng.choice(n_rows, min(count, n_rows), replace=False))

    def trials(
        self,
        metric: Metric,
        rows: Indices,
        counts: Sequence[int],
        shrinkages: Floats,
        kernel: Kernel = BELL,
        degree: int = 1,
    ) -> list[Trial]:
        """Every size and shrinkage. One sorted list of neighbours serves them all."""
        counts = sorted(set(map(self.possible, counts)))
        windows = Windows(self.features, self.y, self.weights, metric, kernel, degree, self.n_jobs)

        def fits(batch: slice, nearby: Nearby) -> Floats:
            centres = windows.points[rows[batch]]
            nearby = nearby.in_order()
            return np.vstack([windows.fit(centres, nearby.first(k), shrinkages) for k in counts])

        coefficients = np.concatenate(
            windows.nearest.map(fits, windows.points[rows], max(counts), (rows, self.gap)), axis=1
        )
        losses = ((coefficients[:, :, 0] - windows.y[rows]) ** 2).mean(axis=2) * self.weight(rows)
        settings = product(counts, shrinkages.tolist())
        return [
            Trial(size, shrinkage, fit, loss)
            for (size, shrinkage), fit, loss in zip(settings, coefficients, losses, strict=True)
        ]

    def weight(self, rows: Indices) -> Floats:
        return np.ones(len(rows)) if self.weights is None else self.weights[rows]

    def start(self) -> Metric:
        """Each feature counts by how much of the residuals its own bins explain."""
        weights = self.weight(np.arange(len(self.features)))
        explained = explained_by_bins(self.features, self.y, weights) + 1e-12
        return _along(np.eye(len(explained)), explained / explained.max() + _LEAST_SHARE, 1.0)

    def from_slopes(self, metric: Metric, counts: Sequence[int]) -> Metric:
        """The mean outer product of the slopes, at the best size and shrinkage."""
        rows = self.queries(_ROWS_PER_ROUND)
        best = min(
            self.trials(metric, rows, counts, _ROUND_SHRINKAGES), key=lambda t: t.losses.sum()
        )
        slopes = metric.matrix @ best.coefficients[:, 1:]
        values, vectors = np.linalg.eigh(
            np.einsum("qar,qbr,q->ab", slopes, slopes, self.weight(rows))
        )
        values = np.maximum(values, 0) / max(values[-1], 1e-300) + _LEAST_EIGENVALUE
        return _along(vectors, values, best.shrinkage)

    def with_start(self, metric: Metric) -> Metric:
        """With some of `start` added. Collinear features have slopes that cancel, and mislead."""
        covariance = self.features.T @ self.features
        forms = [each.matrix @ each.matrix.T for each in (metric, self.start())]
        sizes = [np.sum(form * covariance) + 1e-300 for form in forms]
        values, vectors = np.linalg.eigh(forms[0] + _START_SHARE * sizes[0] / sizes[1] * forms[1])
        return _along(vectors, values / values[-1], _ROUND_SHRINKAGES[1])

    def on_principal_axes(self, metric: Metric) -> Metric:
        """The same distances, with the axis along which the points spread most put first."""
        points = self.features @ metric.matrix
        return metric._replace(matrix=metric.matrix @ np.linalg.eigh(points.T @ points)[1][:, ::-1])

    def descend(self, metric: Metric, count: int, n_steps: int, advance: Advance) -> Metric:
        """Adam's method (Kingma and Ba, 2015) on the logarithms of the features' scales."""
        momentum, squares = np.zeros((2, 2, len(metric.matrix)))
        path = [np.zeros_like(momentum)]
        for step in range(1, n_steps + 1):
            gradient = self._gradient(
                metric.rescaled(path[-1]), self.queries(_ROWS_PER_STEP), self.possible(count)
            )
            momentum = _MOMENTUM * momentum + (1 - _MOMENTUM) * gradient
            squares += (gradient**2 - squares) / step
            # A feature whose gradient is far below the others' is left nearly still.
            sizes = np.sqrt(squares + 0.1 * squares.mean(axis=1, keepdims=True) + 1e-24)
            length = _STEP_LENGTH * (1 - _DECAY * step / n_steps) / (1 - _MOMENTUM**step)
            path.append(path[-1] - length * momentum / sizes)
            advance(1 / n_steps)
        # Each step is noisy, so the last ones are averaged.
        return metric.rescaled(np.mean(path[int((1 - _AVERAGED) * n_steps) :], axis=0))

    def _gradient(self, metric: Metric, rows: Indices, count: int) -> Floats:
        """Of the held-out squared error, in each feature's log scale: (matrix, ridge)."""
        windows = Windows(self.features, self.y, self.weights, metric, BELL, 1, self.n_jobs)

        def parts(batch: slice, nearby: Nearby) -> Floats:
            return _derivatives(windows, rows[batch], self.weight(rows[batch]), nearby)

        found = windows.nearest.map(parts, windows.points[rows], count, (rows, self.gap))
        of_points, of_ridge = np.sum(found, axis=0)[:, 1:, 1:]
        # From the points' axes back to the features.
        matrix = metric.matrix
        of_ridge = matrix @ (of_ridge + of_ridge.T) @ matrix.T
        return np.array(
            [
                np.diag(matrix @ of_points @ np.linalg.inv(matrix)),
                (of_ridge * metric.ridge).sum(axis=1),
            ]
        )


def _derivatives(windows: Windows, rows: Indices, row_weights: Floats, nearby: Nearby) -> Floats:
    """Of the error at held-out rows: in a linear map of the points, and in the ridge."""
    design = windows.design(windows.points[rows], nearby)
    weights = windows.row_weights(nearby)
    y = windows.y.take(nearby.rows, axis=0)
    gram, right = windows.equations(design, weights, y)
    first = np.broadcast_to(np.eye(gram.shape[1], 1), (*gram.shape[:2], 1))
    solved = windows.solve(gram, np.concatenate([first, right], axis=2), 1.0)
    inverse = solved[..., 0]  # the first row of the inverse Gram matrix
    errors = (solved[:, 0, 1:] - windows.y[rows]).clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    # The responses are summed, each times its error, as the chain rule asks.
    errors = errors[..., None] * row_weights[:, None, None]
    coefficients = (solved[..., 1:] @ errors)[..., 0]
    shares, fitted = np.moveaxis(design @ np.stack([inverse, coefficients], axis=2), 2, 0)

    # A row's log weight moves the value by its share in the fit, times its residual.
    by_weight = weights * shares * ((y @ errors)[..., 0] - fitted)
    by_weight = _balanced(by_weight, weights)  # the weights keep their average
    reach = nearby.squares / nearby.squared_radius
    decay = 2 * BELL.outer * reach / (1 - reach)  # of the log weight, in the log distance
    by_distance = _balanced(-by_weight * decay, weights * decay)  # the radius stretches too
    offsets = design.reshape(-1, design.shape[2])
    of_points = (offsets * (by_distance / nearby.squares).reshape(-1, 1)).T @ offsets
    return np.array([of_points, -inverse.T @ coefficients])


def _balanced(effects: Floats, shares: Floats) -> Floats:
    """Each window's effects, with their sum taken back in proportion to ``shares``."""
    return effects - shares * (effects.sum(axis=1) / (shares.sum(axis=1) + 1e-300))[:, None]


def _along(axes: Floats, variances: Floats, shrinkage: float) -> Metric:
    """Where slopes vary little, windows are wide and the slope is held firmly."""
    roots = np.sqrt(variances)
    return Metric(axes * roots, shrinkage * roots.mean() * (axes / roots) @ axes.T)
