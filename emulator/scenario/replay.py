"""The changes that make a scenario replay the events in a run directory."""

import json
import math
import os
from collections.abc import Collection, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from emulator.scenario.fates import same_fates

SOURCES = ("arrivals", "jams", "return.arrivals", "return.jams")
"""The tables that make events, each of which a run records in a file."""


def recorded_file(table: str) -> str:
    """The file in a run directory that holds the events of a table such as "return.arrivals"."""
    return f"{table.replace('.', '/')}.csv"


def changes(tables: Mapping[str, Any], directory: Path, names: Collection[str]) -> dict[str, Any]:
    """Changes by dotted key that replace the named sources, or all if none is named."""
    if not names:
        names = ["arrivals", "jams", *(["return.arrivals"] if "return" in tables else [])]
    back = tables.get("return")
    # The forward link's record serves for both only if the jams that hit the other all hit it.
    if back is not None and "jams" in names and ("jams" in back or not _is_jammed(tables["link"])):
        names = [*names, "return.jams"]
    found: dict[str, Any] = {
        name: {"kind": "csv", "path": directory / recorded_file(name)} for name in names
    }
    if "jams" in names and not _is_jammed(tables["link"]):
        found["link.jammed"] = None  # its record holds just what commands aimed at it
    if "arrivals" in names and "jams" in names:
        found["adversary"] = None
    for prefix, outer in (("", tables), ("return.", tables.get("return", {}))):
        if f"{prefix}arrivals" in names and outer.get("expect"):
            # The record holds the padded lengths, and only the packets that were let in.
            found[f"{prefix}expect.padding_bytes"] = found[f"{prefix}expect.dropped_packets"] = None
    return found


def _is_jammed(link: Mapping[str, Any]) -> bool:
    return link.get("jammed") is not False


def as_far_as_it_ran(tables: Mapping[str, Any], directory: Path) -> dict[str, Any]:
    """Changes that replay all of a run, which may have been cut short."""
    found = changes(tables, directory, ())
    if any(tables.get(name, {}).get("only") for name in ("link", "return")):
        found |= same_fates(tables, directory)  # the record does not say which packets matched
    if (reached := cut_short_at(directory)) is not None:
        found |= {"run.duration": f"{reached}ns", "expect": None}
    return found


def cut_short_at(directory: Path) -> int | None:
    """The nanosecond that a recorded run had reached, if it did not reach its end."""
    try:
        summary = json.loads((directory / "summary.json").read_bytes())
        if summary["complete"]:
            return None
        if "duration_s" in summary:
            return max(round(summary["duration_s"] * 1e9), 1)
        with (directory / "attempts.csv").open("rb") as file:  # its process was killed
            file.seek(max(file.seek(0, os.SEEK_END) - 1000, 0))
            last_end = file.read().split(b"\n")[-2].split(b",")[1].decode()
        return 1 if last_end == "end" else math.ceil(Fraction(last_end) * 10**9)
    except (OSError, ValueError, LookupError, TypeError):
        return None
