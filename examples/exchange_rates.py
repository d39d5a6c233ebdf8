"""Like Alzghool, Lin and Chen's section 5: two exchange rates, each on its own lag.

Dollar prices of the pound and the mark stand in for their Australian dollar rates.
"""

import matplotlib.pyplot as plt
import numpy as np

from skts import KernelAQL, make_lagged
from skts.datasets import load_exchange_rates

rates = load_exchange_rates()
X, y = make_lagged(100 * np.diff(np.log(rates.data[:, :2]), axis=0))
# Left to itself, the default finds no clear change in the correlation and holds it constant.
model = KernelAQL(bandwidth=0.5, equation_columns="own").fit(X, y)
print(model.summary())

covariances = model.predict_covariance(X)
variances = np.diagonal(covariances, axis1=1, axis2=2)
curves = {
    "variance, pound": variances[:, 0],
    "variance, mark": variances[:, 1],
    "correlation": covariances[:, 0, 1] / np.sqrt(variances.prod(axis=1)),
}
figure, axes = plt.subplots(3, figsize=(9, 6), layout="constrained", sharex=True)
for ax, (name, curve) in zip(axes, curves.items(), strict=True):
    ax.plot(rates.dates[-len(y) :], curve, color="#1f5fa6", linewidth=0.5)
    ax.set(ylabel=name)
    ax.spines[["top", "right"]].set_visible(False)
axes[-1].set(xlabel="date")
figure.savefig("exchange_rates.png", dpi=110)
