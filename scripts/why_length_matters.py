"""Draws docs/images/length.png: two policies and the optimum on the same packets and jams.

python scripts/why_length_matters.py
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from emulator.report import style
from emulator.report.series import JAM_COLOUR
from jamlink import Scenario, simulate

IMAGE = Path(__file__).parent.parent / "docs/images/length.png"
SHORT, LONG = 100, 400
COLOURS = {SHORT: style.CATEGORIES[0], LONG: style.CATEGORIES[1]}
JAMS_MS = (4.5, 9, 12.5, 16, 19.5, 23)
END_MS = 23.2
PACKETS = [{"length": SHORT, "count": 12, "at": 0}, {"length": LONG, "count": 4, "at": 0}]

# A short packet takes 1 ms and a long one 4 ms, so only two of the six gaps hold a long one.
SCENARIO = Scenario(
    link={"rate": "800kbit/s", "lengths": [SHORT, LONG]},
    run={"duration": f"{END_MS}ms", "seed": 1},
    arrivals={"kind": "rounds", "stages": [{"period": "1s", "packets": PACKETS}]},
    jams={"kind": "rounds", "stages": [{"period": "1s", "at": [f"{t}ms" for t in JAMS_MS]}]},
)


def draw_row(axes: Axes, row: int, attempts: NDArray[np.void]) -> None:
    for attempt in attempts:
        colour, delivered = COLOURS[attempt["length"]], attempt["delivered"]
        axes.barh(
            row,
            width=1000 * (attempt["end"] - attempt["start"]),
            left=1000 * attempt["start"],
            height=0.62,
            facecolor=colour if delivered else "white",
            edgecolor="white" if delivered else colour,
            hatch=None if delivered else "////",
        )
    total = attempts["length"][attempts["delivered"]].sum()
    axes.text(END_MS + 0.3, row, f"{total:,} bytes\ndelivered", va="center")


def draw() -> Figure:
    results = {
        name: simulate(SCENARIO, policy=name) for name in ("longest-first", "shortest-first")
    }
    rows = {name: result.attempts for name, result in results.items()}
    rows["the optimum, which\nknows the jams"] = results["longest-first"].optimum_schedule

    figure = Figure((9, 2.9))
    axes = figure.subplots()
    for row, attempts in enumerate(rows.values()):
        draw_row(axes, row, attempts)
    axes.vlines(JAMS_MS, -0.55, 2.5, color=JAM_COLOUR, linewidth=1.2)
    axes.plot(JAMS_MS, [-0.55] * len(JAMS_MS), "v", color=JAM_COLOUR)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set(xlim=(0, END_MS), ylim=(2.5, -0.7), xlabel="time (ms)")
    axes.grid(visible=False)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    keys = [
        Patch(color=COLOURS[SHORT], label=f"short packet, {SHORT} bytes"),
        Patch(color=COLOURS[LONG], label=f"long packet, {LONG} bytes"),
        Patch(facecolor="white", edgecolor=style.INK, hatch="////", label="jammed, so wasted"),
        Line2D([], [], color=JAM_COLOUR, marker="v", linestyle="", label="jam"),
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    return figure


if __name__ == "__main__":
    with style.styled():
        style.save(draw(), IMAGE)
