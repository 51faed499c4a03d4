"""Reads columns of numbers from delimited text."""

import csv
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice, pairwise

from emulator.errors import InputError
from emulator.inputs.tables.columns import Column, Place
from emulator.inputs.tables.headings import cell_at, undecided
from emulator.inputs.tables.layout import (
    Layout,
    LayoutError,
    find_layout,
    is_comment,
    is_value,
    looks_like_a_table,
    split,
)
from emulator.inputs.tables.rows import InputTable, read_rows
from emulator.inputs.tables.table_text import TableText
from emulator.link import units
from emulator.link.timebase import Timebase
from emulator.link.units import counted


def time_sizes(timebase: Timebase, default: str = "s") -> dict[str, Fraction]:
    """Ticks in each unit of time."""
    names = [default, *units.SECONDS_PER]
    return {name: units.SECONDS_PER[name] * timebase.per_second for name in names}


class NotATableError(InputError):
    """The file is plainly no table, so no choice of columns would help."""


def read_table(text: TableText, columns: Sequence[Column]) -> InputTable:
    """Read the wanted columns. Raises `InputError`."""
    try:
        return _read(text, columns)
    except InputError:
        if any(column.pick for column in columns) or looks_like_a_table(text.head, columns):
            raise
    header = ",".join(column.name for column in columns if column.required)
    raise NotATableError(
        f"{text.path}: this is not a table; write one with the header `{header}`, "
        "and numbers in the rows below it"
    )


def _read(text: TableText, columns: Sequence[Column]) -> InputTable:
    try:
        layout = find_layout(text.head, columns)
    except LayoutError as error:
        raise text.error(error.line, str(error)) from None
    except csv.Error as error:
        raise text.error(0, str(error)) from None
    table = read_rows(text, _rows(text, layout), layout, columns)
    for remark in text.notes:
        table.note(remark)
    if layout.header.headings:
        _note_rows_above(table, text.head[: layout.first_row - 1], layout)
        _note_second_table(table, text.head[layout.first_row - 1][1])
    else:
        _note_titles(table, text.head[: layout.first_row])
    for column in columns:
        for rival in layout.header.rivals.get(column.name, ()):
            if not _agrees(table, column, rival, layout):
                places = [layout.header.places[column.name], rival]
                problem = undecided(column, places)
                raise text.error(text.head[layout.first_row - 1][0], problem)
    return table


def _note_rows_above(table: InputTable, above: Sequence[tuple[int, str]], layout: Layout) -> None:
    """Point out rows before the header, as in the tail of a log that repeats its header."""
    places = layout.header.places.values()
    rows = []
    for number, line in above:
        cells = [] if is_comment(line) else split(line, layout.delimiter)
        if all(is_value(cell_at(cells, place)) for place in places):
            rows.append(number)
    if rows:
        table.note(f"left out {counted(len(rows), 'row')} above the header, from line {rows[0]}")


def _note_second_table(table: InputTable, header: str) -> None:
    """Point out a repeat of the header at which the times go back, as in two joined files."""
    times = table.columns.get("time", [])
    falls = {row for row, (before, time) in enumerate(pairwise(times), 1) if time < before}
    if not falls:
        return
    for number, line in table.text.lines():
        if line == header and bisect(table.lines, number) in falls:
            table.note(f"a second table begins on line {number}; the two were merged by time")
            return


def _note_titles(table: InputTable, above: Sequence[tuple[int, str]]) -> None:
    """Point out a title with digits above a headerless table: it may be a damaged first row."""
    for number, line in above[-1:]:
        if not is_comment(line) and any(map(str.isdigit, line)):
            table.note(f"line {number}, {line[:40]!r}, was read as a title")


def _rows(text: TableText, layout: Layout) -> Iterator[tuple[int, str]]:
    """The lines below the header, without any repeats of it."""
    lines = text.lines()
    above = list(islice(lines, layout.first_row))
    return (row for row in lines if row[1] != above[-1][1]) if above else lines


def _agrees(table: InputTable, column: Column, rival: Place, layout: Layout) -> bool:
    """Whether it makes no difference which of two candidates for a column is read."""
    header = replace(layout.header, places={column.name: rival})
    try:
        other = read_rows(
            table.text, _rows(table.text, layout), replace(layout, header=header), [column]
        )
    except InputError:
        return False
    ours, theirs = table.columns[column.name], other.columns[column.name]
    if column.name != "time":
        return ours == theirs
    # Two clocks may count from different origins, and one may be rounded to microseconds.
    offsets = [a - b for a, b in zip(ours, theirs, strict=True)]
    return max(offsets, default=0) - min(offsets, default=0) <= column.sizes["us"]
