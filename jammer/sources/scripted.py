"""Packets and jams that a scenario lists one by one."""

from dataclasses import dataclass
from typing import Annotated

from emulator.errors import BadKeyError
from emulator.link.timebase import Parsed, Time, Timebase, read_time
from emulator.scenario.keys import bind, list_of
from emulator.scenario.source import Source, SourceContext

from .rounds import Packets, arrivals_of


@dataclass(frozen=True, kw_only=True)
class ListedJam:
    """An entry of a script's `at` list. With no duration of its own, it has the table's."""

    at: Time
    duration: Time | None = None


def _read_jam(value: object, timebase: Timebase) -> ListedJam:
    if isinstance(value, dict):
        return ListedJam(**bind(ListedJam, value, timebase))
    if isinstance(value, list):
        raise ValueError('expected a time, or a table such as { at = "20ms", duration = "5ms" }')
    return ListedJam(at=read_time(value, timebase))


def script_arrivals(
    context: SourceContext, *, packets: Annotated[list[Packets], list_of(Packets)]
) -> Source:
    """The packets that the table lists. It needs no `kind`."""
    if not packets:
        raise BadKeyError("packets", 'list at least one, such as { at = "1ms", length = 100 }')
    longest = max(context.lengths, default=None)
    for index, entry in enumerate(packets):
        if longest is not None and entry.length > longest:
            raise BadKeyError(
                f"packets[{index}].length",
                f"{entry.length} is over the longest of the link's lengths, {longest}; "
                "add it to those, or leave them out",
            )

    return Source(
        lambda: arrivals_of(packets),
        at_once=sum(entry.count for entry in packets),
        sizes=[entry.length for entry in packets],
        has_deadlines=any(entry.deadline for entry in packets),
        has_priorities=any(entry.priority for entry in packets),
        entry_times=[entry.at for entry in packets],
    )


def script_jams(
    context: SourceContext,
    *,
    at: Annotated[list[ListedJam], list_of(Annotated[ListedJam, Parsed(_read_jam)])],
    duration: Time = 0,
) -> Source:
    """The jams that the table lists. It needs no `kind`."""
    spans = sorted(
        (jam.at, jam.at + (duration if jam.duration is None else jam.duration)) for jam in at
    )
    return Source(lambda: spans, entry_times=[jam.at for jam in at])
