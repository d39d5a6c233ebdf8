"""From format 1 (release 0.1) to format 2."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._additive import AdditiveIVRegressor
from .._additive.components import Curve
from .._base import State
from .._bootstrap.estimator import LocalBootstrap, restore_scheme
from .._dynamics.memory import Memory
from .._dynamics.paths import Guard
from .._dynamics.volatility import ByLags, Constant
from .._forecasting import Forecaster
from .._forecasting.adjustments.effects import Lags
from .._forecasting.adjustments.seasons import Season
from .._forecasting.noise.shocks import Shocks
from .._forecasting.reader import Reader
from .._impulse import GIREstimator
from .._local import LocalLinearRegressor, Smooth
from .._quasi_likelihood import KernelAQL
from .._series.calendar import Calendar, Steps
from .._series.offsets import offset_from
from .._smoothing import KERNELS, Line, Sample
from .._storage import to_plain
from .._tables import Schema, Times, numbered
from .._tables.door import from_pandas
from .._variance import ResidualVarianceEstimator
from .registry import AS_GIVEN, upgrades

_upgrades = partial(upgrades, 1)


def _sample(old: State) -> Sample:
    return Sample(
        X=old["X"],
        y=old["y"],
        weights=old["weights"],
        line=Line(**old["line"]),
        residuals=old["residuals"],
        leverage_points=old["far"],
        kernel=KERNELS[old["kernel"]],
        degree=old["degree"],
        flat=old["flat"],
    )


def _schema(state: State) -> Schema:
    library = state.pop("_table", None)
    names = tuple(state.get("feature_names_in_", ()))
    return Schema(library, names, ("float64",) * len(names)) if library and names else Schema()


@_upgrades(LocalLinearRegressor, categorical_features=None)
def _local_linear(model: Any, state: State) -> None:
    sample = _sample(state.pop("_state"))
    widths = state["bandwidth_"]
    state.update(
        to_plain({"_fit": Smooth(sample, widths, state["shrinkage_"]), "_schema": Schema()})
    )
    state.update(_n_rows=len(sample.X), _averages_bands=False, degree_=sample.degree)
    state["bandwidth_matrix_"] = np.diag(np.minimum(widths, 1e150) ** 2)


@_upgrades(ResidualVarianceEstimator, categorical_features=None)
def _variance(model: Any, state: State) -> None:
    sample = _sample(state.pop("_state"))
    state.update(_sample=to_plain(sample), _schema=to_plain(_schema(state)))
    state.update(
        _counts=np.ones(len(sample.X), np.intp),
        _factors=None,
        _zero_share=0.0,
        _averages_bands=False,
    )


@_upgrades(AdditiveIVRegressor, categorical_features=None)
def _additive(model: Any, state: State) -> None:
    curves = {
        j: Curve(_sample(old["sample"]), old["bandwidth"], old["ridge"], old["tilt"], old["fades"])
        for j, old in state.pop("_bends").items()
    }
    state.update(to_plain({"_curves": curves, "_effects": {}, "_schema": Schema()}))
    state.update(_y=None, _averages_bands=False)


@_upgrades(KernelAQL)
def _quasi_likelihood(model: Any, state: State) -> None:
    state.update(_places=None, _zero_shares=[])


@_upgrades(LocalBootstrap)
def _bootstrap(model: Any, state: State) -> None:
    state.update(_outliers=state.pop("_strays"), _outlier_responses=state.pop("_stray_responses"))
    state.update(_schema=to_plain(_schema(state)), _source=None, cv_gap_=0)
    state.update(_preparation=AS_GIVEN)  # format 4's, which the next line reads
    restore_scheme(model)


@_upgrades(GIREstimator, identification="cholesky")
def _impulse_response(model: Any, state: State) -> None:
    state.update(_system=None, _labels=[0])


@_upgrades(Forecaster, time=None, power=None, trend=False, bounds=None)
def _forecaster(model: Any, state: State) -> None:
    old = {name: state.pop(name) for name in list(state) if name in _FORECASTER_FIELDS}
    guard = Guard(**old["_guard"])
    noise = old["_noise"]
    volatility: Any
    if state["volatility_"] == "memory":
        correction = Smooth(_sample(noise["sample"]), noise["bandwidth"], 20.0)
        volatility = Memory(noise["weights"], correction, noise["squares"], noise["direction"])
    else:
        volatility = ByLags(noise, guard) if state["volatility_"] == "lags" else Constant(noise)
    autoregression = {
        "estimator": state["estimator_"],
        "schema": Schema(),
        "lags": Lags(old["_lags"], old["_exog_lags"]),
        "guard": guard,
        "X": old["_X"],
        "y": old["_y"],
        "times": old["_times"],
        "volatility": volatility,
        "standardised": old["_residuals"],
        "typical": old["_typical"],
        "outlier_distance": np.inf,
        "recent": old["_recent"],
    }
    shifts = old["_shifts"]
    seasons = [Season(len(shifts), shifts[None], follows_calendar=False)] * (len(shifts) > 1)
    state["_model"] = {
        "scale": {"low": -np.inf, "high": np.inf, "is_low_learnt": False},
        "seasons": to_plain(seasons),
        "shocks": to_plain(Shocks.fit(old["_residuals"])),
        "kernel": {
            "model": to_plain(autoregression),
            "is_adjusted": True,
            "on_changes": False,
            "last": 0.0,
        },
        "zero_share": 0.0,
        **dict.fromkeys(("average", "volatility", "breaks", "regression")),
    }
    state.update(_reader=to_plain(_reader(old)), _start=None)
    state["seasons_"] = [len(shifts)] * bool(shifts.any())


def _reader(old: State) -> Reader:
    """Format 1 kept the last label and the step, from which the recent labels follow."""
    end = old["_end"]
    past = old["_shown"]
    count = max(len(past), 15)
    times, freq = _recent_times(end, count)
    calendar, steps = Calendar.fit(times, len(times.keys) if times else count, freq=freq)
    ticks = old["_clock"] - len(past) + np.arange(len(past))
    has_times = calendar.is_regular
    steps = steps.take(slice(-len(past), None)) if has_times else Steps(ticks, ticks, None)
    last = calendar.last._replace(ticks=ticks[-1:])
    calendar = replace(calendar, last=last, count=end["count"])
    library = None if end["kind"] == "array" else "pandas"
    names = old["_names"], old["_columns"]
    values = np.pad(past[:, None], ((0, 0), (0, len(names[0]) - 1)), constant_values=np.nan)
    return Reader(*names, library, end["name"], calendar, values, steps._replace(ticks=ticks))


def _recent_times(end: State, count: int) -> tuple[Times | None, Any]:
    kind = end["kind"]
    last = end["last"]
    step = end["step"]
    if kind == "integer":
        return numbered(last - step * np.arange(count)[::-1]), None
    if kind not in ("date", "period"):
        return None, None
    import pandas as pd

    if kind == "period":
        index = pd.period_range(
            end=pd.Period(ordinal=last, freq=step), periods=2 * count, freq=step
        )
        is_kept = index.day_of_week < 5 if end["is_trading"] else np.ones(len(index), bool)
        return from_pandas(index[is_kept][-count:]).values, None
    stamp = pd.Timestamp(last)
    freq = step and offset_from(step)
    if end["zone"]:
        with suppress(KeyError):  # a fixed offset with a name of its own
            stamp = stamp.tz_convert(end["zone"])
    index = pd.DatetimeIndex([stamp]).as_unit(end["unit"])
    if freq:
        earlier = pd.date_range(end=stamp, periods=count, freq=freq, unit=end["unit"])
        index = earlier[earlier < stamp].append(index)
    return from_pandas(index).values, freq


_FORECASTER_FIELDS = (
    *("_names", "_columns", "_end", "_shown", "_shifts", "_clock", "_lags", "_exog_lags"),
    *("_guard", "_X", "_y", "_times", "_noise", "_residuals", "_typical", "_recent"),
)
