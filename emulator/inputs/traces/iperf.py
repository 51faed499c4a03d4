"""Parses what iperf3 and iperf 2 write: text, JSON and CSV. `iperf_rates` makes a trace of it."""

import re
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.traces import json_steps
from emulator.inputs.traces.iperf_rates import SECOND_TEST, SUM, IperfLog, IperfRow, rates_of

_NUMBER = r"\d{1,20}(?:\.\d{1,20})?"
_START, _END = rf"(?P<start>{_NUMBER})", rf"(?P<end>{_NUMBER})"

JSON_SIGN = re.compile(
    r'\A\s*\{(?s:.*?)"(version":\s*"iperf |intervals":\s*\[\s*\{\s*"s[ut])'
    r'|\A\s*\{"event":\s*"(start|interval|error)"'
)

_LABEL = r"\[ *(?P<reverse>\*?)(?P<stream>\d{1,9}|SUM)(?:-\d{1,9})?\]"
TEXT_SIGN = re.compile(
    rf"\[( ID|SUM-cnt)\](\[Role\])? Interval|{_LABEL}\s+[\d.]+- *[\d.]+\s+sec\s|^iperf3: "
)
_TEXT_ROW = re.compile(
    rf"{_LABEL}\s+{_START} ?- {{0,3}}{_END}\s+sec\s+"
    rf"(?P<size>{_NUMBER})\s+(?P<size_prefix>[KMGT]?)Bytes\s+"
    rf"(?P<rate>{_NUMBER})\s+(?P<rate_prefix>[KMGT]?)(?P<rate_unit>bits|Bytes)/sec(?P<rest>.*)"
)
_ROW_BEGINNING = re.compile(rf"{_LABEL}\s+\d")
_REMARK = re.compile(r"\ssec\s+(\d+ datagrams|[A-Za-z])")
"""A line that begins as a row does, and reports reordered datagrams or a histogram."""
_CONNECTION = re.compile(r" port (\d+) connected (?:with|to) \S+ port (\d+)")
_RECEIVED_DATAGRAMS = re.compile(r" ms\s+(?P<lost>-?\d{1,20})/ *(?P<total>\d{1,20})")
_SERVER_OUTPUT = re.compile(r"^.{0,80}?Server output:", re.MULTILINE)

_COMMA = r'"?[,;\t] ?"?'
_ADDRESS = r"[\w.:%]*"
_CSV_CELLS = (
    r'^"?[\d.:+-]{14,40}',
    rf"(?P<address>{_ADDRESS})",
    r"(?P<port>\d*)",
    rf"(?P<far_address>{_ADDRESS})",
    r"(?P<far_port>\d*)",
    r"(?P<stream>-?\d+)",
    rf"{_START}(?: ?- {{0,3}}|{_COMMA}){_END}",  # From 2.2 on, -e gives each end its own cell.
    r"(?P<size>\d{1,20})",
    rf'(?P<rate>{_NUMBER})(?![^\s",;])',
)
_UDP_CELLS = (r"(?P<jitter>\d{1,9}\.\d{1,9})", r"(?P<lost>-?\d{1,20})", r"(?P<total>-?\d{1,20})")
CSV_ROW = re.compile(rf"{_COMMA.join(_CSV_CELLS)}(?:{_COMMA}{_COMMA.join(_UDP_CELLS)})?", re.M)
_CSV_HEADER = re.compile(rf'"?time{_COMMA}srcaddress', re.IGNORECASE)
_CSV_SUM = "-1"

_ONE_WAY = "the test ran in both directions; record each by itself"
_SERVER_NOT_READ = "the server's output was not read; to use that, save it as a file of its own"


def json_rows(path: Path, text: str) -> TableText:
    """Read the output of `iperf3 --json` or `--json-stream`."""
    try:
        return rates_of(_json_log(path, _one_test(path, text)))
    except (KeyError, TypeError, ValueError, AttributeError, InvalidOperation):
        problem = "each of its intervals must have a sum with start, end and bits_per_second"
        raise InputError(
            f"{path}: this is not all that `iperf3 --json` writes; {problem}"
        ) from None


def _one_test(path: Path, text: str) -> Any:
    """The object that `--json` writes, which is put together if the file has a stream of events."""
    documents = json_steps.parse_all(path, text)
    if "event" not in documents[0]:
        if len(documents) > 1:
            raise InputError(f"{path}: it holds {len(documents):,} tests; keep one")
        return documents[0]
    test: dict[str, Any] = {"intervals": []}
    for document in documents:
        event = document["event"]
        if event == "start" and test["intervals"]:
            raise InputError(f"{path}: {SECOND_TEST}")
        if event == "interval":
            test["intervals"].append(document["data"])
        else:
            test[event] = document["data"]
    return test


def _json_log(path: Path, test: Any) -> IperfLog:
    log = IperfLog(path, is_json=True)
    for interval in test["intervals"]:
        sides = {stream.get("sender") for stream in interval.get("streams", ())}
        if "sum_bidir_reverse" in interval or len(sides) > 1:
            raise InputError(f"{path}: {_ONE_WAY}")
        if not interval["sum"].get("omitted"):
            log.rows.append(_json_row(interval["sum"]))
            log.is_udp |= "packets" in interval["sum"]
            log.is_senders |= "retransmits" in interval["sum"]
    options = test.get("start", {}).get("test_start", {})
    streams = Decimal(options.get("num_streams", 1))
    log.asked_rate = streams * Decimal(options.get("target_bitrate", 0))
    for key, side in (("sum_sent", "sender"), ("sum_received", "receiver")):
        if key in test.get("end", ()):
            log.rows.append(_json_row(test["end"][key])._replace(total_of=side))
    if "error" in test:
        log.failure = str(test["error"])
    if {"server_output_json", "server_output_text"} & test.keys():
        log.notes.append(_SERVER_NOT_READ)
    return log


