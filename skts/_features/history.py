"""The past of every series, and what was known of it at any time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._series.rolling import means_between
from .._smoothing import running_means
from .._storage import record
from .._typing import Floats, Indices, Mask

_BATCH = 100_000  # rows at a time, which bounds the memory
_BITS = 33  # of a key for the slot; the rest hold a billion runs
_SPAN = 1 << _BITS


@record("history")
class History(NamedTuple):
    """Rows by series, and then by time."""

    counts: Indices  # of each series' rows
    slots: Indices
    shifts: Indices  # of the local clock from the slots
    values: Floats  # (columns, rows): the target, then the columns that are known afterwards

    @property
    def series(self) -> Indices:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @property
    def starts(self) -> Indices:
        return self.slots[np.cumsum(self.counts) - self.counts]

    @property
    def ends(self) -> Indices:
        return self.slots[np.cumsum(self.counts) - 1]

    def joined(self, series: Indices, slots: Indices, shifts: Indices, values: Floats) -> "History":
        """With later rows, which are in time order within each series."""
        series = np.append(self.series, series)
        order = np.argsort(series, kind="stable")
        pairs = zip(self[1:], (slots, shifts, values), strict=True)
        return History(np.bincount(series), *(np.hstack(pair)[..., order] for pair in pairs))

    def with_average(self, is_number: Mask) -> "History":
        """With one more series: at each date, the mean of the others."""
        slots, first, places = np.unique(self.slots, return_index=True, return_inverse=True)
        means = np.full((len(self.values), len(slots)), np.nan)
        for j in np.flatnonzero(is_number):
            column = self.values[j]
            counts = np.bincount(places, ~np.isnan(column))
            totals = np.bincount(places, np.nan_to_num(column))
            np.divide(totals, counts, means[j], where=counts > 0)
        series = np.full(len(slots), len(self.counts))
        return self.joined(series, slots, self.shifts[first], means)

    def batches(self, series: Indices) -> Iterator[tuple[Indices, list["Runs"]]]:
        """The places of some of ``series`` at a time, with their past in each column."""
        order = np.argsort(series, kind="stable")
        n_rows = np.bincount(series)
        present = np.flatnonzero(n_rows)
        cuts = np.flatnonzero(np.diff(np.cumsum(self.counts[present]) // _BATCH)) + 1
        places = np.split(order, np.cumsum(n_rows[present])[cuts - 1])
        starts = np.cumsum(self.counts) - self.counts
        for batch, of_batch in zip(np.split(present, cuts), places, strict=True):
            counts = self.counts[batch]
            rows = np.repeat(starts[batch] - np.cumsum(counts) + counts, counts)
            rows += np.arange(len(rows))
            when = np.repeat(batch, counts), self.slots[rows], self.shifts[rows]
            yield of_batch, [Runs.of(*when, column[rows]) for column in self.values]


class Runs(NamedTuple):
    """The values that were seen, in runs such as a series, or one series' Mondays.

    A *place* is a position among them, or -1 for none, where every result is NaN.
    """

    keys: Indices  # rising; a run's number in the high bits, and the slot in the low ones
    shifts: Indices
    values: Floats
    zero: int  # the slot that the low bits count from

    @classmethod
    def of(cls, runs: Indices, slots: Indices, shifts: Indices, values: Floats) -> "Runs":
        """From rows by run, and then by time."""
        rows = np.flatnonzero(~np.isnan(values))
        zero = int(slots[0]) - _SPAN // 2
        keys = runs[rows] * _SPAN + (slots[rows] - zero).clip(0, _SPAN - 1)
        return cls(keys, shifts[rows], values[rows], zero)

    @property
    def runs(self) -> Indices:
        return self.keys >> _BITS

    @property
    def slots(self) -> Indices:
        return (self.keys & (_SPAN - 1)) + self.zero

    @property
    def ages(self) -> Indices:
        """How many values came before each in its run."""
        starts, lengths = self._extents
        return np.arange(len(self.keys)) - np.repeat(starts, lengths)

    def latest(self, runs: Indices, slots: Indices) -> Indices:
        """The place of each run's last value up to a slot."""
        places = self._n_until(runs, slots) - 1
        return np.where(np.append(self.runs, -1)[places] == runs, places, -1)

    def take(self, places: Indices) -> Floats:
        return np.append(self.values, np.nan)[places]

    def at(self, runs: Indices, slots: Indices) -> Floats:
        places = self.latest(runs, slots)
        return self.take(np.where(self.slots_at(places) == slots, places, -1))

    def slots_at(self, places: Indices) -> Indices:
        return np.append(self.slots, self.zero)[places]

    def first_slots(self, places: Indices) -> Indices:
        """Of the runs that these places are in."""
        return self.slots_at(places - np.append(self.ages, 0)[places])

    def means(self, runs: Indices, after: Indices, places: Indices) -> tuple[Floats, Indices]:
        """Of the values after a slot, up to a place; and how many they are."""
        starts = np.minimum(self._n_until(runs, after), places + 1)
        return means_between(self.values, starts, places + 1), places + 1 - starts

    def smoothed(self, rate: float) -> "Runs":
        """Exponentially weighted means, in which the latest value counts by about ``rate``."""
        starts, lengths = self._extents
        means = np.empty(len(self.keys))
        sizes = np.ceil(np.log2(lengths))
        # Runs of about one length are filtered as the rows of one array.
        for size in np.unique(sizes):
            ages = np.arange(lengths[sizes == size].max())
            places = starts[sizes == size, None] + ages
            found = running_means(self.values.take(places, mode="clip"), rate, axis=1)
            is_inside = ages < lengths[sizes == size, None]
            means[places[is_inside]] = found[is_inside]
        return self._replace(values=means)

    def by_phase(self, cycle: int) -> tuple[Indices, "Runs"]:
        """An order of the values, and run r's as runs r * cycle + phase, on the local clock."""
        slots = self.slots
        phases = self.runs * cycle + (slots + self.shifts) % cycle
        order = np.argsort(phases, kind="stable")
        keys = phases * _SPAN + (slots - self.zero)
        return order, Runs(keys[order], self.shifts[order], self.values[order], self.zero)

    @property
    def _extents(self) -> tuple[Indices, Indices]:
        """Where each run starts, and its length."""
        starts = np.flatnonzero(np.diff(self.runs, prepend=-1))
        return starts, np.diff(starts, append=len(self.keys))

    def _n_until(self, runs: Indices, slots: Indices) -> Indices:
        keys = runs * _SPAN + (slots - self.zero).clip(0, _SPAN - 1)
        return np.searchsorted(self.keys, keys, "right")
