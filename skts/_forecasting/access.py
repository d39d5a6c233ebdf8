"""What charts, panels and backtests need from a fitted `Forecaster`, beyond its public methods."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._series.calendar import Calendar, Steps
from .._series.reading import Series
from .._storage import from_plain
from .._typing import Data, Floats, Indices
from .bounds import Bounds
from .chain import Span
from .forecaster import Forecaster
from .members.weights import LEVEL_ALONE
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
    view.__dict__.update(_reader={**vars(forecaster)["_reader"], "library": None})
    return view


def standardised_errors(forecaster: Forecaster) -> tuple[Steps, Floats]:
    """The steps of the past values, and their one-step errors on the model's scale."""
    reader = forecaster._reader
    history = reader.history()
    start = forecaster._start
    assert start is not None  # release 0.1 had no panels
    law = forecaster._law(start, history)
    errors = (law.scale.forward(history.grid[:, 0]) - law.mean) / np.sqrt(law.variance + 1e-300)
    return history.steps, errors[history.rows]


def own_and_ranked_paths(
    forecaster: Forecaster, keys: Floats, lasting: Floats, exog: Data
) -> tuple[Floats, Floats]:
    """Its usual paths, and others whose shocks are in the order of ``keys``, (steps, paths).

    A path also has errors that last, from its member and its drift. These follow ``lasting``.
    """
    span = forecaster._ahead(len(keys), exog)
    n_paths = len(lasting)
    usual_paths = forecaster._paths(span, n_paths)
    # Only the order of these paths counts, and bounds would make ties.
    model = replace(forecaster._model, bounds=Bounds())
    options = forecaster._seed, forecaster.strategy
    medians = np.full(keys.shape, n_paths // 2)
    without_shocks = replace(model, revisions=[]).paths(span, medians, *options)
    places = without_shocks[:, -1].argsort(kind="stable")[_ranks(lasting)]
    ranks = np.empty(keys.shape, np.intp)
    ranks[:, places] = _ranks(keys)
    return usual_paths, model.paths(span, ranks, *options)[places]


def _ranks(keys: Floats) -> Indices:
    ranks = np.empty(keys.shape, np.intp)
    np.put_along_axis(ranks, keys.argsort(), np.arange(keys.shape[-1]), axis=-1)
    return ranks


def borrows_noise(forecaster: Forecaster) -> bool:
    """Whether it is a short series of a panel, with no members of its own."""
    return bool(forecaster._model.members[0].families[0] == LEVEL_ALONE)
