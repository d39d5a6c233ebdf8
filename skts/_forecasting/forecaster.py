"""From a series to a forecast with intervals."""

from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._base import Estimator, Role, atomic, public
from .._composition import check_mean
from .._series.calendar import Calendar, Steps
from .._series.holidays import Holidays
from .._series.observations import read_observations
from .._series.reading import Series, read_series
from .._storage import Stored, from_plain
from .._typing import Data, Floats, Indices, Seed
from .._variance import ResidualVarianceEstimator
from .._warnings import collecting, warn
from .adjustments.effects import exog_lags_of, same_day_flags
from .adjustments.season_search import given_lengths
from .adjustments.seasons import Season
from .borrowed import Borrowed
from .chain import Settings, of_kind
from .fitting import fit_model
from .members.kernel import KernelMember
from .members.linear import linear_autoregression
from .members.mean import DefaultMean, is_default
from .model import Model
from .noise import risk
from .one_step import Laws, OneStep, least_positive
from .origin import MOST_STEPS, STAGED, Origin
from .path_cache import remembered
from .reader import Observed, Reader
from .screening.following import VOID, Basis, Follower
from .screening.screen import FEWEST_VALUES, Screen, Verdict
from .summary import describe

_STRATEGIES = ("simulation", "recursive", *STAGED)
_VOLATILITIES = ("auto", "constant", "lags", "memory")
_BOUNDS = ("lower", "upper")


