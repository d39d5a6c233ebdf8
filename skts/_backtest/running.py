"""Forecast from each origin of a backtest, with naive forecasts to compare."""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _validation as check
from .._forecasting.adjustments.season_search import candidates, steps_in
from .._forecasting.borrowed import Borrowed
from .._forecasting.forecaster import FEWEST_VALUES, Forecaster, fitted_clone, origin_of
from .._forecasting.origin import MOST_STEPS
from .._forecasting.reader import Reader
from .._panel.batches import EachSeries
from .._panel.fitting import n_sure, pool_of, seeded
from .._panel.forecaster import PanelForecaster, is_pooling, prepared
from .._panel.history import History
from .._panel.pooling import Pool
from .._parallel import map_batches
from .._series.calendar import Steps
from .._series.panel import Part
from .._series.reading import Series, read_series
from .._tables import pandas_index
from .._typing import Data, Floats, Indices
from .._warnings import collecting, warn
from .result import Backtest

_ARRAYS = ("times", "actual", "forecast", "lower", "upper", "naive", "seasonal_naive", "scale")

_Loans = dict[int, Borrowed | None]  # by the number of steps known at an origin


class _Plan(NamedTuple):
    forecaster: Forecaster
    steps: int
    n_origins: int
    stride: int
    gap: int
    window: int | None
    refit: bool
    level: float

    def cuts(self, length: int) -> Indices:
        """How many steps of a series are known at each origin."""
        last = length - self.gap - self.steps
        return last - self.stride * np.arange(self.n_origins)[::-1]

    def known(self, data: Series, cut: int) -> Series:
        """The values that a fit at an origin uses."""
        first = 0 if self.window is None else cut - self.window
        start, stop = np.searchsorted(data.steps.ticks, [first, cut]).tolist()
        if start == stop:
            raise ValueError("The series has no value in one of the windows. Widen window.")
        return data.part(0, stop).since(start)


