"""Turns the rows of a table, whose layout is known, into columns of whole numbers."""

import csv
import re
from array import array
from collections.abc import Iterator, MutableSequence, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

from emulator.errors import InputError
from emulator.inputs.tables import stamps
from emulator.inputs.tables.columns import Column, Place, words
from emulator.inputs.tables.headings import Header, cell_at, listed
from emulator.inputs.tables.layout import Layout, is_comment, is_value, split
from emulator.inputs.tables.numbers import NumberReader, is_missing
from emulator.inputs.tables.table_text import TableText
from emulator.link.units import counted

_ROW_NUMBER = re.compile(
    r"((frame|packet|pkt|row|line|seq|sequence|sample) ?)?(no|nr|n|num|number|id|idx|index|)"
    r"|i|count|unnamed 0|ws col no"
)


@dataclass
class InputTable:
    """The columns that were read from a table, with what is needed to report on its rows."""

    text: TableText
    header: Header
    columns: dict[str, list[int]] = field(default_factory=dict)
    """The values of each wanted column that the file has, by the column's name."""
    notes: list[str] = field(default_factory=list)
    lines: MutableSequence[int] = field(default_factory=lambda: array("i"))
    """The line number of each row."""
    counter: Place | None = None
    """A column that numbers the rows."""
    numbers: list[int] = field(default_factory=list)
    """The values of the `counter` column."""
    stamped: bool = False
    """Whether the times were written as dates or times of day."""
    with_units: set[str] = field(default_factory=set)
    """The columns whose cells name their own units."""
    end: int | None = None
    """The time at which the last row stops holding, if the file says so."""

    @property
    def path(self) -> Path:
        return self.text.path

    def error(self, row: int, problem: str, column: str = "") -> InputError:
        return self.text.error(self.lines[row], problem, column)

    def note(self, remark: str) -> None:
        self.notes.append(f"{self.path.name}: {remark}")

    def names_unit(self, name: str) -> bool:
        """Whether the file says what the unit of a column is."""
        headed = name in self.header.places and bool(self.header.places[name].unit)
        return headed or name in self.with_units or (self.stamped and name == "time")


class _Field:
    """Reads the cells of one column into `values`. Bad cells raise `ValueError`."""

    def __init__(self, column: Column, place: Place, *, stamped: bool, date: int | None) -> None:
        self.column = column
        self.index = place.index
        self.date = date
        self.values: list[int] = []
        self.stamps = stamps.StampReader() if stamped else None
        elapsed = column.role == "duration"
        size = column.sizes["s"] if stamped else place.size(column)
        self.numbers = NumberReader(column.sizes, size, whole=column.whole, elapsed=elapsed)
        self.doubtful_row = 0
        self._optional = not column.required and column.name != "time"

    def read(self, cells: list[str]) -> None:
        cell = cells[self.index] if self.index < len(cells) else ""
        if self._optional and not cell.strip():
            value = self.column.empty
            if self.stamps:
                self.stamps.add("", None, "")
        elif self.stamps:
            day = "" if self.date is None else cell_at(cells, Place(self.date))
            value = self.stamps.read(f"{day.strip()} {cell.strip()}")
        else:
            try:
                value = self.numbers.read(cell)
            except ValueError:
                missing = self.column.role == "reading" and is_missing(cell)
                if not (missing or cell.strip() in self.column.words):
                    raise
                value = self.column.words.get(cell.strip(), self.column.empty)
            if value <= 0 and not self.column.signed:
                if value < 0:
                    raise ValueError(f"{cell.strip()!r} is negative")
                if self.column.whole and self.column.role != "reading":
                    raise ValueError("must be 1 or more")
            if self.numbers.doubt is None:
                self.doubtful_row = len(self.values) + 1
        self.values.append(value)


def read_rows(
    text: TableText, rows: Iterator[tuple[int, str]], layout: Layout, columns: Sequence[Column]
) -> InputTable:
    table = InputTable(text, layout.header)
    # Under a single heading, a comma can only be a decimal mark.
    delimiter = ";" if layout.width == 1 and layout.delimiter == "," else layout.delimiter
    cells = _split_rows(table, rows, layout, delimiter)
    first = next(cells, [])
    fields = _fields(table, first, [c for c in columns if c.name in layout.header.places])
    table.counter = _counter(layout.header)
    for row in chain([first] if first else [], cells):
        for one in fields:
            try:
                one.read(row)
            except ValueError as error:
                if layout.width > 1 and _is_text(row):
                    raise table.error(-1, _not_a_row(row, delimiter)) from None
                raise table.error(-1, str(error), one.column.name) from None
        if table.counter:
            _count(table, cell_at(row, table.counter).strip())
    for one in fields:
        _finish(table, one, decimal_commas=delimiter == ";")
    _settle_stamps(table, fields)
    dates = {one.date for one in fields}
    ignored = [p.heading for p in layout.header.unused() if p.heading and p.index not in dates]
    if ignored and len(fields) == 1:
        table.note(f"only {fields[0].column.name} was read, not {listed(ignored)}")
    return table


