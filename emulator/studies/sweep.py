"""A grid of simulations that survives interruptions and failing points."""

import contextlib
import hashlib
import json
import math
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator.errors import InputError, JamlinkError, blame, print_warning
from emulator.link.units import counted
from emulator.results.directory import make_folder, write_whole, writing
from emulator.scenario import plugins
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import Scenario, files_of
from emulator.scenario.values import as_numbers
from emulator.studies import grid, workers
from emulator.studies.cluster import run_on_cluster
from emulator.studies.entrants import Entrant, entrants_of, unpickled
from emulator.studies.grid import Point
from emulator.studies.measurements import COLUMNS, Measurements, failed_row, save
from emulator.studies.study import OnProgress, Saving
from emulator.tabulate import Row

_JOURNAL = "points.jsonl"
_POINTS_CHECKED = 20


def sweep(
    scenario: Scenario,
    axes: Mapping[str, Sequence[Any]],
    policies: Sequence[object],
    seeds: Sequence[int],
    *,
    budget_s: float,
    jobs: int | None,
    scheduler: str | None = None,
    saving: Saving | None = None,
    on_progress: OnProgress = lambda *_: None,
) -> Measurements:
    """Return a row for each combination of the policies, the values on each axis, and the seeds."""
    axes, entrants = _with_policies(axes, policies)
    points = grid.points_of(scenario, axes, entrants, seeds, budget_s)
    _check(points)
    folder = _folder_for(points, saving.out, force=saving.force) if saving else None
    journal = folder / _JOURNAL if folder else None
    done = _finished(journal) if journal else {}
    resumed = sum(point.fingerprint in done for point in points)
    # Points can be equal, as for a policy that lacks the parameter that is varied.
    todo = {point.fingerprint: point for point in points if point.fingerprint not in done}
    total = len(done) + len(todo)
    with contextlib.closing(_outcomes(list(todo.values()), jobs, scheduler)) as outcomes:
        for point, outcome in outcomes:
            if isinstance(outcome, Exception):
                outcome = _failure(point, outcome)  # kept out of the journal, to be tried again
            elif journal is not None:
                with writing(journal), journal.open("a") as file:
                    file.write("\n" + json.dumps({point.fingerprint: outcome}))
            done[point.fingerprint] = outcome
            on_progress(len(done) / total, f"{len(done):,} of {counted(total, 'point')}")
    table = Measurements("sweep", _labelled(list(axes), points, done), scenario.name, list(axes))
    table.resumed = resumed
    if saving and folder:
        save(table, folder, saving.figure_format)
    return table


def _with_policies(
    axes: Mapping[str, Sequence[Any]], policies: Sequence[object]
) -> tuple[dict[str, Sequence[Any]], list[Entrant]]:
    """Add the policies' names as the axis "policy.name". Return the axes and the entrants."""
    for key, values in axes.items():
        if key == "run.seed" or not values:
            raise InputError(f"{key}: give each varied key some values; seeds are given apart")
    if policies and "policy.name" in axes:
        raise InputError("policy.name: either vary it or list the policies, but not both")
    entrants = entrants_of(policies or axes.get("policy.name", ()))
    named: dict[str, Sequence[Any]] = {"policy.name": [entrant.name for entrant in entrants]}
    if not policies:
        return {key: named.get(key, values) for key, values in axes.items()}, entrants
    for entrant in entrants:
        try:
            plugins.parameter_names(entrant.name, entrant.code)
        except ValueError as error:
            raise InputError(f"policy: {error}") from None
    return named | dict(axes), entrants


def _check(points: Sequence[Point]) -> None:
    """Refuse a sweep if every point in a sample of it is invalid, as when a key is misspelt."""
    first_error = None
    for point in points[:: math.ceil(len(points) / _POINTS_CHECKED)]:
        try:
            prepare(point.scenario).choose_policy(unpickled(point.code))
        except InputError as error:
            first_error = first_error or error
        else:
            return
    if first_error is not None:
        raise first_error


def _folder_for(points: Sequence[Point], out: Path | None, *, force: bool) -> Path:
    """Make the sweep's folder. The default is named after its points, so that a rerun resumes."""
    identity = hashlib.sha256("".join(point.fingerprint for point in points).encode()).hexdigest()
    folder = out or Path("runs", f"{points[0].scenario.name}-sweep-{identity[:8]}")
    journal = folder / _JOURNAL
    done = _finished(journal)
    wanted = {point.fingerprint for point in points}
    if done.keys() - wanted:
        if not force:
            raise InputError(
                f"{folder} holds points of another sweep, or from before a file changed; "
                "choose another --out, or add --force"
            )
        write_whole(journal, json.dumps({key: done[key] for key in done.keys() & wanted}))
    return make_folder(folder, "", reuse=force or journal.exists())


def _finished(journal: Path) -> dict[str, Row]:
    """The rows of the points that the journal records as done, by fingerprint."""
    if not journal.exists():
        return {}
    done = {}
    for line in journal.read_bytes().splitlines():
        with contextlib.suppress(ValueError):  # a line that an interruption cut short
            done.update(json.loads(line))
    return done


def _outcomes(
    points: Sequence[Point], jobs: int | None, scheduler: str | None
) -> Generator[tuple[Point, Row | Exception], None, None]:
    if scheduler is None:
        return workers.run_on(grid.run_point, points, jobs)
    paths = {path for point in points for path in files_of(point.scenario)}
    files = {str(path): grid.read_file(path) for path in paths}
    return run_on_cluster(grid.run_point_elsewhere, points, files, scheduler, print_warning)


def _failure(point: Point, error: Exception) -> Row:
    tables = point.scenario.tables
    name = plugins.short_name(tables.get("policy", {}).get("name", plugins.DEFAULT_POLICY))
    text = str(error) if isinstance(error, JamlinkError) else blame(error)
    return failed_row(name, tables["run"]["seed"], text.partition("\n")[0])


def _labelled(keys: Sequence[str], points: Sequence[Point], done: Mapping[str, Row]) -> list[Row]:
    """Make the rows: first the varied values as given, and last any quantities as plain numbers."""
    blank = dict.fromkeys(COLUMNS)  # a point from an earlier release lacks the later columns
    rows = [
        dict(zip(keys, map(_label, point.values), strict=True)) | blank | done[point.fingerprint]
        for point in points
    ]
    for key in keys:
        if found := as_numbers([row[key] for row in rows]):
            unit, numbers = found
            for row, number in zip(rows, numbers, strict=True):
                row[f"{key}_{unit}"] = number
    return rows


def _label(value: Any) -> Any:
    return json.dumps(value, default=str) if isinstance(value, list | dict) else value
