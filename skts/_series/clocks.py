"""A column of dates beside a column for the time of day, joined into one."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np

from .._tables import DAY, SECOND, Column, Times
from .._typing import Floats

_CLOCK = re.compile(
    r"(?i)\s*(\d\d?)(?:(?::|h|\.(?=\d\d\.))(\d\d)(?:[:.](\d\d(?:\.\d+)?))?|(?=\s*[ap]))"
    r"\s*(?:([ap])\.?m\.?)?\s*"
)
_HOUR = re.compile(r"(?i)\s*(hours?|hr|hour[ _]?(of[ _]?day|ending))\s*")


def is_clock(column: Column) -> bool:
    """Judged on a sample. Numbers count only under a name that says so."""
    if column.kind == "dates" or column.missing.all():
        return False
    cells = column.values[~column.missing]
    if column.kind == "numbers":
        return bool(_HOUR.fullmatch(str(column.name)) and 0 <= cells.min() < cells.max() <= 24)
    return all(_seconds(cell) is not None for cell in cells[:: len(cells) // 50 + 1])


def with_clock(dates: Times, clock: Column, where: str) -> Times:
    """Each date at that time of day, on the local clock. Hour 24 is the next midnight."""
    if not dates.form.is_dated or dates.form.kind == "period":
        raise ValueError(f"{where} holds no dates, so it cannot take a time of day. Pass it alone.")
    local = dates.local // DAY * DAY + np.rint(_all_seconds(clock) * SECOND).astype(np.int64)
    unit = "us" if dates.form.unit == "s" else dates.form.unit
    form = replace(dates.form, kind="datetime", unit=unit, clock=clock.name)
    return Times(local - form.offsets(local, are_local=True), local, form)


def _all_seconds(clock: Column) -> Floats:
    if clock.kind == "numbers":
        seconds = _from_numbers(clock.values.astype(float))
    elif clock.kind == "dates":  # as parsing a time of day alone leaves it
        seconds = np.where(clock.missing, np.nan, clock.values.local % DAY / SECOND)
    else:
        _, first, codes = np.unique(clock.coded[1], return_index=True, return_inverse=True)
        seconds = np.array([_seconds(cell) for cell in clock.values[first]], float)[codes]
    if not (is_time := (seconds >= 0) & (seconds <= 86_400)).all():
        row = int(np.argmin(is_time))
        cell = "a blank" if clock.missing[row] else repr(str(clock.values[row]))
        raise ValueError(
            f"Column {clock.name!r} holds {cell} in row {row}, which is no time of day. "
            "Write it as '18:30', or drop that row."
        )
    return seconds


def _from_numbers(numbers: Floats) -> Floats:
    """Hours; or a spreadsheet's fractions of a day; or 1830 for half past six."""
    if 0 < np.nanmax(numbers) < 1:
        return np.rint(numbers * 86_400)
    if not np.nanmax(numbers) >= 100:
        return numbers * 3600
    hours, minutes = np.divmod(numbers, 100)
    return np.where(minutes < 60, hours * 3600 + minutes * 60, np.nan)


def _seconds(cell: object) -> float | None:
    if isinstance(cell, timedelta):
        return cell.total_seconds() if timedelta(0) <= cell <= timedelta(1) else None
    if not (match := _CLOCK.fullmatch(str(cell))):
        return None
    hours, minutes, seconds = (float(part or 0) for part in match.groups()[:3])
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "p")
    return 3600 * hours + 60 * minutes + seconds if max(minutes, seconds) < 60 else None
