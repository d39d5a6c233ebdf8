"""One look for every Display."""

from typing import Any

import numpy as np

from .._typing import Floats

MAIN = "#1f5fa6"
SECOND = "#c8551b"
MUTED = "#666666"


def color(k: int) -> str:
    """The k-th of a set that readers with any colour vision can tell apart."""
    colors = MAIN, SECOND, "#1b8a6b", "#a35ba8", "#b08c00", "#4aa8d8", MUTED
    return colors[k % len(colors)]


def panels(ax: Any, count: int, *, columns: int = 3, size: tuple[float, float] = (4.6, 3.4)) -> Any:
    """A flat array of ``count`` axes: the user's own, or those of a new figure."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it with: pip install matplotlib"
        ) from error
    if ax is not None:
        axes = np.ravel(ax)
        if len(axes) != count:
            raise ValueError(f"ax must hold {count} axes for this display; got {len(axes)}.")
        return axes
    columns = min(count, columns)
    rows = -(-count // columns)
    figsize = size[0] * columns + 0.8 * (count == 1), size[1] * rows
    figure = plt.figure(figsize=figsize, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def band(
    ax: Any, x: Any, bounds: Floats, label: str | None, color: str = MAIN, alpha: float = 0.25
) -> None:
    ax.fill_between(x, *bounds.T, color=color, alpha=alpha, linewidth=0, label=label)


def scatter(ax: Any, x: Floats, y: Floats, label: str | None, color: str = MUTED) -> None:
    step = max(len(x) // 3000, 1)
    ax.plot(x[::step], y[::step], ".", color=color, markersize=3, alpha=0.6, label=label)


def finish(ax: Any, xlabel: str, ylabel: str, *, legend: bool = True) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        from matplotlib.transforms import ScaledTranslation

        # Below the frame, where it can hide neither data nor a title.
        count = len(ax.get_legend_handles_labels()[0])
        is_wide = ax.get_position().width * ax.figure.get_figwidth() > 5
        below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        ax.legend(
            fontsize="small",
            frameon=False,
            ncols=min(count, 5 if is_wide else 2),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
        )


def figure_legend(ax: Any, is_own_figure: bool) -> None:
    """One legend below a grid of panels, from the entries of one of them."""
    where = "outside lower center" if is_own_figure else "lower center"
    entries = ax.get_legend_handles_labels()
    ax.figure.legend(*entries, loc=where, ncols=3, frameon=False, fontsize="small")


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def time_axis(ax: Any, times: Any) -> str:
    """Keep dates from crowding; returns the axis's label."""
    if times.dtype.kind not in "MO":
        return "time"
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return "date"
