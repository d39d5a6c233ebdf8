"""Kriging: regression with a sum of kernels in time, phase and the exogenous columns.

Each kernel is a function of the lag, times a function of two rows' columns. The columns' product,
fading with the lag, is a slope that drifts. See Rasmussen and Williams (2006).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial, reduce
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cholesky, lapack, solve_triangular

from ..._smoothing import ranks_of, running_means
from ..._storage import record
from ..._typing import Floats, Indices, Mask
from ..adjustments.effects import RATE, Lags, is_monotone
from ..adjustments.seasons import interpolated
from ..chain import Continued, Followed, Span
from ..noise.model import PathErrors
from .training import Fitted, Training

# The studies behind these constants are `known_columns` and `hourly_load`.
_SHORTEST, _STRIDE = 480, 240  # a window grows by a stride of steps, and then drops its oldest
_N_STRIDES = 8  # that past errors come from
_FEWEST_VALUES = 60
_MOST_COLUMNS = 5
_TELLING = 3.5  # standard errors
_STRAIGHT = 1.5  # robust standard deviations; values beyond are compressed
_FIRST_WEIGHT = 0.05
_UPDATES = ((360, 3), (719, 2))  # on so many steps, so many times; the first are cheaper
_NEGLIGIBLE = 1e-3  # of the noise
_JITTER = 3e-4  # the kernels are in single precision
_LEAST_CHANCE = 1e-2  # and their sums are no surer than this
_MOST_STEPS = 1000  # at a time
_KNOWN = ("level", "dates")  # the adjustments that stay off; it learns seasons and effects itself

_solved = partial(solve_triangular, lower=True, check_finite=False)


@lru_cache(maxsize=1)
def _of_lag(short: int, long: int, n_lags: int, n_columns: int) -> list[Floats]:
    """For each of `_of_columns`, the functions of the lag that multiply it: (kernels, lags)."""
    lags = np.arange(n_lags)

    def fading(*cycles: float) -> list[Floats]:
        return [np.exp(-lags / (count * np.clip(short, 7, 48))) for count in cycles]

    def by_phase(length: int, width: float, *cycles: float) -> list[Floats]:
        closeness = (np.cos(2 * np.pi * lags / length) - 1) * (length / (2 * np.pi * width)) ** 2
        return [np.exp(closeness) * each for each in fading(*cycles) if length > 1]

    in_time = [1.0 * (lags == 0), np.exp(-(lags**2) / 8), *fading(0.15, 0.6, 3, 20, np.inf)]
    in_time += by_phase(short, 0.4, 3, 40) + by_phase(short, short / 14, 1, 5, 40)
    in_time += by_phase(short, short / 6, 1, 10)
    in_time += by_phase(long, short / 14, 60) + by_phase(long, short / 3, 60)
    weekend = fading(60) + by_phase(short, short / 14, 60)
    slopes = fading(4, 200) + by_phase(short, short / 8, 60)
    return list(map(np.array, [in_time, weekend, *[slopes, fading(60)] * n_columns, fading(60)]))


def _of_columns(rows: Floats, others: Floats) -> list[Callable[[], Any]]:
    """A constant; the weekend; a line and a curve in each column; and a surface in them all."""
    a, b = (np.ascontiguousarray(part[:, 1:].T, np.float32) for part in (rows, others))

    def line(j: int) -> Floats:
        return a[j, :, None] * b[j]

    @cache
    def closeness(j: int) -> Floats:
        return -np.square(a[j, :, None] - b[j])

    def curve(*columns: int) -> Floats:
        return np.exp(reduce(np.add, map(closeness, columns)) / max(len(columns), 2))

    ones = partial(np.broadcast_to, np.float32(1), (len(rows), len(others)))
    each = [(partial(line, j), partial(curve, j)) for j in range(1, len(a))]
    return [ones, partial(line, 0), *sum(each, ()), partial(curve, *range(1, len(a)))]


def _summed(weights: list[Floats], of_lag: list[Floats], of_columns: Any, lags: range) -> Floats:
    """Between two stretches of steps. ``lags`` are those of the diagonals, from the top right."""
    total: Any = 0.0
    for own, table, factor in zip(weights, of_lag, of_columns, strict=True):
        if own.sum() > _NEGLIGIBLE * weights[0][0]:
            by_lag = (own @ table).astype(np.float32)
            by_lag[0] *= 1 + _JITTER
            matrix = factor()
            diagonals = by_lag[np.abs(np.arange(lags.start, lags.stop))[::-1]]
            total += sliding_window_view(diagonals, matrix.shape[1])[::-1] * matrix
    return total.astype(float)


def _by_lag(matrix: Floats) -> Floats:
    """A square matrix with each upper diagonal as a column, which the lower part fills up."""
    count = len(matrix)
    return np.append(matrix, np.zeros(count, matrix.dtype)).reshape(count, count + 1)[:, :count]


class _Forecasts(NamedTuple):
    """Of a window's later steps, from each number of its first values."""

    times: Indices  # that have a value
    first: int  # of the later steps
    sums: Floats  # (later steps, values + 1)

    def at(self, steps: Indices) -> Floats:
        """From the origins so many steps before: (steps, later steps)."""
        later = np.arange(len(self.sums))
        origins = self.first + later - steps[:, None]
        return self.sums[later, np.searchsorted(self.times, origins, "right")]


