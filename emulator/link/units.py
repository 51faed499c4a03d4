"""Quantities as people type and read them. They are parsed exactly, or raise `ValueError`."""

import re
from fractions import Fraction

# The exponent is limited to three digits because 1e999999999 would take minutes to expand.
NUMBER = r"[+-]?(?:\d{1,40}\.?\d{0,60}|\.\d{1,60})(?:[eE][+-]?\d{1,3})?"
_QUANTITY = re.compile(rf"({NUMBER})(?:\s*/\s*(0*[1-9]\d{{0,40}}))?\s*([^\d\s.,][^\d]*)?")

SECONDS_PER = {
    name: size
    for names, size in {
        "ns nsec nanosecond nanoseconds": Fraction(1, 10**9),
        "us µs μs usec microsecond microseconds": Fraction(1, 10**6),
        "ms msec millis millisecond milliseconds": Fraction(1, 10**3),
        "s sec secs second seconds": Fraction(1),
        "min mins minute minutes": Fraction(60),
        "h hour hours": Fraction(3600),
    }.items()
    for name in names.split()
}
BYTE_UNITS = ("B", "byte", "bytes")

_RATE_UNIT = re.compile(r"([kmgt]i?)?(bits?|bytes?|b)(/s|/sec|ps)?", re.IGNORECASE)
_PREFIX_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}

_YEAR_S = 31_557_600
"""365.25 days."""
MOST_LENGTHS_LISTED = 8


def split(value: object, example: str) -> tuple[Fraction, str]:
    """The number and the unit, which may be empty."""
    plain = isinstance(value, str | int | float | Fraction) and not isinstance(value, bool)
    match = _QUANTITY.fullmatch(str(value).strip()) if plain else None
    if match is None:
        comma = " with a decimal point and no thousands separator" if "," in str(value) else ""
        raise ValueError(f"cannot read {value!r}; write it like {example}{comma}")
    return Fraction(match[1]) / int(match[2] or 1), (match[3] or "").strip()


def positive_ratio(value: object) -> Fraction:
    """A pure number above 0, such as 2, 2.5 or "7/3"."""
    number, unit = split(value, '2, 2.5 or "7/3"')
    if unit or number <= 0:
        raise ValueError(f'{value!r} is not a number above 0; write it like 2, 2.5 or "7/3"')
    if not Fraction(1, 10**15) <= number <= 10**15:
        raise ValueError(f"{value!r} is outside the limits, 1e-15 to 1e15")
    return number


def _multiplier(prefix: str) -> int:
    """What a prefix such as "k" or "Mi" stands for. It may be empty."""
    prefix = prefix.lower()
    base = 1024 if prefix.endswith("i") else 1000
    multiplier: int = base ** _PREFIX_POWERS[prefix[:1]]
    return multiplier


def bits_per_second(value: object, *, may_be_0: bool = False) -> Fraction:
    """A rate. A capital B means bytes and a small b bits."""
    example = '"8Mbit/s" or "1MB/s"'
    number, unit = split(value, example)
    if may_be_0 and not number and not unit:
        return number
    match = _RATE_UNIT.fullmatch(unit.replace(" ", ""))
    if match is None or (len(match[2]) == 1 and not match[3]):
        raise ValueError(f"{value!r} has no unit of rate; write it like {example}")
    prefix, base, per_second = match.groups(default="")
    if base == "B" and per_second.isupper():
        raise ValueError(f"{value!r} could mean bits or bytes; write it like {example}")
    if number < 0 or not (number or may_be_0):
        raise ValueError(f"{value!r} is not above 0; write it like {example}")
    in_bytes = base == "B" or base.lower().startswith("byte")
    return number * _multiplier(prefix) * (8 if in_bytes else 1)


def share(value: object) -> float:
    """A share from 0 to 1. As text it needs its %, since "1" could mean 1% or all."""
    number, unit = split(value, '"1%"')
    is_bare_share = not unit and (number == 0 or isinstance(value, float))
    if unit != "%" and not is_bare_share:
        raise ValueError(f'{value!r} is not a share; write it with a percent sign, like "1%"')
    if not 0 <= number <= (100 if unit else 1):
        raise ValueError(f'{value!r} is not between 0% and 100%; write it like "1%"')
    return float(number / 100 if unit else number)


def whole_bytes(value: object) -> int:
    """A size such as "64kB" or "1MiB"."""
    number, unit = split(value, '"64kB"')
    match = re.fullmatch(r"([kKMG]i?)?(B|bytes?)", unit)
    if match is None:
        raise ValueError(f'{value!r} is not a size in bytes; write it like "1500B" or "64kB"')
    return int(number * _multiplier(match[1] or ""))


def seconds(value: object, byte_seconds: Fraction | None = None) -> Fraction:
    """A time. Given `byte_seconds`, "800B" is the time that it takes to send 800 bytes."""
    example = '"2s" or "1.5ms"'
    number, unit = split(value, example)
    if unit in BYTE_UNITS and byte_seconds is not None:
        return number * byte_seconds
    if unit.lower() in SECONDS_PER:
        return number * SECONDS_PER[unit.lower()]
    if number == 0 and not unit:
        return number
    problem = f"has the unknown unit {unit!r}" if unit else "has no unit"
    units = "ns, us, ms, s, min, h" + (", B" if byte_seconds else "")
    raise ValueError(f"{value!r} {problem}; write it like {example} (units: {units})")


def show_seconds(value: float) -> str:
    """A time to three digits, for people."""
    for unit, size in (("years", _YEAR_S), ("h", 3600), ("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if abs(value) >= size * 0.9995:  # to three digits, that rounds to 1
            scaled = value / size
            return f"{scaled:,.0f} {unit}" if abs(scaled) >= 999.5 else f"{scaled:.3g} {unit}"
    return f"{value * 1e9:.3g} ns" if value else "0 s"


def counted(count: int, noun: str) -> str:
    """A number with its noun, as in "1 packet" and "1,200 packets"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def show_rate(rate: float) -> str:
    """Bits per second to four digits, for people."""
    rate = float(f"{rate:.4g}")  # so that 999,990 is 1 Mbit/s, and not 1000 kbit/s
    for unit, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if rate >= size:
            return f"{rate / size:.4g} {unit}bit/s"
    return f"{rate:.4g} bit/s"


def show_lengths(lengths: list[int] | tuple[int, ...]) -> str:
    """A list of lengths that fits a line."""
    if len(lengths) > MOST_LENGTHS_LISTED:
        return f"{len(lengths):,} lengths from {lengths[0]} to {lengths[-1]}"
    return ", ".join(map(str, lengths))


def budget_seconds(value: object) -> float:
    """Wall time to spend on something; a bare number is seconds."""
    number, unit = split(value, '"5s"')
    amount = seconds(value) if unit else number
    if not 0 <= amount <= 10**6:
        raise ValueError(f"{value!r} is not between 0 and a million seconds")
    return float(amount)
