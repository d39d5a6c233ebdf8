"""Hourly bike rentals a day ahead, from a table of lags, means, calendar and weather."""

import time

import matplotlib.pyplot as plt
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import root_mean_squared_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skts import LocalLinearRegressor, make_lagged
from skts.datasets import load_bikes

hours = load_bikes(as_frame=True).data.asfreq("h")
rentals = hours.pop("rentals").fillna(0)  # an hour with no rental has no row

# Lag 1 is the last hour known, a day before the target. The weather stands in for its forecast.
X, y = make_lagged(
    rentals, [1, 25, 145], horizon=24, windows=[24, 168], calendar=True, exog=hours, exog_lags=[0]
)
cut = int(0.75 * len(y))

pipeline = make_pipeline(StandardScaler(), LocalLinearRegressor())
models = {"boosting": HistGradientBoostingRegressor(random_state=0), "skts": pipeline}
predictions = {}
for name, model in models.items():
    start = time.perf_counter()
    predictions[name] = model.fit(X[:cut], y[:cut]).predict(X[cut:])
    seconds = time.perf_counter() - start
    error = root_mean_squared_error(y[cut:], predictions[name])
    print(f"{name:9} RMSE {error:.1f} in {seconds:.1f} s")

week = slice(cut, cut + 168)
lower, upper = pipeline[-1].predict_interval(pipeline[:-1].transform(X[week]), level=0.9).T
figure, ax = plt.subplots(figsize=(10, 3.8), layout="constrained")
ax.fill_between(y.index[week], lower, upper, alpha=0.25, linewidth=0, label="90% interval")
ax.plot(y.index[week], predictions["skts"][:168], label="skts, a day ahead")
ax.plot(y.index[week], predictions["boosting"][:168], "--", linewidth=1, label="boosting")
ax.plot(y[week], ".", color="black", markersize=4, label="what happened")
ax.set(ylabel="rentals an hour", title="The first week after the training rows")
figure.legend(loc="outside lower center", ncols=4, frameon=False)
plt.savefig("feature_table.png", dpi=110)
