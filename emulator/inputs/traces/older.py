"""How format 3 read the output of iperf and ping, for the run directories that it saved.

Such a directory holds a copy of the file, and must replay as it ran, misreadings included. So this
code must not change. It checks nothing, since the file was accepted when the run was made.
"""

import json
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from emulator import limits
from emulator.inputs.tables.table_text import TableText

_NUMBER = r"\d{1,20}(?:\.\d{1,20})?"
_SPAN = rf"(?P<start>{_NUMBER}) ?- {{0,3}}(?P<end>{_NUMBER})"
_ADDRESS = r"[\w.:%]*"

JSON_SIGN = re.compile(r'\A\s*\{(?s:.*?)"(version":\s*"iperf |intervals":\s*\[\s*\{\s*"s[ut])')
TEXT_SIGN = re.compile(r"\[ ID\](\[Role\])? Interval|\[ *\d+\] +[\d.]+- *[\d.]+ +sec |^iperf3: ")
_TEXT_ROW = re.compile(
    rf"\[ *\*?(?P<stream>\d+)\]\s+{_SPAN}\s+sec\s+{_NUMBER} \w?Bytes\s+"
    rf"(?P<rate>{_NUMBER}) (?P<prefix>[KMGT]?)(?P<unit>bits|Bytes)/sec"
)
_CSV_CELLS = (
    *(r'^"?[\d.:+-]{14,30}', _ADDRESS, r"\d*", _ADDRESS, r"\d*"),
    *(r"(?P<stream>-?\d+)", _SPAN, r"\d+", rf'(?P<rate>{_NUMBER})(?![^\s",;])'),
)
CSV_ROW = re.compile(r'"?[,;\t] ?"?'.join(_CSV_CELLS), re.MULTILINE)
PING_SIGN = re.compile(
    r"^(PING6?[ (].* data\b|(\[[\d.]+\] )?\d+ bytes from .*seq=\d|Reply from \S+ .*time[=<])",
    re.MULTILINE,
)
_SEQUENCE = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})\b")
_ROUND_TRIP = re.compile(r"=(\d{1,9}(?:[.,]\d{1,9})?) ?ms\b")
_STAMP = re.compile(r"\[(\d{1,12}\.\d{1,9})\]")
_STATISTICS = re.compile(r"^(\d{1,9}) packets transmitted(?:.*time (\d{1,12}) ?ms)?", re.MULTILINE)
_WRAP = 2**16

_Interval = tuple[Decimal, Decimal, Decimal]
"""A start and an end in seconds, and a rate in bit/s."""


def json_rows(path: Path, text: str) -> TableText:
    sums = [one["sum"] for one in json.loads(text, parse_float=str, parse_int=str)["intervals"]]
    intervals = [
        (Decimal(one["start"]), Decimal(one["end"]), Decimal(one["bits_per_second"]))
        for one in sums
        if not one.get("omitted")
    ]
    return _rates(path, intervals)


def text_rows(path: Path, text: str) -> TableText:
    lines = text.partition("\nServer output:")[0].split("\n")
    rows = [_TEXT_ROW.search(line) for line in lines if "(omitted)" not in line]
    return _rates(path, _intervals(row for row in rows if row))


def csv_rows(path: Path, text: str) -> TableText:
    rows = map(CSV_ROW.match, text.split("\n"))
    return _rates(path, _intervals(row for row in rows if row and row["stream"] != "-1"))


def _intervals(rows: Iterable[re.Match[str]]) -> Iterator[_Interval]:
    """The rows without the totals, with which each stream goes back to its start."""
    reached: dict[str, Decimal] = {}
    for row in rows:
        start, end, rate = (Decimal(row[name]) for name in ("start", "end", "rate"))
        if unit := row.groupdict().get("unit"):
            power = " KMGT".index(row["prefix"] or " ")
            rate *= 1000**power if unit == "bits" else 8 * 1024**power
        if start >= reached.get(row["stream"], 0):
            reached[row["stream"]] = end
            yield start, end, rate


def _rates(path: Path, intervals: Iterable[_Interval]) -> TableText:
    rates: dict[Decimal, Decimal] = {}
    last_end = Decimal(0)
    for start, end, rate in intervals:
        if end > start:
            rates[start] = rates.get(start, 0) + rate
            last_end = max(last_end, end)
    edges = [*sorted(rates), last_end]
    cells = ((0, [str(end - start), str(rates[start])]) for start, end in pairwise(edges))
    return TableText.of_cells(path, ["duration (s)", "rate (bit/s)"], cells)


def ping_rows(path: Path, text: str) -> TableText:
    round_trips: dict[int, str] = {}
    sent_at: dict[int, float] = {}
    seen: list[int] = []
    for line in text.split("\n"):
        if found := _SEQUENCE.search(line):
            request = int(found[1])
            if seen:
                request += _WRAP * round((seen[-1] - request) / _WRAP)
            seen.append(request)
            if (reply := _ROUND_TRIP.search(line)) and request not in round_trips:
                round_trips[request] = reply[1].replace(",", ".")
                if stamp := _STAMP.match(line):
                    sent_at[request] = float(stamp[1]) - float(round_trips[request]) / 1000
    first, last = min(seen), max(seen)
    statistics = _STATISTICS.search(text)
    if re.search(r"(?m)^PING", text):
        first = min(first, 0 if "packets received" in text else 1)
        last = max(last, first + int(statistics[1]) - 1 if statistics else 0)
    if last - first >= limits.FILE_ROWS:
        raise ValueError("too many requests")
    duration = f"{_ping_interval(sent_at, statistics) or 1:.6f}"
    round_trip = round_trips[min(round_trips)]
    cells = []
    for request in range(first, last + 1):
        round_trip = round_trips.get(request, round_trip)
        cells.append((0, [duration, round_trip, "0" if request in round_trips else "100"]))
    return TableText.of_cells(path, ["duration (s)", "rtt (ms)", "loss (%)"], cells)


def _ping_interval(sent_at: dict[int, float], statistics: re.Match[str] | None) -> float:
    if len(sent_at) > 1:
        first, last = min(sent_at), max(sent_at)
        return max(0, (sent_at[last] - sent_at[first]) / (last - first))
    if statistics and statistics[2] and int(statistics[1]) > 1:
        return int(statistics[2]) / 1000 / (int(statistics[1]) - 1)
    return 0
