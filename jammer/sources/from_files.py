"""Arrivals and jams from tables of text."""

from dataclasses import replace
from fractions import Fraction
from itertools import repeat
from typing import Annotated

from emulator import limits
from emulator.errors import InputError
from emulator.inputs.tables import timed
from emulator.inputs.tables.columns import Column
from emulator.inputs.tables.table_reader import time_sizes
from emulator.inputs.tables.timed import ColumnPicks
from emulator.link import units
from emulator.link.timebase import NEVER, Offset, Parsed, Period, Ratio, Timebase
from emulator.scenario.source import Source, SourceContext

from . import rates, readings, silences
from .intervals import jams_of
from .playback import File, FileEvents, Loop, arrivals_of, place

_ONE = Fraction(1)
_LENGTH = ("length", "len", "size", "bytes", "packet length", "packet size", "frame.len")
_SIGNAL = ("signal", "rssi", "dbm", "rss", "noise", "power", "level", "signal strength")
_BYTES = dict.fromkeys(("B", "byte", "bytes", "octets"), _ONE)
_BYTES |= dict.fromkeys(("bit", "bits"), Fraction(1, 8))
_PER_DBM = 10**12


def _labelled(
    recording: FileEvents, deadlines: list[int] | None, priorities: list[int] | None
) -> FileEvents:
    """The arrivals with their deadlines and priorities, if any of them has one."""
    if set(deadlines or ()) <= {NEVER} and not any(priorities or ()):
        return recording
    if max(map(abs, priorities or [0])) > limits.PRIORITY:
        raise InputError(f"{recording.path}: a priority is over the limit of ±{limits.PRIORITY:,}")
    labels = zip(deadlines or repeat(NEVER), priorities or repeat(0), strict=False)
    events = [arrival + label for arrival, label in zip(recording.events, labels, strict=False)]
    return replace(recording, events=events)


def csv_arrivals(
    context: SourceContext,
    *,
    path: File,
    columns: ColumnPicks | None = None,
    deltas: bool | None = None,
    scale: Ratio = _ONE,
    shift: Offset = 0,
    loop: Loop = False,
) -> Source:
    """A table with the columns time (s) and length (bytes), and perhaps deadline and priority."""
    wanted = [
        timed.time_column(context.timebase, shift),
        Column(_LENGTH, _BYTES, whole=True),
        Column(("deadline",), time_sizes(context.timebase), required=False, empty=NEVER),
        Column(("priority",), {"": _ONE}, whole=True, required=False, signed=True),
    ]
    table = timed.read(path, wanted, columns, deltas)
    timed.check_limits(table, context.timebase, scale, shift)
    recording = arrivals_of(path, table.columns["time"], table.columns["length"], table.notes)
    recording = _labelled(recording, table.columns.get("deadline"), table.columns.get("priority"))
    return place(context, recording, scale, shift, loop)


def csv_jams(
    context: SourceContext,
    *,
    path: File,
    columns: ColumnPicks | None = None,
    deltas: bool | None = None,
    scale: Ratio = _ONE,
    shift: Offset = 0,
    loop: Loop = False,
) -> Source:
    """A table with the column time (s) and, optionally, duration or end (s)."""
    time = timed.time_column(context.timebase, shift)
    end = replace(time, names=("end", "end time", "stop", "stop time"), required=False, empty=NEVER)
    duration = replace(
        end, names=("duration", "dur", "jam duration"), signed=False, role="duration"
    )
    wanted = [time, replace(duration, instead_of="end"), replace(end, instead_of="duration")]
    table = timed.read(path, wanted, columns, deltas)
    timed.check_limits(table, context.timebase, scale, shift)
    jams = jams_of(table, context.timebase, picked=bool(columns))
    return place(context, FileEvents(path, jams, True, table.notes), scale, shift, loop)


def _dbm(value: object, _: Timebase) -> int:
    number, unit = units.split(value, "-72")
    if unit.lower() not in ("", "dbm"):
        raise ValueError(f"{value!r} is not in dBm; write it like -72")
    return round(number * _PER_DBM)


def signal_jams(
    context: SourceContext,
    *,
    path: File,
    threshold: Annotated[int, Parsed(_dbm)],
    period: Period | None = None,
    columns: ColumnPicks | None = None,
    deltas: bool | None = None,
    scale: Ratio = _ONE,
    shift: Offset = 0,
    loop: Loop = False,
) -> Source:
    """Signal strengths, stamped or one a period: a reading at or above the threshold jams."""
    timebase = context.timebase
    column = Column(_SIGNAL, {"dbm": Fraction(_PER_DBM)}, signed=True, empty=NEVER, role="reading")
    time = timed.time_column(timebase, shift, required=False)
    table = timed.read(path, [time, column], columns, deltas)
    readings.leave_unix_time(table, timebase, scale, shift)
    timed.check_limits(table, timebase, scale, shift)
    readings.note_missing(table, "signal")
    values = table.columns["signal"]
    if threshold < 0 <= min(values, default=-1) and not table.names_unit("signal"):
        raise table.error(
            0, "no reading is below 0, so these do not look like dBm; name their unit"
        )
    loud = [threshold <= value != NEVER for value in values]
    if "time" in table.columns:
        recording = readings.stamped(table, loud, timebase, period)
    else:
        recording = readings.counted(table, loud, period)
    readings.check_span(recording, timebase, scale, shift)
    return place(context, recording, scale, shift, loop)


def mahimahi_jams(
    context: SourceContext,
    *,
    path: File,
    gap: Period,
    columns: ColumnPicks | None = None,
    deltas: bool | None = None,
    scale: Ratio = _ONE,
    shift: Offset = 0,
    loop: Loop = False,
) -> Source:
    """A Mahimahi trace: a silence at least as long as the gap is a jam."""
    table = timed.read(path, [timed.time_column(context.timebase, 0, "ms")], columns, deltas)
    timed.check_limits(table, context.timebase, scale, shift)
    if not columns:
        timed.check_holds_no_rate(table, "pick the stamps with columns.time")
    silences.check(table, context, scale, shift)
    recording = silences.recording(table, context.timebase, gap, looped=loop is True)
    return place(context, recording, scale, shift, loop)


def throughput_jams(
    context: SourceContext,
    *,
    path: File,
    threshold: rates.Rate,
    unit: rates.Unit | None = None,
    columns: ColumnPicks | None = None,
    deltas: bool | None = None,
    scale: Ratio = _ONE,
    shift: Offset = 0,
    loop: Loop = False,
) -> Source:
    """A table with the columns time (s) and rate: a rate under the threshold jams."""
    timebase = context.timebase
    wanted = [timed.time_column(timebase, shift), rates.column(unit)]
    table = timed.read(path, wanted, columns, deltas)
    readings.leave_unix_time(table, timebase, scale, shift)
    timed.check_limits(table, timebase, scale, shift)
    rates.check_unit(table, unit)
    paired = rates.is_paired(table, timebase, scale)
    readings.note_missing(table, "rate")
    slow = [rate < threshold for rate in table.columns["rate"]]
    if slow and all(slow):
        table.note("every rate is under the threshold; check jams.unit and jams.threshold")
    return place(
        context, readings.stamped(table, slow, timebase, None, ends=paired), scale, shift, loop
    )
