"""Reads a `[link]` table, by the declarations of its keys."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from emulator import limits
from emulator.errors import BadKeyError, suggest
from emulator.link.settings import SETTINGS, LinkSettings
from emulator.link.timebase import Timebase
from emulator.scenario.keys import convert, under_key

_ANY_TIMEBASE = Timebase(Fraction(8))
"""For the two keys that make the timebase, and so hold no time."""


def read_link(table: Mapping[str, Any]) -> tuple[Timebase, LinkSettings]:
    """Raises `BadKeyError`."""
    for key in table:
        if key not in SETTINGS:
            raise BadKeyError(key, f"unknown key; {suggest(key, SETTINGS)}")
    timebase = timebase_of(table)
    given = (key for key, value in table.items() if not _is_off(key, value))
    return timebase, LinkSettings(**{key: _read(key, table[key], timebase) for key in given})


def timebase_of(table: Mapping[str, Any]) -> Timebase:
    """The timebase of a `[link]` table. Raises `BadKeyError`."""
    if "rate" not in table:
        raise BadKeyError("rate", 'missing; give a rate such as "8Mbit/s"')
    rate = _read("rate", table["rate"], _ANY_TIMEBASE)
    speedup = _read("speedup", table.get("speedup", 1), _ANY_TIMEBASE)
    if not Fraction(1, 10**6) <= speedup <= 10**6:
        problem = f"{table['speedup']!r} is outside the limits, a millionth to a million"
        raise BadKeyError("speedup", problem)
    timebase = Timebase(rate, speedup)
    if timebase.per_ns > limits.TICKS_PER_NANOSECOND:
        key = "speedup" if speedup.numerator > rate.numerator else "rate"
        raise BadKeyError(key, 'too many digits for exact time; round it, or write it like "7/3"')
    return timebase


def _is_off(key: str, value: object) -> bool:
    return value is False and SETTINGS[key].can_be_off


def _read(key: str, value: object, timebase: Timebase) -> Any:
    with under_key(key):
        return convert(value, SETTINGS[key].written_as, timebase)
