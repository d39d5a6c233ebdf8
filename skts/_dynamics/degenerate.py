"""Series that have no error of their own, such as a constant, a counter or a sum of others.

Each is an exact function of X and of the *regular* series. A model is fitted to those alone.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._series.lags import lag_agreements
from .._smoothing import Line
from .._storage import record
from .._typing import Floats, Indices, Mask
from .._warnings import named, warn

_EXACT = 1e-10  # of a series' largest value
_DEPENDENT = 4e-3  # of its error's size; it allows for a total that is rounded
_LONGEST_LAG = 400


@record("degenerate series")
class Degenerate(NamedTuple):
    """y = mixing · regular series + exact · (1, x)."""

    regular: Indices
    mixing: Floats  # (series, regular)
    exact: Floats  # (series, 1 + columns)
    is_informative: Mask  # for each column; the lags of a constant, counter or sum are not
    steps: Floats  # by which each rises beside the regular series; NaN if that varies

    @classmethod
    def none(cls, n_series: int, n_columns: int) -> "Degenerate":
        exact = np.zeros((n_series, 1 + n_columns))
        return cls(
            np.arange(n_series), np.eye(n_series), exact, np.ones(n_columns, bool), exact[:, 0]
        )

    @classmethod
    def of(cls, X: Floats, Y: Floats) -> "Degenerate":
        """There is none if all are fitted exactly, or if the rows are too few to tell."""
        none = cls.none(Y.shape[1], X.shape[1])
        if Y.shape[1] == 1 or len(X) < X.shape[1] + Y.shape[1] + 2:
            return none
        errors = Y - Line.fit(X, Y.T, None)(X).T
        regular = _independent(errors, errors.std(axis=0) > _EXACT * np.abs(Y).max(axis=0))
        if len(regular) in (0, Y.shape[1]):
            return none
        sizes = errors[:, regular].std(axis=0)
        shares = linalg.lstsq(errors[:, regular] / sizes, errors)[0].T
        is_noise = np.abs(shares) <= _DEPENDENT * errors.std(axis=0)[:, None]
        is_noise |= np.abs(shares) <= _EXACT * np.abs(Y).max(axis=0)[:, None]
        mixing = np.where(is_noise, 0.0, shares / sizes)
        mixing[regular] = np.eye(len(regular))
        left = Y - Y[:, regular] @ mixing.T
        changes = np.diff(left, axis=0)
        steps = np.median(changes, axis=0)
        slack = 5 * _DEPENDENT * errors.std(axis=0) + _EXACT * np.abs(Y).max(axis=0)
        is_steady = np.mean(np.abs(changes - steps) <= slack, axis=0) > 0.8  # rows may be missing
        is_lag = np.zeros(X.shape[1], bool)
        for i in np.setdiff1d(np.flatnonzero(is_steady), regular):
            is_lag |= _lag_numbers(Y[:, i], X) > 0
        for i in regular if is_lag.any() else ():  # a copy of a series has the same lags
            is_lag &= ~_first_lags(Y[:, i], X)
        is_flat = is_steady & (np.abs(steps) <= slack)
        left[:, is_flat] = left[:, is_flat].mean(axis=0)
        line = Line.fit(X, left.T, None)
        exact = np.column_stack([line.intercept - line.slopes @ line.centre, line.slopes])
        exact[is_flat, 1:] = 0.0
        steps = np.where(is_steady, steps * ~is_flat, np.nan)
        return cls(regular, mixing, exact, ~is_lag, steps)

    def warn(self, labels: list[Any]) -> None:
        if names := [label for i, label in enumerate(labels) if i not in self.regular]:
            warn(
                f"Series {named(names)} have no error of their own: each is constant, a counter, "
                "or follows exactly from the others. The rest are fitted without them. Leave them "
                "out, or pass a trend as an exogenous column."
            )

    def values(self, regular: Floats, X: Floats) -> Floats:
        """Of every series, (rows, series), from the regular ones' after these rows of X."""
        return regular @ self.mixing.T + self.exact[:, 0] + X @ self.exact[:, 1:].T


def _independent(errors: Floats, is_kept: Mask) -> Indices:
    """Of series whose errors are tied, the total goes; or else the last."""
    kept = np.flatnonzero(is_kept)
    while len(kept) > 1:
        scaled = errors[:, kept] / np.linalg.norm(errors[:, kept], axis=0)
        _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
        if sizes[-1] > _DEPENDENT:
            break
        tied = np.flatnonzero(np.abs(directions[-1]) > 5 * _DEPENDENT)
        signs = np.sign(directions[-1, tied])
        alone = tied[signs * signs.sum() < 0]
        kept = np.delete(kept, alone[0] if len(alone) == 1 else tied[-1])
    return kept


def _lag_numbers(y: Floats, X: Floats) -> Indices:
    """For each column, the lag of y that it is; 0 if it is none."""
    shares = lag_agreements(y, X, _LONGEST_LAG)
    return np.where(shares.max(axis=0) > 0.7, shares.argmax(axis=0), 0)


def _first_lags(y: Floats, X: Floats) -> Mask:
    """The first column that holds each lag."""
    lags = _lag_numbers(y, X)
    return (lags > 0) & np.isin(np.arange(len(lags)), np.unique(lags, return_index=True)[1])
