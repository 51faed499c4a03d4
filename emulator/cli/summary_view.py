"""A run's summary, for people."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from emulator.cli.options import print_json
from emulator.errors import printable
from emulator.tabulate import as_lines

if TYPE_CHECKING:
    from emulator.results.result import Result


def show_summary(result: "Result", *, as_json: bool, quiet: bool = False) -> None:
    from emulator.results.result import summary_of
    from emulator.results.wording import heading, summary_rows

    summary = summary_of(result)
    if as_json:
        print_json(result.summary)
    elif not quiet:
        title, setting = heading(summary)
        typer.secho(printable(title), bold=True)
        typer.echo(setting + "\n")
        rows = list(summary_rows(summary))
        if result.directory is not None:
            rows.append(("run directory", near(result.directory)))
        for label, text in rows:
            typer.echo(typer.style(f"  {label:<21}", dim=True) + printable(text))
    show_notes(summary.notes)
    for failure in summary.failures:
        typer.secho(f"error: {printable(failure)}", err=True, fg="red")


def show_notes(notes: Sequence[str]) -> None:
    for note in notes:
        typer.secho(f"warning: {printable(note)}", err=True, fg="yellow")


def near(path: Path) -> str:
    """A path as the user would type it."""
    inside = path.absolute().is_relative_to(Path.cwd())
    return printable(os.path.relpath(path) if inside else str(path))


def show_table(columns: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> None:
    """`columns` maps each heading to "<" or ">". Nothing is wrapped or cut."""
    for index, line in enumerate(as_lines(columns, rows)):
        typer.secho(line, bold=index == 0)
