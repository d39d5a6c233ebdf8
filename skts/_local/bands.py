"""Confidence bands from an average of fits.

No one fit knows its own bias. So the line, and local parabolas and cubics at a ladder of
bandwidths, are weighted by their leave-one-out likelihood, and the band is

    Σ wₖ fₖ ± t √(Σ wₖ (Var fₖ + c (fₖ - Σ wₖ fₖ)²)).

Where the data are straight the line has most of the weight, and the band is nearly its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._bandwidth import widest
from .._bandwidth.cross_validation import lowest_levels, subsets
from .._smoothing import HeldOut, Sample, Smoother, ranks_of
from .._typing import Floats, Indices
from .adaptive import Adaptive
from .neighbors import Neighbors
from .smooth import Smooth

# The study behind these constants is `band_scores`.
_TEMPERATURE = 3.0
_BETWEEN = 1.5  # c above: the fits share some bias, which their spread does not show
_LINE_PRIOR = 6.0
# Degree: the widest bandwidth in standard deviations, the prior weight, and the shrinkage.
LADDERS = {2: (1.0, 1.0, 0.003), 3: (0.71, 0.4, 0.003)}
_UNSEEN = 0.5  # where the line stands in for data, the truth departs by this share of the noise
_MOST_TERMS = 45
_NEGLIGIBLE = 0.01
_HOPELESS = 15.0
_LEAST_WINDOW, _GLOBAL_SHARE = 0.35, 0.65  # study: `confidence_coverage`
_N_PROBES = 256
_PROBES_AT_ONCE = 64
_NARROWING = 0.7  # of windows of the nearest rows; study: `neighbors_bands`

Member = tuple[Smooth, Floats]  # with weights of shape (responses or 1, queries or 1)


class Band(NamedTuple):
    centre: Floats
    error: Floats  # the standard error
    freedom: Floats | float

    def bounds(self, estimate: Floats, level: float) -> Floats:
        """(lower, upper) on the last axis, stretched to hold the estimate."""
        margin = stats.t.ppf((1 + level) / 2, self.freedom) * self.error
        pair = (
            np.minimum(self.centre - margin, estimate),
            np.maximum(self.centre + margin, estimate),
        )
        return np.stack(pair, axis=-1)


def mean_band(smooth: Smooth, Z: Floats, serial_lags: int = 0) -> Band:
    """Of shape (responses, queries)."""
    if isinstance(smooth, Neighbors):
        band = _resampled_band(smooth, lambda fit: fit.predict(Z), serial_lags)
        noise = np.mean(smooth.sample.residuals**2, axis=1, keepdims=True)
        unseen = _UNSEEN * noise * (1 - smooth.familiarity(Z)) ** 2
        return band._replace(error=np.sqrt(band.error**2 + unseen))
    members, variances, inflation = _prepared(smooth, Z, serial_lags)
    pooled = variances @ smooth.sample.trimmed_weights / smooth.sample.trimmed_weights.sum()
    columns = np.vstack([variances, np.ones(variances.shape[1])])
    values = []
    spreads = []
    leverage = 0.0
    for fit, weights in members:
        found = fit.sample.predict_with_variance(Z, fit.bandwidth, fit.shrinkage, columns)
        unseen = _UNSEEN * pooled[:, None] * found.local.prior_weight[0, 0] ** 2
        values.append(found.values)
        spreads.append(inflation[:, None] * found.variance[:-1] + unseen * _is_local(fit))
        leverage = leverage + weights * found.variance[-1]
    # Few residuals carry a variance where the window is thin.
    freedom = np.minimum(4 + 4 / np.maximum(leverage, 1e-12), max(variances.shape[1] - 2, 1))
    return Band(*averaged([w for _, w in members], values, spreads), freedom)


def gradient_band(smooth: Smooth, Z: Floats, serial_lags: int = 0) -> Band:
    """Of shape (responses, queries, columns)."""
    if isinstance(smooth, Neighbors):
        return _resampled_band(smooth, lambda fit: fit.gradient(Z).values, serial_lags)
    members, variances, inflation = _prepared(smooth, Z, serial_lags)
    # Rows that share a probe lie far apart, so its variance is all but exact on one column.
    groups = ranks_of(smooth.sample.line.active(smooth.sample.X)[:, 0]) % _N_PROBES
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(groups))
    values, spreads = [], []
    for fit, _ in members:
        values.append(fit.gradient(Z).values)
        squares = [
            _probed(fit, signs * std, groups, lambda f: f.gradient(Z).values)
            for std in np.sqrt(variances)
        ]
        spreads.append(inflation[:, None, None] * np.array(squares))
    weights = [w[..., None] for _, w in members]
    return Band(*averaged(weights, values, spreads), max(len(groups) / 4, 2.0))


def averaged(
    weights: list[Floats], values: list[Floats], variances: list[Floats]
) -> tuple[Floats, Floats]:
    """The centre and the standard error of a mixture."""
    centre = sum(w * f for w, f in zip(weights, values, strict=True))
    parts = zip(weights, values, variances, strict=True)
    return centre, np.sqrt(sum(w * (v + _BETWEEN * (f - centre) ** 2) for w, f, v in parts))  # type: ignore[return-value]


def weighted_fits(
    smooth: Smooth,
    deviance: Callable[[Sample, HeldOut, float], Floats],
    ladders: dict[int, tuple[float, float, float]],
    near: Floats | None = None,
    global_share: float = 1.0,
    narrowest: float = 0.0,
) -> list[Member]:
    """The fits that matter. ``deviance`` is minus twice each held-out log-likelihood.

    Given queries ``near`` which to judge them, and one response, the weights vary with those:
    all but ``global_share`` of the evidence is then from the rows nearby. No fit is narrower
    than both the estimate and ``narrowest`` standard deviations.
    """
    sample = smooth.sample
    fits = []
    priors = []
    losses = []
    few = subsets(sample)[0]
    for degree, bandwidths, prior, shrinkage in _ladders(smooth, ladders, narrowest):
        own: list[Floats] = []
        rate = (len(few.X) / len(sample.X)) ** (1 / (len(sample.line.columns) + 2 * degree + 4))
        for h in bandwidths:
            trial = replace(few, degree=degree)
            losses.append(deviance(trial, trial.held_out(h, shrinkage), shrinkage) / _TEMPERATURE)
            own.append(losses[-1] @ few.trimmed_weights)
            fits.append(Smooth(replace(sample, degree=degree), rate * h, shrinkage, smooth.axes))
            priors.append(np.log(prior))
            if (
                len(own) > 2
                and (np.min(own[-2:], axis=0) > np.min(own, axis=0) + _HOPELESS / 3).all()
            ):
                break
    logs = -(np.array(losses) @ few.trimmed_weights)[..., None]
    if near is not None:
        width_floor = (
            _LEAST_WINDOW * sample.line.spread / sample.kernel.std
        )  # keeps the band smooth
        window = np.maximum(fits[int(np.argmax(logs))].bandwidth, width_floor)
        smoother = Smoother(
            few.line.active(few.X),
            few.line.active_scale(window),
            few.kernel,
            weights=few.trimmed_weights,
        )
        local = smoother.moments(np.vstack(losses), few.line.active(near))[0][:, None]
        logs = global_share * logs - (1 - global_share) * local
    logs = logs + np.array(priors)[:, None, None]
    weights = np.exp(logs - logs.max(axis=0))
    weights[weights < _NEGLIGIBLE * weights.sum(axis=0)] = 0.0
    weights /= weights.sum(axis=0)
    return [(fit, w) for fit, w in zip(fits, weights, strict=True) if w.any()]


def _resampled_band(smooth: Neighbors, of: Callable[[Smooth], Floats], serial_lags: int) -> Band:
    """Centred on a fit with narrower windows, whose departure from the estimate shows the bias.

    Its variance is that under the held-out errors with random signs, kept together in time.
    """
    narrow = smooth.scaled(_NARROWING)
    n_rows = len(smooth.sample.X)
    blocks = np.arange(n_rows) // (2 * serial_lags + 1)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES_AT_ONCE, blocks[-1] + 1))
    variances = [
        np.mean(of(narrow.with_responses(errors * signs[:, blocks])) ** 2, axis=0)
        for errors in smooth.errors().corrected
    ]
    centre = of(narrow)
    error = np.sqrt(variances + _BETWEEN * (centre - of(smooth)) ** 2)
    return Band(centre, error, min(_PROBES_AT_ONCE, max(blocks[-1], 2)))


def _ladders(
    smooth: Smooth, ladders: dict[int, tuple[float, float, float]], narrowest: float
) -> Iterator[tuple[int, list[Floats], float, float]]:
    sample = smooth.sample
    yield 1, [widest(sample)], _LINE_PRIOR, 10.0
    columns = sample.line.columns
    unit = sample.line.spread / sample.kernel.std
    if sample.is_explained:
        return
    # The columns keep the proportions that the estimate found, within reason.
    levels = np.log2(np.minimum(smooth.bandwidth, widest(sample)) / unit)
    shape = unit * 2 ** np.clip(levels - levels[columns].min(), 0, 3)
    most = min(_MOST_TERMS, len(sample.X) / 8)
    usable = {p: v for p, v in ladders.items() if comb(len(columns) + p, p) <= most}
    for degree, (top, prior, shrinkage) in (usable or {1: (1.4, 1.0, 0.1)}).items():
        top *= len(columns) ** 0.5
        steps = np.arange(np.log2(top), lowest_levels(sample)[columns].min() + 1, -0.5)
        is_kept = 2**steps >= degree**0.5 * min(2 ** levels[columns].min(), narrowest)
        yield degree, [shape * 2**step for step in steps[is_kept]], prior, shrinkage


def _prepared(smooth: Smooth, Z: Floats, serial_lags: int) -> tuple[list[Member], Floats, Floats]:
    """The weighted fits, each row's noise variance, and what serial correlation multiplies by."""
    sample = smooth.sample
    errors = smooth.errors().corrected
    squares = np.maximum(errors**2, (1e-12 * np.abs(sample.y).max() + 1e-150) ** 2)
    usual = 1.5 * len(sample.X) ** (-1 / (len(sample.line.columns) + 4)) / sample.kernel.std
    window = np.minimum(2 * smooth.bandwidth, usual * sample.line.spread)
    of_squares = replace(sample, flat=True, degree=0).with_responses(squares)
    smoothed = of_squares.predict(sample.X, window, 5.0).values
    inflation = serial_inflation(smooth, errors, serial_lags)
    # Half of each square is kept: heavy tails grow faster than a local average shows.
    variances = (smoothed + squares) / 2
    if isinstance(smooth, Adaptive):
        return [(fit, w[None]) for fit, w in smooth.members(Z) if w.max() > 0], variances, inflation
    scales = subsets(replace(sample, y=smoothed * inflation[:, None]))[0].y

    def deviance(few: Sample, held_out: HeldOut, shrinkage: float) -> Floats:
        return held_out.errors[0] ** 2 / scales

    spaced = replace(smooth, sample=replace(sample, gap=serial_lags))
    near = Z if len(errors) == 1 else None
    return weighted_fits(spaced, deviance, LADDERS, near, _GLOBAL_SHARE), variances, inflation


