"""What a backtest found, and its scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._local.summary import aligned
from .._typing import Floats


@dataclass(frozen=True, repr=False)
class Backtest:
    """What `backtest` found. For a panel, every array has a first axis of series.

    See the guide to :doc:`backtests </many-series>`.

    Attributes
    ----------
    origins : array of shape (n_origins,)
        The last date known at each origin; with no dates, how many values were known.
    times : ndarray of shape (n_origins, steps)
        The local time or the position of each step.
    actual, forecast, lower, upper : ndarray of shape (n_origins, steps)
        ``actual`` is NaN in a gap.
    naive, seasonal_naive : ndarray of shape (n_origins, steps)
        The last value, and the last value of the same season.
    scale : ndarray of shape (n_origins, 1)
        The seasonal naive forecast's mean absolute error before each origin.
    level : float
        Of the intervals.
    groups : list or None
        The series of a panel.
    gap : int
        The steps that were skipped between an origin and its first forecast.
    target : str or None
        The name of the column that was forecast.
    """

    origins: Any
    times: Any
    actual: Floats
    forecast: Floats
    lower: Floats
    upper: Floats
    naive: Floats
    seasonal_naive: Floats
    scale: Floats
    level: float
    groups: list[Any] | None = None
    gap: int = 0
    target: str | None = None

    def scores(self, by_step: bool = True) -> Bunch:
        """The errors and the coverage, beside those of the naive forecasts.

        Parameters
        ----------
        by_step : bool, default=True
            If true, each measure has shape (steps,). Otherwise it is one number.
        """
        is_seen = ~np.isnan(self.actual)
        axes = tuple(range(self.actual.ndim - by_step))

        def mean(values: Any) -> Any:
            is_used = is_seen & ~np.isnan(values)
            counts = is_used.sum(axis=axes)
            return np.where(is_used, values, 0).sum(axis=axes) / np.where(counts, counts, np.nan)

        errors = self.forecast - self.actual
        misses = np.maximum(self.lower - self.actual, 0) + np.maximum(self.actual - self.upper, 0)
        return Bunch(
            mase=mean(np.abs(errors) / self.scale),
            rmse=np.sqrt(mean(errors**2)),
            coverage=mean(1.0 * (misses == 0)),
            interval_score=mean(self.upper - self.lower + 2 / (1 - self.level) * misses),
            naive_mase=mean(np.abs(self.naive - self.actual) / self.scale),
            naive_rmse=np.sqrt(mean((self.naive - self.actual) ** 2)),
            seasonal_naive_mase=mean(np.abs(self.seasonal_naive - self.actual) / self.scale),
            seasonal_naive_rmse=np.sqrt(mean((self.seasonal_naive - self.actual) ** 2)),
        )

    def summary(self) -> str:
        """The `scores` as a table, by step and over all steps."""
        steps = self.scores()
        overall = self.scores(by_step=False)
        table = np.vstack([np.column_stack(list(steps.values())), list(overall.values())])
        labels = [*range(self.gap + 1, self.gap + len(table)), "all"]
        rows = [
            (k, f"{r[0]:.3f}", r[1], f"{r[2]:.0%}", r[3], f"{r[4]:.3f}", r[5], f"{r[6]:.3f}", r[7])
            for k, r in zip(labels, table.tolist(), strict=True)
        ]
        above = ("", "", "", "", "interval", "naive", "naive", "seasonal naive", "seasonal naive")
        header = ("step", "MASE", "RMSE", "coverage", "score", "MASE", "RMSE", "MASE", "RMSE")
        of_panel = "" if self.groups is None else f"{len(self.groups)} series, "
        title = (
            f"Backtest: {of_panel}{self.actual.shape[-2]} origins, {100 * self.level:g}% intervals"
        )
        return "\n".join([title, *aligned([above, header, *rows])])

    def __repr__(self) -> str:
        return self.summary()
