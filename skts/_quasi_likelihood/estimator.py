"""Asymptotic quasi-likelihood: a parametric mean, weighted by a kernel covariance."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import stats
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import choose, oversmoothed, rule_of_thumb, widest
from .._base import Estimator, atomic, public
from .._docstrings import REGRESSOR, sharing
from .._dynamics.degenerate import Degenerate
from .._dynamics.diagnostics import describe_correlation, serial_correlation
from .._dynamics.memory import volatility_clusters
from .._local.predictive import learnt
from .._local.predictive.quantiles import holding_zero, residual_quantiles, zero_share
from .._smoothing import KERNELS, OUTLIER_GAP, Sample, clean_rows, outlying_rows
from .._storage import Stored
from .._tables import column_names
from .._typing import Bandwidth, Data, Floats, Mask
from .covariance import JITTER, CovarianceSmoother, ranked
from .memory import CovarianceMemory, Reweighting, is_flat
from .parametric import LinearMean, UserMean, equation_mask
from .place import Rows, labels_of, n_rows_before, warn_if_unordered
from .quasi_score import describe_disagreement, disagreement, estimates, reweighted_fit, whitener
from .wald import WaldTest, wald_test

_RULES = ("auto", "rule_of_thumb", "oversmoothed")
_COVARIANCES = ("auto", "memory", "two_stage", "joint", "elementwise")


@public
@sharing(REGRESSOR)
class KernelAQL(MultiOutputMixin, RegressorMixin, Estimator):
    """Efficient parameters of a mean, for one or several series of unknown covariance.

    Starting from least squares, it alternates between smoothing the residuals into
    a conditional covariance and generalised least squares under that covariance.
    The covariance may depend on X, or follow past errors as a GARCH model does.

    See the guide to :doc:`several series </several-series>`.

    Parameters
    ----------
    bandwidth : str, float or array-like of shape (n_features,), default="auto"
        How wide the windows of the covariance are, in the units of X; or "rule_of_thumb";
        or "oversmoothed", which is the paper's (20). "auto" smooths over the ranks of the
        columns, and chooses the columns and bandwidths by held-out likelihood. For
        ``covariance="elementwise"``, "auto" is "oversmoothed".
    mean : callable, default=None
        A function ``mean(X, params)`` that returns an array of the shape of y. It is given
        X as an array. By default the mean is linear.
    initial_params : array-like of shape (n_params,), default=None
        The starting values of the parameters of ``mean``.
    jacobian : callable, default=None
        ``jacobian(X, params)``, of the shape of y with a last axis of parameters.
        None takes central differences.
    equation_columns : "own" or list of lists, default=None
        Which columns enter each series' linear equation. By default, all of them. "own"
        gives each series its own lags in the table of `make_lagged`, and every exogenous
        column. Or pass one list of names or positions for each series.
    covariance : {"auto", "memory", "two_stage", "joint", "elementwise"}, default="auto"
        "memory" weights past errors by their age, for each variance and for the
        correlations. The others smooth over X. "two_stage" smooths each variance and
        then corrects them jointly; "joint" smooths the whole matrix at once; and
        "elementwise" is the paper's (5) and (6), whose intervals cover less than they
        claim. "auto" is "memory" if large errors follow each other in a way that X
        does not explain, and no bandwidth is given. Otherwise it is "two_stage".
    cov_type : {"HC3", "HC0", "model"}, default="HC3"
        The kind of standard errors. "HC3" and "HC0" are sandwich estimates, which stay
        valid if the fitted covariance is wrong. "model" trusts that covariance.
    max_iter : int, default=50
        The largest number of rounds of reweighting.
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
        The narrowest bandwidth used on each column. A bandwidth on ranks is multiplied by
        the column's standard deviation. A column that is not used shows 16 standard
        deviations.
    covariance_ : str
        The kind of covariance that was used.
    n_iter_ : int
        The number of rounds made.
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

    _memory = Stored[CovarianceMemory | None]()
    _degenerate = Stored[Degenerate]()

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
        covariance: str = "auto",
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
            The value to predict for each row.
        """
        labels = getattr(y, "column_names", getattr(y, "columns", None))
        labels = [getattr(y, "name", None) or "y"] if labels is None else list(labels)
        row_labels = labels_of(X)
        X, y = check.check_training_data(self, X, y, multi_output=True)
        self._output_shape = y.shape[1:]
        y = y.reshape(len(y), -1)
        labels = labels if len(labels) == y.shape[1] else [f"y{i}" for i in range(y.shape[1])]
        self._labels = labels
        check.check_choice("kernel", self.kernel, KERNELS)
        check.check_choice("covariance", self.covariance, _COVARIANCES)
        check.check_choice("cov_type", self.cov_type, ("HC3", "HC0", "model"))
        check.check_integer("max_iter", self.max_iter, 1)
        check.check_number("tol", self.tol, allow_zero=True)
        outliers = clean_rows(X, y.T, None, merge=False).outliers
        check.warn_of_outliers(outliers)
        dropped = np.union1d(outliers, outlying_rows(X.T, OUTLIER_GAP))
        X = np.delete(X, dropped, axis=0)
        y = np.delete(y, dropped, axis=0)
        self._row_labels = None if row_labels is None else np.delete(row_labels, dropped)
        is_used = self._choose_equations(X, y)
        degenerate = self._degenerate
        # A column of zeros gets no slope, and is not smoothed over.
        rows = X * degenerate.is_informative, y[:, degenerate.regular].T
        sample = Sample.build(*rows, None, KERNELS[self.kernel])
        self._zero_shares = [zero_share(column) for column in y.T]
        self._places = clean_rows(X, y.T, None, screen=False).places
        mean, params = self._mean_model(sample, is_used)
        check.check_size(y.size * len(params), "The Jacobian", "Use fewer series, lags or rows.")

        self._solve(mean, params, sample)
        if self._memory:
            warn_if_unordered(self._row_labels)
        if is_used is not None:
            self._to_every_series(np.column_stack([np.ones(len(labels), bool), is_used]))
        return self

    def _choose_equations(self, X: Floats, y: Floats) -> Mask | None:
        """Find any degenerate series. For a linear mean, returns the columns of each equation."""
        labels = self._labels
        degenerate = (
            Degenerate.of(X, y) if self.mean is None else Degenerate.none(y.shape[1], X.shape[1])
        )
        degenerate.warn(labels)
        equations = partial(equation_mask, names=column_names(self), labels=labels, X=X, y=y.T)
        is_used = equations(self.equation_columns) if self.mean is None else None
        if is_used is not None and not isinstance(self.equation_columns, str | None):
            is_named = is_used[degenerate.regular].any(axis=0)  # these were asked for
            degenerate = degenerate._replace(is_informative=degenerate.is_informative | is_named)
        self._degenerate = degenerate
        self._own_columns = None
        if self.covariance == "elementwise":
            own = "own" if self.equation_columns is None else self.equation_columns
            self._own_columns = equations(own)[degenerate.regular]
        return is_used

    def _solve(self, mean: LinearMean | UserMean, params: Floats, sample: Sample) -> None:
        """Least squares, then the covariance of its residuals, then reweighting."""
        y = sample.y.T
        identity = np.broadcast_to(np.eye(y.shape[1]), (len(y), y.shape[1], y.shape[1]))
        params = mean.solve(y, identity, params)
        residuals = y - mean(params)
        self._least_squares = estimates(mean, params, residuals, identity, "HC3")
        scale_floor = 1e-12 * np.where(y.any(axis=0), np.abs(y).max(axis=0), 1.0)
        is_exact = bool((np.sqrt(np.mean(residuals**2, axis=0)) <= 100 * scale_floor).all())
        # With a parameter for every value, an exact fit says nothing about the noise.
        is_saturated = is_exact and len(params) >= y.size
        if is_saturated:
            residuals = y - y.mean(axis=0)
        self._scale = np.maximum(np.sqrt(np.mean(residuals**2, axis=0)), scale_floor)

        covariance_of = self._fit_covariance(sample, residuals / self._scale, is_exact)
        if is_exact:
            covariances = covariance_of(residuals / self._scale)
            self.n_iter_ = 1
        else:
            params, covariances, self.n_iter_ = reweighted_fit(
                mean, y, params, covariance_of, self._scale, max_iter=self.max_iter, tol=self.tol
            )
            residuals = y - mean(params)

        self._memory = covariance_of.memory if isinstance(covariance_of, Reweighting) else None
        self._scaled_residuals = residuals / self._scale
        standardised = self._standardised(covariances)
        self.standardized_residuals_ = standardised.reshape(-1, *self._output_shape)
        self._cov_type = "model" if is_saturated else self.cov_type
        weights = whitener(covariances) / self._scale
        self.params_, self.params_cov_ = estimates(mean, params, residuals, weights, self._cov_type)
        self._checks = None
        if not is_exact:
            jacobian = mean.jacobian(params)
            correlation = serial_correlation(residuals, _stds(covariances) * self._scale, jacobian)
            self._checks = correlation, disagreement(jacobian, residuals, weights, self._scale)

    def _to_every_series(self, is_used: Mask) -> None:
        """From the regular series' linear parameters to those of all."""
        degenerate = self._degenerate
        names = ["intercept", *column_names(self)]
        self.param_names_ = [f"{self._labels[i]}: {names[j]}" for i, j in np.argwhere(is_used)]
        change = np.kron(degenerate.mixing, np.eye(len(names)))
        change = change[:, is_used[degenerate.regular].ravel()]

        def widened(params: Floats, covariance: Floats) -> tuple[Floats, Floats]:
            return change @ params + degenerate.exact.ravel(), change @ covariance @ change.T

        rows = np.flatnonzero(is_used)
        plain, plain_cov = widened(*self._least_squares)
        self._least_squares = plain[rows], plain_cov[np.ix_(rows, rows)]
        values, covariance = widened(self.params_, self.params_cov_)
        self.params_ = values[rows]
        self.params_cov_ = covariance[np.ix_(rows, rows)]
        self.intercept_ = values.reshape(is_used.shape)[:, 0]
        self.coef_ = values.reshape(is_used.shape)[:, 1:]
        self.coef_stderr_ = _stds(covariance).reshape(is_used.shape)[:, 1:]

    def _of_all(self, covariances: Floats) -> Floats:
        """Of every series' errors, from those of the regular series' scaled errors."""
        degenerate = self._degenerate
        mixing = degenerate.mixing * self._scale
        found = mixing @ covariances @ mixing.T
        # A trace of noise keeps the matrices positive definite.
        others = np.setdiff1d(np.arange(len(mixing)), degenerate.regular)
        found[:, others, others] += JITTER * found[:, others, others] + 1e-100
        return found

    def _standardised(self, covariances: Floats) -> Floats:
        errors = self._scaled_residuals * self._scale @ self._degenerate.mixing.T
        return errors / _stds(self._of_all(covariances))

    def _mean_model(
        self, sample: Sample, is_used: Mask | None
    ) -> tuple[LinearMean | UserMean, Floats]:
        self._function = self.mean
        if is_used is not None:
            check.check_unused(self, "the mean is linear", initial_params=None, jacobian=None)
            is_used = np.column_stack([np.ones(len(is_used), bool), is_used])
            is_used = is_used[self._degenerate.regular]
            return LinearMean(sample.X, sample.line, is_used), np.zeros(is_used.sum())
        check.check_unused(self, "mean is given", equation_columns=None)
        if not callable(self.mean) or not (self.jacobian is None or callable(self.jacobian)):
            raise ValueError("mean and jacobian must be None or functions of (X, params).")
        if self.initial_params is None:
            raise ValueError("mean needs initial_params: one starting value for each parameter.")
        params = check.check_vector("initial_params", np.atleast_1d(self.initial_params))
        self.param_names_ = [f"param{k}" for k in range(len(params))]
        return UserMean(sample.X, self.mean, self.jacobian, len(sample.y)), params

    def _fit_covariance(
        self, sample: Sample, residuals: Floats, is_exact: bool
    ) -> Callable[[Floats], Floats]:
        """Choose the covariance. Returns it as a function of the scaled residuals."""
        rule = check.check_bandwidth("bandwidth", self.bandwidth, self.n_features_in_, _RULES)
        scale = check.check_number("bandwidth_scale", self.bandwidth_scale)
        self._X = sample.X
        self._kernel = self.kernel
        self._is_ranked = check.is_auto(rule) and self.covariance != "elementwise"
        self._plan: Any = None
        self.covariance_ = "two_stage" if self.covariance == "auto" else self.covariance
        is_default = self._is_ranked and scale == 1
        may_remember = self.covariance == "auto" and is_default and not is_exact
        remembered = None
        if self.covariance == "memory" or (
            may_remember and any(map(volatility_clusters, residuals.T))
        ):
            candidate = Reweighting(residuals, is_flat(sample.y.T / self._scale))
            if self.covariance == "memory" or candidate.beats_columns(sample.X):
                remembered = candidate
                self.covariance_ = "memory"
        # With a memory, the slow search over X waits until a prediction without y needs it.
        if remembered is None or not is_default:
            self._plan, self.bandwidth_ = self._planned(sample, residuals, rule, scale)
        return remembered or partial(self._smoother().estimate, plan=self._plan, queries=None)

    def _planned(
        self, sample: Sample, residuals: Floats, rule: Any, scale: float
    ) -> tuple[dict[str, Any], Floats]:
        """Which columns to smooth over, with their bandwidths; and ``bandwidth_``."""
        method = "two_stage" if self.covariance_ == "memory" else self.covariance_
        columns = sample.line.columns
        spread = sample.line.spread
        if self._is_ranked:
            columns = columns[:0] if sample.is_explained and self._function is None else columns
            plan = self._smoother().plan(residuals, columns, method, None)
            bandwidth = scale * widest(sample)
            for used, widths in (*plan["own"], plan["joint"]):
                widths *= scale
                bandwidth[used] = np.minimum(bandwidth[used], widths * spread[used])
            return plan, bandwidth
        if method == "elementwise":
            if isinstance(rule, str):  # for one column, as in (20)
                formula = rule_of_thumb if rule == "rule_of_thumb" else oversmoothed
                rule = formula(spread, len(sample.X), 1, sample.kernel)
            bandwidth = scale * rule
            assert self._own_columns is not None
            columns_by_series = [np.flatnonzero(used | ~used.any()) for used in self._own_columns]
            return {"own": [(used, bandwidth[used]) for used in columns_by_series]}, bandwidth
        bandwidth = choose(sample, rule, 0.0, scale=scale).bandwidth
        return self._smoother().plan(residuals, columns, method, bandwidth), bandwidth

    def _planned_late(self) -> tuple[dict[str, Any], Floats]:
        residuals = self._scaled_residuals

        def plan() -> tuple[dict[str, Any], Floats]:
            sample = Sample.build(self._X, residuals.T, None, KERNELS[self._kernel])
            return self._planned(sample, residuals, "auto", 1.0)

        return learnt(self, residuals, plan)

    @cached_property
    def bandwidth_(self) -> Floats:
        """The bandwidths of the covariance given X. Beside a memory, they are chosen on request."""
        check_is_fitted(self)
        return self._planned_late()[1]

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

    def _given_columns(self, queries: Floats | None) -> Floats:
        """The covariance of the scaled residuals given X; with no queries, at the fitted rows."""
        plan = self._plan or self._planned_late()[0]
        queries = queries if queries is None else self._coordinates(queries)
        return self._smoother().estimate(self._scaled_residuals, plan, queries)

    def _covariance(self, X: Floats, y: Data, labels: Any) -> Floats:
        memory = self._memory
        values = None if y is None else check.check_later_values(y, len(X), self._labels)
        if values is None or memory is None:
            return self._of_all(self._given_columns(X))
        degenerate = self._degenerate
        values = values[:, degenerate.regular]
        X = X * degenerate.is_informative
        check.check_size(
            5.0 * values.size * len(self._scale), "These covariances", "Use fewer rows."
        )
        fitted = Rows(np.hstack([self._X, self._scaled_values()]), self._row_labels)
        count = n_rows_before(Rows(np.hstack([X, values / self._scale]), labels), fitted)
        later = (values - self._mean(X)[:, degenerate.regular]) / self._scale
        errors = np.vstack([self._scaled_residuals[:count], later])
        errors[is_flat(np.vstack([self._scaled_values()[:count], values / self._scale]))] = np.nan
        return self._of_all(memory.covariances(errors[:count], errors[count:]))

    def _scaled_values(self) -> Floats:
        return (
            self._mean(self._X)[:, self._degenerate.regular] / self._scale + self._scaled_residuals
        )

    def predict(self, X: Data) -> Floats:
        """The fitted mean.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The rows to predict.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_series)
        """
        X = check.check_queries(self, X)
        return self._mean(X).reshape(len(X), *self._output_shape)

    def predict_covariance(self, X: Data, y: Data = None) -> Floats:
        """The conditional covariance of each row's errors.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The rows to predict. With ``y`` they must be in time order, and either
            follow the fitted rows or start among them. An index of dates says which.
        y : array-like of shape (n_queries,) or (n_queries, n_series), default=None
            The values of those rows, with NaN for any that is not known yet. If
            ``covariance_`` is "memory", each row then uses the errors before it, but
            never its own. Otherwise, and without ``y``, it depends on X alone.

        Returns
        -------
        ndarray of shape (n_queries, n_series, n_series)
        """
        return self._covariance(check.check_queries(self, X), y, labels_of(X))

    def predict_interval(self, X: Data, level: float = 0.95, y: Data = None) -> Floats:
        """Intervals for a new value of each series.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The rows to predict.
        level : float, default=0.95
            The probability that an interval holds its value.
        y : array-like of shape (n_queries,) or (n_queries, n_series), default=None
            Lets each row use the errors before it; see `predict_covariance`.

        Returns
        -------
        ndarray of shape (n_queries, 2) or (n_queries, n_series, 2)
        """
        labels = labels_of(X)
        X = check.check_queries(self, X)
        level = check.check_level(level)
        residuals = self.standardized_residuals_.reshape(len(self._X), -1)
        is_used = np.ones(residuals.shape, bool)
        if self.covariance_ == "memory" and y is None:  # without it, the tails are heavier
            residuals = self._standardised(self._given_columns(None))
        elif self.covariance_ == "memory":
            is_used[:, self._degenerate.regular] = ~is_flat(self._scaled_values())
        tails = np.array([1 - level, 1 + level]) / 2
        pairs = zip(residuals.T, is_used.T, strict=True)
        shape = np.array([residual_quantiles(z[used], tails) for z, used in pairs])
        stds = _stds(self._covariance(X, y, labels))
        bounds = self._mean(X)[..., None] + stds[..., None] * shape
        for i, share in enumerate(self._zero_shares):
            bounds[:, i] = holding_zero(bounds[:, i], tails, stds[:, [i]], share)
        return bounds.reshape(len(X), *self._output_shape, 2)

    def params_interval(self, level: float = 0.95) -> Floats:
        """Confidence intervals for ``params_``.

        Parameters
        ----------
        level : float, default=0.95
            The probability that an interval holds its true parameter.

        Returns
        -------
        ndarray of shape (n_params, 2)
        """
        check_is_fitted(self)
        margin = stats.norm.ppf((1 + check.check_level(level)) / 2) * _stds(self.params_cov_)
        return self.params_[:, None] + np.outer(margin, [-1, 1])

    def wald_test(self, restrictions: Any, values: Data = 0) -> WaldTest:
        """Test that ``restrictions @ params_`` equals ``values``, using ``params_cov_``.

        To test that one series does not Granger-cause another, name the first's lags
        in the second's equation, such as ``["b: a_lag1", "b: a_lag2"]``.

        Parameters
        ----------
        restrictions : array-like of shape (n_restrictions, n_params), or list
            A matrix; or a list of names from ``param_names_``, one for each restricted
            parameter; or a list of dicts from such names to coefficients. A series or a table
            with such names as its labels is matched by them.
        values : float or array-like of shape (n_restrictions,), default=0
            What each restriction equals under the null hypothesis.

        Returns
        -------
        named tuple of ``statistic``, ``pvalue`` and ``df``
            The statistic is χ² with ``df`` degrees of freedom if the restrictions hold.
        """
        check_is_fitted(self)
        return wald_test(self.params_, self.params_cov_, self.param_names_, restrictions, values)

    def summary(self, level: float = 0.95) -> str:
        """A table of the estimates, with least squares and its HC3 errors alongside.

        Above it are two tests of the mean: whether its errors are still correlated, and whether
        the two estimates differ by more than chance.

        Parameters
        ----------
        level : float, default=0.95
            Of the confidence intervals.
        """
        bounds = self.params_interval(level)
        errors = _stds(self.params_cov_)
        chances = 2 * stats.norm.sf(np.abs(self.params_) / np.maximum(errors, 1e-150))
        plain, plain_cov = self._least_squares
        headers = "estimate", "std. error", "p-value", "lower", "upper", "least sq.", "its error"
        rows = np.column_stack([self.params_, errors, chances, bounds, plain, _stds(plain_cov)])
        width = max(map(len, self.param_names_))
        settings = (
            f"{len(self._X)} rows, covariance {self.covariance_!r}, {self._cov_type} errors, "
            f"{100 * level:g}% intervals"
        )
        checks = []
        if self._checks:
            correlation, difference = self._checks
            checks = describe_correlation(correlation) + describe_disagreement(difference)
        lines = [
            f"KernelAQL: {settings}",
            *checks,
            " " * width + "".join(f"{header:>11}" for header in headers),
        ]
        for name, row in zip(self.param_names_, rows, strict=True):
            lines.append(f"{name:<{width}}" + "".join(f"{value:11.4g}" for value in row))
        return "\n".join(lines)


def _stds(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diagonal(covariance, 0, -2, -1), 0.0))
