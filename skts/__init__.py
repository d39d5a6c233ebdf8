"""scikit-learn estimators for nonlinear, heteroskedastic time series."""

from ._dynamics import make_lagged
from ._regression import AdditiveIVRegressor, LocalLinearRegressor, ResidualVarianceEstimator
from ._resampling import LocalBootstrap

__version__ = "0.1.0"

__all__ = [
    "AdditiveIVRegressor",
    "LocalBootstrap",
    "LocalLinearRegressor",
    "ResidualVarianceEstimator",
    "make_lagged",
]
