"""The size of each kind of event at each step, from the holidays and the columns of flags."""

from typing import NamedTuple

import numpy as np

from ..._series.event_names import base_of, is_near, near, place_of
from ..._series.holidays import Dates, Holidays, counts_of
from ..._storage import record
from ..._typing import Floats, Indices
from ..._warnings import warn
from ..adjustments.effects import Lags, median_of
from ..chain import Settings, Span
from .loans import Loans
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
    signs: Floats = np.ones(1)  # -1 if a kind is mostly a flag's absence; over a column's unit
    most: Floats = np.full(1, np.inf)
    dated: tuple[tuple[int, str], ...] = ()  # the flags that may have near days: places and titles
    near: Near = ()
    latest: Dates = ()  # of those flags
    n_leading: int = 0  # the most steps by which a near day comes before its flag
    columns: tuple[int, ...] = ()  # the places of lent kinds that are no flags, such as a price

    @classmethod
    def fit(
        cls, span: Span, settings: Settings, cycle: int, loans: Loans
    ) -> tuple["Marks", list[Kind]]:
        """Whatever is in ``loans`` is a kind, even if it has never come, or is no flag."""
        lags = settings.exog
        terms = terms_of(settings)
        holidays = settings.holidays
        names = _names_of(holidays, span, terms, loans) if holidays else []
        kinds = [Kind("near" * is_near(name), base_of(name), name) for name in names]
        columns = lags.of_exog(span.exog).T
        is_kind = np.zeros(len(columns), bool)
        for j, term in enumerate(terms):
            is_kind[j] = term.title in loans or is_flag(columns[j], span)
        kinds += [terms[j] for j in np.flatnonzero(is_kind)]
        lags = lags.keeping(is_kind)

        marks = cls(holidays, names, lags, np.full((lags.depth, span.exog.shape[1]), np.nan))
        table = marks._sizes(span)[0]
        phases = span.phases(cycle)
        usual = np.reshape([_usual(x, phases, cycle) for x in table.T], (-1, cycle)).T
        most = _LARGEST_SIZE * np.abs(table).max(axis=0, initial=1)
        signs = np.where(np.sum(table - usual[phases], axis=0) < 0, -1.0, 1.0)
        is_column = np.zeros(len(kinds), bool)
        for j, x in enumerate(columns[is_kind], len(names)):
            if loan := loans.get(kinds[j].title):
                is_column[j] = loan.unit > 0
                usual[:, j] = median_of(x) * is_column[j]
                signs[j] = 1 / (loan.unit or 1)
                most[j] = max(most[j], loan.most)
        marks = marks._replace(usual=usual, signs=signs, most=most)
        marks = marks._replace(columns=tuple(np.flatnonzero(is_column).tolist()))
        if span.per_day >= 1:
            marks = marks.with_near_days(span, kinds, loans)
        return marks, kinds + [Kind("near", near(*each), near(*each)) for each in marks.near]

    def with_near_days(self, span: Span, kinds: list[Kind], loans: Loans) -> "Marks":
        """Those of the holidays, and of any rare flag at lag 0 alone."""
        names = self.names
        is_on = self._sizes(span)[0] != 0
        is_dated = (is_on.mean(axis=0) <= RARE) & (self.lags.exog.tolist() == [0])
        is_dated[list(self.columns)] = False
        dated = [(j, kinds[j].title) for j in range(len(names), len(kinds)) if is_dated[j]]
        marks = self._replace(dated=tuple(dated))
        found = clear_near_days(span, marks._dates(span), is_on.any(axis=1))
        parents = {*names, *(title for _, title in dated)}
        lent_days = {loan.near for loan in loans.values() if loan.near and loan.near[0] in parents}
        found += tuple(sorted(lent_days - set(found)))
        lead = max([0, *(-k for name, k in found if name not in names)])
        return marks._replace(near=found, n_leading=lead * round(span.per_day))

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
        is_far = np.abs(table) > self.most
        is_far[:, list(self.columns)] = False  # these have a warning of their own
        if is_far[:, len(self.names) :].any():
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


def terms_of(settings: Settings) -> list[Kind]:
    """For each exogenous column at each of its lags in use; none if the user chose the model."""
    lags = settings.exog
    terms = [
        Kind(
            f"{lag} {source}",
            base_of(level),
            f"{source}{f'={level}' * bool(level)}{f', lag {lag}' * bool(lag)}",
        )
        for lag in lags.exog.tolist()
        for source, level in settings.labels
    ]
    return [term for j, term in enumerate(terms) if lags.is_used is None or lags.is_used[j]]


def _names_of(holidays: Holidays, span: Span, terms: list[Kind], loans: Loans) -> list[str]:
    """Those that the series has met or has borrowed; and last, a blank for any other."""
    counts = _counts(holidays.named(span.days), span)
    share = np.any([*counts.values()], axis=0).mean()
    if span.per_day >= 1 and share > 0.5 and not loans:
        raise ValueError(
            f"holidays covers {share:.0%} of the series, so their effect cannot be learnt. "
            "List the holidays alone, and no ordinary days."
        )
    met = {name for name, x in counts.items() if x[~np.isnan(span.values)].any()}
    lent = {title for title, loan in loans.items() if not loan.near} - {t.title for t in terms}
    return [*sorted(met | lent), ""]


def _counts(dates: Dates, span: Span) -> dict[str, Floats]:
    assert span.calendar.grid is not None
    return counts_of(dates, span.calendar.grid, span.steps.slots)


def is_flag(column: Floats, span: Span) -> bool:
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
