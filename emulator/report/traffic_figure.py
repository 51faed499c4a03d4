"""Every direction of a run on one time axis."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from emulator.arrays import Floats
from emulator.link.units import show_rate, show_seconds
from emulator.report.series import JAM_COLOUR, Series, peaks_of, touching
from emulator.report.style import CATEGORIES, INK, Figure, in_seconds

_COLUMNS, _MOST_DOTS = 500, 1500
_LEAST_SHARE = 0.1
"""Traffic that stays under this share of the capacity gets a scale of its own."""
_COLOURS = CATEGORIES[:2]
_CAPACITY_COLOUR = "#d9dde5"
_Window = tuple[float, float]


def traffic(series: Series) -> Figure:
    """Throughput, delay, queue and losses"""
    directions, window = series.directions, series.window
    events = [
        (", ".join(filter(None, [name.partition(" ")[0], label])), spans, hue or colour)
        for (name, one), colour in zip(directions.items(), _COLOURS, strict=False)
        for label, spans, hue in _events(one, window)
    ]
    heights = [*[1.5] * len(directions), 1.5, 1.2, *([0.3 + 0.2 * len(events)] if events else [])]
    figure = Figure((11, 0.6 + 1.12 * sum(heights)))
    panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    edges, width = _bins(
        *window, max(len(touching(one.deliveries, *window)) for one in directions.values())
    )
    delay, queue = panels[len(directions) :][:2]
    for (name, one), axes, colour in zip(directions.items(), panels, _COLOURS, strict=False):
        _throughput(axes, one, name, colour, series.fit_to_changes(edges))
        _delay(delay, one, name.partition(" ")[0], colour, window)
        _queue(queue, one, name.partition(" ")[0], colour, window)
    _title(delay, "One-way delay, by the time of sending")
    if delay.has_data():
        delay.set_ylim(0, 1.08 * delay.dataLim.ymax or 1)
    else:
        delay.text(0.5, 0.5, "nothing was delivered", ha="center", transform=delay.transAxes)
        delay.set_yticks([])
    in_seconds(delay.yaxis)
    _title(queue, "Queue, in packets")
    queue.set_ylim(0, 1.08 * max(queue.dataLim.ymax, 4))
    queue.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    if events:
        _draw_events(panels[-1], events, window)
    _mark_changes(panels, series.changes(*window), window)
    panels[-1].set(xlim=window, xlabel=f"link time (s); rates are means over {show_seconds(width)}")
    return figure


def _title(axes: Axes, text: str) -> None:
    """Put a title and the legend on one line above a panel."""
    axes.set_title(text, loc="left", fontsize=9.5, fontweight="bold")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4, borderaxespad=0)


def _bins(begin: float, end: float, packets: int) -> tuple[Floats, float]:
    """The edges of bins of a round width, and that width. The last bin takes what is left over.

    Few packets get few bins, since a bin with one packet or none shows no rate.
    """
    widest = (end - begin) / np.clip(packets / 8, 4, 80)
    power = 10 ** math.floor(math.log10(widest))
    width = power * next((step for step in (5, 2) if step * power <= widest), 1)
    return np.append(begin + width * np.arange(round((end - begin) / width)), end), width


def _throughput(axes: Axes, series: Series, name: str, colour: str, edges: Floats) -> None:
    capacity, carried = series.rates(edges)
    could, did = (show_rate(np.average(x, weights=np.diff(edges))) for x in (capacity, carried))
    fits = not 0 < carried.max() < _LEAST_SHARE * capacity.max()
    label = f"capacity, mean {could}" + ("" if fits else " (off the scale)")
    axes.stairs(
        capacity, edges, fill=True, color=_CAPACITY_COLOUR, alpha=1 if fits else 0.4, label=label
    )
    axes.stairs(carried, edges, baseline=None, color=colour, lw=1.6, label=f"delivered, mean {did}")
    axes.set_ylim(0, 1.08 * (capacity if fits else carried).max() or 1)
    axes.yaxis.set_major_formatter(EngFormatter("bit/s"))
    axes.locator_params("y", nbins=4)
    _title(axes, f"Throughput {name}".strip())


def _columns(times: Floats, window: _Window) -> Floats:
    """Times rounded to the middle of the column of the picture that they fall in."""
    width = (window[1] - window[0]) / _COLUMNS
    return np.asarray(window[0] + width * (np.floor((times - window[0]) / width) + 0.5))


def _delay(axes: Axes, series: Series, name: str, colour: str, window: _Window) -> None:
    """A dot for each packet, or if they are many, a stroke over the range in each column."""
    sent, delays = series.traffic.delays
    shown = (window[0] <= sent) & (sent <= window[1])
    sent, delays = sent[shown], delays[shown]
    if not len(sent):
        return
    p95 = show_seconds(float(np.percentile(delays, 95, method="inverted_cdf")))
    label = f"{name} p95 {p95}".strip()
    if len(sent) <= _MOST_DOTS:
        axes.plot(
            sent, delays, "o", color=colour, ms=4 if len(sent) < 200 else 2, mew=0, label=label
        )
        return
    times, places = np.unique(_columns(sent, window), return_inverse=True)
    least, most = np.full(len(times), np.inf), np.zeros(len(times))
    np.minimum.at(least, places, delays)
    np.maximum.at(most, places, delays)
    axes.vlines(times, least, most, color=colour, lw=1.6, alpha=0.75, capstyle="round", label=label)
    axes.plot(times, most, "o", color=colour, ms=1.6, mew=0)  # a stroke of no length is not drawn


def _queue(axes: Axes, series: Series, name: str, colour: str, window: _Window) -> None:
    edges = np.linspace(*window, _COLUMNS + 1)
    peaks = peaks_of(*series.backlog(), edges)
    packets, size = series.traffic.queue_limit
    limit = f"limit {packets:,}" if packets else f"limit {size:,} B" if size else ""
    label = ", ".join(filter(None, [name, limit]))
    axes.stairs(peaks[:-1], edges, baseline=None, color=colour, lw=1.2, label=label or None)
    if packets and packets < 2 * peaks.max():
        axes.axhline(packets, color=colour, linestyle=":", lw=1)


def _events(series: Series, window: _Window) -> list[tuple[str, Floats, str]]:
    """A label, the start and end of each event, and any colour of its own, for each kind."""
    found = []
    missed = series.summary.tunnel.missed_packets if series.summary.tunnel else 0
    if series.summary.counts.dropped_packets > missed:
        # A run does not record when it dropped a packet, so show when there was no room for one.
        packets, size = series.traffic.queue_limit
        times, waiting = series.backlog(in_bytes=not packets)
        longest = series.arrivals["length"].max(initial=0)
        full = waiting[:-1] >= packets if packets else waiting[:-1] + longest > (size or np.inf)
        spans = np.stack([times[:-1][full], times[1:][full]], axis=1)
        found.append(("queue full", spans, ""))
    for label, times in series.traffic.losses.items():
        if len(shown := times[(window[0] <= times) & (times <= window[1])]):
            found.append((label, np.stack([shown, shown], axis=1), ""))
    if len(jams := touching(series.jams, *window)):
        spans = np.stack([jams["start"], jams["end"]], axis=1)
        found.append(("jams", spans, JAM_COLOUR))
    return found


def _draw_events(axes: Axes, events: list[tuple[str, Floats, str]], window: _Window) -> None:
    """A row for each kind, filled in each column that one of its events touches."""
    edges = np.linspace(*window, _COLUMNS + 1)
    for row, (_, spans, colour) in enumerate(events):
        begun = np.searchsorted(
            spans[:, 0], np.append(edges[1:-1], np.nextafter(edges[-1], np.inf))
        )
        touched = begun > np.searchsorted(spans[:, 1], edges[:-1])
        base = -row - 0.35
        axes.stairs(base + 0.7 * touched, edges, baseline=base, fill=True, color=colour, lw=0)
    axes.set_yticks(-np.arange(len(events)), [label for label, *_ in events], fontsize=8.5)
    axes.set_ylim(0.4 - len(events), 0.6)
    _title(axes, "Losses and jams")


def _mark_changes(panels: list[Axes], changes: list[tuple[float, str]], window: _Window) -> None:
    """A line through all panels for each, with its label where that has room."""
    times = np.array([time for time, _ in changes])
    if len(times) > _COLUMNS:
        times = np.unique(_columns(times, window))
    for axes in panels if changes else ():
        place = axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, transform=place, color=INK, linestyle="--", lw=0.7, alpha=0.6)
    if changes:
        panels[0].set_ylim(0, 1.15 * panels[0].get_ylim()[1])  # room for the labels
    letter_s, taken_until = (window[1] - window[0]) / 130, -math.inf
    for time, label in changes:
        left = min(time, window[1] - letter_s * len(label))
        if left >= taken_until:
            taken_until = left + letter_s * (len(label) + 2)
            panels[0].annotate(
                label,
                (left, 1),
                (3, -3),
                xycoords=panels[0].get_xaxis_transform(),
                textcoords="offset points",
                va="top",
                fontsize=8.5,
                bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1},
            )
