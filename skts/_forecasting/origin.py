"""A fitted forecast at its origin, the end of its series, and the paths ahead of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _validation as check
from .._series.calendar import Steps
from .._series.reading import Series
from .._smoothing import ranks_of
from .._typing import Data, Floats, Mask
from .adjustments.effects import Regression
from .blend import Blend
from .bounds import Bounds
from .chain import Span, of_kind
from .future import completed, warn_if_far
from .members.autoregression import Autoregression
from .members.kernel import KernelMember
from .model import Model
from .noise import risk
from .noise.model import ranks
from .reader import Reader
from .screening.screen import Verdict

STAGED = ("direct", "multistage")
MOST_STEPS = 100_000
_MOST_ROWS, _FEW_PATHS = 2500, 50  # for the columns' effects


@dataclass(frozen=True)
class Origin:
    reader: Reader
    verdict: Verdict
    model: Model
    strategy: str
    n_paths: int
    seed: int
    remembered: Callable[[Any, Callable[[], Floats]], Floats]  # see `path_cache`
    blend: Blend | None = None

    def ahead(self, steps: int, exog: Data) -> Span:
        """The steps ahead, with the exogenous values that the strategy needs."""
        check.check_integer("steps", steps, 1, MOST_STEPS)
        if not self._kernels and self.strategy != "simulation":
            raise ValueError(f"strategy={self.strategy!r} was set after the fit. Fit again.")
        reader = self.reader
        count = steps + self.model.n_leading
        given = reader.future_exog(steps, exog, self.first_lags, count, self._unused)
        known = self.verdict.without_codes(given)
        is_needed = self._is_needed(steps)
        self._check_exog(known[:steps], is_needed, exog is not None)

        counts = reader.calendar.last.ticks[0] + np.arange(1, count + 1)
        is_timed = self.model.is_timed or (reader.is_open and known.size)
        later = reader.calendar.ahead(count) if is_timed else Steps(counts, counts, None)
        whole = Span(np.full(count, np.nan), known, reader.calendar, later)
        span = whole.take(slice(steps))
        if self.model.events and (holidays := self.model.events.marks.holidays):
            holidays.warn_if_ended(span.days)
        if reader.is_open and known.size:
            unusual = self.verdict._replace(ranges=None).without_codes(given)  # a new code too
            needed = np.where(is_needed, unusual[:steps], np.nan)
            warn_if_far(self._past.ranges, needed, reader, "exog")
        if np.isnan(span.exog[is_needed]).any():
            span = completed(self.model, self._past, span, is_needed)
        return span._replace(coming=whole.take(slice(steps, None)) if count > steps else None)

    def _is_needed(self, steps: int) -> Mask:
        """The cells of the exogenous columns that act within so many steps."""
        return (np.c_[:steps] < steps - self.first_lags) & (not self._is_staged(steps))

    def _check_exog(self, known: Floats, is_needed: Mask, is_given: bool) -> None:
        for kernel in self._kernels if self._is_staged(len(known)) else ():
            is_unknown = np.isnan(kernel.future_rows(known))
            if is_unknown.size and (is_given or is_unknown[0].any()):
                raise ValueError(
                    f"strategy={self.strategy!r} would ignore the future values in exog. Use "
                    "'simulation' or 'recursive'; or leave out exog, and lag 0 of exog_lags."
                )
        is_open = self.reader.is_open
        may_forecast = is_open and (is_given or self.first_lags.all())
        if np.isnan(known[is_needed]).any() and not may_forecast:
            which = ", at least for those at lag 0" if is_open else " and no blank or code for one"
            raise ValueError(
                f"Forecasting {len(known)} steps needs the future values of "
                f"{self.reader.exog_names}. Pass them as exog, with one row for each step{which}."
            )

    @cached_property
    def first_lags(self) -> Floats:
        """For each exogenous column, the shortest lag at which its values must be known."""
        events = self.model.events
        if not (events and events.lent):
            return self._used_lags
        # A column that never varied stays so, unless given.
        is_own = [source in self._varied for source in self.reader.exog_sources]
        return np.where(is_own, self._used_lags, np.inf)

    @cached_property
    def _used_lags(self) -> Floats:
        """The shortest at which any part of the model uses each column."""
        model = self.model
        users: list[Any] = [*self._kernels, *of_kind(Regression, model.adjustments)]
        users += [model.events.marks] if model.events else []
        count = self.reader.past.shape[1] - 1
        return np.min([np.full(count, np.inf), *(user.lags.first(count) for user in users)], axis=0)

    @property
    def _unused(self) -> dict[Any, float]:
        """A panel's columns that never varied here, and that no series lent: each one's value."""
        sources = self.reader.exog_sources
        unused = np.flatnonzero(self._used_lags == np.inf)
        places = [j for j in unused if sources[j] not in self._varied]
        return {sources[j]: float(self._past.ranges[0, j]) for j in places}

    @property
    def _kernels(self) -> list[Autoregression]:
        return [member.model for member in of_kind(KernelMember, self.model.average.members)]

    def column_effects(self, n_points: int) -> dict[str, Floats]:
        """For each column that is no event, some of its values and the forecast at each.

        That is the mean over the next cycle, with the other columns as they were in the last.
        """
        past = self._past
        found: dict[str, Floats] = {}
        for regression in of_kind(Regression, self.model.adjustments):
            cycle = int(np.clip(round(past.per_day), 7, 96))
            depth = int(regression.lags.exog[-1])
            latest = regression.table(past.exog[-_MOST_ROWS:])[1][-cycle:]
            exog = np.resize(latest, (depth + cycle, latest.shape[1]))
            span = Span(
                np.full(len(exog), np.nan), exog, past.calendar, past.calendar.ahead(len(exog))
            )
            for j in np.flatnonzero(regression.lags.first(exog.shape[1]) < np.inf):
                values = _usual_values(past.exog[~np.isnan(past.values), j], n_points)
                tables = (np.where(np.arange(exog.shape[1]) == j, x, exog) for x in values)
                means = [
                    self._simulate(span._replace(exog=x), _FEW_PATHS)[:, depth:].mean()
                    for x in tables
                ]
                found[self.reader.exog_labels[j]] = np.array([values, means])
        return found

    @cached_property
    def _varied(self) -> set[Any]:
        return {self.reader.exog_sources[j] for j in np.flatnonzero(self._past.varies)}

    @cached_property
    def _past(self) -> Span:
        return self.verdict.hide(self.reader.span(self.reader.history()))

    def mean(self, steps: int, exog: Data) -> Floats:
        # With no scale and no bounds, only a simulated mean depends on the paths.
        is_direct = self.strategy != "simulation" and self.model.is_linear and not self.blend
        return self.paths(self.ahead(steps, exog), 2 if is_direct else self.n_paths).mean(axis=0)

    def quantiles(
        self, steps: int, exog: Data, probabilities: Floats, cumulative: bool = False
    ) -> Floats:
        paths = self.tail_paths(self.ahead(steps, exog), probabilities, cumulative)
        bounds = self.model.bounds
        # A sum of intermittent values is seldom zero.
        bounds = replace(bounds, zero_share=0.0) if cumulative else bounds
        return bounds.quantiles(paths, probabilities)

    def paths(self, span: Span, n_paths: int) -> Floats:
        """Of shape (paths, steps)."""
        steps = len(span.values), span.steps.slots.tobytes()
        request = (
            n_paths,
            self.strategy,
            steps,
            span.exog.tobytes(),
            np.sum(span.doubt),
            span.coming and span.coming.exog.tobytes(),
        )
        paths = self.remembered(request, partial(self._simulate, span, n_paths))
        return self.blend.moved(paths, self.model.bounds) if self.blend else paths

    def tail_paths(self, span: Span, probabilities: Floats, cumulative: bool = False) -> Floats:
        """As many paths as quantiles at these probabilities need."""
        paths = self.paths(span, risk.paths_needed(self.n_paths, probabilities, len(span.values)))
        return np.cumsum(paths, axis=1) if cumulative else paths

    def ranked_paths(self, span: Span, keys: Floats, lasting: Floats) -> Floats:
        """Paths whose shocks are in the order of ``keys``, (steps, paths). Only their order counts.

        A path also has errors that last, from its member and its drift. These follow ``lasting``.
        """
        model = replace(self.model, bounds=Bounds())  # bounds would make ties
        medians = np.full(keys.shape, len(lasting) // 2)
        bare = replace(model, average=replace(model.average, spread=None), events=None)
        without_shocks = bare.paths(span, medians, self.seed, self.strategy)
        places = without_shocks[:, -1].argsort(kind="stable")[ranks_of(lasting)]
        shock_ranks = np.empty(keys.shape, np.intp)
        shock_ranks[:, places] = ranks_of(keys)
        return model.paths(span, shock_ranks, self.seed, self.strategy)[places]

    def forecast_over(self, new: Series, level: float) -> Floats:
        """At the steps of later rows, using their exog alone: means, bounds and deviations."""
        observed = self.reader.read(new)
        exog = self.verdict.without_codes(observed.grid[:, 1:])
        latest = np.nan_to_num(self.verdict.without_codes(self.reader.past[-1:, 1:])[0])
        is_blank = np.isnan(exog) & ~np.isnan(observed.grid[:, :1])
        is_blank &= self.reader.is_open & self._is_needed(len(exog))
        for t in np.flatnonzero(np.isnan(exog).any(axis=1)):  # in a gap, a column stays as it was
            before = exog[t - 1] if t else latest
            exog[t] = np.where(np.isnan(exog[t]), before, exog[t])
        if self._is_staged(len(exog)):
            exog = self.ahead(len(exog), None).exog
        span = Span(np.full(len(exog), np.nan), exog, self.reader.calendar, observed.every)
        if is_blank.any():  # as a forecast would
            span = span._replace(exog=np.where(is_blank, np.nan, exog))
            span = completed(self.model, self._past, span, is_blank)
        tails = risk.interval_tails(level, self.n_paths)
        paths = self.paths(span, self.n_paths)
        bounds = self.model.bounds.quantiles(self.tail_paths(span, tails), tails)
        return np.vstack([paths.mean(axis=0), bounds.T, paths.std(axis=0)])

    def _is_staged(self, steps: int) -> bool:
        """Whether later steps are regressions on today's row, and need no future exog."""
        return self.strategy in STAGED and len(self.model.average.members) == 1 and steps > 1

    def _simulate(self, span: Span, n_paths: int) -> Floats:
        steps = len(span.values)
        n_numbers = 4.0 * n_paths * max([steps, *(kernel.lags.depth for kernel in self._kernels)])
        check.check_size(n_numbers, "These paths", "Lower steps or n_paths.")
        return self.model.paths(span, ranks(steps, n_paths, self.seed), self.seed, self.strategy)


def _usual_values(column: Floats, count: int) -> Floats:
    """Evenly spread among its latest, without any that lies far out, as a typing error does."""
    seen = column[~np.isnan(column)][-_MOST_ROWS:]
    low, high = np.quantile(seen, [0.1, 0.9])
    if high > low:
        seen = seen[np.maximum(low - seen, seen - high) <= 3 * (high - low)]
    return np.unique(np.quantile(seen, np.linspace(0.01, 0.99, count), method="nearest"))
