"""How does unemployment respond to an output shock, in a recession and in an expansion?"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skts import GIREstimator, make_lagged
from skts.datasets import load_macro
from skts.plotting import ImpulseResponseDisplay

output, unemployment, rate = (column for _, column in load_macro(as_frame=True).data.items())
series = pd.DataFrame(
    {"growth": 100 * np.log(output).diff(), "unemployment": unemployment, "interest rate": rate}
)
X, Y = make_lagged(series, lags=2)

# Every shock is one percentage point, so that regimes cannot differ merely in its size.
model = GIREstimator(horizon=12, shock_units="values", n_paths=32, n_resamples=99, random_state=0)
print(model.fit(X, Y).summary())

is_shrinking = X["growth_lag1"] < 0
regimes = {"recession": X[is_shrinking], "expansion": X[~is_shrinking][::5]}
test = model.regime_difference(*regimes.values(), level=0.9, impulse="growth")
print(
    "Unemployment a year after the shock: its response in a recession, minus that in an expansion"
)
print(f"{test.difference[4, 1]:+.2f} points, with the 90% band {test.interval[4, 1].round(2)}")
print(f"No difference at any step, in any series: p = {test.pvalue:.2f}")

ImpulseResponseDisplay.from_estimator(model, regimes, level=0.9)
plt.savefig("recession_responses.png", dpi=110)
