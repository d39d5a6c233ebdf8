"""Holidays, promotions and other events, as one regression on the series' own scale.

    yₜ = oₜ + Σₖ xₖₜ (aₖ + bₖ (oₜ - centre) + cₖ(time of day, oₜ)) + noise of their own

Here o is what an ordinary day would have been, and xₖ is the size of the k-th kind of event. With
b = 0 an event adds, and with b = a / centre it multiplies. The rest of the forecast sees o alone.

Read `marks` and `near_days` (x), and `model` (from y to o, and back). Then `fitting`, with its
`baseline` for o, and the `random_effects` that shrink a, b and c. In a panel, `lending`
turns effects into `loans` and back.
"""

from .fitting import fit_events
from .lending import measured, with_loans
from .model import Change, Events

__all__ = ["Change", "Events", "fit_events", "measured", "with_loans"]
