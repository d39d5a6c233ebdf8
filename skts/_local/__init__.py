"""Local polynomial regression, which falls back on the global line where rows run out.

    y = m(X) + σ(X)ε,    m̂(x) = the least-squares line at x + a local fit to its residuals.

Read `regressor` (the estimator), `tuning`, and `smooth` and `adaptive` (tuned fits). `bands` and
`intervals` cover the curve, `predictive` a new value; `linearity` is the test, `summary` the text.
`neighbors` is the fit for many columns, and `sizes` weights rows of unlike size.
"""

from .linearity import linearity_test
from .regressor import LocalLinearRegressor
from .smooth import Smooth

__all__ = ["LocalLinearRegressor", "Smooth", "linearity_test"]
