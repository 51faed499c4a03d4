"""Jams from a table of starts and durations or ends, checked for sense."""

from itertools import pairwise, repeat

from emulator.inputs.tables.layout import THROUGHPUT_HINT
from emulator.inputs.tables.rows import InputTable
from emulator.inputs.tables.timed import check_holds_no_rate
from emulator.link.agenda import Event
from emulator.link.timebase import NEVER, Timebase
from emulator.plural import counted


def jams_of(table: InputTable, timebase: Timebase, *, picked: bool) -> list[Event]:
    """The jam of each row. Columns that the user `picked` are taken to be what they say."""
    starts, columns = table.columns["time"], table.columns
    durations, ends = columns.get("duration", repeat(NEVER)), columns.get("end", repeat(NEVER))
    jams: list[Event] = []
    for row, (start, duration, end) in enumerate(zip(starts, durations, ends, strict=False)):
        if end < start:
            hint = "; for an instant, leave the end empty" if end == 0 else ""
            raise table.error(row, f"the jam ends before it starts{hint}")
        if duration != NEVER and end != NEVER:
            _check_agreement(table, row, duration, end - start, timebase)
        jams.append(
            (start, start + duration if duration != NEVER else start if end == NEVER else end)
        )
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
    overlaps = sum(a[1] > b[0] for a, b in pairwise(jams))
    remedy = f"add the header time,duration or time,end; {THROUGHPUT_HINT}"
    if overlaps and (overlaps == pairs or (overlaps >= 2 and 5 * overlaps >= pairs)):
        problem = f"{overlaps:,} of {len(jams):,} jams would overlap the next"
        raise table.error(0, f"there is no header, and as times and durations {problem}; {remedy}")
    if pairs and all(a[0] < a[1] - a[0] <= b[0] for a, b in pairwise([*jams, (NEVER,)])):
        problem = "the second column could be durations or ends"
        raise table.error(0, f"there is no header, and {problem}; {remedy}")
    jammed = sum(end - start for start, end in jams)
    if overlaps or (jammed and (pairs >= 10 or (pairs and 2 * jammed > jams[-1][1] - jams[0][0]))):
        table.note(f"with no header, its second column was read as durations; {THROUGHPUT_HINT}")