def backtest(
    forecaster: Any,
    series: Data,
    *,
    steps: int,
    n_origins: int,
    stride: int | None = None,
    gap: int = 0,
    window: int | None = None,
    refit: bool = True,
    level: float = 0.95,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Backtest:
    """Forecast from several origins in the past, each from the values before it alone.

    See the guide to :doc:`backtests </many-series>`.

    Parameters
    ----------
    forecaster : Forecaster or PanelForecaster
        It is cloned, and left as it is.
    series : array-like
        The whole series or panel, as the forecaster's ``fit`` takes it. Its exogenous
        columns are taken as known over the steps ahead.
    steps : int
        How many steps are forecast from each origin.
    n_origins : int
        Number of origins. The last one's steps end with the series.
    stride : int, default=None
        Steps between origins; by default ``steps``.
    gap : int, default=0
        Steps between an origin and its first forecast, for data that arrive late.
    window : int, default=None
        Fit to only so many steps before each origin; by default, to all of them.
    refit : bool, default=True
        Fit at every origin; or fit at the first, and ``update`` at the others.
    level : float, default=0.95
        The probability that each interval claims.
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
    steps = check.check_integer("steps", steps, 1, MOST_STEPS)
    n_origins = check.check_integer("n_origins", n_origins, 1)
    check.check_size(8.0 * n_origins * steps, "This backtest", "Lower n_origins or steps.")
    stride = steps if stride is None else check.check_integer("stride", stride, 1)
    if not isinstance(refit, bool | np.bool_):
        raise ValueError(f"refit must be True or False; got {refit!r}.")
    check.check_n_jobs(n_jobs)
    check.check_verbose(verbose)
    gap = check.check_integer("gap", gap, 0, MOST_STEPS)
    window = None if window is None else check.check_integer("window", window, FEWEST_VALUES)
    if window is not None and not refit:
        raise ValueError(
            "window needs refit=True, because an update keeps all the earlier values. "
            "Leave out one of the two."
        )
    settings = steps, n_origins, stride, gap, window, bool(refit), check.check_level(level)
    if not isinstance(forecaster, PanelForecaster):
        plan = _Plan(seeded(forecaster), *settings)
        data = read_series(series, forecaster.time, target=forecaster.target)
        data.check_is_one("A Forecaster takes one; use PanelForecaster for several.")
        return _run(plan, data, {}, n_jobs, verbose)

    template, _, parts = prepared(forecaster, series)
    plan = _Plan(template, *settings)
    loans: dict[Any, _Loans] = {key: {} for key in parts}
    if is_pooling(forecaster, template):
        pool = pool_of(template, dict(parts), {key: p.n_trailing for key, p in parts.items()})
        loans = {key: _loans(plan, part, pool) for key, part in parts.items()}
    each = EachSeries("backtested", n_jobs or forecaster.n_jobs, verbose or forecaster.verbose)
    found = each.run(partial(_run_one_of_many, plan), {k: (parts[k], loans[k]) for k in parts})
    arrays = {
        name: np.array([getattr(r, name) for r in found.values()]) for name in ("origins", *_ARRAYS)
    }
    return Backtest(**arrays, level=level, groups=list(found), gap=gap)


def _loans(plan: _Plan, part: Part, pool: Pool) -> _Loans:
    """What a short series could have borrowed at each origin, from the values known by then."""
    fewest = min(plan.cuts(n_sure(part, pool.forecaster))[0], plan.window or np.inf)
    if fewest >= pool.enough_values:
        return {}
    loans = {}
    with collecting(), suppress(ValueError):  # the backtest of this series will tell of both
        data = part.placed()
        length = int(data.steps.ticks[-1]) + 1
        for cut in plan.cuts(length).tolist():
            reader = Reader.fit(plan.known(data, cut), plan.forecaster.target, True)[0]
            last = data.steps.ticks[np.searchsorted(data.steps.ticks, cut) - 1]
            known = History.of(reader, plan.forecaster, part.n_trailing + length - 1 - int(last))
            loans[cut] = pool.lend(known, sees_later_values=False, window=plan.window)
    return loans


def _run_one_of_many(plan: _Plan, item: tuple[Part, _Loans]) -> Backtest:
    part, loans = item
    return _run(plan, part.placed(), loans, 1, 0)


def _run(plan: _Plan, data: Series, loans: _Loans, n_jobs: int | None, verbose: int) -> Backtest:
    observed = Reader.fit(data, plan.forecaster.target, False)[1]
    values = observed.grid[:, 0]
    cuts = plan.cuts(len(values))
    if cuts[0] < (1 if loans.get(cuts[0]) else FEWEST_VALUES):
        raise ValueError(
            f"The series, of length {len(values)}, is too short for {plan.n_origins} origins "
            f"{plan.stride} steps apart and {plan.gap + plan.steps} steps ahead. Ask for fewer."
        )
    runs = np.split(cuts, len(cuts) if plan.refit else 1)
    task = partial(_forecasts, plan, data, loans)
    found = list(map_batches(task, runs, n_jobs=n_jobs, verbose=verbose, label="fits"))
    for message in dict.fromkeys(message for _, messages in found for message in messages):
        warn(message)
    forecast, lower, upper = np.concatenate([results for results, _ in found]).swapaxes(0, 1)

    ahead = cuts[:, None] + plan.gap + np.arange(plan.steps)
    clock, length = _season(plan.forecaster, data, values[: cuts[0]], observed.every)
    naive = _last_of_phase(values, np.zeros_like(clock), cuts, ahead)
    seasonal = _last_of_phase(values, clock % length, cuts, ahead)
    scale = _naive_errors(values, clock, length)[cuts - 1, None]
    origins, times = _labels(data, cuts, ahead)
    arrays = values[ahead], forecast, lower, upper, naive, seasonal, scale
    return Backtest(origins, times, *arrays, plan.level, gap=plan.gap)


def _forecasts(plan: _Plan, data: Series, loans: _Loans, cuts: Indices) -> tuple[Floats, list[str]]:
    """Fit before the first cut and update before each other: (cuts, 3, steps), and any warnings."""
    ticks = data.steps.ticks
    forecaster = None
    n_known = 0
    results = []
    with collecting() as messages:
        for cut in cuts:
            end = cut + plan.gap + plan.steps
            count, stop = np.searchsorted(ticks, [cut, end]).tolist()
            if forecaster is None or origin_of(forecaster).borrows_noise:  # as a panel does
                forecaster = fitted_clone(plan.forecaster, plan.known(data, cut), loans.get(cut))
            elif count > n_known:
                forecaster.update(data.part(n_known, count))
            # A gap at the end of the steps needs the row after it, to show how long it is.
            stop += ticks[stop - 1] < end - 1
            later = data.part(count, stop)
            origin = origin_of(forecaster)
            # After a window, ticks count from its first value.
            shift = ticks[count - 1] - origin.reader.calendar.last.ticks[0]
            found = origin.forecast_over(later.shifted(-shift), plan.level)
            results.append(found[:, cut + plan.gap - ticks[count - 1] - 1 :][:, : plan.steps])
            n_known = count
    return np.array(results), messages


def _labels(data: Series, cuts: Indices, ahead: Indices) -> tuple[Any, Any]:
    """The origins, and the times of the steps ``ahead`` of each."""
    ticks, _, times = data.steps
    counts = np.searchsorted(ticks, cuts)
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
    is_pandas = data.given.library == "pandas"
    return pandas_index(last, data.given.time_name) if is_pandas else origins, when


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


def _last_of_phase(values: Floats, phases: Indices, cuts: Indices, ahead: Indices) -> Floats:
    """For the steps ``ahead`` of each origin, the last value of the same phase before it."""
    seen = np.flatnonzero(~np.isnan(values))
    keys = np.append(-1, np.sort(phases[seen] * len(values) + seen))
    wanted = phases[ahead] * len(values) + cuts[:, None]
    phase, rows = np.divmod(keys[np.searchsorted(keys, wanted) - 1], len(values))
    return np.where(phase == phases[ahead], values[rows], np.nan)


def _naive_errors(values: Floats, clock: Indices, length: int) -> Floats:
    """Up to each step, the mean absolute change over one cycle of the clock; NaN if it is zero."""
    order = np.argsort(clock, kind="stable")
    earlier = order[np.searchsorted(clock[order], clock - length)]
    changes = np.where(clock[earlier] == clock - length, np.abs(values - values[earlier]), np.nan)
    means = np.nancumsum(changes) / np.maximum(np.cumsum(~np.isnan(changes)), 1)
    return np.where(means > 0, means, np.nan)
