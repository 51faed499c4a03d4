"""Dates and times of day, read exactly and counted from the earliest.

What a cell means depends on the rest of its column: the order of day and month, the zone, and
whether midnight has passed. So `StampReader` collects the cells, and `nanoseconds` settles them.
"""

import contextlib
import functools
import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

_SECOND = 10**9
_HOUR = 3600 * _SECOND
_DAY = 24 * _HOUR
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, None)
}
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2}
_ZONE_HOURS |= {"EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):([0-5]\d)(?::([0-5]\d|60)(?:[.,](\d{1,30}))?)?(?![\d:.,])"
    r"(?:\s*([AaPp])\.?[Mm]\b\.?)?"
)
_BASIC = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)")
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d\d?)(?::?([0-5]\d))?(?:\s+\(?[A-Za-z ]+\)?)?")
_ZONE_NAME = re.compile(r"[A-Z]{1,5}|[^\W\d][^\d,;\t|]*(?i:time|zeit)|")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\s*")
_COMMA_IN_DATE = re.compile(
    r"\b((?:Jan|Feb|Ma[ry]|Apr|Ju[nl]|Aug|Sep|Oct|Nov|Dec) +\d\d?),(?= \d{4} )"
)
_LONGEST_STAMP = 100


class StampError(ValueError):
    """The stamps of a table do not fit together. `row` counts from 0."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def without_date_commas(line: str) -> str:
    """Remove the comma of "Jan  1, 2030", which tshark leaves unquoted even in a CSV file."""
    return _COMMA_IN_DATE.sub(r"\1", line)


def parts(cell: str) -> tuple[str, int | None, str] | None:
    """Split a stamp into its date as written, nanoseconds into the day and zone; else None."""
    cell = cell.strip().strip("'[]")
    if len(cell) > _LONGEST_STAMP:
        return None
    if basic := _BASIC.match(cell):
        cell = "{}-{}-{} {}:{}:{}".format(*basic.groups()) + cell[basic.end() :]
    clock = CLOCK.search(cell)
    if clock is None:
        return (cell, None, "") if _days(cell) else None
    day = cell[: clock.start()].rstrip("T_, ")
    zone = cell[clock.end() :].strip()
    if day and zone[-4:].isdecimal() and zone[-5:-4] in ("", " "):
        day = f"{day} {zone[-4:]}"  # ctime puts the year last
        zone = zone[:-4].strip()
    if (day and not _days(day)) or not _is_zone(zone):
        return None
    hour = int(clock[1])
    half_of_day = clock[5]
    if (half_of_day and hour > 12) or (day and hour > 24):  # With neither, it may be elapsed time.
        return None
    if half_of_day:
        hour = hour % 12 + (12 if half_of_day in "Pp" else 0)
    seconds = hour * 3600 + int(clock[2]) * 60 + int(clock[3] or 0)
    tenths_of_ns = int((clock[4] or "").ljust(10, "0")[:10])
    return day, seconds * _SECOND + (tenths_of_ns + 5) // 10, zone


def is_date(cell: str) -> bool:
    """Whether a cell is a date with no time of day."""
    found = parts(cell)
    return found is not None and found[1] is None


def is_time_of_day(cell: str) -> bool:
    """Whether a cell is a time of day with no date."""
    found = parts(cell)
    return found is not None and not found[0]


@functools.lru_cache(maxsize=1024)
def _days(text: str) -> dict[str, int]:
    """The day's ordinal under each order of day, month and year that makes the text a date."""
    fields = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", text.lower()))
    if match := re.fullmatch(r"([12]\d{3})[/-](\d{3})", text):  # Wireshark's day of the year
        day = date(int(match[1]), 1, 1).toordinal() + int(match[2]) - 1
        return dict.fromkeys(("dmy", "mdy", "ymd"), day)
    named = [field in _MONTH_NUMBERS for field in fields]
    if len(fields) != 3 or not (any(named) or re.fullmatch(r"\d+([/.-]) ?\d+\1 ?\d+", text)):
        return {}
    if len(fields[0]) == 4 and not named[0]:
        orders = dict.fromkeys(("dmy", "mdy", "ymd"), "ymd")
    elif any(named) or "." in text:
        orders = dict.fromkeys(("dmy", "mdy", "ymd"), "mdy" if named[0] else "dmy")
    else:
        possible = ("dmy", "mdy", "ymd") if "-" in text else ("dmy", "mdy")
        orders = {order: order for order in possible}
    days = {}
    for order, layout in orders.items():
        with contextlib.suppress(ValueError):
            days[order] = _ordinal(*(fields[layout.index(letter)] for letter in "ymd"))
    return days


def _ordinal(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdecimal() and len(month) > 2):
        raise ValueError("not a date")
    century = 0
    if len(year) == 2:
        century = 2000 if int(year) < 69 else 1900  # as POSIX has it
    return date(century + int(year), _MONTH_NUMBERS.get(month) or int(month), int(day)).toordinal()


@functools.lru_cache(maxsize=64)
def _is_zone(text: str) -> bool:
    return bool(_OFFSET.fullmatch(text) or _ZONE_NAME.fullmatch(text))


def _offset(zone: str) -> int | None:
    if match := _OFFSET.fullmatch(zone):
        minutes = int(match[2]) * 60 + int(match[3] or 0)
        return minutes * 60 * _SECOND * (-1 if match[1] == "-" else 1)
    return _ZONE_HOURS[zone] * _HOUR if zone in _ZONE_HOURS else None


