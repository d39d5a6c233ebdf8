"""Residuals that a flexible fit has not shrunk."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from .._bandwidth import folds
from .._smoothing import clean_rows
from .._tables import Dated, Table
from .._typing import Floats, Indices
from .._validation import warn_of_outliers
from .._warnings import warn
from .wrapped import Wrapped, check_mean, checked_prediction

_N_FOLDS = 10  # more than for a choice, since these errors must be as small as the whole fit's
# Errors are off centre if their average is this many standard errors from zero. A fit to the
# mean leaves far less than one, since it has fitted that average.
_OFF_CENTRE = 4.0


@dataclass(frozen=True)
class Residuals:
    """The errors of a fitted mean, for every row; NaN for an outlier.

    A smoother wants copies of a row merged into one with more weight. ``places`` numbers
    those *distinct* rows in time order, and is -1 for an outlier.
    """

    X: Table
    y: Floats
    errors: Floats  # of the fit made without the row, as a forecast's would be
    corrected: Floats  # with the variance of the noise alone
    places: Indices
    gap: int = 0  # distinct rows on either side that were held out with each

    @cached_property
    def distinct(self) -> Indices:
        """The first copy of each distinct row."""
        places, first = np.unique(self.places, return_index=True)
        return first[places >= 0]

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.places[self.places >= 0])

    @property
    def weights(self) -> Floats | None:
        """Of the distinct rows: one on average, or None if all are equal."""
        return self.counts / self.counts.mean() if np.ptp(self.counts) else None

    def without(self, rows: Indices) -> "Residuals":
        """With these rows placed nowhere, as outliers are."""
        if not len(rows):
            return self
        places = self.places.copy()
        places[rows] = -1
        is_placed = places >= 0
        places[is_placed] = np.unique(places[is_placed], return_inverse=True)[1]
        return replace(self, places=places)


def fit_mean(
    estimator: Any,
    X: Table,
    y: Floats,
    name: str,
    gap: int | None = None,
) -> tuple[Any, Residuals]:
    """Fit a clone, and get held-out residuals: from leverages if possible, or else out of fold.

    A ``gap`` of None is the estimator's own, or else the one that the errors need.
    """
    found = None
    dated = Dated.of(X.source, y)
    places = clean_rows(X.values[dated.order], y[None, dated.order], None).places
    places = dated.back(np.arange(len(y)) if places is None else places)
    kept = np.flatnonzero(places >= 0)
    template = Wrapped.of(estimator)
    if screens_itself := template.is_smoother and not template.is_frozen:
        fitted = clone(estimator).fit(X.source, y)
    else:
        warn_of_outliers(np.flatnonzero(places < 0))
        fitted = clone(estimator).fit((X if len(kept) == len(y) else X.take(kept)).source, y[kept])
    check_mean(name, fitted)  # a search may have chosen another kind of estimator
    model = Wrapped.of(fitted)
    if screens_itself or model.is_frozen:
        found = model.formula_residuals(X.source, y, gap)
    if found is not None:
        errors, corrected, places, gap = found
        errors, corrected = (_in_units_of(y, e, model) for e in (errors, corrected))
    else:
        errors = corrected = np.full(len(y), np.nan)
        if gap is None:
            rows = kept[np.argsort(places[kept], kind="stable")]
            gap = model.gap(X.values[rows], y[rows], dated.per_date)
        errors[kept] = y[kept] - out_of_fold(fitted, X.take(kept), y[kept], places[kept], gap)
        if errors[kept].std() > 1e-9 * np.abs(y[kept]).max() and is_off_centre(errors[kept], 0.25):
            warn(
                f"{name} misses y by {errors[kept].mean():.3g} on average, so it does not "
                "predict the mean, and variances and intervals will be off. Use a regressor "
                "that minimises squared error, with an intercept."
            )
    return fitted, Residuals(X, y, errors, corrected, places, gap)


def out_of_fold(fitted: Any, X: Table, y: Floats, places: Indices | None, gap: int) -> Floats:
    """Predict each row from a refit without it or its copies, keeping what ``fitted`` tuned."""
    model = Wrapped.of(fitted)
    places = np.arange(len(y)) if places is None else np.unique(places, return_inverse=True)[1]
    if places.max() < 2 or model.is_frozen:
        return checked_prediction(fitted, X.source)
    template = model.fixed()
    predictions = np.empty(len(y))
    for rest, held in folds(places, gap, _N_FOLDS):
        refit = clone(template).fit(X.take(rest).source, y[rest])
        predictions[held] = checked_prediction(refit, X.take(held).source)
    return predictions


def is_off_centre(errors: Floats, tolerance: float = 0.0) -> bool:
    """Whether errors clearly do not average zero, and by ``least`` standard deviations."""
    spread = errors.std()
    return bool(abs(errors.mean()) > spread * max(_OFF_CENTRE / len(errors) ** 0.5, tolerance) > 0)


def _in_units_of(y: Floats, errors: Floats, model: Wrapped) -> Floats:
    """From errors on the scale that the inner estimator sees."""
    if not model.changes_y:
        return errors
    fitted = model.outputs(model.responses(y) - np.nan_to_num(errors))
    return np.where(np.isnan(errors), np.nan, y - fitted)
