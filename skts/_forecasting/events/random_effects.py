"""A regression whose coefficients are sums of independent terms, with variances from the data.

A kind's effect is its group's, plus its name's, plus a variant's own. Its slope is that effect
times a share, which is its group's plus its own; a share of one multiplies.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._typing import Floats, Indices

# The studies behind these constants are `holiday_stores`, `holiday_births` and `random_events`.
_GROUP_SHARE, _OWN_SHARE, _OVERLAP = 1.4, 0.7, 0.7  # standard deviations
_VARIANT = 0.5  # of the spread among names
_LEAST = 0.3  # with no evidence, a term is this share of the noise, or of its group's effect
_TAILS = 2.0  # Student's degrees of freedom, so that one large effect is hardly shrunk
_STEPS = 8


class Terms(NamedTuple):
    mixing: Floats  # (coefficients, terms)
    blocks: Indices  # of terms that share a variance; -1 where it is one
    n_groups: int

    @classmethod
    def of(
        cls, groups: Indices, names: Indices, sizes: Floats, n_times: int, n_others: int
    ) -> "Terms":
        """For the effects, the slopes, the overlap, the two profiles, and the other columns.

        ``sizes`` are the effects so far, over the ordinary value.
        """
        n = int(groups.max()) + 1
        in_group = np.eye(n)[groups]
        has_peers = np.bincount(groups)[groups] > 1
        by_name = np.eye(names.max() + 1)[names] * has_peers[:, None]
        by_variant = np.diag(_VARIANT * (np.bincount(names)[names] > 1))
        shares = np.hstack([_GROUP_SHARE * in_group, _OWN_SHARE * np.diag(has_peers)])
        effects = np.hstack([in_group, by_name, by_variant])
        rest = np.eye(2 * n * n_times + n_others)
        blocks = (
            np.arange(n),
            n + np.append(groups[np.unique(names, return_index=True)[1]], groups),
            np.full(shares.shape[1] + 1, -1),
            2 * n + np.arange(2 * n).repeat(n_times),
            4 * n + np.arange(n_others),
        )
        return cls(
            block_diag(effects, sizes[:, None] * shares, _OVERLAP, rest), np.hstack(blocks), n
        )

    def solved(self, X: Floats, y: Floats, noise: float) -> tuple[Floats, Floats]:
        """The coefficients and their covariance, for errors of variance one (MacKay, 1992).

        ``noise`` is an ordinary error's size in the coefficients' own units.
        """
        gram = self.mixing.T @ (X.T @ X) @ self.mixing
        totals = y @ X @ self.mixing
        is_learnt = self.blocks >= 0
        blocks = self.blocks[is_learnt]
        n = self.n_groups
        places = np.arange(blocks.max() + 1)
        is_spread = (places >= n) & (places < 2 * n)  # of the names within a group
        # At first, what a group and its only name could both explain goes to the group.
        shared = noise**2 * (1 + np.max(y**2)) * np.where(places < n, 1.0, 0.1)
        own = shared[blocks]
        stds = np.ones(len(totals))
        for _ in range(_STEPS):
            stds[is_learnt] = own**0.5
            inverse = np.linalg.inv(gram * np.outer(stds, stds) + np.eye(len(stds)))
            means = stds * (inverse @ (stds * totals))
            squares = means[is_learnt] ** 2
            unknown = np.diag(inverse)[is_learnt]
            sums = np.bincount(blocks, squares * shared[blocks] / own, len(places))
            counts = np.bincount(blocks, 1 - unknown, len(places)).clip(0)
            least = _LEAST**2 * (noise**2 + is_spread * means[places % n] ** 2)
            weight = np.where(is_spread, 1.0, 0.1)
            shared = (sums + weight * least) / (counts + weight)
            own = (squares + own * unknown + _TAILS * shared[blocks]) / (1 + _TAILS)
            # A name with no data may be as far out as any, so it takes their plain variance.
            plain = np.bincount(blocks, squares, len(places)) / counts.clip(1)
            own = np.where(unknown > 0.9999, np.maximum(shared, plain)[blocks], own)
        scaled = self.mixing * stds
        return self.mixing @ means, scaled @ inverse @ scaled.T
