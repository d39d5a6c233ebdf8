"""Everything that depends on time order."""

from .lags import make_lagged

__all__ = ["make_lagged"]
