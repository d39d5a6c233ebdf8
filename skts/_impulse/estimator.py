"""How a shock plays out, given the history: generalised impulse responses."""

from dataclasses import replace
from itertools import compress
from typing import Any, Self

import numpy as np
from scipy import stats
from sklearn.base import RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import RULES
from .._base import Estimator, atomic, public
from .._bootstrap import tail_rank
from .._docstrings import RESPONSE, sharing
from .._dynamics.degenerate import Degenerate
from .._dynamics.diagnostics import describe_correlation, serial_correlation
from .._smoothing import KERNELS, Smoother
from .._storage import Stored
from .._tables import column_names
from .._typing import Bandwidth, Data, Floats, Seed
from .._variance import describe_variance
from . import arguments, asymptotics, bands
from .bands import Band, RegimeDifference, Request, Summary
from .exogenous import Exogenous
from .fitting import PLUGINS, Settings, fit_one, fit_several, system_around
from .layout import Layout
from .responses import Responder
from .system import Plan, System
from .system_responses import SystemResponder

_METHODS = ("simulation", "multistage", "direct")
_LONGEST_HORIZON = 100_000


@public
@sharing(RESPONSE)
class GIREstimator(RegressorMixin, Estimator):
    """Generalised impulse responses of a nonlinear, heteroskedastic autoregression.

    The response at step k is the change in the k-step forecast when the next shock
    is fixed at u conditional standard deviations. At step 1 it is σ(x)u. With several
    series, every result has one more axis, for the series that respond. The shock may also be
    to an exogenous column, which is then set so far above its expected value for one step.

    See the guide to :doc:`impulse responses </impulse-responses>`.

    Parameters
    ----------
    bandwidth : str, float or array-like of shape (n_features,), default="auto"
        How wide the windows of the mean are; see `LocalLinearRegressor`. For several
        series, "auto" fits a linear VAR whose coefficients vary with the few columns that
        clearly matter. For one series, the methods "multistage" and "direct" also take the
        paper's plug-in rules: "plugin_pointwise" chooses a bandwidth for each history,
        shock and step, and "plugin_set" one for all the histories of a call.
    bandwidth_scale : float, default=1.0
        Multiplies the bandwidth that was given or chosen. Above 1 the fit is smoother.
    kernel : str, default="gaussian"
        The shape of the weights; `LocalLinearRegressor` lists the choices.
    shrinkage : "auto" or float, default="auto"
        How strongly the mean and the volatility are pulled toward their global models,
        counted in rows. 0 gives the paper's plain local linear fits.
    horizon : int, default=10
        How many steps each response runs for.
    method : {"simulation", "multistage", "direct"}, default="simulation"
        "simulation" simulates paths from the fitted model, and assumes that the
        standardised shocks are independent. "direct" regresses each later value on the
        history; for several series this is a local projection. "multistage" regresses each
        step's forecast on the history before it, and is for one series only.
    identification : {"cholesky", "generalized"}, default="cholesky"
        What a shock to one of several series means. With "cholesky", it moves at step 1
        only its own series and those after it in y. With "generalized", it moves all the
        series as they usually move with that one, whatever their order.
    shock_units : {"std", "values"}, default="std"
        Whether a shock is measured in conditional standard deviations, or by how far it
        moves its own series at step 1, such as one point of interest rate. With "std",
        regimes can differ merely because their shocks differ in size.
    interval : {"bootstrap", "asymptotic"}, default="bootstrap"
        How the bands are found. "asymptotic" is for one series under "multistage" or
        "direct", and covers less than it claims.
    n_paths : int, default=128
        Simulated paths for each history and shock.
    n_resamples : int, default=199
        How many series the bootstrap regenerates.
    n_jobs : int, default=None
        Number of joblib workers for the bootstrap. It does not affect the results.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the paths and the bootstrap.
    verbose : int, default=0
        Show the bootstrap's progress if positive.

    Attributes
    ----------
    estimator_ : ResidualVarianceEstimator or None
        The fitted one-step mean and volatility of one series.
    bandwidth_ : ndarray of shape (n_features,)
        The bandwidth of the one-step mean.
    bandwidth_curve_ : dict or None
        What its rule tried; see `LocalLinearRegressor`.
    n_features_in_ : int
        Number of lags seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    References
    ----------
    Lanne, M. and Nyberg, H. (2016). Generalized forecast error variance decomposition
    for linear and nonlinear multivariate models. Oxford Bulletin of Economics and
    Statistics 78.

    Tschernig, R. and Yang, L. (2000). Nonparametric estimation of generalized
    impulse response function. SFB 373 Discussion Paper 2000,89.

    Examples
    --------
    >>> from skts import GIREstimator, make_lagged
    >>> from skts.datasets import make_charn
    >>> X, y = make_lagged(make_charn(model=2, random_state=0).series, lags=2)
    >>> model = GIREstimator(horizon=6, random_state=0).fit(X, y)
    >>> model.impulse_response([[0.0, 0.0]], shock=[-1, 1]).shape
    (1, 2, 6)
    """

    _system = Stored[System | None]()
    _degenerate = Stored[Degenerate]()

    def __init__(
        self,
        bandwidth: Bandwidth = "auto",
        *,
        bandwidth_scale: float = 1.0,
        kernel: str = "gaussian",
        shrinkage: str | float = "auto",
        horizon: int = 10,
        method: str = "simulation",
        identification: str = "cholesky",
        shock_units: str = "std",
        interval: str = "bootstrap",
        n_paths: int = 128,
        n_resamples: int = 199,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel = kernel
        self.shrinkage = shrinkage
        self.horizon = horizon
        self.method = method
        self.identification = identification
        self.shock_units = shock_units
        self.interval = interval
        self.n_paths = n_paths
        self.n_resamples = n_resamples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @atomic
    def fit(self, X: Data, y: Data) -> Self:
        """Fit the one-step mean and volatility.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_lags)
            Lags 1 to m, as `make_lagged` builds them. Any rows will do for
            ``predict`` and ``score``.
        y : array-like of shape (n_samples,) or (n_samples, n_series)
            The values that followed.
        """
        labels, is_several = arguments.labels_of(y)
        X, y = check.check_training_data(self, X, y, multi_output=is_several)
        bandwidth = check.check_bandwidth(
            "bandwidth", self.bandwidth, X.shape[1], (*RULES, *PLUGINS)
        )
        self._rule = bandwidth if isinstance(bandwidth, str) and bandwidth in PLUGINS else None
        self._check_parameters(is_several)
        settings = Settings(
            bandwidth, self.bandwidth_scale, self.kernel, self.shrinkage, self.method
        )
        degenerate = Degenerate.of(X, y.reshape(len(X), -1))
        if np.isnan(degenerate.steps).any():  # as a level beside its change; its lags are needed
            degenerate = Degenerate.none(len(labels), X.shape[1])
        degenerate.warn(labels)
        self._degenerate = degenerate
        fit = fit_several(X, y, settings, degenerate) if is_several else fit_one(X, y, settings)
        self.estimator_, self._system, self.bandwidth_, self.bandwidth_curve_ = fit
        self._X = X
        self._y = y
        self._seed = check.check_seed(self.random_state)
        self._labels = labels
        return self

    def _check_parameters(self, is_system: bool) -> None:
        check.check_choice("method", self.method, _METHODS)
        check.check_choice("kernel", self.kernel, KERNELS)
        check.check_choice("identification", self.identification, ("cholesky", "generalized"))
        check.check_choice("shock_units", self.shock_units, ("std", "values"))
        check.check_choice("interval", self.interval, ("bootstrap", "asymptotic"))
        check.check_integer("horizon", self.horizon, 1, _LONGEST_HORIZON)
        check.check_integer("n_paths", self.n_paths, 2)
        check.check_size(self.horizon * self.n_paths, "The shocks", "Lower horizon or n_paths.")
        check.check_n_jobs(self.n_jobs)
        check.check_verbose(self.verbose)
        check.check_resamples(self.n_resamples)
        if is_system and (
            self._rule or self.interval != "bootstrap" or self.method == "multistage"
        ):
            raise ValueError(
                "method='multistage', the plug-in rules and interval='asymptotic' are for one "
                "series with no exogenous column. Use method='simulation' or 'direct', with the "
                "bootstrap."
            )
        if self._rule or self.interval == "asymptotic":
            name = "bandwidth" if self._rule else "interval"
            cause = f"{name}={getattr(self, name)!r} rests on the paper's Theorem 1, which does not"
            if self.method == "simulation":
                raise ValueError(f"{cause} cover simulation. Set method='multistage' or 'direct'.")
            if self.shock_units == "values":
                raise ValueError(f"{cause} cover shocks in values. Set shock_units='std'.")

    def predict(self, X: Data) -> Floats:
        """The one-step mean, of shape (n_queries,) or (n_queries, n_series)."""
        X = check.check_queries(self, X)
        system = self._system
        if system is None:
            return self.estimator_.predict_mean(X)
        degenerate = self._degenerate
        return degenerate.values(system.mean(X.T[degenerate.is_informative]).T, X)

    def predict_path(self, X: Data, *, exog: Data = None) -> Floats:
        """Forecasts from each history: (n_queries, horizon), with step k in column k - 1."""
        X, _, responder = self._prepare(X, 0.0, 0, exog)
        return self._shaped(responder.path(X), len(X))

    def impulse_response(
        self,
        X: Data,
        shock: Data = 1.0,
        impulse: Any = 0,
        *,
        cumulative: bool = False,
        exog: Data = None,
    ) -> Floats:
        """The response to a shock after each history.

        Parameters
        ----------
        exog : "hold" or array-like of shape (horizon - 1, n_exog), default=None
            The columns of X that are not lags of y, from step 2 on; one row serves for
            every step. "hold" keeps them as they are in each history.

        Returns
        -------
        ndarray of shape (n_queries, horizon), or (n_queries, n_shocks, horizon)
        """
        request = self._request(X, shock, impulse, cumulative, exog, is_averaged=False)
        return self._shaped(self._estimate(request), len(request.X), *np.shape(shock))

    def average_impulse_response(
        self,
        X: Data,
        shock: Data = None,
        impulse: Any = 0,
        *,
        y: Data = None,
        shock_range: Data = None,
        cumulative: bool = False,
        exog: Data = None,
    ) -> Floats:
        """The response averaged over histories and shocks, such as a regime's: (horizon,).

        Parameters
        ----------
        shock : float or array-like of shape (n_shocks,), default=None
            The size of the shock, in ``shock_units``. It is 1.0 unless ``y`` is given.
        y : array-like of shape (n_queries,) or (n_queries, n_series), default=None
            The values that followed the histories. Each history then gets the shock
            that it really had.
        shock_range : (low, high), default=None
            With ``y``, keep only the histories whose shock lay in this range.
        """
        if (y is None and shock_range is not None) or (y is not None and shock is not None):
            raise ValueError("Pass either shock, or y and perhaps shock_range.")
        X, shocks, responder = self._prepare(X, 1.0 if shock is None else shock, impulse, exog)
        if y is not None:
            values = check.check_later_values(y, len(X), self._labels)
            check.check_vector("y", values.ravel())
            X, shocks = arguments.within(X, responder.observed_shocks(X, values), shock_range)
        summary = Summary(cumulative, np.full(len(X), 1 / len(X)))
        return self._shaped(summary(self._responses(responder, X, shocks)[0]))

    def impulse_response_interval(
        self,
        X: Data,
        shock: Data = 1.0,
        level: float = 0.95,
        *,
        impulse: Any = 0,
        cumulative: bool = False,
        exog: Data = None,
    ) -> Floats:
        """Pointwise confidence intervals for `impulse_response`, with a last axis of two bounds."""
        request = self._request(X, shock, impulse, cumulative, exog, is_averaged=False)
        bounds = self._intervals([request], level)[0]
        return bounds.reshape(len(request.X), *np.shape(shock), self.horizon, *self._y.shape[1:], 2)

    def average_impulse_response_interval(
        self,
        X: Data,
        shock: Data = 1.0,
        level: float = 0.95,
        *,
        impulse: Any = 0,
        cumulative: bool = False,
        exog: Data = None,
    ) -> Floats:
        """Bootstrap intervals for `average_impulse_response`, with a last axis of two bounds."""
        request = self._request(X, shock, impulse, cumulative, exog, is_averaged=True)
        return self._intervals([request], level)[0]

    def regime_difference(
        self,
        X_a: Data,
        X_b: Data,
        shock: Data = 1.0,
        level: float = 0.95,
        *,
        impulse: Any = 0,
        cumulative: bool = False,
        exog: Data = None,
    ) -> RegimeDifference:
        """The average response after the histories ``X_a``, less that after ``X_b``.

        Parameters
        ----------
        X_a, X_b : array-like of shape (n_queries, n_features)
            The histories of the two regimes: rows like those seen in ``fit``.

        Returns
        -------
        named tuple of ``difference``, ``interval`` and ``pvalue``
            The p-value is that of no difference at any step, in any series. It tests a less
            smoothed difference, so it can be small where the band holds zero. The
            attribute ``shock_units`` says which kind of shock was compared.
        """
        A, shocks, responder = self._prepare(X_a, shock, impulse, exog)
        B = self._prepare(X_b, shock, impulse, exog)[0]
        weights = np.append(np.full(len(A), 1 / len(A)), np.full(len(B), -1 / len(B)))
        X, places = np.unique(np.vstack([A, B]), axis=0, return_inverse=True)
        weights = np.bincount(places.ravel(), weights).astype(float).round(15)  # these may cancel
        shocks = np.tile(shocks[0], (len(X), 1))
        # The refits may vary along the column that tells the regimes apart.
        gaps = np.abs(weights @ X) / (self._X.std(axis=0) + 1e-300)
        state = int(np.argmax(gaps * self._degenerate.is_informative))
        request = Request(responder, X, shocks, Summary(cumulative, weights))
        difference, interval, errors = self._bootstrap([request], level, state)[0]
        unshrunk = request.of(responder.undersmoothed(state)).reshape(difference.shape)
        test = RegimeDifference(difference, interval, bands.pvalue(unshrunk, errors))
        return test.in_units(self.shock_units)

    def variance_decomposition(
        self, X: Data, *, cumulative: bool = False, exog: Data = None
    ) -> Floats:
        """The share of each series' forecast error variance that is due to each shock.

        As in Lanne and Nyberg (2016), a shock's share is its squared responses up to a
        step, over those of all the shocks. So the shares sum to one. The shocks are
        of one standard deviation, up and down, whatever ``shock_units`` is.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The histories to average over, such as those of one regime.
        cumulative : bool, default=False
            Decompose the error of each series' sum over the steps.

        Returns
        -------
        ndarray of shape (horizon, n_series, n_series)
            By step, by the series that responds, and by the series that is shocked.
        """
        X, shocks, responder = self._prepare(X, [-1.0, 1.0], 0, exog)
        responder = replace(responder, in_values=False)
        count = len(self._labels)
        if count == 1:
            return np.ones((self.horizon, 1, 1))
        check.check_size(
            2.0 * len(X) * self.horizon * count**2, "These shares", "Use fewer histories."
        )
        regular = self._degenerate.regular.tolist()
        places = [regular.index(j) if j in regular else None for j in range(count)]
        each = (replace(responder, impulse=j).responses(X, shocks) for j in places)
        squares = [np.sum(Summary(cumulative)(responses) ** 2, axis=1) for responses in each]
        # A series that never moves is put down to its own shock.
        sums = np.cumsum(np.stack(squares, axis=-1), axis=1) + 1e-300 * np.eye(count)
        return np.mean(sums / sums.sum(axis=-1, keepdims=True), axis=0)

    def summary(self) -> str:
        """The one-step mean and volatility in words, and whether errors are still correlated."""
        check_is_fitted(self)
        title = f"GIREstimator: {len(self._X)} rows, {self.horizon} steps, method {self.method!r}"
        X, Y, names = self._rows()
        system = self._system
        lines = system.describe(names) if system else describe_variance(self.estimator_, names)
        if system:
            errors = Y - system.mean(X.T).T
            stds = np.linalg.norm(system.roots(X), axis=2)
        else:
            errors = Y - self.estimator_.predict_mean(X)[:, None]
            stds = self.estimator_.predict_std(X)[:, None]
        design = np.column_stack([np.ones(len(X)), X - X.mean(axis=0)])[:, None]
        jacobian = np.broadcast_to(design, (*Y.shape, design.shape[2]))
        test = serial_correlation(errors, stds, jacobian) if stds.all() else None
        return "\n".join([title, *lines, *describe_correlation(test)])

    def _rows(self) -> tuple[Floats, Floats, list[str]]:
        """The informative columns, the regular series, and those columns' names."""
        degenerate = self._degenerate
        is_kept = degenerate.is_informative
        Y = self._y.reshape(len(self._X), -1)[:, degenerate.regular]
        return self._X[:, is_kept], Y, list(compress(column_names(self), is_kept))

    def _prepare(
        self, X: Data, shock: Data, impulse: Any, exog: Data
    ) -> tuple[Floats, Floats, Any]:
        """The histories, the shocks for each, and what computes their responses."""
        labels = getattr(X, "index", None)
        X = check.check_queries(self, X)
        shocks = check.check_vector("shock", np.atleast_1d(shock))
        responder = self._responder(impulse, exog)
        n_responses = len(X) * len(shocks) * self.horizon * len(self._labels)
        check.check_size(n_responses, "These responses", "Lower horizon, or use fewer histories.")
        # A fit as wide as a line has neighbours everywhere, but no more knowledge.
        kernel = KERNELS[self.kernel]
        fitted, Y, _ = self._rows()
        is_kept = self._degenerate.is_informative
        spread = fitted.std(axis=0) + 1e-300
        reach = np.minimum(self.bandwidth_[is_kept], spread * Y.shape[1] / kernel.std)
        is_thin = Smoother(fitted, reach, kernel).mass(X[:, is_kept]) < arguments.FEWEST_NEIGHBOURS
        arguments.warn_if_untypical(X, labels, is_thin, self._X)
        return X, np.tile(shocks, (len(X), 1)), responder

    def _responder(self, impulse: Any, exog: Data) -> Any:
        X, Y, names = self._rows()
        layout = Layout.read(X, Y, names)
        system = self._system
        is_system = system is not None or not np.array_equal(layout.sources, np.arange(len(names)))
        self._check_parameters(is_system)
        if is_system and len(X) < X.shape[1] + Y.shape[1] + 2:
            raise ValueError(
                f"{len(X)} rows are too few for the covariance of {Y.shape[1]} series on "
                f"{X.shape[1]} columns. Use fewer lags, or longer series."
            )
        degenerate = self._degenerate
        source = arguments.check_impulse(
            impulse, self._labels, degenerate.regular, X, names, layout.exogenous
        )
        is_alone = isinstance(source, Exogenous) and len(source.delays) == len(layout.exogenous)
        if exog is None and is_alone and self.method == "simulation":
            exog = "hold"
        path = arguments.check_exog(
            exog, [names[j] for j in layout.exogenous], self.horizon, self.method
        )
        settings = self.method, self.horizon, self.n_paths, self._seed, self.shock_units == "values"
        if not is_system:
            return Responder(self.estimator_, X, self._y, *settings)
        system = system or system_around(self.estimator_, X, Y)
        is_ordered = self.identification == "cholesky"
        return SystemResponder(
            system, X, Y, layout, self.kernel, *settings, source, is_ordered, path, degenerate
        )

    def _responses(self, responder: Any, X: Floats, shocks: Floats) -> tuple[Floats, Any]:
        """The responses, and the product of the bandwidths behind each."""
        if self._rule is None:
            # A window wider than the data holds no more rows than they have.
            widest = self._X.std() / KERNELS[self.kernel].std
            return responder.responses(X, shocks), np.minimum(self.bandwidth_, widest or 1.0).prod()
        terms = asymptotics.bias_and_variance(responder, X, shocks)
        is_pointwise = self._rule == "plugin_pointwise"
        h = self.bandwidth_scale * asymptotics.plugin_bandwidths(responder, *terms, is_pointwise)
        return asymptotics.responses_at(responder, X, shocks, h), h ** X.shape[1]

    def _request(
        self, X: Data, shock: Data, impulse: Any, cumulative: bool, exog: Data, is_averaged: bool
    ) -> Request:
        X, shocks, responder = self._prepare(X, shock, impulse, exog)
        weights = np.full(len(X), 1 / len(X)) if is_averaged else None
        return Request(responder, X, shocks, Summary(cumulative, weights))

    def _estimate(self, request: Request) -> Floats:
        """(horizon, ...) if it is an average, or else (histories, shocks, horizon, ...)."""
        responder, X, shocks, summary = request
        leading = shocks.shape if summary.weights is None else ()
        return self._shaped(summary(self._responses(responder, X, shocks)[0]), *leading)

    def _bootstrap(
        self, requests: list[Request], level: float, state: int | None = None
    ) -> list[Band]:
        if self.interval != "bootstrap":
            raise ValueError("A sum over steps or over histories needs interval='bootstrap'.")
        rank = tail_rank(self.n_resamples, check.check_level(level))
        estimates = [self._estimate(request) for request in requests]
        n_held = 2 * self.n_resamples * sum(estimate.size for estimate in estimates)
        check.check_size(n_held, "This interval", "Lower n_resamples, or use fewer histories.")
        parallel = {"seed": self._seed, "n_jobs": self.n_jobs, "verbose": self.verbose}
        errors = bands.errors_of_refits(requests, state, self.n_resamples, **parallel)
        results = []
        for estimate, sizes in zip(estimates, errors, strict=True):
            sizes = sizes.reshape(-1, *estimate.shape)  # one series with exog has a spare axis
            bounds = bands.around(estimate, bands.margin(sizes, rank))
            results.append(Band(estimate, bounds, sizes))
        return results

    def _intervals(self, requests: list[Request], level: float) -> list[Floats]:
        """Each of the shape of its `_estimate`, with a last axis of two bounds."""
        summary = requests[0].summary
        if self.interval == "bootstrap" or summary.cumulative or summary.weights is not None:
            return [found.interval for found in self._bootstrap(requests, level)]
        intervals = []
        for responder, X, shocks, _ in requests:
            assert isinstance(responder, Responder)
            responses, volume = self._responses(responder, X, shocks)
            variance = asymptotics.bias_and_variance(responder, X, shocks)[1]
            std = np.sqrt(variance / len(self._X) / volume)
            margin = stats.norm.ppf((1 + check.check_level(level)) / 2) * std
            intervals.append(bands.around(responses, margin))
        return intervals

    def _shaped(self, values: Floats, *leading: int) -> Floats:
        return values.reshape(*leading, self.horizon, *self._y.shape[1:])

    def __skts_fixed__(self, undersmoothing: float) -> Any:
        if self._rule is not None:  # it is applied to each response, and not in the fit
            return super().__skts_fixed__(undersmoothing)
        return clone(self).set_params(bandwidth=self.bandwidth_, bandwidth_scale=undersmoothing)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def series_names(model: GIREstimator) -> list[Any]:
    return model._labels


def responses_and_bands(
    model: GIREstimator,
    cases: list[tuple[Data, float, Any]],
    level: float | None,
    **options: Any,
) -> tuple[list[Floats], list[Floats] | None]:
    """For a chart: each case is histories, a shock and an impulse. One bootstrap serves all."""
    requests = [model._request(*case, **options) for case in cases]
    responses = [model._estimate(request) for request in requests]
    return responses, None if level is None else model._intervals(requests, level)


def linear_response(model: GIREstimator, impulse: Any = 0, cumulative: bool = False) -> Floats:
    """A linear VAR's response to a shock of one, on the same rows: (horizon, series)."""
    X, Y, names = model._rows()
    layout = Layout.read(X, Y, names)
    degenerate = model._degenerate
    responder = SystemResponder(
        System.fit(X, Y, Plan(model.kernel, None, [], [])),
        X,
        Y,
        layout,
        model.kernel,
        method="simulation",
        horizon=model.horizon,
        n_paths=2,  # in a linear model every path gives the same response
        seed=0,
        in_values=model.shock_units == "values",
        impulse=arguments.check_impulse(
            impulse, model._labels, degenerate.regular, X, names, layout.exogenous
        ),
        is_ordered=model.identification == "cholesky",
        exog=None,
        degenerate=degenerate,
    )
    responses = responder.responses(model._X.mean(axis=0)[None], np.ones((1, 1)))
    return Summary(cumulative)(responses)[0, 0]