@record("kriging member")
@dataclass(frozen=True)
class Kriging:
    short: int  # the lengths of two seasons, in steps; 1 for none
    long: int
    lags: Lags  # of the columns in use
    centres: Floats  # of the values, of each column, and last of the regression's effect
    spreads: Floats
    limits: Floats  # (2, columns), standardised
    recent: Floats  # the latest exogenous rows
    past: Floats  # the window, standardised: the value, the weekend, the columns and their means
    place: int  # of the next step within its stride
    weights: Any = None  # of the kernels

    names: ClassVar[list[str]] = ["kriging"]

    @classmethod
    def fit(cls, training: Training) -> Fitted | None:
        span = training.span
        if not (training.is_open and training.settings.exog.uses(span.exog)):
            return None
        if (member := cls._unfitted(training)) is None:
            return None
        rows = member.standardised(span)
        for n_latest, n_updates in _UPDATES:
            member = member.learnt(rows[-n_latest:], n_updates)
        count = min(len(rows), _N_STRIDES * _STRIDE - 1)
        before = replace(member, past=rows[:-count], place=(-1 - count) % _STRIDE)
        windows = before.forecasts(rows[-count:])
        # The weights were learnt on the last window, and flatter its errors as parameters do.
        n_learnt = np.sum(np.concatenate(member.weights) > _FIRST_WEIGHT / 5)
        optimism = np.sqrt(1 + 2 * n_learnt / np.count_nonzero(~np.isnan(rows[-count:, 0])))

        def errors(steps: Indices, times: Indices) -> Floats:
            means = np.full((len(steps), len(rows)), np.nan)
            means[:, -count:] = member.undone(np.hstack([each.at(steps) for each in windows]))
            return optimism * (span.values + member.put_back(span) - means)[None, :, times]

        return Fitted(member, errors, is_stacked=True, reach=count)

    @classmethod
    def _unfitted(cls, training: Training) -> "Kriging | None":
        span = training.span
        values = span.without(_KNOWN)[1 - _SHORTEST - _STRIDE :]
        seen = values[~np.isnan(values)]
        if len(seen) < _FEWEST_VALUES or np.ptp(seen) <= 1e-9 * np.abs(seen).max():
            return None
        # A flat stretch would take a robust deviation to zero.
        spread = max(np.median(np.abs(seen - np.median(seen))) / 0.6745, seen.std() / 3)
        first = min(training.periods, default=1)
        short = first // 7 if first % 168 == 0 else first
        short = short if 3 * short <= _SHORTEST else 1
        long = 7 * short if short % 24 == 0 and 14 * short <= _SHORTEST else 1
        lags = training.settings.exog
        whole = lags.of_exog(span.exog)
        table = whole[-len(values) :]
        is_kept = _most_telling(span.without(_KNOWN), whole, len(values), short)
        # The regression's effect stands in for the other columns, and for what older values showed.
        table = np.column_stack([table[:, is_kept], span.offset(("effect",))[-len(values) :]])
        centres = np.nanmean(table, axis=0)
        spreads = np.nanstd(table, axis=0)
        centres[-1] = np.median(table[:, -1])
        spreads[-1] = _STRAIGHT * spread
        ends = np.array([np.nanmin(table, axis=0), np.nanmax(table, axis=0)])
        return cls(
            short,
            long,
            lags.keeping(is_kept),
            np.append(np.median(seen), centres),
            np.append(_STRAIGHT * spread, spreads),
            (ends - centres) / spreads + np.outer([-1, 1], np.nanstd(table, axis=0) / spreads),
            np.full((lags.depth, span.exog.shape[1]), np.nan),
            np.empty((0, 2 + 2 * len(centres))),
            (-1 - training.n_steps) % _STRIDE,  # so that the fit ends on the longest window
        )

    def weighted(self, weights: Floats) -> Self:
        return self

    def after(self, span: Span) -> Self:
        place = (self.place + len(span.values)) % _STRIDE
        past = np.vstack([self.past, self.standardised(span)])[-(_SHORTEST + place) :].copy()
        recent = np.vstack([self.recent, span.exog])[-len(self.recent) :].copy()
        return replace(self, recent=recent, past=past, place=place)

    def follow(self, span: Span) -> tuple[Followed, Self]:
        one = np.ones(1, np.intp)
        means = self.undone(
            np.hstack([each.at(one) for each in self.forecasts(self.standardised(span))])
        )
        return Followed(means - self.put_back(span), span.values, span.exog), self.after(span)

    def paths(self, span: Span, errors: PathErrors, edges: Indices, strategy: str) -> Continued:
        rows = self.standardised(span)
        times, factor, news = self.factored
        means = np.empty(len(rows))
        for start in range(0, len(rows), _MOST_STEPS)[::-1]:  # the nearest steps last
            part = slice(start, start + _MOST_STEPS)
            across = self._covariance(rows[part], self.past, len(self.past) + start)
            known = _solved(factor, across.T[times])
            means[part] = news @ known
        # What the past leaves unknown says how each step's error carries on to the later ones.
        carried = _lower(self._covariance(rows[part], rows[part]) - known.T @ known)
        carried /= carried[0, 0]
        near, far = np.hsplit(errors.all[edges[0] : edges[1]], [_MOST_STEPS])
        deviations = np.hstack([near @ carried.T, far * np.linalg.norm(carried[-1])])
        means = self.undone(means) - self.put_back(span)
        return Continued(means[None], deviations, np.ones((1, len(means))))

    def put_back(self, span: Span) -> Floats:
        """The adjustments that it learns itself: seasons, and effects as large as it has seen."""
        effect = span.offset(("effect",))
        seen = effect.clip(*(self.centres[-1] + self.spreads[-1] * self.limits[:, -1]))
        return span.offset() - span.offset(_KNOWN) - (effect - seen)

    def standardised(self, span: Span) -> Floats:
        """A missing column stands at its mean."""
        values = np.where(span.is_filled, np.nan, span.values + self.put_back(span))
        exog = np.vstack([self.recent, span.exog])
        terms = self.lags.of_exog(exog)[len(self.recent) :]
        table = np.column_stack([values, terms, span.offset(("effect",))])
        table = (table - self.centres) / self.spreads
        weekend = (span.days + 3) % 7 > 4 if span.per_day > 1 else np.zeros(len(table))
        columns = np.nan_to_num(table[:, 1:]).clip(*self.limits)
        columns[:, -1] = np.arcsinh(columns[:, -1])  # as the values are, so a line stays a line
        last = self.past[-1:, 2 + columns.shape[1] :].sum(axis=0)
        means = running_means(columns, RATE, last)
        return np.column_stack([np.arcsinh(table[:, 0]), weekend, columns, means])

    def undone(self, means: Floats) -> Floats:
        """As a straight line beyond what the window has seen."""
        inside = means.clip(-3, 3)
        return self.centres[0] + self.spreads[0] * (np.sinh(inside) + (means - inside) * np.cosh(3))

    def _covariance(self, rows: Floats, earlier: Floats, lead: int = 0) -> Floats:
        """Between two stretches, of which the first starts ``lead`` steps after the second."""
        lags = range(lead + 1 - len(earlier), lead + len(rows))
        of_lag = _of_lag(self.short, self.long, max(lags.stop, len(earlier)), rows.shape[1] - 2)
        return _summed(self.weights, of_lag, _of_columns(rows, earlier), lags)

    @cached_property
    def factored(self) -> tuple[Indices, Floats, Floats]:
        return _factored(self._covariance(self.past, self.past), self.past[:, 0])

    def forecasts(self, rows: Floats) -> list[_Forecasts]:
        """For each stride. One factor serves every origin in it, since it is triangular."""
        whole = np.vstack([self.past, rows])
        found = []
        covariance = np.empty((0, 0))
        for start in range(len(self.past) - self.place, len(whole), _STRIDE):
            oldest = max(start - _SHORTEST, 0)
            window = whole[oldest : start + _STRIDE]
            # It overlaps the window before, and a factor reads only the lower triangle.
            n_kept = min(max(start - oldest, 0), len(covariance))
            kept = covariance[len(covariance) - n_kept :, len(covariance) - n_kept :]
            covariance = np.zeros((len(window), len(window)))
            covariance[:n_kept, :n_kept] = kept
            covariance[n_kept:] = self._covariance(window[n_kept:], window, n_kept)

            first = max(start, len(self.past)) - oldest
            times, factor, news = _factored(covariance, window[:, 0])
            gaps = np.setdiff1d(np.arange(first, len(window)), times)
            shares = np.empty((len(window) - first, len(times)))
            shares[times[times >= first] - first] = factor[times >= first]
            shares[gaps - first] = _solved(factor, covariance[gaps].T[times]).T
            sums = np.pad(np.cumsum(shares * news, axis=1), [(0, 0), (1, 0)])
            found.append(_Forecasts(times, first, sums))
        return found

    def learnt(self, rows: Floats, n_updates: int) -> Self:
        """Each weight grows as far as its kernel explains more than chance would (MacKay, 1992)."""
        if np.isnan(rows[:, 0]).all():
            return self
        count = len(rows)
        of_lag = _of_lag(self.short, self.long, count, rows.shape[1] - 2)
        factors = [cache(factor) for factor in _of_columns(rows, rows)]
        by_lag = [_by_lag(factor()) for factor in factors]
        first = self.weights or [np.full(len(table), _FIRST_WEIGHT) for table in of_lag]
        weights = [own.copy() for own in first]
        for _ in range(n_updates):
            covariance = _summed(weights, of_lag, factors, range(1 - count, count))
            times, lower, news = _factored(covariance, rows[:, 0])
            solved = np.zeros(count, np.float32)
            solved[times] = _solved(lower, news, trans="T")
            inverse = np.zeros((count, count), np.float32)
            places = np.ix_(times, times) if len(times) < count else ...
            inverse[places] = lapack.dpotri(lower.T, overwrite_c=True)[0]
            # Both are symmetric, so their upper triangles give the sums by lag.
            pair = _by_lag(np.triu(np.outer(solved, solved))), _by_lag(inverse)
            for own, table, factor in zip(weights, of_lag, by_lag, strict=True):
                sums = np.array([np.einsum("tl,tl->l", part, factor) for part in pair])
                found, chance = 2 * sums @ table.T - sums[:, :1] * table[:, 0]
                own *= (found.clip(1e-12) / chance.clip(_LEAST_CHANCE)) ** 0.9
        return replace(self, weights=weights)


