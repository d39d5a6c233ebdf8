"""From the user's settings to the one-step model behind the responses."""

from typing import Any, NamedTuple

import numpy as np

from .. import _validation as check
from .._bandwidth import Choice, caution, choose, is_clear_gain
from .._bandwidth.caution import Candidate, is_overruled
from .._composition import Wrapped
from .._dynamics.degenerate import Degenerate
from .._local import LocalLinearRegressor
from .._local.tuning import cautious
from .._smoothing import KERNELS, OUTLIER_GAP, Sample, clean_rows, outlying_rows
from .._typing import Floats
from .._variance import ResidualVarianceEstimator
from .responses import QUADRATIC_WIDENING, SHRINKAGE, usual_bandwidth
from .system import Mean, Plan, System

PLUGINS = ("plugin_pointwise", "plugin_set")
_WIDEST = 2.0  # usual bandwidths; studies: `tschernig_yang`, `response_linear`
_FEWEST_FOR_QUADRATIC = 150
_FAINT = 0.25  # standard errors over the line, from which the cautious fit is shrunk less


class Settings(NamedTuple):
    bandwidth: Any
    scale: float
    kernel: str
    shrinkage: Any
    method: str


class Fit(NamedTuple):
    estimator: Any  # for one series
    system: System | None  # for several
    bandwidth: Floats
    curve: dict[str, Floats] | None


def fit_one(X: Floats, y: Floats, settings: Settings) -> Fit:
    mean = _regressor(settings)
    curve = None
    kernel = settings.kernel
    shrinkage = settings.shrinkage
    if check.is_auto(settings.bandwidth):
        rows = clean_rows(X, y[None], None, screen=mean.shrinkage != 0)
        sample = Sample.build(rows.X, rows.y, rows.weights, KERNELS[kernel])
        choice = choose(sample, "auto", check.check_shrinkage(mean.shrinkage))
        widest = _WIDEST * usual_bandwidth(sample.line.spread, len(X), sample)
        choice = choice._replace(bandwidth=np.minimum(choice.bandwidth, widest))
        mean = mean.set_params(bandwidth=choice.bandwidth)
        curve = choice.curve
        if settings.method == "simulation" and check.is_auto(shrinkage) and not sample.is_explained:
            mean.set_params(**_for_simulation(Candidate(sample, choice)))
    model = ResidualVarianceEstimator(mean_estimator=mean, kernel=kernel, shrinkage=shrinkage)
    model.fit(X, y)
    return Fit(model, None, model.mean_bandwidth_, curve or model.mean_estimator_.bandwidth_curve_)


def _for_simulation(searched: Candidate) -> dict[str, Any]:
    """The cautious fit, unless the mean is clearly curved.

    If it is, a local quadratic has less bias in the slopes, which a response compounds.
    """
    sample = searched.sample
    safe, matrix, _ = cautious(searched.sample)
    if not is_overruled(Candidate(safe.sample, Choice(safe.bandwidth, safe.shrinkage)), searched):
        searched_losses, weights = caution.held_out_losses(searched)
        gains = caution.line_losses(sample) - searched_losses
        if caution.drift(sample) <= caution.TREND and is_clear_gain(gains, weights, _FAINT):
            bandwidth = caution.cautious_choice(sample, None).bandwidth
            return {"bandwidth": bandwidth, "shrinkage": 10 * SHRINKAGE}
        bandwidth = safe.bandwidth if safe.axes is None else matrix
        return {"bandwidth": bandwidth, "shrinkage": safe.shrinkage}
    if len(sample.line.columns) > 2 or len(sample.X) < _FEWEST_FOR_QUADRATIC:
        return {}
    bandwidth = QUADRATIC_WIDENING * searched.choice.bandwidth
    return {"bandwidth": bandwidth, "degree": 2, "shrinkage": SHRINKAGE / 2}


def fit_several(X: Floats, Y: Floats, settings: Settings, degenerate: Degenerate) -> Fit:
    is_kept = degenerate.is_informative
    widths = 1e6 * np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
    X = X[:, is_kept]
    Y = Y[:, degenerate.regular]
    if np.ndim(settings.bandwidth):
        settings = settings._replace(bandwidth=settings.bandwidth[is_kept])
    bandwidth, scale, kernel, shrinkage, _ = settings
    outliers = clean_rows(X, Y.T, None, merge=False).outliers
    check.warn_of_outliers(outliers)
    dropped = np.union1d(outliers, outlying_rows(X.T, OUTLIER_GAP))
    X = np.delete(X, dropped, 0)
    Y = np.delete(Y, dropped, 0)
    plan = Plan(kernel)
    curve = None
    if not (check.is_auto(bandwidth) and check.is_auto(shrinkage)):
        regressor = _regressor(settings).fit(X, Y)
        plan = Plan(kernel, Wrapped.of(regressor).fixed())
        curve = regressor.bandwidth_curve_
    elif check.check_number("bandwidth_scale", scale) != 1:
        states = [term.state for term in Mean.fit(X, Y, plan).terms]
        plan = plan._replace(
            mean_states=[s._replace(bandwidth=scale * s.bandwidth) for s in states]
        )
    system = System.fit(X, Y, plan)
    widths[is_kept] = system.bandwidths(KERNELS[kernel].std)
    return Fit(None, system, widths, curve)


def system_around(estimator: Any, X: Floats, Y: Floats) -> System:
    """One series with exogenous columns is a system, with the mean that was fitted."""
    return System.fit(X, Y, Plan(estimator.kernel, Wrapped.of(estimator.mean_estimator_).fixed()))


def _regressor(settings: Settings) -> LocalLinearRegressor:
    bandwidth, scale, kernel, shrinkage, _ = settings
    return LocalLinearRegressor(
        "plugin" if isinstance(bandwidth, str) and bandwidth in PLUGINS else bandwidth,
        bandwidth_scale=scale,
        kernel=kernel,
        shrinkage=SHRINKAGE if check.is_auto(shrinkage) else shrinkage,
    )
