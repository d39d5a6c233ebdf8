"""The columns of the direct regression: kernel means of the past, one-sided in time."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..._storage import record
from ..._typing import Floats, Indices


@record("past of the direct regression")
class Past(NamedTuple):
    values: Floats  # less the adjustments that are known in advance; NaN for the steps ahead
    effect: Floats  # of the exogenous columns
    ticks: Indices

    def followed_by(self, later: "Past") -> "Past":
        return Past._make(map(np.append, self, later))

    def emptied(self) -> "Past":
        return Past(self.values[:0], self.effect[:0], self.ticks[:0])


class Columns:
    """For any origin and step, from the values up to that origin. Study: `published_scores`."""

    def __init__(self, past: Past, short: int, long: int) -> None:
        y = past.values[~np.isnan(past.values)]
        self.effect = past.effect
        self.usual_effect = _mean(self.effect, 0.1, short)
        self.angles = 2 * np.pi / short * past.ticks
        self.short = short
        self.long = long
        # The base is the first forecast: a weighted mean of the same phase in earlier cycles.
        self.base = _mean(y, 0.1, short)
        deviations = y - _earlier(self.base, short)
        changes = y - _earlier(y, short)
        of_long = _mean(deviations, 0.15, long)
        unexplained = deviations - _earlier(of_long, long) * (np.arange(len(y)) >= long)
        median = np.sort([_earlier(y, k * short) for k in range(7)], axis=0)[3]
        self.trend = _mean(changes, 1 / short)

        phase_means = [_mean(y, 0.02, short), _mean(y, 0.35, short), y, median]
        # Three sets of columns: read at the step's phase in the short season, at its phase in the
        # long season, and at the origin.
        self.by_phase = np.column_stack(phase_means) - self.base[:, None]
        self.by_long_phase = np.column_stack([y, of_long, deviations])
        self.by_origin = np.column_stack(
            [
                *(_mean(deviations, rate) for rate in (1, 0.4, min(2 / short, 0.2), 0.3 / short)),
                *(changes, unexplained, _mean(unexplained, 0.2)),
                _mean(y, 1 / short) - _mean(y, 0.02 / short),
            ]
        )
        sizes = np.abs(changes)
        self.size_by_phase = _mean(sizes, 0.1, short)
        self.size = 0.45 * _mean(sizes, 1 / short) + 0.55 * _mean(sizes, 0.1 / short)
        self.size += 1e-12 * (np.abs(y[:short]).max() or 1.0)

    def same_phase(self, origins: Indices, steps: Indices, period: int) -> Indices:
        """The latest time, up to each origin, in the phase of the step."""
        return np.maximum(origins + (steps - 1) % period + 1 - period, 0)

    def rows(self, origins: Indices, steps: Indices) -> tuple[Floats, Floats]:
        """A first forecast, and the columns that correct it."""
        near = self.same_phase(origins, steps, self.short)
        base = self.base[near]
        far = self.by_long_phase[self.same_phase(origins, steps, self.long)]
        far[:, 0] -= base
        n_cycles = np.minimum((steps - 1) // self.short + 1, 8)
        parts = self.by_phase[near], far, self.by_origin[origins], self.trend[origins] * n_cycles
        # An effect may be stronger at one time of day than at another.
        angles = np.outer(self.angles[origins + steps], [1, 2])
        waves = np.column_stack([np.ones(len(steps)), np.sin(angles), np.cos(angles)])
        unusual = self.effect[origins + steps] - self.usual_effect[near]
        return base, np.column_stack([*parts, unusual[:, None] * waves])

    def scale(self, origins: Indices, steps: Indices, share: float) -> Floats:
        """The size of recent changes over a cycle; ``share`` of it is that of the step's phase."""
        at_phase = self.size_by_phase[self.same_phase(origins, steps, self.short)]
        return share * at_phase + (1 - share) * self.size[origins]


def _mean(values: Floats, rate: float, period: int = 1) -> Floats:
    """The exponentially weighted mean of each value and the earlier ones of its phase."""
    table = np.append(values, np.zeros(-len(values) % period)).reshape(-1, period)
    totals = lfilter([rate], [1, rate - 1], table, axis=0)
    weights = 1 - (1 - rate) ** np.arange(1, len(table) + 1)
    return (totals / weights[:, None]).ravel()[: len(values)]


def _earlier(values: Floats, lag: int) -> Floats:
    """Where there is no earlier value, the value itself."""
    return np.append(values[:lag], values[: max(len(values) - lag, 0)])