def _json_row(figures: Any) -> IperfRow:
    start, end, rate = (Decimal(figures[key]) for key in ("start", "end", "bits_per_second"))
    size = Decimal(figures["bytes"]) if "bytes" in figures else rate * (end - start) / 8
    if not all(value.is_finite() and 0 <= value < 10**20 for value in (start, end, rate, size)):
        raise ValueError("not a figure that iperf3 writes")
    row = IperfRow(0, SUM, start, end, size, rate)
    if "jitter_ms" not in figures:
        return row
    return row._replace(
        datagrams=int(figures.get("packets", 0)), lost=int(figures.get("lost_packets", 0))
    )


def text_rows(path: Path, text: str) -> TableText:
    """Read what either iperf prints by default."""
    log = IperfLog(path)
    server_output = _SERVER_OUTPUT.search(text)
    if server_output and _TEXT_ROW.search(text, 0, server_output.start()):
        text = text[: server_output.start()]
        log.notes.append(_SERVER_NOT_READ)
    log.is_udp = re.search("UDP port|[Dd]atagrams", text) is not None
    reverse_marks = set()
    for number, line in enumerate(text.split("\n"), 1):
        if "(omitted)" in line:  # The user asked for that, with -O.
            continue
        if row := _TEXT_ROW.search(line):
            log.rows.append(_text_row(number, row))
            if row["stream"] != SUM:
                reverse_marks.add(row["reverse"])
        elif _ROW_BEGINNING.search(line) and not _REMARK.search(line):
            log.damaged_lines.append(number)
        elif "iperf3: " in line and "OUT OF ORDER" not in line:
            log.failure = line.partition("iperf3: ")[2].strip()
    log.is_senders = _is_senders(text)
    if "icmp_seq=" in text:
        log.notes.append("it holds ping's output too, which was not read")
    both_ways = "[ ID][Role]" in text or "(full-duplex)" in text or len(reverse_marks) > 1
    if both_ways or _run_both_ways(set(_CONNECTION.findall(text))):
        raise InputError(f"{path}: {_ONE_WAY}")
    return rates_of(log)


def _is_senders(text: str) -> bool:
    """iperf3's sender shows its congestion window, and iperf 2's is the client unless reversed."""
    if " Cwnd" in text:
        return True
    if "connected with" not in text:  # --sum-only leaves out the line that would say "(reverse)".
        return False
    is_reversed = "(reverse)" in text
    return ("Server listening on TCP" if is_reversed else "Client connecting") in text


def _text_row(number: int, match: re.Match[str]) -> IperfRow:
    # iperf counts bits in powers of 1000, and bytes in powers of 1024.
    size = Decimal(match["size"]) * 1024 ** _power(match["size_prefix"])
    if match["rate_unit"] == "bits":
        rate = Decimal(match["rate"]) * 1000 ** _power(match["rate_prefix"])
    else:
        rate = Decimal(match["rate"]) * 8 * 1024 ** _power(match["rate_prefix"])
    start, end = Decimal(match["start"]), Decimal(match["end"])
    row = IperfRow(number, match["stream"], start, end, size, rate)
    if side := re.search(r"\b(sender|receiver)\b", match["rest"]):
        row = row._replace(total_of=side[1])
    if datagrams := _RECEIVED_DATAGRAMS.search(match["rest"]):
        row = row._replace(datagrams=int(datagrams["total"]), lost=int(datagrams["lost"]))
    return row


def _power(prefix: str) -> int:
    return ["", "K", "M", "G", "T"].index(prefix)


def csv_rows(path: Path, text: str) -> TableText:
    """Read the output of `iperf -y C`."""
    log = IperfLog(path)
    ports = set()
    addresses = set()
    for number, line in enumerate(text.split("\n"), 1):
        match = CSV_ROW.match(line)
        if match is None:
            has_many_cells = line.rstrip(", ").count(",") >= 7 and not _CSV_HEADER.match(line)
            if has_many_cells or (log.rows and re.match(r"[+-]?\d", line)):
                raise InputError(f"{path}, line {number}: this is not a whole row of iperf 2's CSV")
            continue
        stream = SUM if match["stream"] == _CSV_SUM else match["stream"]
        start, end, size, rate = (Decimal(match[key]) for key in ("start", "end", "size", "rate"))
        row = IperfRow(number, stream, start, end, size, rate)
        if match["jitter"]:
            log.is_udp = True
            if Decimal(match["jitter"]):  # The sender fills these cells with zeros.
                row = row._replace(datagrams=int(match["total"]), lost=int(match["lost"]))
        log.rows.append(row)
        if stream != SUM:
            ports.add((match["port"], match["far_port"]))
            addresses.add((match["address"], match["far_address"]))
    # Some versions name a stream's own end first, and others its source.
    swapped = any((far, near) in addresses for near, far in addresses if near != far)
    if swapped or _run_both_ways(ports):
        raise InputError(f"{path}: {_ONE_WAY}")
    return rates_of(log)


def _run_both_ways(ports: set[tuple[str, str]]) -> bool:
    """The streams of one direction all have the server's port on the same side."""
    near_ports = {near for near, _ in ports}
    far_ports = {far for _, far in ports}
    return len(near_ports) > 1 and len(far_ports) > 1
