"""How an upgrade is made known to the estimators."""

from collections.abc import Callable
from typing import Any

from .._base import UPGRADES, State

Upgrade = Callable[[Any, State], None]
AS_GIVEN = {"record": "preparation"}  # which leaves a table as it is


def upgrades(version: int, cls: type, **new_arguments: Any) -> Callable[[Upgrade], Upgrade]:
    """Register the upgrade of a fitted state. Any state gets the arguments that it lacks."""

    def register(function: Upgrade) -> Upgrade:
        def upgrade(model: Any, state: State) -> None:
            state.update(new_arguments)
            if any(name.endswith("_") and not name.startswith("_") for name in state):
                function(model, state)

        UPGRADES[version, cls] = upgrade
        return function

    return register
