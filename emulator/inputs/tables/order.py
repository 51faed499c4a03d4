"""Squares a table's times with the order of its rows: deltas, unsorted rows, contradictions."""

import re
from itertools import accumulate, pairwise

from emulator.inputs.tables.columns import words
from emulator.inputs.tables.rows import InputTable

_DELTA_HEADING = re.compile(r"delta|\biat\b|\bdt\b|inter ?arrival|since (previous|last)|\bgap\b")
_REMEDY = "set deltas = true if each counts from the row before, or false if not"


def settle_order(table: InputTable, deltas: bool | None) -> None:
    """Add up times that are deltas. If the user has not said, refuse those that seem to be."""
    times = table.columns.get("time")
    if not times:
        return
    if deltas:
        table.columns["time"] = _added_up(table, times)
    elif deltas is None:
        _check_not_deltas(table, times)


def _added_up(table: InputTable, times: list[int]) -> list[int]:
    if table.stamped or "end" in table.columns:
        what = "dates or times of day" if table.stamped else "a column of ends; give durations"
        raise table.error(0, f"deltas = true does not go with {what}")
    if _numbers_frames(table) and (row := _first_fall(table.numbers)):
        raise table.error(row, "deltas need the rows in their order, but the row number falls")
    return list(accumulate(times))


def _first_fall(values: list[int]) -> int:
    """The first row whose value is below the one before, or 0."""
    return next((row for row, (a, b) in enumerate(pairwise(values), 1) if b < a), 0)


def _numbers_frames(table: InputTable) -> bool:
    """Whether the rows have Wireshark's frame numbers, which give their order in the capture."""
    return table.counter is not None and table.counter.heading.lower() in ("no.", "frame.number")


def _check_not_deltas(table: InputTable, times: list[int]) -> None:
    heading = table.header.places["time"].heading
    if not table.stamped and _DELTA_HEADING.search(" ".join(words(heading))):
        raise table.error(0, f"the heading {heading!r} suggests deltas; {_REMEDY}")
    fall = _first_fall(times)
    if _numbers_frames(table) and _first_fall(table.numbers):
        times = [time for _, time in sorted(zip(table.numbers, times, strict=True))]
    elif not table.counter or any(a >= b for a, b in pairwise(table.numbers)):
        if fall and not table.stamped and _falls_often(times):
            table.note(f"the times are out of order, and were sorted; {_REMEDY}")
        return
    assert table.counter
    name = table.counter.heading or "the row number"
    if (fall or not table.stamped) and (_falls_often(times) or _gets_nowhere(times)):
        remedy = "was the clock set back? To sort the rows, set deltas = false"
        problem = f"{name} rises but the times do not; {remedy if table.stamped else _REMEDY}"
        raise table.error(fall, problem)
    if _first_fall(times):
        table.note(f"the time on line {table.lines[fall]} is out of order; the rows were sorted")


def _falls_often(times: list[int]) -> bool:
    """Whether the times fall as often as deltas would. Real time stamps rarely fall."""
    falls = sum(b < a for a, b in pairwise(times))
    return falls >= 2 and 4 * falls >= len(times)


def _gets_nowhere(times: list[int]) -> bool:
    """Whether the times fall back by much of their range, or stand still after a first 0."""
    rest = times[1:] if times[0] == 0 and len(times) > 1 else times
    span = max(rest) - min(rest)
    if span == 0:
        return times[0] == 0 < rest[0] and len(rest) >= 3
    return 4 * sum(a - b for a, b in pairwise(rest) if b < a) > span
