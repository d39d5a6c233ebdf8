"""The public estimators of rows and responses, set up to be quick."""

import skts

ESTIMATORS = [
    skts.LocalLinearRegressor(),
    skts.ResidualVarianceEstimator(),
    skts.AdditiveIVRegressor(),
    skts.LocalBootstrap(n_resamples=99, random_state=0),
    skts.GIREstimator(random_state=0),
    skts.KernelAQL(),
]


def name_of(estimator):
    return type(estimator).__name__


def mean_of(model, X):
    return getattr(model, "predict_mean", model.predict)(X)
