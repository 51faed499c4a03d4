"""Values for a scenario's keys as they are typed on a command line: one, a list or a range."""

import contextlib
import re
import tomllib
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from emulator import limits
from emulator.errors import InputError
from emulator.link import units

_RANGE = re.compile(r"\s*\d[\w./% ]*(:\s*\d[\w./% ]*){1,2}")
_MEASURES: dict[str, Callable[[object], Fraction | int]] = {
    "s": units.seconds,
    "bps": units.bits_per_second,
    "bytes": units.whole_bytes,
    "number": units.positive_ratio,
    "share": lambda value: Fraction(units.share(value)),
}
"""How each kind of quantity is read, by the name of its base unit."""


def value_of(text: str) -> Any:
    """A TOML value, or else the text itself, so that 2ms needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def values_of(text: str) -> list[Any]:
    """Values separated by commas, or a range FIRST:LAST or FIRST:LAST:STEP."""
    if _RANGE.fullmatch(text) and ".py" not in text:
        try:
            return _range_of(text.split(":"))
        except ValueError as error:
            raise InputError(f"{text}: {error}") from None
    listed = value_of(f"[{text}]")
    return listed if isinstance(listed, list) else list(map(value_of, text.split(",")))


def _range_of(parts: list[str]) -> list[Any]:
    """The values of a range, in the unit of the first of its parts that has one."""
    quantities = [units.split(part, "1:5 or 1ms:5ms:0.5ms") for part in parts]
    unit = next((unit for _, unit in quantities if unit), "")
    numbers = [number * _size_in(unit, own) if number else number for number, own in quantities]
    first, last = numbers[:2]
    step = numbers[2] if len(numbers) > 2 else Fraction(1)
    if not step or not 0 <= (last - first) / step < limits.SWEEP_POINTS:
        raise ValueError(f"a range has from 1 to {limits.SWEEP_POINTS:,} values, the limit")
    values = [first + index * step for index in range((last - first) // step + 1)]
    if unit:
        return [f"{_exactly(value)}{unit}" for value in values]
    if first.denominator == step.denominator == 1:
        return list(map(int, values))
    return [float(value) if _is_decimal(value) else str(value) for value in values]


def _size_in(unit: str, other: str) -> Fraction:
    """How many of `unit` make one `other`."""
    if other == unit:
        return Fraction(1)
    for read in _MEASURES.values():
        with contextlib.suppress(ValueError):
            return Fraction(read(f"1{other}")) / read(f"1{unit}")
    raise ValueError("give each part of a range a unit of the same kind, as in 500us:2ms:250us")


def _is_decimal(value: Fraction) -> bool:
    return Fraction(repr(float(value))) == value


def _exactly(value: Fraction) -> str:
    return repr(float(value)) if value.denominator > 1 and _is_decimal(value) else str(value)


def as_numbers(values: list[Any]) -> tuple[str, list[float]] | None:
    """Quantities of one kind, such as "1ms" and "2s", in their base unit, with its name.

    None if they are no such quantities, or are plain numbers already.
    """
    if any(isinstance(value, str) for value in values):
        for unit, read in _MEASURES.items():
            with contextlib.suppress(ValueError, OverflowError):
                return unit, [float(read(value)) for value in values]
    return None


def seeds_of(text: str) -> list[int]:
    """The seeds that a count, a range or a list gives."""
    seeds = values_of(f"1:{text}" if text.strip().isdigit() else text)
    if not seeds or any(type(seed) is not int for seed in seeds):
        raise InputError(f"seeds {text}: give a count such as 10, a range 5:8 or a list 3,7")
    return list(dict.fromkeys(seeds))
