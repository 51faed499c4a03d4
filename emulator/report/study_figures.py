"""The figures of `compare`, `sweep` and `prove`."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from emulator.report.means import interval
from emulator.report.style import CATEGORIES, DASHES, Figure, in_seconds
from emulator.tabulate import Row

_MEASURES = {
    "relative_throughput_lower": "relative throughput",
    "waiting_p50_s": "median waiting time",
    "waiting_p99_s": "p99 waiting time",
    "mean_backlog_bytes": "mean backlog",
}
_MOST_LEGEND_ENTRIES = 40
_MOST_LEVEL_LETTERS = 40
"""If the labels along an axis have more letters than this in all, they are slanted."""
_LOG_SCALE_FROM = 20
"""An axis is logarithmic if its greatest value is more than this many times its least."""
_UNITS = {"s": "s", "bps": "bit/s", "bytes": "B", "number": None}
"""The units of a sweep's numeric columns, by the ending of their names."""


def _label(measure: str, rows: Sequence[Row]) -> str:
    """A measure's axis label. It says so if the optimum did not see packets that were dropped."""
    partial = measure.startswith("relative") and any(row.get("dropped_packets") for row in rows)
    return _MEASURES[measure] + (" of what was let in" if partial else "")


def _scale(axes: Axes, along: str, measure: str, values: Sequence[float]) -> None:
    """Give the axis `along`, which is "x" or "y", the scale and the units that suit a measure."""
    axis = axes.xaxis if along == "x" else axes.yaxis
    if measure.startswith("relative"):
        return
    if values and 0 < _LOG_SCALE_FROM * min(values) < max(values):
        axes.set(**{f"{along}scale": "log"})
    if measure.endswith("_s"):
        in_seconds(axis)
    else:
        axis.set_major_formatter(EngFormatter("B"))
        axis.set_minor_formatter("")


def comparison(title: str, rows: Sequence[Row]) -> Figure:
    """Plot each policy's relative throughput, waiting times and backlog side by side."""
    figure = Figure((11, 1.5 + 0.3 * len(rows)))
    ratio, waiting, backlog = figure.subplots(1, 3, sharey=True)
    places = range(len(rows))

    def column(name: str) -> list[float]:
        return [math.nan if row[name] is None else row[name] for row in rows]

    lower, upper = column("relative_throughput_lower"), column("relative_throughput_upper")
    ratio.barh(places, upper, 0.65, color=CATEGORIES[4])  # the part that the bracket leaves open
    bars = ratio.barh(places, lower, 0.65, color=CATEGORIES[0])
    ratio.bar_label(bars, fmt="%.3f", padding=3)
    ratio.set(xlabel=_label("relative_throughput_lower", rows), xmargin=0.16)
    ratio.set_yticks(places, [row["policy"] for row in rows])
    ratio.invert_yaxis()
    median, p99 = column("waiting_p50_s"), column("waiting_p99_s")
    waiting.hlines(places, median, p99, color="#b4b4b4")
    waiting.plot(median, places, "o", color=CATEGORIES[0], label="median")
    waiting.plot(p99, places, "s", color=CATEGORIES[1], label="p99")
    waiting.set_xlabel("waiting time of delivered packets")
    waiting.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2)
    _scale(waiting, "x", "waiting_s", [value for value in median + p99 if value > 0])
    backlog.barh(places, column("mean_backlog_bytes"), 0.65, color=CATEGORIES[2])
    backlog.set_xlabel("mean backlog")
    backlog.xaxis.set_major_formatter(EngFormatter("B"))
    backlog.locator_params("x", nbins=5)
    figure.suptitle(title, x=0.01, ha="left")
    return figure


