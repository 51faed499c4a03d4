"""Shows a live run. It is drawn in the launcher, from the jammer's counters and files."""

import sys
from collections import deque
from typing import TYPE_CHECKING, Any, NamedTuple

import typer

from emulator.cli import interruption
from emulator.cli.strip import Strip
from emulator.link.counts import MISHAPS
from emulator.link.units import counted, show_rate, show_seconds
from emulator.results.summary import Percentiles
from emulator.results.wording import show_counts, show_fates, show_percentiles
from emulator.runs.life import Life
from emulator.scenario.setup import Setup
from emulator.wire.peer import HEARTBEAT_NS

if TYPE_CHECKING:
    from rich.text import Text

_FRAME_S = HEARTBEAT_NS / 1e9
"""The files grow once a heartbeat, so drawing more often would show nothing new."""
_LINE_S = 2.0
"""The time between two lines, when standard error is no terminal."""
_COLOURS = ("#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#E69F00")
_LABEL_WIDTH = 11
_LEAST_COLUMNS = 10
_COLUMN_S = 0.025
"""The link time in one column of the strip, unless the packets are slow or the run is short."""
_LEAST_COLUMNS_IN_A_RUN = 60
_READINGS_KEPT = 6
"""The present throughput is the mean over this many readings of the counters."""


def watch(life: Life) -> None:
    """Return when the run is over."""
    view = _View(life)
    if not sys.stderr.isatty():
        while not life.wait(_LINE_S):
            if view.update():
                typer.echo(view.line(), err=True)
        return
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True)
    with Live("starting", console=console, transient=True, auto_refresh=False) as live:
        while not life.wait(_FRAME_S):
            if view.update():
                live.update(view.picture(console.width), refresh=True)


class _Reading(NamedTuple):
    """The bytes that each direction had delivered by a link time."""

    time_s: float
    forward_bytes: int
    return_bytes: int


def _column_s(setup: Setup, duration_s: float | None) -> float:
    """The link time in one column of the strip."""
    timebase = setup.timebase
    shortest_s = min(setup.lengths, default=0) * timebase.per_sent_byte / timebase.per_second
    column_s = max(_COLUMN_S, shortest_s / 2)
    if duration_s is None:
        return column_s
    return min(column_s, duration_s / _LEAST_COLUMNS_IN_A_RUN)


class _View:
    """The latest counters of a live run, shown as a line or as a picture."""

    def __init__(self, life: Life) -> None:
        setup = life.setup
        self._life = life
        self._duration_s = setup.duration / setup.timebase.per_second if setup.duration else None
        self._title = f"{setup.scenario.name}: {setup.policy_name}"
        self._strip = Strip(life.directory, setup.lengths, _column_s(setup, self._duration_s))
        self._counters: dict[str, Any] = {}
        self._recent = deque([_Reading(0.0, 0, 0)], maxlen=_READINGS_KEPT)

    def update(self) -> bool:
        """Read the counters, and say whether the run still had any to give."""
        interruption.check()
        counters = self._life.ask("counters")
        if counters is None:
            return False
        self._counters = counters
        returned = counters.get("return", {}).get("delivered_bytes", 0)
        self._recent.append(
            _Reading(counters["link_time_s"], counters["delivered_bytes"], returned)
        )
        return True

    def _clock(self) -> str:
        whole = f" of {show_seconds(self._duration_s)}" if self._duration_s else ""
        return f"{self._counters['link_time_s']:.1f} s{whole}"

    def _throughput(self, *, returning: bool = False) -> str:
        first, last = self._recent[0], self._recent[-1]
        if returning:
            delivered = last.return_bytes - first.return_bytes
        else:
            delivered = last.forward_bytes - first.forward_bytes
        seconds = last.time_s - first.time_s
        return show_rate(8 * delivered / seconds if seconds > 0 else 0)

    def _return(self) -> str:
        return f"now {self._throughput(returning=True)}; {show_fates(self._counters['return'])}"

    def _mishaps(self) -> list[str]:
        return show_counts(self._counters, *MISHAPS, "refused")

    def line(self) -> str:
        counters = self._counters
        phrases = [
            f"{counters['delivered_packets']:,} delivered ({self._throughput()})",
            f"{counters['queued_packets']:,} queued",
            *self._mishaps(),
            counted(counters["jams"], "jam"),
        ]
        lag_us = counters["lag_us"]["delivery"]["p50"]
        if lag_us is not None:
            phrases.append(f"median lag {show_seconds(lag_us / 1e6)}")
        line = f"{self._clock()}: {', '.join(phrases)}"
        if "return" in counters:
            line += f"; return link: {self._return()}"
        return line

    def picture(self, width: int) -> "Text":
        from rich.text import Text

        counters = self._counters
        strip = self._strip
        text = Text(no_wrap=True, overflow="crop")
        text.append(f"{self._title}  ", "bold").append(self._clock())
        address = f"jammer at {self._life.jammer}"
        # Long lines are cropped, and the user needs the whole address to send commands to it.
        fits = text.cell_len + len(f"   {address}") <= width
        text.append(f"   {address}\n\n" if fits else f"\n{address}\n\n", "dim")

        def row(label: str, content: str, style: str = "") -> None:
            text.append(f"{label:>{_LABEL_WIDTH - 1}} ", "dim").append(content + "\n", style)

        columns = max(width - _LABEL_WIDTH - 1, _LEAST_COLUMNS)
        lanes = strip.lanes(counters["link_time_s"] - _FRAME_S, columns)
        colours = [*_COLOURS[: len(lanes) - 2], "#8A8A8A", "#D55E00"]
        for label, lane, colour in zip(strip.labels, lanes, colours, strict=True):
            row(label, lane, colour)
        row(
            "",
            f" {show_seconds(columns * strip.column_s)} of link time ".center(columns, "─"),
            "dim",
        )
        delivered = f"{counted(counters['delivered_packets'], 'packet')}, now {self._throughput()}"
        row("delivered", f"{delivered}; {counted(counters['jammed_attempts'], 'attempt')} jammed")
        queues = ", ".join(
            f"{count:,} × {length} B" for length, count in counters["queues"].items()
        )
        queued = counted(counters["queued_packets"], "packet")
        row("queued", f"{queued}: {queues}" if queues else queued)
        if mishaps := self._mishaps():
            row("mishaps", ", ".join(mishaps))
        if "return" in counters:
            row("return", self._return())
        for name, lag in counters["lag_us"].items():
            shown = show_percentiles(Percentiles(**lag), 1e-6)
            row("lag" if name == "feedback" else "", f"{name}: {shown}")
        if any(link.get("missed_packets") for link in (counters, counters.get("return", {}))):
            row("", "the emulator has itself lost packets; the figures are off", "bold red")
        elif not counters["kept_up"]:
            row("", "the machine has not kept up; the result stays exact", "bold yellow")
        text.rstrip()
        return text
