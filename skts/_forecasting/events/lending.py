"""From a series' regression on events to the effects that it can lend, and back."""

from typing import Any

import numpy as np

from ..._typing import Floats
from ..bounds import is_signed
from .fitting import HIDDEN, Fit
from .loans import Effect, Loans
from .model import Events

_FEWEST_PLAIN = 8  # values, against which a series' own events can be measured
_LEAST_LEVEL = 0.1  # of the ordinary values' size


def measured(fit: Fit) -> Loans:
    """Each kind that has come, with its effect as it was before it was shrunk."""
    events, kinds, rows, last = fit
    marks = events.marks
    signs = _signs(fit)
    sizes = dict(events.sizes)
    found = {}
    for k in np.flatnonzero(rows.x.any(axis=0)):
        weights = np.abs(rows.x[:, k])
        level = _level(fit, float(np.average(last.ordinary, weights=weights)))
        std = np.average(last.stds, weights=weights)
        correction, variance = last.corrections[:, k]
        share = (sizes[kinds[k].title] + correction * signs[k]) / level
        unit = abs(signs[k]) / level
        found[kinds[k].title] = Effect(
            share=-1.0 if events.closes[k] else share,
            variance=0.0 if events.closes[k] else variance * (1 + events.noises[k]) * unit**2,
            noise=events.noises[k] * (std * unit) ** 2,
            most=marks.most[k] if k < len(marks.most) else 0.0,
            is_rare=rows.is_rare[k],
            near=marks.near[k - len(marks.most)] if k >= len(marks.most) else None,
        )
    return found


def with_loans(fit: Fit, loans: Loans) -> Events:
    """A lent effect multiplies, unless the series is often negative."""
    events, kinds, rows, _ = fit
    if not loans:
        return events
    own = measured(fit) if rows.is_plain.sum() >= _FEWEST_PLAIN else {}
    parts: Any = events.effects, events.slopes, events.covariance, events.noises, events.hides
    effects, slopes, covariance, noises, hides = (part.copy() for part in parts)
    sizes = dict(events.sizes)
    multiplies = not _is_signed(fit)
    level = events.centre if multiplies else events.size
    std = events.noise_line @ [1, abs(events.centre)]
    lent = [k for k, kind in enumerate(kinds) if kind.title in loans]
    for k, sign in zip(lent, _signs(fit)[lent], strict=True):
        title = kinds[k].title
        loan = loans[title].updated(own[title]) if title in own else loans[title]
        both = [k, len(kinds) + k]
        line = np.array([level, multiplies]) / sign
        effects[k], slopes[k] = loan.share * line
        covariance[both] = covariance[:, both] = 0.0
        covariance[np.ix_(both, both)] = loan.variance * np.outer(line, line)
        noises[k] = loan.noise * (line[0] / std) ** 2
        doubt = noises[k] + covariance[k, k] / std**2
        hides[k] = loan.is_rare and rows.is_rare[k] and doubt > HIDDEN * (1 + slopes[k]) ** 2
        sizes[title] = loan.share * level
    return events._replace(
        effects=effects,
        slopes=slopes,
        covariance=covariance,
        noises=noises,
        hides=hides,
        sizes=tuple(sizes.items()),
        lent=tuple(kinds[k].title for k in lent),
    )


def _signs(fit: Fit) -> Floats:
    """A kind's size for one unit of its column. The days near an event have no column."""
    signs = fit.events.marks.signs
    return np.append(signs, np.ones(len(fit.kinds) - len(signs)))


def _is_signed(fit: Fit) -> bool:
    return is_signed(fit.rows.y[fit.rows.is_seen])


def _level(fit: Fit, ordinary: float) -> float:
    """What an effect is a share of. An ordinary value near zero would make any share absurd."""
    size = fit.events.size
    return size if _is_signed(fit) else max(ordinary, _LEAST_LEVEL * size)
