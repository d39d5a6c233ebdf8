"""A fitted mean and variance in words."""

from typing import Any

import numpy as np

from .._composition import Wrapped
from .._local import Smooth
from .._typing import Floats


def of_wrapped(estimator: Any, names: list[str] | None = None) -> list[str]:
    """A bare smoother is described by the columns' ``names``; any other describes itself."""
    wrapped = Wrapped.of(estimator)
    inner = wrapped.inner
    if names is not None and wrapped.is_smoother and not wrapped.layers:
        return list(inner.__skts_describe__(names))
    return [str(inner.summary()) if hasattr(inner, "summary") else repr(inner)]


def of_ratio(smooth: Smooth, squares: Floats, held_out: Floats, is_arch: bool) -> list[str]:
    """From the squared residuals and their held-out variances. ``smooth`` corrects a baseline."""
    kind = "an ARCH model" if is_arch else "a constant"
    return [
        f"A local fit with {smooth.degrees_of_freedom():.1f} degrees of freedom, times {kind}",
        f"Held-out QLIKE: {np.mean(np.log(held_out) + squares / held_out):.4g}, against "
        f"{np.log(squares.mean()) + 1:.4g} for a constant variance",
    ]
