"""Later columns, matched to those that were fitted: columns by name, and levels by label."""

from numbers import Integral
from typing import Any

import numpy as np

from .._typing import Floats
from .columns import Column


def matched(
    given: list[Column],
    names: list[Any],
    used: list[int],
    levels: dict[Any, tuple[Any, ...]],
    where: str,
) -> Floats:
    """The ``used`` ones among the fitted ``names``, as numbers and codes: (rows, used)."""
    return as_numbers(
        columns_for(given, names, used, where), [levels.get(names[j], ()) for j in used], where
    )


def columns_for(given: list[Column], names: list[Any], used: list[int], where: str) -> list[Column]:
    """The ``used`` ones among the fitted ``names``.

    Without names to go by, ``given`` must hold the used columns or all of them, in their order.
    """
    wanted = [names[j] for j in used]
    labels = [column.name for column in given]
    are_named = None not in wanted and None not in labels
    # A lone column may have any name.
    is_misnamed = are_named and len(given) > 1 and all(isinstance(name, str) for name in wanted)
    if are_named and set(wanted) <= set(labels):
        places = [labels.index(name) for name in wanted]
    elif (
        len(given) in (len(used), len(names))
        and not is_misnamed
        and not (are_named and set(labels) & set(names))
    ):
        places = used if len(given) == len(names) else np.argsort(np.argsort(used)).tolist()
    else:
        raise ValueError(f"{where} must have the {len(used)} column(s) {wanted}; it has {labels}.")
    return [given[k] for k in places]


def as_numbers(
    columns: list[Column], levels: list[tuple[Any, ...]], where: str, first: int = 0
) -> Floats:
    """Codes for those with levels. In a message, unnamed columns count from ``first``."""
    parts = [
        c.codes(own) if own else c.numbers(f"Column {k if c.name is None else c.name!r} of {where}")
        for k, (c, own) in enumerate(zip(columns, levels, strict=True), first)
    ]
    values = np.column_stack(parts)
    if np.isinf(values).any():
        place, j = np.argwhere(np.isinf(values))[0]
        whose = where if columns[j].name is None else f"Column {columns[j].name!r} of {where}"
        raise ValueError(f"{whose} is infinite at position {place}. Use NaN for a missing value.")
    return values


def position_of(feature: Any, names: list[Any], name: str = "feature") -> int:
    """The position of a column given by position or by name."""
    if isinstance(feature, Integral) and 0 <= int(feature) < len(names):
        return int(feature)
    if feature not in names:
        raise ValueError(f"{name} must be a column's position or one of {names}; got {feature!r}.")
    return names.index(feature)
