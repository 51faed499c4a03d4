"""Sends a sender's decisions to the jammer, and the bytes of each attempt as they fall due."""

import math
import zlib

from emulator.endpoints.payloads import Payloads
from emulator.link.link import Decision, Idle
from emulator.link.pace import Pace
from emulator.runtime.clock import LinkClock
from emulator.wire.frames import AttemptHeader, Wait
from emulator.wire.peer import Peer


class Transmitter:
    """A fragment falls due at the link time of its first byte."""

    def __init__(
        self, jammer: Peer, clock: LinkClock, payloads: Payloads, pace: Pace, fragment: int
    ) -> None:
        self._jammer, self._clock, self._payloads = jammer, clock, payloads
        self._pace, self._fragment = pace, fragment
        self.attempts = 0
        self.unsent = 0
        """The bytes of the latest attempt that are still to go."""
        self._payload = b""

    def send(self, time: int, decision: Decision) -> None:
        if isinstance(decision, Idle):
            self._jammer.send(Wait(decision.until))
            return
        payload, size, flow = self._payloads.load(decision)
        length, checksum = decision.length, zlib.crc32(payload)
        self._jammer.send(AttemptHeader(time, decision.number, length, size, flow, checksum))
        self._jammer.send_bytes(payload, 0, first := min(length, self._fragment))
        self._payload, self.unsent = payload, length - first
        self.attempts += 1

    def pace(self, now: int) -> float:
        """Send what is due, and return when more will be."""
        if self.unsent:
            self._send_due(self._clock.link_time(now))
        if not self.unsent:
            return math.inf
        sent = len(self._payload) - self.unsent
        return self._clock.wall_time(self._pace.time_of(sent))

    def stop(self, time: int) -> None:
        """The attempt ended at this link time. What was due before then still goes."""
        self._send_due(time - 1)
        self.unsent = 0

    def _send_due(self, time: int) -> None:
        sent = len(self._payload) - self.unsent
        fragments = self._pace.bytes_by(time) // self._fragment + 1
        due = min(fragments * self._fragment, len(self._payload))
        if due > sent:
            self._jammer.send_bytes(self._payload, sent, due)
            self.unsent -= due - sent
