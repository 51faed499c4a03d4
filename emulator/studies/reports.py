"""The report of whatever a folder holds: a run, a comparison or a sweep."""

from pathlib import Path

from emulator.errors import InputError
from emulator.report.document import Report, report_of_run, window_of
from emulator.report.page import render_study
from emulator.results.directory import SUMMARY
from emulator.results.result import Result, load_run
from emulator.studies import run_tables
from emulator.studies.table import Table


def open_folder(folder: Path) -> Result | Table:
    table = None if (folder / SUMMARY).exists() else run_tables.load(folder)
    return load_run(folder) if table is None else table


def report_of(source: Result | Table, begin: str | None, end: str | None) -> Report:
    if isinstance(source, Result):
        return report_of_run(source, window_of(source, begin, end))
    if begin is not None or end is not None:
        raise InputError("a study has no timeline to take a stretch of; only a run has")

    def render() -> str:
        return render_study(source.title, source._repr_html_(), source.figure())

    return Report(render, {source.command: source.figure})
