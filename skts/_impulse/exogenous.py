"""A shock to an exogenous column, such as a measured policy surprise.

The column is set so far above what the rest of the history would lead one to expect, for one step.
Its longer lags carry that value on. The response is measured against the expected value.
"""

from typing import Any, NamedTuple

import numpy as np

from .._smoothing import Line
from .._typing import Floats, Indices
from .layout import delays_of


class Exogenous(NamedTuple):
    column: int
    delays: dict[int, int]  # for it and each of its longer lags, the step at which that is shocked
    expected: Line  # of the column, from the others
    std: float

    @classmethod
    def of(cls, X: Floats, column: int, exogenous: Indices) -> "Exogenous":
        others = np.delete(X, column, axis=1)
        line = Line.fit(others, X[None, :, column], None)
        errors = X[:, column] - line(others)[0]
        std = float(np.sqrt(errors @ errors / max(len(X) - len(line.columns) - 1, 1)))
        if std <= 1e-7 * np.abs(X[:, column]).max():
            raise ValueError(
                "impulse names a column that is constant, or follows exactly from the others, so "
                "its effect cannot be known. Choose another."
            )
        return cls(column, delays_of(X, column, exogenous), line, std)

    def usual(self, X: Floats) -> Floats:
        return self.expected(np.delete(X, self.column, axis=1))[0]


def column_named(impulse: Any, names: list[str], exogenous: Indices) -> int | None:
    """By its own name, or by the name that `make_lagged` gave its lags; then the shortest."""
    lags = {}
    for j in exogenous.tolist():
        stem, _, lag = names[j].rpartition("_lag")
        if isinstance(impulse, str) and impulse in (names[j], stem):
            lags[j] = int(lag) if lag.isdigit() else 0
    return min(lags, key=lags.__getitem__, default=None)
