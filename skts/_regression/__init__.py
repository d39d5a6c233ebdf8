"""Estimators of a conditional mean or variance from rows and responses."""

from .additive import AdditiveIVRegressor
from .local_linear import LocalLinearRegressor
from .quasi_likelihood import KernelAQL
from .residual_variance import ResidualVarianceEstimator

__all__ = ["AdditiveIVRegressor", "KernelAQL", "LocalLinearRegressor", "ResidualVarianceEstimator"]
