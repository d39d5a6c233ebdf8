"""Rows that would mislead a data-driven fit.

A *copy* repeats another row. A *leverage point* is outlying in X: it is smoothed, but has no
say in the global line or the bandwidth. An *outlier* has ordinary X and an absurd response,
such as a code for a missing value, and is left out.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Indices, Mask

# A few values are outlying if they lie this many times farther from the median
# than all the others. Responses need a gap that heavy tails hardly ever leave.
_LEVERAGE_GAP = 10.0
OUTLIER_GAP = 1000.0
_FEWEST_ROWS = 10
_FEW_DISTINCT_ROWS = 20
_BRIEFLY_FLAT = 0.05  # as a share of the rows
_MOST_DRAWS = 5  # resampling hardly ever draws a row more often


class Rows(NamedTuple):
    X: Floats
    y: Floats  # (responses, rows)
    weights: Floats | None  # one on average; None if all are equal
    outliers: Indices  # rows of the input that were set aside
    places: Indices | None  # where each row of the input went, or -1; None if all stayed


def group_rows(table: Floats) -> tuple[Indices, Indices]:
    """The first row of each set of equal rows, in order, and every row's set."""
    order = sort_with_order(table[:, 0])[0] if table.shape[1] == 1 else np.lexsort(table.T)
    ordered = table.take(order, axis=0)
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    leaders = np.empty_like(order)
    leaders[order] = order[is_new][np.cumsum(is_new) - 1]
    is_leader = leaders == np.arange(len(table))
    return np.flatnonzero(is_leader), (np.cumsum(is_leader) - 1)[leaders]


def run_starts(labels: Floats | Indices | Mask) -> Indices:
    """Where each run of equal labels begins."""
    return np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))


def sort_with_order(values: Floats) -> tuple[Indices, Floats]:
    """What `argsort` gives, and the sorted values, several times faster on many rows.

    A plain sort carries each row's number in the last bits of its value. That leaves
    only near-ties out of order, which a merge sort mends in about linear time.
    """
    if len(values) < 10_000:
        order = np.argsort(values, kind="stable")
        return order, values[order]
    last_bits = (1 << len(values).bit_length()) - 1
    order = (values - values.min()).view(np.int64)  # non-negative floats sort as integers
    order &= ~last_bits
    order |= np.arange(len(values))
    order.sort()
    order &= last_bits
    ordered = values.take(order)
    if (ordered[1:] < ordered[:-1]).any():
        repair = np.argsort(ordered, kind="stable")
        return order.take(repair), ordered.take(repair)
    return order, ordered


def some_rows(n_rows: int, most: int) -> Indices:
    """At most so many rows, in order. Every k-th row could fall in step with a season."""
    if n_rows <= most:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, most, replace=False))


def _few(n_rows: int) -> int:
    return n_rows // 50 + 1


