"""The timeline as a still figure. The page draws the same picture in timeline.js."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from emulator.report.series import (
    JAM_COLOUR,
    LOST_ON_PATH,
    STUMP_COLOUR,
    LengthClasses,
    Series,
    Spans,
    touching,
)
from emulator.report.style import INK, Figure

_MOST_BARS = 500
"""With more attempts or jams in a lane, the figure shows shares of time in place of bars."""
_THIN_EDGES_FROM = 200
_COLUMNS = 400
_HEIGHT = 0.8
_LEAST_SHARE = 0.03
"""A column with any attempt in it is at least this high."""
_Window = tuple[float, float]


def timeline(series: Series) -> Figure:
    """The policy's attempts above the optimum's schedule, for each direction."""
    window = series.opening
    directions = series.directions
    classes = LengthClasses(*(one.arrivals for one in directions.values()))
    shown = [
        {label: touching(table, *window) for label, table in one.lanes(name).items()}
        for name, one in directions.items()
    ]
    jams = [touching(one.jams, *window) for one in directions.values()]
    tables = [table for lanes in shown for table in lanes.values()]
    dense = max(map(len, [*tables, *jams])) > _MOST_BARS
    draw_lane = _shares if dense else _bars
    draw_jams = _jam_density if dense else _jam_marks
    figure = Figure((9, 0.9 + 0.85 * len(tables)))
    heights = [len(lanes) + 0.25 for lanes in shown]
    panels = figure.subplots(len(shown), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, lanes, own_jams in zip(panels, shown, jams, strict=True):
        for row, table in enumerate(lanes.values()):
            draw_lane(axes, classes, window, table, 1 - row - _HEIGHT / 2)
        draw_jams(axes, window, own_jams)
        axes.set_yticks(1 - np.arange(len(lanes)), list(lanes))
        axes.set(xlim=window, ylim=(1.45 - len(lanes), 1.7))
        axes.grid(visible=False)
        axes.tick_params(left=False)
        axes.spines["left"].set_visible(False)
    remark = "; each column shows how its time was shared" if dense else ""
    panels[-1].set_xlabel(f"link time (s){remark}")
    fill, hatch = (STUMP_COLOUR, "") if dense else ("white", "/////")
    entries = [
        *(Patch(color=colour, label=label) for label, colour in classes.looks),
        Patch(facecolor=fill, hatch=hatch, label=series.failed_attempts),
        Line2D([], [], color=JAM_COLOUR, marker="v", linestyle="", label="jam"),
    ]
    if not dense and any((table["outcome"] == LOST_ON_PATH).any() for table in tables):
        entries.append(
            Line2D([], [], color=INK, marker="x", linestyle="", label="lost on the path")
        )
    columns = min(len(entries), 8)
    figure.legend(handles=entries, loc="outside upper right", ncols=columns, columnspacing=1.2)
    return figure


def _bars(
    axes: Axes, classes: LengthClasses, window: _Window, table: NDArray[np.void], bottom: float
) -> None:
    """Draw a lane with a bar for each attempt, hatched if the attempt failed."""
    thinnest = (window[1] - window[0]) / _MOST_BARS  # so that a brief attempt is still seen
    of_class = classes.of(table)
    for index, colour in enumerate(classes.colours):
        for delivered in (True, False):
            some = table[(of_class == index) & (table["delivered"] == delivered)]
            widths = np.maximum(some["end"] - some["start"], thinnest)
            edge = 0.6 if len(table) < _THIN_EDGES_FROM else 0.2
            # A white edge would hide the thinnest bars.
            edges = np.where(delivered & (widths <= thinnest), 0, edge)
            axes.broken_barh(
                list(zip(some["start"], widths, strict=True)),
                (bottom, _HEIGHT),
                facecolor=colour if delivered else "white",
                edgecolor="white" if delivered else colour,
                linewidth=edges if len(some) else edge,
                hatch=None if delivered else "/////",
            )
    lost = table[table["outcome"] == LOST_ON_PATH]
    axes.plot((lost["start"] + lost["end"]) / 2, np.full(len(lost), bottom + _HEIGHT), "x", c=INK)


def _shares(
    axes: Axes, classes: LengthClasses, window: _Window, table: NDArray[np.void], bottom: float
) -> None:
    """Draw a lane as columns, each stacked with the share of its time that each class took."""
    edges = np.linspace(*window, _COLUMNS + 1)
    of_class = np.where(table["delivered"], classes.of(table), len(classes.colours))
    base = np.full(_COLUMNS, bottom)
    for index, colour in enumerate([*classes.colours, STUMP_COLOUR]):
        share = np.diff(Spans.of(table[of_class == index]).covered(edges)) / np.diff(edges)
        least = np.where((base == bottom) & (share > 1e-9), _LEAST_SHARE, 0)
        top = np.minimum(base + _HEIGHT * np.maximum(share, least), bottom + _HEIGHT)
        axes.stairs(top, edges, baseline=base, fill=True, color=colour, linewidth=0)
        base = top


def _jam_marks(axes: Axes, window: _Window, jams: NDArray[np.void]) -> None:
    spans = list(zip(jams["start"], jams["end"] - jams["start"], strict=True))
    axes.broken_barh(spans, (-0.5, 2.05), color=JAM_COLOUR, alpha=0.18, linewidth=0)
    axes.vlines(jams["start"], -0.5, 1.55, color=JAM_COLOUR, linewidth=0.8)
    axes.plot(jams["start"], np.full(len(jams), 1.58), "v", color=JAM_COLOUR, markersize=5)


def _jam_density(axes: Axes, window: _Window, jams: NDArray[np.void]) -> None:
    counts, edges = np.histogram(jams["start"], _COLUMNS, window)
    jammed_share = np.diff(Spans.of(jams).covered(edges)) / np.diff(edges)
    height = 0.2 * np.maximum(counts / max(counts.max(), 1), jammed_share)
    axes.stairs(1.47 + height, edges, baseline=1.47, fill=True, color=JAM_COLOUR)
