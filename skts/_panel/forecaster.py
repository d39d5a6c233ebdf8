"""One forecaster for each series of a table."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._base import Estimator, Role, atomic, public
from .._forecasting.access import calendar_of, unlabelled
from .._forecasting.forecaster import Forecaster
from .._local.summary import aligned
from .._series.observations import Observations, read_observations
from .._series.panel import PanelLayout, Part, read_panel, split
from .._storage import Stored
from .._tables import Column, numbered
from .._typing import Data
from .batches import Results, each_series


@public
class PanelForecaster(Estimator):
    """Forecasts of many series at once, each by a `Forecaster` of its own.

    The table may be long, with a column or index level that names the series, or
    wide, with a column for each. Series may differ in length and in where they end.
    In a long table, other columns are exogenous; those that never change within a
    series, such as its region, are passed over. A series too short or too sparse to
    show its own calendar takes the panel's.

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
        self.forecasters_, self.failures_ = self._each(partial(_fit, template), parts, "fitted")
        self._n_trailing = {key: part.n_trailing for key, part in parts.items()}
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
        """Move some or all of the series past new rows, without refitting.

        Parameters
        ----------
        new : table or array-like of shape (n_times, n_series)
            Later rows, in the form that ``fit`` was given. A series whose rows are
            refused is named in a warning, and stays where it was.
        """
        check_is_fitted(self)
        given = self._read(new, "new")
        if given is None:
            raise ValueError("new has no column of values, only labels. Check how it was read.")
        parts = {key: part.given for key, part in split(given).items()}
        if unknown := [
            key for key in parts if key not in self.forecasters_ and key not in self.failures_
        ]:
            raise ValueError(f"new holds series that were not fitted, {unknown[:5]}. Fit again.")
        if not given.keys and (given.times is None or given.is_fresh):
            # With no labels, a step is counted only by its row, so empty ones must stay.
            pairs = zip(parts, given.columns, strict=True)
            parts = {key: _after_gap(column, self._n_trailing.get(key, 0)) for key, column in pairs}
        else:
            parts = {
                key: p for key, p in parts.items() if not all(c.missing.all() for c in p.columns)
            }
        items = {
            key: (self.forecasters_[key], p) for key, p in parts.items() if key in self.forecasters_
        }
        updated = self._each(_update, items, "updated")[0]
        self.forecasters_ = self.forecasters_ | updated
        self._n_trailing = self._n_trailing | dict.fromkeys(updated, 0)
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

    def _read(self, table: Data, name: str) -> Observations | None:
        """A later table, less the columns that the fit passed over; None if those are all."""
        layout = self._layout
        n_series = len(self.forecasters_) + len(self.failures_)
        if layout.library is None and n_series > 1:
            table = np.atleast_2d(table)  # one value for each series
            if table.shape[1] != n_series:
                raise ValueError(
                    f"{name} must have {n_series} columns, "
                    f"one for each series; got shape {table.shape}."
                )
        like = layout.time, layout.order
        given = read_observations(
            table, name, target=layout.target, groups=layout.groups, like=like, needs_groups=False
        )
        columns = [column for column in given.columns if column.name not in layout.static]
        return replace(given, columns=columns) if columns else None

    def _ahead(
        self, method: str, steps: int, args: Any, options: Any, exog: Data, names: list[Any]
    ) -> Data:
        check_is_fitted(self)
        given = None if exog is None else self._read(exog, "exog")
        parts: dict[Any, Any] = dict.fromkeys(self.forecasters_, given)
        if given is not None and given.keys:
            parts = {key: part.given for key, part in split(given).items()}
        items = {key: (forecaster, parts.get(key)) for key, forecaster in self.forecasters_.items()}
        is_dated = any(
            calendar_of(forecaster).knows_dates for forecaster in self.forecasters_.values()
        )
        found = self._each(
            partial(_ahead, method, steps, args, options, is_dated), items, "forecast"
        )[0]
        times, values = zip(*found.values(), strict=True)
        return self._layout.table(list(found), list(times), list(values), names)

    def _each(self, function: Any, items: dict[Any, Any], verb: str) -> Results:
        return each_series(function, items, verb, self.n_jobs, self.verbose)

    def __skts_role__(self) -> Role:
        return "forecast"


def prepared(
    panel: PanelForecaster, table: Data
) -> tuple[Forecaster, PanelLayout, dict[Any, Part]]:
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
    layout, parts = read_panel(table, panel.group, names["time"], names["target"])
    return (
        template.set_params(target=names["target"] if names["target"] is None else layout.target),
        layout,
        parts,
    )


def seeded(forecaster: Any) -> Forecaster:
    """A clone whose seed is a number, which means the same on every worker."""
    if not isinstance(forecaster, Forecaster):
        raise ValueError(f"forecaster must be a Forecaster; got {forecaster!r}.")
    return clone(forecaster).set_params(random_state=check.check_seed(forecaster.random_state))


def _fit(template: Forecaster, part: Part) -> Forecaster:
    return clone(template).fit(part.placed())


def _after_gap(column: Column, length: int) -> Observations:
    values = np.append(np.full(length, np.nan), column.numbers(f"Column {column.name!r} of new"))
    return Observations([Column(None, "numbers", values, np.isnan(values))])


def _update(item: tuple[Forecaster, Observations]) -> Forecaster:
    forecaster, new = item
    return copy(forecaster).update(new)


def _ahead(
    method: str, steps: int, args: Any, options: Any, is_dated: bool, item: tuple[Forecaster, Data]
) -> Any:
    forecaster, exog = item
    calendar = calendar_of(forecaster)
    if is_dated and not calendar.knows_dates:
        raise ValueError(
            "Its dates fit no grid, not even the panel's. Resample it to one frequency."
        )
    values = getattr(unlabelled(forecaster), method)(steps, *args, **options, exog=exog)
    return calendar.ahead(steps).times or numbered(calendar.count + np.arange(steps)), values
