"""Bootstrap bands for any summary of the responses, and a test that it is zero.

One fit gives the estimate, and regenerates the series. Each new series is refitted with less
smoothing than that fit has. The extra spread of those refits stands in for the estimate's smoothing
bias, which no resample of it can show. The band rests on that spread.

The test asks whether the rows themselves, refitted in the same way, lie further from zero than the
refits do from their median. The estimate would not serve: it is shrunk, and they are not.
"""

from dataclasses import replace
from functools import partial
from itertools import chain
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


class Band(NamedTuple):
    estimate: Floats
    interval: Floats
    errors: Floats  # of the refits: (resamples, ...)


class Summary(NamedTuple):
    """What is wanted of the responses: each, or a weighted sum over the histories."""

    cumulative: bool
    weights: Floats | None = None

    def __call__(self, responses: Floats) -> Floats:
        values = np.cumsum(responses, axis=2) if self.cumulative else responses
        if self.weights is None:
            return values
        return np.tensordot(self.weights, values.mean(axis=1), 1)


class Request(NamedTuple):
    """A summary of the responses to some shocks after some histories."""

    responder: Responder | SystemResponder
    X: Floats
    shocks: Floats
    summary: Summary

    def of(self, refit: Any) -> Floats:
        responder = self.responder
        if isinstance(responder, SystemResponder):
            enough = max(1 << (_PATHS_IN_ALL // self.shocks.size).bit_length() >> 1, _FEWEST_PATHS)
            n_paths = min(responder.n_paths, enough)
            refit = replace(refit, impulse=responder.impulse, exog=responder.exog, n_paths=n_paths)
        return self.summary(refit.responses(self.X, self.shocks))


def errors_of_refits(
    requests: list[Request], state: int | None, n_resamples: int, **parallel: Any
) -> list[Floats]:
    """For each request, how far each refit's result lies from their median: (resamples, ...).

    The requests share their refits, which are free to vary along the column ``state``.
    """
    task = partial(_batch, requests, state)
    batches = run_batches(task, n_resamples, _BATCH_SIZE, **parallel)
    by_request = map(np.array, zip(*chain.from_iterable(batches), strict=True))
    return [np.abs(values - np.median(values, axis=0)) for values in by_request]


def _batch(
    requests: list[Request], state: int | None, rng: np.random.Generator, size: int
) -> list[list[Floats]]:
    responder = replace(requests[0].responder)  # the copy's tables stay with this batch
    return [
        [request.of(refit) for request in requests] for refit in responder.refits(rng, size, state)
    ]


def around(estimate: Floats, margin: Floats) -> Floats:
    return np.stack([estimate - margin, estimate + margin], axis=-1)


def margin(errors: Floats, rank: int) -> Floats:
    """``rank`` resamples would lie in either tail, so twice as many lie beyond this."""
    return np.sort(errors, axis=0)[-min(2 * rank, len(errors))]


def pvalue(estimate: Floats, errors: Floats) -> float:
    """By the largest size over the steps, with each series in units of its own error."""
    scale = np.sqrt(np.mean(errors**2, axis=(0, 1))) + 1e-100
    sizes = (errors / scale).reshape(len(errors), -1).max(axis=1)
    observed = np.abs(estimate / scale).max()
    return float((1 + np.count_nonzero(sizes >= observed)) / (1 + len(sizes)))
