"""Numbers that stand for a missing value, or are too wild to be right."""

import re
from collections.abc import Iterator

import numpy as np

from .._smoothing import OUTLIER_GAP, Line
from .._typing import Floats, Indices, Mask

# The study behind these constants is `blemished_tables`.
_GAP = 2.0  # between a code and the other values, in ranges of those
_FEWEST_VALUES = 20  # distinct ones; among fewer, a far value may be a real setting
_MOST_CODES = 3
_WILD = 6.0  # times as far from the median as the next value
_TAIL = 1.75  # a normal score; 4% of the rows lie beyond it on each side
_UNLIKE = 0.25  # of a slope
_LARGEST_INTEGERS = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)}
_FILL_VALUES = 1e20, 9.97e36, 3.4e38  # of masked arrays, of netCDF, and of rasters


def is_nines(value: float) -> bool:
    """Such as -99, 999 or 9999.9."""
    texts = f"{value:.7g}", f"{value:.12g}"  # the first is for single precision
    return any(re.fullmatch(r"-99+|999+", text.replace(".", "")) for text in texts)


def codes_of(column: Floats) -> list[float]:
    """Extreme values that stand far from all others, and either repeat or are all nines.

    To take a real value for a code costs little, since an indicator still tells its rows apart.
    """
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    for n_low, n_high in _ENDS:
        rest = values[n_low : len(values) - n_high]
        if len(rest) < 2:
            continue
        places = np.r_[:n_low, len(values) - n_high : len(values)]
        found = values[places]
        is_repeated = (counts[places] > 1) & (len(rest) >= _FEWEST_VALUES)
        is_far = np.maximum(rest[0] - found, found - rest[-1]) > _GAP * (rest[-1] - rest[0])
        # The only negative value among many need not be as far.
        is_far |= is_repeated & (found < 5 * (rest[0] - rest[-1]) / len(rest)) & (rest[0] >= 0)
        if (is_far & (is_repeated | list(map(_is_usual, found)))).all():
            return found.tolist()
    return []


def ranges_without_codes(
    X: Floats, is_coded: Mask, columns: Indices
) -> Iterator[tuple[int, float, float]]:
    """Columns that were computed from a code, such as a sum; and the range of their other cells."""
    coded_columns = is_coded.T[is_coded.any(axis=0)]
    for j in columns.tolist() if len(coded_columns) else ():
        clean = X[~is_coded.any(axis=1) & ~np.isnan(X[:, j]), j]
        if len(np.unique(clean)) < _FEWEST_VALUES:
            continue
        low = float(clean.min() - _GAP * np.ptp(clean))
        high = float(clean.max() + _GAP * np.ptp(clean))
        is_far = (X[:, j] < low) | (X[:, j] > high)
        if any(is_far[rows].mean() > 0.5 for rows in coded_columns):
            yield j, low, high


def wild_ranges(X: Floats, y: Floats, columns: Indices) -> list[tuple[int, float, float]]:
    """Columns with a few far cells that the responses do not follow; and the range of the rest."""
    found = [(j, *limits) for j in columns.tolist() if (limits := _range_of_most(X[:, j]))]
    if not found:
        return []
    places, low, high = map(np.array, zip(*found, strict=True))
    is_far = (X[:, places] < low) | (X[:, places] > high)
    usual = np.ma.median(np.ma.masked_invalid(X), axis=0).filled(0.0)
    X = np.where(np.isnan(X), usual, X)
    is_usual = ~is_far.any(axis=1)
    if is_usual.sum() < len(X) / 2:
        return []
    line = Line.fit(X[is_usual], y[is_usual].T, None)
    wild = []
    for entry, rows in zip(found, is_far.T, strict=True):
        tamed = X[rows].copy()
        tamed[:, places] = np.where(is_far[rows], usual[places], tamed[:, places])
        given = tamed.copy()
        given[:, entry[0]] = X[rows, entry[0]]
        with_cells, without = (np.median(np.abs(y[rows].T - line(v))) for v in (given, tamed))
        # If the response is wild too, so is the whole row, and it gets no weight as it is.
        if with_cells > 2 * without and without < OUTLIER_GAP * np.ptp(y[is_usual]):
            wild.append(entry)
    return wild


def levelling_off(X: Floats, y: Floats, scores: dict[int, int]) -> list[int]:
    """The columns whose slope in the line is not the one that their long tail shows.

    ``scores`` has the place of each one's normal scores. Such a slope only corrects theirs, and
    says nothing of far cells.
    """
    line = Line.fit(X, y.T, None)
    errors = y.T - line(X)
    found = []
    for column, place in scores.items():
        both = [column, place]
        partial = errors + line.slopes[:, both] @ X[:, both].T
        is_tail = np.abs(X[:, place]) > _TAIL
        in_tail = Line.fit(X[is_tail][:, [column]], partial[:, is_tail], None).slopes[:, 0]
        slopes = line.slopes[:, column]
        if (np.abs(in_tail - slopes) > _UNLIKE * np.abs(slopes)).all():
            found.append(column)
    return found


def _range_of_most(column: Floats) -> tuple[float, float] | None:
    """If a wide gap cuts off a twentieth of the values at most."""
    seen = column[~np.isnan(column)]
    if len(seen) < _FEWEST_VALUES:
        return None
    centre = np.median(seen)
    largest = np.sort(np.abs(seen - centre))[-len(seen) // 20 - 1 :]
    before = largest[:-1][(largest[1:] > _WILD * largest[:-1]) & (largest[:-1] > 0)]
    return (float(centre - 2 * before[0]), float(centre + 2 * before[0])) if len(before) else None


def later_codes(X: Floats, low: Floats, high: Floats) -> Mask:
    """Cells that are usual codes, far beyond the fitted range of their column."""
    is_code = np.maximum(low - X, X - high) > _GAP * (high - low)
    is_code &= np.abs(X) > 3 * np.maximum(np.abs(low), np.abs(high))
    if is_code.any():
        is_code &= np.isin(X, list(filter(_is_usual, np.unique(X[is_code]))))
    return is_code


def _is_usual(value: float) -> bool:
    size = abs(value)
    is_fill = size in _LARGEST_INTEGERS or np.isclose(size, _FILL_VALUES, 2e-2, 0).any()
    return bool(is_fill or (size > 90 and is_nines(value)))  # a price may be 9.99


# How many of the least and of the greatest values to try, the most first.
_ENDS = [(k, n - k) for n in range(_MOST_CODES, 0, -1) for k in range(n + 1)]
