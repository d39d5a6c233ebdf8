"""From a series to a forecast with intervals."""

from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._base import Estimator, Role, atomic, public, with_default
from .._docstrings import FORECASTER, sharing
from .._series.calendar import Calendar
from .._series.observations import read_observations
from .._series.reading import Series, read_series
from .._storage import Stored, from_plain
from .._typing import Data, Floats, Seed
from .._warnings import collecting, warn
from .adjustments.effects import same_day_flags
from .adjustments.seasons import Season
from .arguments import Arguments
from .blend import Blend
from .borrowed import Borrowed
from .chain import of_kind
from .fitting import fit_model
from .future import warn_if_mostly_blank
from .members.kernel import KernelMember
from .members.linear import linear_autoregression
from .members.mean import DefaultMean
from .model import Model
from .noise import risk
from .one_step import least_positive
from .origin import MOST_STEPS, Origin
from .past import Past
from .path_cache import remembered
from .reader import Reader
from .screening.following import VOID, Basis
from .screening.screen import FEWEST_VALUES, Screen, Verdict
from .state import State, mean_score
from .summary import describe

_BOUNDS = ("lower", "upper")


@public
@sharing(FORECASTER)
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
        Limits that no forecast or path crosses. Paths are shifted before they are cut off, so
        a mean that lies within the limits stays as it is. "auto" is (0, None) unless the
        series has been negative, and also keeps small counts whole.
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
        arguments = Arguments.of(self)
        data = read_series(series, self.time, target=self.target)
        data.check_is_one("A Forecaster takes one; use PanelForecaster for several.")
        if y is not None:
            _check_repeats_target(y, data, self.target)
        return self._fit(arguments.read(data), library=data.given.library)

    def _fit(
        self, past: Past, borrowed: Borrowed | None = None, library: str | None = None
    ) -> Self:
        span = past.whole
        if span.n_values < FEWEST_VALUES and not borrowed:
            raise ValueError(
                f"The series, of length {len(span.values)}, has under three values. "
                "Use a longer one."
            )
        self._seed = check.check_seed(self.random_state)
        longest_lag = MOST_STEPS if borrowed else len(span.values)
        settings = Arguments.of(self).settings(past.reader, self._seed, library, longest_lag)
        fit = fit_model(span, past.verdict, settings, borrowed)

        self._check_lag_of_flags(past)
        warn_if_mostly_blank(past.reader)
        self._reader = past.reader
        self._screen = past.screen
        self._verdict = past.verdict
        self._first = past.verdict.first
        self._basis = Basis(len(span.values), past.screened.n_values)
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

    def _check_lag_of_flags(self, past: Past) -> None:
        if not isinstance(self.exog_lags, int) or self.exog_lags != 1:
            return
        span = past.whole
        flags = same_day_flags(span.values, span.exog)
        if names := list(dict.fromkeys(past.reader.exog_sources[j] for j in flags)):
            warn(
                f"{names} clearly act on their own date, but exog_lags=1 enters them a step late. "
                "If they are known in advance, pass exog_lags=0, or a dict with lag 0 for them."
            )

    @cached_property
    def estimator_(self) -> Any:
        """The autoregression. If the forecast has no use for one, it is fitted on request."""
        check_is_fitted(self)
        return linear_autoregression(self._adjusted, np.array(self.lags_, np.intp))

    def forecast(self, steps: int = 1, *, exog: Data = None) -> Data:
        """The conditional mean of the next ``steps`` values.

        Parameters
        ----------
        exog : array-like of shape (n_rows, n_exog), default=None
            The exogenous columns at those steps, if the series has any. A table with
            dates is matched by date. By default a blank cell is forecast, and so is a column
            that is left out, unless it has lag 0.

        Returns
        -------
        ndarray of shape (steps,), or a series or table labelled with the future dates
        """
        origin = origin_of(self)
        return origin.reader.dated(origin.mean(steps, exog))

    def forecast_variance(self, steps: int = 1, *, exog: Data = None) -> Data:
        """The variance of each of the next values.

        Returns
        -------
        ndarray of shape (steps,), or a series or table labelled with the future dates
        """
        origin = origin_of(self)
        paths = origin.paths(origin.ahead(steps, exog), self.n_paths)
        return origin.reader.dated(least_positive(paths.var(axis=0), paths[0, :1]))

    def forecast_interval(self, steps: int = 1, level: float = 0.95, *, exog: Data = None) -> Data:
        """Intervals that hold each of the next values with probability ``level``.

        Returns
        -------
        ndarray of shape (steps, 2), or a table with the columns "lower" and "upper"
        """
        tails = risk.interval_tails(level, self.n_paths)
        origin = origin_of(self)
        return origin.reader.dated(origin.quantiles(steps, exog, tails), _BOUNDS)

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
        """
        probabilities = check.check_quantiles("quantiles", quantiles)
        origin = origin_of(self)
        values = origin.quantiles(steps, exog, probabilities, cumulative)
        return origin.reader.dated(values, probabilities.tolist())

    def forecast_shortfall(
        self, steps: int, quantile: float, *, cumulative: bool = False, exog: Data = None
    ) -> Data:
        """The expected shortfall at each step: the mean of the values beyond a quantile.

        Parameters
        ----------
        steps : int
            How many steps ahead to forecast.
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
        n_paths : int, default=None
            How many paths to return; by default the estimator's ``n_paths``.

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
        """For each value in ``new``, its mean given all the values before it."""
        observed, law = state_of(self).laws(new)
        return self._reader.labelled(law.moments()[0], observed)

    def predict_variance(self, new: Data) -> Data:
        """For each value in ``new``, its variance given all the values before it."""
        observed, law = state_of(self).laws(new)
        return self._reader.labelled(law.moments()[1], observed)

    def predict_interval(self, new: Data, level: float = 0.95) -> Data:
        """For each value in ``new``, an interval given all the values before it."""
        tails = risk.interval_tails(level)
        observed, law = state_of(self).laws(new)
        return self._reader.labelled(law.quantiles(tails), observed, _BOUNDS)

    def predict_quantiles(self, new: Data, quantiles: Data) -> Data:
        """For each value in ``new``, quantiles given all the values before it.

        Parameters
        ----------
        quantiles : float or array-like of shape (n_quantiles,)
            Probabilities between 0 and 1.
        """
        probabilities = check.check_quantiles("quantiles", quantiles)
        observed, law = state_of(self).laws(new)
        return self._reader.labelled(law.quantiles(probabilities), observed, probabilities.tolist())

    def predict_shortfall(self, new: Data, quantile: float) -> Data:
        """For each value in ``new``, its expected shortfall given all the values before it."""
        probability = risk.check_one_quantile(quantile)
        observed, law = state_of(self).laws(new)
        return self._reader.labelled(law.shortfall(probability), observed)

    def score(self, new: Data, y: Data = None) -> float:
        """Mean Gaussian log-likelihood of the values in ``new``, each given the earlier ones.

        Values that ``screen`` sets aside are left out, and so is the first after them.

        Parameters
        ----------
        y : None
            Ignored. It is there for scikit-learn's searches.
        """
        state = state_of(self)
        observed, law = state.laws(new)
        return mean_score(state.log_likelihoods(observed, *law.moments()))

    def update(self, new: Data) -> Self:
        """Move the forecast origin past new observations.

        The default goes on learning the level, the size of the noise and the members' weights.
        It screens the whole series again, so a closure is set aside once it has ended. Nothing
        is refitted, unless that sets aside most of the fitted values, as a launch does.
        """
        past, model = state_of(self).after(new)
        if model is None:
            return self._refit(past)
        self._reader = past.reader
        self._verdict = past.verdict
        self._model = model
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

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``estimator__...`` reaches the default estimator too.

        Parameters
        ----------
        **params : dict
            The parameters to set, by name.
        """
        return super().set_params(**with_default(self, "estimator", DefaultMean(), params))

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
        values, law, steps = state_of(self).past_law()
        mean, variance = (part[steps] for part in law.moments())
        return self._reader.at_past((mean, values - mean, np.sqrt(variance))[which])

    def _refit(self, past: Past) -> Self:
        """Every later update refits too, so that it does not matter how they are cut."""
        with collecting():  # `update` has warned of what is new
            refit = fitted_clone(self, past, None, self._stream)
        refit._seed = self._seed
        refit._basis = VOID
        self.__dict__.pop("estimator_", None)
        self.__dict__.update(vars(refit))
        return self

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


def past_of(forecaster: Forecaster) -> Past:
    check_is_fitted(forecaster)
    return Past(forecaster._reader, forecaster._screen, forecaster._verdict)


def state_of(forecaster: Forecaster) -> State:
    return State(
        past_of(forecaster),
        forecaster._start,
        forecaster._first,
        forecaster._model,
        forecaster._basis,
        Arguments.unchecked(forecaster),  # a fit that failed on them has lost nothing
        forecaster._seed,
    )


def origin_of(forecaster: Forecaster, blend: Blend | None = None) -> Origin:
    check_is_fitted(forecaster)
    arguments = Arguments.of(forecaster)  # the strategy and n_paths may change after the fit
    return Origin(
        forecaster._reader,
        forecaster._verdict,
        forecaster._model,
        arguments.strategy,
        arguments.n_paths,
        forecaster._seed,
        partial(remembered, forecaster),
        blend,
    )


def calendar_of(forecaster: Forecaster) -> Calendar:
    """Without unpacking the rest of the reader, since a panel asks for thousands."""
    return from_plain(vars(forecaster)["_reader"]["calendar"])


def fitted_clone(
    forecaster: Forecaster,
    past: Past,
    borrowed: Borrowed | None = None,
    stream: int = 0,
    library: str | None = None,
) -> Forecaster:
    """Forecasters with the same seed and different ``stream`` numbers have unrelated paths."""
    fitted = clone(forecaster)._fit(past, borrowed, library)
    fitted._stream = stream
    return fitted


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
