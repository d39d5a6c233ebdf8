"""Which series of a panel are short, and which long ones they may borrow from."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._forecasting.adjustments.scale import Scale
from .._forecasting.adjustments.season_search import (
    calendar_lengths,
    candidates,
    given_lengths,
    steps_in,
)
from .._forecasting.borrowed import Borrowed
from .._forecasting.forecaster import FEWEST_VALUES, Forecaster
from .._typing import Floats
from .._validation import is_auto
from .donors import Donor, borrow, fit_donors
from .history import History

MOST_DONORS = 200  # more would add time, and little else


@dataclass
class Pool:
    """The long series of a panel, which are fitted when a short one first asks for them."""

    forecaster: Forecaster
    histories: list[History]
    _lengths: dict[Any, list[Any]] = field(default_factory=dict)
    _fitted: dict[Any, list[Donor]] = field(default_factory=dict)

    def lend(
        self, short: History, sees_later_values: bool = True, window: int | None = None
    ) -> Borrowed | None:
        """None if the series needs nothing, or the panel has nothing for it.

        A backtest hides the donors' values after the series' last, and before its ``window``.
        """
        lengths = self.lengths(short.kind)
        if not short.n_values or (
            short.n_values >= FEWEST_VALUES and all(map(short.has_two_cycles, lengths))
        ):
            return None
        scale = _scale_for(short.values, self.forecaster.power)
        times = short.calendar.last.times
        until = None if sees_later_values else (short.end, times and times.keys[0])
        key = short.kind, scale.power, until
        if key not in self._fitted:
            alike = [history for history in self.histories if history.kind == short.kind]
            alike = (
                alike if sees_later_values else [history.up_to(short, window) for history in alike]
            )
            self._fitted[key] = fit_donors(alike, lengths, scale.power)
        donors = self._fitted[key]
        return borrow(short, scale, donors, lengths) if donors else None

    def lengths(self, kind: Any) -> list[Any]:
        """The seasons that the longest series of a kind could have; the shortest first."""
        if kind not in self._lengths:
            alike = [history for history in self.histories if history.kind == kind]
            self._lengths[kind] = _season_lengths(alike, self.forecaster.season)
        return self._lengths[kind]

    @cached_property
    def enough_values(self) -> int:
        """A series with so many values needs nothing."""
        cycles = [
            steps_in(length, history.calendar, history.steps)
            for history in {history.kind: history for history in self.histories[::-1]}.values()
            for length in self.lengths(history.kind)
        ]
        return max(2 * max(cycles, default=0) + 7, FEWEST_VALUES)  # and a week for closed days


def choose_donors(counts: dict[Any, int], kinds: dict[Any, Any]) -> list[Any]:
    """The keys of the longest series of each kind, longest first, and a spread of the others."""
    by_kind = defaultdict(list)
    for key in sorted(counts, key=lambda key: -counts[key]):
        by_kind[kinds[key]].append(key)
    chosen = []
    for keys in by_kind.values():
        n_long = sum(2 * counts[key] >= counts[keys[0]] for key in keys)
        keys = keys[: max(n_long, MOST_DONORS)]
        chosen += keys[:: -(-len(keys) // MOST_DONORS)]
    return chosen


def _season_lengths(histories: list[History], season: Any) -> list[Any]:
    if season is None or not histories:
        return []
    longest = max(histories, key=lambda history: history.n_values)
    if not is_auto(season):
        lengths = given_lengths(season)
    elif longest.calendar.grid is not None and longest.calendar.is_dated:
        lengths = calendar_lengths(longest.calendar)
    else:  # with no dates, those that the values of many series suggest
        voters = [h for h in histories if 2 * h.n_values >= longest.n_values][:20]
        found = [length for history in voters for length in candidates(*history[:3])]
        lengths = sorted(k for k in set(found) if 4 * found.count(k) >= len(voters))
    return [length for length in lengths if longest.has_two_cycles(length)]


def _scale_for(values: Floats, power: Any) -> Scale:
    """Too few values cannot choose a scale, and most long series choose the square root."""
    seen = values[~np.isnan(values)]
    is_positive = seen.min() >= 0 and np.mean(seen == 0) <= 0.2
    return Scale.fit(values, (0.5 if is_positive else 1.0) if is_auto(power) else power, 1)
