"""Bootstrap bands for any summary of the responses, and a test that it is zero.

One fit gives the estimate, and regenerates the series. Each new series is refitted with less
smoothing than that fit has. The extra spread of those refits stands in for the estimate's smoothing
bias, which no resample of it can show. The band and the test both rest on that spread.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._parallel import run_batches
from .._typing import Floats
from .responses import Responder
from .system_responses import SystemResponder

_BATCH_SIZE = 20
# A resample of many histories gets fewer paths for each. Study: `system_speed`.
_PATHS_IN_ALL, _FEWEST_PATHS = 8192, 32


class _Difference(NamedTuple):
    difference: Floats  # (horizon,) or (horizon, series)
    interval: Floats  # with a last axis for the two bounds
    pvalue: float  # of no difference at any step, in any series


class RegimeDifference(_Difference):
    """The average response after one set of histories, less that after another.

    It unpacks into ``difference, interval, pvalue``. ``shock_units`` says whether both sets
    had a shock of as many standard deviations ("std"), or of as many units ("values").
    """

    shock_units = "std"

    def in_units(self, shock_units: str) -> Self:
        self.shock_units = shock_units
        return self

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, shock_units={self.shock_units!r})"


class Summary(NamedTuple):
    """What is wanted of the responses: each, or a weighted sum over the histories."""

    cumulative: bool
    weights: Floats | None = None

    def __call__(self, responses: Floats) -> Floats:
        values = np.cumsum(responses, axis=2) if self.cumulative else responses
        if self.weights is None:
            return values
        return np.tensordot(self.weights, values.mean(axis=1), 1)


def errors_of_refits(
    responder: Responder | SystemResponder,
    X: Floats,
    shocks: Floats,
    summary: Summary,
    state: int | None,
    n_resamples: int,
    **parallel: Any,
) -> Floats:
    """How far each refit's summary lies from their median: (resamples, ...).

    ``state`` is a column along which the refits are free to vary.
    """
    if isinstance(responder, SystemResponder):
        enough = max(1 << (_PATHS_IN_ALL // shocks.size).bit_length() >> 1, _FEWEST_PATHS)
        responder = replace(responder, n_paths=min(responder.n_paths, enough))
    task = partial(_batch, responder, X, shocks, summary, state)
    values = np.concatenate(list(run_batches(task, n_resamples, _BATCH_SIZE, **parallel)))
    return np.abs(values - np.median(values, axis=0))


def _batch(
    responder: Responder | SystemResponder,
    X: Floats,
    shocks: Floats,
    summary: Summary,
    state: int | None,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    refits = replace(responder).refits(rng, size, state)  # the copy's tables stay with this batch
    return np.array([summary(refit.responses(X, shocks)) for refit in refits])


def around(estimate: Floats, margin: Floats) -> Floats:
    return np.stack([estimate - margin, estimate + margin], axis=-1)


def margin(errors: Floats, rank: int) -> Floats:
    """``rank`` resamples would lie in either tail, so twice as many lie beyond this."""
    return np.sort(errors, axis=0)[-min(2 * rank, len(errors))]


def pvalue(estimate: Floats, errors: Floats) -> float:
    """By the largest size over the steps, with each series in units of its own error.

    So if it is below 1 - level, the band of that level leaves out zero somewhere.
    """
    scale = np.sqrt(np.mean(errors**2, axis=(0, 1))) + 1e-100
    sizes = (errors / scale).reshape(len(errors), -1).max(axis=1)
    observed = np.abs(estimate / scale).max()
    return float((1 + np.count_nonzero(sizes >= observed)) / (1 + len(sizes)))
