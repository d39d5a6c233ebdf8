"""How a forecaster would have done: forecasts from rolling origins, beside what happened.

Read `running`, then `result`.
"""

from .result import Backtest
from .running import backtest

__all__ = ["Backtest", "backtest"]
