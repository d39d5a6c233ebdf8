"""The seven kernels, scaled to a height of one at the origin.

With that scaling a kernel sum counts observations, which gives the shrinkage of a
local fit its meaning: so many pseudo-observations.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._storage import record
from .._typing import Floats

# The Gaussian weight at this many bandwidths is 5e-32, and zero from there on.
_GAUSSIAN_REACH = 12.0


@record("kernel")
@dataclass(frozen=True)
class Kernel:
    """``(1 - |u|**inner)**outer`` on [-1, 1]; without ``inner``, ``exp(-outer u²/2)``."""

    inner: int | None
    outer: int

    @property
    def is_gaussian(self) -> bool:
        return self.inner is None

    @property
    def reach(self) -> float:
        """Distance, in bandwidths, beyond which the weight is zero."""
        return _GAUSSIAN_REACH if self.is_gaussian else 1.0

    @property
    def squared(self) -> "Kernel":
        return replace(self, outer=2 * self.outer)

    @property
    def std(self) -> float:
        return math.sqrt(self.moment(2))

    @property
    def roughness(self) -> float:
        """Integral of the square of the kernel, taken as a density."""
        return self.squared.integral(0) / self.integral(0) ** 2

    def integral(self, power: int = 0) -> float:
        """Integral of ``u**power`` times the kernel."""
        if power % 2:
            return 0.0
        if self.inner is None:
            shape = (power + 1) / 2
            return float((2 / self.outer) ** shape * math.gamma(shape))
        a = (power + 1) / self.inner
        b = self.outer + 1
        return 2 * math.gamma(a) * math.gamma(b) / math.gamma(a + b) / self.inner

    def moment(self, power: int) -> float:
        """Moment of the kernel, taken as a density."""
        return self.integral(power) / self.integral(0)

    def __call__(self, u: Floats) -> Floats:
        """Product kernel over the first axis of ``u``, which is in bandwidths."""
        if self.inner is None:
            with np.errstate(over="ignore"):
                squares = np.einsum("d...,d...->...", u, u)
            weight = np.exp(np.minimum(squares, self.reach**2) * (-self.outer / 2))
            weight *= squares < self.reach**2
            return weight
        distance = np.abs(u)
        if self.outer == 0:
            return np.where(distance.max(axis=0) <= 1, 1.0, 0.0)
        np.minimum(distance, 1.0, out=distance)
        return _power((1 - _power(distance, self.inner)).prod(axis=0), self.outer)


def _power(base: Floats, exponent: int) -> Floats:
    # Repeated products are many times faster than NumPy's general power.
    result = base
    for _ in range(exponent - 1):
        result = result * base
    return result


KERNELS = {
    "gaussian": Kernel(None, 1),
    "epanechnikov": Kernel(2, 1),
    "quartic": Kernel(2, 2),
    "triweight": Kernel(2, 3),
    "tricube": Kernel(3, 3),
    "triangular": Kernel(1, 1),
    "uniform": Kernel(1, 0),
}
