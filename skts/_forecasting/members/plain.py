"""The mean of the latest values in the same phase. Nothing older can mislead it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._storage import record
from ..._typing import Floats, Indices
from ..steps import same_phase
from .from_past import FromPast, Past
from .training import Fitted, Training

# The studies behind these constants are `blemished_histories` and `m3`.
_MOST_CYCLES = 16
_PRIOR = 0.1


@record("plain member")
@dataclass(frozen=True)
class Plain(FromPast):
    period: int
    n_cycles: int

    names: ClassVar[list[str]] = ["mean of the latest values"]

    @classmethod
    def fit(cls, training: Training) -> Fitted | None:
        period = min(training.periods, default=1)
        n_cycles = min(training.span.n_values // (3 * period), _MOST_CYCLES)
        if not training.is_open or n_cycles < 2:
            return None
        return cls(Past(), period, n_cycles).fitted(training, prior=_PRIOR, is_reserve=True)

    def forecast(self, past: Past, origins: Indices, steps: Indices) -> Floats:
        rows = same_phase(origins, steps, self.period) - self.period * np.c_[: self.n_cycles]
        counts = np.sum(rows >= 0, axis=0)
        totals = np.sum(past.values[np.maximum(rows, 0)], axis=0, where=rows >= 0)
        return totals / np.where(counts, counts, np.nan)
