"""A reliable stream: items in order and exactly once, over datagrams that may be lost.

It works much as TCP does. The items, which are sections or an older version's frames, are packed
into DATA datagrams, each with a sequence number and a cumulative acknowledgement. If no DATA goes
the other way in time, a delayed ACK does; it also has a bit map of what has come beyond a hole,
and goes at once when there is one. A datagram is sent again when the bit map shows it missing, or
after the retransmission timeout (RTO).

Nothing here knows link time, which is why a loss can only ever be lag.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from emulator.wire import batch
from emulator.wire.datagram import MAX_BODY, Kind, RejectedError
from emulator.wire.older import frames

WINDOW = 64
WINDOW_BYTES = 2**18
"""In flight, no more datagrams or bytes than Linux's default limit on a socket buffer holds."""
CONGESTED_BYTES = 2**19

_ACK_DELAY_NS = 4_000_000
_LEAST_RTO_NS = _ACK_DELAY_NS + 3_000_000
_MOST_RTO_NS = 400_000_000
_LEAST_REORDERING_NS = 1_000_000
_RESEND_BYTES = 2**16
"""At one go. A timeout is more often a slow peer than a loss, and copies would slow it further."""
_DATA = int(Kind.DATA)
_ACK = int(Kind.ACK)


@dataclass(slots=True)
class _Sent:
    """A datagram that is in flight."""

    body: bytes
    at: int
    resent: bool = False
    received: bool = False


