"""Which lags matter among several series, by the leave-one-out error of all of them at once.

Terms join a least-squares fit one at a time. A lag may enter as a line in all its columns, as a
curve in one column, or as one column that changes the slopes of the latest values.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._bandwidth import is_clear_gain
from .._typing import Floats, Indices

# Standard errors by which a term must lower the loss. Curves are many, so they need more.
_FOR_LINE, _FOR_CURVE = 1.0, 1.5  # study: `system_lags`
_MOST_TERMS = 12
_MOST_GAIN = 10.0  # no single row may decide


class _Term(NamedTuple):
    lag: int
    columns: Floats
    margin: float


class _Fit(NamedTuple):
    basis: Floats
    residuals: Floats
    hats: Floats

    def adding(self, columns: Floats) -> "_Fit":
        left = columns - self.basis @ (self.basis.T @ columns)
        vectors, sizes, _ = np.linalg.svd(left, full_matrices=False)
        vectors = vectors[:, sizes > 1e-7 * np.linalg.norm(columns)]
        residuals = self.residuals - vectors @ (vectors.T @ self.residuals)
        hats = self.hats + np.sum(vectors**2, axis=1)
        return _Fit(np.hstack([self.basis, vectors]), residuals, hats)

    @property
    def errors(self) -> Floats:
        return self.residuals / np.maximum(1 - self.hats, 1e-6)[:, None]


def select_for_system(Y: Floats, past: Floats, lags: Indices) -> list[int]:
    """``Y`` is (rows, series), and ``past`` (rows, lags, series); both are standardised."""
    terms = list(_terms(past, lags))
    chosen: list[_Term] = []
    while len(chosen) < _MOST_TERMS:
        fit = _fitted(Y, chosen)
        gains = [_gains(fit, fit.adding(term.columns)) for term in terms]
        is_clear = [is_clear_gain(g, z=t.margin) for g, t in zip(gains, terms, strict=True)]
        if not any(is_clear):
            break
        chosen.append(terms.pop(int(np.argmax(np.where(is_clear, np.mean(gains, axis=1), -1)))))
    # An early choice may only have stood in for later ones.
    for term in list(chosen):
        others = [other for other in chosen if other is not term]
        fit = _fitted(Y, others)
        if not is_clear_gain(_gains(fit, fit.adding(term.columns)), z=term.margin / 2):
            chosen = others
    return sorted({term.lag for term in chosen}) or [int(lags[0])]


def _terms(past: Floats, lags: Indices) -> Iterator[_Term]:
    for lag, values in zip(lags.tolist(), past.swapaxes(0, 1), strict=True):
        yield _Term(lag, values, _FOR_LINE)
        # Ranks keep an outlier from bending a curve.
        for ranks in 2 * stats.rankdata(values, axis=0).T / (len(values) + 1) - 1:
            yield _Term(lag, np.polynomial.legendre.legvander(ranks, 4)[:, 1:], _FOR_CURVE)
            yield _Term(lag, ranks[:, None] * past[:, 0], _FOR_CURVE)


def _fitted(Y: Floats, terms: list[_Term]) -> _Fit:
    empty = _Fit(Y[:, :0], Y, np.zeros(len(Y)))
    return empty.adding(np.hstack([np.ones((len(Y), 1)), *(term.columns for term in terms)]))


def _gains(before: _Fit, after: _Fit) -> Floats:
    """Each row's fall in squared error, in the metric of the errors' covariance."""
    old = before.errors
    new = after.errors
    covariance = (old.T @ old + new.T @ new) / (2 * len(old))
    metric = np.linalg.inv(covariance + 1e-12 * np.eye(len(covariance)))
    gains = np.sum(old @ metric * old, axis=1) - np.sum(new @ metric * new, axis=1)
    return np.clip(gains, -_MOST_GAIN, _MOST_GAIN) - 1e-9
