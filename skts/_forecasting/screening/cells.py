"""Cells of the exogenous columns that count as missing."""

import numpy as np

from ..._preparation import is_nines
from ..._smoothing import outlying_rows
from ..._typing import Floats
from ..chain import Span
from .blemishes import far_values

# The study behind these constants is `blemishes_with_columns`.
_FEWEST_CELLS = 4
_WILD = 5.0  # times as far from the median as the next value
_LONGEST_LAG = 60  # steps in which the series may still follow a cell
_MARGIN = 0.25  # of the series' range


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
        followed = [column[step] for step in wild if _is_followed(span.values, step)]
        found += [(j, value) for value in codes + np.setdiff1d(column[wild], followed).tolist()]
    return tuple(found)


def _is_followed(values: Floats, step: int) -> bool:
    """Whether the series leaves its range at that step, or soon after."""
    is_after = (np.arange(len(values)) - step) // _LONGEST_LAG == 0
    low = np.fmin.reduce(values[~is_after], initial=np.inf)
    high = np.fmax.reduce(values[~is_after], initial=-np.inf)
    excess = np.maximum(low - values[is_after], values[is_after] - high)
    return bool((excess > _MARGIN * (high - low)).any())
