"""The ``holidays`` argument: a country, dates, or named dates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._storage import record
from .._tables import DAY
from .._typing import Floats, Indices
from .grids import Grid, Monthly


@record("holidays")
@dataclass(frozen=True)
class Holidays:
    country: str | None = None
    dates: tuple[tuple[int, str], ...] = ()  # days since 1970, and names

    @classmethod
    def read(cls, given: Any) -> "Holidays":
        if isinstance(given, str):
            _of_country(given, 2000, 2000)
            return cls(given)
        if not hasattr(given, "__iter__"):
            raise ValueError(f"holidays must be a country code, dates, or a dict; got {given!r}.")
        if isinstance(given, Mapping) and not len(given) and hasattr(given, "country"):
            raise ValueError(f"This calendar has no years yet. Pass holidays={given.country!r}.")
        is_labelled = hasattr(given, "items") and all(_is_date(key) for key, _ in given.items())
        if not isinstance(given, Mapping) and not is_labelled:
            return cls(None, tuple((_day(date), "holiday") for date in given))
        pairs = []
        for key, value in given.items():  # from a date to its name, or from a name to its dates
            is_name = _is_date(key)
            dates = (
                [key]
                if is_name
                else value
                if np.iterable(value) and not isinstance(value, str)
                else [value]
            )
            pairs += [(_day(date), str(value if is_name else key)) for date in dates]
        return cls(None, tuple(pairs))

    def around(self, days: Indices) -> tuple[tuple[int, str], ...]:
        """At least those within a year of these days."""
        if self.country is None:
            return self.dates
        first, last = np.array([days.min(), days.max()], "M8[D]").astype("M8[Y]").astype(int) + 1970
        return _of_country(self.country, int(first) - 1, int(last) + 1)

    def in_periods(self, grid: Grid, slots: Indices) -> Floats:
        """How many fall in each week or month. A Sunday or a month's last days end their period."""
        first = grid.times(slots[:1]) // DAY
        is_end = grid.days[0].day >= 28 if isinstance(grid, Monthly) else (first[0] + 3) % 7 == 6
        starts, stops = (grid.times(slots + k - is_end) // DAY + is_end for k in (0, 1))
        days = np.unique([day for day, _ in self.around(starts)])
        return 1.0 * (np.searchsorted(days, stops) - np.searchsorted(days, starts))


@lru_cache(maxsize=16)
def _of_country(code: str, first: int, last: int) -> tuple[tuple[int, str], ...]:
    try:
        import holidays
    except ImportError as error:
        raise ImportError(f"holidays={code!r} needs a package: pip install holidays") from error
    country, _, region = code.partition("-")
    try:
        found = holidays.country_holidays(
            country, subdiv=region or None, years=range(first, last + 1), language="en_US"
        )
    except NotImplementedError as error:
        raise ValueError(
            f"holidays={code!r} is no known country or region. Use a code such as 'US' or "
            "'DE-BY', or a list of dates."
        ) from error
    return tuple((_day(date), name) for date, name in sorted(found.items()))


def _is_date(value: Any) -> bool:
    try:
        _day(value)
    except ValueError:
        return False
    return True


def _day(date: Any) -> int:
    """From the text, which has the local date whatever the time zone."""
    text = str(date)[:10]
    try:
        if text.count("-") == 2:
            return int(np.datetime64(text, "D").astype(int))
    except ValueError:
        pass
    raise ValueError(f"holidays has {date!r}, which is not a date. Write it as '2024-12-25'.")
