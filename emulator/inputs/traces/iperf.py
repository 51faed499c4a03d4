"""The rates that iperf3 and iperf 2 report for each interval of one test."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from emulator.errors import InputError
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.traces.json_steps import parse

_NUMBER = r"\d{1,20}(?:\.\d{1,20})?"
_SPAN = rf"(?P<start>{_NUMBER}) ?- {{0,3}}(?P<end>{_NUMBER})"

JSON_SIGN = re.compile(r'\A\s*\{(?s:.*?)"(version":\s*"iperf |intervals":\s*\[\s*\{\s*"s[ut])')
TEXT_SIGN = re.compile(r"\[ ID\](\[Role\])? Interval|\[ *\d+\] +[\d.]+- *[\d.]+ +sec |^iperf3: ")
_TEXT_ROW = re.compile(
    rf"\[ *\*?(?P<stream>\d+)\]\s+{_SPAN}\s+sec\s+{_NUMBER} \w?Bytes\s+"
    rf"(?P<rate>{_NUMBER}) (?P<prefix>[KMGT]?)(?P<unit>bits|Bytes)/sec"
)
_ADDRESS = r"[\w.:%]*"
_CSV_CELLS = (
    *(r'^"?[\d.:+-]{14,30}', _ADDRESS, r"(?P<port>\d*)", _ADDRESS, r"(?P<far_port>\d*)"),
    *(r"(?P<stream>-?\d+)", _SPAN, r"\d+", rf'(?P<rate>{_NUMBER})(?![^\s",;])'),
)
CSV_ROW = re.compile(r'"?[,;\t] ?"?'.join(_CSV_CELLS), re.MULTILINE)
_ONE_WAY = "the test ran in both directions; record each by itself"
_OFFERED = "a UDP sender reports what it sent, not what arrived; use the receiver's output"


class _Report(NamedTuple):
    """The bit/s of one stream over an interval, whose ends are in seconds."""

    line: int
    stream: str
    start: Decimal
    end: Decimal
    rate: Decimal


def json_rows(path: Path, text: str) -> TableText:
    """Read the output of `iperf3 --json`."""
    test = parse(path, text)
    try:
        if any("sum_bidir_reverse" in interval for interval in test["intervals"]):
            raise InputError(f"{path}: {_ONE_WAY}")
        sums = [one["sum"] for one in test["intervals"] if not one["sum"].get("omitted")]
        reports = [
            _Report(0, "", *(Decimal(one[key]) for key in ("start", "end", "bits_per_second")))
            for one in sums
        ]
        offered = any("packets" in one and "jitter_ms" not in one for one in sums)
        return _table(path, reports, offered=offered)
    except (KeyError, TypeError, ValueError, AttributeError, InvalidOperation):
        problem = "each of its intervals must have a sum with start, end and bits_per_second"
        raise InputError(
            f"{path}: this is not all that `iperf3 --json` writes; {problem}"
        ) from None


def text_rows(path: Path, text: str) -> TableText:
    """Read what either iperf prints by default."""
    if "[ ID][Role]" in text:
        raise InputError(f"{path}: {_ONE_WAY}")
    text = text.partition("\nServer output:")[0]
    reports = []
    for number, line in enumerate(text.split("\n"), 1):
        if (row := _TEXT_ROW.search(line)) and "(omitted)" not in line:
            # iperf counts bits in powers of 1000, and bytes in powers of 1024.
            base, bits = (1000, 1) if row["unit"] == "bits" else (1024, 8)
            reports.append(_report(number, row, bits * base ** " KMGT".index(row["prefix"] or " ")))
    offered = re.search(r"(Bitrate|Bandwidth) +Total Datagrams", text) is not None
    return _table(path, _without_totals(path, reports), offered=offered)


def csv_rows(path: Path, text: str) -> TableText:
    """Read the output of `iperf -y C`."""
    reports: list[_Report] = []
    ports = set()
    for number, line in enumerate(text.split("\n"), 1):
        row = CSV_ROW.match(line)
        if row is None and (line.rstrip(", ").count(",") >= 7 or (reports and line[:1].isdigit())):
            raise InputError(f"{path}, line {number}: this is not a whole row of iperf 2's CSV")
        if row and row["stream"] != "-1":  # Stream -1 is the sum of the others.
            reports.append(_report(number, row, 1))
            ports.add((row["port"], row["far_port"]))
    # The streams of one direction all have the server's port on the same side.
    if ports and all(len(set(side)) > 1 for side in zip(*ports, strict=True)):
        raise InputError(f"{path}: {_ONE_WAY}")
    return _table(path, _without_totals(path, reports), offered=False)


def _report(line: int, row: re.Match[str], unit: int) -> _Report:
    start, end, rate = (Decimal(row[name]) for name in ("start", "end", "rate"))
    return _Report(line, row["stream"], start, end, rate * unit)


def _without_totals(path: Path, reports: list[_Report]) -> Iterator[_Report]:
    """Leave out the totals, with which each stream goes back to its start."""
    reached: dict[str, Decimal] = {}
    finished: set[str] = set()
    for report in reports:
        if report.start < reached.get(report.stream, 0) and report.start == 0:
            finished.add(report.stream)
        elif report.stream in finished or (finished and report.stream not in reached):
            raise InputError(f"{path}, line {report.line}: a second test has begun; keep one")
        elif report.start < reached.get(report.stream, 0):
            raise InputError(f"{path}, line {report.line}: the intervals are out of order")
        else:
            reached[report.stream] = report.end
            yield report
    if len(reached) == len(reports) and not any(report.start for report in reports):
        raise InputError(f"{path}: it has no intervals; run iperf with -i 1")


def _table(path: Path, reports: Iterable[_Report], *, offered: bool) -> TableText:
    """Make a row of each interval, with the sum of the streams' rates."""
    rates: dict[Decimal, Decimal] = {}
    end = Decimal(0)
    for report in reports:
        if report.end > report.start:
            rates[report.start] = rates.get(report.start, 0) + report.rate
            end = max(end, report.end)
    if not rates:
        raise InputError(f"{path}: it has no intervals, so the test seems to have failed")
    cells = ((0, [str(b - a), str(rates[a])]) for a, b in pairwise([*sorted(rates), end]))
    notes = [_OFFERED] if offered else []
    return TableText.of_cells(path, ["duration (s)", "rate (bit/s)"], cells, notes=notes)
