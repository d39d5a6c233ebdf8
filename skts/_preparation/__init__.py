"""From a table as it comes to complete rows that cannot ruin a fit. Arrays in, arrays out.

Codes such as -999 become missing cells, and `filling` replaces those by their regression on the
rest of the row. Derived columns follow the given ones: an indicator of the cells that were missing,
and normal scores for a column that spans many magnitudes. `reach` keeps later rows within what the
fitted ones can tell. Read `preparation`, then `codes`, `filling` and `reach`.
"""

from .codes import codes_of, is_nines, later_codes
from .preparation import Preparation, by_source, least_prediction
from .reach import Reach

__all__ = [
    "Preparation",
    "Reach",
    "by_source",
    "codes_of",
    "is_nines",
    "later_codes",
    "least_prediction",
]
