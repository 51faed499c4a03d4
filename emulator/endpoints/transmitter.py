"""Sends a sender's decisions to the jammer, and the bytes of each attempt as they fall due."""

import math
import zlib
from collections.abc import Sequence

from emulator.endpoints.payloads import Payloads
from emulator.link.link import Decision, Idle
from emulator.link.pace import Pace
from emulator.link.timebase import NEVER, Timebase
from emulator.runtime.clock import LinkClock
from emulator.wire.batch import Decisions, Upload
from emulator.wire.peer import Peer

Choice = tuple[int, Decision]
"""The link time of a turn, and what the policy decided."""

SMALL_FRAGMENT = 1100
"""Fits a datagram of any path, with an ATTEMPT before it and a COMPLETION after."""
_LEAST_FRAGMENT = 16
_MOST_FRAGMENTS_PER_SECOND = 2000
_LEAST_FRAGMENTS_PER_SECOND = 200


def fragment_bytes(timebase: Timebase) -> int:
    """The size of a fragment: `SMALL_FRAGMENT`, but within 0.5 ms to 5 ms of link time.

    A fragment costs a wake-up, so on a fast link most packets should be just one.
    """
    bytes_per_second = timebase.per_second // timebase.per_sent_byte
    least = max(_LEAST_FRAGMENT, bytes_per_second // _MOST_FRAGMENTS_PER_SECOND)
    most = bytes_per_second // _LEAST_FRAGMENTS_PER_SECOND
    return max(least, min(SMALL_FRAGMENT, most))


class Transmitter:
    """Turns the policy's decisions into messages to the jammer, with the bytes of each attempt.

    An attempt that is over when it is sent goes whole, and one in flight goes in fragments. A
    fragment, of `fragment` bytes, falls due at the link time of its first byte.
    """

    def __init__(
        self, jammer: Peer, clock: LinkClock, payloads: Payloads, pace: Pace, fragment: int
    ) -> None:
        self._jammer = jammer
        self._clock = clock
        self._load = payloads.load
        self._pace = pace
        self._fragment = fragment
        self.attempts = 0
        self._payload: bytes | None = None  # of an attempt that was sent while in flight
        self._sent = 0  # how many bytes of it have gone

    def send(self, now: int, turns: Sequence[Choice] = (), crossed: Sequence[int] = ()) -> float:
        """Send all that is due, and return when more will be.

        Args:
            turns: The decisions since the last call.
            crossed: The bytes that got across of each attempt that has ended since then.
        """
        records: list[Upload | bytes | int | None] = []
        if self._payload is not None:
            until = crossed[0] if crossed else self._due(now)
            if more := self._take(until):
                records.append(more)
            if crossed:
                self._payload = None
                crossed = crossed[1:]
        uploads = []
        for time, decision in turns:
            if isinstance(decision, Idle):
                records.append(None if decision.until == NEVER else decision.until)
                continue
            data, size, flow = self._load(decision)
            upload = Upload(time, decision.number, len(data), size, flow, zlib.crc32(data), data)
            records.append(upload)
            uploads.append(upload)
        for upload, count in zip(uploads, crossed, strict=False):
            if count < upload.length:
                upload.data = upload.data[:count]
        if len(uploads) > len(crossed):  # the last is still in flight
            self._payload = uploads[-1].data
            self._sent = 0
            uploads[-1].data = self._take(self._due(now))
        if records:
            self._jammer.send(Decisions(records))
            self.attempts += len(uploads)
        if self._payload is None or self._sent == len(self._payload):
            return math.inf
        return self._clock.wall_time(self._pace.time_of(self._sent))

    def finish(self, time: int) -> None:
        """End any attempt in flight at this link time. What had crossed by then still goes."""
        if self._payload is not None:
            self.send(0, crossed=[self._pace.bytes_by(time)])

    def _due(self, now: int) -> int:
        """The offset in the attempt in flight at which its present fragment ends."""
        crossed = max(self._pace.bytes_by(self._clock.link_time(now)), 0)
        return (crossed // self._fragment + 1) * self._fragment

    def _take(self, until: int) -> bytes:
        """The bytes of the attempt in flight, from where it has got to, up to an offset."""
        assert self._payload is not None
        more = self._payload[self._sent : max(until, 0)]
        self._sent += len(more)
        return more
