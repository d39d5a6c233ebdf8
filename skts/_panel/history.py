"""The past of one series of a panel, and how its steps line up with another's."""

from typing import Any, NamedTuple

import numpy as np

from .._forecasting.adjustments.season_search import (
    has_two_cycles,
)
from .._forecasting.chain import Span
from .._forecasting.forecaster import Forecaster, screen_of
from .._forecasting.reader import Reader
from .._forecasting.screening.screen import Screen, Verdict
from .._series.calendar import Calendar, Steps
from .._series.sharing import pattern_of
from .._typing import Floats


class History(NamedTuple):
    """The target at every step of one series."""

    values: Floats
    calendar: Calendar
    steps: Steps
    end: int  # with no dates: its last row, counted from the panel's last; so 0 or less
    source: Any = None  # the screen, and the span before it was screened

    @classmethod
    def of(cls, reader: Reader, template: Forecaster, n_trailing: int) -> "History":
        return cls.screened(screen_of(template, reader), reader.span(reader.history()), -n_trailing)

    @classmethod
    def screened(cls, screen: Screen | None, span: Span, end: int) -> "History":
        verdict = screen.judge(span) if screen else Verdict()
        kept = verdict.hide(span).take(slice(verdict.first, None))
        return cls(kept.values, span.calendar, kept.steps, end, (screen, span))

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
        screen, span = self.source
        stop = int(np.searchsorted(span.steps.slots, last, "right"))
        known = span.take(slice(max(stop - (window or stop), 0), stop))
        return History.screened(screen, known, self.end - (len(span.values) - stop))

    def has_two_cycles(self, length: float) -> bool:
        clock = self.calendar.season_clock(self.steps, length)
        return len(clock) > 1 and has_two_cycles(clock, length, self.n_values)
