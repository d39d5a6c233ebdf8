"""The days before and after an event that have an effect of their own."""

import numpy as np

from ..._series.event_names import is_near, near
from ..._series.holidays import Dates
from ..._typing import Mask
from ..chain import Span

Near = tuple[tuple[str, int], ...]  # names, and so many days after them

# The studies behind these constants are `holiday_births` and `holiday_stores`.
FARTHEST = 3
_CLEAR = 4.4  # 3.5 standard errors of a median


def with_near(dates: Dates, found: Near) -> Dates:
    """The near days of these dates. Each belongs to its nearest event, and is none itself."""
    offsets: dict[str, list[int]] = {}
    for name, k in found:
        offsets.setdefault(name, []).append(k)
    options = {(abs(k), name, k, day) for day, name in dates for k in offsets.get(name, ())}
    nearest = {day + k: near(name, k) for _, name, k, day in sorted(options, reverse=True)}
    taken = {day for day, _ in dates}
    return tuple(sorted((day, name) for day, name in nearest.items() if day not in taken))


def clear_near_days(span: Span, dates: Dates, is_event: Mask) -> Near:
    """Those that clearly differ from the same weekday in the two weeks on either side."""
    days = span.days - span.days[0] + 14
    is_used = ~is_event & ~np.isnan(span.values)
    sums, counts = (
        np.bincount(days[is_used], w, days[-1] + 15) for w in (span.values[is_used], None)
    )
    means = np.ma.masked_where(counts == 0, sums / np.maximum(counts, 1))
    weeks = np.ma.array([np.roll(means, k) for k in (-14, -7, 7, 14)])
    deviations = means - np.ma.median(weeks, axis=0)
    by_day = dict(enumerate(deviations.tolist(), span.days[0] - 14))
    offsets = [k for k in range(-FARTHEST, FARTHEST + 1) if k]
    options = {near(name, k): (name, k) for _, name in dates if not is_near(name) for k in offsets}
    found: dict[str, list[float]] = {}
    for day, name in with_near(dates, tuple(options.values())):
        if (deviation := by_day.get(day)) is not None:
            found.setdefault(name, []).append(deviation)
    limit = _CLEAR * np.ma.median(np.abs(deviations)) / 0.6745 if found else 0.0
    scores = {name: abs(np.median(x)) * len(x) ** 0.5 for name, x in found.items() if len(x) > 1}
    return tuple(options[name] for name in sorted(scores) if scores[name] > limit)
