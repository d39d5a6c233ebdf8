"""One forecaster for each series of a table."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._base import Estimator, Role, atomic, public
from .._local.summary import aligned
from .._parallel import map_batches
from .._series.dates import numbered
from .._series.panel import PanelLayout, split_panel
from .._series.reading import Observations, placed
from .._storage import Stored
from .._typing import Data
from .forecaster import Forecaster, unlabelled


@public
class PanelForecaster(Estimator):
    """Forecasts of many series at once, each by a `Forecaster` of its own.

    The table may be long, with a column or index level that names the series, or
    wide, with a column for each. Series may differ in length and in where they end.
    In a long table, other columns are exogenous; those that never change within a
    series, such as its region, are passed over.

    Parameters
    ----------
    forecaster : Forecaster, default=None
        Cloned for each series; by default ``Forecaster(random_state=0)``.
    group : column label or list of them, default=None
        What names the series. By default, whatever explains why dates repeat.
    time : column label, default=None
        The column of dates; see `make_lagged`.
    target : column label, default=None
        The column to forecast, if a long table has several.
    n_jobs : int, default=None
        Number of joblib workers. It does not affect the results.
    verbose : int, default=0
        Show progress if positive.

    Attributes
    ----------
    forecasters_ : dict
        From each series' name to its fitted `Forecaster`.
    failures_ : dict
        From each series that could not be fitted to the cause. A warning names
        them, and they are left out of the results.

    Examples
    --------
    >>> from skts import PanelForecaster
    >>> from skts.datasets import load_house_sales
    >>> PanelForecaster().fit(load_house_sales().data[:, :3]).forecast(12).shape
    (12, 3)
    """

    _layout = Stored[PanelLayout]()

    def __init__(
        self,
        forecaster: Forecaster | None = None,
        *,
        group: Any = None,
        time: Any = None,
        target: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.forecaster = forecaster
        self.group = group
        self.time = time
        self.target = target
        self.n_jobs = n_jobs
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``forecaster__...`` reaches the default forecaster too."""
        is_nested = any(name.startswith("forecaster__") for name in params)
        if is_nested and params.get("forecaster", self.forecaster) is None:
            params["forecaster"] = Forecaster(random_state=0)
        return super().set_params(**params)

    @atomic
    def fit(self, table: Data, y: None = None) -> Self:
        """Fit every series.

        Parameters
        ----------
        table : table or array-like of shape (n_times, n_series)
            Long, under a MultiIndex, or wide; in pandas, polars or Arrow.
        y : None
            The table holds its own target.
        """
        if y is not None:
            raise ValueError("PanelForecaster.fit takes one table. Name its column with target=.")
        template, self._layout, parts = prepared(self, table)
        results = self._map(partial(attempt, _fit, template), list(parts.values()))
        self.forecasters_, self.failures_ = sort_out(dict(zip(parts, results, strict=True)))
        return self

    def forecast(self, steps: int = 1, *, exog: Data = None) -> Data:
        """The mean of each series' next ``steps`` values.

        Parameters
        ----------
        steps : int, default=1
            How far ahead of each series' own end.
        exog : table, default=None
            Future values of the exogenous columns: long, as in ``fit``; or with dates
            alone, if they are the same for every series.

        Returns
        -------
        table
            In the form that ``fit`` was given, with the same group, time and target columns.
        """
        check_is_fitted(self)
        return self._ahead("forecast", steps, (), {}, exog, [self._layout.target or "value"])

    def forecast_interval(self, steps: int = 1, level: float = 0.95, *, exog: Data = None) -> Data:
        """A long table with the columns "lower" and "upper"; from an array, (steps, series, 2)."""
        return self._ahead("forecast_interval", steps, (level,), {}, exog, ["lower", "upper"])

    def forecast_quantiles(
        self, steps: int, quantiles: Data, *, cumulative: bool = False, exog: Data = None
    ) -> Data:
        """A long table with a column for each quantile; see `Forecaster.forecast_quantiles`."""
        names, options = (
            check.check_quantiles("quantiles", quantiles).tolist(),
            {"cumulative": cumulative},
        )
        return self._ahead("forecast_quantiles", steps, (quantiles,), options, exog, names)

    def update(self, new: Data) -> Self:
        """Move some or all of the series past new rows, without refitting: all of them, or none."""
        check_is_fitted(self)
        parts = self._split(new, "new")
        if unknown := [
            key for key in parts if key not in self.forecasters_ and key not in self.failures_
        ]:
            raise ValueError(f"new holds series that were not fitted, {unknown[:5]}. Fit again.")
        keys = [
            key
            for key in parts
            if key in self.forecasters_ and not np.isnan(parts[key].values).all()
        ]
        updated = self._map(_update, [(key, self.forecasters_[key], parts[key]) for key in keys])
        self.forecasters_ = {**self.forecasters_, **dict(zip(keys, updated, strict=True))}
        return self

    def summary(self) -> str:
        """For each of the first 30 series, the seasons, lags and volatility that were chosen."""
        check_is_fitted(self)
        rows = [
            (str(key), " ".join(map(str, fit.seasons_)) or "none", len(fit.lags_), fit.volatility_)
            for key, fit in list(self.forecasters_.items())[:30]
        ]
        lines = [
            f"PanelForecaster: {len(self.forecasters_)} series fitted, "
            f"{len(self.failures_)} failed",
            *aligned([("series", "seasons", "lags", "volatility"), *rows]),
            *(f"{key}: {cause}" for key, cause in list(self.failures_.items())[:30]),
        ]
        return "\n".join(lines)

    def _split(self, table: Data, name: str) -> dict[Any, Observations]:
        layout = self._layout
        labels = [
            *getattr(table, "column_names", getattr(table, "columns", ())),
            *getattr(getattr(table, "index", None), "names", ()),
        ]
        group = layout.groups if layout.groups and set(layout.groups) <= set(labels) else None
        time = layout.time if layout.time in labels else None
        return split_panel(
            table, name, group, time, layout.target if layout.groups else None, layout
        )[1]

    def _ahead(
        self, method: str, steps: int, args: Any, options: Any, exog: Data, names: list[Any]
    ) -> Data:
        check_is_fitted(self)
        keys, layout = list(self.forecasters_), self._layout
        labels = list(getattr(exog, "column_names", getattr(exog, "columns", ())))
        is_own = layout.groups and (
            layout.groups[0] in labels or getattr(getattr(exog, "index", None), "nlevels", 1) > 1
        )
        parts = self._split(exog, "exog") if is_own else dict.fromkeys(keys, exog)
        items = [(key, self.forecasters_[key], parts.get(key)) for key in keys]
        results = self._map(partial(_ahead, method, steps, args, options), items)
        if len({times.form.is_dated for times, _ in results}) > 1:
            undated = [
                key
                for key, (times, _) in zip(keys, results, strict=True)
                if not times.form.is_dated
            ]
            raise ValueError(
                f"The dates of {undated[:5]} fit no grid. Resample or drop those series."
            )
        return layout.table(keys, [r[0] for r in results], [r[1] for r in results], names)

    def _map(self, function: Any, items: list[Any]) -> list[Any]:
        return map_batches(
            function, items, n_jobs=self.n_jobs, verbose=self.verbose, label="series"
        )

    def __skts_role__(self) -> Role:
        return "forecast"


