"""Cross-validation by date."""

from collections.abc import Iterator
from typing import Any, SupportsIndex

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._base import public, restore
from .._tables import TIME_COLUMN
from .._typing import Data, Indices
from .._validation import check_integer
from .rows import read_rows


@public
class DateSplit(BaseCrossValidator):
    """scikit-learn's ``TimeSeriesSplit`` by date, for rows in any order.

    Each split trains on all the rows before a date, and tests on those of the next dates.
    Rows that share a date are never parted, so it suits a long table of many series.

    See the guide to :doc:`feature tables </tables>`.

    Parameters
    ----------
    n_splits : int, default=5
        How many stretches are tested. The last one ends with the table.
    test_size : int, default=None
        The distinct dates in each. By default, an equal share with the first training
        set. With `LagFeatures`, give at most its horizon, less ``gap``.
    gap : int, default=0
        Dates to leave out between the training rows and the test rows.
    time : column label or list of two, default=None
        The column of dates; see `make_lagged`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skts import DateSplit
    >>> table = pd.DataFrame({"shop": list("aaabbb"), "year": [2021, 2022, 2023] * 2})
    >>> for train, test in DateSplit(2, time="year").split(table):
    ...     print(train, test)
    [0 3] [1 4]
    [0 1 3 4] [2 5]
    """

    def __init__(
        self, n_splits: int = 5, *, test_size: int | None = None, gap: int = 0, time: Any = None
    ) -> None:
        self.n_splits = check_integer("n_splits", n_splits, 1)
        self.test_size = None if test_size is None else check_integer("test_size", test_size, 1)
        self.gap = check_integer("gap", gap, 0)
        self.time = time

    def split(
        self, X: Data, y: Data = None, groups: Data = None
    ) -> Iterator[tuple[Indices, Indices]]:
        """The positions of each split's training rows and test rows, in the table's order.

        Parameters
        ----------
        X : table
            With its dates in a column, or in the index.
        y : None
            Ignored.
        groups : None
            Ignored.
        """
        time = self.time
        if time is None and TIME_COLUMN in getattr(X, "column_names", getattr(X, "columns", ())):
            time = TIME_COLUMN
        dates, places = np.unique(read_rows(X, time, []).times.keys, return_inverse=True)
        size = self.test_size or len(dates) // (self.n_splits + 1)
        first = len(dates) - self.n_splits * size
        if size < 1 or first <= self.gap:
            raise ValueError(
                f"X has {len(dates)} distinct dates, too few for {self.n_splits} tests of "
                f"{max(size, 1)} and a gap of {self.gap}. Lower n_splits, test_size or gap."
            )
        for start in range(first, len(dates), size):
            is_test = (places >= start) & (places < start + size)
            yield np.flatnonzero(places < start - self.gap), np.flatnonzero(is_test)

    def get_n_splits(self, X: Data = None, y: Data = None, groups: Data = None) -> int:
        """The number of splits.

        Parameters
        ----------
        X : None
            Ignored.
        y : None
            Ignored.
        groups : None
            Ignored.
        """
        return self.n_splits

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """By name, so that a saved search outlives a move of this file."""
        if type(self) is not DateSplit:
            return super().__reduce_ex__(protocol)
        return restore, ("DateSplit",), vars(self)
