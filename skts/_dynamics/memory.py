"""Volatility with a long memory, which a few lags cannot capture.

The variance is a baseline times a correction. The baseline is a constant plus
exponentially weighted means of past squared errors. The correction is a kernel
fit on the baseline's level and on the recent direction of the errors, which is
where asymmetry and mean reversion show.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._local import Smooth
from .._smoothing import KERNELS, SMOOTH_FLOOR, Sample, running_means
from .._storage import record
from .._typing import Floats
from .._variance.volatility import fit_positive_sum, held_out_ratios
from .paths import Function, tabulated

# The study behind these constants is `forecast_volatility`.
_DECAYS = 0.5 ** (1 / np.array([1.0, 5.0, 25.0]))
_DIRECTION_DECAY = 0.5 ** (1 / 5)
_BACKCAST_DECAY = 0.8
_SHRINKAGE = 20.0
_FEWEST_FOR_MEMORY = 150
# On paths, the mean variance returns to within this factor of its usual level, at least as fast
# as that of a GARCH with this persistence.
_SLACK, _MOST_PERSISTENCE = 1.1, 0.985
_WIDTH = 3.2  # squared errors are too noisy for a search to do better than a rule


@record("memory")
@dataclass(frozen=True)
class Memory:
    """A `Volatility`: the fitted model, and its state after the latest error."""

    weights: Floats  # of a constant and of the three weighted means
    correction: Smooth
    squares: Floats  # the three weighted means
    direction: float

    kind = "memory"
    span = 1000  # forty of the longest half-lives

    @classmethod
    def fit(cls, errors: Floats) -> tuple["Memory", Floats]:
        """The model before any error, and the held-out variance of each."""
        # A series that starts in a storm must not start at its usual variance.
        first = np.average(errors**2, weights=_BACKCAST_DECAY ** np.arange(len(errors)))
        start = np.full(3, max(first, np.mean(errors**2)))
        terms = np.column_stack([np.ones(len(errors)), _squares(errors, start)[:-1]])
        weights = fit_positive_sum(terms, errors**2, np.ones(len(errors)))
        weights[1:] /= max(weights[1:].sum(), 1.0)  # or simulated variances would grow without end
        baseline = terms @ weights
        direction = _smoothed(errors / np.sqrt(baseline), _DIRECTION_DECAY, 0.0)

        features = np.column_stack([np.log(baseline), direction[:-1]])
        ratios = errors**2 / baseline
        sample = Sample.build(features, ratios[None], None, KERNELS["gaussian"], degree=0)
        bandwidth = _WIDTH * len(errors) ** (-1 / 6) * sample.line.spread
        held_out = sample.held_out(bandwidth, _SHRINKAGE)
        correction = held_out_ratios(sample, held_out, np.array([_SHRINKAGE]), SMOOTH_FLOOR)[0]
        model = cls(weights, Smooth(sample, bandwidth, _SHRINKAGE), start, 0.0)
        return model, baseline * correction

    def variances(self, rows: Floats, errors: Floats) -> Floats:
        squares, direction = self._states(errors)
        is_seen = ~np.isnan(errors)
        before = np.cumsum(is_seen) - is_seen
        return self.variance(squares[before], direction[before])

    def after(self, errors: Floats) -> "Memory":
        squares, direction = self._states(errors)
        return replace(self, squares=squares[-1].copy(), direction=float(direction[-1]))

    def on_paths(self, n_paths: int) -> "_MemoryOnPaths":
        return _MemoryOnPaths(self, n_paths)

    def baseline(self, squares: Floats) -> Floats:
        return self.weights[0] + squares @ self.weights[1:]

    def variance(self, squares: Floats, direction: Floats) -> Floats:
        baseline = self.baseline(squares)
        return baseline * self.correction.predict(np.column_stack([np.log(baseline), direction]))[0]

    def _states(self, errors: Floats) -> tuple[Floats, Floats]:
        """Before each error that is not NaN, and after the last."""
        errors = errors[~np.isnan(errors)]
        squares = _squares(errors, self.squares)
        standardised = errors / np.sqrt(self.baseline(squares[:-1]))
        return squares, _smoothed(standardised, _DIRECTION_DECAY, self.direction)


class _MemoryOnPaths:
    """Far ahead, simulated variances return to their usual level, whatever the fit says."""

    def __init__(self, model: Memory, n_paths: int) -> None:
        self.model = model
        self.squares = np.tile(model.squares, (n_paths, 1))
        self.direction = np.full(n_paths, model.direction)
        self.features = model.correction.sample.X
        self.usual = np.exp(self.features[:, 0]).mean()
        self.excess: float | None = None  # the most by which the paths' mean may exceed that

    @cached_property
    def table(self) -> Function:
        smooth = self.model.correction
        box = self.features.min(axis=0), self.features.max(axis=0)
        table = tabulated(lambda rows: smooth.predict(rows)[0], *box, smooth.bandwidth, 1)
        return lambda rows: table(np.clip(rows, *box))

    def std(self, rows: Floats) -> Floats:
        self.baseline = self.model.baseline(self.squares)
        features = np.column_stack([np.log(self.baseline), self.direction])
        if self.excess is not None:
            return np.sqrt(self.baseline * self.table(features))
        # The first state is observed, and the same on every path.
        correction = self.model.correction.predict(features[:1])[0].item()
        self.excess = max(self.baseline[0] * max(correction, 1) - self.usual, 0.0)
        return np.sqrt(self.baseline * correction)

    def observe(self, errors: Floats) -> None:
        standardised = errors / np.sqrt(self.baseline)
        self.direction = _DIRECTION_DECAY * self.direction + (1 - _DIRECTION_DECAY) * standardised
        self.squares = _DECAYS * self.squares + (1 - _DECAYS) * errors[:, None] ** 2
        self.excess = _MOST_PERSISTENCE * (self.excess or 0.0)
        allowed = _SLACK * self.usual + self.excess - self.model.weights[0]
        found = self.model.weights[1:] @ self.squares.mean(axis=0)
        if found > allowed:
            self.squares *= allowed / found


def volatility_clusters(errors: Floats) -> bool:
    """Whether large errors follow large ones; by ranks, so that a spike has no say."""
    errors = errors[~np.isnan(errors)]
    if len(errors) < _FEWEST_FOR_MEMORY:
        return False
    sizes = np.abs(errors - np.median(errors))
    ranks = np.argsort(np.argsort(sizes, kind="stable")) / len(errors) - 0.5
    correlations = np.array([ranks[k:] @ ranks[:-k] for k in range(1, 11)]) / (ranks @ ranks)
    # The sum of nine correlations has three times the standard error of one.
    return bool(max(correlations[0], correlations[1:].sum() / 3) * len(errors) ** 0.5 > 2.5)


def _smoothed(values: Floats, decay: float, start: float) -> Floats:
    """The exponentially weighted mean before each value, and after the last."""
    return np.append(start, running_means(values, 1 - decay, start))


def _squares(errors: Floats, starts: Floats) -> Floats:
    return np.column_stack(
        [_smoothed(errors**2, *pair) for pair in zip(_DECAYS, starts, strict=True)]
    )
