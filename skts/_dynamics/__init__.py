"""Carrying a one-step model through time, for forecasts and impulse responses alike.

    yₜ = m(yₜ₋₁, …, yₜ₋ₚ) + σₜεₜ,    with εₜ redrawn from the standardised residuals.

Read `paths` (simulation), `volatility` and `memory` (σₜ), `stages` (regressions for several
steps ahead) and `lag_selection`, with `system_lags` for several series. `degenerate` and
`diagnostics` check a model of several series.
"""

from .lag_selection import select_lags

__all__ = ["select_lags"]
