"""Dates written as text.

pandas, polars and Arrow each parse other spellings, and each guesses from the first cell whether
the day or the month comes first. Here cells that differ only in their digits share a *template*.
A template is matched once, and its digits are then read from all its cells at once.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._tables import SECOND
from .._typing import Indices, Mask

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<d>0?0)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<y>0000)[-/. ] ?(?P<m>0?0)(?:[-/. ] ?(?P<d>0?0)\.?)?",
    r"(?P<y>0000)(?:(?P<m>00)(?P<d>00)?)?",
    r"(?P<a>0?0)[-/. ] ?(?P<b>0?0)[-/. ] ?(?P<y>0000|00)",
    r"(?P<m>0?0)[-/.](?P<y>0000)",
    r"(?P<y>0000)[- :]?(?:m(?P<m>0?0)|q(?P<q>0)|w(?P<w>0?0))",
    r"q(?P<q>0)[- /]?(?P<y>0000)",
    rf"{_NAME}[- ]{_DAY}[-, ]+(?P<y>0000)",
    rf"(?:{_DAY}[-/. ]{{0,2}})?{_NAME}[-/, ]{{0,2}}(?P<y>0000|00)",
    rf"(?P<y>0000)[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
)
_TIME = (
    r"(?:(?:t|,? +|(?<=0{8}))(?P<H>0?0)(?::|(?<=0{2}))(?P<M>00)(?::?(?P<S>00)(?:[.,](?P<f>0+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<oH>00)(?::?(?P<oM>00))?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_PATTERNS = [re.compile(rf"[ ']*{_WEEKDAY}{date}{_TIME} *") for date in _DATES]
# What a lone number beside a year may count, and the field that it then is.
WITHIN_A_YEAR: dict[str | None, str] = {"month": "m", "quarter": "q", "week": "w"}
_WIDEST = 56
# Digits become 0, and odd spaces and dashes a space.
_TEMPLATE = np.arange(256, dtype=np.uint8)
_TEMPLATE[48:58] = 48
_TEMPLATE[[9, 10, 13, 160, 255]] = 32


class Reading(NamedTuple):
    """One way to read the cells; times are microseconds on the clock as it was written."""

    order: (
        str | None
    )  # "dmy", "mdy", "ymd" or one of `WITHIN_A_YEAR`, where the spelling leaves that open
    local: Indices
    offsets: Indices | None  # from UTC
    is_date: Mask


def share_of_dates(cells: Any) -> float:
    """How much of a sample of the cells reads as dates."""
    found = readings(cells[:: max(len(cells) // 100, 1)])
    return max(float(reading.is_date.mean()) for reading in found)


def readings(cells: Any) -> list[Reading]:
    """Every way to read an array of text: one, unless its numbers could mean several things."""
    codes = _codes(cells)
    found: dict[str | None, tuple[Indices, Mask]] = {}
    offsets = np.zeros(len(codes), np.int64)
    is_zoned = np.zeros(len(codes), bool)
    parts = [(rows, m, _fields(m, codes[rows])) for rows, m in _matches(codes)]
    _add_centuries([fields for _, match, fields in parts if len(match["y"]) == 2], "y")
    is_open = [match for _, match, fields in parts if "a" in fields]
    orders: list[str | None] = ["dmy", "mdy"] if is_open else [None]
    if is_open and all(len(m["y"]) == len(m["a"]) == 2 for m in is_open):
        orders.append("ymd")
    if parts and all(
        set(fields) == {"y", "m"} and "name" not in m.groupdict() for _, m, fields in parts
    ):
        orders = list(WITHIN_A_YEAR)
    for order in orders:
        local = np.zeros(len(codes), np.int64)
        is_date = np.zeros(len(codes), bool)
        for rows, match, fields in parts:
            local[rows], is_date[rows] = _time(match, _ordered(fields, order))
        found[order] = local, is_date
    for rows, match, fields in parts:
        is_zoned[rows] = bool(match["utc"] or match["sign"])
        minutes = 60 * fields.get("oH", 0) + fields.get("oM", 0)
        offsets[rows] = np.int64(-60 * SECOND if match["sign"] == "-" else 60 * SECOND) * minutes
    if not is_zoned.any():
        return [Reading(order, local, None, ok) for order, (local, ok) in found.items()]
    return [Reading(order, local, offsets, ok & is_zoned) for order, (local, ok) in found.items()]


def days_of(year: Any, month: Any, day: Any) -> tuple[Indices, Mask]:
    """Days since 1970, and whether each date exists."""
    months = np.asarray(12 * (year - 1970) + np.clip(month, 1, 12) - 1, np.int64)
    first = months.min()
    starts = np.arange(first, months.max() + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
    places = months - first
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= np.diff(starts)[places])
    return starts[places] + day - 1, exists


def _codes(cells: Any) -> Any:
    """The characters of each cell, (cells, width), padded with zeros."""
    sample = cells[:: max(len(cells) // 100, 1)]
    width = min(max(len(str(cell)) for cell in sample) // 8 * 8 + 8, _WIDEST)
    for size in (width, _WIDEST):
        try:
            codes = np.ascontiguousarray(cells, f"S{size}").view(np.uint8)
        except UnicodeEncodeError:
            wide = np.ascontiguousarray(cells, f"U{size}").view(np.uint32)
            codes = np.minimum(wide, 255).astype(np.uint8)
        codes = codes.reshape(len(cells), size)
        if not codes[:, -1].any():
            break
    return codes


def _matches(codes: Any) -> Iterator[tuple[Any, re.Match[str]]]:
    """The rows of each template that is a date."""
    templates = np.frombuffer(codes.tobytes().translate(_TEMPLATE.tobytes()), np.uint8)
    words = templates.view(np.uint64).reshape(len(codes), -1)
    groups: list[Any] = [slice(None)]
    if (words != words[0]).any():
        mixers = np.random.default_rng(0).integers(2**63, size=words.shape[1], dtype=np.uint64)
        keys = ((words ^ (words >> np.uint64(29))) * (mixers | np.uint64(1))).sum(axis=1)
        order = np.argsort(keys, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    for rows in groups:
        text = words[rows][0].tobytes().rstrip(b"\0").decode("latin-1").lower()
        match = next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS)), None)
        if match and (name := match.groupdict().get("name")):
            match = match if any(month.startswith(name) for month in _MONTHS) else None
        if match:
            yield rows, match


def _fields(match: re.Match[str], codes: Any) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, text in match.groupdict().items():
        if name == "name":
            fields["m"] = 1 + [month.startswith(text) for month in _MONTHS].index(True)
        elif text and text[0] == "0":
            start = match.start(name)
            number = np.zeros(len(codes), np.int32)
            for column in range(start, start + min(len(text), 6)):
                number *= 10
                number += codes[:, column]
                number -= 48
            fields[name] = number * 10 ** max(6 - len(text), 0) if name == "f" else number
    return fields


def _add_centuries(parts: list[dict[str, Any]], name: str) -> None:
    """Two-digit years lie as close together as they can, and the last is before 2069."""
    if parts:
        seen = np.unique(np.concatenate([fields[name] for fields in parts]))
        last = int(seen[np.argmax(np.diff(seen, append=seen[0] + 100))])
        for fields in parts:
            fields[name] = (
                fields[name] + (2000 if last < 69 else 1900) - 100 * (fields[name] > last)
            )


def _ordered(fields: dict[str, Any], order: str | None) -> dict[str, Any]:
    if order in WITHIN_A_YEAR:
        return {"y": fields["y"], WITHIN_A_YEAR[order]: fields["m"]}
    if "a" not in fields:
        return fields
    a = fields["a"]
    b = fields["b"]
    if order == "ymd":
        return {**fields, "y": a + np.where(a < 69, 2000, 1900), "m": b, "d": fields["y"] % 100}
    return {**fields, "d": a, "m": b} if order == "dmy" else {**fields, "d": b, "m": a}


def _time(match: re.Match[str], fields: dict[str, Any]) -> tuple[Indices, Mask]:
    year = fields["y"]
    month = 3 * fields["q"] - 2 if "q" in fields else fields.get("m", 1)
    days, exists = days_of(year, month, fields.get("d", 1))
    if "w" in fields:  # ISO week 1 starts on the Monday on or before 4 January
        days = days + 3 - (days + 6) % 7 + 7 * (fields["w"] - 1)
        # A week belongs to the year of its Thursday.
        exists = exists & ((days + 3).astype("M8[D]").astype("M8[Y]").astype(int) + 1970 == year)
    if match[0].strip(" '").isdigit():  # digits alone are as likely to be a code
        exists = exists & (year >= 1500) & (year <= 2200)
    hour, minute, second = (fields.get(name, 0) for name in "HMS")
    exists = exists & (hour <= (12 if match["half"] else 24)) & (minute < 60) & (second <= 60)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    seconds = days * 86_400 + (3600 * hour + 60 * minute + second)
    return seconds * SECOND + fields.get("f", 0), exists
