"""The linear members of a forecast, side by side.

Local levels, damped local trends and linear autoregressions are all of the form

    uₜ = c + Σ aⱼ uₜ₋ⱼ + eₜ + b₁ eₜ₋₁ + b₂ eₜ₋₂,

so one piece of code follows them through new values and carries them ahead.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import fftconvolve, lfilter

from ..._storage import record
from ..._typing import Floats, Indices
from ..chain import Continued, Followed, Span
from ..noise.model import PathErrors

FAMILIES = {
    0: "local level, half the drift",
    1: "local level with drift",
    2: "damped local trend",
    (ON_CHANGES := 3): "linear autoregression on changes",
    (ON_LEVELS := 4): "linear autoregression",
    (LEVEL_ALONE := 6): "local level, with borrowed noise",
}
_MOST_DIRECT_STEPS = 100
_LONG_GAP = 12


@record("filters")
@dataclass(frozen=True)
class Filters:
    lags: Indices
    constants: Floats  # (members,)
    slopes: Floats  # (members, lags)
    moving: Floats  # (members, 2)
    recent: Floats  # the latest values, oldest first
    errors: Floats  # (members, 2), the latest first
    families: Indices
    shares: Floats  # a missing value is taken to be the forecasts' mean with these weights
    n_missing: int = 0  # values missing in a row at the end
    n_forecast: float = np.inf  # so much of a gap is forecast; then the level is held
    most_doubt: float = np.inf  # the variance that a gap can add, per unit of noise

    @property
    def names(self) -> list[str]:
        return [FAMILIES[family] for family in self.families.tolist()]

    def weighted(self, weights: Floats) -> "Filters":
        """With these shares, and without the members that have none."""
        names = ("constants", "slopes", "moving", "errors", "families")
        parts = {name: getattr(self, name)[weights > 0] for name in names}
        return replace(self, shares=weights[weights > 0] / weights.sum(), **parts)

    def follow(self, span: Span) -> tuple[Followed, "Filters"]:
        state = self
        values = span.values.copy()
        forecasts = np.empty((len(self.shares), len(values)))
        doubt = np.zeros(len(values))
        is_missing = np.isnan(values)
        starts = np.flatnonzero(np.append(True, is_missing[1:] != is_missing[:-1])).tolist()
        for start, end in zip(starts, [*starts[1:], len(values)], strict=True):
            while start < end:
                stop = end
                n_missing = 0
                doubt[start] = state.doubt
                if is_missing[start]:
                    # One by one, so that it does not matter where an update cuts a short gap.
                    stop = start + 1 if state.n_missing < _LONG_GAP else end
                    ahead = np.append(state.recent[-1], self.shares @ state.ahead(stop - start))
                    last = np.clip(self.n_forecast - state.n_missing, 0, stop - start)
                    values[start:stop] = ahead[np.minimum(np.arange(1, len(ahead)), int(last))]
                    n_missing = state.n_missing + stop - start
                errors, state = state.errors_of(values[start:stop])
                forecasts[:, start:stop] = values[start:stop] - errors
                state = replace(state, n_missing=n_missing)
                start = stop
        return Followed(forecasts, values, span.exog, doubt=doubt), state

    def after(self, span: Span) -> "Filters":
        return self.follow(span)[1]

    def paths(self, span: Span, errors: PathErrors, edges: Indices, strategy: str) -> Continued:
        responses = self.responses(len(span.values))
        deviations = _carried(errors.all[edges[0] : edges[-1]], responses, edges - edges[0])
        drift = np.cumsum(responses, axis=1) ** 2
        return Continued(self.ahead(len(span.values)), deviations, drift, self.doubt)

    @property
    def doubt(self) -> float:
        if not self.n_missing:
            return 0.0
        count = int(min(self.n_missing, self.n_forecast))
        doubt = self.shares @ (self.responses(count + 1)[:, 1:] ** 2).sum(axis=1)
        return min(float(doubt), self.most_doubt)

    def errors_of(self, values: Floats) -> tuple[Floats, "Filters"]:
        """Each member's one-step errors, for values with none missing."""
        whole = np.append(self.recent, values)
        depth = len(self.recent)
        past = np.array([whole[depth - lag : len(whole) - lag] for lag in self.lags])
        errors = values - self.constants[:, None] - self.slopes @ past
        if len(values) == 1:
            errors -= (self.moving * self.errors).sum(axis=1, keepdims=True)
        for k in np.flatnonzero(self.moving.any(axis=1) & (len(values) > 1)):
            b = self.moving[k]
            e = self.errors[k]
            errors[k] = lfilter([1.0], [1.0, *b], errors[k], zi=[-b @ e, -b[1] * e[0]])[0]
        latest = np.hstack([errors[:, :-3:-1], self.errors])[:, :2]
        return errors, replace(self, recent=whole[-depth:].copy(), errors=latest)

    def ahead(self, count: int) -> Floats:
        """Each member's forecasts: (members, steps)."""
        b = self.moving.T
        e = self.errors.T
        return self._run(
            self.recent, self.constants, [b[0] * e[0] + b[1] * e[1], b[1] * e[0]], count
        )

    def responses(self, count: int) -> Floats:
        """How an error of one carries on: (members, steps), starting with that one."""
        pushes = [np.ones(len(self.moving)), *self.moving.T]
        return self._run(0 * self.recent, 0 * self.constants, pushes, count)

    def _run(self, recent: Floats, constants: Floats, pushes: list[Floats], count: int) -> Floats:
        depth = len(recent)
        values = np.empty((len(constants), depth + count))
        values[:, :depth] = recent
        values[:, depth:] = constants[:, None]
        for step, push in enumerate(pushes[:count]):
            values[:, depth + step] += push
        if count > _MOST_DIRECT_STEPS and depth <= count and not recent.any():
            for path, slopes in zip(values, self.slopes, strict=True):  # the same, in compiled code
                polynomial = np.bincount(np.append(0, self.lags), np.append(1, -slopes))
                path[depth:] = lfilter([1.0], polynomial, path[depth:])
            return values[:, depth:]
        for t in range(depth, depth + count):
            values[:, t] += np.einsum("ml,ml->m", self.slopes, values[:, t - self.lags])
        return values[:, depth:]


def _carried(errors: Floats, responses: Floats, edges: Indices) -> Floats:
    """What errors, (paths, steps), add to the forecasts; member k's start at ``edges[k]``."""
    steps = np.arange(errors.shape[1])
    parts = [errors[:0]]
    for k in np.flatnonzero(np.diff(edges)):
        member_errors = errors[edges[k] : edges[k + 1]]
        if len(steps) > _MOST_DIRECT_STEPS:
            parts.append(fftconvolve(member_errors, responses[k : k + 1], axes=1)[:, : len(steps)])
        else:
            lags = steps - steps[:, None]
            parts.append(member_errors @ np.where(lags >= 0, responses[k, lags], 0.0))
    return np.vstack(parts)
