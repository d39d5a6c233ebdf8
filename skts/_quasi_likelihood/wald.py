"""Wald's test of linear restrictions Rθ = r."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._typing import Data, Floats
from .._validation import check_vector


class WaldTest(NamedTuple):
    """Under the restrictions, the statistic is χ² with ``df`` degrees of freedom."""

    statistic: float
    pvalue: float
    df: int


def wald_test(
    params: Floats, covariance: Floats, names: list[str], restrictions: Any, values: Data
) -> WaldTest:
    matrix = _matrix(restrictions, names)
    targets = check_vector("values", np.atleast_1d(_in_order(values, restrictions)))
    if len(targets) not in (1, len(matrix)):
        raise ValueError(
            f"values must be one number, or one for each of the {len(matrix)} restrictions; "
            f"got {len(targets)}."
        )
    variances = matrix @ covariance @ matrix.T
    stds = np.sqrt(np.maximum(np.diag(variances), 0))
    if not stds.all():
        raise ValueError(
            f"Restriction {np.argmin(stds)} has no sampling error, so it cannot be tested. It is "
            "all zeros, or its column is constant. Leave it out."
        )
    scores = (matrix @ params - targets) / stds
    sizes, directions = np.linalg.eigh(variances / np.outer(stds, stds))
    projections = scores @ directions
    is_distinct = sizes > 1e-12  # a restriction that follows from the others counts once
    if (np.abs(projections[~is_distinct]) > 1e-4 * (1 + np.abs(scores).max())).any():
        raise ValueError("The restrictions contradict each other. Check their values.")
    statistic = float(np.sum(projections[is_distinct] ** 2 / sizes[is_distinct]))
    df = int(is_distinct.sum())
    return WaldTest(statistic, float(stats.chi2.sf(statistic, df)), df)


def _matrix(restrictions: Any, names: list[str]) -> Floats:
    """R, from a matrix or one row of it; or from names, or dicts from names to coefficients."""
    rows = _by_label(restrictions)
    rows = [rows] if isinstance(rows, str | Mapping) else rows
    rows = list(map(_by_label, rows)) if isinstance(rows, list | tuple) else rows
    if np.iterable(rows) and all(isinstance(row, str | Mapping) for row in rows):
        rows = [_row({row: 1.0} if isinstance(row, str) else row, names) for row in rows]
    try:
        matrix = np.atleast_2d(np.asarray(rows, float))
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape[1:] != (len(names),) or not len(matrix) or not np.isfinite(matrix).all():
        raise ValueError(
            "restrictions must be names from param_names_, or a matrix of finite numbers with a "
            f"column for each of the {len(names)} parameters; got {restrictions!r}."
        )
    return matrix


def _labels(table: Any) -> list[str]:
    """The names on a table's columns or a pandas series' values; none if they only count."""
    labels = getattr(table, "column_names", getattr(table, "columns", getattr(table, "index", ())))
    labels = list(labels) if np.iterable(labels) else []
    return labels if all(isinstance(label, str) for label in labels) else []


def _by_label(given: Any) -> Any:
    """A labelled series of numbers as a dict, and a table as one for each row."""
    if not (labels := _labels(given)) or (values := np.asarray(given)).dtype.kind not in "biuf":
        return given
    if len(set(labels)) < len(labels):
        raise ValueError(f"restrictions has a label twice, among {labels}. Keep one of each.")
    # A table that is made of dicts has a blank where one of them leaves out a name.
    rows = np.where(np.isnan(values), 0.0, values).reshape(-1, len(labels))
    found = [dict(zip(labels, row, strict=True)) for row in rows]
    return found if values.ndim == 2 else found[0]


def _in_order(values: Data, restrictions: Any) -> Data:
    """Labelled values, in the order of the restrictions' names or row labels."""
    given = _by_label(values)
    if not isinstance(given, Mapping):
        return values
    is_table = hasattr(restrictions, "columns")
    wanted = (
        getattr(restrictions, "index", ()) if is_table else np.atleast_1d(restrictions).tolist()
    )
    if not len(wanted) or not all(isinstance(name, str) for name in wanted):
        return list(given.values())
    if set(wanted) != set(given):
        raise ValueError(f"values has the labels {list(given)}, but restrictions {list(wanted)}.")
    return [given[name] for name in wanted]


def _row(coefficients: Mapping[str, float], names: list[str]) -> list[float]:
    if unknown := [name for name in coefficients if name not in names]:
        raise ValueError(f"restrictions names {unknown[0]!r}, which is not among {names}.")
    return [coefficients.get(name, 0.0) for name in names]
