"""One forecaster for each series of a table."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._base import Estimator, Role, atomic, public
from .._forecasting.forecaster import (
    Forecaster,
    calendar_of,
    can_borrow,
    log_likelihoods,
    mean_score,
    unlabelled,
)
from .._forecasting.noise.risk import interval_tails
from .._forecasting.origin import MOST_STEPS
from .._local.summary import aligned
from .._series.observations import Observations, read_observations
from .._series.panel import PanelLayout, Part, read_panel, split
from .._storage import Stored
from .._tables import as_table
from .._typing import Data, Floats
from .._warnings import named, warn
from .batches import EachSeries
from .fitting import Job, pool_of, seeded, with_loans
from .later import Later, read_exog, read_later, update_jobs
from .totals import group_labels, stream_paths, totals, totals_table


@public
class PanelForecaster(Estimator):
    """Forecasts of many series at once, each by a `Forecaster` of its own.

    The table may be long, with a column or index level that names the series, or
    wide, with a column for each. Series may differ in length and in where they end.
    In a long table, other columns are exogenous, unless they never change within a
    series, as its region does. Totals and joint paths allow for how the series move
    together, and a short series borrows from the long ones.

    See the guides to :doc:`many series </many-series>` and to :doc:`totals </totals>`.

    Parameters
    ----------
    forecaster : Forecaster, default=None
        Cloned for each series; by default ``Forecaster(random_state=0)``.
    group : column label or list of them, default=None
        What names the series. By default, whatever explains why dates repeat.
    time : column label or list of two, default=None
        The column of dates; see `make_lagged`.
    target : column label, default=None
        The column to forecast, if a long table has several.
    pooling : "auto" or False, default="auto"
        With "auto", a series that has under two cycles of a season borrows that season,
        and its noise, from the series that it most resembles. Nothing is borrowed if
        ``forecaster`` sets its own estimator, lags, strategy or a changing volatility, or
        has ``trend=False``.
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
    pooled_ : list
        The series that borrow from the others.

    Examples
    --------
    >>> from skts import PanelForecaster
    >>> from skts.datasets import load_house_sales
    >>> PanelForecaster().fit(load_house_sales().data[:, :3]).forecast(12).shape
    (12, 3)
    """

    _layout = Stored[PanelLayout]()
    _labels = Stored[dict[Any, dict[Any, Any]]]()  # by series, its constant columns' values

    def __init__(
        self,
        forecaster: Forecaster | None = None,
        *,
        group: Any = None,
        time: Any = None,
        target: Any = None,
        pooling: str | bool = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.forecaster = forecaster
        self.group = group
        self.time = time
        self.target = target
        self.pooling = pooling
        self.n_jobs = n_jobs
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``forecaster__...`` reaches the default forecaster too.

        Parameters
        ----------
        **params : dict
            The parameters to set, by name.
        """
        is_nested = any(name.startswith("forecaster__") for name in params)
        if is_nested and params.get("forecaster", self.forecaster) is None:
            params["forecaster"] = Forecaster(random_state=0)
        return super().set_params(**params)

    @atomic
    def fit(self, table: Data, y: Data = None) -> Self:
        """Fit every series.

        Parameters
        ----------
        table : table or array-like of shape (n_times, n_series)
            Long, under a MultiIndex, or wide; in pandas, polars or Arrow.
        y : array-like, default=None
            The table holds its own target. A search with a scorer such as
            "neg_mean_squared_error" needs a y, so the target may be repeated here.
        """
        template, self._layout, parts = prepared(self, table)
        if y is not None:
            _check_repeats_target(y, read_later(table, "table", self._layout).targets())
        self.forecasters_: dict[Any, Forecaster] = {}
        self.failures_: dict[Any, str] = {}
        self.pooled_: list[Any] = []
        self._labels = {}
        self._n_trailing: dict[Any, int] = {}
        jobs = {key: Job(key, template, part) for key, part in parts.items()}
        self._run(jobs, {key: part.n_trailing for key, part in parts.items()}, 0, "fitted")
        return self

    def _run(
        self, jobs: dict[Any, Job], n_trailing: dict[Any, int], n_rows: int, verb: str
    ) -> None:
        """Fit or update some series, and keep the results. The table had ``n_rows`` rows."""
        fits = {key: job for key, job in jobs.items() if not isinstance(job.data, Observations)}
        parts = {key: job.data for key, job in fits.items() if isinstance(job.data, Part)}
        unmoved = {key: n_rows + count for key, count in self._n_trailing.items()}
        if fits and is_pooling(self, template := next(iter(fits.values())).forecaster):
            # Fitted series lend what they knew before these rows.
            behind = unmoved | {key: n_trailing.get(key, 0) for key in parts}
            pool = pool_of(template, {**self.forecasters_, **parts}, behind)
            jobs = with_loans(jobs, pool, n_trailing)
        each = self._each(verb)
        fitted = each.run(Job.run, jobs)

        self.forecasters_ = self.forecasters_ | fitted
        failures = self.failures_ | each.failures
        self.failures_ = {k: cause for k, cause in failures.items() if k not in self.forecasters_}
        kept = [key for key in self.pooled_ if key not in fits]
        self.pooled_ = kept + [key for key in fitted if jobs[key].borrowed]
        self._labels = self._labels | {k: part.labels for k, part in parts.items() if part.labels}
        self._n_trailing = n_trailing | {k: unmoved[k] for k in each.failures if k in unmoved}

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
        """For each series, intervals that hold its next values with probability ``level``.

        Parameters
        ----------
        steps : int, default=1
            How far ahead of each series' own end.
        level : float, default=0.95
            The probability, between 0 and 1.
        exog : table, default=None
            Future values of the exogenous columns, as in `forecast`.

        Returns
        -------
        table
            Long, with the columns "lower" and "upper". From an array: (steps, n_series, 2).
        """
        return self._ahead("forecast_interval", steps, (level,), {}, exog, ["lower", "upper"])

    def forecast_quantiles(
        self, steps: int, quantiles: Data, *, cumulative: bool = False, exog: Data = None
    ) -> Data:
        """Quantiles of each series' next values, as a long table with a column for each.

        Parameters
        ----------
        steps : int
            How far ahead of each series' own end.
        quantiles : float or array-like of shape (n_quantiles,)
            Probabilities between 0 and 1.
        cumulative : bool, default=False
            If true, the quantiles are those of the sum of the values up to each step.
        exog : table, default=None
            Future values of the exogenous columns, as in `forecast`.
        """
        names = check.check_quantiles("quantiles", quantiles).tolist()
        options = {"cumulative": cumulative}
        return self._ahead("forecast_quantiles", steps, (quantiles,), options, exog, names)

    def forecast_total(
        self, steps: int = 1, level: float = 0.95, *, by: Any = None, exog: Data = None
    ) -> Data:
        """The sum of the series' forecasts, with an interval from their joint paths.

        Parameters
        ----------
        steps : int, default=1
            How far ahead of the panel's latest date. A series that ended earlier is
            forecast further, so that it reaches the same dates.
        level : float, default=0.95
            The probability that an interval holds the total.
        by : column label or list of them, default=None
            Columns that are constant within a series, such as its region. There is
            one total for each of their values; by default, one for the whole panel.
        exog : table, default=None
            Future values of the exogenous columns, as in `forecast`.

        Returns
        -------
        table
            With the columns "forecast", "lower" and "upper". In pandas the dates, and
            the columns in ``by``, are the index. From an array: (steps, 3).
        """
        check_is_fitted(self)
        by = check.listed(by)
        groups = group_labels(list(self.forecasters_), by, self._layout, self._labels)
        tails = interval_tails(level, next(iter(self.forecasters_.values())).n_paths)
        times, paths = self._joint_paths(steps, exog, list(groups))
        if self.failures_:
            warn(f"The total leaves out series {named(list(self.failures_))}; see failures_.")
        return totals_table(totals(paths, groups, tails), times, by, self._layout)

    def sample_paths(self, steps: int = 1, *, exog: Data = None) -> Floats:
        """Simulated futures on which the series move together as their past errors did.

        Parameters
        ----------
        steps : int, default=1
            How far ahead of the panel's latest date, as in `forecast_total`.
        exog : table, default=None
            Future values of the exogenous columns, as in `forecast`.

        Returns
        -------
        ndarray of shape (n_paths, steps, n_series)
            The series are in the order of ``forecasters_``. One that cannot be
            forecast is named in a warning, and is NaN here.
        """
        check_is_fitted(self)
        places = {key: j for j, key in enumerate(self.forecasters_)}
        n_paths = next(iter(self.forecasters_.values())).n_paths
        shape = n_paths, check.check_integer("steps", steps, 1), len(places)
        remedy = "Use forecast_total, which keeps only the sums; or lower steps or n_paths."
        check.check_size(float(np.prod(shape, dtype=float)), "These paths", remedy)
        paths = np.full(shape, np.nan)
        for key, series_paths in self._joint_paths(steps, exog, list(places))[1]:
            paths[:, :, places[key]] = series_paths
        return paths

    def predict(self, new: Data) -> Data:
        """For each later value, its mean given the earlier values of its series.

        Parameters
        ----------
        new : table or array-like of shape (n_times, n_series)
            Rows that follow the fitted ones, in the form that ``fit`` was given.

        Returns
        -------
        table or ndarray
            In the order of the rows of ``new``: a column for each series if it is wide,
            and one column if it is long. A series that was not fitted is named in a
            warning, and is NaN here.
        """
        later, found = self._follow(_predict, new, "predicted")
        given = later.given
        values = later.gathered(found)
        names = [self._layout.target] if given.keys else list(later.parts)
        library = given.library if given.library == "pandas" or given.is_time_a_column else None
        return as_table(values, names, library, given.labels(slice(None)))

    def score(self, new: Data, y: Data = None) -> float:
        """The mean Gaussian log-likelihood of later values, each given the earlier ones.

        Parameters
        ----------
        new : table or array-like of shape (n_times, n_series)
            Rows that follow the fitted ones, in the form that ``fit`` was given.
        y : None
            Ignored. It is there for scikit-learn's searches.

        Returns
        -------
        float
            Higher is better. The difference between two models' scores does not depend on the
            series' units, so large series count no more than small ones.
        """
        found = self._follow(log_likelihoods, new, "scored")[1]
        return mean_score(np.concatenate(list(found.values())))

    def update(self, new: Data) -> Self:
        """Move some or all of the series past new rows, and add any new series.

        A long series is not refitted. A new one is fitted to its rows. One that borrows
        its noise is fitted again, so that it learns which series it resembles.

        Parameters
        ----------
        new : table or array-like of shape (n_times, n_series)
            Later rows, in the form that ``fit`` was given. A series whose rows are
            refused is named in a warning, and stays where it was.
        """
        check_is_fitted(self)
        later = self._later(new, "new")
        jobs, n_trailing = update_jobs(later, self.forecasters_, self.pooled_, self._n_trailing)
        if again := [key for key in jobs if key in self.failures_]:
            warn(f"Series {named(again)} could not be fitted before, and only the new rows count.")
        self._run(jobs, n_trailing, later.given.n_rows, "updated")
        return self

    def make_future(self, steps: int = 1) -> Data:
        """A table of the coming dates of every series, to which to join the columns for ``exog``.

        Parameters
        ----------
        steps : int, default=1
            How far ahead of each series' own end, on its own calendar.

        Returns
        -------
        table
            The rows of `forecast`, without its values. From an array: the positions.
        """
        check_is_fitted(self)
        steps = check.check_integer("steps", steps, 1, MOST_STEPS)
        times = [calendar_of(fit).labels_ahead(steps) for fit in self.forecasters_.values()]
        if self._layout.library is None:
            return max(part.keys[0] for part in times) + np.arange(steps)
        return self._layout.future(list(self.forecasters_), times)

    def summary(self) -> str:
        """For each of the first 30 series, what was chosen, and how many values are set aside."""
        check_is_fitted(self)
        rows = [
            (
                str(key),
                " ".join(map(str, fit.seasons_)) or "none",
                len(fit.lags_),
                fit.volatility_,
                int(np.sum(fit.set_aside_)),
            )
            for key, fit in list(self.forecasters_.items())[:30]
        ]
        lines = [
            f"PanelForecaster: {len(self.forecasters_)} series fitted, "
            f"{len(self.failures_)} failed" + f", {len(self.pooled_)} pooled" * bool(self.pooled_),
            *aligned([("series", "seasons", "lags", "volatility", "set aside"), *rows]),
            *(f"{key}: {cause}" for key, cause in list(self.failures_.items())[:30]),
        ]
        return "\n".join(lines)

    def _later(self, table: Data, name: str) -> Later:
        n_series = len(self.forecasters_) + len(self.failures_)
        return read_later(table, name, self._layout, n_series)

    def _follow(self, method: Any, new: Data, verb: str) -> tuple[Later, dict[Any, Any]]:
        """``method(forecaster, rows)`` for each series that has values in ``new``."""
        check_is_fitted(self)
        later = self._later(new, "new")
        items = {
            key: (self.forecasters_.get(key), later.following(key, self._n_trailing))
            for key in later.with_values()
        }
        if not items:
            raise ValueError("new has only missing values. Pass rows that hold some.")
        return later, self._each(verb).run(partial(_call, method), items)

    def _exog(self, exog: Data) -> dict[Any, Observations | None]:
        """Each series' part of a table of future exogenous values."""
        given = None if exog is None else read_exog(exog, self._layout)
        if given is None or not given.keys:
            return dict.fromkeys(self.forecasters_, given)
        parts = split(given)
        return {key: parts[key].given if key in parts else None for key in self.forecasters_}

    def _ahead(
        self, method: str, steps: int, args: Any, options: Any, exog: Data, names: list[Any]
    ) -> Data:
        check_is_fitted(self)
        items = {key: (self.forecasters_[key], future) for key, future in self._exog(exog).items()}
        is_dated = any(calendar_of(fit).knows_dates for fit in self.forecasters_.values())
        task = partial(_ahead, method, steps, args, options, is_dated)
        found = self._each("forecast").run(task, items)
        times, values = zip(*found.values(), strict=True)
        return self._layout.table(list(found), list(times), list(values), names)

    def _joint_paths(self, steps: int, exog: Data, keys: list[Any]) -> Any:
        """The panel's next dates, and a stream of each key with its paths."""
        steps = check.check_integer("steps", steps, 1, MOST_STEPS)
        n_paths = next(iter(self.forecasters_.values())).n_paths
        check.check_size(4.0 * n_paths * steps, "These paths", "Lower steps or n_paths.")
        each = self._each("forecast")
        return stream_paths(
            self.forecasters_, self._n_trailing, self._exog(exog), keys, steps, each
        )

    def _each(self, verb: str) -> EachSeries:
        return EachSeries(verb, self.n_jobs, self.verbose)

    def __skts_role__(self) -> Role:
        return "forecast"


