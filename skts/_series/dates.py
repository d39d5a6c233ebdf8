"""A column as times: dates as they are, and those that text or digits spell."""

import datetime
import re
from typing import Any

import numpy as np

from .._tables import DAY, Column, Form, Times, numbered
from .._tables.times import zoned
from .._warnings import warn
from .grids import fits_well
from .spellings import WITHIN_A_YEAR, Reading, days_of, readings, share_of_dates

# Labels are meant as dates if this share of them reads so. The others are then errors.
LEAST_SHARE = 0.2
_DATE_NAME = re.compile(r"(?i)(\w+[ _])?(date|datum|fecha|ds|day|week|month|time)(\w+)?")
_DAYS_BEFORE_1970 = 25_569  # in a spreadsheet


def read_times(column: Column, where: str, order: str | None = None) -> Times | None:
    """Dates or numbers; None if the column holds neither. No label is missing.

    ``order`` is how earlier labels were read, which settles what these leave open.
    """
    cells = column.values
    if column.kind == "dates":
        return cells
    if column.kind == "numbers" or isinstance(cells[0], int | float):
        return _from_numbers(
            np.array(cells.tolist()) if cells.dtype == object else cells, where, order
        )
    if share_of_dates(cells) < LEAST_SHARE:
        return None
    # Python's dates and times print as ISO 8601, so they are read as text too.
    reading = _settled(readings(cells), cells, where, order)
    has_clock = bool((reading.local % DAY).any()) or isinstance(cells[0], datetime.datetime)
    if reading.offsets is None:
        form = Form("datetime" if has_clock else "date", order=reading.order)
        return Times(reading.local, reading.local, form)
    form = Form("datetime", order=reading.order)
    return zoned(
        reading.local - reading.offsets, reading.local, getattr(cells[0], "tzinfo", None), form
    )


def _from_numbers(numbers: Any, where: str, order: str | None) -> Times:
    """Integers such as 20240131, 202401 (a month or a week) and 20241 (a quarter) are dates."""
    if numbers.dtype.kind == "f" and (numbers != numbers.round()).any():
        return numbered(numbers)
    numbers = numbers.astype(np.int64)
    unit = next(
        (u for u in (10, 100, 10_000) if 1800 * u < numbers.min() <= numbers.max() < 2200 * u), 0
    )
    if not unit:
        return numbered(numbers)
    years, part_of_year = np.divmod(numbers, unit)
    if unit == 10_000:
        days, exists = days_of(years, *np.divmod(part_of_year, 100))
        return Times(days * DAY, days * DAY, Form("date")) if exists.all() else numbered(numbers)
    rolls_over = years.min() < years.max()
    if unit == 10 and not (rolls_over or order == "quarter"):
        return numbered(numbers)
    distinct, places = np.unique(numbers, return_inverse=True)
    cells = np.array([f"{n // unit}-{n % unit:0{len(str(unit)) - 1}}" for n in distinct.tolist()])
    whole = [
        r for r in readings(cells) if r.is_date.all() and (unit == 100 or r.order == "quarter")
    ]
    if reading := _within_a_year(whole, cells, where, order):
        return Times(
            reading.local[places], reading.local[places], Form("date", order=reading.order)
        )
    if unit == 100 and rolls_over and part_of_year.max() <= 54:
        warn(
            f"{where} looks like years and weeks, but not by the ISO calendar, so it is taken as "
            "plain numbers, which will not roll over at a year's end. Convert it to dates."
        )
    return numbered(numbers)


def _settled(found: list[Reading], cells: Any, where: str, order: str | None) -> Reading:
    """The one reading that suits the whole column."""
    whole = [reading for reading in found if reading.is_date.all()]
    if found[0].order in WITHIN_A_YEAR:
        chosen = _within_a_year(whole, cells, where, order)
        whole = [chosen] if chosen else []
        # The weeks are to blame only if far fewer cells are months.
        found = (
            found if found[0].is_date.mean() < 0.5 and not found[-1].is_date.all() else found[:1]
        )
    if not whole:
        best = max(found, key=lambda reading: int(reading.is_date.sum()))
        place = int(np.argmin(best.is_date))
        raise ValueError(
            f"{where} holds dates, but {str(cells[place])!r} in row {place} is no date of their "
            "kind. Drop that row if it is a total or a note, or correct it."
        )
    if len(whole) > 1 and any((r.local != whole[0].local).any() for r in whole):
        fitting = [r for r in whole if r.order == order] or [r for r in whole if fits_well(r.local)]
        if len(fitting) != 1:
            place = int(np.argmax(np.any([r.local != whole[0].local for r in whole], axis=0)))
            raise ValueError(
                f"The dates in {where} are ambiguous: {str(cells[place])!r} could have the day "
                "first or the month first, and so could all the others. Convert them yourself, "
                "as with pd.to_datetime(..., dayfirst=True) or format='%d/%m/%Y'."
            )
        return fitting[0]
    return whole[0] if len(whole) == 1 else whole[0]._replace(order=None)


def _within_a_year(
    whole: list[Reading], cells: Any, where: str, order: str | None
) -> Reading | None:
    """Whether a number beside a year counts months, quarters or weeks."""
    by_order = {reading.order: reading for reading in whole}
    if order in WITHIN_A_YEAR:
        return by_order.get(order)
    if "quarter" in by_order:  # no number is above four
        years = np.unique(by_order["quarter"].local.astype("M8[us]").astype("M8[Y]"))
        is_padded = len(str(cells[0]).strip()) != len("2015-1")
        if (len(years) > 1) == is_padded and len(set(cells)) > 2:
            warn(
                f"{where} numbers each year's values no further than 4, as in {str(cells[0])!r}. "
                "They "
                f"are read as {'quarters' if len(years) > 1 else 'months'}. If that is wrong, "
                "convert them to dates."
            )
        if len(years) > 1:
            return by_order["quarter"]
    weeks = by_order.get("week")
    return by_order.get("month") or (weeks if weeks and fits_well(weeks.local) else None)


def holds_day_numbers(column: Column) -> bool:
    """Spreadsheets count days from 1900, which puts 1955 to 2064 in this range."""
    if column.kind != "numbers" or not _DATE_NAME.fullmatch(str(column.name).strip()):
        return False
    numbers = column.values[~column.missing]
    if len(numbers) < 3 or not 20_000 < numbers.min() < numbers.max() < 60_000:
        return False
    if max(np.mean(np.diff(numbers) >= 0), np.mean(np.diff(numbers) <= 0)) < 0.8:
        return False
    days = np.rint(numbers * 86_400).astype(np.int64) * (DAY // 86_400)
    return fits_well(days - _DAYS_BEFORE_1970 * DAY)


def about_day_numbers(column: Column, name: str) -> str:
    first = column.values[~column.missing][0]
    return (
        f"Column {column.name!r} of {name} looks like a spreadsheet's day numbers, in which Excel "
        f"writes {np.datetime64(int(first) - _DAYS_BEFORE_1970, 'D')} as {first:g}. Convert it, "
        "as with pd.to_datetime(column, unit='D', origin='1899-12-30')."
    )
