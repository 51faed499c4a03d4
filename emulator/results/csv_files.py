"""The CSV files of a run directory, written and read a whole array at a time.

Times have nine decimals. If a tick is finer than a nanosecond, more are added so that rounding to
the nearest tick restores the value. A replay is thus exact even if a tick is no finite decimal.

Formatting row by row would take longer than the simulation. Instead, each group of three digits
is looked up as a four-byte word whose last byte may be a separator, and the unused, zero bytes
are dropped at the end.
"""

import contextlib
import io
import math
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from emulator.arrays import INT64_SAFE
from emulator.errors import InputError
from emulator.link.history import NO_PARENT, EventRows, Rows, no_rows
from emulator.link.journal import Cause, Fate
from emulator.link.packet import DROPPED
from emulator.link.timebase import Timebase

FileKind = Literal[
    "arrivals", "labelled arrivals", "dependent arrivals", "jams", "attempts", "losses", "handovers"
]
_Word = NDArray[np.uint32]

HEADERS: dict[FileKind, bytes] = {
    "arrivals": b"time,length\n",
    "labelled arrivals": b"time,length,deadline,priority\n",
    "dependent arrivals": b"time,length,deadline,priority,after\n",
    "jams": b"time,duration\n",
    "attempts": b"start,end,packet,length,outcome\n",
    "losses": b"time,packet,length,cause\n",
    "handovers": b"time,packet,duplicated,corrupted,held\n",
}
_COLUMNS: dict[FileKind, str] = {
    "arrivals": "tn",
    "labelled arrivals": "tnes",
    "dependent arrivals": "tnesp",
    "jams": "tt",
    "attempts": "ttnno",
    "losses": "tnnc",
    "handovers": "tnnnn",
}
"""A code per column: t time, n number, e time or empty, s signed number, o outcome, c cause, and
p parent, which is a packet's number, empty or "dropped"."""
_ARRIVALS: dict[int, FileKind] = {2: "arrivals", 4: "labelled arrivals", 5: "dependent arrivals"}
"""The kind of an arrivals.csv, by its number of columns."""
_LAST_BYTE = 24
"""The shift, in bits, that puts a separator in the last byte of a word."""
_INT64_DIGITS = 18


def kinds_for(arrival_columns: int) -> list[FileKind]:
    """The files that a run begins with: its arrivals, jams and attempts, and perhaps its losses."""
    kinds: list[FileKind] = [_ARRIVALS[arrival_columns], "jams", "attempts"]
    return [*kinds, "losses"] if arrival_columns > 2 else kinds


def read_events(folder: Path, format_number: int, timebase: Timebase) -> EventRows:
    """All that a run directory holds of its link."""
    kinds = kinds_for(2 if format_number == 1 else 4)
    if format_number >= 3:
        # A command may raise the format of a run that has begun, so only the header tells the kind.
        with contextlib.suppress(OSError, KeyError), (folder / "arrivals.csv").open("rb") as file:
            kinds = kinds_for(file.readline().count(b",") + 1)
        further: tuple[FileKind, ...] = ("losses", "handovers")
        kinds += [one for one in further if one not in kinds and (folder / file_name(one)).exists()]
    rows = {kind: read_rows(kind, folder / file_name(kind), timebase) for kind in kinds}
    losses = rows.get("losses", no_rows(4))
    handovers = rows.get("handovers")
    return EventRows(rows[kinds[0]], rows["jams"], rows["attempts"], losses, handovers=handovers)


def file_name(kind: FileKind) -> str:
    return f"{kind.split()[-1]}.csv"


def _words(texts: list[bytes]) -> _Word:
    """Each text, of up to four bytes, as a word that is padded with zero bytes."""
    return np.frombuffer(b"".join(text.ljust(4, b"\0") for text in texts), "<u4")


# Lookup tables for a group of three digits. In the last two, entries 0 to 999 are for a number's
# leading group, with no zero padding, and entries 1000 to 1999 are for the groups after it.
_PADDED = _words([b"%03d" % n for n in range(1000)])
_UNITS_GROUP = np.concatenate([_words([b"%d" % n for n in range(1000)]), _PADDED])
_HIGHER_GROUP = np.concatenate([_words([b""]), _UNITS_GROUP[1:]])
_LABELS = {
    code: [member.name.lower().encode() for member in kind]
    for code, kind in (("o", Fate), ("c", Cause))
}
# The labels of a column, cut into four-byte words. The last word has room for a separator.
_LABEL_WORDS = {
    code: [
        _words([x[at : at + 4] for x in labels]) for at in range(0, max(map(len, labels)) + 1, 4)
    ]
    for code, labels in _LABELS.items()
}
# What to replace in a file's text, so that every cell can be read as a number.
_AS_NUMBERS: dict[FileKind, dict[bytes, bytes]] = {
    "attempts": {label: b"%d" % number for number, label in enumerate(_LABELS["o"])},
    "losses": {label: b"%d" % number for number, label in enumerate(_LABELS["c"])},
    "labelled arrivals": {b",,": b",-1.0,"},
    "dependent arrivals": {
        b",,": b",-1.0,",
        b",\n": b",%d\n" % NO_PARENT,
        b"dropped": b"%d" % DROPPED,
    },
}
_DROPPED = _words([b"drop", b"ped"])
_SIGN = _words([b"", b"-"])


