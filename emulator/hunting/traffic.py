"""The packets of a finished run, numbered as the lists of faults number them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from emulator.hunting.faults import Slot
from emulator.inputs.captures.containers import read_records
from emulator.inputs.captures.five_tuple import RAW_IP, HeaderReader
from emulator.netns.sides import FAR, NEAR
from emulator.results.csv_files import read_events
from emulator.results.directory import read_summary
from emulator.scenario.change_tables import WAYS
from emulator.scenario.fates import LINK_FOLDERS
from emulator.scenario.setup import Setup

CAPTURES = {"forward": "near.pcap", "return": "far.pcap"}
"""Each host's capture has all that it sent, also what was then lost."""


class Sent(NamedTuple):
    """A packet that a program sent into the link."""

    time_s: float
    slot: Slot
    length: int
    data: bytes | None
    """The IP packet. A tunnel has none."""


def traffic_in(folder: Path, setup: Setup) -> list[Sent]:
    """In order of time, without the packets that `only` spares."""
    sent: list[Sent] = []
    if not (folder / "attempts.csv").exists():  # a server failed before the link began
        return sent
    links = zip(WAYS, LINK_FOLDERS.values(), (FAR, NEAR), setup.directions, strict=False)
    for way, name, peer, link in links:
        events = read_events(folder / name, read_summary(folder / name)["format"], link.timebase)
        captured = _sent_packets(folder / CAPTURES[way], (peer.address, peer.address6))
        reader = HeaderReader(thorough=False)
        number = 0
        for time, length in events.arrivals[:, :2].tolist():
            # A packet that a full queue dropped was captured, but never arrived.
            data = next((one for one in captured if _padded(len(one), link) == length), None)
            if link.rules.only is None or (data and reader.matches(link.rules.only, data)):
                number += 1
                time_s = time / link.timebase.per_second
                unpadded = len(data) if data else length
                sent.append(Sent(time_s, Slot(way, number), unpadded, data))
    return sorted(sent)


def _sent_packets(capture: Path, peer: tuple[str, str]) -> Iterator[bytes]:
    """The packets in a host's capture that did not come from the addresses of its `peer`."""
    if capture.exists():
        reader = HeaderReader(thorough=False)
        with capture.open("rb") as file:
            packets = [data for *_, data in read_records(file, file.read(4))]
        yield from (one for one in packets if reader.read(RAW_IP, one).source.host not in peer)


def _padded(size: int, link: Setup) -> int:
    """The length that a packet of this size has on the link."""
    return next((length for length in link.lengths if length >= size), size)
