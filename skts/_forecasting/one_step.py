"""From one-step forecasts on the model's scale to their law on the series' own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._local.predictive.quantiles import holding_zero
from .._smoothing import midpoints
from .._typing import Floats
from .._validation import check_size
from .adjustments.scale import Scale
from .bounds import Bounds
from .events import Change
from .noise.shocks import Shocks

_CHUNK_NUMBERS = 2_000_000
_TAIL_NODES = midpoints(400)


class OneStep(NamedTuple):
    """Each value is its mean plus its standard deviation times a shock, mapped back."""

    mean: Floats
    variance: Floats
    scale: Scale
    shocks: Shocks
    bounds: list[tuple[int, Bounds]]  # each holds up to that step
    change: Change | None = None  # by events, once it is mapped back
    n_nodes: int = 2000  # the number of paths, so that a first step ahead is the same

    def moments(self) -> tuple[Floats, Floats]:
        if self.scale.power == 1 and self.bounds[0][1].is_open and not self.change:
            return self.mean, self.variance
        chunks = self._values(None)
        mean, variance = np.hstack([(values.mean(axis=1), values.var(axis=1)) for values in chunks])
        return mean, least_positive(variance, mean)

    def quantiles(self, probabilities: Floats) -> Floats:
        values = np.vstack(
            list(self._values(self.shocks.quantiles(probabilities), ndtri(probabilities)))
        )
        first = self.bounds[0][1]
        if first.zero_share:
            stop = max(stop for stop, bounds in self.bounds if bounds.zero_share)
            std = np.sqrt(self.moments()[1])[:stop, None]
            values[:stop] = holding_zero(values[:stop], probabilities, std, first.zero_share)
        return values

    def shortfall(self, probability: float) -> Floats:
        """The mean beyond a quantile, on its own side. Nodes crowd toward the end of the tail."""
        chances = min(probability, 1 - probability) * _TAIL_NODES**3
        chances = chances if probability <= 0.5 else 1 - chances
        shocks = self.shocks.quantiles(chances)
        weights = _TAIL_NODES**2 / np.sum(_TAIL_NODES**2)
        return np.concatenate([values @ weights for values in self._values(shocks, ndtri(chances))])

    def _values(self, shocks: Floats | None, scores: Floats | None = None) -> Iterator[Floats]:
        """Some steps at a time: their values at these shocks (and normal scores), or even ones."""
        check_size(4.0 * self.n_nodes, "These paths", "Lower n_paths.")
        nodes = self.shocks.nodes(self.n_nodes)
        size = max(_CHUNK_NUMBERS // max(len(nodes), 0 if shocks is None else len(shocks)), 1)
        start = 0
        for stop, bounds in self.bounds:
            for first in range(start, stop, size):
                rows = slice(first, min(first + size, stop))
                values = self._at(rows, nodes if shocks is None else shocks)
                needs_law = shocks is not None and (bounds.keeps_mean or self.change)
                law = self._at(rows, nodes) if needs_law else values
                if change := self.change:
                    values = change.applied(rows, law, None if shocks is None else values, scores)
                    law = values if shocks is None else change.applied(rows, law)
                yield bounds.confine(values, law)
            start = stop

    def _at(self, rows: slice, shocks: Floats) -> Floats:
        return self.scale.inverse(self.mean[rows, None] + self.variance[rows, None] ** 0.5 * shocks)


class Laws(NamedTuple):
    """Of consecutive spans. Each may come from another model, with its own scale."""

    parts: list[OneStep]

    def moments(self) -> tuple[Floats, Floats]:
        mean, variance = np.hstack([part.moments() for part in self.parts])
        return mean, variance

    def quantiles(self, probabilities: Floats) -> Floats:
        n_values = sum(len(part.mean) for part in self.parts)
        check_size(1.0 * n_values * len(probabilities), "These quantiles", "Ask for fewer.")
        return np.vstack([part.quantiles(probabilities) for part in self.parts])

    def shortfall(self, probability: float) -> Floats:
        return np.concatenate([part.shortfall(probability) for part in self.parts])


def least_positive(variance: Floats, mean: Floats) -> Floats:
    return np.maximum(variance, 1e-24 * np.where(mean == 0, 1.0, mean**2))
