"""The points of a sweep, and how one is run anywhere."""

import hashlib
import itertools
import json
import math
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emulator import __version__, limits
from emulator.errors import InputError
from emulator.runs.assess import assess
from emulator.runs.simulator import run_simulation
from emulator.scenario.scenario import Scenario, files_of, relocated
from emulator.scenario.setup import prepare
from emulator.studies.results import Row, row_of


@dataclass(frozen=True)
class Point:
    values: tuple[Any, ...]
    """One for each varied key."""
    scenario: Scenario
    budget_s: float
    fingerprint: str
    """Changes with anything that the result depends on, the content of its files included."""


def points_of(
    scenario: Scenario, axes: Mapping[str, Sequence[Any]], seeds: Sequence[int], budget_s: float
) -> list[Point]:
    size = math.prod(map(len, axes.values())) * len(seeds)
    if size > limits.SWEEP_POINTS:
        raise InputError(
            f"{size:,} points are over the limit of {limits.SWEEP_POINTS:,} in a sweep"
        )
    hashes: dict[Path, str] = {}
    points = []
    for values in itertools.product(*axes.values()):
        varied = scenario.replace(dict(zip(axes, values, strict=True)) | {"expect": None})
        for path in set(files_of(varied)) - hashes.keys():
            hashes[path] = hashlib.sha256(read_file(path)).hexdigest()
        inputs = [hashes[path] for path in files_of(varied)]
        for seed in seeds:
            seeded = varied.replace({"run.seed": seed})
            identity = json.dumps([__version__, seeded.tables, inputs, budget_s], default=str)
            points.append(
                Point(values, seeded, budget_s, hashlib.sha256(identity.encode()).hexdigest())
            )
    return points


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def run_point(point: Point) -> Row:
    setup = prepare(point.scenario)
    return row_of(assess(run_simulation(setup, setup.choose_policy()), point.budget_s))


def run_point_elsewhere(point: Point, files: Mapping[str, bytes]) -> Row:
    """On a machine that has our files only as `files`, by their paths here."""
    with tempfile.TemporaryDirectory(prefix="jamlink-") as folder:
        copies = {}
        for index, path in enumerate(files_of(point.scenario)):
            copies[path] = Path(folder, str(index), path.name)
            copies[path].parent.mkdir()
            copies[path].write_bytes(files[str(path)])
        try:
            return run_point(replace(point, scenario=relocated(point.scenario, copies)))
        finally:
            sys.path[:] = [entry for entry in sys.path if not entry.startswith(folder)]
