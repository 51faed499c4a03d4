"""What all studies share: the table that they return, where it is saved, and their progress."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.errors import InputError
from emulator.report.document import Report, report_of_run
from emulator.results.result import Result
from emulator.tabulate import Cells, Columns, Row, as_html, as_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OnProgress = Callable[[float, str], None]
"""A study calls this with the share of its work that is done, and a status line."""


@dataclass(frozen=True)
class Saving:
    """Where and how a study saves its results."""

    out: Path | None
    """The folder to write in, or None for a new one under runs/."""
    force: bool = False
    figure_format: str = "png"


class Table(list[Row]):
    """The results of a study: a list of dicts, which `pandas.DataFrame` takes as it is."""

    command = ""
    """The command that makes this table, after which its files are named."""
    title = ""
    directory: Path | None = None
    """The folder that the table was saved in, or None if it was not saved."""

    def figure(self) -> "Figure":
        """A new Matplotlib figure of the results."""
        return report_of(self).figure()

    def __repr__(self) -> str:
        return "\n".join([self.title, "", *as_lines(*self._cells())])

    def _repr_html_(self) -> str:
        return as_html(self.title, *self._cells())

    def _cells(self) -> tuple[Columns, Cells]:
        """The headings and cells to show to people, which may summarise the rows."""
        raise NotImplementedError

    def _draw(self) -> "Figure":
        raise NotImplementedError


def save_figure(table: Table, folder: Path, figure_format: str) -> None:
    from emulator.report import style

    style.save(table.figure(), folder / f"{table.command}.{figure_format}")


def report_of(source: Result | Table, begin: str | None = None, end: str | None = None) -> Report:
    """The report of a run or a study. `begin` and `end` limit a run's timeline."""
    if isinstance(source, Result):
        return report_of_run(source, begin, end)
    if begin is not None or end is not None:
        raise InputError("a study has no timeline to take a stretch of; only a run has")

    def render() -> str:
        from emulator.report.page import render_study

        return render_study(source.title, source._repr_html_(), source.figure())

    return Report(render, {source.command: source._draw})
