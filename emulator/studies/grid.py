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

from emulator import limits
from emulator.errors import InputError
from emulator.runs.assess import assess
from emulator.runs.simulator import run_simulation
from emulator.scenario import switching
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import Scenario, files_of, relocated
from emulator.studies.entrants import Entrant, unpickled
from emulator.studies.measurements import row_of
from emulator.tabulate import Row
from emulator.version import __version__


@dataclass(frozen=True)
class Point:
    """One run of a sweep, with all that another process needs to make it."""

    values: tuple[Any, ...]
    """The value of each varied key at this point."""
    scenario: Scenario
    budget_s: float
    fingerprint: str
    """A hash of everything that the result depends on, including the content of its files."""
    code: bytes | None = None
    """The pickled policy, if it was given as code."""


class _Variation:
    """Applies the values of a point. A parameter goes only to the policies that have it."""

    def __init__(
        self, scenario: Scenario, axes: Mapping[str, Sequence[Any]], entrants: Sequence[Entrant]
    ) -> None:
        self._scenario = scenario
        self._keys = list(axes)
        table = scenario.tables.get("policy", {})
        varied = {key.removeprefix("policy."): None for key in axes if key.startswith("policy.")}
        self._kept = {
            one.name: switching.parameters_for(table | varied, one.name, one.code)
            for one in entrants
        }
        if entrants:
            used = [{"name": name} | parameters for name, parameters in self._kept.items()]
            switching.warn_of_unused(table, used)

    def at(self, values: Sequence[Any]) -> Scenario:
        changes = dict(zip(self._keys, values, strict=True))
        if "policy.name" in changes:
            own = self._kept[changes["policy.name"]]
            # A varied key that no policy has stays in, so that it is refused as unknown.
            foreign = {f"policy.{k}" for kept in self._kept.values() for k in kept if k not in own}
            inherited = {f"policy.{key}": value for key, value in own.items()}
            changes = inherited | changes | dict.fromkeys(foreign)  # None removes a key
        return self._scenario.replace(changes | {"expect": None})


def points_of(
    scenario: Scenario,
    axes: Mapping[str, Sequence[Any]],
    entrants: Sequence[Entrant],
    seeds: Sequence[int],
    budget_s: float,
) -> list[Point]:
    """List every combination of values and seed. `entrants` are the axis "policy.name", if any."""
    size = math.prod(map(len, axes.values())) * len(seeds)
    if size > limits.SWEEP_POINTS:
        raise InputError(
            f"{size:,} points are over the limit of {limits.SWEEP_POINTS:,} in a sweep"
        )
    variation = _Variation(scenario, axes, entrants)
    codes = {entrant.name: entrant.pickled for entrant in entrants}
    hashes: dict[Path, str] = {}
    points = []
    for values in itertools.product(*axes.values()):
        varied = variation.at(values)
        by_key = dict(zip(axes, values, strict=True))
        code = codes.get(by_key.get("policy.name", ""))
        for path in set(files_of(varied)) - hashes.keys():
            hashes[path] = _hash(read_file(path))
        inputs = [hashes[path] for path in files_of(varied)]
        if code:
            inputs.append(_hash(code))
        for seed in seeds:
            seeded = varied.replace({"run.seed": seed})
            identity = json.dumps([__version__, seeded.tables, inputs, budget_s], default=str)
            points.append(Point(values, seeded, budget_s, _hash(identity.encode()), code))
    return points


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def run_point(point: Point) -> Row:
    setup = prepare(point.scenario)
    chosen = setup.choose_policy(unpickled(point.code))
    return row_of(assess(run_simulation(setup, chosen), point.budget_s))


def run_point_elsewhere(point: Point, files: Mapping[str, bytes]) -> Row:
    """Run a point on another machine. `files` has the content of its inputs, by original path."""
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
