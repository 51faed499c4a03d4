"""The numbers of one column, read exactly."""

import re
from fractions import Fraction

from emulator.link import units

_CELL = re.compile(rf"({units.NUMBER})\s*([^\d\s.,:/+-][^\d]*)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ELAPSED = re.compile(r"(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d{1,30})?)")
_MISSING = re.compile(
    r"[-\u2212\u2013\u2014?.]*|-?nan|-inf|#?n/?[av]|#[a-z/0]+[!?]|null|none|nil|missing",
    re.IGNORECASE,
)
_RATE = re.compile(
    r"([kmgt]i?)?(b(ps|/s|/sec)|(bit|byte)s?(ps|/s|/sec))|[kmgt]i?bits?", re.IGNORECASE
)


def is_missing(cell: str) -> bool:
    """Whether a cell holds what loggers and spreadsheets write where they have no value."""
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    return _CELL.fullmatch(_plain(cell).replace(",", ".")) is not None


def _plain(cell: str) -> str:
    return cell.strip().replace("\N{MINUS SIGN}", "-")


class NumberReader:
    """Reads cells as whole multiples of a small unit. Bad cells raise `ValueError`.

    Args:
        sizes: How many of the small unit each unit name stands for.
        size: The same for a cell that names no unit.
        whole: Refuse a value that is not a whole multiple, rather than round it.
        elapsed: Also read a duration such as 0:01:30.
    """

    def __init__(
        self, sizes: dict[str, Fraction], size: Fraction, *, whole: bool, elapsed: bool = False
    ) -> None:
        self._sizes = sizes
        self._size = size
        self._whole = whole
        self._elapsed = elapsed
        self._ratio = size.as_integer_ratio()
        self._marks: set[str] = set()
        self._decimal_comma = False
        self.doubt: str | None = None
        """A cell such as 1,500, while no other has shown that the comma is a decimal mark."""
        self.rounded = 0
        self.with_unit = 0
        """How many cells other than 0 have named a unit."""

    def read(self, cell: str) -> int:
        top, bottom = self._ratio
        before, point, after = cell.partition(".")
        digits = before + after
        unsigned = digits[1:] if before[:1] == "-" else digits
        if unsigned.isdecimal() and len(digits) < 40 and not (point and self._whole):
            top, bottom = top * int(digits), bottom * 10 ** len(after)
            if point and "." not in self._marks:
                self._mark(".")
        else:
            top, bottom = self._read_unusual(_plain(cell)).as_integer_ratio()
        value, rest = divmod(top, bottom)
        if rest and self._whole:
            raise ValueError(f"{cell.strip()!r} is not a whole number")
        # A run's own files hold a tick to a thousandth; that is not worth a remark.
        if bottom < 100 * rest < 99 * bottom:
            self.rounded += 1
        return value + 1 if 2 * rest >= bottom else value

    def _read_unusual(self, cell: str) -> Fraction:
        match = _CELL.fullmatch(cell.replace(",", "."))
        if match is None:
            if self._elapsed and (clock := _ELAPSED.fullmatch(cell.replace(",", "."))):
                seconds = int(clock[1]) * 3600 + int(clock[2]) * 60 + Fraction(clock[3])
                return seconds * self._sizes["s"]
            hint = "write a plain number, with no thousands separators"
            if not any(map(str.isdigit, cell)) or cell[0] == "#":
                hint = "give a number"
            elif ":" in cell and self._elapsed:
                hint = "write hours, minutes and seconds, like 0:01:30, or a plain number"
            elif ":" in cell:
                hint = "write every row's as a number, or every row's like 2030-01-31 10:00:00.25"
            raise ValueError(f"cannot read {cell!r}; {hint}" if cell else "the value is missing")
        grouped = _GROUPED.fullmatch(match[1]) is not None
        if grouped and self._whole:
            raise ValueError(f"{cell!r} is ambiguous; write it with no thousands separator")
        if "," in cell:
            self._mark(",")
            self._decimal_comma |= not grouped
            self.doubt = None if self._decimal_comma else self.doubt or cell
        elif "." in cell:
            self._mark(".")
        if match[2] and float(match[1]):
            self.with_unit += 1
        size = unit_size(self._sizes, match[2].strip()) if match[2] else self._size
        return Fraction(match[1]) * size

    def _mark(self, mark: str) -> None:
        self._marks.add(mark)
        if len(self._marks) > 1:
            raise ValueError("the column mixes points and commas; use one decimal mark only")


def _as_rate(unit: str) -> str:
    """Respell a heading's unit of rate, such as "Mbit_s" or "MbitPerSecond", as "Mbit/s"."""
    return re.sub(r"(?i)[\s_]*(?:per[\s_]*|[/_]\s*)s(?:ec(?:ond)?)?$", "/s", unit)


def is_unit(sizes: dict[str, Fraction], unit: str) -> bool:
    if "bit/s" in sizes:
        return len(unit) < 40 and _RATE.fullmatch(_as_rate(unit)) is not None
    return unit in sizes or unit.lower() in sizes


def unit_size(sizes: dict[str, Fraction], unit: str) -> Fraction:
    if unit not in sizes and "bit/s" in sizes:
        if not is_unit(sizes, unit):
            raise ValueError(f"unknown unit {unit!r}; use a rate such as kbit/s or MB/s")
        try:
            return units.bits_per_second(f"1{_as_rate(unit)}") * sizes["bit/s"]
        except ValueError:
            raise ValueError(f"{unit!r} could mean bits or bytes; write Mbit/s or MB/s") from None
    size = sizes.get(unit, sizes.get(unit.lower()))
    if size is None:
        known = ", ".join(name for name in sizes if len(name) <= 4 and name.isascii())
        raise ValueError(f"unknown unit {unit!r}; use one of: {known}")
    return size
