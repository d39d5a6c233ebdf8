"""Forecasts from origins in the past, each by a real fit or update to what was known then."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._forecasting.blend import Blend
from .._forecasting.forecaster import calendar_of, origin_of
from .._forecasting.origin import Origin
from .._forecasting.screening.screen import FEWEST_VALUES
from .._parallel import map_batches
from .._series.calendar import Calendar
from .._series.reading import Series
from .._typing import Floats, Indices
from .._warnings import collecting
from .batches import EachSeries
from .fitting import Fits, advance, advance_global
from .global_model import GlobalModel
from .setup import Setup

_FEW_SERIES = 8  # in a smaller group, workers would stand idle; so such groups run side by side


class Plan(NamedTuple):
    steps: int
    n_origins: int
    stride: int
    gap: int = 0
    window: int | None = None
    refit: bool = False
    level: float = 0.95

    def cuts(self, data: Series) -> Indices:
        """How many steps of a series are known at each origin."""
        last = data.steps.ticks[-1] + 1 - self.gap - self.steps
        return last - self.stride * np.arange(self.n_origins)[::-1]

    def too_short(self, data: Series) -> str:
        return (
            f"The series, of length {data.steps.ticks[-1] + 1}, is too short for {self.n_origins} "
            f"origins {self.stride} steps apart and {self.gap + self.steps} steps ahead. Ask for "
            "fewer."
        )

    def known(self, data: Series, cut: int, since: int = 0) -> Series | None:
        """The values that a fit at an origin uses; or an update, ``since`` an earlier cut."""
        first = since if self.window is None else cut - self.window
        start, stop = np.searchsorted(data.steps.ticks, [first, cut]).tolist()
        if start >= stop:
            return None
        return data.part(start, stop) if since else data.part(0, stop).since(start)

    def ahead(self, calendar: Calendar, data: Series, cut: int) -> Series:
        """The rows that follow a cut, on the ticks of a forecast that stands there."""
        ticks = data.steps.ticks
        end = cut + self.gap + self.steps
        count, stop = np.searchsorted(ticks, [cut, end]).tolist()
        # A gap at the end of the steps needs the row after it, to show how long it is.
        stop += ticks[stop - 1] < end - 1
        # After a window, ticks count from its first value.
        shift = calendar.last.ticks[0] - ticks[count - 1]
        return data.part(count, stop).shifted(shift)

    def n_skipped(self, data: Series, cut: int) -> int:
        """The steps between the last value before a cut and the first forecast."""
        ticks = data.steps.ticks
        return int(cut + self.gap - ticks[np.searchsorted(ticks, cut) - 1] - 1)

    def forecast(self, origin: Origin, data: Series, cut: int) -> Floats:
        """After the gap: the rows of `Origin.forecast_over`, and the global model's means."""
        later = self.ahead(origin.reader.calendar, data, cut)
        found = origin.forecast_over(later, self.level)
        found = np.vstack([found, (origin.blend or Blend(found[0], 0.0)).at(found.shape[1])])
        return found[:, self.n_skipped(data, cut) :][:, : self.steps]


NO_VALUES = "The series has no value in one of the windows. Widen window."


class _Standing(NamedTuple):
    """A panel at an origin."""

    fits: Fits = Fits()
    model: GlobalModel | None = None
    cuts: dict[Any, int] = {}  # noqa: RUF012


