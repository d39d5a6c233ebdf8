"""Series as people hold them, and the one calendar that places them in time.

Each value gets a *tick*, its step number, and a *slot*, its place on the full grid of times:

    weekdays with a holiday on Wednesday:   Thu Fri Mon Tue Thu
    tick (lags count these)                  0   1   2   3   4
    slot (seasons follow these)              0   1   4   5   7

A jump in the ticks is a gap. Read `observations` (a table taken apart), `reading`, then `calendar`.
`finding`, `dates`, `clocks` and `spellings` find the times and the keys, and `grids` and `closures`
their pattern. `panel` splits a table into its series, which take a calendar by `sharing`.
`holidays` reads that argument. `lags` and `seasons` are the public functions, and `features` and
`rolling` give a table's columns.
"""

from .lags import make_lagged
from .seasons import remove_seasonal_means

__all__ = ["make_lagged", "remove_seasonal_means"]
