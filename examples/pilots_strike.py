"""An airline's weekly passengers, with a strike in their past that is set aside."""

import matplotlib.pyplot as plt

from skts import Forecaster
from skts.datasets import load_passengers

passengers = load_passengers(as_frame=True).data
past = passengers[:"1990"]
later = passengers["1991":][:26]
forecaster = Forecaster(random_state=0).fit(past)
print(forecaster.summary())

bounds = forecaster.forecast_interval(26, level=0.9)
unscreened = Forecaster(screen=False, random_state=0).fit(past).forecast_interval(26, level=0.9)
for name, interval in [("screened", bounds), ("not screened", unscreened)]:
    width = (interval["upper"] - interval["lower"]).mean()
    share = later.between(interval["lower"], interval["upper"]).mean()
    print(f"{name}: the 90% interval is {width:.1f} wide, and holds {share:.0%} of the next weeks")

figure, axes = plt.subplots(figsize=(8.4, 3.6), layout="constrained")
axes.plot(passengers[: later.index[-1]], color="0.4", linewidth=1, label="observed")
axes.plot(past[forecaster.set_aside_], "o", color="#c8551b", markersize=4, label="set aside")
axes.plot(forecaster.forecast(26), color="#1f5fa6", label="forecast")
axes.fill_between(bounds.index, *bounds.to_numpy().T, alpha=0.25, label="90% interval")
axes.plot(unscreened["lower"], ":", color="0.2", label="the same, with screen=False")
axes.plot(unscreened["upper"], ":", color="0.2")
axes.set(ylabel="passengers a week (thousands)")
axes.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize="small")
figure.savefig("pilots_strike.png", dpi=110)
