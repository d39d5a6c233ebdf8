"""From a series to a forecast with intervals, as a chain of parts.

    scale(yₜ) = seasonsₜ + effects of exogenous columnsₜ + shifts of levelₜ + uₜ

`screening` first sets aside what says nothing about today, and `events` takes off the effects of
holidays and flags. *Adjustments* take the first three
terms off, and put them back. *Members* forecast u. Their errors at past origins give the weights
and the spread of their *average*, and *noise* turns draws into errors. `bounds` keeps the result
possible.

Read `chain` (the interfaces), then `model` and `average` (the parts in use), and `fitting` and
`averaging` (how they are chosen), with `steps` for the past origins.
`forecaster` is the estimator, with its `arguments`, its `past` and its fitted `state`. `origin`
simulates from the end of the series, and `reader` stands between it and the user's tables.
`borrowed` is the model of a panel's short series.
"""

from .forecaster import Forecaster, origin_of
from .summary import decompose

__all__ = ["Forecaster", "decompose", "origin_of"]
