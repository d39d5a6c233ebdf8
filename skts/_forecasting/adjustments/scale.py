"""The scale on which a series is modelled."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..._storage import record
from ..._typing import Floats
from ..._validation import is_auto

# The square root is left only for a gain in log-likelihood. The logarithm needs far more, and
# more for each value, because it compounds a trend. Study: `m3`.
_MARGIN_AS_GIVEN = 5.0
_MARGIN = 15.0
_MARGIN_PER_VALUE = 0.1
_MOST_ROWS, _ROWS_PER_COLUMN = 2000, 10  # for the columns' slopes
_LONG = 500  # values; study: `published_scores`


@record("scale")
@dataclass(frozen=True)
class Scale:
    """Box-Cox of y / ``unit`` between ``least`` and ``most``, and a straight line beyond.

    So no later value or simulated path can leave its domain. A positive power is odd at zero.
    """

    power: float = 1.0
    unit: float = 1.0
    least: float = -np.inf
    most: float = np.inf
    of_doubt: float = 0.0  # the share of a doubt for `unbiased`; none before release 0.4

    @classmethod
    def fit(cls, y: Floats, power: Any, season: int, columns: Floats | None = None) -> "Scale":
        """``y`` and the exogenous ``columns`` have one row per step, and ``season`` is in steps."""
        seen = y[~np.isnan(y)]
        power = _choose_power(y, season, columns) if is_auto(power) else _check_power(power, seen)
        if power == 1:
            return cls()
        unit = float(np.abs(seen).mean()) or 1.0
        lowest = seen.min() / unit / 10 if power <= 0 else -np.inf
        # Mapped back from logarithms, a heavy tail has no mean. So the curve ends a little above
        # the values, or as far above as the series would reach if it went on growing.
        halves = [np.quantile(half, (0.5, 0.99)) for half in np.array_split(seen, 2) if len(half)]
        ratios = halves[-1] / np.where(halves[0], halves[0], unit)
        growth = np.clip(ratios.min(), 1, 70) ** 2
        # The longer a series, the less a later value will exceed all of it.
        margin = 1 + min(_LONG / len(seen), 1)
        reach = 1e4 if power >= 0.5 else margin * growth if power >= 0 else 10
        highest = seen.max() / unit * reach or np.inf
        # Half, since `unbiased` takes off twice the bias that a variance gives.
        return cls(power, unit, float(lowest), float(highest), of_doubt=0.5)

    def forward(self, y: Floats) -> Floats:
        if self.power == 1:
            return y
        inside = np.clip(y / self.unit, self.least, self.most)
        beyond = y / self.unit - inside
        slope = np.where(beyond == 0, 1.0, np.abs(inside)) ** (self.power - 1)
        return self._curve(inside) + beyond * slope

    def inverse(self, z: Floats) -> Floats:
        if self.power == 1:
            return z
        inside = np.clip(z, *self._curve(np.array([self.least, self.most])))
        root = self.power * inside
        y = (
            np.exp(inside)
            if self.power == 0
            else np.copysign(np.abs(root) ** (1 / self.power), root)
        )
        if (is_beyond := inside != z).any():
            y[is_beyond] += (z - inside)[is_beyond] * np.abs(y[is_beyond]) ** (1 - self.power)
        return self.unit * y

    def unbiased(self, z: Floats, variance: Floats) -> Floats:
        """Move forecasts so that the ``variance`` of their estimation adds no bias on the way back.

        Where `inverse` is convex, that error raises the mean twice: the forecast has it, and
        the paths simulate it again. For the logarithm this is Kennedy's (1981) correction.
        """
        if self.power == 1:
            return z
        std = np.sqrt(variance)
        below, at, above = self.inverse(np.array([z - std, z, z + std]))
        moved = np.clip(at - (below + above - 2 * at), *np.sort([0.75 * at, 1.25 * at], axis=0))
        return z + self.forward(moved) - self.forward(at)

    def _curve(self, y: Floats) -> Floats:
        return np.log(y) if self.power == 0 else np.sign(y) * np.abs(y) ** self.power / self.power


def _choose_power(y: Floats, season: int, columns: Floats | None) -> float:
    """By the likelihood of differences on each scale, robustly, so that one spike has no say."""
    seen = y[~np.isnan(y)]
    is_narrow = np.ptp(seen) <= 1e-3 * abs(seen.mean())  # then all scales are alike
    if seen.min() < 0 or np.mean(seen == 0) > 0.2 or is_narrow or len(seen) < 12:
        return 1.0
    y = y / seen.mean()
    logs = np.log(np.maximum(y, np.nanmin(np.where(y > 0, y, np.nan))))

    moves = None
    if columns is not None:
        moves = np.nan_to_num(np.diff(columns, axis=0))
        moves /= np.abs(moves).max(axis=0) + 1e-300

    def log_likelihood(power: float) -> float:
        z = logs if power == 0 else y**power / power
        options = [np.diff(z) if moves is None else _unexplained(np.diff(z), moves)]
        if 2 * season < len(z) and season > 1:
            options += [options[0][season:] - options[0][:-season]]
        sizes = [
            np.abs(d[~np.isnan(d)] - np.nanmedian(d)) for d in options if not np.isnan(d).all()
        ]
        spread = min(
            (np.minimum(s, 3 * np.sort(s)[len(s) * 9 // 10]).mean() for s in sizes), default=1.0
        )
        return float(len(seen) * ((power - 1) * np.nanmean(logs) - np.log(max(spread, 1e-12))))

    margin = _MARGIN + _MARGIN_PER_VALUE * min(len(seen), 200)
    scores = {1.0: log_likelihood(1.0) - _MARGIN_AS_GIVEN, 0.5: log_likelihood(0.5)}
    if seen.min() > 0:
        scores[0.0] = log_likelihood(0.0) - margin
    is_exact = np.nanmax(np.abs(np.diff(y, 2)), initial=0) < 1e-12 or len(np.unique(seen)) <= 2
    return 1.0 if is_exact else max(scores, key=scores.__getitem__)


def _unexplained(changes: Floats, moves: Floats) -> Floats:
    """Less a line in the columns' changes, which would otherwise pass for the noise."""
    rows = np.flatnonzero(~np.isnan(changes))[-_MOST_ROWS:]
    if len(rows) < _ROWS_PER_COLUMN * moves.shape[1]:
        return changes
    return changes - moves @ np.linalg.lstsq(moves[rows], changes[rows])[0]


def _check_power(power: Any, seen: Floats) -> float:
    if power is None:
        return 1.0
    if not isinstance(power, Real) or isinstance(power, bool) or not -3 <= float(power) <= 3:
        raise ValueError(f"power must be 'auto', None, or a number from -3 to 3; got {power!r}.")
    if power != 1 and (seen.min() < 0 or (seen.min() == 0 and float(power) <= 0)):
        kind = "positive" if float(power) <= 0 else "non-negative"
        raise ValueError(
            f"power={power} needs {kind} values, and the series has {seen.min():g}. "
            "Use power=None, or shift the series."
        )
    return float(power)
