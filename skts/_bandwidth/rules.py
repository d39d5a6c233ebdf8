"""From a rule's name, or plain numbers, to a bandwidth and a shrinkage."""

import numpy as np

from .._smoothing import Sample
from .._typing import Floats
from .caution import Candidate, held_out_losses, is_overruled, wide_choice
from .cross_validation import (
    SHRINKAGES,
    TOP,
    Choice,
    Loss,
    best_shrinkage,
    cross_validate,
    is_clear_gain,
    squared_error,
    widest,
)
from .fan_gijbels import fan_gijbels
from .plugin import ruppert_sheather_wand, tschernig_yang
from .reference import from_gaussian, oversmoothed, robust_spread, rule_of_thumb

RULES = ("auto", "cv", "fan_gijbels", "plugin", "rule_of_thumb", "oversmoothed")
_FEWEST_ROWS = 10
CURVED = 1.0  # standard errors; study: `additive_mean`
_LEVEL_WEIGHTS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.001)


def choose(
    sample: Sample,
    bandwidth: str | Floats,
    shrinkage: float | None,
    *,
    scale: float = 1.0,
    loss: Loss = squared_error,
) -> Choice:
    """Settle whatever is open: a named ``bandwidth``, a ``shrinkage`` of None, or both."""
    is_searched = isinstance(bandwidth, str) and bandwidth in ("auto", "cv")
    if not isinstance(bandwidth, str):
        choice = Choice(bandwidth, np.nan)
    elif not is_searched:
        choice = _by_formula(sample, bandwidth)
    elif sample.is_explained:
        choice = Choice(widest(sample), SHRINKAGES[-1])
    else:
        shrinkages = SHRINKAGES if shrinkage is None else np.array([shrinkage])
        choice = cross_validate(sample, shrinkages, loss=loss, exhaustive=bandwidth == "cv")

    with np.errstate(over="ignore"):
        final = choice.bandwidth * scale
    if not ((final > 0) & (final < np.inf)).all():
        raise ValueError(f"bandwidth times bandwidth_scale is {final}. Use moderate numbers.")
    if shrinkage is None and sample.is_explained:
        shrinkage = SHRINKAGES[-1]
    elif shrinkage is None:
        is_known = is_searched and scale == 1
        shrinkage = choice.shrinkage if is_known else best_shrinkage(sample, final, loss=loss)
    return choice._replace(bandwidth=final, shrinkage=float(shrinkage))


def choose_with_levels(
    sample: Sample,
    bandwidth: str | Floats,
    shrinkage: float | None,
    *,
    level_weights: Floats | None = None,
    scale: float = 1.0,
    loss: Loss = squared_error,
) -> tuple[Sample, Choice]:
    """`choose`, and the weight between the levels of each categorical column, unless given."""

    def chosen(sample: Sample) -> Choice:
        return choose(sample, bandwidth, shrinkage, scale=scale, loss=loss)

    if sample.levels is not None and level_weights is not None:
        sample = sample.with_level_weights(level_weights)
    choice = chosen(sample)
    if sample.levels is None or level_weights is not None or sample.is_saturated:
        return sample, choice
    # With less weight on other levels, a wider bandwidth holds as many rows.
    factors = (0.8, 1.0, 1.3) if isinstance(bandwidth, str) and bandwidth in RULES[:2] else (1.0,)
    options = [choice._replace(bandwidth=factor * choice.bandwidth) for factor in factors]
    weights = sample.levels.weights

    def score(trial: Floats) -> float:
        fits = (Candidate(sample.with_level_weights(trial), option) for option in options)
        return min(float(np.dot(*held_out_losses(fit, loss))) for fit in fits)

    for is_column in np.eye(len(weights), dtype=bool):
        weights = min((np.where(is_column, value, weights) for value in _LEVEL_WEIGHTS), key=score)
    sample = sample.with_level_weights(weights)
    return sample, chosen(sample)


