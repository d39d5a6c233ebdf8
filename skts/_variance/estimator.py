"""Fan and Yao's conditional variance: smooth the squared residuals of a fitted mean."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import stats
from sklearn.base import RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import RULES, choose, choose_with_levels, with_gap
from .._bandwidth.caution import is_trending
from .._bandwidth.gap import has_slow_columns
from .._base import Estimator, Role, atomic, public
from .._composition import Residuals, Wrapped, check_mean, checked_prediction, fit_mean, out_of_fold
from .._docstrings import REGRESSOR, sharing
from .._local import LocalLinearRegressor, Smooth
from .._local.intervals import bias_aware_interval
from .._local.predictive import Outcomes, Predictive, Shape, learnt, with_mean
from .._local.predictive.quantiles import zero_share
from .._local.regressor import MEAN_RULES
from .._local.summary import windows_in_words
from .._local.tuning import is_large_table
from .._preparation import Preparation
from .._smoothing import KERNELS, SMOOTH_FLOOR, Levels, Sample, idle_rows
from .._storage import Stored
from .._tables import Schema, Table, column_names
from .._typing import Bandwidth, Data, Floats, Indices
from .._warnings import collecting
from . import bands, rivals, summary, volatility
from .roots import Roots

_METHODS = ("residual", "direct", "difference", "likelihood")
_RULES = (*RULES, "neighbors")


@public
@sharing(REGRESSOR)
class ResidualVarianceEstimator(Predictive, RegressorMixin, Estimator):
    """The conditional variance, from the squared residuals of a conditional mean.

    A mean is fitted first, and each row's residual is taken from a fit without that row, so
    that overfitting cannot shrink the variance. The squared residuals are then smoothed by
    a local linear fit. Where the rows run out, an ARCH model takes over. The estimate is
    always positive: it never falls far below the local average of the squares. In a table of
    lags, a long flat stretch among values that otherwise move is left out of the variance.

    See the guide to :doc:`volatility </volatility>`.

    Parameters
    ----------
    bandwidth : str, float or array-like of shape (n_features,), default="auto"
        How wide the windows of the variance are: a number in the units of X, or a rule, as
        in `LocalLinearRegressor`. "auto" and "cv" minimise the held-out QLIKE. On a large
        table, "auto" is "neighbors".
    bandwidth_scale : float, default=1.0
        Multiplies ``bandwidth``, and not ``mean_bandwidth``.
    kernel : str, default="gaussian"
        The shape of the weights, for the mean and the variance; see `LocalLinearRegressor`.
    mean_bandwidth : str, float or array-like of shape (n_features,), default="auto"
        Like ``bandwidth``, but for the mean.
    shrinkage : "auto" or float, default="auto"
        How strongly the mean and the variance are pulled toward their global models,
        counted in rows. 0 gives the paper's plain local linear fits.
    mean_estimator : regressor, default=None
        Replaces the local linear mean.
    variance_estimator : regressor, default=None
        Replaces the local linear fit to the squared residuals.
    method : {"residual", "direct", "difference", "likelihood"}, default="residual"
        What is smoothed. "residual" is the paper's estimator, and the others are its rivals
        in section 3: "direct" smooths y and y² at the same ``bandwidth``, "difference"
        smooths squared differences of neighbouring rows, and "likelihood" fits the
        logarithm of the variance by local likelihood.
    cv_gap : "auto" or int, default="auto"
        How many rows on either side in time are held out with each row, whenever the fit is
        checked on rows that it has not seen. "auto" goes as far as the errors are
        correlated, and is 0 for independent rows. With "auto", a ``mean_estimator`` from
        this package keeps its own gap.

    Attributes
    ----------
    mean_estimator_ : regressor
        The fitted mean.
    variance_estimator_ : regressor or None
        The fitted ``variance_estimator``, if one was given.
    bandwidth_, mean_bandwidth_ : ndarray of shape (n_features,) or None
        The bandwidths used; None for a regressor that has none.
    shrinkage_ : float or None
        The shrinkage of the variance; None with a ``variance_estimator``.
    bandwidth_curve_ : dict or None
        What the rule for ``bandwidth`` tried; see `LocalLinearRegressor`.
    standardized_residuals_ : ndarray of shape (n_rows,)
        Held-out errors over held-out standard deviations, for the rows fitted.
    cv_gap_ : int
        The gap used for the errors of the mean.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    References
    ----------
    Fan, J. and Yao, Q. (1998). Efficient estimation of conditional variance
    functions in stochastic regression. Biometrika 85, 645-660.

    Examples
    --------
    >>> from skts import ResidualVarianceEstimator
    >>> from skts.datasets import load_motorcycle
    >>> crash = load_motorcycle()
    >>> model = ResidualVarianceEstimator().fit(crash.data, crash.target)
    >>> before, during = model.predict_std([[8.0], [30.0]])
    >>> bool(during > 5 * before)
    True
    """

    bandwidth_: Any
    mean_bandwidth_: Any
    shrinkage_: float | None
    variance_estimator_: Any
    _sample = Stored[Sample]()
    _roots = Stored[Roots | None]()
    _schema = Stored[Schema]()
    _preparation = Stored[Preparation]()

    def __init__(
        self,
        bandwidth: Bandwidth = "auto",
        *,
        bandwidth_scale: float = 1.0,
        kernel: str = "gaussian",
        mean_bandwidth: Bandwidth = "auto",
        shrinkage: str | float = "auto",
        mean_estimator: Any = None,
        variance_estimator: Any = None,
        method: str = "residual",
        categorical_features: Any = "from_dtype",
        cv_gap: int | str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel = kernel
        self.mean_bandwidth = mean_bandwidth
        self.shrinkage = shrinkage
        self.mean_estimator = mean_estimator
        self.variance_estimator = variance_estimator
        self.method = method
        self.categorical_features = categorical_features
        self.cv_gap = cv_gap

    @atomic
    def fit(self, X: Data, y: Data) -> Self:
        """Fit the mean, then the variance.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order, unless a column or the index holds their dates. Cells may be
            missing; see :doc:`tables as they come </messy-tables>`.
        y : array-like of shape (n_samples,)
            The value to predict for each row.
        """
        is_open = check.is_auto(self.bandwidth) and self.method == "residual"
        self._schema = Schema.of(
            X, self.categorical_features, booleans=is_open and check.is_auto(self.mean_bandwidth)
        )
        values, y = check.check_training_data(self, self._schema.encoded(X), y, allow_nan=True)
        self._check_parameters()
        is_screened = is_open and self.variance_estimator is None and self.shrinkage != 0
        preparation = Preparation.fit(values, y, None, self._schema.levels, is_screened)
        table = self._schema.table(values, X)._replace(values=preparation(values))
        gap = check.check_gap(self.cv_gap, len(y))
        mean, residuals = fit_mean(self._mean_template(), table, y, "mean_estimator", gap=gap)
        if reach := preparation.reach:
            rows = residuals.distinct
            reach = reach.for_variance(table.values[rows], residuals.errors[rows])
        self._preparation = preparation._replace(reach=reach)
        # Where a few cells are guessed, their rows' errors are those of the guess.
        guessed = np.flatnonzero(preparation.is_guessed(values).any(axis=1))
        guessed = guessed[: 0 if len(guessed) > len(y) / 20 else None]
        self._fit_variance(mean, residuals.without(np.union1d(idle_rows(table.values, y), guessed)))
        return self

    def _check_parameters(self) -> None:
        check.check_choice("method", self.method, _METHODS)
        check.check_choice("kernel", self.kernel, KERNELS)
        check.check_number("bandwidth_scale", self.bandwidth_scale)
        check.check_shrinkage(self.shrinkage)
        check.check_bandwidth("bandwidth", self.bandwidth, self.n_features_in_, _RULES)
        if isinstance(self.bandwidth, str) and self.bandwidth == "neighbors":
            check.check_unused(self, "bandwidth='neighbors'", method="residual")
        check.check_bandwidth(
            "mean_bandwidth", self.mean_bandwidth, self.n_features_in_, MEAN_RULES
        )
        if self._schema.levels and self.method != "residual":
            raise ValueError(f"method={self.method!r} takes no categories. Use 'residual'.")
        for name in ("mean_estimator", "variance_estimator"):
            check_mean(name, getattr(self, name))
        if self.mean_estimator is not None:
            check.check_unused(self, "mean_estimator is given", mean_bandwidth="auto")
        if self.variance_estimator is not None:
            reason = "variance_estimator is given"
            check.check_unused(self, reason, bandwidth="auto", bandwidth_scale=1.0)
            if self.mean_estimator is not None:
                reason = "mean_estimator and variance_estimator are given"
                check.check_unused(self, reason, kernel="gaussian", shrinkage="auto")
        if self.method in ("direct", "likelihood"):
            check.check_unused(self, f"method={self.method!r}", variance_estimator=None)
        if self.method == "direct":
            reason = "method='direct' uses one bandwidth for both moments"
            check.check_unused(self, reason, mean_estimator=None, mean_bandwidth="auto")

    def _mean_template(self) -> Any:
        if self.mean_estimator is not None:
            return self.mean_estimator
        mean = LocalLinearRegressor(
            self.mean_bandwidth,
            kernel=self.kernel,
            shrinkage=self.shrinkage,
            categorical_features=list(self._schema.levels) or None,
        )
        if self.method == "direct":
            mean.set_params(bandwidth=self.bandwidth, bandwidth_scale=self.bandwidth_scale)
        # A fit that holds nothing out takes no gap. Its errors still get this one.
        is_searched = isinstance(mean.bandwidth, str) and mean.bandwidth not in RULES[2:]
        return (
            mean.set_params(cv_gap=self.cv_gap)
            if is_searched or check.is_auto(self.shrinkage)
            else mean
        )

    def _fit_variance(self, mean: Any, residuals: Residuals) -> None:
        self.cv_gap_ = residuals.gap
        self.mean_estimator_ = mean
        self.mean_bandwidth_ = getattr(mean, "bandwidth_", None)
        distinct = residuals.distinct
        X = residuals.X.values[distinct]
        y = residuals.y[None, distinct]
        rows = Sample.build(
            X,
            y,
            residuals.weights,
            KERNELS[self.kernel],
            flat=True,
            levels=Levels.of(self._schema.levels),
            gap=residuals.gap,
        )
        # The error at a leverage point says nothing about the noise.
        kept = np.flatnonzero(rows.trimmed_weights)
        rows = rows.subset(kept)
        self._counts = residuals.counts[kept] // np.gcd.reduce(residuals.counts[kept])
        self._least = (1e-12 * (np.abs(rows.y).max() or 1.0)) ** 2
        self._method = self.method
        self._zero_share = zero_share(residuals.y)
        self._responses = rows.y[0] if self.method == "direct" else None
        squares = np.maximum(residuals.corrected[distinct[kept]] ** 2, self._least)

        shrinkage = check.check_shrinkage(self.shrinkage)
        has_arch = self.variance_estimator is None and self.method != "direct" and shrinkage != 0
        self._floor = SMOOTH_FLOOR if has_arch else volatility.LOOSE_FLOOR
        has_neighbors = self._takes_neighbors(rows, has_arch)
        # Along a trend in several columns, the ARCH model's squares soon dwarf what was seen.
        is_bounded = not has_arch or (has_neighbors and is_trending(rows))
        fit_baseline = volatility.fit_constant if is_bounded else volatility.fit_arch
        self._factors = volatility.level_factors(rows, squares)
        of_levels = volatility.level_product(rows.X, self._factors)
        self._knots, self._arch = fit_baseline(rows.with_responses(squares[None] / of_levels))
        self._averages_bands = has_arch
        baseline = self._baseline(rows.X)
        sample = rows.with_responses(squares[None] / baseline)
        if check.is_auto(self.cv_gap) and has_slow_columns(sample):  # spells of volatility leak too
            sample = replace(sample, gap=max(sample.gap, with_gap(sample, None).gap))
        errors = residuals.errors[distinct[kept]]
        self._roots = None
        if has_neighbors:
            held_out: Floats = baseline * self._fit_roots(sample, shrinkage)
        else:
            held_out = self._fit_squares(sample, squares, shrinkage, residuals, kept)
        std = np.sqrt(np.maximum(held_out, self._least))
        self.standardized_residuals_ = (errors / std)[np.argsort(distinct[kept])]
        if self.bandwidth_curve_:
            self.bandwidth_curve_["bandwidth"] = self.bandwidth_curve_["bandwidth"][
                :, : self.n_features_in_
            ]
        self._outcomes: Floats | None = np.array([rows.y[0], errors, std])

    def _takes_neighbors(self, rows: Sample, has_arch: bool) -> bool:
        if not isinstance(self.bandwidth, str) or rows.is_explained:
            return False
        is_open = self.bandwidth == "auto" and self.method == "residual" and has_arch
        return self.bandwidth == "neighbors" or (is_open and is_large_table(rows))

    def _fit_roots(self, sample: Sample, shrinkage: float | None) -> Floats:
        """Returns each row's held-out ratio to the baseline."""
        roots, self.bandwidth_curve_ = Roots.fit(sample, shrinkage, self.bandwidth_scale)
        self._roots = roots
        self._sample = sample
        self._store_smoothing(roots.smooth.sample, roots.smooth.bandwidth, roots.smooth.shrinkage)
        return roots.held_out

    def _fit_squares(
        self,
        sample: Sample,
        squares: Floats,
        shrinkage: float | None,
        residuals: Residuals,
        kept: Indices,
    ) -> Floats:
        """Returns each row's held-out variance. ``sample`` holds the squares over the baseline."""
        baseline = self._baseline(sample.X)
        # Neighbouring differences share rows, so they cannot cross-validate a bandwidth.
        if self.variance_estimator is None:
            sample = self._choose_bandwidth(sample, shrinkage)
        smoothed = sample
        if self.method == "difference":
            y = residuals.y[None, residuals.distinct[kept]]
            squares = np.maximum(rivals.differences(replace(sample, y=y)) ** 2, self._least)
            smoothed = sample.with_responses(squares[None] / baseline)
        self._sample = smoothed

        if self.variance_estimator is not None:
            return self._fit_regressor(smoothed, squares, residuals, kept)
        if self.method == "direct":  # its bias must show in the standardised residuals
            return self._variance(self._schema.table(sample.X))
        fit = sample.held_out(*self._smoothing)
        shrinkages = np.array([self.shrinkage_])
        return baseline * volatility.held_out_ratios(sample, fit, shrinkages, self._floor)[0]

    def _choose_bandwidth(self, sample: Sample, shrinkage: float | None) -> Sample:
        rule = check.check_bandwidth("bandwidth", self.bandwidth, self.n_features_in_, _RULES)
        if isinstance(rule, str) and rule == "neighbors":  # there is nothing left to smooth
            rule = "auto"
        scale = self.bandwidth_scale
        loss = volatility.quasi_likelihood
        given = check.check_level_weights(self.bandwidth, self._schema.levels)
        sample, choice = choose_with_levels(
            sample, rule, shrinkage, level_weights=given, scale=scale, loss=loss
        )
        if check.is_auto(rule) and self._averages_bands and not sample.is_explained:
            choice = volatility.with_caution(sample, choice, shrinkage, scale)
        bandwidth = choice.bandwidth
        shrinkage = choice.shrinkage
        if self.method == "direct":  # one bandwidth must resolve both moments
            bandwidth = np.minimum(bandwidth, self.mean_estimator_.bandwidth_)
            shrinkage = min(shrinkage, self.mean_estimator_.shrinkage_)
        self.bandwidth_curve_ = choice.curve
        self._store_smoothing(sample, bandwidth, shrinkage)
        return sample

    def _store_smoothing(self, sample: Sample, bandwidth: Floats, shrinkage: float) -> None:
        self._smoothing = bandwidth, shrinkage
        self.bandwidth_ = bandwidth[: self.n_features_in_].copy()
        self.shrinkage_ = shrinkage
        if sample.levels is not None:
            self.bandwidth_[sample.levels.columns] = sample.levels.weights
        self.variance_estimator_ = None

    def _fit_regressor(
        self, sample: Sample, squares: Floats, residuals: Residuals, kept: Indices
    ) -> Floats:
        """Returns each distinct row's held-out variance. The regressor sees every copy."""
        rows = np.flatnonzero(np.isin(residuals.places, kept))
        X = residuals.X.take(rows)
        places = np.searchsorted(kept, residuals.places[rows])
        fitted = clone(self.variance_estimator).fit(X.source, squares[places])
        self._smoothing = choose(sample, "oversmoothed", 1.0)[:2]
        self.variance_estimator_ = fitted
        self.bandwidth_ = getattr(fitted, "bandwidth_", None)
        self.shrinkage_ = self.bandwidth_curve_ = None
        held_out = np.empty(len(kept))
        held_out[places] = out_of_fold(fitted, X, squares[places], places, residuals.gap)
        return self._floored(held_out, sample.X)

    def _baseline(self, X: Floats) -> Floats:
        arch = volatility.arch_terms(X, self._knots) @ self._arch
        return arch * volatility.level_product(X, self._factors)

    def _floored(self, variance: Floats, X: Floats) -> Floats:
        average = self._sample.local_average(X, *self._smoothing)
        if self._floor == volatility.LOOSE_FLOOR:
            average = np.minimum(average, 1.0)
        floor = np.maximum(self._floor * average * self._baseline(X), self._least)
        return np.maximum(variance, floor)

    def _queries(self, X: Data) -> Table:
        if "_schema" not in vars(self):
            check_is_fitted(self)
        table = check.check_table(self, self._schema, X)
        return table._replace(values=self._preparation.later(table.values))

    def _variance(self, table: Table) -> Floats:
        sample = self._sample
        X = table.values
        if (roots := self._roots) is not None:
            return np.maximum(roots(X) * self._baseline(X), self._least)
        if self.variance_estimator_ is not None:
            variance = checked_prediction(self.variance_estimator_, table.source)
        elif self._responses is not None:
            variance = rivals.direct(sample, self._responses, X, *self._smoothing)
        elif self._method == "likelihood":
            ratio = rivals.local_likelihood(sample, X, *self._smoothing)
            variance = ratio * self._baseline(X)
        else:
            variance = sample.predict(X, *self._smoothing).values[0] * self._baseline(X)
        return self._floored(variance, X)

    def _mean(self, X: Table) -> Floats:
        return checked_prediction(self.mean_estimator_, X.source)

    def predict(self, X: Data) -> Floats:
        """Estimate the conditional variance, which is always positive.

        Returns
        -------
        ndarray of shape (n_queries,)
        """
        return self._variance(self._queries(X))

    def predict_mean(self, X: Data) -> Floats:
        """Estimate the conditional mean.

        Returns
        -------
        ndarray of shape (n_queries,)
        """
        return self._mean(self._queries(X))

    def predict_std(self, X: Data) -> Floats:
        """Estimate the conditional standard deviation.

        Returns
        -------
        ndarray of shape (n_queries,)
        """
        return np.sqrt(self.predict(X))

    def _quantiles(self, X: Data, probabilities: Floats) -> Floats:
        table = self._queries(X)
        shape = learnt(self, self.standardized_residuals_, self._shape)
        beside_mean = np.column_stack([table.values, self._mean(table)])
        with collecting():  # the rows have been read once already
            numbers = check.check_table(self, self._schema, X).values
        given = slice(self.n_features_in_)
        doubt = self._preparation.doubt(
            numbers, lambda Z: self._mean(self._schema.table(Z[:, given]))
        )
        return shape.quantiles(beside_mean, np.sqrt(self._variance(table) + doubt), probabilities)

    def _shape(self) -> Shape:
        rows = np.arange(len(self._counts)).repeat(self._counts)
        if self._outcomes is None:  # saved before shapes could vary
            return Shape(self.standardized_residuals_[rows], self._zero_share)
        y, errors, std = self._outcomes
        return Shape.fit(
            Outcomes(with_mean(self._sample, y, errors), rows, (y - errors)[rows], std[rows])
        )

    def confidence_interval(self, X: Data, level: float = 0.95) -> Floats:
        """Pointwise confidence intervals for the conditional variance.

        They follow the paper's Theorem 1, in a form for finite samples. Fits at several
        bandwidths show how large the smoothing bias may be. A scaled chi-squared
        distribution replaces the normal, so that the bounds stay positive.

        Parameters
        ----------
        level : float, default=0.95
            Probability of covering the true variance.

        Returns
        -------
        ndarray of shape (n_queries, 2)
        """
        X = self._queries(X)
        level = check.check_level(level)
        variance = self._variance(X)
        if self.variance_estimator_ is not None:
            if (source := Wrapped.of(self.variance_estimator_).with_intervals()) is None:
                raise ValueError(
                    "Theorem 1 covers kernel smoothers, and variance_estimator has no "
                    "confidence_interval of its own. Wrap this estimator in LocalBootstrap."
                )
            bounds = source.confidence_interval(X.source, level)
            lower = np.maximum(bounds[:, 0], 1e-3 * variance)
            upper = bounds[:, 1]
        else:
            lower, upper = self._bounds(X.values, variance, level)
            if self._averages_bands and (mean := Wrapped.of(self.mean_estimator_)).is_smoother:
                lower = bands.less_misfit(lower, upper, level, mean, X.source)
        return np.column_stack([np.minimum(lower, variance), np.maximum(upper, variance)])

    def _bounds(self, X: Floats, variance: Floats, level: float) -> Floats:
        sample = self._sample
        baseline = self._baseline(X)
        if (roots := self._roots) is not None:
            centre, error = roots.log_band(X)
            return bands.chi_squared_bounds(np.exp(centre) * baseline, error, level)
        at_rows = self._baseline(sample.X)
        outcomes = self._outcomes  # in time order, as the sample is
        squares = (
            self.standardized_residuals_ if outcomes is None else outcomes[1] / outcomes[2]
        ) ** 2
        if self._method != "difference":
            # Fitted variances hide the kurtosis, and one held-out variance on its floor
            # can blow it up, so each kind of residual keeps the other in check.
            fitted = self._variance(Table(sample.X, None)) / at_rows
            squares = np.minimum(squares, 2 * sample.y[0] / fitted)
        kurtosis = max(float(np.average((squares - 1) ** 2, weights=self._counts)), 1e-12)  # λ²
        kurtosis += 0.5 * (self._method == "difference")  # neighbouring differences share rows
        if not self._averages_bands:
            noise = np.full((1, len(squares)), kurtosis)
            centre, margin = bias_aware_interval(sample, X, self._smoothing[0], noise, level)
            error = margin[0] / stats.norm.ppf((1 + level) / 2)
            return bands.chi_squared_bounds(
                np.maximum(centre[0] * baseline, variance / 2), error, level, 1.0
            )
        terms = [
            volatility.used_terms(sample, rows, self._knots)
            * volatility.level_product(rows, self._factors)[:, None]
            for rows in (sample.X, X)
        ]
        leverage = bands.baseline_leverage(terms[0], at_rows, terms[1], baseline)
        centre, error = bands.log_band(Smooth(sample, *self._smoothing), X, kurtosis, leverage)
        return bands.chi_squared_bounds(np.exp(centre) * baseline, error, level)

    def summary(self) -> str:
        """The mean and the variance in words, each with its held-out loss beside a plain fit's."""
        check_is_fitted(self)
        title = f"ResidualVarianceEstimator: {self._counts.sum()} rows, method {self._method!r}"
        return "\n".join([title, *describe_variance(self, column_names(self))])

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Mean Gaussian log-likelihood of y, under the fitted mean and variance.

        Parameters
        ----------
        y : array-like of shape (n_queries,)
            The responses of those rows.
        sample_weight : array-like of shape (n_queries,), default=None
            The weight of each row in the score.
        """
        X = self._queries(X)
        errors = check.check_vector("y", y, len(X.values)) - self._mean(X)
        variance = self._variance(X)
        log_likelihood = -0.5 * (np.log(2 * np.pi * variance) + errors**2 / variance)
        return float(
            np.average(log_likelihood, weights=check.check_weights(sample_weight, len(X.values)))
        )

    def __skts_role__(self) -> Role:
        return "variance"

    def __skts_fixed__(self, undersmoothing: float) -> Any:
        copy = clone(self)
        if levels := self._schema.levels:
            copy.set_params(categorical_features=list(levels))
        if self._method != "direct":
            mean = Wrapped.of(self.mean_estimator_).fixed()
            copy.set_params(mean_estimator=mean, mean_bandwidth="auto")
        if self._roots is not None:  # no setting holds its metric
            scale = undersmoothing * self.bandwidth_scale
            return copy.set_params(bandwidth="neighbors", bandwidth_scale=scale)
        if not self._preparation.is_plain:  # nor its derived columns
            return copy.set_params(bandwidth_scale=undersmoothing * self.bandwidth_scale)
        if self.variance_estimator_ is None:
            return copy.set_params(
                bandwidth=self.bandwidth_, bandwidth_scale=undersmoothing, shrinkage=self.shrinkage_
            )
        variance = Wrapped.of(self.variance_estimator_).fixed()
        return copy.set_params(variance_estimator=variance, kernel="gaussian", shrinkage="auto")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the score is no R², and predict is no mean
        parts = self.mean_estimator, self.variance_estimator
        tags.input_tags.allow_nan = all(p is None or Wrapped.of(p).takes_missing for p in parts)
        tags.input_tags.sparse = True
        return tags


def fit_around(
    model: ResidualVarianceEstimator, mean: Any, residuals: Residuals, schema: Schema
) -> ResidualVarianceEstimator:
    """Fit the variance alone, to a mean that is fitted already."""
    if model.method == "direct":
        raise ValueError(
            "method='direct' fits a mean of its own, so it cannot give the volatility around "
            "a Forecaster's. Use method='residual'."
        )
    check.check_unused(model, "the Forecaster's estimator is the mean", mean_estimator=None)
    model.set_params(mean_estimator=mean)
    model.n_features_in_ = residuals.X.values.shape[1]
    model._schema = schema
    model._preparation = Preparation.fit(
        residuals.X.values, residuals.y, None, schema.levels, False
    )
    model._check_parameters()
    model._fit_variance(mean, residuals)
    return model


def describe_variance(model: ResidualVarianceEstimator, names: list[str]) -> list[str]:
    lines = ["Mean", *summary.of_wrapped(model.mean_estimator_, names), "Variance"]
    if model.variance_estimator_ is not None:
        return [*lines, *summary.of_wrapped(model.variance_estimator_)]
    sample = model._sample
    if (roots := model._roots) is not None:
        smooth: Smooth = roots.smooth
        ratios = roots.held_out
    else:
        smooth = Smooth(sample, *model._smoothing)
        fit = sample.held_out(*model._smoothing)
        ratios = volatility.held_out_ratios(
            sample, fit, np.array([smooth.shrinkage]), model._floor
        )[0]
    baseline = model._baseline(sample.X)
    lines += windows_in_words(smooth, model.bandwidth_, names)
    is_arch = bool(model._arch[1:].any())
    return lines + summary.of_ratio(smooth, sample.y[0] * baseline, ratios * baseline, is_arch)
