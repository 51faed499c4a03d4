"""Reads columns of numbers from delimited text."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path

from emulator import limits
from emulator.errors import InputError
from emulator.inputs.tables.columns import Column, Place
from emulator.inputs.tables.headings import undecided
from emulator.inputs.tables.layout import Layout, LayoutError, find_layout, is_comment
from emulator.inputs.tables.rows import InputTable, read_rows
from emulator.inputs.tables.stamps import without_date_commas
from emulator.inputs.text import read_text
from emulator.link import units
from emulator.link.timebase import Timebase

_EXAMINED_LINES = 200
_LONGEST_LINE = 65_536


def time_sizes(timebase: Timebase, default: str = "s") -> dict[str, Fraction]:
    """Ticks in each unit of time."""
    names = [default, *units.SECONDS_PER]
    return {name: units.SECONDS_PER[name] * timebase.per_second for name in names}


def read_table(path: Path, columns: Sequence[Column]) -> InputTable:
    text = read_text(path, limits.TEXT_BYTES)
    head = list(islice(_lines(text, path), _EXAMINED_LINES))
    if not head:
        raise InputError(f"{path}: the file is empty")
    if any(without_date_commas(line) != line for _, line in head):
        text = without_date_commas(text)
        head = list(islice(_lines(text, path), _EXAMINED_LINES))
    try:
        layout = find_layout(head, columns)
    except LayoutError as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None
    table = read_rows(path, _rows(text, path, layout), layout, columns)
    if not layout.header.headings:
        _note_titles(table, head[: layout.first_row])
    for column in columns:
        for rival in layout.header.rivals.get(column.name, ()):
            if not _agrees(table, column, rival, _rows(text, path, layout), layout):
                places = [layout.header.places[column.name], rival]
                problem = undecided(column, places, layout.header.headings)
                raise InputError(f"{path}, line {head[layout.first_row - 1][0]}: {problem}")
    return table


def _note_titles(table: InputTable, above: Sequence[tuple[int, str]]) -> None:
    """Point out a title with digits above a headerless table: it may be a damaged first row."""
    for number, line in above[-1:]:
        if not is_comment(line) and any(map(str.isdigit, line)):
            table.note(f"line {number}, {line[:40]!r}, was read as a title")


def _rows(text: str, path: Path, layout: Layout) -> Iterator[tuple[int, str]]:
    """The lines below the header, without any repeats of it."""
    lines = _lines(text, path)
    above = list(islice(lines, layout.first_row))
    return (row for row in lines if row[1] != above[-1][1]) if above else lines


def _agrees(
    table: InputTable, column: Column, rival: Place, rows: Iterator[tuple[int, str]], layout: Layout
) -> bool:
    """Whether it makes no difference which of two candidates for a column is read."""
    header = replace(layout.header, places={column.name: rival})
    try:
        other = read_rows(table.path, rows, replace(layout, header=header), [column])
    except InputError:
        return False
    ours, theirs = table.columns[column.name], other.columns[column.name]
    if column.name != "time":
        return ours == theirs
    # Two clocks may count from different origins, and one may be rounded to microseconds.
    offsets = [a - b for a, b in zip(ours, theirs, strict=True)]
    return max(offsets, default=0) - min(offsets, default=0) <= column.sizes["us"]


def _lines(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """The numbered lines that hold anything. A quoted cell may span lines."""
    if text.count("\n") > limits.FILE_ROWS + _EXAMINED_LINES:
        raise InputError(f"{path}: over the limit of {limits.FILE_ROWS:,} rows")
    start = number = 0
    while start < len(text):
        number += 1
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        line, first = text[start:end], number
        if '"' in line and line.count('"') % 2 and not is_comment(line):
            spanning = _SPANNING.match(text, start, start + _LONGEST_LINE)
            # A stray quote must not swallow the rows below it.
            if spanning and not _ROW.search(spanning[0]):
                end, number = spanning.end(), number + spanning[0].count("\n")
                line = spanning[0].replace("\n", " ")
        start = end + 1
        if len(line) > _LONGEST_LINE:
            raise InputError(f"{path}, line {first}: longer than {_LONGEST_LINE:,} characters")
        if line.strip(' \t;,|"\xa0'):
            yield first, line


_SPANNING = re.compile(r'(?:[^"\n]++|"[^"]*+")*+$', re.MULTILINE)
_ROW = re.compile(r'\n"?[\d.]+"?[,;\t]')
