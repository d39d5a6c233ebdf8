"""Fitted additive components: how they are found, evaluated and given intervals."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

from .._bandwidth import choose
from .._bandwidth.caution import drift
from .._local import Smooth
from .._local.bands import mean_band
from .._local.intervals import bias_aware_interval
from .._local.neighbors.backbone.ridge import held_out_ridge
from .._preparation import Reach
from .._smoothing import Line, Sample, some_rows
from .._smoothing.axes import fading
from .._storage import record
from .._typing import Floats
from .._validation import is_auto
from .backfitting import TOLERANCE, Backfit, Smoothing
from .grids import start_on_grids
from .instrumental import convolution_ratio, instrumented_samples
from .interactions import Interactions, Surface
from .links import Link

# The instruments cost quadratic time, so a mere starting value sees only so many rows.
# Study: `speed_beside_r`.
_ROWS_TO_START = 600
_ROWS_TO_CHOOSE = 2500
_AFTER_GRIDS = 3e-3  # a sweep on the rows that moves less only undoes the binning
_BESIDE_INTERACTIONS = 2e-2  # they stopped short of convergence too; study: `feature_tables`


@record("curve")
@dataclass(frozen=True)
class Curve:
    """How one component departs from its line.

    Beyond the rows it keeps its last value, or lets that fade so that only the line is left.
    """

    sample: Sample  # one column, and what was smoothed on it
    bandwidth: Floats
    shrinkage: float
    inner_slope: float = 0.0  # a slope that holds only among the rows
    fades: bool = False

    def inside(self, x: Floats) -> Floats:
        return np.clip(x, self.sample.X.min(), self.sample.X.max())[:, None]

    def local(self, x: Floats) -> Floats:
        sample = self.sample
        smoother = self.sample.smoother(self.bandwidth)
        fit = smoother.predict(
            sample.residuals, self.inside(x), sample.degree, shrinkage=self.shrinkage
        )
        return fit.values[0]

    def __call__(self, x: Floats) -> Floats:
        line = self.sample.line
        inside = self.inside(x)[:, 0]
        values = self.local(x) + self.inner_slope * (inside - line.centre)
        if self.fades:
            values *= fading(x - inside, line.spread)
        return values


@dataclass(frozen=True)
class Components:
    """A slope for every column, and a curve for each that is not redundant."""

    slopes: Floats
    curves: dict[int, Curve]
    n_sweeps: int = 0
    is_converged: bool = True
    # Of each categorical column: a value for each level, then zero for a new one.
    effects: dict[int, Floats] = field(default_factory=dict)
    level_weights: Floats | None = None
    margins: list[Surface] = field(default_factory=list)  # main effects out of the interactions

    def __call__(self, X: Floats, centre: Floats) -> Floats:
        values = (X - centre) * self.slopes
        for j, curve in self.curves.items():
            values[:, j] += curve(X[:, j])
        for j, of_level in self.effects.items():
            values[:, j] = of_level[X[:, j].astype(np.intp)]
        for margin in self.margins:
            values[:, margin.columns[0]] += margin(X)
        return values


def instrumental_components(
    sample: Sample,
    link: Link,
    bandwidth: str | Floats,
    smoothing: Smoothing,
    density_bandwidth: Floats,
) -> Components:
    """The paper's estimator, (3.3.3)."""
    slopes = np.zeros(sample.X.shape[1])
    curves = {}
    columns = instrumented_samples(sample, link, bandwidth, density_bandwidth)
    for k, (j, column) in enumerate(zip(sample.line.columns.tolist(), columns, strict=True)):
        column = replace(column, degree=sample.degree, gap=sample.gap)
        shrinkage = smoothing.shrinkages[k] or 0.0
        choice = choose(column, smoothing.rules[k], shrinkage, scale=smoothing.scale)
        slopes[j] = column.line.slopes.item()
        curves[j] = Curve(column, choice.bandwidth, choice.shrinkage)
    return Components(slopes, curves)


