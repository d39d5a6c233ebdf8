"""A forecast and its interval share their paths, so the latest are kept, apart from any pickle."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from .._typing import Floats

_LATEST: "WeakKeyDictionary[Any, Any]" = WeakKeyDictionary()
_MOST_KEPT = 2_000_000  # numbers


def remembered(forecaster: Any, request: Any, simulate: Callable[[], Floats]) -> Floats:
    """The result of ``simulate``, unless the same model has just answered the same request."""
    model = vars(forecaster)["_model"]  # a fit or an update replaces this object
    known_model, known_request, paths = _LATEST.get(forecaster, (None, None, None))
    if known_model is not model or known_request != request:
        paths = simulate()
        paths.flags.writeable = False
        _LATEST.clear()
        if paths.size <= _MOST_KEPT:
            _LATEST[forecaster] = model, request, paths
    return paths
