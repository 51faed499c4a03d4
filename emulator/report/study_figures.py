"""The figures of `compare` and `sweep`."""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from emulator.report.style import CATEGORIES, DASHES, in_seconds

Row = Mapping[str, Any]

_MEASURES = {
    "relative_throughput_lower": "relative throughput",
    "waiting_p50_s": "median waiting time",
    "waiting_p99_s": "p99 waiting time",
    "mean_backlog_bytes": "mean backlog",
}
_T_975 = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)
"""Student's t for 1 to 10 degrees of freedom."""
_MOST_LEGEND_ENTRIES = 40


def interval(values: Sequence[float]) -> tuple[float, float]:
    """The mean, and half the width of its 95% confidence interval; 0 for a single value."""
    freedom = len(values) - 1
    if not freedom:
        return values[0], 0.0
    t = _T_975[freedom - 1] if freedom <= len(_T_975) else 1.96 + 2.372 / freedom + 3.1 / freedom**2
    return statistics.fmean(values), t * statistics.stdev(values) / math.sqrt(len(values))


def _scale(axes: Axes, along: str, measure: str, values: Sequence[float]) -> None:
    axis = axes.xaxis if along == "x" else axes.yaxis
    if measure.startswith("relative"):
        return
    if values and 0 < 20 * min(values) < max(values):
        axes.set(**{f"{along}scale": "log"})
    if measure.endswith("_s"):
        in_seconds(axis)
    else:
        axis.set_major_formatter(EngFormatter("B"))
        axis.set_minor_formatter("")


def comparison(title: str, rows: Sequence[Row]) -> Figure:
    figure = Figure((11, 1.5 + 0.3 * len(rows)))
    ratio, waiting, backlog = figure.subplots(1, 3, sharey=True)
    places = range(len(rows))

    def column(name: str) -> list[float]:
        return [math.nan if row[name] is None else row[name] for row in rows]

    lower, upper = column("relative_throughput_lower"), column("relative_throughput_upper")
    ratio.barh(places, upper, 0.65, color=CATEGORIES[4])  # the part that the bracket leaves open
    bars = ratio.barh(places, lower, 0.65, color=CATEGORIES[0])
    ratio.bar_label(bars, fmt="%.3f", padding=3)
    ratio.set(xlabel="relative throughput", xmargin=0.16)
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
    ratio.set_title(title, loc="left")
    return figure


def sweep(title: str, keys: Sequence[str], rows: Sequence[Row]) -> Figure:
    """Each measure against the first key that is not the policy, with a line for the others."""
    across = next(
        (key for key in keys if key != "policy.name"), "policy.name" if keys else "policy"
    )
    others = [key for key in keys if key != across]
    steps = list(dict.fromkeys(row[across] for row in rows))
    numeric = all(type(step) in (int, float) for step in steps)
    lines: defaultdict[str, defaultdict[Any, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        names = (row[key] if key == "policy.name" else f"{key} = {row[key]}" for key in others)
        lines[", ".join(names)][row[across] if numeric else steps.index(row[across])].append(row)

    figure = Figure((11, 6.6))
    for axes, (measure, label) in zip(figure.subplots(2, 2).flat, _MEASURES.items(), strict=True):
        means: list[float] = []
        looks = zip(*map(itertools.cycle, (CATEGORIES, DASHES, "os^vD")), strict=False)
        for (name, points), (colour, dashes, marker) in zip(lines.items(), looks, strict=False):
            found = [
                (x, [r[measure] for r in points[x] if r[measure] is not None])
                for x in sorted(points)
            ]
            if drawn := [(x, *interval(values)) for x, values in found if values]:
                xs, ys, errors = zip(*drawn, strict=True)
                line = "" if across.startswith("policy.name") else dashes
                axes.errorbar(
                    xs,
                    ys,
                    errors,
                    color=colour,
                    ls=line,
                    marker=marker,
                    markersize=4,
                    capsize=2,
                    label=name,
                )
                means += ys
        if not numeric:
            slanted = sum(len(str(step)) for step in steps) > 40
            look = {"rotation": 30, "ha": "right"} if slanted else {}
            axes.set_xticks(range(len(steps)), list(map(str, steps)), **look)
        axes.set(xlabel=across, ylabel=label)
        _scale(axes, "y", measure, means)
    if others and len(lines) <= _MOST_LEGEND_ENTRIES:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(f"{title}: means over seeds, with 95% confidence intervals")
    return figure


def worst_cases(title: str, rows: Sequence[Row]) -> Figure:
    """The dotted line only guides the eye: a worst case can jump between two speed-ups."""
    figure = Figure((6, 3.6))
    axes = figure.subplots()
    points = sorted(
        [float(Fraction(text)) for text in (row["speedup"], *row["worst_case"].values())]
        for row in rows
    )
    speedups, lower, upper = zip(*points, strict=True)
    axes.plot(speedups, lower, ":", color=CATEGORIES[0], linewidth=1)
    axes.plot(speedups, lower, "o", color=CATEGORIES[0], label="proven lower bound")
    axes.plot(speedups, upper, "_", color=CATEGORIES[1], markersize=14, mew=2, label="witness")
    axes.set(title=title, xlabel="speed-up", ylabel="worst-case relative throughput")
    axes.set_ylim(-0.03, 1.05)
    axes.legend(loc="best")
    return figure
