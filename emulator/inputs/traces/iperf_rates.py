"""Adds up the streams of an iperf test, and holds the result against the test's own totals."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

from emulator.errors import InputError
from emulator.inputs.tables.table_text import TableText
from emulator.link.units import counted, show_rate, show_seconds

SUM = "SUM"
"""The stream of the rows in which iperf itself adds up the others."""
SECOND_TEST = "a second test has begun; keep one"

_TENTH_S = Decimal("0.1")
"""The coarsest rounding of iperf's times, which iperf 2's CSV has."""
_ROUNDING_SHARE = Decimal("0.02")
"""How far two figures may differ because iperf gives sizes and rates to three digits."""
_BUFFERED_SHARE = Decimal("0.05")
"""A sender that is ahead of the receiver by no more than this still describes the link."""
_NEARLY = Decimal("0.9")
"""A TCP test that reached this share of its own limit did not fill the link."""
_SATURATING_LOSS = 0.1
"""A UDP test that lost less than this share may have lost it by chance, on a link with room."""
_LATE_START_S = 2
"""Parallel streams print their first rows within this time of each other."""
_USE_RECEIVER = "use the receiver's output"


class IperfRow(NamedTuple):
    """What iperf reports for one stream, over one interval or over the whole test."""

    line: int
    """The number of its line in the file, or 0 in JSON."""
    stream: str
    start: Decimal
    """In seconds, as is `end`."""
    end: Decimal
    size: Decimal
    """In bytes."""
    rate: Decimal
    """In bit/s."""
    total_of: str = ""
    """The side, "sender" or "receiver", if the file marks the row as that side's total."""
    datagrams: int | None = None
    """How many datagrams were sent, if the row is a UDP receiver's."""
    lost: int = 0


@dataclass
class IperfLog:
    """What was found in a file that iperf wrote."""

    path: Path
    rows: list[IperfRow] = field(default_factory=list)
    is_json: bool = False
    is_udp: bool = False
    is_senders: bool = False
    """Whether the file shows, apart from its closing rows, that a TCP sender wrote it."""
    asked_rate: Decimal = Decimal(0)
    """The limit that `-b` gave all streams together, in bit/s, if the file says."""
    damaged_lines: list[int] = field(default_factory=list)
    """The lines that begin as rows do, but are not whole."""
    failure: str = ""
    """The error with which iperf3 ended, if it did."""
    notes: list[str] = field(default_factory=list)

    def error(self, row: IperfRow, problem: str) -> InputError:
        where = "" if self.is_json else f", line {row.line}"
        return InputError(f"{self.path}{where}: {problem}")


@dataclass
class _Stream:
    """The rows of one connection, or iperf's sums of all of them."""

    intervals: list[IperfRow] = field(default_factory=list)
    totals: list[IperfRow] = field(default_factory=list)
    """The closing rows: one for each side of the connection that the file knows of."""


def rates_of(log: IperfLog) -> TableText:
    """A table of the rate of all streams together. Its notes say what does not add up."""
    try:
        return _checked_rates(log)
    except ArithmeticError:
        raise InputError(f"{log.path}: its times, sizes and rates do not fit together") from None


def _checked_rates(log: IperfLog) -> TableText:
    # iperf3 gives a total of 0 for a side that it knows nothing of.
    log.rows = [row for row in log.rows if row.size or not row.total_of]
    streams = _streams(log)
    sums = streams.pop(SUM, _Stream())
    used = list(streams.values()) if any(one.intervals for one in streams.values()) else [sums]
    _check_has_intervals(log, used)
    dated = [_dated(stream.intervals) for stream in used]
    rates = _added_up(row for rows in dated for row in _without_gaps(log, rows))
    intervals = [row for rows in dated for row in rows]
    if not rates:
        raise InputError(f"{log.path}: its intervals have no length; run iperf with -i 1")
    if log.damaged_lines:
        lines = counted(len(log.damaged_lines), "damaged row")
        log.notes.append(f"left out {lines}, the first on line {log.damaged_lines[0]}")
    if log.failure:
        log.notes.append(f"iperf3 ended with {log.failure[:100]!r}")
    totals = _totals(sums.totals or [row for stream in used for row in stream.totals])
    log.notes += _disagreements(intervals, sums.intervals, totals)
    if log.is_udp:
        log.notes += _udp_doubts(intervals)
    else:
        log.notes += _buffering(log, intervals, totals)
        log.notes += _held_back(log, intervals)
    cells = ((0, [str(duration), str(rate)]) for duration, rate in rates)
    return TableText.of_cells(log.path, ["duration (s)", "rate (bit/s)"], cells, notes=log.notes)


