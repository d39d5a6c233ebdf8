"""Parametric means, and their generalised least-squares fit under given weights."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, optimize
from sklearn.exceptions import ConvergenceWarning

from .._smoothing import Line
from .._tables import position_of
from .._typing import Floats, Mask

RANK_TOLERANCE = 1e-7
_MOST_RESCALINGS = 16


@dataclass(frozen=True)
class LinearMean:
    """An intercept and some slopes per series, on centred and scaled columns."""

    X: Floats
    line: Line
    is_used: Mask  # (series, 1 + columns)

    @cached_property
    def design(self) -> Floats:
        standardised = (self.X - self.line.centre) / self.line.spread
        return np.column_stack([np.ones(len(self.X)), standardised])

    def jacobian(self, params: Floats | None = None) -> Floats:
        series, terms = np.nonzero(self.is_used)
        jacobian = np.zeros((len(self.X), len(self.is_used), len(terms)))
        jacobian[:, series, np.arange(len(terms))] = self.design[:, terms]
        return jacobian

    def __call__(self, params: Floats) -> Floats:
        coefficients = np.zeros(self.is_used.shape)
        coefficients[self.is_used] = params
        return self.design @ coefficients.T

    def solve(self, y: Floats, whitener: Floats, start: Floats) -> Floats:
        design = (whitener @ self.jacobian()).reshape(y.size, -1)
        scale = np.linalg.norm(design, axis=0)
        scale[scale <= 1e-12 * scale.max()] = np.inf
        target = (whitener @ (y - self(start))[..., None]).ravel()
        return start + linalg.lstsq(design / scale, target, cond=RANK_TOLERANCE)[0] / scale

    def to_original_units(self) -> Floats:
        """The matrix that turns these parameters into those for X as it was given."""
        block = np.diag(np.append(1.0, 1 / self.line.spread))
        block[0, 1:] = -self.line.centre / self.line.spread
        return linalg.block_diag(*(block[np.ix_(used, used)] for used in self.is_used))


@dataclass(frozen=True)
class UserMean:
    """The user's ``mean(X, params)``, and perhaps its Jacobian."""

    X: Floats
    function: Callable[[Floats, Floats], Any]
    derivative: Callable[[Floats, Floats], Any] | None
    n_series: int

    def _call(self, name: str, function: Any, params: Floats, shape: tuple[int, ...]) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(function(self.X, params.copy()), dtype=np.float64)
        if values.shape != shape and (self.n_series > 1 or values.shape != (shape[0], *shape[2:])):
            raise ValueError(f"{name}(X, params) must return shape {shape}; got {values.shape}.")
        return values.reshape(shape)

    def _finite(self, name: str, values: Floats, params: Floats) -> Floats:
        if not np.isfinite(values).all():
            raise ValueError(
                f"{name}(X, params) gave NaN or infinity at params={params}. Choose other "
                "initial_params, or define it for all parameters and rows."
            )
        return values

    def unchecked(self, params: Floats) -> Floats:
        return self._call("mean", self.function, params, (len(self.X), self.n_series))

    def __call__(self, params: Floats) -> Floats:
        return self._finite("mean", self.unchecked(params), params)

    def jacobian(self, params: Floats) -> Floats:
        if self.derivative is not None:
            shape = len(self.X), self.n_series, len(params)
            values = self._call("jacobian", self.derivative, params, shape)
            return self._finite("jacobian", values, params)
        size = np.abs(self(params)).max()
        return np.dstack(
            [self._slope(params, direction, size) for direction in np.eye(len(params))]
        )

    def _slope(self, params: Floats, direction: Floats, size: float) -> Floats:
        """A central difference, with a step that moves the mean a little, whatever the units."""
        step = first = 6e-6 * max(abs(float(params @ direction)), 1e-3)
        for _ in range(_MOST_RESCALINGS if size else 0):
            with np.errstate(all="ignore"):
                change = self.unchecked(params + step * direction) - self.unchecked(
                    params - step * direction
                )
            share = np.abs(change).max() / size
            if 1e-9 < share < 1e-3:
                return change / (2 * step)
            step *= 1e3 if share <= 1e-9 else 1e-2
        return (self(params + first * direction) - self(params - first * direction)) / (2 * first)

    def solve(self, y: Floats, whitener: Floats, start: Floats) -> Floats:
        def design(params: Floats) -> Floats:
            return (whitener @ self.jacobian(params)).reshape(y.size, -1)

        # The solver's tolerance is on the length of all parameters together, so give them one unit.
        self(start)
        lengths = np.linalg.norm(design(start), axis=0)
        units = 1 / np.where(lengths > 0, lengths, 1.0)
        fit = optimize.least_squares(
            lambda scaled: (whitener @ (self.unchecked(scaled * units) - y)[..., None]).ravel(),
            start / units,
            lambda scaled: design(scaled * units) * units,
            x_scale="jac",
            ftol=1e-12,
            xtol=1e-12,
            gtol=None,
        )
        if not fit.success:
            warnings.warn(
                "The fit of mean did not converge. Choose better initial_params.",
                ConvergenceWarning,
                stacklevel=5,
            )
        self._check_identified(fit.jac)
        return fit.x * units

    def _check_identified(self, jacobian: Floats) -> None:
        scaled = jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        if values[0] < 1e-13:
            places = np.flatnonzero(np.abs(vectors[:, 0]) > 0.01).tolist()
            raise ValueError(
                f"The parameters at positions {places} "
                "are not identified: the mean does not tell them apart. Fix or drop one."
            )


def equation_mask(columns: Any, names: list[str], labels: list[Any], X: Floats, y: Floats) -> Mask:
    """Which columns each series depends on, (series, columns), from ``equation_columns``."""
    n_series = len(labels)
    if columns is None:
        return np.ones((n_series, len(names)), bool)
    if isinstance(columns, str) and columns == "own":
        return _own_lags(names, labels, X, y)
    is_nested = np.iterable(columns) and all(np.ndim(c) == 1 for c in columns)
    if not is_nested or len(columns) != n_series:
        raise ValueError(
            f"equation_columns must be None, 'own' or {n_series} lists; got {columns!r}."
        )
    is_used = np.zeros((n_series, len(names)), bool)
    for used, features in zip(is_used, columns, strict=True):
        used[[position_of(f, names, "Each of equation_columns") for f in features]] = True
    return is_used


def _own_lags(names: list[str], labels: list[Any], X: Floats, y: Floats) -> Mask:
    """Each series' lags, and the columns that are no series' lags. Names tell, or else values."""
    stems = [name.rpartition("_lag")[0] for name in names]
    is_own = np.array([[stem == str(label) for stem in stems] for label in labels])
    if is_own.any(axis=1).all():
        return is_own | ~is_own.any(axis=0)
    # `make_lagged` deals the series out in turn, and puts exogenous columns last.
    owners = np.arange(len(names)) % len(labels)
    is_lag = np.array([np.isin(X[:, j], y[i]).mean() > 0.5 for j, i in enumerate(owners)])
    n_lags = int(np.argmin(np.append(is_lag, False))) // len(labels) * len(labels)
    n_lags = n_lags or len(names)  # the columns were rescaled, so only their order is left
    if n_lags % len(labels):
        raise ValueError(
            f"X's {len(names)} columns are not the lags of {len(labels)} series. "
            "Build it with make_lagged, or list each series' columns in equation_columns."
        )
    return (owners == np.arange(len(labels))[:, None]) | (np.arange(len(names)) >= n_lags)
