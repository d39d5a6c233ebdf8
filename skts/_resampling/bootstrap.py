"""The local bootstrap: keep the rows, and redraw each response from its neighbours."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import choose
from .._base import Estimator, atomic, final_step, public, seeded_clone, table_maker
from .._regression import LocalLinearRegressor, ResidualVarianceEstimator
from .._regression.inference import reference_fit
from .._regression.residuals import checked_prediction, frozen, out_of_fold
from .._smoothing import KERNELS, Sample, clean_rows
from .._typing import Bandwidth, Data, Floats, Seed
from .batches import check_resamples, run_batches, tail_rank
from .neighbours import Neighbours
from .statistics import Difference, Product, Refit, Replicator, Studentised, band, tails
from .worlds import ResidualWorld, ResponseWorld

_METHODS = ("corrected", "paper", "smoothed")
# The paper's ratio of resampling to smoothing bandwidth, 1.2 to 0.7.
_WIDENING = 12 / 7
_FEWEST_NEIGHBOURS = 10
# Refitted smoothers are narrowed by this, in place of a fit of higher degree.
_UNDERSMOOTHING = 0.7
_BATCH_NUMBERS = 2_000_000
_PRODUCT_BATCH, _REFIT_BATCH = 250, 10


@public
class LocalBootstrap(RegressorMixin, Estimator):
    """Confidence intervals and bands for any regressor of dependent data.

    Each resample keeps the rows and redraws what happened after each from its
    neighbours. Bandwidths are chosen once, in ``fit``; the resamples are drawn
    when an interval is asked for, and are the same at every call.

    Parameters
    ----------
    estimator : regressor, default=None
        By default a `LocalLinearRegressor`; with the paper's methods, its
        Nadaraya-Watson form.
    bandwidth : str, float or array-like of shape (n_features,), default="auto"
        Of the default estimator.
    bandwidth_scale : float, default=1.0
        Multiplies ``bandwidth``.
    kernel : str, default="gaussian"
        Of the default estimator and of the resampling. An ``estimator`` from
        this package brings its own.
    resampling_bandwidth : "auto", float or array-like of shape (n_features,), default="auto"
        How far a neighbour may be, in the units of X.
    method : {"corrected", "paper", "smoothed"}, default="corrected"
        "corrected" redraws residuals, and allows for smoothing bias. "paper"
        redraws responses (2.4), and "smoothed" also blurs them (2.7).
    response_function : callable, default=None
        Estimate the conditional mean of this function of y, such as ``np.square``.
    n_resamples : int, default=999
        At most a million.
    n_jobs : int, default=None
        Number of joblib workers. It does not affect the results.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the resamples, and any inner estimator that has no seed.
    verbose : int, default=0
        Show progress if positive.

    Attributes
    ----------
    estimator_ : regressor
        The estimator, fitted to the data.
    bandwidth_ : ndarray of shape (n_features,) or None
        Its bandwidth, if it has one.
    resampling_bandwidth_ : ndarray of shape (n_features,)
        The resampling bandwidth used.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    References
    ----------
    Paparoditis, E. and Politis, D. N. The local bootstrap for kernel estimators
    under general dependence conditions.

    Examples
    --------
    >>> from skts import LocalBootstrap, make_lagged
    >>> from skts.datasets import make_sine
    >>> X, y = make_lagged(make_sine(random_state=0).series, lags=[2])
    >>> model = LocalBootstrap(random_state=0).fit(X, y)
    >>> model.confidence_interval([[-1.0], [0.0], [1.0]], simultaneous=True).shape
    (3, 2)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        bandwidth: Bandwidth = "auto",
        bandwidth_scale: float = 1.0,
        kernel: str = "gaussian",
        resampling_bandwidth: Bandwidth = "auto",
        method: str = "corrected",
        response_function: Any = None,
        n_resamples: int = 999,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel = kernel
        self.resampling_bandwidth = resampling_bandwidth
        self.method = method
        self.response_function = response_function
        self.n_resamples = n_resamples
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @atomic
    def fit(self, X: Data, y: Data) -> Self:
        """Fit the estimator, and settle how to resample.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order.
        y : array-like of shape (n_samples,)
            Responses.
        """
        self._table = check.table_kind(X)
        X, y = check.check_training_data(self, X, y)
        width = check.check_bandwidth(
            "resampling_bandwidth", self.resampling_bandwidth, X.shape[1], ["auto"]
        )
        check.check_choice("method", self.method, _METHODS)
        check.check_choice("kernel", self.kernel, KERNELS)
        check.check_n_jobs(self.n_jobs)
        check_resamples(self.n_resamples)
        self._seed, self._method = check.check_seed(self.random_state), self.method
        self._function = self.response_function
        responses = _apply(self._function, y)

        self.estimator_ = seeded_clone(self._template(), self._seed).fit(
            table_maker(self)(X), responses
        )
        inner = final_step(self.estimator_)[0]
        self._kernel = self.kernel
        if isinstance(inner, Estimator):
            if self.estimator is not None:
                check.check_unused(self, "estimator has its own kernel", kernel="gaussian")
            self._kernel = inner.kernel
        self.bandwidth_ = getattr(inner, "bandwidth_", None)

        self._strays = clean_rows(
            X, responses[None], None, merge=False, screen=self.method == "corrected"
        ).strays
        self._stray_responses = responses[self._strays]
        self._X, self._y = np.delete(X, self._strays, axis=0), np.delete(y, self._strays)
        self.resampling_bandwidth_ = self._choose_width() if isinstance(width, str) else width
        self._pool = self._residuals() if self.method == "corrected" else None
        return self

    def _template(self) -> Any:
        check.check_regressor("estimator", self.estimator)
        if self.estimator is not None:
            check.check_unused(self, "estimator is given", bandwidth="auto", bandwidth_scale=1.0)
            return self.estimator
        options: dict[str, Any] = (
            {} if self.method == "corrected" else {"degree": 0, "shrinkage": 0}
        )
        return LocalLinearRegressor(
            self.bandwidth, bandwidth_scale=self.bandwidth_scale, kernel=self.kernel, **options
        )

    def _choose_width(self) -> Floats:
        responses = _apply(self._function, self._y)[None]
        sample = Sample.build(self._X, responses, None, KERNELS[self._kernel], degree=0)
        if self._method == "corrected":  # residuals need only be local enough to share a law
            return choose(sample, "oversmoothed", 0.0).bandwidth
        if isinstance(self.estimator_, LocalLinearRegressor):
            return _WIDENING * self.estimator_.bandwidth_
        return choose(sample, "auto", 0.0, scale=_WIDENING).bandwidth

    def _residuals(self) -> Floats:
        responses, inner = _apply(self._function, self._y), final_step(self.estimator_)[0]
        if isinstance(inner, LocalLinearRegressor):
            return self._smoother_sample().corrected_residuals(inner.bandwidth_, inner.shrinkage_)[
                1
            ][0]
        if isinstance(inner, ResidualVarianceEstimator):
            mean, std = self._moments_at_rows()
            return (responses - mean) / std
        held_out = out_of_fold(self.estimator_, self._X, responses, table_maker(self))
        return responses / held_out if self._is_positive else responses - held_out

    def predict(self, X: Data) -> Floats:
        """The estimator's prediction, of shape (n_queries,)."""
        return self._predict(check.check_queries(self, X))

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The estimator's score, on the ``response_function`` of y."""
        X = check.check_queries(self, X)
        responses = _apply(self._function, check.check_vector("y", y, len(X)))
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(self.estimator_.score(table_maker(self)(X), responses, **weights))

    def confidence_interval(
        self, X: Data, level: float = 0.95, simultaneous: bool = False
    ) -> Floats:
        """Intervals for the function that the estimator estimates.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Queries.
        level : float, default=0.95
            Probability of covering.
        simultaneous : bool, default=False
            Cover at all the queries at once, instead of at each.

        Returns
        -------
        ndarray of shape (n_queries, 2)
        """
        X, level = check.check_queries(self, X), check.check_level(level)
        n_resamples = check_resamples(self.n_resamples)
        rank = tail_rank(n_resamples, level)
        held = n_resamples if simultaneous else 4 * rank
        check.check_size(
            held * len(X), "This interval", "Use fewer queries or a smaller n_resamples."
        )
        statistic, centre, scale = self._statistic(X)
        batches = self._run(statistic, n_resamples)
        if simultaneous:
            errors = np.vstack(list(batches))
            low, high = band(
                errors,
                tail_rank(n_resamples, level, 1),
                is_studentised=isinstance(statistic, Studentised),
            )
            inner_low, inner_high = tails([errors], rank)
            low, high = np.minimum(low, inner_low), np.maximum(high, inner_high)
        else:
            low, high = tails(batches, rank)
        if isinstance(statistic, Difference) and statistic.is_log:
            lower, upper = centre * np.exp(-high), centre * np.exp(-low)
        else:
            lower, upper = centre - high * scale, centre - low * scale
        if self._method == "corrected":
            lower, upper = np.minimum(lower, self._predict(X)), np.maximum(upper, self._predict(X))
        return np.column_stack([lower, upper])

    def bootstrap_distribution(self, X: Data) -> Floats:
        """The estimator's predictions on every resample: (n_resamples, n_queries).

        Their errors are measured from `bootstrap_truth`, not from ``predict``.
        """
        X, n_resamples = check.check_queries(self, X), check_resamples(self.n_resamples)
        check.check_size(
            n_resamples * len(X), "The distribution", "Use fewer queries or a smaller n_resamples."
        )
        return np.vstack(list(self._run(self._replicator(X), n_resamples)))

    def bootstrap_truth(self, X: Data) -> Floats:
        """What the estimator aims at in the resamples, of shape (n_queries,); see (2.9)."""
        return self._truth(check.check_queries(self, X))

    def resample(self) -> Floats:
        """The resampled responses, of shape (n_resamples, n_samples); X stays as it was."""
        check_is_fitted(self)
        n_resamples = check_resamples(self.n_resamples)
        check.check_size(n_resamples * len(self._X), "The resamples", "Use a smaller n_resamples.")
        responses = np.vstack(list(self._run(None, n_resamples)))
        places = self._strays - np.arange(len(self._strays))
        return (
            np.insert(responses, places, self._stray_responses, axis=1)
            if len(places)
            else responses
        )

    @property
    def _is_variance(self) -> bool:
        return isinstance(final_step(self.estimator_)[0], ResidualVarianceEstimator)

    @property
    def _is_positive(self) -> bool:
        inner = final_step(self.estimator_)[0]
        return hasattr(inner, "__sklearn_tags__") and get_tags(inner).target_tags.positive_only

    @property
    def _is_smoother(self) -> bool:
        return isinstance(final_step(self.estimator_)[0], LocalLinearRegressor)

    def _predict(self, X: Floats) -> Floats:
        return checked_prediction(self.estimator_, table_maker(self)(X))

    def _inner(self, X: Floats) -> tuple[Any, Data]:
        return final_step(self.estimator_, table_maker(self)(X))

    def _moments_at_rows(self) -> tuple[Floats, Floats]:
        inner, rows = self._inner(self._X)
        return inner.predict_mean(rows), inner.predict_std(rows)

    def _smoother_sample(self) -> Sample:
        inner, rows = self._inner(self._X)
        responses = _apply(self._function, self._y)[None]
        return Sample.build(
            np.asarray(rows, np.float64),
            responses,
            None,
            KERNELS[self._kernel],
            degree=inner.degree,
            algorithm=inner.algorithm,
        )

    def _world(self) -> ResidualWorld | ResponseWorld:
        kernel, width = KERNELS[self._kernel], self.resampling_bandwidth_
        if self._pool is None:
            # The paper blurs by b itself, since there X and y are one series.
            spread = self._X.std(axis=0)
            share = min(np.min(width / np.where(spread > 0, spread, 1e-300)), 1 / kernel.std)
            blur = share * self._y.std() if self._method == "smoothed" else 0.0
            return ResponseWorld(
                Neighbours(self._X, width, kernel), self._y, partial(_apply, self._function), blur
            )
        neighbours = Neighbours(self._X, width, kernel, _FEWEST_NEIGHBOURS)
        if self._is_positive:
            return ResidualWorld.times(neighbours, self._predict(self._X), self._pool)
        mean, std = self._moments_at_rows() if self._is_variance else (self._predict(self._X), None)
        return ResidualWorld.around(neighbours, mean, self._pool, std)

    def _replicator(self, X: Floats, bandwidth_scale: float = 1.0) -> Replicator:
        inner, queries = self._inner(X)
        if self._is_smoother:
            return Product(
                self._smoother_sample(),
                inner.bandwidth_,
                inner.shrinkage_,
                np.asarray(queries, np.float64),
            )
        template, table = frozen(self.estimator_), table_maker(self)
        last = final_step(template)[0]
        if isinstance(last, Estimator) and getattr(last, "variance_estimator", None) is None:
            last.set_params(bandwidth_scale=bandwidth_scale)
        return Refit(template, table(self._X), table(X))

    def _truth(self, X: Floats) -> Floats:
        if self._method == "corrected":
            return self._predict(X)
        world = self._world()
        assert isinstance(world, ResponseWorld)
        moments = np.stack([world.expected(1), world.expected(2)])
        if not (self._is_smoother or self._is_variance):
            # A restricted model aims at its own fit to the true mean, not at that mean.
            return self._replicator(X)(
                world.neighbours.mean(moments[:1]), np.random.default_rng(self._seed)
            )[0]
        local = Sample.build(self._X, moments, None, KERNELS[self._kernel], degree=0)
        first, second = local.predict(X, self.resampling_bandwidth_, 0.0)[0]
        return (
            np.maximum(second - first**2, 1e-12 * second + 1e-300) if self._is_variance else first
        )

    def _statistic(self, X: Floats) -> tuple[Replicator, Floats, Floats | float]:
        """The error to resample, and the centre and the scale to lay it around."""
        truth = self._truth(X)
        if self._pool is None:
            return Difference(self._replicator(X), truth, self._is_variance), self._predict(X), 1.0
        replicator = self._replicator(X, _UNDERSMOOTHING)
        responses = _apply(self._function, self._y)[None]
        if isinstance(replicator, Product):
            reference, bandwidth = reference_fit(replicator.sample, replicator.bandwidth)
            mean = self._predict(self._X)
            statistic = Studentised(
                reference, bandwidth, replicator.queries, replicator, mean, truth
            )
            # The pilot's bias under the reference fit is mostly its noise, so it is left out.
            statistic = replace(
                statistic, truth=statistic.estimate(mean[None], self._pool[None])[0][0]
            )
            centre, error, _ = statistic.estimate(responses, self._pool[None])
            return statistic, centre[0], error[0]
        centre = replicator(responses, np.random.default_rng(self._seed))[0]
        return Difference(replicator, truth, self._is_variance or self._is_positive), centre, 1.0

    def _run(self, statistic: Replicator | None, total: int) -> Iterator[Floats]:
        most = _PRODUCT_BATCH if self._is_smoother else _REFIT_BATCH
        size = int(np.clip(_BATCH_NUMBERS // len(self._X), 1, most))
        task = partial(_batch, self._world(), statistic)
        return run_batches(
            task, total, size, seed=self._seed, n_jobs=self.n_jobs, verbose=self.verbose
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if (
            hasattr(self.estimator, "__sklearn_tags__")
            and (inner := get_tags(self.estimator)).regressor_tags
        ):
            tags.regressor_tags, tags.target_tags.positive_only = (
                replace(inner.regressor_tags),
                inner.target_tags.positive_only,
            )
        return tags


def _batch(
    world: ResidualWorld | ResponseWorld,
    statistic: Replicator | None,
    rng: np.random.Generator,
    size: int,
) -> Floats:
    responses = np.ascontiguousarray(world.draw(rng, size))
    return responses if statistic is None else statistic(responses, rng)


def _apply(function: Any, y: Floats) -> Floats:
    if function is None:
        return y
    values = np.asarray(function(y.copy()), np.float64) if callable(function) else None
    if values is None or values.shape != y.shape or not np.isfinite(values).all():
        raise ValueError("response_function must map an array to as many finite numbers.")
    return values
