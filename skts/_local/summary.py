"""A fit in a few lines of text."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._bandwidth import widest
from .._preparation import Preparation
from .._smoothing import Sample
from .._typing import Floats
from .adaptive import Adaptive
from .importance import importances_of
from .neighbors import Neighbors
from .smooth import Smooth

_MOST_NAMED = 10
_LEAST_NAMED = 0.01


def aligned(rows: Sequence[Sequence[Any]]) -> list[str]:
    """A table as lines, with the first column to the left and the others to the right."""
    cells = [[f"{c:.4g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    ]


def column_table(sample: Sample, bandwidth: Floats, names: list[str], is_flat: Any) -> list[str]:
    """Each column's bandwidth, and how it enters; ``is_flat`` marks those smoothed away."""
    rows: list[Sequence[Any]] = [("column", "bandwidth", "shape")]
    for j, name in enumerate(names):
        if sample.levels is not None and j in sample.levels.columns:
            rows.append((name, float(bandwidth[j]), "levels (weight between them)"))
        elif j not in sample.line.columns:
            rows.append((name, "", "redundant"))
        else:
            flat = "no local effect" if sample.flat else "linear"
            rows.append((name, float(bandwidth[j]), flat if is_flat[j] else "curved"))
    return aligned(rows)


def is_smoothed_away(smooth: Smooth) -> Any:
    """A window wider than two standard deviations leaves little but the line."""
    return smooth.bandwidth >= widest(smooth.sample) / 8


def held_out_rmse(smooth: Smooth) -> tuple[float, float]:
    """Of the fit and of the linear fit."""
    sample = smooth.sample
    weights = sample.trimmed_weights / sample.trimmed_weights.sum()
    if sample.levels is not None and sample.levels.shifts is None:
        sample = replace(sample, levels=sample.levels.shifted()).with_shifts()
    errors = smooth.errors().held_out, sample.line_errors()
    rmse, linear = (np.mean(values**2 @ weights) ** 0.5 for values in errors)
    return float(rmse), float(linear)


def fit_lines(freedom: float, rmse: float, linear: float, gap: int) -> list[str]:
    lines = [
        f"Effective degrees of freedom: {freedom:.1f}",
        f"Held-out RMSE: {rmse:.4g}, against {linear:.4g} for the linear fit",
    ]
    if gap:
        lines.append(f"Errors are correlated in time: {gap} rows on either side are held out too.")
    return lines


def leading_columns(names: list[str], shares: Floats) -> str:
    """The most important columns, by name."""
    order = np.argsort(-shares, kind="stable")[:_MOST_NAMED]
    named = [f"{names[j]} ({shares[j]:.0%})" for j in order if shares[j] >= _LEAST_NAMED]
    return textwrap.fill(f"Columns that matter: {', '.join(named) or 'none stands out'}", 90)


def windows_in_words(smooth: Smooth, bandwidth: Floats, names: list[str]) -> list[str]:
    sample = smooth.sample
    if isinstance(smooth, Neighbors):
        count = min(smooth.count, len(sample.X))
        lines = [f"Each window holds the {count} nearest rows, in a learnt metric."]
    else:
        lines = column_table(sample, bandwidth, names, is_smoothed_away(smooth))
    if smooth.axes is not None:
        lines.append("The window follows the columns' correlation; see bandwidth_matrix_.")
    if isinstance(smooth, Adaptive):
        widths = [h[sample.line.columns[0]] for _, h, _ in smooth.settings]
        local = np.exp(np.log(widths) @ smooth.mixing)
        lines.append(f"The bandwidth varies, from {local.min():.3g} to {local.max():.3g}.")
    return lines


def describe(
    smooth: Smooth, preparation: Preparation, bandwidth: Floats, names: list[str]
) -> list[str]:
    lines = preparation.lines(names) + windows_in_words(smooth, bandwidth, names)
    if len(names) > 1:
        shares = importances_of(smooth, preparation.sources(len(names)))
        lines.append(leading_columns(names, shares))
    return lines + fit_lines(smooth.degrees_of_freedom(), *held_out_rmse(smooth), smooth.sample.gap)
