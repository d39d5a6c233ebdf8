"""Points in blocks of neighbours, so that whole blocks out of reach can be skipped."""

from collections.abc import Iterator

import numpy as np

from ..._typing import Floats, Indices


class Blocks:
    """Halve (axes, count) points along their widest axis, down to blocks of ``size`` or less."""

    def __init__(self, points: Floats, size: int) -> None:
        self.count = points.shape[1]
        n_halvings = ((self.count - 1) // size).bit_length()
        # Places past the last point stand for copies, which make all blocks equally long.
        table = np.arange(self.count + -self.count % 2**n_halvings)[None]
        while True:
            coordinates = points.take(table, axis=1, mode="wrap")
            self.lows = coordinates.min(axis=2)
            self.highs = coordinates.max(axis=2)
            if len(table) == 2**n_halvings:
                break
            widest = coordinates[(self.highs - self.lows).argmax(axis=0), np.arange(len(table))]
            half = table.shape[1] // 2
            table = np.take_along_axis(table, np.argpartition(widest, half), 1).reshape(-1, half)
        self.table = table

    def __iter__(self) -> Iterator[Indices]:
        members = (block[block < self.count] for block in self.table)
        return (block for block in members if len(block))

    def near(self, points: Floats, reach: float, norm: float) -> Indices:
        """The members of every block within ``reach`` of the box around ``points``."""
        low = points.min(axis=1, keepdims=True)
        high = points.max(axis=1, keepdims=True)
        gaps = np.maximum(np.maximum(self.lows - high, low - self.highs), 0)
        members = self.table[np.linalg.norm(gaps, norm, axis=0) <= reach]
        return members[members < self.count]
