"""Kim and Linton's local instrumental variable estimator of additive components.

Smoothing y on one lag picks up the other lags' components too, as far as the lags
are dependent. Weighting each row by p(other lags) / p(all lags) makes them look
independent, and so removes that bias.
"""

from dataclasses import replace

import numpy as np

from .._bandwidth import choose
from .._smoothing import SMOOTH_FLOOR, Kernel, Sample, Smoother
from .._typing import Floats, Mask
from .links import Link

_PILOT_SHRINKAGE = 0.01


def instruments(X: Floats, bandwidth: Floats, kernel: Kernel, weights: Floats | None) -> Floats:
    """Equation (2.2.4) for each column, up to a constant: (columns, rows)."""
    n_columns = X.shape[1]
    if n_columns == 1:
        return np.ones((1, len(X)))

    def density(is_kept: Mask) -> Floats:
        rows = X[:, is_kept]
        return Smoother(rows, bandwidth[is_kept], kernel, weights=weights).mass(rows)

    joint = density(np.ones(n_columns, bool))
    return np.array([density(~is_column) / joint for is_column in np.eye(n_columns, dtype=bool)])


def pilot_surface(sample: Sample, link: Link, bandwidth: Floats) -> Floats:
    """Equation (3.3.1) on the link's scale: what stands in for y under a link."""
    if link.is_identity:
        return sample.y[0]
    linear = sample.predict(sample.X, bandwidth, 0.0).values[0]
    flat = replace(sample, flat=True).with_responses(sample.y)
    average = flat.local_average(sample.X, bandwidth, _PILOT_SHRINKAGE)
    # A local linear fit can leave the link's domain; a local average cannot.
    if link.power is not None:
        return link.forward(np.maximum(linear, SMOOTH_FLOOR * average))
    with np.errstate(all="ignore"):
        surface = link.forward(linear)
    return np.where(np.isfinite(surface), surface, link.forward(average))


def instrumented_samples(
    sample: Sample, link: Link, bandwidth: str | Floats, density_bandwidth: Floats
) -> list[Sample]:
    """For each column that is not redundant, the weighted smoothing problem (3.3.2)."""
    columns = sample.line.columns
    if not len(columns):
        return []
    if isinstance(bandwidth, str):
        bandwidth = choose(sample, "oversmoothed", 0.0, scale=1.5).bandwidth
    surface = pilot_surface(replace(sample, degree=1), link, bandwidth)[None]
    found = instruments(
        sample.X[:, columns], density_bandwidth[columns], sample.kernel, sample.weights
    )
    samples = []
    for j, instrument in zip(columns, found, strict=True):
        weights = instrument * sample.trimmed_weights
        samples.append(
            Sample.build(sample.X[:, [j]], surface, weights / weights.mean(), sample.kernel)
        )
    return samples


def convolution_ratio(kernel: Kernel) -> float:
    """‖K*K‖² / ‖K‖²: by how much smoothing twice, under a link, damps the noise (Theorem 1)."""
    weights = kernel(np.linspace(-kernel.reach, kernel.reach, 801)[None])
    weights /= weights.sum()
    return float((np.convolve(weights, weights) ** 2).sum() / (weights**2).sum())
