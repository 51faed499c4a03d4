"""The numbers of one column, read exactly."""

import re
from fractions import Fraction

from emulator.model import units

_CELL = re.compile(rf"({units.NUMBER})\s*([^\d\s.,:/+-][^\d]*)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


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
    """

    def __init__(self, sizes: dict[str, Fraction], size: Fraction, *, whole: bool) -> None:
        self._sizes, self._size, self._whole = sizes, size, whole
        self._marks: set[str] = set()
        self._decimal_comma = False
        self.doubt: str | None = None
        """A cell such as 1,500, while no other has shown that the comma is a decimal mark."""
        self.rounded = 0

    def read(self, cell: str) -> int:
        top, bottom = self._size.numerator, self._size.denominator
        before, point, after = cell.partition(".")
        digits = before + after
        if digits.isdecimal() and len(digits) < 40 and not (point and self._whole):
            top, bottom = top * int(digits), bottom * 10 ** len(after)
            if point and "." not in self._marks:
                self._mark(".")
        else:
            top, bottom = self._read_unusual(_plain(cell)).as_integer_ratio()
        value, rest = divmod(top, bottom)
        if rest and self._whole:
            raise ValueError(f"{cell.strip()!r} is not a whole number")
        # A run's own files hold a tick to a thousandth; that is not worth a remark.
        self.rounded += bottom < 100 * rest < 99 * bottom
        return value + (2 * rest >= bottom)

    def _read_unusual(self, cell: str) -> Fraction:
        match = _CELL.fullmatch(cell.replace(",", "."))
        if match is None:
            hint = "write a plain number, with no thousands separators"
            if not any(map(str.isdigit, cell)) or cell[0] == "#":
                hint = "give a number, or remove the row"
            elif ":" in cell:
                hint = "export times as seconds, not as times of day"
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
        size = unit_size(self._sizes, match[2].strip()) if match[2] else self._size
        return Fraction(match[1]) * size

    def _mark(self, mark: str) -> None:
        self._marks.add(mark)
        if len(self._marks) > 1:
            raise ValueError("the column mixes points and commas; use one decimal mark only")


def unit_size(sizes: dict[str, Fraction], unit: str) -> Fraction:
    size = sizes.get(unit, sizes.get(unit.lower()))
    if size is None:
        known = ", ".join(name for name in sizes if len(name) <= 4 and name.isascii())
        raise ValueError(f"unknown unit {unit!r}; use one of: {known}")
    return size
