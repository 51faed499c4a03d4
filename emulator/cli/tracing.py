"""The `jamlink trace` command."""

import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli import options
from emulator.cli.summary_view import show_notes
from emulator.errors import BadKeyError, InputError, printable
from emulator.link.units import show_seconds
from emulator.scenario.values import value_of

if TYPE_CHECKING:
    from emulator.inputs.traces.trace import Trace
    from emulator.scenario.trace_table import LinkTrace

_BLOCKS = " ▁▂▃▄▅▆▇█"
_ASCII_BLOCKS = " ...:::##"
_PLOT_ROWS = 4
_LABEL_WIDTH = 14
_FEWEST_COLUMNS = 20
_MOST_COLUMNS = 80
_HOW_TO_SET = "\nGive each key with --set, as in --set columns.time=1"

_Keys = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A key of link.trace, as in unit=kbit/s or columns.rtt=3. May be repeated.",
    ),
]


def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What --trace would be given.")],
    keys: _Keys = None,
    as_json: options.AsJson = False,
) -> None:
    """Show how a trace is read: its format, its figures and a plot."""
    from emulator.results import trace_figures

    played = _read(file, keys or [])
    if as_json:
        options.print_json(trace_figures.as_json(played))
        return
    typer.secho(f"{printable(file.name)}: {played.trace.format}\n", bold=True)
    for label, text in trace_figures.as_rows(played):
        typer.echo(f"{label:<9}{text}")
    for name in played.sets:
        typer.echo()
        for line in _plot(played.trace, name):
            typer.echo(line.rstrip())
    show_notes(played.notes)


def _read(file: Path, keys: list[str]) -> "LinkTrace":
    from emulator.scenario.scenario import scenario_from, table_of
    from emulator.scenario.trace_table import TraceFiles

    changes: dict[str, Any] = {}
    for setting in keys:
        key, text = options.key_and_text(setting, "--set", example="unit=kbit/s")
        key = key.removeprefix("link.trace.")
        if key == "path":
            raise InputError(f"--set {setting}: give that file as FILE")
        changes[f"link.trace.{key}"] = value_of(text.strip())
    scenario = scenario_from({"link": {"trace": file}}, "--set", Path.cwd()).replace(changes)
    try:
        played = TraceFiles().named_by(table_of(scenario, "link"))
    except BadKeyError as error:
        if error.key == "trace":
            names_a_key = re.search(r"\b(columns[. ]|deltas|scale)", error.problem)
            raise InputError(error.problem + (_HOW_TO_SET if names_a_key else "")) from None
        raise InputError(f"--set {error.key.removeprefix('trace.')}: {error.problem}") from None
    assert played is not None
    return played


def _plot(trace: "Trace", name: str) -> Iterator[str]:
    """A bar chart of one setting. Each column is as high as the mean over its time."""
    import numpy as np

    from emulator.results.trace_figures import SHOW

    room = shutil.get_terminal_size().columns - _LABEL_WIDTH - 2
    columns = min(max(room, _FEWEST_COLUMNS), _MOST_COLUMNS)
    times = np.append(trace.times_ns, trace.period_ns).astype(float)
    area = np.append(0, np.cumsum(trace.columns[name] * np.diff(times)))
    edges = np.linspace(0, trace.period_ns, columns + 1)
    means = np.diff(np.interp(edges, times, area)) / np.diff(edges)
    top = float(means.max())
    blocks = _BLOCKS if "utf" in (sys.stdout.encoding or "").lower() else _ASCII_BLOCKS
    per_row = len(blocks) - 1
    heights = np.rint(means / (top or 1) * _PLOT_ROWS * per_row).astype(int)
    heights[means > 0] = np.maximum(heights[means > 0], 1)  # Only a mean of 0 is left blank.
    labels = {_PLOT_ROWS - 1: SHOW[name](top), _PLOT_ROWS // 2: name, 0: "0"}
    for row in reversed(range(_PLOT_ROWS)):
        cells = np.clip(heights - row * per_row, 0, per_row)
        yield f"{labels.get(row, ''):>{_LABEL_WIDTH}} |{''.join(blocks[cell] for cell in cells)}"
    end = show_seconds(trace.period_ns / 1e9)
    yield f"{'':{_LABEL_WIDTH}}  {'0 s':<{columns - len(end)}}{end}"
