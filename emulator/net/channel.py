"""Frames in order and exactly once, over datagrams that may be lost, doubled or reordered.

Each DATA datagram has a sequence number and carries a cumulative acknowledgement. If nothing
goes the other way in time, an ACK does, with a bit map of what has come beyond a hole. Nothing
here knows link time, which is why a loss can only ever be lag.

An ACK of its own wakes two processes. Within one machine, where a loss is very rare, the ends
therefore agree to be *patient*: they wait longer for DATA to carry the acknowledgement, and longer
before they resend. Any sign of a loss makes them prompt again for a while.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from emulator.net.datagram import MAX_BODY, Kind, RejectedError
from emulator.net.frames import Frame, unpack

WINDOW = 64
"""Datagrams in flight: as many as a default socket buffer holds."""

_ACK_EVERY = 16
_PROMPT_ACK_NS = 4_000_000
_PATIENT_ACK_NS = 60_000_000
_LEAST_TIMEOUT_NS = _PROMPT_ACK_NS + 3_000_000
_PATIENT_TIMEOUT_NS = _PATIENT_ACK_NS + 40_000_000
_WARY_NS = 2_000_000_000
_MOST_TIMEOUT_NS = 400_000_000
_DATA, _ACK = int(Kind.DATA), int(Kind.ACK)


@dataclass(slots=True)
class _Sent:
    body: bytes
    at: int
    resent: bool = False
    received: bool = False


class Channel:
    """One end. `transmit` takes a kind, sequence number, acknowledgement and body."""

    def __init__(self, transmit: Callable[[int, int, int, bytes], None]) -> None:
        self._transmit = transmit
        self.resent = 0
        self.patient = False
        self.deadline: float = math.inf
        """When `flush` must be called, even with nothing new to send."""
        self.unsent: deque[bytes] = deque()
        self._flying: deque[_Sent] = deque()
        self._acked = 0  # the sequence number of `_flying[0]`
        self._expected = 0
        self._early: dict[int, list[Frame]] = {}
        self._owed = 0
        self._ack_at = self._ack_by = math.inf  # from when a flush acknowledges, and at the latest
        self._wary_until = 0
        self._round_trip = 0
        self._timeouts = 0
        self._resend_at: float = math.inf

    @property
    def settled(self) -> bool:
        """Whether the peer has everything."""
        return not self.unsent and not self._flying

    def send(self, frame: Frame) -> None:
        """Queue a frame for the next `flush`."""
        packed, unsent = frame.pack(), self.unsent
        if unsent and len(unsent[-1]) + len(packed) <= MAX_BODY:
            unsent[-1] += packed
        else:
            unsent.append(packed)

    def flush(self, now: int) -> None:
        """Send what the window allows, and whatever is overdue."""
        flying, unsent = self._flying, self.unsent
        while unsent and len(flying) < WINDOW:
            body = unsent.popleft()
            self._transmit(_DATA, self._acked + len(flying), self._expected, body)
            if not flying:
                self._resend_at = now + self._timeout(now)
            flying.append(_Sent(body, now))
            if not self._early:
                self._owed, self._ack_at, self._ack_by = 0, math.inf, math.inf
        if now >= self._ack_at:
            beyond = sum(1 << (seq - self._expected) for seq in self._early)
            self._transmit(_ACK, 0, self._expected, beyond.to_bytes(8))
            self._owed, self._ack_at, self._ack_by = 0, math.inf, math.inf
        if now >= self._resend_at:
            self._resend(now, len(flying), older_than=self._timeout(now))
            self._timeouts += 1
            self._resend_at = now + self._timeout(now)
        self.deadline = self._ack_by if self._ack_by < self._resend_at else self._resend_at

    def on_data(self, seq: int, ack: int, body: bytes, now: int) -> list[Frame]:
        """The frames that are now in order."""
        if seq >= self._expected + WINDOW:
            raise RejectedError("stale")
        frames = unpack(body)
        self._take_ack(ack, now)
        if seq != self._expected:
            if seq > self._expected:
                self._early[seq] = frames
            self._ack_at = self.deadline = now
            self._wary_until = now + _WARY_NS
            return []
        self._expected += 1
        self._owed += 1
        if self._early or self._owed >= _ACK_EVERY:
            self._ack_at = self.deadline = now
            while self._expected in self._early:
                frames += self._early.pop(self._expected)
                self._expected += 1
        elif self._ack_at == math.inf:
            # Prompt for longer than the peer expects it, or its resends would keep both wary.
            calm = self.patient and now > self._wary_until + _WARY_NS
            delay = _PATIENT_ACK_NS if calm else _PROMPT_ACK_NS
            self._ack_at, self._ack_by = now + delay // 2, now + delay
        return frames

    def on_ack(self, ack: int, body: bytes, now: int) -> None:
        if len(body) != 8:
            raise RejectedError("damaged")
        self._take_ack(ack, now)
        if beyond := int.from_bytes(body) >> (self._acked - ack) if self._acked - ack < 64 else 0:
            for index, sent in enumerate(self._flying):
                sent.received |= bool(beyond >> index & 1)
            # Something later got through, so the holes are probably losses.
            self._resend(now, beyond.bit_length(), older_than=max(self._round_trip, 1_000_000))

    def _take_ack(self, ack: int, now: int) -> None:
        flying = self._flying
        if ack <= self._acked:
            return
        if ack > self._acked + len(flying):
            raise RejectedError("stale")
        clean = True
        while self._acked < ack:
            sent = flying.popleft()
            clean = clean and not sent.resent
            self._acked += 1
        if clean:  # otherwise it is unknown which copy was answered
            if not self.patient or now < self._wary_until:
                self._round_trip += (now - sent.at - self._round_trip) >> 2
            self._timeouts = 0
        elif self._timeouts and now - sent.at < self._timeout(now) >> 1:
            self._timeouts -= 1
        self._resend_at = flying[0].at + self._timeout(now) if flying else math.inf

    def _timeout(self, now: int) -> int:
        if self.patient and now >= self._wary_until:
            return _PATIENT_TIMEOUT_NS
        timeout = _LEAST_TIMEOUT_NS + 2 * self._round_trip
        if self._timeouts > 2:  # a few losses in a row are no sign of a slow path
            timeout <<= min(self._timeouts - 2, 8)
        return timeout if timeout < _MOST_TIMEOUT_NS else _MOST_TIMEOUT_NS

    def _resend(self, now: int, count: int, older_than: int) -> None:
        for index, sent in zip(range(count), self._flying, strict=False):
            if not sent.received and now - sent.at >= older_than:
                sent.at, sent.resent = now, True
                self.resent += 1
                self._wary_until = now + _WARY_NS
                self._transmit(_DATA, self._acked + index, self._expected, sent.body)
