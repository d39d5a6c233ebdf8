"""Tschernig and Yang's Theorem 1: bias and variance of a response, and the best bandwidth.

Let fₖ be the k-step forecast, σ the volatility, μ the density of the m lags, and xᵤ the history x
after a shock u. The response is fₖ₋₁(xᵤ) - fₖ(x). Write D for ∂fₖ₋₁/∂x₁ at xᵤ, and b[g] for the
bias of a local linear fit to g, which is σ_K² tr(∇²g)/2. Then

    bias     = h² (b[fₖ₋₁](xᵤ) - b[fₖ](x) + D (b[f₁](x) + u b[σ²](x) / 2σ(x)))           (13)
    variance = ‖K‖²ᵐ (Var(eₖ₋₁ | xᵤ)/μ(xᵤ) + Var(D e₁ + D u v - eₖ | x)/μ(x)) / (n hᵐ)    (12)

where eₖ is the k-step error and v = (e₁² - σ²)/2σ. Their sum of squares is least at

    h = (m · variance term / (4 n · bias term²))^(1/(m + 4)).                            (16)

Two corrections are made to the print. The bias of σ is (23) over 2σ. And the terms
of (12) for a shocked history equal to the unshocked one, which hold a sign error,
are left out, as they apply with probability zero.
"""

from dataclasses import replace

import numpy as np

from .._bandwidth import laplacian
from .._dynamics.stages import later_rows, successors
from .._smoothing import KERNELS, Sample
from .._typing import Floats, Indices
from .responses import Responder

_LEVELS_PER_OCTAVE = 4


def bias_and_variance(responder: Responder, X: Floats, shocks: Floats) -> tuple[Floats, Floats]:
    """(13) and (12), of shape (histories, shocks, horizon); they go with h² and 1/(n hᵐ)."""
    model = responder.model
    rows = responder.X
    y = responder.y
    kernel = KERNELS[model.mean_estimator_.kernel]
    h = model.mean_bandwidth_
    scale = rows.std() or 1.0
    centre = rows.mean()
    m = rows.shape[1]
    # Each history once per shock, and what it has become after that shock.
    before = X.repeat(shocks.shape[1], axis=0)
    after = responder.shocked(X, shocks).reshape(-1, m)
    u = shocks.ravel()
    std = model.predict_std(before)

    def local_mean(starts: Indices, values: Floats, at: Floats) -> Floats:
        sample = Sample.build(rows[starts], values, None, kernel, degree=0)
        return sample.predict(at, np.minimum(h, scale / kernel.std), 1.0).values

    def bias(starts: Indices, values: Floats, at: Floats) -> Floats:
        trace = laplacian((rows[starts] - centre) / scale, values[None], (at - centre) / scale)[0]
        return kernel.moment(2) / 2 * trace / scale**2

    everything = np.arange(len(rows))
    density_bandwidth = np.minimum(h, 0.5 * scale / kernel.std)
    smoother = Sample.build(rows, y[None], None, kernel).smoother(density_bandwidth)
    density_floor = 0.5 / len(rows) / np.prod(smoother.bandwidth * kernel.integral())
    density, shocked_density = (
        np.maximum(smoother.density(at), density_floor) for at in (before, after)
    )

    errors = y - model.predict_mean(rows)
    stds = model.predict_std(rows)
    std_errors = (errors**2 - stds**2) / (2 * stds)
    first_bias = bias(everything, y, before) + u * bias(everything, errors**2, before) / (2 * std)
    # Step 0 is the shocked value itself, with a slope of one and no error.
    slope: Floats = np.ones(len(u))
    shocked_bias = shocked_variance = 0 * slope
    biases, variances = [], []
    stages = replace(responder, method="direct").stages()
    reached = later_rows(successors(rows, y), len(stages))
    for stage, (starts, ends) in zip(stages, reached, strict=True):
        stage_errors = y[ends] - stage.predict(rows[starts])
        # The error at x is a combination of three noises; (12) expands its variance.
        noises = np.stack([errors[starts], std_errors[starts], stage_errors])
        loads = np.stack([slope, slope * u, -np.ones(len(u))])
        products = local_mean(starts, (noises[:, None] * noises).reshape(9, -1), before)
        at_x = np.einsum("aq,abq,bq->q", loads, products.reshape(3, 3, -1), loads)
        variances.append(np.maximum(at_x, 0) / density + shocked_variance / shocked_density)
        biases.append(shocked_bias - bias(starts, y[ends], before) + slope * first_bias)
        slope = stage.predict_gradient(after)[:, 0]
        shocked_bias = bias(starts, y[ends], after)
        shocked_variance = local_mean(starts, stage_errors[None] ** 2, after)[0]
    shape = *shocks.shape, -1
    variance = kernel.roughness**m * np.transpose(variances)
    return np.transpose(biases).reshape(shape), variance.reshape(shape)


def plugin_bandwidths(
    responder: Responder, bias: Floats, variance: Floats, pointwise: bool
) -> Floats:
    """(16) for each history or (17) for them all, rounded so that few fits are needed."""
    n, m = responder.X.shape
    squared = bias**2
    if not pointwise:
        squared = squared.mean(axis=0)
        variance = variance.mean(axis=0)
    unit = (responder.X.std() or 1.0) / KERNELS[responder.model.mean_estimator_.kernel].std
    with np.errstate(over="ignore"):  # no bias asks for the widest bandwidth
        best = (m * variance / np.maximum(4 * n * squared, 1e-300)) ** (1 / (m + 4))
    levels = np.log2(np.clip(best / unit, 0.25 * n ** (-1 / (m + 4)), 16))
    levels = np.round(levels * _LEVELS_PER_OCTAVE) / _LEVELS_PER_OCTAVE
    return np.broadcast_to(unit * 2**levels, bias.shape)


def responses_at(responder: Responder, X: Floats, shocks: Floats, bandwidths: Floats) -> Floats:
    """Each response at a bandwidth of its own."""
    result = np.empty(bandwidths.shape)
    for h in np.unique(bandwidths):
        responses = responder.responses(X, shocks, np.full(X.shape[1], h))
        np.copyto(result, responses, where=bandwidths == h)
    return result
