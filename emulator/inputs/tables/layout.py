"""Finds a table's delimiter, header and first row in its first lines."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from emulator.inputs.tables import stamps
from emulator.inputs.tables.columns import Column, Place, candidates, picked, words
from emulator.inputs.tables.headings import Header, cell_at, listed, match_header
from emulator.inputs.tables.numbers import is_missing, is_number, is_unit

Lines = Sequence[tuple[int, str]]

THROUGHPUT_HINT = 'for a time and a rate, use kind = "throughput"'
_DELIMITERS = "\t;,| "
_LEAST_SHARE_OF_ROWS = 0.3
"""Titles and a header may take up the rest of a short table."""
_NO_NUMBER = r"#(N/A|NV\b|[A-Z/0]+[!?])|#{3,}[,;\t]|(?i:-?(nan|inf|n/?a|null)\s*($|[,;\t]))"
"""What spreadsheets and programs write in place of a number: neither a comment nor a title."""
_ROW = re.compile(rf"""[\s"',;]*([+\u2212-]?[.,]?\d|{_NO_NUMBER})""")
_BARE = re.compile(r"\S*[\d.] ?[\w/%]*")
_ONE_NUMBER = re.compile(r"[+\u2212-]?\d*(,\d+)?([eE][+-]?\d+)?[^\d,;\t|]*")


class LayoutError(ValueError):
    """The columns cannot be told. `line` is the number of the line at fault."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(frozen=True)
class Layout:
    """How a table's lines are split into cells, and which of those are read."""

    delimiter: str
    first_row: int
    """Where the rows begin, as an index into the lines that were examined."""
    width: int
    header: Header


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        line = line.strip() if delimiter == " " else line
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == " " else delimiter)


def is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(("#", "//", "%")) and not re.match(_NO_NUMBER, text)


def find_layout(lines: Lines, columns: Sequence[Column]) -> Layout:
    """Work out a table's layout from its first lines that are not blank, with their numbers."""
    body = _body(lines)
    return _by_heading(lines, body, columns) or _by_position(lines, body, columns)


def has_heading(lines: Lines, column: Column) -> bool:
    """Whether the table has a header that names this column."""
    try:
        return _by_heading(lines, _body(lines), [column]) is not None
    except (LayoutError, csv.Error):
        return True  # `find_layout` will say what is wrong with the heading.


def looks_like_a_table(lines: Lines, columns: Sequence[Column]) -> bool:
    """Whether the lines have a header with one of these columns, or many of them look like rows."""
    body = [line for _, line in lines if not is_comment(line)]
    rows = sum(map(looks_like_a_row, body))
    if rows >= _LEAST_SHARE_OF_ROWS * len(body):
        return True
    alone = [replace(column, required=True) for column in columns]
    return any(has_heading(lines, column) for column in alone)


def looks_like_a_row(line: str) -> bool:
    """Whether a line is values between delimiters, rather than a log's words and figures."""
    for delimiter in _DELIMITERS:
        try:
            cells = _cells(line, delimiter)
        except csv.Error:
            return False
        values = sum(map(_is_bare_value, cells))
        # Spaces part the words of any text, so they need more evidence than other delimiters.
        if 2 * values > len(cells) or (delimiter != " " and values >= 2):
            return True
    return False


def _is_bare_value(cell: str) -> bool:
    """Whether a cell is a value, with at most a unit after it."""
    return stamps.parts(cell) is not None or (is_number(cell) and bool(_BARE.fullmatch(cell)))


def _body(lines: Lines) -> list[int]:
    return [index for index, (_, line) in enumerate(lines) if not is_comment(line)]


