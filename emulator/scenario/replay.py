"""The changes that make a scenario replay the events in a run directory."""

import json
import math
import os
from collections.abc import Collection, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from emulator.scenario.expect import UNREPLAYABLE
from emulator.scenario.fates import same_fates

SOURCES = ("arrivals", "jams", "return.arrivals", "return.jams")
"""The tables that make events, each of which a run records in a file."""
_TAIL_BYTES = 1000
"""Enough of the end of attempts.csv to hold its last whole line."""


def recorded_file(table: str) -> str:
    """The file in a run directory that holds the events of a table such as "return.arrivals"."""
    return f"{table.replace('.', '/')}.csv"


def changes(tables: Mapping[str, Any], directory: Path, names: Collection[str]) -> dict[str, Any]:
    """Changes by dotted key that replace the named sources, or all if none is named."""
    if not names:
        names = ["arrivals", "jams"]
        if "return" in tables:
            names = [*names, "return.arrivals"]
    back = tables.get("return")
    # The return link needs its own record of jams if it can be jammed when the forward link is not.
    if back is not None and "jams" in names and ("jams" in back or not _is_jammed(tables["link"])):
        names = [*names, "return.jams"]
    found: dict[str, Any] = {
        name: {"kind": "csv", "path": directory / recorded_file(name)} for name in names
    }
    if "jams" in names and not _is_jammed(tables["link"]):
        found["link.jammed"] = None  # its record holds only the jams that commands aimed at it
    if "arrivals" in names and "jams" in names:
        found["adversary"] = None
    for prefix, outer in (("", tables), ("return.", tables.get("return", {}))):
        if f"{prefix}arrivals" in names and outer.get("expect"):
            found |= {f"{prefix}expect.{figure}": None for figure in UNREPLAYABLE}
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
        return _end_of_last_attempt_ns(directory / "attempts.csv")  # its process was killed
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _end_of_last_attempt_ns(path: Path) -> int:
    """1 if there was no attempt, since a duration cannot be 0."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _TAIL_BYTES, 0))
        last_whole_line = file.read().split(b"\n")[-2]
    end = last_whole_line.split(b",")[1].decode()
    if end == "end":  # the line is the header
        return 1
    return math.ceil(Fraction(end) * 10**9)
