"""What passes along the chain of a forecast, and what each kind of part must do."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._series.calendar import Calendar, Steps
from .._series.holidays import Holidays
from .._tables import DAY, Schema
from .._typing import Floats, Indices, Mask
from .noise.model import PathErrors

Part = TypeVar("Part")


class Settings(NamedTuple):
    """The user's arguments, with every "auto" that stands for "off" replaced."""

    estimator: Any
    lags: Any
    volatility: Any
    season: Any
    power: Any
    trend: Any  # None if no member is averaged in
    bounds: Any
    holidays: Holidays | None
    exog: Any  # the `Lags` of the exogenous columns
    labels: list[tuple[Any, str]]  # each one's source and level, if flags are to be events
    is_open: bool  # whether the model is left to be chosen
    schema_of: Callable[[Any], Schema]
    seed: int


class Span(NamedTuple):
    """Consecutive steps of a series, past or future."""

    values: Floats  # what is left of the target; NaN where it is missing or yet to come
    exog: Floats
    calendar: Calendar
    steps: Steps
    offsets: tuple[tuple[str, Floats], ...] = ()  # what each kind of adjustment has taken off
    variance: Any = 0.0  # of the error in those offsets
    doubt: Any = 0.0  # the variance that past errors cannot show: of an undecided jump, or a blank
    is_filled: Any = False  # where a missing value has been replaced by its forecast
    is_forecast: Any = False  # for each exogenous column, whether a cell of it is a forecast
    coming: Any = None  # the `Span` of the next few days, as far as their exog is known

    @property
    def n_values(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    @property
    def ranges(self) -> Floats:
        """Of the exogenous columns, (2, columns)."""
        return np.array([np.fmin.reduce(self.exog), np.fmax.reduce(self.exog)])

    @property
    def varies(self) -> Mask:
        """For each exogenous column."""
        low, high = self.ranges
        return high > low

    @property
    def per_day(self) -> float:
        """Steps in a day; zero without regular dates."""
        grid = self.calendar.grid
        return grid.per_day if grid and self.calendar.is_dated else 0.0

    @property
    def days(self) -> Indices:
        """The local date of each step, in days since 1970."""
        assert self.calendar.grid is not None
        return np.asarray(self.calendar.grid.times(self.steps.slots) // DAY, np.intp)

    def phases(self, cycle: int) -> Indices:
        return self.calendar.season_clock(self.steps, cycle) % cycle

    def offset(self, kinds: Sequence[str] | None = None) -> Floats:
        """The sum taken off by these kinds of adjustment, or by all."""
        parts = (part for kind, part in self.offsets if kinds is None or kind in kinds)
        return sum(parts, np.zeros(len(self.values)))

    def without(self, kinds: Sequence[str]) -> Floats:
        """The values with only these kinds of adjustment taken off."""
        return self.values + self.offset() - self.offset(kinds)

    def take(self, rows: slice) -> "Span":
        offsets = tuple((kind, part[rows]) for kind, part in self.offsets)
        return Span(
            self.values[rows], self.exog[rows], self.calendar, self.steps.take(rows), offsets
        )

    def latest(self, count: int) -> "Span":
        return self.take(slice(-count, None))

    def less(self, kind: str, offset: Floats, variance: Any = 0.0) -> "Span":
        return self._replace(
            values=self.values - offset,
            offsets=(*self.offsets, (kind, offset)),
            variance=self.variance + variance,
        )


class Adjustment(Protocol):
    def follow(self, span: Span) -> tuple[Span, Self]:
        """The span less this part's offset, which uses no later value; and the part after it."""
        ...


class Followed(NamedTuple):
    """One-step forecasts of a span."""

    means: Floats  # (forecasts, steps)
    filled: Floats  # the values, with any that the member has filled in for the next one
    rows: Floats  # what the volatility may depend on
    is_ordinary: Any = True  # where an error tells of the noise
    doubt: Any = 0.0  # the variance that missing values add, per unit of noise


class Continued(NamedTuple):
    """Forecasts of the steps ahead."""

    means: Floats  # (forecasts, steps)
    deviations: Floats  # (paths, steps), each from the mean that it follows
    drift: Floats  # (forecasts, steps): the variance due to a constant's error of variance one
    doubt: float = 0.0


class Member(Protocol):
    """It holds one forecast or several, of what the adjustments leave."""

    @property
    def names(self) -> list[str]:
        """Of each forecast's family."""
        ...

    def weighted(self, weights: Floats) -> Self:
        """Without the forecasts that have no weight; at least one has some."""
        ...

    def follow(self, span: Span) -> tuple[Followed, Self]: ...

    def after(self, span: Span) -> Self:
        """The same as `follow` leaves, without the forecasts."""
        ...

    def paths(self, span: Span, errors: PathErrors, edges: Indices, strategy: str) -> Continued:
        """Forecast k has the paths from ``edges[k]`` up to ``edges[k + 1]``."""
        ...


def adjust(adjustments: Sequence[Adjustment], span: Span) -> tuple[Span, list[Adjustment]]:
    """Pass a span through every adjustment."""
    after = []
    for adjustment in adjustments:
        span, adjustment = adjustment.follow(span)
        after.append(adjustment)
    return span, after


def of_kind(kind: type[Part], parts: Sequence[object]) -> list[Part]:
    return [part for part in parts if isinstance(part, kind)]
