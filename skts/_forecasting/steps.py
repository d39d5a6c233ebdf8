"""Past origins, the steps ahead of them, and means of the values up to each.

Steps ahead are grouped as 1, 2-3, 4-7 and so on. A group's figures belong to its middle step.
"""

import numpy as np

from .._smoothing import midpoints, running_means
from .._typing import Floats, Indices

# The study behind these constants is `published_scores`.
_LONGEST_STEP = 1023
_RECENCY = 0.6
PLACES = midpoints(1600)


def middle_steps(values: Floats, n_unused: int) -> Indices:
    """Of as many groups as the values can judge."""
    longest = np.clip((np.count_nonzero(~np.isnan(values)) - n_unused) // 4, 1, _LONGEST_STEP)
    return (3 * 2 ** np.arange(int(longest).bit_length()) - 1) // 2


def at_steps(by_group: Floats, steps: Indices) -> Floats:
    """Interpolate along the first axis, from groups to steps."""
    middles = np.log(1.5 * 2.0 ** np.arange(len(by_group)) - 0.5)
    mixing = [np.interp(np.log(steps), middles, row) for row in np.eye(len(middles))]
    return np.transpose(mixing) @ by_group


def past_times(values: Floats, first: int) -> Indices:
    """A fixed number of the times that have a value, denser toward the end. They may repeat."""
    seen = np.flatnonzero(~np.isnan(values))
    seen = seen[min(np.searchsorted(seen, first), len(seen) - 1) :]
    return seen[(PLACES**_RECENCY * len(seen)).astype(np.intp)]


def warm_up(short: int, long: int) -> int:
    """The first origin that has past enough for means over these two seasons."""
    return max(2 * short, long)


def same_phase(origins: Indices, steps: Indices, period: int) -> Indices:
    """The latest time, up to each origin, in the phase of the step; negative if there is none."""
    return origins + (steps - 1) % period + 1 - period


def phase_means(values: Floats, rate: float, period: int = 1) -> Floats:
    """The exponentially weighted mean of each value and the earlier ones of its phase.

    Missing values are passed over, and the mean of none is zero.
    """
    table = np.append(values, np.zeros(-len(values) % period)).reshape(-1, period)
    if has_gaps := (is_missing := np.isnan(table)).any():
        table = np.take_along_axis(table, np.argsort(is_missing, axis=0, kind="stable"), axis=0)
    means = running_means(table, rate)
    if has_gaps:
        means = np.take_along_axis(np.pad(means, [(1, 0), (0, 0)]), np.cumsum(~is_missing, 0), 0)
    return means.ravel()[: len(values)]


def earlier(values: Floats, lag: int) -> Floats:
    """Where there is no earlier value, the value itself."""
    return np.append(values[:lag], values[: max(len(values) - lag, 0)])
