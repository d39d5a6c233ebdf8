"""Smoothing squared residuals into a variance that is positive everywhere.

As the mean hands over to a line, the variance hands over to an ARCH model: it is
that model times a local linear fit to the ratio of squared residuals to it. The
ratio is near one, and far better behaved than the squares themselves.
"""

import numpy as np
from scipy.optimize import nnls

from .._bandwidth import Choice
from .._bandwidth.caution import Candidate, cautious_choice, is_overruled, widened
from .._smoothing import LEAST_SHRINKAGE, SMOOTH_FLOOR, HeldOut, Sample
from .._typing import Floats

# For estimators asked for by name, the floor is only a last resort.
LOOSE_FLOOR = 0.1
# Added to a row's QLIKE per unit of its hat value, against undersmoothing. Study: `fan_yao`.
_SURCHARGE = 0.5
_SCORING_STEPS = 8
_PSEUDO_COUNTS = (0.01, 1.0, 4.0, 16.0, 64.0, 256.0, 1e4)


def arch_terms(X: Floats, knots: Floats) -> Floats:
    """A constant, and each column's squared distance above and below its knot."""
    offsets = X - knots
    return np.column_stack(
        [np.ones(len(X)), np.maximum(offsets, 0) ** 2, np.minimum(offsets, 0) ** 2]
    )


def used_terms(sample: Sample, X: Floats, knots: Floats) -> Floats:
    """`arch_terms`, with zeros for the columns that are redundant or categorical."""
    is_used = np.isin(np.arange(len(knots)), sample.line.columns)
    return arch_terms(X, knots) * np.concatenate([[True], is_used, is_used])


def level_factors(sample: Sample, squares: Floats) -> dict[int, Floats] | None:
    """For each categorical column, what each level multiplies the variance by; last, a new one."""
    if sample.levels is None:
        return None
    factors = {}
    weights = sample.trimmed_weights
    for j, size in zip(sample.levels.columns.tolist(), sample.levels.sizes, strict=True):
        codes = sample.X[:, j].astype(np.intp)
        ratios = squares / np.average(squares, weights=weights)
        counts, totals = (np.bincount(codes, weights * v, size + 1) for v in (1.0, ratios))
        priors = np.array(_PSEUDO_COUNTS)[:, None]
        others = np.maximum(totals[codes] - weights * ratios, 0)
        held_out = (others + priors) / (counts[codes] - weights + priors)
        prior = _PSEUDO_COUNTS[np.argmin((np.log(held_out) + ratios / held_out) @ weights)]
        factors[j] = (totals + prior) / (counts + prior)
        squares = squares / factors[j][codes]
    return factors


def level_product(X: Floats, factors: dict[int, Floats] | None) -> Floats:
    product = np.ones(len(X))
    for j, of_level in (factors or {}).items():
        product *= of_level[X[:, j].astype(np.intp)]
    return product


def with_caution(sample: Sample, choice: Choice, shrinkage: float | None, scale: float) -> Choice:
    """Go from the cautious fit toward what a search chose only as far as the rows demand."""
    unscaled = choice._replace(bandwidth=choice.bandwidth / scale)
    safe = cautious_choice(sample, shrinkage)
    if is_overruled(Candidate(sample, safe), Candidate(sample, unscaled), loss=quasi_likelihood):
        safe = widened(sample, unscaled)
    return choice._replace(bandwidth=scale * safe.bandwidth, shrinkage=safe.shrinkage)


def fit_positive_sum(terms: Floats, squares: Floats, weights: Floats) -> Floats:
    """Non-negative coefficients by Gaussian quasi-likelihood; the first term is constant."""
    scales = np.maximum(weights @ terms / weights.sum(), 1e-300)
    mean = weights @ squares / weights.sum()
    # Without units, since the tolerance of `nnls` is absolute in some releases of SciPy.
    terms = terms / scales
    squares = squares / mean
    coefficients = np.eye(len(scales))[0]
    for _ in range(_SCORING_STEPS):
        roots = np.sqrt(weights) / (terms @ coefficients)
        step = nnls(terms * roots[:, None], squares * roots, maxiter=30 * len(scales))[0]
        coefficients = 0.25 * coefficients + 0.75 * step  # damped, so the constant stays positive
    return mean * coefficients / scales


def fit_constant(sample: Sample) -> tuple[Floats, Floats]:
    """Knots and coefficients of an ARCH model with nothing but its constant."""
    knots = np.median(sample.X, axis=0)
    return knots, np.append(sample.line.intercept, np.zeros(2 * len(knots)))


def fit_arch(sample: Sample) -> tuple[Floats, Floats]:
    """Knots and coefficients of the ARCH model, or of a constant if that does as well."""
    weights = sample.trimmed_weights
    squares = sample.y[0]
    knots, constant = fit_constant(sample)
    terms = used_terms(sample, sample.X, knots)
    if 5 * len(sample.line.columns) > len(squares) or sample.is_explained:
        return knots, constant
    coefficients = fit_positive_sum(terms, squares, weights)
    variance = terms @ coefficients
    ratios = squares / variance
    gain = weights @ (np.log(constant[0] / variance) + squares / constant[0] - ratios)
    # Akaike's criterion, with the penalty scaled for the residuals' kurtosis.
    penalty = np.count_nonzero(coefficients[1:] * terms[:, 1:].max(axis=0) > 1e-3 * constant[0])
    penalty *= np.average((ratios - 1) ** 2, weights=weights)
    return knots, coefficients if gain > penalty else constant


def held_out_ratios(sample: Sample, held_out: HeldOut, shrinkages: Floats, floor: float) -> Floats:
    """The floored fit at each row, made without that row: (shrinkages, rows)."""
    local = held_out.local
    mean = sample.line.intercept[0]
    average = mean + local.total / (local.mass + np.maximum(shrinkages, LEAST_SHRINKAGE)[:, None])
    return np.maximum(sample.y - held_out.errors[:, 0], floor * np.maximum(average, 1e-12 * mean))


def quasi_likelihood(sample: Sample, held_out: HeldOut, shrinkages: Floats, hats: Floats) -> Floats:
    """Leave-one-out QLIKE. Squared error would heed only the largest residuals."""
    fitted = held_out_ratios(sample, held_out, shrinkages, SMOOTH_FLOOR)
    return np.log(fitted) + sample.y / fitted + _SURCHARGE * hats
