"""Carry a one-step model forward: simulated paths that neither explode nor flatten."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import fft, ndimage
from scipy.stats import qmc

from .._smoothing import Line, midpoints, outlying_rows, ranks_of, sample_quantiles, standardised
from .._storage import record
from .._typing import Floats, Indices

Function = Callable[[Floats], Floats]

# The fitted mean is trusted this far beyond the rows, as a share of their range.
# Study: `tschernig_yang`.
_MARGIN = 0.25
_NODES_PER_STD = 2.0
_SOBOL_STEPS = 20
_MOST_DIRECT_ROOTS = 40  # their cost is cubic
_FEWEST_NODES = 40
_MOST_NODES = 60_000


class PathVolatility(Protocol):
    """The standard deviation along many paths at once."""

    def std(self, rows: Floats) -> Floats: ...

    def observe(self, errors: Floats) -> None: ...


@dataclass(frozen=True)
class Memoryless:
    """Volatility that depends on the current row alone."""

    function: Function

    def std(self, rows: Floats) -> Floats:
        return self.function(rows)

    def observe(self, errors: Floats) -> None:
        """There is nothing to remember."""


@record("guard")
@dataclass(frozen=True)
class Guard:
    """The range of the rows, and the linear dynamics that take over well beyond it."""

    low: Floats
    high: Floats
    slopes: Floats

    @classmethod
    def fit(cls, X: Floats, y: Floats, lags: Indices) -> "Guard":
        """The first columns of X are the series at ``lags``."""
        outlying = np.union1d(outlying_rows(X.T), outlying_rows(y[None]))
        X = np.delete(X, outlying, axis=0)
        y = np.delete(y, outlying)
        slopes = Line.fit(X, y[None], None).slopes[0]
        # Shrink an explosive root to one: a trend then goes on, but no faster.
        slopes[: len(lags)] /= largest_root(lags, slopes[: len(lags)]) ** lags
        return cls(X.min(axis=0), X.max(axis=0), slopes)

    @property
    def box(self) -> tuple[Floats, Floats]:
        return widened_range(self.low, self.high)

    def mean(self, function: Function) -> Function:
        def guarded(rows: Floats) -> Floats:
            inside = np.clip(rows, *self.box)
            return function(inside) + (rows - inside) @ self.slopes

        return guarded

    def std(self, function: Function) -> Function:
        """Volatility that kept growing with the state could feed on itself."""
        return lambda rows: function(np.clip(rows, self.low, self.high))


def largest_root(lags: Any, slopes: Floats) -> float:
    """The modulus of an autoregression's largest root; or 1, if it is no more."""
    # If the slopes' sizes sum to at most one, no root exceeds one; otherwise none exceeds the sum.
    total = np.abs(slopes).sum()
    if total <= 1:
        return 1.0
    lags = np.asarray(lags)
    polynomial = np.zeros(lags.max() + 1)
    polynomial[0] = 1.0
    if len(polynomial) <= _MOST_DIRECT_ROOTS:
        polynomial[lags] = -slopes
        if _is_stable(polynomial.tolist()):
            return 1.0
        return float(np.abs(np.roots(polynomial)).max(initial=1.0))

    def has_root_beyond(log_radius: float) -> bool:
        """The argument principle: the polynomial winds round zero once for each such root."""
        polynomial[lags] = -slopes * np.exp(-log_radius * lags)
        values = fft.rfft(polynomial, 2 * fft.next_fast_len(32 * len(polynomial)))
        return bool(abs(np.angle(values[1:] * values[:-1].conj()).sum()) > 1 or values[0].real < 0)

    low, high = 0.0, float(np.log(total))
    if not has_root_beyond(low):
        return 1.0
    while (high - low) * len(polynomial) > 1e-5:
        middle = (low + high) / 2
        low, high = (middle, high) if has_root_beyond(middle) else (low, middle)
    return float(np.exp(high))


def _is_stable(polynomial: list[float]) -> bool:
    """Levinson's recursion backwards: every partial autocorrelation must be under one in size."""
    while len(polynomial) > 1:
        partial = polynomial[-1] / polynomial[0]
        if not abs(partial) < 1 - 1e-9:
            return False
        polynomial = [a - partial * b for a, b in zip(polynomial, polynomial[:0:-1], strict=False)]
    return True


def widened_range(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def tabulated(function: Function, low: Floats, high: Floats, scale: Floats, order: int) -> Function:
    """A spline through a function that is smooth on ``scale``, if the table is small.

    Simulation asks for the same surface a great many times, and has no use for
    more digits than its own sampling error leaves.
    """
    counts = np.maximum(np.ceil(_NODES_PER_STD * (high - low) / scale), _FEWEST_NODES)
    if len(low) > 2 or counts.prod() > _MOST_NODES or (high <= low).any():
        return function
    steps = (high - low) / counts
    pad = 2 * (order - 1)  # keeps the spline's end conditions out of the range
    axes = [
        a + step * np.arange(-pad, count + 1 + pad)
        for a, step, count in zip(low, steps, counts, strict=True)
    ]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    table = function(nodes.reshape(-1, len(low))).reshape(nodes.shape[:-1])
    table = ndimage.spline_filter(table, order, mode="mirror") if order > 1 else table
    return lambda rows: ndimage.map_coordinates(
        table, ((rows - low) / steps + pad).T, order=order, mode="mirror", prefilter=False
    )


def balanced_shocks(residuals: Floats, steps: int, n_paths: int, seed: int) -> Floats:
    """Resampled residuals, (steps, paths), with mean zero and variance one at every step.

    Each step holds the same even quantiles in a new order, which removes most of
    the sampling error of an average over paths.
    """
    draws = np.tile(even_draws(residuals, n_paths), (steps, 1))
    return np.random.default_rng(seed).permuted(draws, axis=1)


def even_draws(residuals: Floats, count: int) -> Floats:
    return standardised(sample_quantiles(np.sort(residuals), midpoints(count)))


def joint_ranks(horizon: int, n_series: int, n_paths: int, seed: int) -> Indices:
    """Which of the even draws each path takes: (horizon, series, paths).

    Sobol's points order the first steps, which spreads the paths more evenly than chance.
    """
    keys = np.random.default_rng(seed).integers(2**30, size=(horizon * n_series, n_paths))
    sobol = qmc.Sobol(min(horizon, _SOBOL_STEPS) * n_series, scramble=False)
    points = sobol.random_base2((n_paths - 1).bit_length())[:n_paths].T
    keys[: len(points)] = (points * 2**30).astype(int) ^ keys[: len(points), :1]
    return ranks_of(keys).reshape(horizon, n_series, -1)


def simulate(
    mean: Function,
    volatility: PathVolatility,
    lags: Indices,
    history: Floats,
    shocks: Floats,
    exog: Floats | None = None,
) -> Iterator[Floats]:
    """Yield each step's values, (paths,), from ``history``, (paths, lags[-1]), latest first.

    ``shocks`` is (steps, paths or a divisor of it), and ``exog`` (steps, columns).
    """
    history = np.array(history.T)
    for step, shock in enumerate(shocks):
        rows = history[(lags - 1 - step) % len(history)].T
        if exog is not None and exog.shape[1]:
            rows = np.hstack([rows, np.tile(exog[step], (len(rows), 1))])
        errors = (volatility.std(rows).reshape(-1, len(shock)) * shock).ravel()
        volatility.observe(errors)
        values = history[(-1 - step) % len(history)] = mean(rows) + errors  # a ring buffer
        yield values
