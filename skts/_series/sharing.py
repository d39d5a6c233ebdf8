"""One calendar for a panel: a series too short or too sparse to show its own takes the others'."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._tables import Times
from .calendar import grid_of
from .grids import Even, Grid

# A series shows its own grid if it has so many values, and misses no more than this share.
_ENOUGH, _MOST_MISSING = 15, 0.1
_ENOUGH_FOR_A_STEP = 4


class _Placing(NamedTuple):
    grid: Grid
    n_missing: int


def shared_grids(each: list[Times]) -> list[Grid | None]:
    """For each series' sorted times, the grid to take; None if it should keep its own."""
    # Most series of a panel have the same dates.
    distinct = {times.keys.tobytes(): times for times in each}
    placings = {key: _placing(grid_of(times), times) for key, times in distinct.items()}
    sure = {
        key: placing.grid
        for key, placing in placings.items()
        if placing and _is_sure(placing, distinct[key])
    }
    if len(sure) == len(distinct):
        return [sure[times.keys.tobytes()] for times in each]
    patterns = {pattern_of(grid): grid for grid in sure.values()}
    votes = Counter(
        pattern_of(sure[key]) for times in each if (key := times.keys.tobytes()) in sure
    )
    together = Times.joined(list(distinct.values())).distinct()
    panel_grids = [*(patterns[pattern] for pattern, _ in votes.most_common()), grid_of(together)]
    chosen = {
        key: sure.get(key) or _borrowed(times, placings[key], panel_grids)
        for key, times in distinct.items()
    }
    return [chosen[times.keys.tobytes()] for times in each]


def sure_grid(times: Times) -> Grid | None:
    """A series' own grid, if it has enough dates to show it."""
    placing = _placing(grid_of(times), times)
    return placing.grid if placing and _is_sure(placing, times) else None


def _is_sure(placing: _Placing, times: Times) -> bool:
    return len(times.keys) >= max(_ENOUGH, placing.n_missing / _MOST_MISSING)


def _borrowed(
    times: Times, own_placing: _Placing | None, panel_grids: list[Grid | None]
) -> Grid | None:
    """The commonest of the grids that the dates fill best, unless their own step is plain."""
    options = [placing for grid in panel_grids if (placing := _placing(grid, times))]
    if not options:
        return None
    best = min(options, key=lambda placing: placing.n_missing)
    if own_placing and len(times.keys) >= max(_ENOUGH_FOR_A_STEP, 2 * own_placing.n_missing):
        is_coarser = own_placing.grid.per_day < best.grid.per_day / 1.5
        return None if is_coarser else best.grid
    return best.grid


def _placing(grid: Grid | None, times: Times) -> _Placing | None:
    """None unless nearly all the times lie on open slots of the grid, one to a slot."""
    if grid is None:
        return None
    values = times.keys if grid.in_utc else times.local
    slots = grid.slots(values)
    step = grid.times(slots + 1) - grid.times(slots)
    is_on = np.abs(values - grid.times(slots)) <= 0.3 * step
    if grid.is_open is not None:
        is_on &= grid.is_open[slots % len(grid.is_open)]
    is_on[1:] &= np.diff(slots) > 0
    return _Placing(grid, int(grid.n_missing(slots).sum())) if is_on.mean() > 0.9 else None


def fits_grid(grid: Grid, times: Times) -> bool:
    """Whether nearly all of some sorted times lie on the grid, on open slots or closed ones."""
    always_open = replace(grid, is_open=None) if isinstance(grid, Even) else grid
    return _placing(always_open, times) is not None


def pattern_of(grid: Grid | None) -> Any:
    """Equal for grids that give the same times."""
    if not isinstance(grid, Even):
        return grid
    is_open = None if grid.is_open is None else grid.is_open.tobytes()
    return grid.step, grid.origin % grid.step, is_open, grid.in_utc
