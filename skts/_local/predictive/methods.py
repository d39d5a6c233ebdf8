"""Quantiles and intervals for a new value, as the estimators offer them."""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ... import _validation as check
from ..._docstrings import REGRESSOR, sharing
from ..._parallel import single_blas_thread
from ..._smoothing import Sample, midpoints, some_rows
from ..._typing import Data, Floats, Indices
from .scale import Scale
from .shape import BATCH_SIZE, Outcomes, Shape

_DITHER = 5.0  # study: `quantile_losses`
_MOST_ROWS = 10_000  # a 1% quantile then has a hundred rows beyond it
# What was learnt on first use, beside the fit that it belongs to. It is kept outside the
# estimator, so that asking for an interval changes nothing that is saved or compared.
_LEARNT: WeakKeyDictionary[Any, tuple[Any, Any]] = WeakKeyDictionary()


class Distribution(NamedTuple):
    """Of one response, around a fitted mean."""

    scale: Scale
    shape: Shape

    @classmethod
    def fit(cls, sample: Sample, y: Floats, errors: Floats) -> "Distribution":
        """From the rows of a fit, one of its responses, and that one's held-out errors."""
        beside_mean = with_mean(sample, y, errors)
        rows = _by_weight(sample.trimmed_weights)
        scale, std = Scale.fit(beside_mean, errors, rows)
        return cls(scale, Shape.fit(Outcomes(beside_mean, rows, (y - errors)[rows], std)))

    def quantiles(self, X: Floats, mean: Floats, doubt: Floats, probabilities: Floats) -> Floats:
        """``doubt`` is a variance of the mean that the held-out errors do not show."""
        X = np.column_stack([X, mean])
        batches = np.split(X, range(BATCH_SIZE, len(X), BATCH_SIZE))
        std = np.concatenate([self.scale(batch) for batch in batches])
        std = np.hypot(std, np.sqrt(doubt) / self.shape.pooled.std().clip(1e-6))
        return self.shape.quantiles(X, std, probabilities)


def with_mean(sample: Sample, y: Floats, errors: Floats) -> Sample:
    """The sample with the mean as a last column, which sums up the others if there are several.

    A mean fitted without a row leans away from that row's y, and so would give it away. A little
    noise drowns that.
    """
    noise = np.random.default_rng(0).standard_normal(len(y))
    mean = y - errors + _DITHER * np.median(np.abs(errors)) / np.sqrt(len(y)) * noise
    X = np.column_stack([sample.X, mean if len(sample.line.columns) > 1 else np.zeros(len(y))])
    return Sample.build(
        X,
        y[None],
        sample.trimmed_weights,
        sample.kernel,
        flat=True,
        levels=sample.levels,
        gap=sample.gap,
    )


def _by_weight(weights: Floats) -> Indices:
    """Rows in order, each as often as its weight asks, by systematic sampling."""
    rows = np.flatnonzero(weights)
    if np.ptp(weights[rows]) == 0:
        return rows[some_rows(len(rows), _MOST_ROWS)]
    count = min(2 * len(rows), _MOST_ROWS)
    totals = np.cumsum(weights)
    return np.searchsorted(totals, midpoints(count) * totals[-1])


@sharing(REGRESSOR)
class Predictive:
    """For an estimator that has ``_quantiles``, from queries and checked probabilities."""

    def predict_quantiles(self, X: Data, quantiles: Data = (0.05, 0.5, 0.95)) -> Floats:
        """Quantiles of a new value, from errors that were held out in time.

        Their spread follows the columns, and so does their shape where the held-out
        pinball loss says so. They never cross, and are not negative unless y was.
        The first call after a fit takes longest, since it learns all this.

        Parameters
        ----------
        quantiles : float or array-like of shape (n_quantiles,), default=(0.05, 0.5, 0.95)
            Probabilities between 0 and 1.

        Returns
        -------
        ndarray of shape (n_queries, n_quantiles), or (n_queries,) for one number
            With several outputs, they are the second axis.
        """
        check_is_fitted(self)
        probabilities = check.check_quantiles("quantiles", quantiles)
        size = np.shape(X)[0] * len(probabilities) if hasattr(X, "shape") else len(probabilities)
        check.check_size(4 * size, "These quantiles", "Ask for fewer, or for fewer rows at a time.")
        found = self._quantiles(X, probabilities)
        # Rounding alone could make two of them cross.
        order = np.argsort(probabilities)
        found[..., order] = np.maximum.accumulate(found[..., order], axis=-1)
        return found if np.ndim(quantiles) else found[..., 0]

    def predict_interval(self, X: Data, level: float = 0.95) -> Floats:
        """Intervals for a new value, between two of `predict_quantiles`.

        They hold the noise as well as the error of the fit, so they are wider than a
        confidence band for the mean, and do not close as rows are added.

        Parameters
        ----------
        level : float, default=0.95
            Probability of covering the new value.

        Returns
        -------
        ndarray of shape (n_queries, 2)
            With several outputs, (n_queries, n_outputs, 2).
        """
        level = check.check_level(level)
        return self.predict_quantiles(X, [(1 - level) / 2, (1 + level) / 2])

    def _quantiles(self, X: Data, probabilities: Floats) -> Floats:
        raise NotImplementedError


def learnt(estimator: Any, fitted: Any, learn: Callable[[], Any]) -> Any:
    """What ``learn`` gives, computed once for as long as ``fitted`` is the same object."""
    known = _LEARNT.get(estimator)
    if known is None or known[0] is not fitted:
        with single_blas_thread():
            known = _LEARNT[estimator] = fitted, learn()
    return known[1]
