"""The past of one series of a panel, and how its steps line up with another's."""

from typing import Any, NamedTuple

import numpy as np

from .._forecasting.adjustments.season_search import (
    has_two_cycles,
)
from .._forecasting.reader import Reader
from .._series.calendar import Calendar, Steps
from .._series.sharing import pattern_of
from .._typing import Floats


class History(NamedTuple):
    """The target at every step of one series."""

    values: Floats
    calendar: Calendar
    steps: Steps
    end: int  # with no dates: its last row, counted from the panel's last; so 0 or less

    @classmethod
    def of(cls, reader: Reader, n_trailing: int) -> "History":
        observed = reader.history()
        return cls(observed.grid[:, 0], reader.calendar, observed.every, -n_trailing)

    @property
    def n_values(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    @property
    def kind(self) -> Any:
        """Equal for series that have the same steps."""
        return pattern_of(self.calendar.grid) if self.calendar.is_dated else None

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

    def up_to(self, other: "History", window: int | None) -> "History":
        """The values up to the other series' last; with a ``window``, only so many."""
        last = self.place(other, other.steps.take([-1])).slots[0]
        stop = int(np.searchsorted(self.steps.slots, last, "right"))
        return self.take(slice(max(stop - (window or stop), 0), stop))

    def has_two_cycles(self, length: float) -> bool:
        clock = self.calendar.season_clock(self.steps, length)
        return len(clock) > 1 and has_two_cycles(clock, length, self.n_values)
