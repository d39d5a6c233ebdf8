"""Fan and Yao's example 3: the noise in a crash test changes with time.

Fits their estimator (Epanechnikov kernel, Fan-Gijbels bandwidths) and the default.
"""

import matplotlib.pyplot as plt

from skts import ResidualVarianceEstimator
from skts.datasets import load_motorcycle
from skts.plotting import SmoothDisplay

crash = load_motorcycle()
models = {
    "the paper's estimator": ResidualVarianceEstimator(
        "fan_gijbels", mean_bandwidth="fan_gijbels", kernel="epanechnikov", shrinkage=0
    ),
    "defaults": ResidualVarianceEstimator(),
}
figure, rows = plt.subplots(2, 2, figsize=(9.2, 6.8), layout="constrained")
for (name, model), axes in zip(models.items(), rows, strict=True):
    model.fit(crash.data, crash.target)
    print(f"{name}: bandwidths {model.mean_bandwidth_[0]:.3f} and {model.bandwidth_[0]:.3f}")
    SmoothDisplay.from_estimator(model, crash.data, crash.target, ax=axes)
    axes[0].set(title=name, xlabel="time (ms)", ylabel="acceleration (g)")
    axes[1].set(xlabel="time (ms)", ylabel="standard deviation (g)")
print("published: bandwidths 3.230 and 6.293")
figure.savefig("motorcycle.png", dpi=110)
