"""What a forecast goes on learning from new values: an exponentially weighted mean."""

from dataclasses import dataclass, replace

import numpy as np

from ..._smoothing import running_means
from ..._storage import record
from ..._typing import Floats


@record("running mean")
@dataclass(frozen=True)
class RunningMean:
    means: Floats
    rate: float = 0.0
    delay: int = 0  # so many more steps were part of the fit, and must not count twice

    def follow(self, values: Floats) -> tuple[Floats, "RunningMean"]:
        """The means before each step, (means, steps). Steps with a NaN are passed over."""
        count = values.shape[1]
        is_used = ~np.isnan(values).any(axis=0) & (np.arange(count) >= self.delay)
        means = self.means[:, None]
        if self.rate and is_used.any():
            later = running_means(values[:, is_used], self.rate, self.means, axis=1)
            means = np.hstack([means, later])
        before = np.minimum(np.cumsum(is_used) - is_used, means.shape[1] - 1)
        after = replace(self, means=means[:, -1].copy(), delay=max(self.delay - count, 0))
        return means[:, before], after
