"""Open saved models of older formats. Each file turns a state of its format into the next one.

This folder alone knows the old layouts, so the estimators hold no trace of them.
"""

from . import format_1 as format_1
from . import format_2 as format_2
from . import format_3 as format_3
