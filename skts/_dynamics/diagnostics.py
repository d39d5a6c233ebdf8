"""Whether a model's errors are still correlated with earlier ones."""

import numpy as np
from scipy import linalg, stats

from .._typing import Floats

LEVEL = 0.05
# With more moments than this allows, the test loses its size. Study: `system_diagnostics`.
_MOST_LAGS, _ROWS_A_MOMENT = 4, 15


def moment_test(moments: Floats) -> float:
    """The p-value of a zero mean in each column, whatever the rows' variances."""
    sizes = np.linalg.norm(moments, axis=0)
    scaled = moments / np.where(sizes > 0, sizes, np.inf)
    slopes, _, rank, _ = linalg.lstsq(scaled, np.ones(len(moments)), cond=1e-6)
    return float(stats.chi2.sf(scaled.sum(axis=0) @ slopes, rank)) if rank else 1.0


def serial_correlation(errors: Floats, stds: Floats, jacobian: Floats) -> tuple[int, float] | None:
    """The number of lags tried and a p-value, by Wooldridge's (1991) robust score test.

    ``jacobian`` is that of the mean, (rows, series, parameters). With few rows for so many series,
    each is set against its own past alone.
    """
    n_rows, n_series = errors.shape
    n_moments = (n_rows - np.count_nonzero(jacobian[-1]) // n_series) // _ROWS_A_MOMENT
    is_joint = n_moments >= n_series**2
    n_lags = min(n_moments // (n_series**2 if is_joint else n_series), _MOST_LAGS)
    if n_lags < 1:
        return None
    past = np.stack([errors[n_lags - k : -k] for k in range(1, n_lags + 1)], axis=2)
    moments = []
    for i in range(n_series):
        weights = 1 / stds[n_lags:, [i]]
        lags = weights * (past.reshape(len(past), -1) if is_joint else past[:, i])
        design = weights * jacobian[n_lags:, i]
        design = design[:, design.any(axis=0)]
        design /= np.linalg.norm(design, axis=0)
        if design.size:  # what the fit has already taken out of the errors
            lags = lags - design @ linalg.lstsq(design, lags, cond=1e-7)[0]
        moments.append(lags * weights * errors[n_lags:, [i]])
    return n_lags, moment_test(np.hstack(moments))


def describe_correlation(test: tuple[int, float] | None) -> list[str]:
    if test is None:
        return []
    n_lags, pvalue = test
    verdict = "still correlated" if pvalue < LEVEL else "no sign of correlation"
    line = f"Errors: {verdict} over {n_lags} lag(s), p = {pvalue:.2g}."
    return [line + " Add lags, or difference the series." * (pvalue < LEVEL)]
