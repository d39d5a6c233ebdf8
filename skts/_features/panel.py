"""The fitted series: their names, dates and history, and where later rows stand to them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._series.observations import Like
from .._series.panel import PanelLayout, layout_of
from .._series.reading import BETWEEN_SERIES, time_order, warn_if_absent_are_zeros
from .._series.sharing import sure_grid
from .._storage import record
from .._tables import Times, spelled
from .._typing import Data, Floats, Indices, Mask
from .._warnings import named, warn
from .history import History
from .recipe import Origins
from .rows import Rows, read_rows
from .timetable import Timetable

Label = tuple[Any, ...]

_FAR = 10
# The multiples of these irrational numbers spread evenly, and keep to no weekday.
_BY_SLOT, _BY_SERIES = (5**0.5 - 1) / 2, 2**0.5 - 1


@record("panel of lag features")
@dataclass(frozen=True)
class Panel:
    layout: PanelLayout
    labels: list[Label]
    ends: Times  # of each series
    timetable: Timetable
    history: History

    @classmethod
    def fit(cls, rows: Rows, labels: list[Label], series: Indices, values: Floats) -> "Panel":
        order, each = _in_order(rows)
        timetable = Timetable.fit(each, shown(labels), rows.given.freq)
        counts = np.bincount(series)
        times = rows.times.take(order)
        series = series[order]
        history = History(counts, *timetable.slots(series, times), values[:, order])
        ticks = series * BETWEEN_SERIES + timetable.n_open(series, history.slots[:1], history.slots)
        warn_if_absent_are_zeros(history.values[0], ticks)
        ends = times.take(np.cumsum(counts) - 1)
        return cls(layout_of(rows.given, None, []), labels, ends, timetable, history)

    def read(self, X: Data) -> Rows:
        """Later rows, with their times on the fitted clock."""
        rows = read_rows(X, None, self.layout.groups, Like.of(self.layout.time, self.ends))
        times = self.timetable.calendars[0].comparable(rows.times, "X")
        if times is None:
            kinds = ("numbers", "dates") if self.ends.form.is_dated else ("dates", "numbers")
            raise ValueError("X's times are {}, but in fit they were {}.".format(*kinds))
        keys = [rows.columns[name] for name in self.layout.groups]
        return rows._replace(given=replace(rows.given, keys=keys), times=times)

    def numbers(self, labels: list[Label]) -> Indices:
        """Of the series with these names, in whatever dtype; -1 for a new one."""
        places = {label: k for k, label in enumerate(self.labels)}
        if not all(label in places for label in labels):
            places |= {tuple(map(spelled, label)): k for label, k in places.items()}
        keys = (label if label in places else tuple(map(spelled, label)) for label in labels)
        return np.array([places.get(key, -1) for key in keys], np.intp)

    def with_average(self, new: list[Label], is_number: Mask) -> "Panel":
        """With one more series, which stands in for the ``new`` ones."""
        warn(
            f"Series {named(shown(new))} had no rows in fit, so the average of the others stands "
            "in for the past. Pass the first values to update as soon as there are any."
        )
        history = self.history.with_average(is_number)
        timetable = replace(self.timetable, patterns=np.append(self.timetable.patterns, 0))
        return replace(self, history=history, timetable=timetable)

    def after(self, rows: Rows, values: Floats) -> tuple["Panel", Indices]:
        """With later rows, also of new series; and each of those rows' series."""
        labels, places = rows.series(self.layout.groups)
        order, each = _in_order(rows)
        numbers = self.numbers(labels)
        new = np.flatnonzero(numbers < 0)
        numbers[new] = len(self.labels) + np.arange(len(new))
        own = [each[k] for k in new]
        added = [labels[k] for k in new]
        timetable = self.timetable.with_series(own, shown(added), list(map(sure_grid, own)))
        series = numbers[places[order]]
        times = rows.times.take(order)
        timetable.check_frequency(series, times)
        slots, shifts = timetable.slots(series, times)
        ends = np.append(self.history.ends, np.full(len(new), slots.min() - 1))
        if (is_early := slots <= ends[series]).any():
            row = int(np.argmax(is_early))
            raise ValueError(
                f"X has {times.text(row)}{self._of(series[row])}, whose history already ends at "
                f"{self.ends.text(series[row])}. Pass only later rows, or fit again."
            )
        _warn_if_far(self.history.values[0], values[0])
        latest = np.arange(len(ends))  # among the old ends, and then the new rows
        is_last = np.diff(series, append=-1) != 0
        latest[series[is_last]] = len(self.labels) + np.flatnonzero(is_last)
        panel = replace(
            self,
            labels=self.labels + added,
            ends=self.ends.followed_by(times).take(latest),
            timetable=timetable,
            history=self.history.joined(series, slots, shifts, values[:, order]),
        )
        return panel, numbers[places]

    def origins(self, series: Indices, times: Times, horizon: int) -> tuple[Indices, Origins]:
        """Each row's step, and what it may see."""
        timetable = self.timetable
        slots, shifts = timetable.slots(series, times)
        # A step depends on the date and the series alone, and reaches no further back than that.
        shares = (slots * _BY_SLOT + series * _BY_SERIES) % 1
        most = timetable.n_open(series, self.history.starts[series], slots).clip(1, horizon)
        steps = (shares * most).astype(np.intp) + 1
        at = Origins(series, slots, timetable.steps_before(series, slots, steps), shifts)
        later = np.flatnonzero(slots > self.history.ends[series])
        if len(later):
            timetable.check_frequency(series[later], times.take(later))
            at.origins[later] = self.history.ends[series[later]]
            distances = timetable.n_open(series[later], at.origins[later], slots[later])
            self._check_horizon(at.take(later), times.take(later), distances, horizon)
            steps[later] = distances.clip(1, horizon)
        return steps, at

    def future(self, steps: int) -> list[Times]:
        """Each series' next dates."""
        known: dict[Any, Times] = {}
        keys = list(zip(self.timetable.patterns.tolist(), self.ends.keys.tolist(), strict=True))
        for series, key in enumerate(keys):
            if key not in known:
                known[key] = self.timetable.ahead(series, self.ends.take([series]), steps)
        return [known[key] for key in keys]

    def _check_horizon(self, at: Origins, times: Times, distances: Indices, horizon: int) -> None:
        """The horizon counts from the panel's end, since a series may lack its last few rows."""
        is_far = distances > horizon
        if not is_far.any():
            return
        last = int(np.argmax(self.ends.keys))
        end = self.timetable.slots(at.series, self.ends.take(np.full(len(at.series), last)))[0]
        ahead = self.timetable.n_open(at.series, end, at.slots)
        # Nor do a few dates count that no row has, such as a holiday among the dates of a test.
        ranks = np.searchsorted(np.unique(times.keys[ahead > 0]), times.keys) + 1
        is_beyond = is_far & (ahead > horizon) & ((ranks > horizon) | (2 * ranks <= ahead))
        if is_beyond.any():
            row = int(np.argmax(np.where(is_beyond, ahead, 0)))
            raise ValueError(
                f"X has {times.text(row)}, which is {ahead[row]} steps after the history ends at "
                f"{self.ends.text(last)}, and so beyond horizon={horizon}. Raise horizon, or pass "
                "the values between to update. In a search, keep test_size within the horizon."
            )
        stale = np.unique(at.series[is_far & (distances - ahead > horizon)])
        if len(stale):
            warn(
                f"Series {named(shown([self.labels[k] for k in stale]))} ended over "
                f"horizon={horizon} steps before the others. Its last values are taken for recent."
            )

    def _of(self, series: int) -> str:
        return f" for series {named(shown([self.labels[series]]))}" if self.layout.groups else ""


def _warn_if_far(old: Floats, new: Floats) -> None:
    largest, latest = (np.fmax.reduce(np.abs(values)) for values in (old, new))
    if latest > _FAR * largest > 0:
        warn(
            f"y has {latest:g}, over {_FAR} times any value so far, and a fitted regressor knows "
            "nothing of such sizes. If the target was transformed for the fit, transform y too; "
            "otherwise fit again."
        )


def _in_order(rows: Rows) -> tuple[Indices, list[Times]]:
    """The rows by series and then by time, and each series' times."""
    order, starts = time_order(rows.given, "X")
    return order, [rows.times.take(part) for part in np.split(order, starts[1:])]


def shown(labels: list[Label]) -> list[Any]:
    return [label[0] if len(label) == 1 else label for label in labels]
