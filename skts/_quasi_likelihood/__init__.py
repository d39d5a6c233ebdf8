"""Asymptotic quasi-likelihood (Alzghool, Lin and Chen, 2009): efficient parameters of a mean.

    y = f(X, θ) + e,  Cov(e | X) = Σ(X);    θ̂ solves Σₜ ∂f'/∂θ Σ̂(Xₜ)⁻¹ (yₜ - f(Xₜ, θ)) = 0,

with Σ̂ a kernel average of the residuals' outer products, over X or over past time. Read
`estimator`, then `quasi_score` (the solve), `parametric` (f), `covariance` and `memory` (the two
kinds of Σ̂), and `wald` (tests on θ).
"""

from .estimator import KernelAQL

__all__ = ["KernelAQL"]
