"""The size of each kind of event at each step, from the holidays and the columns of flags."""

from typing import NamedTuple

import numpy as np

from ..._series.event_names import base_of, is_near, near, place_of
from ..._series.holidays import Dates, Holidays, counts_of
from ..._storage import record
from ..._typing import Floats, Indices
from ..._warnings import warn
from ..adjustments.effects import Lags
from ..chain import Settings, Span
from .near_days import FARTHEST, Near, clear_near_days, with_near

# The studies behind these constants are `hourly_load` and `random_events`.
RARE = 0.12  # of the steps
_LONGEST_RUN = 60  # days, or longer steps
_LARGEST_SIZE = 3.0  # times the largest seen


class Kind(NamedTuple):
    group: str
    name: str  # which its variants share
    title: str


@record("marks")
class Marks(NamedTuple):
    """The kinds are the holidays, then the flags, and then the days near either."""

    holidays: Holidays | None
    names: list[str]  # of the holidays; the last stands for any that is new
    lags: Lags  # at which the flags count
    recent: Floats  # the latest exogenous rows
    usual: Floats = np.zeros((1, 1))  # (phases, kinds): a weekend is no event in a working-day flag
    signs: Floats = np.ones(1)  # -1 if a kind is mostly a flag's absence
    most: Floats = np.full(1, np.inf)
    dated: tuple[tuple[int, str], ...] = ()  # the flags that may have near days: places and titles
    near: Near = ()
    latest: Dates = ()  # of those flags
    n_leading: int = 0  # the most steps by which a near day comes before its flag

    @classmethod
    def fit(cls, span: Span, settings: Settings, cycle: int) -> tuple["Marks", list[Kind]]:
        names = []
        if holidays := settings.holidays:
            counts = _counts(holidays.named(span.days), span)
            if span.per_day >= 1 and (share := np.any([*counts.values()], axis=0).mean()) > 0.5:
                raise ValueError(
                    f"holidays covers {share:.0%} of the series, so their effect cannot be learnt. "
                    "List the holidays alone, and no ordinary days."
                )
            names = [*sorted(k for k, x in counts.items() if x[~np.isnan(span.values)].any()), ""]
        kinds = [Kind("near" * is_near(name), base_of(name), name) for name in names]
        lags = settings.exog
        is_flag = [bool(settings.labels) and _is_flag(x, span) for x in lags.of_exog(span.exog).T]
        lags = lags.keeping(np.array(is_flag, bool))
        terms = [(k, *label) for k in lags.exog for label in settings.labels]
        for lag, source, level in (terms[j] for j in np.flatnonzero(lags.is_used)):
            title = f"{source}{f'={level}' * bool(level)}{f', lag {lag}' * bool(lag)}"
            kinds.append(Kind(f"{lag} {source}", base_of(level), title))

        marks = cls(holidays, names, lags, np.full((lags.depth, span.exog.shape[1]), np.nan))
        table = marks._sizes(span)[0]
        phases = span.phases(cycle)
        usual = np.reshape([_usual(x, phases, cycle) for x in table.T], (-1, cycle)).T
        most = _LARGEST_SIZE * np.abs(table).max(axis=0, initial=1)
        signs = np.where(np.sum(table - usual[phases], axis=0) < 0, -1.0, 1.0)
        marks = marks._replace(usual=usual, signs=signs, most=most)
        if span.per_day < 1:
            return marks, kinds
        is_on = marks._sizes(span)[0] != 0
        is_dated = (is_on.mean(axis=0) <= RARE) & (len(lags.exog) == 1 > lags.exog[0])
        dated = [(j, kinds[j].title) for j in range(len(names), len(kinds)) if is_dated[j]]
        marks = marks._replace(dated=tuple(dated))
        found = clear_near_days(span, marks._dates(span), is_on.any(axis=1))
        kinds += [Kind("near", near(*each), near(*each)) for each in found]
        lead = max([0, *(-k for name, k in found if name not in names)])
        return marks._replace(near=found, n_leading=lead * round(span.per_day)), kinds

    def follow(self, span: Span) -> tuple[Floats, "Marks"]:
        """Of shape (steps, kinds)."""
        sizes, after = self._sizes(span)
        if not self.near:
            return sizes, after
        dates = self._dates(span)
        coming = after._dates(span.coming) if span.coming else ()
        counts = _counts(with_near(dates + coming, self.near), span)
        columns = [counts.get(near(*each), np.zeros(len(sizes))) for each in self.near]
        last = span.days[-1]
        latest = tuple((day, name) for day, name in dates if 0 <= last - day <= FARTHEST)
        return np.column_stack([sizes, *columns]), after._replace(latest=latest)

    def _sizes(self, span: Span) -> tuple[Floats, "Marks"]:
        """Of the holidays and the flags. A flag that is missing is as usual."""
        of_holidays = np.zeros((len(span.values), len(self.names)))
        if self.holidays:
            for name, counts in _counts(self.holidays.named(span.days), span).items():
                of_holidays[:, place_of(name, self.names)] += counts
        exog = np.vstack([self.recent, span.exog])
        table = np.hstack([of_holidays, self.lags.of_exog(exog)[len(self.recent) :]])
        if (np.abs(table) > self.most)[:, len(self.names) :].any():
            warn(
                f"A flag is {np.nanmax(np.abs(table)):g}, far beyond its past values. Its effect "
                f"is extended to {_LARGEST_SIZE:g} times the largest of those, and no further."
            )
        sizes = table.clip(-self.most, self.most) - self.usual[span.phases(len(self.usual))]
        return self.signs * np.nan_to_num(sizes), self._replace(recent=exog[-len(self.recent) :])

    def _dates(self, span: Span) -> Dates:
        days = span.days
        sizes = self._sizes(span)[0]
        found = [(day, title) for j, title in self.dated for day in days[sizes[:, j] > 0].tolist()]
        return (*self.latest, *found, *(self.holidays.named(days) if self.holidays else ()))


def _counts(dates: Dates, span: Span) -> dict[str, Floats]:
    assert span.calendar.grid is not None
    return counts_of(dates, span.calendar.grid, span.steps.slots)


def _is_flag(column: Floats, span: Span) -> bool:
    """Whether it is nearly all 0 or 1, and marks events.

    One that marks odd hours, such as rain, or a lasting state, such as a new law, is a column like
    any other.
    """
    x = column[~np.isnan(column)]
    if not len(x) or 2 * np.sum(x == 1) < np.sum(x != 0) or np.isin(x, (0, 1)).mean() < 0.9:
        return False
    is_on = (x != 0) != (np.mean(x != 0) > 0.5)
    n_runs = np.count_nonzero(np.diff(1 * is_on, prepend=0) == 1)
    longest = _LONGEST_RUN * max(round(span.per_day), 1)
    if n_runs < 3:
        is_lasting = is_on.mean() > RARE or is_on[-longest // 4 :].all()
    else:
        is_lasting = is_on.sum() > longest * n_runs
    return not (is_lasting or 3 * is_on.sum() < n_runs * span.per_day)


def _usual(x: Floats, phases: Indices, cycle: int) -> Floats:
    """The commonest value; in each phase its own, if that leaves far fewer steps unusual."""
    by_phase = 1.0 * (np.bincount(phases, 2.0 * (x > 0) - 1, cycle) > 0)
    overall = np.full(cycle, 1.0 * (np.mean(x > 0) > 0.5))
    return by_phase if 3 * np.sum(x != by_phase[phases]) < np.sum(x != overall[0]) else overall
