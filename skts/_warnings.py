"""Warnings that can be collected, so that those of a worker reach the user once.

`warnings.catch_warnings` cannot serve: it swaps the filters of the whole process, so that threads
undo each other's.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from pathlib import Path
from traceback import walk_stack
from typing import Any

_COLLECTED: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_PACKAGE = Path(__file__).parent
MOST_NAMED = 5


def warn(message: str) -> None:
    """Warn from the user's own line, unless the warnings are being collected."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    frames = (Path(frame.f_code.co_filename) for frame, _ in walk_stack(currentframe()))
    is_ours = [
        _PACKAGE in path.parents and _PACKAGE / "tests" not in path.parents for path in frames
    ]
    warnings.warn(message, stacklevel=[*is_ours, False].index(False) + 1)


@contextmanager
def collecting() -> Iterator[list[str]]:
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def named(keys: list[Any]) -> str:
    """The first few keys, for a message."""
    more = f" and {len(keys) - MOST_NAMED} more" if len(keys) > MOST_NAMED else ""
    return ", ".join(map(repr, keys[:MOST_NAMED])) + more