def _extra_groups(timebase: Timebase) -> int:
    """How many groups of three decimals a time has beyond the nanosecond."""
    if timebase.per_ns == 1:
        return 0
    digits = len(str(100 * timebase.per_ns))  # these resolve a hundredth of a tick
    return math.ceil(digits / 3)


def _integer(values: NDArray[np.int64]) -> list[_Word]:
    """The words of whole numbers, from the highest group of digits to the lowest."""
    words: list[_Word] = []
    while not words or values.any():
        rest = values // 1000
        index = values - 1000 * np.maximum(rest - 1, 0)  # the group, + 1000 if it is not the first
        words.append((_HIGHER_GROUP if words else _UNITS_GROUP).take(index))
        values = rest
    return words[::-1]


def _decimals(values: NDArray[np.int64], groups: int) -> tuple[NDArray[np.int64], list[_Word]]:
    """Split off the last groups of digits. Returns what is left of the values, and their words."""
    words = []
    for _ in range(groups):
        rest = values // 1000
        words.append(_PADDED.take(values - 1000 * rest))
        values = rest
    return values, words[::-1]


def _time(ticks: Rows, timebase: Timebase) -> list[_Word]:
    """The words of times, in seconds."""
    fine: list[_Word] = []
    if groups := _extra_groups(timebase):
        per_ns = timebase.per_ns
        ticks, rest = ticks // per_ns, ticks % per_ns
        rest = rest.astype(object if per_ns * 1000**groups >= INT64_SAFE else np.int64)
        rounded = (rest * 1000**groups + per_ns // 2) // per_ns
        _, fine = _decimals(rounded.astype(np.int64), groups)
    seconds, decimals = _decimals(ticks.astype(np.int64), 3)
    whole = _integer(seconds)
    whole[-1] |= ord(".") << _LAST_BYTE
    return whole + decimals + fine


def format_rows(kind: FileKind, rows: Rows, timebase: Timebase) -> bytes:
    """The lines for these rows, with no header."""
    if not len(rows):
        return b""
    words: list[_Word] = []
    for index, code in enumerate(_COLUMNS[kind]):
        column = rows[:, index]
        if kind == "jams" and index == 1:  # the rows hold a jam's end, and the file its duration
            column = column - rows[:, 0]
        if code == "t":
            words += _time(column, timebase)
        elif code == "n":
            words += _integer(column.astype(np.int64))
        elif code == "e":
            given = (column >= 0).astype(np.uint32)
            words += [word * given for word in _time(np.maximum(column, 0), timebase)]
        elif code == "s":
            words += [_SIGN.take((column < 0).astype(int)), *_integer(abs(column).astype(np.int64))]
        elif code == "p":
            given = (column >= 0).astype(np.uint32)
            dropped = (column == DROPPED).astype(np.uint32)
            words += [word * given for word in _integer(np.maximum(column, 0).astype(np.int64))]
            words += [word * dropped for word in _DROPPED]
        else:
            words += [part.take(column.astype(np.int64)) for part in _LABEL_WORDS[code]]
        separator = "," if index + 1 < len(_COLUMNS[kind]) else "\n"
        words[-1] |= ord(separator) << _LAST_BYTE
    return np.array(words, "<u4").T.tobytes().translate(None, b"\0")


def read_rows(kind: FileKind, path: Path, timebase: Timebase) -> Rows:
    """Read a file that a run wrote, ignoring a last line that a crash left incomplete."""
    try:
        text = path.read_bytes().replace(b"\r", b"")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    header = HEADERS[kind]
    body = text[len(header) : text.rfind(b"\n") + 1]
    try:
        rows = _parse(kind, body, timebase)
        # Require an exact round trip: decimals trimmed by a spreadsheet would be misread.
        if header.startswith(text[: len(header)]) and format_rows(kind, rows, timebase) == body:
            return rows
    except (ValueError, IndexError, OverflowError):
        pass
    raise InputError(f"{path}: changed since the run wrote it; restore it or repeat the run")


def _parse(kind: FileKind, body: bytes, timebase: Timebase) -> Rows:
    if not body:
        return np.empty((0, len(_COLUMNS[kind])), np.int64)
    if b"-" in body and "s" not in _COLUMNS[kind]:
        raise ValueError("a negative number")
    digits = 9 + 3 * _extra_groups(timebase)
    scale = 10**digits
    per_second = timebase.per_second
    for text, number in _AS_NUMBERS.get(kind, {}).items():
        body = body.replace(text, number)
    body = body.replace(b".", b",")  # a time is read as two integers: seconds and decimals
    if digits <= _INT64_DIGITS:
        cells = np.loadtxt(io.BytesIO(body), np.int64, delimiter=",", ndmin=2)
    else:
        cells = np.array([list(map(int, line.split(b","))) for line in body.split()], object)
    parts = iter(cells.T)
    columns = []
    for code in _COLUMNS[kind]:
        column = next(parts, cells[:0, 0])
        if code in "te":
            decimals = next(parts, cells[:0, 0])
            if digits > 9:
                decimals = (decimals.astype(object) * per_second + scale // 2) // scale
            wide = object if (int(column.max()) + 1) * per_second >= INT64_SAFE else np.int64
            column = column.astype(wide) * per_second + decimals.astype(wide)
        if code == "e":
            column = np.maximum(column, -1)
        columns.append(column)
    if kind == "jams":
        columns[1] = columns[0] + columns[1]
    return np.stack(columns, axis=1)
