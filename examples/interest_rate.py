"""Fan and Yao's example 1: the volatility of a short rate grows with its level.

A monthly three-month rate stands in for their weekly Treasury bill yields.
"""

import numpy as np
from sklearn.linear_model import LinearRegression

from skts import ResidualVarianceEstimator, make_lagged
from skts.datasets import load_interest_rate
from skts.plotting import SmoothDisplay

X, y = make_lagged(load_interest_rate().data, lags=5)
level, surprise = X[:, :1], y - LinearRegression().fit(X, y).predict(X)
model = ResidualVarianceEstimator().fit(level, surprise)

# The structural model says that volatility is a power of the level.
power, log_factor = np.polyfit(np.log(level[:, 0]), np.log(model.predict_std(level)), 1)
print(f"volatility = {np.exp(log_factor):.3f} * rate ** {power:.2f} (weekly, published: 1.38)")

display = SmoothDisplay.from_estimator(model, level, surprise)
display.axes_[0].set(xlabel="last month's rate (%)", ylabel="residual of an AR(5)")
display.axes_[1].set(xlabel="last month's rate (%)", ylabel="standard deviation")
display.figure_.savefig("interest_rate.png", dpi=110)
