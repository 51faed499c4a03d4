"""The numbered lines of a table, whether a file has them or another format was rewritten so."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from emulator import limits
from emulator.errors import InputError
from emulator.inputs.tables.layout import Lines, is_comment
from emulator.inputs.tables.stamps import without_date_commas

A_TABLE = "a table"
_EXAMINED_LINES = 200
_LONGEST_LINE = 65_536
_LONGEST_PROBLEM = 320
_QUOTED = 140
"""Of a longer message, this many characters are shown from each end."""
_SPANNING = re.compile(r'(?:[^"\n]++|"[^"]*+")*+$', re.MULTILINE)
_ROW = re.compile(r'\n"?[\d.]+"?[,;\t]')


@dataclass(frozen=True)
class TableText:
    """The text of a table, as numbered lines."""

    path: Path
    lines: Callable[[], Iterator[tuple[int, str]]]
    """Gives the lines that hold anything, with their numbers. 0 stands for no number."""
    counts: str = "line"
    """What the numbers count in the file."""
    notes: Sequence[str] = ()
    format: str = A_TABLE
    """What the file itself is, in words."""

    @classmethod
    def of(cls, path: Path, text: str) -> "TableText":
        head = list(islice(_lines(text, path), _EXAMINED_LINES))
        if not head:
            raise InputError(f"{path}: the file is empty")
        if any(without_date_commas(line) != line for _, line in head):
            text = without_date_commas(text)
        return cls(path, lambda: _lines(text, path))

    @classmethod
    def of_cells(
        cls,
        path: Path,
        headings: list[str],
        rows: Iterable[tuple[int, list[str]]],
        counts: str = "line",
        notes: Sequence[str] = (),
    ) -> "TableText":
        """Make a table of numbered rows, whose cells hold no tabs or quotes."""
        lines = [(0, "\t".join(headings))]
        lines += (
            (number, "\t".join(cells)) for number, cells in islice(rows, limits.FILE_ROWS + 1)
        )
        if len(lines) > limits.FILE_ROWS + 1:
            raise InputError(f"{path}: over the limit of {limits.FILE_ROWS:,} rows")
        return cls(path, lambda: iter(lines), counts, notes)

    @cached_property
    def head(self) -> Lines:
        """The first lines, which show the table's layout."""
        return list(islice(self.lines(), _EXAMINED_LINES))

    def error(self, number: int, problem: str, column: str = "") -> InputError:
        if len(problem) > _LONGEST_PROBLEM:  # It quotes a long cell, and ends with the remedy.
            problem = f"{problem[:_QUOTED]}...{problem[-_QUOTED:]}"
        where = (str(self.path), f"{self.counts} {number}" if number else "", column)
        return InputError(f"{', '.join(filter(None, where))}: {problem}")


def _lines(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """The numbered lines that hold anything. A quoted cell may span lines."""
    if text.count("\n") > limits.FILE_ROWS + _EXAMINED_LINES:
        raise InputError(f"{path}: over the limit of {limits.FILE_ROWS:,} rows")
    start = number = 0
    while start < len(text):
        number += 1
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        line = text[start:end]
        first = number
        if '"' in line and line.count('"') % 2 and not is_comment(line):
            spanning = _SPANNING.match(text, start, start + _LONGEST_LINE)
            # A stray quote must not swallow the rows below it.
            if spanning and not _ROW.search(spanning[0]):
                end = spanning.end()
                number = number + spanning[0].count("\n")
                line = spanning[0].replace("\n", " ")
        start = end + 1
        if len(line) > _LONGEST_LINE:
            raise InputError(f"{path}, line {first}: longer than {_LONGEST_LINE:,} characters")
        if line.strip(' \t;,|"\xa0'):
            yield first, line