class StampReader:
    """Collects the cells of one column. Bad cells raise `ValueError`."""

    def __init__(self) -> None:
        self.dates: list[str] = []
        self.zones: list[str] = []
        self.clocks: list[int | None] = []
        """Each row's nanoseconds into the day; None for an empty cell."""
        self._texts: dict[str, str] = {}  # one copy of each date and zone, to save memory

    def read(self, cell: str) -> int:
        """Keep a cell, and return 0, since its value is not known until `nanoseconds`."""
        found = parts(cell)
        if found is None:
            hint = "write every row's like 2030-01-31 10:00:00.25"
            raise ValueError(f"cannot read {cell.strip()!r} as a date or a time of day; {hint}")
        self.add(found[0], found[1] or 0, found[2])
        return 0

    def add(self, day: str, clock: int | None, zone: str) -> None:
        self.dates.append(self._texts.setdefault(day, day))
        self.zones.append(self._texts.setdefault(zone, zone))
        self.clocks.append(clock)

    def filled(self, texts: list[str]) -> dict[str, int]:
        """Map each distinct date or zone in `texts` to the first filled row that has it."""
        rows = reversed(range(len(texts)))
        return {texts[row]: row for row in rows if self.clocks[row] is not None}


def nanoseconds(readers: Sequence[StampReader], notes: list[str]) -> list[list[int | None]]:
    """Convert the column of times, and that of ends if any, to nanoseconds since the earliest."""
    offsets = _offsets({k: v for one in readers for k, v in one.filled(one.zones).items()})
    dated = [_is_dated(reader) for reader in readers]
    if any(dated) and not dated[0]:
        raise StampError(0, "the end has a date but the start has none; give both one")
    days = _settle_days({k: v for one in readers for k, v in one.filled(one.dates).items() if k})
    columns = [
        [
            None if clock is None else days.get(day, 0) * _DAY + clock - offsets[zone]
            for day, clock, zone in zip(one.dates, one.clocks, one.zones, strict=True)
        ]
        for one in readers
    ]
    starts = [time or 0 for time in columns[0]]
    if not dated[0]:
        starts = _across_midnight(starts, notes)
    columns[0] = list(starts)
    if len(readers) > 1 and not dated[1]:
        pairs = zip(starts, columns[1], strict=True)
        columns[1] = [None if end is None else _end_after(start, end) for start, end in pairs]
    earliest = min(starts, default=0)
    return [[None if time is None else time - earliest for time in one] for one in columns]


def _is_dated(reader: StampReader) -> bool:
    dates = reader.filled(reader.dates)
    if "" in dates and len(dates) > 1:
        raise StampError(dates[""], "this time has no date, but others have; give every row one")
    return any(dates)


def _offsets(zones: dict[str, int]) -> dict[str, int]:
    """Each zone's offset. If a file has only one zone it cancels out, and may be unknown."""
    for zone, row in zones.items():
        if len(zones) > 1 and _offset(zone) is None:
            problem = f"the zone {zone!r} is unknown" if zone else "this time has no zone"
            remedy = "write every time with an offset such as +01:00"
            raise StampError(row, f"{problem}, and others have another; {remedy}")
    return {zone: _offset(zone) or 0 for zone in zones}


def _settle_days(dates: dict[str, int]) -> dict[str, int]:
    """The ordinal of each date, under the order of day and month that fits all of them."""
    readings: dict[str, dict[str, int]] = {"dmy": {}, "mdy": {}, "ymd": {}}
    for text, row in dates.items():
        days = _days(text)
        readings = {order: found for order, found in readings.items() if order in days}
        if not readings:
            raise StampError(row, f"{text!r} has day and month in another order than other rows")
        for order, found in readings.items():
            found[text] = days[order]
    first, *others = readings.values()
    for other in others:
        if len({other[text] - first[text] for text in dates}) > 1:
            text = next(text for text in dates if other[text] != first[text])
            problem = f"the order of day and month in {text!r} is ambiguous, and changes the times"
            raise StampError(dates[text], f"{problem}; write dates like 2030-01-31")
    return first


def _across_midnight(clocks: list[int], notes: list[str]) -> list[int]:
    """Times of day on one time line: a long step back is a short one forward, past midnight."""
    if all(a <= b for a, b in pairwise(clocks)):
        return clocks
    times = clocks[:1]
    day = 0
    for row, (before, clock) in enumerate(pairwise(clocks), 1):
        if 6 * _HOUR < before - clock <= 12 * _HOUR:
            problem = "this time of day could be out of order or on the next day; add the dates"
            raise StampError(row, problem)
        if before - clock > 12 * _HOUR:
            day += 1
        elif clock - before > 23 * _HOUR:
            day -= 1  # Rows that are newest first, or slightly out of order, go back a day.
        times.append(clock + day * _DAY)
    if times != clocks:
        notes.append("the times of day have no dates, and were taken to pass midnight")
    return times


def _end_after(start: int, clock: int) -> int:
    """Place an undated end on the day of its start, or on the next if that is much nearer."""
    if clock >= max(start, _DAY):
        return clock  # Elapsed time, such as 30:00:00, does not wrap.
    lasts = (clock - start) % _DAY
    same_day = start % _DAY + lasts < _DAY
    return start + lasts - (0 if same_day or lasts < 12 * _HOUR else _DAY)
