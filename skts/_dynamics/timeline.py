"""Where a fitted series ends, kept as plain values: to date forecasts and to place new data."""

from typing import Any

import numpy as np

from .._typing import Floats, Indices
from .._validation import check_size
from .calendar import as_dates, trading_ticks
from .series import Series


def on_grid(values: Floats, ticks: Indices) -> Floats:
    """One row per step from 0, with NaN for the steps that were skipped."""
    check_size(
        (ticks[-1] + 1.0) * values.shape[1],
        "The gaps in the dates",
        "Keep the latest stretch only.",
    )
    grid = np.full((ticks[-1] + 1, values.shape[1]), np.nan)
    grid[ticks] = values
    return grid


def ending(data: Series, before: dict[str, Any] | None = None) -> dict[str, Any]:
    """The end of ``data``, which may continue a series that ended at ``before``."""
    count = len(data.values) + (before["count"] if before else 0)
    end = {**(before or {"kind": data.library and "position", "step": 1}), "count": count}
    if before is None and data.library != "pandas":
        end["kind"] = None
    if end["kind"] is None:
        return end
    dates = None if data.index is None else as_dates(data.index)
    if dates is not None and (before is None or "date" in end["kind"] or end["kind"] == "period"):
        frequency = before["step"] if before else data.frequency
        kind = "period" if hasattr(dates, "to_timestamp") else "date" if frequency else "loose date"
        zone = getattr(dates, "tz", None)
        end.update(kind=kind, step=frequency, last=str(dates[-1]), zone=zone and str(zone))
    elif before is not None and end["kind"] in ("date", "period", "integer"):
        is_labelled = (
            end["kind"] == "integer" and data.index is not None and data.index.dtype.kind in "iu"
        )
        last = (
            data.index[-1]
            if is_labelled and data.index[0] > end["last"]
            else future(before, len(data.values))[-1]
        )
        end["last"] = int(last) if end["kind"] == "integer" else str(last)
    elif (
        before is None
        and data.index.dtype.kind in "iu"
        and len(set(steps := np.diff(data.index))) == 1
        and steps[0] > 0
    ):
        end.update(kind="integer", step=int(steps[0]), last=int(data.index[-1]))
    return end


def _last(end: dict[str, Any]) -> Any:
    import pandas as pd

    if end["kind"] == "period":
        return pd.Period(end["last"], end["step"])
    return (
        pd.Timestamp(end["last"]).tz_convert(end["zone"])
        if end["zone"]
        else pd.Timestamp(end["last"])
    )


def future(end: dict[str, Any], steps: int) -> Any:
    """The pandas labels of the next steps: dates, or positions if no frequency is known."""
    import pandas as pd

    if end["kind"] in ("date", "period"):
        make = pd.date_range if end["kind"] == "date" else pd.period_range
        return make(_last(end), periods=steps + 1, freq=end["step"])[1:]
    start, step = (
        (end["last"] + end["step"], end["step"]) if end["kind"] == "integer" else (end["count"], 1)
    )
    return pd.RangeIndex(start, start + steps * step, step)


def around(end: dict[str, Any], before: int, after: int) -> Any:
    """Times for a plot of the last ``before`` steps and the next ``after``."""
    if end["kind"] not in ("date", "period"):
        last, step = (
            (end["last"], end["step"]) if end["kind"] == "integer" else (end["count"] - 1, 1)
        )
        return last + step * np.arange(1 - before, after + 1)
    import pandas as pd

    make = pd.date_range if end["kind"] == "date" else pd.period_range
    times = make(end=_last(end), periods=before, freq=end["step"]).append(future(end, after))
    return (times.to_timestamp() if end["kind"] == "period" else times).to_numpy()


def ticks_after(end: dict[str, Any], new: Series) -> Indices:
    """Step numbers of new data, where 0 is the step right after the end."""
    dates = None if new.index is None else as_dates(new.index)
    if dates is None or end["kind"] not in ("date", "period", "loose date"):
        return new.ticks
    import pandas as pd

    last = _last(end)
    if isinstance(dates, pd.PeriodIndex) != (end["kind"] == "period") or dates[0] <= last:
        raise ValueError(
            f"new starts at {dates[0]}, but must follow the fitted series, which ends at {last}. "
            "Pass only the later values, with the same kind of index."
        )
    if end["step"] == "B":
        return trading_ticks(np.append(0, (dates.normalize() - last.normalize()).days))[1:] - 1
    if end["kind"] == "loose date":
        return np.arange(len(dates))
    make = pd.date_range if end["kind"] == "date" else pd.period_range
    places = make(last, dates[-1], freq=end["step"]).get_indexer(dates) - 1
    return places if (places >= 0).all() else np.arange(len(dates))


def labelled(values: Floats, index: Any, name: Any) -> Any:
    """A pandas series, or a table of lower and upper bounds."""
    import pandas as pd

    if values.ndim == 1:
        return pd.Series(values, index=index, name=name)
    return pd.DataFrame(values, index=index, columns=["lower", "upper"])
