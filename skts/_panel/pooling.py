"""Which series of a panel are short, and which long ones they may borrow from."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._forecasting.adjustments.scale import Scale
from .._forecasting.adjustments.season_search import candidates, given_lengths
from .._forecasting.arguments import Arguments
from .._forecasting.borrowed import Borrowed
from .._forecasting.bounds import is_signed
from .._forecasting.past import Past
from .._forecasting.screening.screen import FEWEST_VALUES
from .._series.calendar import Calendar
from .._series.seasons import calendar_lengths
from .._series.sharing import pattern_of
from .._typing import Floats
from .._validation import is_auto
from .donors import Donor, borrow, fit_donors
from .effects import Evidence, lend_effects
from .history import History

MOST_DONORS = 200  # more would add time, and little else
_MOST_VOTERS = 20  # that choose the seasons
_SIGNED = 0.2  # of the series


class Source(NamedTuple):
    """A series whose past is unpacked only if it is needed; as None if it cannot be read."""

    calendar: Calendar
    load: Callable[[], Any]

    @classmethod
    def of(cls, past: Past) -> "Source":
        return cls(past.reader.calendar, lambda: past)

    @property
    def kind(self) -> Any:
        """Equal for series that have the same steps."""
        return pattern_of(self.calendar.grid) if self.calendar.is_dated else None


def stream_of(key: Any) -> int:
    """A series' own number. It keeps its paths apart from the others', and breaks ties."""
    return zlib.crc32(repr(key).encode()) + 1


@dataclass
class Pool:
    """The series of a panel. The long ones are studied when a short one first asks for them."""

    arguments: Arguments
    sources: dict[Any, Source]
    n_trailing: dict[Any, int]
    _known: dict[Any, Any] = field(default_factory=dict)

    def lend(self, key: Any) -> Borrowed | None:
        """None if the series needs nothing, or the panel has nothing for it."""
        kind = self.sources[key].kind
        short = self._history(key)
        if not short.n_values:
            return None
        borrowed = self._seasons_and_noise(short, kind)
        if not (borrowed or short.n_values >= FEWEST_VALUES):
            return None
        own = self._evidence(key)
        if own.lacking and (effects := lend_effects(own, self._once(self._all_evidence, kind))):
            return (borrowed or Borrowed(None, [], None))._replace(effects=effects)
        return borrowed

    def _seasons_and_noise(self, short: History, kind: Any) -> Borrowed | None:
        lengths = self._once(self._lengths, kind)
        is_long = short.n_values >= FEWEST_VALUES and all(map(short.has_two_cycles, lengths))
        if is_long:
            return None
        scale = _scale_for(short.values, self.arguments.power, self._once(self._is_signed, kind))
        donors = self._once(self._donors, kind, scale.power)
        return borrow(short, scale, donors, lengths) if donors else None

    def _once(self, method: Callable[..., Any], *args: Any) -> Any:
        if (method.__name__, args) not in self._known:
            self._known[method.__name__, args] = method(*args)
        return self._known[method.__name__, args]

    @cached_property
    def _chosen(self) -> dict[Any, list[Any]]:
        """By kind, the keys of the longest series, longest first, and a spread of the others."""
        counts = {key: source.calendar.count for key, source in self.sources.items()}
        by_kind = defaultdict(list)
        for key in sorted(counts, key=lambda key: (-counts[key], stream_of(key))):
            by_kind[self.sources[key].kind].append(key)
        for kind, keys in by_kind.items():
            n_long = sum(2 * counts[key] >= counts[keys[0]] for key in keys)
            keys = keys[: max(n_long, MOST_DONORS)]
            by_kind[kind] = keys[:: -(-len(keys) // MOST_DONORS)]
        return by_kind

    def _history(self, key: Any) -> Any:
        past = self.sources[key].load()
        return past and History.of(past, self.n_trailing.get(key, 0))

    def _histories(self, kind: Any) -> Iterator[History]:
        return filter(None, (self._once(self._history, key) for key in self._chosen[kind]))

    def _evidence(self, key: Any) -> Any:
        if (past := self.sources[key].load()) is None:
            return None
        span = past.screened.take(slice(past.verdict.first, None))
        return Evidence(span, self.arguments.settings(past.reader, 0))

    def _all_evidence(self, kind: Any) -> list[Evidence]:
        return list(filter(None, (self._once(self._evidence, key) for key in self._chosen[kind])))

    def _is_signed(self, kind: Any) -> bool:
        """Whether so many series go negative that a short one may, whatever its first values."""
        return bool(np.mean([is_signed(h.values) for h in self._histories(kind)]) >= _SIGNED)

    def _lengths(self, kind: Any) -> list[Any]:
        """The seasons that the longest series of a kind could have; the shortest first."""
        voters = list(islice(self._histories(kind), _MOST_VOTERS))
        return _season_lengths(voters, self.arguments.season)

    def _donors(self, kind: Any, power: float) -> list[Donor]:
        lengths = self._once(self._lengths, kind)
        histories = [
            history._replace(values=evidence.ordinary)
            for history, evidence in zip(
                self._histories(kind), self._all_evidence(kind), strict=True
            )
            if history.n_values >= 2 * FEWEST_VALUES
        ]
        return fit_donors(histories, lengths, power)


def _season_lengths(histories: list[History], season: Any) -> list[Any]:
    if season is None or not histories:
        return []
    longest = max(histories, key=lambda history: history.n_values)
    if not is_auto(season):
        lengths = given_lengths(season)
    elif longest.calendar.grid is not None and longest.calendar.is_dated:
        lengths = calendar_lengths(longest.calendar.grid)
    else:  # with no dates, those that the values of many series suggest
        voters = [h for h in histories if 2 * h.n_values >= longest.n_values]
        found = [length for h in voters for length in candidates(h.values, h.calendar, h.steps)]
        lengths = sorted(k for k in set(found) if 4 * found.count(k) >= len(voters))
    return [length for length in lengths if longest.has_two_cycles(length)]


def _scale_for(values: Floats, power: Any, may_be_negative: bool) -> Scale:
    """Too few values cannot choose a scale, and most long series choose the square root."""
    seen = values[~np.isnan(values)]
    is_positive = seen.min() >= 0 and np.mean(seen == 0) <= 0.2 and not may_be_negative
    return Scale.fit(values, (0.5 if is_positive else 1.0) if is_auto(power) else power, 1)
