"""From a series to a forecast with intervals."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._base import Estimator, Role, atomic, public
from .._composition import check_mean
from .._series.observations import read_observations
from .._series.reading import Series, read_series
from .._storage import Stored
from .._typing import Data, Floats, Seed
from .._variance import ResidualVarianceEstimator
from .._warnings import warn
from .adjustments.effects import exog_lags_of, same_day_flags
from .adjustments.seasons import Season
from .borrowed import Borrowed
from .chain import Settings, Span, of_kind
from .fitting import fit_model
from .members.kernel import KernelMember
from .members.linear import linear_autoregression
from .members.mean import DefaultMean, is_default
from .model import Model
from .noise import risk
from .noise.model import ranks
from .one_step import OneStep, least_positive
from .path_cache import remembered
from .reader import Observed, Reader
from .revisions.direct import Direct
from .summary import describe

_STAGED = ("direct", "multistage")
_STRATEGIES = ("simulation", "recursive", *_STAGED)
_VOLATILITIES = ("auto", "constant", "lags", "memory")
FEWEST_VALUES = 3
_MOST_STEPS = 100_000
_BOUNDS = ("lower", "upper")


@public
class Forecaster(Estimator):
    """Forecasts of a series, with intervals that follow its volatility.

    By default it chooses a scale and seasons, sets spikes aside, and averages local
    trends with linear and kernel autoregressions. If ``estimator``, ``lags`` or
    ``strategy`` is given, it is that autoregression alone, on the series as given:
    "auto" then means off for ``season``, ``power``, ``trend`` and ``bounds``.

    Parameters
    ----------
    estimator : regressor, default=None
        Of the next value on the lags; by default a `LocalLinearRegressor`, which
        beyond two columns is fitted to the latest 20,000 rows at most. Setting
        ``estimator__...`` tunes the default, and switches nothing off.
    lags : "auto", int or sequence of int, default="auto"
        p for lags 1 to p, which may be 0, or the lags themselves.
    strategy : {"simulation", "recursive", "direct", "multistage"}, default="simulation"
        Average simulated paths; iterate the mean, which is biased if that is
        nonlinear; or regress each step's value, or its forecast, on the lags.
    volatility : {"auto", "constant", "lags", "memory"} or estimator, default="auto"
        "lags" is a `ResidualVarianceEstimator`, and you may pass your own. "memory"
        follows past squared errors, as GARCH does, with a kernel correction.
    season : "auto", None, float or list of float, default="auto"
        The lengths of seasonal cycles, in steps. "auto" tries a day, a week and a
        year, or what the values suggest if there are no dates.
    power : "auto", None or float, default="auto"
        The Box-Cox power of the scale on which the series is modelled. Results are
        always on the series' own scale.
    trend : "auto", True or False, default="auto"
        Whether to average in local levels, local trends and autoregressions on changes.
    bounds : "auto", None or (low, high), default="auto"
        No forecast or path leaves them, and they leave the mean as it is. "auto" is
        (0, None) until the series has been negative, and keeps small counts whole.
    holidays : str, sequence of dates or dict, default=None
        A country such as "US" or "DE-BY", which needs the package ``holidays``; or
        dates, past and future; or a dict from names to dates, or from dates to names.
        For daily or finer series. Those to come need no ``exog``.
    target : column label or position, default=None
        The column to forecast, if there are several. A position counts all the table's
        columns. The others are exogenous, and may hold categories.
    time : column label, default=None
        The column of dates; see `make_lagged`.
    exog_lags : int, sequence of int or dict, default=1
        Lags of the exogenous columns, or a dict of them by column. Lag 0 is for
        values known in advance.
    n_paths : int, default=2000
        Simulated paths behind forecasts, variances and intervals.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the paths, and an ``estimator`` that has no seed.

    Attributes
    ----------
    estimator_ : regressor
        The fitted autoregression: by default, of what the scale and seasons leave.
    lags_ : list of int
        Its lags.
    volatility_ : str
        The kind of volatility used.
    seasons_ : list of float
        The lengths of the seasons that were kept.
    seasonal_means_ : ndarray of shape (season,) or None
        If ``season`` is an integer: what is subtracted from now on, on the model's
        scale, starting with the first value's season.
    fitted_values_, residuals_, conditional_std_ : ndarray or pandas series
        For each value, oldest first: its one-step forecast, its error, and that
        error's standard deviation. The first few rest on little or no past.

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
        self.holidays = holidays
        self.target = target
        self.time = time
        self.exog_lags = exog_lags
        self.n_paths = n_paths
        self.random_state = random_state

    def set_params(self, **params: Any) -> Self:
        """Set parameters; ``estimator__...`` reaches the default estimator too."""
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
            drops_constants = self._is_open and not isinstance(self.exog_lags, dict)
            reader, observed = Reader.fit(data, self.target, drops_constants)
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
        longest_lag = _MOST_STEPS if borrowed else len(observed.grid)
        settings = self._settings(reader, library, longest_lag)
        fit = fit_model(reader.span(observed), settings, borrowed)

        self._check_lag_of_flags(reader, observed.grid)
        self._reader = reader
        self._start = fit.start
        self._model = fit.end
        self.lags_ = fit.lags.tolist()
        is_direct = of_kind(Direct, fit.end.revisions)  # its spread follows recent changes
        self.volatility_ = "memory" if is_direct else fit.end.noise.volatility.kind
        if kernels := of_kind(KernelMember, fit.end.members):
            self.estimator_ = kernels[0].model.estimator
        else:
            self._adjusted = fit.adjusted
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
            holidays=self.holidays,
            exog=exog_lags_of(self.exog_lags, reader.exog_sources, length),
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
        check_is_fitted(self)
        # With no scale and no bounds, only a simulated mean depends on the paths.
        is_direct = self.strategy != "simulation" and self._model.is_linear
        paths = self._paths(self._ahead(steps, exog), 2 if is_direct else self.n_paths)
        return self._reader.dated(paths.mean(axis=0))

    def forecast_variance(self, steps: int = 1, *, exog: Data = None) -> Data:
        """The variance of the next ``steps`` values; arguments and shape as in `forecast`."""
        paths = self._paths(self._ahead(steps, exog), self.n_paths)
        return self._reader.dated(least_positive(paths.var(axis=0), paths[0, :1]))

    def forecast_interval(self, steps: int = 1, level: float = 0.95, *, exog: Data = None) -> Data:
        """Intervals, of shape (steps, 2), that hold each next value with chance ``level``."""
        tails = risk.interval_tails(level, self.n_paths)
        paths = self._tail_paths(self._ahead(steps, exog), tails)
        return self._reader.dated(self._model.bounds.quantiles(paths, tails), _BOUNDS)

    def forecast_quantiles(
        self, steps: int, quantiles: Data, *, cumulative: bool = False, exog: Data = None
    ) -> Data:
        """Quantiles of the next values, of shape (steps, n_quantiles).

        Parameters
        ----------
        steps : int
            How far ahead.
        quantiles : float or array-like of shape (n_quantiles,)
            Probabilities between 0 and 1. Below 2.5%, up to 32 times ``n_paths`` are drawn.
        cumulative : bool, default=False
            Of the sum of the values up to each step, such as a ten-day return.
        exog : array-like of shape (n_rows, n_exog), default=None
            As in `forecast`.
        """
        probabilities = check.check_quantiles("quantiles", quantiles)
        paths = self._tail_paths(self._ahead(steps, exog), probabilities, cumulative)
        bounds = self._model.bounds
        # A sum of intermittent values is seldom zero.
        bounds = replace(bounds, zero_share=0.0) if cumulative else bounds
        values = bounds.quantiles(paths, probabilities)
        return self._reader.dated(values, probabilities.tolist())

    def forecast_shortfall(
        self, steps: int, quantile: float, *, cumulative: bool = False, exog: Data = None
    ) -> Data:
        """Expected shortfall, of shape (steps,): the mean of the values beyond a quantile.

        That is below it, or above it for a quantile over 0.5. See `forecast_quantiles`.
        """
        probability = risk.check_one_quantile(quantile)
        paths = self._tail_paths(self._ahead(steps, exog), np.array([probability]), cumulative)
        return self._reader.dated(risk.shortfall(paths, probability))

    def sample_paths(
        self, steps: int = 1, n_paths: int | None = None, *, exog: Data = None
    ) -> Floats:
        """Simulated futures, of shape (n_paths, steps), around the strategy's forecast."""
        count = self.n_paths if n_paths is None else check.check_integer("n_paths", n_paths, 1)
        paths = self._paths(self._ahead(steps, exog), max(count, self.n_paths))
        # Paths are in order of their members, so the first few would be no fair sample.
        rng = np.random.default_rng([self._seed, self._stream])
        return paths[rng.permutation(len(paths))[:count]]

    def predict(self, new: Data) -> Data:
        """For each value that follows the fitted series, its mean given the earlier values."""
        observed, law = self._follow(new)
        return self._reader.labelled(law.moments()[0], observed)

    def predict_variance(self, new: Data) -> Data:
        """For each value that follows the fitted series, its variance given the earlier values."""
        observed, law = self._follow(new)
        return self._reader.labelled(law.moments()[1], observed)

    def predict_interval(self, new: Data, level: float = 0.95) -> Data:
        """For each value that follows, an interval given the earlier values: (n_values, 2)."""
        tails = risk.interval_tails(level)
        observed, law = self._follow(new)
        return self._reader.labelled(law.quantiles(tails), observed, _BOUNDS)

    def predict_quantiles(self, new: Data, quantiles: Data) -> Data:
        """For each value that follows, quantiles given the earlier ones: (n_values, q)."""
        probabilities = check.check_quantiles("quantiles", quantiles)
        observed, law = self._follow(new)
        return self._reader.labelled(law.quantiles(probabilities), observed, probabilities.tolist())

    def predict_shortfall(self, new: Data, quantile: float) -> Data:
        """For each value that follows, its mean beyond a quantile; see `forecast_shortfall`."""
        probability = risk.check_one_quantile(quantile)
        observed, law = self._follow(new)
        return self._reader.labelled(law.shortfall(probability), observed)

    def score(self, new: Data, y: Data = None) -> float:
        """Mean Gaussian log-likelihood of the values in ``new``, each given the earlier ones."""
        return float(self._log_likelihoods(new).mean())

    def _log_likelihoods(self, new: Data) -> Floats:
        observed, law = self._follow(new)
        mean, variance = law.moments()
        errors = observed.grid[:, 0] - mean
        if np.isnan(errors).all():
            raise ValueError("new has only missing values, so there is nothing to score.")
        logs = -0.5 * (np.log(2 * np.pi * variance) + errors**2 / variance)
        return logs[~np.isnan(errors)]

    def update(self, new: Data) -> Self:
        """Move the forecast origin past new observations, without refitting.

        The default goes on learning the level, the size of the noise and the members' weights.
        """
        check_is_fitted(self)
        reader = self._reader
        observed = reader.read(new)
        model = self._model.follow(reader.span(observed))[1]
        self._model = model
        self._reader = reader.after(observed)
        return self

    def summary(self) -> str:
        """The scale, seasons, lags, volatility and members that were chosen, in words."""
        check_is_fitted(self)
        return describe(self._model, self._reader, self.lags_, self.volatility_)

    @property
    def fitted_values_(self) -> Data:
        """Each value's forecast from the values before it."""
        return self._in_sample(0)

    @property
    def residuals_(self) -> Data:
        """Each value less its forecast; NaN for a missing value."""
        return self._in_sample(1)

    @property
    def conditional_std_(self) -> Data:
        """Each value's standard deviation, given the values before it."""
        return self._in_sample(2)

    def _in_sample(self, which: int) -> Data:
        check_is_fitted(self)
        reader = self._reader
        start = self._start
        if start is None:
            raise AttributeError(
                "A model saved by skts 0.1 does not hold its series. Fit it again."
            )
        history = reader.history()
        mean, variance = self._law(start, history).moments()
        results = mean, history.grid[:, 0] - mean, np.sqrt(variance)
        return reader.at_past(results[which][history.rows])

    def _law(self, model: Model, observed: Observed) -> OneStep:
        return model.follow(self._reader.span(observed))[0]._replace(n_nodes=self.n_paths)

    def _follow(self, new: Data) -> tuple[Observed, OneStep]:
        check_is_fitted(self)
        observed = self._reader.read(new)
        return observed, self._law(self._model, observed)

    def _ahead(self, steps: int, exog: Data) -> Span:
        """The steps ahead, with the exogenous values that the strategy needs."""
        check_is_fitted(self)
        self._check_parameters()  # the strategy and n_paths may change after the fit
        check.check_integer("steps", steps, 1, _MOST_STEPS)
        model = self._model
        reader = self._reader
        kernels = [member.model for member in of_kind(KernelMember, model.members)]
        if not kernels and self.strategy != "simulation":
            raise ValueError(f"strategy={self.strategy!r} was set after the fit. Fit again.")
        shortest_lag = min((int(kernel.lags.exog[0]) for kernel in kernels), default=0)
        future = reader.future_exog(steps, exog, max(steps - shortest_lag, 0))
        for kernel in kernels:
            is_unknown = np.isnan(kernel.future_rows(future))
            is_staged = is_unknown.size and self._is_staged(model, steps)
            if is_staged and (exog is not None or is_unknown[0].any()):
                raise ValueError(
                    f"strategy={self.strategy!r} would ignore the future values in exog. Use "
                    "'simulation' or 'recursive'; or leave out exog, and lag 0 of exog_lags."
                )
            if is_unknown.any() and not is_staged:
                raise ValueError(
                    f"Forecasting {steps} steps needs the future values of {reader.exog_names}. "
                    "Pass them as exog, with one row for each step and none missing."
                )
        calendar = reader.calendar
        is_timed = of_kind(Season, model.adjustments) or model.revisions
        ahead = calendar.ahead(steps) if is_timed else calendar.last
        return Span(np.full(steps, np.nan), future, calendar, ahead)

    def _is_staged(self, model: Model, steps: int) -> bool:
        """Whether later steps are regressions on today's row, and need no future exog."""
        return self.strategy in _STAGED and len(model.members) == 1 and steps > 1

    def _simulate(self, span: Span, n_paths: int) -> Floats:
        model = self._model
        steps = len(span.values)
        depths = [member.model.lags.depth for member in of_kind(KernelMember, model.members)]
        n_numbers = 4.0 * n_paths * max([steps, *depths])
        check.check_size(n_numbers, "These paths", "Lower steps or n_paths.")
        return model.paths(span, ranks(steps, n_paths, self._seed), self._seed, self.strategy)

    def _paths(self, span: Span, n_paths: int) -> Floats:
        steps = len(span.values), span.steps.slots.tobytes()
        request = n_paths, self.strategy, steps, span.exog.tobytes()
        return remembered(self, request, partial(self._simulate, span, n_paths))

    def _tail_paths(self, span: Span, probabilities: Floats, cumulative: bool = False) -> Floats:
        """As many paths as quantiles at these probabilities need."""
        paths = self._paths(span, risk.paths_needed(self.n_paths, probabilities, len(span.values)))
        return np.cumsum(paths, axis=1) if cumulative else paths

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
