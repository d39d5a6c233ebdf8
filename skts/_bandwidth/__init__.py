"""Rules that turn data into a bandwidth."""

from .cross_validation import RIDGES, Choice, Loss, is_clear_gain, refine
from .reference import oversmoothed, robust_spread, rule_of_thumb
from .rules import RULES, choose, unless_linear

__all__ = [
    "RIDGES",
    "RULES",
    "Choice",
    "Loss",
    "choose",
    "is_clear_gain",
    "oversmoothed",
    "refine",
    "robust_spread",
    "rule_of_thumb",
    "unless_linear",
]
