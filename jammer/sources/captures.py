"""Arrivals from a packet capture."""

from fractions import Fraction
from typing import Annotated

import msgspec

from emulator import limits
from emulator.inputs.captures.capture_reader import read_capture
from emulator.inputs.captures.selection import Match, Selection, end_matching, protocol_numbers
from emulator.link.timebase import Offset, Parsed, Ratio
from emulator.scenario.source import Source, SourceContext

from .playback import File, Loop, arrivals_of, place

EndOfFlow = Annotated[Match, Parsed(lambda value, _: end_matching(value))]


def capture_arrivals(
    context: SourceContext,
    *,
    path: File,
    source: EndOfFlow | None = None,
    destination: EndOfFlow | None = None,
    port: Annotated[int, msgspec.Meta(ge=0, le=limits.PORT)] | None = None,
    protocol: Annotated[tuple[int, ...], Parsed(lambda x, _: protocol_numbers(x))] | None = None,
    scale: Ratio = Fraction(1),
    shift: Offset = 0,
    loop: Loop = False,
) -> Source:
    """The packets of a pcap or pcapng file, at their wire lengths."""
    found = read_capture(path, Selection(source, destination, port, protocol))
    times = [(ns - found.earliest_ns) * context.timebase.per_ns for ns in found.times_ns]
    found.times_ns.clear()  # a large capture need not be in memory twice
    recording = arrivals_of(path, times, found.lengths, found.notes)
    return place(context, recording, scale, shift, loop)
