"""The figures of one run. The docstring of a figure's function is its caption on the page."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from emulator.link.journal import Fate
from emulator.report.series import JAM_COLOUR, STUMP_COLOUR, Series
from emulator.report.style import CATEGORIES, DASHES, INK, Figure, in_seconds
from emulator.report.timeline_figure import timeline
from emulator.report.traffic_figure import traffic

_PEAKS_FROM = 400
"""With more arrivals than this, the queue figure shows peaks instead of every change."""
_SOLID_FROM = 100
"""With more arrivals than this, the queue figure has solid lines, since dashes blur a busy one."""
_LEAST_LABELLED_SHARE = 0.07
"""A narrower part of a bar has no room for its percentage."""


def _new_figure(height: float = 3.0) -> tuple[Figure, Axes]:
    figure = Figure((5.6, height))
    return figure, figure.subplots()


def _legend(figure: Figure, axes: Axes, columns: int = 3) -> Figure:
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper center", ncols=columns)
    return figure


def _against_link_time(axes: Axes, series: Series, **settings: Any) -> None:
    axes.set(xlabel="link time (s)", xlim=(0, series.duration), **settings)


def throughput(series: Series) -> Figure:
    """Delivered bytes against the optimum"""
    figure, axes = _new_figure()
    summary = series.summary
    step = partial(axes.step, where="post")
    step(*series.cumulative(series.deliveries), CATEGORIES[0], label=summary.policy, linewidth=2.2)
    arrived = series.attempts[series.attempts["outcome"] == Fate.DELIVERED]
    if len(arrived) < len(series.deliveries):
        step(*series.cumulative(arrived), CATEGORIES[4], label="less the path's losses")
    if summary.optimum:
        times, best = series.cumulative(series.optimum)
        step(times, best, color=INK, linestyle="--", linewidth=1.1, label="optimum")
        bound = summary.guarantee
        if bound:
            label = f"bound: {bound.ratio:.3g} × optimum"
            step(times, bound.ratio * best, ":", color=JAM_COLOUR, label=label)
    axes.yaxis.set_major_formatter(EngFormatter("B"))
    _against_link_time(axes, series, ylim=(0, max(axes.get_ylim()[1], 5)))
    return _legend(figure, axes)


def queue(series: Series) -> Figure:
    """Queue, by length"""
    figure, axes = _new_figure()
    peaks = len(series.arrivals) > _PEAKS_FROM
    step = partial(axes.step, where="post", linewidth=1 if peaks else 2)
    for index, (label, colour) in enumerate(series.classes.looks):
        dashes = "-" if len(series.arrivals) > _SOLID_FROM else DASHES[index]
        step(*series.queue(index, peaks=peaks), color=colour, linestyle=dashes, label=label)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ylabel = "packets, peak of each stretch" if peaks else "packets"
    _against_link_time(axes, series, ylabel=ylabel, ylim=(0, None))
    return _legend(figure, axes)


def waiting(series: Series) -> Figure:
    """Waiting time of delivered packets"""
    figure, axes = _new_figure()
    step = partial(axes.step, where="post", linewidth=2)
    for index, (label, colour) in enumerate(series.classes.looks):
        waits, shares = series.waiting(index)
        if len(waits):
            points = [waits[0], *waits], [0, *shares]
            step(*points, color=colour, linestyle=DASHES[index], label=label)
    if len(series.waits):
        axes.set(xscale="log", xlim=(series.waits.min() / 1.5, series.waits.max() * 1.5))
        in_seconds(axes.xaxis)
    else:
        axes.text(0.5, 0.5, "nothing was delivered", ha="center")
        axes.set_xticks([])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="from arrival to delivery", ylabel="packets that took no longer")
    axes.set_ylim(0, 1.02)
    return _legend(figure, axes)


def losses(series: Series) -> Figure:
    """Packets that were lost or expired"""
    figure, axes = _new_figure()
    looks = zip(series.traffic.losses.items(), cycle(CATEGORIES), cycle(DASHES), strict=False)
    for (label, times), colour, dashes in looks:
        if len(times):
            axes.step(*series.counted(times), ls=dashes, where="post", color=colour, label=label)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    _against_link_time(axes, series, ylabel="packets so far", ylim=(0, None))
    return _legend(figure, axes)


def link_time(series: Series) -> Figure:
    """Where link time went"""
    figure, axes = _new_figure()
    looks = {
        "delivered": (CATEGORIES[0], "white"),
        "wasted": (STUMP_COLOUR, INK),
        "idle": ("#f1f2f5", INK),
        "jammed": (JAM_COLOUR, "white"),
    }
    lanes = ["policy", "optimum"] if series.summary.optimum else ["policy"]
    for row, lane in enumerate(lanes):
        left = 0.0
        for use, share in series.link_time[lane].items():
            fill, ink = looks[use]
            axes.barh(-row, share, 0.6, left, color=fill, label=None if row else use)
            if share >= _LEAST_LABELLED_SHARE:
                axes.text(left + share / 2, -row, f"{share:.0%}", ha="center", va="center", c=ink)
            left += share
    axes.set_yticks([0, -1], [series.summary.policy, "optimum"])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    whole = "the link's capacity" if series.traffic.rate_varies else "the run"
    axes.set(xlim=(0, 1), xlabel=f"share of {whole}; waste is {series.failed_attempts}s")
    axes.grid(visible=False)
    return _legend(figure, axes, columns=4)


def lag(series: Series) -> Figure:
    """Lag: wall time less link time"""
    figure, axes = _new_figure(2.2)
    live = series.summary.live
    lags = live.lag_us.values() if live else ()
    looks = ("p50", "median", "o"), ("p99", "p99", "s"), ("max", "max", ">")
    for (key, label, marker), colour in zip(looks, CATEGORIES, strict=False):
        values = [getattr(percentiles, key) for percentiles in lags]
        points = {-row: max(value, 1) for row, value in enumerate(values) if value is not None}
        axes.plot([*points.values()], [*points], marker, label=label, color=colour, markersize=8)
    axes.set(xscale="log", xlim=(1, max(2 * axes.get_xlim()[1], 1e4)), ylim=(-1.6, 0.6))
    axes.set_yticks([0, -1], ["jam feedback", "delivery"])
    in_seconds(axes.xaxis, unit_s=1e-6)
    return _legend(figure, axes)


def figures_for(series: Series) -> dict[str, Callable[[Series], Figure]]:
    """The functions that draw the figures which this run has, by the figures' names."""
    makers = [timeline, throughput, link_time, queue, waiting]
    if series.summary.mode == "tunnel" or series.summary.format >= 3 or series.summary.returning:
        makers.insert(1, traffic)
    if len(series.result.losses):
        makers.append(losses)
    if series.summary.live:
        makers.append(lag)
    return {maker.__name__.replace("_", "-"): maker for maker in makers}
