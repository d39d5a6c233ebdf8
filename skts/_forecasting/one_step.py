"""From one-step forecasts on the model's scale to their law on the series' own."""

from typing import NamedTuple

import numpy as np

from .._local.predictive.quantiles import holding_zero
from .._typing import Floats
from .model import Model, Parts

_CHUNK_NUMBERS = 2_000_000
_TAIL_NODES = (np.arange(400) + 0.5) / 400


class OneStep(NamedTuple):
    """Each value is its mean plus its standard deviation times a shock, mapped back."""

    model: Model
    parts: Parts
    n_nodes: int  # the number of paths, so that a first step ahead is the same

    def moments(self) -> tuple[Floats, Floats]:
        if self.model.scale.is_identity:
            return self.parts.mean, self.parts.variance
        shocks, count = self.model.first_shocks(self.n_nodes), len(self.parts.mean)
        step = max(_CHUNK_NUMBERS // len(shocks), 1)
        chunks = (
            self._values(shocks, slice(start, start + step)) for start in range(0, count, step)
        )
        mean, variance = np.hstack([(values.mean(axis=1), values.var(axis=1)) for values in chunks])
        return mean, least_positive(variance, mean)

    def quantiles(self, probabilities: Floats) -> Floats:
        values = self._values(self.model.shocks.quantiles(probabilities), slice(None))
        if not self.model.zero_share:
            return values
        return holding_zero(
            values, probabilities, np.sqrt(self.moments()[1])[:, None], self.model.zero_share
        )

    def shortfall(self, probability: float) -> Floats:
        """The mean beyond a quantile, on its own side. Nodes crowd toward the end of the tail."""
        chances = min(probability, 1 - probability) * _TAIL_NODES**3
        shocks = self.model.shocks.quantiles(chances if probability <= 0.5 else 1 - chances)
        return np.average(self._values(shocks, slice(None)), axis=1, weights=_TAIL_NODES**2)

    def _values(self, shocks: Floats, rows: slice) -> Floats:
        mean, variance, low, _ = self.parts
        z = mean[rows, None] + np.sqrt(variance[rows, None]) * shocks
        return self.model.scale.inverse(z, low[rows, None] if low.ndim else low)


def least_positive(variance: Floats, mean: Floats) -> Floats:
    return np.maximum(variance, 1e-24 * np.where(mean == 0, 1.0, mean**2))
