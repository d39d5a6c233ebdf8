"""Estimators of a conditional mean or variance from rows and responses."""

from .local_linear import LocalLinearRegressor
from .residual_variance import ResidualVarianceEstimator

__all__ = ["LocalLinearRegressor", "ResidualVarianceEstimator"]
