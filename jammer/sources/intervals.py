"""Jams from a table of starts and durations or ends, checked for sense."""

from fractions import Fraction
from itertools import pairwise, repeat

from emulator.inputs.tables.layout import THROUGHPUT_HINT
from emulator.inputs.tables.rows import InputTable
from emulator.inputs.tables.timed import check_holds_no_rate
from emulator.link.agenda import Event
from emulator.link.timebase import NEVER, Timebase
from emulator.link.units import counted

_SUSPECT_SHARE_OF_OVERLAPS = Fraction(1, 5)
"""A table with no header is refused if this share of its jams would overlap the next."""
_MANY_JAMS = 11
"""From this many rows on, a note says how a table with no header was read."""


def jams_of(table: InputTable, timebase: Timebase, *, picked: bool) -> list[Event]:
    """The jam of each row. Columns that the user `picked` are taken to be what they say."""
    columns = table.columns
    starts = columns["time"]
    durations = columns.get("duration", repeat(NEVER))
    ends = columns.get("end", repeat(NEVER))
    jams: list[Event] = []
    for row, (start, duration, end) in enumerate(zip(starts, durations, ends, strict=False)):
        if end < start:
            hint = "; for an instant, leave the end empty" if end == 0 else ""
            raise table.error(row, f"the jam ends before it starts{hint}")
        if duration != NEVER and end != NEVER:
            _check_agreement(table, row, duration, end - start, timebase)
        if duration != NEVER:
            jams.append((start, start + duration))
        elif end != NEVER:
            jams.append((start, end))
        else:
            jams.append((start, start))
    if "duration" not in columns and (endless := columns.get("end", []).count(NEVER)):
        table.note(f"read {counted(endless, 'jam')} with no end as lasting an instant")
    if not picked and not table.header.headings:
        _check_durations_make_sense(table, sorted(jams))
    elif not picked and len(columns) == 1:
        check_holds_no_rate(table, "set columns.duration = false for instant jams")
    return jams


def _check_agreement(
    table: InputTable, row: int, duration: int, lasts: int, timebase: Timebase
) -> None:
    # Each column may have been rounded by itself, commonly to milliseconds.
    tolerance = max(2 * timebase.per_ns, min(timebase.per_second // 1000, duration // 10))
    if abs(duration - lasts) > tolerance:
        raise table.error(
            row,
            "duration and end contradict each other; "
            "check their units, or set columns.duration or columns.end to false",
        )


def _check_durations_make_sense(table: InputTable, jams: list[Event]) -> None:
    """Refuse or point out a headerless second column that may hold rates or ends instead."""
    pairs = len(jams) - 1
    overlaps = sum(end > next_start for (_, end), (next_start, _) in pairwise(jams))
    remedy = f"add the header time,duration or time,end; {THROUGHPUT_HINT}"
    many_overlap = overlaps >= 2 and overlaps >= pairs * _SUSPECT_SHARE_OF_OVERLAPS
    if overlaps and (overlaps == pairs or many_overlap):
        problem = f"{overlaps:,} of {len(jams):,} jams would overlap the next"
        raise table.error(0, f"there is no header, and as times and durations {problem}; {remedy}")
    if pairs and _could_be_ends(jams):
        problem = "the second column could be durations or ends"
        raise table.error(0, f"there is no header, and {problem}; {remedy}")
    jammed = sum(end - start for start, end in jams)
    is_mostly_jammed = pairs > 0 and 2 * jammed > jams[-1][1] - jams[0][0]
    if overlaps or (jammed and (len(jams) >= _MANY_JAMS or is_mostly_jammed)):
        table.note(f"with no header, its second column was read as durations; {THROUGHPUT_HINT}")


def _could_be_ends(jams: list[Event]) -> bool:
    """Whether each duration, read as a time, lies between its jam's start and the next jam's."""
    return all(
        start < end - start <= next_start
        for (start, end), (next_start, _) in pairwise([*jams, (NEVER, NEVER)])
    )
