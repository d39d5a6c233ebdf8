"""The lags of the exogenous columns, and their effect as a regression."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._series.lags import lagged
from ..._smoothing import running_means
from ..._storage import record
from ..._typing import Floats, Indices, Mask
from ..._validation import check_exog_lags
from ..chain import Span
from .slopes import Slopes

_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)  # quantiles; study: `hourly_load`
_VALUES_PER_SLOPE = 20
RATE = 0.25  # of a column's running mean, since rain acts for some steps; study: `hourly_load`
_CLEAR, _KNOWN = 6.0, 3.0  # standard errors
_FARTHEST = 4.0  # ranges; however clear a slope is, its line is not known to go on
_BEYOND = 0.25  # an effect that is extended by its column's range may be off by this share


@record("lags")
class Lags(NamedTuple):
    own: Indices
    exog: Indices
    is_used: Mask | None = None  # for each exogenous lag, then column; None for all

    @property
    def depth(self) -> int:
        return int(max(self.own.max(initial=1), self.exog[-1]))

    def keeping(self, is_kept: Mask) -> "Lags":
        """With only these of the terms in use."""
        is_used = np.ones(len(is_kept), bool) if self.is_used is None else self.is_used.copy()
        is_used[is_used] = is_kept
        return self._replace(is_used=is_used)

    def without(self, other: "Lags") -> "Lags":
        assert other.is_used is not None
        return self._replace(is_used=~other.is_used & (self.is_used is None or self.is_used))

    def uses(self, exog: Floats) -> bool:
        return bool(exog.size and (self.is_used is None or self.is_used.any()))

    def first(self, n_columns: int) -> Floats:
        """Each exogenous column's shortest lag; infinite if it is not used."""
        is_used = (
            np.ones(len(self.exog) * n_columns, bool) if self.is_used is None else self.is_used
        )
        return np.where(is_used.reshape(len(self.exog), -1), np.c_[self.exog], np.inf).min(axis=0)

    def of_exog(self, exog: Floats) -> Floats:
        """For every step, the exogenous columns at their lags."""
        table = lagged(exog, np.arange(len(exog)), self.exog) if exog.size else exog
        return table if self.is_used is None else table[:, self.is_used]

    def table(self, grid: Floats) -> Floats:
        """For every step of a grid: the target's lags, then the other columns'."""
        of_target = (
            lagged(grid[:, :1], np.arange(len(grid)), self.own) if len(self.own) else grid[:, :0]
        )
        return np.hstack([of_target, self.of_exog(grid[:, 1:])])


def exog_lags_of(exog_lags: Any, sources: list[Any], length: int) -> Lags:
    """``sources`` names the column that each exogenous one comes from; a category gives several."""
    if not isinstance(exog_lags, dict):
        return Lags(np.empty(0, np.intp), check_exog_lags(exog_lags, [None], length)[0])
    by_column = check_exog_lags(exog_lags, sources, length)
    every = np.unique(np.concatenate(by_column))
    return Lags(
        np.empty(0, np.intp), every, np.array([k in lags for k in every for lags in by_column])
    )


def is_monotone(table: Floats) -> Mask:
    """Whether a column only rose, or only fell, and more than once."""
    changes = np.diff(table, axis=0)
    n_rises, n_falls = np.sum([changes > 0, changes < 0], axis=1)
    return (np.minimum(n_rises, n_falls) == 0) & (n_rises + n_falls > 2)


def median_of(column: Floats) -> float:
    seen = column[~np.isnan(column)]
    return float(np.median(seen)) if len(seen) else 0.0


