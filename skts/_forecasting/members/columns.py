"""The columns of the direct regression: kernel means of the past, one-sided in time."""

import numpy as np

from ..._typing import Floats, Indices
from ..steps import earlier, phase_means, same_phase
from .from_past import Past


class Columns:
    """For any origin and step, from the values up to that origin. Study: `published_scores`."""

    def __init__(self, past: Past, short: int, long: int) -> None:
        y = past.values[~np.isnan(past.values)]
        self.effect = past.effect
        self.usual_effect = phase_means(self.effect, 0.1, short)
        self.angles = 2 * np.pi / short * past.ticks
        self.short = short
        self.long = long
        # The base is the first forecast: a weighted mean of the same phase in earlier cycles.
        self.base = phase_means(y, 0.1, short)
        deviations = y - earlier(self.base, short)
        changes = y - earlier(y, short)
        of_long = phase_means(deviations, 0.15, long)
        unexplained = deviations - earlier(of_long, long) * (np.arange(len(y)) >= long)
        median = np.sort([earlier(y, k * short) for k in range(7)], axis=0)[3]
        self.trend = phase_means(changes, 1 / short)

        means = [phase_means(y, 0.02, short), phase_means(y, 0.35, short), y, median]
        # Three sets of columns: read at the step's phase in the short season, at its phase in the
        # long season, and at the origin.
        self.by_phase = np.column_stack(means) - self.base[:, None]
        self.by_long_phase = np.column_stack([y, of_long, deviations])
        self.by_origin = np.column_stack(
            [
                *(
                    phase_means(deviations, rate)
                    for rate in (1, 0.4, min(2 / short, 0.2), 0.3 / short)
                ),
                *(changes, unexplained, phase_means(unexplained, 0.2)),
                phase_means(y, 1 / short) - phase_means(y, 0.02 / short),
            ]
        )

    def rows(self, origins: Indices, steps: Indices) -> tuple[Floats, Floats]:
        """A first forecast, and the columns that correct it."""
        near = np.maximum(same_phase(origins, steps, self.short), 0)
        base = self.base[near]
        far = self.by_long_phase[np.maximum(same_phase(origins, steps, self.long), 0)]
        far[:, 0] -= base
        n_cycles = np.minimum((steps - 1) // self.short + 1, 8)
        parts = self.by_phase[near], far, self.by_origin[origins], self.trend[origins] * n_cycles
        # An effect may be stronger at one time of day than at another.
        angles = np.outer(self.angles[origins + steps], [1, 2])
        waves = np.column_stack([np.ones(len(steps)), np.sin(angles), np.cos(angles)])
        unusual = self.effect[origins + steps] - self.usual_effect[near]
        return base, np.column_stack([*parts, unusual[:, None] * waves])