def outlying_rows(columns: Floats, gap: float = _LEVERAGE_GAP) -> Indices:
    """The few rows that a wide gap cuts off from the rest, in any of (columns, rows)."""
    n_rows = columns.shape[1]
    found = [np.empty(0, np.intp)]
    for column in columns if n_rows >= _FEWEST_ROWS else ():
        sample = np.sort(column[:: max(n_rows // 500, 1)])
        centre = sample[len(sample) // 2]
        cut = len(sample) // 20 + 2
        bulk = max(centre - sample[cut], sample[-1 - cut] - centre)
        if max(column.max() - centre, centre - column.min()) <= gap * bulk:
            continue
        distance = np.abs(column - centre)
        most = _few(n_rows)
        largest = np.sort(np.partition(distance, n_rows - most - 1)[-most - 1 :])
        jumps = np.flatnonzero((largest[1:] > gap * largest[:-1]) & (largest[:-1] > 0))
        if len(jumps):
            found.append(np.flatnonzero(distance > largest[jumps[0]]))
    return np.unique(np.concatenate(found))


def idle_rows(X: Floats, y: Floats) -> Indices:
    """The rows of a lag table's flat stretches, where those lie among the other rows.

    Their errors would hide the noise of their neighbours. A distant stretch has no neighbours,
    and a series that is often flat for a short while, as counts are, is flat by nature.
    """
    # On a straight line, the response and all its lags take the same step.
    steps = np.diff(y)
    tolerance = 1e-12 * np.abs(y).max()
    is_flat = np.append(False, np.abs(np.diff(X[:, 0]) - steps) <= tolerance)
    shortest = max(len(y) // 20, _FEWEST_ROWS)
    if is_flat.sum() < shortest:
        return np.empty(0, np.intp)
    is_flat[1:] &= (np.abs(np.diff(X.T) - steps) <= tolerance).all(axis=0)
    starts = run_starts(is_flat)
    lengths = np.diff(starts, append=len(y))
    is_long = is_flat & (lengths >= shortest).repeat(lengths)
    others = is_flat[~is_long]
    if len(others) < _FEW_DISTINCT_ROWS or others.mean() > _BRIEFLY_FLAT:
        return np.empty(0, np.intp)
    distances = np.abs(y - np.median(y[~is_long]))
    return np.flatnonzero(is_long & (distances <= 2 * np.quantile(distances[~is_long], 0.9)))


def clean_rows(
    X: Floats, y: Floats, weights: Floats | None, *, merge: bool = True, screen: bool = True
) -> Rows:
    """Drop rows of no weight, ``merge`` copies into weights, and ``screen`` outliers.

    One outlier alone would decide the global fit and every bandwidth.
    """
    places = None
    outliers = np.empty(0, np.intp)

    def moved(to: Indices) -> Indices:
        return to if places is None else np.append(to, -1)[places]

    if weights is not None:
        is_kept = weights > 0
        places = _places_of(is_kept)
        X = X[is_kept]
        y = y[:, is_kept]
        weights = weights[is_kept] / weights.max()
    copies = _copies(X, y) if merge else None
    distinct = slice(None) if copies is None else copies[0]
    found = outlying_rows(y[:, distinct], OUTLIER_GAP) if screen else outliers
    if len(found):  # an extreme response with an extreme row of X may be right, so it stays
        found = np.setdiff1d(found, outlying_rows(X[distinct].T))
    if copies is not None:
        first, groups = _without_distant_stretches(X, *copies)
        found = np.flatnonzero(np.isin(copies[1][first], found))
        places = moved(groups)
        X = X[first]
        y = y[:, first]
        weights = np.bincount(groups, weights).astype(float)
    if len(found):
        outliers = found if places is None else np.flatnonzero(np.isin(places, found))
        is_kept = ~np.isin(np.arange(len(X)), found)
        places = moved(_places_of(is_kept))
        X = X[is_kept]
        y = y[:, is_kept]
        weights = None if weights is None else weights[is_kept]
    if weights is not None:
        weights = weights / weights.mean() if np.ptp(weights) > 0 else None
    return Rows(X, y, weights, outliers, places)


def _places_of(is_kept: Mask) -> Indices:
    return np.where(is_kept, np.cumsum(is_kept) - 1, -1)


def _without_distant_stretches(
    X: Floats, first: Indices, groups: Indices
) -> tuple[Indices, Indices]:
    """Regroup, so that a flat stretch far from the other rows stays as many rows.

    As one row it would pass for a leverage point, and be predicted by extrapolation.
    """
    counts = np.bincount(groups)
    is_many = counts > np.median(counts) * max(_few(len(first)), _MOST_DRAWS)
    if not is_many.any():
        return first, groups
    is_apart = is_many[groups] & np.isin(groups, outlying_rows(X[first].T))
    leaders = np.where(is_apart, np.arange(len(X)), first[groups])
    return np.unique(leaders, return_inverse=True)


def _copies(X: Floats, y: Floats) -> tuple[Indices, Indices] | None:
    """Group identical rows, unless they look like separate observations.

    Left in, a copy would predict its twin and drive a cross-validated bandwidth
    to zero. But counts repeat by chance, and a cycle repeats by nature.
    """
    ordered = np.sort(y[0])
    if not (ordered[1:] == ordered[:-1]).any():
        return None
    first, groups = group_rows(np.column_stack([X, y.T]))
    is_repeated = np.bincount(groups) > 1
    is_cycle = len(first) < _FEW_DISTINCT_ROWS and len(X) >= 5 * len(first)
    if not is_repeated.any() or is_cycle:
        return None

    def recurs(table: Floats) -> Mask:
        sets = group_rows(table)[1]
        return np.bincount(sets)[sets] > 1

    by_chance = recurs(X[first]) & recurs(y.T[first])
    is_uniform = np.gcd.reduce(np.bincount(groups)) > 1
    return None if by_chance[is_repeated].mean() > 0.5 and not is_uniform else (first, groups)
