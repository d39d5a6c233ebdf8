"""Everything that depends on time order."""

from .forecaster import Forecaster
from .impulse_response import GIREstimator
from .lag_selection import select_lags
from .lags import make_lagged
from .seasons import remove_seasonal_means

__all__ = ["Forecaster", "GIREstimator", "make_lagged", "remove_seasonal_means", "select_lags"]
