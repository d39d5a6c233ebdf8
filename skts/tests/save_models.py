"""Write the saved models of the current format: python -m skts.tests.save_models

Run it once for each new format. The files of earlier formats must never change.
"""

import pickle
from pathlib import Path

import numpy as np

import skts
from skts._base import FORMAT_VERSION
from skts.datasets import load_lynx

FOLDER = Path(__file__).parent / "saved"
QUERIES = np.array([[2.5, 2.4], [3.0, 3.1], [3.4, 3.2]])


def results(model):
    """What a saved model must still compute."""
    if isinstance(model, skts.Forecaster):
        return [model.predict(QUERIES[:, 0]), model.predict_variance(QUERIES[:, 0])]
    methods = (
        "predict",
        "predict_interval",
        "predict_components",
        "predict_gradient",
        "bootstrap_truth",
    )
    return [getattr(model, name)(QUERIES) for name in methods if hasattr(model, name)]


def fitted_models():
    series = np.log10(load_lynx().data)
    X, y = skts.make_lagged(series, 2)
    additive = skts.AdditiveIVRegressor
    models = {
        "local_linear": skts.LocalLinearRegressor(),
        "variance": skts.ResidualVarianceEstimator(),
        "ganarch": skts.ResidualVarianceEstimator(
            mean_estimator=additive(), variance_estimator=additive(link="log")
        ),
        "additive": additive(),
        "additive_plain": additive(backfit=0, link="log"),
        "bootstrap": skts.LocalBootstrap(n_resamples=39, random_state=0),
        "impulse_response": skts.GIREstimator(random_state=0),
        "quasi_likelihood": skts.KernelAQL(),
    }
    yield from ((name, model.fit(X, y)) for name, model in models.items())
    for kind in ("constant", "lags", "memory"):
        yield (
            f"forecaster_{kind}",
            skts.Forecaster(lags=2, volatility=kind, random_state=0).fit(series),
        )


if __name__ == "__main__":
    for name, model in fitted_models():
        with (FOLDER / f"{name}.v{FORMAT_VERSION}.pickle").open("xb") as file:
            pickle.dump((model, results(model)), file, protocol=5)
