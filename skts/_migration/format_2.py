"""From format 2 (release 0.2) to format 3. New arguments get the values that act as 0.2 did."""

from functools import partial
from typing import Any

from .._additive import AdditiveIVRegressor
from .._base import State
from .._bootstrap import LocalBootstrap
from .._local import LocalLinearRegressor
from .._panel import PanelForecaster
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


@_upgrades(PanelForecaster)
def _panel(model: Any, state: State) -> None:
    state.update(_n_trailing={})


@_upgrades(LocalBootstrap, cv_gap=0)
def _bootstrap(model: Any, state: State) -> None:
    state.update(cv_gap_=0)
