"""The receiver: a packet counts only when it is whole and its checksum holds."""

import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from emulator.errors import InputError, RunError
from emulator.net import frames
from emulator.net.client import Client
from emulator.net.datagram import Envelope, Hop
from emulator.net.messages import Ready, Terms
from emulator.net.role import Host

if TYPE_CHECKING:
    from .outlet import Outlet


class Delivery(NamedTuple):
    packet: int
    flow: int
    data: bytes
    """Without its padding."""
    reassembly_ns: int
    """Wall time since its first fragment."""
    lag_ns: int


class Receiver(Client):
    name = "receiver"
    hop = Hop.FROM_RECEIVER

    def __init__(self, host: Host, envelope: Envelope, send: Callable[[bytes], None]) -> None:
        super().__init__(host, envelope, send)
        self.outlet: Outlet | None = None
        """Only a tunnel has one."""
        self.consumers: list[Callable[[Delivery], None]] = []
        self._attempt: frames.Attempt | None = None
        self._held = bytearray()
        self._first_fragment_at = 0
        self._packets = self._bytes = self._stumps = self._stump_bytes = self._dropped_replies = 0

    def on_terms(self, terms: Terms) -> Ready:
        if terms.tunnel != (self.outlet is not None):
            raise InputError("a tunnel needs --tunnel on the jammer and --to on the receiver")
        return Ready()

    def on_frame(self, frame: frames.Frame, now: int) -> bool:
        attempt = self._attempt
        if attempt is None:
            if type(frame) is not frames.Attempt:
                return False
            self._attempt, self._first_fragment_at = frame, now
        elif type(frame) is frames.Fragment:
            if frame.offset != len(self._held) or frame.offset + len(frame.data) > attempt.length:
                raise self.jammer.violation("a fragment is out of place")
            self._held += frame.data
        elif type(frame) is frames.Completion:
            self._deliver(attempt, now, lag_ns=now - self.wall_time(frame.time))
            self._attempt, self._held = None, bytearray()
        elif type(frame) is frames.Jam:
            self._stumps += 1
            self._stump_bytes += len(self._held)
            self._attempt, self._held = None, bytearray()
        else:
            return False
        return True

    def _deliver(self, attempt: frames.Attempt, now: int, lag_ns: int) -> None:
        if len(self._held) != attempt.length or zlib.crc32(self._held) != attempt.checksum:
            raise RunError(f"packet {attempt.packet} failed its checksum at the receiver")
        self._packets += 1
        self._bytes += attempt.length
        self.lag.add(lag_ns)
        for consume in self.consumers:
            data, took = bytes(self._held[: attempt.size]), now - self._first_fragment_at
            consume(Delivery(attempt.packet, attempt.flow, data, took, lag_ns))

    def reply(self, flow: int, data: bytes) -> None:
        """Send the target's answer back through the tunnel, unjammed."""
        if self.jammer.congested:
            self._dropped_replies += 1
        else:
            self.jammer.tell(frames.Reply(flow, data))

    def counts(self) -> dict[str, int]:
        unread = self.outlet.lost_replies() if self.outlet else 0
        return {
            "delivered_packets": self._packets,
            "delivered_bytes": self._bytes,
            "stumps": self._stumps,
            "stump_bytes": self._stump_bytes,
            "dropped_replies": self._dropped_replies + unread,
        }
