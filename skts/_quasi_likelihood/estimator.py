"""Asymptotic quasi-likelihood: a parametric mean, weighted by a kernel covariance."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy import stats
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import choose, oversmoothed, rule_of_thumb, widest
from .._base import Estimator, atomic, public
from .._local.predictive.quantiles import holding_zero, residual_quantiles, zero_share
from .._smoothing import KERNELS, OUTLIER_GAP, Sample, clean_rows, outlying_rows
from .._tables import column_names
from .._typing import Bandwidth, Data, Floats, Mask
from .covariance import CovarianceSmoother, ranked
from .parametric import LinearMean, UserMean, equation_mask
from .quasi_score import estimates, reweighted_fit, whitener

_RULES = ("auto", "rule_of_thumb", "oversmoothed")
_COVARIANCES = ("two_stage", "joint", "elementwise")


@public
class KernelAQL(MultiOutputMixin, RegressorMixin, Estimator):
    """Efficient parameters of a mean, for one or several series of unknown covariance.

    Starting from least squares, it alternates between smoothing the residuals into
    a conditional covariance and generalised least squares under that covariance.

    Parameters
    ----------
    bandwidth : str, float or array-like of shape (n_features,), default="auto"
        In the units of X; or "rule_of_thumb", or "oversmoothed", the paper's (20).
        "auto" smooths on ranks, and chooses columns and bandwidths by leave-one-out
        likelihood; for the elementwise estimator it is "oversmoothed".
    bandwidth_scale : float, default=1.0
        Multiplies ``bandwidth``.
    kernel : str, default="gaussian"
        See `LocalLinearRegressor`.
    mean : callable, default=None
        ``mean(X, params)``, of the shape of y; X is an array. None is linear.
    initial_params : array-like of shape (n_params,), default=None
        Where to start ``mean`` from.
    jacobian : callable, default=None
        ``jacobian(X, params)``, of the shape of y with a last axis of parameters.
        None takes central differences.
    equation_columns : "own" or list of lists, default=None
        For a linear mean, each series' columns by position or name. "own" gives
        each its own lags in the table of `make_lagged`, and every exogenous column.
        None gives each all.
    covariance : {"two_stage", "joint", "elementwise"}, default="two_stage"
        Smooth each variance and then correct them jointly; or only jointly; or the
        paper's (5) and (6), repaired, whose intervals cover less than they claim.
    cov_type : {"HC3", "HC0", "model"}, default="HC3"
        Sandwich standard errors, or those that trust the kernel covariance.
    max_iter : int, default=50
        Most rounds of reweighting.
    tol : float, default=1e-3
        Stop once a round moves the parameters by less than this many standard errors.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        If linear: for each series in turn, its intercept and then its slopes.
    params_cov_ : ndarray of shape (n_params, n_params)
        Their covariance.
    param_names_ : list of str
        Their names.
    intercept_ : ndarray of shape (n_series,)
        For a linear mean only.
    coef_, coef_stderr_ : ndarray of shape (n_series, n_features)
        For a linear mean only; zero for a column that an equation leaves out.
    standardized_residuals_ : ndarray of shape (n_rows,) or (n_rows, n_series)
        Residuals over their conditional standard deviations. A row a thousand
        times farther out than all the others is not fitted, and has none.
    bandwidth_ : ndarray of shape (n_features,)
        The narrowest bandwidth on each column. One on ranks is given times the
        column's standard deviation, and an unused column's as 16 of them.
    n_iter_ : int
        Rounds made.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    References
    ----------
    Alzghool, R., Lin, Y.-X. and Chen, S. X. (2009). Asymptotic quasi-likelihood
    based on kernel smoothing for multivariate heteroskedastic models with
    correlation. University of Wollongong, Working Paper 22-09.

    Examples
    --------
    >>> from skts import KernelAQL
    >>> from skts.datasets import make_poisson_state
    >>> data = make_poisson_state(random_state=0)
    >>> model = KernelAQL(mean=data.mean, initial_params=[0, 0.5]).fit(data.X, data.y)
    >>> float(model.params_[1].round(1))
    0.9
    """

    def __init__(
        self,
        bandwidth: Bandwidth = "auto",
        *,
        bandwidth_scale: float = 1.0,
        kernel: str = "gaussian",
        mean: Any = None,
        initial_params: Data = None,
        jacobian: Any = None,
        equation_columns: Any = None,
        covariance: str = "two_stage",
        cov_type: str = "HC3",
        max_iter: int = 50,
        tol: float = 1e-3,
    ) -> None:
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel = kernel
        self.mean = mean
        self.initial_params = initial_params
        self.jacobian = jacobian
        self.equation_columns = equation_columns
        self.covariance = covariance
        self.cov_type = cov_type
        self.max_iter = max_iter
        self.tol = tol

    @atomic
    def fit(self, X: Data, y: Data) -> Self:
        """Solve the quasi-score equation (8).

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order.
        y : array-like of shape (n_samples,) or (n_samples, n_series)
            Responses.
        """
        labels = getattr(y, "column_names", getattr(y, "columns", None))
        labels = [getattr(y, "name", None) or "y"] if labels is None else list(labels)
        X, y = check.check_training_data(self, X, y, multi_output=True)
        self._output_shape, y = y.shape[1:], y.reshape(len(y), -1)
        labels = labels if len(labels) == y.shape[1] else [f"y{i}" for i in range(y.shape[1])]
        check.check_choice("kernel", self.kernel, KERNELS)
        check.check_choice("covariance", self.covariance, _COVARIANCES)
        check.check_choice("cov_type", self.cov_type, ("HC3", "HC0", "model"))
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_number("tol", self.tol, allow_zero=True)
        outliers = clean_rows(X, y.T, None, merge=False).outliers
        check.warn_of_outliers(outliers)
        dropped = np.union1d(outliers, outlying_rows(X.T, OUTLIER_GAP))
        X, y = np.delete(X, dropped, axis=0), np.delete(y, dropped, axis=0)
        sample = Sample.build(X, y.T, None, KERNELS[self.kernel])
        self._zero_shares = [zero_share(column) for column in y.T]
        self._places = clean_rows(X, y.T, None, screen=False).places
        mean, params = self._mean_model(sample, labels)
        check.check_size(y.size * len(params), "The Jacobian", "Use fewer series, lags or rows.")

        self._solve(mean, params, sample, labels)
        if isinstance(mean, LinearMean):
            values, errors = np.zeros((2, *mean.is_used.shape))
            values[mean.is_used], errors[mean.is_used] = self.params_, _errors(self.params_cov_)
            self.intercept_ = values[:, 0]
            self.coef_, self.coef_stderr_ = values[:, 1:], errors[:, 1:]
        return self

    def _solve(
        self, mean: LinearMean | UserMean, params: Floats, sample: Sample, labels: Any
    ) -> None:
        """Least squares, then the covariance of its residuals, then reweighting."""
        y = sample.y.T
        identity = np.broadcast_to(np.eye(y.shape[1]), (len(y), y.shape[1], y.shape[1]))
        params = mean.solve(y, identity, params)
        residuals = y - mean(params)
        self._least_squares = estimates(mean, params, residuals, identity, "HC3")
        least = 1e-12 * np.where(y.any(axis=0), np.abs(y).max(axis=0), 1.0)
        is_exact = bool((np.sqrt(np.mean(residuals**2, axis=0)) <= 100 * least).all())
        # With a parameter for every value, an exact fit says nothing about the noise.
        is_saturated = is_exact and len(params) >= y.size
        if is_saturated:
            residuals = y - y.mean(axis=0)
        self._scale = np.maximum(np.sqrt(np.mean(residuals**2, axis=0)), least)
        self._plan_covariance(sample, residuals / self._scale, labels)

        covariance_of = partial(self._smoother().estimate, plan=self._plan, queries=None)
        if is_exact:
            covariances, self.n_iter_ = covariance_of(residuals / self._scale), 1
        else:
            params, covariances, self.n_iter_ = reweighted_fit(
                mean, y, params, covariance_of, self._scale, max_iter=self.max_iter, tol=self.tol
            )
            residuals = y - mean(params)

        self._scaled_residuals = residuals / self._scale
        standardised = self._scaled_residuals / np.sqrt(np.diagonal(covariances, 0, 1, 2))
        self.standardized_residuals_ = standardised.reshape(-1, *self._output_shape)
        self._cov_type = "model" if is_saturated else self.cov_type
        weights = whitener(covariances) / self._scale
        self.params_, self.params_cov_ = estimates(mean, params, residuals, weights, self._cov_type)

    def _mean_model(self, sample: Sample, labels: Any) -> tuple[LinearMean | UserMean, Floats]:
        self._function = self.mean
        if self.mean is None:
            check.check_unused(self, "the mean is linear", initial_params=None, jacobian=None)
            is_used = np.column_stack([np.ones(len(labels), bool), self._equations(sample, labels)])
            names = ["intercept", *column_names(self)]
            self.param_names_ = [f"{labels[i]}: {names[j]}" for i, j in np.argwhere(is_used)]
            return LinearMean(sample.X, sample.line, is_used), np.zeros(is_used.sum())
        check.check_unused(self, "mean is given", equation_columns=None)
        if not callable(self.mean) or not (self.jacobian is None or callable(self.jacobian)):
            raise ValueError("mean and jacobian must be None or functions of (X, params).")
        if self.initial_params is None:
            raise ValueError("mean needs initial_params: one starting value for each parameter.")
        params = check.check_vector("initial_params", np.atleast_1d(self.initial_params))
        self.param_names_ = [f"param{k}" for k in range(len(params))]
        return UserMean(sample.X, self.mean, self.jacobian, len(labels)), params

    def _equations(self, sample: Sample, labels: Any, default: str | None = None) -> Mask:
        columns = default if self.equation_columns is None else self.equation_columns
        return equation_mask(columns, column_names(self), labels, sample.X, sample.y)

    def _plan_covariance(self, sample: Sample, residuals: Floats, labels: Any) -> None:
        rule = check.check_bandwidth("bandwidth", self.bandwidth, self.n_features_in_, _RULES)
        scale = check.check_number("bandwidth_scale", self.bandwidth_scale)
        self._X, self._kernel = sample.X, self.kernel
        self._is_ranked = check.is_auto(rule) and self.covariance != "elementwise"
        columns, spread = sample.line.columns, sample.line.spread
        if self._is_ranked:
            columns = columns[:0] if sample.is_explained and self.mean is None else columns
            self._plan = self._smoother().plan(residuals, columns, self.covariance, None)
            self.bandwidth_ = scale * widest(sample)
            for used, widths in (*self._plan["own"], self._plan["joint"]):
                widths *= scale
                self.bandwidth_[used] = np.minimum(self.bandwidth_[used], widths * spread[used])
        elif self.covariance == "elementwise":
            if isinstance(rule, str):  # for one column, as in (20)
                formula = rule_of_thumb if rule == "rule_of_thumb" else oversmoothed
                rule = formula(spread, len(sample.X), 1, sample.kernel)
            self.bandwidth_ = scale * rule
            equations = self._equations(sample, labels, default="own")
            own = [np.flatnonzero(used | ~used.any()) for used in equations]
            self._plan = {"own": [(used, self.bandwidth_[used]) for used in own]}
        else:
            self.bandwidth_ = choose(sample, rule, 0.0, scale=scale).bandwidth
            self._plan = self._smoother().plan(residuals, columns, self.covariance, self.bandwidth_)

    def _coordinates(self, X: Floats) -> Floats:
        return ranked(X, self._X) if self._is_ranked else X

    def _smoother(self) -> CovarianceSmoother:
        return CovarianceSmoother.of(
            self._coordinates(self._X), KERNELS[self._kernel], self._places
        )

    def _mean(self, X: Floats) -> Floats:
        if self._function is None:
            return X @ self.coef_.T + self.intercept_
        return UserMean(X, self._function, None, len(self._scale))(self.params_)

    def _covariance(self, X: Floats) -> Floats:
        scaled = self._smoother().estimate(self._scaled_residuals, self._plan, self._coordinates(X))
        return scaled * np.outer(self._scale, self._scale)

    def predict(self, X: Data) -> Floats:
        """The fitted mean, of shape (n_queries,) or (n_queries, n_series)."""
        X = check.check_queries(self, X)
        return self._mean(X).reshape(len(X), *self._output_shape)

    def predict_covariance(self, X: Data) -> Floats:
        """The conditional covariance, of shape (n_queries, n_series, n_series)."""
        return self._covariance(check.check_queries(self, X))

    def predict_interval(self, X: Data, level: float = 0.95) -> Floats:
        """Intervals for a new value of each series: (n_queries, 2) or (n_queries, n_series, 2)."""
        X, level = check.check_queries(self, X), check.check_level(level)
        residuals = self.standardized_residuals_.reshape(len(self._X), -1)
        tails = np.array([1 - level, 1 + level]) / 2
        shape = np.array([residual_quantiles(z, tails) for z in residuals.T])
        stds = np.sqrt(np.diagonal(self._covariance(X), 0, 1, 2))
        bounds = self._mean(X)[..., None] + stds[..., None] * shape
        for i, share in enumerate(self._zero_shares):
            bounds[:, i] = holding_zero(bounds[:, i], tails, stds[:, [i]], share)
        return bounds.reshape(len(X), *self._output_shape, 2)

    def params_interval(self, level: float = 0.95) -> Floats:
        """Confidence intervals for ``params_``, of shape (n_params, 2)."""
        check_is_fitted(self)
        margin = stats.norm.ppf((1 + check.check_level(level)) / 2) * _errors(self.params_cov_)
        return self.params_[:, None] + np.outer(margin, [-1, 1])

    def summary(self, level: float = 0.95) -> str:
        """A table of the estimates, with least squares and its HC3 errors alongside."""
        bounds, errors = self.params_interval(level), _errors(self.params_cov_)
        chances = 2 * stats.norm.sf(np.abs(self.params_) / np.maximum(errors, 1e-150))
        plain, plain_cov = self._least_squares
        headers = "estimate", "std. error", "p-value", "lower", "upper", "least sq.", "its error"
        rows = np.column_stack([self.params_, errors, chances, bounds, plain, _errors(plain_cov)])
        width = max(map(len, self.param_names_))
        settings = f"{len(self._X)} rows, {self._cov_type} errors, {100 * level:g}% intervals"
        lines = [
            f"KernelAQL: {settings}",
            " " * width + "".join(f"{header:>11}" for header in headers),
        ]
        for name, row in zip(self.param_names_, rows, strict=True):
            lines.append(f"{name:<{width}}" + "".join(f"{value:11.4g}" for value in row))
        return "\n".join(lines)


def _errors(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diag(covariance), 0.0))
