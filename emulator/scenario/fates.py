"""The changes that give the same packets, by number, the same fates as in a recorded run."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.link.settings import CHANGEABLE, SELECTIONS
from emulator.scenario.trace_table import without

LINK_FOLDERS = {"link": "", "return": "return"}
"""For the table of each direction, its folder within a run directory."""

_COLUMNS = {"duplicate": "duplicated", "corrupt": "corrupted", "reorder": "held"}
"""For each setting, its column in handovers.csv."""


def same_fates(
    tables: Mapping[str, Any], directory: Path, *, any_cause: bool = False
) -> dict[str, Any]:
    """Changes, by dotted key, that replace every random choice of packets by the recorded list.

    With `any_cause`, the path also loses the packets that the link lost, as to a jam.
    """
    found: dict[str, Any] = {}
    for name, folder in LINK_FOLDERS.items():
        if name in tables:
            fates = _fates_in(directory / folder, any_cause)
            found |= {f"{name}.{key}": packets for key, packets in fates.items()}
            found[f"{name}.only"] = None
            if trace := tables[name].get("trace"):
                found[f"{name}.trace"] = without(trace, "loss")
    remaining = []
    for change in tables.get("change", ()):
        rest = {key: value for key, value in change.items() if key not in SELECTIONS}
        if rest.keys() & CHANGEABLE.keys():
            remaining.append(rest)
    found["change"] = remaining or None
    return found


def depends_on_pace(tables: Mapping[str, Any], directory: Path) -> bool:
    """Whether a run's fates came from more than its lists, shares and seed."""
    if any(change.keys() & SELECTIONS for change in tables.get("change", ())):
        return True
    if any(tables.get(name, {}).get("trace") for name in LINK_FOLDERS):
        return True
    for folder in LINK_FOLDERS.values():
        if any(row.get("cause") != "path" for row in _rows(directory / folder / "losses.csv")):
            return True
    return False


def _fates_in(folder: Path, any_cause: bool) -> dict[str, list[int]]:
    """The packets of one direction that were hit, by setting. They count from 1."""
    fates: dict[str, list[int]] = {name: [] for name in SELECTIONS}
    try:
        lost = (row for row in _rows(folder / "losses.csv") if any_cause or row["cause"] == "path")
        fates["loss"] = [int(row["packet"]) + 1 for row in lost]
        for row in _rows(folder / "handovers.csv"):
            for name, column in _COLUMNS.items():
                if row[column] == "1":
                    fates[name].append(int(row["packet"]) + 1)
    except (KeyError, ValueError, TypeError):
        raise _damaged(folder) from None
    return {name: sorted(packets) for name, packets in fates.items()}


def _rows(path: Path) -> Iterator[dict[str, str]]:
    try:
        if path.exists():
            with path.open(newline="") as file:
                yield from csv.DictReader(file)
    except (OSError, ValueError, csv.Error):
        raise _damaged(path.parent) from None


def _damaged(folder: Path) -> InputError:
    return InputError(f"{folder}: its tables have changed since the run wrote them")
