"""Asymptotic quasi-likelihood: a parametric mean, weighted by a kernel covariance."""

import warnings
from typing import Any, Self

import numpy as np
from scipy import stats
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import choose, oversmoothed, rule_of_thumb
from .._base import Estimator, atomic, column_names, public
from .._smoothing import KERNELS, Sample, clean_rows, far_rows
from .._typing import Bandwidth, Data, Floats, Mask
from .covariance import CovarianceSmoother, ranked
from .parametric import LinearMean, UserMean, parameter_covariance, whitener
from .residuals import residual_quantiles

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
        each its own lags in the table of `make_lagged`; None gives each all.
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

    n_iter_: int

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
        labels = getattr(y, "columns", [getattr(y, "name", None) or "y"])
        X, y = check.check_training_data(self, X, y, multi_output=True)
        self._output_shape, y = y.shape[1:], y.reshape(len(y), -1)
        labels = labels if len(labels) == y.shape[1] else [f"y{i}" for i in range(y.shape[1])]
        check.check_choice("kernel", self.kernel, KERNELS)
        check.check_choice("covariance", self.covariance, _COVARIANCES)
        check.check_choice("cov_type", self.cov_type, ("HC3", "HC0", "model"))
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_number("tol", self.tol, allow_zero=True)
        strays = clean_rows(X, y.T, None, merge=False).strays
        check.warn_of_strays(strays)
        dropped = np.union1d(strays, far_rows(X.T, 1000.0))
        X, y = np.delete(X, dropped, axis=0), np.delete(y, dropped, axis=0)
        sample = Sample.build(X, y.T, None, KERNELS[self.kernel])
        mean, params = self._mean_model(sample, labels)
        check.check_size(y.size * len(params), "The Jacobian", "Use fewer series, lags or rows.")

        identity = np.broadcast_to(np.eye(y.shape[1]), (len(y), y.shape[1], y.shape[1]))
        params = mean.solve(y, identity, params)
        residuals = y - mean(params)
        self._least_squares = self._report(mean, params, residuals, identity, "HC3")
        least = 1e-12 * np.where(y.any(axis=0), np.abs(y).max(axis=0), 1.0)
        self._scale = np.maximum(np.sqrt(np.mean(residuals**2, axis=0)), least)
        self._plan_covariance(sample, residuals / self._scale)

        is_exact = bool((self._scale <= 100 * least).all())
        params, covariances = self._iterate(mean, y, params, is_exact)
        residuals, weights = y - mean(params), whitener(covariances) / self._scale

        self._scaled_residuals, self._cov_type = residuals / self._scale, self.cov_type
        stds = np.sqrt(np.diagonal(covariances, 0, 1, 2))
        self.standardized_residuals_ = (self._scaled_residuals / stds).reshape(
            -1, *self._output_shape
        )
        self.params_, self.params_cov_ = self._report(
            mean, params, residuals, weights, self.cov_type
        )
        if isinstance(mean, LinearMean):
            values, errors = np.zeros((2, *mean.is_used.shape))
            values[mean.is_used], errors[mean.is_used] = self.params_, _errors(self.params_cov_)
            self.intercept_, self.coef_, self.coef_stderr_ = (
                values[:, 0],
                values[:, 1:],
                errors[:, 1:],
            )
        return self

    def _iterate(
        self, mean: Any, y: Floats, params: Floats, is_exact: bool
    ) -> tuple[Floats, Floats]:
        """Reweight and refit. Rounds can swing to and fro, so Aitken's rule damps them."""
        smoother, stride, last = self._smoother(), 1.0, None
        for count in range(1, self.max_iter + 1):
            self.n_iter_, fitted = count, mean(params)
            covariances = smoother.estimate((y - fitted) / self._scale, self._plan, None)
            weights = whitener(covariances) / self._scale
            proposal = mean.solve(y, weights, params)
            move = (weights @ (mean(proposal) - fitted)[..., None]).ravel()
            if is_exact or np.linalg.norm(move) <= self.tol:
                break
            if last is not None:
                change = move - last
                stride = np.clip(-stride * (last @ change) / (change @ change + 1e-300), 0.05, 1.0)
            params, last = params + stride * (proposal - params), move
        else:
            warnings.warn(
                f"The parameters were still moving after max_iter={self.max_iter} rounds. "
                "Raise max_iter or tol, or widen the bandwidth.",
                ConvergenceWarning,
                stacklevel=4,
            )
        return proposal, covariances

    def _mean_model(self, sample: Sample, labels: Any) -> tuple[LinearMean | UserMean, Floats]:
        self._function = self.mean
        if self.mean is None:
            check.check_unused(self, "the mean is linear", initial_params=None, jacobian=None)
            is_used = np.column_stack([np.ones(len(labels), bool), self._equations(len(labels))])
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

    def _own_lags(self, n_series: int) -> Mask:
        if self.n_features_in_ % n_series:
            raise ValueError(
                f"X's {self.n_features_in_} columns are not the lags of {n_series} series. "
                "Build it with make_lagged, or list each series' columns in equation_columns."
            )
        return np.tile(np.eye(n_series, dtype=bool), self.n_features_in_ // n_series)

    def _equations(self, n_series: int) -> Mask:
        columns = self.equation_columns
        if isinstance(columns, str) and columns == "own":
            return self._own_lags(n_series)
        is_used = np.full((n_series, self.n_features_in_), columns is None)
        if columns is None:
            return is_used
        is_nested = np.iterable(columns) and all(np.ndim(c) == 1 for c in columns)
        if not is_nested or len(columns) != n_series:
            raise ValueError(
                f"equation_columns must be None, 'own' or {n_series} lists; got {columns!r}."
            )
        for used, features in zip(is_used, columns, strict=True):
            used[[check.check_feature(f, column_names(self)) for f in features]] = True
        return is_used

    def _plan_covariance(self, sample: Sample, residuals: Floats) -> None:
        rule = check.check_bandwidth("bandwidth", self.bandwidth, self.n_features_in_, _RULES)
        scale = check.check_number("bandwidth_scale", self.bandwidth_scale)
        self._X, self._kernel = sample.X, self.kernel
        self._is_ranked = check.is_auto(rule) and self.covariance != "elementwise"
        columns, unit = sample.line.columns, sample.line.spread
        if self._is_ranked:
            is_exact = sample.is_explained and self.mean is None
            plan = self._smoother().plan(
                residuals, columns[:0] if is_exact else columns, self.covariance, None
            )
            self.bandwidth_ = 16 * scale * unit / sample.kernel.std
            for used, widths in (*plan["own"], plan["joint"]):
                widths *= scale
                self.bandwidth_[used] = np.minimum(self.bandwidth_[used], widths * unit[used])
        elif self.covariance == "elementwise":
            reference = {
                "auto": oversmoothed,
                "oversmoothed": oversmoothed,
                "rule_of_thumb": rule_of_thumb,
            }
            widths = (
                reference[rule](unit, len(sample.X), 1, sample.kernel)
                if isinstance(rule, str)
                else rule
            )
            self.bandwidth_ = scale * widths
            n_series = residuals.shape[1]
            own = (
                self._own_lags(n_series)
                if self.equation_columns is None
                else self._equations(n_series)
            )
            plan = {
                "own": [
                    (np.flatnonzero(used | ~used.any()), self.bandwidth_[used | ~used.any()])
                    for used in own
                ]
            }
        else:
            self.bandwidth_ = choose(sample, rule, 0.0, scale=scale).bandwidth
            plan = self._smoother().plan(residuals, columns, self.covariance, self.bandwidth_)
        self._plan = plan

    def _coordinates(self, X: Floats) -> Floats:
        return ranked(X, self._X) if self._is_ranked else X

    def _smoother(self) -> CovarianceSmoother:
        return CovarianceSmoother(self._coordinates(self._X), KERNELS[self._kernel])

    @staticmethod
    def _report(
        mean: Any, params: Floats, residuals: Floats, weights: Floats, kind: str
    ) -> tuple[Floats, Floats]:
        covariance = parameter_covariance(mean.jacobian(params), residuals, weights, kind)
        change = mean.to_original_units()
        return (
            (params, covariance)
            if change is None
            else (change @ params, change @ covariance @ change.T)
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
        shape = np.array(
            [residual_quantiles(z, np.array([1 - level, 1 + level]) / 2) for z in residuals.T]
        )
        stds = np.sqrt(np.diagonal(self._covariance(X), 0, 1, 2))
        return (self._mean(X)[..., None] + stds[..., None] * shape).reshape(
            len(X), *self._output_shape, 2
        )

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
        title = (
            f"KernelAQL: {len(self._X)} rows, {self._cov_type} errors, {100 * level:g}% intervals"
        )
        lines = [title, " " * width + "".join(f"{header:>11}" for header in headers)]
        for name, row in zip(self.param_names_, rows, strict=True):
            lines.append(f"{name:<{width}}" + "".join(f"{value:11.4g}" for value in row))
        return "\n".join(lines)


def _errors(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diag(covariance), 0.0))
