"""Find codes, flat stretches and stretches at another level, among values with none missing."""

import numpy as np
from scipy import ndimage, stats

from ..._local.predictive.quantiles import zero_share
from ..._preparation import is_nines
from ..._typing import Floats, Indices, Mask
from ..adjustments.breaks import is_regular

# The study behind these constants is `blemished_histories`; `false_alarms` shows what they spare.
_FAR = 10.0  # robust standard deviations
_MOST_ALIKE = 4  # what happens more often is a habit of the series
_MOSTLY_OPEN = 0.85  # of the values
_CHANCE = 1e-3  # of so long a run of zeros, if they fell at random
_TINY = 0.15  # of the upper quartile of the latest positive values
FEWEST_ZEROS, FEWEST_EQUAL = 3, 8
_FEWEST_ROUNDED = 12
_ABRUPT, _OTHER_UNITS = 1.5, 10.0  # ratios between the values on either side of a shift
_FEWEST_SINCE = 24  # values at today's level, before an earlier level is set aside

Stretches = list[tuple[int, int]]  # each one's start and stop


def _runs(values: Floats, tolerance: float = 0.0) -> tuple[Indices, Indices]:
    """The start and the length of each run of equal values."""
    starts = np.flatnonzero(np.abs(np.diff(values, prepend=np.inf)) > tolerance)
    return starts, np.diff(starts, append=len(values))