@dataclass(frozen=True)
class _SweepAxis:
    """The horizontal axis of a sweep's figure."""

    key: str
    places: Mapping[Any, float]
    """Where each value of the key is drawn."""
    numeric: bool
    unit: str | None = None

    @classmethod
    def of(cls, key: str, rows: Sequence[Row]) -> "_SweepAxis":
        for ending, unit in _UNITS.items():
            column = f"{key}_{ending}"
            if column in rows[0]:
                return cls(key, {row[key]: row[column] for row in rows}, numeric=True, unit=unit)
        steps = list(dict.fromkeys(row[key] for row in rows))
        if all(type(step) in (int, float) for step in steps):
            return cls(key, {step: step for step in steps}, numeric=True)
        return cls(key, {step: index for index, step in enumerate(steps)}, numeric=False)

    def label(self, axes: Axes) -> None:
        axes.set_xlabel(self.key)
        if self.unit is not None:
            axes.xaxis.set_major_formatter(EngFormatter(self.unit))
            axes.locator_params("x", nbins=6)
        elif not self.numeric:
            names = list(map(str, self.places))
            crowded = sum(map(len, names)) > _MOST_LEVEL_LETTERS
            look: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
            axes.set_xticks(list(self.places.values()), names, **look)


def _draw_means(
    axes: Axes, points: Mapping[float, list[Row]], measure: str, **look: Any
) -> Sequence[float]:
    """Draw one line with its confidence intervals, and return the means."""
    found = {x: [row[measure] for row in points[x] if row[measure] is not None] for x in points}
    drawn = [(x, *interval(values)) for x, values in sorted(found.items()) if values]
    if not drawn:
        return ()
    xs, means, errors = zip(*drawn, strict=True)
    below = list(map(min, errors, means))  # no measure can be negative
    axes.errorbar(xs, means, (below, errors), markersize=4, capsize=2, **look)
    return means


def sweep(title: str, keys: Sequence[str], rows: Sequence[Row]) -> Figure:
    """Plot each measure against the first key other than the policy. Other keys make the lines."""
    x_key = next((key for key in keys if key != "policy.name"), keys[0])
    across = _SweepAxis.of(x_key, rows)
    others = [key for key in keys if key != across.key]
    lines: defaultdict[str, defaultdict[float, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        names = (row[key] if key == "policy.name" else f"{key} = {row[key]}" for key in others)
        lines[", ".join(names)][across.places[row[across.key]]].append(row)

    figure = Figure((11, 6.6))
    for axes, measure in zip(figure.subplots(2, 2).flat, _MEASURES, strict=True):
        means: list[float] = []
        looks = zip(*map(itertools.cycle, (CATEGORIES, DASHES, "os^vD")), strict=False)
        for (name, points), (colour, dashes, marker) in zip(lines.items(), looks, strict=False):
            line = "" if across.key == "policy.name" else dashes
            means += _draw_means(
                axes, points, measure, color=colour, ls=line, marker=marker, label=name
            )
        across.label(axes)
        axes.set_ylabel(_label(measure, rows))
        _scale(axes, "y", measure, means)
    if others and len(lines) <= _MOST_LEGEND_ENTRIES:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(title)
    return figure


def worst_cases(title: str, rows: Sequence[Row]) -> Figure:
    """Plot the worst case by speed-up. It can jump, so the dotted line only guides the eye."""
    figure = Figure((6, 3.6))
    axes = figure.subplots()
    points = sorted((row["speedup"], row["lower"], row["upper"]) for row in rows)
    speedups, lower, upper = zip(*points, strict=True)
    axes.plot(speedups, lower, ":", color=CATEGORIES[0], linewidth=1)
    axes.plot(speedups, lower, "o", color=CATEGORIES[0], label="proven lower bound")
    axes.plot(speedups, upper, "_", color=CATEGORIES[1], markersize=14, mew=2, label="witness")
    axes.set(title=title, xlabel="speed-up", ylabel="worst-case relative throughput")
    axes.set_ylim(-0.03, 1.05)
    figure.legend(loc="outside lower center", ncols=2)  # inside, its markers would pass for data
    return figure
