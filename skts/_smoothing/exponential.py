"""One-sided exponential kernels in time: weighted sums and means of the values up to each."""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from .._typing import Floats


def decayed_sums(values: Floats, decay: float, axis: int = 0) -> Floats:
    """The value k steps back counts by ``decay`` to the power of k."""
    return lfilter([1.0], [1.0, -decay], values, axis=axis)


def running_means(values: Floats, rate: float, start: Any = None, axis: int = 0) -> Floats:
    """The latest value counts by ``rate``, and ``start`` is the mean before the first.

    Without a start, the weights of the values so far are scaled to add up to one.
    """
    if not values.size:
        return np.zeros(values.shape)
    values = np.moveaxis(values, axis, -1)
    first = np.zeros((*values.shape[:-1], 1))
    if start is not None:
        first[..., 0] = start
    means = lfilter([rate], [1.0, rate - 1], values, zi=(1 - rate) * first)[0]
    if start is None:
        means /= 1 - (1 - rate) ** np.arange(1, values.shape[-1] + 1)
    return np.moveaxis(means, -1, axis)
