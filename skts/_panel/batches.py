"""Work on each series of a panel, such that one that fails costs the others nothing."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from .._parallel import map_batches
from .._warnings import MOST_NAMED, collecting, named, warn

# What differs between two series' messages of one kind: numbers, dates and lists.
_PARTICULARS = re.compile(r"\[.*?\]|[-+]?\d[\w.,:+-]*")


class _Outcome(NamedTuple):
    value: Any
    error: str | None
    warnings: list[str]


@dataclass
class EachSeries:
    """Passes over the series. Failures and the workers' warnings are told once, by name."""

    verb: str  # such as "fitted"
    n_jobs: int | None = None
    verbose: int = 0
    failures: dict[Any, str] = field(default_factory=dict)  # the causes
    warnings: list[tuple[Any, str]] = field(default_factory=list)  # each after its series

    def run(self, function: Callable[[Any], Any], items: dict[Any, Any]) -> dict[Any, Any]:
        """One pass, and its report."""
        found = dict(self.stream(function, items))
        self.report(list(items))
        return found

    def stream(
        self, function: Callable[[Any], Any], items: dict[Any, Any], largest_batch: int = 64
    ) -> Iterator[tuple[Any, Any]]:
        """Each key with ``function`` of its item, in order. Only a few batches are held at once."""
        if not items:
            return
        outcomes = map_batches(
            partial(_attempt, function),
            list(items.values()),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            label="series",
            largest_batch=largest_batch,
        )
        for key, outcome in zip(items, outcomes, strict=True):
            self.warnings += [(key, message) for message in outcome.warnings]
            if outcome.error is None:
                yield key, outcome.value
            else:
                self.failures[key] = outcome.error

    def report(self, keys: list[Any], needs_one: bool = True) -> None:
        """Of all the passes so far, which were over these series."""
        count = len(keys)
        failures = [(key, self.failures[key]) for key in keys if key in self.failures]
        causes = " ".join(_by_kind(failures)[:MOST_NAMED])
        if needs_one and len(failures) == count > 0:
            raise ValueError(f"No series could be {self.verb}. {causes}")
        if failures:
            warn(
                f"{len(failures)} of {count} series could not be {self.verb}, and are left "
                f"out. {causes}"
            )
        for message in _by_kind([pair for pair in self.warnings if pair[0] not in self.failures]):
            warn(message)


def _by_kind(messages: list[tuple[Any, str]]) -> list[str]:
    """One message for each kind, with the series that gave it."""
    kinds: dict[str, dict[Any, str]] = defaultdict(dict)
    for key, message in messages:
        kinds[_PARTICULARS.sub("", message)].setdefault(key, message)
    found = []
    for by_key in kinds.values():
        first, message = next(iter(by_key.items()))
        count = f", {len(by_key):,} in all" if len(by_key) > MOST_NAMED else ""
        example = f", such as {first!r}" if len(set(by_key.values())) > 1 else ""
        found.append(f"Series {named(list(by_key))}{count}{example}: {message}")
    return found


def _attempt(function: Callable[[Any], Any], item: Any) -> _Outcome:
    with collecting() as messages:
        try:
            return _Outcome(function(item), None, messages)
        except Exception as error:
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            return _Outcome(None, f"{kind}{error}", [])
