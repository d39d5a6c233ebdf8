"""Many series at once: a `Forecaster` for each, on one calendar.

    totalₜ = Σᵢ yᵢₜ, with each series' shocks ranked as its errors were on shared past dates

Read `forecaster` and `fitting`. Then `history`, `pooling` and `donors` say what a short series
borrows, and `timeline`, `joint` and `totals` give sums with intervals. `later` reads the rows that
follow a fit, and `batches` spreads the work and reports failures.
"""

from .forecaster import PanelForecaster

__all__ = ["PanelForecaster"]