def prepared(
    panel: PanelForecaster, table: Data
) -> tuple[Forecaster, PanelLayout, dict[Any, Part]]:
    """A seeded forecaster to clone, and the table split into its series."""
    check.check_n_jobs(panel.n_jobs)
    check.check_verbose(panel.verbose)
    if not (panel.pooling is False or check.is_auto(panel.pooling)):
        raise ValueError(f"pooling must be 'auto' or False; got {panel.pooling!r}.")
    template = seeded(Forecaster(random_state=0) if panel.forecaster is None else panel.forecaster)
    names = {}
    for name in ("time", "target"):
        outer = getattr(panel, name)
        inner = getattr(template, name)
        if None not in (outer, inner) and outer != inner:
            raise ValueError(
                f"{name}={outer!r} conflicts with the forecaster's, {inner!r}. Give one."
            )
        names[name] = inner if outer is None else outer
    layout, parts = read_panel(table, panel.group, names["time"], names["target"])
    template.set_params(target=None if names["target"] is None else layout.target)
    return template, layout, parts


def is_pooling(panel: PanelForecaster, template: Forecaster) -> bool:
    return can_borrow(template) and panel.pooling is not False


def _check_repeats_target(y: Data, targets: Floats) -> None:
    values = read_observations(y, "y").numbers("y")
    if not np.array_equal(values.ravel(), targets.ravel(), equal_nan=True):
        raise ValueError(
            "PanelForecaster.fit takes one table, and y can only repeat its target. "
            "Name the target's column with target=."
        )


def _call(method: Any, item: tuple[Forecaster | None, Observations]) -> Floats:
    forecaster, new = item
    if forecaster is None:
        raise ValueError("It was not fitted. Add its first rows with update.")
    return method(forecaster, new)


def _predict(forecaster: Forecaster, new: Observations) -> Floats:
    return forecaster.predict(replace(new, library=None))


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
    return calendar.labels_ahead(steps), values
