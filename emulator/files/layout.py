"""Finds a table's delimiter, header and columns in its first lines."""

import csv
import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from emulator.files.numbers import is_number, unit_size
from emulator.model.units import SECONDS_PER

_DELIMITERS = "\t;,| "
_NO_NUMBER = r"#(N/A|NV\b|[A-Z/0]+[!?])|#{3,}[,;\t]|(?i:-?(nan|inf|n/?a|null)\s*($|[,;\t]))"
"""What spreadsheets and programs write in place of a number: neither a comment nor a title."""
_ROW = re.compile(rf"""[\s"',;]*([+\u2212-]?[.,]?\d|{_NO_NUMBER})""")
_HEADING = re.compile(
    r"([^,;\t|(\[]*?)\s*[(\[]\s*(?:in\s+)?([^)\]]*?)\s*[)\]]"  # Time (ms)
    r"|([^,;\t|]*?)(?:\s*/\s*|\s+in\s+)(\w+)"  # Time / ms, Time in ms
)


class LayoutError(ValueError):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Values come back as whole multiples of a small unit."""

    names: tuple[str, ...]
    """Its name, then others that mean the same, best first."""
    sizes: dict[str, Fraction]
    """The small units in each named unit; the first is meant where none is named."""
    whole: bool = False
    required: bool = True
    signed: bool = False
    empty: int = 0
    """What an empty cell of an optional column stands for."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_row: int
    """An index into the lines that were examined."""
    width: int
    places: dict[str, tuple[int, Fraction]]
    """For each column found, its position and the size of its unit."""
    ignored: tuple[str, ...] = ()


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = line.strip() if delimiter == " " else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == " " else delimiter)


def is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(("#", "//", "%")) and not re.match(_NO_NUMBER, text)


def find_layout(lines: Sequence[tuple[int, str]], columns: Sequence[Column]) -> Layout:
    """Examine the first numbered lines that are not blank."""
    body = [index for index, (_, line) in enumerate(lines) if not is_comment(line)]
    for index in [*body, *reversed(range(body[0] if body else len(lines)))]:
        # Comments come last: numpy and gnuplot put the header in one.
        number, line = lines[index]
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip("#%/ ") if index not in body else line, delimiter)
            below = [_cells(lines[i][1], delimiter) for i in body if i > index][:1]
            if delimiter == " " and not _aligned(cells, below):
                continue
            try:
                layout = _from_header(cells, columns, delimiter, index)
            except ValueError as error:
                if below and not any(map(is_number, below[0])):
                    continue  # a title that happens to begin with a column's name
                raise LayoutError(number, str(error)) from None
            if layout is not None and not _holds_a_name(below, columns):
                return layout
    return _without_header(lines, body, columns)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[])", "", line)
    cells = [cell.strip().strip("'") for cell in split(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _aligned(cells: list[str], below: list[list[str]]) -> bool:
    """Spaces also part the words of a title, so they count only over a row of the same width."""
    return bool(below) and len(below[0]) == len(cells) and any(map(is_number, below[0]))


def _holds_a_name(below: list[list[str]], columns: Sequence[Column]) -> bool:
    """If the next line does, this one was a title and that is the header."""
    names = {name for column in columns for name in column.names}
    return bool(below) and any(_name_and_unit(cell, columns[0])[0] in names for cell in below[0])


def _name_and_unit(cell: str, column: Column) -> tuple[str, str]:
    name, unit = cell, ""
    if match := _HEADING.fullmatch(cell):
        name, unit = match[1] or match[3] or "", match[2] or match[4] or ""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("_", " ").replace("-", " ").split()
    if not unit and len(words) > 1 and {words[-1], words[-1].lower()} & column.sizes.keys():
        unit = words.pop()
    return " ".join(words).lower().rstrip(":*"), unit


def _from_header(
    cells: list[str], columns: Sequence[Column], delimiter: str, index: int
) -> Layout | None:
    places, units = {}, {}
    for column in columns:
        headings = [_name_and_unit(cell, column) for cell in cells]
        for name in column.names:
            found = [place for place, heading in enumerate(headings) if heading[0] == name]
            if len(found) > 1:
                raise ValueError(f"{len(found)} columns are named {name!r}; keep one")
            if found:
                if "s" in column.sizes:
                    units[cells[found[0]]] = headings[found[0]][1]
                unit = headings[found[0]][1] or next(iter(column.sizes))
                places[column.names[0]] = found[0], unit_size(column.sizes, unit)
                break
    if any(column.required and column.names[0] not in places for column in columns):
        return None
    if "" in units.values() and any(SECONDS_PER.get(u.lower(), 1) != 1 for u in units.values()):
        raise ValueError(f"only one of {' and '.join(units)} has a unit; give both one")
    used = {place for place, _ in places.values()}
    ignored = tuple(cell for place, cell in enumerate(cells) if cell and place not in used)
    missing = [column.names[0] for column in columns if column.names[0] not in places]
    for cell in ignored:
        name = _name_and_unit(cell, columns[0])[0]
        if near := difflib.get_close_matches(name, missing, cutoff=0.8):
            raise ValueError(f"unknown column {cell!r}; did you mean {near[0]!r}?")
    return Layout(delimiter, index + 1, len(cells), places, ignored)


def _without_header(
    lines: Sequence[tuple[int, str]], body: list[int], columns: Sequence[Column]
) -> Layout:
    names = [column.names[0] for column in columns if column.required]
    remedy = f"the header must name the column{'s' * (len(names) > 1)} {' and '.join(names)}"
    starts = [index for index in body if _ROW.match(lines[index][1])]
    if not starts:
        raise LayoutError(lines[body[0] if body else 0][0], f"found no table; {remedy}")
    first = starts[0]
    rows = [lines[index][1].strip() for index in starts]
    if len(columns) == 1:
        delimiter = ";"
    else:
        bare = re.sub(r'"[^"]*"', "0", "\n".join(rows))
        spaced = re.search(r"\d +[\d.]", bare)
        delimiter = next((d for d in "\t;|" if d in bare), " " if spaced else ",")
    number, line = lines[first]
    table = [_cells(row, delimiter) for row in rows]
    width = max(map(len, table))
    above = [index for index in body if index < first][-1:]
    if above and 1 < len(heading := _cells(lines[above[0]][1], delimiter)) >= width > 1:
        raise LayoutError(lines[above[0]][0], f"found the columns {', '.join(heading)}; {remedy}")
    if not len(names) <= width <= min(len(columns), 2):
        raise LayoutError(number, f"cannot tell the columns of {line.strip()!r}; {remedy}")
    if len(names) == 1 and all(re.fullmatch(r"\d+(,\d+)?", r) for r in rows):
        doubtful = next((index for index in starts if "," in lines[index][1]), None)
        if doubtful is not None:
            number, line = lines[doubtful]
            raise LayoutError(number, f"{line!r} could be one number or two; add a header")
    wanted = list(columns[:2])
    places = {c.names[0]: (i, next(iter(c.sizes.values()))) for i, c in enumerate(wanted)}
    if above and width == 1 and (match := _HEADING.fullmatch(lines[above[0]][1].strip(' "'))):
        # An unknown name over the only column: its unit still counts.
        unit = (match[2] or match[4] or "").lower()
        places[names[0]] = 0, columns[0].sizes.get(unit, places[names[0]][1])
    return Layout(delimiter, first, len(wanted), places)
