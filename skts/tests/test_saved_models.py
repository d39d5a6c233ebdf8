import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skts
from skts import _base

from .oracles import PublicNamesOnly
from .save_intervals import intervals
from .save_models import FOLDER, QUERIES, fitted_models, results


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem)
def test_saved_models_still_work(path):
    model, expected = PublicNamesOnly.loads(path.read_bytes())
    for result, saved in zip(results(model)[: len(expected)], expected, strict=True):
        if saved.dtype.kind == "U":
            assert_array_equal(result, saved)
        else:
            assert_allclose(result, saved, rtol=1e-6, atol=1e-9)
    for method in ("component_interval", "impulse_response"):
        options = {"exog": "hold"} if path.stem.startswith("impulse_exogenous") else {}
        if hasattr(model, method):
            assert np.isfinite(getattr(model, method)(QUERIES, **options)).all()
    if hasattr(model, "sample_paths"):
        has_exog = isinstance(model, skts.Forecaster) and model.target is not None
        exog = QUERIES[:, 1:] if has_exog else None
        assert np.isfinite(model.sample_paths(3, exog=exog)).all()


INTERVALS = {
    name: bounds
    for path in sorted(FOLDER.glob("intervals.*.json"))
    for name, bounds in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", INTERVALS)
def test_saved_intervals_and_totals_agree_within_monte_carlo_error(name):
    """With 2,000 paths, a bound's standard error is 1.5% of the width; a difference's is 2%."""
    stem, kind = name.split()
    model = PublicNamesOnly.loads((FOLDER / f"{stem}.pickle").read_bytes())[0]
    saved = np.array(INTERVALS[name])
    assert_allclose((intervals(model)[kind] - saved) / np.diff(saved), 0, atol=0.08)


def test_a_model_that_a_flat_start_ruined_opens_sound():
    """Release 0.3 fitted it to 60 zeros, and then to 100 + 10 sin(2πt / 7) with noise of 3."""
    model = PublicNamesOnly.loads((FOLDER / "flat_start.v3.ruined").read_bytes())
    truth = 100 + 10 * np.sin(2 * np.pi * np.arange(500, 514) / 7)
    assert_allclose(model.forecast(14), truth, atol=6)
    assert np.diff(model.forecast_interval(1, 0.8)) < 15


def test_a_ragged_panel_of_arrays_says_what_its_total_assumes():
    """Release 0.2 fitted it to 10t, 100 + t and 5t; one ends early, and one begins late."""
    model = PublicNamesOnly.loads((FOLDER / "ragged_array.v2.panel").read_bytes())
    assert_allclose(model.forecast(1), [[550, 160, 300]], atol=0.5)
    with pytest.warns(UserWarning, match="taken to have begun late"):
        assert model.forecast_total(1)[0, 0] == pytest.approx(1010, abs=1)


def layout(value):
    """The names that a state holds, however deep, without their values."""
    state = vars(value) if isinstance(value, _base.Estimator) else value
    if isinstance(state, dict):
        return {name: layout(part) for name, part in state.items()}
    return [layout(part) for part in state] if isinstance(state, list | tuple) else None


def test_the_current_format_is_the_saved_one():
    """A change of fitted attributes needs a new format, a migration and new files."""
    for name, model in fitted_models():
        saved = pickle.loads((FOLDER / f"{name}.v{_base.FORMAT_VERSION}.pickle").read_bytes())[0]
        assert layout(saved) == layout(model), name


def test_a_users_subclass_is_saved_as_itself():
    assert type(pickle.loads(pickle.dumps(Subclass(0.5)))) is Subclass


def test_a_class_from_a_later_release_is_refused():
    with pytest.raises(ValueError, match="Upgrade skts"):
        pickle.loads(pickle.dumps(skts.KernelAQL()).replace(b"KernelAQL", b"KernelXYZ"))


class Subclass(skts.LocalLinearRegressor):
    pass


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_base, "FORMAT_VERSION", 99)
        future = pickle.dumps(skts.LocalLinearRegressor())
    with pytest.raises(ValueError, match="Upgrade skts"):
        pickle.loads(future)
