"""Least squares with autocorrelated errors (Cochrane and Orcutt)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh

from ..._typing import Floats, Indices

_N_ROUNDS = 3
_LEAST_PENALTY = 10.0


class Slopes(NamedTuple):
    values: Floats  # shrunk, if the evidence is weak
    criterion: float  # Schwarz's
    standardised: Floats  # not shrunk
    covariance: Floats  # of those
    n_rows: int

    @classmethod
    def fit(cls, table: Floats, values: Floats, first: int) -> "Slopes":
        """The rows before the ``first`` lack their lags."""
        centre = table.mean(axis=0)
        spread = table.std(axis=0)
        spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
        both = np.column_stack([(table - centre) / spread, values])
        persistence = 1.0
        found = cls(np.zeros_like(centre), 0.0, np.zeros_like(centre), np.eye(len(centre)), 1)
        for _ in range(_N_ROUNDS):
            rows = (both[1:] - persistence * both[:-1])[first:]
            rows = rows[~np.isnan(rows[:, -1])]
            count = len(rows)
            if count < len(centre) + 3:
                break
            rows -= rows.mean(axis=0)
            X = rows[:, :-1]
            y = rows[:, -1]
            inverse, rank = pinvh(X.T @ X, rtol=1e-13, return_rank=True)
            slopes = inverse @ (y @ X)
            explained = float(np.sum((X @ slopes) ** 2))
            noise = float(np.sum((y - X @ slopes) ** 2)) / (count - rank - 1) + 1e-20 * explained
            criterion = count * np.log(noise + 1e-300) + rank * np.log(count)
            # Shrink by one over the F statistic, which drops effects that chance could give.
            shrunk = slopes * max(1 - rank * noise / max(explained, 1e-300), 0)
            found = cls(shrunk / spread, float(criterion), slopes, noise * inverse, count)
            errors = values - both[:, :-1] @ shrunk
            errors = np.nan_to_num(errors - np.nanmean(errors))
            correlation = errors[1:] @ errors[:-1] / (np.sum(errors**2) + 1e-300)
            persistence = float(np.clip(correlation, 0, 1))
        return found

    @property
    def scores(self) -> Floats:
        """The squared t-statistics."""
        return self.standardised**2 / (np.diag(self.covariance) + 1e-100)

    def are_needed(self, places: Indices) -> bool:
        """Whether Wald's statistic for these slopes passes Schwarz's penalty."""
        inverse, rank = pinvh(self.covariance[np.ix_(places, places)], rtol=1e-13, return_rank=True)
        slopes = self.standardised[places]
        return bool(slopes @ inverse @ slopes > max(rank * np.log(self.n_rows), _LEAST_PENALTY))