def _streams(log: IperfLog) -> dict[str, _Stream]:
    """Sort the rows by stream, and tell intervals from totals, which go back to the start."""
    streams: dict[str, _Stream] = {}
    latest_start = Decimal(0)
    has_ended = False
    for row in log.rows:
        if row.stream not in streams and row.stream != SUM and not row.total_of:
            if has_ended:
                raise log.error(row, SECOND_TEST)
            if latest_start - row.end >= _LATE_START_S:
                log.notes.append(
                    f"stream {row.stream} first reports on line {row.line}, when others have "
                    f"reached {latest_start} s; it was added as if all began together"
                )
        stream = streams.setdefault(row.stream, _Stream())
        reached = stream.intervals[-1].end if stream.intervals else 0
        if row.total_of:
            stream.totals.append(row)
        elif stream.intervals and not stream.totals and _is_repeat(row, stream.intervals[-1]):
            continue
        elif row.start == 0 < reached:
            if 2 * row.end < reached:  # It is too short for a total.
                raise log.error(row, SECOND_TEST)
            stream.totals.append(row)
        elif stream.totals:
            raise log.error(row, SECOND_TEST)
        elif row.start < reached:
            raise log.error(row, "the intervals are out of order")
        else:
            stream.intervals.append(row)
            latest_start = max(latest_start, row.start)
        has_ended |= bool(stream.totals)
    return streams


def _is_repeat(row: IperfRow, before: IperfRow) -> bool:
    """iperf3's server prints its last interval again when the client is interrupted.

    With times in tenths of a second, short intervals may look alike too, but those have no length.
    """
    return 0 < row.start < row.end and row._replace(line=before.line) == before


def _check_has_intervals(log: IperfLog, streams: list[_Stream]) -> None:
    if not log.rows:
        said = f" ({log.failure[:100]})" if log.failure else ""
        raise InputError(f"{log.path}: it has no intervals, so the test seems to have failed{said}")
    # With no -i, iperf 2 prints only the totals, which then look like first intervals.
    has_closing_rows = any(stream.intervals and stream.totals for stream in streams)
    only_totals = not (log.is_json or has_closing_rows or any(row.start for row in log.rows))
    if only_totals or not any(stream.intervals for stream in streams):
        raise InputError(f"{log.path}: it has no intervals; run iperf with -i 1")


def _dated(rows: list[IperfRow]) -> list[IperfRow]:
    """A stream's intervals, with their true times where iperf prints others."""
    lengths = [_true_length(row) for row in rows if row.rate and row.size]
    if not lengths:
        return rows
    usual = median_high(lengths)
    if _is_rounded_too_far(rows, usual):
        return list(_unrounded(rows, usual))
    first = rows[0]
    if first.start >= _TENTH_S and first.rate and _true_length(first) > first.end:
        # After -O, iperf3 3.12 can measure the first interval from a time before the test's new
        # start. It then prints that time without its minus sign, and too low a rate.
        end = first.end or _true_length(first)
        return [first._replace(start=Decimal(0), end=end, rate=8 * first.size / end), *rows[1:]]
    return rows


def _true_length(row: IperfRow) -> Decimal:
    """The seconds over which iperf worked out the row's rate."""
    return 8 * row.size / row.rate


def _is_rounded_too_far(rows: list[IperfRow], usual: Decimal) -> bool:
    """Whether the times are rounded to tenths of a second, and the interval is not a multiple."""
    if any(row.end.as_tuple().exponent != -1 for row in rows):
        return False
    if len(rows) > 2 and len({row.end - row.start for row in rows[:-1]}) == 1:
        return False  # Rounding would make the printed lengths differ.
    is_multiple = abs(usual - round(usual, 1)) <= _ROUNDING_SHARE * usual
    return not is_multiple and all(
        abs(_true_length(row) - (row.end - row.start)) <= _TENTH_S for row in rows if row.rate
    )


def _unrounded(rows: list[IperfRow], usual: Decimal) -> Iterator[IperfRow]:
    """Date each row by its size and rate, but within the rounding of the times that it gives."""
    start = printed_end = rows[0].start
    for row in rows:
        if row.start > printed_end:  # Rows are missing before this one.
            start = row.start
        end = start + round(_true_length(row) if row.rate else usual, 5)
        end = min(max(end, row.end - _TENTH_S / 2), row.end + _TENTH_S / 2)
        yield row._replace(start=start, end=end)
        start = end
        printed_end = row.end


def _without_gaps(log: IperfLog, rows: list[IperfRow]) -> list[IperfRow]:
    """Stretch each of a stream's intervals to the next, and point out missing rows."""
    gaps = [(row.end, after.start) for row, after in pairwise(rows) if after.start > row.end]
    if missing := [(start, end) for start, end in gaps if end - start >= _TENTH_S / 2]:
        start, end = missing[0]
        more = f", and in {counted(len(missing) - 1, 'later gap')}" if missing[1:] else ""
        note = f"rows are missing from {start:.2f} to {end:.2f} s{more}; the rate before holds"
        if note not in log.notes:
            log.notes.append(note)
    return [*(row._replace(end=after.start) for row, after in pairwise(rows)), *rows[-1:]]


