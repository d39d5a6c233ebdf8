"""Many series at once: a `Forecaster` for each, on one calendar.

    totalₜ = Σᵢ yᵢₜ, with each series' shocks ranked as its errors were on shared past dates

Read `forecaster`, `setup` and `fitting`. Then `pooling` says what a series borrows: seasons and
noise from `donors`, by their `history`, and `effects`. `global_model` is one regressor on a
`long_table` of them all, with its `weighting` from the backtests in `rolling`. `timeline`, `joint`
and `totals` give sums with intervals. `later` reads the rows that follow a fit, `one_step`
predicts them, and `batches` spreads the work and reports failures.
"""

from .forecaster import PanelForecaster

__all__ = ["PanelForecaster"]
