"""Generalised impulse responses (Tschernig and Yang, 2000; Koop, Pesaran and Potter, 1996).

    Yₜ = m(Xₜ) + S(Xₜ) εₜ,
    GIRₖ(x, u) = E[Yₜ₊ₖ₋₁ | history x, one shock in εₜ is u] - E[Yₜ₊ₖ₋₁ | history x].

Read `estimator`, then `layout` (which column is which lag) and `bands`. For one series, go on to
`responses` (the three methods) and `asymptotics` (Theorem 1). For several, or with exogenous
columns, go on to `varying` (the mean and the covariance), `system` and `system_responses`, with
`exogenous` for a shock to such a column.
"""

from .estimator import GIREstimator, linear_response, responses_and_bands, series_names

__all__ = ["GIREstimator", "linear_response", "responses_and_bands", "series_names"]
