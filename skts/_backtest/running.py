"""Forecast from each origin of a backtest, with naive forecasts to compare."""

from functools import partial
from typing import Any

import numpy as np

from .. import _validation as check
from .._forecasting.adjustments.season_search import candidates, given_lengths, steps_in
from .._forecasting.arguments import Arguments
from .._forecasting.forecaster import Forecaster, fitted_clone, origin_of
from .._forecasting.origin import MOST_STEPS
from .._forecasting.reader import Reader
from .._forecasting.screening.screen import FEWEST_VALUES
from .._panel.batches import EachSeries
from .._panel.forecaster import PanelForecaster
from .._panel.rolling import NO_VALUES, Plan, Rolling
from .._panel.setup import prepared, seeded
from .._panel.weighting import held_out_weight
from .._parallel import map_batches
from .._series.calendar import Steps
from .._series.panel import Part
from .._series.reading import Series, read_series
from .._tables import pandas_index
from .._typing import Data, Floats, Indices
from .._warnings import collecting, warn
from .result import Backtest

_ARRAYS = ("times", "actual", "forecast", "lower", "upper", "naive", "seasonal_naive", "scale")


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
    plan = Plan(steps, n_origins, stride, gap, window, bool(refit), check.check_level(level))
    if isinstance(forecaster, PanelForecaster):
        each = EachSeries("backtested", n_jobs or forecaster.n_jobs, verbose or forecaster.verbose)
        return _of_panel(forecaster, series, plan, each)

    template = seeded(forecaster)
    data = read_series(series, forecaster.time, target=forecaster.target)
    data.check_is_one("A Forecaster takes one; use PanelForecaster for several.")
    cuts = plan.cuts(data)
    if cuts[0] < FEWEST_VALUES:
        raise ValueError(plan.too_short(data))
    runs = np.split(cuts, len(cuts) if plan.refit else 1)
    task = partial(_forecasts, template, plan, data)
    found = list(map_batches(task, runs, n_jobs=n_jobs, verbose=verbose, label="fits"))
    for message in dict.fromkeys(message for _, messages in found for message in messages):
        warn(message)
    return _result(template, plan, (data, np.concatenate([results for results, _ in found])))


def _of_panel(panel: PanelForecaster, table: Data, plan: Plan, each: EachSeries) -> Backtest:
    setup, layout, parts = prepared(panel, table)
    series = dict(each.stream(Part.placed, parts))
    n_trailing = {key: part.n_trailing for key, part in parts.items()}
    forecasts = Rolling(setup, plan, series, n_trailing, held_out_weight).run(each)
    items = {key: (series[key], values) for key, values in forecasts.items()}
    found = dict(each.stream(partial(_result, setup.template, plan), items))
    each.report(list(parts))
    arrays = {
        name: np.array([getattr(r, name) for r in found.values()]) for name in ("origins", *_ARRAYS)
    }
    return Backtest(
        **arrays, level=plan.level, groups=list(found), gap=plan.gap, target=_name(layout.target)
    )


def _forecasts(
    template: Forecaster, plan: Plan, data: Series, cuts: Indices
) -> tuple[Floats, list[str]]:
    """Fit before the first cut and update before each other; and any warnings."""
    if (known := plan.known(data, cuts[0])) is None:
        raise ValueError(NO_VALUES)
    results = []
    with collecting() as messages:
        past = Arguments.of(template).read(known)
        forecaster = fitted_clone(template, past, library=data.given.library)
        for earlier, cut in zip([cuts[0], *cuts[:-1]], cuts, strict=True):
            if later := plan.known(data, cut, earlier) if cut > earlier else None:
                forecaster.update(later)
            results.append(plan.forecast(origin_of(forecaster), data, cut))
    return np.array(results), messages


def _result(template: Forecaster, plan: Plan, item: tuple[Series, Floats]) -> Backtest:
    """One series' forecasts, beside its values and the naive forecasts."""
    data, found = item
    reader, observed = Reader.fit(data, template.target, False)
    values = observed.grid[:, 0]
    cuts = plan.cuts(data)
    forecast, lower, upper = found.swapaxes(0, 1)[:3]
    ahead = cuts[:, None] + plan.gap + np.arange(plan.steps)
    clock, length = _season(template, data, values[: cuts[0]], observed.every)
    naive = _last_of_phase(values, np.zeros_like(clock), cuts, ahead)
    seasonal = _last_of_phase(values, clock % length, cuts, ahead)
    scale = _naive_errors(values, clock, length)[cuts - 1, None]
    origins, times = _labels(data, cuts, ahead)
    arrays = values[ahead], forecast, lower, upper, naive, seasonal, scale
    return Backtest(
        origins, times, *arrays, plan.level, gap=plan.gap, target=_name(reader.target_name)
    )


def _name(label: Any) -> str | None:
    return label if isinstance(label, str) else None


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
    lengths = given_lengths(forecaster.season) or candidates(first, data.calendar, steps)
    length = min(lengths, default=1)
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
