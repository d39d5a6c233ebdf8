"""The names of holidays and events, as calendars write them."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._tables import BLANK, Column, spelled
from .._typing import Floats
from .._warnings import warn

OTHER = "(any other)"
_FEWEST_ROWS = 30  # in fewer, the commonest label may be an event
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


def names_in(column: Column, shared: tuple[str, ...] | None = None) -> tuple[str, ...]:
    """The label for no event, which is the commonest that joins no other; the names; `OTHER`.

    It takes in the ``shared`` ones of a panel, unless it clearly has another label for no event.
    """
    labels, codes = column.coded
    texts = list(map(spelled, labels))
    joined = {name for text in texts if len(parts_of(text)) > 1 for name in parts_of(text)}
    ranked = sorted(zip(-np.bincount(codes), texts, strict=True))
    usual = next((text for _, text in ranked if not joined & {*parts_of(text)}), BLANK)
    names = {name for text in texts for name in parts_of(text) or [BLANK]}
    own = (usual, *sorted(names - {*parts_of(usual), usual}), OTHER)
    if shared and (usual == shared[0] or len(codes) < _FEWEST_ROWS):
        return joined_names([shared, shared, own])
    return own


def joined_names(each: list[tuple[str, ...]]) -> tuple[str, ...]:
    """From the `names_in` several series. Most of them decide the label for no event."""
    usual = Counter(sorted(names[0] for names in each)).most_common(1)[0][0]
    every = {name for names in each for name in (*(parts_of(names[0]) or [BLANK]), *names[1:])}
    return usual, *sorted(every - {*parts_of(usual), usual, OTHER}), OTHER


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
