"""The estimators that Fan and Yao (1998, section 3) compare theirs with."""

import numpy as np
from scipy.spatial import KDTree

from .._smoothing import Sample
from .._typing import Floats

# The optimal difference sequence of length three: sum 0, sum of squares 1, as in (3.4).
_DIFFERENCES = np.array([(1 + 5**0.5) / 4, -0.5, (1 - 5**0.5) / 4])
_SCORING_STEPS = 50


def direct(sample: Sample, y: Floats, X: Floats, bandwidth: Floats, shrinkage: float) -> Floats:
    """Equation (1.2) at a common bandwidth: the second moment less the squared mean."""
    centred = y - np.average(y, weights=sample.trimmed_weights)
    moments = sample.with_responses(np.stack([centred, centred**2]))
    first, second = moments.predict(X, bandwidth, shrinkage).values
    return second - first**2


def differences(sample: Sample) -> Floats:
    """Equation (3.3): filter out the mean by differencing neighbours in X."""
    y = sample.y[0]
    n_rows = len(sample.X)
    if n_rows < 3:
        raise ValueError(f"method='difference' needs at least 3 distinct rows; got {n_rows}.")
    points = sample.line.active((sample.X - sample.line.centre) / sample.line.spread)
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0], kind="stable")
        starts = np.clip(np.argsort(order) - 1, 0, n_rows - 3)
        return y[order[starts[:, None] + np.arange(3)]] @ _DIFFERENCES
    # There is no order in several columns, so take each row and its two nearest.
    nearest = KDTree(points).query(points, 3)[1]
    is_self = nearest == np.arange(n_rows)[:, None]
    others = np.take_along_axis(nearest, np.argsort(is_self, kind="stable")[:, :2], axis=1)
    return np.column_stack([y, y[others]]) @ _DIFFERENCES


def local_likelihood(sample: Sample, X: Floats, bandwidth: Floats, shrinkage: float) -> Floats:
    """Section 3.3, with the log variance locally linear, which makes the problem convex."""
    smoother = sample.smoother(bandwidth)
    mean = sample.line.intercept[0]
    shrinkage = max(shrinkage, 1e-8)
    result = np.empty(len(X))
    for window in smoother.windows(sample.line.active(X), depth=len(smoother.points) + 4):
        weights = window.weights * smoother.weights[window.rows]
        ratios = np.broadcast_to(sample.y[0, window.rows] / mean, weights.shape)
        u = window.offsets / (smoother.bandwidth * sample.kernel.std)[:, None, None]
        design = np.concatenate([np.ones_like(u[:1]), u]).transpose(1, 0, 2)
        beta = np.zeros(design.shape[:2])
        # Newton's method, from the logarithm of the local average.
        beta[:, 0] = np.log(((weights * ratios).sum(1) + shrinkage) / (weights.sum(1) + shrinkage))
        for _ in range(_SCORING_STEPS):
            excess = ratios * np.exp(np.clip(-(beta[:, None] @ design)[:, 0], -50, 50))
            score = design @ (weights * (excess - 1))[..., None] - shrinkage * beta[..., None]
            hessian = (design * (weights * excess)[:, None]) @ design.mT
            step = np.linalg.solve(hessian + shrinkage * np.eye(len(u) + 1), score)[..., 0]
            # No step is longer than one, since the exponential would overshoot.
            beta += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1.0)
            if np.abs(step).max() < 1e-9:
                break
        result[window.queries] = mean * np.exp(np.minimum(beta[:, 0], 50))
    return result
