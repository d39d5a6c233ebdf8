"""A date's place in the calendar, as columns of a table."""

import numpy as np

from .._tables import DAY
from .._typing import Floats
from .reading import Series

# The longest step, in days, at which each set of columns varies usefully. The sets depend on the
# step alone, so that a table made from later values has the columns of the one that was fitted.
_COLUMNS_BY_STEP = {
    0.9: ("hour", "weekday"),
    6: ("weekday", "day_of_month", "day_of_year"),
    27: ("day_of_year",),
    85: ("month",),
    300: ("quarter",),
}


def calendar_columns(series: Series) -> dict[str, Floats]:
    """By name, on the local clock, for each value in time order."""
    times = series.steps.times
    if times is None or not times.form.is_dated:
        raise ValueError(
            "calendar=True needs dates, and the series has none. Give it an index or a column of "
            "dates, or leave calendar at False."
        )
    grid = series.calendar.grid
    step = np.median(np.abs(np.diff(times.keys))) / DAY if grid is None else 1 / grid.per_day
    names = next((names for most, names in _COLUMNS_BY_STEP.items() if step <= most), ())
    days = (times.local // DAY).astype("M8[D]")
    months = days.astype("M8[M]")
    columns = {
        "hour": times.local % DAY / (DAY / 24),
        "weekday": (days.astype(int) + 3) % 7,  # 1970 began on a Thursday
        "day_of_month": (days - months).astype(int) + 1,
        "day_of_year": (days - days.astype("M8[Y]")).astype(int) + 1,
        "month": months.astype(int) % 12 + 1,
        "quarter": months.astype(int) % 12 // 3 + 1,
    }
    return {name: columns[name].astype(float) for name in names}
