"""The one-step mean and covariance of several series."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._dynamics.paths import widened_range
from .._smoothing import Line
from .._storage import record
from .._typing import Floats, Indices
from . import varying
from .varying import State, Varying, matrix_power

_MOST_STATES = 3
_PROJECTION_PRIOR = 2.0  # study: `system_error`


class Plan(NamedTuple):
    """What to fit. States that are None are searched for."""

    kernel: str
    regressor: Any = None  # of the mean, if the user has set its bandwidth
    mean_states: list[State] | None = None
    covariance_states: list[State] | None = None


@record("system mean")
@dataclass(frozen=True)
class Mean:
    """Its rows, and its results, are columns: (columns, paths) gives (series, paths)."""

    line: Line
    whitening: Floats  # from centred columns to uncorrelated ones
    terms: list[Varying]
    likeliest: int  # the column with the best claim to be a state, however weak
    regressor: Any = None

    @classmethod
    def fit(cls, X: Floats, Y: Floats, plan: Plan) -> "Mean":
        line = Line.fit(X, Y.T, None)
        used = line.columns
        whitening = np.zeros((len(line.columns), X.shape[1]))
        Z = ((X - line.centre) / line.spread)[:, used]
        whitening[:, used] = matrix_power(Z.T @ Z / len(Z), -0.5) / line.spread[used]
        mean = cls(line, whitening, [], 0)
        if plan.regressor is not None:
            return replace(mean, regressor=clone(plan.regressor).fit(X, Y))
        design = mean._design(X.T).T
        states = plan.mean_states
        for k in range(min(_MOST_STATES, len(used)) if states is None else len(states)):
            errors = Y - mean(X.T).T
            if states is None:
                left = _unused(used, mean.terms)
                state, is_clear = varying.search_coefficients(X, design, errors, left, plan.kernel)
                mean = mean if k else replace(mean, likeliest=state.column)
                if not is_clear:
                    break
            term = varying.fit_coefficients(
                X, design, errors, state if states is None else states[k], plan.kernel
            )
            mean = replace(mean, terms=[*mean.terms, term])
        return mean

    def __call__(self, X: Floats) -> Floats:
        if self.regressor is not None:
            return self.regressor.predict(X.T).T
        values = self.line(X.T)
        design = self._design(X) if self.terms else X
        for term in self.terms:
            values += term.times(X, design)
        return values

    def _design(self, X: Floats) -> Floats:
        design = np.ones((len(self.whitening) + 1, X.shape[1]))
        np.matmul(self.whitening, X - self.line.centre[:, None], out=design[1:])
        return design


@record("system")
@dataclass(frozen=True)
class System:
    mean: Mean
    root: Floats  # of the errors' constant covariance; it does not depend on the series' order
    factors: list[Varying]
    shocks: Floats  # (rows, series): the errors, made uncorrelated with variance one
    box: Floats  # (2, columns): the mean is trusted between these

    @classmethod
    def fit(cls, X: Floats, Y: Floats, plan: Plan) -> "System":
        mean = Mean.fit(X, Y, plan)
        errors = Y - mean(X.T).T
        used = mean.line.columns
        errors -= errors.mean(axis=0)
        size_floor = 1e-12 * np.where(Y.any(axis=0), np.abs(Y).max(axis=0), 1.0)
        sizes = np.maximum(errors.std(axis=0), size_floor)
        correlation = (errors / sizes).T @ (errors / sizes) / len(X)
        shocks = errors / sizes @ matrix_power(correlation, -0.5)
        factors: list[Varying] = []
        states = plan.covariance_states
        for k in range(min(_MOST_STATES, len(used)) if states is None else len(states)):
            if states is None:
                left = _unused(used, factors)
                state, is_clear = varying.search_covariance(X, shocks, left, plan.kernel)
                if not is_clear:
                    break
            factor = varying.fit_covariance(
                X, shocks, state if states is None else states[k], plan.kernel
            )
            shocks = replace(factor, table=matrix_power(factor.table, -1)).times(X.T, shocks.T).T
            factors.append(factor)
        correction = np.sqrt(len(X) / max(len(X) - len(used) - 1, 1))  # as in a linear VAR
        root = correction * sizes[:, None] * matrix_power(correlation, 0.5)
        shocks = shocks - shocks.mean(axis=0)
        shocks = shocks @ matrix_power(shocks.T @ shocks / len(X), -0.5)
        return cls(
            mean, root, factors, shocks, np.array(widened_range(X.min(axis=0), X.max(axis=0)))
        )

    def errors(self, X: Floats, shocks: Floats) -> Floats:
        """S(x) times each shock; like the mean, this takes and gives columns."""
        for factor in self.factors[::-1]:
            shocks = factor.times(X, shocks)
        return self.root @ shocks

    def roots(self, X: Floats) -> Floats:
        """S(x) for each row of X: (rows, series, series)."""
        units = np.eye(len(self.root))[:, :, None] * np.ones(len(X))
        return np.array([self.errors(X.T, unit) for unit in units]).T

    def projection_plan(self, kernel: str) -> Plan:
        """For later steps, where any state can reach any series."""
        states = {term.state.column: term.state for term in [*self.factors, *self.mean.terms]}
        priors = np.full(len(self.root), _PROJECTION_PRIOR)
        return Plan(
            kernel, self.mean.regressor, [s._replace(priors=priors) for s in states.values()]
        )

    def flexible_plan(self, X: Floats, kernel: str, column: int | None) -> Plan:
        """For a band's refits, which also vary along ``column``, or else the likeliest state."""
        if column is None:
            column = self.mean.likeliest
        plans = []
        for terms in (self.mean.terms, self.factors):
            chosen = [term.state for term in terms]
            columns = dict.fromkeys([*(state.column for state in chosen), column])
            plans.append([varying.flexible(X, j, len(self.root), chosen) for j in columns])
        return Plan(kernel, self.mean.regressor, *plans)

    def bandwidths(self, unit: float) -> Floats:
        """For a kernel whose standard deviation is ``unit``; very wide for a linear column."""
        if self.mean.regressor is not None:
            return self.mean.regressor.bandwidth_
        widths = 1e6 * self.mean.line.spread
        for term in self.mean.terms:
            widths[term.state.column] = term.state.bandwidth / unit
        return widths

    def describe(self, names: list[str]) -> list[str]:
        mean, covariance = (
            ", ".join(f"{names[t.state.column]} (bandwidth {t.state.bandwidth:.3g})" for t in terms)
            for terms in (self.mean.terms, self.factors)
        )
        mean = f"its coefficients vary with {mean}" if mean else "linear"
        return [
            "mean: " + (mean if self.mean.regressor is None else self.mean.regressor.summary()),
            "covariance: " + (f"varies with {covariance}" if covariance else "constant"),
        ]


def _unused(columns: Indices, terms: list[Varying]) -> Indices:
    return np.setdiff1d(columns, [term.state.column for term in terms])