def unless_linear(
    sample: Sample,
    choice: Choice,
    shrinkage: float | None,
    scale: float,
    drifts: bool,
    trends: bool,
) -> Choice:
    """Prefer the plain line, unless the smooth beats it by a standard error.

    Among drifting columns, prefer a cautious fit unless the smooth overrules it. Under a
    trend it may not: each curve would fade at its own edge, and they would cease to cancel.
    """
    if sample.is_explained:
        return choice
    if drifts:
        safe = wide_choice(sample, shrinkage)
        unscaled = choice._replace(bandwidth=choice.bandwidth / scale)
        pair = Candidate(sample, safe), Candidate(sample, unscaled)
        if trends or not is_overruled(*pair, is_drifting=True):
            return safe._replace(bandwidth=scale * safe.bandwidth)
    linear = Choice(widest(sample), SHRINKAGES[-1] if shrinkage is None else shrinkage)
    line, smooth = (
        sample.held_out(*smoothing).errors[0, 0] ** 2
        for smoothing in (linear[:2], (choice.bandwidth / scale, choice.shrinkage))
    )
    is_curved = is_clear_gain(line - smooth, sample.trimmed_weights, CURVED, sample.gap)
    return choice if is_curved else linear._replace(bandwidth=scale * linear.bandwidth)


def _by_formula(sample: Sample, rule: str) -> Choice:
    line = sample.line
    kernel = sample.kernel
    n_columns = max(len(line.columns), 1)
    is_kept = sample.trimmed_weights > 0
    X = sample.X[is_kept]
    weights = sample.trimmed_weights[is_kept]
    n_effective = weights.sum() ** 2 / (weights @ weights)
    if rule == "oversmoothed":
        return Choice(oversmoothed(line.spread, n_effective, n_columns, kernel), np.nan)
    if rule == "rule_of_thumb":
        spread = line.spread
        if sample.weights is None:
            spread = np.minimum(robust_spread(X), spread)
        return Choice(rule_of_thumb(spread, n_effective, n_columns, kernel), np.nan)

    _check_applies(sample, rule)
    if sample.is_explained:
        return Choice(widest(sample), np.nan)
    X = line.active((X - line.centre) / line.spread)
    responses = [y / y.std() for y in sample.residuals[:, is_kept] if y.std() > 0]
    weights = weights / weights.mean()
    curve: tuple[Floats, ...] = ()
    if rule == "fan_gijbels":
        curves = [fan_gijbels(X[:, 0], y, weights, kernel, sample.degree) for y in responses]
        factors = np.array([h[np.argmin(errors)] for h, errors in curves])
        if len(sample.y) == 1:
            candidates, errors = curves[0]
            curve = candidates[:, None] * line.spread, errors * sample.residuals[0, is_kept].var()
    elif n_columns == 1:
        factors = np.array([ruppert_sheather_wand(X[:, 0], y, weights) for y in responses])
        factors *= from_gaussian(kernel)
    else:
        factors = np.array([tschernig_yang(X, y, weights) for y in responses])
        factors *= from_gaussian(kernel, n_columns)
    # Without noise a formula gives zero, and without curvature infinity.
    factors = np.clip(factors * kernel.std, 2 / len(X) ** (1 / n_columns) / n_columns**2, 2**TOP)
    return Choice(line.spread * np.exp(np.log(factors).mean()) / kernel.std, np.nan, *curve)


def _check_applies(sample: Sample, rule: str) -> None:
    n_columns = len(sample.line.columns)
    problem = None
    if rule == "fan_gijbels" and n_columns > 1:
        problem = f"is for one column, and X has {n_columns}"
    elif rule == "fan_gijbels" and sample.degree % 2 == 0:
        problem = f"is for degrees 1 and 3, not {sample.degree}"
    elif rule == "plugin" and sample.degree != 1:
        problem = f"is for degree 1, not {sample.degree}"
    elif len(sample.X) < _FEWEST_ROWS and not sample.is_explained:
        problem = f"needs at least {_FEWEST_ROWS} rows, and X has {len(sample.X)}"
    if problem:
        raise ValueError(f"The bandwidth rule {rule!r} {problem}. Use 'auto', or a number.")
