"""A bandwidth and a degree that vary along one column.

Lines and parabolas are fitted at a ladder of bandwidths. Around each point their squared
leave-one-out errors are averaged, and fit k gets a weight proportional to

    (its local mean squared error) ^ (-rows in the window / 2),

which is its local Gaussian likelihood. Each fit takes linear time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._bandwidth import Choice, widest
from .._bandwidth.cross_validation import lowest_levels
from .._smoothing import KERNELS, Errors, Estimate, Sample, Smoother
from .._storage import record
from .._typing import Floats
from .smooth import Smooth

# The study behind these constants is `adaptive_bandwidth`.
_WINDOWS = (2.0, 5.0)  # in bandwidths of the best constant choice
_NARROWEST = 0.2  # likewise
_SURCHARGE = 1.5
_STEP = 2**0.5
_LINE_PRIOR = 6.0
_NEGLIGIBLE = 1e-3
_N_KNOTS = 1000


@record("adaptive smooth")
@dataclass(frozen=True)
class Adaptive(Smooth):
    """``bandwidth`` and ``shrinkage`` are those of the best constant choice."""

    settings: list[tuple[int, Floats, float]] = field(default_factory=list)
    knots: Any = None
    mixing: Any = None  # (fits, knots)

    @classmethod
    def fit(cls, sample: Sample, pilot: Choice, scale: float) -> "Adaptive":
        (j,) = sample.line.columns
        x = sample.line.active(sample.X)
        unit = sample.line.spread / sample.kernel.std
        floor = np.maximum(
            _NARROWEST * np.minimum(pilot.bandwidth, unit), unit * 2 ** lowest_levels(sample)
        )
        ladder = (
            unit * _STEP ** -np.arange(np.log(unit[j] / floor[j]) // np.log(_STEP) + 1)[:, None]
        )
        settings = [(1, widest(sample), 10.0), *((1, h, pilot.shrinkage) for h in ladder)]
        settings += [(2, _STEP * h, 0.003) for h in ladder]

        scales = np.maximum(sample.residuals**2 @ sample.trimmed_weights, 1e-300)
        losses = np.empty((len(settings), len(x)))
        for loss, (degree, h, shrinkage) in zip(losses, settings, strict=True):
            errors, local = replace(sample, degree=degree).held_out(h, shrinkage)
            odds = local.leverage[0] * sample.trimmed_weights
            # Each error is charged for its hat value, against undersmoothing.
            loss[:] = (1 / scales) @ errors[0] ** 2 * (1 + _SURCHARGE * odds / (1 + odds))
        inner = x[sample.trimmed_weights > 0, 0]
        even = np.linspace(inner.min(), inner.max(), _N_KNOTS)
        knots = np.union1d(even, np.quantile(inner, np.linspace(0, 1, _N_KNOTS)))
        logs = np.zeros((len(settings), len(knots)))
        for factor in _WINDOWS:
            window = factor * pilot.bandwidth[[j]] * sample.kernel.std
            smoother = Smoother(x, window, KERNELS["gaussian"], weights=sample.trimmed_weights)
            sums = smoother.moments(np.vstack([np.ones(len(x)), losses]), knots[:, None])[0]
            # Two pseudo-observations at each fit's overall error decide where rows are thin.
            totals = sums[1:] + 2 * losses.mean(axis=1, keepdims=True)
            logs -= (sums[0] + 2) / 2 * np.log(np.maximum(totals, 1e-300)) / len(_WINDOWS)
        logs[0] += np.log(_LINE_PRIOR)
        mixing = np.maximum(np.exp(logs - logs.max(axis=0)) - _NEGLIGIBLE, 0)
        used = np.flatnonzero(mixing.any(axis=1))
        settings = [(settings[k][0], scale * settings[k][1], settings[k][2]) for k in used]
        fields = settings, knots, mixing[used] / mixing.sum(axis=0)
        return cls(sample, scale * pilot.bandwidth, pilot.shrinkage, None, None, *fields)

    def members(self, Z: Floats) -> Iterator[tuple[Smooth, Floats]]:
        """Each fit, and its weight at every query."""
        x = self.sample.line.active(Z)[:, 0]
        for (degree, h, shrinkage), weights in zip(self.settings, self.mixing, strict=True):
            fit = Smooth(replace(self.sample, degree=degree), h, shrinkage)
            yield fit, np.interp(x, self.knots, weights)

    def estimate(self, Z: Floats) -> Estimate:
        values = self._mixed(Z, lambda fit, at: fit.predict(at)[..., None], 1)
        return Estimate(values[..., 0], 0)

    def gradient(self, Z: Floats) -> Estimate:
        return Estimate(self._mixed(Z, lambda fit, at: fit.gradient(at).values, Z.shape[1]), 0)

    def errors(self) -> Errors:
        parts = [weights * np.array(fit.errors()) for fit, weights in self.members(self.sample.X)]
        return Errors(*np.sum(parts, axis=0))

    def _mixed(self, Z: Floats, of: Callable[[Smooth, Floats], Floats], width: int) -> Floats:
        total = np.zeros((len(self.sample.y), len(Z), width))
        for fit, weights in self.members(Z):
            if len(rows := np.flatnonzero(weights)):
                total[:, rows] += weights[rows, None] * of(fit, Z[rows])
        return total
