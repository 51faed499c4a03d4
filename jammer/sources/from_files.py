"""Arrivals and jams from tables of text."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise, repeat
from typing import Annotated, Any

from emulator import limits
from emulator.errors import InputError
from emulator.inputs.tables import timed
from emulator.inputs.tables.columns import Column
from emulator.inputs.tables.rows import InputTable
from emulator.inputs.tables.table_reader import time_sizes
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.tables.timed import ColumnPicks
from emulator.inputs.text import read_text
from emulator.inputs.traces.formats import format_of
from emulator.inputs.traces.quantities import FINE, Units
from emulator.inputs.traces.series import SeriesKeys, read_series
from emulator.link import units
from emulator.link.agenda import AFTER_DROPPED, Event
from emulator.link.timebase import NEVER, Offset, Parsed, Period, Ratio, Timebase
from emulator.scenario.source import Source, SourceContext, distance_back

from . import readings
from .intervals import jams_of
from .playback import File, FileEvents, Loop, arrivals_of, place, too_late

_ONE = Fraction(1)
_LENGTH = ("length", "len", "size", "bytes", "packet length", "packet size", "frame.len")
_SIGNAL = ("signal", "rssi", "dbm", "rss", "noise", "power", "level", "signal strength")
_AFTER_WORDS = {"dropped": -NEVER}
"""A run's record has this word where a packet came after one that got no number."""
_SPECIAL_PARENTS = {NEVER: 0, -NEVER: AFTER_DROPPED}
"""The field `BACK` for an empty cell of the column `after`, and for that word."""


@dataclass(frozen=True)
class TableFile:
    """A table to be played. The fields after `context` are the keys that all these sources have."""

    context: SourceContext
    path: File
    columns: ColumnPicks | None = None
    deltas: bool | None = None
    scale: Ratio = _ONE
    shift: Offset = 0
    loop: Loop = False

    @property
    def timebase(self) -> Timebase:
        return self.context.timebase

    def read(self, wanted: list[Column], *, maybe_unix_time: bool = False) -> InputTable:
        timed.check_names(self.columns or {}, wanted)
        text = read_text(self.path, limits.TEXT_BYTES)
        if known := format_of(text):
            raise known.refusal(self.path)
        table = timed.read(TableText.of(self.path, text), wanted, self.columns, self.deltas)
        return self.checked(table, maybe_unix_time=maybe_unix_time)

    def checked(self, table: InputTable, *, maybe_unix_time: bool) -> InputTable:
        if maybe_unix_time:
            readings.leave_unix_time(table, self.timebase, self.scale, self.shift)
        timed.check_limits(table, self.timebase, self.scale, self.shift)
        return table


def _table_source(read: Callable[..., FileEvents]) -> Callable[..., Source]:
    """Make a source of a function that reads a `TableFile`.

    The source's keys are the function's own keyword parameters, and the fields of `TableFile`.
    """
    _, *own = inspect.signature(read).parameters.values()
    first, path, *shared = inspect.signature(TableFile).parameters.values()

    @functools.wraps(read)
    def source(context: SourceContext, **keys: Any) -> Source:
        its_own = {key.name: keys.pop(key.name) for key in own if key.name in keys}
        file = TableFile(context, **keys)
        return place(context, read(file, **its_own), file.scale, file.shift, file.loop)

    # A scenario's table is checked against this signature and these annotations.
    every_key = [key.replace(kind=key.KEYWORD_ONLY) for key in (path, *own, *shared)]
    setattr(source, "__signature__", inspect.Signature([first, *every_key]))  # noqa: B010
    source.__annotations__ = {key.name: key.annotation for key in every_key}
    return source


def _labelled(recording: FileEvents, table: InputTable) -> FileEvents:
    """The arrivals with their deadlines, priorities and dependencies, if any of them has one."""
    deadlines = table.columns.get("deadline")
    priorities = table.columns.get("priority")
    backs = _distances_back(table)
    if set(deadlines or ()) <= {NEVER} and not any(priorities or ()) and not backs:
        return recording
    if max(map(abs, priorities or [0])) > limits.PRIORITY:
        raise InputError(f"{recording.path}: a priority is over the limit of ±{limits.PRIORITY:,}")
    columns: list[Iterable[int]] = [deadlines or repeat(NEVER), priorities or repeat(0)]
    if backs:
        columns.append(backs)
    labels = zip(*columns, strict=False)
    events = [arrival + label for arrival, label in zip(recording.events, labels, strict=False)]
    return replace(recording, events=events)


def _distances_back(table: InputTable) -> list[int]:
    """The field `BACK` of each row; empty if no packet comes after another."""
    parents = table.columns.get("after", [])
    if set(parents) <= {NEVER}:
        return []
    times = table.columns["time"]
    backs = []
    for row, after in enumerate(parents):
        if row and times[row] < times[row - 1]:
            problem = "the time falls, so it is unclear which packets `after` names; sort the rows"
            raise table.error(row, problem)
        if after in _SPECIAL_PARENTS:
            backs.append(_SPECIAL_PARENTS[after])
            continue
        try:
            backs.append(distance_back(row, after, len(parents)))
        except ValueError as error:
            raise table.error(row, str(error), "after") from None
    return backs


