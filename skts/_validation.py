"""Checks on what users pass in. Each error names the argument and what it accepts."""

import contextlib
from collections.abc import Collection, Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ._tables import Schema, Table, dense, library_of, position_of, read_frame
from ._typing import Bandwidth, Data, Floats, Indices, Seed
from ._warnings import warn

# No single array that a request implies may be larger than this.
MEMORY_LIMIT = 2**31
_MOST_RESAMPLES = 1_000_000
# Fourth powers of the data must fit in a float.
_LARGEST = 1e70
_DROP_MISSING = (
    "Drop the rows with missing values; skts.make_lagged and LagFeatures allow for gaps."
)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {_listed(choices)}; got {value!r}.")


def check_integer(name: str, value: Any, minimum: int, maximum: int | None = None) -> int:
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_integer or value < minimum or (maximum is not None and value > maximum):
        accepted = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise ValueError(f"{name} must be an integer {accepted}; got {value!r}.")
    return int(value)


def check_auto_integer(name: str, value: Any, minimum: int, maximum: int) -> int | None:
    """The integer, or None for "auto"."""
    return (
        None
        if is_auto(value)
        else check_integer(f"{name}, unless 'auto',", value, minimum, maximum)
    )


def check_gap(cv_gap: Any, n_rows: int) -> int | None:
    """The gap, which must leave rows to fit to; or None for "auto"."""
    return check_auto_integer("cv_gap", cv_gap, 0, max((n_rows - 2) // 2, 0))


def check_resamples(n_resamples: Any) -> int:
    return check_integer("n_resamples", n_resamples, 1, _MOST_RESAMPLES)


def check_lags(name: str, lags: Data, length: int, minimum: int = 1) -> Indices:
    """The lags in increasing order."""
    is_count = not np.iterable(lags)
    array = np.asarray(lags)
    is_valid = array.dtype.kind in "iu" and array.ndim <= 1 and array.size > 0
    is_valid = is_valid and len(np.unique(array)) == array.size
    if not is_valid or array.min() < (1 if is_count else minimum):
        raise ValueError(
            f"{name} must be a positive integer, or a list of distinct integers of at "
            f"least {minimum}; got {lags!r}."
        )
    if array.max() >= length:
        raise ValueError(
            f"The series, of length {length}, is too short for lag {array.max()}. "
            f"Use smaller {name}, or a longer series."
        )
    return np.arange(1, int(array) + 1) if is_count else np.sort(array).astype(np.intp)


def check_exog_lags(exog_lags: Data, names: list[Any], length: int) -> list[Indices]:
    """Each column's lags, from those of all or a dict. A bare 0 is lag 0."""
    by_name = exog_lags if isinstance(exog_lags, dict) else dict.fromkeys(names, exog_lags)
    if set(by_name) != set(names):
        raise ValueError(
            f"exog_lags must give the lags of each of {list(dict.fromkeys(names))}; "
            f"got {list(exog_lags)}."
        )
    found = []
    for lags in map(by_name.get, names):
        is_zero = not np.iterable(lags) and not isinstance(lags, bool) and lags == 0
        found.append(check_lags("exog_lags", [0] if is_zero else lags, length, 0))
    return found


def check_windows(windows: Data, longest: int) -> list[int]:
    """Lengths of rolling means, in increasing order."""
    if windows is None:
        return []
    lengths = list(windows) if np.iterable(windows) and not isinstance(windows, str) else [windows]
    lengths = [check_integer("Each of windows", k, 1, longest) for k in lengths]
    if len(set(lengths)) < len(lengths):
        raise ValueError(f"windows must be distinct; got {windows!r}.")
    return sorted(lengths)


def check_interactions(interactions: Any, names: list[Any]) -> list[tuple[int, ...]]:
    """Each term's columns, by position."""
    is_list = isinstance(interactions, list | tuple | np.ndarray)
    if not is_list or not all(np.ndim(term) == 1 and len(term) in (2, 3) for term in interactions):
        raise ValueError(
            "interactions must be None, 'auto', or a list of tuples of two or three columns, "
            f"such as [(0, 1)]; got {interactions!r}."
        )
    where = "Each column of interactions"
    terms = [tuple(position_of(f, names, where) for f in term) for term in interactions]
    if any(len(set(term)) < len(term) for term in terms) or len(set(map(frozenset, terms))) < len(
        terms
    ):
        raise ValueError(
            f"interactions repeats a column or a term: {interactions!r}. Name each once."
        )
    return terms


def check_number(name: str, value: Any, *, allow_zero: bool = False, also: str = "") -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not (0 <= value < np.inf) or (value == 0 and not allow_zero):
        kind = "non-negative" if allow_zero else "positive"
        raise ValueError(f"{name} must be {also}a {kind}, finite number; got {value!r}.")
    return float(value)


def check_shrinkage(value: Any) -> float | None:
    """The number, or None for "auto"."""
    if is_auto(value):
        return None
    return check_number("shrinkage", value, allow_zero=True, also="'auto' or ")


def check_level(level: Any) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")


def check_verbose(verbose: Any) -> None:
    if not isinstance(verbose, bool):
        check_integer("verbose", verbose, 0)


def check_offers(estimator: Any, method: str, remedy: str) -> None:
    if not hasattr(estimator, method):
        raise ValueError(f"{type(estimator).__name__} has no {method}. {remedy}")


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def listed(names: Any) -> list[Any]:
    """One column's label, several, or None, as a list."""
    return [] if names is None else list(names) if isinstance(names, list | tuple) else [names]


def check_bandwidth(
    name: str, value: Bandwidth, n_columns: int, rules: Collection[str]
) -> str | Floats:
    """A rule's name, or a fresh array with one positive number per column."""
    if isinstance(value, str) and value in rules:
        return value
    numbers = np.empty(0)
    if not isinstance(value, str | bool):
        with contextlib.suppress(TypeError, ValueError):
            numbers = np.array(value, dtype=np.float64)
    if numbers.shape not in ((), (n_columns,)) or not ((numbers > 0) & (numbers < np.inf)).all():
        raise ValueError(
            f"{name} must be a positive, finite number, a sequence of {n_columns} of them "
            f"(one per column), or one of {_listed(rules)}; got {value!r}."
        )
    return np.full(n_columns, numbers)


def check_quantiles(name: str, quantiles: Data) -> Floats:
    probabilities = check_vector(name, np.atleast_1d(quantiles))
    if not ((probabilities > 0) & (probabilities < 1)).all():
        raise ValueError(f"{name} must lie between 0 and 1; got {quantiles!r}.")
    return probabilities


def check_level_weights(bandwidth: Bandwidth, columns: Collection[int]) -> Floats | None:
    """The weights between levels, if ``bandwidth`` has one entry for each column."""
    if not len(columns) or np.ndim(bandwidth) == 0:
        return None
    values = np.array(bandwidth, np.float64)
    weights = (values if values.ndim == 1 else np.sqrt(np.diag(values)))[list(columns)]
    if (weights > 1 + 1e-9).any():
        raise ValueError(
            "For a categorical column, bandwidth is the weight between levels, at most 1; "
            f"got {weights.tolist()}."
        )
    return weights


def check_bandwidth_matrix(value: Bandwidth, n_columns: int) -> Floats | None:
    """A fresh array if ``value`` is a matrix of the right shape, and otherwise None."""
    with contextlib.suppress(TypeError, ValueError):
        value = np.array(value, dtype=np.float64)
    if not isinstance(value, np.ndarray) or value.shape != (n_columns, n_columns):
        return None
    widths = np.sqrt(np.abs(np.diag(value)))
    if np.isfinite(value).all() and widths.all():
        correlation = value / np.outer(widths, widths)
        if np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > 1e-10:
            return value
    raise ValueError(f"A bandwidth matrix must be symmetric and positive definite; got {value}.")


def check_unused(estimator: Any, reason: str, **defaults: Any) -> None:
    """Refuse arguments that were changed from these defaults but would be ignored."""
    for name, default in defaults.items():
        value = getattr(estimator, name)
        if not (isinstance(value, str | Real | None) and value == default):
            raise ValueError(
                f"{name}={value!r} would be ignored, because {reason}. "
                f"Leave {name} at {default!r}, or change the other argument."
            )


def check_size(n_numbers: float, request: str, remedy: str) -> None:
    """Refuse at once what could not fit in memory."""
    if 8 * n_numbers > MEMORY_LIMIT:
        raise ValueError(
            f"{request} would need {8 * n_numbers / 2**30:.3g} GiB of memory, over the "
            f"limit of {MEMORY_LIMIT / 2**30:g} GiB for one array. {remedy}"
        )


def check_has_noise(is_saturated: bool) -> None:
    if is_saturated:
        raise ValueError(
            "The fit leaves no residual to estimate the noise from. "
            "Confidence intervals need more rows than columns."
        )


def check_seed(random_state: Seed) -> int:
    """One integer from which every stream of a fit is spawned."""
    if random_state is None:
        random_state = check_random_state(None)  # NumPy's global state, as in scikit-learn
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63, dtype=np.int64))
    if not isinstance(random_state, Integral) or int(random_state) < 0:
        raise ValueError(
            "random_state must be None, a non-negative integer, a RandomState or a "
            f"Generator; got {random_state!r}."
        )
    return int(random_state)


