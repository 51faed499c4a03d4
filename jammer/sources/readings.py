"""Jams from a series of readings, each of which holds until the next."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import groupby, pairwise
from operator import itemgetter
from statistics import median_low

from emulator import limits
from emulator.errors import BadKeyError, InputError
from emulator.inputs.tables.rows import InputTable
from emulator.link.agenda import Event
from emulator.link.timebase import Timebase

from .playback import FileEvents

_UNIX_TIME_SECONDS = 10**8
"""A log that begins later than this, three years in, is stamped with Unix time."""


def counted(table: InputTable, bad: Sequence[bool], period: int | None) -> FileEvents:
    """Make jams of the `bad` readings in a table with no time stamps, one reading a period."""
    if period is None:
        raise BadKeyError(
            "period",
            f'missing, and {table.path.name} has no time stamps; give a time such as "1ms"',
        )
    if bad and (skipped := table.lines[-1] - table.lines[0] + 1 - len(bad)):
        table.note(
            f"blank lines and comments among the readings ({skipped:,}) take no time; "
            "write NaN for a missing reading"
        )
    jams: list[Event] = []
    time = 0
    for jammed, run in groupby(bad):
        start, time = time, time + period * sum(1 for _ in run)
        if jammed:
            jams.append((start, time))
    return FileEvents(table.path, jams, True, table.notes, span=time)


def check_span(recording: FileEvents, timebase: Timebase, scale: Fraction, shift: int) -> None:
    if (recording.span or 0) * scale + shift > limits.DURATION_SECONDS * timebase.per_second:
        raise InputError(f"{recording.path}: its readings last over the limit of 100 years")


def leave_unix_time(table: InputTable, timebase: Timebase, scale: Fraction, shift: int) -> None:
    """Count Unix times from the earliest, like dates, unless a negative shift sees to that."""
    times = table.columns.get("time")
    if times and shift >= 0:
        earliest = min(times)
        # Beyond the limit, they are rather milliseconds or less that were read as seconds.
        if _UNIX_TIME_SECONDS < earliest * scale / timebase.per_second < limits.DURATION_SECONDS:
            table.columns["time"] = [time - earliest for time in times]
            table.end = None if table.end is None else table.end - earliest


def stamped(
    table: InputTable, bad: Sequence[bool], timebase: Timebase, period: int | None, scale: Fraction
) -> FileEvents:
    """Make jams of the `bad` stamped readings."""
    times = table.columns["time"]
    if not times:
        return FileEvents(table.path, [], True, table.notes)
    stamps = sorted(set(times))
    steps = [b - a for a, b in pairwise(stamps)]
    if not steps and not table.end and (period is None or len(times) > 1):
        remedy = "check that columns.time picks the right column"
        raise table.error(0, f"the time stamps do not advance; {remedy}")
    usual = median_low(steps) if steps else period or 0
    if period is not None and steps:
        _check_period(table, timebase, period, min(usual, sum(steps) // (len(times) - 1)), scale)
    last = usual if table.end is None else table.end - stamps[-1]
    if period is not None:
        last = min(period * times.count(stamps[-1]), max(usual, period))
    groups = groupby(sorted(zip(times, bad, strict=True), key=itemgetter(0)), itemgetter(0))
    pieces = [
        piece
        for (start, group), step in zip(groups, [*steps, last], strict=True)
        for piece in _jammed(start, step, [jammed for _, jammed in group], period)
    ]
    longest = max((end - start for start, end in pieces), default=0)
    if period is None and table.end is None and longest > 10 * usual:
        lasts = timebase.show(round(longest * scale))
        table.note(f"a reading jams for the {lasts} in which none follows it")
    span = stamps[-1] + last
    return FileEvents(table.path, _joined(pieces), True, table.notes, span=span, begin=stamps[0])


def _check_period(
    table: InputTable, timebase: Timebase, period: int, step: int, scale: Fraction
) -> None:
    if period <= 2 * step and step <= 2 * period:
        return
    apart, given = (timebase.show(round(time * scale)) for time in (step, period))
    problem = f"the readings are {apart} apart, but period is {given}"
    if scale != 1:
        problem += ", after scale"
    if not table.names_unit("time") and step >= 100 * period:
        remedy = "name the unit of the times, remove period, or set columns.time = false"
        raise table.error(0, f"{problem}; {remedy}")
    table.note(f"{problem}; the time stamps were used")


def _jammed(start: int, step: int, bad: list[bool], period: int | None) -> Iterator[Event]:
    """The jams of the readings that share a stamp, with the next stamp `step` later."""
    if not any(bad) or not step:
        return
    count = len(bad)
    # Half a period of jitter must not cut holes into a jam. A longer step has lost readings.
    if period is not None and 2 * step > (2 * count + 1) * period:
        step = count * period
    if period is None or 2 * count * period > 3 * step:
        yield start, start + step  # The readings were simultaneous, as on several channels.
        return
    for index, jammed in enumerate(bad):  # The stamps are coarser than the period.
        if jammed:
            yield start + step * index // count, start + step * (index + 1) // count


def _joined(pieces: Iterable[Event]) -> list[Event]:
    jams: list[Event] = []
    for start, end in pieces:
        if jams and jams[-1][1] == start:
            start = jams.pop()[0]
        jams.append((start, end))
    return jams
