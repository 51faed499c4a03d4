"""Reads the times and wire lengths of the packets in a capture."""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from emulator import limits
from emulator.errors import InputError
from emulator.inputs.captures.containers import (
    MAGIC,
    DamagedError,
    OutsizeError,
    Record,
    TruncatedError,
    read_records,
)
from emulator.inputs.captures.driver_headers import as_sent
from emulator.inputs.captures.five_tuple import FiveTuple, FlowEnd, HeaderReader
from emulator.inputs.captures.selection import Selection
from emulator.inputs.compression import open_binary
from emulator.link.units import counted

_EVERYTHING = Selection()
_SAMPLE = 10_000
"""How many packets are looked at to tell whether a capture holds both directions."""
_TWO_WAY_SHARE = 0.25
"""It does if this share of them are in flows that are answered."""
_OTHER_FORMATS = {
    b"snoo": "Sun snoop",
    b"GMBU": "Network Monitor",
    b"RTSS": "Network Monitor",
    b"btsn": "Bluetooth btsnoop",
    b"XCP\0": "NetXRay",
    b"TRSN": "Sniffer",
    b"\x7fver": "Savvius Peek",
    b"LOGG": "Vector BLF",
    b"Obse": "Viavi Observer",
    b"iptr": "AIX iptrace",
}


@dataclass
class Capture:
    """The times and lengths of the packets that were selected from a capture."""

    times_ns: list[int] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    packets: int = 0
    """How many the whole file holds, selected or not. `earliest_ns` also covers them all."""
    earliest_ns: int = 2**127


def read_capture(path: Path, selection: Selection = _EVERYTHING) -> Capture:
    capture = Capture()
    taken = Counter[FiveTuple]()
    passed_over = Counter[FiveTuple]()
    narrowed = selection != _EVERYTHING
    reader = HeaderReader(thorough=narrowed)
    for time, length, link_type, data in _records(path, capture):
        if narrowed or len(capture.lengths) < _SAMPLE:
            headers = reader.read(link_type, data)
            if not selection.takes(headers):
                if capture.packets <= _SAMPLE:
                    passed_over[headers] += 1
                continue
            if len(capture.lengths) < _SAMPLE:
                taken[headers] += 1
        capture.times_ns.append(time)
        capture.lengths.append(length)
    if narrowed and capture.packets and not capture.lengths:
        raise InputError(
            f"{path}: of its {counted(capture.packets, 'packet')}, none has that source, "
            f"destination, port and protocol; {_busiest(passed_over)}"
        )
    capture.notes += _both_directions(path, taken)
    return capture


def _records(path: Path, capture: Capture) -> Iterator[Record]:
    with open_binary(path) as file:
        if (magic := file.read(4)) not in MAGIC:
            raise InputError(f"{path}: {_what_else(magic)}")
        try:
            for record in read_records(file, magic):
                if record[1] == 0:
                    raise DamagedError("the next packet has no length")
                if capture.packets == limits.FILE_ROWS:
                    raise OutsizeError(f"{limits.FILE_ROWS:,} packets")
                sent = as_sent(record)
                capture.packets += 1
                if record[0] < capture.earliest_ns:
                    capture.earliest_ns = record[0]
                if sent[1]:  # A driver may report a frame that it heard but could not decode.
                    yield sent
        except OutsizeError as limit:
            raise InputError(f"{path}: over the limit of {limit}") from None
        except (DamagedError, struct.error) as error:
            why = error if isinstance(error, DamagedError) else "a block is too short"
            read = counted(capture.packets, "packet")
            raise InputError(f"{path}: damaged after {read}: {why}") from None
        except TruncatedError:
            if not capture.packets:
                raise InputError(f"{path}: truncated before the first whole packet") from None
            whole = f"using its {counted(capture.packets, 'whole packet')}"
            capture.notes.append(f"{path.name} is truncated; {whole}")


def _what_else(magic: bytes) -> str:
    convert = "convert it with `editcap -F pcapng IN OUT`"
    if name := _OTHER_FORMATS.get(magic):
        return f"this is a {name} capture; {convert}"
    return f'not a pcap or pcapng file; use kind = "csv" for a table, or {convert}'


def _busiest(flows: Counter[FiveTuple]) -> str:
    pairs = Counter[str]()
    for (source, destination, _), count in flows.items():
        if source.host:
            pairs[f"from {_with_port(source)} to {_with_port(destination)}"] += count
    listed = ", ".join(pair for pair, _ in pairs.most_common(3))
    return f"the most go {listed}" if listed else "they have no IP, Ethernet or 802.11 addresses"


def _with_port(end: FlowEnd) -> str:
    host = f"[{end.host}]" if ":" in end.host else end.host
    return end.host if end.port is None else f"{host}:{end.port}"


def _both_directions(path: Path, flows: Counter[FiveTuple]) -> list[str]:
    """Warn of a capture that holds both directions."""
    answered = Counter[FiveTuple]()
    for flow, count in flows.items():
        if (
            flow.source != flow.destination
            and (flow.destination, flow.source, flow.protocol) in flows
        ):
            answered[flow] = count
    if not answered or answered.total() < _TWO_WAY_SHARE * flows.total():
        return []
    source, destination, _ = answered.most_common(1)[0][0]
    ends = [
        _with_port(end) if source.ip == destination.ip else end.host
        for end in (source, destination)
    ]
    return [
        f"{path.name} seems to hold both directions, as between {' and '.join(ends)}; "
        f'to take one, set source = "{ends[0]}"'
    ]
