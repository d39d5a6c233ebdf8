"""From rows to a fitted `Neighbors`: the backbone, the metric, the windows' size, the planes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._bandwidth import Choice, is_clear_gain
from ..._bandwidth.caution import is_trending
from ..._parallel import Advance, single_blas_thread, unreported
from ..._smoothing import Sample, some_rows
from ..._typing import Floats
from ..sizes import Sizes, row_weights
from .backbone import Backbone
from .metric import Learner, Trial
from .smooth import Neighbors, widened_count

# The studies behind these constants are `feature_tables` and `speed_four_columns`.
_ROUND_COUNTS = (250,)
_STEP_COUNT = 110
_COUNTS = (40, 110, 300, 900)
_SHRINKAGES = np.array([0.15, 0.8, 4.0, 25.0])
# The backbone has seen the rows that are held out here, which makes the planes look needless. So
# they are tuned with this share of its departures from the line put back.
_PUT_BACK = 0.4
# A blend of planes has less bias than one plane, so a trial is charged this over its rows.
_SURCHARGE = 3.0
_BEND = 3.0  # of Huber's loss, in median errors
_CLOSE = 0.01  # settings whose losses differ by so little are averaged
_GROWTH = 0.6  # beyond the rows that chose it, a window's size grows as this power of the rows
_CLEAR_UNDER_TREND = 2.0  # standard errors by which a fit must then beat the stiffest


class Effort(NamedTuple):
    """How long to learn the metric, and on how many rows."""

    n_rounds: int = 2
    n_steps: int = 24
    n_rows: int = 6000
    n_to_choose: int = 500  # rows that are held out to choose the windows' size


@single_blas_thread()
def tune_neighbors(
    sample: Sample,
    count: int | None = None,
    shrinkage: float | None = None,
    scale: float = 1.0,
    advance: Advance = unreported,
    effort: Effort | None = None,
    n_columns: int | None = None,
) -> tuple[Neighbors, dict[str, Floats] | None]:
    """The fit, and the error at each size tried. A ``count`` or ``shrinkage`` of None is chosen.

    Only the first ``n_columns`` count toward distances.
    """
    effort = effort or Effort()
    is_open = count is None and not sample.flat
    sizes = Sizes.fit(sample) if is_open else None
    weights = row_weights(sample, sizes)
    stiffness = min(scale, 1e6) ** 4
    backbone, residuals = Backbone.tuned(sample, weights, is_open, stiffness)
    departures = sample.y - backbone.line(sample.X) - residuals
    features = backbone.features.of_first(n_columns or sample.X.shape[1])

    kept = np.flatnonzero(weights)
    rows = kept[some_rows(len(kept), effort.n_rows)]
    few = replace(sample, weights=weights).subset(rows)
    to_learn = (residuals + _PUT_BACK * departures)[:, rows]
    units = np.sqrt(np.average(to_learn**2, axis=1, weights=few.weights))[:, None] + 1e-300
    gap = min(few.gap, len(rows) // 4)
    rng = np.random.default_rng(0)
    learner = Learner(features(few.X), to_learn / units, few.weights, gap, sample.n_jobs, rng)
    progress = 0.7 * len(rows) / len(kept)  # the rest of the bar goes to fitting the planes

    metric = learner.start()
    for _ in range(effort.n_rounds):
        metric = learner.from_slopes(metric, _ROUND_COUNTS)
    metric = learner.with_start(metric)
    metric = learner.descend(metric, _STEP_COUNT, effort.n_steps, lambda s: advance(s * progress))
    metric = learner.on_principal_axes(metric)

    # The window is chosen on the few rows, and holds this many times as many of them all.
    growth = (len(kept) / len(rows)) ** _GROWTH
    trials = learner.trials(
        metric,
        learner.queries(effort.n_to_choose),
        _COUNTS if count is None else [max(round(count / growth), 2)],
        _SHRINKAGES if shrinkage is None else np.array([shrinkage]),
        sample.kernel,
        sample.degree,
    )
    size, chosen = _chosen(trials, few)

    unfitted = Neighbors(
        sample,
        sample.line.spread,
        chosen if shrinkage is None else shrinkage,
        features=features,
        metric=metric,
        count=widened_count(count or size * growth, scale),
        backbone=backbone,
        sizes=sizes,
        stiffness=stiffness,
    )
    fit = unfitted.with_planes(residuals, lambda share: advance(share * (1 - progress)))
    if count is not None:
        return fit, None
    counts = np.unique([trial.size for trial in trials])
    losses = np.reshape([trial.losses.mean() for trial in trials], (len(counts), -1))
    least = losses.min(axis=1) * np.mean(units**2)
    candidates = np.outer(np.sqrt(counts / size) / scale, fit.bandwidth)
    return fit, Choice(fit.bandwidth, fit.shrinkage, candidates, least).curve


def _chosen(trials: list[Trial], sample: Sample) -> tuple[float, float]:
    """The mean size and shrinkage of the best trials. The last trial is the stiffest."""
    settings = np.array([(trial.size, trial.shrinkage) for trial in trials])
    losses = np.array([trial.losses for trial in trials])
    # Huber's loss, so that a few spikes do not decide.
    bend = _BEND**2 * np.median(losses.mean(axis=0)) + 1e-300
    losses = np.where(losses < bend, losses, 2 * np.sqrt(bend * losses) - bend)
    totals = losses.sum(axis=1) * (1 + _SURCHARGE / settings[:, 0]) + 1e-300
    gains = losses[-1] - losses[np.argmin(totals)]
    gap = sample.gap * len(gains) // len(sample.X)
    if is_trending(sample) and not is_clear_gain(gains, None, _CLEAR_UNDER_TREND, gap):
        return trials[-1].size, trials[-1].shrinkage
    shares = np.exp((1 - totals / totals.min()) / _CLOSE)
    size, shrinkage = np.exp(shares @ np.log(settings + 1e-300) / shares.sum()).tolist()
    return size, shrinkage
