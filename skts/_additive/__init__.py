"""Additive regression (Kim and Linton, 2000): one smooth function for each column.

    G(E[y | X]) = c + m₁(X₁) + … + m_d(X_d),    for a link G.

Each mⱼ is a line plus a *curve*, its nonlinear part. Read `regressor`, then `instrumental` (the
paper's estimator), `backfitting` (the default), `components` (the fitted functions) and `links`.
`grids` and `blocked` choose bandwidths on many rows, `interactions` adds terms in several columns,
and `model` puts the parts together.
"""

from .regressor import AdditiveIVRegressor

__all__ = ["AdditiveIVRegressor"]