def serial_inflation(smooth: Smooth, errors: Floats, serial_lags: int) -> Floats:
    """The estimate's variance with errors clustered in time, over that with independent ones."""
    if not serial_lags:
        return np.ones(len(errors))
    n_rows = errors.shape[1]
    rng = np.random.default_rng(0)
    typical = smooth.sample.X[np.linspace(0, n_rows - 1, 100).astype(np.intp)]

    def variance(row: Floats, length: int, offset: int) -> float:
        blocks = (np.arange(n_rows) + offset) // length
        signed = row * rng.choice([-1.0, 1.0], blocks[-1] + 1)[blocks]
        return float(
            _probed(smooth, signed, blocks % _N_PROBES, lambda f: f.predict(typical)).sum()
        )

    # Blocks cut some of the pairs: twice the long ones less the short ones undoes that.
    length = 2 * serial_lags + 1
    found = []
    for row in errors:
        short, long = (
            np.mean([variance(row, k, s * k // 3) for s in range(3)]) for k in (length, 2 * length)
        )
        found.append(max(2 * long - short, long, short) / max(variance(row, 1, 0), 1e-300))
    return np.maximum(found, 1.0)


def _probed(
    smooth: Smooth, noise: Floats, groups: Indices, of: Callable[[Smooth], Floats]
) -> Floats:
    """The variance of a linear estimate, as the sum of its squares on each group's noise alone."""
    numbers = np.arange(groups.max() + 1)
    batches = np.split(numbers, range(_PROBES_AT_ONCE, len(numbers), _PROBES_AT_ONCE))
    squares = (of(smooth.with_responses(noise * (groups == b[:, None]))) ** 2 for b in batches)
    return np.sum([part.sum(axis=0) for part in squares], axis=0)


def _is_local(fit: Smooth) -> bool:
    return bool((fit.bandwidth < widest(fit.sample) / 4)[fit.sample.line.columns].any())
