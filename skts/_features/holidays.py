"""Holidays as columns."""

from typing import NamedTuple

import numpy as np

from .._series.event_names import place_of
from .._series.grids import Grid
from .._series.holidays import Holidays, counts_of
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
        met = {name for day, name in holidays.named(days) if days[0] <= day <= days[1]}
        return cls(holidays, ("none", *sorted(met - {"none"})))

    def __call__(self, times: Times, grid: Grid) -> dict[str, Floats | Category]:
        days = times.local // DAY
        if grid.per_day < 1:
            counts = counts_of(self.holidays.named(days), grid, grid.slots(times.local))
            return {"holidays": sum(counts.values(), np.zeros(len(times.local)))}
        never = [(days.min() - _FARTHEST, ""), (days.max() + _FARTHEST, "")]
        by_day = dict(sorted([*never, *self.holidays.named(days)]))
        dates = np.array(list(by_day))
        until = dates[after := np.searchsorted(dates, days)] - days
        since = days - dates[after - (until > 0)]
        # A name that the fit did not meet is missing, and the distances of zero still show it.
        codes = np.array([place_of(name, self.names) for name in by_day.values()], float)
        codes[codes < 0] = np.nan
        return {
            "holiday": Category(np.where(until == 0, codes[after], 0.0), self.names),
            "days_to_holiday": np.minimum(until, _FARTHEST, dtype=float),
            "days_since_holiday": np.minimum(since, _FARTHEST, dtype=float),
        }
