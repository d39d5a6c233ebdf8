"""Work on each series of a panel, such that one that fails costs the others nothing."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from .._parallel import map_batches
from .._warnings import collecting, warn

_MOST_NAMED = 5


class Results(NamedTuple):
    values: dict[Any, Any]
    failures: dict[Any, str]  # the causes


class _Outcome(NamedTuple):
    value: Any
    error: str | None
    warnings: list[str]


def each_series(
    function: Callable[[Any], Any],
    items: dict[Any, Any],
    verb: str,
    n_jobs: int | None,
    verbose: int,
) -> Results:
    """``function`` of each item. Failures and the workers' warnings are told once, by name."""
    task = partial(_attempt, function)
    found = map_batches(task, list(items.values()), n_jobs=n_jobs, verbose=verbose, label="series")
    outcomes = dict(zip(items, found, strict=True))
    failures = {
        key: outcome.error for key, outcome in outcomes.items() if outcome.error is not None
    }
    causes = " ".join(
        f"Series {key!r}: {cause}" for key, cause in list(failures.items())[:_MOST_NAMED]
    )
    if items and len(failures) == len(items):
        raise ValueError(f"No series could be {verb}. {causes}")
    if failures:
        warn(
            f"{len(failures)} of {len(items)} series could not be {verb}, and are left out. "
            f"{causes}"
        )
    warned = defaultdict(list)
    for key, outcome in outcomes.items():
        for message in dict.fromkeys(outcome.warnings):
            warned[message].append(key)
    for message, keys in warned.items():
        more = f" and {len(keys) - _MOST_NAMED} more" if len(keys) > _MOST_NAMED else ""
        warn(f"Series {', '.join(map(repr, keys[:_MOST_NAMED]))}{more}: {message}")
    return Results({key: outcomes[key].value for key in items if key not in failures}, failures)


def _attempt(function: Callable[[Any], Any], item: Any) -> _Outcome:
    with collecting() as messages:
        try:
            return _Outcome(function(item), None, messages)
        except Exception as error:
            cause = (
                str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
            )
            return _Outcome(None, cause, [])
