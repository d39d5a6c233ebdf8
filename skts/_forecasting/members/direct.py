"""A direct regression for each group of steps, averaged with the members' forecast.

A model that is fitted one step ahead drifts over many. Tschernig and Yang's direct method regresses
the value k steps on instead. Steps are grouped as 1, 2-3, 4-7 and so on. In each group, the errors
from past origins give the regression's weight, and the spread and shape of the forecast.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._storage import record
from ..._typing import Floats, Indices, Mask
from ..chain import Span
from ..noise.shocks import Shocks
from .columns import Columns, Past

_KNOWN = ("effect", "dates")  # the adjustments that it leaves in place
# The study behind these constants is `published_scores`.
_FEWEST_CYCLES, _FEWEST_VALUES = 14, 300
_LONGEST_STEP = 1023
_MOST_PAIRS = 1600
_BLOCKS = 4
_RIDGES = np.array([1e-4, 3e-3, 0.03, 0.2, 1.0, 5.0])
_SYMMETRY = 0.4
_STRONG_SKEW = 0.25
_HINDSIGHT = 4.0
_PHASE_SHARES = (0.0, 0.45, 0.8, 0.95)
_WIDER = 6.0  # over the number of cycles: few errors, used for every choice, look too small


@record("direct regression")
@dataclass(frozen=True)
class Direct:
    short: int  # the lengths of two seasons, in steps
    long: int
    phase_share: float  # see `Columns.scale`
    slopes: Floats  # (groups, columns)
    weights: Floats  # for each group: the regression's share of the forecast, ...
    moments: Floats  # ... the mean and standard deviation of the errors over their scale, ...
    shocks: list[Shocks]  # ... and their shape
    past: Past  # with gaps filled in
    usual: float = np.inf  # more variance than this in the members' first step is due to a gap

    @classmethod
    def fit(
        cls, span: Span, filled: Floats, periods: list[int], errors_at: Callable[[int], Floats]
    ) -> "Direct":
        """``errors_at(k)`` has the members' error at each time, from k steps before."""
        table = _past(span, filled)
        past = table.values
        is_seen = ~np.isnan(span.values)
        short, long = _seasons(periods, len(past))
        columns = Columns(table, short, long)
        first = _warm_up(short, long)
        origins = np.arange(first, len(past) - short)
        steps = np.full(len(origins), short)
        sizes = np.abs(past[origins + short] - columns.base[origins]) + 1e-300

        def laplace_loss(share: float) -> float:
            scale = columns.scale(origins, steps, share)
            return float(np.mean(np.log(scale)) + np.log(np.mean(sizes / scale)))

        share = min(_PHASE_SHARES, key=laplace_loss)
        n_groups = min((len(past) - first) // 4, _LONGEST_STEP).bit_length()
        groups = [
            _fit_group(columns, past, is_seen, share, first, 2**g, errors_at)
            for g in range(n_groups)
        ]
        slopes, weights, errors = zip(*groups, strict=True)
        moments = np.array([(e.mean(), e.std()) for e in errors])
        shocks = [Shocks.fit(e) for e in errors]
        return cls(short, long, share, np.array(slopes), np.array(weights), moments, shocks, table)

    def follow(self, span: Span, mean: Floats, variance: Floats) -> tuple[Floats, Floats, "Direct"]:
        filled = np.where(np.isnan(span.values), mean, span.values + span.offset())
        after = replace(self, past=self.past.followed_by(_past(span, filled)))
        known = span.offset(_KNOWN)
        origins = len(self.past.values) - 1 + np.arange(len(mean))
        revised, std = self._revised(after.past, origins, np.ones_like(origins), mean - known)
        revised_variance = std**2 + np.maximum(variance - self.usual, 0)
        is_ready = origins >= _warm_up(self.short, self.long)
        mean = np.where(is_ready, revised + known, mean)
        return mean, np.where(is_ready, revised_variance, variance), after

    def paths(self, span: Span, paths: Floats) -> Floats:
        """Each path keeps its rank at each step, and so the dependence between steps."""
        past = self.past.followed_by(_past(span, span.values))
        known = span.offset(_KNOWN)
        steps = np.arange(1, paths.shape[1] + 1)
        origins = np.full(len(steps), len(self.past.values) - 1)
        mean, std = self._revised(past, origins, steps, paths.mean(axis=0) - known)
        if len(steps) > (last := 2 ** len(self.weights) - 1):  # then it grows as the members' does
            spreads = paths[:, last - 1 :].std(axis=0) + 1e-300
            std[last - 1 :] *= np.maximum(spreads / spreads[0], 1)
        std = np.sqrt(std**2 + max(paths[:, 0].var() - self.usual, 0))
        groups = np.minimum(np.log2(steps).astype(np.intp), len(self.weights) - 1)
        shocks = np.array([law.even(len(paths)) for law in self.shocks[: groups[-1] + 1]])
        revised = np.empty(paths.T.shape)
        np.put_along_axis(revised, np.argsort(paths.T, axis=1), shocks[groups], axis=1)
        return mean + known + std * revised.T

    def _revised(
        self, past: Past, origins: Indices, steps: Indices, mean: Floats
    ) -> tuple[Floats, Floats]:
        columns = Columns(past, self.short, self.long)
        base, rows = columns.rows(origins, steps)
        # Each group's figures belong to its middle step, and are interpolated between.
        middles = np.log(1.5 * 2.0 ** np.arange(len(self.weights)) - 0.5)
        mixing = np.column_stack(
            [np.interp(np.log(steps), middles, regression) for regression in np.eye(len(middles))]
        )
        regression = base + np.sum(rows * (mixing @ self.slopes), axis=1)
        weight = mixing @ self.weights
        bias, std = (mixing @ self.moments).T
        scale = columns.scale(origins, steps, self.phase_share)
        return mean + weight * (regression - mean) + bias * scale, std * scale


def is_long_enough(count: int, periods: list[int]) -> bool:
    return bool(periods) and count >= max(
        _FEWEST_CYCLES * _seasons(periods, count)[0], _FEWEST_VALUES
    )


def _seasons(periods: list[int], count: int) -> tuple[int, int]:
    """Among hours, a day and a week go together; among days, a week and 52 of them."""
    short = periods[0] // 7 if periods[0] % 168 == 0 else periods[0]
    usual = [7 * short] if short % 24 == 0 else [364] * (short == 7)
    options = [p for p in [*usual, *periods] if p % short == 0 and short < p <= count / 4]
    return short, min(options, default=short)


def _past(span: Span, values: Floats) -> Past:
    return Past(values - span.offset(_KNOWN), span.offset(("effect",)), span.steps.ticks)


def _warm_up(short: int, long: int) -> int:
    return max(2 * short, long)


def _fit_group(
    columns: Columns,
    past: Floats,
    is_seen: Mask,
    share: float,
    first: int,
    shortest: int,
    errors_at: Callable[[int], Floats],
) -> tuple[Floats, float, Floats]:
    """The slopes, the weight, and the average's errors over their scale, in order."""
    count = min(len(past) // _BLOCKS * _BLOCKS, _MOST_PAIRS)
    # Evenly spread pairs of a step and a time, which favour recent times.
    places = (np.arange(count) + 0.5) / count
    # Multiples of the golden ratio spread the steps evenly over every stretch of the times.
    steps = shortest + (np.arange(count) * 0.618034 % 1 * shortest).astype(np.intp)
    seen = np.flatnonzero(is_seen)
    seen = seen[min(np.searchsorted(seen, first + 2 * shortest), len(seen) - 1) :]
    times = seen[(places**0.6 * len(seen)).astype(np.intp)]

    def table(steps: Indices) -> tuple[Floats, Floats, Floats]:
        base, rows = columns.rows(times - steps, steps)
        scale = columns.scale(times - steps, steps, share)
        return rows / scale[:, None], (past[times] - base) / scale, scale

    slopes, of_blocks = _least_deviations(*table(steps)[:2])
    middle = (3 * shortest - 1) // 2
    X, y, scale = table(np.full(count, middle))
    direct_errors = y - (X.reshape(_BLOCKS, -1, X.shape[1]) @ of_blocks[:, :, None]).ravel()
    # The members have seen these values, which flatters them the more, the longer the step.
    member_errors = errors_at(middle)[times] / scale * (1 + _HINDSIGHT * middle / len(past))

    options = np.linspace(0, 1, 11)[:, None]
    losses = np.abs(options * direct_errors + (1 - options) * member_errors).mean(axis=1) + 1e-300
    # Weights that are nearly as good are averaged; the fewer stretches a series has, the more so.
    chances = (losses.min() / losses) ** min(len(seen) / max(shortest, columns.short), 200)
    weight = float(options[:, 0] @ chances / chances.sum())
    errors = np.sort(weight * direct_errors + (1 - weight) * member_errors)
    # A slight bias or skew is more likely chance than not, but a strong skew holds up the mean.
    centred = errors - errors[count // 2]
    skew = centred.mean() / (np.abs(centred).mean() + 1e-300)
    chance = errors[count // 2] + _SYMMETRY * (centred + centred[::-1]) / 2
    errors -= chance / (1 + (skew / _STRONG_SKEW) ** 4)
    return slopes, weight, errors * (1 + _WIDER * columns.short / len(past))


def _least_deviations(X: Floats, y: Floats) -> tuple[Floats, Floats]:
    """By reweighted least squares: the slopes, and those without each block of rows.

    Rows that are close in time repeat each other, so the held-out blocks choose the ridge.
    """
    is_used = np.arange(len(y)) * _BLOCKS // len(y) != np.arange(_BLOCKS + 1)[:, None]
    weights = is_used / np.maximum(np.abs(y), 2 * np.abs(y).mean() + 1e-100)
    blocks = X.reshape(_BLOCKS, -1, X.shape[1])
    for _ in range(3):
        weighted = weights[:, None] * X.T
        products = weighted @ X
        sizes = np.einsum("fjj->fj", products)
        sizes = sizes + 1e-9 * sizes.sum(axis=1, keepdims=True) + 1e-100
        ridges = _RIDGES[:, None, None, None] * sizes[:, None] * np.eye(X.shape[1])
        options = np.linalg.solve(products + ridges, (weighted @ y)[None, :, :, None])
        held_out = (blocks @ options[:, :_BLOCKS]).reshape(len(options), -1)
        slopes = options[np.argmin(np.abs(y - held_out).sum(axis=1)), :, :, 0]
        errors = np.abs(y - slopes @ X.T)
        weights = is_used / np.maximum(errors, 0.2 * errors[-1].mean() + 1e-100)
    return slopes[-1], slopes[:-1]
