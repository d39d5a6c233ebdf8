"""Dates, and numbers that stand for times, as plain values that can be given back."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from .._storage import record

SECOND = 1_000_000
DAY = 86_400 * SECOND
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)


@record("form of times")
@dataclass(frozen=True)
class Form:
    """What is needed to give times back as they came."""

    kind: str  # "number", "date", "datetime" or "period"
    zone: str | int | None = None  # a name, or the latest offset from UTC in microseconds
    unit: str = "us"  # or a period's frequency
    order: str | None = None  # of day, month and year in text; or what a number by a year counts
    clock: Any = None  # the name of a column that held the time of day apart

    @property
    def is_dated(self) -> bool:
        return self.kind != "number"

    def offsets(self, times: Any, are_local: bool) -> Any:
        """How far the local clock is ahead of UTC, at each of some times."""
        if not isinstance(self.zone, str) or self.zone == "UTC":
            return np.full(len(times), self.zone if isinstance(self.zone, int) else 0)
        zone = ZoneInfo(self.zone)
        stamps = (_EPOCH + int(time) * _MICROSECOND for time in times)
        zoned: Any = (stamp.replace(tzinfo=zone if are_local else datetime.UTC) for stamp in stamps)
        return np.array([stamp.astimezone(zone).utcoffset() // _MICROSECOND for stamp in zoned])


@record("times")
class Times(NamedTuple):
    """Microseconds since 1970, or the numbers that label the rows."""

    keys: Any  # in UTC, where there is a zone
    local: Any  # on the clock
    form: Form

    def take(self, rows: Any) -> "Times":
        keys = self.keys[rows]
        return Times(keys, keys if self.local is self.keys else self.local[rows], self.form)

    @classmethod
    def joined(cls, each: "list[Times]") -> "Times":
        """One after another, in the form of the first."""
        keys = np.concatenate([times.keys for times in each])
        return cls(keys, np.concatenate([times.local for times in each]), each[0].form)

    def distinct(self) -> "Times":
        """Each time once, in order."""
        return self.take(np.unique(self.keys, return_index=True)[1])

    def followed_by(self, later: "Times") -> "Times":
        return Times(
            np.append(self.keys, later.keys), np.append(self.local, later.local), later.form
        )

    def text(self, place: int) -> str:
        """One label, for a message."""
        if not self.form.is_dated:
            return f"{self.keys[place]:.10g}"
        local = int(self.local[place])
        unit = "D" if local % DAY == 0 else "s" if local % SECOND == 0 else "us"
        return str(np.datetime64(local, "us").astype(f"M8[{unit}]")).replace("T", " ")


def numbered(numbers: Any) -> Times:
    return Times(numbers, numbers, Form("number"))


def from_stamps(utc: Any, local: Any, zone: Any, unit: str) -> Times:
    """From NumPy's datetimes, and a zone of any library or None."""
    keys = utc.astype("M8[us]", copy=False).view(np.int64)
    if zone is None:
        return Times(keys, keys, Form("datetime", unit=unit))
    return zoned(
        keys, local.astype("M8[us]", copy=False).view(np.int64), zone, Form("datetime", unit=unit)
    )


def zoned(keys: Any, local: Any, zone: Any, form: Form) -> Times:
    """In the zone if it has a name, and otherwise at the latest offset from UTC."""
    return Times(
        keys, local, replace(form, zone=_zone_name(zone) or _last_offset(keys, local) or "UTC")
    )


def _last_offset(keys: Any, local: Any) -> int:
    if not len(keys):
        return 0
    last = np.argmax(keys)
    return int(local[last] - keys[last])


def _zone_name(zone: Any) -> str | None:
    """The name of a zone, whichever library made it; None for a fixed offset."""
    if isinstance(zone, datetime.timezone):
        return None if zone.utcoffset(None) else "UTC"
    pattern = r"(?:^|zoneinfo/|tzfile\(')([A-Z][\w+-]*(?:/[\w+-]+)*)(?:'\))?$"
    match = re.search(pattern, "UTC" if str(zone) == "tzutc()" else str(zone))
    return match[1] if zone is not None and match else None


def in_zone_of(times: Times, form: Form) -> Times:
    """Later times, on the clock of an earlier series."""
    # A bare offset does not say when the clocks change, so the later times' own clock is better.
    has_own_clock = isinstance(form.zone, int) and times.form.zone != "UTC"
    if times.form.zone == form.zone or has_own_clock:
        return times._replace(form=replace(form, zone=_latest_zone(times, form)))
    return Times(times.keys, times.keys + form.offsets(times.keys, are_local=False), form)


def _latest_zone(times: Times, form: Form) -> str | int | None:
    return _last_offset(times.keys, times.local) if isinstance(form.zone, int) else form.zone
