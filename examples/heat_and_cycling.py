"""Does a warmer day bring out more cyclists? More so in winter than in summer."""

import matplotlib.pyplot as plt

from skts import GIREstimator, make_lagged
from skts.datasets import load_bikes
from skts.plotting import ImpulseResponseDisplay

hours = load_bikes(as_frame=True).data
days = hours.resample("D").agg({"rentals": "sum", "temperature": "mean"})
X, y = make_lagged(days["rentals"], exog=days["temperature"], exog_lags=0)

model = GIREstimator(horizon=4, shock_units="values", n_paths=16, n_resamples=39, random_state=0)
model.fit(X, y)

months = X.index.month
regimes = {
    "January to March": X[months <= 3][::6],
    "June to August": X[months.isin([6, 7, 8])][::6],
}

# The temperature is scaled to lie between 0 and 1.
test = model.regime_difference(*regimes.values(), shock=0.1, impulse="temperature")
print(f"A warm day adds {test.difference[0]:.0f} more rentals in winter than in summer,")
print(f"with the 95% band {test.interval[0].round()}; p = {test.pvalue:.3f}")

ImpulseResponseDisplay.from_estimator(model, regimes, shock=0.1, impulse="temperature")
plt.savefig("heat_and_cycling.png", dpi=110)
