"""Rules that turn data into a bandwidth h and a shrinkage λ.

    "auto" and "cv" minimise Σᵢ (yᵢ - m̂₋ᵢ(Xᵢ; h, λ))², where m̂₋ᵢ is fitted without row i.

Read `rules`, then `cross_validation`, `gap` (the rows held out with row i) and `caution`.
`plugin`, `fan_gijbels` and `reference` are the formulas.
"""

from .cross_validation import SHRINKAGES, Choice, Loss, is_clear_gain, refine, widest
from .gap import N_FOLDS, folds, gap_of, with_gap
from .plugin import laplacian, tschernig_yang_terms
from .reference import from_gaussian, oversmoothed, robust_spread, rule_of_thumb
from .rules import RULES, choose, choose_with_levels, unless_linear

__all__ = [
    "N_FOLDS",
    "RULES",
    "SHRINKAGES",
    "Choice",
    "Loss",
    "choose",
    "choose_with_levels",
    "folds",
    "from_gaussian",
    "gap_of",
    "is_clear_gain",
    "laplacian",
    "oversmoothed",
    "refine",
    "robust_spread",
    "rule_of_thumb",
    "tschernig_yang_terms",
    "unless_linear",
    "widest",
    "with_gap",
]
