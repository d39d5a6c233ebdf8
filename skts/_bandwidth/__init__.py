"""Rules that turn data into a bandwidth."""

from .cross_validation import RIDGES, Choice, Loss, is_clear_gain
from .reference import oversmoothed, robust_spread
from .rules import RULES, choose

__all__ = [
    "RIDGES",
    "RULES",
    "Choice",
    "Loss",
    "choose",
    "is_clear_gain",
    "oversmoothed",
    "robust_spread",
]
