"""What each step would have been, from the steps on both sides of it and from its phase."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import csr_array

from ..._smoothing import decayed_sums
from ..._typing import Floats, Indices

# Bandwidths of exponential kernels. The study behind them is `holiday_stores`.
_STEPS = (1.0, 5.0, 25.0)
_CYCLES = (8.0, np.inf)


class Baseline(NamedTuple):
    """A weighted sum of kernel means. It is linear, so it can be taken off any column."""

    weights: Floats  # of the steps
    clock: Indices
    cycle: int
    gap: int  # steps on either side that are held out too, as the rest of an event is
    shares: Floats = np.empty(0)

    def fitted(self, y: Floats) -> "Baseline":
        """The shares that predict ``y`` best. No mean sees its own step, so they are honest."""
        mean, *parts = self._parts(y[:, None])
        roots = self.weights[:, None] ** 0.5
        unit = np.abs(roots * (y[:, None] - mean)).max() or 1.0
        shares = nnls(roots * np.hstack(parts) / unit, (roots * (y[:, None] - mean))[:, 0] / unit)
        return self._replace(shares=shares[0])

    def __call__(self, table: Floats) -> Floats:
        found = np.zeros_like(table)
        if (is_used := table[self.weights > 0].any(axis=0)).any():
            mean, *parts = self._parts(table[:, is_used])
            found[:, is_used] = mean + np.tensordot(self.shares, parts, 1)
        return found

    def _parts(self, table: Floats) -> list[Floats]:
        """The mean, the patterns by phase, and the levels of what the last pattern leaves."""
        mean = np.average(table, axis=0, weights=self.weights)
        left = table - mean
        parts = []
        if self.cycle > 1:
            count = (self.clock.max() // self.cycle + 1) * self.cycle
            cells = csr_array(
                (self.weights, (self.clock, np.arange(len(left)))), (count, len(left))
            )
            both = np.column_stack([left - self._level(left, self.cycle), np.ones(len(left))])
            sums = (cells @ both).reshape(-1, self.cycle, both.shape[1])
            parts = [_means(sums, b, 0).reshape(count, -1)[self.clock] for b in _CYCLES]
            left = left - np.mean(parts, axis=0)
        return [mean, *parts, *(self._level(left, b * (1 + self.gap)) for b in _STEPS)]

    def _level(self, table: Floats, bandwidth: float) -> Floats:
        sums = self.weights[:, None] * np.column_stack([table, np.ones(len(table))])
        return _means(sums, bandwidth, self.gap)


def _means(sums: Floats, bandwidth: float, gap: int) -> Floats:
    """Along the first axis, without the nearest ``gap``. The last column holds the weights."""
    decay = np.exp(-1 / bandwidth)
    totals = np.zeros_like(sums)
    totals[gap + 1 :] = decayed_sums(sums, decay)[: -gap - 1]
    totals[: -gap - 1] += decayed_sums(sums[::-1], decay)[::-1][gap + 1 :]
    return totals[..., :-1] / (totals[..., -1:] + 1e-200)