def backfitted_components(
    sample: Sample,
    link: Link,
    smoothing: Smoothing,
    density_bandwidth: Floats,
    n_sweeps: int | None,
    interactions: Interactions | None = None,
) -> Components:
    """So many sweeps from a first fit, or as many as convergence takes."""
    n_rows = len(sample.X)
    is_searched = all(map(is_auto, smoothing.rules))
    is_plain = (
        link.is_identity and sample.levels is None and n_sweeps is None and interactions is None
    )
    is_default = is_searched and smoothing.scale == 1 and set(smoothing.shrinkages) == {None}
    is_shrunk = is_searched and link.is_identity and n_sweeps is None
    ridge = held_out_ridge(sample, sample.trimmed_weights) if is_shrunk else 0.0
    is_independent = not (drift(sample) or sample.gap)
    if start := start_on_grids(sample) if is_plain and is_default and is_independent else None:
        fit = Backfit(sample, link, start.curves)
        fit.bandwidths[:] = start.bandwidths
        fit.shrinkages[:] = start.shrinkages
    elif (
        n_sweeps is None
        and is_searched
        and n_rows > 1.5 * _ROWS_TO_CHOOSE
        and not (sample.gap or interactions)
    ):
        few = sample.subset(some_rows(n_rows, _ROWS_TO_CHOOSE))
        unscaled = smoothing._replace(scale=1.0)
        rough = backfitted_components(few, link, unscaled, density_bandwidth, None)
        fit = Backfit(sample, link, _evaluate(rough.curves, sample.X))
        fit.bandwidths[:] = [curve.bandwidth[0] for curve in rough.curves.values()]
        fit.shrinkages[:] = [curve.shrinkage for curve in rough.curves.values()]
        fit.fit_effects(smoothing)
        fit.sweep(chosen_on=_ROWS_TO_CHOOSE)
        fit.bandwidths *= smoothing.scale
    else:
        if interactions is None:
            fit = Backfit(
                sample, link, _starting_curves(sample, link, density_bandwidth), ridge=ridge
            )
        else:
            offset = np.sum([surface(sample.X) for surface in interactions.surfaces], axis=0)
            fit = Backfit(sample, link, interactions.curves, offset, ridge)
        # Choose once more when the other components have settled a little.
        is_open = None in smoothing.shrinkages or any(isinstance(r, str) for r in smoothing.rules)
        is_open |= sample.levels is not None
        is_open &= interactions is None  # their fit has settled the components already
        last_choice = 2 if is_open and n_sweeps not in (1, 2) else 0
        plan = {0: smoothing._replace(scale=1.0), last_choice: smoothing}
        for count in range(n_sweeps or last_choice + 1):
            fit.sweep(plan.get(count))
    tolerance = _AFTER_GRIDS if start or fit.holds_out_blocks else TOLERANCE
    is_converged = n_sweeps is not None or fit.converge(
        _BESIDE_INTERACTIONS if interactions else tolerance
    )

    # A series that leaves its range is safest with the plain linear fit. Under a link
    # there is no such fit, and a variance does not return to normal in the tails.
    numeric = sample.numeric
    y = sample.y - fit.effects.sum(axis=0)
    joint = Line.fit(numeric, fit.linear[None], sample.weights).slopes[0]
    slopes = (
        Line.fit(numeric, y, sample.weights, ridge=ridge).slopes[0] if link.is_identity else joint
    )
    inner_slopes = joint - slopes
    curves = {}
    for k, j in enumerate(sample.line.columns.tolist()):
        shrinkage = float(fit.shrinkages[k])
        inner_slope = float(inner_slopes[j])
        curves[j] = Curve(
            fit.columns[k], fit.bandwidths[[k]], shrinkage, inner_slope, fades=link.is_identity
        )
    is_curved = np.isin(np.arange(len(joint)), sample.line.columns)
    slopes = np.where(is_curved, slopes, joint)
    effects = {}
    if (levels := sample.levels) is not None:
        for j, size, codes, values in zip(
            levels.columns, levels.sizes, fit.codes, fit.effects, strict=True
        ):
            effects[int(j)] = np.zeros(size + 1)
            effects[int(j)][codes] = values
    return Components(slopes, curves, fit.n_sweeps, is_converged, effects, fit.level_weights)


def without_cancelling_slopes(fit: Components, reach: Reach) -> Components:
    """Nearly collinear columns can have huge slopes that cancel, until one of the columns moves.

    Such slopes must not be of the kind that fades beyond the rows, and are dropped if unclear.
    """
    inner = np.zeros(len(fit.slopes))
    inner[list(fit.curves)] = [curve.inner_slope for curve in fit.curves.values()]
    moved = reach.along_thin_axes(inner)
    slopes = fit.slopes + moved * np.isin(np.arange(len(moved)), list(fit.curves))
    curves = {j: replace(c, inner_slope=c.inner_slope - moved[j]) for j, c in fit.curves.items()}
    return replace(fit, slopes=slopes - reach.along_thin_axes(slopes, unclear=True), curves=curves)


