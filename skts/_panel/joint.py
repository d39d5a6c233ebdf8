"""Paths on which the series move together as their past errors did.

Every path draws a run of past dates, the same for all series: Politis and Romano's (1994)
stationary bootstrap. A series' errors at those dates give the ranks of its shocks. So no matrix of
correlations is needed, and runs keep the effect of one series' error on another's later errors.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from .._forecasting.blend import Blend
from .._forecasting.chain import Span
from .._forecasting.forecaster import Forecaster, origin_of, state_of
from .._forecasting.origin import Origin
from .._smoothing import midpoints, ordered_like
from .._typing import Floats, Indices

_MOST_DATES = 1000
# The study behind these constants is `panel_totals`.
_MEAN_RUN = 12  # dates
_PRIOR_DATES = 10.0  # a series' loading leans on the panel's usual one as on so many dates


class Scores(NamedTuple):
    """One series' past errors, as the quantiles of a normal law that have the same ranks."""

    times: Any
    values: Floats


class Shared(NamedTuple):
    """What all the series of a panel have in common."""

    times: Any
    factor: Floats  # the mean score at each time, scaled to a variance of one
    chances: Floats  # that a run starts at each time
    usual_loading: float  # of a series on the factor


class Runs(NamedTuple):
    """The past dates that the paths draw, as places among the shared times: (steps, paths)."""

    before: Indices  # on which a series that is behind catches up; the latest first
    after: Indices  # at the panel's next dates
    # An error in a fitted level or drift is a mean of past errors, and is shared as such means are.
    lasting: Indices

    @classmethod
    def drawn(cls, shared: Shared, n_behind: int, steps: int, n_paths: int, seed: int) -> "Runs":
        return cls(
            _runs(shared.chances, max(n_behind, 0), n_paths, [seed, 2], -1),
            _runs(shared.chances, steps, n_paths, [seed, 3], 1),
            _runs(shared.chances, _MEAN_RUN, n_paths, [seed, 4], 1),
        )


class Item(NamedTuple):
    forecaster: Forecaster
    scores: Scores
    rows: Indices  # as in `Timeline`
    exog: Any
    blend: Blend | None
    stream: int


def past_scores(item: tuple[Forecaster, int]) -> Scores:
    """``item`` also says how many rows the series is behind, which serves if it has no times."""
    forecaster, n_trailing = item
    steps, errors = state_of(forecaster).standardised_errors()
    times = steps.times.keys if steps.times else steps.ticks - steps.ticks[-1] - n_trailing
    rows = np.flatnonzero(np.isfinite(errors))[1:][-_MOST_DATES:]  # the first has no past
    return Scores(times[rows], special.ndtri(stats.rankdata(errors[rows]) / (len(rows) + 1)))


def share(each: list[Scores]) -> Shared:
    times, places = np.unique(np.concatenate([s.times for s in each]), return_inverse=True)
    if not len(times):
        return Shared(np.zeros(1), np.zeros(1), np.ones(1), 0.0)
    values = np.concatenate([scores.values for scores in each])
    counts = np.bincount(places)
    sums = np.bincount(places, values)
    # The mean product of two series' scores is the square of a loading that all of them have.
    n_pairs = max(float(counts @ (counts - 1)), 1.0)
    correlation = (sums @ sums - values @ values) / n_pairs / max(np.mean(values**2), 1e-12)
    factor = (sums / counts)[-_MOST_DATES:]
    chances = counts[-_MOST_DATES:] / counts[-_MOST_DATES:].sum()
    factor /= np.sqrt(chances @ factor**2) or 1.0
    return Shared(times[-_MOST_DATES:], factor, chances, float(np.clip(correlation, 0, 1)) ** 0.5)


def joint_paths(shared: Shared, runs: Runs, item: Item) -> Floats:
    """One series' paths, (paths, dates).

    At each date they hold the very values of its own forecast, in a new order.
    """
    forecaster, scores, rows, exog, blend, stream = item
    origin = origin_of(forecaster, blend)
    is_open = rows >= 0
    paths = np.zeros((forecaster.n_paths, len(rows)))
    if not is_open.any():
        return paths
    n_behind = int(rows[is_open][0])
    span = origin.ahead(n_behind + int(is_open.sum()), exog)
    usual_paths = origin.paths(span, len(paths))

    dates = np.vstack([runs.before[:n_behind][::-1], runs.after[is_open], runs.lasting])
    means, stds = _completed(scores, shared)
    rng = np.random.default_rng([origin.seed, 5, stream])
    keys = means[dates] + stds[dates] * rng.standard_normal(dates.shape)
    lasting = keys[-_MEAN_RUN:].sum(axis=0)
    template = origin.ranked_paths(span, keys[:-_MEAN_RUN], lasting)
    order = _with_shared_columns(template.T[n_behind:], origin, span)
    ordered = ordered_like(order, np.sort(usual_paths.T[n_behind:]))
    paths[:, is_open] = ordered.T
    return paths


def _with_shared_columns(keys: Floats, origin: Origin, span: Span) -> Floats:
    """A column that had to be forecast errs alike in all the series that have the same one."""
    doubts = (span.doubt + np.zeros(len(span.values)))[-len(keys) :, None]
    if not doubts.any():
        return keys
    bare = origin.model.follow(span._replace(doubt=0.0))[0].variance[-len(keys) :, None]
    latest = origin.reader.past[-_MEAN_RUN:, 1:][:, span.is_forecast]
    rng = np.random.default_rng([origin.seed, 7, zlib.crc32(latest.tobytes())])
    scores = ordered_like(keys, special.ndtri(midpoints(keys.shape[1])))
    return np.sqrt(bare) * scores + np.sqrt(doubts) * rng.standard_normal(keys.shape)


def _completed(scores: Scores, shared: Shared) -> tuple[Floats, Floats]:
    """A score's mean and standard deviation at each time. A missing one follows the factor."""
    is_shared = np.isin(scores.times, shared.times)
    places = np.searchsorted(shared.times, scores.times[is_shared])
    values = scores.values[is_shared]
    factor = shared.factor[places]
    loading = (values @ factor + _PRIOR_DATES * shared.usual_loading) / (
        factor @ factor + _PRIOR_DATES
    )
    loading = np.clip(loading, -0.999, 0.999)
    means = loading * shared.factor
    stds = np.full(len(means), np.sqrt(1 - loading**2))
    means[places] = values
    stds[places] = 1e-6  # this orders the paths that drew the same date
    return means, stds


def _runs(chances: Floats, steps: int, n_paths: int, seed: list[int], direction: int) -> Indices:
    """Past dates, (steps, paths), which go on from one to the next and now and then start anew."""
    draws = np.random.default_rng(seed).random((steps, 2, n_paths))
    starts = np.minimum(np.searchsorted(np.cumsum(chances), draws[:, 0]), len(chances) - 1)
    numbers = np.arange(steps)[:, None]
    since = np.maximum.accumulate(np.where(draws[:, 1] < 1 / _MEAN_RUN, numbers, 0), axis=0)
    places = np.take_along_axis(starts, since, axis=0) + direction * (numbers - since)
    return (places % len(chances)).astype(np.int16)  # they travel to the workers
