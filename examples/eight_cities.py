"""From a long table of eight cities to next year's forecast, with one model for all."""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from skts import LagFeatures, LocalLinearRegressor
from skts.datasets import load_house_sales

wide = load_house_sales(as_frame=True).data
table = wide.reset_index().melt("date", var_name="city", value_name="sales")

features = LagFeatures(horizon=12, group="city")
model = make_pipeline(features, LocalLinearRegressor()).fit(table[["city", "date"]], table["sales"])
future = features.make_future()
bounds = model[-1].predict_interval(features.transform(future), level=0.9)
future = future.assign(sales=model.predict(future), lower=bounds[:, 0], upper=bounds[:, 1])

figure, axes = plt.subplots(4, 2, figsize=(10, 7), sharex=True, layout="constrained")
for ax, (city, rows) in zip(axes.flat, future.groupby("city"), strict=True):
    ax.plot(wide[city][-43:], color="black", linewidth=1)
    ax.plot("date", "sales", data=rows)
    ax.fill_between("date", "lower", "upper", data=rows, alpha=0.25, linewidth=0)
    ax.set(title=city)
figure.supylabel("houses sold a month, with a 90% interval")
figure.autofmt_xdate()
plt.savefig("eight_cities.png", dpi=110)
