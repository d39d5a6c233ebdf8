"""Monomials in several variables, in order of degree: 1, u₁ … u_d, u₁², u₁u₂ …"""

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from .._typing import Floats, Indices
from .sums import as_slice


@lru_cache(maxsize=64)
def _positions(n_axes: int, degree: int) -> dict[tuple[int, ...], int]:
    """Place of each monomial, written as its sorted factors: u₀²u₂ is (0, 0, 2)."""
    terms = (
        factors
        for order in range(degree + 1)
        for factors in combinations_with_replacement(range(n_axes), order)
    )
    return {factors: place for place, factors in enumerate(terms)}


@lru_cache(maxsize=64)
def exponents(n_axes: int, degree: int) -> Indices:
    """Exponents of every monomial up to ``degree``, of shape (terms, axes)."""
    terms = _positions(n_axes, degree)
    return np.array([[term.count(axis) for axis in range(n_axes)] for term in terms])


@lru_cache(maxsize=64)
def gram_index(n_axes: int, degree: int) -> Indices:
    """For each pair of monomials, the place of their product."""
    terms = _positions(n_axes, degree)
    products = _positions(n_axes, 2 * degree)
    return np.array([[products[tuple(sorted(a + b))] for b in terms] for a in terms])


@lru_cache(maxsize=64)
def _product_steps(n_axes: int, degree: int) -> list[tuple[int, slice, slice]]:
    """The monomials of one order and first factor stand together, as do their other factors."""
    places = _positions(n_axes, degree)

    def run(first: tuple[int, ...], last: tuple[int, ...]) -> slice:
        return slice(places[first], places[last] + 1)

    steps = []
    for order in range(2, degree + 1):
        for axis in range(n_axes):
            first, last = (axis,) * (order - 1), (n_axes - 1,) * (order - 1)
            steps.append((axis, run((axis, *first), (axis, *last)), run(first, last)))
    return steps


def monomials(u: Floats, degree: int) -> Floats:
    """Evaluate every monomial at ``u``: (axes, ...) becomes (terms, ...)."""
    values = np.empty((len(_positions(len(u), degree)), *u.shape[1:]))
    values[0] = 1.0
    if degree:
        values[1 : len(u) + 1] = u
    for axis, targets, lower in _product_steps(len(u), degree):
        np.multiply(values[lower], u[axis], out=values[targets])
    return values


@lru_cache(maxsize=64)
def _shift_steps(n_axes: int, degree: int) -> list[tuple[int, Indices | slice, Indices | slice]]:
    places = _positions(n_axes, degree)
    steps = []
    for axis in range(n_axes):
        for lowest_power in range(1, degree + 1):
            terms = [term for term in places if term.count(axis) >= lowest_power]
            cuts = [term.index(axis) for term in terms]
            lower = [t[:cut] + t[cut + 1 :] for t, cut in zip(terms, cuts, strict=True)]
            targets = np.array([places[term] for term in terms])
            sources = np.array([places[term] for term in lower])
            steps.append((axis, as_slice(targets), as_slice(sources)))
    return steps


def shift_moments(moments: Floats, offset: Floats, degree: int) -> Floats:
    """Turn sums of monomials in u into sums in ``u + offset``, in place.

    This is the binomial theorem, one row of Pascal's triangle at a time.
    ``moments`` is (terms, ..., queries) and ``offset`` is (axes, queries).
    """
    for axis, targets, lower in _shift_steps(len(offset), degree):
        moments[targets] += offset[axis] * moments[lower]
    return moments
