"""One-year forecasts of the sunspot number, with intervals and no settings.

Fits to the years to 1902, forecasts each later year from those before it, prints the
errors beside a linear autoregression's, and saves forecast_sunspots.png.
"""

import numpy as np
from sklearn.linear_model import LinearRegression

from skts import Forecaster, make_lagged
from skts.datasets import load_sunspots
from skts.metrics import interval_score

LEVEL = 0.9

sunspots = load_sunspots()
X, y = make_lagged(sunspots.data, lags=9)
years = sunspots.dates[-len(y) :].astype("datetime64[Y]").astype(int) + 1970
train, test = years <= 1902, years > 1902

forecaster = Forecaster(random_state=0).fit(sunspots.data[: -test.sum()])
forecast, interval = forecaster.predict(y[test]), forecaster.predict_interval(y[test], LEVEL)

linear = LinearRegression().fit(X[train], y[train])
linear_forecast = linear.predict(X[test])
residuals = y[train] - linear.predict(X[train])
linear_interval = linear_forecast[:, None] + np.quantile(residuals, [0.05, 0.95])

print(f"One-year forecasts, {years[test][0]} to {years[test][-1]}, with {LEVEL:.0%} intervals")
print(f"{'':10}{'RMSE':>8}{'MAE':>8}{'coverage':>10}{'interval score':>16}")
for name, point, bounds in [
    ("skts", forecast, interval),
    ("linear AR", linear_forecast, linear_interval),
]:
    errors = y[test] - point
    coverage = np.mean((bounds[:, 0] <= y[test]) & (y[test] <= bounds[:, 1]))
    print(
        f"{name:10}{np.sqrt(np.mean(errors**2)):8.2f}{np.abs(errors).mean():8.2f}"
        f"{coverage:10.0%}{interval_score(y[test], bounds, LEVEL):16.1f}"
    )

try:
    import matplotlib.pyplot as plt
except ImportError:
    print("No plot was saved. To get one: pip install matplotlib")
else:
    figure, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
    ax.fill_between(
        years[test], *interval.T, color="#1f5fa6", alpha=0.25, lw=0, label="90% interval"
    )
    ax.plot(years[test], forecast, color="#1f5fa6", label="skts, a year ahead")
    ax.plot(years[test], linear_forecast, "--", color="#c8551b", lw=1, label="linear AR(9)")
    ax.plot(years[test], y[test], ".", color="#666666", label="observed")
    ax.set(xlabel="year", ylabel="sunspot number")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig("forecast_sunspots.png", dpi=110)
    print("Saved forecast_sunspots.png")
