"""How far beyond the fitted rows a later one is taken at face value.

A row is split into a point among the fitted rows and an excess. The line's rise over that excess
has a standard error. The less clear the rise, the less of the excess is kept.
"""

from typing import NamedTuple

import numpy as np

from .._storage import record
from .._typing import Floats, Indices

# The study behind these constants is `blemished_tables`.
_MARGIN = 0.5  # standard deviations beyond a column's range that are always kept
_CLEAR = 3.0  # a slope of so many standard errors reaches one standard deviation further
_REMOTE = 15.0  # standard deviations
_THIN = 0.01  # the variance along an axis on which the columns are nearly collinear
_MOST_PERSISTENCE = 0.95


@record("reach")
class Reach(NamedTuple):
    columns: Indices  # the numeric ones that vary
    centre: Floats
    spread: Floats
    limits: Floats  # (2, columns), standardised
    latest: Floats  # the mean of the last rows, standardised
    axes: Floats  # (columns, axes): the principal ones, ...
    variances: Floats
    widths: Floats  # ... and how far a row may lie along each; infinite unless it is thin
    slopes: Floats  # (responses, axes), in standard errors of the mean response
    farthest: float  # where the line's standard error is as large as the responses' spread
    holds_thin: bool = True  # if not, a row within every column's range is left as it is

    @classmethod
    def fit(cls, X: Floats, y: Floats, columns: Indices, limits: Floats) -> "Reach":
        """``y`` is (rows, responses), and ``limits`` the range of every column."""
        spread = X[:, columns].std(axis=0)
        columns = columns[spread > 1e-12 * np.abs(limits[:, columns]).max(axis=0)]
        centre = X[:, columns].mean(axis=0)
        spread = X[:, columns].std(axis=0)
        Z = (X[:, columns] - centre) / spread
        variances, axes = np.linalg.eigh(Z.T @ Z / len(Z))
        variances = np.maximum(variances, 1e-12)
        scores = Z @ axes
        widths = np.where(variances < _THIN, 2 * np.abs(scores).max(axis=0) + 1e-6, np.inf)

        y = y - y.mean(axis=0)
        slopes = y.T @ scores / len(y) / variances
        errors = y - scores @ slopes.T
        squares = np.sum(errors**2, axis=0) + 1e-30 * np.sum(y**2, axis=0) + 1e-300
        # Errors that persist make a slope less certain than their number suggests.
        persistence = np.clip(
            np.sum(errors[1:] * errors[:-1], axis=0) / squares, 0, _MOST_PERSISTENCE
        )
        freedom = max(len(y) - len(columns) - 1, 1)
        noise = np.sqrt(squares / freedom / len(y) * (1 + persistence) / (1 - persistence))
        # A lone column can spoil no other, so it goes on until its line errs as much as the noise.
        margin = _MARGIN if X.shape[1] > 1 else np.sqrt(len(X))
        limits = (limits[:, columns] - centre) / spread + [[-margin], [margin]]
        latest = Z[-len(Z) // 10 :].mean(axis=0)
        farthest = float(np.max(y.std(axis=0) / noise))
        slopes /= noise[:, None]
        return cls(
            columns, centre, spread, limits, latest, axes, variances, widths, slopes, farthest
        )

    def for_variance(self, X: Floats, errors: Floats) -> "Reach":
        """Each column reaches as far as its distance from the middle clearly raises the errors."""
        distances = np.abs(X[:, self.columns] - np.median(X[:, self.columns], axis=0))
        distances -= distances.mean(axis=0)
        sizes = np.abs(errors) - np.abs(errors).mean()
        norms = np.linalg.norm(distances, axis=0) * np.linalg.norm(sizes) + 1e-300
        reach = _reach(np.maximum(sizes @ distances / norms, 0) * np.sqrt(len(X)))
        return self._replace(
            limits=self.limits + np.array([-reach, reach]),
            widths=self.widths + np.inf,
            farthest=0.0,
        )

    def along_thin_axes(self, slopes: Floats, unclear: bool = False) -> Floats:
        """That part of all the columns' slopes; or only where the line's own could be chance."""
        # The thinner an axis, the larger the slopes that it implies, and the more proof they need.
        squares = (self.slopes**2).max(axis=0) * self.variances
        is_clear = squares > _CLEAR**2 + np.log(_THIN / self.variances)
        axes = self.axes[:, (self.variances < _THIN) & ~(is_clear & unclear)]
        found = np.zeros(len(slopes))
        found[self.columns] = axes @ (slopes[self.columns] * self.spread @ axes) / self.spread
        return found

    def __call__(self, X: Floats) -> Floats:
        Z = (X[:, self.columns] - self.centre) / self.spread
        inside = Z.clip(*self.limits)
        # From very far away, the edge of a range, where rows are few, is no nearer than the rest.
        inside += (self.latest - inside) * _remoteness(Z - inside)
        if self.widths.min(initial=np.inf) < np.inf:
            is_moved = self.holds_thin or (inside != Z).any(axis=1, keepdims=True)
            # To clip one column must not break a relation that the row kept, such as a sum.
            is_thin = self.widths < np.inf
            thin = self.axes[:, is_thin]
            widths = self.widths[is_thin]
            scores = (inside + (Z - inside).clip(-_REMOTE, _REMOTE)) @ thin
            scores = scores.clip(-widths, widths) * (1 - _remoteness(scores / widths))
            inside += is_moved * (scores - inside @ thin) @ thin.T
        rows = np.flatnonzero((inside != Z).any(axis=1))
        if not len(rows):
            return X
        excess = (Z - inside)[rows]
        scores = excess @ self.axes
        distances = np.sqrt(scores**2 @ (1 / self.variances)) + 1e-300  # Mahalanobis'
        clearness = np.abs(scores @ self.slopes.T).max(axis=1) / distances
        shares = np.minimum(_reach(clearness), self.farthest) / distances
        is_held = shares < 1
        held = (inside[rows] + shares[:, None] * excess)[is_held]
        X = X.copy()
        X[np.ix_(rows[is_held], self.columns)] = self.centre + self.spread * held
        return X


def _remoteness(excess: Floats) -> Floats:
    return np.clip(np.abs(excess) / _REMOTE - 1, 0, 1)


def _reach(clearness: Floats) -> Floats:
    """In standard deviations, for a slope of so many standard errors."""
    return (np.minimum(clearness, 1e30) / _CLEAR) ** 4
