"""The transformer from dates and series to a table of their past."""

from copy import copy
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._base import Estimator, atomic, public
from .._series.features import calendar_columns, useful_columns
from .._series.holidays import Holidays
from .._storage import Stored
from .._tables import DAY, TIME_COLUMN, Category, table_of
from .._typing import Data, Floats
from .columns import Columns, check_same_rows
from .holidays import HolidayColumns
from .panel import Panel, shown
from .recipe import Origins, Recipe
from .rows import Rows, read_rows

_MOST_STEPS = 10**6


@public
class LagFeatures(TransformerMixin, Estimator):
    """One table of lags for every step ahead and every series, as the first step of a Pipeline.

    X holds the dates, the series' names and any other columns, and y is the target. ``fit`` keeps
    that history, so the pipeline's ``predict`` needs only the future dates and what is known
    in advance. Each row gets a step, and holds only what was known so many steps before its date.
    Rows keep their order, gaps become missing cells, and text becomes categories.

    See the guide to :doc:`feature tables </tables>`.

    Parameters
    ----------
    horizon : int, default=1
        The most steps ahead that will be forecast. A past row's step is drawn evenly up to
        this, and a future row's is its distance from the end of its series.
    group : column label or list of them, default=None
        What names the series. By default, whatever explains why dates repeat.
    time : column label or list of two, default=None
        The column of dates; see `make_lagged`.
    lags : "auto", int, sequence of int or None, default="auto"
        p for lags 1 to p, or the lags themselves, counted back from the row's own date: on hours,
        168 is a week before. A lag under the row's step is a missing cell. "auto" gives simple
        forecasts for each cycle that has come twice, and two lags if the horizon is at most three.
        The last known value is always there.
    windows : "auto", int, sequence of int or None, default="auto"
        Lengths of rolling means, which end at the last known value and need values at half
        their steps. "auto" has one for each cycle, such as a day and a week.
    calendar : bool, default=True
        Add the row's place in the calendar, as `make_lagged` does, if the times are dates.
    holidays : str, calendar, dates, dict or table, default=None
        As for the `Forecaster`. Days and hours get the holiday's name, and the days to and
        since the nearest ones. Weeks and months get their number. A place in the year is
        left out of a history of under 15 months, where it could only stand for the trend.
    past : column label or list of them, default=None
        The columns that are known only afterwards. They enter by their last known value and a
        rolling mean. All others are taken to be known in advance, and are passed on.

    Attributes
    ----------
    lags_ : list of int
        The lags in use.
    windows_ : list of int
        The lengths of the rolling means.
    seasons_ : list of int
        The cycles that ``lags="auto"`` forecasts by.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names.

    Examples
    --------
    >>> import pandas as pd
    >>> from skts import LagFeatures
    >>> X = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=5)})
    >>> features = LagFeatures(horizon=2, lags=[2]).fit(X, [10, 20, 30, 40, 50])
    >>> features.transform(features.make_future(2))[["step", "y_last", "y_lag2"]]
       step  y_last  y_lag2
    0   1.0    50.0    40.0
    1   2.0    50.0    50.0
    """

    _panel = Stored[Panel]()
    _columns = Stored[Columns]()
    _recipe = Stored[Recipe]()
    _holidays = Stored[HolidayColumns | None]()

    def __init__(
        self,
        horizon: int = 1,
        *,
        group: Any = None,
        time: Any = None,
        lags: Data = "auto",
        windows: Data = "auto",
        calendar: bool = True,
        holidays: Any = None,
        past: Any = None,
    ) -> None:
        self.horizon = horizon
        self.group = group
        self.time = time
        self.lags = lags
        self.windows = windows
        self.calendar = calendar
        self.holidays = holidays
        self.past = past

    @atomic
    def fit(self, X: Data, y: Data) -> Self:
        """Keep the history, and choose the columns.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            In pandas, polars or Arrow, in any order, with one row for each date of each series.
            A column that repeats y is left out.
        y : array-like of shape (n_rows,)
            The target at each row.
        """
        self._fit(X, y)
        return self

    @atomic
    def fit_transform(self, X: Data, y: Data = None) -> Data:
        """The same as ``fit`` and then ``transform``, but X is read once.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            As in `fit`.
        y : array-like of shape (n_rows,)
            The target at each row.
        """
        return self._table(self._fit(X, y))

    def transform(self, X: Data) -> Data:
        """One row of features for each row, in order.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            Dates in the history, or up to ``horizon`` steps after it; with the series' names, and
            the columns that are known in advance. One that is constant within a series may be
            left out. A new series gets the average of the others for its past.

        Returns
        -------
        table
            In the library of X, and with its index. The last column, "skts_time", tells this
            package's regressors each row's place in time; they do not use it as a feature.
        """
        check_is_fitted(self)
        return self._table(self._panel.read(X))

    def update(self, X: Data, y: Data) -> Self:
        """Move the history past later rows, so that forecasts start from there.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            Later dates of some or all of the series, or of new ones, with the ``past`` columns.
        y : array-like of shape (n_rows,)
            The target at each row.
        """
        check_is_fitted(self)
        rows = self._panel.read(X)
        check_same_rows(X, y)
        panel, series = self._panel.after(rows, self._columns.afterwards(rows, y))
        self._columns = self._columns.after(rows, series, len(panel.labels))
        self._panel = panel
        return self

    def make_future(self, steps: int | None = None) -> Data:
        """A table of the coming dates of every series, to which to join the known columns.

        Parameters
        ----------
        steps : int, default=None
            How far ahead of each series' own end, on its own calendar; by default the horizon.

        Returns
        -------
        table
            With the series' names and the dates, in the columns or the index that held them.
            Dates that were text or digits come as dates, and include any time of day.
        """
        check_is_fitted(self)
        steps = check.check_integer("steps", self._horizon if steps is None else steps, 1)
        panel = self._panel
        check.check_size(8.0 * len(panel.labels) * steps, "This table", "Lower steps.")
        return panel.layout.future(shown(panel.labels), panel.future(steps))

    def get_feature_names_out(self, input_features: Data = None) -> Any:
        """The names of the columns that `transform` gives.

        Parameters
        ----------
        input_features : array-like of str, default=None
            If given, they must be the names seen in ``fit``.
        """
        check_is_fitted(self)
        if input_features is not None and list(input_features) != list(self.feature_names_in_):
            raise ValueError("input_features is not equal to feature_names_in_.")
        return np.array(self._names, object)

    def _fit(self, X: Data, y: Data) -> Rows:
        self._horizon = check.check_integer("horizon", self.horizon, 1, _MOST_STEPS)
        if not isinstance(self.calendar, bool | np.bool_):
            raise ValueError(f"calendar must be True or False; got {self.calendar!r}.")
        rows = read_rows(X, self.time, check.listed(self.group))
        check_same_rows(X, y)
        labels, series = rows.series([key.name for key in rows.given.keys])
        self._columns = columns = Columns.fit(rows, y, series, check.listed(self.past))
        self._panel = panel = Panel.fit(rows, labels, series, columns.afterwards(rows, y))
        self._recipe = recipe = self._chosen(panel)
        has_calendar = self.calendar and rows.times.form.is_dated
        self._calendar = useful_columns(rows.times, panel.timetable.grid) if has_calendar else []
        self._holidays = None
        if self.holidays is not None:
            self._holidays = HolidayColumns.fit(
                Holidays.read(self.holidays, rows.times), rows.times
            )
        self._names = list(self._columns_of(rows.take([0])))
        self.lags_ = list(recipe.lags)
        self.windows_ = list(recipe.windows)
        self.seasons_ = [cycle for cycle in recipe.cycles if cycle > 1]
        self.feature_names_in_ = np.array(list(map(str, rows.header)), object)
        self.n_features_in_ = len(rows.header)
        return rows

    def _chosen(self, panel: Panel) -> Recipe:
        length = int(np.max(panel.history.ends - panel.history.starts)) + 1
        recipe = Recipe.auto(panel.timetable.grid, panel.ends.form.is_dated, self._horizon, length)
        if not check.is_auto(self.lags):
            is_none = self.lags is None or not np.size(self.lags)
            lags = [] if is_none else check.check_lags("lags", self.lags, length).tolist()
            recipe = Recipe(tuple(lags), recipe.windows)
        if not check.is_auto(self.windows):
            recipe = recipe._replace(windows=tuple(check.check_windows(self.windows, _MOST_STEPS)))
        n_numbers = len(panel.history.slots) * (len(recipe.lags) + len(recipe.windows))
        check.check_size(n_numbers, "The table", "Use fewer lags or windows.")
        return recipe

    def _table(self, rows: Rows) -> Data:
        # scikit-learn's own conversion between libraries would lose the categories.
        asked = getattr(self, "_sklearn_output_config", {}).get("transform")
        asked = asked or get_config()["transform_output"]
        library = rows.given.library if asked == "default" else asked
        return table_of(self._columns_of(rows), library, rows.given.index)

    def _columns_of(self, rows: Rows) -> dict[str, Floats | Category]:
        panel = self._panel
        columns = self._columns
        labels, places = rows.series(panel.layout.groups)
        numbers = panel.numbers(labels)
        if new := [label for label, k in zip(labels, numbers, strict=True) if k < 0]:
            numbers[numbers < 0] = len(panel.labels)
            is_number = [True, *(name not in columns.levels for name in columns.past)]
            panel = panel.with_average(new, np.array(is_number))
        series = numbers[places]
        steps, at = panel.origins(series, rows.times, self._horizon)
        made = {"step": steps.astype(float), **_of_past(panel, columns, self._recipe, at)}
        del at, steps  # a long table needs the memory
        if self._calendar:
            calendar = calendar_columns(rows.times, panel.timetable.grid)
            made |= {name: calendar[name] for name in self._calendar}
        if (holidays := self._holidays) is not None:
            made |= holidays(rows.times, panel.timetable.grid)
        given = {str(name): values for name, values in columns.in_advance(rows, series).items()}
        # The user's columns keep their names.
        made = {name + "_" * (name in given): values for name, values in made.items()}
        unit = DAY if rows.times.form.is_dated else 1
        return made | given | {TIME_COLUMN: rows.times.keys / unit}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.two_d_array = False
        return tags


def one_step_ahead(features: LagFeatures) -> LagFeatures:
    """A view that gives every row of the history a step of one."""
    view = copy(features)
    view._horizon = 1
    return view


def _of_past(
    panel: Panel, columns: Columns, recipe: Recipe, at: Origins
) -> dict[str, Floats | Category]:
    """The columns that come from the target's history, and from those of the ``past`` columns."""
    found: dict[tuple[int, str], Floats] = {}
    for places, pasts in panel.history.batches(at.series):
        some = at.take(places)
        parts = [recipe.of_target(pasts[0], some, panel.timetable)] + [
            recipe.of_other(past, some, panel.timetable, name not in columns.levels)
            for name, past in zip(columns.past, pasts[1:], strict=True)
        ]
        for j, part in enumerate(parts):
            for kind, values in part:
                found.setdefault((j, kind), np.empty(len(at.series)))[places] = values
    names = [columns.target, *columns.past]
    return {
        f"{names[j]}_{kind}": columns.typed(names[j], values) if j else values
        for (j, kind), values in found.items()
    }
