"""A date's place in the calendar, as columns of a table."""

import numpy as np

from .._tables import DAY, Times
from .._typing import Floats
from .grids import Grid

# The longest step, in days, at which each set of columns varies usefully. The sets depend on the
# step alone, so that a table made from later values has the columns of the one that was fitted.
_COLUMNS_BY_STEP = {
    0.9: ("hour", "weekday"),
    6: ("weekday", "day_of_month", "day_of_year"),
    27: ("day_of_year",),
    85: ("month",),
    300: ("quarter",),
}
_OF_YEAR = "day_of_year", "month", "quarter"
_FEWEST_DAYS = 456


def useful_columns(times: Times, grid: Grid) -> list[str]:
    """Until a year has repeated, a place in it stands for the trend, which January would undo."""
    has_repeated = np.ptp(times.local) >= _FEWEST_DAYS * DAY
    names = calendar_columns(times.take(slice(2)), grid)
    return [name for name in names if has_repeated or name not in _OF_YEAR]


def calendar_columns(times: Times, grid: Grid | None) -> dict[str, Floats]:
    """By name, on the local clock. With no grid, the dates must be in order."""
    step = np.median(np.abs(np.diff(times.keys))) / DAY if grid is None else 1 / grid.per_day
    names = next((names for most, names in _COLUMNS_BY_STEP.items() if step <= most), ())
    days = times.local // DAY
    first = days.min()
    # A long table has few distinct days, so their columns are looked up.
    dates = np.arange(first, days.max() + 1).astype("M8[D]")
    months = dates.astype("M8[M]")
    of_dates = {
        "weekday": (dates.astype(int) + 3) % 7,  # 1970 began on a Thursday
        "day_of_month": (dates - months).astype(int) + 1,
        "day_of_year": (dates - dates.astype("M8[Y]")).astype(int) + 1,
        "month": months.astype(int) % 12 + 1,
        "quarter": months.astype(int) % 12 // 3 + 1,
    }
    hours = {"hour": times.local % DAY / (DAY / 24)} if "hour" in names else {}
    return hours | {name: 1.0 * of_dates[name][days - first] for name in names if name != "hour"}
