"""Checks on an installed skts with no extras."""

import warnings

import numpy as np
import sklearn
from sklearn.utils.estimator_checks import check_estimator

import skts
from skts import datasets, plotting

assert "site-packages" in skts.__file__
assert all(len(getattr(datasets, name)().data) for name in datasets.__all__ if "load_" in name)

forecaster = skts.Forecaster().fit(datasets.load_lynx().data)
try:
    plotting.ForecastDisplay.from_estimator(forecaster)
except ImportError as error:
    assert "pip install matplotlib" in str(error)
else:
    raise SystemExit("matplotlib was installed without the plot extra")

# The solvers underneath differ between releases, in their tolerances too.
X, y = skts.make_lagged(datasets.make_arch(random_state=0).series)
plain, tiny = (skts.ResidualVarianceEstimator().fit(X, unit * y) for unit in (1, 1e-9))
assert np.allclose(1e9 * tiny.predict_std(X), plain.predict_std(X), rtol=1e-6)

warnings.simplefilter("ignore")
for name in skts.__all__:
    # The others take tables of dates, which the checks do not make.
    if name[0].isupper() and not name.endswith(("Forecaster", "LagFeatures", "DateSplit")):
        check_estimator(getattr(skts, name)())
print(f"The estimator checks pass on scikit-learn {sklearn.__version__}.")
