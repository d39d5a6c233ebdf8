"""The ``holidays`` argument: a country, a calendar, dates, or named dates."""

import re
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from .._storage import record
from .._tables import DAY, Column, Times, library_of, read_frame
from .._typing import Floats, Indices
from .._warnings import warn
from .dates import read_times
from .event_names import near, parts_of
from .grids import Grid, Monthly

Dates = tuple[tuple[int, str], ...]  # days since 1970, and names

_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_WINDOWS = ("lower_window", "upper_window")  # in Prophet's table
_NAMES = ("holiday", "name", "event", "description")
_LONGEST_WINDOW = 366
_MOVES = 7  # days, from one year to the next
_FORMS = "a country code, a calendar, dates, a dict, or a table of names and dates"


@record("holidays")
@dataclass(frozen=True)
class Holidays:
    country: Any = None  # its code, or a calendar of the package ``holidays``
    dates: Dates = ()

    @classmethod
    def read(cls, given: Any, times: Times | None) -> "Holidays":
        """The spelling of the series' own ``times`` settles whether a day or a month is first."""
        if callable(given):
            raise ValueError(
                "holidays is a class. Call it to make a calendar, as in holidays.US()."
            )
        if isinstance(given, str) or hasattr(given, "get_list"):
            found = cls(deepcopy(given))
            found.around(np.array([10_957]))  # any error is due now
            return found
        if hasattr(given, "rules"):  # a calendar of pandas'
            given = given.holidays(return_name=True)
        order = times and times.form.order
        if not hasattr(given, "__iter__") and not library_of(given):
            raise ValueError(f"holidays must be {_FORMS}; got {given!r}.")
        if isinstance(given, Mapping):
            return cls(None, _of_mapping(given, order))
        frame = read_frame(given if library_of(given) else _cells(given), "holidays")
        return cls(None, tuple(_of_columns([*frame.columns, *frame.levels], order)))

    def around(self, days: Indices) -> Dates:
        """At least those within a year of these days."""
        first, last = np.array([days.min(), days.max()], "M8[D]").astype("M8[Y]").astype(int) + 1970
        years = range(max(first - 1, 1), min(last + 1, 9999) + 1)
        if self.country is None:
            return self.dates
        if isinstance(self.country, str):
            return _of_country(self.country, years)
        return _of_calendar(deepcopy(self.country), years)

    def warn_if_ended(self, days: Indices) -> None:
        """If a date that was listed in two years running comes round among these days."""
        listed = np.unique([day for day, _ in self.dates])
        if not len(listed) or days.max() <= listed[-1]:
            return
        # A fixed date comes back after 365 or 366 days, and a fixed weekday after 364 or 371.
        is_yearly = np.isin(listed[:, None] - [364, 365, 366, 371], listed).any(axis=1)
        again = listed[is_yearly] + 365
        again = again[(again > listed[-1] + _MOVES) & (again >= days.min()) & (again <= days.max())]
        if len(again):
            last, due = np.array([listed[-1], again[0]], "M8[D]")
            warn(
                f"holidays lists no date after {last}, but earlier years had one around {due}, "
                "which is forecast as an ordinary day. List the dates to come too."
            )

    def named(self, days: Indices) -> Dates:
        """The same, with each name of a date once."""
        return tuple(
            sorted({(d, name) for d, label in self.around(days) for name in parts_of(label)})
        )


def counts_of(dates: Dates, grid: Grid, slots: Indices) -> dict[str, Floats]:
    """For each name of these sorted dates, how often it falls in each slot's day, week or month."""
    starts, stops = _periods(grid, slots)
    period = range(starts.min(), stops.max())
    by_name: dict[str, list[int]] = {}
    for day, name in dates:
        if day in period:
            by_name.setdefault(name, []).append(day)
    return {
        name: 1.0 * (np.searchsorted(days, stops) - np.searchsorted(days, starts))
        for name, days in by_name.items()
    }


