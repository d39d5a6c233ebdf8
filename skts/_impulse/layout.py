"""Which column of X is which lag of which series, read from the rows themselves."""

from typing import NamedTuple

import numpy as np

from .._series.lags import lag_agreements
from .._storage import record
from .._typing import Floats, Indices

_MOST_ROWS = 2000
_LONGEST_SKIP = 60
_REBUILD = (
    "Build them with X, y = make_lagged(series, lags=m), and transform the series beforehand if "
    "need be."
)


@record("layout")
class Layout(NamedTuple):
    """The next row is ``[y, X][sources]``. An exogenous column is its own source."""

    sources: Indices
    exogenous: Indices

    @classmethod
    def read(cls, X: Floats, Y: Floats, names: list[str]) -> "Layout":
        X = X[-_MOST_ROWS:]
        Y = Y[-_MOST_ROWS:]
        both = np.hstack([Y, X])
        n_series = Y.shape[1]
        shares = np.array([_agreement(column[1:], both[:-1]) for column in X.T])
        sources = n_series + np.arange(X.shape[1])
        newest = list(range(n_series))
        is_open = np.ones(X.shape[1], bool)
        for source in newest:  # the list grows: each lag may have a next one
            column = int(np.argmax(shares[:, source] * is_open))
            if is_open[column] and shares[column, source] >= 0.5:
                sources[column] = source
                is_open[column] = False
                newest.append(n_series + column)
        if is_open.all():
            raise ValueError(
                "The rows seen in fit do not follow each other as lags 1 to m of y, so they are "
                f"shuffled, rescaled, or skip a lag. {_REBUILD}"
            )
        for column in np.flatnonzero(is_open & (np.ptp(X, axis=0) > 0)).tolist():
            if any(lag_agreements(y, X[:, [column]], _LONGEST_SKIP).max() > 0.9 for y in Y.T):
                raise ValueError(
                    f"Column {names[column]!r} is a lag of y, but the rows skip or repeat a lag "
                    f"before it. {_REBUILD}"
                )
        return cls(sources, np.flatnonzero(is_open))

    def after(self, X: Floats, Y: Floats, exog: Floats | None = None) -> Floats:
        """The next rows. Here each is a column: X is (columns, paths), and Y (series, paths)."""
        result = np.vstack([Y, X])[self.sources]
        if exog is not None:
            result[self.exogenous] = exog[:, None]
        return result

    def successors(self, X: Floats, Y: Floats) -> Indices:
        """For each row, the next one if it continues the series, else -1."""
        gaps = np.abs(self.after(X[:-1].T, Y[:-1].T).T - X[1:]) > 1e-6 * X.std(axis=0)
        is_cut = np.delete(gaps, self.exogenous, axis=1).any(axis=1)
        return np.append(np.where(is_cut, -1, np.arange(1, len(X))), -1)

    def without_explosion(self, slopes: Floats) -> Floats:
        """Slopes, (series, columns), with any explosive root shrunk to one."""
        companion = self.after(np.eye(len(self.sources)), slopes)
        companion[self.exogenous] = 0.0
        lags: Floats = np.zeros((len(self.sources), 1))
        for _ in self.sources:
            lags = self.after(lags, np.zeros((len(slopes), 1))) + 1
        lags[self.exogenous] = 0.0
        return slopes / np.abs(np.linalg.eigvals(companion)).max(initial=1.0) ** lags.T


def delays_of(X: Floats, column: int, among: Indices) -> dict[int, int]:
    """The columns that repeat this one, each with the number of rows after which it does."""
    shares = lag_agreements(X[:, column], X[:, among], _LONGEST_SKIP)
    repeats = shares.max(axis=0) > 0.8
    pairs = zip(among[repeats].tolist(), shares.argmax(axis=0)[repeats].tolist(), strict=True)
    return dict(pairs) | {column: 0}


def _agreement(column: Floats, others: Floats) -> Floats:
    return np.mean(np.abs(others - column[:, None]) <= 1e-6 * column.std(), axis=0)
