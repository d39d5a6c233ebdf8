"""The law of a standardised error: the residuals' own, with fitted tails."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._dynamics.paths import even_draws
from ..._smoothing import midpoints, sample_quantiles, standardised
from ..._storage import record
from ..._typing import Floats

# The studies behind these constants are `value_at_risk` and `m3`.
_TAIL = 0.1  # beyond this share on either side, a generalised Pareto law takes over
_SHAPE_PRIOR, _SHAPE_COUNT = 0.05, 30  # its shape is shrunk as if by so many values
_HEAVIEST = 0.3
_STUDENT_COUNT = 60  # Student's law counts as so many residuals
_KNOTS = midpoints(1000)


@record("shocks")
@dataclass(frozen=True)
class Shocks:
    residuals: Floats  # in order; no more than a few thousand stand for them all
    tails: Floats | None = None  # for each side: its threshold, scale and shape
    freedom: float = np.inf  # of the Student's law that a short series leans on
    share: float = 0.0  # its share
    moments: tuple[float, float] = (0.0, 1.0)
    sample: Floats | None = None  # if given, a one-step mean is taken over these instead

    @classmethod
    def fit(cls, errors: Floats, freedom: float = np.inf) -> "Shocks":
        ordered = np.sort(errors)
        if ordered[0] == ordered[-1]:  # no error so far, so later ones are taken to be normal
            ordered = special.ndtri(_KNOTS)
        ordered = standardised(ordered)
        count = len(ordered)
        share = 0.0
        if freedom < np.inf:
            share = _STUDENT_COUNT / (_STUDENT_COUNT + count) * min(_STUDENT_COUNT * 4 / count, 1)
        tails = np.array([_fit_tail(-ordered[::-1]), _fit_tail(ordered)]) if count >= 50 else None
        if count > 4000:
            ordered = sample_quantiles(ordered, midpoints(4000))
        values = cls(ordered, tails, freedom, share).quantiles(_KNOTS)
        return cls(
            ordered, tails, freedom, share, (float(values.mean()), float(values.std()) or 1.0)
        )

    def quantiles(self, probabilities: Floats) -> Floats:
        """Of a law with mean zero and variance one."""
        values = sample_quantiles(self.residuals, probabilities)
        for sign, chances, tail in zip(
            (-1, 1),
            (probabilities, 1 - probabilities),
            self.tails if self.tails is not None else (),
            strict=False,
        ):
            is_beyond = chances < _TAIL
            values[is_beyond] = sign * (
                tail[0] + tail[1] * special.boxcox(_TAIL / chances[is_beyond], tail[2])
            )
        if self.share:
            # Through the normal's quantiles, since Student's own are slow to find.
            z = special.ndtri(probabilities)
            student = np.sign(z) * np.sqrt(
                self.freedom * np.expm1(z**2 * (self.freedom - 1.5) / (self.freedom - 1) ** 2)
            )
            values += self.share * (student * np.sqrt(1 - 2 / self.freedom) - values)
        return (values - self.moments[0]) / self.moments[1]

    def even(self, count: int) -> Floats:
        """Evenly spread draws, with mean zero and variance one exactly."""
        return standardised(self.quantiles(midpoints(count)))

    def nodes(self, count: int) -> Floats:
        return self.even(count) if self.sample is None else even_draws(self.sample, count)


def _fit_tail(ordered: Floats) -> tuple[float, float, float]:
    """By probability-weighted moments (Hosking and Wallis, 1987)."""
    threshold = float(sample_quantiles(ordered, np.array([1 - _TAIL]))[0])
    excesses = np.maximum(ordered[-round(_TAIL * len(ordered)) :] - threshold, 0)
    count = len(excesses)
    mean = float(excesses.mean())
    weighted = float(np.mean(excesses * (1 - (np.arange(count) + 0.65) / count)))
    shape = 2 - mean / (mean - 2 * weighted) if mean > 2 * weighted else 0.0
    shape = (count * max(shape, -1) + _SHAPE_COUNT * _SHAPE_PRIOR) / (count + _SHAPE_COUNT)
    shape = min(shape, _HEAVIEST)
    return threshold, mean * (1 - shape), shape
