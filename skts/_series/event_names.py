"""The names of holidays and events, as calendars write them."""

import re
from collections.abc import Sequence

import numpy as np

from .._tables import BLANK, Column, spelled
from .._typing import Floats
from .._warnings import warn

OTHER = "(any other)"
_ESTIMATED = re.compile(r"(?i)\*?\s*\(\*?estimated\)|,\s*estimated(?=\))")
_VARIANT = re.compile(r"(?i)^observed\W+|\W+observed\W*$|\s*\([^()]*\)$")
_NEAR = re.compile(r", day [-+]\d+$")


def parts_of(label: str) -> list[str]:
    """The names that are joined on one date. An estimated date is the holiday itself."""
    parts = (_ESTIMATED.sub("", part).strip() for part in label.split(";"))
    return list(dict.fromkeys(filter(None, parts)))


def base_of(name: str) -> str:
    """Without a qualifier, such as "(observed)"."""
    return _VARIANT.sub("", name) or name


def near(name: str, days: int) -> str:
    return f"{name}, day {days:+d}" if days else name


def is_near(name: str) -> bool:
    return bool(_NEAR.search(name))


def place_of(name: str, known: Sequence[str]) -> int:
    """Its own place; or else its base's, or a variant's of that; or else -1."""
    if name in known:
        return known.index(name)
    base = base_of(name)
    bases = list(known) if base in known else list(map(base_of, known))
    return bases.index(base) if base in bases else -1


def names_in(column: Column) -> tuple[str, ...]:
    """The label for no event, which is the commonest that joins no other; the names; `OTHER`."""
    labels, codes = column.coded
    texts = list(map(spelled, labels))
    joined = {name for text in texts if len(parts_of(text)) > 1 for name in parts_of(text)}
    ranked = sorted(zip(-np.bincount(codes), texts, strict=True))
    usual = next((text for _, text in ranked if not joined & {*parts_of(text)}), BLANK)
    names = {name for text in texts for name in parts_of(text) or [BLANK]}
    return usual, *sorted(names - {*parts_of(usual), usual}), OTHER


def indicators(column: Column, names: tuple[str, ...]) -> Floats:
    """Of the fitted ``names`` but the first: (rows, names). A new blank is no event."""
    labels, codes = column.coded
    table = np.zeros((len(labels), len(names)))
    new = []
    for row, text in zip(table, map(spelled, labels), strict=True):
        for name in set(parts_of(text) or {BLANK} & set(names)) - set(parts_of(names[0])):
            row[place := place_of(name, names)] = 1
            new += [name] * (place < 0)
    if new:
        warn(
            f"Column {column.name!r} has levels that were not seen in fit, {sorted(set(new))[:5]}. "
            "They get the effect that its other events have in common."
        )
    return table[codes, 1:]
