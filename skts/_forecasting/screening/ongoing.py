"""A closure or a stuck value that is still going on. The forecast stays at its value."""

from typing import NamedTuple

import numpy as np

from ..._storage import record
from ..._typing import Floats

_NOISE = 0.1  # a little of the usual noise keeps the likelihood of the stretch's end finite


@record("ongoing")
class Ongoing(NamedTuple):
    value: float
    n_past: int  # steps
    n_left: float  # steps that it is expected to last

    @staticmethod
    def variance(usual: float) -> float:
        return _NOISE**2 * usual

    def deviations(self, paths: Floats, shocks: Floats, usual: float, seed: int) -> Floats:
        """From the value, of shape (paths, steps), given the ``paths`` of a series that moves.

        A stuck value may come loose. By Gott's (1993) rule, what has lasted n steps lasts k more
        with a chance of n / (n + k). Around zero, any spread would raise a closure's mean.
        """
        steps = np.arange(paths.shape[1])
        chances = steps / (steps + self.n_past) * (self.value != 0)
        is_loose = np.random.default_rng([seed, 6]).random((len(paths), 1)) < chances
        found = np.where(is_loose, paths - paths.mean(axis=0), self.variance(usual) ** 0.5 * shocks)
        return found - found.mean(axis=0)
