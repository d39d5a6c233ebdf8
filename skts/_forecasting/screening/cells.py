"""Cells of the exogenous columns that count as missing."""

import numpy as np

from ..._preparation import is_nines
from ..._smoothing import outlying_rows
from ..._typing import Floats, Indices, Mask
from ..chain import Span
from .blemishes import far_values

# The study behind these constants is `blemishes_with_columns`.
_FEWEST_CELLS, _FEWEST_IN_USE = 4, 20
_WILD = 5.0  # times as far from the median as the next value
_LONGEST_LAG = 60  # steps in which the series may still follow a cell
_CLEAR = 1.5  # times the series' largest other change


def faulty_cells(span: Span) -> tuple[tuple[int, float], ...]:
    """Each column's codes, and its wild values that the series has not followed.

    Only nines are codes, since any other far value may be what the column is there for.
    """
    found = []
    for j, column in enumerate(span.exog.T):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) < _FEWEST_CELLS:
            continue
        seen = column[rows]
        has_nines = is_nines(seen.min()) or is_nines(seen.max())
        codes = list(filter(is_nines, far_values(seen))) if has_nines else []
        rows = rows[~np.isin(seen, codes)]
        wild = rows[outlying_rows(column[None, rows], _WILD)]
        # A column that is seldom in use, such as snow, shows nothing of its own tail.
        if len(wild) and np.count_nonzero(seen != np.median(seen)) >= _FEWEST_IN_USE:
            is_followed = _are_followed(span.values, wild)
            codes += np.setdiff1d(column[wild], column[wild[is_followed]]).tolist()
        found += [(j, value) for value in codes]
    return tuple(found)


def _are_followed(values: Floats, wild: Indices) -> Mask:
    """Whether the series moves far more than it otherwise does, at each step or soon after."""
    steps = np.flatnonzero(~np.isnan(values))
    moves = np.abs(np.diff(values[steps]))
    is_first = np.diff(wild, prepend=-2) > 1  # a run of wild cells is one move
    length = min(_LONGEST_LAG, len(values) // 5 + 1)
    windows = [slice(*np.searchsorted(steps[1:], [k, k + length])) for k in wild[is_first]]
    usual = np.delete(moves, np.r_[*windows]).max(initial=0)
    is_followed = np.array([moves[window].max(initial=0) > _CLEAR * usual for window in windows])
    return is_followed[np.cumsum(is_first) - 1]
