"""From format 3 (release 0.3) to format 4. New arguments get the values that act as 0.3 did."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import State
from .._forecasting import Forecaster
from .._forecasting.chain import Span
from .._forecasting.noise.shocks import Shocks
from .._forecasting.noise.spread import Spread
from .._storage import record, to_plain
from .._typing import Floats, Mask
from .registry import upgrades

# Errors of so many times the size of recent changes came from dividing by a flat stretch.
_ABSURD = 100.0


@record("spread of 0.3")
@dataclass(frozen=True)
class _Spread(Spread):
    """It counts values that were filled in, and adds the members' variance beyond the usual."""

    usual: float = np.inf

    def after(self, span: Span, is_filled: Mask | bool = False) -> Spread:
        return super().after(span)

    def added(self, doubt: Floats, variance: Floats) -> Floats:
        return np.maximum(variance - self.usual, 0)


@upgrades(3, Forecaster, screen=False)
def _forecaster(model: Any, state: State) -> None:
    for name in ("_model", "_start"):
        state[name] = state[name] and _model(state[name])
    state.update(_screen=None, _verdict={"record": "verdict"}, _first=0)


def _model(old: State) -> State:
    """The members, weights and noise become an average, which takes in the direct regression."""
    revisions = {revision["record"]: revision for revision in old.get("revisions", [])}
    count = len(old["weights"]["fitted"])
    has_kernel = old["members"][-1]["record"] == "kernel member"
    fitted = old["weights"]["fitted"] / old["weights"]["fitted"].sum()
    average = {
        "record": "average",
        "members": old["members"],
        "weights": dict(old["weights"], fitted=fitted[None], has_paths=np.ones(count, bool)),
        "noise": dict(old["noise"], describes=np.arange(count) >= (count - 1) * has_kernel),
    }
    if direct := revisions.get("direct regression"):
        if np.abs(direct["moments"]).max() < _ABSURD:
            average |= _with_direct(average, direct, count - has_kernel)
        else:
            average["noise"]["shocks"] = to_plain(Shocks.fit(np.zeros(1)))
    adjustments = [
        {name: part for name, part in adjustment.items() if name != "n_cycles"}
        for adjustment in old["adjustments"]
    ]
    parts = {"scale": old["scale"], "bounds": old["bounds"], "events": revisions.get("events")}
    return {"record": "model", "adjustments": adjustments, "average": average, **parts}


def _with_direct(average: State, direct: State, place: int) -> State:
    """It goes after the filters, as forecast number ``place``."""
    seasons = {name: direct[name] for name in ("short", "long")}
    past = dict(direct["past"], record="past")
    member = {"record": "direct member", "past": past, "slopes": direct["slopes"], **seasons}
    sizes = {"record": "sizes", "phase_share": direct["phase_share"], "values": past["values"]}
    spread = {name: direct[name] for name in ("moments", "shocks", "usual")}
    spread.update(lasting_shares=np.zeros(len(direct["weights"])), widest=1e100)

    weights = average["weights"]
    others = (1 - direct["weights"][:, None]) * weights["fitted"]
    losses = weights["losses"]["means"]
    noise = average["noise"]
    return {
        "members": [average["members"][0], member, *average["members"][1:]],
        "weights": {
            "record": "weights",
            "fitted": np.insert(others, place, direct["weights"], axis=1),
            "losses": dict(weights["losses"], means=np.insert(losses, place, losses.mean())),
            "has_paths": np.insert(weights["has_paths"], place, False),
        },
        "noise": dict(
            noise,
            scales=np.insert(noise["scales"], place, 1.0),
            describes=np.insert(noise["describes"], place, False),
        ),
        "spread": {"record": "spread of 0.3", "sizes": sizes | seasons, **spread},
    }
