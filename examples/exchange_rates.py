"""Like Alzghool, Lin and Chen's section 5: the covariance of two exchange rates.

Dollar prices of the pound and the mark stand in for their Australian dollar rates.
"""

import matplotlib.pyplot as plt
import numpy as np

from skts import KernelAQL, make_lagged
from skts.datasets import load_exchange_rates

rates = load_exchange_rates(as_frame=True).data[["pound", "mark"]]
X, y = make_lagged(100 * np.log(rates).diff())
cut = int(0.7 * len(y))
model = KernelAQL().fit(X[:cut], y[:cut])
print(model.summary())
print(
    "the mark does not help to predict the pound: p = "
    f"{model.wald_test('pound: mark_lag1').pvalue:.2f}"
)

# Given y, each day's covariance uses the errors of the days before it.
covariances = model.predict_covariance(X, y)
errors = (y - model.predict(X)).to_numpy()
later = errors[cut:, :, None]
for name, found in [("memory", covariances[cut:]), ("constant", np.cov(errors[:cut].T))]:
    losses = np.linalg.slogdet(found)[1] + (later.mT @ np.linalg.solve(found, later)).ravel()
    print(f"loss on the later days, {name}: {losses.mean():.3f}")

stds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
figure, axes = plt.subplots(3, figsize=(9, 6.5), layout="constrained", sharex=True)
for ax, name, std in zip(axes, y, stds.T, strict=False):
    ax.plot(y[name], ".", color="0.6", markersize=2, label="daily return")
    ax.plot(y.index, 2 * std, color="#1f5fa6", linewidth=0.8, label="two standard deviations")
    ax.plot(y.index, -2 * std, color="#1f5fa6", linewidth=0.8)
    ax.set(ylabel=f"{name} (%)")
observed = y["pound"].rolling(120, center=True).corr(y["mark"])
axes[2].plot(observed, color="0.6", label="over 120 days around each date")
axes[2].plot(
    y.index,
    covariances[:, 0, 1] / stds.prod(axis=1),
    color="#1f5fa6",
    linewidth=0.8,
    label="forecast",
)
axes[2].set(ylabel="correlation")
for ax in axes:
    ax.axvspan(y.index[cut], y.index[-1], color="#c8551b", alpha=0.08, label="not fitted")
    ax.spines[["top", "right"]].set_visible(False)
for ax in axes[::2]:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
figure.savefig("exchange_rates.png", dpi=110)