def _evaluate(curves: dict[int, Curve], X: Floats) -> Floats:
    return np.array([curve.local(X[:, j]) for j, curve in curves.items()]).reshape(
        len(curves), len(X)
    )


def _starting_curves(sample: Sample, link: Link, density_bandwidth: Floats) -> Floats:
    """The instrumental fit's curves, scaled down as far as they fail to explain y."""
    columns = sample.line.columns
    if sample.levels is not None or (sample.is_explained and link.is_identity):
        return np.zeros((len(columns), len(sample.X)))
    few = replace(sample.subset(some_rows(len(sample.X), _ROWS_TO_START)), degree=1)
    smoothing = Smoothing(["oversmoothed"] * len(columns), [1.0] * len(columns), 1.0)
    start = instrumental_components(few, link, "auto", smoothing, density_bandwidth)
    curves = _evaluate(start.curves, sample.X)
    residuals = link.residuals(sample.y[0], Backfit(sample, link, 0 * curves).predictor)
    total = sample.with_responses(curves.sum(axis=0)[None]).residuals[0]
    weighted = total * sample.trimmed_weights
    return curves * np.clip(weighted @ residuals / max(weighted @ total, 1e-300), 0, 1)


def oracle_interval(
    curve: Curve, x: Floats, X: Floats, j: int, level: float, averages: bool
) -> tuple[Floats, Floats]:
    """Centre and half-width for a curve after backfitting, as if the others were known."""
    sample = curve.sample
    variances = sample.errors(curve.bandwidth, curve.shrinkage).corrected ** 2
    if averages and not sample.is_saturated:
        band = mean_band(
            Smooth(sample, curve.bandwidth, curve.shrinkage), curve.inside(x), sample.gap
        )
        centre = band.centre
        margin = stats.t.ppf((1 + level) / 2, band.freedom) * band.error
    else:
        centre, margin = bias_aware_interval(
            sample, curve.inside(x), curve.bandwidth, variances, level
        )
    extra = _cost_of_dependence(X, j, curve.inside(x)[:, 0], sample.trimmed_weights, variances[0])
    centre = curve(x) - curve.local(x) + centre[0]
    return centre, np.sqrt(margin[0] ** 2 + stats.norm.ppf((1 + level) / 2) ** 2 * extra)


def _cost_of_dependence(X: Floats, j: int, x: Floats, weights: Floats, variances: Floats) -> Floats:
    """The variance that the oracle's forgets: dependent columns compete for the same signal.

    It vanishes only slowly with n. A small parametric additive model measures it, as
    its variance for column j with the other columns less its variance without them.
    """

    def basis(k: int, values: Floats) -> Floats:
        knots = np.quantile(X[:, k], [0.1, 0.35, 0.65, 0.9])
        spread = X[:, k].std()
        return np.column_stack([values / spread, np.tanh(2 * (values[:, None] - knots) / spread)])

    blocks = [basis(k, column) for k, column in enumerate(X.T)]
    means = [np.average(block, axis=0, weights=weights) for block in blocks]
    blocks = [
        (block - mean) * np.sqrt(weights)[:, None]
        for block, mean in zip(blocks, means, strict=True)
    ]
    column_block = blocks.pop(j)
    queries = basis(j, x) - means[j]

    def variance(design: Floats) -> Floats:
        influence = np.linalg.pinv(design, 1e-6)[: column_block.shape[1]]
        covariance = influence * (weights * variances) @ influence.T
        return np.einsum("qa,ab,qb->q", queries, covariance, queries)

    return np.maximum(variance(np.hstack([column_block, *blocks])) - variance(column_block), 0.0)


def instrumental_margin(curve: Curve, x: Floats, noise: Floats | None, level: float) -> Floats:
    """Half-width from Theorem 2, or from Theorem 1 given the ``noise`` that a pilot removed.

    The other components count as error, which is what makes this estimator inefficient.
    """
    sample = curve.sample
    variances = sample.errors(curve.bandwidth, max(curve.shrinkage, 0.01)).corrected ** 2
    if noise is not None:
        variances += convolution_ratio(sample.kernel) * noise**2
    fit = sample.predict_with_variance(curve.inside(x), curve.bandwidth, curve.shrinkage, variances)
    return stats.norm.ppf((1 + level) / 2) * np.sqrt(fit.variance[0])