def same_day_flags(values: Floats, exog: Floats) -> Indices:
    """The 0-1 columns that clearly act at lag 0, and far less at lag 1."""
    found = []
    for j, flag in enumerate(exog.T):
        if len(values) < 20 or not np.isin(flag[~np.isnan(flag)], (0, 1)).all():
            continue
        table = np.column_stack(
            [flag[2:], flag[1:-1], flag[:-2], values[1:-1], values[:-2], values[2:]]
        )
        table = table[~np.isnan(table).any(axis=1)]
        if len(table) < 12:
            continue
        table -= table.mean(axis=0)
        X = table[:, :-1]
        y = table[:, -1]
        inverse = np.linalg.pinv(X.T @ X)
        slopes = inverse @ (y @ X)
        error = np.sqrt(inverse[0, 0] * np.sum((y - X @ slopes) ** 2) / (len(y) - 6))
        later = slopes[1] + slopes[3] * slopes[0]  # the whole effect one step on
        if abs(slopes[0]) > max(_CLEAR * error, 2 * abs(later)):
            found.append(j)
    return np.array(found, np.intp)


@record("regression")
@dataclass(frozen=True)
class Regression:
    """What the linear members take off before they start, and add back afterwards."""

    lags: Lags
    recent: Floats  # the latest exogenous rows
    knots: Floats  # (knots, terms): where each effect may change its slope; infinite if it may not
    centre: Any = 0.0
    slopes: Any = None
    limits: Any = (-np.inf, np.inf)  # of each column; it is held there, for the members too
    ranges: Any = None  # of the terms in the fit, (2, terms)
    change_variances: Any = None  # of each term's effect, from one step to the next
    late_slopes: Any = None  # the part of the slopes that acts through a running mean, ...
    late_effect: float = 0.0  # ... and that mean's effect so far
    tried: Any = 0.0  # each term's effect beyond its range, at the latest value of the series

    @classmethod
    def fit(cls, values: Floats, exog: Floats, lags: Lags, cycle: int = 0) -> "Regression":
        """Straight effects, or broken lines if Schwarz's criterion prefers them.

        With a ``cycle``, in steps, an effect may also build up over several steps.
        """
        recent = np.tile([median_of(column) for column in exog.T], (lags.depth, 1))
        straight = cls(lags, recent, np.empty((0, 1)))
        table = straight.table(exog)[0]
        options = [straight]
        is_varied = np.array([len(np.unique(column)) > 10 for column in table.T])
        is_varied &= ~is_monotone(table[lags.depth :])  # its bends would be the trend's
        if is_varied.any() and len(values) > _VALUES_PER_SLOPE * len(_KNOTS) * is_varied.sum():
            knots = np.where(is_varied, np.quantile(table, _KNOTS, axis=0), np.inf)
            options.append(replace(straight, knots=knots))
        designs = [option.table(exog)[0] for option in options]
        fits = [Slopes.fit(design, values, lags.exog[-1]) for design in designs]
        chosen = int(np.argmin([fit.criterion for fit in fits]))
        design = designs[chosen]
        best = replace(options[chosen], centre=design.mean(axis=0), slopes=fits[chosen].values)
        if cycle:
            late = best.with_late_slopes(design - best.centre, values, table.shape[1])
            # A late slope can also mimic a shift of the season, which is no help a cycle ahead.
            best = min(
                best, late, key=lambda fit: _mean_change(values - fit.effect(design)[0], cycle)
            )

        # A slope is extended by the column's own range, or further if it is clearly known.
        scores = np.zeros(len(lags.exog) * exog.shape[1])
        scores[slice(None) if lags.is_used is None else lags.is_used] = fits[0].scores
        low, high = np.fmin.reduce(exog), np.fmax.reduce(exog)
        scores = scores.reshape(len(lags.exog), -1).max(axis=0)
        reach = (high - low) * np.clip(scores / _KNOWN**2, 1, _FARTHEST)
        limits = np.nan_to_num(low - reach, nan=-np.inf), np.nan_to_num(high + reach, nan=np.inf)
        changes = np.diff(best._by_term(table), axis=0)
        return replace(
            best,
            limits=limits,
            ranges=np.array([table.min(axis=0), table.max(axis=0)]),
            change_variances=np.sum(changes**2, axis=0) / len(table),
        )

    def with_late_slopes(self, design: Floats, values: Floats, n_terms: int) -> "Regression":
        """For each term that clearly acts over several steps, as rain does that goes on."""
        count = design.shape[1]
        if len(values) < _VALUES_PER_SLOPE * 2 * np.count_nonzero(np.ptp(design, axis=0)):
            return self
        to_come = running_means(design, RATE, 0.0) - design
        first = self.lags.exog[-1]
        every = Slopes.fit(np.hstack([design, to_come]), values, first)
        is_late = np.zeros(count, bool)
        for term in range(n_terms):
            is_late[term::n_terms] = every.are_needed(np.arange(count + term, 2 * count, n_terms))
        if not is_late.any():
            return self
        slopes = Slopes.fit(np.hstack([design, to_come[:, is_late]]), values, first).values
        late_slopes = np.zeros(count)
        late_slopes[is_late] = slopes[count:]
        return replace(self, slopes=slopes[:count], late_slopes=late_slopes)

    def follow(self, span: Span) -> tuple[Span, "Regression"]:
        """A missing exogenous value is replaced by the last one."""
        table, filled = self.table(span.exog)
        effect, late_effect = self.effect(table)
        doubts, tried = self._doubts(table, span)
        recent = filled[-len(self.recent) :].copy()
        after = replace(self, recent=recent, late_effect=late_effect, tried=tried)
        span = span._replace(exog=span.exog.clip(*self.limits), doubt=span.doubt + doubts)
        return span.less("effect", effect), after

    def effect(self, table: Floats) -> tuple[Floats, float]:
        """At each step; and `late_effect` after the last."""
        effect = (table - self.centre) @ self.slopes
        if self.late_slopes is None or not len(table):
            return effect, self.late_effect
        in_the_end = (table - self.centre) @ self.late_slopes
        so_far = running_means(in_the_end, RATE, self.late_effect)
        return effect + so_far - in_the_end, float(so_far[-1])

    def _doubts(self, table: Floats, span: Span) -> tuple[Floats, Any]:
        """The variance of an effect whose column is missing, or beyond its range; and `tried`."""
        if self.ranges is None:  # as in a model saved by 0.3
            return np.zeros(len(table)), self.tried
        low, high = self.ranges
        terms = table[:, : len(low)]
        inside = terms.clip(low, high)
        reach = np.minimum(np.abs(terms - inside) / (high - low + 1e-300), 1)
        beyond = reach * (self._by_term(terms) - self._by_term(inside))
        # Once the series has been seen there, its level takes up the error.
        every = np.vstack([self.tried + np.zeros(len(low)), beyond])
        is_seen = np.append(True, ~np.isnan(span.values))
        tried = every[np.maximum.accumulate(is_seen * np.arange(len(every)))]
        exog = np.vstack([self.recent, span.exog])
        is_missing = np.isnan(self.lags.of_exog(exog))[len(self.recent) :]
        untried = _BEYOND**2 * np.sum((beyond - tried[:-1]) ** 2, axis=1)
        return untried + is_missing @ self.change_variances, tried[-1]

    def _by_term(self, terms: Floats) -> Floats:
        """Each one's effect, but for a constant."""
        pieces = [terms, *(np.maximum(terms - row, 0) for row in self.knots)]
        return np.einsum("ktj,kj->tj", pieces, self.slopes.reshape(len(pieces), -1))

    def table(self, exog: Floats) -> tuple[Floats, Floats]:
        whole = np.vstack([self.recent, exog.clip(*self.limits)])
        latest = np.maximum.accumulate(~np.isnan(whole) * np.arange(len(whole))[:, None])
        filled = np.take_along_axis(whole, latest, axis=0)
        table = self.lags.of_exog(filled)[len(self.recent) :]
        return np.hstack([table, *(np.maximum(table - row, 0) for row in self.knots)]), filled


def _mean_change(values: Floats, lag: int) -> float:
    return float(np.nansum(np.abs(values[lag:] - values[:-lag]))) / len(values)
