"""Many series at once: a `Forecaster` for each, on one calendar.

Read `forecaster`, then `batches` (how the work is spread, and how failures are told).
"""

from .forecaster import PanelForecaster

__all__ = ["PanelForecaster"]
