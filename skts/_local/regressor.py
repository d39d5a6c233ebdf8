"""Local polynomial regression that falls back on the global linear fit."""

from dataclasses import replace
from math import comb
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import RULES, with_gap
from .._base import Estimator, atomic, public
from .._docstrings import REGRESSOR, sharing
from .._parallel import progress_in_shares
from .._preparation import Preparation, least_prediction
from .._smoothing import KERNELS, Levels, Rows, Sample, clean_rows
from .._storage import Stored
from .._tables import Dated, Schema, column_names
from .._typing import Bandwidth, Data, Floats, Indices
from .._warnings import warn
from .adaptive import Adaptive
from .bands import gradient_band, mean_band
from .importance import importances_of
from .intervals import bias_aware_interval
from .neighbors import Neighbors
from .predictive import Distribution, Predictive, learnt
from .smooth import Smooth
from .summary import describe
from .tuning import Settings, Tuned, tune

MEAN_RULES = (*RULES, "adaptive", "neighbors")
_MOST_TERMS = 1000


@public
@sharing(REGRESSOR)
class LocalLinearRegressor(MultiOutputMixin, Predictive, RegressorMixin, Estimator):
    """The conditional mean, by local polynomial regression.

    Around each row to predict, a polynomial is fitted to the nearby rows by weighted least
    squares. Where the rows run out, the prediction fades into the linear fit to all of
    them, so it is safe beyond the data. On a table of many columns, "nearby" is measured in
    a distance that is learnt from the data, and the local fits correct a curve in each column.

    See the guides to :doc:`feature tables </tables>` and to :doc:`curves </intervals>`.

    Parameters
    ----------
    bandwidth : str, float or array-like of shape (n_features,), default="auto"
        How wide the windows are, in the units of X. A number is the standard deviation of
        the Gaussian kernel, or the half-width of any other. For a categorical column, it is
        the weight of the rows of other levels, from 0 to 1. A square matrix, such as
        ``bandwidth_matrix_``, also rotates the window.

        A string names a rule: "auto", "neighbors", "adaptive", "cv", "plugin",
        "fan_gijbels", "rule_of_thumb" or "oversmoothed". The guide to :doc:`bandwidths
        </bandwidths>` describes them. From four columns on, given enough rows, "auto" is
        "neighbors": each window holds the nearest rows.
    bandwidth_scale : float, default=1.0
        Multiplies the bandwidth, so that one search grid suits any data. For windows of the
        nearest rows, it multiplies their number by its square.
    n_neighbors : "auto" or int, default="auto"
        How many rows a window of the nearest rows holds. If you give a number,
        ``bandwidth="auto"`` uses such windows.
    kernel : str, default="gaussian"
        The shape of the weights: "gaussian", "epanechnikov", "quartic", "triweight",
        "tricube", "triangular" or "uniform". With several columns it is their product.
    degree : int or "auto", default=1
        The degree of the local polynomial, from 0 to 3. Degree 0 is the Nadaraya-Watson
        estimator. "auto" is 2 on many rows and 1 on few; in between, held-out error
        decides.
    shrinkage : "auto" or float, default="auto"
        How strongly each local fit is pulled toward the global linear fit, counted in rows.
        It matters only where rows are few. "auto" chooses it by held-out error. 0 is the
        textbook estimator; if a window then has too few rows, the linear fit takes over,
        with a warning.
    cv_gap : "auto" or int, default="auto"
        How many rows on either side in time are held out with each row, whenever the fit is
        checked on rows that it has not seen. "auto" goes as far as the errors are
        correlated, and is 0 for independent rows.
    algorithm : {"auto", "brute"}, default="auto"
        "brute" solves every query from all rows. "auto" is faster, and agrees
        with it to 1e-6 of the standard deviation of y.
    n_jobs : int, default=None
        Number of threads, on many columns. It does not affect the result.
    categorical_features : "from_dtype", list or None, default="from_dtype"
        Which columns are categories, by name, position or mask. "from_dtype" takes a
        table's category and text columns. It also takes its boolean columns, unless
        ``bandwidth`` is given.
    verbose : int, default=0
        Show the progress of the fit if positive.

    Attributes
    ----------
    bandwidth_ : ndarray of shape (n_features,)
        The bandwidth used, ``bandwidth_scale`` included; for windows of the
        nearest rows, that of a typical one.
    bandwidth_matrix_ : ndarray of shape (n_features, n_features)
        The same window as a matrix, with the squared bandwidths on its diagonal. Under
        "auto" the other entries may follow the correlation of the columns.
    degree_ : int
        The degree used.
    shrinkage_ : float
        The shrinkage used.
    metric_ : ndarray of shape (n_features, n_features) or None
        For windows of the nearest rows: rows that differ by u, in the units of X, are
        ``sqrt(u @ metric_ @ u)`` apart, and a typical window has a radius of one. For a
        categorical column, u is 1 if the levels differ. This is approximate, since distances
        also depend on ranks. None under other rules.
    n_neighbors_ : int or None
        Rows in each such window, ``bandwidth_scale`` included. None under other rules.
    cv_gap_ : int
        The gap used.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share in how much predictions change when it is shuffled.
    bandwidth_curve_ : dict or None
        The bandwidths that the rule compared, under "bandwidth", of shape (n_candidates,
        n_features), and their errors, under "criterion". None for a rule that is a formula.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    References
    ----------
    Fan, J. and Yao, Q. (1998). Efficient estimation of conditional variance
    functions in stochastic regression. Biometrika 85, 645-660, equation (2.2).

    Examples
    --------
    >>> import numpy as np
    >>> from skts import LocalLinearRegressor
    >>> X = np.linspace(0, 1, 50)[:, None]
    >>> LocalLinearRegressor().fit(X, 2 * X[:, 0] + 1).predict([[10.0]]).round(6)
    array([21.])
    """

    __skts_is_smoother__ = True
    metric_: Floats | None
    n_neighbors_: int | None
    _fit = Stored[Smooth]()
    _schema = Stored[Schema]()
    _preparation = Stored[Preparation]()

    def __init__(
        self,
        bandwidth: Bandwidth = "auto",
        *,
        bandwidth_scale: float = 1.0,
        n_neighbors: int | str = "auto",
        kernel: str = "gaussian",
        degree: int | str = 1,
        shrinkage: str | float = "auto",
        cv_gap: int | str = "auto",
        algorithm: str = "auto",
        n_jobs: int | None = None,
        categorical_features: Any = "from_dtype",
        verbose: int = 0,
    ) -> None:
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.n_neighbors = n_neighbors
        self.kernel = kernel
        self.degree = degree
        self.shrinkage = shrinkage
        self.cv_gap = cv_gap
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.categorical_features = categorical_features
        self.verbose = verbose

    @atomic
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Store the rows, and choose the bandwidth and the shrinkage.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order, unless a column or the index holds their dates. Cells may be
            missing; see :doc:`tables as they come </messy-tables>`.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Responses. Several share one bandwidth.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row. Only their proportions matter.
        """
        is_open = self._is_rule("auto", "adaptive", "neighbors")
        self._schema = schema = Schema.of(X, self.categorical_features, booleans=is_open)
        table = X
        X, y = check.check_training_data(
            self, schema.encoded(X), y, multi_output=True, allow_nan=True
        )
        weights = check.check_weights(sample_weight, len(X))
        settings = self._settings(X)
        gap = check.check_gap(self.cv_gap, len(X))
        if gap and settings.shrinkage is not None and not (is_open or self._is_rule("cv")):
            check.check_unused(self, "nothing is cross-validated", cv_gap="auto")

        dated = Dated.of(table, y)
        X, y, weights = dated.in_order(X, y, weights)
        is_screened = self._is_rule("auto", "neighbors") and settings.shrinkage != 0
        self._preparation = Preparation.fit(X, y, weights, schema.levels, is_screened)
        self._least = least_prediction(y) if is_screened else None
        rows = self._clean(self._preparation(X), y, weights)
        check.warn_of_outliers(dated.places(rows.outliers))
        sample = Sample.build(
            rows.X,
            rows.y,
            rows.weights,
            KERNELS[self.kernel],
            degree=1 if settings.degree is None else settings.degree,
            algorithm=self.algorithm,
            n_jobs=self.n_jobs,
            levels=Levels.of(schema.levels, shifted=False),
        )
        _check_terms(sample)
        with progress_in_shares(self.verbose, "fit, per cent") as advance:
            self._store(tune(with_gap(sample, gap, dated.per_date), settings, advance))
        self._n_rows = len(X)
        self._averages_bands = settings.shrinkage != 0
        self._output_shape = y.shape[1:]
        return self

    def _is_rule(self, *rules: str) -> bool:
        return isinstance(self.bandwidth, str) and self.bandwidth in rules

    def _settings(self, X: Floats) -> Settings:
        bandwidth: Any = check.check_bandwidth_matrix(self.bandwidth, X.shape[1])
        if bandwidth is None:
            bandwidth = check.check_bandwidth("bandwidth", self.bandwidth, X.shape[1], MEAN_RULES)
        if self._is_rule("adaptive") and not check.is_auto(self.degree):
            check.check_unused(self, "bandwidth='adaptive' chooses the degree too", degree=1)
        if not self._is_rule("auto", "neighbors"):
            check.check_unused(self, "bandwidth sets the windows' width", n_neighbors="auto")
        check.check_choice("kernel", self.kernel, KERNELS)
        check.check_choice("algorithm", self.algorithm, ("auto", "brute"))
        check.check_n_jobs(self.n_jobs)
        check.check_verbose(self.verbose)
        return Settings(
            bandwidth=bandwidth,
            shrinkage=check.check_shrinkage(self.shrinkage),
            scale=check.check_number("bandwidth_scale", self.bandwidth_scale),
            degree=check.check_auto_integer("degree", self.degree, 0, 3),
            n_neighbors=check.check_auto_integer("n_neighbors", self.n_neighbors, 2, len(X)),
            level_weights=check.check_level_weights(self.bandwidth, self._schema.levels),
            n_given=X.shape[1],
        )

    def _store(self, tuned: Tuned) -> None:
        smooth, matrix, curve = tuned
        sample = smooth.sample
        widths = smooth.bandwidth.copy() if smooth.axes is None else np.sqrt(np.diag(matrix))
        if (levels := sample.levels) is not None:
            widths[levels.columns] = levels.weights
            matrix[levels.columns, levels.columns] = levels.weights**2
        self._fit = smooth
        given = slice(self.n_features_in_)
        self.bandwidth_ = widths[given]
        self.bandwidth_matrix_ = matrix[given, given]
        self.bandwidth_curve_ = curve and {**curve, "bandwidth": curve["bandwidth"][:, given]}
        self.shrinkage_ = smooth.shrinkage
        self.degree_ = sample.degree
        self.cv_gap_ = sample.gap
        self.metric_ = self.n_neighbors_ = None
        if isinstance(smooth, Neighbors):
            self.metric_ = smooth.metric_on_columns[given, given]
            self.n_neighbors_ = min(smooth.count, len(sample.X))

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share in how much predictions change when it is shuffled."""
        smooth = self.__skts_smoother__()
        return importances_of(smooth, self._preparation.sources(self.n_features_in_))

    def predict(self, X: Data) -> Floats:
        """Estimate the conditional mean.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_outputs)
        """
        values = self._means(self._later(X))
        return values.T.reshape(-1, *self._output_shape)

    def _means(self, X: Floats) -> Floats:
        smooth = self.__skts_smoother__()
        values, n_undetermined = smooth.estimate(smooth.coordinates(X))
        _warn_of_fallback(n_undetermined, len(X))
        return values if self._least is None else np.maximum(values, self._least[:, None])

    def predict_gradient(self, X: Data) -> Floats:
        """Estimate the mean's partial derivatives, as the slopes of the local fit.

        With ``degree=0`` there are no slopes, so a local linear fit supplies them.

        Returns
        -------
        ndarray of shape (n_queries, n_features) or (n_queries, n_outputs, n_features)
        """
        X = self._later(X)
        smooth = self.__skts_smoother__()
        gradient, n_undetermined = smooth.gradient(smooth.coordinates(X))
        _warn_of_fallback(n_undetermined, len(X))
        gradient = self._preparation.slopes(X, gradient)
        return gradient.swapaxes(0, 1).reshape(len(X), *self._output_shape, -1)

    def confidence_interval(
        self, X: Data, level: float = 0.95, *, serial_lags: int | None = None
    ) -> Floats:
        """Pointwise intervals for the conditional mean.

        They allow for heteroskedasticity and for smoothing bias, so they contain
        the prediction but are not exactly centred on it.

        Parameters
        ----------
        level : float, default=0.95
            Probability of covering the true mean.
        serial_lags : int, default=None
            Errors up to this many rows apart may be correlated. For targets several steps
            ahead, pass ``horizon - 1``. By default it is ``cv_gap_``.

        Returns
        -------
        ndarray of shape (n_queries, 2) or (n_queries, n_outputs, 2)
        """
        smooth, Z = self._queries(X)
        level = check.check_level(level)
        lags = self._serial_lags(serial_lags, smooth.sample)
        values = self._means(self._later(X))
        if self._averages_bands or serial_lags or isinstance(smooth, Neighbors):
            bounds = mean_band(smooth, Z, lags).bounds(values, level)
        else:
            variances = smooth.errors().corrected ** 2
            centre, margin = bias_aware_interval(
                smooth.sample, Z, smooth.bandwidth, variances, level
            )
            bounds = np.dstack(
                [np.minimum(centre - margin, values), np.maximum(centre + margin, values)]
            )
        return bounds.swapaxes(0, 1).reshape(len(Z), *self._output_shape, 2)

    def gradient_interval(
        self, X: Data, level: float = 0.95, *, serial_lags: int | None = None
    ) -> Floats:
        """Pointwise confidence intervals for `predict_gradient`.

        Parameters
        ----------
        level : float, default=0.95
            The probability that an interval holds the true slope.
        serial_lags : int, default=None
            Errors up to this many rows apart may be correlated; see `confidence_interval`.

        Returns
        -------
        ndarray of shape (n_queries, n_features, 2) or (n_queries, n_outputs, n_features, 2)
        """
        smooth, Z = self._queries(X)
        level = check.check_level(level)
        band = gradient_band(smooth, Z, self._serial_lags(serial_lags, smooth.sample))
        rows = self._preparation(self._numbers(X))
        centre, error = (self._preparation.slopes(rows, part) for part in (band.centre, band.error))
        gradient = self._preparation.slopes(rows, smooth.gradient(Z).values)
        bounds = band._replace(centre=centre, error=error).bounds(gradient, level)
        return bounds.swapaxes(0, 1).reshape(len(Z), *self._output_shape, -1, 2)

    def summary(self) -> str:
        """The fit in words: bandwidths, shapes, and held-out error beside the linear fit's."""
        check_is_fitted(self)
        title = (
            f"LocalLinearRegressor: {self._n_rows} rows, {self.kernel} kernel, "
            f"degree {self.degree_}, shrinkage {self.shrinkage_:g}"
        )
        return "\n".join([title, *self.__skts_describe__(column_names(self))])

    def __skts_describe__(self, names: list[str]) -> list[str]:
        return describe(self.__skts_smoother__(), self._preparation, self.bandwidth_, names)

    def _quantiles(self, X: Data, probabilities: Floats) -> Floats:
        smooth = self.__skts_smoother__()
        numbers = self._numbers(X)
        X = self._preparation.later(numbers)
        means = self._means(X)
        doubts = np.broadcast_to(self._preparation.doubt(numbers, self._means), means.shape)

        def learn() -> list[Distribution]:
            rows = replace(smooth.sample, X=smooth.rows)
            pairs = zip(rows.y, smooth.errors().held_out, strict=True)
            return [Distribution.fit(rows, y, errors) for y, errors in pairs]

        parts = zip(learnt(self, vars(self)["_fit"], learn), means, doubts, strict=True)
        found = np.stack([law.quantiles(X, m, d, probabilities) for law, m, d in parts], axis=1)
        return found.reshape(len(X), *self._output_shape, -1)

    def _numbers(self, X: Data) -> Floats:
        if "_fit" not in vars(self):
            check_is_fitted(self)
        return check.check_queries(self, self._schema.encoded(X), allow_nan=True)

    def _later(self, X: Data) -> Floats:
        X = self._numbers(X)
        return self._preparation.later(X)

    def _queries(self, X: Data) -> tuple[Smooth, Floats]:
        smooth = self.__skts_smoother__()
        return smooth, self.__skts_coordinates__(X, smooth)

    def _serial_lags(self, serial_lags: int | None, sample: Sample) -> int:
        check.check_has_noise(sample.is_saturated)
        lags = self.cv_gap_ if serial_lags is None else serial_lags
        return check.check_integer("serial_lags", lags, 0, (len(sample.X) - 2) // 2)

    def _clean(self, X: Floats, y: Floats, weights: Floats | None) -> Rows:
        is_textbook = check.check_shrinkage(self.shrinkage) == 0
        merge = not is_textbook or isinstance(self.bandwidth, str)
        responses = np.ascontiguousarray(y.reshape(len(y), -1).T)
        return clean_rows(X, responses, weights, merge=merge, screen=not is_textbook)

    def __skts_smoother__(self) -> Smooth:
        """The fit, as a linear map from responses to estimates."""
        if "_fit" not in vars(self):
            check_is_fitted(self)
        smooth = self._fit
        if (smooth.sample.algorithm, smooth.sample.n_jobs) == (self.algorithm, self.n_jobs):
            return smooth
        return replace(
            smooth, sample=replace(smooth.sample, algorithm=self.algorithm, n_jobs=self.n_jobs)
        )

    def __skts_coordinates__(self, X: Data, smooth: Smooth) -> Floats:
        """A user's rows, checked, as that map takes them. Bands widen beyond a slope's reach."""
        return smooth.coordinates(self._preparation(self._numbers(X)))

    def __skts_residuals__(
        self, X: Data, y: Floats, gap: int | None
    ) -> tuple[Floats, Floats, Indices, int] | None:
        """As in `Residuals`: errors, corrected errors, places and gap. None for other rows."""
        smooth = self.__skts_smoother__()
        dated = Dated.of(X, y)
        X, y, _ = dated.in_order(self._numbers(X), y, None)
        rows = self._clean(self._preparation(X), y, None)
        Z = smooth.coordinates(rows.X)
        sample = smooth.sample
        # A pipeline's transform may round otherwise than its fit_transform.
        pairs = (Z, sample.X, sample.line.spread), (rows.y, sample.y, np.ptp(sample.y))
        if not all(a.shape == b.shape and np.allclose(a, b, 1e-12, 1e-9 * s) for a, b, s in pairs):
            return None
        places = dated.back(np.arange(len(y)) if rows.places is None else rows.places)
        gap = sample.gap if gap is None else gap
        errors, corrected = replace(smooth, sample=replace(sample, gap=gap)).errors()
        return np.append(errors, np.nan)[places], np.append(corrected, np.nan)[places], places, gap

    def __skts_fixed__(self, undersmoothing: float) -> Any:
        smooth = self._fit
        copy = clone(self)
        if levels := self._schema.levels:
            copy.set_params(categorical_features=list(levels))
        if isinstance(smooth, Neighbors):
            copy.set_params(bandwidth="neighbors", verbose=0)
        # No setting holds weights, a metric or derived columns.
        if isinstance(smooth, Adaptive | Neighbors) or not self._preparation.is_plain:
            return copy.set_params(bandwidth_scale=undersmoothing * self.bandwidth_scale)
        return copy.set_params(
            bandwidth=self.bandwidth_ if smooth.axes is None else self.bandwidth_matrix_,
            bandwidth_scale=undersmoothing,
            shrinkage=self.shrinkage_,
            degree=self.degree_,
            cv_gap="auto" if self.cv_gap_ else 0,
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags


def _check_terms(sample: Sample) -> None:
    n_columns = len(sample.line.columns)
    n_terms = comb(n_columns + sample.degree, sample.degree)
    request = f"degree={sample.degree} on {n_columns} columns"
    remedy = "Lower the degree, or use fewer columns."
    if n_terms > _MOST_TERMS:
        raise ValueError(
            f"{request} has {n_terms} local coefficients, over the limit of {_MOST_TERMS}. {remedy}"
        )
    check.check_size(n_terms * len(sample.X), request, remedy)


def _warn_of_fallback(count: int, total: int) -> None:
    if count:
        warn(
            f"{count} of {total} points have too few rows nearby to determine the local fit, so "
            "the global linear fit stands in. Widen the bandwidth, or use shrinkage='auto'."
        )