def _by_heading(lines: Lines, body: list[int], columns: Sequence[Column]) -> Layout | None:
    # Comments come last: numpy and gnuplot put the header in one.
    for index in [*body, *reversed(range(body[0] if body else len(lines)))]:
        number, line = lines[index]
        after = [i for i in body if i > index][:2]
        following = lines[after[0]][1] if after else ""
        next_but_one = lines[after[1]][1] if len(after) > 1 else ""
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip("#%/ ") if index not in body else line, delimiter)
            units = _units(following, delimiter, len(cells), columns)
            below = _cells(next_but_one if units else following, delimiter)
            if delimiter == " " and not _aligned(cells, below):
                continue
            if not _holds_a_name(cells, columns):
                continue
            try:
                header = match_header(cells, below, columns, units)
            except ValueError as error:
                if below and not any(map(is_value, below)):
                    continue  # a title that happens to begin with a column's name
                raise LayoutError(number, str(error)) from None
            if header and _is_header(cells, below, columns):
                return Layout(delimiter, (after[0] if units else index) + 1, len(cells), header)
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"(?<!\s)\s+(?=[(\[])", "", line)
    cells = [cell.strip().strip("'") for cell in split(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _units(line: str, delimiter: str, width: int, columns: Sequence[Column]) -> list[str]:
    """The cells of a row of units, such as "[ms],[bytes]"; none if the line is anything else."""
    if any(map(str.isdigit, line)):
        return []
    cells = _cells(re.sub(r"[()\[\]]", "", line), delimiter)
    others = [cell for cell in cells if not any(cell and is_unit(c.sizes, cell) for c in columns)]
    return cells if len(others) < len(cells) <= width and not _holds_a_name(others, columns) else []


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return is_number(cell) or stamps.parts(cell) is not None


def _aligned(cells: list[str], below: list[str]) -> bool:
    """Whether words parted by spaces are headings, not a title: as many as the values below."""
    return len(below) == len(cells) and any(map(is_value, below))


def _is_header(cells: list[str], below: list[str], columns: Sequence[Column]) -> bool:
    """Whether a line with a column's name is the header, not a title or a row like "-90 dBm"."""
    words_over_values = any(map(is_value, below)) and not any(map(is_value, cells))
    return words_over_values or not _holds_a_name(below, columns)


def _holds_a_name(cells: list[str], columns: Sequence[Column]) -> bool:
    texts = [cell for cell in cells if not is_number(cell)]
    try:
        return any(
            candidates(cells if column.pick else texts, column)
            for column in columns
            if not isinstance(column.pick, int)
        )
    except ValueError:
        return True  # Two cells have the same column's name.


def _remedy(columns: Sequence[Column]) -> str:
    asked = [c for c in columns if c.pick is not None]
    names = [column.name for column in columns if column.required]
    if asked:
        return (
            "check "
            + " and ".join(f"columns.{c.name} = {c.pick!r}" for c in asked)
            + (f", and that there is a column for {' and '.join(names)}")
        )
    example = ", ".join(f"{name} = ..." for name in names)
    return (
        f"the header must name the column{'s' if len(names) > 1 else ''} {' and '.join(names)}, "
        f"or else give headings or numbers in columns = {{ {example} }}"
    )


def _by_position(lines: Lines, body: list[int], columns: Sequence[Column]) -> Layout:
    """The layout of a table with no header, or with one that lacks the names that we know."""
    starts = [index for index in body if _is_row(lines[index][1], columns)]
    if not starts:
        number, line = lines[body[0] if body else 0]
        cells = _cells(line, max(_DELIMITERS[:-1], key=line.count))
        found = f"found the columns {listed(cells)}" if len(cells) > 1 else "found no table"
        raise LayoutError(number, f"{found}; {_remedy(columns)}")
    rows = [lines[index][1].strip(" ") for index in starts]
    delimiter = _delimiter(rows, columns)
    table = [_cells(row, delimiter) for row in rows]
    width = max(map(len, table))
    first = starts[0]
    if any(column.pick for column in columns):  # A lone value above the rows is then a title.
        first = next((i for i, row in zip(starts, table, strict=True) if len(row) > 1), first)
    above = next((lines[index] for index in reversed(body) if index < first), (0, ""))
    headings = _cells(above[1], delimiter)
    try:
        if len(headings) >= width > 1:
            header = match_header(headings, table[0], columns)
            if header is None:
                raise ValueError(f"found the columns {listed(headings)}; {_remedy(columns)}")
            return Layout(delimiter, first, len(headings), header)
    except ValueError as error:
        raise LayoutError(above[0], str(error)) from None
    _check_commas([lines[index] for index in starts], columns)
    try:
        places = _places(table[starts.index(first)], width, columns)
        if width == 1 and len(headings) == 1:
            places = _with_unit_of(headings, places, columns)
    except ValueError as error:
        raise LayoutError(lines[first][0], str(error)) from None
    return Layout(
        delimiter, first, max(width, *(p.index + 1 for p in places.values())), Header(places)
    )


def _is_row(line: str, columns: Sequence[Column]) -> bool:
    if _ROW.match(line):
        return True
    numbers = [column.pick - 1 for column in columns if isinstance(column.pick, int)]
    readings = any(column.role == "reading" for column in columns)
    for delimiter in _DELIMITERS:
        cells = _cells(line, delimiter)
        wanted = [cell_at(cells, Place(number)) for number in numbers]
        if wanted and all(is_value(c) or (readings and c and is_missing(c)) for c in wanted):
            return True
        if cells and stamps.parts(cells[0]) and not stamps.is_date(cells[0]):
            return True
    return readings and is_missing(line.strip(' "'))


def _delimiter(rows: list[str], columns: Sequence[Column]) -> str:
    """Guess a headerless table's delimiter. For one column it is ";", so "1,5" stays one number."""
    bare = re.sub(r'"[^"]*"', "0", "\n".join(row.strip() for row in rows))
    if found := next((mark for mark in "\t;|" if mark in bare), None):
        return found
    if stamps.CLOCK.search(bare.replace(",", " ")):
        if "," in bare:
            return ","
        return ";" if all(map(stamps.parts, rows)) else " "
    single = len(columns) == 1 or not columns[0].required
    if single and all(_ONE_NUMBER.fullmatch(row.strip()) for row in rows):
        return ";"
    return " " if re.search(r"\d +[\u2212-]?[\d.]", bare) else ","


def _check_commas(rows: Lines, columns: Sequence[Column]) -> None:
    if sum(column.required for column in columns) > 1 or any(c.pick for c in columns):
        return
    if all(re.fullmatch(r"\d+(,\d+)?", line.strip()) for _, line in rows):
        for number, line in rows:
            if "," in line:
                raise LayoutError(number, f"{line!r} could be one number or two; add a header")


def _places(row: list[str], width: int, columns: Sequence[Column]) -> dict[str, Place]:
    """Place a headerless table's columns: by number if picked, or else in their usual order."""
    dated = len(row) > 1 and stamps.is_date(row[0]) and stamps.is_time_of_day(row[1])
    first = 1 if dated else 0  # A date and the time after it are one column.
    indexes = list(range(first, width))
    required = [column for column in columns if column.required]
    places = {c.name: Place(c.pick - 1) for c in columns if isinstance(c.pick, int)}
    if places:
        if "time" in (column.name for column in columns) and stamps.parts(row[0]):
            places.setdefault("time", Place(indexes[0]))
        free = [index for index in indexes if Place(index) not in places.values()]
        lacking = [column.name for column in columns[:2] if column.name not in places]
        if len(indexes) == 2 and len(free) == len(lacking) == 1:
            places[lacking[0]] = Place(free[0])
    elif len(required) <= len(indexes) <= min(len(columns), 2):
        # A later row may have the optional second column, even if these do not.
        wanted = columns[:2] if columns[0].required or len(indexes) > 1 else required
        second = stamps.parts(cell_at(row, Place(first + 1)))
        if second and second[0]:  # A date cannot be a duration, so it is the end.
            wanted = [column for column in columns if column.role == "instant"]
        places = {column.name: Place(first + i) for i, column in enumerate(wanted)}
    needed = [column for column in columns if column.required or column.pick]
    if all(c.name in places and places[c.name].index < width for c in needed) and not any(
        isinstance(column.pick, str) for column in columns
    ):
        return places
    count = f"{width} column{'s' if width > 1 else ''} and no header"
    other = f"; {THROUGHPUT_HINT}" if width == 2 and len(columns) == 1 else ""
    raise ValueError(f"cannot tell the columns: the table has {count}; {_remedy(columns)}{other}")


def _with_unit_of(
    headings: list[str], places: dict[str, Place], columns: Sequence[Column]
) -> dict[str, Place]:
    """Give a table's only column the unit, if any, in the title or unknown heading above it."""
    column = next(column for column in columns if column.required)
    place = picked(headings, 0, column)
    if not _names_a_unit(headings[0], place.unit, column):
        return places
    place.size(column)
    return places | {column.name: place}


def _names_a_unit(line: str, unit: str, column: Column) -> bool:
    """Whether a line names a unit. "Campus", "Bus ride of five minutes" and "Lab (3)" do not."""
    if re.search(rf"(?:[(\[/]|\bin)\s*{re.escape(unit)}\s*[)\]]?$", line[-100:]):
        return is_unit(column.sizes, unit) or (len(line.split()) <= 2 and unit.isalpha())
    return " " not in line and (unit not in ("us", "ns") or words(line)[-1] == unit)