def stretches(is_found: Mask) -> Stretches:
    edges = np.flatnonzero(np.diff(is_found, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def far_values(y: Floats) -> list[float]:
    """Values that stand alone, far from the rest, and either repeat or are all nines."""
    distinct, counts = np.unique(y, return_counts=True)
    # Each value counts once, so that a code may be most of the series.
    distances = np.abs(distinct - np.median(distinct))
    std = np.median(distances) / 0.6745
    # Among positive values, zero or a negative one is odd without being very far.
    is_low = distinct <= 0
    is_low &= bool(is_low.sum() <= _MOST_ALIKE <= len(distinct) / 2)
    is_odd = is_low | (distances > _FAR * std)
    # Lumpy demand repeats its large orders.
    may_repeat = (distinct <= 0) | (len(distinct) >= 20 and not zero_share(y))
    found = [k for k in np.flatnonzero(is_odd).tolist() if is_nines(distinct[k])]
    found += np.flatnonzero(is_odd & may_repeat & (counts > 1)).tolist()
    if not 0 < len(set(found)) <= _MOST_ALIKE:
        return []
    rest = np.delete(distinct, found)
    spacing = np.median(np.diff(distinct))
    near = max(std / 2, 5 * spacing)
    codes = []
    for k in set(found):
        value = float(distinct[k])
        gap = np.abs(rest - value).min()
        rows = np.flatnonzero(y == value)
        is_unlike = value <= 0 or not rest[0] / 3 < value < 3 * rest[-1]
        is_alone = gap > (near * (3 if value == 0 else 1) if is_low[k] else distances[k] / 2)
        # The only negative value need not be far, if it keeps coming back.
        is_alone |= value < 0 <= rest[0] and len(rows) > _MOST_ALIKE and gap > 5 * spacing
        # One unbroken stretch is a new level if it goes on, and a stuck value if it is long.
        is_unbroken = np.ptp(rows) < len(rows)
        goes_on = rows[-1] == len(y) - 1 and (value != 0 or len(rows) >= FEWEST_ZEROS)
        is_level = is_unbroken and (goes_on or len(rows) >= FEWEST_EQUAL)
        is_level &= not (value < 0 <= rest[0] and distances[k] > _FAR * std)
        is_repeated = len(rows) > 1 and not (is_level or (value > 0 and is_regular(rows)))
        is_usual_code = is_nines(value) and (is_alone or value < 0)
        # A price may be 9.99, so a code must also be of another size or sign.
        if is_unlike and (is_usual_code or (is_alone and is_repeated)):
            codes.append(value)
    return sorted(codes)


def zero_runs(y: Floats) -> Stretches:
    """Those that are rare and too long for chance, in a series that moves when it is not zero."""
    if not (y == 0).any() or np.mean(y < 0) > 0.05 or y.max() <= 0:
        return []
    # A refund or a tiny sale does not end a closure.
    n_zeros = np.append(0, np.cumsum(y == 0))
    y = np.where(y < _TINY * np.quantile(y[y > 0][-_FEWEST_SINCE:], 0.75), 0.0, y)
    starts, lengths = _runs(y)
    is_zero = y[starts] == 0
    if np.mean(lengths[~is_zero] > 1) > 0.5:
        return []
    count = len(y)
    n_open = np.count_nonzero(y)
    found = []
    is_zero &= n_zeros[starts + lengths] - n_zeros[starts] > lengths / 2
    starts = starts[is_zero]
    lengths = lengths[is_zero]
    # A series that is nearly always open may have closed any number of times.
    most = len(starts) if n_open > _MOSTLY_OPEN * count else _MOST_ALIKE
    for k in np.argsort(-lengths, kind="stable")[:most]:
        if lengths[k] < FEWEST_ZEROS:
            break
        is_rare = np.sum(3 * lengths >= lengths[k]) <= most
        # It could have followed any of the other values, or the start.
        if is_rare and (n_open + 1) * stats.hypergeom.pmf(0, count, n_open, lengths[k]) < _CHANCE:
            found.append((starts[k], starts[k] + lengths[k]))
            count -= lengths[k]
    return found


def straight_runs(y: Floats) -> Stretches:
    """Where a series that seldom repeats a change is stuck, or follows a straight line."""
    changes = np.diff(y)
    tolerance = 1e-13 * np.abs(y).max()
    starts, n_changes = _runs(changes, tolerance)
    lengths = n_changes + 1
    is_long = lengths >= FEWEST_EQUAL
    others = np.abs(changes[np.repeat(~is_long, n_changes)])
    # A price or a policy rate holds still for most of the time, ...
    if not 0 < FEWEST_EQUAL * is_long.sum() <= len(others):
        return []
    # ... and, like a count, moves by a few sizes of step. The more so, the longer a run must be.
    counts = np.unique(np.rint(others[others > 0] / (1e4 * tolerance)), return_counts=True)[1]
    coarseness = (np.sum(others == 0) + counts.max(initial=1) - 1) / len(others)
    is_long &= lengths * (1 - coarseness) ** 3 >= FEWEST_EQUAL
    # A sensor that often reaches its limit is not stuck.
    is_flat = changes[starts] == 0
    flat_values = y[starts[is_flat]]
    flat_lengths = lengths[is_flat]
    return [
        (start, start + length)
        for start, length in zip(starts[is_long], lengths[is_long], strict=True)
        if np.sum((flat_values == y[start]) & (3 * flat_lengths >= length)) <= _MOST_ALIKE
    ]


def rounded_lines(y: Floats) -> Stretches:
    """A gap that was filled by a line, and stored with few decimals or in single precision."""
    bends = np.abs(np.diff(y, 2))
    if len(bends) < 2 * _FEWEST_ROUNDED:
        return []
    unit = max(np.diff(np.unique(y)).min(initial=np.inf), 2.0**-23 * np.abs(y).max())
    is_straight = bends <= 2.5 * unit  # three roundings bend a line by two units at most
    found = []
    for start, stop in stretches(is_straight) if is_straight.mean() < 0.5 else ():
        if stop + 2 - start < _FEWEST_ROUNDED:
            continue
        values = y[start : stop + 2]
        line = np.linspace(values[0], values[-1], len(values))
        around = bends[max(start - _FEWEST_ROUNDED, 0) : stop + _FEWEST_ROUNDED]
        is_line = np.abs(values - line).max() <= 1.5 * unit and np.ptp(values) > 5 * unit
        if is_line and np.sum(around > 20 * unit) > _FEWEST_ROUNDED / 2:
            found.append((start, stop + 2))
    return found


def trial_period(y: Floats) -> Stretches:
    """The first values, if they are not all zero, yet on average tiny beside most later ones."""
    if y.min() < 0:
        return []
    totals = np.cumsum(y)
    stops = np.arange(FEWEST_EQUAL, len(y) - _FEWEST_SINCE + 1)
    # The latest of them must be tiny too, which spares steady growth.
    latest = np.convolve(y, np.ones(FEWEST_EQUAL) / FEWEST_EQUAL)[stops - 1]
    limits = _OTHER_UNITS * np.maximum(totals[stops - 1] / stops, latest)
    is_rise = (np.minimum(y[stops], y[stops + 1]) > limits) & (limits > 0)
    for stop, limit in zip(stops[is_rise][:20], limits[is_rise], strict=False):
        is_large = y[stop:] > limit
        if min(is_large.mean(), is_large[:_FEWEST_SINCE].mean()) > 0.7:
            return [(0, stop)]
    return []


def other_levels(y: Floats, width: int) -> tuple[Stretches, Stretches]:
    """The values before a change of units; and those between an abrupt shift and its reversal.

    At a shift, the ``width`` values on one side are all well above as many on the other.
    """
    places = np.flatnonzero(y)
    if len(places) < 3 * width or y.min() < 0:
        return [], []
    # The ends are repeated, so that a shift shows after two values and a reversal at once.
    places = np.pad(places, (width - 2, width - 1), mode="edge")
    logs = np.log(y[places])
    low, high = (
        extreme(logs, width, origin=-(width // 2))[: len(logs) - width + 1]
        for extreme in (ndimage.minimum_filter1d, ndimage.maximum_filter1d)
    )
    gaps = np.maximum(low[width:] - high[:-width], low[:-width] - high[width:])
    shifts = (width + np.flatnonzero(gaps > np.log(_ABRUPT))).tolist()
    passing: Stretches = []
    while 0 < len(shifts) <= 2 * _MOST_ALIKE:
        shift = shifts.pop()
        after = np.median(logs[shift : shift + width])
        gap = gaps[shift - width]
        tolerance = max(gap / 4, np.log(_ABRUPT))
        n_needed = FEWEST_EQUAL if gap > 2 * np.log(_OTHER_UNITS) else _FEWEST_SINCE
        if shifts and abs(after - np.median(logs[: shifts[-1]][-width:])) < tolerance:
            passing.append((places[shifts.pop()], places[shift]))
        elif gap > np.log(_OTHER_UNITS) and places[shift] + n_needed <= len(y):
            return [(0, places[shift])], passing
    # If most of the series is at another level, it is today's that is passing.
    return [], passing if sum(stop - start for start, stop in passing) < len(y) / 2 else []
