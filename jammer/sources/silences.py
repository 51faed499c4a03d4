"""Jams from the silences of a Mahimahi trace, whose stamps are chances to deliver a packet."""

from fractions import Fraction
from itertools import pairwise

from emulator.inputs.tables.rows import InputTable
from emulator.link.agenda import Event
from emulator.link.timebase import Timebase
from emulator.scenario.source import SourceContext

from .playback import FileEvents, too_late


def check(table: InputTable, context: SourceContext, scale: Fraction, shift: int) -> None:
    """Refuse what is no Mahimahi trace, and point out one that is silent for the whole run."""
    stamps, timebase = table.columns["time"], context.timebase
    ms = timebase.per_second // 1000
    if not table.header.headings and not table.names_unit("time") and scale == 1:
        for row, stamp in enumerate(stamps):
            if stamp % ms:
                remedy = 'name the unit in a header, such as "time (s)"'
                raise table.error(row, f"a Mahimahi trace holds whole milliseconds; {remedy}")
    first = round(min(stamps, default=0) * scale) + shift
    if late_start := too_late(context, first, "jams"):
        table.note(f"its first stamp is {late_start}")


def recording(table: InputTable, timebase: Timebase, gap: int, *, looped: bool) -> FileEvents:
    """Make jams of a trace's silences. As in Mahimahi, a loop's period is the last stamp."""
    stamps = sorted(table.columns["time"])
    ms = timebase.per_second // 1000
    seam = [stamps[-1] + stamps[0]] if stamps and looped else []  # the next lap's first
    jams: list[Event] = [(min(a + ms, b), b) for a, b in pairwise(stamps + seam) if b - a >= gap]
    opening = (0, stamps[0]) if stamps and stamps[0] >= gap else None
    if opening and not looped:  # In a loop, the seam is this silence in every later lap.
        jams, opening = [opening, *jams], None
    span = max(stamps, default=0)
    return FileEvents(table.path, jams, True, table.notes, span=span, opening=opening)