def _lower(matrix: Floats) -> Floats:
    """Cholesky's factor. LAPACK would have to reorder the matrix, but not its transpose."""
    return cholesky(matrix.T, check_finite=False).T


def _factored(covariance: Floats, values: Floats) -> tuple[Indices, Floats, Floats]:
    """The times that have a value; Cholesky's factor; and what is new in each value."""
    times = np.flatnonzero(~np.isnan(values))
    seen = covariance if len(times) == len(values) else covariance[times][:, times]
    factor = _lower(seen)
    return times, factor, _solved(factor, values[times])


def _most_telling(values: Floats, table: Floats, n_latest: int, period: int) -> Mask:
    """One that chance could explain is left out, since it would blur the surface in the others."""
    latest = _evidence(values[-n_latest:], table[-n_latest:], period)
    scores = np.maximum(latest, _evidence(values, table, period)) * (latest > 0)
    scores *= ~is_monotone(table[-n_latest:])  # it would only stand for time
    ranks = ranks_of(-scores)
    return (scores > _TELLING * (ranks > 0)) & (ranks < _MOST_COLUMNS)


def _evidence(values: Floats, table: Floats, period: int) -> Floats:
    """How clearly each column's changes go with the series', as a line or a V: in standard errors.

    It is zero only for a column that does not vary.
    """
    scores = np.zeros(table.shape[1])
    y = interpolated(values)
    y = y[period:] - y[:-period]
    for j, column in enumerate(table.T):
        if np.fmax.reduce(column) > np.fmin.reduce(column):
            x = interpolated(column)
            shapes = np.array([x, np.abs(x - np.median(x))])
            changes = shapes[:, period:] - shapes[:, :-period]
            errors = np.linalg.norm(changes * y, axis=1) + 1e-300
            scores[j] = np.max(np.abs(changes @ y) / errors) + 1e-300
    return scores
