"""Displays in scikit-learn's convention. They need matplotlib, from the ``plot`` extra."""

from ._bandwidth import BandwidthDisplay
from ._checks import BacktestDisplay, ResidualDisplay
from ._components import ComponentDisplay
from ._dynamics import ImpulseResponseDisplay
from ._effects import EffectDisplay
from ._forecast import DecompositionDisplay, ForecastDisplay
from ._interactions import InteractionDisplay
from ._quantiles import CalibrationDisplay, QuantileDisplay
from ._shares import VarianceDecompositionDisplay
from ._smooth import SmoothDisplay

__all__ = [
    "BacktestDisplay",
    "BandwidthDisplay",
    "CalibrationDisplay",
    "ComponentDisplay",
    "DecompositionDisplay",
    "EffectDisplay",
    "ForecastDisplay",
    "ImpulseResponseDisplay",
    "InteractionDisplay",
    "QuantileDisplay",
    "ResidualDisplay",
    "SmoothDisplay",
    "VarianceDecompositionDisplay",
]
