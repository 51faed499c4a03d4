"""The table of `compare` and `sweep`: a row of figures for each run, and its CSV file."""

import contextlib
import csv
import io
import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.errors import InputError
from emulator.link.counts import COUNTERS, MISHAPS
from emulator.link.units import counted, show_seconds
from emulator.report.means import interval
from emulator.results.directory import SUMMARY, write_whole
from emulator.results.result import Result, history_of, load_run, summary_of
from emulator.results.summary import Percentiles, SavedBounds
from emulator.results.wording import show_ratio
from emulator.studies.study import Table, save_figure
from emulator.tabulate import Cells, Columns, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOWER, _UPPER = "relative_throughput_lower", "relative_throughput_upper"
_FIRST_COLUMNS = (
    *("policy", "seed", _LOWER, _UPPER, "waiting_p50_s", "waiting_p99_s", "mean_backlog_bytes"),
    *("optimum_lower", "optimum_upper", "arrived_packets", "arrived_bytes", "delivered_packets"),
    *("delivered_bytes", "queued_packets", "queued_bytes", "jammed_attempts", "jams", "digest"),
    *("notes", "error"),
)
"""The columns that every release has written. Newer ones follow, so that none of these moves."""
_SECOND_COLUMNS = (
    *("lost_packets", "expired_packets", "dropped_packets", "reordered_packets"),
    "return_delivered_bytes",
)
_COUNTED = (name for name, label in COUNTERS.items() if label.in_studies)
COLUMNS = tuple(dict.fromkeys([*_FIRST_COLUMNS, *_SECOND_COLUMNS, *_COUNTED]))
_TEXTS = ("policy", "digest", "notes", "error")

_MOST_LINES = 60
_MOST_NOTES = 10
_SHOWN: dict[str, tuple[str, Callable[[float], str]]] = {
    "delivered": ("delivered_bytes", "{:,.0f} B".format),
    "median wait": ("waiting_p50_s", show_seconds),
    "p99 wait": ("waiting_p99_s", show_seconds),
    "mean backlog": ("mean_backlog_bytes", "{:,.0f} B".format),
    "at the end": ("queued_bytes", "{:,.0f} B".format),
}
"""For each heading that people see, the column that it averages and how to write the mean."""


def row_of(result: Result) -> Row:
    """The figures of a run whose optimum has been assessed."""
    summary = summary_of(result)
    history = history_of(result)
    departures = history.departures
    # In byte-seconds: each packet counts from its arrival to the run's end, less the time from its
    # departure to the end.
    arrived = history.seconds(history.duration - history.arrivals[:, 0]) * history.arrivals[:, 1]
    left = history.seconds(history.duration - departures[:, 0]) * departures[:, 1]
    row = {name: result.summary.get(name) for name in COLUMNS}
    brackets = {"relative_throughput": summary.relative_throughput, "optimum": summary.optimum}
    for name, bracket in brackets.items():
        if bracket is not None:
            row |= {f"{name}_lower": bracket.lower, f"{name}_upper": bracket.upper}
    waits = summary.waiting_time_s or Percentiles()
    return row | {
        "notes": " | ".join(summary.notes) or None,
        "return_delivered_bytes": (summary.returning or {}).get("delivered_bytes"),
        "waiting_p50_s": waits.p50,
        "waiting_p99_s": waits.p99,
        "mean_backlog_bytes": round(float(arrived.sum() - left.sum()) / summary.duration_s, 1),
    }


def failed_row(policy: str, seed: int, error: str) -> Row:
    return dict.fromkeys(COLUMNS) | {"policy": policy, "seed": seed, "error": error}


def mean_of(rows: Sequence[Row], column: str) -> float | None:
    """The mean of a column over the runs that have a value in it, or None if none has."""
    values = _values(rows, column)
    return statistics.fmean(values) if values else None


def _values(rows: Sequence[Row], column: str) -> list[float]:
    return [row[column] for row in rows if row.get(column) is not None]


def _show_throughput(rows: Sequence[Row]) -> str:
    failed = sum(1 for row in rows if row["error"])
    if failed == len(rows):
        return "failed"
    lower, upper = mean_of(rows, _LOWER), mean_of(rows, _UPPER)
    text = show_ratio(None if lower is None or upper is None else SavedBounds(lower, upper))
    values = _values(rows, _LOWER)
    if len(values) > 1:
        _, half_width = interval(values)
        text += f" ± {half_width:.4f}"
    if any(_values(rows, "dropped_packets")):  # the optimum does not see these
        text += " of what was let in"
    return f"{text} ({failed} failed)" if failed else text


