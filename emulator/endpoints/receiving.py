"""The receiving end of a direction: a packet counts only when it is whole and its checksum holds.

For each attempt the jammer sends a header, the bytes that crossed the link, and then COMPLETION
or JAM. What has come of a jammed attempt is a *stump*, and is discarded.
"""

import zlib
from collections.abc import Callable, Sequence

from msgspec import Struct

from emulator.endpoints.delay_line import DelayLine
from emulator.endpoints.lag import LagMeter
from emulator.errors import RunError
from emulator.runtime.clock import LinkClock
from emulator.wire import frames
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
        self, jammer: Peer, ticks_per_ns: int, delay: int, consumers: Sequence[Consumer]
    ) -> None:
        self._jammer, self._delay, self._consumers = jammer, delay, consumers
        self.clock, self.lag = LinkClock(ticks_per_ns), LagMeter()
        self._delayed: DelayLine[tuple[frames.AttemptHeader, bytes, int]] = DelayLine()
        self._header: frames.AttemptHeader | None = None
        self._fragments: list[bytes] = []
        self._held = self._began_at = 0
        self._packets = self._bytes = self._stumps = self._stump_bytes = 0
        self.handlers: Handlers = {
            frames.AttemptHeader: self._on_header,
            frames.Fragment: self._on_fragment,
            frames.Completion: self._on_completion,
            frames.Jam: self._on_jam,
        }

    def _on_header(self, header: frames.AttemptHeader, now: int) -> None:
        if self._header is not None:
            raise self._jammer.unexpected(header)
        self._header, self._fragments, self._held, self._began_at = header, [], 0, now

    def _on_fragment(self, fragment: frames.Fragment, now: int) -> None:
        held = self._held + len(fragment.data)
        if self._header is None or fragment.offset != self._held or held > self._header.length:
            raise self._jammer.violation("a fragment is out of place")
        self._fragments.append(fragment.data)
        self._held = held

    def _on_completion(self, completion: frames.Completion, now: int) -> None:
        header, self._header = self._header, None
        if header is None:
            raise self._jammer.unexpected(completion)
        data = b"".join(self._fragments)
        if len(data) != header.length or zlib.crc32(data) != header.checksum:
            raise RunError(f"packet {header.packet} failed its checksum at the receiver")
        due, took = self.clock.wall_time(completion.time + self._delay), now - self._began_at
        if self._delay:
            self._delayed.add(due, len(data), (header, data, took))
        else:
            self._hand_over(header, data, took, now - due)

    def _hand_over(self, header: frames.AttemptHeader, data: bytes, took: int, lag: int) -> None:
        self._packets += 1
        self._bytes += header.length
        self.lag.add(lag)
        for consume in self._consumers:
            consume(Delivery(header.packet, header.flow, data[: header.size], took, lag))

    def _on_jam(self, jam: frames.Jam, now: int) -> None:
        if self._header is None:
            raise self._jammer.unexpected(jam)
        self._header = None
        self._stumps += 1
        self._stump_bytes += self._held

    def poll(self, now: int) -> float:
        for due, (header, data, took) in self._delayed.take(now):
            self._hand_over(header, data, took, now - due)
        return self._delayed.deadline

    @property
    def drained(self) -> bool:
        return not self._delayed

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
