"""Reads columns of numbers from delimited text."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path

from emulator import limits
from emulator.errors import InputError
from emulator.files.layout import Column, Layout, LayoutError, find_layout, is_comment, split
from emulator.files.numbers import NumberReader
from emulator.files.text import read_text
from emulator.model import units
from emulator.model.timebase import Timebase

_EXAMINED_LINES = 200
_LONGEST_LINE = 65_536


@dataclass
class Table:
    columns: dict[str, list[int]]
    """Only those that the file has."""
    notes: list[str] = field(default_factory=list)


def time_sizes(timebase: Timebase, default: str = "s") -> dict[str, Fraction]:
    """Ticks in each unit of time."""
    names = [default, *units.SECONDS_PER]
    return {name: units.SECONDS_PER[name] * timebase.per_second for name in names}


def read_table(path: Path, columns: Sequence[Column]) -> Table:
    lines = _lines(read_text(path, limits.TEXT_BYTES), path)
    head = list(islice(lines, _EXAMINED_LINES))
    if not head:
        raise InputError(f"{path}: the file is empty")
    try:
        layout = find_layout(head, columns)
    except LayoutError as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None
    header = head[layout.first_row - 1][1] if layout.first_row else None
    rows = (row for row in chain(head[layout.first_row :], lines) if row[1] != header)
    return _read_rows(path, rows, layout, [c for c in columns if c.names[0] in layout.places])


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


def _read_rows(
    path: Path, rows: Iterator[tuple[int, str]], layout: Layout, columns: list[Column]
) -> Table:
    table = Table({column.names[0]: [] for column in columns})
    readers = []
    for column in columns:
        place, size = layout.places[column.names[0]]
        reader = NumberReader(column.sizes, size, whole=column.whole)
        readers.append((column, place, reader, table.columns[column.names[0]]))
    # Under a single heading, a comma can only be a decimal mark.
    delimiter = ";" if layout.width == 1 and layout.delimiter == "," else layout.delimiter
    longest = int(columns[0].sizes.get("s", 0) * limits.DURATION_SECONDS)
    labelled = all(place for _, place, _, _ in readers)  # the first column may hold any text
    doubts: dict[str, int] = {}
    for number, line in rows:
        if not line[0].isdigit() and is_comment(line):
            if labelled and line[1:2].isalnum() and len(split(line, delimiter)) == layout.width:
                raise InputError(
                    f"{path}, line {number}: this could be a comment or a row; "
                    f"put a space after the {line[0]}, or remove the {line[0]}"
                )
            continue
        where = ""
        try:
            cells = split(line if '"' in line else line.partition(" #")[0], delimiter)
            if len(cells) > layout.width and "".join(cells[layout.width :]).strip():
                raise ValueError(
                    f"{len(cells)} values where {layout.width} belong; "
                    "with decimal commas, separate the columns by semicolons"
                )
            for column, place, reader, values in readers:
                where = f", {column.names[0]}"
                cell = cells[place] if place < len(cells) else ""
                if not (column.required or cell.strip()):
                    values.append(column.empty)
                    continue
                value = reader.read(cell)
                if value < 0 and not column.signed:
                    raise ValueError(f"{cell.strip()!r} is negative")
                if "s" in column.sizes and abs(value) > longest:
                    raise ValueError(
                        f"{cell.strip()!r} is over the limit of 100 years; check its unit"
                    )
                if value == 0 and column.whole and not column.signed:
                    raise ValueError("must be 1 or more")
                if reader.doubt is not None:
                    doubts.setdefault(column.names[0], number)
                values.append(value)
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}, line {number}{where}: {error}") from None
    for column, _, reader, _ in readers:
        name = column.names[0]
        if reader.doubt is not None and delimiter != ";":
            raise InputError(
                f"{path}, line {doubts[name]}, {name}: the comma in {reader.doubt!r} could mark "
                "decimals or thousands; use a decimal point and no thousands separator"
            )
        if reader.rounded:
            table.notes.append(
                f"{path.name}: {reader.rounded:,} values of {name} were finer than "
                "the link can resolve, and were rounded"
            )
    if layout.ignored and len(columns) == 1:
        ignored = ", ".join(layout.ignored)
        table.notes.append(f"{path.name}: only {columns[0].names[0]} was read, not {ignored}")
    return table
