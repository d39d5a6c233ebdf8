"""Work on each series of a panel, such that one that fails costs the others nothing."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from .._parallel import map_batches
from .._warnings import MOST_NAMED, collecting, named, warn


class _Outcome(NamedTuple):
    value: Any
    error: str | None
    warnings: list[str]


@dataclass
class EachSeries:
    """One job over the series. Failures and the workers' warnings are told once, by name."""

    verb: str  # such as "fitted"
    n_jobs: int | None
    verbose: int
    failures: dict[Any, str] = field(default_factory=dict)  # the causes

    def run(self, function: Callable[[Any], Any], items: dict[Any, Any]) -> dict[Any, Any]:
        return dict(self.stream(function, items))

    def stream(
        self, function: Callable[[Any], Any], items: dict[Any, Any], largest_batch: int = 64
    ) -> Iterator[tuple[Any, Any]]:
        """Each key with ``function`` of its item, in order. Only a few batches are held at once."""
        outcomes = map_batches(
            partial(_attempt, function),
            list(items.values()),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            label="series",
            largest_batch=largest_batch,
        )
        warned = defaultdict(list)
        for key, outcome in zip(items, outcomes, strict=True):
            for message in dict.fromkeys(outcome.warnings):
                warned[message].append(key)
            if outcome.error is None:
                yield key, outcome.value
            else:
                self.failures[key] = outcome.error
        self._report_failures(len(items))
        for message, keys in warned.items():
            warn(f"Series {named(keys)}: {message}")

    def _report_failures(self, count: int) -> None:
        first = list(self.failures.items())[:MOST_NAMED]
        causes = " ".join(f"Series {key!r}: {cause}" for key, cause in first)
        if count and len(self.failures) == count:
            raise ValueError(f"No series could be {self.verb}. {causes}")
        if self.failures:
            warn(
                f"{len(self.failures)} of {count} series could not be {self.verb}, and are left "
                f"out. {causes}"
            )


def _attempt(function: Callable[[Any], Any], item: Any) -> _Outcome:
    with collecting() as messages:
        try:
            return _Outcome(function(item), None, messages)
        except Exception as error:
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            return _Outcome(None, f"{kind}{error}", [])
