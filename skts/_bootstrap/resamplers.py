"""Resamplers: ways to draw new responses for the same rows, with a known truth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._smoothing import Kernel, midpoints
from .._typing import Floats
from .neighbours import Neighbours

_QUADRATURE_SIZE = 400


@dataclass(frozen=True)
class ResidualResampler:
    """A fitted mean, plus a neighbour's residual less its expectation, times a scale."""

    neighbours: Neighbours
    pool: Floats
    offset: Floats
    scale: Floats

    @classmethod
    def around(
        cls, neighbours: Neighbours, mean: Floats, pool: Floats, std: Floats | None = None
    ) -> "ResidualResampler":
        """Draws have exactly this ``mean`` and, if it is given, this ``std``."""
        first, second = neighbours.mean(np.stack([pool, pool**2]))
        scale = np.ones(len(pool))
        if std is not None:
            scale = std / np.sqrt(np.maximum(second - first**2, 1e-6))
        return cls(neighbours, pool, mean - scale * first, scale)

    @classmethod
    def times(cls, neighbours: Neighbours, mean: Floats, ratios: Floats) -> "ResidualResampler":
        """For responses that must not turn negative: the mean times a neighbour's ratio."""
        ratios = ratios + 1e-6
        return cls(neighbours, ratios, np.zeros(len(mean)), mean / neighbours.mean(ratios[None])[0])

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self.offset + self.scale * self.pool[self.neighbours.draw(rng, size)]


@dataclass(frozen=True)
class UncentredResampler:
    """A fit plus a neighbour's residual as it is, on the scale that the estimator works on."""

    neighbours: Neighbours
    pool: Floats
    fitted: Floats
    outputs: Callable[[Floats], Floats]

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self.outputs(self.fitted + self.pool[self.neighbours.draw(rng, size)])


@dataclass(frozen=True)
class ResponseResampler:
    """The paper's: a neighbour's response (2.4), perhaps blurred by the kernel (2.7)."""

    neighbours: Neighbours
    y: Floats
    function: Callable[[Floats], Floats]
    blur: float

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        y = self.y[self.neighbours.draw(rng, size)]
        if self.blur:
            y += self.blur * _kernel_quantiles(self.neighbours.smoother.kernel, rng.random(y.shape))
        return self.function(y.ravel()).reshape(y.shape)

    def expected(self, power: int = 1) -> Floats:
        """For each row, the expected power of the function once that row has been drawn."""
        if not self.blur:
            return self.function(self.y) ** power
        probabilities = midpoints(_QUADRATURE_SIZE)
        kernel = self.neighbours.smoother.kernel
        shifts = _kernel_quantiles(kernel, probabilities)
        shifts *= self.blur * kernel.std / shifts.std()
        total = np.zeros(len(self.y))
        for shift in shifts:
            total += self.function(self.y + shift) ** power
        return total / len(shifts)


Resampler = ResidualResampler | UncentredResampler | ResponseResampler


def _kernel_quantiles(kernel: Kernel, probabilities: Floats) -> Floats:
    if kernel.inner is None:
        return special.ndtri(np.maximum(probabilities, 1e-300))
    signed = 2 * probabilities - 1  # |u|**inner has a beta law
    powers = special.betaincinv(1 / kernel.inner, kernel.outer + 1, np.abs(signed))
    return np.sign(signed) * powers ** (1 / kernel.inner)
