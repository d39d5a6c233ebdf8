"""How much each forecast counts: by its errors in the fit, and then by those since."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import fftconvolve

from .._storage import record
from .._typing import Floats, Indices
from .noise.running_mean import RunningMean

FAMILIES = (
    "local level, half the drift",
    "local level with drift",
    "damped local trend",
    "linear autoregression on changes",
    "linear autoregression",
    "kernel autoregression",
    "local level, with borrowed noise",
)
ON_CHANGES = 3
ON_LEVELS = 4
KERNEL = 5
LEVEL_ALONE = 6

# The studies behind these constants are `m3` and `forecast_rolling`.
_MOST_SCORED = 3000
_NEGLIGIBLE = 0.003
# A family's weight falls with its log squared error: by the first times the number of values,
# less so under the second's number of values, and by the square of any excess over the third.
_SHARPNESS = 0.15
_SHORT = 200
_HOPELESS = 2.0
_PRIOR = np.array([2.0, 1.0, 1.0, 0.6, 1.0, 1.0])  # few trends go on in full
# Members that are close are averaged, unless the best has all but forgotten an error by the
# horizon: in returns, a local level is nearly as good, yet keeps a crash for ever.
_SHARPEST, _FORGOTTEN = 20.0, 0.01
_POWER = 8.0  # after the fit, a weight falls with this power of the recent squared error


@record("weights")
@dataclass(frozen=True)
class Weights:
    fitted: Floats
    losses: RunningMean  # each forecast's recent squared error; all start alike

    @classmethod
    def fixed(cls, weights: Floats) -> "Weights":
        return cls(weights, RunningMean(np.ones(len(weights))))

    @property
    def current(self) -> Floats:
        return self._given(self.losses.means[:, None])[:, 0]

    def follow(self, errors: Floats) -> tuple[Floats, "Weights"]:
        """The weights before each step, from errors of shape (forecasts, steps)."""
        losses, after = self.losses.follow(errors**2)
        return self._given(losses), replace(self, losses=after)

    def _given(self, losses: Floats) -> Floats:
        losses = losses + 1e-300
        weights = self.fitted[:, None] * (losses.min(axis=0) / losses) ** _POWER + 1e-300
        return weights / weights.sum(axis=0)


def family_weights(
    errors: Floats,
    responses: Floats,
    families: Indices,
    family_shares: Floats,
    variance_floor: float,
) -> Floats:
    """Each member's weight. Short series leave the families about equal; long ones decide.

    A member's errors h steps ahead are its one-step errors, summed with its ``responses``.
    """
    errors = errors[:, -_MOST_SCORED:]
    is_scored = ~np.isnan(errors).any(axis=0)
    errors = np.where(is_scored, errors, 0.0)
    horizon = responses.shape[1]
    present, places = np.unique(families, return_inverse=True)
    mixing = (places == np.arange(len(present))[:, None]) * family_shares
    scores = []
    for h in sorted({1, max(horizon // 4, 1), max(horizon // 2, 1), horizon}):
        ahead = (
            errors
            if h == 1
            else fftconvolve(errors, responses[:, :h], axes=1)[:, : errors.shape[1]]
        )
        scores.append(np.log(np.mean((mixing @ ahead[:, is_scored]) ** 2, axis=1) + variance_floor))
    count = int(is_scored.sum())
    score = np.mean(scores, axis=0)
    # In its own sample an autoregression on levels knows the mean to which the series returns.
    memory = np.minimum(mixing @ np.abs(responses[:, -1]), 1)
    score += np.isin(present, (ON_LEVELS, KERNEL)) * 2 * horizon / max(count, 1) * memory
    excess = score - score.min()
    sharpness = _SHARPNESS * count * min(count / _SHORT, 1)
    is_forgetful = present[np.argmin(score)] == ON_LEVELS and memory[np.argmin(score)] < _FORGOTTEN
    sharpness = sharpness if is_forgetful else min(sharpness, _SHARPEST)
    logs = np.log(_PRIOR[present]) - sharpness * excess - np.maximum(excess - _HOPELESS, 0) ** 2
    return normalised(logs)[places] * family_shares


def normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    weights[weights < _NEGLIGIBLE * weights.sum()] = 0.0
    return weights / weights.sum()
