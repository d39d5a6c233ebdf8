"""One forecaster for each series of a table."""

from functools import partial
from typing import Any, Self, cast

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._base import Estimator, Role, atomic, public, with_default
from .._docstrings import PANEL, sharing
from .._forecasting.blend import Blend
from .._forecasting.forecaster import Forecaster, calendar_of, origin_of
from .._forecasting.noise.risk import interval_tails
from .._forecasting.origin import MOST_STEPS, Origin
from .._forecasting.past import Past
from .._forecasting.state import State, mean_score
from .._local.summary import aligned
from .._series.observations import Observations, read_observations
from .._series.panel import PanelLayout, Part, split
from .._storage import Stored
from .._tables import as_table
from .._typing import Data, Floats
from .._warnings import collecting, named, warn
from .batches import EachSeries
from .fitting import Fits, Rows, advance, advance_global
from .global_model import GlobalModel
from .later import Later, read_exog, read_later, update_rows
from .long_table import LongTable
from .one_step import later_piece, one_step, predictions
from .setup import Setup, prepared, setup_of
from .totals import group_labels, stream_paths, totals, totals_table
from .weighting import held_out_weight


@public
@sharing(PANEL)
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
        and its noise, from the series that it most resembles. One that has hardly met a holiday,
        or a change in a column, borrows that effect. Nothing is borrowed if ``forecaster``
        sets its own estimator, lags, strategy or a changing volatility, or has ``trend=False``.
    global_model : Pipeline, default=None
        A pipeline that starts with `LagFeatures` and ends with any regressor. It is fitted to all
        the series at once, and averaged with their own forecasts up to its horizon.
    n_jobs : int, default=None
        Number of joblib workers. It does not affect the results.
    verbose : int, default=0
        Show progress if positive.

    Attributes
    ----------
    forecasters_ : dict
        From each series' name to its fitted `Forecaster`, which knows nothing of ``global_model``.
    failures_ : dict
        From each series that could not be fitted to the cause. A warning names
        them, and they are left out of the results.
    pooled_ : list
        The series that borrow from the others.
    global_model_ : Pipeline or None
        The fitted ``global_model``.
    global_weight_ : float
        Its weight against the series' own forecasts, from held-out dates; 0 if there is none.

    Examples
    --------
    >>> from skts import PanelForecaster
    >>> from skts.datasets import load_house_sales
    >>> PanelForecaster().fit(load_house_sales().data[:, :3]).forecast(12).shape
    (12, 3)
    """

    _layout = Stored[PanelLayout]()
    _labels = Stored[dict[Any, dict[Any, Any]]]()  # by series, its constant columns' values
    _waiting = Stored[dict[Any, Any]]()  # the pasts of the series that could not be fitted yet
    _long_table = Stored[LongTable | None]()

    def __init__(
        self,
        forecaster: Forecaster | None = None,
        *,
        group: Any = None,
        time: Any = None,
        target: Any = None,
        pooling: str | bool = "auto",
        global_model: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.forecaster = forecaster
        self.group = group
        self.time = time
        self.target = target
        self.pooling = pooling
        self.global_model = global_model
        self.n_jobs = n_jobs
        self.verbose = verbose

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
        setup, self._layout, parts = prepared(self, table)
        if y is not None:
            _check_repeats_target(y, read_later(table, "table", self._layout).targets())
        self.failures_: dict[Any, str] = {}
        self._n_trailing: dict[Any, int] = {}
        self._joined: list[Any] = []
        self._keep(None)
        n_trailing = {key: part.n_trailing for key, part in parts.items()}
        self._advance(setup, Fits(), dict(parts), n_trailing, 0)
        return self

    def _advance(
        self, setup: Setup, fits: Fits, data: dict[Any, Rows], behind: dict[Any, int], n_rows: int
    ) -> None:
        """Take in a table of ``n_rows``, after which each series is so many rows ``behind``."""
        each = self._each("updated" if fits.forecasters else "fitted")
        after, moved = advance(setup, fits, data, behind, each)
        for key in fits.waiting.keys() - data.keys():  # this was reported when it had rows
            each.failures.pop(key, None)
        each.report(list(data | each.failures), needs_one=not (fits.forecasters and moved))

        model = self._global
        if setup.global_model or model:
            model = advance_global(setup, model, moved, {key: data[key] for key in moved})
        if model and setup.global_model:  # which is given only to a fit
            with collecting():  # the series have been read once already
                series = {key: cast(Part, data[key]).placed() for key in moved}
            model = model._replace(weight=held_out_weight(setup, series, behind, each))

        self._keep(model)
        if fits.forecasters:
            self._joined = self._joined + [
                k for k in after.forecasters if k not in fits.forecasters
            ]
        keys = _in_order(list(after.forecasters), set(self._joined), self._layout)
        self.forecasters_: dict[Any, Forecaster] = {key: after.forecasters[key] for key in keys}
        self.pooled_ = [key for key in keys if key in after.pooled]
        failures = self.failures_ | each.failures
        self.failures_ = {k: cause for k, cause in failures.items() if k not in self.forecasters_}
        self._young = [key for key in [*keys, *after.waiting] if key in after.young]
        self._waiting = {key: tuple(past) for key, past in after.waiting.items()}
        self._labels = setup.labels
        refused = self._n_trailing.keys() & behind.keys() & data.keys() - moved.keys()
        self._n_trailing = behind | {key: self._n_trailing[key] + n_rows for key in refused}

    def _keep(self, model: GlobalModel | None) -> None:
        self.global_model_ = model.pipeline if model else None
        self.global_weight_ = model.weight if model else 0.0
        self._long_table = model.table if model else None

    @property
    def _global(self) -> GlobalModel | None:
        table = self._long_table
        return GlobalModel(self.global_model_, table, self.global_weight_) if table else None

    def forecast(self, steps: int = 1, *, exog: Data = None) -> Data:
        """The mean of each series' next ``steps`` values.

        Parameters
        ----------
        exog : table, default=None
            Future values of the exogenous columns: long, as in ``fit``; or with dates
            alone, if they are the same for every series.

        Returns
        -------
        table
            In the form that ``fit`` was given, with the same group, time and target columns.
        """
        check_is_fitted(self)
        return self._ahead(Origin.mean, steps, exog, [self._layout.target or "value"])

    def forecast_interval(self, steps: int = 1, level: float = 0.95, *, exog: Data = None) -> Data:
        """For each series, intervals that hold its next values with probability ``level``.

        Parameters
        ----------
        level : float, default=0.95
            The probability, between 0 and 1.

        Returns
        -------
        table
            Long, with the columns "lower" and "upper". From an array: (steps, n_series, 2).
        """
        check_is_fitted(self)
        method = partial(Origin.quantiles, probabilities=interval_tails(level, self._n_paths))
        return self._ahead(method, steps, exog, ["lower", "upper"])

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
        """
        probabilities = check.check_quantiles("quantiles", quantiles)
        method = partial(Origin.quantiles, probabilities=probabilities, cumulative=cumulative)
        return self._ahead(method, steps, exog, probabilities.tolist())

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

        Returns
        -------
        table
            With the columns "forecast", "lower" and "upper". In pandas the dates, and
            the columns in ``by``, are the index. From an array: (steps, 3).
        """
        check_is_fitted(self)
        by = check.listed(by)
        groups = group_labels(list(self.forecasters_), by, self._layout, self._labels)
        tails = interval_tails(level, self._n_paths)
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

        Returns
        -------
        ndarray of shape (n_paths, steps, n_series)
            The series are in the order of ``forecasters_``. One that cannot be
            forecast is named in a warning, and is NaN here.
        """
        check_is_fitted(self)
        places = {key: j for j, key in enumerate(self.forecasters_)}
        shape = self._n_paths, check.check_integer("steps", steps, 1), len(places)
        remedy = "Use forecast_total, which keeps only the sums; or lower steps or n_paths."
        check.check_size(float(np.prod(shape, dtype=float)), "These paths", remedy)
        paths = np.full(shape, np.nan)
        for key, series_paths in self._joint_paths(steps, exog, list(places))[1]:
            paths[:, :, places[key]] = series_paths
        return paths

    def predict(self, new: Data) -> Data:
        """For each later value, its mean given the earlier values of its series.

        Returns
        -------
        table or ndarray
            In the order of the rows of ``new``: a column for each series if it is wide,
            and one column if it is long. A series that was not fitted is named in a
            warning, and is NaN here.
        """
        later, found = self._follow(predictions, new, "predicted")
        given = later.given
        values = later.gathered(found)
        names = [self._layout.target] if given.keys else list(later.parts)
        library = given.library if given.library == "pandas" or given.is_time_a_column else None
        return as_table(values, names, library, given.labels(slice(None)))

    def score(self, new: Data, y: Data = None) -> float:
        """The mean Gaussian log-likelihood of later values, each given the earlier ones.

        Parameters
        ----------
        y : None
            Ignored. It is there for scikit-learn's searches.

        Returns
        -------
        float
            Higher is better. The difference between two models' scores does not depend on the
            series' units, so large series count no more than small ones.
        """
        found = self._follow(State.log_likelihoods, new, "scored")[1]
        return mean_score(np.concatenate(list(found.values())))

    def update(self, new: Data) -> Self:
        """Move some or all of the series past new rows, and add any new series.

        A long series is not refitted. One that is new since ``fit``, or that borrowed its
        noise then, is fitted again at each update, so that it learns which series it resembles.

        Parameters
        ----------
        new : table or array-like of shape (n_times, n_series)
            Later rows, in the form that ``fit`` was given. A series whose rows are
            refused is named in a warning, and stays where it was.
        """
        check_is_fitted(self)
        later = self._later(new, "new")
        waiting = {key: Past(*parts) for key, parts in self._waiting.items()}
        fits = Fits(self.forecasters_, waiting, frozenset(self._young), frozenset(self.pooled_))
        data, behind = update_rows(later, fits, self._n_trailing)
        if again := [key for key in data if key in self.failures_ and key not in waiting]:
            warn(f"Series {named(again)} could not be read before, and only the new rows count.")
        template = next(iter(self.forecasters_.values()))
        setup = setup_of(self, template, self._layout, data)
        setup = setup._replace(global_model=None, labels=self._labels | setup.labels)
        self._advance(setup, fits, data, behind, later.given.n_rows)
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

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``forecaster__...`` reaches the default forecaster too.

        Parameters
        ----------
        **params : dict
            The parameters to set, by name.
        """
        default = Forecaster(random_state=0)
        return super().set_params(**with_default(self, "forecaster", default, params))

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
        if model := self._global:
            horizon = model.pipeline[0].horizon
            lines.insert(1, f"Global model: weight {model.weight:.0%}, up to step {horizon}")
        return "\n".join(lines)

    def _later(self, table: Data, name: str) -> Later:
        n_series = len(self.forecasters_) + len(self.failures_)
        return read_later(table, name, self._layout, n_series)

    def _follow(self, method: Any, new: Data, verb: str) -> tuple[Later, dict[Any, Any]]:
        """``method(state, observed, means, variances)`` for each series with values in ``new``."""
        check_is_fitted(self)
        later = self._later(new, "new")
        rows = {key: later.following(key, self._n_trailing) for key in later.with_values()}
        if not rows:
            raise ValueError("new has only missing values. Pass rows that hold some.")
        blends = {}
        if self.global_weight_ and (model := self._global):
            known = {
                key: (self.forecasters_[key], rows[key]) for key in rows if key in self.forecasters_
            }
            pieces = dict(self._each(verb).stream(later_piece, known))
            means = model.one_step(pieces)
            blends = {key: Blend(values, model.weight) for key, values in means.items()}
        items = {key: (self.forecasters_.get(key), rows[key], blends.get(key)) for key in rows}
        return later, self._each(verb).run(partial(one_step, method), items)

    def _exog(self, exog: Data) -> dict[Any, Observations | None]:
        """Each series' part of a table of future exogenous values."""
        given = None if exog is None else read_exog(exog, self._layout, self._labels)
        if given is None or not given.keys:
            return dict.fromkeys(self.forecasters_, given)
        parts = split(given)
        return {key: parts[key].given if key in parts else None for key in self.forecasters_}

    def _ahead(self, method: Any, steps: int, exog: Data, names: list[Any]) -> Data:
        """A table of ``method(origin, steps, exog)`` for each series."""
        check_is_fitted(self)
        steps = check.check_integer("steps", steps, 1, MOST_STEPS)
        futures = self._exog(exog)
        blends = self._blends(futures, steps)
        items = {
            key: (fit, futures[key], blends.get(key)) for key, fit in self.forecasters_.items()
        }
        is_dated = any(calendar_of(fit).knows_dates for fit in self.forecasters_.values())
        task = partial(_ahead, method, steps, is_dated)
        found = self._each("forecast").run(task, items)
        times, values = zip(*found.values(), strict=True)
        return self._layout.table(list(found), list(times), list(values), names)

    def _joint_paths(self, steps: int, exog: Data, keys: list[Any]) -> Any:
        """The panel's next dates, and a stream of each key with its paths."""
        steps = check.check_integer("steps", steps, 1, MOST_STEPS)
        check.check_size(4.0 * self._n_paths * steps, "These paths", "Lower steps or n_paths.")
        each = self._each("forecast")
        futures = self._exog(exog)
        blends = partial(self._blends, futures)
        return stream_paths(self.forecasters_, self._n_trailing, futures, blends, keys, steps, each)

    def _blends(self, futures: dict[Any, Observations | None], steps: int) -> dict[Any, Blend]:
        if not (self.global_weight_ and (model := self._global)):
            return {}
        calendars = {key: calendar_of(fit) for key, fit in self.forecasters_.items()}
        return model.ahead(calendars, steps, futures)

    @property
    def _n_paths(self) -> int:
        return next(iter(self.forecasters_.values())).n_paths

    def _each(self, verb: str) -> EachSeries:
        return EachSeries(verb, self.n_jobs, self.verbose)

    def __skts_role__(self) -> Role:
        return "forecast"


def _in_order(keys: list[Any], joined: set[Any], layout: PanelLayout) -> list[Any]:
    """Those that ``joined`` after the fit come last, by name. An array's keep their columns."""
    if layout.library is None:
        return sorted(keys)
    later = sorted(joined.intersection(keys), key=lambda key: (len(repr(key)), repr(key)))
    return [key for key in keys if key not in joined] + later


def _check_repeats_target(y: Data, targets: Floats) -> None:
    values = read_observations(y, "y").numbers("y")
    if not np.array_equal(values.ravel(), targets.ravel(), equal_nan=True):
        raise ValueError(
            "PanelForecaster.fit takes one table, and y can only repeat its target. "
            "Name the target's column with target=."
        )


def _ahead(
    method: Any, steps: int, is_dated: bool, item: tuple[Forecaster, Data, Blend | None]
) -> Any:
    forecaster, exog, blend = item
    calendar = calendar_of(forecaster)
    if is_dated and not calendar.knows_dates:
        raise ValueError(
            "Its dates fit no grid, not even the panel's. Resample it to one frequency."
        )
    return calendar.labels_ahead(steps), method(origin_of(forecaster, blend), steps, exog)
