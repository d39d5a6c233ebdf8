"""Fit the series of a panel, each with what it borrows from the others."""

import zlib
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .. import _validation as check
from .._forecasting.borrowed import Borrowed
from .._forecasting.forecaster import Forecaster, calendar_of, fitted_clone, origin_of
from .._forecasting.reader import Reader
from .._series.observations import Observations
from .._series.panel import Part
from .._series.sharing import pattern_of
from .._warnings import collecting
from .history import History
from .pooling import Pool, choose_donors


class Job(NamedTuple):
    """To fit a forecaster to a `Part`, or again to its own past; or to update it."""

    key: Any
    forecaster: Forecaster
    data: Part | Reader | Observations
    borrowed: Borrowed | None = None

    def run(self) -> Forecaster:
        if isinstance(self.data, Observations):
            return copy(self.forecaster).update(self.data)
        data = self.data.placed() if isinstance(self.data, Part) else self.data
        return fitted_clone(self.forecaster, data, self.borrowed, stream_of(self.key))


def stream_of(key: Any) -> int:
    """A series' own number, which keeps its paths apart from the others'."""
    return zlib.crc32(repr(key).encode()) + 1


def seeded(forecaster: Any) -> Forecaster:
    """A clone whose seed is a number, which means the same on every worker."""
    if not isinstance(forecaster, Forecaster):
        raise ValueError(f"forecaster must be a Forecaster; got {forecaster!r}.")
    return clone(forecaster).set_params(random_state=check.check_seed(forecaster.random_state))


def pool_of(
    template: Forecaster, sources: dict[Any, Part | Forecaster], n_trailing: dict[Any, int]
) -> Pool:
    """From series that are yet to be fitted, or from fitted ones."""
    counts, kinds = {}, {}
    for key, source in sources.items():
        if isinstance(source, Part):
            counts[key] = n_values(source)
            kinds[key] = pattern_of(source.grid if source.given.is_timed else None)
        else:
            calendar = calendar_of(source)
            counts[key] = calendar.count
            kinds[key] = pattern_of(calendar.grid if calendar.is_dated else None)
    chosen = choose_donors(counts, kinds)
    histories = [history_of(template, sources[key], n_trailing.get(key, 0)) for key in chosen]
    return Pool(template, [history for history in histories if history is not None])


def n_values(part: Part) -> int:
    """Or fewer, if an exogenous column has more gaps than the target."""
    return min(int(np.count_nonzero(~column.missing)) for column in part.given.columns)


def n_sure(part: Part, template: Forecaster) -> int:
    """As `n_values`, but without those that equal another, which a screen may set aside."""
    with suppress(ValueError):  # the series' own fit will name the fault
        target = part.given.columns[part.given.place_of(template.target)]
        return min(n_values(part), len(np.unique(target.numbers("series")[~target.missing])))
    return n_values(part)


def history_of(
    template: Forecaster, source: Part | Reader | Forecaster, n_trailing: int
) -> History | None:
    """None if the series cannot be read. Its own fit will say why, and give any warnings."""
    if isinstance(source, Forecaster):
        source = origin_of(source).reader
    if isinstance(source, Part):
        try:
            with collecting():
                source = Reader.fit(source.placed(), template.target, True)[0]
        except ValueError:
            return None
    return History.of(source, template, n_trailing)


def with_loans(jobs: dict[Any, Job], pool: Pool, n_trailing: dict[Any, int]) -> dict[Any, Job]:
    """The same jobs, where each fit of a short series has what it borrows."""
    enough = pool.enough_values
    jobs = dict(jobs)
    for key, job in jobs.items():
        data = job.data
        if isinstance(data, Observations):
            continue
        if isinstance(data, Reader) or n_sure(data, pool.forecaster) < enough:
            history = history_of(pool.forecaster, data, n_trailing.get(key, 0))
            # Its values may forbid the lent power; its fit will say so.
            with suppress(ValueError):
                jobs[key] = job._replace(borrowed=history and pool.lend(history))
    return jobs
