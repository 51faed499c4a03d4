"""The columns that a reader wants, and which headings mean them."""

import functools
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from emulator.inputs.tables.numbers import is_unit, unit_size
from emulator.link.units import SECONDS_PER

_SET_APART = (
    r"\s*_?[(\[{]\s*(?:in\s+)?([^)\]}]*?)\s*[)\]}]"  # Time (ms)
    r"|(?:\s*/\s*|\s+in\s+)([\w/]+)"  # Time / ms, Time in ms
)
_ATTACHED = r"[\s_.:-]*(?:in[\s_-]*)?([\w/]*|%)"  # time_ms, timeMs, timems
_LONGEST_HEADING = 200
_OTHER_UNITS = re.compile(
    r"ticks?|slots?|cycles|samples|jiffies|days?|weeks?|ps|bits?|bytes?|[kmg]i?b|[kmg]?bps"
    r"|dbm?|dbw|m?w|watts?|[kmg]?hz|pct|percent"
)
_FACTOR = re.compile(r"\b(per|x)\b|[×*^]|[\s)\]]/|(?<!since )(?<![\d:-])\d")
"""Text that makes another unit of the one beside it, as in "ms x 10" or "bytes per second"."""
_ZONES = ("utc", "gmt", "local", "iso", "iso8601")


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Values come back as whole multiples of a small unit."""

    names: tuple[str, ...]
    """The column's name, then other headings that mean the same, best first."""
    sizes: dict[str, Fraction]
    """How many small units each named unit holds. The first unit is the default."""
    whole: bool = False
    required: bool = True
    signed: bool = False
    empty: int = 0
    """What an empty cell of an optional column stands for, or a missing reading."""
    role: Literal["instant", "duration", "reading", "other"] = "other"
    """An instant may be a date, a duration may be like 0:01:30, and a reading may be missing."""
    instead_of: str = ""
    """A column that says the same in another way, so that either will do."""
    pick: str | int | None = None
    """The heading, or the number from 1, that the user chose."""
    words: dict[str, int] = field(default_factory=dict)
    """Cells other than numbers that it may hold, and their values."""
    common_word: bool = False
    """Its name turns up in unrelated headings, so one that only resembles it is left alone."""
    unless: tuple[str, ...] = ()
    """Words with which a heading that resembles its name means another column."""
    caution: str = ""
    """What to think of before a heading that only resembles its name is read as this column."""

    @property
    def name(self) -> str:
        return self.names[0]


@dataclass(frozen=True)
class Place:
    """Where a file has a column."""

    index: int
    unit: str = ""
    """The unit that the column's heading names; empty if it names none."""
    heading: str = ""

    def size(self, column: Column) -> Fraction:
        default = next(iter(column.sizes))
        # "MBPS" could be bits or bytes, so the user's word for a rate's unit decides.
        if "bit/s" in column.sizes and self.unit.endswith("BPS"):
            if default == "":
                return column.sizes[default]
            remedy = 'set unit to one such as "Mbit/s" or "MB/s"'
            raise ValueError(f"the heading {self.heading!r} could mean bits or bytes; {remedy}")
        return unit_size(column.sizes, self.unit or default)


