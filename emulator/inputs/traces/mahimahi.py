"""Mahimahi's traces: one time in milliseconds a line, each a chance to deliver 1,504 bytes."""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise, takewhile

from emulator.inputs.tables import timed
from emulator.inputs.tables.columns import Column
from emulator.inputs.tables.layout import has_heading, is_comment, looks_like_a_row
from emulator.inputs.tables.rows import InputTable
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.traces.quantities import FINE
from emulator.link.timebase import Timebase

NAME = "a Mahimahi trace"
_STAMP_BYTES = 1504
_LONG_SILENCE_MS = 10_000
_STAMP = re.compile(r"""[\s"']*\+?\d[\d.eE+]*[\s"',;]*(#.*)?""")


def is_trace(rows: TableText, quantities: Sequence[Column]) -> bool:
    """Whether a table is one column of numbers, under no heading that names a quantity."""
    body = [line for _, line in rows.head if not is_comment(line)]
    titles = list(takewhile(lambda line: not _STAMP.fullmatch(line), body))
    are_stamps = [bool(_STAMP.fullmatch(line)) for line in body[len(titles) :]]
    mostly = 2 * sum(are_stamps) > len(rows.head)
    # A few stamps may follow many titles, but after rows a lone number is a row that was cut short.
    follow_titles = bool(are_stamps) and not any(map(looks_like_a_row, titles))
    alone = mostly or (follow_titles and all(are_stamps))
    return alone and not any(has_heading(rows.head, column) for column in quantities)


def read_counts(
    rows: TableText, timebase: Timebase, deltas: bool | None, scale: Fraction
) -> InputTable:
    """Read a trace as the bytes of each step. A stamp's go in the millisecond that ends at it."""
    table = timed.read(rows, [timed.time_column(timebase, 0, "ms")], None, deltas or False)
    stamps = table.columns["time"]
    ms = timebase.per_second // 1000
    for row, (before, stamp) in enumerate(pairwise([0, *stamps])):
        if stamp < before or stamp % ms:
            problem = "one column is a Mahimahi trace, of whole milliseconds that never fall"
            raise table.error(row, f"{problem}; rates need a column of times beside them")
    period = stamps[-1]
    table.end = period
    if not period:
        raise table.error(-1, "the last stamp is the trace's period, so it must be above 0")
    first = round(stamps[0] * scale)
    if stamps[0] > period // 2 and first > _LONG_SILENCE_MS * ms:
        table.note(f"nothing gets through before its first stamp, at {timebase.show(first)}")
    counts = Counter(stamps)
    # Mahimahi begins each lap at the last stamp of the lap before, so 0 is that same instant.
    counts[period] += counts.pop(0, 0)
    times = []
    sizes = []
    reached = 0
    for stamp, count in counts.items():
        if reached < stamp - ms:
            times.append(reached)
            sizes.append(0)
        times.append(stamp - ms)
        sizes.append(count * _STAMP_BYTES * FINE)
        reached = stamp
    table.columns = {"time": times, "bytes": sizes}
    table.lines = array("i", [0]) * len(times)  # A step is not one line of the file.
    return table
