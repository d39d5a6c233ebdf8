"""From rows and the user's settings to a tuned `Smooth`."""

from dataclasses import replace
from math import comb
from typing import NamedTuple

import numpy as np

from .._bandwidth import Choice, choose_with_levels
from .._bandwidth.caution import (
    TREND,
    Candidate,
    cautious_choice,
    correlation_of,
    drift,
    drifts,
    held_out_losses,
    is_overruled,
    whitening,
)
from .._bandwidth.cross_validation import is_clear_gain
from .._parallel import Advance, unreported
from .._smoothing import Sample, group_rows
from .._typing import Floats
from .._validation import is_auto
from .adaptive import Adaptive
from .neighbors import Unseen, tune_neighbors
from .sizes import UNLIKE, Sizes
from .smooth import Smooth

# Study: `speed_beside_r`.
_FEW_PER_TERM = 30
_MANY_PER_TERM = 1000
_MOST_FOR_QUADRATIC = 6
# Where "auto" tries the nearest rows, and where it takes them untried. Study: `neighbors_or_not`.
_FEWEST_COLUMNS, _FEWEST_ROWS = 4, 200
_MANY_COLUMNS, _TOO_MANY_COLUMNS = 11, 25
_MOST_COMBINATIONS = 15
_MANY_ROWS = 1000
_CLEAR, _CLEAR_UNDER_TREND = 0.5, 3.0  # standard errors


class Tuned(NamedTuple):
    smooth: Smooth
    matrix: Floats  # the bandwidths' products, times the correlation of the kernel's window
    curve: dict[str, Floats] | None


class Settings(NamedTuple):
    """The user's choices, checked. None stands for "auto"."""

    bandwidth: str | Floats  # a rule's name, one number per column, or a matrix
    shrinkage: float | None
    scale: float
    degree: int | None = 1
    n_neighbors: int | None = None
    level_weights: Floats | None = None
    n_given: int | None = None  # of the columns; the rest were derived from those


def tune(sample: Sample, settings: Settings, advance: Advance = unreported) -> Tuned:
    """Windows of the nearest rows if they are asked for or better; else of a fixed width."""
    is_asked = settings.n_neighbors is not None or _is_rule(settings, "neighbors")
    is_open = _is_rule(settings, "auto") and settings.shrinkage != 0 and not sample.is_explained
    # One bandwidth and one shift for each level cannot suit levels of very unlike size.
    is_unlike = is_open and sample.levels is not None and Sizes.fit(sample, UNLIKE) is not None
    if is_asked or is_unlike or (is_open and is_large_table(sample)):
        return _with_neighbors(sample, settings, advance)
    shifted = sample
    if sample.levels is not None:
        shifted = replace(sample, levels=sample.levels.shifted()).with_shifts()
    fixed = _with_fixed_width(shifted, settings)
    if not is_open:
        return fixed
    if _n_columns(sample) >= _FEWEST_COLUMNS and len(sample.X) >= _FEWEST_ROWS:
        trial = _trial(sample, settings)
        if _do_neighbors_win(trial, fixed.smooth, settings):
            return _with_neighbors(sample, settings, advance, trial)
    return fixed._replace(smooth=replace(fixed.smooth, limits=_limits(sample)))


def _limits(sample: Sample) -> Floats | None:
    """Of the trending columns, if the others have curves that should outlast their range."""
    columns = sample.line.columns
    if len(columns) < 2 or (is_trend := drifts(sample) > TREND).all() or not is_trend.any():
        return None
    limits = np.repeat([[-np.inf], [np.inf]], sample.X.shape[1], axis=1)
    trending = sample.X[:, columns[is_trend]]
    limits[:, columns[is_trend]] = trending.min(axis=0), trending.max(axis=0)
    return limits


def is_large_table(sample: Sample) -> bool:
    """Whether a search for fixed widths would be both slower and less accurate."""
    n_rows = len(sample.X)
    n_columns = _n_columns(sample)
    is_wide = n_columns >= _MANY_COLUMNS and n_rows >= _FEWEST_ROWS
    # That search tries each column in turn, and smooths each combination of levels apart.
    is_costly = n_columns >= _TOO_MANY_COLUMNS or _n_combinations(sample) > _MOST_COMBINATIONS
    is_wide |= is_costly and n_rows >= _FEWEST_ROWS / 5
    return is_wide or (n_columns >= _FEWEST_COLUMNS and n_rows >= _MANY_ROWS)


def _n_combinations(sample: Sample) -> int:
    levels = sample.levels
    return 1 if levels is None else len(group_rows(sample.X[:10_000, levels.columns])[0])


def _n_columns(sample: Sample) -> int:
    return len(sample.line.columns) + (0 if sample.levels is None else len(sample.levels.columns))


def _is_rule(settings: Settings, *rules: str) -> bool:
    return isinstance(settings.bandwidth, str) and settings.bandwidth in rules


def _trial(sample: Sample, settings: Settings) -> Unseen:
    sample = replace(sample, degree=_degrees(sample, settings)[-1])
    return Unseen.of(sample, settings.n_neighbors, settings.shrinkage, settings.n_given)


def _do_neighbors_win(trial: Unseen, rival: Smooth, settings: Settings) -> bool:
    sample = rival.sample
    theirs = replace(rival, bandwidth=rival.bandwidth / settings.scale).errors().held_out
    scales = 1 / np.maximum(sample.residuals.var(axis=1), 1e-300)
    gains = scales @ (theirs**2 - trial.errors**2)
    margin = _CLEAR_UNDER_TREND if drift(sample) > TREND else _CLEAR
    return is_clear_gain(gains, sample.trimmed_weights, margin, sample.gap)


