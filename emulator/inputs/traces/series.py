"""Reads any format of trace into one shape: a table whose rows hold from their `time` on.

Its other columns are among `rate`, `delay`, `rtt` and `loss`. Durations are turned into times
here, and counts of bytes into rates.
"""

from array import array
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate, chain, pairwise
from pathlib import Path

from emulator import limits
from emulator.errors import BadKeyError, InputError
from emulator.inputs.tables import timed
from emulator.inputs.tables.columns import Column, words
from emulator.inputs.tables.headings import listed, resembles
from emulator.inputs.tables.layout import has_heading, is_comment
from emulator.inputs.tables.rows import InputTable
from emulator.inputs.tables.table_reader import NotATableError
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.text import read_text
from emulator.inputs.traces import mahimahi
from emulator.inputs.traces.formats import PING, TraceFormat, format_of, unknown_format
from emulator.inputs.traces.quantities import Units, check_unit, quantities
from emulator.link.timebase import NEVER, Timebase


@dataclass(frozen=True)
class SeriesKeys:
    """The keys with which a scenario says how to read a trace."""

    unit: Units | None
    columns: timed.Picks
    deltas: bool | None
    scale: Fraction
    shift: int = 0
    legacy: bool = False


def read_series(
    path: Path, timebase: Timebase, keys: SeriesKeys, *, rates_only: bool
) -> InputTable:
    """Read a trace, with its times in ticks and not yet scaled."""
    text = read_text(path, limits.TEXT_BYTES)
    known = format_of(text, legacy=keys.legacy)
    if known is PING and _begins_with_header(path, text, timebase, keys):
        known = None  # It is a table that quotes ping in some cell.
    if known is None:
        rows = TableText.of(path, text)
        if keys.legacy and (newer := format_of(text)):
            rows = replace(rows, format=f"{newer.name}, read as a table")
    elif rates_only and not known.has_rates:
        raise known.refusal(path)
    else:
        rows = replace(_rewritten(known, path, text, keys), format=known.name)
        if known.fixed and (keys.unit or keys.columns or keys.deltas):
            remark = f"this is {known.name}, so unit, columns and deltas were not used"
            rows = replace(rows, notes=[*rows.notes, remark])
            keys = replace(keys, unit=None, columns={}, deltas=None)
    try:
        table = _read_rows(rows, timebase, keys, rates_only=rates_only)
    except NotATableError:
        raise unknown_format(path, rates_only=rates_only) from None
    if "duration" in table.columns:
        *table.columns["time"], table.end = accumulate(table.columns.pop("duration"), initial=0)
    if "bytes" in table.columns:
        _rates_from_bytes(table, timebase, keys.scale)
    elif table.end is None and _is_paired(table, timebase, keys.scale):
        table.end = max(table.columns["time"])
    return table


def _begins_with_header(path: Path, text: str, timebase: Timebase, keys: SeriesKeys) -> bool:
    """Whether the first line that is no comment names a time and a quantity."""
    first = [row for row in TableText.of(path, text).head if not is_comment(row[1])][:1]
    if not first or PING.sign.search(first[0][1]):
        return False
    has_quantity = any(has_heading(first, column) for column in quantities(keys.unit).values())
    return has_quantity and any(has_heading(first, one) for one in _time_columns(timebase, keys))


def _time_columns(timebase: Timebase, keys: SeriesKeys) -> tuple[Column, Column]:
    """The two ways to place a row: by its time, or by its duration."""
    time = timed.time_column(timebase, keys.shift)
    return time, replace(time, names=("duration", "dur"), signed=False, role="duration")


def _rewritten(known: TraceFormat, path: Path, text: str, keys: SeriesKeys) -> TableText:
    try:
        return known.rows(path, text)
    except (ValueError, LookupError, TypeError, ArithmeticError, AttributeError):
        if not keys.legacy:
            raise
        # The readers of format 3 check nothing, and this is not a file that they were given.
        raise BadKeyError("legacy", f"format 3 could not read {path.name}; remove it") from None


def _read_rows(
    rows: TableText, timebase: Timebase, keys: SeriesKeys, *, rates_only: bool
) -> InputTable:
    columns = quantities(keys.unit)
    offered = [c for c in columns.values() if not rates_only or c.name in ("rate", "bytes")]
    if not keys.columns and mahimahi.is_trace(rows, offered):
        if keys.unit:
            name = rows.path.name
            problem = f"{name} has one column, as Mahimahi's traces do, and they need no unit"
            raise BadKeyError("unit", f"{problem}; rates need a column of times beside them")
        rows = replace(rows, format=mahimahi.NAME)
        table = mahimahi.read_counts(rows, timebase, keys.deltas, keys.scale)
        if rates_only:
            table.note('each millisecond has its own rate; for long silences use kind = "mahimahi"')
        return table
    table = timed.read(rows, _wanted(rows, timebase, keys, offered), keys.columns, keys.deltas)
    if not table.lines and not rates_only:
        raise InputError(f"{rows.path}: the table has no rows")
    for column in columns.values():
        check_unit(table, column)
    _check_columns(table, remark_on_unused=not (rates_only or keys.columns))
    return table


