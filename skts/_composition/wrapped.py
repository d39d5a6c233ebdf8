"""An estimator seen through its wrappers: what it estimates, and how to refit it."""

from dataclasses import dataclass
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
from joblib import parallel_config
from sklearn.base import BaseEstimator, clone
from sklearn.utils import get_tags

from .._bandwidth import gap_of
from .._base import Estimator, Role
from .._typing import Data, Floats
from .._validation import check_offers, check_regressor
from .layers import Layer, layer_of

# The settings by which scikit-learn, LightGBM and XGBoost name what a regressor minimises.
_LOSS_SETTINGS = ("loss", "criterion", "objective", "strategy")
_QUANTILE_LOSSES = ("quantile", "reg:quantileerror")
_MEDIAN_LOSSES = ("absolute_error", "median", "mae", "l1", "regression_l1", "reg:absoluteerror")
_POSITIVE_LOSSES = ("poisson", "gamma", "tweedie", "count:poisson", "reg:gamma", "reg:tweedie")


class Estimand(Enum):
    MEAN = "mean"
    POSITIVE_MEAN = "positive mean"
    VARIANCE = "variance"
    OTHER = "other"  # such as a quantile, or the mean of log y mapped back


@dataclass(frozen=True)
class Wrapped:
    """An estimator, its layers from the outside in, and the estimator inside them all."""

    outer: Any
    layers: tuple[Layer, ...]
    inner: Any

    @classmethod
    def of(cls, estimator: Any) -> "Wrapped":
        layers = []
        inner = estimator
        while (layer := layer_of(inner)) is not None:
            layers.append(layer)
            inner = layer.inner
        return cls(estimator, tuple(layers), inner)

    @property
    def is_native(self) -> bool:
        """Whether the inner estimator is one of this package's."""
        return isinstance(self.inner, Estimator)

    @property
    def role(self) -> Role:
        if self.is_native:
            return self.inner.__skts_role__()
        # An ensemble, such as bagging, of variances is a variance.
        member = getattr(self.inner, "estimator", None)
        return "mean" if member is None else Wrapped.of(member).role

    @property
    def is_frozen(self) -> bool:
        """Whether ``fit`` leaves the inner estimator as it is."""
        return any(layer.is_frozen for layer in self.layers)

    @property
    def is_smoother(self) -> bool:
        """Whether the inner estimator is linear in y once tuned."""
        return self.is_native and self.inner.__skts_is_smoother__

    @property
    def takes_missing(self) -> bool:
        """Whether X may have missing cells. A pipeline's first steps are left to say so."""
        has_tags = isinstance(self.inner, BaseEstimator)
        return bool(self.layers) or not has_tags or get_tags(self.inner).input_tags.allow_nan

    @property
    def changes_y(self) -> bool:
        return any(layer.changes_y for layer in self.layers)

    @property
    def predicts_y(self) -> bool:
        """Whether predictions are in the units of y, and not of a function of it."""
        return all(layer.has_inverse for layer in self.layers)

    @property
    def quantile(self) -> float | None:
        """The quantile that the inner estimator's settings ask for, if they ask for one."""
        settings = self._settings
        if any(loss in _MEDIAN_LOSSES for loss in self._losses):
            return 0.5
        is_asked = any(loss in _QUANTILE_LOSSES for loss in self._losses)
        names = ("quantile", "quantile_alpha", "alpha") if is_asked else ("quantile",)
        values = [settings.get(name) for name in names if is_asked or not self._losses]
        return next((float(value) for value in values if isinstance(value, Real)), None)

    def estimand(self, y: Floats) -> Estimand:
        """What the fitted estimator says of y; a target transform is judged on these values."""
        seen = self.responses(y)
        is_same = self.predicts_y and np.allclose(seen, y, rtol=1e-9, atol=0)
        if self.role == "variance":
            return Estimand.VARIANCE if is_same and self.is_native else Estimand.OTHER
        if self.quantile is not None or not (is_same or (self.predicts_y and _is_affine(y, seen))):
            return Estimand.OTHER
        has_tags = isinstance(self.inner, BaseEstimator)
        is_positive = has_tags and get_tags(self.inner).target_tags.positive_only
        if is_positive or any(loss in _POSITIVE_LOSSES for loss in self._losses):
            return Estimand.POSITIVE_MEAN if is_same else Estimand.OTHER
        return Estimand.MEAN

    def inputs(self, X: Data) -> Data:
        """X as the inner estimator sees it."""
        for layer in self.layers:
            X = layer.inputs(X)
        return X

    def responses(self, y: Floats) -> Floats:
        """y as the inner estimator sees it."""
        for layer in self.layers:
            y = layer.responses(y)
        return y

    def outputs(self, predictions: Floats) -> Floats:
        """The inner estimator's predictions, as the outer one gives them."""
        for layer in reversed(self.layers):
            predictions = layer.outputs(predictions)
        return predictions

    def around(self, inner: Any) -> Any:
        """The same wrappers, unfitted and less any search, around another estimator."""
        for layer in reversed(self.layers):
            inner = layer.around(inner)
        return inner

    def fixed(self, undersmoothing: float = 1.0) -> Any:
        """An unfitted copy that keeps what the fit tuned, with any bandwidth times a factor."""
        if self.is_native:
            return self.around(self.inner.__skts_fixed__(undersmoothing))
        return self.around(clone(self.inner))

    def smoother(self) -> Any:
        """The inner fit as a linear map from responses to estimates."""
        return self.inner.__skts_smoother__()

    def coordinates(self, X: Data) -> Floats:
        """X as that map takes it."""
        return self.inner.__skts_coordinates__(self.inputs(X), self.smoother())

    def formula_residuals(self, X: Data, y: Floats, gap: int | None = None) -> Any:
        """The inner estimator's held-out errors, if it has them by formula for these rows."""
        if not self.is_smoother or any(layer.learns_from_y for layer in self.layers):
            return None
        return self.inner.__skts_residuals__(self.inputs(X), self.responses(y), gap)

    def gap(self, X: Floats, y: Floats, per_date: int = 1) -> int:
        """The inner estimator's own gap in time, or else the one that these rows need."""
        fitted_gap = getattr(self.inner, "cv_gap_", None) if self.is_native else None
        return gap_of(X, y, per_date) if fitted_gap is None else int(fitted_gap)

    def with_intervals(self) -> "Wrapped | None":
        """The layers down to the outermost estimator that has confidence intervals, if one has."""
        for depth, model in enumerate([*(layer.outer for layer in self.layers), self.inner]):
            if hasattr(type(model), "confidence_interval"):
                return Wrapped(self.outer, self.layers[:depth], model)
        return None

    def confidence_interval(self, X: Data, *options: Any) -> Floats:
        bounds = self.inner.confidence_interval(self.inputs(X), *options)
        return np.sort(self.outputs(bounds), axis=-1)  # a target transform may be decreasing

    def quantiles(self, X: Data, probabilities: Floats) -> Floats:
        """Of a new value, from the inner estimator: (values, probabilities)."""
        check_offers(self.inner, "predict_quantiles", "Use one of this package's regressors.")
        rows = self.inputs(X)

        def mapped(wanted: Floats) -> Floats:
            found = np.asarray(self.inner.predict_quantiles(rows, wanted))
            return self.outputs(found.reshape(-1, len(wanted)))

        # A decreasing target transform turns the lower tail into the upper.
        is_flipped = self.changes_y and (np.diff(mapped(np.array([0.1, 0.9]))) < 0).any()
        return mapped(1 - probabilities if is_flipped else probabilities)

    def observed(self, X: Data, y: Data) -> Floats:
        """y as one vector, on the scale of the predictions. A forecaster finds it in X."""
        is_in_rows = self.role == "forecast" and not self.changes_y
        values = self.inner.__skts_target__(self.inputs(X)) if is_in_rows else np.ravel(y)
        return values if self.predicts_y else self.responses(values)

    def check_refittable(self, name: str, purpose: str) -> None:
        if self.is_frozen:
            raise ValueError(
                f"{name} is frozen, but {purpose} must refit it. Take off the FrozenEstimator."
            )

    @property
    def _settings(self) -> dict[str, Any]:
        return self.inner.get_params(deep=False) if hasattr(self.inner, "get_params") else {}

    @property
    def _losses(self) -> list[str]:
        values = map(self._settings.get, _LOSS_SETTINGS)
        return [value for value in values if isinstance(value, str)]


