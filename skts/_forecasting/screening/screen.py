"""Which values of a series are set aside, and why."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._local.predictive.quantiles import zero_share
from ..._preparation import is_nines, later_codes
from ..._series.holidays import Holidays
from ..._series.seasons import calendar_lengths
from ..._storage import record
from ..._typing import Floats, Indices
from ..._warnings import warn
from ..adjustments.season_search import USUAL_LENGTHS, has_two_cycles, steps_in
from ..adjustments.seasons import cells, clock_of, n_phases_of
from ..chain import Span
from ..model import Model
from . import blemishes
from .blemishes import Stretches, stretches
from .cells import faulty_cells
from .ongoing import Ongoing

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
_CLEAR = 3.0  # standard errors
_UNUSUAL = 0.75  # standard deviations; study: `blemishes_with_columns`


@record("verdict")
class Verdict(NamedTuple):
    reasons: Indices = np.zeros(0, np.intp)  # for each step; 0 if it is kept
    codes: tuple[float, ...] = ()
    ongoing: Ongoing | None = None
    column_codes: tuple[tuple[int, float], ...] = ()  # and wild cells, each with its column
    ranges: Any = None  # of those columns, (2, columns), by which a new code is known

    @property
    def first(self) -> int:
        """The step at which the series begins, for a model."""
        return int(np.argmax(np.append(self.reasons, 0) == 0))

    @property
    def known(self) -> tuple[float, ...]:
        """The codes, and the value of a flat stretch that is still going on."""
        return (*self.codes, self.ongoing.value) if self.ongoing else self.codes

    def over(self, n_steps: int) -> Indices:
        """The reasons for so many steps. With no screen, a verdict has none."""
        return np.pad(self.reasons, (0, n_steps - len(self.reasons)))

    def hide(self, span: Span) -> Span:
        """Its steps beyond the verdict are hidden if they repeat a `known` value."""
        is_known = np.isin(span.values[len(self.reasons) :], self.known)
        is_hidden = np.append(self.reasons, is_known) != 0
        values = np.where(is_hidden, np.nan, span.values)
        return span._replace(values=values, exog=self.without_codes(span.exog))

    def without_codes(self, exog: Floats) -> Floats:
        exog = exog.copy()
        for column, code in self.column_codes:
            exog[exog[:, column] == code, column] = np.nan
        if self.ranges is not None:
            exog[later_codes(exog, *self.ranges)] = np.nan
        return exog

    def applied(self, model: Model) -> Model:
        return replace(model, ongoing=self.ongoing)

    def warn_since(self, earlier: "Verdict", names: list[Any]) -> None:
        """``names`` are those of the exogenous columns."""
        remedy = "Replace it by NaN; or, if it is real, pass screen=False."
        cells = sorted(set(self.column_codes) - set(earlier.column_codes))
        in_columns = {value for _, value in cells if is_nines(value)}
        for code in sorted(set(self.codes) - set(earlier.codes) | in_columns):
            warn(
                f"The value {code:.7g} looks like a code for a missing value, and is set aside. "
                + remedy
            )
        for j, value in {j: value for j, value in cells if value not in in_columns}.items():
            warn(
                f"Column {names[j]!r} holds {value:.7g}, far from its other values, and the "
                "series has not followed it. It is set aside. " + remedy
            )


@record("screen")
@dataclass(frozen=True)
class Screen:
    lengths: list[Any]  # of the seasons that the user gave
    holidays: Holidays | None

    def judge(self, span: Span) -> Verdict:
        """From this span's values alone. Each search sees what the earlier ones have left."""
        search = _Search(span.values, partial(self._unexplained, span))
        if len(search.rows) <= FEWEST_VALUES:
            return Verdict(search.reasons)
        far = blemishes.far_values(search.values)
        search.codes([code for code in far if code != 0])
        last = search.rows[-1]
        search.unless_explained(blemishes.trial_period(search.values), UNITS)
        search.unless_explained(blemishes.zero_runs(search.values), CLOSURE)
        search.straight_runs()
        if 0 in far:
            search.stray_zeros()
        day = round(span.per_day)
        units, passing = blemishes.other_levels(search.values, max(day, blemishes.FEWEST_EQUAL))
        # A price or the weather may explain a passing change, and is then worth learning from.
        exog = span.exog[search.rows][:, span.varies]
        search.unless_explained([at for at in passing if not _is_unusual(exog, *at)], PASSING)
        search.set_aside(units, UNITS)  # these lie before the passing changes, so keep their places

        reasons = search.reasons
        reasons[(reasons == STUCK) & (span.values == 0)] = CLOSURE
        before = reasons[: search.rows[0]]
        before[before == CLOSURE] = LAUNCH
        verdict = _with_ongoing(span.values, reasons, last)
        verdict = verdict._replace(column_codes=faulty_cells(verdict.hide(span)))
        return verdict._replace(ranges=span._replace(exog=verdict.without_codes(span.exog)).ranges)

    def _unexplained(self, span: Span, rows: Indices, found: Stretches) -> Stretches:
        """Without the stretches that come with a holiday, with a flag, or in most cycles."""
        sizes = np.zeros(len(rows))  # of each value's stretch, in steps
        for start, stop in found:
            sizes[start:stop] = rows[stop - 1] - rows[start] + 1
        is_found = sizes > 0
        is_explained = np.zeros(len(rows), bool)
        if self.holidays and span.per_day >= 1:
            days = span.days[rows]
            is_explained |= np.isin(days, [day for day, _ in self.holidays.around(days)])
        for column in span.exog[rows].T:
            is_flag = np.isin(np.nan_to_num(column), (0, 1)).all()
            if not (is_flag or _rises_with(span.values[rows][~is_found], column[~is_found])):
                continue  # opening hours of zero explain a closure, and a price of zero does not
            for is_on in (column == 0, (column == 1) & is_flag):
                is_explained |= is_on & (np.sum(is_found & is_on) > 0.9 * is_on.sum())
        grid = span.calendar.grid
        usual = calendar_lengths(grid) if grid and span.per_day else [*USUAL_LENGTHS, 365]
        for length in [*self.lengths, *usual]:
            clock = clock_of(span.calendar, span.steps, length)[rows]
            if not has_two_cycles(clock, length, len(rows)):  # no season could learn it yet
                continue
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


