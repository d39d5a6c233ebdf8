"""From a series to a forecast with intervals, as a chain of parts.

    scale(yₜ) = seasonsₜ + effects of exogenous columnsₜ + shifts of levelₜ + uₜ

*Adjustments* take the first three terms off, and put them back. *Members* forecast u, and are
averaged. *Noise* turns draws into errors. *Revisions* correct the result for the number of
steps ahead and for events, and `bounds` keeps it possible.

Read `chain` (the interfaces), then `model` (the parts in use) and `fitting` (how they are chosen).
`forecaster` is the estimator, and `reader` stands between it and the user's tables.
"""

from .access import components, recent_past
from .forecaster import Forecaster

__all__ = ["Forecaster", "components", "recent_past"]
