"""Solve the quasi-score equation (8) by reweighting, and find the solution's covariance."""

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._dynamics.diagnostics import LEVEL, moment_test
from .._typing import Floats
from .parametric import RANK_TOLERANCE, LinearMean, UserMean


def reweighted_fit(
    mean: LinearMean | UserMean,
    y: Floats,
    params: Floats,
    covariance_of: Callable[[Floats], Floats],
    scale: Floats,
    *,
    max_iter: int,
    tol: float,
) -> tuple[Floats, Floats, int]:
    """The parameters, each row's covariance of the residuals over ``scale``, and the rounds.

    Rounds can swing to and fro, so Aitken's rule damps them.
    """
    stride = 1.0
    last = None
    for count in range(1, max_iter + 1):
        fitted = mean(params)
        covariances = covariance_of((y - fitted) / scale)
        weights = whitener(covariances) / scale
        proposal = mean.solve(y, weights, params)
        move = (weights @ (mean(proposal) - fitted)[..., None]).ravel()
        if np.linalg.norm(move) <= tol:
            return proposal, covariances, count
        if last is not None:
            change = move - last
            stride *= -float(last @ change / (change @ change + 1e-300))
            stride = min(max(stride, 0.05), 1.0)
        params = params + stride * (proposal - params)
        last = move
    warnings.warn(
        f"The parameters were still moving after max_iter={max_iter} rounds. "
        "Raise max_iter or tol, or widen the bandwidth.",
        ConvergenceWarning,
        stacklevel=5,
    )
    return proposal, covariances, max_iter


def estimates(
    mean: LinearMean | UserMean, params: Floats, residuals: Floats, weights: Floats, kind: str
) -> tuple[Floats, Floats]:
    """The parameters and their covariance, for X in the units that it was given in."""
    if isinstance(mean, UserMean):  # each parameter has its own units, so none is negligible
        return params, _parameter_covariance(mean.jacobian(params), residuals, weights, kind, 0.0)
    covariance = _parameter_covariance(mean.jacobian(params), residuals, weights, kind, 1e-12)
    change = mean.to_original_units()
    return change @ params, change @ covariance @ change.T


def disagreement(jacobian: Floats, residuals: Floats, weights: Floats, scale: Floats) -> float:
    """The p-value of Hausman's test, that weighted and plain least squares estimate one thing.

    It sums how differently each row moves the two, so neither needs to be efficient.
    """
    moves = []
    for root in (weights, np.diag(1 / scale)):
        design = root @ jacobian
        scores = (design.mT @ (root @ residuals[..., None]))[..., 0]
        moves.append(scores @ inverse_gram(design, 1e-12))
    differences = moves[0] - moves[1]
    is_distinct = np.linalg.norm(differences, axis=0) > 1e-6 * np.linalg.norm(moves[0], axis=0)
    return moment_test(differences[:, is_distinct]) if is_distinct.any() else 1.0


def describe_disagreement(pvalue: float) -> list[str]:
    if pvalue >= LEVEL:
        return [f"Least squares: agrees within chance, p = {pvalue:.2g}."]
    return [
        f"Least squares: differs by more than chance, p = {pvalue:.2g}.",
        "The mean may be curved, lack a lag, or differ between calm and volatile rows.",
    ]


def whitener(covariances: Floats) -> Floats:
    """For each row, a matrix W with W'W the inverse of its covariance."""
    return np.linalg.inv(np.linalg.cholesky(covariances))


def inverse_gram(design: Floats, negligible: float) -> Floats:
    """H⁻¹, of a (rows, series, parameters) design. A parameter without effect gets zeros."""
    flat = design.reshape(-1, design.shape[2])
    scale = np.linalg.norm(flat, axis=0)
    scale[scale <= negligible * scale.max()] = np.inf
    scales = np.outer(scale, scale)
    return np.linalg.pinv(flat.T @ flat / scales, RANK_TOLERANCE**2, hermitian=True) / scales


def _parameter_covariance(
    jacobian: Floats, residuals: Floats, whitener: Floats, kind: str, negligible: float
) -> Floats:
    """H⁻¹ (Σ g g') H⁻¹, or H⁻¹ alone for ``kind="model"``."""
    design = whitener @ jacobian
    errors: Floats = whitener @ residuals[..., None]
    bread = inverse_gram(design, negligible)
    if kind == "model":
        return bread * errors.size / max(errors.size - len(bread), 1)
    if kind == "HC3":
        errors = np.linalg.solve(
            (1 + 1e-12) * np.eye(design.shape[1]) - design @ bread @ design.mT, errors
        )
    influence = (design.mT @ errors)[..., 0] @ bread
    return influence.T @ influence
