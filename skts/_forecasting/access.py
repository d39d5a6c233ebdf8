"""What charts, panels and backtests need from a fitted `Forecaster`, beyond its public methods."""

from copy import copy
from typing import Any

import numpy as np

from .._series.calendar import Calendar
from .._series.reading import Series
from .._storage import from_plain
from .._typing import Floats
from .chain import Span
from .forecaster import Forecaster
from .noise import risk
from .summary import Decomposition, decompose


def recent_past(forecaster: Forecaster, count: int, steps: int) -> tuple[Any, Floats, Any]:
    """For a chart: the times of the last values and the next steps, those values, and a name."""
    reader = forecaster._reader
    return *reader.chart_times(count, steps), reader.target_name


def components(forecaster: Forecaster) -> Decomposition:
    """For a chart: the trend, seasons and remainder at every step so far."""
    return decompose(forecaster._model, forecaster._reader)


def forecast_over(forecaster: Forecaster, new: Series, level: float) -> Floats:
    """Forecasts and bounds, (3, steps), at the steps of later rows, using their exog alone."""
    reader = forecaster._reader
    model = forecaster._model
    observed = reader.read(new)
    exog = observed.grid[:, 1:].copy()
    for t in np.flatnonzero(np.isnan(exog).any(axis=1)):  # in a gap, each column stays as it was
        before = exog[t - 1] if t else np.nan_to_num(reader.past[-1, 1:])
        exog[t] = np.where(np.isnan(exog[t]), before, exog[t])
    if forecaster._is_staged(model, len(exog)):
        exog = forecaster._ahead(len(exog), None).exog
    span = Span(np.full(len(exog), np.nan), exog, reader.calendar, observed.every)
    tails = risk.interval_tails(level, forecaster.n_paths)
    mean = forecaster._paths(span, forecaster.n_paths).mean(axis=0)
    return np.vstack([mean, model.bounds.quantiles(forecaster._tail_paths(span, tails), tails).T])


def calendar_of(forecaster: Forecaster) -> Calendar:
    """Without unpacking the rest of the reader, since a panel asks for thousands."""
    return from_plain(vars(forecaster)["_reader"]["calendar"])


def unlabelled(forecaster: Forecaster) -> Forecaster:
    """A view that gives arrays."""
    view = copy(forecaster)
    vars(view)["_reader"] = {**vars(forecaster)["_reader"], "library": None}
    return view
