"""Choose the adjustments of a series."""

from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from ..._dynamics.lag_selection import Candidates
from ..._dynamics.memory import volatility_clusters
from ..._series.seasons import open_phases, seasonal_shifts
from ..._typing import Floats, Indices
from ..._validation import is_auto
from ..._warnings import warn
from ..chain import Settings, Span, adjust
from .breaks import Breaks
from .effects import Regression
from .season_search import fit_seasons, steps_in
from .seasons import Found, Season, cells, clock_of, interpolated, n_phases_of

_RECENT = 2500  # values that the effects are fitted to; study: `known_columns`
_CYCLES_BEFORE = 10  # those, from which their seasons are estimated too
_WITHOUT_SEASON = 7  # steps that stand for a cycle
_ABSURD = 1000.0  # times the limit of a jump
_HEAVY_TAILED = 4.0  # where volatility clusters, a jump must be this much larger to be held back


def fit_adjustments(
    span: Span, lengths: list[Any], settings: Settings
) -> tuple[list[Found], list[Regression], Breaks]:
    """Seasons and exogenous effects, each fitted to what the other leaves; then breaks."""
    found: list[Found] = []
    effects: list[Regression] = []
    left = span.values
    oldest = np.flatnonzero(~np.isnan(left))[-_RECENT] if span.n_values > _RECENT else 0
    n_recent = len(left) - int(oldest)
    has_exog = settings.exog.uses(span.exog)
    are_given = not is_auto(settings.season)
    # The first round only clears the seasons from the values that the effects are fitted to.
    periods = [steps_in(length, span.calendar, span.steps) for length in lengths]
    rounds = [(span, min(periods, default=_WITHOUT_SEASON) if settings.is_open else 0)]
    if has_exog and lengths:
        rounds.insert(0, (span.latest(n_recent + _CYCLES_BEFORE * max(periods)), 0))
    for part, cycle in rounds:
        if has_exog:
            rows = left[-n_recent:], span.exog[-n_recent:]
            effects = [Regression.fit(*rows, settings.exog, cycle)]
        if lengths:
            values = _without_breaks(adjust(effects, part)[0], lengths)
            found = fit_seasons(values, part.calendar, part.steps, lengths, are_given)
            left = part.values - sum(season.values for season in found)
    rest = adjust(effects, span._replace(values=left))[0]
    strictness = _HEAVY_TAILED if volatility_clusters(np.diff(rest.values)) else 1.0
    return found, effects, Breaks.fit(rest.values, strictness).within(rest)


def variance_of_jumps(whole: Span, adjusted: Span, limit: float) -> float:
    """Jumps that were held back may come again. A far larger one is more likely a data error."""
    left = whole.values - adjusted.offset(("season", "dates", "effect"))
    is_jump = np.isnan(adjusted.values) & ~np.isnan(left)
    if not is_jump.any():
        return 0.0
    sizes = np.abs(left[is_jump] - np.nanmedian(left))
    if n_absurd := np.count_nonzero(sizes > _ABSURD * limit):
        warn(
            f"{n_absurd} value(s) lie so far from the rest that they are left out. "
            "Check the series for errors, such as a code for missing values."
        )
    return float((len(sizes) - n_absurd) * limit**2 / len(left))


def fit_seasonal_means(
    span: Span, length: int, chooses_lags: bool
) -> tuple[Season, Indices | None]:
    """A fixed mean for each phase. If lags are chosen too, seasonal lags may replace the means."""
    values = span.values
    is_open = open_phases(span.calendar, length)
    phases = span.calendar.season_clock(span.steps, length) % length
    shifts = seasonal_shifts(values, phases, is_open)
    if not chooses_lags:
        return Season(length, shifts[None]), None
    n_open = max(int(is_open.sum()), 2)
    plain = Candidates(values, np.arange(len(values)), None, n_open)
    adjusted = Candidates(values - shifts[phases], np.arange(len(values)), None, n_open)
    penalty = 2 * (n_open - 1) / len(adjusted.y)
    is_better = adjusted.aic(adjusted.linear()) + penalty <= plain.aic(plain.linear())
    return Season(length, shifts[None] * is_better), (adjusted if is_better else plain).best()


def _without_breaks(span: Span, lengths: list[Any]) -> Floats:
    """Spikes and shifts would enter a seasonal pattern. Medians by phase will find them."""
    values = span.values
    calendar = span.calendar
    steps = span.steps
    rough = np.zeros(len(values))
    filled = interpolated(values)
    for length in lengths:
        cycles, phases = cells(clock_of(calendar, steps, length), length, n_phases_of(length))
        width = min(steps_in(length, calendar, steps), 201) | 1
        deviations = filled - rough - median_filter(filled - rough, width, mode="mirror")
        table = np.full((cycles.max() + 1, phases.max() + 1), np.inf)
        table[cycles, phases] = deviations
        table.sort(axis=0)
        counts = np.isfinite(table).sum(axis=0)
        columns = np.arange(table.shape[1])
        middle = (
            table[np.maximum(counts - 1, 0) // 2, columns][phases],
            table[counts // 2, columns][phases],
        )
        rough += np.where(np.abs(middle[0]) < np.abs(middle[1]), *middle)
    cleaned = Breaks.fit(values - rough).follow(span.less("season", rough))[0].values + rough
    return (
        cleaned
        if np.count_nonzero(~np.isnan(cleaned)) > 0.8 * np.sum(~np.isnan(values))
        else values
    )
