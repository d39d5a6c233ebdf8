"""The labels of a series as plain numbers, whichever library or spelling they came in."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import narwhals.stable.v2 as nw
import numpy as np

from .._storage import record
from .._tables.door import library_of
from .._typing import Data
from .grids import fits_well
from .spellings import DAY, SECOND, Reading, days_of, readings, share_of_dates

_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
# Labels are meant as dates if this share of them reads so. The others are then errors.
_LEAST_SHARE = 0.2


@record("form of times")
@dataclass(frozen=True)
class Form:
    """What is needed to give times back as they came."""

    kind: str  # "number", "date", "datetime" or "period"
    zone: str | int | None = None  # a name, or the latest offset from UTC in microseconds
    unit: str = "us"  # or a period's frequency
    order: str | None = None  # of day, month and year in text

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


def read_times(labels: Data, where: str, order: str | None = None) -> Times | None:
    """A column or an index as dates or numbers; None if it holds neither. No label is missing.

    ``order`` settles whether the day or the month comes first, if the text does not.
    """
    if library_of(labels) in ("polars", "pyarrow"):
        return _from_column(nw.from_native(labels, series_only=True), where, order)
    if isinstance(labels, np.ndarray):
        return _from_array(labels, where, order)
    import pandas as pd

    index = pd.Index(labels)
    if isinstance(index, pd.CategoricalIndex):
        index = index.categories.take(index.codes)
    if isinstance(index, pd.PeriodIndex):
        seconds = index.asfreq("s", how="start").asi8 * SECOND
        return Times(seconds, seconds, Form("period", unit=index.freqstr))
    if index.dtype.kind == "M":
        index = pd.DatetimeIndex(index)
        zone = index.tz
        local = index.tz_localize(None).to_numpy() if zone else None
        stamps = (index.tz_convert(None) if zone else index).to_numpy()
        return _from_stamps(stamps, local, zone, index.unit)
    is_numeric = index.dtype.kind in "iuf"
    array = index.to_numpy(getattr(index.dtype, "numpy_dtype", None) if is_numeric else None)
    return _from_array(array, where, order)


def _from_column(column: Any, where: str, order: str | None) -> Times | None:
    dtype = column.dtype
    if dtype == nw.Date:
        days = column.cast(nw.Datetime("us")).to_numpy().view(np.int64)
        return Times(days, days, Form("date"))
    if dtype == nw.Datetime:
        zone, local = dtype.time_zone, None
        if zone is not None:
            local = column.dt.replace_time_zone(None).to_numpy()
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return _from_stamps(column.to_numpy(), local, zone, dtype.time_unit)
    if dtype in (nw.Categorical, nw.Enum):
        column = column.cast(nw.String)
    return _from_array(column.to_numpy(), where, order)


def _from_stamps(stamps: Any, local: Any, zone: Any, unit: str) -> Times:
    keys = stamps.astype("M8[us]", copy=False).view(np.int64)
    if zone is None:
        return Times(keys, keys, Form("datetime", unit=unit))
    local = local.astype("M8[us]", copy=False).view(np.int64)
    return Times(keys, local, Form("datetime", _zone_name(zone) or _last_offset(keys, local), unit))


def _from_array(cells: Any, where: str, order: str | None) -> Times | None:
    if cells.dtype.kind in "iuf":
        return _from_numbers(cells)
    if cells.dtype.kind not in "OU" or share_of_dates(cells) < _LEAST_SHARE:
        return None
    # Python's dates and times print as ISO 8601, so they are read as text too.
    reading = _settled(readings(cells), cells, where, order)
    has_clock = bool((reading.local % DAY).any()) or isinstance(cells[0], datetime.datetime)
    if reading.offsets is None:
        form = Form("datetime" if has_clock else "date", order=reading.order)
        return Times(reading.local, reading.local, form)
    keys = reading.local - reading.offsets
    zone = _zone_name(getattr(cells[0], "tzinfo", None)) or _last_offset(keys, reading.local)
    return Times(keys, reading.local, Form("datetime", zone or "UTC", order=reading.order))


def _from_numbers(numbers: Any) -> Times:
    """Integers such as 20240131 and 202401 are dates."""
    if numbers.dtype.kind == "f" and (numbers != numbers.round()).any():
        return numbered(numbers)
    numbers = numbers.astype(np.int64)
    for digits in (100, 1):
        if 1800_00 * digits < numbers.min() and numbers.max() < 2200_00 * digits:
            months, day = np.divmod(numbers, 100) if digits == 100 else (numbers, 1)
            days, exists = days_of(months // 100, months % 100, day)
            if exists.all():
                return Times(days * DAY, days * DAY, Form("date"))
    return numbered(numbers)


def _settled(found: list[Reading], cells: Any, where: str, order: str | None) -> Reading:
    """The one reading that suits the whole column."""
    whole = [reading for reading in found if reading.is_date.all()]
    if not whole:
        best = max(found, key=lambda reading: int(reading.is_date.sum()))
        place = int(np.argmin(best.is_date))
        raise ValueError(
            f"{where} holds dates, but {str(cells[place])!r} in row {place} is no date of their "
            "kind. Drop that row if it is a total or a note, or correct it."
        )
    if len(whole) > 1 and any((r.local != whole[0].local).any() for r in whole):
        chosen = [r for r in whole if r.order == order] or [r for r in whole if fits_well(r.local)]
        if len(chosen) != 1:
            place = int(np.argmax(np.any([r.local != whole[0].local for r in whole], axis=0)))
            raise ValueError(
                f"The dates in {where} are ambiguous: {str(cells[place])!r} could have the day "
                "first or the month first, and so could all the others. Convert them yourself, "
                "as with pd.to_datetime(..., dayfirst=True) or format='%d/%m/%Y'."
            )
        return chosen[0]
    return whole[0] if len(whole) == 1 else whole[0]._replace(order=None)


def _last_offset(keys: Any, local: Any) -> int:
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
