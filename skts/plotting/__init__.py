"""Displays in scikit-learn's convention. They need matplotlib, from the ``plot`` extra."""

from ._bandwidth import BandwidthDisplay
from ._smooth import SmoothDisplay

__all__ = ["BandwidthDisplay", "SmoothDisplay"]
