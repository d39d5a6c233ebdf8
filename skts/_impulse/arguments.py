"""What the methods of `GIREstimator` take, checked."""

from typing import Any

import numpy as np

from .._typing import Data, Floats, Indices, Mask
from .._validation import check_vector
from .._warnings import named, warn
from .exogenous import Exogenous, column_named

FEWEST_NEIGHBOURS = 5
_FEW_THIN = 0.1  # of the histories; any sample has its edges


def labels_of(y: Data) -> tuple[list[Any], bool]:
    """The series' names or positions, and whether there are several."""
    shape = getattr(y, "shape", None) or np.asarray(y).shape
    count = shape[1] if len(shape) == 2 else 1
    labels = getattr(y, "column_names", getattr(y, "columns", None))
    if labels is None:
        labels = range(count) if count > 1 else [getattr(y, "name", None) or 0]
    return list(labels), count > 1


def check_impulse(
    impulse: Any,
    labels: list[Any],
    regular: Indices,
    X: Floats,
    names: list[str],
    exogenous: Indices,
) -> int | Exogenous | None:
    """Its place among the ``regular`` series, if it is one; or the shock to a column of X."""
    if np.ndim(impulse) == 0 and impulse in labels:
        position = labels.index(impulse)
    elif isinstance(impulse, int | np.integer) and -len(labels) <= impulse < len(labels):
        position = int(impulse) % len(labels)
    elif (column := column_named(impulse, names, exogenous)) is not None:
        return Exogenous.of(X, column, exogenous)
    else:
        columns = f"; or an exogenous column, {[names[j] for j in exogenous]}" * bool(
            len(exogenous)
        )
        raise ValueError(
            f"impulse must be one of {labels}, or a position among them{columns}; got {impulse!r}."
        )
    return regular.tolist().index(position) if position in regular else None


def check_exog(exog: Data, names: list[str], horizon: int, method: str) -> Floats | None:
    """The exogenous columns from step 2 on, or None to keep each history's own."""
    if not names or method == "direct":
        if exog is not None:
            reason = "a local projection follows no path" if names else "X has only lags of y"
            raise ValueError(f"exog would be ignored, because {reason}. Leave it out.")
        return None
    if isinstance(exog, str) and exog == "hold":
        return None
    if exog is None or isinstance(exog, str):
        raise ValueError(
            f"The columns {names} are not lags of y, so their future is unknown. Pass their path "
            "as exog, or exog='hold' to keep them as they are. If they should be lags, build the "
            "rows with make_lagged, and rescale nothing afterwards."
        )
    if set(names) <= set(getattr(exog, "columns", ())):
        exog = exog[names]
    values = check_vector("exog", np.ravel(exog))
    is_table = np.ndim(exog) != 2 or np.shape(exog)[1] == len(names)
    if not is_table or len(values) not in (len(names), len(names) * (horizon - 1)):
        raise ValueError(
            f"exog must hold the columns {names}: one row, or one for each of steps 2 to "
            f"{horizon}. It has shape {np.shape(exog)}."
        )
    return np.broadcast_to(values.reshape(-1, len(names)), (horizon - 1, len(names)))


def warn_if_untypical(X: Floats, labels: Any, is_thin: Mask, fitted: Floats) -> None:
    """Fitted rows that have few neighbours pass if they are few, or come with most of the rest."""
    if not is_thin.any():
        return
    known = {row.tobytes() for row in fitted}
    is_fitted = np.array([row.tobytes() in known for row in X])
    if is_thin.mean() <= _FEW_THIN or 2 * is_fitted.sum() >= len(fitted):
        is_thin = is_thin & ~is_fitted
    if rows := np.flatnonzero(is_thin).tolist():
        if hasattr(labels, "astype"):  # a pandas index
            rows = labels.to_flat_index()[rows].astype(str).tolist()
        warn(
            f"{len(rows)} of {len(X)} histories have too few neighbours to trust, under "
            f"{FEWEST_NEIGHBOURS} rows' weight: {named(rows)}. Choose more typical histories."
        )


def within(X: Floats, observed: Floats, shock_range: Data) -> tuple[Floats, Floats]:
    """The histories whose shock lay in the range, and those shocks as a column."""
    if shock_range is not None and np.shape(shock_range) != (2,):
        raise ValueError(f"shock_range must be a pair (low, high); got {shock_range!r}.")
    low, high = (-np.inf, np.inf) if shock_range is None else shock_range
    is_kept = (low <= observed) & (observed <= high)
    if not is_kept.any():
        raise ValueError(f"No observed shock lies in shock_range={shock_range!r}. Widen it.")
    return X[is_kept], observed[is_kept, None]