def _split_rows(
    table: InputTable, rows: Iterator[tuple[int, str]], layout: Layout, delimiter: str
) -> Iterator[list[str]]:
    """Yield the cells of each row, and add its line number to `table.lines`."""
    width = layout.width
    labelled = all(place.index for place in layout.header.places.values())
    for number, line in rows:
        if not line[0].isdigit() and is_comment(line):
            # A first column that is not read may hold any text, even a comment's mark.
            if labelled and line[1:2].isalnum() and len(split(line, delimiter)) == width:
                raise InputError(
                    f"{table.path}, line {number}: this could be a comment or a row; "
                    f"put a space after the {line[0]}, or remove the {line[0]}"
                )
            continue
        table.lines.append(number)
        try:
            cells = split(line if '"' in line else line.partition(" #")[0], delimiter)
        except csv.Error as error:
            raise table.error(-1, str(error)) from None
        if len(cells) > width and "".join(cells[width:]).strip():
            if _is_text(cells):
                raise table.error(-1, _not_a_row(cells, delimiter))
            hint = "with decimal commas, separate the columns by semicolons"
            found = counted(len(cells), "value")
            raise table.error(-1, f"{found} where there should be {width}; {hint}")
        yield cells or [""]


def _is_text(cells: list[str]) -> bool:
    """Whether a line among the rows is words, such as an error from the program that wrote them."""
    return not any(map(is_value, cells)) and not all(map(is_missing, cells))


def _not_a_row(cells: list[str], delimiter: str) -> str:
    return f"{delimiter.join(cells)!r} is not a row of the table; remove it, or begin it with #"


def _fields(table: InputTable, row: list[str], columns: Sequence[Column]) -> list[_Field]:
    """Make a reader for each column. The first row shows whether times are numbers or stamps."""
    places = dict(table.header.places)
    date = None
    if "time" in places and stamps.parts(cell_at(row, places["time"])):
        table.stamped = True
        places["time"], date = _time_and_date(table, row, places["time"])
    fields = []
    for column in columns:
        stamped = table.stamped and column.role == "instant"
        beside = date if column.name == "time" else None
        try:
            fields.append(_Field(column, places[column.name], stamped=stamped, date=beside))
        except ValueError as error:
            raise table.text.error(0, str(error), column.name) from None
    return fields


def _time_and_date(table: InputTable, row: list[str], time: Place) -> tuple[Place, int | None]:
    """Where the time is, and where its date is if that has a column of its own."""
    cell = cell_at(row, time)
    after = Place(time.index + 1)
    if stamps.is_date(cell) and stamps.is_time_of_day(cell_at(row, after)):
        return after, time.index
    if not stamps.is_time_of_day(cell):
        return time, None
    if cell.count(":") == 1 and not cell.strip()[-1].isalpha():
        if re.search(r"(?i)mm?:ss?", time.unit) and "h" not in time.unit.lower():
            raise table.error(0, "minutes and seconds need their hours, as in 0:01:30", "time")
        table.note(f"times such as {cell.strip()} were read as hours and minutes")
    dates = [index for index, text in enumerate(row) if stamps.is_date(text)]
    if len(dates) > 1:
        raise table.error(0, "several columns hold dates; put each date in the cell of its time")
    return time, next(iter(dates), None)


def _counter(header: Header) -> Place | None:
    if not header.headings and all(place.index for place in header.places.values()):
        return Place(0)
    for place in header.unused():
        name = " ".join(words(place.heading))
        if _ROW_NUMBER.fullmatch(name) and (name or place.index == 0):
            return place
    return None


def _count(table: InputTable, cell: str) -> None:
    if cell.isdecimal() and len(cell) < 20:
        table.numbers.append(int(cell))
    else:
        table.counter = None
        table.numbers = []


def _finish(table: InputTable, one: _Field, *, decimal_commas: bool) -> None:
    name = one.column.name
    reader = one.numbers
    table.columns[name] = one.values
    if reader.with_unit and one.column.role == "reading":
        blank = sum(value in (0, one.column.empty) for value in one.values)
        if reader.with_unit + blank >= len(one.values):
            table.with_units.add(name)
    if reader.doubt is not None and not decimal_commas:
        problem = (
            f"the comma in {reader.doubt!r} could mark decimals or thousands; "
            "use a decimal point and no thousands separator"
        )
        raise table.error(one.doubtful_row, problem, name)
    if reader.rounded and one.column.role != "reading":
        table.note(
            f"rounded {counted(reader.rounded, 'value')} of {name}, finer than the link can resolve"
        )


def _settle_stamps(table: InputTable, fields: list[_Field]) -> None:
    stamped = [one for one in fields if one.stamps]
    if not stamped:
        return
    remarks: list[str] = []
    try:
        columns = stamps.nanoseconds([one.stamps for one in stamped if one.stamps], remarks)
    except stamps.StampError as error:
        raise table.error(error.row, str(error)) from None
    for one, times in zip(stamped, columns, strict=True):
        per_ns = int(one.column.sizes["ns"])
        empty = one.column.empty
        table.columns[one.column.name] = [empty if ns is None else ns * per_ns for ns in times]
    for remark in remarks:
        table.note(remark)
