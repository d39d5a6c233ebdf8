"""From format 3 (release 0.3) to format 4. New arguments get the values that act as 0.3 did."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._additive import AdditiveIVRegressor
from .._base import State
from .._bootstrap import LocalBootstrap
from .._dynamics.degenerate import Degenerate
from .._forecasting import Forecaster, origin_of
from .._forecasting.chain import Span
from .._forecasting.members.filters import FAMILIES, LEVEL_ALONE
from .._forecasting.noise.shocks import Shocks
from .._forecasting.noise.spread import Spread
from .._forecasting.screening.following import VOID
from .._impulse import GIREstimator
from .._local import LocalLinearRegressor
from .._local.neighbors import Neighbors
from .._panel import PanelForecaster
from .._quasi_likelihood import KernelAQL
from .._smoothing import Estimate, Sample
from .._storage import record, to_plain
from .._typing import Floats, Mask
from .._variance import ResidualVarianceEstimator
from .events import WITH_OLD_EVENTS
from .registry import AS_GIVEN, upgrades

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


@record("neighbors of 0.3")
@dataclass(frozen=True)
class _Neighbors(Neighbors):
    """Its planes correct the line alone, and fade when any column leaves its range."""

    def estimate(self, Z: Floats) -> Estimate:
        return Estimate(self.sample.prior(Z) + self.familiarity(Z) * self.blend(Z), 0)

    def refitted(self, sample: Sample, anchors: Floats) -> Self:
        return replace(
            self, sample=sample, planes=self.fit_planes(sample, sample.residuals, anchors)
        )


def _with_old_neighbors(smooth: State) -> State:
    return {**smooth, "record": "neighbors of 0.3"} if smooth["record"] == "neighbors" else smooth


@upgrades(3, LocalLinearRegressor)
def _regressor(model: Any, state: State) -> None:
    state.update(_fit=_with_old_neighbors(state["_fit"]), _preparation=AS_GIVEN, _least=None)


@upgrades(3, AdditiveIVRegressor)
def _additive(model: Any, state: State) -> None:
    state.update(_preparation=AS_GIVEN, _least=None, _is_repeatable=True)


@upgrades(3, ResidualVarianceEstimator)
def _variance(model: Any, state: State) -> None:
    roots = state["_roots"]
    roots = roots and {**roots, "smooth": _with_old_neighbors(roots["smooth"])}
    state.update(_roots=roots, _preparation=AS_GIVEN)


@upgrades(3, LocalBootstrap)
def _bootstrap(model: Any, state: State) -> None:
    state.update(_preparation=AS_GIVEN, _dated={"record": "dated"})


@upgrades(3, KernelAQL)
def _quasi_likelihood(model: Any, state: State) -> None:
    none = to_plain(Degenerate.none(len(state["_scale"]), state["n_features_in_"]))
    state.update(_row_labels=None, _degenerate=none, _checks=None, _own_columns=None)


@upgrades(3, GIREstimator)
def _responses(model: Any, state: State) -> None:
    none = Degenerate.none(len(state["_labels"]), state["n_features_in_"])
    state.update(_degenerate=to_plain(none))


@upgrades(3, Forecaster, screen=False)
def _forecaster(model: Any, state: State) -> None:
    for name in ("_model", "_start"):
        state[name] = state[name] and _model(state[name])
    state.update(_screen=None, _verdict={"record": "verdict"}, _first=0, _basis=to_plain(VOID))


@upgrades(3, PanelForecaster, global_model=None)
def _panel(model: Any, state: State) -> None:
    fits = state["forecasters_"]
    # A series that borrows its noise has a local level as its only member.
    members = {key: origin_of(fits[key]).model.average.names for key in state["pooled_"]}
    young = [key for key, names in members.items() if names[0] == FAMILIES[LEVEL_ALONE]]
    state.update(_young=young, _joined=[], _waiting={})
    state.update(global_model_=None, global_weight_=0.0, _long_table=None)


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
    parts = {"record": "model", "scale": old["scale"], "bounds": old["bounds"]}
    if events := revisions.get("events"):
        parts.update(record=WITH_OLD_EVENTS, old=events)
    return {"adjustments": adjustments, "average": average, **parts}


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
