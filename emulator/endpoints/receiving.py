"""The receiving end of a direction: a packet counts only when it is whole and its checksum holds.

The jammer sends the bytes of each attempt that crossed the link, and how it ended. What has come
of a jammed attempt is a *stump*, and is discarded.
"""

import math
import zlib
from collections.abc import Callable, Sequence

from msgspec import Struct

from emulator import limits
from emulator.endpoints.application import Application
from emulator.endpoints.delay_line import DelayLine
from emulator.endpoints.lag import LagMeter
from emulator.errors import RunError
from emulator.runtime.clock import LinkClock
from emulator.wire.batch import DELIVERED, JAMMED, Crossing, Crossings
from emulator.wire.peer import Handlers, Peer


class Delivery(Struct, frozen=True, gc=False):
    packet: int
    flow: int
    data: bytes
    """Without its padding."""
    reassembly_ns: int
    """Wall time since its first fragment."""
    lag_ns: int


Consumer = Callable[[Delivery], None]


class ReceivingEnd:
    """`delay` is in ticks. `lag` is given how late each packet is handed over."""

    def __init__(
        self,
        jammer: Peer,
        ticks_per_ns: int,
        delay: int,
        application: Application | None = None,
        consumers: Sequence[Consumer] = (),
    ) -> None:
        self._jammer, self._delay = jammer, delay
        self._application, self._consumers = application, consumers
        self.clock, self.lag = LinkClock(ticks_per_ns), LagMeter()
        self.punctual_at = math.inf
        self._longest_delay = limits.DURATION_SECONDS * 10**9 * ticks_per_ns
        self._on_the_path: DelayLine[tuple[Crossing, int]] = DelayLine()  # by link time
        self._fragments = bytearray()  # of the attempt in flight
        self._began_at = 0
        self._packets = self._bytes = self._stumps = self._stump_bytes = 0
        self.handlers: Handlers = {Crossings: self._on_crossings}

    def _on_crossings(self, crossings: Crossings, now: int) -> None:
        latest = self.clock.furthest_link_time(now)
        for crossing in crossings.records:
            took = 0
            if self._fragments or crossing.end is None:
                took = self._reassemble(crossing, now)
            if crossing.end is None:
                continue
            delay = self._delay if crossing.delay is None else crossing.delay
            if crossing.end > latest or delay > self._longest_delay:
                raise self._jammer.violation("an attempt ends in the far future")
            if crossing.fate == DELIVERED:
                data = crossing.data
                if len(data) != crossing.length or zlib.crc32(data) != crossing.checksum:
                    raise RunError(f"packet {crossing.packet} failed its checksum at the receiver")
                self._on_the_path.add(crossing.end + delay, (crossing, took))
            elif crossing.fate == JAMMED:
                self._stumps += 1
                self._stump_bytes += len(crossing.data)

    def _reassemble(self, crossing: Crossing, now: int) -> int:
        """Keep a fragment; the last is given all the bytes. Returns the time since the first."""
        if not self._fragments:
            self._began_at = now
        self._fragments += crossing.data
        if len(self._fragments) > min(crossing.length, limits.PACKET_BYTES):
            raise self._jammer.violation("a fragment is out of place")
        if crossing.end is not None:
            crossing.data, self._fragments = bytes(self._fragments), bytearray()
        return now - self._began_at

    def poll(self, now: int) -> float:
        clock, line = self.clock, self._on_the_path
        for due, _, (crossing, took) in line.take(clock.link_time(now)):
            self._packets += 1
            self._bytes += crossing.length
            self.lag.add(lag := now - clock.wall_time(due))
            data = crossing.data[: crossing.size]
            if crossing.flipped_bit is not None:
                data = _flipped(data, crossing.flipped_bit)
            if self._application is not None:
                self._application.outbox += [(crossing.flow, data)] * crossing.copies
            for consume in self._consumers:
                consume(Delivery(crossing.packet, crossing.flow, data, took, lag))
        self.punctual_at = clock.wall_time(line.next_time) if line else math.inf
        return self.punctual_at

    @property
    def drained(self) -> bool:
        return not self._on_the_path

    def notes(self) -> list[str]:
        return []

    def finish(self, time: int) -> None:
        pass

    def counts(self) -> dict[str, int]:
        return {
            "delivered_packets": self._packets,
            "delivered_bytes": self._bytes,
            "stumps": self._stumps,
            "stump_bytes": self._stump_bytes,
        }


def _flipped(data: bytes, bit: int) -> bytes:
    """Bits count from the highest of the first byte. One beyond the data changes nothing."""
    at = bit // 8
    return data[:at] + bytes(byte ^ 0x80 >> bit % 8 for byte in data[at : at + 1]) + data[at + 1 :]
