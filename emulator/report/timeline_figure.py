"""The timeline as a still figure. The page draws the same picture in timeline.js."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from emulator.report.series import JAM_COLOUR, STUMP_COLOUR, Series, Spans
from emulator.report.style import Figure

_MOST_BARS = 500
_COLUMNS = 400
_HEIGHT = 0.8


def timeline(series: Series) -> Figure:
    """The policy's attempts above the optimum's schedule."""
    figure = Figure((9, 2.6))
    axes = figure.subplots()
    lanes = series.lanes(*series.opening)
    dense = max(map(len, lanes.values())) > _MOST_BARS
    draw_lane, draw_jams = (_shares, _jam_density) if dense else (_bars, _jam_marks)
    draw_lane(axes, series, lanes["policy"], 1 - _HEIGHT / 2)
    draw_lane(axes, series, lanes["optimum"], -_HEIGHT / 2)
    draw_jams(axes, series, lanes["jams"])
    axes.set_yticks([0, 1], ["optimum", series.summary.policy])
    remark = "; each column shows how its time was shared" if dense else ""
    axes.set(xlim=series.opening, ylim=(-0.55, 1.7), xlabel=f"link time (s){remark}")
    axes.grid(visible=False)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    fill, hatch = (STUMP_COLOUR, "") if dense else ("white", "/////")
    entries = [
        *(Patch(color=c, label=t) for c, t in zip(series.colours, series.labels, strict=True)),
        Patch(facecolor=fill, hatch=hatch, label="jammed attempt"),
        Line2D([], [], color=JAM_COLOUR, marker="v", linestyle="", label="jam"),
    ]
    figure.legend(handles=entries, loc="outside upper right", ncols=len(entries), columnspacing=1.2)
    return figure


def _bars(axes: Axes, series: Series, table: NDArray[np.void], bottom: float) -> None:
    classes = series.classes(table)
    for index, colour in enumerate(series.colours):
        for delivered in (True, False):
            some = table[(classes == index) & (table["delivered"] == delivered)]
            axes.broken_barh(
                list(zip(some["start"], some["end"] - some["start"], strict=True)),
                (bottom, _HEIGHT),
                facecolor=colour if delivered else "white",
                edgecolor="white" if delivered else colour,
                linewidth=0.6 if len(table) < 200 else 0.2,
                hatch=None if delivered else "/////",
            )


def _shares(axes: Axes, series: Series, table: NDArray[np.void], bottom: float) -> None:
    edges = np.linspace(*series.opening, _COLUMNS + 1)
    classes = np.where(table["delivered"], series.classes(table), len(series.colours))
    base = np.full(_COLUMNS, bottom)
    for index, colour in enumerate([*series.colours, STUMP_COLOUR]):
        share = np.diff(Spans.of(table[classes == index]).covered(edges)) / np.diff(edges)
        top = base + _HEIGHT * share
        axes.stairs(top, edges, baseline=base, fill=True, color=colour, linewidth=0)
        base = top


def _jam_marks(axes: Axes, series: Series, jams: NDArray[np.void]) -> None:
    spans = list(zip(jams["start"], jams["end"] - jams["start"], strict=True))
    axes.broken_barh(spans, (-0.5, 2.05), color=JAM_COLOUR, alpha=0.18, linewidth=0)
    axes.vlines(jams["start"], -0.5, 1.55, color=JAM_COLOUR, linewidth=0.8)
    axes.plot(jams["start"], np.full(len(jams), 1.58), "v", color=JAM_COLOUR, markersize=5)


def _jam_density(axes: Axes, series: Series, jams: NDArray[np.void]) -> None:
    counts, edges = np.histogram(jams["start"], _COLUMNS, series.opening)
    jammed_share = np.diff(Spans.of(jams).covered(edges)) / np.diff(edges)
    height = 0.2 * np.maximum(counts / max(counts.max(), 1), jammed_share)
    axes.stairs(1.47 + height, edges, baseline=1.47, fill=True, color=JAM_COLOUR)
