"""Each level's own mean and slopes, shrunk toward none as in a random-effects model."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ...._storage import record
from ...._typing import Floats, Indices
from .inputs import Cells, Inputs, Sums

# The study behind these constants is `feature_tables`.
_MOST_SLOPES = 12
_CHANCE = 6.0  # a held-out gain of so many rows' squared errors could be luck
_FEWEST_FOR_SLOPES = 4  # rows in a typical row's level
_LEAST_SHARE = 0.05
_MOST_LEVELS = 400  # that the penalties are chosen on
_PENALTIES = (1e9, 3000.0, 300.0, 30.0, 3.0, 0.3, 0.03)  # in rows


@record("effects")
class Effects(NamedTuple):
    column: int
    is_category: bool
    values: Floats  # the column's, in order; a category's are its codes
    terms: Indices = np.empty(0, np.intp)  # among a constant, the fit so far and the linear terms
    penalties: Floats = np.empty(0)
    coefficients: Floats = np.empty(0)  # (levels, terms, responses)

    def tuned(self, inputs: Inputs, y: Floats, weights: Floats, cells: Cells) -> "Effects | None":
        """None if the levels do not differ on held-out rows."""
        values = self.values
        effects = self._replace(terms=np.arange(2 + inputs.linear.shape[1]))
        codes = effects._codes(inputs)
        design = effects._design(inputs)
        scores = _differences(codes, len(values), design[:, 2:], y, weights)
        slopes = np.argsort(-scores, kind="stable")[:_MOST_SLOPES]
        terms = np.append([0, 1], 2 + slopes)
        if np.mean(np.bincount(codes)[codes]) < _FEWEST_FOR_SLOPES:  # as in an identifier
            slopes = slopes[:0]
            terms = terms[:1]
        design = design[:, terms]
        # A slope that hardly differs between levels is held more firmly than one that does.
        shares = np.clip(scores[slopes] / scores.max(initial=1e-300), _LEAST_SHARE, 1)

        # Every k-th level is enough to choose three numbers, at a cost that does not grow.
        stride = -(-len(values) // _MOST_LEVELS)
        rows = np.flatnonzero(codes % stride == 0) if stride > 1 else slice(None)
        count = -(-len(values) // stride)
        places = cells.of_rows[rows] * count + codes[rows] // stride
        found = _sums(places, cells.n_cells * count, design[rows], y[rows], weights[rows])
        sums = Sums._make(part.reshape(cells.n_cells, count, *part.shape[1:]) for part in found)
        fitted = sums.combined(cells.is_fitted)
        held = sums.combined(cells.is_held)
        chance = _CHANCE * np.mean(weights * np.sum(y**2, axis=1))
        penalties = _penalties(fitted, held, shares, float(chance))
        if penalties.min() == _PENALTIES[0]:
            return None
        effects = effects._replace(terms=terms, penalties=penalties)
        if stride > 1:
            return effects.refitted(inputs, y, weights, 1.0)
        return effects._replace(
            coefficients=sums.combined(np.ones(cells.n_cells)).solved(penalties)
        )

    def refitted(self, inputs: Inputs, y: Floats, weights: Floats, stiffness: float) -> "Effects":
        sums = _sums(self._codes(inputs), len(self.values), self._design(inputs), y, weights)
        return self._replace(coefficients=sums.solved(stiffness * self.penalties))

    def __call__(self, inputs: Inputs) -> Floats:
        """Between two values of a number it is interpolated. A new level has no effect."""
        x = inputs.X[:, self.column]
        count = len(self.values)
        places = np.interp(x, self.values, np.arange(count))
        below = places.astype(np.intp)
        design = self._design(inputs)
        found = self._at(below, design)
        if (shares := places - below).any():
            found += shares[:, None] * (self._at(np.minimum(below + 1, count - 1), design) - found)
        return found * (x >= 0)[:, None] if self.is_category else found

    def _at(self, codes: Indices, design: Floats) -> Floats:
        return sum(self.coefficients[codes, k] * term[:, None] for k, term in enumerate(design.T))  # type: ignore[return-value]

    def _codes(self, inputs: Inputs) -> Indices:
        return np.searchsorted((self.values[1:] + self.values[:-1]) / 2, inputs.X[:, self.column])

    def _design(self, inputs: Inputs) -> Floats:
        slopes = inputs.linear[:, self.terms[2:] - 2]
        return np.column_stack([np.ones(len(slopes)), inputs.fitted, slopes])[:, : len(self.terms)]


def _totals(codes: Indices, count: int, weights: Floats, values: Floats) -> Floats:
    """Of (rows, columns) values, for each level."""
    return csc_array((weights, codes, np.arange(len(codes) + 1)), (count, len(codes))) @ values


def _sums(codes: Indices, count: int, design: Floats, y: Floats, weights: Floats) -> Sums:
    both = np.ascontiguousarray(np.hstack([design, y]))  # or each product would copy it
    sums = np.stack([_totals(codes, count, weights * term, both) for term in design.T], axis=1)
    return Sums._make(np.split(sums, [design.shape[1]], axis=2))


def _differences(codes: Indices, count: int, design: Floats, y: Floats, weights: Floats) -> Floats:
    """For each term, how much of y a slope for each level would explain, beyond chance."""
    design = np.ascontiguousarray(design)
    squared = design**2
    squares = _totals(codes, count, weights, squared) + _PENALTIES[3]
    scores = np.zeros(design.shape[1])
    for weighted in weights * y.T:
        chance = _totals(codes, count, weighted**2, squared)
        scores += np.sum((_totals(codes, count, weighted, design) ** 2 - chance) / squares, axis=0)
    return scores


def _penalties(fitted: Sums, held: Sums, shares: Floats, chance: float) -> Floats:
    """In turn: one for the mean, one for the slope in the fit so far, and one for the others.

    The mean's is chosen again at the end, since unlike slopes hide a small difference in means.
    """
    n_terms = fitted.gram.shape[-1]
    kinds = np.minimum(np.arange(n_terms), 2)
    shares = np.append([1, 1], shares)[:n_terms]
    penalties = np.full(n_terms, _PENALTIES[0])
    least = 0.0
    for turn, kind in enumerate((0, 1, 2, 0)):
        n_used = turn + 1 if turn < 2 else n_terms  # the later terms are still off
        of_fitted, of_held = (
            Sums(s.gram[..., :n_used, :n_used], s.right[..., :n_used, :]) for s in (fitted, held)
        )
        best = least, penalties
        for penalty in _PENALTIES[1:]:
            trial = np.where(kinds == kind, penalty / shares, penalties)
            loss = of_held.loss(of_fitted.solved(trial[:n_used]))
            if loss < best[0]:
                best = loss, trial
            elif loss > 0.99 * best[0] and penalty < _PENALTIES[2] and turn < 3:
                break
        if turn < 3 or best[0] < least - 2 * chance:  # a second choice is a second chance of luck
            least, penalties = best
        if turn == 2 and (penalties[1:] == _PENALTIES[0]).all():
            break
    return penalties if least < -chance else np.full(n_terms, _PENALTIES[0])
