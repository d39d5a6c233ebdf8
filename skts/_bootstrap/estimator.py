"""The local bootstrap: keep the rows, and redraw each response from its neighbours."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import choose, with_gap
from .._base import Estimator, atomic, public
from .._composition import Wrapped, checked_prediction, seeded_clone
from .._docstrings import REGRESSOR, sharing
from .._local import LocalLinearRegressor
from .._local.summary import aligned
from .._parallel import run_batches
from .._preparation import Preparation
from .._smoothing import KERNELS, Sample, clean_rows, idle_rows
from .._storage import Stored
from .._tables import Dated, Schema, Table, column_names
from .._typing import Bandwidth, Data, Floats, Seed
from .schemes import SCHEMES, Scheme, responses_of, scheme_name
from .statistics import Studentised, band, tail_rank, tails

_METHODS = ("corrected", "paper", "smoothed")
# The paper's ratio of resampling to smoothing bandwidth, 1.2 to 0.7.
_WIDENING = 12 / 7
_FEWER = "Use fewer queries or a smaller n_resamples."


@public
@sharing(REGRESSOR)
class LocalBootstrap(RegressorMixin, Estimator):
    """Confidence intervals and bands for any regressor of dependent data.

    Each resample keeps X as it is, and redraws each row's response from the rows near it.
    Bandwidths are chosen once, in ``fit``. The resamples are drawn when an interval is
    asked for, and are the same at every call.

    See the guide to :doc:`curves and bands </intervals>`.

    Parameters
    ----------
    estimator : regressor, default=None
        The regressor to put intervals around. By default it is a `LocalLinearRegressor`, of
        degree 0 under the paper's methods.
    bandwidth : str, float or array-like of shape (n_features,), default="auto"
        The bandwidth of the default estimator; see `LocalLinearRegressor`. Under the
        paper's methods, "auto" is no wider than "rule_of_thumb".
    kernel : str, default="gaussian"
        The shape of the weights, in the default estimator and in the resampling. If
        ``estimator`` is from this package, its kernel is used.
    resampling_bandwidth : "auto", float or array-like of shape (n_features,), default="auto"
        How far away, in the units of X, a row may be and still lend its response.
    method : {"corrected", "paper", "smoothed"}, default="corrected"
        "corrected" redraws residuals, and allows for smoothing bias. "paper" redraws the
        responses themselves, as in the paper's (2.4). "smoothed" also adds a little noise
        to them, as in its (2.7).
    response_function : callable, default=None
        Estimate the conditional mean of this function of y, such as ``np.square``.
    n_resamples : int, default=999
        How many resamples to draw; at most a million.
    n_jobs : int, default=None
        Number of joblib workers. It does not affect the results.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the resamples, and any inner estimator that has no seed.
    verbose : int, default=0
        Show progress if positive.
    cv_gap : "auto" or int, default="auto"
        How many rows on either side in time are held out with each row, whenever the fit is
        checked on rows that it has not seen. "auto" goes as far as the errors are
        correlated, and is 0 for independent rows. With "auto", an ``estimator`` from this
        package keeps its own gap, and the paper's methods use none.

    Attributes
    ----------
    estimator_ : regressor
        The estimator, fitted to the data.
    bandwidth_ : ndarray of shape (n_features,) or None
        Its bandwidth, if it has one.
    resampling_bandwidth_ : ndarray of shape (n_features,)
        The resampling bandwidth used.
    cv_gap_ : int
        The gap used.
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

    _schema = Stored[Schema]()
    _preparation = Stored[Preparation]()
    _dated = Stored[Dated]()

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
        cv_gap: int | str = "auto",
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
        self.cv_gap = cv_gap

    @atomic
    def fit(self, X: Data, y: Data) -> Self:
        """Fit the estimator, and settle how to resample.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order, unless a column or the index holds their dates. Cells may be
            missing; see :doc:`tables as they come </messy-tables>`.
        y : array-like of shape (n_samples,)
            The value to predict for each row.
        """
        given = X
        self._schema = Schema.of(X, "from_dtype", booleans=False)
        X, y = check.check_training_data(self, self._schema.encoded(X), y, allow_nan=True)
        width = check.check_bandwidth(
            "resampling_bandwidth", self.resampling_bandwidth, X.shape[1], ["auto"]
        )
        check.check_choice("method", self.method, _METHODS)
        check.check_choice("kernel", self.kernel, KERNELS)
        check.check_n_jobs(self.n_jobs)
        check.check_verbose(self.verbose)
        check.check_resamples(self.n_resamples)
        gap = check.check_gap(self.cv_gap, len(X))
        if gap is None and self.method != "corrected":  # the paper leaves out single rows
            gap = 0
        self._seed = check.check_seed(self.random_state)
        self._method = self.method
        self._function = self.response_function

        table = self._schema.table(X, given)
        self._dated = dated = Dated.of(given, y)
        if dated.rows is not None:
            table = table.take(dated.rows)
            y = y[dated.rows]
        responses = responses_of(self._function, y)
        is_open = self.method == "corrected"
        preparation = Preparation.fit(table.values, y, None, self._schema.levels, is_open)
        # The resampling needs only the given columns, complete; the estimator gets them as given.
        self._preparation = preparation._replace(indicated=(), scored=())
        X = self._preparation(table.values)

        self.estimator_ = seeded_clone(self._template(table.source, responses, gap), self._seed)
        self.estimator_.fit(table.source, responses)
        model = Wrapped.of(self.estimator_)
        self._kernel = self.kernel
        model.check_refittable("estimator", "the bootstrap")
        if model.is_native and self.estimator is not None:
            check.check_unused(self, "estimator has its own kernel", kernel="gaussian")
            self._kernel = model.inner.kernel
        self.bandwidth_ = getattr(model.inner, "bandwidth_", None)

        rows = clean_rows(X, responses[None], None, merge=False, screen=self.method == "corrected")
        outliers = rows.outliers
        if model.role == "variance" and self.method == "corrected":
            # The variance has not seen these rows, and their residuals would swamp the pool.
            outliers = np.union1d(outliers, idle_rows(X, responses))
        self._outliers = outliers
        self._outlier_responses = responses[outliers]
        kept = np.delete(np.arange(len(y)), outliers)
        table = table.take(kept)
        self._y = y[kept]
        # Only scikit-learn's objects can look at more of a table than its schema holds.
        is_bare = model.is_native and not model.layers
        is_rebuilt = is_bare and not any(map(_is_foreign, model.inner.get_params().values()))
        self._X = table.values
        self._source = None if is_rebuilt else deepcopy(table.source)
        self.cv_gap_ = model.gap(X[kept], responses[kept], dated.per_date) if gap is None else gap
        self._scheme_name = scheme_name(model, table, responses[kept])
        self.resampling_bandwidth_ = self._choose_width() if isinstance(width, str) else width
        if isinstance(width, str):  # a neighbour is of the same level
            self.resampling_bandwidth_[list(self._schema.levels)] = 0.01
        self._pool: Floats | None = None
        if self.method == "corrected":
            self._pool = self._scheme().residuals()
        return self

    def _template(self, X: Data, responses: Floats, gap: int | None) -> Any:
        check.check_regressor("estimator", self.estimator)
        if self.estimator is not None:
            if Wrapped.of(self.estimator).role == "forecast":
                raise ValueError(
                    "estimator must be a regressor of y on X. A Forecaster has intervals of its "
                    "own: call its forecast_interval."
                )
            check.check_unused(self, "estimator is given", bandwidth="auto", bandwidth_scale=1.0)
            return self.estimator
        default = LocalLinearRegressor(
            self.bandwidth, kernel=self.kernel, cv_gap="auto" if gap is None else gap
        )
        if self.method != "corrected":
            default.set_params(degree=0, shrinkage=0)
            if check.is_auto(self.bandwidth):
                # These intervals miss much of the bias, which a wide bandwidth makes large.
                searched = clone(default).fit(X, responses).bandwidth_
                default.set_params(bandwidth="rule_of_thumb", cv_gap=0)
                usual = clone(default).fit(X, responses).bandwidth_
                default.set_params(bandwidth=np.minimum(searched, usual))
        return default.set_params(bandwidth_scale=self.bandwidth_scale)

    def _choose_width(self) -> Floats:
        responses = responses_of(self._function, self._y)[None]
        rows = self._rows()
        sample = Sample.build(rows.values, responses, None, KERNELS[self._kernel], degree=0)
        if self._method == "corrected":  # residuals need only be local enough to share a law
            return choose(sample, "oversmoothed", 0.0).bandwidth
        model = Wrapped.of(self.estimator_)
        if model.is_smoother and np.array_equal(model.coordinates(rows.source), rows.values):
            return _WIDENING * model.inner.bandwidth_
        return choose(with_gap(sample, self.cv_gap_), "auto", 0.0, scale=_WIDENING).bandwidth

    def predict(self, X: Data) -> Floats:
        """The estimator's prediction.

        Returns
        -------
        ndarray of shape (n_queries,)
        """
        source = self._queries(X).source
        return checked_prediction(self.estimator_, source)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The estimator's score, on the ``response_function`` of y.

        Parameters
        ----------
        y : array-like of shape (n_queries,)
            The responses of those rows.
        sample_weight : array-like of shape (n_queries,), default=None
            The weight of each row in the score.
        """
        X = self._queries(X)
        responses = responses_of(self._function, check.check_vector("y", y, len(X.values)))
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(self.estimator_.score(X.source, responses, **weights))

    def confidence_interval(
        self, X: Data, level: float = 0.95, simultaneous: bool = False
    ) -> Floats:
        """Intervals for the function that the estimator estimates.

        Parameters
        ----------
        level : float, default=0.95
            The probability that an interval holds the true value.
        simultaneous : bool, default=False
            If true, the band holds the whole curve with that probability, at all the rows
            of X together.

        Returns
        -------
        ndarray of shape (n_queries, 2)
        """
        X = self._queries(X)
        level = check.check_level(level)
        if not isinstance(simultaneous, bool | np.bool_):
            raise ValueError(f"simultaneous must be True or False; got {simultaneous!r}.")
        n_resamples = check.check_resamples(self.n_resamples)
        rank = tail_rank(n_resamples, level)
        held = n_resamples if simultaneous else 4 * rank
        check.check_size(held * len(X.values), "This interval", _FEWER)
        scheme = self._scheme()
        pivot = scheme.pivot(X)
        batches = scheme.run(pivot.statistic)
        if simultaneous:
            errors = np.vstack(list(batches))
            is_studentised = isinstance(pivot.statistic, Studentised)
            low, high = band(
                errors, tail_rank(n_resamples, level, 1), is_studentised=is_studentised
            )
            # Monte Carlo error must not leave the band inside the pointwise intervals.
            pointwise = tails([errors], rank)
            low = np.minimum(low, pointwise[0])
            high = np.maximum(high, pointwise[1])
        else:
            low, high = tails(batches, rank)
        lower, upper = pivot.bounds(low, high)
        if self._method == "corrected":
            # The interval is centred on a less biased fit, and is stretched to hold the estimate.
            prediction = scheme.predict(X)
            lower = np.minimum(lower, prediction)
            upper = np.maximum(upper, prediction)
        return np.column_stack([lower, upper])

    def bootstrap_distribution(self, X: Data) -> Floats:
        """The estimator's predictions on every resample.

        To get their errors, subtract `bootstrap_truth`, and not ``predict``.

        Returns
        -------
        ndarray of shape (n_resamples, n_queries)
        """
        X = self._queries(X)
        n_resamples = check.check_resamples(self.n_resamples)
        check.check_size(n_resamples * len(X.values), "The distribution", _FEWER)
        scheme = self._scheme()
        return np.vstack(list(scheme.run(scheme.replicator(X))))

    def bootstrap_truth(self, X: Data) -> Floats:
        """The true function of the process that generates the resamples; see the paper's (2.9).

        Returns
        -------
        ndarray of shape (n_queries,)
        """
        X = self._queries(X)
        return self._scheme().truth(X)

    def resample(self) -> Floats:
        """The resampled responses, of shape (n_resamples, n_samples); X stays as it was."""
        check_is_fitted(self)
        n_resamples = check.check_resamples(self.n_resamples)
        check.check_size(n_resamples * len(self._X), "The resamples", "Use a smaller n_resamples.")
        responses = np.vstack(list(self._scheme().run(None)))
        if len(self._outliers):
            places = self._outliers - np.arange(len(self._outliers))
            responses = np.insert(responses, places, self._outlier_responses, axis=1)
        return self._dated.back(responses)

    def summary(self) -> str:
        """How it resamples, and the estimator's own summary if it has one."""
        check_is_fitted(self)
        model = Wrapped.of(self.estimator_)
        inner = model.inner
        widths = zip(column_names(self), self.resampling_bandwidth_.tolist(), strict=True)
        lines = [
            f"LocalBootstrap: {len(self._X)} rows, {self.n_resamples} resamples, "
            f"method {self._method!r}",
            *aligned([("column", "resampling bandwidth"), *widths]),
            inner.summary() if hasattr(inner, "summary") else f"Estimator: {inner!r}",
        ]
        if self.cv_gap_ and not (self._method == "corrected" and model.is_smoother):
            lines.append("Errors are correlated in time, which these intervals do not allow for.")
        return "\n".join(lines)

    def _queries(self, X: Data) -> Table:
        check_is_fitted(self)
        table = check.check_table(self, self._schema, X)
        return table._replace(values=self._preparation(table.values))

    def _rows(self) -> Table:
        table = self._schema.table(self._X, self._source)
        return table._replace(values=self._preparation(self._X))

    def _scheme(self) -> Scheme:
        return SCHEMES[self._scheme_name](
            model=Wrapped.of(self.estimator_),
            X=self._rows(),
            y=self._y,
            function=self._function,
            method=self._method,
            kernel=KERNELS[self._kernel],
            bandwidth=self.resampling_bandwidth_,
            pool=self._pool,
            gap=self.cv_gap_,
            seed=self._seed,
            n_resamples=self.n_resamples,
            run_batches=partial(run_batches, n_jobs=self.n_jobs, verbose=self.verbose),
        )

    def __skts_wrapped__(self) -> tuple[Any, Callable[[Floats], Floats] | None]:
        inner = getattr(self, "estimator_", self.estimator)
        function = getattr(self, "_function", self.response_function)
        return (
            LocalLinearRegressor() if inner is None else inner,
            None if function is None else partial(responses_of, function),
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = (
            self.estimator is None or Wrapped.of(self.estimator).takes_missing
        )
        tags.input_tags.sparse = True
        if hasattr(self.estimator, "__sklearn_tags__"):
            inner = get_tags(self.estimator)
            tags.regressor_tags = replace(inner.regressor_tags or tags.regressor_tags)
            tags.target_tags.positive_only = inner.target_tags.positive_only
        return tags


def _is_foreign(value: Any) -> bool:
    return hasattr(value, "fit") and not isinstance(value, Estimator)


def restore_scheme(model: LocalBootstrap) -> None:
    """Name the scheme of a model from format 1, and renew residuals that did not suit it."""
    responses = responses_of(model._function, model._y)
    try:
        model._scheme_name = scheme_name(Wrapped.of(model.estimator_), model._rows(), responses)
    except ValueError:  # no longer accepted, but it must still open and predict
        model._scheme_name = "mean"
    if model._pool is not None and model._scheme_name not in ("mean", "smoother"):
        model._pool = model._scheme().residuals()
