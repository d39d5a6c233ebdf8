"""From what an ordinary day would have been to what an event's day is, and back."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._smoothing import midpoints
from ..._storage import record
from ..._typing import Floats, Indices, Mask
from ..._warnings import warn
from ..chain import Span
from .marks import Marks

_MOST_PHASES = 48
_FAR = 6.0  # of a column's usual changes
_LEAST_FACTOR = 0.3  # what is left of an ordinary value must be more, to tell what that was


class Change(NamedTuple):
    """At each step, value = shift + factor × ordinary value + noise."""

    shift: Floats
    factor: Floats
    noise: Floats  # (steps, 3): its variance, as a quadratic in the ordinary value less ...
    centre: float  # ... this
    is_hidden: Mask  # where a value says too little of the ordinary one
    least: Floats  # the share of a value that its ordinary one is at least; NaN for no limit

    def undone(self, values: Floats, steps: Indices | slice = slice(None)) -> Floats:
        factors = np.where(self.is_hidden, np.nan, self.factor)[steps]
        ordinary = (values - self.shift[steps]) / factors
        return np.where(ordinary < self.least[steps] * values, self.least[steps] * values, ordinary)

    def applied(
        self, steps: slice, law: Floats, values: Floats | None = None, scores: Any = None
    ) -> Floats:
        """Each step's ordinary ``law``, or its ``values`` at these normal ``scores``, with events.

        An event's own noise is normal, and in the order of the ordinary values.
        """
        found = (law if values is None else values).copy()
        rows = np.flatnonzero(
            self.noise[steps].any(axis=1) | (self.factor[steps] != 1) | (self.shift[steps] != 0)
        )
        law = law[rows]
        mean = law.mean(axis=1, keepdims=True)
        noise = np.sum(self.noise[steps][rows] * (mean - self.centre) ** [0, 1, 2], axis=1)[
            :, None
        ].clip(0)
        factor = self.factor[steps][rows, None]
        normal = ndtri(midpoints(law.shape[1]))
        own = (normal / normal.std())[law.argsort(axis=1, kind="stable").argsort(axis=1)]
        # The ordinary variance is carried over as far as the value is, and the noise adds to it.
        shared = factor * np.mean((law - mean) * own, axis=1, keepdims=True)
        added = (np.sqrt(shared**2 + noise) - shared) * (own if values is None else scores)
        found[rows] = self.shift[steps][rows, None] + factor * found[rows] + added
        return found


@record("effects of events")
class Events(NamedTuple):
    marks: Marks
    groups: Indices  # of each kind
    centre: float  # of the ordinary values at the events
    size: float  # of those values
    effects: Floats  # each kind's a
    slopes: Floats  # ... and b
    closes: Mask
    overlap: float = 0.0  # how far two events at once differ from their sum, by their product
    profiles: Floats = np.zeros(0)  # (2, groups, times of day): one adds, and one multiplies
    covariance: Floats = np.zeros((0, 0))  # of the errors in the effects, slopes and overlap
    noises: Floats = np.zeros(0)  # each kind's own variance, over an ordinary day's
    noise_line: Floats = np.zeros(
        2
    )  # an ordinary standard deviation, as a line in the value's size
    hides: Mask = np.zeros(0, bool)
    is_positive: bool = False  # then the series may be modelled by its logarithm
    sizes: tuple[tuple[str, float], ...] = ()  # each kind's title, and its mean effect in the fit
    lent: tuple[str, ...] = ()  # the titles of those that it has from its panel

    def follow(self, span: Span) -> tuple[Span, Change, "Events"]:
        """The span as it would have been without the events; their effect; and them after it."""
        x, marks = self.marks.follow(span)
        x = self._levelled_off(x)
        rows = np.flatnonzero(x.any(axis=1))
        shift, factor, noise = np.zeros(len(x)), np.ones(len(x)), np.zeros((len(x), 3))
        is_open = np.prod(1 - x[rows][:, self.closes].clip(0, 1), axis=1)
        is_hidden = (x[:, self.hides] != 0).any(axis=1)
        x = np.where(self.closes & (x[rows] > 0), 0.0, x[rows])
        shift[rows], factor[rows] = is_open * self.line(x, times_of_day(span)[0][rows])
        level, slope = self.columns(x, self.centre), self.columns(x, self.centre + 1)
        slope -= level
        weighted = level @ self.covariance
        doubt = weighted * level, 2 * weighted * slope, slope @ self.covariance * slope
        std = self.noise_line @ [1, abs(self.centre)]
        growth = self.noise_line[1] * np.sign(self.centre)
        own = np.outer(np.abs(x) @ self.noises, [std**2, 2 * std * growth, growth**2])
        noise[rows] = is_open[:, None] ** 2 * (own + np.sum(doubt, axis=2).T)
        # Taking a fixed amount off a small value could leave a logarithm far below the others.
        least = np.full(len(shift), np.nan)
        if self.is_positive:
            least[rows] = 0.5 / np.maximum(factor[rows] + shift[rows] / self.size, 1)
        is_hidden |= factor < _LEAST_FACTOR
        change = Change(shift, factor, noise, self.centre, is_hidden, least)
        span = span._replace(values=change.undone(span.values))
        return span, change, self._replace(marks=marks)

    def _levelled_off(self, x: Floats) -> Floats:
        """A lent column that lowers the value does so ever more slowly, and never to zero."""
        for k in self.marks.columns if self.lent else ():
            if np.abs(x[:, k]).max() > _FAR:
                warn(
                    "A column whose effect is borrowed lies far outside what the panel has seen. "
                    "That effect is extended, and may be far off. Check its value and its units."
                )
            shares = x[:, k] * self.slopes[k]
            x[shares < 0, k] = np.expm1(shares[shares < 0]) / self.slopes[k]
        return x

    def columns(self, x: Floats, ordinary: Floats | float) -> Floats:
        """What the effects, the slopes and the overlap multiply."""
        # Where a usual event is dropped, its slope acts on the value without it.
        dropped = np.minimum(x, 0)
        dropped[:, list(self.marks.columns)] = 0
        levels = np.reshape(ordinary, (-1, 1)) - self.centre + dropped * self.effects
        pairs = ((x @ self.effects) ** 2 - x**2 @ self.effects**2) / (2 * self.size)
        return np.column_stack([x, x * levels, pairs])

    def compounding(self, x: Floats) -> Floats:
        """Events that multiply do so in turn. This is that factor, less the sum of their own."""
        whole = self.effects / np.copysign(self.size, self.centre)
        shares = x * self.slopes.clip(np.minimum(whole, 0), np.maximum(whole, 0))
        return np.prod(np.maximum(1 + shares, 0), axis=1) - 1 - shares.sum(axis=1)

    def line(self, x: Floats, times: Indices) -> Floats:
        """The shift and the factor at each row, if nothing closes it."""
        added = self.columns(x, self.centre) @ np.r_[self.effects, self.slopes, self.overlap]
        by_time, scaled = np.sum(x.T * self.profiles[:, self.groups[:, None], times], axis=1)
        whole = 1 + self.compounding(x) + scaled / self.size
        factor = np.maximum(whole + x @ self.slopes, 0)
        return np.array([added + by_time + (whole - factor) * self.centre, factor])


def times_of_day(span: Span) -> tuple[Indices, int]:
    """Each step's, and their number."""
    per_day = max(round(span.per_day), 1)
    count = min(per_day, _MOST_PHASES)
    return span.phases(per_day) * count // per_day, count
