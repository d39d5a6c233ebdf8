"""The seam: every kernel sum in the package is asked of a `Smoother`.

Queries first fall through the cascade of fast paths. What is left is solved from
the rows themselves, which is all that "brute" does.
"""

from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._parallel import single_blas_thread, thread_map
from .._typing import Floats, Indices, Mask
from .fast.cascade import FEW_QUERIES, Cascade
from .fast.interpolation import interpolate
from .fitting import TOLERANCE, FitJob, LocalFit, response_scale
from .kernels import Kernel
from .monomials import exponents, monomials
from .rows import group_rows
from .sums import ELEMENT_COST, Summand
from .windows import Window, windows

# The shrinkage is this much stiffer on slopes and higher terms than on the value: a thin
# window's slope is what goes wild, and holding it costs little bias. Study: `real_one_step`.
SLOPE_STIFFNESS = 20.0
_STIFFEST = 1e100  # such a shrinkage leaves nothing of the rows, and a larger one may overflow
_MANY_QUERIES = 10_000
_MOST_MOMENTS = 3000


class Prediction(NamedTuple):
    coefficients: Floats  # (terms, responses, queries)
    is_undetermined: Mask

    @property
    def values(self) -> Floats:
        return self.coefficients[0]


class Smoother:
    """Kernel sums and local polynomial fits over fixed rows, at a fixed bandwidth.

    Parameters
    ----------
    X : (rows, axes)
    bandwidth : (axes,)
    kernel : Kernel
    weights : (rows,), optional
        Non-negative, and about one on average.
    algorithm : {"auto", "brute"}
    n_jobs : int, optional
        Threads for tiles and windows.

    Queries are (queries, axes). Responses and results put rows or queries last.
    """

    def __init__(
        self,
        X: Floats,
        bandwidth: Floats,
        kernel: Kernel,
        *,
        weights: Floats | None = None,
        algorithm: str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.points = np.ascontiguousarray(X.T)
        self.kernel = kernel
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.weights = np.broadcast_to(1.0, len(X)) if weights is None else weights
        # Rounding must not decide whether a row on the uniform kernel's edge is in.
        self.bandwidth = bandwidth * (1 + 1e-9) if kernel.outer == 0 else bandwidth
        # Work in bandwidths, halved until the data span four or more: monomials are
        # then of order one even when the bandwidth is huge.
        span = np.ptp(self.points[:, :: len(X) // 64 + 1], axis=1) if len(X) > 10_000 else 0.0
        if not (span >= 4 * self.bandwidth).all():  # a sample of many rows usually settles it
            span = self.points.max(axis=1) - self.points.min(axis=1)
        excess = 4 * self.bandwidth / np.where(span > 0, span, np.inf)
        self.widths = 2 ** np.ceil(np.log2(np.maximum(excess, 1.0)))
        self.units = self.bandwidth / self.widths

    def fit(
        self,
        y: Floats,
        queries: Floats,
        degree: int,
        *,
        shrinkages: ArrayLike = 0.0,
        derivatives: int = 0,
        variances: Floats | None = None,
    ) -> LocalFit:
        """Fit a polynomial to each response around each query, once per shrinkage.

        A shrinkage of λ is a ridge penalty of λ on the local value, which acts as λ rows
        at zero, and a larger one on the other coefficients, per standard deviation of the kernel.
        ``derivatives`` is the highest order of coefficient returned. ``variances``,
        (columns, rows), asks for the variance of the fitted value.
        """
        queries, copies = _distinct(queries)
        job = self._job(y, len(queries), degree, shrinkages, derivatives, variances)
        fit = self._run(job, np.ascontiguousarray(queries.T), gap=None)
        return LocalFit._make(array[..., copies] for array in fit)

    def leave_out(
        self,
        y: Floats,
        degree: int,
        *,
        shrinkages: ArrayLike = 0.0,
        gap: int = 0,
        variances: Floats | None = None,
        rows: Indices | None = None,
    ) -> LocalFit:
        """Fit at every row without that row, nor ``gap`` rows on either side of it.

        Given ``rows``, in order, the result is filled in at those alone.
        """
        job = self._job(y, self.points.shape[1], degree, shrinkages, 0, variances)
        return self._run(job, self.points, gap, rows)

    def predict(
        self,
        y: Floats,
        queries: Floats,
        degree: int,
        *,
        shrinkage: float = 0.0,
        derivatives: int = 0,
    ) -> Prediction:
        """The coefficients of `fit` alone, and where they are undetermined."""

        def exact(at: Floats) -> Prediction:
            at, copies = _distinct(at)
            job = self._job(y, len(at), degree, shrinkage, derivatives, None, is_brief=True)
            fit = self._run(job, np.ascontiguousarray(at.T), gap=None)
            return Prediction(fit.coefficients[0][..., copies], fit.is_undetermined[copies])

        def at_nodes(x: Floats) -> Floats:
            coefficients, is_undetermined = exact(x[:, None])
            return np.where(is_undetermined, np.nan, coefficients).reshape(-1, len(x))

        is_smooth_line = self.kernel.is_gaussian and len(self.points) == 1
        if self.algorithm == "brute" or not is_smooth_line or len(queries) < _MANY_QUERIES:
            return exact(queries)
        unit = self.units[0]
        scales = np.outer(unit ** -np.arange(derivatives + 1.0), response_scale(y))
        flat = interpolate(at_nodes, queries[:, 0], unit, 0.1 * TOLERANCE * scales.ravel())
        if flat is None:
            return exact(queries)
        coefficients = flat.reshape(*scales.shape, -1)
        # Where the interpolation could not be trusted it left NaN, and those queries are solved.
        is_undetermined = np.isnan(flat[0])
        rest = np.flatnonzero(is_undetermined)
        if len(rest):
            coefficients[..., rest], is_undetermined[rest] = exact(queries[rest])
        return Prediction(coefficients, is_undetermined)

    def moments(self, values: Floats, queries: Floats, degree: int = 0) -> Floats:
        """Weighted kernel sums of values times monomials of (X - x)/h.

        ``values`` is (columns, rows), and the result (terms, columns, queries).
        """
        at = np.ascontiguousarray(queries.T)
        powers = exponents(len(at), degree)
        result = np.empty((len(powers), len(values), len(queries)))
        weighted = values * self.weights

        def store(indices: Indices, moments: list[Floats], error: Floats) -> Mask:
            result[..., indices] = moments[1]
            return error <= 0.1 * TOLERANCE * moments[0][0, 0]

        summands = [Summand(self.weights[None], degree), Summand(weighted, degree)]
        rest = np.arange(len(queries))
        with single_blas_thread():
            if self.algorithm != "brute":
                rest = self._cascade(summands, self.kernel).run(at, rest, store)
            for window in self._windows(at[:, rest], len(powers)):
                basis = monomials(window.offsets / self.units[:, None, None], degree)
                for moment, monomial in zip(result, basis, strict=True):
                    total = window.total(window.weights * monomial, weighted)
                    moment[:, rest[window.queries]] = total
        return result / (self.widths**powers).prod(axis=1)[:, None, None]

    def mass(self, queries: Floats) -> Floats:
        """How many rows' weight each query's window holds."""
        return self.moments(np.ones((1, self.points.shape[1])), queries)[0, 0]

    def density(self, queries: Floats) -> Floats:
        """Kernel density estimate of the rows."""
        volume = np.prod(self.bandwidth * self.kernel.integral())
        return self.mass(queries) / (self.weights.sum() * volume)

    def windows(self, queries: Floats, depth: int = 1) -> Iterator[Window]:
        """Raw kernel weights, for local fits that are not least squares."""
        return self._windows(np.ascontiguousarray(queries.T), depth)

    def _windows(self, queries: Floats, depth: int) -> Iterator[Window]:
        prune = self.algorithm != "brute"
        return windows(self.points, queries, self.bandwidth, self.kernel, prune=prune, depth=depth)

    def _job(
        self,
        y: Floats,
        n_queries: int,
        degree: int,
        shrinkages: ArrayLike,
        derivatives: int,
        variances: Floats | None,
        is_brief: bool = False,
    ) -> FitJob:
        n_axes = len(self.points)
        stiffness = (
            np.minimum(self.widths * self.kernel.std, 1e12) ** (2 * exponents(n_axes, degree))
        ).prod(1)
        stiffness[1:] *= SLOPE_STIFFNESS
        return FitJob(
            y=y,
            weights=self.weights,
            variances=y[:0] if variances is None else variances,
            penalties=np.outer(np.minimum(shrinkages, _STIFFEST), stiffness),
            units=self.units,
            degree=degree,
            n_wanted=comb(n_axes + derivatives, derivatives),
            n_queries=n_queries,
            is_brief=is_brief,
        )

    def _run(
        self, job: FitJob, queries: Floats, gap: int | None, only: Indices | None = None
    ) -> LocalFit:
        rest = np.arange(job.n_queries) if only is None else only
        with single_blas_thread():
            if self._suits_moments(job):
                rest = self._run_on_moments(job, queries, rest, gap)
            if len(rest):
                self._run_on_rows(job, queries, rest, gap)
        return job.result()

    def _suits_moments(self, job: FitJob) -> bool:
        n_terms = job.penalties.shape[1]
        n_moments = comb(len(self.points) + 2 * job.degree, 2 * job.degree)
        if self.algorithm == "brute" or job.n_queries <= FEW_QUERIES or n_moments > _MOST_MOMENTS:
            return False
        # Per row: forming every moment of every response, against solving each query.
        setup = n_terms * len(job.y) + n_moments * (1 + len(job.variances))
        return setup * ELEMENT_COST < job.n_queries * len(job.penalties) * (20 + 5 * n_terms)

    def _run_on_moments(
        self, job: FitJob, queries: Floats, pending: Indices, gap: int | None
    ) -> Indices:
        is_weighted = self.weights.strides != (0,)
        summands = [
            Summand(self.weights[None], 2 * job.degree),
            Summand(job.y * self.weights if is_weighted else job.y, job.degree),
        ]
        rest = self._cascade(summands, self.kernel).run(queries, pending, job.solve_moments, gap)
        if not len(job.variances):
            return rest
        solved = np.setdiff1d(pending, rest, assume_unique=True)
        summands = [Summand(job.variances * self.weights**2, 2 * job.degree)]
        cascade = self._cascade(summands, self.kernel.squared)
        return np.concatenate([rest, cascade.run(queries, solved, job.solve_variance, gap)])

    def _cascade(self, summands: list[Summand], kernel: Kernel) -> Cascade:
        return Cascade(self.points, summands, kernel, self.units, self.widths, self.n_jobs)

    def _run_on_rows(self, job: FitJob, queries: Floats, rest: Indices, gap: int | None) -> None:
        def solve(window: Window) -> None:
            at = rest[window.queries]
            if gap is not None:
                window.weights[np.abs(window.rows - at[:, None]) <= gap] = 0.0
            job.solve_window(at, window)

        batches = self._windows(queries[:, rest], job.penalties.shape[1])
        for _ in thread_map(solve, batches, self.n_jobs if len(rest) > 64 else 1):
            pass


def _distinct(queries: Floats) -> tuple[Floats, Indices | slice]:
    """Drop repeated queries if a sample shows many: tied designs ask little, often."""
    if len(queries) < 1000:
        return queries, slice(None)
    sample = queries[:: len(queries) // 500]
    keys = np.sort(sample @ np.sqrt(np.arange(2, 2 + sample.shape[1])))
    if (keys[1:] == keys[:-1]).mean() < 0.2:
        return queries, slice(None)
    first, copies = group_rows(queries)
    return queries[first], copies
