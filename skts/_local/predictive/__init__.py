"""The distribution of a new value, from errors that were held out in time.

    quantile(x, p) = m̂(x) + ŝ(x) Q(p | x),

where ŝ is the size of the errors and Q the shape of the standardised ones. Read `methods` (what
the estimators offer), then `scale`, `shape` and `quantiles` (one shape for all rows).
"""

from .methods import Distribution, Predictive, learnt, with_mean
from .shape import Outcomes, Shape

__all__ = ["Distribution", "Outcomes", "Predictive", "Shape", "learnt", "with_mean"]