@_table_source
def csv_arrivals(file: TableFile) -> FileEvents:
    """A table with the columns time (s) and length (bytes); perhaps deadline, priority, after."""
    priority = Column(("priority",), {"": _ONE}, whole=True, required=False, signed=True)
    wanted = [
        timed.time_column(file.timebase, file.shift),
        Column(_LENGTH, timed.BYTES, whole=True),
        Column(("deadline",), time_sizes(file.timebase), required=False, empty=NEVER),
        priority,
        replace(priority, names=("after",), empty=NEVER, words=_AFTER_WORDS, common_word=True),
    ]
    table = file.read(wanted)
    recording = arrivals_of(file.path, table.columns["time"], table.columns["length"], table.notes)
    return _labelled(recording, table)


@_table_source
def csv_jams(file: TableFile) -> FileEvents:
    """A table with the column time (s) and, optionally, duration or end (s)."""
    time = timed.time_column(file.timebase, file.shift)
    end = replace(time, names=("end", "end time", "stop", "stop time"), required=False, empty=NEVER)
    duration = replace(
        end, names=("duration", "dur", "jam duration"), signed=False, role="duration"
    )
    wanted = [time, replace(duration, instead_of="end"), replace(end, instead_of="duration")]
    table = file.read(wanted)
    jams = jams_of(table, file.timebase, picked=bool(file.columns))
    return FileEvents(file.path, jams, are_jams=True, notes=table.notes)


def _dbm(value: object, _: Timebase) -> int:
    number, unit = units.split(value, "-72")
    if unit.lower() not in ("", "dbm"):
        raise ValueError(f"{value!r} is not in dBm; write it like -72")
    return round(number * FINE)


@_table_source
def signal_jams(
    file: TableFile,
    *,
    threshold: Annotated[int, Parsed(_dbm)],
    below: bool = False,
    period: Period | None = None,
) -> FileEvents:
    """Signal strengths: a reading at or above the threshold jams, or with `below`, one under it."""
    timebase = file.timebase
    column = Column(_SIGNAL, {"dbm": Fraction(FINE)}, signed=True, empty=NEVER, role="reading")
    time = timed.time_column(timebase, file.shift, required=False)
    table = file.read([time, column], maybe_unix_time=True)
    timed.note_missing(table, "signal", "nothing is jammed")
    values = table.columns["signal"]
    if threshold < 0 <= min(values, default=-1) and not table.names_unit("signal"):
        raise table.error(
            0, "no reading is below 0, so these do not look like dBm; name their unit"
        )
    bad = [value != NEVER and (value < threshold) == below for value in values]
    if "time" in table.columns:
        recording = readings.stamped(table, bad, timebase, period, file.scale)
    else:
        recording = readings.unstamped(table, bad, period)
    readings.check_span(recording, timebase, file.scale, file.shift)
    return recording


@_table_source
def mahimahi_jams(file: TableFile, *, gap: Period) -> FileEvents:
    """A Mahimahi trace: a silence at least as long as the gap is a jam."""
    table = file.read([timed.time_column(file.timebase, 0, "ms")])
    if not file.columns:
        timed.check_holds_no_rate(table, "pick the stamps with columns.time")
    _check_mahimahi_stamps(file, table)
    return _silences(table, file.timebase, gap, looped=file.loop is True)


def _check_mahimahi_stamps(file: TableFile, table: InputTable) -> None:
    """Refuse what is no Mahimahi trace, and point out one that is silent for the whole run."""
    stamps = table.columns["time"]
    ms = file.timebase.per_second // 1000
    if not table.header.headings and not table.names_unit("time") and file.scale == 1:
        for row, stamp in enumerate(stamps):
            if stamp % ms:
                remedy = 'name the unit in a header, such as "time (s)"'
                raise table.error(row, f"a Mahimahi trace holds whole milliseconds; {remedy}")
    first = round(min(stamps, default=0) * file.scale) + file.shift
    if late_start := too_late(file.context, first, "jams"):
        table.note(f"its first stamp is {late_start}")


def _silences(table: InputTable, timebase: Timebase, gap: int, *, looped: bool) -> FileEvents:
    """Make jams of the silences of a Mahimahi trace, whose stamps are chances to deliver a packet.

    As in Mahimahi, a loop's period is the last stamp.
    """
    stamps = sorted(table.columns["time"])
    ms = timebase.per_second // 1000
    seam = [stamps[-1] + stamps[0]] if stamps and looped else []  # the next lap's first
    jams: list[Event] = [(min(a + ms, b), b) for a, b in pairwise(stamps + seam) if b - a >= gap]
    opening = None
    if stamps and stamps[0] >= gap:
        if looped:  # In every later lap, the seam is this silence.
            opening = (0, stamps[0])
        else:
            jams.insert(0, (0, stamps[0]))
    span = max(stamps, default=0)
    return FileEvents(
        table.path, jams, are_jams=True, notes=table.notes, span=span, opening=opening
    )


_Rate = Annotated[int, Parsed(lambda value, _: round(units.bits_per_second(value) * FINE))]


@_table_source
def throughput_jams(file: TableFile, *, threshold: _Rate, unit: Units | None = None) -> FileEvents:
    """A trace of rates, such as a table of time (s) and rate: a rate under the threshold jams."""
    keys = SeriesKeys(unit, file.columns or {}, file.deltas, file.scale, file.shift)
    table = read_series(file.path, file.timebase, keys, rates_only=True)
    file.checked(table, maybe_unix_time=True)
    timed.note_missing(table, "rate", "nothing is jammed")
    slow = [rate < threshold for rate in table.columns["rate"]]
    if slow and all(slow):
        table.note("every rate is under the threshold; check jams.unit and jams.threshold")
    return readings.stamped(table, slow, file.timebase, None, file.scale)
