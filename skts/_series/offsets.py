"""A pandas index's own frequency, which may know of holidays that the dates have yet to show."""

from typing import Any


def describe_offset(offset: Any) -> dict[str, Any] | None:
    """A pandas offset in plain values. Its alias would lose holidays, and aliases change."""
    import pandas as pd

    name = type(offset).__name__
    if getattr(pd.offsets, name, None) is not type(offset):
        return None
    options = {key: value for key, value in offset.kwds.items() if key != "calendar"}
    if options.pop("offset", None):  # a shift within the day
        return None
    if (calendar := offset.kwds.get("calendar")) is not None:  # NumPy's, which overrules the rest
        options.update(
            weekmask="".join("01"[int(day)] for day in calendar.weekmask),
            holidays=tuple(calendar.holidays),
        )
    for key, value in options.items():
        if isinstance(value, tuple):  # holidays, or business hours
            options[key] = [v.strftime("%H:%M") if hasattr(v, "hour") else str(v) for v in value]
    return {"name": name, "n": offset.n, "normalize": offset.normalize, **options}


def offset_from(description: dict[str, Any]) -> Any:
    import pandas as pd

    options = dict(description)
    return getattr(pd.offsets, options.pop("name"))(**options)
