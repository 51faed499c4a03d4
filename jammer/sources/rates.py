"""The rates of a throughput trace, and their unit."""

from fractions import Fraction
from typing import Annotated

from emulator.errors import BadKeyError
from emulator.inputs.tables.columns import Column
from emulator.inputs.tables.rows import InputTable
from emulator.inputs.tables.timed import RATE
from emulator.link import units
from emulator.link.timebase import NEVER, Parsed, Timebase

_PER_BIT = 10**12
"""Rates are whole numbers of this part of a bit per second, so that they compare exactly."""


def _unit(value: object, _: Timebase) -> Fraction:
    try:
        if isinstance(value, str) and value.strip()[:1].isalpha():
            return units.bits_per_second(f"1{value}") * _PER_BIT
    except ValueError:
        pass
    raise ValueError(f'{value!r} is not a clear unit of rate; write it like "Mbit/s" or "kB/s"')


Rate = Annotated[int, Parsed(lambda value, _: round(units.bits_per_second(value) * _PER_BIT))]
Unit = Annotated[Fraction, Parsed(_unit)]


def column(unit: Fraction | None) -> Column:
    sizes = ({"": unit} if unit else {}) | {"bit/s": Fraction(_PER_BIT)}
    return Column((*RATE, "mbps", "kbps"), sizes, empty=NEVER, role="reading")


def check_unit(table: InputTable, unit: Fraction | None) -> None:
    """Check that the heading or the key `unit` gives the rates' unit, and that they agree."""
    place = table.header.places["rate"]
    if unit is None and not place.unit:
        examples = '"Mbit/s" (Pensieve) or "kbit/s" (Oboe)'
        raise BadKeyError(
            "unit", f"missing, and {table.path.name} names none; give one such as {examples}"
        )
    if unit is not None and place.size(column(unit)) != unit:
        raise BadKeyError("unit", f"it contradicts the heading {place.heading!r}; remove it")


def is_paired(table: InputTable, timebase: Timebase, scale: Fraction) -> bool:
    """Whether each rate has two rows, for its start and its end, as in Oboe's traces."""
    times, rates = table.columns["time"], table.columns["rate"]
    if len(rates) < 4 or rates[::2] != rates[1::2] or len(set(rates)) == 1:
        return False
    if table.names_unit("time"):
        return True
    # No player takes minutes to fetch a chunk of a few seconds, so such times are not seconds.
    slow = max(times) - min(times) >= 60 * len(times) * timebase.per_second
    if slow and scale == 1:
        remedy = 'set scale = 0.001, or name the unit in a header such as "time (s),rate"'
        raise table.error(0, f"this looks like an Oboe trace, whose times are in ms; {remedy}")
    return slow
