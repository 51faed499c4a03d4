"""A run's summary, for people."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from emulator.cli.options import print_json
from emulator.errors import PRINTED_WARNINGS, InputError, printable
from emulator.tabulate import as_lines

if TYPE_CHECKING:
    from emulator.results.result import Result


def show_summary(result: "Result", *, as_json: bool, quiet: bool = False) -> None:
    from emulator.results.result import summary_of

    summary = summary_of(result)
    if as_json:
        print_json(result.summary)
    elif not quiet:
        _show_figures(result)
    show_notes([note for note in summary.notes if note not in PRINTED_WARNINGS])
    for failure in summary.failures:
        typer.secho(f"error: {printable(failure)}", err=True, fg="red")


def _show_figures(result: "Result") -> None:
    from emulator.results.overview import heading_lines, side_by_side
    from emulator.results.result import summary_of
    from emulator.results.wording import heading, summary_rows

    summary = summary_of(result)
    table = None
    try:
        title, *settings = heading_lines(result)
        if summary.mode == "tunnel":
            table = side_by_side(result)
    except InputError:  # a run that failed may have left files that cannot be read
        title, *settings = heading(summary)
    typer.secho(printable(title), bold=True)
    typer.echo("\n".join(settings) + "\n")
    if table:
        columns, cells, remarks = table
        headings, *lines = as_lines(columns, cells)
        if headings:
            typer.secho(f"  {headings}", bold=True)
        for line in (*lines, *(f"({remark})" for remark in remarks)):
            typer.echo(f"  {line}")
        typer.echo()
    rows = [] if table else list(summary_rows(summary))
    if result.directory is not None:
        rows.append(("run directory", near(result.directory)))
    for label, text in rows:
        typer.echo(typer.style(f"  {label:<21}", dim=True) + printable(text))


def show_notes(notes: Sequence[str]) -> None:
    for note in notes:
        typer.secho(f"warning: {printable(note)}", err=True, fg="yellow")


def near(path: Path) -> str:
    """A path as the user would type it."""
    inside = path.absolute().is_relative_to(Path.cwd())
    return printable(os.path.relpath(path) if inside else str(path))


def show_table(columns: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a table, with nothing wrapped or cut. `columns` maps each heading to "<" or ">"."""
    for index, line in enumerate(as_lines(columns, rows)):
        typer.secho(line, bold=index == 0)
