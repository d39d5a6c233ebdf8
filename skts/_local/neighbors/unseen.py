"""Errors on rows that had no part in the tuning either.

With few rows for each column, a metric can be learnt from noise. It then flatters the very rows
that are held out to judge it. So the whole tuning is repeated without each fold.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._bandwidth import folds
from ..._smoothing import Sample
from ..._typing import Floats
from .smooth import Neighbors
from .tuning import Effort, tune_neighbors

# The study behind these constants is `neighbors_or_not`.
_ROWS_PER_COLUMN = 100  # with more, the tuning flatters the errors by about one per cent
_GAPS, _MOST_ROWS = 30, 5000
_FEWEST_ROWS = 40
_EFFORT = Effort(n_rounds=1, n_steps=6, n_to_choose=200)
_MORE_ROWS = 1.15  # a fit to all the rows is more to be trusted than one to three quarters


class Unseen(NamedTuple):
    share: float  # of the departure from the line that holds up
    errors: Floats  # with that share, (responses, rows)
    unshrunk: Floats

    @staticmethod
    def is_needed(sample: Sample) -> bool:
        has_noise = not sample.is_explained
        # Rows within a gap of each other tell much the same, so they count as few too.
        enough = max(_ROWS_PER_COLUMN * sample.X.shape[1], min(_GAPS * sample.gap, _MOST_ROWS))
        return has_noise and _FEWEST_ROWS <= len(sample.X) < enough

    @classmethod
    def of(
        cls, sample: Sample, count: int | None, shrinkage: float | None, n_columns: int | None
    ) -> "Unseen":
        of_line, departures = np.empty((2, *sample.y.shape))
        for rest, held in folds(np.arange(len(sample.X)), sample.gap):
            part = sample.subset(rest).with_responses(sample.y[:, rest])
            fit = tune_neighbors(part, count, shrinkage, effort=_EFFORT, n_columns=n_columns)[0]
            line = fit.backbone.line(sample.X[held])
            of_line[:, held] = sample.y[:, held] - line
            departures[:, held] = fit.predict(sample.X[held]) - line
        weighted = departures * sample.trimmed_weights / (of_line.var(axis=1)[:, None] + 1e-300)
        slope = np.sum(weighted * of_line) / (np.sum(weighted * departures) + 1e-300)
        share = float(np.clip(_MORE_ROWS * slope, 0, 1))
        return cls(share, of_line - share * departures, of_line - departures)

    def applied(self, fit: Neighbors, may_shrink: bool) -> Neighbors:
        fit = replace(fit, share=self.share if may_shrink else 1.0)
        weights = fit.sample.trimmed_weights
        honest = (self.errors if may_shrink else self.unshrunk) ** 2 @ weights
        flattered = fit.errors().held_out ** 2 @ weights + 1e-300
        return replace(fit, optimism=max(float(np.mean(np.sqrt(honest / flattered))), 1.0))