class Measurements(Table):
    """The results of `compare` or `sweep`, with a row for each run.

    Printed or drawn, it shows means over the runs that agree in the columns `keys`.
    """

    resumed = 0
    """How many runs of a sweep an earlier attempt had finished."""

    def __init__(self, command: str, rows: list[Row], name: str, keys: Sequence[str] = ()) -> None:
        super().__init__(rows)
        self.command = command
        self.title = name
        self._keys = list(keys) or ["policy"]
        if command == "sweep":
            self.title += ": means over seeds, with 95% confidence intervals"

    def _groups(self) -> dict[tuple[Any, ...], list[Row]]:
        groups = defaultdict(list)
        for row in self:
            groups[tuple(row[key] for key in self._keys)].append(row)
        return groups

    def _cells(self) -> tuple[Columns, Cells]:
        figures = dict(_SHOWN)
        groups = self._groups()
        for fate in MISHAPS:
            column = f"{fate}_packets"
            if any(_values(self, column)):
                figures[fate] = column, lambda mean: f"{mean:,.1f}".removesuffix(".0")
        columns = dict.fromkeys([*self._keys, "relative throughput"], "<")
        columns |= dict.fromkeys(figures, ">")
        cells = []
        for labels, rows in list(groups.items())[:_MOST_LINES]:
            means = [(mean_of(rows, column), show) for column, show in figures.values()]
            shown = ["-" if mean is None else show(mean) for mean, show in means]
            cells.append([*labels, _show_throughput(rows), *shown])
        more = len(groups) - _MOST_LINES
        if more > 0:
            cells.append([f"and {more:,} more", *[""] * (len(columns) - 1)])
        return columns, cells

    def _draw(self) -> "Figure":
        from emulator.report import study_figures

        if self.command == "sweep":
            return study_figures.sweep(self.title, self._keys, self)
        drawn = [_LOWER, _UPPER, "dropped_packets", *(column for column, _ in _SHOWN.values())]
        means = [
            {"policy": policy} | {column: mean_of(rows, column) for column in drawn}
            for (policy,), rows in self._groups().items()
        ]
        return study_figures.comparison(self.title, means)


def notes_of(table: Table) -> list[str]:
    notes = (note for row in table if row.get("notes") for note in row["notes"].split(" | "))
    return list(dict.fromkeys(notes))[:_MOST_NOTES]


def failure_of(table: Table) -> str | None:
    errors = [row["error"] for row in table if row["error"]]
    if not errors:
        return None
    return f"{len(errors):,} of {counted(len(table), 'run')} failed; the first: {errors[0]}"


def save(table: Table, folder: Path, figure_format: str) -> None:
    """Write a table's CSV file and its figure."""
    text = io.StringIO()
    lines = [list(table[0]), *(row.values() for row in table)]
    csv.writer(text, lineterminator="\n").writerows(map(_inert, line) for line in lines)
    write_whole(folder / f"{table.command}.csv", text.getvalue())
    save_figure(table, folder, figure_format)
    table.directory = folder.absolute()


def open_folder(folder: Path) -> Result | Table:
    """Load the run, comparison or sweep that was saved in a folder."""
    for command in ("compare", "sweep"):
        path = folder / f"{command}.csv"
        if not (folder / SUMMARY).exists() and path.is_file():
            rows = read_csv(path)
            keys = _varied_keys(list(rows[0])) if command == "sweep" else []
            table = Measurements(command, rows, folder.absolute().name, keys)
            table.directory = folder.absolute()
            return table
    return load_run(folder)


def read_csv(path: Path) -> list[Row]:
    """Read the rows that `save` wrote, and refuse a file whose shape has been changed since."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            header = reader.fieldnames or ()
            if missing := [name for name in _FIRST_COLUMNS if name not in header]:
                raise ValueError(f"it has no column {missing[0]}")
            if any(not name or name in COLUMNS for name in _varied_keys(header)):
                raise ValueError("its columns have been moved")
            filled = (row for row in reader if any(str(x or "").strip() for x in row.values()))
            rows = [{name: _parse(name, text) for name, text in row.items()} for row in filled]
        if not rows:
            raise ValueError("it has no rows")
        labels = [*_varied_keys(header), "policy"]
        if empty := [name for name in labels if any(row[name] is None for row in rows)]:
            raise ValueError(f"a row has no {empty[0]}")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: changed since the study wrote it ({error})") from None
    return rows


def _varied_keys(header: Sequence[str]) -> list[str]:
    """The keys that a sweep varied, which are the columns before `policy`."""
    return list(header[: header.index("policy")])


def _parse(column: str | None, text: str | None) -> Any:
    """Read one cell. The CSV reader gives None for a cell's column or text if a row is uneven."""
    if column is None or text is None:
        raise ValueError("a row does not match the header")
    if text and column not in _TEXTS:
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                if math.isfinite(number := kind(text)):
                    return number
        if column in COLUMNS:
            raise ValueError(f"{column} is {text!r}")
    return text.removeprefix("'") or None  # `_inert` may have added the quote


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
