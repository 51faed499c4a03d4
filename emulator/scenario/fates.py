"""The changes that give the same packets, by number, the same fates as in a recorded run."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.link.settings import CHANGEABLE, SELECTIONS
from emulator.scenario.trace_table import without

_COLUMNS = {"duplicate": "duplicated", "corrupt": "corrupted", "reorder": "held"}
"""For each setting, its column in handovers.csv."""


def same_fates(tables: Mapping[str, Any], directory: Path) -> dict[str, Any]:
    """Changes by dotted key that put lists of packets in place of all that picks them by chance."""
    found: dict[str, Any] = {}
    for name, folder in (("link", directory), ("return", directory / "return")):
        if name in tables:
            found |= {f"{name}.{key}": packets for key, packets in fates_in(folder).items()}
            found[f"{name}.only"] = None
            if trace := tables[name].get("trace"):
                found[f"{name}.trace"] = without(trace, "loss")
    kept = (
        {k: v for k, v in one.items() if k not in SELECTIONS} for one in tables.get("change", ())
    )
    return found | {"change": [one for one in kept if one.keys() & CHANGEABLE.keys()] or None}


def fates_in(folder: Path) -> dict[str, list[int]]:
    """The packets that the path of one direction hit, by setting. They count from 1."""
    fates: dict[str, list[int]] = {name: [] for name in SELECTIONS}
    try:
        lost = (row for row in _rows(folder / "losses.csv") if row["cause"] == "path")
        fates["loss"] = [int(row["packet"]) + 1 for row in lost]
        for row in _rows(folder / "handovers.csv"):
            for name, column in _COLUMNS.items():
                if row[column] == "1":
                    fates[name].append(int(row["packet"]) + 1)
    except (OSError, KeyError, ValueError, TypeError, csv.Error):
        raise InputError(f"{folder}: its tables have changed since the run wrote them") from None
    return {name: sorted(packets) for name, packets in fates.items()}


def _rows(path: Path) -> Iterator[dict[str, str]]:
    if path.exists():
        with path.open(newline="") as file:
            yield from csv.DictReader(file)
