"""Reads a `[link]` table, by the declarations of its keys."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from emulator import limits
from emulator.errors import BadKeyError, suggest
from emulator.link.settings import SETTINGS, LinkSettings
from emulator.link.timebase import Timebase
from emulator.scenario.keys import convert, under_key
from emulator.scenario.trace_table import LinkTrace, TraceFiles

_ANY_TIMEBASE = Timebase(Fraction(8))
"""For the two keys that make the timebase, and so hold no time."""
_MOST_SPEEDUP = 10**6


def read_link(table: Mapping[str, Any], traces: TraceFiles) -> tuple[Timebase, LinkSettings]:
    """The timebase and the settings of a `[link]` table. Raises `BadKeyError`."""
    for key in table:
        if key not in SETTINGS:
            raise BadKeyError(key, f"unknown key; {suggest(key, SETTINGS)}")
    timebase = timebase_of(table, traces)
    given = (key for key, value in table.items() if not _is_off(key, value))
    values = {key: _read(key, table[key], timebase) for key in given}
    values["rate"] = timebase.rate
    return timebase, LinkSettings(**values)


def timebase_of(table: Mapping[str, Any], traces: TraceFiles) -> Timebase:
    """The timebase of a `[link]` table. Raises `BadKeyError`."""
    if "rate" in table:
        rate = _read("rate", table["rate"], _ANY_TIMEBASE)
    else:
        rate = _mean_rate(traces.named_by(table))
    speedup = _read("speedup", table.get("speedup", 1), _ANY_TIMEBASE)
    if not Fraction(1, _MOST_SPEEDUP) <= speedup <= _MOST_SPEEDUP:
        problem = f"{table['speedup']!r} is outside the limits, a millionth to a million"
        raise BadKeyError("speedup", problem)
    timebase = Timebase(rate, speedup, rate_is_mean="rate" not in table)
    if timebase.per_ns > limits.TICKS_PER_NANOSECOND:
        key = "speedup" if speedup.numerator > rate.numerator else "rate"
        raise BadKeyError(key, 'too many digits for exact time; round it, or write it like "7/3"')
    return timebase


def _mean_rate(trace: LinkTrace | None) -> Fraction:
    """A trace's mean rate, to three digits, since more would make the ticks needlessly fine."""
    if trace is None or not trace.mean_rate:
        why = "" if trace is None else "the trace has no rates above 0, so "
        raise BadKeyError("rate", f'missing; {why}give a rate such as "8Mbit/s"')
    return Fraction(f"{trace.mean_rate:.3g}")


def _is_off(key: str, value: object) -> bool:
    return value is False and SETTINGS[key].can_be_off


def _read(key: str, value: object, timebase: Timebase) -> Any:
    with under_key(key):
        return convert(value, SETTINGS[key].written_as, timebase)
