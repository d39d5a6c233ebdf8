"""Local regression on many columns: windows of the nearest rows, in a metric learnt from the data.

    m̂(x) = ℓ(x) + Σₐ wₐ(x) pₐ(x),

where ℓ is the global line, pₐ is a plane fitted to its residuals in the window around an *anchor*
row a, and the weights w blend the anchors nearest to x. Read `features` (columns as numbers),
`windows` (the planes), `metric` (what is learnt), `smooth` (the blend) and `tuning` (the outline).
"""

from .smooth import Neighbors
from .tuning import Effort, tune_neighbors
from .unseen import Unseen

__all__ = ["Effort", "Neighbors", "Unseen", "tune_neighbors"]
