"""The size and the law of a forecast's errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from ..._bandwidth import is_clear_gain
from ..._dynamics.memory import Memory, volatility_clusters
from ..._dynamics.paths import PathVolatility, joint_ranks
from ..._dynamics.volatility import Constant, Volatility
from ..._smoothing import midpoints
from ..._storage import record
from ..._typing import Floats, Indices, Mask
from .running_mean import RunningMean
from .shocks import Shocks

_MOST_KEPT = 100_000
_kept_ranks = lru_cache(maxsize=4)(joint_ranks)  # the series of a panel ask for the same ones


def ranks(steps: int, n_paths: int, seed: int) -> Indices:
    """The one source of draws, (steps, paths). A step's depend on the seed and the step alone."""
    draw = _kept_ranks if steps * n_paths <= _MOST_KEPT else joint_ranks
    return draw(steps, 1, n_paths, seed)[:, 0]


@dataclass
class PathErrors:
    """A `PathVolatility` that keeps its errors, so that every member's paths can share them."""

    volatility: PathVolatility
    factor: float
    first_shocks: Floats  # before the error of estimation is added
    shocks: Floats  # (steps, paths)
    first_variance: float = np.nan
    drawn: list[Floats] = field(default_factory=list)

    def std(self, rows: Floats) -> Floats:
        std = self.factor * self.volatility.std(rows)
        if not self.drawn:
            self.first_variance = float(std[0] ** 2)
        return std

    def observe(self, errors: Floats) -> None:
        self.volatility.observe(errors)
        self.drawn.append(errors)

    @cached_property
    def all(self) -> Floats:
        """Of shape (paths, steps). They are drawn now, unless a member has simulated them."""
        no_rows = np.empty((self.shocks.shape[1], 0))
        for shocks in self.shocks[len(self.drawn) :]:
            self.observe(self.std(no_rows) * shocks)
        return np.array(self.drawn).T


@record("noise")
@dataclass(frozen=True)
class Noise:
    volatility: Volatility
    shocks: Shocks
    scales: Floats  # each forecast's errors, over those that the volatility describes
    describes: Mask  # they are the errors of these forecasts' weighted mean
    growth: RunningMean  # of the variance, since the fit
    drift_variance: float = 0.0  # of an estimated constant, per unit of noise
    freedom: float = np.inf  # behind the estimate of the variance
    n_values: float = np.inf  # that the members were fitted to

    def follow(self, rows: Floats, errors: Floats) -> tuple[Floats, "Noise"]:
        """The variance of each error, given the earlier ones."""
        variances = self.volatility.variances(rows, errors)
        factors, growth = self.growth.follow((errors**2 / variances)[None])
        after = replace(self, volatility=self.volatility.after(errors), growth=growth)
        return variances * factors[0], after

    def on_paths(self, ranks: Indices, seed: int) -> PathErrors:
        n_paths = ranks.shape[1]
        drawn = self.shocks.even(n_paths)[ranks]
        shocks = drawn
        if self.freedom < np.inf:
            # What is not known about a constant stays wrong by the same amount at every step.
            rng = np.random.default_rng([seed, 1])
            normal = special.ndtri(midpoints(n_paths))
            # Quantiles of χ² are slow to find, so a few are interpolated.
            knots = np.linspace(normal[0], normal[-1], 25)
            logs = np.log(special.chdtri(self.freedom, special.ndtr(knots)) / (self.freedom - 2))
            sizes = rng.permutation(np.exp(-np.interp(normal, knots, logs) / 2))
            drifts = rng.permutation(np.sqrt(self.drift_variance) * normal)
            shocks = sizes * (drawn + drifts)
        factor = float(self.growth.means[0]) ** 0.5
        return PathErrors(self.volatility.on_paths(n_paths), factor, drawn[0], shocks)


def fit_volatility(errors: Floats, kind: str, variance_floor: float) -> tuple[Volatility, Floats]:
    """Of the members' average error, and the standardised errors."""
    squares = errors**2
    variance = float(squares.mean()) + variance_floor
    is_exact = variance <= 1e4 * variance_floor
    if not is_exact and (kind == "memory" or (kind == "auto" and volatility_clusters(errors))):
        memory, variances = Memory.fit(errors)
        gains = np.log(variance / variances) + squares / variance - squares / variances
        if kind == "memory" or is_clear_gain(np.clip(gains, -10, 10), z=1.0):
            return memory, errors / np.sqrt(variances)
    if kind == "auto":  # in a short series, the later errors count for more
        recency = np.exp(np.linspace(-min(100 / len(errors), 1), 0, len(errors)))
        variance = float(np.average(squares, weights=recency)) + variance_floor
    return Constant(variance), errors / variance**0.5
