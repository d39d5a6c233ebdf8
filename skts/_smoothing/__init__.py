"""The one smoother: kernel sums and local polynomial fits. Arrays in, arrays out."""

from .kernels import KERNELS, Kernel
from .monomials import exponents, gram_index
from .rows import clean_rows, far_rows, group_rows, some_rows
from .sample import HeldOut, Line, Sample
from .smoother import LocalFit, Smoother
from .threads import single_blas_thread

__all__ = [
    "KERNELS",
    "HeldOut",
    "Kernel",
    "Line",
    "LocalFit",
    "Sample",
    "Smoother",
    "clean_rows",
    "exponents",
    "far_rows",
    "gram_index",
    "group_rows",
    "single_blas_thread",
    "some_rows",
]
