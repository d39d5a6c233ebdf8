"""Forecasts with columns that are known in advance, by fev-bench's protocol."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skts import Forecaster

from .feature_tables import read_file
from .harness import Table, percent, replicate, study

Case = tuple[Any, Any, int]  # the past and the future, with the target first; and MASE's lag

_DECILES = np.arange(1, 10) / 10
# The published SQL of Chronos-2, TiRex-2, TabPFN-TS-3 and CatBoost.
_PUBLISHED = {
    "power prices, Germany": (0.491, 0.488, 0.437, 1.092),
    "power prices, Belgium": (0.503, 0.532, 0.533, 0.745),
    "air quality, hourly": (0.798, 0.832, 0.934, 1.397),
    "air quality, daily": (1.046, 1.115, 1.147, 1.856),
}


def _windows(table: Any, steps: int, count: int, lag: int) -> Iterator[Case]:
    for cut in len(table) - steps * np.arange(count, 0, -1):
        yield table[:cut], table[cut : cut + steps], lag


def _prices(market: str) -> Any:
    table = read_file(f"prices_{market}", index_col=0, parse_dates=True)
    return table[["OT", *table.columns.drop("OT")]]


def _air(is_daily: bool) -> Iterator[Case]:
    table = read_file("air_quality", sep=";", decimal=",").dropna(subset="Time")
    table.index = pd.to_datetime(table.Date + table.Time, format="%d/%m/%Y%H.%M.%S")
    table = table.iloc[:, 2:15].astype(float).replace(-200, np.nan)
    table = table.resample("D").mean()[1:-1] if is_daily else table
    for gas in ("C6H6", "CO", "NO2", "NOx"):
        columns = table[[f"{gas}(GT)", "T", "RH", "AH"]]
        yield from _windows(columns, *((28, 11, 7) if is_daily else (168, 20, 24)))


def cases(task: str) -> list[Case]:
    if task.startswith("air"):
        return list(_air(task.endswith("daily")))
    return list(_windows(_prices("DE" if task.endswith("Germany") else "BE"), 24, 20, 24))


def measures(k: int, every: list[Case], n_noise: int = 0) -> list[float]:
    """The summed scaled loss, the values that the 80% intervals cover, their number, seconds."""
    past, future, lag = every[k]
    if n_noise:
        rng = np.random.default_rng(k)
        past, future = (
            part.join(
                pd.DataFrame(rng.normal(size=(len(part), n_noise)), part.index).add_prefix("z")
            )
            for part in (past, future)
        )
    target = past.columns[0]
    start = time.perf_counter()
    model = Forecaster(target=target, exog_lags=0, random_state=0).fit(past)
    deciles = model.forecast_quantiles(len(future), _DECILES, exog=future.drop(columns=target))
    seconds = time.perf_counter() - start
    errors = deciles.rsub(future[target], axis=0).dropna().to_numpy()
    loss = 2 * np.maximum(_DECILES * errors, (_DECILES - 1) * errors).mean(axis=1).sum()
    n_covered = np.sum((errors[:, 0] >= 0) & (errors[:, -1] <= 0))
    return [loss / past[target].diff(lag).abs().mean(), n_covered, len(errors), seconds]


@study
def known_columns() -> Table:
    names = "Chronos-2", "TiRex-2", "TabPFN-TS-3", "CatBoost"
    yield "task", "skts", *names, "80% coverage", "with five columns of noise", "s a forecast"
    for task, theirs in _PUBLISHED.items():
        every = cases(task)
        loss, n_covered, count, seconds = replicate(measures, len(every), every).sum(axis=0)
        noisy = replicate(measures, len(every), every, 5)[:, 0].sum()
        figures = percent(n_covered / count), noisy / count, seconds / len(every)
        yield task, f"{loss / count:.3f}", *(f"{x:.3f}" for x in theirs), *figures


@study
def known_column_cost() -> Table:
    yield "hours of history", "columns", "s to fit and forecast"
    table = _prices("DE")
    for length, count in ((10_000, 2), (50_000, 2), (10_000, 10), (10_000, 100)):
        every = list(_windows(table[-length:], 24, 3, 24))
        yield f"{length:,}", count, min(measures(k, every, count - 2)[-1] for k in range(3))
