"""A report: its page and its figures, to be shown or saved."""

import html
import os
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.errors import InputError, suggest
from emulator.link import units
from emulator.results.directory import write_whole
from emulator.results.result import Result, summary_of
from emulator.results.traffic import SHORTEST_RUN_S

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Report:
    """A page with charts. A notebook shows it in the cell."""

    def __init__(
        self, render: Callable[[], str], makers: dict[str, Callable[[], "Figure"]]
    ) -> None:
        self._render = render
        self._makers = makers

    @property
    def figure_names(self) -> list[str]:
        return list(self._makers)

    def figure(self, name: str | None = None) -> "Figure":
        """A new Matplotlib figure: one of `figure_names`, by default the first."""
        from emulator.report.style import styled

        name = self.figure_names[0] if name is None else name
        if name not in self._makers:
            raise InputError(f"this report has no figure {name!r}; {suggest(name, self._makers)}")
        with styled():
            return self._makers[name]()

    def to_html(self) -> str:
        """The whole page, which needs no other file and no network."""
        return self._render()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page."""
        write_whole(Path(path), self.to_html())

    def __repr__(self) -> str:
        return f"<Report with the figures {', '.join(self._makers)}>"

    def _repr_html_(self) -> str:
        # A frame keeps the page's styles and script apart from the notebook's.
        style = "width: 100%; height: 720px; border: 0"
        return f'<iframe style="{style}" srcdoc="{html.escape(self.to_html())}"></iframe>'


def report_of_run(result: Result, begin: str | None, end: str | None) -> Report:
    """The report of one run. Its timeline spans `begin` to `end`, by default the whole run."""
    from emulator.report.figures import figures_for
    from emulator.report.page import render_page
    from emulator.report.series import Series

    series = Series(result, _window_of(result, begin, end))
    makers = {name: partial(make, series) for name, make in figures_for(series).items()}
    return Report(partial(render_page, series), dict(makers))


def _window_of(result: Result, begin: str | None, end: str | None) -> tuple[float, float] | None:
    """The stretch between two times such as "20ms", or None if neither is given."""
    if begin is None and end is None:
        return None
    summary = summary_of(result)
    duration = max(summary.duration_s, SHORTEST_RUN_S)
    byte_seconds = 8 / Fraction(summary.rate_bps)
    try:
        begin_s = float(units.seconds(begin or 0, byte_seconds))
        end_s = float(units.seconds(end, byte_seconds)) if end else duration
    except (ValueError, OverflowError) as error:
        raise InputError(f"the timeline's stretch: {error}") from None
    end_s = min(end_s, duration)
    if not 0 <= begin_s < end_s:
        raise InputError(f"give a stretch of the {units.show_seconds(duration)} run")
    return begin_s, end_s