def check_training_data(
    estimator: Any, X: Data, y: Data, *, multi_output: bool = False, allow_nan: bool = False
) -> tuple[Floats, Floats]:
    """Private float64 copies of X and y; records the columns on ``estimator``."""
    _check_numbers(X, "X")
    _check_numbers(y, "y")
    with _explaining_missing_values():
        X, y = validate_data(
            estimator,
            X,
            y,
            dtype=np.float64,
            order="C",
            copy=True,
            y_numeric=True,
            multi_output=multi_output,
            ensure_min_samples=2,
            ensure_all_finite="allow-nan" if allow_nan else True,
        )
        y = check_array(y, dtype=np.float64, ensure_2d=False, copy=True, input_name="y")
    _check_magnitude("X", X)
    _check_magnitude("y", y)
    return X, y


def check_queries(estimator: Any, X: Data, allow_nan: bool = False) -> Floats:
    is_plain = type(X) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and len(X) > 0
    fitted = vars(estimator)
    # scikit-learn's validation costs more than a one-row prediction.
    is_expected = is_plain and X.shape[1] == fitted.get("n_features_in_")
    if is_expected and "feature_names_in_" not in fitted and _is_small(X):
        return np.ascontiguousarray(X)
    check_is_fitted(estimator)
    _check_numbers(X, "X")
    with _explaining_missing_values():
        finite = "allow-nan" if allow_nan else True
        X = validate_data(
            estimator, X, dtype=np.float64, order="C", reset=False, ensure_all_finite=finite
        )
    _check_magnitude("X", X)
    return X


