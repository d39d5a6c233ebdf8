"""How much each forecast counts at each step: by its errors at past origins, then by later ones."""

from dataclasses import dataclass, replace

import numpy as np

from .._storage import record
from .._typing import Floats, Indices, Mask
from .noise.running_mean import RunningMean
from .steps import at_steps

# The studies behind these constants are `m3`, `published_scores` and `forecast_rolling`.
_NEGLIGIBLE = 0.003
# A family's weight falls with its log squared error: by the first times the number of values,
# less so under the second's number of values, and by the square of any excess over the third.
_SHARPNESS = 0.15
_SHORT = 200
_HOPELESS = 2.0
_SHARPEST = 20.0  # members that are close are averaged, however long the series
# A step's own errors count beside those of the near steps, given so many values and stretches.
_OWN_VALUES, _OWN_STRETCHES = 500, 10
_FORGETTING = 6  # how soon an autocorrelation makes errors count for less than their likelihood
_MOST_STRETCHES = 200
_POWER = 8.0  # after the fit, a weight falls with this power of the recent squared error


@record("weights")
@dataclass(frozen=True)
class Weights:
    fitted: Floats  # (groups of steps, forecasts)
    losses: RunningMean  # each forecast's recent squared error; all start alike
    has_paths: Mask  # these trade their weights after the fit; the others keep theirs

    @classmethod
    def fixed(cls, weights: Floats, loss: float = 1.0) -> "Weights":
        ones = np.ones(len(weights))
        return cls(weights[None], RunningMean(loss * ones), ones > 0)

    def at(self, steps: Indices) -> Floats:
        """Of shape (forecasts, steps)."""
        return self._given(at_steps(self.fitted, steps).T, self.losses.means[:, None])

    @property
    def shares(self) -> Floats:
        """Of the paths. A path follows one forecast, so these are means over the steps."""
        shares = self._given(self.fitted.T, self.losses.means[:, None]) * self.has_paths[:, None]
        return np.mean(shares / shares.sum(axis=0), axis=1)

    def follow(self, errors: Floats) -> tuple[Floats, "Weights"]:
        """The weights before each value, from one-step errors of shape (forecasts, values)."""
        losses, after = self.losses.follow(errors**2)
        return self._given(self.fitted[:1].T, losses), replace(self, losses=after)

    def _given(self, fitted: Floats, losses: Floats) -> Floats:
        traded = fitted[self.has_paths]
        losses = losses[self.has_paths] + 1e-300
        moved = traded * (losses.min(axis=0) / losses) ** _POWER + 1e-300
        weights = fitted * np.ones(moved.shape[1])
        weights[self.has_paths] = moved / moved.sum(axis=0) * (traded.sum(axis=0) + 1e-100)
        return weights


def family_weights(
    losses: Floats,
    n_judged: int,
    prior: Floats,
    count: int,
    n_stretches: Floats,
    correlation: float,
) -> Floats:
    """(groups, families), from their mean squared errors in that shape.

    Short series leave the families about at their ``prior``; long ones decide. The first
    ``n_judged`` groups count at every step. ``correlation`` is the series' own, at lag 1.
    """
    scores = np.log(losses)
    own = count / (count + _OWN_VALUES) * np.c_[n_stretches / (n_stretches + _OWN_STRETCHES)]
    scores = own * scores + (1 - own) * scores[:n_judged].mean(axis=0)
    excess = scores - scores.min(axis=1, keepdims=True)
    sharpness = min(_SHARPNESS * count * min(count / _SHORT, 1), _SHARPEST)
    # Returns and rare demand forget at once, yet a local level would keep one spike for ever.
    sharpness = max(sharpness, count / 2 * (1 - max(correlation, 0)) ** _FORGETTING)
    return normalised(np.log(prior) - sharpness * excess - np.maximum(excess - _HOPELESS, 0) ** 2)


def share_beside(errors: Floats, others: Floats, counts: Indices, n_stretches: Floats) -> Floats:
    """For each group, a forecast's weight beside the others' average, by least absolute errors.

    Weights that are nearly as good are averaged; the fewer stretches a series has, the more so.
    """
    options = np.linspace(0, 1, 11)
    mixed = others + options[:, None, None] * (errors - others)
    losses = np.sum(counts * np.abs(mixed), axis=2) + 1e-300
    chances = (losses.min(axis=0) / losses) ** np.minimum(n_stretches, _MOST_STRETCHES)
    return options @ chances / chances.sum(axis=0)


def normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    weights[weights < _NEGLIGIBLE * weights.sum(axis=-1, keepdims=True)] = 0.0
    return weights / weights.sum(axis=-1, keepdims=True)
