"""From rows to a fitted `Neighbors`: learn the metric, choose the windows' size, fit the planes."""

from typing import NamedTuple

import numpy as np

from ..._bandwidth import Choice, is_clear_gain
from ..._bandwidth.caution import is_trending
from ..._parallel import Advance, single_blas_thread, unreported
from ..._smoothing import Sample, some_rows
from ..._typing import Floats
from .features import Features
from .metric import Learner, Trial
from .smooth import Neighbors, widened_count

# The studies behind these constants are `feature_tables` and `speed_four_columns`.
_ROWS_TO_CHOOSE = 600
_ROUND_COUNTS = (150, 450)
_STEP_COUNT = 200
_COUNTS = (40, 80, 160, 320, 640)
_SHRINKAGES = np.array([0.15, 0.6, 2.5, 10.0, 100.0])
# A blend of planes has less bias than one plane, so a trial is charged this over its rows.
_SURCHARGE = 3.0
_GROWTH = 0.6  # beyond the rows that chose it, a window's size grows as this power of the rows
# Standard errors by which a fit must beat the stiffest, without a trend and with one.
_CLEAR, _CLEAR_UNDER_TREND = 1.0, 3.0


class Effort(NamedTuple):
    """How long to learn the metric, and on how many rows."""

    n_rounds: int = 3
    n_steps: int = 36
    n_rows: int = 6000


@single_blas_thread()
def tune_neighbors(
    sample: Sample,
    count: int | None = None,
    shrinkage: float | None = None,
    scale: float = 1.0,
    advance: Advance = unreported,
    effort: Effort | None = None,
) -> tuple[Neighbors, dict[str, Floats] | None]:
    """The fit, and the error at each size tried. A ``count`` or ``shrinkage`` of None is chosen."""
    n_rounds, n_steps, n_rows = effort or Effort()
    features = Features.of(sample)
    kept = np.flatnonzero(sample.trimmed_weights)
    few = sample.subset(kept[some_rows(len(kept), n_rows)])
    sizes = np.sqrt(np.average(few.residuals**2, axis=1, weights=few.weights))
    learner = Learner(
        features=features(few.X),
        y=few.residuals / np.maximum(sizes, 1e-300)[:, None],
        weights=few.weights,
        gap=min(few.gap, len(few.X) // 4),
        n_jobs=sample.n_jobs,
        rng=np.random.default_rng(0),
    )
    # Of the progress bar; the rest goes to fitting the planes.
    share_to_learn = 0.7 * len(few.X) / len(kept)

    metric = learner.start()
    for _ in range(n_rounds):
        metric = learner.from_slopes(metric, _ROUND_COUNTS)
    metric = learner.descend(metric, _STEP_COUNT, n_steps, lambda s: advance(s * share_to_learn))
    metric = learner.on_principal_axes(metric)

    # The window is chosen on the few rows, and holds this many times as many of them all.
    growth = (len(kept) / len(few.X)) ** _GROWTH
    trials = learner.trials(
        metric,
        learner.queries(_ROWS_TO_CHOOSE),
        _COUNTS if count is None else [max(round(count / growth), 2)],
        _SHRINKAGES if shrinkage is None else np.array([shrinkage]),
        sample.kernel,
        sample.degree,
    )
    best = _chosen(trials, few)
    fit = Neighbors.fit(
        sample,
        features,
        metric,
        widened_count(count or best.size * growth, scale),
        best.shrinkage,
        lambda share: advance(share * (1 - share_to_learn)),
    )
    if count is not None:
        return fit, None
    counts = np.unique([trial.size for trial in trials])
    losses = [min(t.losses.mean() for t in trials if t.size == k) for k in counts]
    candidates = np.outer(np.sqrt(counts / best.size) / scale, fit.bandwidth)
    return fit, Choice(
        fit.bandwidth, fit.shrinkage, candidates, np.mean(sizes**2) * np.array(losses)
    ).curve


def _chosen(trials: list[Trial], sample: Sample) -> Trial:
    """The best trial, if it clearly beats the last, which is all but the line."""
    best = min(trials, key=lambda trial: trial.losses.sum() * (1 + _SURCHARGE / trial.size))
    gains = trials[-1].losses - best.losses
    margin = _CLEAR_UNDER_TREND if is_trending(sample) else _CLEAR
    gap = sample.gap * len(gains) // len(sample.X)
    return best if is_clear_gain(gains, None, margin, gap) else trials[-1]
