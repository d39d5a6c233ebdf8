"""How a forecaster would have done: forecasts from rolling origins, beside what happened.

Read `running`, then `result`.
"""

from .running import Backtest, backtest

__all__ = ["Backtest", "backtest"]
