"""Lays recorded events on the run's time line: scaled, shifted, looped."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Annotated

from emulator import limits
from emulator.errors import BadKeyError, InputError
from emulator.link.agenda import Event
from emulator.link.timebase import Parsed, Period, Timebase
from emulator.link.units import counted
from emulator.scenario.keys import convert
from emulator.scenario.source import Source, SourceContext, labels_among

_PATIENCE_SECONDS = 60
"""In a run with no set duration, a file that begins later than this is pointed out."""
_ORDINARY_SILENCE_GAPS = 8
"""A file may end this many of its mean gaps before the run does, and not be pointed out."""


def _loop(value: object, timebase: Timebase) -> object:
    return value if isinstance(value, bool) else convert(value, Period, timebase)


File = Annotated[Path, Parsed(lambda value, _: Path(value))]
Loop = Annotated[bool | int, Parsed(_loop)]


@dataclass(frozen=True)
class FileEvents:
    """Events read from a file, in any order."""

    path: Path
    events: list[Event]
    are_jams: bool
    notes: list[str]
    span: int | None = None
    """The time at which the recording ends, if the file says so."""
    begin: int = 0
    """The time at which a recording with a `span` begins."""
    opening: Event | None = None
    """A jam before all the others, which a loop does not repeat."""


def arrivals_of(path: Path, times: list[int], sizes: list[int], notes: list[str]) -> FileEvents:
    if max(sizes, default=0) > limits.PACKET_BYTES:
        raise InputError(
            f"{path}: a packet of {max(sizes):,} bytes is over the limit of {limits.PACKET_BYTES:,}"
        )
    return FileEvents(path, list(zip(times, sizes, strict=True)), are_jams=False, notes=notes)


def place(
    context: SourceContext, recording: FileEvents, scale: Fraction, shift: int, loop: bool | int
) -> Source:
    """Make a source of a file's events: time t becomes t * scale + shift, and `loop` repeats."""
    events = recording.events
    are_jams = recording.are_jams
    events.sort(key=lambda event: event[0])
    sizes = [] if are_jams else sorted({event[1] for event in events})
    if not events:
        is_record = recording.path.with_name("summary.json").exists()  # of a run that had none
        empty = [] if is_record else [f"{recording.path.name} holds no {_noun(recording)}"]
        return Source(tuple, notes=[*recording.notes, *empty])

    def moved(time: int) -> int:
        """The time on the run's time line, rounded to the nearest tick."""
        return (2 * time * scale.numerator + scale.denominator) // (2 * scale.denominator) + shift

    if scale != 1 or shift:
        if are_jams:
            events = [(moved(start), moved(end)) for start, end in events]
        else:
            events = [(moved(event[0]), *event[1:]) for event in events]
    first, last = events[0][0], events[-1][0]
    period = 0
    if loop is True and recording.span is not None:
        period = moved(recording.span) - moved(recording.begin)
    elif loop is True:
        # The file does not say how long it lasts: leave one mean gap after its last event.
        period = (last - first) * len(events) // max(len(events) - 1, 1)
    elif loop:
        period = loop
    if loop and (period < last - first or not period):
        span = context.timebase.show(last - first)
        raise BadKeyError("loop", f"give a period above the {span} that the events span")

    def laid_out() -> Iterator[Event]:
        if recording.opening and moved(recording.opening[1]) > 0:
            yield max(0, moved(recording.opening[0])), moved(recording.opening[1])
        laps: Iterable[int] = [0]  # by how much each is later than the first
        if period:
            skipped = max(0, -last // period - 1)  # these laps are over before time 0
            laps = itertools.count(skipped * period, period)
        for lap in laps:
            for event in events:
                time = event[0] + lap
                if time >= 0:
                    yield (time, event[1] + lap) if are_jams else (time, *event[1:])
                elif are_jams and event[1] + lap > 0:
                    yield 0, event[1] + lap

    if recording.span is None:
        begin = first
        end = max(jam_end for _, jam_end in events) if are_jams else last
    else:
        begin = moved(recording.begin)
        end = moved(recording.span)
    remarks = _remarks(context, recording, events, begin, None if period else end)
    per_tick = len(events) / period if period else 0
    labels = labels_among(events if len(events[0]) > 2 else ())
    return Source(laid_out, per_tick, sizes=sizes, notes=[*recording.notes, *remarks], **labels)


def too_late(context: SourceContext, time: int, table: str) -> str | None:
    """Say when a file begins and how to move it, if the user is likely to miss all of it."""
    timebase = context.timebase
    duration = context.duration
    if duration is None:
        latest = _PATIENCE_SECONDS * timebase.per_second
        when = "long after the run has begun"
    else:
        latest = duration
        when = "after the run has ended"
    if time <= latest:
        return None
    return (
        f'at {timebase.show(time)}, {when}; move it by "-{timebase.exact(time)}" with {table}.shift'
    )


def _noun(recording: FileEvents) -> str:
    return "jams" if recording.are_jams else "arrivals"


def _remarks(
    context: SourceContext, recording: FileEvents, events: list[Event], begin: int, end: int | None
) -> Iterator[str]:
    """Point out input that the run does not cover, or that does not cover the run."""
    name = recording.path.name
    table = _noun(recording)
    show = context.timebase.show
    total = counted(len(events), table.removesuffix("s"))
    if end is not None and (early := sum(event[0] < 0 for event in events)):
        yield f"{name}: {early:,} of {total} would come before time 0; see {table}.shift"
    if late_start := too_late(context, begin, table):
        yield f"{name} begins {late_start}"
    elif context.duration is None:
        return
    elif events[0][0] > context.duration and not recording.opening:
        yield (
            f"{name}: the run ends before the first of its {table}, at {show(events[0][0])}; "
            f"raise run.duration, or set {table}.scale or {table}.shift"
        )
    elif late := sum(event[0] > context.duration for event in events):
        yield (
            f"{name} outlasts the run: it spans {show(events[-1][0])}, and {late:,} of its "
            f"{total} would come too late; "
            f"raise run.duration, or set {table}.scale or {table}.shift"
        )
    elif end is not None and not (recording.path.parent / "attempts.csv").exists():
        # Neither a run's own record nor a silence of a few mean gaps is a sign of missing input.
        silence = min(_ORDINARY_SILENCE_GAPS * end // len(events), context.duration // 2)
        slack = 0 if recording.span else max(context.duration // 10, silence)
        if end + slack < context.duration:
            yield (
                f"{name} ends at {show(end)}, before the run does; "
                f"to fill the run, set {table}.loop = true or {table}.scale"
            )
