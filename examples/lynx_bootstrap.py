"""Paparoditis and Politis' lynx figure: the mean of log trappings, three years on."""

import matplotlib.pyplot as plt
import numpy as np

from skts import LocalBootstrap, make_lagged
from skts.datasets import load_lynx
from skts.plotting import SmoothDisplay

X, y = make_lagged(np.log10(load_lynx().data), lags=[3])
models = {
    "the paper's scheme": LocalBootstrap(
        bandwidth="cv", kernel="epanechnikov", method="paper", random_state=0
    ),
    "defaults": LocalBootstrap(random_state=0),
}
figure, axes = plt.subplots(1, 2, figsize=(9.2, 3.6), layout="constrained", sharey=True)
for (name, model), ax in zip(models.items(), axes, strict=True):
    print(f"{name}: bandwidth {model.fit(X, y).bandwidth_[0]:.3f}")
    SmoothDisplay.from_estimator(model, X, y, level=0.9, ax=ax)
    ax.set(title=name, xlabel="log₁₀ lynx, three years before", ylabel="log₁₀ lynx")
print("published: bandwidth 0.44")
figure.savefig("lynx_bootstrap.png", dpi=110)
