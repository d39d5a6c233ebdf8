"""The one smoother: kernel sums and local polynomial fits. Arrays in, arrays out.

At a query x, with global line ℓ and residuals rᵢ = yᵢ - ℓ(Xᵢ), the estimate is ℓ(x) + β₀, where

    β minimises Σᵢ K((Xᵢ - x)/h) (rᵢ - β·monomials(Xᵢ - x))² + λ β'Dβ

for a shrinkage λ and a diagonal D. Read `sample` (the line and the local fit together), then
`smoother` (the seam) and `fitting` (the solve). `sums` is the contract with `fast`, the paths that
find the kernel sums quickly; `windows` is the direct way, which checks them.
"""

from .exponential import decayed_sums, running_means
from .fitting import LocalFit
from .kernels import KERNELS, Kernel
from .levels import Levels
from .line import Line, sigmoid_design
from .monomials import exponents, gram_index, monomials
from .nearest import BELL, Nearby, Nearest
from .quantiles import (
    midpoints,
    ordered_like,
    path_quantiles,
    ranks_of,
    sample_quantiles,
    standardised,
)
from .ranking import explained_by_bins, most_telling
from .rows import (
    OUTLIER_GAP,
    Rows,
    clean_rows,
    group_rows,
    idle_rows,
    outlying_rows,
    run_starts,
    some_rows,
    sort_with_order,
)
from .sample import LEAST_SHRINKAGE, SMOOTH_FLOOR, Errors, Estimate, HeldOut, Sample
from .smoother import SLOPE_STIFFNESS, Smoother

__all__ = [
    "BELL",
    "KERNELS",
    "LEAST_SHRINKAGE",
    "OUTLIER_GAP",
    "SLOPE_STIFFNESS",
    "SMOOTH_FLOOR",
    "Errors",
    "Estimate",
    "HeldOut",
    "Kernel",
    "Levels",
    "Line",
    "LocalFit",
    "Nearby",
    "Nearest",
    "Rows",
    "Sample",
    "Smoother",
    "clean_rows",
    "decayed_sums",
    "explained_by_bins",
    "exponents",
    "gram_index",
    "group_rows",
    "idle_rows",
    "midpoints",
    "monomials",
    "most_telling",
    "ordered_like",
    "outlying_rows",
    "path_quantiles",
    "ranks_of",
    "run_starts",
    "running_means",
    "sample_quantiles",
    "sigmoid_design",
    "some_rows",
    "sort_with_order",
    "standardised",
]
