"""The steps from a table's numbers to the rows that are smoothed."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._smoothing import group_rows, some_rows
from .._storage import record
from .._typing import Floats, Indices, Mask
from .._warnings import warn
from .codes import codes_of, later_codes, levelling_off, ranges_without_codes, wild_ranges
from .filling import Filling, Scored
from .reach import Reach

# The study behind these constants is `blemished_tables`.
_MOST_ROWS = 5000
_FEWEST_MISSING = 3  # rows, for an indicator
_ROWS_PER_INDICATOR = 30
_FEWEST_CELLS, _LEAST_SHARE = 10, 0.04  # that a column must have; the second, if it is new
_FEWEST_ROWS, _LONG_TAIL = 30, 12.0  # the middle 98% of a column, in ranges of its middle half
_SCORES = np.linspace(-2.75, 2.75, 23)
_LONGEST_CYCLE = 366
_TELLING_ROWS = 25  # with so many missing cells, the held-out errors show half of what they cost
_MOST_LEVELS = 20  # that stand for a new one


@record("preparation")
class Preparation(NamedTuple):
    """With its defaults, it passes complete rows on as they are."""

    filling: Filling | None = None
    codes: tuple[tuple[int, float], ...] = ()  # each with its column
    indicated: tuple[int, ...] = ()  # the columns that have an indicator
    scored: Scored = ()
    clocks: tuple[int, ...] = ()  # calendar columns that only rose
    reach: Reach | None = None
    # A column, and a range. Cells beyond it count as missing; or, with scores, stop at its ends.
    ranges: tuple[tuple[int, float, float], ...] = ()
    empty: tuple[int, ...] = ()  # columns with too few cells to learn from
    counters: tuple[int, ...] = ()  # columns that only rose
    n_missing: tuple[int, ...] = ()  # in each of the indicated columns
    levels: tuple[tuple[int, Floats], ...] = ()  # a category, and some of its levels

    @classmethod
    def fit(
        cls, X: Floats, y: Floats, weights: Floats | None, levels: Collection[int], is_open: bool
    ) -> "Preparation":
        """``X`` has NaN for missing cells. Unless the settings are open, those are only filled."""
        numeric = np.array([j for j in range(X.shape[1]) if j not in levels], np.intp)
        if weights is not None:
            y = y[weights > 0]
            X = X[weights > 0]
        rows = some_rows(len(X), _MOST_ROWS)
        if not is_open:
            return cls(Filling.fit(X[rows], numeric))
        responses = y[rows].reshape(len(rows), -1)
        found = cls._of_codes(X, y, rows, numeric).with_tails(X[rows], responses, numeric)
        blanked = found._blanked(X)
        indicated = _indicated(np.isnan(blanked))
        counters = tuple(j for j in numeric.tolist() if _only_rises(blanked[rows, j]))
        found = found._replace(
            filling=Filling.fit(blanked[rows], numeric, found.scored),
            indicated=indicated,
            n_missing=tuple(np.isnan(blanked[:, indicated]).sum(axis=0).tolist()),
            counters=counters,
            clocks=tuple(j for j in counters if _is_calendar(blanked[rows, j])),
            levels=tuple((j, _some_levels(X[rows, j])) for j in levels),
        )
        found = found.with_stops(X[rows], responses)
        prepared = found(X[rows])
        limits = np.array([prepared.min(axis=0), prepared.max(axis=0)])
        # The given columns' ranges come from all the rows.
        ends = found._clipped(np.array([np.fmin.reduce(blanked), np.fmax.reduce(blanked)]))
        np.copyto(limits[:, : X.shape[1]], ends, where=~np.isnan(ends))
        columns = np.append(numeric, found._of_scores(X.shape[1]))
        return found._replace(reach=Reach.fit(prepared, responses, columns, limits))

    @classmethod
    def _of_codes(cls, X: Floats, y: Floats, rows: Indices, numeric: Indices) -> "Preparation":
        """Which cells hold no value, and which columns have too few that do."""
        codes = ((j, code) for j in numeric.tolist() for code in _codes(X[:, j], rows))
        # A value that the response takes too is a state of a lagged series, such as a closure.
        found = cls(codes=tuple((j, code) for j, code in codes if not (y == code).any()))
        few = found._blanked(X[rows])
        is_coded = np.isnan(few) & ~np.isnan(X[rows])
        found = found._replace(ranges=tuple(ranges_without_codes(few, is_coded, numeric)))
        is_seen = ~np.isnan(found._blanked(X))
        return found._replace(empty=tuple(j for j, seen in enumerate(is_seen.T) if _is_empty(seen)))

    def with_tails(self, X: Floats, y: Floats, numeric: Indices) -> "Preparation":
        """Scores for the long tails, and ranges for the far cells that y does not follow."""
        X = self._blanked(X)
        scores = ((j, _scores(X[:, j])) for j in numeric.tolist())
        return self._replace(
            scored=tuple((j, knots) for j, knots in scores if knots is not None),
            ranges=(*self.ranges, *wild_ranges(X, y, numeric)),
        )

    def with_stops(self, X: Floats, y: Floats) -> "Preparation":
        """A long tail with no slope of its own stops where its scores do."""
        has_range = {j for j, *_ in self.ranges}
        pairs = zip(self.scored, self._of_scores(X.shape[1]).tolist(), strict=True)
        places = {j: place for (j, _), place in pairs if j not in has_range}
        values = {j: knots[0] for j, knots in self.scored}
        stopped = levelling_off(self(X), y, places) if places else []
        stops = ((j, float(values[j][0]), float(values[j][-1])) for j in stopped)
        return self._replace(ranges=(*self.ranges, *stops))

    def _of_scores(self, n_columns: int) -> Indices:
        """Their places among the columns that come out."""
        return n_columns + len(self.indicated) + np.arange(len(self.scored))

    @property
    def is_plain(self) -> bool:
        """Whether a fit with given settings would see the same fitted rows."""
        return not (self.codes or self.indicated or self.scored or self.ranges or self.empty)

    def sources(self, n_columns: int) -> Indices:
        """For each column that comes out, the given one that it comes from."""
        return np.array([*range(n_columns), *self.indicated, *(j for j, _ in self.scored)], np.intp)

    def __call__(self, X: Floats) -> Floats:
        """The given columns, complete; then the derived ones."""
        X = self._blanked(X)
        is_missing = np.isnan(X)
        if is_missing.any():
            if self.filling is None:
                raise ValueError(
                    "X has missing cells, which a model saved before release 0.4 cannot fill. "
                    "Fit it again."
                )
            X = self.filling(X)
        if not (self.indicated or self.scored):
            return X
        scores = [np.interp(X[:, j], *knots) for j, knots in self.scored]
        return np.column_stack([self._clipped(X), is_missing[:, self.indicated], *scores])

    def later(self, X: Floats) -> Floats:
        """The same for rows to predict, which are also kept within reach of the fitted ones."""
        if (reach := self.reach) is None or (filling := self.filling) is None:
            return self(X)
        X = self._blanked(X)
        if (is_code := self._later_codes(X)).any():
            warn(
                f"X holds {X[is_code][0]:g}, far beyond the fitted values of its column. It "
                "is taken for a code, and counts as missing. Replace it by NaN."
            )
            X = np.where(is_code, np.nan, X)
        X = self(X)
        return reach(filling.continued(X, np.array(self.clocks)) if self.clocks else X)

    def is_guessed(self, X: Floats) -> Mask:
        """The cells that are filled, with no indicator to show it."""
        is_guessed = np.isnan(self._blanked(X))
        is_guessed[:, self.indicated] = False
        return is_guessed

    def doubt(self, X: Floats, predict: Callable[[Floats], Floats]) -> Floats:
        """The variance of predictions that is due to unknown cells, and that past errors lack.

        ``X`` is as given. ``predict`` takes prepared rows, and has them on its last axis.
        """
        X = self._blanked(X)
        X = np.where(self._later_codes(X), np.nan, X)

        def spread(rows: Mask, versions: Iterable[Floats]) -> Floats:
            drawn = np.array([predict(self.later(version)) for version in versions])
            variances = np.zeros((*drawn.shape[1:-1], len(X)))
            variances[..., rows] = np.mean((drawn - predict(self.later(X[rows]))) ** 2, axis=0)
            return variances

        total = np.zeros(len(X))
        # The more rows had an indicator set, the better their errors show the cost of a blank.
        shares = np.ones(X.shape[1])
        shares[list(self.indicated)] = 1 / (1 + (np.array(self.n_missing) / _TELLING_ROWS) ** 2)
        is_unknown = np.isnan(X) & (shares > 0.05)
        rows = np.asarray(is_unknown.any(axis=1))
        if rows.any() and self.filling:
            stays = np.isnan(X[rows]) & ~is_unknown[rows]
            versions = self.filling.draws(self.filling(X[rows]), is_unknown[rows])
            found = spread(rows, (np.where(stays, np.nan, version) for version in versions))
            total = total + found * np.max(is_unknown * shares, axis=1)
        for j, codes in self.levels:  # a new level may be like any of the others
            if (rows := X[:, j] < 0).any():
                is_column = np.arange(X.shape[1]) == j
                total = total + spread(rows, (np.where(is_column, k, X[rows]) for k in codes))
        return total

    def slopes(self, X: Floats, gradient: Floats) -> Floats:
        """From (..., rows, columns) derivatives at prepared rows, to those in given columns."""
        first = X.shape[1] - len(self.scored)
        found = gradient[..., : first - len(self.indicated)].copy()
        for k, (j, (values, scores)) in enumerate(self.scored, first):
            rises = np.pad(np.diff(scores) / np.diff(values), 1)
            found[..., j] += gradient[..., k] * rises[np.searchsorted(values, X[:, j])]
        return found

    def lines(self, names: list[str]) -> list[str]:
        """For a summary."""
        parts = {
            "Taken for missing": [f"{code:g} in {names[j]}" for j, code in self.codes],
            "Far cells are not trusted": [names[j] for j, *_ in self.ranges],
            "Left out, as nearly empty": [names[j] for j in self.empty],
            "Missing cells have an indicator": [names[j] for j in self.indicated],
            "Also entered by rank, for a long tail": [names[j] for j, _ in self.scored],
        }
        return [f"{title}: {', '.join(found)}" for title, found in parts.items() if found]

    def _later_codes(self, X: Floats) -> Mask:
        is_code = np.zeros(X.shape, bool)
        if self.reach and (filling := self.filling):
            columns = filling.columns
            is_code[:, columns] = later_codes(X[:, columns], filling.low, filling.high)
            is_code[:, self.counters] &= X[:, self.counters] < 0  # a counter passes 999
        return is_code

    def _blanked(self, X: Floats) -> Floats:
        X = X.copy() if self.codes or self.ranges or self.empty else X
        for column, code in self.codes:
            X[np.isclose(X[:, column], code, 2e-7, 0), column] = np.nan  # in either precision
        for column, low, high in self.ranges:
            if column not in dict(self.scored):
                X[(X[:, column] < low) | (X[:, column] > high), column] = np.nan
        for column in self.empty:
            X[:, column] = 0.0
        return X

    def _clipped(self, X: Floats) -> Floats:
        X = X.copy()
        for column, low, high in self.ranges:
            X[:, column] = X[:, column].clip(low, high)
        return X


def by_source(values: Floats, sources: Indices) -> Floats:
    """From (rows, columns) values, their sums for each given column; see `Preparation.sources`."""
    n_given = sources.max() + 1
    return values[:, :n_given] + values[:, n_given:] @ (
        sources[n_given:, None] == np.arange(n_given)
    )


def least_prediction(y: Floats) -> Floats | None:
    """For each response, zero if it has a mass there and is never negative; None if none has."""
    y = y.reshape(len(y), -1)
    has_floor = [column.min() == 0 and np.count_nonzero(column == 0) > 2 for column in y.T]
    return np.where(has_floor, 0.0, -np.inf) if any(has_floor) else None


def _codes(column: Floats, rows: Indices) -> list[float]:
    """From some rows, and from all that hold an extreme value, which saves sorting the rest."""
    if len(rows) == len(column):
        return codes_of(column)
    ends = [column[column == end(column)][:2] for end in (np.fmin.reduce, np.fmax.reduce)]
    few = column[rows]
    return codes_of(np.concatenate([few[~np.isin(few, np.concatenate(ends))], *ends]))


def _is_empty(is_seen: Mask) -> bool:
    """Whether a column has a handful of cells, or has only just begun."""
    count = np.count_nonzero(is_seen)
    is_new = np.argmax(is_seen) > 0.9 * len(is_seen) and count < _LEAST_SHARE * len(is_seen)
    return bool(is_new or count < min(_FEWEST_CELLS, len(is_seen) / 2))


def _indicated(is_missing: Mask) -> tuple[int, ...]:
    """The columns with most missing cells. Those that are missing together share an indicator."""
    if not is_missing.any():
        return ()
    counts = is_missing.sum(axis=0)
    columns = np.flatnonzero((counts >= _FEWEST_MISSING) & (counts < len(is_missing)))
    if not len(columns):
        return ()
    signs = np.random.default_rng(0).normal(size=len(is_missing))
    columns = columns[group_rows(np.array([[signs[is_missing[:, j]].sum()] for j in columns]))[0]]
    most = len(is_missing) // _ROWS_PER_INDICATOR
    return tuple(sorted(columns[np.argsort(-counts[columns], kind="stable")[:most]].tolist()))


def _scores(column: Floats) -> Floats | None:
    """Knots that make the column about normal, if its tail is so long that it hides the rest."""
    seen = np.unique(column[~np.isnan(column)])  # a mass at one value is no long tail
    if len(seen) < _FEWEST_ROWS:
        return None
    ends = len(seen) // 100
    quarter = len(seen) // 4
    if not seen[-1 - ends] - seen[ends] > _LONG_TAIL * (seen[-1 - quarter] - seen[quarter]) > 0:
        return None
    return np.array([np.quantile(seen, special.ndtr(_SCORES)), _SCORES])


def _only_rises(column: Floats) -> bool:
    return bool(column[0] < column[-1] and (np.diff(column) >= 0).all())


def _is_calendar(counter: Floats) -> bool:
    """Such as the month, in under a year of rows."""
    return bool(counter[0] >= 0 and counter[-1] <= _LONGEST_CYCLE and not (counter % 1).any())


def _some_levels(codes: Floats) -> Floats:
    distinct = np.unique(codes)
    return distinct[some_rows(len(distinct), _MOST_LEVELS)]
