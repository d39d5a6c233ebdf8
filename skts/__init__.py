"""scikit-learn estimators for nonlinear, heteroskedastic time series."""

from ._dynamics import make_lagged
from ._regression import LocalLinearRegressor, ResidualVarianceEstimator

__version__ = "0.1.0"

__all__ = ["LocalLinearRegressor", "ResidualVarianceEstimator", "make_lagged"]
