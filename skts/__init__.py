"""scikit-learn estimators for nonlinear, heteroskedastic time series."""

from . import _migration as _migration
from . import datasets as datasets
from . import metrics as metrics
from . import plotting as plotting
from ._additive import AdditiveIVRegressor
from ._backtest import Backtest as Backtest
from ._backtest import backtest
from ._base import restore as restore
from ._bootstrap import LocalBootstrap
from ._dynamics import select_lags
from ._features import DateSplit, LagFeatures
from ._forecasting import Forecaster
from ._impulse import GIREstimator
from ._local import LocalLinearRegressor, linearity_test
from ._panel import PanelForecaster
from ._quasi_likelihood import KernelAQL
from ._series import make_lagged, remove_seasonal_means
from ._variance import ResidualVarianceEstimator

__version__ = "0.3.0"

__all__ = [
    "AdditiveIVRegressor",
    "DateSplit",
    "Forecaster",
    "GIREstimator",
    "KernelAQL",
    "LagFeatures",
    "LocalBootstrap",
    "LocalLinearRegressor",
    "PanelForecaster",
    "ResidualVarianceEstimator",
    "backtest",
    "linearity_test",
    "make_lagged",
    "remove_seasonal_means",
    "select_lags",
]
