"""Regular closures: the weekdays and hours that a series always skips."""

import numpy as np
from scipy.special import bdtrc

from .._typing import Indices, Mask

# A time of the week is closed if at most this share of its occurrences has a value, and if
# values missing at random would do that with under this chance at any of the times.
_MOST_OPEN, _CHANCE = 0.25, 0.02
_WEEKEND = np.arange(7) >= 5


def open_slots(slots: Indices, per_day: int) -> Mask | None:
    """Which slots of a week, from Monday, are open; None if all are."""
    days, slot_of_day = np.divmod(slots, per_day)
    days_seen = days[np.append(True, days[1:] > days[:-1])]
    of_weekday = np.bincount(days_seen % 7, minlength=7)
    span = days[-1] - days[0] + 1
    occurrences = span // 7 + ((np.arange(7) - days[0]) % 7 < span % 7)
    is_closed = _are_closed(of_weekday, occurrences)
    is_weekdays = not of_weekday[_WEEKEND].any() and occurrences[_WEEKEND].all()
    if is_weekdays and len(days_seen) > 0.8 * occurrences[~_WEEKEND].sum():
        is_closed |= _WEEKEND  # one weekend is evidence enough

    # Hours are judged on the days that have values; the first and the last may be partial.
    seen = np.bincount(days % 7 * per_day + slot_of_day, minlength=7 * per_day).reshape(7, per_day)
    chances = np.repeat(of_weekday[:, None], per_day, axis=1)
    chances[days[0] % 7, : slot_of_day[0]] -= 1
    chances[days[-1] % 7, slot_of_day[-1] + 1 :] -= 1
    daily = _are_closed(seen.sum(axis=0), chances.sum(axis=0)) & ~(2 * seen > chances + 1)
    by_weekday = _are_closed(seen * ~daily, chances * ~daily)
    is_open = ~(is_closed[:, None] | daily | by_weekday).ravel()
    return None if is_open.all() or not is_open.any() else is_open


def _are_closed(seen: Indices, chances: Indices) -> Mask:
    best = (seen / np.maximum(chances, 1)).max()
    is_rare = (seen <= _MOST_OPEN * best * chances) & (chances - seen >= 2)
    missing = np.clip(1 - seen[~is_rare].sum() / max(chances[~is_rare].sum(), 1), 0, 1)
    by_chance = bdtrc(chances[is_rare] - seen[is_rare] - 1, chances[is_rare], missing)
    is_rare[is_rare] = by_chance * seen.size < _CHANCE
    return is_rare
