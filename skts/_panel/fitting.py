"""The one route by which a panel takes in rows, in a fit, an update or a backtest.

Every series is first moved past its rows. Those that are *young* are then fitted, with what they
borrow from the others as those now stand. A series is young if it joined after the fit, or was then
too short to have its own noise. It stays so until the next fit, so that the result does not depend
on how the later rows were cut into updates.
"""

from contextlib import suppress
from copy import copy
from functools import cache, partial
from itertools import islice
from typing import Any, NamedTuple

from .._forecasting.arguments import Arguments
from .._forecasting.borrowed import Borrowed
from .._forecasting.forecaster import Forecaster, calendar_of, fitted_clone, past_of
from .._forecasting.past import Past
from .._forecasting.reader import PanelColumns
from .._series.observations import Observations
from .._series.panel import Part
from .._series.reading import Series
from .._warnings import collecting
from .batches import EachSeries
from .global_model import GlobalModel
from .long_table import Piece
from .pooling import Pool, Source, stream_of
from .setup import Setup

Rows = Part | Series | Observations  # the last only for a series that has been read before


class _Job(NamedTuple):
    key: Any
    past: Past
    borrowed: Borrowed | None


class Fits(NamedTuple):
    """Where the series of a panel stand."""

    forecasters: dict[Any, Forecaster] = {}  # noqa: RUF012
    waiting: dict[Any, Past] = {}  # noqa: RUF012
    young: frozenset[Any] = frozenset()
    pooled: frozenset[Any] = frozenset()

    def source(self, key: Any) -> Source:
        if key in self.waiting:
            return Source.of(self.waiting[key])
        forecaster = self.forecasters[key]
        return Source(calendar_of(forecaster), partial(past_of, forecaster))

    def after(self, jobs: dict[Any, _Job], fitted: dict[Any, Forecaster]) -> "Fits":
        """A series whose fit failed waits, with its past, for more rows."""
        failed = {key: job.past for key, job in jobs.items() if key not in fitted}
        loans = {key: loan for key in fitted if (loan := jobs[key].borrowed)}
        with_own_noise = {key for key in fitted if key not in loans or not loans[key].levels}
        grown = set() if self.forecasters else with_own_noise
        return Fits(
            {key: fit for key, fit in (self.forecasters | fitted).items() if key not in failed},
            {key: past for key, past in (self.waiting | failed).items() if key not in fitted},
            self.young | (jobs.keys() - grown),
            self.pooled.difference(jobs).union(loans),
        )


def advance(
    setup: Setup,
    fits: Fits,
    data: dict[Any, Rows],
    n_trailing: dict[Any, int],
    each: EachSeries,
    others: dict[Any, Series] | None = None,
) -> tuple[Fits, dict[Any, Source]]:
    """The panel after the rows in ``data``, and the past of every series that took its rows.

    A series in ``n_trailing`` ends so many rows before the table. The ``others`` only lend.
    """
    others = others or {}
    read = _reader(setup, fits, data, others)
    items = {key: (_standing(fits, key), rows) for key, rows in data.items()}
    moved = dict(each.stream(partial(_moved, read), items))
    updated = {key: found for key, found in moved.items() if isinstance(found, Forecaster)}
    fits = fits._replace(forecasters=fits.forecasters | updated)

    pasts = {key: found for key, found in moved.items() if isinstance(found, Past)}
    if setup.pools:  # those with no new rows may now have more to borrow
        idle = [key for key in [*fits.forecasters, *fits.waiting] if key in fits.young]
        pasts = {key: fits.source(key).load() for key in idle if key not in pasts} | pasts
    lenders = {key: _lender(read, series) for key, series in others.items()}
    sources = {key: fits.source(key) for key in fits.forecasters} | lenders
    sources |= {key: Source.of(past) for key, past in pasts.items()}

    loans = _loans(setup, sources, n_trailing, list(pasts))
    jobs = {
        key: _Job(key, past, loans[key])
        for key, past in pasts.items()
        if key in moved or loans[key] or key in fits.pooled
    }
    fitted = dict(each.stream(partial(_fitted, setup), jobs))
    return fits.after(jobs, fitted), {key: sources[key] for key in moved} | lenders


def advance_global(
    setup: Setup, model: GlobalModel | None, moved: dict[Any, Source], data: dict[Any, Rows]
) -> GlobalModel:
    """The global model past the rows that `advance` took; or fitted to them, with no weight yet."""
    given = {k: rows if isinstance(rows, Observations) else rows.given for k, rows in data.items()}
    pieces = {key: Piece.latest(moved[key].load(), rows) for key, rows in given.items()}
    if model:
        return model.after(pieces, setup.labels)
    return GlobalModel.fit(setup.global_model, setup.layout, pieces, setup.labels)


def _reader(setup: Setup, fits: Fits, data: dict[Any, Rows], others: dict[Any, Series]) -> Any:
    """It reads a new series, with the columns that the whole panel has."""
    is_read = fits.forecasters.keys() | fits.young
    unread: Any = [*(rows for key, rows in data.items() if key not in is_read), *others.values()]
    columns = None
    if setup.pools and unread:
        readers = [past_of(fit).reader for fit in islice(fits.forecasters.values(), 1)]
        columns = PanelColumns.of([rows.given for rows in unread], readers)
    return partial(_read, setup.arguments, columns)


def _loans(
    setup: Setup, sources: dict[Any, Source], n_trailing: dict[Any, int], keys: list[Any]
) -> dict[Any, Borrowed | None]:
    loans: dict[Any, Borrowed | None] = dict.fromkeys(keys)
    if setup.pools and keys:
        pool = Pool(setup.arguments, sources, n_trailing)
        for key in keys:
            with suppress(ValueError):  # its own fit will name the fault
                loans[key] = pool.lend(key)
    return loans


def _standing(fits: Fits, key: Any) -> Forecaster | Past | None:
    """What takes a series' next rows: its forecaster, or its past if it is young."""
    return fits.source(key).load() if key in fits.young else fits.forecasters.get(key)


def _read(arguments: Arguments, columns: PanelColumns | None, rows: Part | Series) -> Past:
    return arguments.read(rows.placed() if isinstance(rows, Part) else rows, columns)


def _moved(read: Any, item: tuple[Forecaster | Past | None, Rows]) -> Forecaster | Past:
    standing, rows = item
    if standing is None:
        return read(rows)
    return standing.after(rows) if isinstance(standing, Past) else copy(standing).update(rows)


def _lender(read: Any, series: Series) -> Source:
    @cache
    def load() -> Past | None:
        with collecting(), suppress(ValueError):  # it is not this series that is being forecast
            return read(series)
        return None

    return Source(series.calendar, load)


def _fitted(setup: Setup, job: _Job) -> Forecaster:
    stream = stream_of(job.key)
    return fitted_clone(setup.template, job.past, job.borrowed, stream, setup.layout.library)