def words(heading: str) -> list[str]:
    """The words of a heading in lower case, whether it is in snake case or camel case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


@functools.cache
def _pattern(name: str) -> re.Pattern[str]:
    spelled = r"[\s_.-]*".join(map(re.escape, re.split(r"[\s_.-]+", name)))
    return re.compile(rf"{spelled}(?:{_SET_APART}|{_ATTACHED})", re.IGNORECASE)


def unit_after(name: str, heading: str, column: Column) -> str | None:
    """The unit, which may be empty, if the heading is this name and a unit; otherwise None."""
    match = _pattern(name).fullmatch(heading[:_LONGEST_HEADING].rstrip(":* "))
    if match is None:
        return None
    if match[3] == "" and "bit/s" in column.sizes and is_unit(column.sizes, heading):
        return heading  # The unit serves as the name: Mbps.
    if match[3] is None:
        unit = match[1] or match[2] or ""
        return _unit_beside_remark(unit, column) or unit
    if column.role == "instant" and match[3].lower() in _ZONES:
        return ""
    return match[3] if not match[3] or is_unit(column.sizes, match[3]) else None


def _unit_beside_remark(text: str, column: Column) -> str | None:
    """The only unit in text such as "ms since start" or "payload, bytes", unless it is modified."""
    phrases = [phrase.split() for phrase in re.split(r"[,;()\[\]{}]", text)]
    units = [phrase[0] for phrase in phrases if phrase and is_unit(column.sizes, phrase[0])]
    return units[0] if len(units) == 1 and not _FACTOR.search(text) else None


def _with_remarks(headings: list[str], column: Column) -> list[Place]:
    """The places whose headings go on after the column's name and unit: "Time (ms) since start"."""
    places = []
    for index, heading in enumerate(headings):
        name, *rest = re.split(r"[(\[{]", heading[:_LONGEST_HEADING], maxsplit=1)
        if re.search(r"[)\]}][^(\[{]*[,;|\t]", heading[:_LONGEST_HEADING]):
            continue  # These are several headings, split at the wrong delimiter.
        unit = _unit_beside_remark(rest[0], column) if rest else None
        if unit and any(unit_after(one, name, column) == "" for one in column.names):
            places.append(Place(index, unit, heading))
    return places


def candidates(headings: list[str], column: Column) -> list[Place]:
    """The places that could be the column, best first. Raises `ValueError` for equal names."""
    if isinstance(column.pick, int):
        return [picked(headings, column.pick - 1, column)] if column.pick <= len(headings) else []
    places: dict[int, Place] = {}
    if column.pick is not None:
        exact = [i for i, text in enumerate(headings) if _bare(text) == _bare(column.pick)]
        if len(exact) == 1:
            return [picked(headings, exact[0], column)]
    for name in column.names if column.pick is None else [column.pick]:
        units = {index: unit_after(name, text, column) for index, text in enumerate(headings)}
        found = {i: Place(i, unit, headings[i]) for i, unit in units.items() if unit is not None}
        if len(found) > 1:
            remedy = f"keep one, or give its number as columns.{column.name}"
            raise ValueError(f"{len(found)} columns are named {name!r}; {remedy}")
        places |= {index: place for index, place in found.items() if index not in places}
    return list(places.values()) or ([] if column.pick else _with_remarks(headings, column))


def _bare(heading: str) -> str:
    return "".join(heading.casefold().split())


def picked(headings: list[str], index: int, column: Column) -> Place:
    """The place of a column that is read whatever its name. A unit in its heading still counts."""
    heading = headings[index]
    for name in column.names:
        if (unit := unit_after(name, heading, column)) is not None:
            return Place(index, unit, heading)
    return Place(index, _unit_within(heading[:_LONGEST_HEADING], column), heading)


def _unit_within(heading: str, column: Column) -> str:
    apart = re.search(rf"(?:{_SET_APART})$", heading)
    if apart and heading.endswith((")", "]", "}")):
        return _unit_beside_remark(apart[1], column) or apart[1]
    # The longest ending comes first, so that "tx_Mbit_s" is not cut short to "s".
    starts = [m.start() for m in re.finditer(r"(?<![^\W_])\w|(?<=[a-z])[A-Z]", heading)]
    for unit in [*(heading[start:] for start in starts), *reversed(words(heading))]:
        if is_unit(column.sizes, unit) and (len(unit) > 1 or heading[1:].endswith(unit)):
            return unit
    last = "".join(words(heading)[-1:])
    if last in SECONDS_PER or _OTHER_UNITS.fullmatch(last):
        return last  # This unit does not fit the column, so it will be refused.
    # In English words, a final "us" or "ns" is mostly no unit: status, transmissions.
    endings = [] if re.search(r"(tatus|ions)$", last) else [last[i:] for i in range(len(last) - 1)]
    return next((ending for ending in endings if is_unit(column.sizes, ending)), "")
