"""Lays out a table for people, as plain text or as HTML."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

from emulator.errors import printable

Row = dict[str, Any]
"""One row of a study's results, by column name."""
Columns = Mapping[str, str]
"""The heading of each column, with its alignment: "<" or ">"."""
Cells = Sequence[Sequence[Any]]


def as_lines(columns: Columns, rows: Cells) -> list[str]:
    """A line of headings, and then a line for each row. Nothing is wrapped or cut."""
    lines = [[printable(str(cell)) for cell in row] for row in (columns, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    specs = [f"{align}{width}" for align, width in zip(columns.values(), widths, strict=True)]
    return ["  ".join(map(format, line, specs)).rstrip() for line in lines]


def as_html(title: str, columns: Columns, rows: Cells) -> str:
    sides = ["left" if align == "<" else "right" for align in columns.values()]

    def line(tag: str, cells: Sequence[Any]) -> str:
        tagged = (
            f'<{tag} style="text-align: {side}">{html.escape(str(cell))}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(tagged)}</tr>"

    head = f"<thead>{line('th', list(columns))}</thead>" if "".join(columns).strip() else ""
    body = "".join(line("td", row) for row in rows)
    caption = f"<p><b>{html.escape(title)}</b></p>" if title else ""
    return f"{caption}<table>{head}<tbody>{body}</tbody></table>"
