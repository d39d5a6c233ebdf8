"""One column of a table, and the numbers or the levels that it holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np

from .._typing import Floats, Indices, Mask
from .._warnings import warn

BLANK = ""  # the level of an empty cell
# Boosting refuses a column of dates, and polars has no index, so `LagFeatures` hands on its dates
# as numbers under this name. A ColumnTransformer may put a prefix before it.
TIME_COLUMN = "skts_time"
_NUMERAL = re.compile(r"\W*\d[\d\W]*([eE][-+]?\d+)?")
_NUMBER = re.compile(r"\s*[-+]?\d*\.?\d+([eE][-+]?\d+)?\s*")
_MOST_NUMERAL_LEVELS = 12  # such as months written as text
_REMEDIES = {
    r"\d{4}-\d\d-\d\d.*": "If it is a date, convert the column, as with pd.to_datetime.",
    r"[-+]?\d{1,3}(,\d{3})+\.\d+": 'Read the file with thousands=",".',
    r"[-+]?\d{1,3}(,\d{3})+": 'Read the file with thousands=",", or else with decimal=",".',
    r"[-+]?\d{1,3}(\.\d{3})+(,\d+|\.\d{3})": 'Read the file with thousands=".", decimal=",".',
    r"[-+]?\d*,\d+": 'Read the file with decimal=",".',
    r"[-+]?\d{1,3}([\s'’]\d{3})+([.,]\d+)?": "Give read_csv that separator as thousands=.",
    r".*[;\t|].*": "Read the file with its separator, as sep=.",
    r"[-(−]?[$€£¥]? ?[-−]?[\d.,]+ ?[-)%$€£¥]?": "Remove the symbols, and convert the column.",
    r"(?i)\W*|#?n[./]?a\.?|null|none|missing|#\w+[!?]": "If it means missing, use na_values=.",
}


@dataclass(frozen=True, eq=False)
class Column:
    name: Any  # None in an array
    kind: Literal["numbers", "dates", "levels"]
    values: Any  # numbers; `Times`; or the labels themselves, with None where one is missing
    missing: Mask
    dtype: str = "float64"  # as its library names it
    freq: Any = None  # of a pandas index

    def take(self, rows: Any) -> "Column":
        values = self.values.take(rows) if self.kind == "dates" else self.values[rows]
        return replace(self, values=values, missing=self.missing[rows], freq=None)

    @property
    def is_time(self) -> bool:
        """Whether it places a regressor's rows in time."""
        return self.kind == "dates" or str(self.name).endswith(TIME_COLUMN)

    @property
    def is_category(self) -> bool:
        return self.dtype in ("category", "Categorical", "Enum")

    @cached_property
    def coded(self) -> tuple[list[Any], Indices]:
        """The distinct labels, in order of first appearance, and each row's place among them."""
        cells = (self.values.keys if self.kind == "dates" else self.values).tolist()
        if self.kind == "dates" and self.dtype == "object":  # saved models hold these as text
            cells = np.array(cells, "M8[us]").astype("M8[D]").astype(str).tolist()
        for row in np.flatnonzero(self.missing).tolist():
            cells[row] = BLANK
        places = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
        for label in places:
            if isinstance(label, str) and label.strip() != label and label.strip() in places:
                warn(
                    f"Column {self.name!r} has both {label.strip()!r} and {label!r}, which are "
                    "kept apart. If they are one label, strip the spaces."
                )
                break
        return list(map(_plain, places)), np.fromiter(
            map(places.__getitem__, cells), np.intp, len(cells)
        )

    @property
    def sorted_labels(self) -> tuple[Any, ...]:
        return tuple(sorted(self.coded[0], key=lambda label: (isinstance(label, str), label)))

    @property
    def holds_levels(self) -> bool:
        """Text does, unless it is mostly numbers, which were misread, or it hardly repeats."""
        if self.kind != "levels" or self.is_category:
            return self.is_category
        count = len(self.coded[0])
        is_text = any(isinstance(label, str) for label in self.coded[0])
        repeats = count <= max(len(self.missing) / 2, 1)
        return (
            is_text
            and repeats
            and (1 < count <= _MOST_NUMERAL_LEVELS or not self._is_mostly_numbers)
        )

    @property
    def _is_mostly_numbers(self) -> bool:
        cells = self.values[~self.missing][:1000]
        return 2 * sum(bool(_NUMERAL.fullmatch(str(cell))) for cell in cells) >= len(cells)

    def codes(self, levels: tuple[Any, ...]) -> Floats:
        """Each row's place among ``levels``, found by its label in whatever dtype.

        A new label gets -1, with a warning. A blank gets NaN, unless it is one of the levels.
        """
        labels, codes = self.coded
        places = {spelled(level): k for k, level in enumerate(levels)}
        places |= {level: k for k, level in enumerate(levels)}
        places.setdefault(BLANK, np.nan)  # type: ignore[arg-type]
        found = np.array([places.get(x, places.get(spelled(x), -1)) for x in labels], float)
        if new := [label for label, place in zip(labels, found, strict=True) if place < 0]:
            where = "A column" if self.name is None else f"Column {self.name!r}"
            warn(
                f"{where} has levels that were not seen in fit, {new[:5]}. Their rows get the "
                "estimate pooled over all levels."
            )
        return found[codes]

    def numbers(self, where: str, whose: Callable[[int], str] = lambda row: "") -> Floats:
        """A fresh array, with NaN where a value is missing; or an error that shows the cell."""
        if self.kind == "numbers":
            return self.values.astype(np.float64)
        if self.kind == "dates":
            raise ValueError(
                f"{where} holds dates, such as {self.values.text(0)}, not numbers. "
                "Drop it or convert it."
            )
        cells = self.values
        odd = [k for k, cell in enumerate(cells) if not is_number(cell)]
        if not odd:
            return cells.astype(np.float64)
        # Where one odd cell made a whole column text, that is the cell to show.
        place = next((k for k in odd if not _NUMBER.fullmatch(str(cells[k]))), odd[0])
        cell = cells[place]
        if not isinstance(cell, str):
            shown = f"{type(cell).__name__} {cell}"
            remedy = (
                "Drop the column, or convert it"
                + " with pd.to_datetime" * isinstance(cell, date)
                + "."
            )
        elif _NUMBER.fullmatch(cell):
            shown = repr(str(cell))
            remedy = "It is text: convert the column, as with pd.to_numeric."
        elif self._is_mostly_numbers:
            matches = (r for pattern, r in _REMEDIES.items() if re.fullmatch(pattern, cell.strip()))
            shown = repr(str(cell))
            remedy = next(matches, "Drop that row or the column; skiprows= passes over a title.")
        else:
            cause = "where numbers are needed" if self.holds_levels else "that hardly repeats"
            raise ValueError(
                f"{where} holds text {cause}, such as {str(cell)!r}. Drop the column, "
                "or convert it."
            )
        raise ValueError(
            f"{where} holds {shown} at position {place}{whose(place)}, not a number. {remedy}"
        )


def is_number(cell: Any) -> bool:
    """None is a missing one."""
    return isinstance(cell, Real | Decimal | np.bool_ | None) and not isinstance(
        cell, np.timedelta64
    )


def _plain(label: Any) -> Any:
    """So that a saved model holds no object of NumPy's or pandas'."""
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float) else str(label)


def spelled(label: Any) -> str:
    """The same for 1, 1.0 and "1", and whatever spaces surround it."""
    return f"{label:.15g}" if isinstance(label, float) else str(label).strip()
