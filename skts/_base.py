"""What every estimator shares: all-or-nothing fits, versioned pickles, and how it composes."""

from collections.abc import Callable
from functools import wraps
from itertools import product
from typing import Any, Literal, SupportsIndex, TypeVar, cast

from sklearn.base import BaseEstimator, clone

from ._typing import Floats

Method = TypeVar("Method", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)
State = dict[str, Any]
Role = Literal["mean", "variance", "forecast"]

# Raise this when fitted attributes change after a release, and extend `_migration`.
FORMAT_VERSION = 4
# For a format and a class, what turns its state into that of the next format.
UPGRADES: dict[tuple[int, type], Callable[[Any, State], None]] = {}
_PUBLIC: dict[str, Any] = {}


class Estimator(BaseEstimator):
    """Base of the public estimators. Only `_composition` calls the ``__skts_`` methods."""

    # If true, the class also has `__skts_smoother__`, `__skts_coordinates__`,
    # `__skts_residuals__` and `__skts_describe__`; see `LocalLinearRegressor`.
    __skts_is_smoother__ = False

    def __skts_role__(self) -> Role:
        """What ``predict`` gives."""
        return "mean"

    def __skts_fixed__(self, undersmoothing: float) -> Any:
        """An unfitted copy that keeps what this fit chose, with its bandwidth times a factor."""
        scale = self.get_params(deep=False)["bandwidth_scale"]
        return clone(self).set_params(bandwidth_scale=undersmoothing * scale)

    def __skts_wrapped__(self) -> tuple[Any, Callable[[Floats], Floats] | None] | None:
        """The estimator that ``predict`` passes on to, and the function of y that it is given."""
        return None

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = type(self).__name__
        if _PUBLIC.get(name) is not type(self):  # a user's subclass
            return super().__reduce_ex__(protocol)
        return restore, (name,), self.__getstate__()

    def __getstate__(self) -> State:
        return {**super().__getstate__(), "_skts_format": FORMAT_VERSION}

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        version = state.pop("_skts_format")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This model was saved in format {version}, but this release of skts "
                f"reads formats up to {FORMAT_VERSION}. Upgrade skts."
            )
        super().__setstate__(state)
        for key in product(range(version, FORMAT_VERSION), type(self).__mro__):
            if key in UPGRADES:
                UPGRADES[key](self, self.__dict__)


def public(cls: Class) -> Class:
    """Pickle a class by its name alone, so that saved models outlive a move of files."""
    _PUBLIC[cls.__name__] = cls
    return cls


def restore(name: str) -> Any:
    """A blank estimator of the named class. Pickles call this; programs need not."""
    if name not in _PUBLIC:
        raise ValueError(f"This model is a {name}, which this release lacks. Upgrade skts.")
    return object.__new__(_PUBLIC[name])


restore.__module__ = "skts"


def atomic(fit: Method) -> Method:
    """Start a fit from a clean slate, and put the old state back if it fails."""

    @wraps(fit)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        state = vars(self)
        before = dict(state)
        for name in before:
            if name.endswith("_") and not name.startswith("_"):
                del state[name]
        try:
            return fit(self, *args, **kwargs)
        except BaseException:
            state.clear()
            state.update(before)
            raise

    return cast(Method, wrapper)


def with_default(estimator: Any, name: str, default: Any, params: State) -> State:
    """For `set_params`: a nested parameter of one that is None goes to its ``default``."""
    is_nested = any(key.startswith(f"{name}__") for key in params)
    is_unset = params.get(name, getattr(estimator, name)) is None
    return params | {name: default} if is_nested and is_unset else params
