"""Smooth terms in two or three columns (Sperlich, Tjøstheim and Yang, 2002).

    G(E[y | X]) = c + Σ mⱼ(Xⱼ) + Σ mⱼₖ(Xⱼ, Xₖ) + Σ mⱼₖₗ(Xⱼ, Xₖ, Xₗ),

where each interaction averages zero at every value of each of its columns. Read `search` (the
outline), then `boosting` (the fit, on grids) and `surfaces` (the fitted terms).
"""

from .boosting import Columns
from .search import Interactions, fit_interactions
from .surfaces import Surface, split_off_margins

__all__ = ["Columns", "Interactions", "Surface", "fit_interactions", "split_off_margins"]
