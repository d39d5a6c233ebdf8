"""The autoregression as a member of a forecast."""

from dataclasses import dataclass, replace

import numpy as np

from ..._dynamics.volatility import Constant
from ..._storage import record
from ..._typing import Floats, Indices
from ..chain import Continued, Followed, Span
from ..noise.model import PathErrors
from .autoregression import Autoregression
from .filters import Filters


@record("kernel member")
@dataclass(frozen=True)
class KernelMember:
    """It regresses the series or, ``on_changes``, its differences."""

    model: Autoregression
    keeps: tuple[str, ...] = ()  # the kinds of adjustment that it learns for itself
    is_exact: bool = True  # whether every path gets the smoother, however costly
    on_changes: bool = False
    last: float = 0.0  # the latest value, if on changes

    @property
    def names(self) -> list[str]:
        return [
            "kernel " * (not self.is_exact) + "autoregression" + " on changes" * self.on_changes
        ]

    def weighted(self, weights: Floats) -> "KernelMember":
        return self

    def follow(self, span: Span) -> tuple[Followed, "KernelMember"]:
        kept = span.offset(self.keeps)
        values = span.values + kept
        levels = np.append(self.last, values) if self.on_changes else np.zeros(len(values) + 1)
        grid = np.column_stack([values - levels[:-1], span.exog])
        rows, is_ordinary, model = self.model.follow(grid)
        means = self.model.mean(rows) + levels[:-1] - kept
        after = replace(self, model=model, last=float(levels[-1]))
        return Followed(means[None], span.values, rows, is_ordinary), after

    def after(self, span: Span) -> "KernelMember":
        return self.follow(span.latest(self.model.lags.depth + 1))[1]

    def paths(self, span: Span, errors: PathErrors, edges: Indices, strategy: str) -> Continued:
        future = self.model.future_rows(span.exog)
        is_open = np.isnan(future)
        paths, first = self.model.paths(np.where(is_open, future[0], future), errors, self.is_exact)
        mean = paths.mean(axis=0)
        paths -= mean
        mean[0] = first
        if strategy == "recursive":
            no_shocks = np.zeros((len(future), 1))
            none = PathErrors(Constant(0.0).on_paths(1), 1.0, no_shocks[0], no_shocks)
            mean = self.model.paths(future, none, True)[0][0]
        elif strategy != "simulation":
            mean, sizes = self.model.by_stages(future, strategy, bool(is_open.any()))
            if is_open.any() and sizes[0] > 0:  # unknown exog adds to the spread, as stages show
                stds = np.maximum(paths.std(axis=0), 1e-300)
                paths *= np.maximum(sizes / sizes[0] * stds[0] / stds, 1.0)
        paths = paths[edges[0] : edges[1]]
        if self.on_changes:
            mean = self.last + np.cumsum(mean)
            paths = np.cumsum(paths, axis=1)
        mean = mean - span.offset(self.keeps)
        return Continued(mean[None], paths, np.zeros((1, len(mean))))

    def responses(self, count: int) -> Floats:
        """How an error carries on under the autoregression's line: (1, steps)."""
        lags = self.model.lags.own
        slopes = self.model.guard.slopes[None, : len(lags)]
        zeros = np.zeros((1, 2))
        recent = np.zeros(lags.max(initial=1))
        line = Filters(lags, np.zeros(1), slopes, zeros, recent, zeros, lags[:1], np.ones(1))
        responses = line.responses(count)
        return np.cumsum(responses, axis=1) if self.on_changes else responses
