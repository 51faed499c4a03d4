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
from emulator.link.story import Voice
from emulator.link.units import counted
from emulator.runtime.clock import LinkClock
from emulator.runtime.coalescing import Coalescing
from emulator.wire.batch import DELIVERED, JAMMED, Crossing, Crossings
from emulator.wire.peer import Handlers, Peer


class Delivery(Struct, frozen=True, gc=False):
    """A packet as it is handed over, for a consumer."""

    packet: int
    flow: int
    data: bytes
    """Without its padding."""
    reassembly_ns: int
    """Wall time since its first fragment."""
    lag_ns: int


Consumer = Callable[[Delivery], None]
_Whole = tuple[int, Crossing, int]
"""The link time at which a packet is due, the packet, and the nanoseconds of its reassembly."""


class ReceivingEnd:
    """Reassembles and checks the packets that cross the link, and hands each over on time.

    Its `lag` measures how late it hands each packet over.

    Args:
        delay: In ticks, for the packets to which the jammer gives no delay of their own.
        application: In a tunnel, the software that gets the packets.
        consumers: Each is given every delivery.
        voice: Is told what this end sees, if the user has asked for events.
    """

    def __init__(
        self,
        jammer: Peer,
        ticks_per_ns: int,
        delay: int,
        application: Application | None = None,
        consumers: Sequence[Consumer] = (),
        voice: Voice | None = None,
    ) -> None:
        self._voice = voice
        self._jammer = jammer
        self._delay = delay
        self._application = application
        self._consumers = consumers
        self.clock = LinkClock(ticks_per_ns)
        self.lag = LagMeter()
        self.punctual_at = math.inf
        self._longest_delay = limits.DURATION_SECONDS * 10**9 * ticks_per_ns
        self._on_the_path: DelayLine[_Whole] = DelayLine()
        self._fragments = bytearray()  # of the attempt in flight
        self._began_at = 0  # the wall time of its first fragment
        self._coalescing = Coalescing()
        self._packets = self._bytes = self._stumps = self._stump_bytes = 0
        self.handlers: Handlers = {Crossings: self._on_crossings}

    def _on_crossings(self, crossings: Crossings, now: int) -> None:
        latest = self.clock.furthest_link_time(now)
        whole = []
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
                whole.append((crossing.end + delay, crossing, took))
            elif crossing.fate == JAMMED:
                self._stumps += 1
                self._stump_bytes += len(crossing.data)
                if self._voice is not None:
                    self._voice.tell(crossing.end, "stump", _describe_stump(crossing))
        self._on_the_path.add(whole)

    def _reassemble(self, crossing: Crossing, now: int) -> int:
        """Keep a fragment, and return the nanoseconds since the attempt's first.

        If it is the last, its `data` is replaced by all the bytes of the attempt.
        """
        if not self._fragments:
            self._began_at = now
        self._fragments += crossing.data
        if len(self._fragments) > min(crossing.length, limits.PACKET_BYTES):
            raise self._jammer.violation("a fragment is out of place")
        if crossing.end is not None:
            crossing.data = bytes(self._fragments)
            self._fragments = bytearray()
        return now - self._began_at

    def poll(self, now: int) -> float:
        clock = self.clock
        line = self._on_the_path
        if line and (due := line.take(clock.link_time(now))):
            self._hand_over(due, now)
        next_due = clock.wall_time(line.next_time) if line else math.inf
        self._coalescing.holds(now, self._packets)
        self.punctual_at = math.inf if self._coalescing.until else next_due
        return max(next_due, self._coalescing.until)

    def _hand_over(self, due: list[_Whole], now: int) -> None:
        times, packets, reassemblies = zip(*due, strict=True)
        self._packets += len(packets)
        self._bytes += sum([packet.length for packet in packets])
        lags = self.clock.lags(times, now)
        self.lag.add(lags)
        if self._application is not None:
            outbox = self._application.outbox
            for packet in packets:
                outbox += [(packet.flow, _payload(packet))] * packet.copies
        if self._voice is not None:
            for time, packet in zip(times, packets, strict=True):
                self._voice.tell(time, "delivery", _describe_delivery(packet))
        for consume in self._consumers:
            for packet, took, lag in zip(packets, reassemblies, lags, strict=True):
                consume(Delivery(packet.packet, packet.flow, _payload(packet), took, lag))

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


def _describe_stump(crossing: Crossing) -> str:
    came = f"{len(crossing.data):,} of its {counted(crossing.length, 'byte')}"
    return f"packet {crossing.packet} breaks off after {came}, which are discarded"


def _describe_delivery(packet: Crossing) -> str:
    text = f"packet {packet.packet} of {counted(packet.length, 'byte')}; its checksum holds"
    if packet.flipped_bit is not None:
        text += ", and the path then flips a bit"
    if packet.copies > 1:
        text += "; it is handed over twice"
    return text


def _payload(packet: Crossing) -> bytes:
    """Its bytes without their padding, and with any bit that the path has flipped."""
    data = packet.data[: packet.size]
    if packet.flipped_bit is None or not data:
        return data
    byte, bit = divmod(packet.flipped_bit % (8 * len(data)), 8)
    corrupted = bytearray(data)
    corrupted[byte] ^= 0x80 >> bit
    return bytes(corrupted)
