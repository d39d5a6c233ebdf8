"""One local polynomial job, and how to fill it in from moments or from rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Indices, Mask
from .monomials import exponents, gram_index, monomials
from .solvers import eliminate, orthogonalise
from .sums import as_slice
from .windows import Window

# A fast answer stands if its worst-case error is below this share of the
# responses' root mean square. Actual errors are some hundred times smaller.
TOLERANCE = 1e-7
# A window with less weight is empty: for the Gaussian, no row within 8 bandwidths.
_EMPTY = 1e-14
_SYSTEM_SIZE = 131_072


class LocalFit(NamedTuple):
    """Local fits; the last axis runs over queries.

    Attributes
    ----------
    coefficients : (shrinkages, terms, responses, queries)
        The value, then the slopes and so on if asked for, in the units of X.
    inverse : (shrinkages, all terms, queries)
        First row of the inverse Gram matrix. Its first entry, times a row's
        weight, is that row's hat value.
    prior_weight : (shrinkages, linear terms, queries)
        The share of a line's value and slopes that the fit fails to reproduce, for
        lack of data or because of shrinkage. The global line supplies that share.
    mass, total : (queries,) and (responses, queries)
        Kernel sums of the weights and of the weighted responses.
    variance : (shrinkages, columns, queries)
        Variance of the value, for each column of the responses' variances.
    is_undetermined : (queries,)
        Where the rows could not determine a coefficient that was asked for. The
        terms that they leave open are then set to zero, highest first.
    """

    coefficients: Floats
    inverse: Floats
    prior_weight: Floats
    mass: Floats
    total: Floats
    variance: Floats
    is_undetermined: Mask

    @property
    def leverage(self) -> Floats:
        """Hat value of a row of unit weight at each query: (shrinkages, queries)."""
        return self.inverse[:, 0]


@dataclass
class FitJob:
    """The inputs of `Smoother.fit` in the smoother's units, and its growing result."""

    y: Floats  # (responses, rows)
    weights: Floats
    variances: Floats  # (columns, rows), perhaps with no columns
    penalties: Floats  # (shrinkages, terms)
    units: Floats
    degree: int
    n_wanted: int
    n_queries: int
    is_brief: bool = False  # fill in only the coefficients, and where they are undetermined

    def __post_init__(self) -> None:
        n_shrinkages, n_terms = self.penalties.shape
        self.n_linear = min(n_terms, len(self.units) + 1)
        shapes = [
            (n_shrinkages, n_terms),
            (n_shrinkages, self.n_linear),
            (),
            (len(self.y),),
            (n_shrinkages, len(self.variances)),
        ]
        coefficients = np.empty((n_shrinkages, self.n_wanted, len(self.y), self.n_queries))
        details = [np.zeros((*shape, 0 if self.is_brief else self.n_queries)) for shape in shapes]
        self.fit = LocalFit._make([coefficients, *details, np.zeros(self.n_queries, bool)])

    @cached_property
    def response_scale(self) -> Floats:
        return response_scale(self.y)

    def solve_moments(self, queries: Indices, moments: list[Floats], error: Floats) -> Mask:
        """Solve the normal equations, and say where ``error`` leaves them reliable."""
        n_shrinkages, n_terms = self.penalties.shape
        n_responses = len(self.y)
        width = n_terms + n_responses + self.n_wanted
        step = max(_SYSTEM_SIZE // (n_terms * width * n_shrinkages), 256)
        identity = np.eye(n_terms)[..., None, None]
        shrinkages = identity * self.penalties.T[..., None]
        is_reliable = np.empty(len(queries), bool)
        for start in range(0, len(queries), step):
            chunk = slice(start, start + step)
            at = as_slice(queries[chunk])
            gram = moments[0][:, 0, chunk]
            right = moments[1][..., chunk]
            system = np.empty((n_terms, width, n_shrinkages, gram.shape[1]))
            places = gram_index(len(self.units), self.degree)
            np.add(gram[places, None], shrinkages, out=system[:, :n_terms])
            system[:, n_terms : n_terms + n_responses] = right[:, :, None]
            system[:, n_terms + n_responses :] = identity[:, : self.n_wanted]
            with np.errstate(all="ignore"):
                solutions, pivot = eliminate(system)
                sizes = np.abs(solutions).sum(axis=0).max(axis=1)  # at the worst shrinkage
                # To first order, δβ = S⁻¹(δT - δS β).
                steepness = (sizes[:n_responses] / self.response_scale[:, None]).max(axis=0)
                bound = error[chunk] * sizes[n_responses:].max(axis=0) * (1 + steepness)
                is_regular = pivot.min(axis=0) > 1e3 * error[chunk] + 100 * _EMPTY
                is_reliable[chunk] = (bound < TOLERANCE) & is_regular
                inverse = solutions[:, n_responses].swapaxes(0, 1)
                if not self.is_brief:
                    prior_weight = inverse * self.penalties[..., None]
                    self.fit.prior_weight[..., at] = prior_weight[:, : self.n_linear]
                    self.fit.inverse[..., at] = inverse
                    self.fit.mass[at] = gram[0]
                    self.fit.total[:, at] = right[0]
            coefficients = solutions[: self.n_wanted, :n_responses]
            self.fit.coefficients[..., at] = coefficients.transpose(2, 0, 1, 3)
        return is_reliable

    def solve_variance(self, queries: Indices, moments: list[Floats], error: Floats) -> Mask:
        """Complete the sandwich, given moments under the squared kernel."""
        inverse = self.fit.inverse[..., queries]
        products = np.zeros((len(inverse), len(moments[0]), len(queries)))
        for term, places in enumerate(gram_index(len(self.units), self.degree)):
            products[:, places] += inverse[:, term, None] * inverse
        variance = np.einsum("ltq,tcq->lcq", products, moments[0])
        self.fit.variance[..., queries] = variance
        bound = error * np.abs(products).sum(axis=1)
        return (bound[:, None] <= 10 * TOLERANCE * variance).all(axis=(0, 1))

    def solve_window(self, queries: Indices, window: Window) -> None:
        """Weighted least squares on the rows; the shrinkage is literally extra rows."""
        weights = window.weights * self.weights[window.rows]
        mass = weights.sum(axis=1)
        has_rows = (mass > _EMPTY)[:, None]
        roots = np.sqrt(weights * has_rows)
        basis = monomials(window.offsets / self.units[:, None, None], self.degree)
        n_terms, n_queries, n_rows = basis.shape
        # Measured from the heaviest row, its ties are exact zeros, which weighting cannot blur.
        origin = basis[:, np.arange(n_queries), weights.argmax(axis=1)].T * has_rows
        origin[:, 0] = 0.0
        basis -= origin.T[..., None]
        if not self.is_brief:
            self.fit.mass[queries] = mass
            self.fit.total[:, queries] = window.total(weights, self.y)
        for shrinkage, penalties in enumerate(self.penalties):
            design = np.empty((n_queries, n_terms, n_rows + n_terms))
            np.multiply(basis.swapaxes(0, 1), roots[:, None], out=design[..., :n_rows])
            design[..., n_rows:] = np.diag(np.sqrt(penalties))
            design[..., n_rows] -= origin * np.sqrt(penalties[0])
            kernels, inverse, undetermined = orthogonalise(design, origin, self.n_wanted)
            kernels = kernels[..., :n_rows] * roots[:, None]
            for term in range(self.n_wanted):
                coefficient = window.total(kernels[:, term], self.y)
                self.fit.coefficients[shrinkage, term][:, queries] = coefficient
            self.fit.is_undetermined[queries] |= np.abs(undetermined).max(axis=(1, 2)) > 1e-6
            if self.is_brief:
                continue
            self.fit.inverse[shrinkage][:, queries] = inverse[:, 0].T
            prior_weight = inverse[:, 0] * penalties + undetermined[:, 0]
            self.fit.prior_weight[shrinkage][:, queries] = prior_weight.T[: self.n_linear]
            if len(self.variances):
                variance = window.total(kernels[:, 0] ** 2, self.variances)
                self.fit.variance[shrinkage][:, queries] = variance

    def result(self) -> LocalFit:
        """The fit, with slopes converted to the units of X."""
        if self.n_wanted > 1:
            powers = exponents(len(self.units), self.degree)[: self.n_wanted]
            self.fit.coefficients[...] /= (self.units**powers).prod(axis=1)[:, None, None]
        self.fit.prior_weight[:, 1:] *= self.units[: self.n_linear - 1, None]
        return self.fit


def response_scale(y: Floats) -> Floats:
    """Root mean square of each row of ``y``, and never zero."""
    return np.maximum(np.sqrt(np.einsum("ri,ri->r", y, y) / y.shape[1]), 1e-300)
