"""Effects that a series takes from the others of its panel, as shares of its ordinary value."""

from typing import NamedTuple


class Effect(NamedTuple):
    """Of one holiday, or of one unit of a column."""

    share: float
    variance: float  # of its error
    noise: float = 0.0  # the variance of one event's share about it
    unit: float = 0.0  # a usual change in the column; zero for a holiday or a flag
    most: float = 0.0  # the largest value that it is extended to
    is_rare: bool = False
    near: tuple[str, int] | None = None  # for a day near an event: that event, and the days after

    def updated(self, own: "Effect") -> "Effect":
        """With the series' own estimate, each weighted by its precision."""
        weight = self.variance / (self.variance + own.variance + 1e-300)
        share = self.share + weight * (own.share - self.share)
        return self._replace(share=share, variance=(1 - weight) * self.variance)


Loans = dict[str, Effect]  # by the title of each kind
