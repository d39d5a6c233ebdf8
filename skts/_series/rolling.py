"""Means over the latest steps of a series with gaps."""

import numpy as np

from .._typing import Floats, Indices


def means_between(values: Floats, starts: Indices, stops: Indices) -> Floats:
    """Of the rows from each start up to its stop; NaN where there are none.

    Sums are doubled up by the counts' binary digits. Unlike a running total, they carry no
    rounding from a huge value that has left the window.
    """
    counts = stops - starts
    totals = np.zeros(len(counts))
    sums = values  # of `size` rows, from each row on
    for digit in range(int(counts.max(initial=0)).bit_length()):
        size = 1 << digit
        totals += np.where(counts & size, sums.take(starts, mode="clip"), 0.0)
        starts = starts + (counts & size)
        sums = sums[:-size] + sums[size:]
    return totals / np.where(counts > 0, counts, np.nan)


def rolling_mean(values: Floats, ticks: Indices, ends: Indices, window: int) -> Floats:
    """Over so many steps up to each of ``ends``; NaN if over half of them have no value."""
    is_seen = ~np.isnan(values)
    starts = np.searchsorted(ticks[is_seen], ends - window, "right")
    stops = np.searchsorted(ticks[is_seen], ends, "right")
    means = means_between(values[is_seen], starts, stops)
    return np.where(2 * (stops - starts) >= window, means, np.nan)
