"""Tomorrow's electricity demand, given its temperature."""

import matplotlib.pyplot as plt

from skts import Forecaster
from skts.datasets import load_electricity
from skts.plotting import ForecastDisplay

table = load_electricity(as_frame=True).data
past, tomorrow = table[:-96], table[-96:-72]

# Lag 0 says that the temperature and the working day are known in advance.
forecaster = Forecaster(target="demand", exog_lags=0, random_state=0).fit(past)
print(forecaster.summary())

known = tomorrow.drop(columns="demand")
error = forecaster.forecast(24, exog=known) - tomorrow["demand"]
print(f"mean absolute error: {error.abs().mean():.2f} GW")

figure, (above, below) = plt.subplots(
    2, figsize=(9, 5), height_ratios=[3, 1], sharex=True, layout="constrained"
)
ForecastDisplay.from_estimator(forecaster, 24, exog=known, ax=above)
above.plot(tomorrow["demand"], ".", color="black", label="what happened")
above.set(xlabel="", ylabel="demand (GW)")
above.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize="small")
below.plot(table["temperature"][-192:-72], color="#c8551b")
below.set(ylabel="temperature (°C)")
below.spines[["top", "right"]].set_visible(False)
figure.savefig("hourly_load.png", dpi=110)
