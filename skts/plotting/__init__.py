"""Displays in scikit-learn's convention. They need matplotlib, from the ``plot`` extra."""

from ._bandwidth import BandwidthDisplay
from ._components import ComponentDisplay
from ._dynamics import ForecastDisplay, ImpulseResponseDisplay
from ._smooth import SmoothDisplay

__all__ = [
    "BandwidthDisplay",
    "ComponentDisplay",
    "ForecastDisplay",
    "ImpulseResponseDisplay",
    "SmoothDisplay",
]
