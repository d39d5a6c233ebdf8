"""A series with little evidence on a holiday or a column takes the effect that the others show.

Each donor's effect is a share of its ordinary value. The shares are pooled as in a meta-analysis
with random effects (DerSimonian and Laird, 1986), so a loan's doubt includes how the series differ.
"""

from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .._forecasting.adjustments.effects import median_of
from .._forecasting.adjustments.season_search import candidates
from .._forecasting.chain import Settings, Span
from .._forecasting.events import fit_events, measured
from .._forecasting.events.fitting import Fit
from .._forecasting.events.loans import Effect, Loans
from .._forecasting.events.marks import is_flag, terms_of
from .._series.holidays import counts_of
from .._typing import Floats
from .._warnings import collecting

# The study behind these constants is `shared_effects`.
_ENOUGH = 5.0  # occasions
_MOST_DONORS = 30  # of one effect
_UNLIKE = 0.3  # with a single donor, another series' share may differ by this much of it
_NUMBERS = attrgetter("share", "variance", "noise", "unit", "most", "is_rare")
_DAYS_AHEAD = 740  # in which a holiday must come, to be worth borrowing


class Term(NamedTuple):
    """What one series has seen of a holiday or a column."""

    n_seen: float  # occasions; a column that moves up and down again has had one
    centre: float = 0.0  # NaN for a column that was all blank
    unit: float = 0.0  # as in `Effect`


class Evidence:
    """Of one series."""

    def __init__(self, span: Span, settings: Settings) -> None:
        self.span = span
        self.settings = settings

    @cached_property
    def terms(self) -> dict[str, Term]:
        """By title: its columns, and its past and coming holidays."""
        span = self.span
        is_seen = ~np.isnan(span.values)
        found = {}
        if (holidays := self.settings.holidays) and span.per_day and span.calendar.grid:
            coming = span.days[-1] + np.arange(1, _DAYS_AHEAD)
            found = {name: Term(0.0) for day, name in holidays.named(coming) if day >= coming[0]}
            counts = counts_of(holidays.named(span.days), span.calendar.grid, span.steps.slots)
            for name in found.keys() & counts.keys():
                found[name] = Term(_n_occasions(counts[name][is_seen]))
        columns = self.settings.exog.of_exog(span.exog)[is_seen].T
        for term, x in zip(terms_of(self.settings), columns, strict=True):
            x = x[~np.isnan(x)]
            unit = 0.0 if is_flag(x, span) or not len(x) else x.std()
            found[term.title] = Term(_n_occasions(x), median_of(x) if len(x) else np.nan, unit)
        return found

    @cached_property
    def _fit(self) -> Fit | None:
        span = self.span
        units = {k: Effect(0.0, 0.0, unit=term.unit) for k, term in self.terms.items() if term.unit}
        lengths = candidates(span.values, span.calendar, span.steps)
        with collecting():  # its own fit gives any warnings
            return fit_events(span, lengths, self.settings, units)

    @cached_property
    def effects(self) -> Loans:
        found = measured(self._fit) if self._fit else {}
        return {
            title: effect._replace(unit=self.terms.get(title, Term(0.0)).unit)
            for title, effect in found.items()
        }

    @property
    def ordinary(self) -> Floats:
        """Its values without holidays and flags, which a lent season must not hold again."""
        has_events = any(term.n_seen and not term.unit for term in self.terms.values())
        if not (has_events and self._fit):
            return self.span.values
        events = self._fit.events
        is_event = ~np.isin(np.arange(len(events.effects)), events.marks.columns)
        events = events._replace(effects=events.effects * is_event, slopes=events.slopes * is_event)
        return events.follow(self.span)[0].values

    @property
    def lacking(self) -> list[str]:
        return [title for title, term in self.terms.items() if term.n_seen < _ENOUGH]


def lend_effects(borrower: Evidence, others: list[Evidence]) -> Loans:
    """For each term on which it has under half the evidence that the others usually have."""
    loans = {}
    for title in borrower.lacking:
        counts = np.array([other.terms.get(title, Term(0.0)).n_seen for other in others])
        half = np.median(counts[counts > 0]) / 2 if counts.any() else 0.0
        if borrower.terms[title].n_seen >= half:
            continue
        best = np.argsort(-counts.clip(max=2 * half), kind="stable")[:_MOST_DONORS]
        donors = [others[j] for j in best if counts[j] >= half and title in others[j].effects]
        # A price acts by its distance from the series' usual one, so that must be known.
        is_price = any(donor.effects[title].unit for donor in donors)
        if donors and not (is_price and np.isnan(borrower.terms[title].centre)):
            loans[title] = _pooled(_in_own_units(borrower.terms[title], title, donors))
            loans |= _near_days(title, donors)
    return loans


def _n_occasions(x: Floats) -> float:
    """Half the number of changes, where small ones count for little beside large ones."""
    changes = np.abs(np.diff(x))
    if not changes.any():
        return 0.0
    squares = (changes / changes.max()) ** 2
    return float(squares.sum() ** 2 / (squares @ squares)) / 2


def _in_own_units(own: Term, title: str, donors: list[Evidence]) -> list[Effect]:
    """A column of unlike sizes, as products' prices are, acts by its relative changes."""
    effects = [donor.effects[title] for donor in donors]
    centres = np.array([donor.terms[title].centre for donor in donors])
    if not (all(effect.unit for effect in effects) and min(own.centre, *centres) > 0):
        return effects
    units = np.array([effect.unit for effect in effects])
    # Its changes then grow with its size. One donor cannot show that, and its range must.
    is_relative = np.log(units / centres).std() < np.log(units).std() / 2
    if not (is_relative or (np.abs(own.centre - centres) > 6 * units).all()):
        return effects
    return [
        effect._replace(
            share=effect.share / ratio,
            variance=effect.variance / ratio**2,
            noise=effect.noise / ratio**2,
            unit=effect.unit * ratio,
            most=effect.most * ratio,
        )
        for effect, ratio in zip(effects, own.centre / centres, strict=True)
    ]


def _near_days(title: str, donors: list[Evidence]) -> Loans:
    """Those of an event that at least half of its donors have."""
    found: dict[str, list[Effect]] = {}
    for name, effect in (pair for donor in donors for pair in donor.effects.items()):
        if effect.near and effect.near[0] == title:
            found.setdefault(name, []).append(effect)
    return {name: _pooled(each) for name, each in found.items() if 2 * len(each) >= len(donors)}


def _pooled(effects: list[Effect]) -> Effect:
    """The law of one more series' effect."""
    columns: Any = np.array(list(map(_NUMBERS, effects)), float).T
    shares, variances, noises, units, most, is_rare = columns
    middle = np.median(shares)
    # One odd donor must not decide the mean, or the spread.
    limit = 4 * np.sqrt(np.median((shares - middle) ** 2) + variances)
    shares = shares.clip(middle - limit, middle + limit)
    spread = np.sum((shares - shares.mean()) ** 2) / max(len(shares) - 1, 1)
    between = max(spread - np.median(variances), 0) + (_UNLIKE * middle / len(shares)) ** 2
    precisions = 1 / (between + variances + 1e-200)
    return Effect(
        share=float(np.average(shares, weights=precisions)),
        variance=float(between + 1 / precisions.sum()),
        noise=float(np.median(noises)),
        unit=float(np.median(units)),
        most=float(most.max()),
        is_rare=bool(is_rare.mean() > 0.5),
        near=effects[0].near,
    )
