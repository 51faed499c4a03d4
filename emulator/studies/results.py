"""One row of figures for each run, and the CSV file that they go in."""

import contextlib
import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.results.directory import write_whole
from emulator.results.result import Result, summary_of, trace_of
from emulator.results.summary import Percentiles

Row = dict[str, Any]

_COUNTS = ("arrived_packets", "arrived_bytes", "delivered_packets", "delivered_bytes")
_MORE_COUNTS = ("queued_packets", "queued_bytes", "jammed_attempts", "jams")
_LATER_COUNTS = ("lost_packets", "expired_packets", "dropped_packets", "reordered_packets")
COLUMNS = (
    "policy",
    "seed",
    "relative_throughput_lower",
    "relative_throughput_upper",
    "waiting_p50_s",
    "waiting_p99_s",
    "mean_backlog_bytes",
    "optimum_lower",
    "optimum_upper",
    *_COUNTS,
    *_MORE_COUNTS,
    "digest",
    "notes",
    "error",
    *_LATER_COUNTS,
    "return_delivered_bytes",
)
_TEXTS = ("policy", "digest", "notes", "error")
_ESSENTIAL = COLUMNS[: COLUMNS.index("error") + 1]
"""The columns that every release has written."""


def row_of(result: Result) -> Row:
    """The figures of an assessed run."""
    summary, trace = summary_of(result), trace_of(result)
    departures = trace.departures
    # Each byte adds to the backlog from its arrival to the end, less from when it left the queue.
    arrived = trace.seconds(trace.duration - trace.arrivals[:, 0]) * trace.arrivals[:, 1]
    left = trace.seconds(trace.duration - departures[:, 0]) * departures[:, 1]
    row = {name: result.summary.get(name) for name in COLUMNS}
    brackets = {"relative_throughput": summary.relative_throughput, "optimum": summary.optimum}
    for name, bracket in brackets.items():
        if bracket is not None:
            row |= {f"{name}_lower": bracket.lower, f"{name}_upper": bracket.upper}
    waits = summary.waiting_time_s or Percentiles()
    return row | {
        "notes": " | ".join(summary.notes) or None,
        "return_delivered_bytes": (summary.returning or {}).get("delivered_bytes"),
        "waiting_p50_s": waits.p50,
        "waiting_p99_s": waits.p99,
        "mean_backlog_bytes": round(float(arrived.sum() - left.sum()) / summary.duration_s, 1),
    }


def failed_row(policy: str, seed: int, error: str) -> Row:
    return dict.fromkeys(COLUMNS) | {"policy": policy, "seed": seed, "error": error}


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    table = [list(rows[0]), *(row.values() for row in rows)]
    csv.writer(text, lineterminator="\n").writerows(map(_inert, line) for line in table)
    write_whole(path, text.getvalue())


def read_csv(path: Path) -> list[Row]:
    """The rows that `write_csv` wrote."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            header = reader.fieldnames or ()
            _check_header(header)
            filled = (row for row in reader if any(str(x or "").strip() for x in row.values()))
            rows = [{name: _value(name, text) for name, text in row.items()} for row in filled]
        if not rows:
            raise ValueError("it has no rows")
        labels = [*varied_keys(header), "policy"]
        if empty := [name for name in labels if any(row[name] is None for row in rows)]:
            raise ValueError(f"a row has no {empty[0]}")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: changed since the study wrote it ({error})") from None
    return rows


def varied_keys(header: Sequence[str]) -> list[str]:
    """The keys that a sweep varied, which are the columns before `policy`."""
    return list(header[: header.index("policy")])


def _check_header(header: Sequence[str]) -> None:
    if missing := [name for name in _ESSENTIAL if name not in header]:
        raise ValueError(f"it has no column {missing[0]}")
    if any(not name or name in COLUMNS for name in varied_keys(header)):
        raise ValueError("its columns have been moved")


def _value(column: str | None, text: str | None) -> Any:
    if column is None or text is None:
        raise ValueError("a row does not match the header")
    if text and column not in _TEXTS:
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                if math.isfinite(number := kind(text)):
                    return number
        if column in COLUMNS:
            raise ValueError(f"{column} is {text!r}")
    return text.removeprefix("'") or None


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