def _added_up(intervals: Iterable[IperfRow]) -> list[tuple[Decimal, Decimal]]:
    """The duration and the total rate of each step. Streams need not share their intervals."""
    rises: dict[Decimal, Decimal] = defaultdict(Decimal)
    for row in intervals:
        if row.end > row.start:
            rises[row.start] += row.rate
            rises[row.end] -= row.rate
    steps = []
    rate = Decimal(0)
    for start, end in pairwise(sorted(rises)):
        rate += rises[start]
        steps.append((end - start, max(rate, Decimal(0))))
    return steps


def _totals(closing_rows: Iterable[IperfRow]) -> dict[str, IperfRow]:
    """The whole test, by the side that measured it. In iperf 2 the file's own side has no name."""
    totals: dict[str, IperfRow] = {}
    seen = set()
    for row in closing_rows:
        # A UDP client of iperf 2 prints its own total, and then the server's.
        side = row.total_of or ("receiver" if row.stream in seen else "")
        seen.add(row.stream)
        if other := totals.get(side):
            end = max(row.end, other.end)
            row = row._replace(end=end, size=row.size + other.size, rate=row.rate + other.rate)
        totals[side] = row
    return totals


def _bytes_read(intervals: Iterable[IperfRow]) -> Decimal:
    return sum((row.rate * (row.end - row.start) / 8 for row in intervals), Decimal(0))


def _disagreements(
    intervals: list[IperfRow], sums: list[IperfRow], totals: dict[str, IperfRow]
) -> Iterator[str]:
    """Compare the bytes that were read with the most complete count that the file has."""
    last = max(intervals, key=lambda row: row.end)
    # The last interval's end is rounded to its last digit, so its bytes are that much in doubt.
    doubtful_s = min(Decimal(10) ** int(last.end.as_tuple().exponent), _TENTH_S) / 2
    read = _bytes_read(intervals)
    if totals:
        source = "its closing rows say"
        total = min(totals.values(), key=lambda row: abs(row.size - read))
        count = total.size
        if 0 < total.end - last.end < (last.end - last.start) / 2:
            doubtful_s += total.end - last.end  # iperf prints no row for so short an interval.
    elif sums:
        source = "its SUM rows say"
        count = sum((row.size for row in sums), Decimal(0))
        read = _bytes_read(row for row in intervals if (row.start + row.end) / 2 < sums[-1].end)
    else:
        source = "their own sizes come to"
        count = sum((row.size for row in intervals), Decimal(0))
    if abs(read - count) > count * (_ROUNDING_SHARE + doubtful_s / last.end):
        yield f"the rates of its intervals come to {read:,.0f} bytes, but {source} {count:,.0f}"


def _buffering(
    log: IperfLog, intervals: list[IperfRow], totals: dict[str, IperfRow]
) -> Iterator[str]:
    """A TCP sender counts bytes as they enter its buffer, which may be long before they arrive."""
    sent = totals.get("sender")
    received = totals.get("receiver")
    if received is None and (sent is not None or log.is_senders):
        yield f"a TCP sender reports what it wrote to its buffer, not what arrived; {_USE_RECEIVER}"
    if sent is None or received is None:
        return
    read = _bytes_read(intervals)
    is_senders = abs(read - sent.size) < abs(read - received.size)
    if is_senders and sent.rate > received.rate * (1 + _BUFFERED_SHARE):
        yield (
            f"the sender wrote {show_rate(float(sent.rate))} to its buffer, "
            f"but {show_rate(float(received.rate))} arrived; {_USE_RECEIVER}"
        )


def _held_back(log: IperfLog, intervals: list[IperfRow]) -> Iterator[str]:
    seconds = sum(row.end - row.start for row in intervals)
    if log.asked_rate and 8 * _bytes_read(intervals) >= _NEARLY * log.asked_rate * seconds:
        limit = show_rate(float(log.asked_rate))
        yield f"the test was held to {limit}, so the link may be faster; record it without -b"


def _udp_doubts(intervals: list[IperfRow]) -> Iterator[str]:
    """UDP goes at the rate that was asked for, which is the link's only if the link was full."""
    if all(row.datagrams is None for row in intervals):
        yield f"a UDP sender reports what it sent, not what arrived; {_USE_RECEIVER}"
        return
    datagrams = sum(row.datagrams or 0 for row in intervals)
    lost = sum(row.lost for row in intervals)
    if lost < _SATURATING_LOSS * datagrams:
        yield (
            f"it lost {lost:,} of {counted(datagrams, 'datagram')}, so the link may be faster "
            "than the test; record it with a higher -b"
        )
    end = max(row.end for row in intervals)
    last_arrival = max((row.end for row in intervals if row.rate), default=end)
    if end - last_arrival >= _TENTH_S:
        yield (
            f"nothing arrived in its last {show_seconds(float(end - last_arrival))}, which was "
            "read as an outage; if the sender had finished by then, remove those rows"
        )
