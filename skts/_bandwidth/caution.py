"""When a search may overrule a cautious fit.

In a trending series, rows near in X are near in time, so leave-one-out error rewards a fit that
follows a passing pattern. The default therefore starts from a wide, well shrunk fit on the
columns' principal axes. Where the columns drift, a search must beat it by a wide margin, with the
neighbours in time held out. Where they do not, a smaller gain will do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._smoothing import Sample
from .._typing import Floats
from .cross_validation import Choice, Loss, is_clear_gain, squared_error, subsets, widest
from .gap import is_sorted

# The studies behind these constants are `wide_one_step` and `fan_yao`.
_WIDTH, _SHRINKAGE = 2.5, 3.0
_STRONG, _WEAK = 3.0, 1.0  # standard errors
# A column drifts if the means of so many stretches of time hold this share of its variance.
_N_STRETCHES, _DRIFT = 6, 0.2
TREND = 0.6  # so much drift may be a trend
_ROWS_PER_FREEDOM = 12  # of a variance, whose responses are far noisier than a mean's
_LONGEST_GAP = 25
# On so short a series a search finds a few cycles' quirks, unless it cuts the loss to this share.
_FEW_ROWS_PER_COLUMN, _DECISIVE = 30, 0.5
_LEAST_EIGENVALUE = 1e-4


class Candidate(NamedTuple):
    sample: Sample
    choice: Choice


def cautious_choice(sample: Sample, shrinkage: float | None) -> Choice:
    rate = len(sample.X) ** (-1 / (len(sample.line.columns) + 2 * (sample.degree | 1) + 2))
    width = _WIDTH * rate * (1.3 if sample.degree == 2 else 1.0)
    return Choice(width * sample.line.spread / sample.kernel.std, shrinkage or _SHRINKAGE)


def wide_choice(sample: Sample, shrinkage: float | None) -> Choice:
    """For an additive component: curves in nearly collinear lags can be large and yet cancel."""
    choice = cautious_choice(sample, shrinkage)
    return choice._replace(bandwidth=1.5 * choice.bandwidth)


def correlation_of(sample: Sample) -> Floats:
    """Of the columns that are smoothed over, kept well conditioned; the identity for the rest."""
    columns = sample.line.columns
    result = np.eye(sample.X.shape[1])
    Z = ((sample.X - sample.line.centre) / sample.line.spread)[:, columns]
    inner = (Z.T * sample.trimmed_weights) @ Z / sample.trimmed_weights.sum()
    result[np.ix_(columns, columns)] = inner * (1 - _LEAST_EIGENVALUE)
    np.fill_diagonal(result, 1.0)
    return result


def whitening(correlation: Floats) -> Floats:
    """The symmetric inverse root, which stays as near to the columns as a whitening can."""
    values, vectors = np.linalg.eigh(correlation)
    root = vectors / np.sqrt(values) @ vectors.T
    return np.where(correlation == 0, root * (np.abs(root) > 1e-12), root)


def drift(sample: Sample) -> float:
    """The largest of `drifts`; but zero if the rows were sorted, and so are not in time order."""
    if is_sorted(sample) or not len(sample.line.columns):
        return 0.0
    return float(drifts(sample).max())


def drifts(sample: Sample) -> Floats:
    """For each column that is smoothed over, the share of its variance between stretches of rows.

    It is zero unless it passes both `_DRIFT` and what chance would give.
    """
    Z = sample.line.active((sample.X - sample.line.centre) / sample.line.spread)
    Z = Z[sample.trimmed_weights > 0]
    means = [part.mean(axis=0) for part in np.array_split(Z, min(_N_STRETCHES, len(Z)))]
    shares = np.var(means, axis=0) / np.maximum(Z.var(axis=0), 1e-300)
    return shares * (shares > max(_DRIFT, min(3 * _N_STRETCHES / len(Z), 0.5)))


def is_trending(sample: Sample) -> bool:
    """Whether later rows are likely to lie beyond these. Long spells in two regimes do not."""
    if drift(sample) <= TREND:
        return False
    earlier, last = np.split(sample.line.active(sample.X), [-len(sample.X) // _N_STRETCHES])
    low, high = np.quantile(earlier, [0.05, 0.95], axis=0)
    return bool(((last.mean(axis=0) < low) | (last.mean(axis=0) > high)).any())


def is_overruled(
    cautious: Candidate,
    searched: Candidate,
    loss: Loss = squared_error,
    is_drifting: bool = False,
) -> bool:
    sample, choice = searched
    is_drifting = is_drifting or drift(sample) > 0
    least_gap = min(len(sample.X) // 20, _LONGEST_GAP) if is_drifting else 0
    searched_losses, weights = held_out_losses(searched, loss, least_gap)
    safe = held_out_losses(cautious, loss, least_gap)[0]
    is_all_but_line = (sample.line.active_scale(choice.bandwidth / widest(sample)) > 0.1).all()
    if _is_short_series(sample) and not is_all_but_line:
        return is_clear_gain(_DECISIVE * safe - searched_losses, weights, _WEAK)
    # A line cannot follow a passing pattern, so its gains count row by row.
    gap = 0 if is_all_but_line else sample.gap * len(searched_losses) // len(sample.X)
    if is_clear_gain(safe - searched_losses, weights, _STRONG, gap):
        return True
    if is_drifting or not is_clear_gain(safe - searched_losses, weights, 0.0):
        return False
    if is_all_but_line:
        return True
    return is_clear_gain(line_losses(sample, loss) - searched_losses, weights, _WEAK, gap)


def _is_short_series(sample: Sample) -> bool:
    """Whether the rows are few for their columns, and are lags: one column repeats y, later."""
    X = sample.X[:, sample.line.columns]
    if len(X) >= _FEW_ROWS_PER_COLUMN * X.shape[1]:
        return False
    for lag in range(1, len(X) // 3):
        later = X[lag:] - X[lag:].mean(axis=0)
        earlier = sample.y[0, :-lag] - sample.y[0, :-lag].mean()
        if ((earlier @ later) ** 2 > 0.99 * (earlier @ earlier) * (later**2).sum(axis=0)).any():
            return True
    return False


def line_losses(sample: Sample, loss: Loss = squared_error) -> Floats:
    return held_out_losses(Candidate(sample, Choice(widest(sample), 10.0)), loss)[0]


def widened(sample: Sample, choice: Choice) -> Choice:
    """Widen a choice until each degree of freedom has enough rows, up to the cautious fit."""
    limit = cautious_choice(sample, None).bandwidth
    few = subsets(sample)[0]
    while (choice.bandwidth < limit)[sample.line.columns].any():
        odds = (
            few.held_out(choice.bandwidth, choice.shrinkage).local.leverage
            * len(few.X)
            / len(sample.X)
        )
        if np.mean(odds / (1 + odds)) <= 1 / _ROWS_PER_FREEDOM:
            break
        wider = np.minimum(choice.bandwidth * 2**0.25, limit)
        choice = choice._replace(bandwidth=np.maximum(wider, choice.bandwidth))
    return choice


def held_out_losses(
    candidate: Candidate, loss: Loss = squared_error, least_gap: int = 0
) -> tuple[Floats, Floats]:
    """Each row's loss and weight, on as many rows as a search scans."""
    sample, choice = candidate
    few = subsets(sample)[0]
    shrinkages = np.array([choice.shrinkage])
    widening = (len(sample.X) / len(few.X)) ** (1 / (len(sample.line.columns) + 4))
    few = replace(few, gap=max(few.gap, least_gap))
    held_out = few.held_out(choice.bandwidth * widening, shrinkages)
    return loss(few, held_out, shrinkages, np.zeros((1, 1)))[0], few.trimmed_weights
