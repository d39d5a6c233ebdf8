"""Forecast from each origin of a backtest, with naive forecasts to compare."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .. import _validation as check
from .._forecasting.access import forecast_over
from .._forecasting.adjustments.season_search import candidates, steps_in
from .._forecasting.forecaster import Forecaster
from .._forecasting.reader import Reader
from .._panel.batches import each_series
from .._panel.forecaster import PanelForecaster, prepared, seeded
from .._parallel import map_batches
from .._series.calendar import Steps
from .._series.panel import Part
from .._series.reading import Series, read_series
from .._tables import pandas_index
from .._typing import Data, Floats, Indices
from .._warnings import collecting, warn
from .result import Backtest

_ARRAYS = ("times", "actual", "forecast", "lower", "upper", "naive", "seasonal_naive", "scale")


class _Plan(NamedTuple):
    forecaster: Forecaster
    steps: int
    n_origins: int
    stride: int
    refit: bool
    level: float


def backtest(
    forecaster: Any,
    series: Data,
    *,
    steps: int,
    n_origins: int,
    stride: int | None = None,
    refit: bool = True,
    level: float = 0.95,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Backtest:
    """Forecast from several origins in the past, each from the values before it alone.

    Parameters
    ----------
    forecaster : Forecaster or PanelForecaster
        It is cloned, and left as it is.
    series : array-like
        As for its ``fit``. Exogenous columns are taken as known over the steps ahead.
    steps : int
        How far ahead of each origin.
    n_origins : int
        Number of origins. The last one's steps end with the series.
    stride : int, default=None
        Steps between origins; by default ``steps``.
    refit : bool, default=True
        Fit at every origin; or fit at the first, and ``update`` at the others.
    level : float, default=0.95
        Of the intervals.
    n_jobs : int, default=None
        Number of joblib workers, over refits or over a panel's series.
    verbose : int, default=0
        Show progress if positive.

    Returns
    -------
    Backtest
        With ``origins``; ``actual``, ``forecast``, ``lower`` and ``upper``, each of
        shape (n_origins, steps); and ``scores()`` and ``summary()``.

    Examples
    --------
    >>> from skts import Forecaster, backtest
    >>> from skts.datasets import load_unemployment
    >>> result = backtest(Forecaster(), load_unemployment().data, steps=4, n_origins=5)
    >>> result.forecast.shape
    (5, 4)
    """
    steps = check.check_integer("steps", steps, 1, 100_000)
    n_origins = check.check_integer("n_origins", n_origins, 1)
    stride = steps if stride is None else check.check_integer("stride", stride, 1)
    if not isinstance(refit, bool | np.bool_):
        raise ValueError(f"refit must be True or False; got {refit!r}.")
    check.check_n_jobs(n_jobs)
    check.check_verbose(verbose)
    settings = steps, n_origins, stride, bool(refit), check.check_level(level)
    if not isinstance(forecaster, PanelForecaster):
        plan = _Plan(seeded(forecaster), *settings)
        data = read_series(series, forecaster.time, target=forecaster.target)
        data.check_is_one("A Forecaster takes one; use PanelForecaster for several.")
        return _run(plan, data, n_jobs, verbose)

    template, _, parts = prepared(forecaster, series)
    task = partial(_run_one_of_many, _Plan(template, *settings))
    found = each_series(
        task, parts, "backtested", n_jobs or forecaster.n_jobs, verbose or forecaster.verbose
    )[0]
    arrays = {
        name: np.array([getattr(r, name) for r in found.values()]) for name in ("origins", *_ARRAYS)
    }
    return Backtest(**arrays, level=level, groups=list(found))


def _run_one_of_many(plan: _Plan, part: Part) -> Backtest:
    return _run(plan, part.placed(), 1, 0)


def _run(plan: _Plan, data: Series, n_jobs: int | None, verbose: int) -> Backtest:
    observed = Reader.fit(data, plan.forecaster.target, False)[1]
    values = observed.grid[:, 0]
    first_cut = len(values) - plan.steps - plan.stride * (plan.n_origins - 1)
    if first_cut < 3:
        raise ValueError(
            f"The series, of length {len(values)}, is too short for {plan.n_origins} origins "
            f"{plan.stride} steps apart and {plan.steps} steps ahead. Ask for fewer."
        )
    check.check_size(
        8.0 * plan.n_origins * plan.steps, "This backtest", "Lower n_origins or steps."
    )
    cuts = first_cut + plan.stride * np.arange(plan.n_origins)
    runs = np.split(cuts, len(cuts) if plan.refit else 1)
    found = map_batches(
        partial(_forecasts, plan, data), runs, n_jobs=n_jobs, verbose=verbose, label="fits"
    )
    for message in dict.fromkeys(message for _, messages in found for message in messages):
        warn(message)
    forecast, lower, upper = np.concatenate([results for results, _ in found]).swapaxes(0, 1)

    ahead = cuts[:, None] + np.arange(plan.steps)
    clock, length = _season(plan.forecaster, data, values[: cuts[0]], observed.every)
    naive = _last_of_phase(values, np.zeros_like(clock), ahead)
    seasonal = _last_of_phase(values, clock % length, ahead)
    scale = _naive_errors(values, clock, length)[cuts - 1, None]
    origins, times = _labels(data, ahead)
    return Backtest(
        origins, times, values[ahead], forecast, lower, upper, naive, seasonal, scale, plan.level
    )


def _forecasts(plan: _Plan, data: Series, cuts: Indices) -> tuple[Floats, list[str]]:
    """Fit before the first cut and update before each other: (cuts, 3, steps), and any warnings."""
    ticks = data.steps.ticks
    forecaster = clone(plan.forecaster)
    known = 0
    results = []
    with collecting() as messages:
        for cut in cuts:
            count, stop = np.searchsorted(ticks, [cut, cut + plan.steps]).tolist()
            if not known:
                forecaster.fit(data.part(0, count))
            elif count > known:
                forecaster.update(data.part(known, count))
            # A gap at the end of the steps needs the row after it, to show how long it is.
            stop += ticks[stop - 1] < cut + plan.steps - 1
            found = forecast_over(forecaster, data.part(count, stop), plan.level)
            results.append(found[:, cut - ticks[count - 1] - 1 :][:, : plan.steps])
            known = count
    return np.array(results), messages


def _labels(data: Series, ahead: Indices) -> tuple[Any, Any]:
    """The origins, and the times of the steps ``ahead`` of each."""
    ticks, _, times = data.steps
    counts = np.searchsorted(ticks, ahead[:, 0])
    if times is None:
        return counts, ahead
    when = np.interp(ahead, ticks, times.local)
    last = times.take(counts - 1)
    origins = last.keys
    if times.form.is_dated:
        when = when.astype(np.int64).astype("M8[us]")
        origins = last.local.astype("M8[us]")
    if not data.given.is_timed and times.keys[0] == 0:
        return counts, when
    return pandas_index(
        last, data.given.time_name
    ) if data.given.library == "pandas" else origins, when


def _season(
    forecaster: Forecaster, data: Series, first: Floats, every: Steps
) -> tuple[Indices, int]:
    """The clock and the length of the shortest season: as given, or as the first origin shows."""
    steps = every.take(slice(len(first)))
    given = forecaster.season
    is_open = given is None or check.is_auto(given)
    length = min(candidates(first, data.calendar, steps) if is_open else np.ravel(given), default=1)
    if length == 1 or length % 1:  # a year of 52.18 weeks is taken as 52 steps
        return every.ticks, 1 if length == 1 else steps_in(length, data.calendar, steps)
    return data.calendar.season_clock(every, length), int(length)


def _last_of_phase(values: Floats, phases: Indices, ahead: Indices) -> Floats:
    """For the steps ``ahead`` of each origin, the last value of the same phase before it."""
    seen = np.flatnonzero(~np.isnan(values))
    keys = np.append(-1, np.sort(phases[seen] * len(values) + seen))
    wanted = phases[ahead] * len(values) + ahead[:, :1]
    phase, rows = np.divmod(keys[np.searchsorted(keys, wanted) - 1], len(values))
    return np.where(phase == phases[ahead], values[rows], np.nan)


def _naive_errors(values: Floats, clock: Indices, length: int) -> Floats:
    """Up to each step, the mean absolute change over one cycle of the clock; NaN if it is zero."""
    order = np.argsort(clock, kind="stable")
    earlier = order[np.searchsorted(clock[order], clock - length)]
    changes = np.where(clock[earlier] == clock - length, np.abs(values - values[earlier]), np.nan)
    means = np.nancumsum(changes) / np.maximum(np.cumsum(~np.isnan(changes)), 1)
    return np.where(means > 0, means, np.nan)