class ReliableStream:
    """One end of the stream. `transmit` takes a kind, sequence number, acknowledgement and body."""

    def __init__(self, transmit: Callable[[int, int, int, bytes], None]) -> None:
        self._transmit = transmit
        self.room = MAX_BODY
        """The bytes of items that fit one datagram."""
        self.resent = 0
        # Sending.
        self._batches = False
        self._filling: list[bytes] = []
        self._filled = 0
        self._unsent: deque[bytes] = deque()
        self._in_flight: deque[_Sent] = deque()
        self._unsent_bytes = self._bytes_in_flight = 0
        self._acked = 0  # the sequence number of `_in_flight[0]`
        self._srtt = 0  # the smoothed round-trip time
        self._timeouts = 0
        self._resend_at: float = math.inf
        # Receiving.
        self._expected = 0
        self._beyond_hole: dict[int, list[Any]] = {}
        self._unacked = self._unacked_bytes = 0
        self._ack_at: float = math.inf

    @property
    def deadline(self) -> float:
        """When `flush` must be called, even with nothing new to send."""
        return min(self._ack_at, self._resend_at)

    @property
    def congested(self) -> bool:
        """Whether so much waits to be sent that nothing more should be added."""
        return self._unsent_bytes > CONGESTED_BYTES

    @property
    def settled(self) -> bool:
        """Whether the peer has everything."""
        return not (self._filling or self._unsent or self._in_flight)

    def use_batches(self) -> None:
        """The items from now on are packed sections, and not frames."""
        if self._filling:
            self._close_body()
        self._batches = True
        self.room -= batch.HEADER_BYTES

    def send(self, item: bytes) -> None:
        """Queue an item of at most `room` bytes for the next `flush`."""
        if self._filled + len(item) > self.room:
            self._close_body()
        self._filling.append(item)
        self._filled += len(item)

    def _close_body(self) -> None:
        if self._batches:
            self._filling.insert(0, batch.header(len(self._filling)))
        self._unsent.append(body := b"".join(self._filling))
        self._unsent_bytes += len(body)
        self._filling = []
        self._filled = 0

    def flush(self, now: int) -> float:
        """Send what the window allows, and whatever is overdue. Returns when to poll again.

        That is at once if the congestion has ended, so that the next batch is made while the peer
        works on this one.
        """
        was_congested = self.congested
        while (self._unsent or self._filling) and self._window_is_open():
            if not self._unsent:
                self._close_body()
            self._send_next(now)
        if now >= self._ack_at:
            beyond = sum(1 << (seq - self._expected) for seq in self._beyond_hole)
            self._transmit(_ACK, 0, self._expected, beyond.to_bytes(8))
            self._acknowledged()
        if now >= self._resend_at:
            self._resend(now, len(self._in_flight), older_than=self._rto())
            self._timeouts += 1
            self._resend_at = now + self._rto()
        return now if was_congested and not self.congested else self.deadline

    def _window_is_open(self) -> bool:
        return len(self._in_flight) < WINDOW and self._bytes_in_flight < WINDOW_BYTES

    def _send_next(self, now: int) -> None:
        body = self._unsent.popleft()
        self._unsent_bytes -= len(body)
        self._transmit(_DATA, self._acked + len(self._in_flight), self._expected, body)
        if not self._in_flight:
            self._resend_at = now + self._rto()
        self._in_flight.append(_Sent(body, now))
        self._bytes_in_flight += len(body)
        if not self._beyond_hole:  # only an ACK can tell of a hole
            self._acknowledged()

    def _acknowledged(self) -> None:
        self._unacked = 0
        self._unacked_bytes = 0
        self._ack_at = math.inf

    def on_data(self, seq: int, ack: int, body: bytes, now: int) -> list[Any]:
        """The items that are now in order."""
        if seq >= self._expected + WINDOW:
            raise RejectedError("stale")
        items = batch.unpack(body) if batch.is_batch(body) else frames.unpack(body)
        self._take_ack(ack, now)
        if seq != self._expected:
            if seq > self._expected:
                self._beyond_hole[seq] = items
            self._ack_at = now
            return []
        self._expected += 1
        self._unacked += 1
        self._unacked_bytes += len(body)
        filling_up = self._unacked >= WINDOW // 4 or self._unacked_bytes >= WINDOW_BYTES // 4
        if self._beyond_hole or filling_up:
            self._ack_at = now
        elif self._ack_at == math.inf:
            self._ack_at = now + _ACK_DELAY_NS
        while self._expected in self._beyond_hole:
            items += self._beyond_hole.pop(self._expected)
            self._expected += 1
        return items

    def on_ack(self, ack: int, body: bytes, now: int) -> None:
        if len(body) != 8:
            raise RejectedError("damaged")
        self._take_ack(ack, now)
        if beyond := int.from_bytes(body) >> min(self._acked - ack, 64):
            for index, sent in enumerate(self._in_flight):
                sent.received |= bool(beyond >> index & 1)
            # Something later got through, so the holes are probably losses.
            self._resend(now, beyond.bit_length(), max(self._srtt, _LEAST_REORDERING_NS))

    def _take_ack(self, ack: int, now: int) -> None:
        in_flight = self._in_flight
        if ack <= self._acked:
            return
        if ack > self._acked + len(in_flight):
            raise RejectedError("stale")
        any_resent = False
        while self._acked < ack:
            sent = in_flight.popleft()
            any_resent |= sent.resent
            self._bytes_in_flight -= len(sent.body)
            self._acked += 1
        if not any_resent:  # otherwise it is unknown which copy was answered (Karn's rule)
            self._srtt += (now - sent.at - self._srtt) >> 2
            self._timeouts = 0
        elif self._timeouts and now - sent.at < self._rto() >> 1:
            self._timeouts -= 1
        self._resend_at = in_flight[0].at + self._rto() if in_flight else math.inf

    def _rto(self) -> int:
        rto = _LEAST_RTO_NS + 2 * self._srtt
        if self._timeouts > 2:  # a few losses in a row are no sign of a slow path
            rto <<= min(self._timeouts - 2, 8)
        return rto if rto < _MOST_RTO_NS else _MOST_RTO_NS

    def _resend(self, now: int, count: int, older_than: int) -> None:
        """Of the first `count` in flight, send again those that seem lost."""
        allowance = _RESEND_BYTES
        for index, sent in zip(range(count), self._in_flight, strict=False):
            if not sent.received and now - sent.at >= older_than and len(sent.body) <= allowance:
                sent.at = now
                sent.resent = True
                allowance -= len(sent.body)
                self.resent += 1
                self._transmit(_DATA, self._acked + index, self._expected, sent.body)
