"""From format 2 (release 0.2) to format 3. New arguments get the values that act as 0.2 did."""

from functools import partial
from typing import Any

import numpy as np

from .._additive import AdditiveIVRegressor
from .._base import State
from .._bootstrap import LocalBootstrap
from .._forecasting import Forecaster
from .._impulse import GIREstimator
from .._local import LocalLinearRegressor
from .._panel import PanelForecaster
from .._panel.pooling import stream_of
from .._quasi_likelihood import KernelAQL
from .._variance import ResidualVarianceEstimator
from .registry import upgrades

_upgrades = partial(upgrades, 2)


@_upgrades(LocalLinearRegressor, n_neighbors="auto", verbose=0)
def _local_linear(model: Any, state: State) -> None:
    state.update(cv_gap_=state["cv_gap"], metric_=None, n_neighbors_=None)


@_upgrades(AdditiveIVRegressor, cv_gap=0, interactions=None, verbose=0)
def _additive(model: Any, state: State) -> None:
    state.update(cv_gap_=0, interactions_=[], _surfaces=[], _margins=[])
    state.update(_weights=None, _held_out_shifts=None)


@_upgrades(ResidualVarianceEstimator, cv_gap=0)
def _variance(model: Any, state: State) -> None:
    state.update(cv_gap_=0, _roots=None, _outcomes=None)


@_upgrades(PanelForecaster, pooling=False)
def _panel(model: Any, state: State) -> None:
    state.update(pooled_=[], _n_trailing={}, _labels={})
    for key, forecaster in state["forecasters_"].items():
        vars(forecaster).update(_stream=stream_of(key))


@_upgrades(KernelAQL)
def _quasi_likelihood(model: Any, state: State) -> None:
    labels = [f"y{i}" for i in range(len(state["_scale"]))]
    state.update(covariance_=state["covariance"], _memory=None, _labels=labels)


@_upgrades(GIREstimator, shock_units="std")
def _impulse_response(model: Any, state: State) -> None:
    """Its fitted state is as it was."""


@_upgrades(LocalBootstrap, cv_gap=0)
def _bootstrap(model: Any, state: State) -> None:
    state.update(cv_gap_=0)


@_upgrades(Forecaster, holidays=None)
def _forecaster(model: Any, state: State) -> None:
    for name in ("_model", "_start"):
        state[name] = state[name] and _chain(state[name])


def _chain(old: State) -> State:
    """From a model with optional parts to lists of them. It learns nothing new in `update`."""
    scale = dict(old["scale"], record="scale")
    limits = {name: scale.pop(name) for name in ("low", "high", "is_low_learnt")}
    average, kernel, volatility, shocks = (
        old[k] for k in ("average", "kernel", "volatility", "shocks")
    )
    members = []
    estimation = {}
    weights = scales = np.empty(0)
    if average is not None:
        weights = average["weights"]
        scales = average["scales"]
        shares = weights / weights.sum()
        members.append(dict(average["filters"], families=average["families"], shares=shares))
        estimation = {name: average[name] for name in ("drift_variance", "freedom")}
    if kernel is not None:
        regression = dict(kernel["model"], record="autoregression")
        volatility = regression.pop("volatility")
        residuals = regression.pop("standardised")
        shocks = shocks if average else dict(shocks, sample=residuals)
        members.append(
            {
                "record": "kernel member",
                "model": regression,
                "keeps": ("effect",) if kernel["is_adjusted"] else ("effect", "season", "dates"),
                "is_exact": average is None,
                "on_changes": kernel["on_changes"],
                "last": kernel["last"],
            }
        )
        weights = np.append(weights, max(1 - weights.sum(), 0.0))
        scales = np.append(scales, average["kernel_scale"] if average else 1.0)

    def constant(count: int) -> State:
        return {"record": "running mean", "means": np.ones(count)}

    noise = {"volatility": volatility, "shocks": shocks, "scales": scales, "growth": constant(1)}
    return {
        "record": "chain",
        "scale": scale,
        "adjustments": [*old["seasons"], *filter(None, (old["regression"], old["breaks"]))],
        "members": members,
        "weights": {"record": "weights", "fitted": weights, "losses": constant(len(weights))},
        "noise": {"record": "noise", **noise, **estimation},
        "bounds": {"record": "bounds", "zero_share": old["zero_share"], **limits},
    }
