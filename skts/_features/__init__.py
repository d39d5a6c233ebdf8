"""One feature table for every step ahead and every series, and splits of it by date.

Each row has a *step* k, and its columns hold only what was known k steps before its date:

    y(t) = m(k, y(t - k), y(t - k - 1), ..., x(t)) + error.

A past row's step is drawn evenly from 1 to the horizon. A future row's is its distance from the end
of its series. Read `transformer`, then `rows` (a table taken apart), `history`, `timetable` (where
dates fall) and `recipe` (the columns). `split` stands alone.
"""

from .split import DateSplit
from .transformer import LagFeatures

__all__ = ["DateSplit", "LagFeatures"]
