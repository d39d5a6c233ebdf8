"""A linear model's coefficients and covariance, as they vary with one state column at a time.

    m(x) = B (1, x) + Σₖ Bₖ(zₖ) (1, x),        S(x) = S₀ S₁(z₁) S₂(z₂) …

Each Bₖ is a kernel-weighted regression of what the earlier terms leave, and each Sₖ² a
kernel-weighted covariance (Cai, Fan and Yao, 2000). Both are tables along their column, so that a
simulated step costs little more than a linear one.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from .._smoothing import KERNELS
from .._storage import record
from .._typing import Floats, Indices

# The studies behind these constants are `system_error` and `system_coverage`.
_WIDTHS, _COVARIANCE_WIDTHS = (2.0, 3.0), (1.0, 2.0)  # in standard deviations, times n^(-1/5)
_PRIORS = (1.0, 4.0, 16.0, 64.0, 1e12)  # rows' worth of the linear fit, for each coefficient
_COVARIANCE_PRIORS = (3.0, 12.0, 48.0)  # rows' worth of the constant covariance
_MEAN_EVIDENCE, _COVARIANCE_EVIDENCE = 0.0, 6.0  # in twice the log-likelihood, plus 2 log(columns)
# The width and the prior of a band's refits. A state that was chosen has the more bias to cover.
_REFIT_IF_CHOSEN, _REFIT_IF_NOT = (0.9, 0.25), (1.3, 1.0)
_N_NODES = 25
_REFINEMENT = 16


@record("state")
class State(NamedTuple):
    """How to smooth along one column."""

    column: int
    bandwidth: float  # the kernel's standard deviation
    priors: Floats  # one for each series in the mean; one in all for the covariance


@record("varying")
@dataclass(frozen=True)
class Varying:
    """A matrix at each of evenly spaced values of a column; the same beyond them."""

    state: State
    low: float
    step: float
    table: Floats  # (nodes, rows, columns)

    def times(self, X: Floats, vectors: Floats) -> Floats:
        """The matrix at each row of X times its vector. Each of either is a column here."""
        nodes = _nearest(X[self.state.column], self.low, self.step / _REFINEMENT, len(self._fine))
        return np.einsum("nij,jn->in", self._fine.take(nodes, axis=0), vectors)

    @cached_property
    def _fine(self) -> Floats:
        table = self.table
        last = len(self.table) - 1
        places = np.linspace(0, last, last * _REFINEMENT + 1)
        below = np.minimum(places.astype(np.intp), last - 1)
        return table[below] + (places - below)[:, None, None] * np.diff(table, axis=0)[below]


class _Binned(NamedTuple):
    low: float
    step: float
    nodes: Indices

    @classmethod
    def of(cls, z: Floats) -> "_Binned":
        low, high = np.quantile(z, [0.01, 0.99])
        step = float(high - low or np.ptp(z) or 1.0) / (_N_NODES - 1)
        return cls(float(low), step, _nearest(z, low, step, _N_NODES))

    def products(self, left: Floats, right: Floats) -> Floats:
        """For each node, the sum over its rows of the outer products."""
        members = (self.nodes == node for node in range(_N_NODES))
        return np.array([left[rows].T @ right[rows] for rows in members])

    def smooth(self, sums: Floats, bandwidth: float, kernel: str) -> Floats:
        places = np.arange(_N_NODES) * self.step / bandwidth
        shape = KERNELS[kernel]
        return np.tensordot(shape(shape.std * (places - places[:, None])[None]), sums, 1)


def _nearest(z: Floats, low: float, step: float, count: int) -> Indices:
    return np.clip((z - low) / step + 0.5, 0, count - 1).astype(np.intp)


def _rate(z: Floats) -> float:
    return float(np.clip(z, *np.quantile(z, [0.01, 0.99])).std() or 1.0) * len(z) ** -0.2


def flexible(X: Floats, column: int, n_priors: int, chosen: Iterable[State]) -> State:
    """For the refits behind a band, whose spread must also cover the smoothing bias."""
    widths = [state.bandwidth for state in chosen if state.column == column]
    width, prior = _REFIT_IF_CHOSEN if widths else _REFIT_IF_NOT
    return State(column, min([width * _rate(X[:, column]), *widths]), np.full(n_priors, prior))


def fit_coefficients(
    X: Floats, design: Floats, errors: Floats, state: State, kernel: str
) -> Varying:
    """The columns of ``design`` are uncorrelated, with a mean square of one."""
    bins = _Binned.of(X[:, state.column])
    gram, cross = (
        bins.smooth(bins.products(design, other), state.bandwidth, kernel)
        for other in (design, errors)
    )
    ridges = state.priors[:, None, None] * design.shape[1] * np.eye(design.shape[1])
    table = np.linalg.solve(gram[:, None] + ridges, cross.mT[..., None])[..., 0]
    return Varying(state, bins.low, bins.step, table)


def search_coefficients(
    X: Floats, design: Floats, errors: Floats, columns: Indices, kernel: str
) -> tuple[State, bool]:
    """The best state, and whether the evidence for it is clear.

    The gain in fit is charged twice its covariance with the errors (Takeuchi, 1976), which
    allows for changing volatility.
    """
    errors = errors / np.maximum(errors.std(axis=0), 1e-300)
    best = (-np.inf, State(0, 1.0, X[0]))
    for column in columns.tolist():
        bins = _Binned.of(X[:, column])
        rate = _rate(X[:, column])
        gram = bins.products(design, design)
        cross = bins.products(design, errors)
        noise = np.array([bins.products(design * e[:, None] ** 2, design) for e in errors.T])
        for width in _WIDTHS:
            local, target = (bins.smooth(s, width * rate, kernel) for s in (gram, cross))
            gains = []
            for prior in _PRIORS:
                inverse = np.linalg.inv(local + prior * design.shape[1] * np.eye(design.shape[1]))
                slopes = inverse @ target
                fall = np.sum(slopes * (2 * cross - gram @ slopes), axis=(0, 1))
                gains.append(fall - 2 * np.einsum("gab,sgab->s", inverse, noise))
            if (gain := np.max(gains, axis=0).sum()) > best[0]:
                best = gain, State(column, width * rate, np.take(_PRIORS, np.argmax(gains, axis=0)))
    return best[1], bool(best[0] > _MEAN_EVIDENCE + 2 * np.log(len(columns)))


def fit_covariance(X: Floats, shocks: Floats, state: State, kernel: str) -> Varying:
    """The symmetric root of the covariance of ``shocks``, which is the identity on average."""
    bins = _Binned.of(X[:, state.column])
    sums, counts = _covariance_sums(bins, shocks, state, kernel)
    return Varying(state, bins.low, bins.step, matrix_power(sums / counts[:, None, None], 0.5))


def search_covariance(
    X: Floats, shocks: Floats, columns: Indices, kernel: str
) -> tuple[State, bool]:
    """The state with the best leave-one-out likelihood, and whether its gain is clear."""
    n_series = shocks.shape[1]
    squares = np.sum(shocks**2, axis=1)
    # Heavy tails make a Gaussian likelihood's gains look larger than they are.
    dispersion = max(squares.var() / (2 * n_series), 1.0)
    best = (-np.inf, State(0, 1.0, X[0]))
    for column in columns.tolist():
        bins = _Binned.of(X[:, column])
        rate = _rate(X[:, column])
        for width, prior in product(_COVARIANCE_WIDTHS, _COVARIANCE_PRIORS):
            state = State(column, width * rate, np.array([prior]))
            sums, counts = _covariance_sums(bins, shocks, state, kernel)
            # Sherman and Morrison's formula takes each row out of its own node's sum.
            leverage = np.einsum("ni,nij,nj->n", shocks, np.linalg.inv(sums)[bins.nodes], shocks)
            rest = np.maximum(1 - leverage, 1e-12)
            others = counts[bins.nodes] - 1
            sizes = np.linalg.slogdet(sums)[1][bins.nodes] + np.log(rest / others**n_series)
            gain = np.sum(squares - sizes - others * leverage / rest) / dispersion
            best = max(best, (gain, state), key=lambda trial: trial[0])
    return best[1], bool(best[0] > _COVARIANCE_EVIDENCE + 2 * np.log(len(columns)))


def _covariance_sums(
    bins: _Binned, shocks: Floats, state: State, kernel: str
) -> tuple[Floats, Floats]:
    prior = max(state.priors[0], _COVARIANCE_PRIORS[0])
    counts = np.bincount(bins.nodes, minlength=_N_NODES).astype(float)
    sums = bins.smooth(bins.products(shocks, shocks), state.bandwidth, kernel)
    weights = bins.smooth(counts, state.bandwidth, kernel)
    return sums + prior * np.eye(shocks.shape[1]), weights + prior


def matrix_power(matrices: Floats, power: float) -> Floats:
    """Of symmetric matrices that are free of units. An inverse leaves out what is singular."""
    values, vectors = np.linalg.eigh(matrices)
    powers = np.maximum(values, 1e-12) ** power * ((values > 1e-12) | (power > 0))
    return vectors * powers[..., None, :] @ vectors.mT
