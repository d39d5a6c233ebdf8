"""What a fitted estimator holds: arrays, numbers and public estimators, and nothing else.

Inside the package, fitted state is made of small immutable *records*. An estimator keeps
each as a dict under a name that never changes, so a pickle mentions no private class, and
holds none of a record's caches.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, Generic, TypeVar, overload

Class = TypeVar("Class", bound=type)
Value = TypeVar("Value")

_CLASSES: dict[str, Callable[..., Any]] = {"pairs": lambda pairs: dict(pairs)}
_LAYOUTS: dict[type, tuple[str, tuple[str, ...]]] = {}


def record(name: str) -> Callable[[Class], Class]:
    """Let a dataclass or a named tuple be stored. Its ``name`` and fields join the format."""

    def register(cls: Class) -> Class:
        names = tuple(f.name for f in fields(cls)) if is_dataclass(cls) else cls._fields  # type: ignore[attr-defined]
        _CLASSES[name] = cls
        _LAYOUTS[cls] = (name, names)
        return cls

    return register


def to_plain(value: Any) -> Any:
    kind = type(value)
    if kind in _LAYOUTS:
        name, names = _LAYOUTS[kind]
        return {"record": name, **{field: to_plain(getattr(value, field)) for field in names}}
    if kind is dict and "record" in value:  # a user's column, say, and no record
        return {"record": "pairs", "pairs": to_plain(list(value.items()))}
    if kind is dict:
        return {key: to_plain(part) for key, part in value.items()}
    return kind(map(to_plain, value)) if kind in (list, tuple) else value


def from_plain(value: Any) -> Any:
    kind = type(value)
    if kind is dict:
        parts = {key: from_plain(part) for key, part in value.items()}
        return _CLASSES[parts.pop("record")](**parts) if "record" in parts else parts
    return kind(map(from_plain, value)) if kind in (list, tuple) else value


class Stored(Generic[Value]):
    """An estimator's attribute that is kept as plain values, and read as fresh records."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> "Stored[Value]": ...

    @overload
    def __get__(self, instance: object, owner: type) -> Value: ...

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        if self.name not in vars(instance):
            raise AttributeError(self.name)
        return from_plain(vars(instance)[self.name])

    def __set__(self, instance: object, value: Value) -> None:
        vars(instance)[self.name] = to_plain(value)
