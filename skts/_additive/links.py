"""Links between a conditional mean and an additive predictor.

A fit assumes that the link also steadies the variance, as the logarithm does for squared
residuals. Every row then has the same weight on the link's scale. Counts are the exception: their
variance follows the mean, so on a log scale small ones are far noisier, and weigh less.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, special

from .._local.predictive.quantiles import zero_share
from .._typing import Floats

# A positive mean stays within this factor of the average response.
_WIDEST_RATIO = 1e12
_BOX_COX_FLOOR = 1e-3
_ZEROS_IN_A_RUN = 6  # scattered zeros hardly ever lie so close


@dataclass(frozen=True)
class Link:
    name: str
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    average: float  # of the responses
    power: float | None = None  # of a Box-Cox link, the logarithm being 0
    is_poisson: bool = False

    @classmethod
    def named(cls, link: Any, power: float, average: float) -> "Link":
        if isinstance(link, tuple | list) and len(link) == 2 and all(map(callable, link)):
            return cls("the given link", link[0], link[1], average)
        if not isinstance(link, str) or link not in ("identity", "log", "boxcox"):
            raise ValueError(
                "link must be 'identity', 'log', 'boxcox', or a pair of functions "
                f"(link, inverse); got {link!r}."
            )
        if link == "identity":
            return cls(link, np.asarray, np.asarray, average)
        if not isinstance(power, Real) or not np.isfinite(power):
            raise ValueError(f"link_power must be a finite number; got {power!r}.")
        power = 0.0 if link == "log" else float(power)
        floor = average * (_BOX_COX_FLOOR if power > 0 else 1 / _WIDEST_RATIO)
        limits = special.boxcox([floor, average * (_WIDEST_RATIO if power >= 0 else 1e3)], power)
        return cls(
            f"link={link!r}",
            lambda mean: special.boxcox(mean, power),
            lambda predictor: special.inv_boxcox(np.clip(predictor, *limits), power),
            average,
            power,
        )

    @property
    def is_identity(self) -> bool:
        return self.name == "identity"

    def suited_to(self, y: Floats, given: tuple[Floats, Floats]) -> "Link":
        """Poisson's weights for the logarithm of counts, or of amounts that are often zero.

        Likewise if zeros fill a region of the ``given`` X and y, whose copies are not merged.
        A residual is divided by the mean, so with equal weights they pull as hard however near
        to zero it has come.
        """
        if self.power != 0:
            return self
        is_counted = bool((y == y.round()).all()) or zero_share(y) > 0
        return replace(self, is_poisson=is_counted or _has_run_of_zeros(*given))

    def weights(self, predictor: Floats) -> Floats | float:
        """Of the rows, on the link's scale; about one on average."""
        return self.mean(predictor) / self.average if self.is_poisson else 1.0

    def check_domain(self, y: Floats) -> None:
        """A response may sit on the edge of the domain, as a zero does for the logarithm."""
        with np.errstate(all="ignore"):
            outside = np.isnan(self.forward(y)) | ((y < 0) & (self.power is not None))
            centre = self.forward(np.array([self.average]))
            back = self.inverse(centre)
        if outside.any() or not np.isfinite(centre).all() or (self.power and self.average <= 0):
            value = y[outside][0] if outside.any() else self.average
            raise ValueError(
                f"y holds {value:g}, outside the domain of {self.name}. "
                "Shift or square y, or choose another link."
            )
        if not np.allclose(back, self.average, rtol=1e-6, atol=1e-6 * y.std()):
            raise ValueError("The second function of link must be the inverse of the first.")

    def mean(self, predictor: Floats) -> Floats:
        with np.errstate(all="ignore"):
            mean = np.asarray(self.inverse(predictor), dtype=np.float64)
        if not np.isfinite(mean).all():
            first = predictor[~np.isfinite(mean)][0]
            raise ValueError(
                f"The inverse of {self.name} is not finite at {first:g}. "
                "Make it defined on the whole line, or choose another link."
            )
        return mean

    def slope(self, predictor: Floats) -> Floats:
        """Derivative of the mean in the predictor."""
        if self.power is not None:
            return self.mean(predictor) ** (1 - self.power)
        step = 1e-6 * (np.abs(predictor) + (np.abs(predictor).mean() or 1.0))
        slope = (self.mean(predictor + step) - self.mean(predictor - step)) / (2 * step)
        floor = 1e-4 * np.abs(slope).max() + 1e-300
        return np.copysign(np.maximum(np.abs(slope), floor), slope.sum())

    def residuals(self, y: Floats, predictor: Floats) -> Floats:
        """Residuals on the link's scale, to first order."""
        if self.is_identity:
            return y - predictor
        return (y - self.mean(predictor)) / self.slope(predictor)

    def stride(self, y: Floats) -> float:
        """The longest step in the predictor over which first order can be trusted."""
        if self.is_identity:
            return np.inf
        change = self.average if self.power is not None else np.abs(y - self.average).mean()
        return float(change / abs(self.slope(self.forward(np.array([self.average])))[0])) or 1.0

    def intercept(self, y: Floats, components: Floats, weights: Floats) -> float:
        """The constant that makes the residuals average zero.

        Under a link this is not the average of y, nor the link of it.
        """
        if self.is_identity:
            return float(np.average(y - components, weights=weights))
        centre = self.forward(np.array([self.average]))[0]
        start = float(centre - np.average(components, weights=weights))

        def balance(shift: float) -> float:
            predictor = components + start + shift
            return float(weights @ (self.weights(predictor) * self.residuals(y, predictor)))

        for reach in self.stride(y) * 2.0 ** np.arange(-2, 7):
            if balance(-reach) * balance(reach) < 0:
                return start + float(optimize.brentq(balance, -reach, reach, xtol=1e-13 * reach))
        return start


def _has_run_of_zeros(X: Floats, y: Floats) -> bool:
    """Whether several zeros follow each other along any column."""
    if np.count_nonzero(y == 0) < _ZEROS_IN_A_RUN:
        return False
    is_zero = y[np.argsort(X, axis=0, kind="stable")] == 0
    return bool(sliding_window_view(is_zero, _ZEROS_IN_A_RUN, axis=0).all(axis=-1).any())