class Rolling(NamedTuple):
    setup: Setup
    plan: Plan
    series: dict[Any, Series]
    n_trailing: dict[Any, int]
    weigh: Callable[..., float]  # as `held_out_weight`

    def run(self, each: EachSeries) -> dict[Any, Floats]:
        """For each series that is long enough: (origins, rows of `Plan.forecast`, steps)."""
        each.failures |= {
            key: self.plan.too_short(data)
            for key, data in self.series.items()
            if self.plan.cuts(data)[0] < 1
        }
        groups = self.groups()
        found: dict[Any, Floats] = {}
        for keys in groups:
            if len(keys) >= _FEW_SERIES:
                found |= self.forecasts(keys, each)
        small = [keys for keys in groups if len(keys) < _FEW_SERIES]
        options: Any = {"n_jobs": each.n_jobs, "verbose": each.verbose, "label": "origins"}
        for results, own in map_batches(partial(_alone, self), small, **options) if small else ():
            found |= results
            each.failures |= own.failures
            each.warnings += own.warnings
        return {key: found[key] for key in self.series if key in found}

    def groups(self) -> list[list[Any]]:
        """The keys of the series whose origins fall at the same times."""
        groups = defaultdict(list)
        for key, data in self.series.items():
            if self.plan.cuts(data)[0] >= 1:
                groups[self._origins(key).tobytes()].append(key)
        return list(groups.values())

    def forecasts(self, keys: list[Any], each: EachSeries) -> dict[Any, Floats]:
        """Of one group. The other series are cut at the same times, and only lend."""
        found: dict[Any, list[Floats]] = {key: [] for key in keys}
        panel = _Standing()
        for k, now in enumerate(self._origins(keys[0])):
            panel = self._moved(_Standing() if self.plan.refit else panel, found, k, now, each)
            forecasters = {j: panel.fits.forecasters[j] for j in found if j not in each.failures}
            blends = {}
            if panel.model and forecasters:
                blends = self._blends(panel.model, forecasters, panel.cuts)
            items = {
                key: (forecaster, blends.get(key), self.series[key], panel.cuts[key])
                for key, forecaster in forecasters.items()
            }
            results = each.stream(partial(_forecast, self.plan), items)
            found = {key: [*found[key], result] for key, result in results}
            if not found:
                break
        return {key: np.array(results) for key, results in found.items()}

    def _moved(
        self, panel: _Standing, keys: Collection[Any], k: int, now: float, each: EachSeries
    ) -> _Standing:
        """To origin number ``k``. A series that cannot be forecast there goes into the failures."""
        setup = self.setup
        plan = self.plan
        cuts, n_trailing = self._cuts_at(now) if setup.pools or setup.global_model else ({}, {})
        cuts |= {key: plan.cuts(self.series[key])[k] for key in keys}

        def rows(wanted: Iterable[Any], since: dict[Any, int]) -> dict[Any, Any]:
            parts = ((j, plan.known(self.series[j], cuts[j], since.get(j, 0))) for j in wanted)
            return {key: part for key, part in parts if part}

        others = rows((key for key in cuts if key not in keys), {})
        fits, moved = advance(setup, panel.fits, rows(keys, panel.cuts), n_trailing, each, others)
        for key in set(keys) - fits.forecasters.keys():
            if cuts[key] < FEWEST_VALUES:
                each.failures[key] = plan.too_short(self.series[key])
            each.failures.setdefault(key, NO_VALUES)
        if not setup.global_model or all(key in each.failures for key in keys):
            return _Standing(fits, None, cuts)
        new = rows((key for key in moved if moved[key].load()), panel.cuts)
        model = advance_global(setup, panel.model, moved, new)
        if panel.model is None:
            model = model._replace(weight=self.weigh(setup, new, n_trailing, each))
        return _Standing(fits, model, cuts)

    def _blends(
        self, model: GlobalModel, forecasters: dict[Any, Any], cuts: dict[Any, int]
    ) -> dict[Any, Blend]:
        plan = self.plan
        calendars = {key: calendar_of(forecaster) for key, forecaster in forecasters.items()}
        exog: Any = {k: plan.ahead(c, self.series[k], cuts[k]).given for k, c in calendars.items()}
        count = plan.steps + max(plan.n_skipped(self.series[k], cuts[k]) for k in calendars)
        with collecting():  # a step that lacks its columns also lacks a value to judge it by
            return model.ahead(calendars, count, exog)

    def _clock(self, key: Any) -> Floats:
        """The time of each value; with no times, its row as counted from the panel's last."""
        data = self.series[key]
        ticks, _, times = data.steps
        if times and data.given.is_timed:
            return times.keys.astype(float)
        return (ticks - ticks[-1] - self.n_trailing.get(key, 0)).astype(float)

    def _origins(self, key: Any) -> Floats:
        data = self.series[key]
        return np.interp(self.plan.cuts(data) - 1, data.steps.ticks, self._clock(key))

    def _cuts_at(self, now: float) -> tuple[dict[Any, int], dict[Any, int]]:
        """For each series that had begun: how many of its steps were known, and its rows behind."""
        cuts = {}
        n_trailing = {}
        for key, data in self.series.items():
            clock = self._clock(key)
            if count := int(np.searchsorted(clock, now, "right")):
                cuts[key] = int(data.steps.ticks[count - 1]) + 1
                n_trailing[key] = 0 if data.given.is_timed else round(now - clock[count - 1])
        return cuts, n_trailing


def _alone(rolling: Rolling, keys: list[Any]) -> tuple[dict[Any, Floats], EachSeries]:
    each = EachSeries("backtested")
    return rolling.forecasts(keys, each), each


def _forecast(plan: Plan, item: tuple[Any, Blend | None, Series, int]) -> Floats:
    forecaster, blend, data, cut = item
    return plan.forecast(origin_of(forecaster, blend), data, cut)
