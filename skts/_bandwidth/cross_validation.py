"""Bandwidth and shrinkage by leave-one-out error.

The search runs on *levels*: base-2 logarithms of the kernel's standard deviation
over each column's. It scans one level for all columns, lets single columns move
away from it, and polishes the result. One set of kernel sums serves every shrinkage.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._parallel import single_blas_thread
from .._smoothing import HeldOut, Sample, explained_by_bins, some_rows
from .._typing import Floats

# Per-row losses, (shrinkages, rows), from what the rows look like when held out.
# The last two arguments are the shrinkages, and the hat values to charge for.
Loss = Callable[[Sample, HeldOut, Floats, Floats], Floats]

# The studies behind these constants are `real_one_step`, `fan_yao` and `speed_automatic`.
SHRINKAGES = np.array([0.01, 0.1, 0.3, 1.0, 3.0, 10.0])
# At 16 standard deviations a column is smoothed away.
TOP = 4.0
# A gain is clear if it exceeds this many standard errors.
CLEAR = 1.5
# Plain cross-validation often undersmooths, most harmfully where rows are thin. With
# caution, a row's loss grows by this much times its hat value.
SURCHARGE = 0.7
_ROUNDS = 3
_ROWS_TO_STRIDE = 500
# Among more rows than this a shrinkage acts only in the tails, and is not chosen again.
_ROWS_TO_SETTLE_SHRINKAGE = 20_000


class Choice(NamedTuple):
    """A bandwidth and a shrinkage, with the criterion curve if the rule has one."""

    bandwidth: Floats
    shrinkage: float
    candidates: Floats | None = None  # (candidates, columns)
    criterion: Floats | None = None

    @property
    def curve(self) -> dict[str, Floats] | None:
        if self.candidates is None or self.criterion is None:
            return None
        return {"bandwidth": self.candidates, "criterion": self.criterion}


def squared_error(sample: Sample, held_out: HeldOut, shrinkages: Floats, hats: Floats) -> Floats:
    """Several responses count alike, whatever their units."""
    surcharge = 1 + SURCHARGE * hats
    if len(sample.y) == 1:
        return surcharge * held_out.errors[:, 0] ** 2
    scales = np.maximum(sample.residuals**2 @ sample.trimmed_weights, 1e-300)
    shares = len(sample.X) / scales / len(scales)
    return surcharge * np.einsum("lri,r->li", held_out.errors**2, shares)


def is_clear_gain(
    gains: Floats, weights: Floats | None = None, z: float = CLEAR, gap: int = 0
) -> bool:
    """Whether per-row gains are positive on average, by ``z`` standard errors.

    Rows within a ``gap`` of each other gain together, so each run of them counts as one.
    """
    shares = np.full(len(gains), 1 / len(gains)) if weights is None else weights / weights.sum()
    mean = shares @ gains
    deviations = shares * (gains - mean)
    if gap:
        deviations = np.add.reduceat(deviations, np.arange(0, len(gains), gap + 1))
    return bool(mean > z * np.linalg.norm(deviations))


class _Trial(NamedTuple):
    levels: Floats
    shrinkage: float
    losses: Floats
    score: float


class _Search:
    """Trials on one set of rows. ``caution`` charges for leverage and wants clear gains."""

    def __init__(self, sample: Sample, shrinkages: Floats, loss: Loss, caution: bool):
        self.sample = sample
        self.shrinkages = shrinkages
        self.loss = loss
        self.caution = caution
        self.shares = sample.trimmed_weights / sample.trimmed_weights.sum()
        self.unit = sample.line.spread / sample.kernel.std
        self.scores: dict[tuple[float, ...], float] = {}

    def trial(self, levels: Floats) -> _Trial:
        held_out = self.sample.held_out(self.unit * 2**levels, self.shrinkages)
        odds = held_out.local.leverage * self.sample.trimmed_weights
        hats = self.caution * odds / (1 + odds)
        losses = self.loss(self.sample, held_out, self.shrinkages, hats)
        scores = losses @ self.shares
        best = int(np.argmin(scores))
        # The faintest shrinkage extrapolates worst, so it must prove itself.
        is_faintest = best == 0 and len(scores) > 1
        if is_faintest and not is_clear_gain(losses[1] - losses[0], self.shares):
            best = 1
        self.scores[tuple(levels)] = scores[best]
        return _Trial(levels, float(self.shrinkages[best]), losses[best], float(scores[best]))

    def beats(self, new: _Trial, old: _Trial, z: float = 0.0) -> bool:
        if not new.score < old.score - 1e-10 * abs(old.score):
            return False
        return z == 0 or is_clear_gain(old.losses - new.losses, self.shares, z, self.sample.gap)

    def scan(self, floor: Floats) -> _Trial:
        """One level for all columns, from the top down."""
        n_rows = len(self.sample.X)
        n_columns = len(self.sample.line.columns)
        bottom = np.log2(0.4) - np.log2(n_rows) / (n_columns + 1)
        # On many rows of one column, a fit at half the best bandwidth still shows most of its gain.
        stride = 2 if self.caution and n_columns == 1 and n_rows >= _ROWS_TO_STRIDE else 1
        line = self.trial(np.full(len(floor), TOP))
        best = self.trial(np.maximum(2.0 - stride, floor))
        level = 2.0 - 2 * stride
        while level >= floor.min() - stride and (
            level >= bottom or (best.levels.min() <= level + stride and self.beats(best, line))
        ):
            new = self.trial(np.maximum(level, floor))
            if self.beats(new, best):
                best = new
            level -= stride
        if stride > 1:
            best = self.polish(best, floor, (1.0,))
        return best if self.beats(best, line) else line

    def polish(self, best: _Trial, floor: Floats, steps: tuple[float, ...]) -> _Trial:
        """Walk downhill, all columns together, in ever smaller steps."""
        for step in steps:
            moves = [sign * step * (best.levels < TOP) for sign in (1, -1)]
            beyond = [self.scores.get(tuple((best.levels + 2 * move).round(6))) for move in moves]
            if self.caution and step < 1 and beyond[0] and beyond[1]:
                # A parabola through three trials has its vertex toward the lower neighbour.
                moves = [moves[int(beyond[1] < beyond[0])]]
            for move in moves:
                start = best
                while self.beats(new := self._moved(best, move, floor), best):
                    best = new
                if best is not start:
                    break
        return best

    def resume(self, best: _Trial, floor: Floats) -> _Trial:
        """Go on from what fewer rows suggested. More rows may show curvature that those did not."""
        if (best.levels >= TOP).all():
            best = min(best, self.trial(np.maximum(0.0, floor)), key=lambda t: t.score)
        return self.polish(best, floor, (0.5,))

    def separate(self, best: _Trial, floor: Floats, step: float = 1.0) -> _Trial:
        """Let single columns widen, narrow, drop out, or be the only one left."""
        sample = self.sample
        columns = sample.line.columns
        if self.caution:  # the most curved goes first, so that the columns' order decides nothing
            residuals = sample.residuals / (sample.residuals.std(axis=1, keepdims=True) + 1e-300)
            explained = explained_by_bins(sample.X[:, columns], residuals, self.shares)
            columns = columns[np.argsort(-explained, kind="stable")]
        for round_ in range(_ROUNDS if self.caution else 3 * _ROUNDS):
            start = best
            for j in columns:
                is_column = np.arange(len(floor)) == j
                is_local = best.levels < TOP
                # What one column gives up in resolution, the others can afford.
                others = (is_local & ~is_column) / (is_local[columns].sum() + 1)
                moves = [-step * is_column + step * others]
                if is_local[j]:
                    moves += [step * is_column - step * others, 99 * is_column - others]
                else:
                    moves = [(-0.5 - TOP) * is_column]
                if round_ == 0 and step == 1 and (len(columns) > 2 or not is_local.any()):
                    moves.append(np.where(is_column, -1.5, TOP) - best.levels)
                new = min((self._moved(best, m, floor) for m in moves), key=lambda t: t.score)
                if self.beats(new, best, self.caution * CLEAR):
                    best = new
            if best is start:
                break
            best = self.polish(best, floor, (step / 2,))
        return best

    def _moved(self, trial: _Trial, move: Floats, floor: Floats) -> _Trial:
        levels = np.clip(trial.levels + move, floor, TOP).round(6)
        is_known_worse = self.scores.get(tuple(levels), -np.inf) >= trial.score
        return trial if is_known_worse else self.trial(levels)

    def curve(self) -> tuple[Floats, Floats]:
        levels = np.array(list(self.scores))
        order = np.argsort(levels.sum(axis=1), kind="stable")
        return self.unit * 2 ** levels[order], np.array(list(self.scores.values()))[order]


@single_blas_thread()  # once, and not again for every trial
def cross_validate(sample: Sample, shrinkages: Floats, *, loss: Loss, exhaustive: bool) -> Choice:
    """Minimise the leave-one-out loss: outright if ``exhaustive``, else with caution."""
    floor = lowest_levels(sample)
    scanned, polished = (sample, sample) if exhaustive else subsets(sample)
    search = _Search(scanned, shrinkages, loss, caution=not exhaustive)
    # A level is the base-2 logarithm of a bandwidth, so a step of 0.5 is a factor of √2.
    best = search.polish(search.scan(floor), floor, (0.5,))
    has_columns = len(sample.line.columns) > 1
    if has_columns:
        best = search.separate(best, floor)
    if exhaustive:
        for step in (0.25, 0.0625) if has_columns else ():
            best = search.separate(best, floor, step)
        best = search.polish(best, floor, (0.25, 0.125, 0.0625, 0.03125, 0.015625))
    elif polished is scanned:
        best = search.polish(best, floor, (0.25,))
    curve = search.curve()

    if polished is not scanned:
        if len(polished.X) > _ROWS_TO_SETTLE_SHRINKAGE:
            shrinkages = np.array([best.shrinkage])
        search = _Search(polished, shrinkages, loss, caution=True)
        best = search.trial(_rescaled(best.levels, len(scanned.X), polished, floor))
        best = search.resume(best, floor)
    levels = _rescaled(best.levels, len(polished.X), sample, floor)
    return Choice(search.unit * 2**levels, best.shrinkage, *curve)


def refine(sample: Sample, bandwidth: Floats, shrinkage: float, n_chosen_on: int) -> Floats:
    """Carry a bandwidth chosen on fewer rows to this sample, and walk downhill from it."""
    floor = lowest_levels(sample)
    subset = subsets(sample)[1]
    search = _Search(subset, np.array([shrinkage]), squared_error, caution=True)
    levels = np.minimum(np.log2(bandwidth / search.unit).round(6), TOP)
    best = search.resume(search.trial(_rescaled(levels, n_chosen_on, subset, floor)), floor)
    return search.unit * 2 ** _rescaled(best.levels, len(subset.X), sample, floor)


def best_shrinkage(sample: Sample, bandwidth: Floats, *, loss: Loss) -> float:
    """The shrinkage with the least leave-one-out loss at a given bandwidth."""
    subset = subsets(sample)[1]
    search = _Search(subset, SHRINKAGES, loss, caution=True)
    # Widen the windows of a subset until they hold as many rows as the sample's.
    widening = np.log2(len(sample.X) / len(subset.X)) / len(sample.line.columns)
    return search.trial(np.log2(bandwidth / search.unit) + widening).shrinkage


def widest(sample: Sample) -> Floats:
    """The bandwidth that smooths every column away."""
    return sample.line.spread / sample.kernel.std * 2**TOP


def lowest_levels(sample: Sample) -> Floats:
    """The lowest level for each column: a quarter of the usual step between its values."""
    floor = np.full(sample.X.shape[1], TOP)
    for j in sample.line.columns:
        steps = np.diff(np.sort(sample.X[:100_000, j])) / sample.line.spread[j]
        steps = steps[steps > 1e-9]
        floor[j] = np.log2(np.median(steps) / 4) if len(steps) else 0.0
    return np.minimum(np.ceil(floor * 4) / 4, TOP)


def subsets(sample: Sample) -> tuple[Sample, Sample]:
    """As many rows as a wide scan can afford, and as many as a few more trials can."""
    n_rows = len(sample.X)
    n_columns = len(sample.line.columns)
    if n_columns <= 1:
        sizes = 10_000, 100_000
    elif n_columns == 2 and sample.kernel.is_gaussian:
        sizes = 4_000, 50_000
    else:
        sizes = max(min(6_000 // n_columns, 1_500), 500), 4_000
    if n_rows <= 1.25 * sizes[0]:
        return sample, sample
    larger = sample if n_rows <= sizes[1] else sample.subset(some_rows(n_rows, sizes[1]))
    return sample.subset(some_rows(n_rows, sizes[0])), larger


def _rescaled(levels: Floats, n_rows: int, large: Sample, floor: Floats) -> Floats:
    """Carry levels to a larger sample at the optimal rate, n^(-1/(d + 2p + 2)) for odd p."""
    is_local = levels < TOP
    # On four columns or more a parabola's windows are too wide for its own rate to have set in.
    # Study: `speed_four_columns`.
    degree = large.degree if is_local.sum() < 4 else 1
    rate = is_local.sum() + 2 * (degree | 1) + 2
    return np.maximum(levels - is_local * np.log2(len(large.X) / n_rows) / rate, floor)
