"""Generalised additive regression, by instruments and backfitting."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _validation as check
from .._bandwidth import RULES, SHRINKAGES, choose, robust_spread, with_gap
from .._base import Estimator, atomic, public
from .._docstrings import REGRESSOR, sharing
from .._local.importance import importances
from .._local.predictive import Distribution, Predictive, learnt
from .._local.sizes import UNLIKE, Sizes, row_weights
from .._parallel import progress_in_shares
from .._preparation import Preparation, by_source, least_prediction
from .._smoothing import KERNELS, Levels, Sample, clean_rows, outlying_rows, some_rows
from .._storage import Stored
from .._tables import Dated, Schema, column_names, position_of
from .._typing import Bandwidth, Data, Floats, Indices
from .backfitting import MOST_SWEEPS, Smoothing
from .components import (
    Components,
    Curve,
    backfitted_components,
    instrumental_components,
    instrumental_margin,
    oracle_interval,
    without_cancelling_slopes,
)
from .interactions import Columns, Surface, fit_interactions, split_off_margins
from .links import Link
from .model import Model
from .summary import error_lines, term_lines

_DENSITY_RULES = ("auto", "rule_of_thumb", "oversmoothed")


@public
@sharing(REGRESSOR)
class AdditiveIVRegressor(Predictive, RegressorMixin, Estimator):
    """The conditional mean as a sum of curves, one for each column.

    Each curve, or *component*, can be drawn and given a confidence band. Terms in two or
    three columns may be added, and the sum may be on the scale of a link such as the
    logarithm. Kim and Linton estimate each component by a local linear fit that is weighted
    by an instrument. That is noisy when the columns are dependent, so by default it only
    starts a backfit.

    See the guides to :doc:`curves </intervals>` and to :doc:`feature tables </tables>`.

    Parameters
    ----------
    bandwidth : str, float or array-like of shape (n_features,), default="auto"
        How wide each component's windows are: a number in the units of X, or a rule, as in
        `LocalLinearRegressor`. A rule is applied to each component separately.
    link : {"identity", "log", "boxcox"} or (link, inverse), default="identity"
        The function of the mean that is additive. When backfitting under a link,
        each column is first compressed by asinh about its median, which tames
        heavy tails; a bandwidth is then in the units of X at that median.
    link_power : float, default=0.5
        The power of the Box-Cox link.
    density_bandwidth : str, float or array-like of shape (n_features,), default="auto"
        The bandwidth of the density estimates from which the instruments are made: a
        number, "rule_of_thumb" or "oversmoothed". "auto" is "oversmoothed".
    backfit : "auto" or int, default="auto"
        How many times every component is refitted to what the others leave. "auto" goes on
        until the fit settles, and 0 is the paper's estimator.
    degree : "auto" or int, default="auto"
        The degree of the local polynomials, from 1 to 3. "auto" is 2 when backfitting. It
        is 1 for the paper's estimator, and under the rules "plugin" and "fan_gijbels".
    shrinkage : "auto", float or array-like of shape (n_features,), default="auto"
        How strongly each component is pulled toward a straight line, counted in rows.
        "auto" chooses it by held-out error, and is 0 for the paper's estimator.
    cv_gap : "auto" or int, default="auto"
        How many rows on either side in time are held out with each row, whenever the fit is
        checked on rows that it has not seen. "auto" goes as far as the errors are
        correlated, and is 0 for independent rows.
    interactions : None, "auto" or list of tuples, default=None
        Smooth terms in two or three columns, each named by a tuple of names or positions.
        "auto" finds the terms that help on held-out blocks of time, if any do. These terms
        choose their own smoothing; the arguments above apply to the components.
    verbose : int, default=0
        Show the progress of the fit if positive.

    Attributes
    ----------
    intercept_ : float
        The constant, on the scale of the link. Each component averages zero over the fitted
        rows.
    bandwidth_, shrinkage_, density_bandwidth_ : ndarray of shape (n_features,)
        The values used.
    degree_ : int
        The degree used.
    n_iter_ : int
        Number of sweeps made.
    component_names_ : list of str
        The columns' names, or x0, x1 and so on.
    interactions_ : list of tuples
        The terms' columns, by name if X had names and otherwise by position. Those
        that "auto" found are in order of the variance that they explain.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share in how much predictions change when it is shuffled.
    cv_gap_ : int
        The gap used.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had any.

    References
    ----------
    Kim, W. and Linton, O. (2000). A local instrumental estimation method for
    generalized additive volatility models. SFB 373 Discussion Paper 2000,86.

    Examples
    --------
    >>> from skts import AdditiveIVRegressor, make_lagged
    >>> from skts.datasets import load_sunspots
    >>> X, y = make_lagged(load_sunspots().data ** 0.5, lags=[1, 2, 9])
    >>> AdditiveIVRegressor().fit(X, y).predict_components(X).shape
    (280, 3)
    """

    _curves = Stored[dict[int, Curve]]()
    _surfaces = Stored[list[Surface]]()
    _margins = Stored[list[Surface]]()
    _schema = Stored[Schema]()
    _preparation = Stored[Preparation]()

    def __init__(
        self,
        bandwidth: Bandwidth = "auto",
        *,
        bandwidth_scale: float = 1.0,
        kernel: str = "gaussian",
        link: Any = "identity",
        link_power: float = 0.5,
        density_bandwidth: Bandwidth = "auto",
        backfit: str | int = "auto",
        degree: str | int = "auto",
        shrinkage: Any = "auto",
        categorical_features: Any = "from_dtype",
        cv_gap: int | str = "auto",
        interactions: Any = None,
        verbose: int = 0,
    ) -> None:
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel = kernel
        self.link = link
        self.link_power = link_power
        self.density_bandwidth = density_bandwidth
        self.backfit = backfit
        self.degree = degree
        self.shrinkage = shrinkage
        self.categorical_features = categorical_features
        self.cv_gap = cv_gap
        self.interactions = interactions
        self.verbose = verbose

    @atomic
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Estimate the components and the intercept.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows in time order, unless a column or the index holds their dates. Cells may be
            missing; see :doc:`tables as they come </messy-tables>`.
        y : array-like of shape (n_samples,)
            The value to predict for each row. It must lie in the link's domain, or on its edge.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row. Only their proportions matter.
        """
        is_open = check.is_auto(self.bandwidth) and check.is_auto(self.backfit)
        self._schema = schema = Schema.of(X, self.categorical_features, booleans=is_open)
        table = X
        X, y = check.check_training_data(self, schema.encoded(X), y, allow_nan=True)
        n_columns = X.shape[1]
        bandwidth = check.check_bandwidth("bandwidth", self.bandwidth, n_columns, RULES)
        density = check.check_bandwidth(
            "density_bandwidth", self.density_bandwidth, n_columns, _DENSITY_RULES
        )
        scale = check.check_number("bandwidth_scale", self.bandwidth_scale)
        n_sweeps = check.check_auto_integer("backfit", self.backfit, 0, 10 * MOST_SWEEPS)
        degree = check.check_auto_integer("degree", self.degree, 1, 3)
        check.check_choice("kernel", self.kernel, KERNELS)
        weights = check.check_weights(sample_weight, len(X))

        is_plain = n_sweeps == 0
        if is_plain and schema.levels:
            raise ValueError("backfit=0, the paper's estimator, takes no categories. Use 'auto'.")
        if is_plain:
            check.check_unused(
                self, "backfit=0 is the paper's additive estimator", interactions=None
            )
        wanted = self._wanted_interactions()
        check.check_verbose(self.verbose)
        is_formula = isinstance(bandwidth, str) and bandwidth in ("plugin", "fan_gijbels")
        self.degree_ = degree or (1 if is_plain or is_formula else 2)
        dated = Dated.of(table, y)
        X, y, weights = dated.in_order(X, y, weights)
        preparation = Preparation.fit(X, y, weights, schema.levels, is_open)
        # A component is read along its own column, whatever the others hold.
        reach = preparation.reach
        self._preparation = preparation._replace(reach=reach and reach._replace(holds_thin=False))
        self._least = least_prediction(y) if is_open else None
        sources = preparation.sources(n_columns)
        rows, link = self._prepare(preparation(X), y, weights, is_plain, dated)
        rows = with_gap(rows, check.check_gap(self.cv_gap, len(X)), dated.per_date)
        self.cv_gap_ = rows.gap
        sample = _as_default_fits(rows, link) if is_open else rows
        # Given settings would neither weight the rows, nor give a derived column its curve.
        is_same = sample.weights is rows.weights and len(sample.line.columns) == len(
            rows.line.columns
        )
        self._is_repeatable = is_same and preparation.is_plain

        columns = sample.line.columns
        shrinkages = self._shrinkages()
        rules = [bandwidth if isinstance(bandwidth, str) else bandwidth[[j]] for j in columns]
        shrinkages = [shrinkages[j] for j in sources]
        for j, _ in preparation.scored:  # its scores have the curve; two would trade it for ever
            shrinkages[j] = SHRINKAGES[-1]
        smoothing = Smoothing(
            rules,
            [shrinkages[j] for j in columns],
            scale,
            check.check_level_weights(self.bandwidth, schema.levels),
        )
        density = "oversmoothed" if check.is_auto(density) else density
        density = density if isinstance(density, str) else density[sources]
        density = choose(sample, density, 0.0).bandwidth
        found = None
        if is_plain:
            pilot = bandwidth if isinstance(bandwidth, str) else scale * bandwidth
            fit = instrumental_components(sample, link, pilot, smoothing, density)
        else:
            with progress_in_shares(self.verbose, "fit, per cent") as advance:
                found = fit_interactions(sample, link, wanted, n_columns, advance)
                fit = backfitted_components(sample, link, smoothing, density, n_sweeps, found)
        if reach and link.is_identity:
            fit = without_cancelling_slopes(fit, reach)
        if not fit.is_converged:
            warnings.warn(
                f"Backfitting did not converge in {MOST_SWEEPS} sweeps. Widen the bandwidth, "
                "raise the shrinkage, or drop nearly identical columns.",
                ConvergenceWarning,
                stacklevel=3,
            )

        # A redundant column has no curve, and keeps these placeholders.
        placeholder = "oversmoothed" if isinstance(bandwidth, str) else bandwidth
        self.bandwidth_ = choose(sample, placeholder, 0.0, scale=scale).bandwidth[:n_columns]
        self.density_bandwidth_ = density[:n_columns]
        self.shrinkage_ = np.full(n_columns, SHRINKAGES[-1])
        for j in columns[columns < n_columns].tolist():
            self.bandwidth_[j] = fit.curves[j].bandwidth[0]
            self.shrinkage_[j] = fit.curves[j].shrinkage
        if schema.levels:
            self.bandwidth_[list(schema.levels)] = fit.level_weights
        self._store_interactions([] if found is None else found.surfaces, sample, wanted is None)
        self._held_out_shifts = None if found is None else found.held_out_shifts
        self._store(fit, rows, sample.trimmed_weights, link, is_plain)
        return self

    def _wanted_interactions(self) -> list[Columns] | None:
        """By position; None for "auto"."""
        if self.interactions is None:
            return []
        if check.is_auto(self.interactions):
            return None
        return check.check_interactions(self.interactions, column_names(self))

    def _store_interactions(self, surfaces: list[Surface], sample: Sample, by_size: bool) -> None:
        parts = [
            split_off_margins(surface, sample.X, sample.trimmed_weights) for surface in surfaces
        ]
        if by_size:
            parts.sort(key=lambda part: -part[0](sample.X).var())
        self._surfaces = [pure for pure, _ in parts]
        self._margins = [margin for _, margins in parts for margin in margins]
        labels = list(getattr(self, "feature_names_in_", range(self.n_features_in_)))
        self.interactions_ = [tuple(labels[j] for j in pure.columns) for pure, _ in parts]

    def _shrinkages(self) -> list[float | None]:
        if np.ndim(self.shrinkage) == 1 and len(self.shrinkage) == self.n_features_in_:
            return [check.check_shrinkage(value) for value in self.shrinkage]
        return [check.check_shrinkage(self.shrinkage)] * self.n_features_in_

    def _prepare(
        self, X: Floats, y: Floats, weights: Floats | None, is_plain: bool, dated: Dated
    ) -> tuple[Sample, Link]:
        """Clean the rows, check them against the link, and compress the columns."""
        given = (X, y) if weights is None else (X[weights > 0], y[weights > 0])
        X, responses, weights, outliers, _ = clean_rows(X, y[None], weights, screen=not is_plain)
        check.warn_of_outliers(dated.places(outliers))
        outlying = outlying_rows(X.T)
        if len(outlying):  # every component would try to explain such a row
            X = np.delete(X, outlying, axis=0)
            responses = np.delete(responses, outlying, axis=1)
            if weights is not None:
                weights = np.delete(weights, outlying)
                weights /= weights.mean()

        self._link = self.link, self.link_power, float(np.average(responses[0], weights=weights))
        link = Link.named(*self._link)
        if self.link != "boxcox":
            check.check_unused(self, "link is not 'boxcox'", link_power=0.5)
        link.check_domain(y)
        link = link if is_plain else link.suited_to(responses[0], given)
        is_warped = not (link.is_identity or is_plain)
        self._warp = (np.median(X, axis=0), robust_spread(X)) if is_warped else None
        kernel = KERNELS[self.kernel]
        levels = Levels.of(self._schema.levels)
        X = self._warped(X)
        return Sample.build(X, responses, weights, kernel, degree=self.degree_, levels=levels), link

    def _store(
        self, fit: Components, sample: Sample, weights: Floats, link: Link, is_plain: bool
    ) -> None:
        """``weights`` are those of the fit, which may allow for the rows' sizes too."""
        self.n_iter_ = fit.n_sweeps
        self.component_names_ = column_names(self)
        self._slopes = fit.slopes
        self._curves = fit.curves
        self._effects = fit.effects
        self._centre = sample.line.centre
        self._X = sample.X
        self._y = sample.y[0]
        self._weights = sample.weights
        self._averages_bands = True
        self._is_plain = is_plain
        self._offsets = np.zeros(sample.X.shape[1])
        self.intercept_ = 0.0
        model = self._model()
        values = model.main_effects(sample.X)
        self._offsets = np.average(values, axis=0, weights=sample.weights)
        total = (values - self._offsets).sum(axis=1) + model.interactions(sample.X).sum(axis=1)
        self.intercept_ = link.intercept(sample.y[0], total, weights)
        self._noise = None
        if is_plain and not link.is_identity:
            self._noise = link.residuals(sample.y[0], total + self.intercept_)

    def _warped(self, X: Floats) -> Floats:
        if self._warp is None:
            return X
        median, spread = self._warp
        is_level = np.isin(np.arange(X.shape[1]), list(self._schema.levels))
        return np.where(is_level, X, spread * np.arcsinh((X - median) / spread))

    def _model(self) -> Model:
        return Model(
            link=Link.named(*self._link),
            intercept=self.intercept_,
            components=Components(
                self._slopes,
                self._curves,
                effects=self._effects,
                level_weights=self.bandwidth_[list(self._effects)],
                margins=self._margins,
            ),
            centre=self._centre,
            offsets=self._offsets,
            surfaces=self._surfaces,
            held_out_shifts=self._held_out_shifts,
        )

    def _sample(self) -> Sample:
        """The rows that were fitted. Format 1 did not keep their responses."""
        y = np.zeros(len(self._X)) if self._y is None else self._y
        levels = Levels.of(self._schema.levels)
        kernel = KERNELS[self.kernel]
        sample = Sample.build(
            self._X, y[None], self._weights, kernel, levels=levels, gap=self.cv_gap_
        )
        return replace(
            sample, line=sample.line._replace(columns=np.array(list(self._curves), np.intp))
        )

    @property
    def _sources(self) -> Indices:
        return self._preparation.sources(self.n_features_in_)

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share in how much predictions change when it is shuffled."""
        check_is_fitted(self)
        model = self._model()
        return importances(lambda Z: model.mean(Z)[None], self._X, self._sources)

    def predict(self, X: Data) -> Floats:
        """Estimate the conditional mean.

        Returns
        -------
        ndarray of shape (n_queries,)
        """
        return self._means(self._queries(X))

    def _means(self, Z: Floats) -> Floats:
        means = self._model().mean(Z)
        return means if self._least is None else np.maximum(means, self._least)

    def predict_components(self, X: Data, feature: int | str | None = None) -> Floats:
        """Evaluate each column's function, on the link's scale.

        Returns
        -------
        ndarray of shape (n_queries, n_features), or (n_queries,) for one feature
        """
        X = self._queries(X)
        return by_source(self._model().main_effects(X), self._sources)[:, self._place(feature)]

    def predict_interactions(self, X: Data) -> Floats:
        """Evaluate each term of ``interactions_``, on the link's scale.

        The intercept, the components and these add up to the link of the prediction.
        Each term averages about zero at every value of each of its columns.

        Returns
        -------
        ndarray of shape (n_queries, n_interactions)
        """
        X = self._queries(X)
        return self._model().interactions(X)

    def component_interval(
        self, X: Data, level: float = 0.95, feature: int | str | None = None
    ) -> Floats:
        """Pointwise confidence intervals for the components.

        For the paper's estimator they follow its Theorems 1 and 2, without the bias.
        After backfitting they use the oracle variance, and allow for smoothing bias
        and for collinear columns. Any interactions are taken as known.

        Parameters
        ----------
        level : float, default=0.95
            Probability of covering the true component.

        Returns
        -------
        ndarray of shape (n_queries, n_features, 2), or (n_queries, 2) for one feature
        """
        X = self._queries(X)
        level = check.check_level(level)
        check.check_has_noise(len(self._curves) + 1 >= len(self._X))
        place = self._place(feature)
        model = self._model()
        fit = model.components
        values = model.main_effects(X)
        centres: Floats = replace(fit, curves={})(X, self._centre) - self._offsets
        margins: Floats = np.zeros_like(X)
        for j, curve in fit.curves.items():
            if self._is_plain:
                centres[:, j] = values[:, j]
                margins[:, j] = instrumental_margin(curve, X[:, j], self._noise, level)
            else:
                # A column and its scores compete, but only their sum is shown.
                others = [k for k in fit.curves if self._sources[k] != self._sources[j]]
                centre, margins[:, j] = oracle_interval(
                    curve, X[:, j], self._X[:, [j, *others]], 0, level, self._averages_bands
                )
                centres[:, j] += centre
        for j in fit.effects:
            margins[:, j] = model.effect_margins(self._sample(), j, level)[X[:, j].astype(np.intp)]
        centres = by_source(centres, self._sources)
        values = by_source(values, self._sources)
        margins = np.sqrt(by_source(margins**2, self._sources))
        bounds = np.minimum(centres - margins, values), np.maximum(centres + margins, values)
        return np.stack(bounds, axis=-1)[:, place]

    def summary(self) -> str:
        """The fit in words: the terms' shapes and shares, and the held-out error."""
        check_is_fitted(self)
        model = self._model()
        sample = self._sample()
        title = (
            f"AdditiveIVRegressor: {len(sample.X)} rows, {model.link.name.removeprefix('link=')} "
            f"link, degree {self.degree_}, {self.n_iter_} sweeps"
        )
        names = self.component_names_
        lines = [title, *self._preparation.lines(names)]
        lines += term_lines(model, sample, self.bandwidth_, names, self._sources)
        return "\n".join(lines if self._y is None else lines + error_lines(model, sample))

    def _quantiles(self, X: Data, probabilities: Floats) -> Floats:
        X = self._numbers(X)
        doubt = self._preparation.doubt(X, lambda Z: self._means(self._warped(Z)))
        X = self._warped(self._preparation.later(X))
        model = self._model()
        if self._y is None:
            raise ValueError("Release 0.1 saved this model without its responses. Fit it again.")

        def learn() -> Distribution:
            sample = self._sample()
            return Distribution.fit(sample, self._y, model.errors(sample))

        return learnt(self, self._X, learn).quantiles(X, self._means(X), doubt, probabilities)

    def _numbers(self, X: Data) -> Floats:
        if "_schema" not in vars(self):
            check_is_fitted(self)
        return check.check_queries(self, self._schema.encoded(X), allow_nan=True)

    def _queries(self, X: Data) -> Floats:
        X = self._numbers(X)
        return self._warped(self._preparation.later(X))

    def _place(self, feature: int | str | None) -> int | slice:
        if feature is None:
            return slice(None)
        return position_of(feature, self.component_names_)

    def __skts_fixed__(self, undersmoothing: float) -> Any:
        interactions = [surface.columns for surface in self._surfaces] or None
        if not self._is_repeatable:
            return clone(self).set_params(
                bandwidth_scale=undersmoothing * self.bandwidth_scale,
                categorical_features=list(self._schema.levels) or None,
                interactions=interactions,
                verbose=0,
            )
        return clone(self).set_params(
            bandwidth=self.bandwidth_,
            bandwidth_scale=undersmoothing,
            density_bandwidth=self.density_bandwidth_,
            degree=self.degree_,
            shrinkage=self.shrinkage_,
            categorical_features=list(self._schema.levels) or None,
            interactions=interactions,
            verbose=0,
            cv_gap=min(self.cv_gap_, len(self._X) // 4),
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.link in ("log", "boxcox")
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags


def _as_default_fits(sample: Sample, link: Link) -> Sample:
    """With weights for rows of very unlike size, and a curve for every column that is no copy."""
    # A sum of curves often misfits the large rows, so only a clear need for weights counts.
    if link.is_identity and (sizes := Sizes.fit(sample, UNLIKE)) and sizes.power == 1:
        weights = row_weights(sample, sizes)
        sample = replace(sample, weights=weights / weights.mean()).with_responses(sample.y)
    if sample.is_explained:
        return sample
    line = sample.line
    X = (sample.numeric[some_rows(len(sample.X), 2000)] - line.centre) / line.spread
    X -= X.mean(axis=0)
    products = X.T @ X
    squares = np.diag(products)
    is_copy = np.triu(products**2 >= (1 - 1e-10) * np.outer(squares, squares), 1)
    is_new = (squares > 1e-12) & ~is_copy[squares > 1e-12].any(axis=0)
    columns = np.union1d(line.columns, np.flatnonzero(is_new))
    return replace(sample, line=line._replace(columns=columns))