def check_table(estimator: Any, schema: Schema, X: Data) -> Table:
    """Queries, both as numbers and as a wrapped estimator expects them."""
    values = check_queries(estimator, schema.encoded(X), allow_nan=True)
    return Table(values, dense(X)) if schema.levels else schema.table(values, X)


def check_vector(name: str, values: Data, length: int | None = None) -> Floats:
    """A finite one-dimensional array; a single column will do."""
    _check_numbers(values, name)
    array = check_array(values, dtype=np.float64, ensure_2d=False, input_name=name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or length not in (None, len(array)):
        wanted = "" if length is None else f" with {length} values, one per row"
        raise ValueError(f"{name} must be one-dimensional{wanted}; got shape {array.shape}.")
    return array


def check_later_values(y: Data, n_rows: int, labels: list[Any]) -> Floats:
    """Values of the fitted series, (rows, series), matched by name if they have the names."""
    names = getattr(y, "column_names", getattr(y, "columns", ()))
    if set(labels) <= set(names):
        y = y.select(labels) if hasattr(y, "select") else y[labels]
    _check_numbers(y, "y")
    values = check_array(
        y, dtype=np.float64, ensure_2d=False, ensure_all_finite="allow-nan", input_name="y"
    )
    values = values.reshape(len(values), -1)
    if values.shape != (n_rows, len(labels)):
        raise ValueError(
            f"y must have shape {(n_rows, len(labels))}, with a row for each row of X; "
            f"got {np.shape(y)}."
        )
    return values


def check_weights(sample_weight: Data, n_rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_vector("sample_weight", sample_weight, n_rows)
    if (weights < 0).any() or not weights.any():
        raise ValueError("sample_weight must be non-negative, and not all weights can be zero.")
    return weights


def check_numeric_columns(table: Data, name: str) -> None:
    """Name the cell of a table, or of one column, that holds text or a date."""
    library = library_of(table)
    is_frame = library == "pandas" and table.ndim == 2
    if library is None or (is_frame and all(dtype.kind in "biuf" for dtype in table.dtypes)):
        return
    for column in read_frame(table, name, with_index=False).columns:
        if column.kind != "numbers":
            column.numbers(name if column.name is None else f"Column {column.name!r} of {name}")


def check_regressor(name: str, value: Any) -> None:
    is_regressor = hasattr(value, "fit") and hasattr(value, "predict")
    if getattr(value, "refit", None) is False:
        raise ValueError(f"{name} is a search with refit=False, so it cannot predict. Set it.")
    if value is not None and (isinstance(value, type) or not is_regressor):
        raise ValueError(f"{name} must be None or an instance of a regressor; got {value!r}.")


def warn_of_outliers(outliers: Indices) -> None:
    if len(outliers):
        warn(
            f"{len(outliers)} row(s) were left out of the fit, first row {outliers[0]}: the "
            "response is over 1000 times farther from the median than any other. "
            "Correct or drop them."
        )


def _check_numbers(values: Data, name: str) -> None:
    """Refuse what scikit-learn would quietly turn into numbers: dates, and masked entries."""
    check_numeric_columns(values, name)
    if library_of(values) is None and str(getattr(values, "type", "")).startswith(("date", "time")):
        raise ValueError(f"{name} holds {values.type} values, not numbers. Convert them.")
    if getattr(getattr(values, "dtype", None), "kind", None) in ("m", "M"):
        raise ValueError(f"{name} holds {values.dtype} values, not numbers. Convert them.")
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. {_DROP_MISSING}")


def _is_small(values: Floats) -> bool:
    """One fast pass, which settles the usual case: none is missing or huge."""
    flat = values.ravel("K")
    with np.errstate(over="ignore"):
        return bool(flat @ flat < _LARGEST**2)


def _check_magnitude(name: str, values: Floats) -> None:
    if not _is_small(values) and (np.abs(values) >= _LARGEST).any():
        raise ValueError(f"{name} holds values beyond ±{_LARGEST:g}. Rescale it.")


@contextlib.contextmanager
def _explaining_missing_values() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        cause = str(error).partition("\n")[0]
        if "contains NaN" in cause:
            raise ValueError(f"{cause} {_DROP_MISSING}") from None
        if "contains infinity" in cause:
            remedy = "If it comes from a division by zero or a logarithm, replace it by NaN."
            raise ValueError(f"{cause} {remedy}") from None
        raise


def _listed(choices: Collection[Any]) -> str:
    return ", ".join(map(repr, choices))
