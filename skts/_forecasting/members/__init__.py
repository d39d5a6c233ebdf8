"""The sources of a forecast. `training` says what each is fitted to, and what it must return.

A new member is a file, and a line in `MEMBERS`. `plain` is the shortest example.
"""

from collections.abc import Callable

from .direct import Direct
from .kernel_search import fit_kernel
from .kriging import Kriging
from .plain import Plain
from .training import Fitted, Training, fit_filters

# The first fills in missing values for the others. The last gives the volatility its rows.
MEMBERS: list[Callable[[Training], Fitted | None]] = [
    fit_filters,
    Plain.fit,
    Direct.fit,
    Kriging.fit,
    fit_kernel,
]