def check_mean(name: str, estimator: Any) -> None:
    """Refuse what has `fit` and `predict`, and so would pass for a mean, but is none."""
    check_regressor(name, estimator)
    if estimator is None:
        return
    wrapped = Wrapped.of(estimator)
    found = None
    if wrapped.role != "mean":
        found = f"a {wrapped.role}"
    elif wrapped.quantile not in (None, 0.5):
        found = f"the {wrapped.quantile:g} quantile"
    elif not wrapped.predicts_y:
        found = "the mean of its response_function"
    if found:
        raise ValueError(
            f"{name} must predict a mean; got {estimator!r}, which gives {found}. "
            "Pass a regressor of y itself."
        )


def seeded_clone(estimator: Any, seed: int) -> Any:
    """A clone in which every ``random_state`` left at None, however nested, is set."""
    copy = clone(estimator)
    unset = [k for k, v in copy.get_params().items() if k.endswith("random_state") and v is None]
    if unset:
        copy.set_params(**{name: (seed + k) % 2**31 for k, name in enumerate(unset)})
    return copy


def checked_prediction(fitted: Any, X: Data) -> Floats:
    # Under Dask a forest would go parallel unasked, and add up in any order.
    with parallel_config(backend="threading", n_jobs=1):
        predictions = np.asarray(fitted.predict(X), dtype=np.float64)
    if predictions.size != len(X) or not np.isfinite(predictions).all():
        raise ValueError(
            f"{type(fitted).__name__} did not predict one finite number per row. "
            "Check its settings, or use another regressor."
        )
    return predictions.reshape(len(X))


def _is_affine(y: Floats, transformed: Floats) -> bool:
    a = y - y.mean()
    b = transformed - transformed.mean()
    return bool((a @ b) ** 2 >= (1 - 1e-10) * (a @ a) * (b @ b))
