"""How the hour, the working day and the temperature act together on bike rentals."""

import matplotlib.pyplot as plt

from skts import AdditiveIVRegressor
from skts.datasets import load_bikes
from skts.plotting import InteractionDisplay

X = load_bikes(as_frame=True).data
y = X.pop("rentals")
X["hour"] = X.index.hour
X["day"] = X.pop("workday").map({1: "working day", 0: "weekend or holiday"})

model = AdditiveIVRegressor(interactions="auto").fit(X, y)
print(model.summary())

pairs = [("hour", "day"), ("hour", "temperature")]
InteractionDisplay.from_estimator(model, X, interactions=pairs, main_effects=True)
plt.savefig("bike_profiles.png", dpi=110)