class _Search:
    """The steps that are left, and the reasons for the others. A stretch counts those left."""

    def __init__(self, values: Floats, unexplained: Callable[[Indices, Stretches], Stretches]):
        self.rows = np.flatnonzero(~np.isnan(values))
        self.values = values[self.rows]
        self.reasons = np.zeros(len(values), np.intp)
        self.unexplained = unexplained

    def set_aside(self, found: Stretches, reason: Any) -> None:
        """``reason`` is one for all, or one for each value that is left."""
        is_found = np.zeros(len(self.rows), bool)
        for start, stop in found:
            is_found[start:stop] = True
        if found and np.sum(~is_found) >= FEWEST_VALUES:
            self.reasons[self.rows] = reason * is_found
            self.rows = self.rows[~is_found]
            self.values = self.values[~is_found]

    def unless_explained(self, found: Stretches, reason: Any) -> None:
        if found:
            self.set_aside(self.unexplained(self.rows, found), reason)

    def codes(self, far: list[float]) -> None:
        for code in far:
            found = stretches(self.values == code)
            n_unexplained = sum(stop - start for start, stop in self.unexplained(self.rows, found))
            if is_nines(code) or n_unexplained > np.sum(self.values == code) / 4:
                self.set_aside(found, CODE)

    def straight_runs(self) -> None:
        """A line that is still going on is a trend."""
        reasons = np.full(len(self.rows), STUCK)
        found = []
        runs = blemishes.straight_runs(self.values) + blemishes.rounded_lines(self.values)
        for start, stop in runs:
            if is_line := self.values[start] != self.values[stop - 1]:
                reasons[start:stop] = LINE
            if not (is_line and stop == len(self.rows)):
                found.append((start, stop))
        self.unless_explained(found, reasons)

    def stray_zeros(self) -> None:
        if not zero_share(self.values):
            found = stretches(self.values == 0)
            short = [(a, b) for a, b in found if b - a < blemishes.FEWEST_ZEROS]
            self.unless_explained(short, STRAY)


def _rises_with(values: Floats, column: Floats) -> bool:
    """Whether their changes clearly go together."""
    products = np.nan_to_num(np.diff(values) * np.diff(column))
    return bool(products.sum() > _CLEAR * np.linalg.norm(products))


def _is_unusual(exog: Floats, start: int, stop: int) -> bool:
    """Whether some column's mean in a stretch stands out of its other values."""
    columns = np.ma.masked_invalid(exog)
    others = np.ma.vstack([columns[:start], columns[stop:]])
    shifts = np.abs(columns[start:stop].mean(axis=0) - others.mean(axis=0))
    return bool(np.ma.filled(shifts > _UNUSUAL * others.std(axis=0), True).any())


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
    lengths = [int(rows[stop - 1] - rows[start]) + 1 for start, stop in found]
    n_left = max(lengths[:-1], default=0) - lengths[-1]
    ongoing = Ongoing(held, lengths[-1], np.inf if n_left < 0 else float(max(n_left, 1)))
    return Verdict(reasons, codes, ongoing)