def prepared(
    panel: PanelForecaster, table: Data
) -> tuple[Forecaster, PanelLayout, dict[Any, Observations]]:
    """A seeded forecaster to clone, and the table split into its series."""
    check.check_n_jobs(panel.n_jobs)
    check.check_verbose(panel.verbose)
    template = seeded(Forecaster(random_state=0) if panel.forecaster is None else panel.forecaster)
    names = {}
    for name in ("time", "target"):
        own, inner = getattr(panel, name), getattr(template, name)
        if None not in (own, inner) and own != inner:
            raise ValueError(
                f"{name}={own!r} conflicts with the forecaster's, {inner!r}. Give one."
            )
        names[name] = inner if own is None else own
    layout, parts = split_panel(table, "table", panel.group, names["time"], names["target"])
    first = next(iter(parts.values()))
    if layout.groups:
        layout = replace(layout, target=first.names[first.target_first(names["target"])[0]])
    return template.set_params(target=names["target"]), layout, parts


def seeded(forecaster: Any) -> Forecaster:
    """A clone whose seed is a number, which means the same on every worker."""
    if not isinstance(forecaster, Forecaster):
        raise ValueError(f"forecaster must be a Forecaster; got {forecaster!r}.")
    return clone(forecaster).set_params(random_state=check.check_seed(forecaster.random_state))


def attempt(function: Any, *args: Any) -> Any:
    """The result, or else the error's message, so that the other series' work is not lost."""
    try:
        return function(*args)
    except Exception as error:
        return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


def sort_out(results: dict[Any, Any]) -> tuple[dict[Any, Any], dict[Any, str]]:
    """The results of `attempt` that succeeded, and the causes of those that did not."""
    failures = {key: result for key, result in results.items() if isinstance(result, str)}
    causes = " ".join(f"{key!r}: {cause}" for key, cause in list(failures.items())[:5])
    if len(failures) == len(results):
        raise ValueError(f"No series could be fitted. {causes}")
    if failures:
        warnings.warn(
            f"{len(failures)} of {len(results)} series could not be fitted, and are left out. "
            f"{causes}",
            stacklevel=4,
        )
    return {key: result for key, result in results.items() if key not in failures}, failures


def _fit(template: Forecaster, given: Observations) -> Forecaster:
    given.check_is_finite("series")
    return clone(template).fit(placed(given, "series"))


def _update(item: tuple[Any, Forecaster, Observations]) -> Forecaster:
    key, forecaster, new = item
    with _naming(key):
        new.check_is_finite("new")
        return copy(forecaster).update(new)


def _ahead(
    method: str, steps: int, args: Any, options: Any, item: tuple[Any, Forecaster, Data]
) -> Any:
    key, forecaster, exog = item
    view, calendar = unlabelled(forecaster)
    with _naming(key):
        values = getattr(view, method)(steps, *args, **options, exog=exog)
    return calendar.ahead(steps).times or numbered(calendar.count + np.arange(steps)), values


@contextmanager
def _naming(key: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Series {key!r}: {error}") from error
