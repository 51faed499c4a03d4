"""Every direction of a run on one time axis."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from emulator.arrays import Floats
from emulator.link.units import show_rate, show_seconds
from emulator.report.series import JAM_COLOUR, Series, peaks_of, touching
from emulator.report.style import CATEGORIES, INK, Figure, in_seconds

_COLUMNS = 500
_MOST_DOTS = 1500
_SMALL_DOTS_FROM = 200
_PACKETS_PER_BIN = 8
_FEWEST_BINS, _MOST_BINS = 4, 80
"""The range of the number of bins, before their width is rounded down."""
_HEADROOM = 1.08
"""The top of a panel's axis, as a multiple of its highest value."""
_LETTERS_ACROSS = 130
"""About how many letters of a change's label fit across a panel."""
_LEAST_SHARE = 0.1
"""Traffic that stays under this share of the capacity gets a scale of its own."""
_COLOURS = CATEGORIES[:2]
_CAPACITY_COLOUR = "#d9dde5"
_Window = tuple[float, float]


def traffic(series: Series) -> Figure:
    """Throughput, delay, queue and losses"""
    directions = series.directions
    window = series.window
    events = []
    for (name, one), colour in zip(directions.items(), _COLOURS, strict=False):
        prefix = f"{_short_name(name)}, " if name else ""
        for label, spans, own_colour in _events(one, window):
            events.append((prefix + label, spans, own_colour or colour))
    # The panels are the throughput of each direction, the delay, the queue, and any events.
    heights = [1.5] * len(directions) + [1.5, 1.2]
    if events:
        heights.append(0.3 + 0.2 * len(events))
    figure = Figure((11, 0.6 + 1.12 * sum(heights)))
    panels = list(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    delay = panels[len(directions)]
    queue = panels[len(directions) + 1]
    packets = max(len(touching(one.deliveries, *window)) for one in directions.values())
    edges, width = _bins(*window, packets)
    for (name, one), axes, colour in zip(directions.items(), panels, _COLOURS, strict=False):
        _throughput(axes, one, name, colour, series.fit_to_changes(edges))
        _delay(delay, one, _short_name(name), colour, window)
        _queue(queue, one, _short_name(name), colour, window)
    _title(delay, "One-way delay, by the time of sending")
    if delay.has_data():
        delay.set_ylim(0, _HEADROOM * delay.dataLim.ymax or 1)
    else:
        delay.text(0.5, 0.5, "nothing was delivered", ha="center", transform=delay.transAxes)
        delay.set_yticks([])
    in_seconds(delay.yaxis)
    _title(queue, "Queue, in packets")
    queue.set_ylim(0, _HEADROOM * max(queue.dataLim.ymax, 4))
    queue.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    if events:
        _draw_events(panels[-1], events, window)
    _mark_changes(panels, series.changes(*window), window)
    panels[-1].set(xlim=window, xlabel=f"link time (s); rates are means over {show_seconds(width)}")
    return figure


def _short_name(direction: str) -> str:
    """The first word of a direction's name."""
    return direction.partition(" ")[0]


def _title(axes: Axes, text: str) -> None:
    """Put a title and the legend on one line above a panel."""
    axes.set_title(text, loc="left", fontsize=9.5, fontweight="bold")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4, borderaxespad=0)


def _bins(begin: float, end: float, packets: int) -> tuple[Floats, float]:
    """The edges of bins of a round width, and that width. The last bin takes what is left over.

    Few packets get few bins, since a bin with one packet or none shows no rate.
    """
    widest = (end - begin) / np.clip(packets / _PACKETS_PER_BIN, _FEWEST_BINS, _MOST_BINS)
    power = 10 ** math.floor(math.log10(widest))
    width = power * next((step for step in (5, 2) if step * power <= widest), 1)
    return np.append(begin + width * np.arange(round((end - begin) / width)), end), width


def _throughput(axes: Axes, series: Series, name: str, colour: str, edges: Floats) -> None:
    capacity, carried = series.rates(edges)
    mean_capacity = show_rate(np.average(capacity, weights=np.diff(edges)))
    mean_carried = show_rate(np.average(carried, weights=np.diff(edges)))
    fits = not 0 < carried.max() < _LEAST_SHARE * capacity.max()
    label = f"capacity, mean {mean_capacity}" + ("" if fits else " (off the scale)")
    axes.stairs(
        capacity, edges, fill=True, color=_CAPACITY_COLOUR, alpha=1 if fits else 0.4, label=label
    )
    label = f"delivered, mean {mean_carried}"
    axes.stairs(carried, edges, baseline=None, color=colour, lw=1.6, label=label)
    axes.set_ylim(0, _HEADROOM * (capacity if fits else carried).max() or 1)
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
        size = 4 if len(sent) < _SMALL_DOTS_FROM else 2
        axes.plot(sent, delays, "o", color=colour, ms=size, mew=0, label=label)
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
    if packets:
        limit = f"limit {packets:,}"
    elif size:
        limit = f"limit {size:,} B"
    else:
        limit = ""
    label = ", ".join(filter(None, [name, limit]))
    axes.stairs(peaks[:-1], edges, baseline=None, color=colour, lw=1.2, label=label or None)
    if packets and packets < 2 * peaks.max():
        axes.axhline(packets, color=colour, linestyle=":", lw=1)


def _events(series: Series, window: _Window) -> list[tuple[str, Floats, str]]:
    """For each kind of event: its label, the start and end of each, and any colour of its own."""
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
        shown = times[(window[0] <= times) & (times <= window[1])]
        if len(shown):
            found.append((label, np.stack([shown, shown], axis=1), ""))
    jams = touching(series.jams, *window)
    if len(jams):
        spans = np.stack([jams["start"], jams["end"]], axis=1)
        found.append(("jams", spans, JAM_COLOUR))
    return found


def _draw_events(axes: Axes, events: list[tuple[str, Floats, str]], window: _Window) -> None:
    """A row for each kind, filled in each column that one of its events touches."""
    edges = np.linspace(*window, _COLUMNS + 1)
    column_ends = np.append(edges[1:-1], np.nextafter(edges[-1], np.inf))
    for row, (_, spans, colour) in enumerate(events):
        begun_by_end = np.searchsorted(spans[:, 0], column_ends)
        over_by_start = np.searchsorted(spans[:, 1], edges[:-1])
        touched = begun_by_end > over_by_start
        base = -row - 0.35
        axes.stairs(base + 0.7 * touched, edges, baseline=base, fill=True, color=colour, lw=0)
    axes.set_yticks(-np.arange(len(events)), [label for label, *_ in events], fontsize=8.5)
    axes.set_ylim(0.4 - len(events), 0.6)
    _title(axes, "Losses and jams")


def _mark_changes(panels: list[Axes], changes: list[tuple[float, str]], window: _Window) -> None:
    """Mark each change with a line through all panels, and with its label if there is room."""
    if not changes:
        return
    times = np.array([time for time, _ in changes])
    if len(times) > _COLUMNS:
        times = np.unique(_columns(times, window))
    for axes in panels:
        place = axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, transform=place, color=INK, linestyle="--", lw=0.7, alpha=0.6)
    panels[0].set_ylim(0, 1.15 * panels[0].get_ylim()[1])  # room for the labels
    letter_s = (window[1] - window[0]) / _LETTERS_ACROSS
    taken_until = -math.inf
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
