"""The past of one series of a panel, and how its steps line up with another's."""

from typing import NamedTuple

import numpy as np

from .._forecasting.adjustments.season_search import has_two_cycles
from .._forecasting.past import Past
from .._series.calendar import Calendar, Steps
from .._typing import Floats


class History(NamedTuple):
    """The target at every step of one series."""

    values: Floats
    calendar: Calendar
    steps: Steps
    end: int  # with no dates: its last row, counted from the panel's last; so 0 or less

    @classmethod
    def of(cls, past: Past, n_trailing: int) -> "History":
        kept = past.screened.take(slice(past.verdict.first, None))
        return cls(kept.values, kept.calendar, kept.steps, -n_trailing)

    @property
    def n_values(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    def place(self, other: "History", steps: Steps) -> Steps:
        """Steps of another series of the same kind, as this one would number them."""
        grid = self.calendar.grid
        other_grid = other.calendar.grid
        if grid is not None and other_grid is not None:
            slots = steps.slots + grid.slots(other_grid.times(steps.slots[:1])) - steps.slots[0]
            return Steps(slots - self.calendar.first_slot, slots, None)
        ticks = (
            steps.ticks + (other.end - other.steps.ticks[-1]) - (self.end - self.steps.ticks[-1])
        )
        return Steps(ticks, ticks + self.calendar.first_slot, None)

    def take(self, rows: slice) -> "History":
        stop = rows.indices(len(self.values))[1]
        end = self.end - (len(self.values) - stop)
        return History(self.values[rows], self.calendar, self.steps.take(rows), end)

    def has_two_cycles(self, length: float) -> bool:
        clock = self.calendar.season_clock(self.steps, length)
        return len(clock) > 1 and has_two_cycles(clock, length, self.n_values)
