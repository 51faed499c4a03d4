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
_LONG_JAM_STEPS = 10
"""A single reading that jams for longer than this many usual steps is pointed out."""
_WRONG_UNIT_PERIODS = 100
"""Stamps with no unit that are this many periods apart are taken to be in another unit."""


def unstamped(table: InputTable, bad: Sequence[bool], period: int | None) -> FileEvents:
    """Make jams of the `bad` readings in a table with no time stamps, one reading a period."""
    if period is None:
        raise BadKeyError(
            "period",
            f'missing, and {table.path.name} has no time stamps; give a time such as "1ms"',
        )
    lines_spanned = table.lines[-1] - table.lines[0] + 1 if bad else 0
    if skipped := lines_spanned - len(bad):
        table.note(
            f"blank lines and comments among the readings ({skipped:,}) take no time; "
            "write NaN for a missing reading"
        )
    jams: list[Event] = []
    time = 0
    for jammed, run in groupby(bad):
        start = time
        time += period * sum(1 for _ in run)
        if jammed:
            jams.append((start, time))
    return FileEvents(table.path, jams, are_jams=True, notes=table.notes, span=time)


def check_span(recording: FileEvents, timebase: Timebase, scale: Fraction, shift: int) -> None:
    if (recording.span or 0) * scale + shift > limits.DURATION_SECONDS * timebase.per_second:
        raise InputError(f"{recording.path}: its readings last over the limit of 100 years")


def leave_unix_time(table: InputTable, timebase: Timebase, scale: Fraction, shift: int) -> None:
    """Make Unix times count from the earliest, as dates do, unless a negative shift moves them."""
    times = table.columns.get("time")
    if times and shift >= 0:
        earliest = min(times)
        # Times beyond the limit are more likely milliseconds, or less, that were read as seconds.
        if _UNIX_TIME_SECONDS < earliest * scale / timebase.per_second < limits.DURATION_SECONDS:
            table.columns["time"] = [time - earliest for time in times]
            table.end = None if table.end is None else table.end - earliest


def stamped(
    table: InputTable, bad: Sequence[bool], timebase: Timebase, period: int | None, scale: Fraction
) -> FileEvents:
    """Make jams of the `bad` stamped readings."""
    times = table.columns["time"]
    if not times:
        return FileEvents(table.path, [], are_jams=True, notes=table.notes)
    stamps = sorted(set(times))
    steps = [b - a for a, b in pairwise(stamps)]
    if not steps and not table.end and (period is None or len(times) > 1):
        remedy = "check that columns.time picks the right column"
        raise table.error(0, f"the time stamps do not advance; {remedy}")
    usual = median_low(steps) if steps else period or 0
    if period is not None and steps:
        _check_period(table, timebase, period, min(usual, sum(steps) // (len(times) - 1)), scale)
    if period is not None:
        last_step = min(period * times.count(stamps[-1]), max(usual, period))
    elif table.end is not None:
        last_step = table.end - stamps[-1]
    else:
        last_step = usual
    in_order = sorted(zip(times, bad, strict=True), key=itemgetter(0))
    by_stamp = groupby(in_order, key=itemgetter(0))
    pieces: list[Event] = []
    for (start, group), step in zip(by_stamp, [*steps, last_step], strict=True):
        pieces += _jammed(start, step, [jammed for _, jammed in group], period)
    longest = max((end - start for start, end in pieces), default=0)
    if period is None and table.end is None and longest > _LONG_JAM_STEPS * usual:
        lasts = timebase.show(round(longest * scale))
        table.note(f"a reading jams for the {lasts} in which none follows it")
    span = stamps[-1] + last_step
    return FileEvents(
        table.path, _joined(pieces), are_jams=True, notes=table.notes, span=span, begin=stamps[0]
    )


def _check_period(
    table: InputTable, timebase: Timebase, period: int, step: int, scale: Fraction
) -> None:
    """Refuse or point out a period that is not within a factor of 2 of the readings' step."""
    if period <= 2 * step and step <= 2 * period:
        return
    apart = timebase.show(round(step * scale))
    given = timebase.show(round(period * scale))
    problem = f"the readings are {apart} apart, but period is {given}"
    if scale != 1:
        problem += ", after scale"
    if not table.names_unit("time") and step >= _WRONG_UNIT_PERIODS * period:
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
        # With no period, or if one a period would take over 1.5 steps, the readings were
        # simultaneous, as on several channels.
        yield start, start + step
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
