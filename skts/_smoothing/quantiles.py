"""Quantiles and ranks of a sample. In a table, each row is one sample."""

from typing import Any

import numpy as np

from .._typing import Floats, Indices


def midpoints(count: int) -> Floats:
    """Evenly spread probabilities: the middles of so many equal parts."""
    return (np.arange(count) + 0.5) / count


def sample_quantiles(ordered: Floats, probabilities: Floats) -> Floats:
    """Hazen's rule, by which the sorted values stand at the `midpoints`."""
    return np.interp(probabilities * len(ordered) - 0.5, np.arange(len(ordered)), ordered)


def path_quantiles(paths: Floats, probabilities: Floats, is_count: bool = False) -> Floats:
    """NumPy's "linear" rule, or "inverted_cdf" for counts. One sort is quicker than its way."""
    ordered = np.sort(paths)
    count = ordered.shape[-1]
    places = np.ceil(count * probabilities) - 1 if is_count else (count - 1) * probabilities
    below = ordered[..., places.astype(np.intp)]
    above = ordered[..., np.ceil(places).astype(np.intp)]
    return below + places % 1 * (above - below)


def standardised(values: Floats) -> Floats:
    """With mean zero and variance one exactly, unless they are all equal."""
    return (values - values.mean()) / (values.std() or 1.0)


def ordered_like(keys: Floats | Indices, ascending: Any) -> Any:
    """The ``ascending`` values, rearranged so that their ranks are those of the ``keys``."""
    found = np.empty(keys.shape, ascending.dtype)
    np.put_along_axis(found, keys.argsort(), ascending, axis=-1)
    return found


def ranks_of(keys: Floats | Indices) -> Indices:
    return ordered_like(keys, np.arange(keys.shape[-1]))
