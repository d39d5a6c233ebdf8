"""What all the rows tell about the mean, before any window looks at the rows nearby.

    b(x) = ℓ(x) + Σⱼ [fⱼ(xⱼ) + cⱼ rank(xⱼ) ℓ(x)] + Σₖ [aₖ(level) + sₖ(level)·x]

ℓ is the line. The `curves` let a column add to the line, and multiply it. The `effects` a
and s give each level of a category, and each value of a discrete column, its own mean and slopes.
All are ridge regressions with penalties from held-out blocks of time, so once those are chosen b is
linear in y. Read `model`, then `curves` and `effects`. `inputs` holds what they share.
"""

from .model import Backbone

__all__ = ["Backbone"]
