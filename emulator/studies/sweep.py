"""A grid of simulations that survives interruptions and failing points."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path

from emulator.errors import InputError, JamlinkError, blame, print_warning
from emulator.record.directory import make_folder, write_whole, writing
from emulator.scenario import plugins
from emulator.scenario.scenario import files_of
from emulator.scenario.setup import prepare
from emulator.studies import grid, workers
from emulator.studies.cluster import run_on_cluster
from emulator.studies.grid import Point
from emulator.studies.results import COLUMNS, Row, failed_row

_JOURNAL = "points.jsonl"
_POINTS_CHECKED = 20


def check(points: Sequence[Point]) -> None:
    """Refuse a sweep of which no point seems sound, as when a key is misspelt."""
    first_error = None
    for point in points[:: -(-len(points) // _POINTS_CHECKED)]:
        try:
            prepare(point.scenario).choose_policy()
        except InputError as error:
            first_error = first_error or error
        else:
            return
    if first_error is not None:
        raise first_error


def folder_for(points: Sequence[Point], out: Path | None, *, force: bool) -> Path:
    """By default one that is named after the sweep, so that the same command resumes."""
    identity = hashlib.sha256("".join(point.fingerprint for point in points).encode()).hexdigest()
    folder = out or Path("runs", f"{points[0].scenario.name}-sweep-{identity[:8]}")
    journal = folder / _JOURNAL
    done, wanted = _finished(journal), {point.fingerprint for point in points}
    if done.keys() - wanted:
        if not force:
            raise InputError(
                f"{folder} holds points of another sweep, or from before a file changed; "
                "choose another --out, or add --force"
            )
        write_whole(journal, json.dumps({key: done[key] for key in done.keys() & wanted}))
    return make_folder(folder, "", reuse=force or journal.exists())


def _finished(journal: Path) -> dict[str, Row]:
    done = {}
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        with contextlib.suppress(ValueError):  # a line that an interruption cut short
            done.update(json.loads(line))
    return done


def sweep(
    points: Sequence[Point],
    keys: Sequence[str],
    folder: Path,
    *,
    jobs: int,
    scheduler: str | None = None,
    on_progress: Callable[[float, str], None],
) -> tuple[list[Row], int]:
    """A row for each point, in order, and how many were there from an earlier attempt."""
    journal = folder / _JOURNAL
    rows = _finished(journal)
    todo = [point for point in points if point.fingerprint not in rows]
    resumed = len(points) - len(todo)
    if scheduler is None:
        outcomes = workers.run_locally(grid.run_point, todo, jobs)
    else:
        paths = {path for point in todo for path in files_of(point.scenario)}
        files = {str(path): grid.read_file(path) for path in paths}
        outcomes = run_on_cluster(grid.run_point_elsewhere, todo, files, scheduler, print_warning)
    with contextlib.closing(outcomes):
        for done, (point, outcome) in enumerate(outcomes, resumed + 1):
            if isinstance(outcome, Exception):
                rows[point.fingerprint] = _failure(point, outcome)  # not kept: it is tried again
            else:
                rows[point.fingerprint] = outcome
                with writing(journal), journal.open("a") as file:
                    file.write("\n" + json.dumps({point.fingerprint: outcome}))
            on_progress(done / len(points), f"{done:,} of {len(points):,} points")
    blank = dict.fromkeys(COLUMNS)  # a point from an earlier release lacks the later columns
    return [_labels(keys, point) | blank | rows[point.fingerprint] for point in points], resumed


def _failure(point: Point, error: Exception) -> Row:
    tables = point.scenario.tables
    name = plugins.short_name(tables.get("policy", {}).get("name", plugins.DEFAULT_POLICY))
    text = str(error) if isinstance(error, JamlinkError) else blame(error)
    return failed_row(name, tables["run"]["seed"], text.partition("\n")[0])


def _labels(keys: Sequence[str], point: Point) -> Row:
    return {
        key: json.dumps(value, default=str) if isinstance(value, list | dict) else value
        for key, value in zip(keys, point.values, strict=True)
    }
