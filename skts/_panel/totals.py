"""Sums of a panel's series. Their paths are added as they come, so memory does not grow."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from .._forecasting.blend import Blend
from .._forecasting.forecaster import Forecaster, calendar_of, origin_of
from .._series.panel import PanelLayout
from .._smoothing import path_quantiles
from .._tables import Times
from .._typing import Data, Floats
from .._warnings import named, warn
from .batches import EachSeries
from .joint import Item, Runs, joint_paths, past_scores, share
from .pooling import stream_of
from .timeline import line_up

_NAMES = ["forecast", "lower", "upper"]
_BATCH_NUMBERS = 1_000_000
_FAR_BEHIND = 12  # steps, and also a month if there are dates; then a series may have closed


def stream_paths(
    forecasters: dict[Any, Forecaster],
    n_trailing: dict[Any, int],
    exog: dict[Any, Any],
    blends: Callable[[int], dict[Any, Blend]],
    keys: list[Any],
    steps: int,
    each: EachSeries,
) -> tuple[Times, Iterator[tuple[Any, Floats]]]:
    """The panel's next dates; and each of ``keys`` in turn, with its paths over those dates.

    ``blends`` gives the global model's forecasts of so many steps.
    """
    calendars = {key: calendar_of(forecaster) for key, forecaster in forecasters.items()}
    timeline = line_up(calendars, n_trailing, steps)
    grids = [calendar.grid for calendar in calendars.values() if calendar.is_dated]
    far = max(_FAR_BEHIND, 31 * grids[0].per_day if grids and grids[0] else 0)
    if ended := [key for key, rows in timeline.rows.items() if rows[0] > far]:
        warn(
            f"Series {named(ended)} ended long before the others, and are forecast as if they had "
            "gone on. If they have closed for good, leave them out of the table."
        )
    pairs = {key: (forecaster, n_trailing.get(key, 0)) for key, forecaster in forecasters.items()}
    scores = replace(each, failures={}, warnings=[]).run(past_scores, pairs)
    shared = share(list(scores.values()))
    first = origin_of(forecasters[keys[0]])  # every series has its seed and its number of paths
    n_steps = 1 + max(int(rows.max()) for rows in timeline.rows.values())
    n_behind = max(int(rows[np.argmax(rows >= 0)]) for rows in timeline.rows.values())
    task = partial(
        joint_paths, shared, Runs.drawn(shared, n_behind, steps, first.n_paths, first.seed)
    )
    blend_of = blends(n_steps).get
    items = {
        key: Item(
            forecasters[key],
            scores[key],
            timeline.rows[key],
            exog[key],
            blend_of(key),
            stream_of(key),
        )
        for key in keys
    }

    def stream() -> Iterator[tuple[Any, Floats]]:
        yield from each.stream(task, items, _BATCH_NUMBERS // (first.n_paths * steps))
        each.report(keys)

    return timeline.times, stream()


def group_labels(
    keys: list[Any], by: list[Any], layout: PanelLayout, labels: dict[Any, dict[Any, Any]]
) -> dict[Any, tuple[Any, ...]]:
    """Each series' values in the columns ``by``, with the series sorted by those."""
    options = [*layout.groups, *layout.static]
    for name in by:
        if name not in options or by.count(name) > 1:
            odd = layout.odd_cells.get(name, "")
            raise ValueError(
                f"by must name columns of a long table that are constant within each series, "
                f"once each. This panel has {options or 'none'}; got {name!r}. {odd}".strip()
            )
    groups = {}
    for key in keys:
        by_column = dict(zip(layout.groups, key if len(layout.groups) > 1 else [key], strict=False))
        by_column |= labels.get(key, {})
        if unknown := [name for name in by if by_column.get(name, "") == ""]:
            raise ValueError(
                f"Series {key!r} has no {unknown[0]!r}. Fill in that column, and fit again."
            )
        groups[key] = tuple(by_column[name] for name in by)
    return dict(sorted(groups.items(), key=lambda item: [(isinstance(x, str), x) for x in item[1]]))


def totals(
    paths: Iterator[tuple[Any, Floats]], groups: dict[Any, tuple[Any, ...]], tails: Floats
) -> dict[tuple[Any, ...], Floats]:
    """For each group, the mean and the bounds of its sum: (steps, 3)."""
    found = {}
    for group, members in groupby(paths, key=lambda item: groups[item[0]]):
        total: Any = sum(series_paths for _, series_paths in members)
        found[group] = np.column_stack([total.mean(axis=0), path_quantiles(total.T, tails)])
    return found


def totals_table(
    found: dict[tuple[Any, ...], Floats], times: Times, by: list[Any], layout: PanelLayout
) -> Data:
    values = np.vstack(list(found.values()))
    if layout.library is None:
        return values
    steps = np.arange(len(times.keys))
    columns = {name: [group[j] for group in found for _ in steps] for j, name in enumerate(by)}
    layout = replace(layout, in_index=[*by, layout.time])
    return layout.dated(values, _NAMES, times.take(np.tile(steps, len(found))), columns)