def _with_neighbors(
    sample: Sample, settings: Settings, advance: Advance, trial: Unseen | None = None
) -> Tuned:
    if not _n_columns(sample):  # every row is as near as any other
        return _at_degree(sample, settings._replace(bandwidth="auto"))
    if trial is None and Unseen.is_needed(sample):
        trial = _trial(sample, settings)
    sample = replace(sample, degree=_degrees(sample, settings)[-1])
    count = settings.n_neighbors
    smooth, curve = tune_neighbors(
        sample, count, settings.shrinkage, settings.scale, advance, n_columns=settings.n_given
    )
    if trial is not None:
        smooth = trial.applied(smooth, may_shrink=count is None and settings.shrinkage is None)
    return Tuned(smooth, smooth.window, curve)


def _degrees(sample: Sample, settings: Settings) -> list[int]:
    """Those worth trying: a line on few rows, a parabola on many, and both in between."""
    if settings.degree is not None:
        return [settings.degree]
    n_columns = len(sample.line.columns)
    rows_per_term = len(sample.X) / comb(n_columns + 2, 2)
    is_for_lines = _is_rule(settings, "adaptive", "plugin", "fan_gijbels")
    if is_for_lines or rows_per_term < _FEW_PER_TERM or n_columns > _MOST_FOR_QUADRATIC:
        return [1]
    return [1, 2] if rows_per_term < _MANY_PER_TERM or sample.gap or drift(sample) else [2]


def _with_fixed_width(sample: Sample, settings: Settings) -> Tuned:
    fits = [_at_degree(replace(sample, degree=p), settings) for p in _degrees(sample, settings)]
    if len(fits) == 1:
        return fits[0]
    line, curve = (Candidate(s.sample, Choice(s.bandwidth, s.shrinkage)) for s, _, _ in fits)
    of_line, weights = held_out_losses(line)
    return fits[is_clear_gain(of_line - held_out_losses(curve)[0], weights, 0.5)]


def _at_degree(sample: Sample, settings: Settings) -> Tuned:
    bandwidth = settings.bandwidth
    shrinkage = settings.shrinkage
    scale = settings.scale
    if np.ndim(bandwidth) == 2:
        widths = np.sqrt(np.diag(bandwidth))
        correlation = bandwidth / np.outer(widths, widths)
        rotated, axes = _on_axes(sample, widths, correlation)
        found = _at_degree(rotated, settings._replace(bandwidth=np.ones(len(widths)))).smooth
        return Tuned(replace(found, axes=axes), scale**2 * np.array(bandwidth), None)

    is_adaptive = _is_rule(settings, "adaptive")
    if is_adaptive and len(sample.line.columns) > 1:
        raise ValueError(
            f"bandwidth='adaptive' is for one numeric column, and X has "
            f"{len(sample.line.columns)}. Use 'auto', or an AdditiveIVRegressor."
        )
    rule, factor = ("auto", 1.0) if is_adaptive else (bandwidth, scale)
    sample, choice = choose_with_levels(
        sample, rule, shrinkage, level_weights=settings.level_weights, scale=factor
    )
    smooth = Smooth(sample, choice.bandwidth, choice.shrinkage)
    if is_adaptive and not sample.is_explained:
        smooth = Adaptive.fit(sample, choice, scale)
    elif is_auto(bandwidth) and sample.degree > 0 and shrinkage != 0 and not sample.is_explained:
        safe = cautious(sample, shrinkage, scale)
        unscaled = Choice(safe.smooth.bandwidth / scale, safe.smooth.shrinkage)
        searched = Candidate(sample, choice._replace(bandwidth=choice.bandwidth / scale))
        if not is_overruled(Candidate(safe.smooth.sample, unscaled), searched):
            return safe._replace(curve=choice.curve)
    return Tuned(smooth, _squared(smooth.bandwidth), choice.curve)


def cautious(sample: Sample, shrinkage: float | None = None, scale: float = 1.0) -> Tuned:
    """A wide, well shrunk fit on the principal axes, which needs no search."""
    choice = cautious_choice(sample, shrinkage)
    if len(sample.line.columns) == 1:
        smooth = Smooth(sample, scale * choice.bandwidth, choice.shrinkage)
        return Tuned(smooth, _squared(smooth.bandwidth), None)
    correlation = correlation_of(sample)
    rotated, axes = _on_axes(sample, choice.bandwidth, correlation)
    # Rounding in the rotation can make a redundant column look independent.
    rotated = replace(rotated, line=rotated.line._replace(columns=sample.line.columns))
    smooth = Smooth(rotated, np.full(len(correlation), scale), choice.shrinkage, axes)
    return Tuned(
        smooth, scale**2 * correlation * np.outer(choice.bandwidth, choice.bandwidth), None
    )


def _on_axes(
    sample: Sample, widths: Floats, correlation: Floats
) -> tuple[Sample, tuple[Floats, Floats]]:
    """The sample in coordinates where that window is round, with a bandwidth of one."""
    centre = sample.line.centre.copy()
    matrix = whitening(correlation) / widths[:, None]
    if sample.levels is not None:
        places = sample.levels.columns
        matrix[places] = 0.0
        matrix[:, places] = 0.0
        centre[places] = 0.0
        matrix[places, places] = 1.0
    rotated = Sample.build(
        (sample.X - centre) @ matrix,
        sample.y,
        sample.weights,
        sample.kernel,
        degree=sample.degree,
        algorithm=sample.algorithm,
        n_jobs=sample.n_jobs,
        levels=sample.levels,
        gap=sample.gap,
    )
    return rotated, (centre, matrix)


def _squared(bandwidth: Floats) -> Floats:
    return np.diag(np.clip(bandwidth, 1e-150, 1e150) ** 2)
