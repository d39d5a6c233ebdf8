"""Holidays as columns."""

from typing import NamedTuple

import numpy as np

from .._series.grids import Grid
from .._series.holidays import Holidays
from .._storage import record
from .._tables import DAY, Category, Times
from .._typing import Floats

_FARTHEST = 4  # days; a holiday that is further away counts as so far


@record("holiday columns")
class HolidayColumns(NamedTuple):
    holidays: Holidays
    names: tuple[str, ...]  # of those that the fit met; first, that of other days

    @classmethod
    def fit(cls, holidays: Holidays, times: Times) -> "HolidayColumns":
        if not times.form.is_dated:
            raise ValueError("holidays needs dates, and X has numbers for its times. Convert them.")
        days = np.array([times.local.min(), times.local.max()]) // DAY
        met = {name for day, name in holidays.around(days) if days[0] <= day <= days[1]}
        return cls(holidays, ("none", *sorted(met - {"none"})))

    def __call__(self, times: Times, grid: Grid) -> dict[str, Floats | Category]:
        if grid.per_day < 1:
            return {"holidays": self.holidays.in_periods(grid, grid.slots(times.local))}
        days = times.local // DAY
        never = [(days.min() - _FARTHEST, ""), (days.max() + _FARTHEST, "")]
        by_day = dict(sorted([*never, *self.holidays.around(days)]))
        dates = np.array(list(by_day))
        until = dates[after := np.searchsorted(dates, days)] - days
        since = days - dates[after - (until > 0)]
        # A name that the fit did not meet is missing, and the distances of zero still show it.
        places = {name: k for k, name in enumerate(self.names)}
        codes = np.array([places.get(name, np.nan) for name in by_day.values()], float)
        return {
            "holiday": Category(np.where(until == 0, codes[after], 0.0), self.names),
            "days_to_holiday": np.minimum(until, _FARTHEST, dtype=float),
            "days_since_holiday": np.minimum(since, _FARTHEST, dtype=float),
        }
