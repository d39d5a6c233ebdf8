"""`LagFeatures` in a pipeline, beside mlforecast with LightGBM."""

import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skts import LagFeatures, LocalLinearRegressor
from skts.datasets import load_bikes

from .feature_tables import read_file
from .harness import Table, covers, geometric_mean, percent, quietly, study, timed
from .published import daily_births


class Task(NamedTuple):
    wide: Any  # a column for each series
    season: int
    horizon: int
    n_fits: int
    n_updates: int = 0  # further origins after each fit
    known: Any = None  # by date

    def long(self, start: int, stop: int) -> Any:
        wide = self.wide.iloc[start:stop].rename_axis(index="ds", columns="unique_id")
        rows = wide.melt(ignore_index=False, value_name="y")
        return (rows if self.known is None else rows.join(self.known)).reset_index()

    def origins(self) -> Any:
        """Of shape (fits, forecasts from each). The last forecast ends with the data."""
        count = self.n_fits * (1 + self.n_updates)
        return (len(self.wide) - self.horizon * np.arange(count, 0, -1)).reshape(self.n_fits, -1)


def stores(first: int = 0) -> Task:
    table = read_file("store_transactions", parse_dates=["date"])
    wide = table.pivot(index="date", columns="store_nbr", values="transactions").asfreq("D")
    wide = wide.iloc[-1000:, first::2]
    days = read_file("store_holidays", parse_dates=["date"]).query("locale == 'National'")
    known = pd.DataFrame({"holiday": 1 * wide.index.isin(days.date[~days.transferred])}, wide.index)
    return Task(wide.loc[:, wide[:-200].count() > 100], 7, 28, 4, known=known)


def trips(first: int = 0) -> Task:
    table = read_file("trips", parse_dates=["date_time"])
    table["series"] = table.Region + ", " + table.Purpose
    wide = table.pivot(index="date_time", columns="series", values="Trips")
    return Task(wide.iloc[:, first::2].asfreq(pd.infer_freq(wide.index)), 4, 8, 2)


def hospital(first: int = 0) -> Task:
    wide = read_file("hospital").select_dtypes("number").iloc[:, first::5]
    return Task(wide.set_axis(pd.date_range("2000", periods=len(wide), freq="MS")), 12, 12, 2)


def bikes() -> Task:
    hours = load_bikes(as_frame=True).data.asfreq("h")
    rentals = hours.pop("rentals").fillna(0)
    return Task(rentals.to_frame(), 24, 24, 3, 27, hours.ffill())


def load() -> Task:
    hours = read_file("ETTh1", index_col="date", parse_dates=True).asfreq("h")
    return Task(hours[["HUFL"]], 24, 48, 2, 39)


def births() -> Task:
    return Task(daily_births()[-3000:].asfreq("D").to_frame("births"), 7, 28, 2, 12)


PANELS = {"stores": stores, "trips": trips, "hospital": hospital}
SINGLE = {"bikes, hourly": bikes, "a transformer's load, hourly": load, "births, daily": births}


def boosting() -> Any:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(verbose=-1, n_jobs=1)


def recursive(task: Task, origins: Any) -> Iterator[Any]:
    """mlforecast, with a scaler for each series. It takes no gaps, so those are interpolated."""
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import LocalStandardScaler

    season = task.season
    longer = 7 * season if season == 24 else 4 * season if season == 7 else 2 * season
    model = MLForecast(
        boosting(),
        task.wide.index.freq,
        lags=sorted({1, 2, 3, season, 2 * season, longer}),
        lag_transforms={1: [RollingMean(season), RollingMean(longer)]},
        date_features={24: ["hour", "dayofweek"], 7: ["dayofweek", "day", "dayofyear"]}.get(
            season, ["month"]
        ),
        target_transforms=[LocalStandardScaler()],
    )
    for origin in origins:
        filled = task._replace(wide=task.wide[:origin].interpolate())
        past = filled.long(0, origin).dropna(subset="y")
        if origin == origins[0]:
            model.fit(past, static_features=[])
        future = task.long(origin, origin + task.horizon)
        known = None if task.known is None else future.drop(columns="y")
        later = None if origin == origins[0] else past
        found = model.predict(task.horizon, X_df=known, new_df=later)
        yield future.merge(found, on=["unique_id", "ds"]).rename(columns={"LGBMRegressor": "mean"})


