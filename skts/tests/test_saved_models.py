import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skts
from skts import _base
from skts.datasets import load_lynx

from .save_models import FOLDER, QUERIES, fitted_models, results


class PublicNamesOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module == "skts" or module.partition(".")[0] == "numpy", (module, name)
        return super().find_class(module, name)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_saved_models_still_work(path):
    model, expected = PublicNamesOnly(io.BytesIO(path.read_bytes())).load()
    for result, saved in zip(results(model), expected, strict=True):
        assert_allclose(result, saved, rtol=1e-6, atol=1e-9)
    for method in ("component_interval", "impulse_response", "predict_covariance"):
        assert not hasattr(model, method) or np.isfinite(getattr(model, method)(QUERIES)).all()
    assert not hasattr(model, "forecast") or np.isfinite(model.forecast_interval(3)).all()


def test_the_current_format_is_the_saved_one():
    """A change of fitted attributes needs a new format, a migration and new files."""
    for name, model in fitted_models():
        saved = pickle.loads((FOLDER / f"{name}.v{_base.FORMAT_VERSION}.pickle").read_bytes())[0]
        assert vars(saved).keys() == vars(model).keys()


def test_a_pandas_fit_holds_no_pandas_object():
    forecaster = skts.Forecaster(lags=2).fit(load_lynx(as_frame=True).data)
    copy = PublicNamesOnly(io.BytesIO(pickle.dumps(forecaster))).load()
    assert copy.forecast(2).equals(forecaster.forecast(2))


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_base, "FORMAT_VERSION", 99)
        future = pickle.dumps(skts.LocalLinearRegressor())
    with pytest.raises(ValueError, match="Upgrade skts"):
        pickle.loads(future)