@public
class Forecaster(Estimator):
    """Forecasts of a series, with intervals that follow its volatility.

    By default it sets abnormal periods aside, chooses a scale and seasons, and averages
    local trends with linear and kernel autoregressions. If you give ``estimator``, ``lags``
    or ``strategy``, it fits that autoregression alone, to the series as given. Then
    ``screen`` is off, and so are ``season``, ``power``, ``trend`` and ``bounds`` unless you
    set them too.

    See the guide to :doc:`forecasting </forecasting>`.

    Parameters
    ----------
    estimator : regressor, default=None
        The regressor that predicts the next value from the lags. By default it is a
        `LocalLinearRegressor`; with more than two columns, that is fitted to the latest
        20,000 rows. Setting ``estimator__...`` tunes the default, and leaves the rest of
        the model as it is.
    lags : "auto", int or sequence of int, default="auto"
        The lags of the autoregression: a number p for lags 1 to p, which may be 0, or a
        list.
    strategy : {"simulation", "recursive", "direct", "multistage"}, default="simulation"
        How the autoregression looks several steps ahead. "simulation" averages simulated
        paths. "recursive" feeds each forecast back in, which is biased if the mean is
        nonlinear. "direct" regresses each later value on the lags. "multistage" regresses
        the forecast of the step before on them.
    volatility : {"auto", "constant", "lags", "memory"} or estimator, default="auto"
        How the size of the errors changes. "memory" follows past squared errors, as GARCH
        does. "lags" makes it a smooth function of the lags, through a
        `ResidualVarianceEstimator`; you may also pass one of your own.
    season : "auto", None, float or list of float, default="auto"
        The lengths of seasonal cycles, in steps. "auto" tries a day, a week and a
        year, or what the values suggest if there are no dates.
    power : "auto", None or float, default="auto"
        The Box-Cox power of the scale on which the series is modelled. Results are
        always on the series' own scale.
    trend : "auto", True or False, default="auto"
        Whether to average in local levels, local trends and autoregressions on changes.
    bounds : "auto", None or (low, high), default="auto"
        Limits that no forecast or path crosses. They do not change the mean. "auto" is (0,
        None) unless the series has been negative, and also keeps small counts whole.
    screen : "auto" or False, default="auto"
        Whether to treat as missing the values that say nothing about today, such as zeros
        before a launch, a closure that has ended, or a code of -999. See the guide to
        :doc:`abnormal periods </abnormal-periods>`.
    holidays : str, calendar, dates, dict or table, default=None
        A country such as "US" or "DE-BY", which needs the package ``holidays``, or one of its
        calendars; or dates, both past and future; or names and dates, as a dict, a Series or
        Prophet's table. They need no ``exog``. See the guide to :doc:`holidays </holidays>`.
    target : column label or position, default=None
        The column to forecast, if there are several. A position counts all the table's
        columns. The others are exogenous, and may hold categories.
    time : column label or list of two, default=None
        The column of dates; see `make_lagged`.
    exog_lags : int, sequence of int or dict, default=1
        Lags of the exogenous columns, or a dict of them by column. Lag 0 is for
        values known in advance.
    n_paths : int, default=2000
        How many paths are simulated for forecasts, variances and intervals.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the paths, and an ``estimator`` that has no seed.

    Attributes
    ----------
    estimator_ : regressor
        The fitted autoregression. By default it is fitted to the series on its chosen
        scale, without its seasons.
    lags_ : list of int
        The lags of that autoregression.
    volatility_ : str
        The kind of volatility used.
    seasons_ : list of float
        The lengths of the seasons that were kept.
    seasonal_means_ : ndarray of shape (season,) or None
        If ``season`` is an integer: the seasonal pattern that forecasts use, on the model's
        scale. Its first entry belongs to the season of the series' first value.
    fitted_values_, residuals_, conditional_std_ : ndarray or pandas series
        For each value, oldest first: its one-step forecast, its error, and that
        error's standard deviation. The first few rest on little or no past.
    set_aside_ : ndarray or pandas series of bool
        For each value, oldest first: whether ``screen`` set it aside.

    Examples
    --------
    >>> from skts import Forecaster
    >>> from skts.datasets import load_sunspots
    >>> forecaster = Forecaster(random_state=0).fit(load_sunspots().data)
    >>> forecaster.forecast(12).shape, forecaster.forecast_interval(12, level=0.9).shape
    ((12,), (12, 2))
    """

    _reader = Stored[Reader]()
    _model = Stored[Model]()
    _start = Stored[Model | None]()
    _screen = Stored[Screen | None]()
    _verdict = Stored[Verdict]()
    _basis = Stored[Basis]()
    _stream = 0  # in a panel, the series' own number

    def __init__(
        self,
        estimator: Any = None,
        *,
        lags: Data = "auto",
        strategy: str = "simulation",
        volatility: Any = "auto",
        season: Any = "auto",
        power: str | float | None = "auto",
        trend: str | bool = "auto",
        bounds: Any = "auto",
        screen: str | bool = "auto",
        holidays: Any = None,
        target: Any = None,
        time: Any = None,
        exog_lags: Data = 1,
        n_paths: int = 2000,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.lags = lags
        self.strategy = strategy
        self.volatility = volatility
        self.season = season
        self.power = power
        self.trend = trend
        self.bounds = bounds
        self.screen = screen
        self.holidays = holidays
        self.target = target
        self.time = time
        self.exog_lags = exog_lags
        self.n_paths = n_paths
        self.random_state = random_state

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``estimator__...`` reaches the default estimator too.

        Parameters
        ----------
        **params : dict
            The parameters to set, by name.
        """
        is_nested = any(name.startswith("estimator__") for name in params)
        if is_nested and params.get("estimator", self.estimator) is None:
            params["estimator"] = DefaultMean()
        return super().set_params(**params)

    @atomic
    def fit(self, series: Data, y: Data = None) -> Self:
        """Choose and fit the parts of the forecast.

        Parameters
        ----------
        series : array-like of shape (n_times,) or (n_times, n_columns)
            An array, a list, or a pandas, polars or Arrow object. It may have gaps.
            By default, an exogenous column that never changes is left out.
        y : array-like of shape (n_times,), default=None
            The series is its own target. A search with a scorer such as
            "neg_mean_squared_error" needs a y, so the target may be repeated here.
        """
        self._check_parameters()
        data = read_series(series, self.time, target=self.target)
        data.check_is_one("A Forecaster takes one; use PanelForecaster for several.")
        if y is not None:
            _check_repeats_target(y, data, self.target)
        return self._fit(data)

    def _fit(self, data: Series | Reader, borrowed: Borrowed | None = None) -> Self:
        """To a series that has been read, or to the past of an earlier fit."""
        self._check_parameters()
        if isinstance(data, Series):
            # In a series that has only begun, a column that has not varied yet still may.
            is_new = bool(borrowed and borrowed.levels)
            drops_constants = self._is_open and not (is_new or isinstance(self.exog_lags, dict))
            reader, observed = Reader.fit(data, self.target, drops_constants, self._is_open)
            library = data.given.library
            if len(data.given.header) - data.given.is_time_a_column == 1:
                check.check_unused(self, "the series has no exogenous column", exog_lags=1)
        else:
            reader = data
            observed = data.history()
            library = data.library
        if np.count_nonzero(~np.isnan(observed.grid[:, 0])) < FEWEST_VALUES and not borrowed:
            raise ValueError(
                f"The series, of length {len(observed.grid)}, has under three values. "
                "Use a longer one."
            )
        if not self._is_open and self.trend is not True:
            check.check_unused(
                self, "estimator, lags or strategy is given without trend=True", holidays=None
            )
        self._seed = check.check_seed(self.random_state)
        longest_lag = MOST_STEPS if borrowed else len(observed.grid)
        settings = self._settings(reader, library, longest_lag)
        span = reader.span(observed)
        self._screen = screen_of(self, reader)
        verdict = self._screen.judge(span) if self._screen else Verdict()
        verdict.warn_since(Verdict())
        self._verdict = verdict
        self._first = verdict.first
        self._basis = Basis(len(span.values), verdict.hide(span).n_values)
        fit = fit_model(span, verdict, settings, borrowed)

        self._check_lag_of_flags(reader, observed.grid)
        self._reader = reader
        self._start = fit.start
        self._model = fit.end
        average = fit.end.average
        # A spread follows recent changes, as a memory does.
        self.volatility_ = "memory" if average.spread else average.noise.volatility.kind
        if kernels := of_kind(KernelMember, average.members):
            self.estimator_ = kernels[0].model.estimator
            self.lags_ = kernels[0].model.lags.own.tolist()
        else:
            self._adjusted = fit.adjusted
            self.lags_ = fit.lags.tolist()
        seasons = of_kind(Season, fit.end.adjustments)
        self.seasons_ = [season.length for season in seasons if season.table.any()]
        self.seasonal_means_ = None
        if isinstance(self.season, int | np.integer):
            self.seasonal_means_ = sum((s.cycle() for s in seasons), np.zeros(self.season))
        return self

    def _check_lag_of_flags(self, reader: Reader, grid: Floats) -> None:
        if not isinstance(self.exog_lags, int) or self.exog_lags != 1:
            return
        flags = same_day_flags(grid[:, 0], grid[:, 1:])
        if names := list(dict.fromkeys(reader.exog_sources[j] for j in flags)):
            warn(
                f"{names} clearly act on their own date, but exog_lags=1 enters them a step late. "
                "If they are known in advance, pass exog_lags=0, or a dict with lag 0 for them."
            )

    @cached_property
    def estimator_(self) -> Any:
        """The autoregression. If the forecast has no use for one, it is fitted on request."""
        check_is_fitted(self)
        return linear_autoregression(self._adjusted, np.array(self.lags_, np.intp))

    def _check_parameters(self) -> None:
        check.check_choice("strategy", self.strategy, _STRATEGIES)
        if not isinstance(self.volatility, ResidualVarianceEstimator):
            check.check_choice("volatility", self.volatility, _VOLATILITIES)
        if not (check.is_auto(self.trend) or isinstance(self.trend, bool | np.bool_)):
            raise ValueError(f"trend must be 'auto', True or False; got {self.trend!r}.")
        if not (self.screen is False or check.is_auto(self.screen)):
            raise ValueError(f"screen must be 'auto' or False; got {self.screen!r}.")
        check_mean("estimator", self.estimator)
        check.check_integer("n_paths", self.n_paths, 2)

    @property
    def _is_open(self) -> bool:
        """Whether the user has left the model to be chosen."""
        is_plain = is_default(self.estimator) and self.strategy == "simulation"
        return is_plain and check.is_auto(self.lags)

    def _settings(self, reader: Reader, library: str | None, length: int) -> Settings:
        is_open = self._is_open
        season, power, trend, bounds = (
            None if check.is_auto(value) and not is_open else value
            for value in (self.season, self.power, self.trend, self.bounds)
        )
        return Settings(
            estimator=self.estimator,
            lags=self.lags,
            volatility=self.volatility,
            season=season,
            power=power,
            trend=bool(trend) if is_open or trend else None,
            bounds=bounds,
            holidays=_holidays_of(self, reader),
            exog=exog_lags_of(self.exog_lags, reader.exog_sources, length),
            labels=reader.exog_levels if is_open else [],
            schema_of=partial(reader.schema, library),
            seed=self._seed,
        )

    def forecast(self, steps: int = 1, *, exog: Data = None) -> Data:
        """The conditional mean of the next ``steps`` values.

        Parameters
        ----------
        steps : int, default=1
            How far ahead.
        exog : array-like of shape (n_rows, n_exog), default=None
            The exogenous columns at those steps, if the series has any. A table with
            dates is matched by date.

        Returns
        -------
        ndarray of shape (steps,), or a series or table labelled with the future dates
        """
        origin = origin_of(self)
        # With no scale and no bounds, only a simulated mean depends on the paths.
        is_direct = self.strategy != "simulation" and origin.model.is_linear
        paths = origin.paths(origin.ahead(steps, exog), 2 if is_direct else self.n_paths)
        return origin.reader.dated(paths.mean(axis=0))

    def forecast_variance(self, steps: int = 1, *, exog: Data = None) -> Data:
        """The variance of each of the next values.

        Parameters
        ----------
        steps : int, default=1
            How many steps ahead to forecast.
        exog : array-like of shape (n_rows, n_exog), default=None
            The future values of the exogenous columns, as in `forecast`.

        Returns
        -------
        ndarray of shape (steps,), or a series or table labelled with the future dates
        """
        origin = origin_of(self)
        paths = origin.paths(origin.ahead(steps, exog), self.n_paths)
        return origin.reader.dated(least_positive(paths.var(axis=0), paths[0, :1]))

    def forecast_interval(self, steps: int = 1, level: float = 0.95, *, exog: Data = None) -> Data:
        """Intervals that hold each of the next values with probability ``level``.

        Parameters
        ----------
        steps : int, default=1
            How many steps ahead to forecast.
        level : float, default=0.95
            The probability that an interval holds its value.
        exog : array-like of shape (n_rows, n_exog), default=None
            The future values of the exogenous columns, as in `forecast`.

        Returns
        -------
        ndarray of shape (steps, 2), or a table with the columns "lower" and "upper"
        """
        tails = risk.interval_tails(level, self.n_paths)
        origin = origin_of(self)
        paths = origin.tail_paths(origin.ahead(steps, exog), tails)
        return origin.reader.dated(origin.model.bounds.quantiles(paths, tails), _BOUNDS)

    def forecast_quantiles(
        self, steps: int, quantiles: Data, *, cumulative: bool = False, exog: Data = None
    ) -> Data:
        """Quantiles of the next values, of shape (steps, n_quantiles).

        Parameters
        ----------
        steps : int
            How far ahead.
        quantiles : float or array-like of shape (n_quantiles,)
            Probabilities between 0 and 1. For those beyond 2.5% in either tail, up to 32
            times ``n_paths`` are simulated.
        cumulative : bool, default=False
            If true, describe the sum of the values up to each step, such as a ten-day
            return.
        exog : array-like of shape (n_rows, n_exog), default=None
            The future values of the exogenous columns, as in `forecast`.
        """
        probabilities = check.check_quantiles("quantiles", quantiles)
        origin = origin_of(self)
        paths = origin.tail_paths(origin.ahead(steps, exog), probabilities, cumulative)
        bounds = origin.model.bounds
        # A sum of intermittent values is seldom zero.
        bounds = replace(bounds, zero_share=0.0) if cumulative else bounds
        values = bounds.quantiles(paths, probabilities)
        return origin.reader.dated(values, probabilities.tolist())

    def forecast_shortfall(
        self, steps: int, quantile: float, *, cumulative: bool = False, exog: Data = None
    ) -> Data:
        """The expected shortfall at each step: the mean of the values beyond a quantile.

        Parameters
        ----------
        steps : int
            How many steps ahead to forecast.
        quantile : float
            A probability between 0 and 1. The mean is taken below that quantile, or above
            it if the probability is over 0.5.
        cumulative : bool, default=False
            If true, describe the sum of the values up to each step, such as a ten-day
            return.
        exog : array-like of shape (n_rows, n_exog), default=None
            The future values of the exogenous columns, as in `forecast`.
        """
        probability = risk.check_one_quantile(quantile)
        origin = origin_of(self)
        paths = origin.tail_paths(origin.ahead(steps, exog), np.array([probability]), cumulative)
        return origin.reader.dated(risk.shortfall(paths, probability))

    def sample_paths(
        self, steps: int = 1, n_paths: int | None = None, *, exog: Data = None
    ) -> Floats:
        """Simulated futures of the series, whose mean is `forecast`.

        Parameters
        ----------
        steps : int, default=1
            How many steps ahead to forecast.
        n_paths : int, default=None
            How many paths to return; by default the estimator's ``n_paths``.
        exog : array-like of shape (n_rows, n_exog), default=None
            The future values of the exogenous columns, as in `forecast`.

        Returns
        -------
        ndarray of shape (n_paths, steps)
        """
        count = self.n_paths if n_paths is None else check.check_integer("n_paths", n_paths, 1)
        origin = origin_of(self)
        paths = origin.paths(origin.ahead(steps, exog), max(count, self.n_paths))
        # Paths are in order of their members, so the first few would be no fair sample.
        rng = np.random.default_rng([self._seed, self._stream])
        return paths[rng.permutation(len(paths))[:count]]

    def predict(self, new: Data) -> Data:
        """For each value in ``new``, its mean given all the values before it.

        Parameters
        ----------
        new : array-like of shape (n_values,) or (n_values, n_columns)
            Values that follow the fitted series, in the form that ``fit`` was given.
        """
        observed, law = self._follow(new)
        return self._reader.labelled(law.moments()[0], observed)

    def predict_variance(self, new: Data) -> Data:
        """For each value in ``new``, its variance given all the values before it.

        Parameters
        ----------
        new : array-like of shape (n_values,) or (n_values, n_columns)
            Values that follow the fitted series, in the form that ``fit`` was given.
        """
        observed, law = self._follow(new)
        return self._reader.labelled(law.moments()[1], observed)

    def predict_interval(self, new: Data, level: float = 0.95) -> Data:
        """For each value in ``new``, an interval given all the values before it.

        Parameters
        ----------
        new : array-like of shape (n_values,) or (n_values, n_columns)
            Values that follow the fitted series, in the form that ``fit`` was given.
        level : float, default=0.95
            The probability that an interval holds its value.
        """
        tails = risk.interval_tails(level)
        observed, law = self._follow(new)
        return self._reader.labelled(law.quantiles(tails), observed, _BOUNDS)

    def predict_quantiles(self, new: Data, quantiles: Data) -> Data:
        """For each value in ``new``, quantiles given all the values before it.

        Parameters
        ----------
        new : array-like of shape (n_values,) or (n_values, n_columns)
            Values that follow the fitted series, in the form that ``fit`` was given.
        quantiles : float or array-like of shape (n_quantiles,)
            Probabilities between 0 and 1.
        """
        probabilities = check.check_quantiles("quantiles", quantiles)
        observed, law = self._follow(new)
        return self._reader.labelled(law.quantiles(probabilities), observed, probabilities.tolist())

    def predict_shortfall(self, new: Data, quantile: float) -> Data:
        """For each value in ``new``, its expected shortfall given all the values before it.

        Parameters
        ----------
        new : array-like of shape (n_values,) or (n_values, n_columns)
            Values that follow the fitted series, in the form that ``fit`` was given.
        quantile : float
            A probability between 0 and 1. The mean is taken below that quantile, or above
            it if the probability is over 0.5.
        """
        probability = risk.check_one_quantile(quantile)
        observed, law = self._follow(new)
        return self._reader.labelled(law.shortfall(probability), observed)

    def score(self, new: Data, y: Data = None) -> float:
        """Mean Gaussian log-likelihood of the values in ``new``, each given the earlier ones.

        Values that ``screen`` sets aside are left out, and so is the first after them.

        Parameters
        ----------
        new : array-like of shape (n_values,) or (n_values, n_columns)
            Values that follow the fitted series, in the form that ``fit`` was given.
        y : None
            Ignored. It is there for scikit-learn's searches.
        """
        return mean_score(log_likelihoods(self, new))

    def update(self, new: Data) -> Self:
        """Move the forecast origin past new observations.

        The default goes on learning the level, the size of the noise and the members' weights.
        It screens the whole series again, so a closure is set aside once it has ended. Nothing
        is refitted, unless that sets aside most of the fitted values, as a launch does.

        Parameters
        ----------
        new : array-like of shape (n_values,) or (n_values, n_columns)
            Values that follow the fitted series, in the form that ``fit`` was given.
        """
        check_is_fitted(self)
        reader = self._reader
        observed = reader.read(new)
        reader = reader.after(observed)
        if self._screen is None and self._model.n_leading and (start := self._start):
            self._model = start.follow(reader.span(reader.history()))[1]
        elif self._screen is None:
            self._model = self._model.follow(reader.span(observed))[1]
        else:
            whole = reader.span(reader.history())
            verdict = self._screen.judge(whole)
            verdict.warn_since(self._verdict)
            if self._basis.is_void(verdict.hide(whole)):
                refit = self._refit(reader)
                self.__dict__.pop("estimator_", None)
                self.__dict__.update(vars(refit))
                return self
            self._model = self._follower().through(whole, verdict).model
            self._verdict = verdict
        self._reader = reader
        return self

    def make_future(self, steps: int = 1) -> Data:
        """A table of the coming dates, to which to join the columns for ``exog``.

        Parameters
        ----------
        steps : int, default=1
            How far ahead, on the series' own calendar.

        Returns
        -------
        table
            In pandas, the dates are its index, as in `forecast`. From an array: the positions.
        """
        check_is_fitted(self)
        return self._reader.future(check.check_integer("steps", steps, 1, MOST_STEPS))

    def summary(self) -> str:
        """What was set aside, and the scale, seasons, volatility and members chosen, in words."""
        return describe(origin_of(self), self.lags_, self.volatility_)

    @property
    def set_aside_(self) -> Data:
        """Whether each value is set aside. It follows `update`."""
        check_is_fitted(self)
        reader = self._reader
        history = reader.history()
        return reader.at_past(self._verdict.over(len(history.grid))[history.rows] > 0)

    @property
    def fitted_values_(self) -> Data:
        """Each value's forecast from the values before it."""
        return self._in_sample(0)

    @property
    def residuals_(self) -> Data:
        """Each value less its forecast; NaN for one that is missing or set aside."""
        return self._in_sample(1)

    @property
    def conditional_std_(self) -> Data:
        """Each value's standard deviation, given the values before it."""
        return self._in_sample(2)

    def _in_sample(self, which: int) -> Data:
        check_is_fitted(self)
        values, law, steps = self._past_law()
        mean, variance = (part[steps] for part in law.moments())
        return self._reader.at_past((mean, values - mean, np.sqrt(variance))[which])

    def _past_law(self) -> tuple[Floats, OneStep, Indices]:
        """The values so far, with NaN where set aside; a law; and each value's step in it."""
        if (start := self._start) is None:
            raise AttributeError(
                "A model saved by skts 0.1 does not hold its series. Fit it again."
            )
        reader = self._reader
        history = reader.history()
        span = self._verdict.hide(reader.span(history))
        law = start.follow(span.take(slice(self._first, None)))[0]._replace(n_nodes=self.n_paths)
        return span.values[history.rows], law, np.maximum(history.rows - self._first, 0)

    def _follower(self) -> Follower:
        screen = self._screen
        start = self._start
        assert screen is not None and start is not None
        settings = self._settings(self._reader, self._reader.library, MOST_STEPS)
        refit = partial(fit_model, settings=settings)
        return Follower(screen, start, self._first, self._verdict, self._model, self._basis, refit)

    def _refit(self, reader: Reader) -> "Forecaster":
        """Every later update refits too, so that it does not matter how they are cut."""
        with collecting():  # `update` has warned of what is new
            refit = fitted_clone(self, reader, None, self._stream)
        refit._seed = self._seed
        refit._basis = VOID
        return refit

    def _follow(self, new: Data) -> tuple[Observed, Laws]:
        check_is_fitted(self)
        reader = self._reader
        observed = reader.read(new)
        if self._screen is None:
            laws = [self._model.follow(reader.span(observed))[0]]
        else:
            laws = self._follower().laws(reader.span(reader.after(observed).history()))
        return observed, Laws([law._replace(n_nodes=self.n_paths) for law in laws])

    def __skts_target__(self, new: Data) -> Floats:
        """The target in later rows, in their order."""
        observed = self._reader.read(new)
        return observed.grid[observed.rows, 0][np.argsort(observed.order)]

    def __skts_role__(self) -> Role:
        return "forecast"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = tags.input_tags.allow_nan = True
        return tags


# What panels, backtests and charts need beyond the public methods.


def origin_of(forecaster: Forecaster) -> Origin:
    check_is_fitted(forecaster)
    forecaster._check_parameters()  # the strategy and n_paths may change after the fit
    settings = forecaster.strategy, forecaster.n_paths, forecaster._seed
    return Origin(
        forecaster._reader,
        forecaster._verdict,
        forecaster._model,
        *settings,
        partial(remembered, forecaster),
    )


def calendar_of(forecaster: Forecaster) -> Calendar:
    """Without unpacking the rest of the reader, since a panel asks for thousands."""
    return from_plain(vars(forecaster)["_reader"]["calendar"])


def unlabelled(forecaster: Forecaster) -> Forecaster:
    """A view that gives arrays."""
    view = copy(forecaster)
    view.__dict__.update(_reader={**vars(forecaster)["_reader"], "library": None})
    return view


def can_borrow(forecaster: Forecaster) -> bool:
    """Whether a season and a local level from other series would overrule none of its settings."""
    forecaster._check_parameters()
    has_plain_noise = forecaster.volatility in ("auto", "constant")
    return forecaster._is_open and bool(forecaster.trend) and has_plain_noise


def fitted_clone(
    forecaster: Forecaster, data: Series | Reader, borrowed: Borrowed | None, stream: int = 0
) -> Forecaster:
    """Forecasters with the same seed and different ``stream`` numbers have unrelated paths."""
    fitted = clone(forecaster)._fit(data, borrowed)
    fitted._stream = stream
    return fitted


def log_likelihoods(forecaster: Forecaster, new: Data) -> Floats:
    """Of each later value that is neither missing nor set aside."""
    observed, law = forecaster._follow(new)
    mean, variance = law.moments()
    errors = observed.grid[:, 0] - mean
    logs = -0.5 * (np.log(2 * np.pi * variance) + errors**2 / variance)
    is_scored = ~np.isnan(errors)
    if screen := forecaster._screen:
        reader = forecaster._reader
        reasons = screen.judge(reader.span(reader.after(observed).history())).reasons
        # Nor is the first value after them scored: one reopening would outweigh all the rest.
        is_kept = reasons[-len(logs) - 1 :] == 0
        is_scored &= is_kept[1:] & is_kept[:-1]
    return logs[is_scored]


def mean_score(logs: Floats) -> float:
    if not len(logs):
        raise ValueError(
            "new has only missing values, or values that are set aside, so there is nothing to "
            "score. Score a longer stretch."
        )
    return float(logs.mean())


def standardised_errors(forecaster: Forecaster) -> tuple[Steps, Floats]:
    """The steps of the past values, and their one-step errors on the model's scale."""
    values, law, steps = forecaster._past_law()
    if law.change:
        values = law.change.undone(values, steps)
    errors = (law.scale.forward(values) - law.mean[steps]) / np.sqrt(law.variance[steps] + 1e-300)
    return forecaster._reader.past_steps, errors


def screen_of(forecaster: Forecaster, reader: Reader) -> Screen | None:
    if forecaster.screen is False or not forecaster._is_open:
        return None
    return Screen(given_lengths(forecaster.season), _holidays_of(forecaster, reader))


def _holidays_of(forecaster: Forecaster, reader: Reader) -> Holidays | None:
    given = forecaster.holidays
    return None if given is None else Holidays.read(given, reader.past_steps.times)


def _check_repeats_target(y: Data, data: Series, target: Any) -> None:
    given = data.given
    has_target = target is not None or len(given.names) == 1
    values = (
        given.columns[given.place_of(target)].numbers("series")[:, None]
        if has_target
        else np.empty(0)
    )
    if not np.array_equal(read_observations(y, "y").numbers("y"), values, equal_nan=True):
        raise ValueError(
            "Forecaster.fit takes a series, and y can only repeat its target. "
            "For X and y, use a regressor."
        )
