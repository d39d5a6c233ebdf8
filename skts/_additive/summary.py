"""A fitted additive model in a few lines of text."""

import numpy as np

from .._local import Smooth
from .._local.summary import aligned, column_table, fit_lines, is_smoothed_away
from .._preparation import by_source
from .._smoothing import Sample
from .._typing import Floats, Indices
from .model import Model


def term_lines(
    model: Model, sample: Sample, bandwidth: Floats, names: list[str], sources: Indices
) -> list[str]:
    """Each column's shape, and the terms in order of their variance over the rows."""
    is_flat = {j: is_smoothed_away(smooth)[0] for j, smooth in _smooths(model).items()}
    is_flat |= {margin.columns[0]: False for margin in model.components.margins}
    lines = column_table(sample, bandwidth, names, is_flat)
    labels = names + [" x ".join(names[j] for j in surface.columns) for surface in model.surfaces]
    if len(labels) == 1:
        return lines
    terms = np.hstack(
        [by_source(model.main_effects(sample.X), sources), model.interactions(sample.X)]
    )
    variances = np.average(terms**2, axis=0, weights=sample.weights)
    shares = variances / max(variances.sum(), 1e-300)
    ranked = [(labels[k], f"{shares[k]:.1%}") for k in np.argsort(-shares, kind="stable")]
    return lines + aligned([("term", "share of variance"), *ranked])


def error_lines(model: Model, sample: Sample) -> list[str]:
    freedom = 1 + sum(smooth.degrees_of_freedom() - 1 for smooth in _smooths(model).values())
    freedom += sum(len(effects) - 2 for effects in model.components.effects.values())
    rmse, linear = (
        float(np.average(errors**2, weights=sample.weights)) ** 0.5
        for errors in (model.errors(sample), sample.line_errors()[0])
    )
    lines = fit_lines(freedom, rmse, linear, sample.gap)
    if model.surfaces:
        lines[0] += ", without the interactions"
    return lines


def _smooths(model: Model) -> dict[int, Smooth]:
    curves = model.components.curves
    return {
        j: Smooth(curve.sample, curve.bandwidth, curve.shrinkage) for j, curve in curves.items()
    }
