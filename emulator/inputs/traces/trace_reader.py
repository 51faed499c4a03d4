"""Makes a `Trace` of a file in any of the formats."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulator import limits
from emulator.inputs.tables import timed
from emulator.inputs.tables.rows import InputTable
from emulator.inputs.tables.table_text import A_TABLE
from emulator.inputs.traces import mahimahi, ping_times
from emulator.inputs.traces.formats import PING
from emulator.inputs.traces.quantities import FINE, Units
from emulator.inputs.traces.series import SeriesKeys, read_series
from emulator.inputs.traces.trace import Trace
from emulator.link.timebase import NANOSECONDS, NEVER, Ratio
from emulator.link.units import counted

_DELAY = (limits.DURATION_SECONDS, "100 years")
_LIMITS = {
    "rate": (limits.RATE_BITS_PER_SECOND, "10 Tbit/s"),
    "delay": _DELAY,
    "rtt": _DELAY,
    "loss": (1, "100%"),
}


def read_trace(
    path: Path,
    *,
    unit: Units | None = None,
    columns: timed.ColumnPicks | None = None,
    deltas: bool | None = None,
    scale: Ratio = Fraction(1),
    legacy: bool = False,
) -> Trace:
    """Read a trace. A bad file raises `InputError`, and a bad key `BadKeyError`.

    With `legacy` it is read as in format 3, for which see `older`.
    """
    keys = SeriesKeys(unit, columns or {}, deltas, scale, legacy=legacy)
    table = read_series(path, NANOSECONDS, keys, rates_only=False)
    timed.check_limits(table, NANOSECONDS, scale, 0)
    rows, times, period = _steps(table, scale)
    values = {name: _values(table, name, rows) for name in _LIMITS if name in table.columns}
    if "rtt" in values:
        values["delay"] = values["rtt"] / 2
    rate = _whole(values.get("rate"), 1)
    delay = _whole(values.get("delay"), 10**9)
    loss = values.get("loss")
    if rate is not None and not rate.any():
        table.note("every rate is under 1 bit/s, so nothing will get through")
    differs = np.zeros(len(times), dtype=bool)
    differs[0] = True
    for column in (rate, delay, loss):
        if column is not None:
            differs[1:] |= column[1:] != column[:-1]
    is_ping = table.text.format == PING.name
    return Trace(
        times_ns=times[differs],
        period_ns=period,
        rate_bps=None if rate is None else rate[differs],
        delay_ns=None if delay is None else delay[differs],
        loss=None if loss is None else loss[differs],
        notes=[note for note in table.notes if scale == 1 or ping_times.NO_TIMES not in note],
        format=table.text.format,
        is_plain=table.text.format in (A_TABLE, mahimahi.NAME),
        loses_round_trips=loss is not None and (is_ping or "rtt" in values),
        request_ns=int(np.median(np.diff(times, append=period))) if is_ping else 0,
    )


def _steps(table: InputTable, scale: Fraction) -> tuple[NDArray[np.intp], NDArray[np.int64], int]:
    """The row of each step, the time at which it begins, and the time at which the last ends."""
    first = min(table.columns["time"])
    top, bottom = scale.as_integer_ratio()
    stamps = np.array([(time - first) * top // bottom for time in table.columns["time"]], np.int64)
    # `unique` keeps the first of equal stamps, and it is the last row that should hold.
    times, from_the_end = np.unique(stamps[::-1], return_index=True)
    rows = len(stamps) - 1 - from_the_end
    if table.end is not None:
        period = (table.end - first) * top // bottom
    else:
        gaps = np.sort(np.diff(times))
        period = int(times[-1] + gaps[(len(gaps) - 1) // 2]) if len(gaps) else 0
        if shared := len(stamps) - len(times):
            table.note(f"left out {counted(shared, 'row')}, since a later row has the same time")
    if not period:
        raise table.error(0, "the times do not advance; a trace needs two different times")
    return rows[times < period], times[times < period], period


def _values(table: InputTable, name: str, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """A quantity in each step, in bit/s, seconds or a share. A gap keeps the reading before it."""
    column = table.columns[name]
    limit, shown = _LIMITS[name]
    timed.note_missing(table, name, "the one before holds")
    largest = max(value for value in column if value != NEVER)
    if largest > limit * FINE:
        problem = f"the value is over the limit of {shown}; check its unit"
        raise table.error(column.index(largest), problem, name)
    values = np.array([np.nan if value == NEVER else value / FINE for value in column])[rows]
    known = ~np.isnan(values)
    if not known.any():
        raise table.error(0, "every reading is missing", name)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def _whole(values: NDArray[np.float64] | None, per_unit: int) -> NDArray[np.int64] | None:
    return None if values is None else np.rint(values * per_unit).astype(np.int64)