def _wanted(
    rows: TableText, timebase: Timebase, keys: SeriesKeys, offered: list[Column]
) -> list[Column]:
    """The columns to read: times or durations, a quantity that is there, and optional others."""
    time, duration = _time_columns(timebase, keys)
    picks = keys.columns
    timed.check_names(picks, [time, duration, *offered])
    for one, other in (("time", "duration"), ("rate", "bytes")):
        if picks.get(one) and picks.get(other):
            raise BadKeyError("columns", f"give {one} or {other}, not both")

    header_words = _words_of_header(rows, time, duration)

    def first_present(choices: list[Column]) -> Column:
        choices = [c for c in choices if picks.get(c.name) is not False] or choices
        picked = (c for c in choices if picks.get(c.name))
        headed = (c for c in choices if has_heading(rows.head, c))
        with_unit = (c for c in choices if "" in c.sizes)
        # This one cannot be read, but the refusal should advise the column that the file has.
        resembled = (c for c in choices if resembles(header_words, c))
        return next(chain(picked, headed, with_unit, resembled, choices))

    lead = first_present(offered)
    amount = first_present(offered[:2])
    others = [c for c in (amount, *offered[2:]) if c is not lead]
    return [first_present([time, duration]), lead, *(replace(c, required=False) for c in others)]


def _words_of_header(rows: TableText, *leading: Column) -> list[str]:
    """The words of the header that names one of these columns. A comment or a title has none."""
    named = [column for column in leading if has_heading(rows.head, column)]
    lines = (words(line) for _, line in rows.head if not is_comment(line))
    return next((said for said in lines if any(resembles(said, c) for c in named)), [])


def _check_columns(table: InputTable, *, remark_on_unused: bool) -> None:
    places = table.header.places
    if "delay" in places and "rtt" in places:
        raise table.error(
            0, "there is both a delay and a round trip; set columns.delay or columns.rtt to false"
        )
    unused = [place.heading for place in table.header.unused() if place.heading]
    if unused and remark_on_unused:
        table.note(f"only {', '.join(places)} were read, not {listed(unused)}")


def _rates_from_bytes(table: InputTable, timebase: Timebase, scale: Fraction) -> None:
    """Spread each row's bytes over its interval, which the row ends unless the file says not."""
    counts = table.columns.pop("bytes")
    times = table.columns["time"]
    if len(set(counts)) > 4 and counts == sorted(counts):
        table.note("the bytes never fall, yet were read as each interval's, not as a running total")
    if table.end is not None:
        edges = [*times, table.end]
    elif len(times) < 2:
        raise InputError(f"{table.path}: bytes per interval need two rows or more")
    elif {"start", "begin"} & set(words(table.header.places["time"].heading)):
        edges = [*times, 2 * times[-1] - times[-2]]
    else:  # Nothing says when the first row's interval began, so that row only starts the clock.
        edges = [time - times[0] for time in times]
        counts = counts[1:]
        table.columns = {name: values[1:] for name, values in table.columns.items()}
        table.lines = array("i", table.lines[1:])
    top, bottom = (8 * timebase.per_second / scale).as_integer_ratio()
    rates = table.columns["rate"] = []
    for row, (count, (start, end)) in enumerate(zip(counts, pairwise(edges), strict=True)):
        if end <= start:
            raise table.error(row, "these bytes have no interval, since the time does not advance")
        rates.append(NEVER if count == NEVER else count * top // ((end - start) * bottom))
    table.columns["time"] = edges[:-1]
    table.end = edges[-1]


def _is_paired(table: InputTable, timebase: Timebase, scale: Fraction) -> bool:
    """Whether each rate has two rows, for its start and its end, as in Oboe's traces."""
    times = table.columns["time"]
    rates = table.columns.get("rate", [])
    if len(rates) < 4 or rates[::2] != rates[1::2] or len(set(rates)) == 1:
        return False
    if table.names_unit("time"):
        return True
    # No player takes minutes to fetch a chunk of a few seconds, so such times are not seconds.
    slow = max(times) - min(times) >= 60 * len(times) * timebase.per_second
    if slow and scale == 1:
        remedy = 'set scale = 0.001, or name the unit in a header such as "time (s),rate"'
        raise table.error(0, f"this looks like an Oboe trace, whose times are in ms; {remedy}")
    return slow
