"""A covariance that follows past errors, by one-sided kernels in time.

    Σₜ = Dₜ Rₜ Dₜ,    Rₜ = C + Σₖ wₖ (Rₜₖ - C).

Dₜ holds each series' standard deviation under its own `Memory`. C is the constant correlation of
the standardised errors, and each Rₜₖ their correlation under exponential weights on the earlier
rows. The shares wₖ maximise the Gaussian likelihood.

Errors in a flat stretch are passed over. They would take the variance to zero, and the first rows
after the stretch would then outweigh all the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.signal import lfilter

from .._dynamics.memory import Memory
from .._smoothing import running_means, some_rows
from .._storage import record
from .._typing import Floats, Indices, Mask
from .._variance.volatility import arch_terms, fit_positive_sum
from .covariance import JITTER, MOST_GAIN, outer

# The study behind these constants is `covariance_loss`.
_DECAYS = 0.5 ** (1 / np.array([8.0, 40.0, 250.0]))
_MOST_SHARE = 0.98  # the constant keeps the rest, so that every matrix is positive definite
_MOST_NUMBERS = 200_000  # the shares are chosen on as many rows as hold so many
_SETTLED, _MOST_FITS = 0.01, 8  # the first is a mean square, in standard deviations
_WARM_UP = 5000  # rows; twenty of the longest half-lives
_FLAT_RUN = 10  # rows; rounded values repeat for a few by chance


def is_flat(values: Floats) -> Mask:
    """Whether each value ends a run on a straight line. They are in units of the errors' size."""
    is_bent = np.ones(values.shape, bool)
    is_bent[2:] = ~(np.abs(np.diff(values, 2, axis=0)) < 1e-6)  # so is an unknown value
    return lfilter(np.ones(_FLAT_RUN - 2), 1.0, is_bent, axis=0) == 0


