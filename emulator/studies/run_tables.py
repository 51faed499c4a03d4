"""The tables of `compare` and `sweep`: a row for each run, shown as means over the seeds."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.link.units import show_seconds
from emulator.report.means import interval
from emulator.results.summary import SavedBounds
from emulator.results.wording import show_ratio
from emulator.studies.results import Row, read_csv, varied_keys, write_csv
from emulator.studies.table import Table, save_figure
from emulator.tabulate import Cells, Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 60
_MOST_NOTES = 10
_LOWER, _UPPER = "relative_throughput_lower", "relative_throughput_upper"


def _bytes(value: float) -> str:
    return f"{value:,.0f} B"


def _count(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0")


_FIGURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "delivered": ("delivered_bytes", _bytes),
    "median wait": ("waiting_p50_s", show_seconds),
    "p99 wait": ("waiting_p99_s", show_seconds),
    "mean backlog": ("mean_backlog_bytes", _bytes),
    "at the end": ("queued_bytes", _bytes),
}
_FATES = {fate: (f"{fate}_packets", _count) for fate in ("lost", "expired", "dropped")}


def _values(rows: Sequence[Row], column: str) -> list[float]:
    return [row[column] for row in rows if row.get(column) is not None]


def mean_of(rows: Sequence[Row], column: str) -> float | None:
    """Over the runs that have the figure."""
    values = _values(rows, column)
    return statistics.fmean(values) if values else None


def _ratio(rows: Sequence[Row]) -> str:
    if all(row["error"] for row in rows):
        return "failed"
    lower, upper = mean_of(rows, _LOWER), mean_of(rows, _UPPER)
    text = show_ratio(None if lower is None or upper is None else SavedBounds(lower, upper))
    if len(values := _values(rows, _LOWER)) > 1:
        text += f" ± {interval(values)[1]:.4f}"
    failed = sum(bool(row["error"]) for row in rows)
    return text + f" ({failed} failed)" * bool(failed)


class RunTable(Table):
    def __init__(self, rows: Sequence[Row], title: str, keys: Sequence[str]) -> None:
        super().__init__(rows)
        self.title, self._keys = title, list(keys)

    @property
    def _groups(self) -> dict[tuple[Any, ...], list[Row]]:
        """The runs that differ only in their seed."""
        groups = defaultdict(list)
        for row in self:
            groups[tuple(row[key] for key in self._keys)].append(row)
        return groups

    def _cells(self) -> tuple[Columns, Cells]:
        fates = {fate: how for fate, how in _FATES.items() if any(_values(self, how[0]))}
        figures, groups = _FIGURES | fates, self._groups
        columns = dict.fromkeys([*self._keys, "relative throughput"], "<")
        columns |= dict.fromkeys(figures, ">")
        cells = []
        for labels, rows in list(groups.items())[:_MOST_LINES]:
            means = [(mean_of(rows, column), show) for column, show in figures.values()]
            shown = ["-" if mean is None else show(mean) for mean, show in means]
            cells.append([*labels, _ratio(rows), *shown])
        if (more := len(groups) - _MOST_LINES) > 0:
            cells.append([f"and {more:,} more", *[""] * (len(columns) - 1)])
        return columns, cells


class Comparison(RunTable):
    command = "compare"

    def __init__(self, rows: Sequence[Row], title: str) -> None:
        super().__init__(rows, title, ["policy"])

    def _draw(self) -> "Figure":
        from emulator.report import study_figures

        drawn = [_LOWER, _UPPER, *(column for column, _ in _FIGURES.values())]
        means = [
            {"policy": policy} | {column: mean_of(rows, column) for column in drawn}
            for (policy,), rows in self._groups.items()
        ]
        return study_figures.comparison(self.title, means)


class Sweep(RunTable):
    command = "sweep"
    resumed = 0
    """How many of its runs an earlier attempt had finished."""

    def __init__(self, rows: Sequence[Row], name: str, keys: Sequence[str]) -> None:
        title = f"{name}: means over seeds, with 95% confidence intervals"
        super().__init__(rows, title, keys or ["policy"])

    def _draw(self) -> "Figure":
        from emulator.report import study_figures

        return study_figures.sweep(self.title, self._keys, self)


def save(table: RunTable, folder: Path, figure_format: str) -> None:
    write_csv(folder / f"{table.command}.csv", table)
    save_figure(table, folder / f"{table.command}.{figure_format}")
    table.directory = folder.absolute()


def load(folder: Path) -> RunTable | None:
    """The table that `compare` or `sweep` saved in a folder, if either did."""
    name = folder.absolute().name
    table: RunTable
    if (folder / "compare.csv").is_file():
        table = Comparison(read_csv(folder / "compare.csv"), name)
    elif (folder / "sweep.csv").is_file():
        rows = read_csv(folder / "sweep.csv")
        table = Sweep(rows, name, varied_keys(list(rows[0])))
    else:
        return None
    table.directory = folder.absolute()
    return table


def notes_of(table: RunTable) -> list[str]:
    notes = (note for row in table if row.get("notes") for note in row["notes"].split(" | "))
    return list(dict.fromkeys(notes))[:_MOST_NOTES]


def failure_of(table: RunTable) -> str | None:
    errors = [row["error"] for row in table if row["error"]]
    if not errors:
        return None
    return f"{len(errors):,} of {len(table):,} runs failed; the first: {errors[0]}"