def _direct(task: Task, origins: Any, regressor: Any, level: float | None = None) -> Iterator[Any]:
    past = task.long(0, origins[0]).dropna(subset="y")
    features = LagFeatures(task.horizon, group="unique_id")
    model = make_pipeline(features, regressor).fit(past.drop(columns="y"), past.y)
    for origin in origins:
        future = task.long(origin, origin + task.horizon).dropna(subset="y")
        rows = future.drop(columns="y")
        found = future.assign(mean=model.predict(rows))
        if level:
            table = features.transform(rows)
            found[["lower", "upper"]] = regressor.predict_interval(table, level)
            found["step"] = table.step
        yield found
        features.update(rows, future.y)


def scaled(task: Task, method: Callable[..., Iterator[Any]], *args: Any) -> tuple[Any, float]:
    """All the forecasts, with each series' seasonal naive error before them; and the time."""
    start = time.perf_counter()
    found = [rows for origins in task.origins() for rows in method(task, origins, *args)]
    seconds = time.perf_counter() - start
    parts = []
    for origin, rows in zip(task.origins().ravel(), found, strict=True):
        scales = task.wide[:origin].diff(task.season).abs().mean()
        parts.append(rows.assign(scale=rows.unique_id.map(scales).astype(float), origin=origin))
    return pd.concat(parts, ignore_index=True).dropna(subset="y"), seconds


def mase_of(rows: Any) -> float:
    errors = (rows.y - rows["mean"]).abs() / rows.scale
    return float(errors.groupby([rows.origin, rows.unique_id]).mean().mean())


def tasks(builders: dict[str, Any]) -> Iterator[tuple[str, Task]]:
    for name, build in builders.items():
        try:
            yield name, build()
        except FileNotFoundError as error:
            print(f"Skipping {name}: set SKTS_DATA to a folder that holds {error.filename}.")


@study
def long_tables() -> Table:
    yield "data", "steps", "mlforecast, LightGBM", "LagFeatures, LightGBM", "LocalLinearRegressor"
    times = []
    for builders in (PANELS, SINGLE):
        errors = []
        for name, task in tasks(builders):
            methods = (recursive,), (_direct, boosting()), (_direct, LocalLinearRegressor())
            results = [quietly(scaled, task, *method) for method in methods]
            errors.append([mase_of(rows) for rows, _ in results])
            times.append([seconds for _, seconds in results])
            yield name, task.horizon, *errors[-1]
        if errors:
            ratios = geometric_mean(np.divide(errors, np.array(errors)[:, :1]))
            yield "**over mlforecast's**", "", *(f"**{ratio:.3f}**" for ratio in ratios)
    yield "time over mlforecast's", "", *geometric_mean(np.divide(times, np.array(times)[:, :1]))


@study
def long_table_intervals() -> Table:
    yield "data", "90% coverage", "width: first quarter of the steps", "last quarter"
    for name, task in tasks(PANELS | SINGLE):
        rows = quietly(scaled, task, _direct, LocalLinearRegressor(), 0.9)[0]
        widths = (rows.upper - rows.lower) / rows.scale
        hits = covers(rows[["lower", "upper"]].to_numpy(), rows.y.to_numpy())
        ends = rows.step <= task.horizon / 4, rows.step > task.horizon * 3 / 4
        yield name, percent(hits), *(widths[is_in].mean() for is_in in ends)


def _transform(n_series: int, is_ours: bool) -> tuple[float, float]:
    """Seconds, and the peak gigabytes of the whole process, with its input."""
    days = pd.date_range("2020", periods=1000)
    names = pd.Categorical([f"shop {k}" for k in range(n_series)]).repeat(len(days))
    y = np.random.default_rng(0).poisson(50, len(names)).astype(float)
    table = pd.DataFrame({"unique_id": names, "ds": np.tile(days, n_series), "y": y})
    if is_ours:
        features = LagFeatures(28, group="unique_id")
        job = partial(features.fit_transform, table[["unique_id", "ds"]], table.y)
    else:
        from mlforecast import MLForecast
        from mlforecast.lag_transforms import ExponentiallyWeightedMean, RollingMean

        means = [RollingMean(7), *map(ExponentiallyWeightedMean, (0.4, 0.1, 0.03))]
        model = MLForecast([], "D", [1, 7, 364], {1: means}, ["dayofweek", "day", "dayofyear"])
        job = partial(model.preprocess, table, dropna=False)
    seconds = timed(job, 1e-9)[0]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


@study
def long_table_cost() -> Table:
    yield "rows", "series", "seconds", "over mlforecast's", "peak GB", "mlforecast's"
    for n_series in (1000, 10_000):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            ours, theirs = (pool.apply(_transform, (n_series, flag)) for flag in (True, False))
        sizes = f"{1000 * n_series:,}", f"{n_series:,}"
        yield *sizes, ours[0], ours[0] / theirs[0], ours[1], theirs[1]
