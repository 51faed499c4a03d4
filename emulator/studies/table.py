"""What a study returns, and where it is saved."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.studies.results import Row
from emulator.tabulate import Cells, Columns, as_html, as_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Saving:
    out: Path | None
    """None stands for a folder under runs/."""
    force: bool = False
    figure_format: str = "png"


class Table(list[Row]):
    """The results of a study: a list of dicts, which `pandas.DataFrame` takes as it is."""

    command = ""
    """The command that makes it, which also names its files."""
    title = ""
    directory: Path | None = None
    """Where it was saved, if it was."""

    def figure(self) -> "Figure":
        """A new Matplotlib figure of the results."""
        from emulator.report.style import styled

        with styled():
            return self._draw()

    def __repr__(self) -> str:
        return "\n".join([self.title, "", *as_lines(*self._cells())])

    def _repr_html_(self) -> str:
        return as_html(self.title, *self._cells())

    def _cells(self) -> tuple[Columns, Cells]:
        """The table as people see it."""
        raise NotImplementedError

    def _draw(self) -> "Figure":
        raise NotImplementedError


def save_figure(table: Table, path: Path) -> None:
    from emulator.report import style

    with style.styled():
        style.save(table.figure(), path)
