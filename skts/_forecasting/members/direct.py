"""A direct regression for each group of steps.

A model that is fitted one step ahead drifts over many. Tschernig and Yang's direct method regresses
the value k steps on instead.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._storage import record
from ..._typing import Floats, Indices
from ..noise.spread import KNOWN, Sizes
from ..steps import at_steps, middle_steps, past_times, warm_up
from .columns import Columns
from .from_past import FromPast, Past
from .training import Fitted, Training

# The study behind these constants is `published_scores`.
_BLOCKS = 4
_RIDGES = np.array([1e-4, 3e-3, 0.03, 0.2, 1.0, 5.0])


@record("direct member")
@dataclass(frozen=True)
class Direct(FromPast):
    short: int  # the lengths of two seasons, in steps
    long: int
    slopes: Floats  # (groups of steps, columns)

    names: ClassVar[list[str]] = ["direct regression"]
    relies_on: ClassVar[tuple[str, ...]] = KNOWN

    @classmethod
    def fit(cls, training: Training) -> Fitted | None:
        if (sizes := training.sizes) is None:
            return None
        past = Past().followed_by(training.filled, KNOWN)
        columns = Columns(past, sizes.short, sizes.long)
        n_groups = len(middle_steps(training.span.values, sizes.warm_up))
        groups = [_fit_group(columns, past.values, sizes, 2**g) for g in range(n_groups)]

        def errors(steps: Indices, times: Indices) -> Floats:
            found = np.empty((1, len(steps), len(times)))
            for g, (_, of_blocks, starts) in enumerate(groups[: len(steps)]):
                origins = np.maximum(times - steps[g], 0)
                base, rows = columns.rows(origins, times - origins)
                slopes = of_blocks[np.searchsorted(starts[1:], times, "right")]
                found[0, g] = past.values[times] - base - np.sum(rows * slopes, axis=1)
            return found

        member = cls(Past(), sizes.short, sizes.long, np.array([slopes for slopes, *_ in groups]))
        return Fitted(member, errors, has_paths=False, is_stacked=True)

    def forecast(self, past: Past, origins: Indices, steps: Indices) -> Floats:
        base, rows = Columns(past, self.short, self.long).rows(origins, steps)
        means = base + np.sum(rows * at_steps(self.slopes, steps), axis=1)
        return np.where(origins >= warm_up(self.short, self.long), means, np.nan)


def _fit_group(
    columns: Columns, values: Floats, sizes: Sizes, shortest: int
) -> tuple[Floats, Floats, Indices]:
    """The slopes; those held out for each block of time; and where each block starts."""
    times = past_times(sizes.values, sizes.warm_up + 2 * shortest)
    # Multiples of the golden ratio spread the steps evenly over every stretch of the times.
    steps = shortest + (np.arange(len(times)) * 0.618034 % 1 * shortest).astype(np.intp)
    base, rows = columns.rows(times - steps, steps)
    y = values[times] - base
    scale = sizes.divisor(times - steps, steps, np.maximum(np.abs(y), np.abs(rows).max(axis=1)))
    scale[np.isnan(sizes.values[times - steps])] = np.inf  # an origin in a gap saw no value
    return *_least_deviations(rows / scale[:, None], y / scale), times[:: len(times) // _BLOCKS]


def _least_deviations(X: Floats, y: Floats) -> tuple[Floats, Floats]:
    """By reweighted least squares: the slopes; and for each block of rows, those from the earlier.

    The first block takes the later ones instead. These held-out fits choose the ridge.
    """
    places = np.arange(_BLOCKS)
    is_used = np.vstack([places > 0, places <= places[:, None]])
    blocks = X.reshape(_BLOCKS, -1, X.shape[1])
    both = np.column_stack([X, y]).reshape(_BLOCKS, -1, X.shape[1] + 1)
    errors = np.maximum(np.abs(y), 2 * np.abs(y).mean())
    for _ in range(3):
        weighted = blocks / (errors.reshape(_BLOCKS, -1, 1) + 1e-100)
        sums = np.tensordot(is_used, weighted.mT @ both, 1)
        sizes = np.einsum("fjj->fj", sums[:, :, :-1])
        sizes = sizes + 1e-9 * sizes.sum(axis=1, keepdims=True) + 1e-100
        ridges = _RIDGES[:, None, None, None] * sizes[:, None] * np.eye(X.shape[1])
        options = np.linalg.solve(sums[:, :, :-1] + ridges, sums[None, :, :, -1:])
        held_out = (blocks @ options[:, :_BLOCKS]).reshape(len(options), -1)
        slopes = options[np.argmin(np.abs(y - held_out).sum(axis=1)), :, :, 0]
        errors = np.abs(y - X @ slopes[-1])
        errors = np.maximum(errors, 0.2 * errors.mean())
    return slopes[-1], slopes[:-1]
