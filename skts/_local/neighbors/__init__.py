"""Local regression on many columns: windows of the nearest rows, in a metric learnt from the data.

    m̂(x) = b(x) + Σₐ wₐ(x) pₐ(x),

where b is the `backbone`, pₐ is a plane fitted to its residuals in the window around an *anchor*
row a, and the weights w blend the anchors nearest to x. Read `tuning` (the outline), `features`
(columns as numbers), `windows` (the planes), `metric` (what is learnt) and `smooth` (the blend).
`unseen` checks the whole tuning where rows are few.
"""

from .smooth import Neighbors
from .tuning import Effort, tune_neighbors
from .unseen import Unseen

__all__ = ["Effort", "Neighbors", "Unseen", "tune_neighbors"]