def _periods(grid: Grid, slots: Indices) -> tuple[Indices, Indices]:
    """Each one's first day, and the next one's. Friday to Sunday, or a month's end, close it."""
    days = grid.times(slots) // DAY
    if grid.per_day >= 1:
        return days, days + 1
    is_end = grid.days[0].day >= 28 if isinstance(grid, Monthly) else (days[0] + 3) % 7 >= 4
    starts, stops = (grid.times(slots + k - is_end) // DAY + is_end for k in (0, 1))
    return starts, stops


@lru_cache(maxsize=16)
def _of_country(code: str, years: range) -> Dates:
    try:
        import holidays
    except ImportError as error:
        raise ImportError(f"holidays={code!r} needs a package: pip install holidays") from error
    country, _, region = code.partition("-")
    try:
        calendar = holidays.country_holidays(country, subdiv=region or None, language="en_US")
    except NotImplementedError as error:
        raise ValueError(
            f"holidays={code!r} is no known country, region or market. Use a code such as 'US', "
            "'DE-BY' or 'NYSE', or a list of dates."
        ) from error
    return _of_calendar(calendar, years)


def _of_calendar(calendar: Any, years: range) -> Dates:
    for year in years:  # it fills in a year when asked for one of its days
        calendar.get(date(year, 1, 1))
    return tuple(((day - date(1970, 1, 1)).days, name) for day, name in sorted(calendar.items()))


def _of_mapping(given: Mapping[Any, Any], order: str | None) -> Dates:
    """From dates to their names, or from names to their dates."""
    if any(hasattr(values, "get_list") for values in given.values()):
        raise ValueError("holidays is a dict of calendars. Pass one, or add them up with +.")
    pairs = [
        (key, value)
        for key, values in given.items()
        for value in (values if np.iterable(values) and not isinstance(values, str) else [values])
    ]
    keys, values = (read_frame(_cells(p[k] for p in pairs), "holidays").columns[0] for k in (0, 1))
    return tuple(_of_columns([keys, values], order))


def _of_columns(columns: list[Column], order: str | None) -> Iterator[tuple[int, str]]:
    """Prophet's columns are known by name; otherwise the first dates and the only text count."""
    columns = sorted(columns, key=lambda c: str(c.name).lower() not in ("ds", *_NAMES))
    windows = {c.name: c for c in columns if c.name in _WINDOWS}
    columns = [c for c in columns if c.name not in _WINDOWS and not c.missing.all()]
    if not columns:
        return
    source, days = next(((c, d) for c in columns if (d := _days(c, order)) is not None), (None, []))
    if source is None:
        cell = max(columns, key=lambda c: c.kind == "levels").values[0]
        raise ValueError(
            f"holidays has {cell!r}, which is not a date. Write it as '2024-12-25'. To join "
            "countries, add their calendars, as in holidays.US() + holidays.DE()."
        )
    text = [c for c in columns if c.kind == "levels" and c is not source]
    names = next(iter(text), None)
    if len(text) > 1 and str(text[0].name).lower() not in _NAMES:
        raise ValueError(
            f"Any of {[c.name for c in text]} may name the holidays. Call that column 'holiday'."
        )
    is_kept = ~source.missing if names is None else ~source.missing & ~names.missing
    flags = [c for c in columns if c.kind == "numbers" and np.isin(_filled(c), (0, 1)).all()]
    if names is None and flags and len(flags[0].missing) > 2:  # all days, with a mark on some
        is_kept &= _filled(flags[0]) == 1
    lower, upper = (_filled(windows[k]) if k in windows else 0 * is_kept for k in _WINDOWS)
    if np.any((lower > 0) | (upper < 0) | (upper - lower > _LONGEST_WINDOW)):
        raise ValueError("In holidays, lower_window counts days down from 0, and upper_window up.")
    for row in np.flatnonzero(is_kept):
        for name in parts_of("holiday" if names is None else str(names.values[row])):
            for k in range(int(lower[row]), int(upper[row]) + 1):
                yield int(days[row]) + k, near(name, k)


def _days(column: Column, order: str | None) -> Indices | None:
    """The local date of each row; None if it holds no dates."""
    seen = column.take(~column.missing)
    if seen.kind == "levels":  # dates of several types may be mixed, and all print alike
        texts = (found[0] if (found := _ISO.match(str(x))) else str(x) for x in seen.values)
        seen = Column(seen.name, "levels", _cells(texts), seen.missing)
    times = read_times(seen, "holidays", order)
    if times is None or not times.form.is_dated:
        return None
    days = np.zeros(len(column.missing), np.intp)
    days[~column.missing] = times.local // DAY
    return days


def _filled(column: Column) -> Floats:
    return np.nan_to_num(column.numbers(f"Column {column.name!r} of holidays"))


def _cells(values: Iterable[Any]) -> Any:
    """One column of objects; or two, if they are pairs."""
    cells = list(values)
    are_pairs = bool(cells) and all(isinstance(cell, tuple) and len(cell) == 2 for cell in cells)
    return np.array(cells, object) if are_pairs else np.fromiter(cells, object, len(cells))
