"""From a series to a forecast with intervals.

    scale(yₜ) = seasonsₜ + regression on exogenous columnsₜ + shifts of levelₜ + uₜ

The forecast of u averages several *members*: local levels and trends, linear autoregressions, and
the kernel autoregression where a series needs it. Simulated paths give its distribution.

Read `forecaster`, then `model` (the parts in use) and `fitting` (how they are chosen). The parts
are `reader`, `scale`, `seasons` with `season_search`, `exogenous`, `breaks`, `filters` with
`members`, `kernel_member` around `autoregression` and `mean`, and `shocks`. `one_step` and `risk`
give quantiles; `panel` and `backtesting` run many fits.
"""

from .forecaster import Forecaster, components, recent_past

__all__ = ["Forecaster", "components", "recent_past"]
