"""What a trace's columns can hold, and how their units are known."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Annotated

from emulator.errors import BadKeyError, suggest
from emulator.inputs.tables import timed
from emulator.inputs.tables.columns import Column
from emulator.inputs.tables.numbers import unit_size
from emulator.inputs.tables.rows import InputTable
from emulator.link.timebase import NEVER, Parsed
from emulator.link.units import SECONDS_PER

FINE = 10**12
"""Readings are whole numbers of this part of their unit, so that they compare exactly."""

Units = Annotated[str | Mapping[str, str], Parsed(lambda value, _: value)]
"""The key `unit`: the unit of the rates, or a table of units by column."""


def _reading(names: tuple[str, ...], sizes: Mapping[str, Fraction | int]) -> Column:
    fine = {unit: Fraction(size * FINE) for unit, size in sizes.items()}
    return Column(names, fine, empty=NEVER, role="reading")


_SECONDS = {"s": Fraction(1)} | {unit: size for unit, size in SECONDS_PER.items() if size <= 1}
"""A delay is never in minutes, so that "rtt_min" is not taken for one."""
_SHARES = dict.fromkeys(("%", "percent", "pct"), Fraction(1, 100))
_SHARES |= dict.fromkeys(("share", "fraction", "ratio"), Fraction(1))
_QUANTITIES = (
    _reading((*timed.RATE, "mbps", "kbps"), {"bit/s": 1}),
    replace(_reading(("bytes", "bytes received"), timed.BYTES), whole=True),
    replace(
        _reading(("delay", "latency", "one way delay", "owd"), _SECONDS),
        unless=("rtt", "ping"),
        caution=". A delay is one way, so give a round trip as columns.rtt",
    ),
    _reading(("rtt", "round trip", "round trip time", "ping"), _SECONDS),
    _reading(("loss", "packet loss", "loss rate", "plr"), _SHARES),
)
_EXAMPLES = {
    "rate": '"Mbit/s" (Pensieve) or "kbit/s" (Oboe)',
    "bytes": '"B" or "bit"',
    "delay": '"ms"',
    "rtt": '"ms"',
    "loss": '"%", or "share" for 0 to 1',
}


def quantities(unit: Units | None) -> dict[str, Column]:
    """Every quantity's column. The size of a unit that the user gave is under the name ""."""
    columns = {column.name: column for column in _QUANTITIES}
    if unit is None:
        return columns
    given = unit if isinstance(unit, Mapping) else {"rate": unit}
    for name, text in given.items():
        if name not in columns:
            raise BadKeyError(f"unit.{name}", f"unknown key; {suggest(name, columns)}")
        sizes = columns[name].sizes
        try:
            columns[name] = replace(columns[name], sizes={"": unit_size(sizes, str(text))} | sizes)
        except ValueError:
            problem = f"{text!r} is not a clear unit of {name}; write it like {_EXAMPLES[name]}"
            raise BadKeyError(_key(name), problem) from None
    return columns


def check_unit(table: InputTable, column: Column) -> None:
    """Check that the file or the key `unit` gives a column's unit, and that they agree."""
    name = column.name
    given = column.sizes.get("")
    place = table.header.places.get(name)
    if place is None:
        if given:
            raise BadKeyError(_key(name), f"{table.path.name} has no column of {name}; remove it")
    elif given:
        if place.size(column) != given:
            problem = f"it contradicts the heading {place.heading!r}; remove it"
            raise BadKeyError(_key(name), problem)
    elif name != "bytes" and not table.names_unit(name) and any(table.columns[name]):
        problem = f"missing, and {table.path.name} names none; give one such as {_EXAMPLES[name]}"
        raise BadKeyError(_key(name), problem)


def _key(name: str) -> str:
    return "unit" if name == "rate" else f"unit.{name}"
