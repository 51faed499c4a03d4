"""What the sources that read tables share: the keys `columns` and `deltas`, and the limits."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Annotated

from emulator import limits
from emulator.errors import BadKeyError, suggest
from emulator.inputs.tables.columns import Column, words
from emulator.inputs.tables.layout import THROUGHPUT_HINT
from emulator.inputs.tables.order import settle_order
from emulator.inputs.tables.rows import InputTable
from emulator.inputs.tables.table_reader import read_table, time_sizes
from emulator.inputs.tables.table_text import TableText
from emulator.link.timebase import NEVER, Parsed, Timebase
from emulator.link.units import counted

Picks = Mapping[str, str | int]

_TIME = (
    *("time", "timestamp", "t", "start", "start time", "time relative", "frame.time relative"),
    *("frame.time epoch", "arrival", "arrival time", "jam time", "frame.time", "frame.time utc"),
    *("date time", "date/time", "unix time", "epoch", "epoch time", "ts", "date"),
)
_DAY_NUMBERS = (36_526, 73_051)
"""The years 2000 to 2099, as spreadsheets count days."""
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){2}")
RATE = ("rate", "throughput", "bandwidth", "bit rate", "bw", "goodput", "capacity")
BYTES = dict.fromkeys(("B", "byte", "bytes", "octets"), Fraction(1))
BYTES |= dict.fromkeys(("bit", "bits"), Fraction(1, 8))


def _picks(value: object, _: Timebase) -> Picks:
    if not isinstance(value, Mapping):
        raise ValueError(f'expected a table such as {{ time = "Seconds" }}, but got {value!r}')
    for name, pick in value.items():
        heading = isinstance(pick, str) and pick.strip()
        if not (heading or pick is False or (type(pick) is int and pick >= 1)):
            raise BadKeyError(name, f"give a heading, a number from 1 or false, not {pick!r}")
    return value


ColumnPicks = Annotated[Picks, Parsed(_picks)]


def time_column(
    timebase: Timebase, shift: int, unit: str = "s", *, required: bool = True
) -> Column:
    sizes = time_sizes(timebase, unit)
    return Column(_TIME, sizes, required=required, signed=shift > 0, role="instant")


def read(
    text: TableText, wanted: Sequence[Column], picks: Picks | None, deltas: bool | None
) -> InputTable:
    table = read_table(text, _chosen(wanted, picks or {}))
    if deltas and "time" not in table.columns:
        raise BadKeyError("deltas", f"{text.path.name} has no column of times")
    taken: dict[int, str] = {}
    for name, place in table.header.places.items():
        if (other := taken.setdefault(place.index, name)) != name:
            raise BadKeyError("columns", f"{other} and {name} are both column {place.index + 1}")
    settle_order(table, deltas)
    _check_not_day_numbers(table, wanted[0])
    return table


def _check_not_day_numbers(table: InputTable, time: Column) -> None:
    """Refuse times such as 47485.416667, which are a spreadsheet's dates without their format."""
    times = table.columns.get("time")
    if not times or table.names_unit("time"):
        return
    one = int(table.header.places["time"].size(time))
    if not _DAY_NUMBERS[0] * one <= min(times) <= max(times) < _DAY_NUMBERS[1] * one:
        return
    # Seconds in that range are told apart by their fractions, which are not 86,400ths.
    on_seconds = all((value * 86_400 + one // 100) % one <= one // 50 for value in times)
    if on_seconds and any(value * 10**7 % one for value in times):
        remedy = 'format them as dates, or name their unit, as in "time (s)"'
        raise table.error(0, f"the times look like a spreadsheet's day numbers; {remedy}")


def check_names(picks: Picks, columns: Sequence[Column]) -> None:
    names = [column.name for column in columns]
    for name in picks:
        if name not in names:
            raise BadKeyError(f"columns.{name}", f"unknown key; {suggest(name, names)}")


def _chosen(wanted: Sequence[Column], picks: Picks) -> list[Column]:
    for column in wanted:
        if column.required and picks.get(column.name) is False:
            problem = "this column is needed; give its heading or number"
            raise BadKeyError(f"columns.{column.name}", problem)
    return [replace(c, pick=picks.get(c.name)) for c in wanted if picks.get(c.name) is not False]


def note_missing(table: InputTable, name: str, consequence: str) -> None:
    values = table.columns[name]
    if missing := values.count(NEVER):
        if missing == len(values):
            raise table.error(0, "every reading is missing", name)
        first = f"{table.text.counts} {table.lines[values.index(NEVER)]}"
        table.note(
            f"{missing:,} of {counted(len(values), 'reading')} missing, the first on {first}; "
            f"where the {name} is missing, {consequence}"
        )


def check_limits(table: InputTable, timebase: Timebase, scale: Fraction, shift: int) -> None:
    """Refuse a time that is over the limit once `scale` and `shift` have been applied."""
    moves = {"time": (scale, shift), "end": (scale, shift), "duration": (scale, 0)}
    for name, (factor, offset) in (moves | {"deadline": (Fraction(1), 0)}).items():
        values = table.columns.get(name, [])
        if name == "time" and table.end is not None:
            values = [*values[:-1], table.end]
        given = [value for value in values if value != NEVER]
        for value in (max(given), min(given)) if given else ():
            if abs(value * factor + offset) > limits.DURATION_SECONDS * timebase.per_second:
                remedy = "name its unit in the heading, or check scale"
                if _COMPACT_DATE.fullmatch(str(value // timebase.per_second)):
                    remedy = "if it is a date, write it like 2030-01-31 10:00:00"
                elif abs(value * factor) <= limits.DURATION_SECONDS * timebase.per_second:
                    remedy = "check shift"
                problem = f"the value is over the limit of 100 years; {remedy}"
                raise table.error(values.index(value), problem, name)


def check_holds_no_rate(table: InputTable, otherwise: str) -> None:
    """Refuse a throughput trace that is read for its times alone."""
    for place in table.header.unused():
        if table.lines and {*RATE, "bitrate", "mbps", "kbps"} & set(words(place.heading)):
            remedy = f"{THROUGHPUT_HINT}, or {otherwise}"
            raise table.error(0, f"{place.heading!r} looks like a rate; {remedy}")
