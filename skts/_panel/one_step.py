"""Forecasts of one series' later values, each from the values before it."""

from typing import Any

import numpy as np

from .._forecasting.blend import Blend
from .._forecasting.forecaster import Forecaster, past_of, state_of
from .._forecasting.reader import Observed
from .._forecasting.state import State
from .._series.observations import Observations
from .._typing import Floats
from .long_table import Piece


def later_piece(item: tuple[Forecaster, Observations]) -> Piece:
    forecaster, new = item
    return Piece.latest(past_of(forecaster).after(new), new)


def one_step(method: Any, item: tuple[Forecaster | None, Observations, Blend | None]) -> Floats:
    """``blend`` has a mean for each of the new rows."""
    forecaster, new, blend = item
    if forecaster is None:
        raise ValueError("It was not fitted. Add its first rows with update.")
    state = state_of(forecaster)
    observed, law = state.laws(new)
    means, variances = law.moments()
    if blend:
        rows = observed.rows
        means[rows] = blend.mean(means[rows], np.sqrt(variances[rows]), state.model.bounds)
    return method(state, observed, means, variances)


def predictions(state: State, observed: Observed, means: Floats, variances: Floats) -> Floats:
    return means[observed.rows][np.argsort(observed.order)]
