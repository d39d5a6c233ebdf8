"""How many neighbours in time to hold out with each row.

Slow columns put a row's neighbours in time nearest to it. If errors are correlated too, a fit can
copy a held-out error from those neighbours, which no forecast can. So they are held out as well,
as far as the residuals of a stiff additive fit stay correlated.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from .._smoothing import KERNELS, Sample, sigmoid_design
from .._typing import Floats, Indices, Mask

# The study behind these constants is `held_out_errors`.
_MOST_ROWS, _FEWEST_ROWS = 10_000, 30
_FEWEST_DATES = 200
_LONGEST_GAP = 250  # dates
_LARGEST_SHARE = 0.05
_LEAST_CORRELATION = 0.12
# In standard errors. The later lags are many, so each must pass a higher bar.
_CLEAR_AT_FIRST_LAG, _CLEAR_AT_LATER_LAGS = 3.0, 4.0
N_FOLDS = 4
_BLOCK_IN_GAPS = 8
_MOST_BLOCKS_PER_FOLD = 4


def with_gap(sample: Sample, gap: int | None, per_date: int = 1) -> Sample:
    """The sample with the user's gap, or for None with the gap that its errors need.

    If several rows share a date, they share its shocks too, so it is held out whole.
    """
    if gap is None:
        gap = _needed_gap(sample, per_date)
        if per_date > 1:
            gap = max(min(gap + per_date, len(sample.X) // 10), gap)
    return replace(sample, gap=gap)


def gap_of(X: Floats, y: Floats, per_date: int = 1) -> int:
    """The gap that the errors of a regression of y on X need."""
    latest = slice(-_most_rows(per_date), None)
    sample = Sample.build(X[latest], y[None, latest], None, KERNELS["gaussian"])
    return with_gap(sample, None, per_date).gap


def has_slow_columns(sample: Sample) -> bool:
    """Whether rows that are near in time are near in some column."""
    columns = sample.X[-_MOST_ROWS:, sample.line.columns]
    return bool((np.diff(columns, axis=0).var(axis=0) < columns.var(axis=0)).any())


def folds(places: Indices, gap: int, n_folds: int = N_FOLDS) -> Iterator[tuple[Indices, Indices]]:
    """The rows to fit and the rows to hold out, for each fold; ``places`` number rows in time.

    Folds interleave, since one stretch of a trending or sorted series would be extrapolated. With
    a gap they interleave in blocks, and the rows within the gap of a block are not fitted.
    """
    count = places.max() + 1
    blocks = np.arange(count)
    if gap:
        per_fold = np.clip(count // (n_folds * _BLOCK_IN_GAPS * gap), 1, _MOST_BLOCKS_PER_FOLD)
        blocks = blocks * n_folds * per_fold // count
    for fold in range(min(n_folds, count)):
        is_held = blocks % n_folds == fold
        is_near = maximum_filter1d(is_held, 2 * min(gap, count // 4) + 1)
        if is_held.any():
            yield np.flatnonzero(~is_near[places]), np.flatnonzero(is_held[places])


def is_sorted(sample: Sample) -> bool:
    """Whether the rows were sorted by a column, so that their order is not time's.

    A date or a trend is monotone too. But then other columns, and y, remember their past.
    """
    columns = sample.X[:, sample.line.columns].T
    is_monotone = _is_monotone(columns)
    if not is_monotone.any() or _is_monotone(sample.y).any():
        return False
    return not (_has_memory(columns[~is_monotone]) and _has_memory(sample.residuals))


def _most_rows(per_date: int) -> int:
    return int(np.clip(_FEWEST_DATES * per_date, _MOST_ROWS, 10 * _MOST_ROWS))


def _needed_gap(sample: Sample, per_date: int) -> int:
    if len(sample.X) > (most := _most_rows(per_date)):
        sample = sample.subset(np.arange(len(sample.X) - most, len(sample.X)))
    is_kept = sample.trimmed_weights > 0
    residuals = sample.residuals[:, is_kept]
    if sample.levels is not None and sample.levels.shifts is None and not sample.flat:
        for codes in sample.X[is_kept][:, sample.levels.columns].T.astype(np.intp):
            means = [np.bincount(codes, row) / (np.bincount(codes) + 1) for row in residuals]
            residuals = residuals - np.array(means)[:, codes]
    if not _correlation_reach(residuals, per_date):
        return 0
    if sample.is_explained or (per_date == 1 and is_sorted(sample)):  # else dates gave the order
        return 0
    # A curve in a slow column leaves correlated residuals too, and needs no gap.
    design = sigmoid_design(replace(sample, flat=False).design[:, is_kept])
    inverse = np.linalg.pinv(design @ design.T, 1e-10, hermitian=True)
    return _correlation_reach(residuals - residuals @ design.T @ inverse @ design, per_date)


def _correlation_reach(errors: Floats, per_date: int) -> int:
    """The longest lag at which (responses, rows) errors are clearly and positively correlated."""
    n_rows = errors.shape[1]
    longest = min(int(_LARGEST_SHARE * n_rows), _LONGEST_GAP * per_date)
    if n_rows < _FEWEST_ROWS:
        return 0
    errors = errors - errors.mean(axis=1, keepdims=True)
    errors /= np.maximum(errors.std(axis=1, keepdims=True), 1e-300)
    products = _lagged_products(errors, longest)
    # These standard errors stay right when the variance changes.
    scores = products / np.sqrt(np.maximum(_lagged_products(errors**2, longest), 1e-9))
    scores *= products / n_rows > _LEAST_CORRELATION
    if scores[:, 0].max() < _CLEAR_AT_FIRST_LAG and scores.max() < _CLEAR_AT_LATER_LAGS:
        return 0
    return int(np.flatnonzero(scores.max(axis=0) >= _CLEAR_AT_FIRST_LAG)[-1]) + 1


def _lagged_products(values: Floats, longest: int) -> Floats:
    """Σ v[t] v[t + k], for k from 1 to ``longest``."""
    size = fft.next_fast_len(values.shape[1] + longest, real=True)
    return fft.irfft(np.abs(fft.rfft(values, size)) ** 2, size)[:, 1 : longest + 1]


def _is_monotone(columns: Floats) -> Mask:
    steps = np.diff(columns)
    return np.asarray((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1))


def _has_memory(columns: Floats) -> bool:
    """Around a smooth trend, the steps of independent values have a correlation of -1/2."""
    steps = np.diff(columns)
    squares = np.maximum((steps**2).sum(axis=1), 1e-300)
    correlations = (steps[:, 1:] * steps[:, :-1]).sum(axis=1) / squares
    return bool((correlations > -0.5 + _CLEAR_AT_FIRST_LAG / np.sqrt(columns.shape[1])).any())