@record("covariance memory")
@dataclass(frozen=True)
class CovarianceMemory:
    """For errors that have been scaled to a variance of about one."""

    variances: list[Memory]  # before the first row
    correlation: Floats
    shares: Floats

    @classmethod
    def fit(cls, errors: Floats, is_skipped: Mask) -> tuple["CovarianceMemory", Floats]:
        """The model, and each row's covariance, which does not depend on the row's own error."""
        models, variances = zip(*map(_fit_variance, errors.T, is_skipped.T), strict=True)
        stds = np.sqrt(variances).T
        standardised = np.where(is_skipped, 0.0, errors / stds)
        correlation = _normalised(standardised.T @ standardised / len(errors))
        departures = _departures(np.where(is_skipped, np.nan, standardised), correlation)
        rows = np.flatnonzero(~is_skipped.any(axis=1))
        rows = rows[some_rows(len(rows), max(_MOST_NUMBERS // correlation.size, 300))]
        shares = _fit_shares(standardised[rows], correlation, departures[:, rows])
        correlations = correlation + np.tensordot(shares, departures, 1)
        return cls(list(models), correlation, shares), outer(stds) * correlations

    def covariances(self, earlier: Floats, errors: Floats) -> Floats:
        """Of each row of ``errors``, given the rows before it. NaN marks an unknown error."""
        both = np.vstack([earlier[-_WARM_UP:], errors])
        pairs = zip(self.variances, both.T, strict=True)
        no_rows = both[:, :0]
        stds = np.sqrt([model.variances(no_rows, column) for model, column in pairs]).T
        departures = _departures(both / stds, self.correlation)[:, -len(errors) :]
        correlations = self.correlation + np.tensordot(self.shares, departures, 1)
        return outer(stds[-len(errors) :]) * correlations


class Reweighting:
    """The covariances for each round of the quasi-score.

    A fit is slow, so it is repeated only while the rounds still change the errors noticeably.
    """

    def __init__(self, errors: Floats, is_skipped: Mask) -> None:
        self.is_skipped = is_skipped
        self.n_fits = 0
        self._fit(errors)

    def __call__(self, errors: Floats) -> Floats:
        variances = self.covariances.diagonal(0, 1, 2)
        if np.mean((errors - self.errors) ** 2 / variances) > _SETTLED and self.n_fits < _MOST_FITS:
            self._fit(errors)
        return self.covariances

    def _fit(self, errors: Floats) -> None:
        self.memory, self.covariances = CovarianceMemory.fit(errors, self.is_skipped)
        self.errors = errors
        self.n_fits += 1

    def beats_columns(self, X: Floats) -> bool:
        """Whether the memory scores better than ARCH models on X with a constant correlation.

        If X alone drives the variance, errors may cluster too, but a kernel on X is better.
        """
        variances, counts = zip(
            *(_arch_on_best(X, e**2 + JITTER) for e in self.errors.T), strict=True
        )
        stds = np.sqrt(variances).T
        standardised = self.errors / stds
        theirs = outer(stds) * _normalised(standardised.T @ standardised / len(X))
        gains = _losses(theirs, self.errors) - _losses(self.covariances, self.errors)
        # Akaike's penalty, since those models are scored in their own sample.
        return bool(np.clip(gains, -MOST_GAIN, MOST_GAIN).sum() + 2 * sum(counts) > 0)


def _arch_on_best(X: Floats, squares: Floats) -> tuple[Floats, int]:
    """Variances from the two likeliest columns, as the kernel would use; and how many slopes."""
    terms = np.hstack([arch_terms(X, np.median(X, axis=0))[:, 1:], X**2])
    roots = np.sqrt(terms)
    roots -= roots.mean(axis=0)
    evidence = np.sqrt(squares) @ roots / (np.linalg.norm(roots, axis=0) + 1e-300)
    by_column = evidence.reshape(3, -1).max(axis=0)
    is_used = np.tile(by_column >= np.sort(by_column)[-2:][0], 3)
    terms = np.column_stack([np.ones(len(X)), terms[:, is_used]])
    slopes = fit_positive_sum(terms, squares, np.ones(len(X)))
    return terms @ slopes, int(np.count_nonzero(slopes[1:] > 1e-3 * slopes[0]))


def _losses(covariances: Floats, errors: Floats) -> Floats:
    solved = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return np.linalg.slogdet(covariances)[1] + np.sum(solved * errors, axis=1)


def _fit_variance(errors: Floats, is_skipped: Mask) -> tuple[Memory, Floats]:
    """A row that is skipped has the variance of the next one that is not, or of the last."""
    model, variances = Memory.fit(_jittered(errors[~is_skipped]))
    before: Indices = np.cumsum(~is_skipped) - ~is_skipped
    return model, variances[np.minimum(before, len(variances) - 1)]


def _jittered(errors: Floats) -> Floats:
    """A series that is fitted exactly still needs a positive variance."""
    return errors if np.mean(errors**2) > JITTER else np.resize([1, -1], len(errors)) * JITTER**0.5


def _normalised(products: Floats) -> Floats:
    products = products + JITTER * np.eye(products.shape[-1])
    stds = np.sqrt(np.diagonal(products, 0, -2, -1))
    return products / (stds[..., None] * stds[..., None, :])


def _departures(standardised: Floats, correlation: Floats) -> Floats:
    """Each Rₜₖ less C: (kernels, rows, series, series). A row with a NaN is passed over."""
    is_seen = ~np.isnan(standardised).any(axis=1)
    excess = np.concatenate([0 * correlation[None], outer(standardised[is_seen]) - correlation])
    before: Indices = np.cumsum(is_seen) - is_seen
    means = (running_means(excess, 1 - decay, 0.0)[before] for decay in _DECAYS)
    return np.array([_normalised(correlation + mean) - correlation for mean in means])


def _fit_shares(standardised: Floats, correlation: Floats, departures: Floats) -> Floats:
    def loss(shares: Floats) -> tuple[float, Floats]:
        matrices = correlation + np.tensordot(shares, departures, 1)
        inverses = np.linalg.inv(matrices)
        solved = (inverses @ standardised[..., None])[..., 0]
        value = np.linalg.slogdet(matrices)[1].sum() + np.sum(solved * standardised)
        slopes = np.tensordot(departures, inverses - outer(solved), 3)
        return value / len(solved), slopes / len(solved)

    if len(correlation) == 1:
        return np.zeros(len(_DECAYS))
    found = optimize.minimize(
        loss,
        np.full(len(_DECAYS), 0.2),
        jac=True,
        method="SLSQP",
        bounds=[(0, _MOST_SHARE)] * len(_DECAYS),
        constraints=optimize.LinearConstraint(np.ones(len(_DECAYS)), ub=_MOST_SHARE),
        tol=1e-5,
    )
    shares = np.maximum(found.x, 0)
    return shares * min(_MOST_SHARE / (shares.sum() or 1.0), 1)
