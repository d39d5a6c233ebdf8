"""A sample with its smoothing settled: a linear map from responses to estimates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._smoothing import Errors, Estimate, Sample
from .._storage import record
from .._typing import Floats


@record("smooth")
@dataclass(frozen=True)
class Smooth:
    """Its rows and queries are *coordinates*: X itself, or X on its principal axes."""

    sample: Sample
    bandwidth: Floats
    shrinkage: float
    axes: tuple[Floats, Floats] | None = None  # a centre, and the matrix to coordinates
    limits: Floats | None = None  # (2, columns) of X; beyond them only the line goes on

    def coordinates(self, X: Floats) -> Floats:
        return X if self.axes is None else (X - self.axes[0]) @ self.axes[1]

    @property
    def rows(self) -> Floats:
        """The sample's rows, in the units of X."""
        return self._in_units(self.sample.X)

    def _in_units(self, Z: Floats) -> Floats:
        return Z if self.axes is None else Z @ np.linalg.inv(self.axes[1]) + self.axes[0]

    def _inside(self, Z: Floats) -> Floats:
        if self.limits is None:
            return Z
        X = self._in_units(Z)
        is_beyond = ((self.limits[0] > X) | (self.limits[1] < X)).any(axis=1, keepdims=True)
        return np.where(is_beyond, self.coordinates(X.clip(*self.limits)), Z)

    def estimate(self, Z: Floats) -> Estimate:
        inside = self._inside(Z)
        found = self.sample.predict(inside, self.bandwidth, self.shrinkage)
        if inside is not Z:
            found.values[:] += self.sample.line.slopes @ (Z - inside).T
        return found

    def predict(self, Z: Floats) -> Floats:
        """Of shape (responses, queries)."""
        return self.estimate(Z).values

    def gradient(self, Z: Floats) -> Estimate:
        """In the units of X: (responses, queries, columns)."""
        found = self.sample.gradient(self._inside(Z), self.bandwidth, self.shrinkage)
        return found if self.axes is None else found._replace(values=found.values @ self.axes[1].T)

    def errors(self) -> Errors:
        return self.sample.errors(self.bandwidth, self.shrinkage)

    def with_responses(self, y: Floats) -> Self:
        return replace(self, sample=self.sample.with_responses(y))

    def on_rows(self, Z: Floats, y: Floats) -> Self:
        """The same settings on other rows, of equal weight."""
        old = self.sample
        new = Sample.build(
            Z, y, None, old.kernel, degree=old.degree, algorithm=old.algorithm, levels=old.levels
        )
        return replace(self, sample=replace(new, gap=old.gap))

    def degrees_of_freedom(self) -> float:
        """The trace of the map. A row's hat value is one less its residual over its error."""
        noise = np.random.default_rng(0).normal(size=(1, len(self.sample.X)))
        probe = replace(self, sample=replace(self.sample, gap=0)).with_responses(noise)
        if self.sample.is_saturated:
            return float(len(self.sample.X))
        hats = 1 - (probe.sample.y - probe.predict(self.sample.X)) / probe.errors().held_out
        return float(np.clip(hats, 0, 1).sum())
