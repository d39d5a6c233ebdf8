"""Which values of a series are set aside, and why."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._local.predictive.quantiles import zero_share
from ..._series.holidays import Holidays
from ..._storage import record
from ..._typing import Floats, Indices
from ..._warnings import warn
from ..adjustments.event_days import days_of
from ..adjustments.season_search import USUAL_LENGTHS, calendar_lengths, steps_in
from ..adjustments.seasons import cells, clock_of, n_phases_of
from ..chain import Span
from ..model import Model
from . import blemishes
from .blemishes import Stretches, is_nines, stretches

REASONS = {
    (LAUNCH := 1): "zeros before a launch",
    (CLOSURE := 2): "a closure",
    (STUCK := 3): "a stuck value",
    (LINE := 4): "a straight line",
    (CODE := 5): "a likely code",
    (STRAY := 6): "stray zeros",
    (UNITS := 7): "a very different level",
    (PASSING := 8): "a passing change of level",
}
ONGOING = -1  # hidden from the model like the others, but the forecast stays at its value
FEWEST_VALUES = 3


@record("verdict")
class Verdict(NamedTuple):
    reasons: Indices = np.zeros(0, np.intp)  # for each step; 0 if it is kept
    codes: tuple[float, ...] = ()
    held: float | None = None  # the value of a flat stretch that is still going on, ...
    n_held: float = np.inf  # ... and for how many more steps it is expected to

    @property
    def first(self) -> int:
        """The step at which the series begins, for a model."""
        return int(np.argmax(np.append(self.reasons, 0) == 0))

    def over(self, n_steps: int) -> Indices:
        """The reasons for so many steps. With no screen, a verdict has none."""
        return np.pad(self.reasons, (0, n_steps - len(self.reasons)))

    def hide(self, span: Span) -> Span:
        """Its steps beyond the verdict are hidden if they repeat a code or the held value."""
        known = [*self.codes, np.nan if self.held is None else self.held]
        is_hidden = np.append(self.reasons, np.isin(span.values[len(self.reasons) :], known)) != 0
        return span._replace(values=np.where(is_hidden, np.nan, span.values))

    def applied(self, model: Model) -> Model:
        return replace(model, held=self.held, n_held=self.n_held)

    def warn_since(self, earlier: "Verdict") -> None:
        for code in sorted(set(self.codes) - set(earlier.codes)):
            warn(
                f"The value {code:.7g} looks like a code for a missing value, and is set aside. "
                "Replace it by NaN; or, if it is real, pass screen=False."
            )


@record("screen")
@dataclass(frozen=True)
class Screen:
    lengths: list[Any]  # of the seasons that the user gave
    holidays: Holidays | None

    def judge(self, span: Span) -> Verdict:
        """From this span's values alone. Each search sees what the earlier ones have left."""
        values = span.values
        reasons = np.zeros(len(values), np.intp)
        rows = np.flatnonzero(~np.isnan(values))
        if len(rows) <= FEWEST_VALUES:
            return Verdict(reasons)

        def without(found: Stretches, reason: int, may_be_explained: bool = True) -> Indices:
            """Set aside these stretches of ``rows``, and return the rows that are left."""
            if not found:
                return rows
            if may_be_explained:
                found = self._unexplained(span, rows, found)
            is_found = np.zeros(len(rows), bool)
            for start, stop in found:
                is_found[start:stop] = True
            is_found &= np.sum(~is_found) >= FEWEST_VALUES
            reasons[rows[is_found]] = reason
            return rows[~is_found]

        far = blemishes.far_values(values[rows])
        for code in filter(None, far):
            found = stretches(values[rows] == code)
            if is_nines(code) or len(self._unexplained(span, rows, found)) > len(found) / 4:
                rows = without(found, CODE, False)
        last = rows[-1]
        rows = without(blemishes.trial_period(values[rows]), UNITS)
        rows = without(blemishes.zero_runs(values[rows]), CLOSURE)
        straight = blemishes.straight_runs(values[rows])
        lines = [rows[start:stop] for start, stop in straight if np.ptp(values[rows[start:stop]])]
        is_trend = bool(lines) and lines[-1][-1] == rows[-1]  # a line that is still going on
        rows = without(straight[: len(straight) - is_trend], STUCK)
        if 0 in far and not zero_share(values[rows]):
            zeros = stretches(values[rows] == 0)
            rows = without([(a, b) for a, b in zeros if b - a < blemishes.FEWEST_ZEROS], STRAY)
        grid = span.calendar.grid
        day = round(grid.per_day) if grid and _is_dated(span) else 0
        units, passing = blemishes.other_levels(values[rows], max(day, blemishes.FEWEST_EQUAL))
        # A price or the weather may explain a passing change, and is then worth learning from.
        without([] if span.exog.size else passing, PASSING)
        first = without(units, UNITS, False)[0]

        for line in lines:
            reasons[line[reasons[line] == STUCK]] = LINE
        reasons[(reasons == STUCK) & (values == 0)] = CLOSURE
        reasons[:first][reasons[:first] == CLOSURE] = LAUNCH
        return _with_ongoing(values, reasons, last)

    def _unexplained(self, span: Span, rows: Indices, found: Stretches) -> Stretches:
        """Without the stretches that come with a holiday, with a flag, or in most cycles."""
        sizes = np.zeros(len(rows))  # of each value's stretch, in steps
        for start, stop in found:
            sizes[start:stop] = rows[stop - 1] - rows[start] + 1
        is_found = sizes > 0
        is_explained = np.zeros(len(rows), bool)
        if self.holidays and _is_dated(span):
            days = days_of(span)[rows]
            is_explained |= np.isin(days, [day for day, _ in self.holidays.around(days)])
        exog = span.exog[rows].T
        for column in exog[np.isin(np.nan_to_num(exog), (0, 1)).all(axis=1)]:
            for is_on in (column == 0, column == 1):
                is_explained |= is_on & (np.sum(is_found & is_on) > 0.9 * is_on.sum())
        usual = calendar_lengths(span.calendar) if _is_dated(span) else [*USUAL_LENGTHS, 365]
        for length in [*self.lengths, *usual]:
            clock = clock_of(span.calendar, span.steps, length)[rows]
            cycles, phases = cells(clock, length, n_phases_of(length))
            places = np.unique(cycles * n_phases_of(length) + phases, return_inverse=True)[1]
            # A stretch that outlasts a cycle says nothing about the phases.
            is_used = sizes < steps_in(length, span.calendar, span.steps)
            n_others, n_alike = (
                np.bincount(phases, counted)[phases] - np.bincount(places, counted)[places]
                for counted in (is_used, is_used & is_found)
            )
            # Among many such values, some share a phase by chance, so more of them are needed.
            share = np.sum(is_used & is_found) / max(is_used.sum(), 1)
            is_explained |= is_used & (n_alike > (0.4 + 0.6 * share) * n_others)
        return [(start, stop) for start, stop in found if is_explained[start:stop].mean() < 0.5]


def _is_dated(span: Span) -> bool:
    return span.calendar.is_dated and span.calendar.grid is not None


def _with_ongoing(values: Floats, reasons: Indices, last: int) -> Verdict:
    """``last`` is the step of the latest value that is no code."""
    codes = tuple(np.unique(values[reasons == CODE]).tolist())
    if reasons[last] not in (CLOSURE, STUCK):
        return Verdict(reasons, codes)
    rows = np.flatnonzero(~np.isnan(values) & (reasons != CODE))
    found = stretches(reasons[rows] == reasons[last])
    held = float(values[last]) if reasons[last] == STUCK else 0.0
    reasons[rows[found[-1][0] :]] = ONGOING
    # It should last as long as the longest before it; or for good, if it has outlasted that.
    lengths = [rows[stop - 1] - rows[start] for start, stop in found]
    n_left = max(lengths[:-1], default=-1) - lengths[-1]
    return Verdict(reasons, codes, held, np.inf if n_left < 0 else float(max(n_left, 1)))
